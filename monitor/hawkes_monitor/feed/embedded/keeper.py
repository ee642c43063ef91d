"""Run a server for as long as standard input stays open: `keeper.py LOG PORT COMMAND...`.

The pipe closes when the monitor ends, even by kill -9, so the server never outlives it. Clients
reach it through `relay.py` on PORT. One line on standard output says "ready", or what is wrong.
This file runs as a bare script and imports nothing of the package.
"""

import asyncio
import fcntl
import re
import runpy
import signal
import subprocess
import sys
from pathlib import Path
from typing import BinaryIO

_LOG_LIMIT = 2**22
_LISTENING = re.compile(rb"MQTT clients on mqtt://127.0.0.1:(\d+)")
relay = runpy.run_path(str(Path(__file__).with_name("relay.py")))["relay"]


class Keeper:
    def __init__(self, log: BinaryIO, command: tuple[str, ...]) -> None:
        self._log, self._command = log, command
        self.port: int | None = None  # the server's own, while it is up
        self.was_ready, self.stopping = False, False

    async def run_once(self) -> None:
        path = Path(self._log.name)
        start = path.stat().st_size
        server = subprocess.Popen(self._command, stdout=self._log, stderr=self._log)
        while server.poll() is None and not self.stopping:
            await asyncio.sleep(0.2 if self.port else 0.02)
            if self.port is None:
                said = path.read_bytes()[start:]
                if b"Server is ready" in said and (found := _LISTENING.search(said)):
                    self.port = int(found[1])
                    if not self.was_ready:
                        self.was_ready = True
                        print("ready", flush=True)
            elif path.stat().st_size > _LOG_LIMIT:
                self._log.truncate(0)
        self.port = None
        server.terminate()
        try:
            server.wait(5)
        except subprocess.TimeoutExpired:
            server.kill()


async def keep(log: BinaryIO, port: int, command: tuple[str, ...]) -> None:
    keeper, loop = Keeper(log, command), asyncio.get_running_loop()

    def stop() -> None:
        keeper.stopping = True
        loop.remove_reader(sys.stdin)

    loop.add_reader(sys.stdin, stop)
    try:
        listener = await asyncio.start_server(
            lambda *ends: relay(keeper.port, *ends), "127.0.0.1", port, limit=2**18
        )
    except OSError as error:
        print(f"port: {error.strerror}", flush=True)
        return
    await keeper.run_once()
    while keeper.was_ready and not keeper.stopping:  # it has crashed
        await keeper.run_once()
    listener.close()


def main(log_path: str, port: str, *command: str) -> None:
    signal.signal(signal.SIGTERM, lambda *_: None)  # the monitor stops first, then closes the pipe
    with Path(log_path).open("ab") as log:
        fcntl.flock(log, fcntl.LOCK_EX)  # waits for the last server of this folder to end
        log.truncate(0)
        asyncio.run(keep(log, int(port), command))


if __name__ == "__main__":
    main(*sys.argv[1:])
