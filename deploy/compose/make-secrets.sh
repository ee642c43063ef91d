#!/bin/sh
# Usage: make-secrets.sh WEBHOOK_URL. Passwords that exist are kept.
set -eu
url=${1:?give the address of the webhook that pages go to}
cd "$(dirname "$0")"
# The folder keeps other users out. The files must be readable by the containers' own users.
install -d -m 700 secrets
umask 022
for name in mqtt_password grafana_password; do
    [ -s "secrets/$name" ] || od -An -N24 -tx1 /dev/urandom | tr -d ' \n' > "secrets/$name"
done
printf %s "$url" > secrets/webhook_url
echo "Secrets are in $PWD/secrets. Grafana's user is admin, and the broker's is hawkes."
