"""Per-symbol state as named arrays that grow, reset and are saved together."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from hawkes_monitor.arrays import Ints

Arrays = dict[str, NDArray[Any]]


class Table:
    """Each column has one entry per slot. A column's name is part of the snapshot format."""

    def __init__(self) -> None:
        self.size = 0
        self._capacity = 0
        self._columns: Arrays = {}
        self._fills: dict[str, float] = {}
        self._groups: dict[str, str] = {}

    def define(
        self, name: str, dtype: DTypeLike, fill: float, *shape: int, group: str = "recent"
    ) -> str:
        """Add a column. `group` says what clears it: a gap (recent), a rewind (run) or nothing."""
        self._columns[name] = np.empty((0, *shape), dtype)
        self._fills[name], self._groups[name] = fill, group
        return name

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._columns[name][: self.size]

    def grow(self, size: int) -> None:
        if size > self._capacity:
            self._capacity = size + size // 4
            for name, old in self._columns.items():
                self._columns[name] = np.empty((self._capacity, *old.shape[1:]), old.dtype)
                self._columns[name][: self.size] = old[: self.size]
        if size > self.size:
            for name, column in self._columns.items():
                column[self.size : size] = self._fills[name]
            self.size = size

    def clear(self, slots: Ints, *groups: str) -> None:
        for name, column in self._columns.items():
            if self._groups[name] in groups:
                column[slots] = self._fills[name]

    def dump(self) -> Arrays:
        return {name: self[name].copy() for name in self._columns}

    def load(self, saved: Arrays, old_slots: Ints, slots: Ints) -> None:
        """Take over saved slots, in every column that still has the same name and shape."""
        for name, column in self._columns.items():
            if name in saved and saved[name].shape[1:] == column.shape[1:]:
                column[slots] = saved[name][old_slots]
