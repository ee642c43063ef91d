"""Render many samples of one metric at once.

prometheus-client spells each metric's header and sample line. Filling that line in for every
symbol here is many times faster than a call for each sample, of which a whole market has
300,000.
"""

from collections.abc import Iterable, Sequence
from itertools import compress
from typing import NamedTuple

import msgspec
import numpy as np
from prometheus_client import Metric, generate_latest

from hawkes_monitor.model.arrays import Floats

_PLACE = "\0"  # no name holds it


class Series(NamedTuple):
    """Samples of one metric that differ in one label. NaN gives no sample."""

    name: str
    help: str
    values: Floats
    label: str = ""
    keys: Sequence[bytes] = (b"",)  # that label's values, from `escaped`
    fixed: tuple[tuple[str, str], ...] = ()

    def collect(self) -> Iterable[Metric]:
        """Give the metric with one sample that stands for all."""
        kind = "counter" if self.name.endswith("_total") else "gauge"
        family = Metric(self.name.removesuffix("_total"), self.help, kind)
        family.add_sample(
            self.name, dict(self.fixed) | ({self.label: _PLACE} if self.label else {}), 0
        )
        return [family]

    def render(self) -> tuple[bytes, bytes]:
        """Give the header, and the samples."""
        *header, line = generate_latest(self).splitlines(keepends=True)
        before, _, after = line.removesuffix(b"0.0\n").partition(_PLACE.encode())
        known = np.isfinite(self.values)
        pieces = [before, b"", after, b"", b"\n"] * int(known.sum())
        if pieces:
            pieces[1::5] = compress(self.keys, known.tolist())
            pieces[3::5] = msgspec.json.encode(self.values[known].tolist())[1:-1].split(b",")
        return b"".join(header), b"".join(pieces)


def escaped(names: Iterable[str]) -> list[bytes]:
    """Names are printable, so only these two characters need it."""
    return [name.replace("\\", "\\\\").replace('"', '\\"').encode() for name in names]
