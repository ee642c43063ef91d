"""What every file format is read into: columns by their role."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from hawkes_monitor.model.arrays import Ints
from hawkes_replay.sources.meaning.numbers import as_array
from hawkes_replay.sources.meaning.plan import Plan


@dataclass
class Batch:
    columns: dict[str, Any]  # Arrow arrays
    place: Callable[[int], str]  # of a row, such as "line 12"
    broken: list[str] = field(default_factory=list)  # places of rows that are not among the columns
    ignored: int = 0  # rows of other kinds, such as trades


@dataclass
class Table:
    plan: Plan
    form: str  # such as "CSV, UTF-16, decimal commas"
    batches: Iterator[Batch]
    zone: str | None = None  # if the header names one


def numbered(start: int, columns: dict[str, Any]) -> Batch:
    return Batch(columns, lambda row: f"row {start + row + 1}")


def labels(column: Any) -> tuple[list[str], Ints]:
    """Give a column's distinct texts, and which of them each row has."""
    encoded = column.cast(pa.string()).dictionary_encode(null_encoding="encode")
    texts = [(text or "").strip() for text in encoded.dictionary.to_pylist()]
    return texts, as_array(encoded.indices)
