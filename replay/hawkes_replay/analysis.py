"""Run the engine over a feed or a journal, with no broker. Records go to histories on disk."""

import heapq
import secrets
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from hawkes_monitor.arrays import Ints
from hawkes_monitor.config.schema import Config
from hawkes_monitor.errors import InputError
from hawkes_monitor.feed.intake import Intake
from hawkes_monitor.records import Alert, Block
from hawkes_monitor.store import journal
from hawkes_monitor.store.history import History, reading
from hawkes_monitor.stream.router import Router
from hawkes_monitor.times import LATEST, SECOND
from hawkes_replay.hawkes.likelihood import MIN_EVENTS, Fit, fit_exponential
from hawkes_replay.hawkes.scenario import is_simulated
from hawkes_replay.progress import progress
from hawkes_replay.sources.feed import Feed
from hawkes_replay.workers import Workers


@dataclass
class Outcome:
    """What one run of the engine found."""

    path: Path
    events: dict[str, int]  # by symbol
    dropped: Counter[str]
    fits: dict[tuple[str, int], Fit] = field(default_factory=dict)  # by symbol and block start


class Results:
    def __init__(
        self, outcomes: list[Outcome], config: Config, zone: str, notes: list[str]
    ) -> None:
        self.config, self.notes, self._zone = config, notes, zone
        self.events = {symbol: count for o in outcomes for symbol, count in o.events.items()}
        self.symbols = sorted(self.events)
        self.dropped = sum((o.dropped for o in outcomes), Counter[str]())
        self.fits = {key: fit for o in outcomes for key, fit in o.fits.items()}
        self.simulated = any(map(is_simulated, self.symbols))
        self.shown_zone: str | None = None
        self.span = 0, LATEST
        self._paths = {symbol: o.path for o in outcomes for symbol in o.events}

    def zone(self, symbol: str) -> str:
        return self.shown_zone or self.config.profile(symbol).zone(self._zone)

    def blocks(self, symbol: str | None = None, *, traces: bool = False) -> Iterator[Block]:
        for own in self.symbols if symbol is None else [symbol]:
            with reading(self._paths[own]) as history:
                yield from history.blocks(own, *self.span, traces=traces)

    def alerts(self, symbol: str | None = None) -> Iterator[Alert]:
        def stored(path: Path) -> Iterator[Alert]:
            with reading(path) as history:
                yield from (a for a in history.alerts(symbol, *self.span) if a.symbol in wanted)

        wanted = set(self.symbols if symbol is None else [symbol])
        parts = map(stored, {self._paths[own] for own in wanted})
        return heapq.merge(*parts, key=lambda a: (a.start, a.symbol, a.rule, a.severity))


def drive(router: Router, feed: Feed, history: History | None, *, quiet: bool = False) -> None:
    """Each symbol is a stream of its own, so none depends on which others are read with it."""
    with progress("analysing", feed.rows, "quotes", hidden=quiet) as bar:
        for quotes in feed:
            for index, ts, mid in quotes.by_symbol():
                if stream := router.stream(feed.symbols[index]):
                    router.feed(stream, stream.name, ts, mid)
            records = router.advance()
            if history:
                history.write(records)
            bar.update(len(quotes.ts))
    router.end_all()
    records = router.advance()
    if history:
        history.write(records)


def _outcome(path: Path, router: Router) -> Outcome:
    events = {
        s: count
        for b in router.banks
        for s, count in zip(b.symbols, b.table["events"].tolist(), strict=True)
    }
    return Outcome(path, events, router.dropped)


def _analyse(
    config: Config, folder: Path, resolution_s: float | None, quiet: bool, feed: Feed
) -> Outcome:
    router, path = Router(config), folder / f"{secrets.token_hex(8)}.sqlite"
    with closing(History(path, scratch=True)) as history:
        drive(router, feed, history, quiet=quiet)
        outcome = _outcome(path, router)
        if resolution_s is not None:
            wanted = {(b.symbol, b.start) for b in history.blocks() if b.status == "ok"}
            outcome.fits = dict(_fits(feed, config, wanted, resolution_s, quiet))
    return outcome


def _fits(
    feed: Feed, config: Config, wanted: set[tuple[str, int]], resolution_s: float, quiet: bool
) -> Iterator[tuple[tuple[str, int], Fit]]:
    with progress("fitting", len(wanted), "blocks", hidden=quiet) as bar:
        for symbol, start, times in _by_block(feed, config):
            settings = config.profile(symbol).estimator
            times = np.unique(times) if settings.merge_bundled else times
            if (symbol, start) in wanted and len(times) >= MIN_EVENTS:
                seconds, length = (times - start) / SECOND, settings.block_ns / SECOND
                yield (
                    (symbol, start),
                    fit_exponential(seconds, start_s=0, end_s=length, resolution_s=resolution_s),
                )
                bar.update()


def _by_block(feed: Feed, config: Config) -> Iterator[tuple[str, int, Ints]]:
    held: dict[str, tuple[int, Ints]] = {}
    for index, times in feed.events():
        symbol = feed.symbols[index]
        length = config.profile(symbol).estimator.block_ns
        times = np.concatenate([held[symbol][1], times]) if symbol in held else times
        for own in (
            np.split(times, np.flatnonzero(np.diff(times // length)) + 1) if len(times) else ()
        ):
            start = int(own[0] - own[0] % length)
            if symbol in held and held[symbol][0] != start:
                yield symbol, *held[symbol]
            held[symbol] = start, own
    yield from ((symbol, *last) for symbol, last in held.items())


def of_feed(
    feed: Feed, config: Config, workers: Workers, fit_resolution_s: float | None
) -> Results:
    count = min(2 * workers.count if workers.count > 1 else 1, len(feed.symbols))
    shares = [feed.only(range(at, len(feed.symbols), count)) for at in range(count)]
    task = partial(_analyse, config, workers.folder, fit_resolution_s, count > 1)
    results = Results(
        list(workers.map(task, shares, "analysing", "parts")), config, feed.zone, feed.notes
    )
    results.simulated |= feed.simulated
    return results


def journal_files(sources: list[str]) -> list[Path]:
    """Give the segments, if the SOURCEs are a data folder, its journal or segments of it."""
    found = []
    for path in map(Path, sources):
        segments = (
            journal.segments(path) + journal.segments(path / "journal") if path.is_dir() else []
        )
        found.append([path] if path.suffix == ".journal" and path.stem.isdecimal() else segments)
    files = sorted({path for own in found for path in own})
    if files and (not all(found) or len({path.parent for path in files}) > 1):
        raise InputError("a journal cannot be read together with other SOURCEs")
    return files


def of_journal(paths: list[Path], config: Config, folder: Path) -> Results:
    """Go through the monitor's messages and decisions again."""
    intake, path, notes, queued = Intake(config), folder / "journal.sqlite", list[str](), 0
    with closing(History(path, scratch=True)) as history:
        for entry in journal.read(paths, int(paths[0].stem), notes.append):
            intake.apply(entry.kind, entry.name, entry.payload)
            if (queued := queued + len(entry.payload) + 100) > 2**23:
                history.write(intake.router.advance())
                queued = 0
        for stream in intake.router.streams.values():
            intake.give_up(stream)
        intake.router.end_all()
        history.write(intake.router.advance())
    refused = ", ".join(f"{count:,} {reason}" for reason, count in intake.refused.items())
    notes.insert(
        0, f"{paths[0].parent}: journal; {intake.messages:,} messages; refused {refused or 'none'}"
    )
    if int(paths[0].stem):
        notes.append(
            "caution: the journal's oldest part has been deleted, so learned alert levels may "
            "differ from the monitor's"
        )
    return Results([_outcome(path, intake.router)], config, "UTC", notes)
