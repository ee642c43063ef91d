"""`hawkes-replay watch`: broker, bridge and monitor in one process."""

import argparse
import asyncio

from hawkes_monitor.kit import logs
from hawkes_monitor.kit.online import View, run_until_signal, serve
from hawkes_replay.commands.bridge import bridge, symbols_of
from hawkes_replay.commands.flags import config_of


def run(args: argparse.Namespace) -> None:
    config, symbols = config_of(args), symbols_of(args)
    logs.set_up(config.log)

    async def job(_: View, address: str) -> None:
        print(f"Watch it at {address}/", flush=True)
        await bridge(args, config, symbols)
        logs.log.info("the input has ended; still serving %s/", address)
        await asyncio.Event().wait()

    run_until_signal(serve(config, job))
