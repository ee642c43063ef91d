"""What the clocks have let through, in order, until the banks take it."""

from collections import Counter

from hawkes_monitor.model.quotes import Quote, Quotes

NO_ROW = -1  # in place of a symbol, in a heartbeat for the whole stream


class Inbox:
    def __init__(self) -> None:
        self.singles: list[Quote] = []
        # Quotes that did not count, by symbol and a time: their own if they were merely late, and
        # the clock's if their stamps cannot be true.
        self.late: Counter[tuple[int, int]] = Counter()
        self.refused: Counter[tuple[int, int]] = Counter()
        self.dropped: Counter[str] = Counter()  # by reason, since the start
        self._batches: list[Quotes] = []

    def extend(self, quotes: Quotes) -> None:
        self._pack()
        self._batches.append(quotes)

    def take(self) -> Quotes | None:
        self._pack()
        batches, self._batches = self._batches, []
        return Quotes.joined(batches) if batches else None

    def _pack(self) -> None:
        if self.singles:
            self._batches.append(Quotes.from_rows(self.singles))
            self.singles.clear()
