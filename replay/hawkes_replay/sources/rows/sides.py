"""Layouts in which a row may carry only one side of the quote."""

from collections.abc import Callable, Iterator

import numpy as np

from hawkes_monitor.model.arrays import Bools, Floats, Ints, grouping, run_lasts, run_starts
from hawkes_monitor.model.quotes import Quotes
from hawkes_replay.sources.rows.account import Account


class OneSided:
    """Makes whole quotes. If `paired`, a bid row and the ask row after it are one."""

    def __init__(self, paired: bool, scaled: Callable[[Floats], Floats], account: Account) -> None:
        self._paired, self._scaled, self._account = paired, scaled, account
        self._bids, self._asks = _Carried(), _Carried()
        self._held: Quotes | None = None

    def join(self, rows: Quotes, *, all_quotes: bool = False, last: bool = False) -> Quotes:
        """With `all_quotes`, a row without prices changes only a size, and shows a live feed."""
        if self._held and not last:
            rows = Quotes.joined([self._held, rows])
        self._held = None
        has_bid, has_ask = (
            side != 0 if self._paired else ~np.isnan(side) for side in (rows.bid, rows.ask)
        )
        keep = has_bid | has_ask | all_quotes
        self._account.skip("rows of other kinds", int((~keep).sum()))
        if self._paired:
            keep &= ~_first_halves(rows.ts, has_bid, has_ask)
            if has_bid[-1] and not has_ask[-1] and not last:  # its ask may open the next batch
                self._held, keep[-1] = rows.only(slice(-1, None)), False
        bid = self._bids.fill(rows.symbol, self._scaled(rows.bid), has_bid)
        ask = self._asks.fill(rows.symbol, self._scaled(rows.ask), has_ask)
        return Quotes.of(rows.symbol, rows.ts, bid=bid, ask=ask).only(keep)

    def rest(self) -> Iterator[Quotes]:
        if self._held:
            yield self.join(self._held, last=True)


class _Carried:
    """Fills an empty side with the symbol's last."""

    def __init__(self) -> None:
        self._last = np.empty(0)

    def fill(self, symbol: Ints, prices: Floats, given: Bools) -> Floats:
        if (missing := int(symbol.max()) + 1 - len(self._last)) > 0:
            self._last = np.append(self._last, np.full(missing, np.nan))
        order = grouping(symbol)
        ids, values, known = symbol[order], prices[order].copy(), given[order].copy()
        starts = run_starts(ids)
        values[starts] = np.where(known[starts], values[starts], self._last[ids[starts]])
        known[starts] = True
        values = values[np.maximum.accumulate(np.where(known, np.arange(len(ids)), 0))]
        self._last[ids[starts]] = values[run_lasts(starts, len(ids))]
        result = np.empty(len(ids))
        result[order] = values
        return result


def _first_halves(ts: Ints, has_bid: Bools, has_ask: Bools) -> Bools:
    """Say which rows are a bid whose ask follows under the same stamp."""
    follows = (ts[1:] == ts[:-1]) & has_ask[1:] & ~has_bid[1:]
    return np.append(follows, False) & has_bid & ~has_ask
