"""`hawkes-replay publish`."""

import argparse

from hawkes_monitor.kit import Config, logs, notice
from hawkes_monitor.kit.online import run_until_signal
from hawkes_monitor.model.times import format_time
from hawkes_replay.commands.flags import config_of, feed_of
from hawkes_replay.progress import progress
from hawkes_replay.publishing.outbox import PATIENCE_S, opened
from hawkes_replay.publishing.player import Player
from hawkes_replay.sources.rows.feed import Feed


async def _publish(feed: Feed, config: Config, speed: float, streams: int | None) -> None:
    async with opened(config.broker, streams, PATIENCE_S) as outbox:
        try:
            with progress("publishing", feed.rows, "quotes") as bar:
                await Player(feed, outbox, config).play([(0, speed)], bar.update)
        finally:
            outbox.end_run()


def run(args: argparse.Namespace) -> int:
    config = config_of(args)
    logs.set_up(config.log)
    with feed_of(args, config) as (feed, _):
        if not run_until_signal(_publish(feed, config, args.speed, args.streams)):
            return 130
    first, last = map(format_time, feed.span)
    notice(
        f"published {len(feed.symbols)} symbol(s), {first} to {last}, to {config.broker.address}"
    )
    return 0
