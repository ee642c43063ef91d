"""Guess the `feed.fields` that would make messages readable. A person checks the guess."""

from collections import Counter
from itertools import combinations
from typing import Any

from hawkes_monitor.feed.shapes import Object, Path, as_number, leaves
from hawkes_monitor.model.fields import NAMES, key
from hawkes_monitor.model.times import parse_time, stamp

_PLAUSIBLE = range(parse_time("2000-01-01"), parse_time("2100-01-01"))
_WORDS = {"bid": ("bid", "buy"), "ask": ("ask", "offer", "sell")}


def suggested_fields(messages: list[Object]) -> dict[str, str]:
    """Give the paths that suit most of the messages; none unless they have a time and prices.

    >>> suggested_fields([{"tick": {"at": 1273171500250, "levels": [{"b": 9.5, "a": 9.51}]}}])
    {'time': 'tick.at', 'bid': 'tick.levels.0.b', 'ask': 'tick.levels.0.a'}
    """
    guesses = Counter(tuple(_guess(message).items()) for message in messages)
    guesses.pop((), None)
    return dict(guesses.most_common(1)[0][0]) if guesses else {}


def _guess(message: Object) -> dict[str, str]:
    values = dict(list(leaves(message))[:200])
    times = [path for path, value in values.items() if _is_time(value)]
    numbers = {
        path: number
        for path, value in values.items()
        if path not in times and (number := as_number(value)) is not None
    }
    paths = _sides(numbers) or _named(numbers, "mid")
    if not times or not paths:
        return {}
    time = _named(dict.fromkeys(times), "time").get("time", times[0])
    paths = {"time": time, **paths, **_named(values, "symbol", "s")}
    # A list with a time in each item is a batch, and a path without the index takes them all.
    if "0" in time:
        batch = time[: time.index("0") + 1]
        paths = {
            r: batch[:-1] + p[len(batch) :] if p[: len(batch)] == batch else p
            for r, p in paths.items()
        }
    return {role: ".".join(path) for role, path in paths.items()}


def _is_time(value: Any) -> bool:
    try:
        return type(value) in (int, float, str) and stamp(value) in _PLAUSIBLE
    except (ValueError, OverflowError):
        return False


def _named(values: dict[Path, Any], role: str, *more: str) -> dict[str, Path]:
    for name in (*NAMES[role].split(), *more):
        for path in values:
            if key(path[-1]) == name:
                return {role: path}
    return {}


def _sides(numbers: dict[Path, float]) -> dict[str, Path]:
    """Take the two numbers that are as close as bid and ask, by their names if those tell."""

    def is_called(path: Path, side: str) -> bool:
        return any(
            step in (side[0], side[0] + "p") or key(step).startswith(_WORDS[side]) for step in path
        )

    found = []
    for pair in combinations(numbers, 2):
        bid, ask = sorted(pair, key=numbers.__getitem__)
        spread, size = numbers[ask] - numbers[bid], abs(numbers[ask])
        named = is_called(bid, "bid") + is_called(ask, "ask")
        is_size = any(word in key(path[-1]) for path in pair for word in ("size", "qty", "vol"))
        if spread < 0.02 * size and (spread > 0 or named == 2) and not is_size:
            found.append((-named, spread / size, bid, ask))
    return dict(zip(("bid", "ask"), min(found)[2:], strict=True)) if found else {}
