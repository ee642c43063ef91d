"""`hawkes-replay seed`: put the levels learned from tick files into a monitor's data folder."""

import argparse
import asyncio
from contextlib import closing
from pathlib import Path

import numpy as np

from hawkes_monitor import logs
from hawkes_monitor.command import notice
from hawkes_monitor.errors import InputError
from hawkes_monitor.feed.intake import Intake, Kind
from hawkes_monitor.store.folder import DataFolder
from hawkes_monitor.stream.router import Router
from hawkes_replay.analysis import drive
from hawkes_replay.commands.flags import config_of, feed_of

_STREAM = "#seed"  # no topic can have this name, and a live stream takes its symbols over


def _teach(router: Router, learned: Router) -> None:
    stream = router.stream(_STREAM, beyond_limit=True)
    assert stream
    stream.settled = stream.ended = True
    for symbol in learned.symbols:
        if symbol not in router.rows:
            router.add(stream, symbol)
    router.allocate()
    for bank in learned.banks:
        rows = [router.rows[symbol] for symbol in bank.symbols]
        slots = np.array([router.places[row][1] for row in rows])
        router.bank(rows[0]).rules.adopt(slots, bank.rules)


def run(args: argparse.Namespace) -> None:
    config = config_of(args)
    logs.set_up(config.log)
    if not config.store.data_dir:
        raise InputError("name the monitor's --data-dir")
    intake, learned = Intake(config), Router(config)
    with closing(DataFolder(Path(config.store.data_dir), config.store, intake)) as folder:
        folder.recover(lambda records: folder.keep(records, []))
        with feed_of(args, config) as (feed, _):
            drive(learned, feed, None)
        _teach(intake.router, learned)
        folder.journal.append(Kind.SETTLE, _STREAM, b"")  # so that the snapshot is the newest
        folder.flush_journal()
        folder.store()
        asyncio.run(folder.snapshot())
        if folder.failing:
            raise InputError(f"nothing was seeded: {'; '.join(folder.failing.values())}")
    short = [
        s
        for bank in learned.banks
        for s, share in zip(bank.symbols, bank.rules.warm_up(), strict=True)
        if share < 1
    ]
    notice(
        f"seeded {len(learned.symbols)} symbol(s) in {config.store.data_dir}: "
        f"{', '.join(learned.symbols[:10])}"
    )
    if short:
        notice(
            f"caution: less than an hour of history, so still warming up: {', '.join(short[:10])}"
        )
