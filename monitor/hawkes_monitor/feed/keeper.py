"""Run a server for as long as standard input stays open: `keeper.py LOG COMMAND...`.

The pipe closes when the monitor ends, even by kill -9, so the server never outlives it. This
file runs as a bare script and imports nothing of the package.
"""

import fcntl
import select
import signal
import subprocess
import sys
import time
from pathlib import Path

_LOG_LIMIT = 2**22


def main(log_path: str, *command: str) -> None:
    signal.signal(signal.SIGTERM, lambda *_: None)  # the monitor stops first, then closes the pipe
    with Path(log_path).open("ab") as log:
        fcntl.flock(log, fcntl.LOCK_EX)  # waits for the last server of this folder to end
        log.truncate(0)
        print(flush=True)
        started_once = False
        while True:
            server, began = subprocess.Popen(command, stdout=log, stderr=log), time.monotonic()
            while server.poll() is None:
                if select.select([sys.stdin], [], [], 0.2)[0]:
                    server.terminate()
                    try:
                        server.wait(5)
                    except subprocess.TimeoutExpired:
                        server.kill()
                    return
                if Path(log_path).stat().st_size > _LOG_LIMIT:
                    log.truncate(0)
            if not started_once and server.returncode == 1 and time.monotonic() - began < 1:
                return  # it cannot start; anything else is a crash, and it is started again
            started_once = True


if __name__ == "__main__":
    main(*sys.argv[1:])
