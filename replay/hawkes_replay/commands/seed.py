"""`hawkes-replay seed`: put the levels learned from tick files into a monitor's data folder."""

import argparse
from pathlib import Path

from hawkes_monitor.kit import logs, notice, offline
from hawkes_monitor.model.errors import InputError
from hawkes_replay.analysis import slabs
from hawkes_replay.commands.flags import config_of, feed_of


def run(args: argparse.Namespace) -> None:
    config = config_of(args)
    logs.set_up(config.log)
    if not config.store.data_dir:
        raise InputError("name the monitor's --data-dir")
    with feed_of(args, config) as (feed, _):
        warm_up = offline.seed(config, Path(config.store.data_dir), feed.symbols, slabs(feed))
    short = [symbol for symbol, share in warm_up.items() if share < 1]
    names = ", ".join(list(warm_up)[:10])
    notice(f"seeded {len(warm_up)} symbol(s) in {config.store.data_dir}: {names}")
    if short:
        notice(
            f"caution: less than an hour of history, so still warming up: {', '.join(short[:10])}"
        )
