"""Notice rows that are not of one book: quotes of several venues, or of several instruments."""

from collections import Counter
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Any

import numpy as np

from hawkes_monitor.model.arrays import Floats, Ints, Rows, grouping
from hawkes_monitor.model.fields import sided
from hawkes_replay.sources.files.table import labels
from hawkes_replay.sources.meaning.plan import SIDES_VENUE, WATCHED, Plan, is_of_contract
from hawkes_replay.sources.meaning.refusal import Unclear, columns_flag
from hawkes_replay.sources.options import Reread
from hawkes_replay.sources.rows.account import Account

_ENOUGH = 500  # changes of a label, after which one book is taken as shown
_KEPT = 200  # rows, so that a change between two batches is seen


class Verdict(Enum):
    OPEN = auto()
    ONE_BOOK = auto()
    CLOSE_BOOKS = auto()  # as those of venues are
    INSTRUMENTS = auto()


@dataclass(frozen=True)
class Labelled(Rows):
    symbol: Ints
    label: Ints
    ts: Ints
    earliest: Ints  # of the file so far
    mid: Floats
    spread: Floats


def judge(rows: Labelled) -> tuple[Verdict, float]:
    """In one book a quote is nearest to the row before it; among several, to the last of its own.

    Also give that distance to its own, as a share of the other.
    """
    rows = rows.only(grouping(rows.symbol))
    follows = rows.symbol[1:] == rows.symbol[:-1]
    switches = np.flatnonzero(follows & (rows.label[1:] != rows.label[:-1])) + 1
    if not len(switches):
        return Verdict.OPEN, 1
    order = np.lexsort((rows.label, rows.symbol))
    has_own = (np.diff(rows.label[order]) == 0) & (np.diff(rows.symbol[order]) == 0)
    own_step = np.full(len(rows), np.nan)
    own_step[order[1:][has_own]] = np.abs(np.diff(rows.mid[order]))[has_own]
    moved, steps = own_step[own_step > 0], np.abs(np.diff(rows.mid, prepend=np.nan))
    if len(moved) < 3:
        return Verdict.OPEN, 1  # such as a label that only repeats the price
    if _one_after_another(rows, switches, steps):
        return Verdict.INSTRUMENTS, 0
    back = switches[~np.isnan(own_step[switches])]
    if len(back) < 5 or not steps[back].any():
        return Verdict.OPEN, 1
    jump = float(steps[back].mean())
    share = float(own_step[back].mean()) / jump
    if share < 0.25 and jump > 3 * max(np.median(rows.spread), np.median(moved)):
        return Verdict.INSTRUMENTS, share
    if share < 0.7 and np.count_nonzero(steps[back]) >= 100:
        return Verdict.CLOSE_BOOKS, share
    return Verdict.ONE_BOOK if len(back) >= _ENOUGH else Verdict.OPEN, share


def _one_after_another(rows: Labelled, switches: Ints, steps: Floats) -> bool:
    """Say whether each label starts the same time over, or at quite another price."""
    back = -np.diff(rows.ts, prepend=rows.ts[0])
    if len(switches) > len(rows) / 5 or np.delete(back > 0, switches).mean() > 0.05:
        return False
    span = rows.ts[switches - 1] - rows.earliest[switches - 1]
    is_within = rows.ts[switches] >= rows.earliest[switches - 1] - span // 4
    again = (back[switches] > span // 2) & is_within
    far = steps[switches] > np.maximum(np.abs(rows.mid[switches]) / 4, 100 * np.median(rows.spread))
    far &= steps[switches] > 20 * np.delete(steps, [0, *switches]).mean()
    return bool((again | far).mean() > 0.5)


class Books:
    def __init__(self, plan: Plan, account: Account) -> None:
        self._plan, self._account = plan, account
        self._watched = [role for role in plan.places if role.startswith(WATCHED)]
        self._ids: dict[str, dict[str, int]] = {role: {} for role in self._watched}
        self._tails: dict[str, Labelled] = {}
        self._venues: dict[int, Counter[str]] = {}  # by symbol
        self._earliest = np.iinfo(np.int64).max

    def note_venues(self, columns: dict[str, Any], symbol: Ints, kept: Ints) -> None:
        if "venue" not in columns:
            return
        venues, which = labels(columns["venue"])
        pairs, counts = np.unique(symbol * len(venues) + which[kept], return_counts=True)
        for pair, count in zip(pairs.tolist(), counts.tolist(), strict=True):
            if venue := venues[pair % len(venues)]:
                self._venues.setdefault(pair // len(venues), Counter())[venue] += count
                self._account.venues.add(venue)
        if mixed := next((own for own in self._venues.values() if len(own) > 1), None):
            self._refuse_venues(mixed)

    def _refuse_venues(self, seen: Counter[str]) -> None:
        sample, name = self._plan.sample, self._plan.name("venue")
        problem = f"by the column {name} these are quotes of {len(seen)} venues, and not one book"
        # A consolidated quote names the venue of each side.
        sides = (own.rest for own in map(sided, sample.names) if own)
        if any(map(SIDES_VENUE.search, sides)) or "nbb" in " ".join(sample.keys):
            caution = f"{name} varies. If each row is one venue's own quote, pick one with --where"
            self._account.cautions += [caution] * (caution not in self._account.cautions)
            return
        raise Unclear(
            f"{problem}. Pick one with --where; or, if each row is the best of all, say so.",
            ("--where", f"{name}={seen.most_common(1)[0][0]}"),
            columns_flag(sample, venue=None),
        )

    def watch(
        self, columns: dict[str, Any], kept: Ints, symbol: Ints, ts: Ints, bid: Floats, ask: Floats
    ) -> None:
        """Have the file read again if a column turns out to split it into instruments."""
        if not self._watched:
            return
        earliest = np.minimum(np.minimum.accumulate(ts), self._earliest)
        self._earliest = int(earliest[-1])
        valid = (bid <= ask) & np.isfinite(bid + ask) & (bid != 0) & (bid != -1) & (ask != 0)
        found: dict[str, tuple[Verdict, float]] = {}
        for role in self._watched:
            texts, which = labels(columns[role])
            ids = self._ids[role]
            label = np.array([ids.setdefault(text, len(ids)) for text in texts])[which[kept]]
            rows = Labelled(symbol, label, ts, earliest, (bid + ask) / 2, ask - bid).only(valid)
            rows = Labelled.joined([self._tails[role], rows]) if role in self._tails else rows
            self._tails[role] = rows.only(np.arange(len(rows))[-_KEPT:])
            found[role] = judge(rows) if len(ids) > 1 else (Verdict.OPEN, 1)
            if len(ids) > 1 and is_of_contract(self._plan.sample, self._plan.places[role]):
                found[role] = Verdict.INSTRUMENTS, 1
        self._act(found)
        self._watched = [
            role
            for role, (verdict, _) in found.items()
            if verdict is Verdict.OPEN and len(self._ids[role]) < 50_000
        ]

    def _act(self, found: dict[str, tuple[Verdict, float]]) -> None:
        plan, learned = self._plan, self._plan.options.learned

        def is_number(role: str) -> bool:
            return bool(len(plan.sample.known(plan.places[role])))

        ranked = sorted(found, key=lambda role: (is_number(role), found[role][1]))
        for role in ranked:
            if found[role][0] is Verdict.INSTRUMENTS:
                raise Reread(replace(learned, labels=(*learned.labels, plan.places[role])))
        for role in (role for role in ranked if found[role][0] is Verdict.CLOSE_BOOKS):
            name, first = plan.name(role), next(iter(self._ids[role]))
            problem = f"the column {name} seems to split the rows into books, as venues do"
            if is_number(role) or "venue" in plan.options.columns:
                self._account.cautions.append(f"{problem}. If so, pick one with --where")
                return
            raise Unclear(
                f"{problem}. Pick one, keep them apart, or say that they are one book.",
                ("--where", f"{name}={first}"),
                columns_flag(plan.sample, symbol=plan.places[role]),
                columns_flag(plan.sample, venue=None),
            )

    def constants(self) -> dict[str, str]:
        """Give the watched columns that had one value, which may tell this file from others."""
        return {
            self._plan.name(role): next(iter(ids))
            for role, ids in self._ids.items()
            if len(ids) == 1
        }
