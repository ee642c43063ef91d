"""Feeds for tests, and the plain calculation that results are held against."""

import csv
import io
import json
import math
import statistics
from collections import Counter

import numpy as np
import pytest

from hawkes_monitor import Alert, Block, Config, Engine
from hawkes_monitor.feed.intake import Intake, Kind
from hawkes_monitor.model.records import Doubt, Growth, Redo
from hawkes_replay import simulate

S = 10**9
T0 = 1273154400 * S  # 2010-05-06T14:00:00Z


def hawkes(seconds, n=0.0, rate=10, seed=1, start=T0, **kernel):
    """Give event times in ns, with an event at either end so that all of the span is observed."""
    times = simulate(n=n, rate=rate, duration_s=seconds, seed=seed, **kernel)
    return start + np.concatenate([[0], (times * 1000).astype(np.int64) * 10**6, [seconds * S]])


def with_surge(seconds, at, seed=1, start=T0):
    """Poisson events, and for three minutes from `at` a burst of ten times as many."""
    burst = hawkes(180, n=0.8, rate=100, seed=seed + 1, start=start + at * S)
    return np.sort(np.concatenate([hawkes(seconds, seed=seed, start=start), burst]))


def changes(quotes):
    """Give the times at which the mid changes, from (time, bid, ask) in whole ticks."""
    valid = [(ts, bid + ask) for ts, bid, ask in sorted(quotes, key=lambda q: q[0]) if bid <= ask]
    return [ts for (_, before), (ts, mid) in zip(valid, valid[1:], strict=False) if mid != before]  # noqa: RUF007


def plain_blocks(events, first, last, window=10 * S, size=60):
    """Give {start: (windows, events, mean, variance, n)} over the windows inside [first, last]."""
    counts, blocks = Counter(int(ts) // window for ts in events), {}
    for index in range(-(-int(first) // window), int(last) // window):
        blocks.setdefault(index // size * size * window, []).append(counts[index])
    result = {}
    for start, own in blocks.items():
        mean, variance = statistics.fmean(own), statistics.variance(own) if len(own) > 1 else None
        result[start] = (
            len(own),
            sum(own),
            mean,
            variance,
            1 - math.sqrt(mean / variance) if variance else None,
        )
    return result


def assert_plain(blocks, expected):
    assert [block.start for block in blocks] == sorted(expected)
    for b in blocks:
        assert (b.windows, b.events, b.mean, b.variance, b.n) == pytest.approx(
            expected[b.start], abs=1e-9
        )


def through_engine(ts, config=None, **prices):
    engine = Engine(config)
    engine.add("X", ts, **prices)
    blocks, alerts = engine.finish()
    return blocks, [alert for alert in alerts if alert.end is not None]


def batches(ts, size=200, run="a", end=True):
    """Give numbered messages; with `run=None`, unnumbered ones."""
    messages = [{"ts": ts[at : at + size].tolist()} for at in range(0, len(ts), size)]
    messages += [{"heartbeat": int(ts[-1]), "end": True}] * end
    return [m | ({"run": run, "seq": seq} if run else {}) for seq, m in enumerate(messages)]


class Desk:
    """The monitor without its network: messages in, the latest records out."""

    def __init__(self, config=None):
        self.intake, self._blocks, self._alerts = Intake(config or Config()), {}, {}

    def send(self, stream, *messages):
        for message in messages:
            self.intake.apply(
                Kind.MESSAGE,
                stream,
                message if isinstance(message, bytes) else json.dumps(message).encode(),
            )
        return self._advance()

    def happen(self, kind, stream=""):
        self.intake.apply(kind, stream, b"")
        return self._advance()

    def _advance(self):
        for record in self.intake.router.advance():
            if isinstance(record, Block):
                self._blocks[record.symbol, record.start] = record
            elif isinstance(record, Doubt) and (record.symbol, record.start) in self._blocks:
                key = record.symbol, record.start
                self._blocks[key] = self._blocks[key].doubted(record.flag)
            elif isinstance(record, Redo):
                self._void(record)
            elif isinstance(record, Alert | Growth):
                own = getattr(record, "alert", record)
                self._alerts[own.symbol, own.start, own.rule, own.severity] = own
        return self

    def _void(self, span):
        """Do as the history does."""
        for key, block in list(self._blocks.items()):
            if key[0] == span.symbol and block.start < span.end and block.end > span.start:
                del self._blocks[key]
        for key in list(self._alerts):
            if key[0] == span.symbol and span.start < key[1] <= span.end:
                del self._alerts[key]

    @property
    def blocks(self):
        return [self._blocks[key] for key in sorted(self._blocks)]

    @property
    def alerts(self):
        return [self._alerts[key] for key in sorted(self._alerts)]

    @property
    def statuses(self):
        return [block.status for block in self.blocks]


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def as_rows(records, like):
    """Spell the API's records as the CSV `like` spells them."""
    return [
        {name: "" if record[name] is None else str(record[name]) for name in like[0]}
        for record in records
    ]


def write_events(path, ts, symbol=None):
    lines = (f"{t},{symbol}" if symbol else str(t) for t in ts.tolist())
    path.write_text("\n".join(["timestamp" + ",symbol" * bool(symbol), *lines]) + "\n")
    return path


def walk(ts, seed=1, price=100.0, tick=0.001):
    """Give mids that go one tick up or down at each time."""
    return price + tick * np.random.default_rng(seed).choice([-1, 1], len(ts)).cumsum()


def with_fall(ts, mids, at, size, seconds=60):
    """Lower the mids by `size`, evenly over so many seconds from `at` seconds after T0."""
    return (mids - size * np.clip(((ts - T0) / S - at) / seconds, 0, 1)).round(6)
