"""Say what an alert saw."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hawkes_monitor.alerts.measures import Measure
from hawkes_monitor.arrays import Floats
from hawkes_monitor.records import Alert
from hawkes_monitor.stats.corrected import BINS
from hawkes_monitor.stream.blocks import TOTAL

_VERDICTS = {
    "self-excited": "The burst looks self-excited: its events cluster more than before.",
    "outside": "It looks like a jump in outside activity: more events, but no more clustered.",
    "unclear": "The event times do not show whether it is self-excited.",
}


def causes(windows: NDArray[Any]) -> list[str]:
    """Tell self-excitation from a higher outside rate, for rows of a block's worth of windows.

    More outside events leave the variance-to-mean ratio as it was; a higher n raises it. The
    ratio is read from second differences of short bins, to which a ramp adds nothing, leaving
    out the two largest, which a step makes. The last fifth is compared with the time before.
    """
    counts = np.where(windows[:, :, TOTAL, None] >= 0, windows[:, :, :BINS], np.nan)
    bins = counts.reshape(len(windows), windows.shape[1] * BINS // 2, 2).sum(axis=2)
    (usual, usual_rate), (now, rate) = map(_clustering, np.split(bins, [bins.shape[1] * 4 // 5], 1))
    rise = now / np.maximum(usual, 1)
    # Counts steadier than chance mean that the feed caps its rate, which hides the answer.
    outside = (rise < 1.5) & (now > 0.6) & (rate > 1.2 * usual_rate)
    return list(np.select([rise > 2, outside], ["self-excited", "outside"], "unclear").tolist())


def _clustering(bins: Floats) -> tuple[Floats, Floats]:
    """Give each row's variance-to-mean ratio and its mean; NaN if there is too little to tell."""
    bends = np.diff(bins, 2) ** 2
    poisson = bins[:, :-2] + 4 * bins[:, 1:-1] + bins[:, 2:]
    kept = np.argsort(-bends, axis=1, kind="stable")[:, 2:]
    seen, expected = (np.nansum(np.take_along_axis(x, kept, 1), axis=1) for x in (bends, poisson))
    size = np.isfinite(bends).sum(axis=1)
    expected = np.where((size >= 15) & (expected >= 120), expected, np.nan)
    return seen / expected, np.nansum(poisson, axis=1) / np.maximum(6 * size, 1)


def summary(alert: Alert, measure: Measure, span_s: float) -> str:
    def text(value: float) -> str:
        return f"{value:.{measure.digits}f}"

    span = f"{span_s / 60:g} min" if span_s % 60 == 0 else f"{span_s:g} s"
    seen = measure.phrase.format(value=text(alert.value), span=span)
    usual = "" if alert.usual is None else f"usually {text(alert.usual)}, "
    ratio = "No ñ yet: too few windows or events."
    if alert.n is not None and alert.n_low is not None and alert.n_high is not None:
        ratio = f"ñ = {alert.n:.2f} (10–90%: {alert.n_low:.2f} to {alert.n_high:.2f})."
    return f"{seen} ({usual}alert level {text(alert.level)}). {ratio} {_VERDICTS[alert.cause]}"
