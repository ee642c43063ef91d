"""Give the rows of several files their symbols, and find where two files cover the same time."""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from hawkes_monitor.model.errors import InputError
from hawkes_monitor.model.text import is_name
from hawkes_replay.sources.rows.account import Account
from hawkes_replay.sources.rows.feed import Part
from hawkes_replay.sources.rows.spool import Piece


def _tell_apart(pieces: list[Piece]) -> None:
    """Files of the same time that differ in a label are of different instruments."""
    unnamed = [p for p in pieces if p.account.symbols == [""] and not p.account.path_symbol]
    for one, other in pairwise(unnamed):
        is_shared = min(one.last, other.last) - other.first > (other.last - other.first) / 2
        for column, label in one.account.constants.items() if is_shared else ():
            if other.account.constants.get(column, label) != label:
                for account in (piece.account for piece in unnamed):
                    own = account.constants.get(column, "")
                    account.symbols = [own if is_name(own) else ""]
                    account.how += f"; symbol = {column}"
                return


def name(pieces: list[Piece], asked: str | None) -> tuple[list[str], list[Part]]:
    """Give every row a symbol. `asked` names rows that have none, and selects among the rest."""
    if asked is not None and not is_name(asked):
        raise InputError("--symbol must be printable and at most 128 characters long")
    _tell_apart(pieces)
    own = [{at: p.account.symbols[at] or p.account.path_symbol for at in p.used} for p in pieces]
    present = {name for names in own for name in names.values()}
    unnamed = [p.account for p, names in zip(pieces, own, strict=True) if "" in names.values()]
    names = {name: name or _default_name(unnamed) for name in present}
    if asked is not None:
        same = {asked} & present or {
            name for name in present if name.casefold() == asked.casefold()
        }
        # A path is a weaker claim than a column, so one symbol that it gave can be renamed.
        by_path = len(present) == 1 and all(
            p.account.path_symbol in present or p.account.may_rename for p in pieces
        )
        names = dict.fromkeys(same | (present if by_path else present & {""}), asked)
        if not names:
            raise InputError(
                f"--symbol {asked} is not in the data, which has: {', '.join(sorted(present)[:20])}"
            )
    symbols = sorted(set(names.values()))
    index = {name: at for at, name in enumerate(symbols)}
    parts = []
    for piece, used in zip(pieces, own, strict=True):
        ids = np.full(len(piece.account.symbols), -1)
        ids[list(used)] = [index[names[name]] if name in names else -1 for name in used.values()]
        parts += [Part(piece, ids)] * bool((ids >= 0).any())
    return symbols, parts


def _default_name(accounts: list[Account]) -> str:
    """Take the ticker that the first file's name begins with, else that name."""
    if any(account.simulated for account in accounts):
        return "simulated"
    stem = Path(min(account.label for account in accounts)).name.split(".")[0][:128]
    ticker = re.match(r"[A-Z][A-Z0-9]+(?=[-_ ])", stem)
    return ticker[0] if ticker else stem if is_name(stem) else "data"


def mark_overlaps(parts: list[Part], symbols: list[str]) -> list[str]:
    reach: dict[int, int] = {}  # by symbol: the part that goes furthest so far
    notes = []
    for at, part in enumerate(parts):
        for symbol in part.ids[part.ids >= 0].tolist():
            other = reach.setdefault(symbol, at)
            if other != at and part.piece.first < parts[other].piece.last:
                _refuse_venues(parts[other].piece.account, part.piece.account, symbols[symbol])
                parts[at], parts[other] = (replace(parts[i], overlaps=True) for i in (at, other))
                notes.append(
                    f"caution: {parts[other].piece.account.label} and {part.piece.account.label} "
                    "overlap in time. "
                    f"Both are read as {symbols[symbol]}, and rows that both have count once"
                )
            reach[symbol] = at if part.piece.last > parts[other].piece.last else other
    return notes[:3]


def _refuse_venues(one: Account, other: Account, symbol: str) -> None:
    if one.venues and other.venues and one.venues.isdisjoint(other.venues):
        raise InputError(
            f"{one.label} and {other.label} hold quotes of {symbol} on different venues at the "
            "same time, and those are not one book. Read one at a time, or pass --columns venue="
        )
