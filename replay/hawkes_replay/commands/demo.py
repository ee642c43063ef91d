"""`hawkes-replay demo`: broker, monitor and the simulated flash crash in one process."""

import argparse
import asyncio
from dataclasses import replace
from functools import partial

from hawkes_monitor.kit import Config, logs, notice
from hawkes_monitor.kit.online import View, run_until_signal, serve
from hawkes_monitor.model.hours import Hours
from hawkes_monitor.model.records import Alert, Block, Record
from hawkes_monitor.model.times import parse_time, time_zone
from hawkes_replay import workers
from hawkes_replay.commands.flags import config_of
from hawkes_replay.hawkes.scenario import shipped
from hawkes_replay.publishing.outbox import opened
from hawkes_replay.publishing.player import Player
from hawkes_replay.report import terminal
from hawkes_replay.sources.load import load
from hawkes_replay.sources.options import ReadOptions
from hawkes_replay.sources.rows.feed import Feed

_ZONE = time_zone("America/New_York")
_SPEEDS = [
    (0, 1000.0),
    (parse_time("2010-05-06T14:25", _ZONE), 100),
    (parse_time("2010-05-06T15:05", _ZONE), 600),
]


def _show(records: list[Record]) -> None:
    for record in records:
        if isinstance(record, Block):
            print(terminal.block_line(record, _ZONE), flush=True)
        elif isinstance(record, Alert):
            print(terminal.alert_line(record, _ZONE), flush=True)


async def _play(
    feed: Feed, config: Config, args: argparse.Namespace, view: View, address: str
) -> None:
    notice(f"\nA SIMULATED 6 May 2010, in New York time. Watch it at {address}/\n")
    print(terminal.heading(), flush=True)
    async with opened(config.broker, None, patience_s=60) as outbox:
        await Player(feed, outbox, config).play([(0, args.speed)] if args.speed else _SPEEDS)
    streams = [outbox.stream(symbol) for symbol in feed.symbols]
    while not all(map(view.has_ended, streams)):
        await asyncio.sleep(0.1)
    await asyncio.sleep(0.3)  # the monitor's next turn reports the last block
    if not args.exit:
        notice(f"\nThe simulated day is over. Still serving {address}/; stop with Ctrl-C.")
        await asyncio.Event().wait()


def run(args: argparse.Namespace) -> None:
    config = config_of(args)
    config = replace(
        config, hours=config.hours or Hours(zone=_ZONE.key, open="09:30", close="16:00")
    )
    logs.set_up(config.log)
    with workers.start() as started:
        feed = load([str(shipped()["flash-crash"])], ReadOptions(), config, started)
        run_until_signal(serve(config, partial(_play, feed, config, args), _show))
