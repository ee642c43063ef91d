"""Ordinary faults of a feed that sends one quote a message, with no `run`, `seq` or heartbeat."""

import json

import numpy as np

from support.feeds import S

TOLERANCE = 0.05  # of ñ, beyond which an `ok` block is wrong
_MS = 10**6


def _with(**fields):
    return lambda quotes, start, end: [quote | fields for quote in quotes]


def _beats_only(quotes, start, end):
    return [{"heartbeat": ms} for ms in range(start, end, 1000)]


def _stall(quotes, start, end):
    return [quote | {"ts": end} for quote in quotes]


def _drain(quotes, start, end):
    """The backlog is stamped as it is read, which takes a second."""
    return [
        quote | {"ts": end - 1000 + 1000 * at // len(quotes)} for at, quote in enumerate(quotes)
    ]


def _ahead(quotes, start, end):
    return [quote | {"ts": quote["ts"] + 5 * 3600_000} for quote in quotes]


def _renamed(quotes, start, end):
    sizes = range(1, 4)
    return [{"time": q["ts"], "bidPx": str(q["bid"]), "askPx": str(q["ask"]), "bidSz": size}
            for q in quotes for size in sizes]  # fmt: skip


def _unknown(quotes, start, end):
    return [{"ts": q["ts"], "geld": q["bid"], "brief": q["ask"]} for q in quotes]


def _one_nan(quotes, start, end):
    columns = {name: [quote[name] for quote in quotes] for name in ("ts", "bid", "ask")}
    return [
        {name: [own[0], *own] for name, own in columns.items()} | {"bid": [np.nan, *columns["bid"]]}
    ]


# Each turns the quotes of [start, end), in ms, into the messages that are sent in their place.
FAULTS = {
    "down": lambda quotes, start, end: [],
    "beats only": _beats_only,
    "stall": _stall,
    "slow backlog": _drain,
    "null": _with(bid=None),
    "NaN": _with(ask=float("nan")),
    "empty": _with(bid="", ask=""),
    "zero": _with(bid=0),
    "minus one": _with(bid=-1, ask=-1),
    "crossed": _with(ask=1000),
    "stamp zero": _with(ts=0),
    "stamp unreadable": _with(ts="soon"),
    "truncated": lambda quotes, start, end: [json.dumps(q).encode()[:-9] for q in quotes],
    "unknown names": _unknown,
    "clock ahead": _ahead,
    "sent twice": lambda quotes, start, end: quotes + quotes,
    "end, then more": lambda quotes, start, end: [{"heartbeat": start, "end": True}],
    "delayed": lambda quotes, start, end: [],  # `Feed.messages` sends them a minute later
    "other names": _renamed,
    "array of objects": lambda quotes, start, end: [quotes],
    "one NaN in a batch": _one_nan,
}  # fmt: skip
HARMLESS = ("other names", "array of objects", "one NaN in a batch")


class Feed:
    """Quotes at these times, each of which moves the mid."""

    def __init__(self, ts):
        self.ms = ts // _MS
        self._bid = 1071 + np.arange(len(ts)) % 2 / 4

    def _quotes(self, low, high):
        rows = zip(self.ms[low:high].tolist(), self._bid[low:high].tolist(), strict=True)
        return [{"ts": ms, "bid": bid, "ask": bid + 0.25} for ms, bid in rows]

    def _batches(self, low, high):
        for at in range(low, high, 1000):
            part = slice(at, min(at + 1000, high))
            bid = self._bid[part]
            yield {"ts": self.ms[part].tolist(), "bid": bid.tolist(), "ask": (bid + 0.25).tolist()}

    def messages(self, faults):
        """`faults` are (name, start in ns, seconds), in order and over two minutes apart."""
        at = 0
        for name, start_ns, seconds in faults:
            start = start_ns // _MS
            end = start + int(seconds * 1000)
            low, high, later = np.searchsorted(self.ms, [start, end, end + 60_000]).tolist()
            yield from self._batches(at, low)
            yield from FAULTS[name](self._quotes(low, high), start, end) if high > low else ()
            yield from self._batches(high, later)
            yield from self._quotes(low, high) if name == "delayed" else ()
            at = later
        yield from self._batches(at, len(self.ms))

    def ratio(self, start):
        counts = np.diff(np.searchsorted(self.ms[1:], (start + 10 * S * np.arange(61)) // _MS))
        return 1 - np.sqrt(counts.mean() / counts.var(ddof=1))


def verdict(feed, start, status, n):
    if status != "ok":
        return "marked"
    error = abs(n - feed.ratio(start))
    return "right" if error < 1e-9 else "close" if error <= TOLERANCE else "wrong"


def verdicts(feed, blocks, since=0):
    return [verdict(feed, b.start, b.status, b.n) for b in blocks if b.start >= since]
