"""Find the delimiter, the header and the layout of delimited text from its first lines."""

import csv
import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hawkes_replay.sources.files.inputs import Input
from hawkes_replay.sources.meaning import layouts, numbers
from hawkes_replay.sources.meaning.layouts import Layout
from hawkes_replay.sources.meaning.stamps import spelling
from hawkes_replay.sources.options import NotTicks, ReadOptions

_DELIMITERS = "\t;,|"
_TITLE_LINES = 60


class Dialect(NamedTuple):
    layout: Layout
    delimiter: str
    names: list[str]  # numbers, if there is no header
    skip: int  # lines before the first row


def cells(line: str, delimiter: str) -> list[str]:
    try:
        row = next(
            csv.reader([line.strip("\r\n\ufeff")], delimiter=delimiter, skipinitialspace=True), []
        )
    except csv.Error:
        return []
    return [cell.strip() for cell in row]


def sniff(lines: list[str], source: Input, options: ReadOptions) -> Dialect:
    found = _with_header(lines, source, options) or _without_header(lines, source, options)
    if found is None:
        first = next((line.strip() for line in lines if line.strip()), "")
        raise NotTicks(
            f"{source.label}, line 1: no known layout begins {first[:80]!r}. Name the columns, or "
            "number them from 1, as in --columns time=1,bid=2,ask=3."
        )
    layouts.check(found.layout, found.names, f"{source.label}, line {max(found.skip, 1)}", options)
    return found


def _with_header(lines: list[str], source: Input, options: ReadOptions) -> Dialect | None:
    best, best_score = None, (0, 0)
    for number, line in enumerate(lines[:_TITLE_LINES]):
        if not re.search(r"[^\W\d]{2}|^\W*t\b", line):
            continue
        for delimiter in _DELIMITERS + " " * (not set(line) & set(_DELIMITERS)):
            names = cells(line, delimiter)
            if layout := layouts.by_header(names, source.name, options):
                places = layouts.places(layout, names)
                # A title such as "Date: 6 May" has fewer of the roles than the header below it.
                score = len(places), len(names) if delimiter != " " else 0
                if score > best_score and (delimiter != " " or len(places) > 1):
                    best, best_score = Dialect(layout, delimiter, names, number + 1), score
    return best


def _without_header(lines: list[str], source: Input, options: ReadOptions) -> Dialect | None:
    sample = [line for line in lines if line.strip()][-20:]
    delimiter = next(
        (d for d in _DELIMITERS if 2 * sum(d in line for line in sample) > len(sample)), "\t"
    )
    rows = [cells(line, delimiter) for line in lines]
    for number, row in enumerate(rows[:_TITLE_LINES]):
        filled = "|".join(row).rstrip("|")
        layout = _known(filled, source, options) or _evident(rows[number:], options)
        if layout is None:
            continue
        # Under a header of unknown names, the order of the columns is anyone's guess.
        above = next((r for r in reversed(rows[:number]) if any(r)), [])
        headed = len(row) > 1 and sum(map(bool, above)) >= filled.count("|") + 1
        if headed and "time" not in options.columns:
            return None
        names = (
            above if headed and len(above) == len(row) else [str(i + 1) for i in range(len(row))]
        )
        return Dialect(layouts.with_flags(layout, options), delimiter, names, number)
    return None


def _known(row: str, source: Input, options: ReadOptions) -> Layout | None:
    for layout in layouts.LAYOUTS:
        named = not layout.only_by_path or layouts.path_facts(layout, source.name)
        if (
            layout.row
            and named
            and (layout.unit or "time" not in options.columns)
            and re.fullmatch(layout.row, row)
        ):
            return layout
    return None


def _evident(rows: list[list[str]], options: ReadOptions) -> Layout | None:
    """Take numbered columns, a lone column of times, or times followed by what must be quotes."""
    first, asked = rows[0], options.columns.get("time", "1")
    at = int(asked) - 1 if asked.isdecimal() else len(first)
    if not (0 <= at < len(first) and spelling(first[at])):
        return None
    plain = Layout("no header", "1")
    if "time" in options.columns or not any(first[1:]):
        return plain
    pairs = [row[1:3] for row in rows if len(row) >= 3]
    mark = numbers.decimal_mark(cell for pair in pairs for cell in pair)
    bid, ask = (
        np.array([[numbers.number(c, mark) for c in pair] for pair in pairs]).reshape(-1, 2).T
    )
    with np.errstate(invalid="ignore"):
        close = (bid <= ask) & (ask - bid < 0.05 * np.abs(ask))
    # With a third price beside them, which two are the quote is anyone's guess.
    third = np.array([numbers.number("".join(row[3:4]), mark) for row in rows if len(row) >= 3])
    if (
        len(close)
        and close.mean() > 0.9
        and (np.abs(third - ask) < 0.05 * np.abs(ask)).mean() < 0.9
    ):
        return replace(plain, name="no header: time, bid, ask", bid="2", ask="3")
    return plain if options.columns else None
