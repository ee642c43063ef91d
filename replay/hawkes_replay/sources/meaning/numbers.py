"""Read a column of prices, however it is spelt."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from hawkes_monitor.model.arrays import Floats

UNREADABLE = np.inf  # in place of a price; NaN is an empty cell
EMPTY = ("", "nan", "na", "n/a", "#n/a", "null", "none", "-", ".", "\\n")
_DRESSING = re.compile(r"[\s'’$€£¥+]")
_FORMS = {
    ".": re.compile(r"-?(\d{1,3}(,\d{3})+|\d*)(\.\d*)?(e-?\d+)?"),
    ",": re.compile(r"-?(\d{1,3}(\.\d{3})+|\d*)(,\d*)?(e-?\d+)?"),
}


def decimal_mark(texts: Iterable[str]) -> str:
    """Say which mark comes last in most of the numbers that can be read only one way.

    >>> decimal_mark(["1.071,25", "1.072"]), decimal_mark(["1,071", "999.5"])
    (',', '.')
    """
    votes = {".": 0.0, ",": 0.0}
    for text in texts:
        if last := re.search(r"([.,])(\d*)\D*$", text):
            votes[last[1]] += 1 if len(last[2]) != 3 else 1e-6
    return max(votes, key=votes.__getitem__)


def number(text: str, mark: str) -> float:
    text = _DRESSING.sub("", unicodedata.normalize("NFKC", text)).replace("−", "-").lower()
    if text in EMPTY:
        return np.nan
    try:
        plain = text.replace("," if mark == "." else ".", "").replace(",", ".")
        return float(plain) if _FORMS[mark].fullmatch(text) else UNREADABLE
    except ValueError:
        return UNREADABLE


def as_array(column: Any) -> NDArray[Any]:
    """View an Arrow column of numbers. Arrow's own way first imports pandas, which is slow."""
    return column.to_numpy(zero_copy_only=False) if column.null_count else np.from_dlpack(column)


def read_prices(column: Any) -> Floats:
    if not (pa.types.is_float64(column.type) or pa.types.is_integer(column.type)):
        # By way of text, a float32 or a decimal becomes the price that was meant.
        texts = column.cast(pa.string()).dictionary_encode()
        distinct = texts.dictionary.to_pylist()
        mark = decimal_mark(distinct[:1000])
        column = pa.array([number(text, mark) for text in distinct], pa.float64()).take(
            texts.indices
        )
    return as_array(column).astype(float, copy=False)
