import subprocess
import urllib.error
from types import SimpleNamespace

import pytest
import trustme

from support import program, until
from support.feeds import hawkes, write_events
from support.servers import Monitor, Mosquitto, get, replaying

PASSWORD = "correct-horse"


@pytest.fixture
def guarded(tmp_path, start, client):
    """A broker that wants TLS, a client certificate and a login; and the settings for it."""
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    trustme.CA().cert_pem.write_to_path(tmp_path / "other.pem")
    for name in ("127.0.0.1", "client"):
        authority.issue_cert(name).private_key_and_cert_chain_pem.write_to_path(
            tmp_path / f"{name}.pem"
        )
    subprocess.run(
        [program("mosquitto_passwd"), "-b", "-c", tmp_path / "logins", "ann", PASSWORD], check=True
    )
    (tmp_path / "password").write_text(PASSWORD + "\n")
    own = tmp_path / "127.0.0.1.pem"
    broker = start(
        Mosquitto(
            tmp_path,
            f"cafile {tmp_path}/ca.pem\ncertfile {own}\nkeyfile {own}\nrequire_certificate true\n"
            f"password_file {tmp_path}/logins",
        )
    )
    broker.url = broker.url.replace("mqtt:", "mqtts:")
    return broker, {
        "ca_file": "ca.pem",
        "cert_file": "client.pem",
        "username": "ann",
        "password_file": "password",
        "client": client,
    }


def test_monitor_and_publisher_use_tls_a_client_certificate_and_a_login(tmp_path, guarded, start):
    broker, settings = guarded
    monitor = start(Monitor(tmp_path, broker, {"broker": settings}))
    flags = (
        "--broker",
        broker.url,
        "--ca-file",
        "ca.pem",
        "--cert-file",
        "client.pem",
        "--username",
        "ann",
        "--speed",
        "max",
    )
    publisher = start(
        replaying(
            tmp_path,
            "publish",
            write_events(tmp_path / "e.csv", hawkes(600)),
            *flags,
            env={"HAWKES_PASSWORD": PASSWORD},
        )
    )
    assert publisher.wait() == 0
    assert until(monitor.blocks)[0]["status"] == "ok"
    assert PASSWORD not in monitor.said + publisher.said + monitor.get(
        "/page/overview"
    ) + monitor.get("/metrics")


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ({"username": "bob"}, "refused the login"),
        ({"ca_file": "other.pem"}, "is not trusted"),
        ({"cert_file": None}, "client certificate"),
    ],
)
def test_a_refusal_says_why(tmp_path, guarded, start, change, problem):
    monitor = start(Monitor(tmp_path, guarded[0], {"broker": guarded[1] | change}, ready=False))
    until(lambda: problem in monitor.said)
    assert monitor.metric("hawkes_broker_connected") == 0


def test_a_refused_subscription_says_so(tmp_path, start, client):
    from support.servers import Process, free_port

    port = free_port()
    (tmp_path / "nats.conf").write_text(
        f'server_name: a\nlisten: "127.0.0.1:-1"\njetstream {{store_dir: "{tmp_path}"}}\n'
        f'mqtt {{listen: "127.0.0.1:{port}"}}\n'
        "authorization "
        f'{{users: [{{user: ann, password: "{PASSWORD}", '
        'permissions: {subscribe: {deny: ["hawkes.>"]}}}]}'
    )
    start(Process(tmp_path, program("nats-server"), "-c", "nats.conf", port=port))
    monitor = start(
        Monitor(
            tmp_path,
            SimpleNamespace(url=f"mqtt://ann:{PASSWORD}@127.0.0.1:{port}", port=port),
            {"broker": {"client": client}},
            ready=False,
        )
    )
    until(lambda: "refused the subscription" in monitor.said)
    assert PASSWORD not in monitor.said + monitor.get("/page/overview")


def test_a_token_guards_all_data(tmp_path, start):
    monitor = start(Monitor(tmp_path, env={"HAWKES_TOKEN": "sesame"}))
    for path in (
        "/metrics",
        "/api/v1/blocks",
        "/api/v1/alerts",
        "/api/v1/health",
        "/api/v1/incidents",
        "/api/v1/actions",
        "/page/overview",
    ):
        url = f"http://127.0.0.1:{monitor.port}{path}"
        assert get(url, {"Authorization": "Bearer sesame"})
        for headers in ({}, {"Authorization": "Bearer sesam"}):
            with pytest.raises(urllib.error.HTTPError, match="401"):
                get(url, headers)
    with pytest.raises(urllib.error.HTTPError, match="405"):
        urllib.request.urlopen(f"http://127.0.0.1:{monitor.port}/healthz", b"")
