"""Notice several instruments on one topic that a field under an unknown name tells apart.

Counted as one symbol, each turn from one to another would be a mid change.
"""

from itertools import pairwise
from statistics import median
from typing import Any, NamedTuple

from hawkes_monitor.config.schema import Fields
from hawkes_monitor.feed.messages import Malformed, parse
from hawkes_monitor.feed.shapes import OWN, Object, as_number, follow, leaves, shape_of

_TOPICS = 100  # that are looked at; a feed with more has a topic for each instrument
_LOOKS = 25, 100, 400  # after so many quotes of a topic
_MAX_BYTES, _MAX_LABELS = 2**16, 30
_ENOUGH, _APART = 8, 10  # steps of each kind; how much larger those between books are


class _Row(NamedTuple):
    price: float
    labels: dict[str, Any]  # by dotted path


def _row(message: Object, fields: Fields) -> _Row | None:
    """None unless it is one priced quote that names no symbol."""
    shape = shape_of(message, fields)
    path = shape.bid or shape.mid
    if shape.symbol or not path or not (price := as_number(follow(message, path))):
        return None
    taken = shape.time, shape.bid, shape.ask, shape.mid, shape.bid_size, shape.ask_size
    labels = [
        (".".join(at), value)
        for at, value in leaves(message)
        if type(value) in (str, int) and at not in taken and at[0] not in OWN
    ]
    return _Row(price, dict(labels[:_MAX_LABELS]))


def _splits(rows: list[_Row], field: str) -> bool:
    """Say whether the price leaps whenever the field changes, and is steady for each value."""
    last, within = dict[Any, float](), list[float]()
    for row in rows:
        if (value := row.labels.get(field)) in last:
            within.append(abs(row.price - last[value]))
        last[value] = row.price
    between = [
        abs(after.price - before.price)
        for before, after in pairwise(rows)
        if before.labels.get(field) != after.labels.get(field)
    ]
    if min(len(within), len(between)) < _ENOUGH:
        return False
    # A field that only follows the price, such as a last trade, changes by ticks.
    return median(between) > max(_APART * median(within), 0.002 * abs(rows[0].price))


class Books:
    """Looks at the first quotes of each topic. `mixed` has the telling field, by topic."""

    def __init__(self, fields: Fields) -> None:
        self.fields = fields
        self.mixed: dict[str, str] = {}
        self._rows: dict[str, list[_Row | None]] = {}  # of the topics still being looked at
        self._met: set[str] = set()

    def look(self, topic: str, payload: bytes) -> None:
        if len(self._met) < _TOPICS and topic not in self._met:
            self._met.add(topic)
            self._rows[topic] = []
        if (rows := self._rows.get(topic)) is None:
            return
        try:
            parsed = parse(payload) if len(payload) <= _MAX_BYTES else None
        except Malformed:
            parsed = None
        for item in parsed if isinstance(parsed, list) and parsed else [parsed]:
            rows.append(_row(item, self.fields) if isinstance(item, dict) else None)
            if len(rows) in _LOOKS and self._judge(topic, [row for row in rows if row]):
                del self._rows[topic]
                return

    def _judge(self, topic: str, quotes: list[_Row]) -> bool:
        """Say whether the topic has been seen enough."""
        names = quotes[0].labels if quotes else {}
        if field := next((name for name in names if _splits(quotes, name)), None):
            self.mixed[topic] = field
        return bool(field) or not names or len(self._rows[topic]) == _LOOKS[-1]

    def cautions(self) -> list[str]:
        return [
            f"the quotes on {topic[:128]!r} seem to be of several instruments, and are counted as "
            f"one. If {field[:128]!r} tells them apart, name it in `feed.fields.symbol`"
            for topic, field in self.mixed.items()
        ]
