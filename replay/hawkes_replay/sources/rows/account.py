"""How a file was read."""

from collections import Counter
from dataclasses import dataclass, field


@dataclass
class Account:
    label: str
    how: str = ""
    symbols: list[str] = field(default_factory=list)  # "" stands for rows that name none
    path_symbol: str = ""
    may_rename: bool = False  # its symbols come from a column whose name does not say so outright
    constants: dict[str, str] = field(default_factory=dict)  # labels that all of its rows share
    venues: set[str] = field(default_factory=set)
    zone: str | None = None
    simulated: bool = False
    priced: bool = False
    in_folder: bool = False
    skipped: Counter[str] = field(default_factory=Counter)
    first_skipped: dict[str, str] = field(default_factory=dict)
    cautions: list[str] = field(default_factory=list)

    def skip(self, kind: str, count: int, place: str = "") -> None:
        if count:
            self.skipped[kind] += count
            if place:
                self.first_skipped.setdefault(kind, place)
