"""Say what an alert saw."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hawkes_monitor.model.arrays import Bools, Floats, Ints
from hawkes_monitor.model.records import Alert
from hawkes_monitor.stats.corrected import BINS
from hawkes_monitor.stats.measures import Measure

_VERDICTS = {
    "self-excited": "The burst looks self-excited: its events cluster more than before.",
    "outside": "It looks like a jump in outside activity: more events, but no more clustered.",
    "unclear": "The event times do not show whether it is self-excited.",
}


def causes(by_window: Ints, observed: Bools) -> list[str]:
    """Tell self-excitation from a higher outside rate, for rows of a block's worth of bins.

    If the rate rose R-fold because n rose, the long-run variance-to-mean ratio rose R²-fold.
    If more came from outside, that ratio stayed. The verdict goes by where it lies between them.
    """
    seen = np.repeat(observed, BINS, axis=1)
    bins = by_window.reshape(seen.shape).astype(np.float32) * seen
    with np.errstate(divide="ignore", invalid="ignore"):
        place, onset = np.arange(bins.shape[1]), _onset(bins, seen)[:, None]
        # A burst may have built up before its steepest rise, and needs a moment to settle.
        lead = np.minimum((bins.shape[1] - onset) // 2, onset // 4)
        usual, usual_rate = _clustering(bins, seen & (place < onset - lead))
        # One that is over ends where the rate stops exceeding the usual by a half.
        excess = (bins - 1.5 * usual_rate[:, None]) * (seen & (place >= onset))
        last = excess.cumsum(axis=1).argmax(axis=1)[:, None]
        last = np.where(last < place[-1] - 2, last - 2, last)
        burst = seen & (place >= onset + 2) & (place <= last)
        (now, rate), (with_ramp, _) = _clustering(bins, burst), _clustering(bins, burst, line=False)
        rise = np.where(rate > 1.3 * usual_rate, rate / usual_rate, np.nan)
        share, most = np.log([now, with_ramp] / np.maximum(usual, 1)) / np.log(rise**2)
    # Counts steadier than chance mean that the feed caps its rate, which hides the answer.
    # So does a ramp, which slow self-excitation and a rising outside rate make alike.
    verdicts = [share > 0.35, (share < 0.2) & (most < 0.3) & (now > 0.5)]
    return list(np.select(verdicts, ["self-excited", "outside"], "unclear").tolist())


def _onset(bins: NDArray[Any], seen: Bools) -> Ints:
    """Find the likeliest bin for a step up in the rate, leaving at least a window after it."""
    events, sizes = (x.cumsum(axis=1, dtype=np.float32) for x in (bins, seen))
    inner = slice(2 * BINS - 1, -BINS)
    before, after = events[:, inner], events[:, -1:] - events[:, inner]
    low, high = before / sizes[:, inner], after / (sizes[:, -1:] - sizes[:, inner])
    likelihood = before * np.log(np.maximum(low, 1e-9)) + after * np.log(high)
    onset: Ints = np.where(high > low, likelihood, -np.inf).argmax(axis=1) + 2 * BINS
    return onset


def _clustering(bins: NDArray[Any], among: Bools, *, line: bool = True) -> tuple[Floats, Floats]:
    """Give an AR(1)'s long-run variance over its mean, around a `line` or not; and the mean."""

    def dot(a: NDArray[Any], b: NDArray[Any]) -> Floats:
        return np.asarray(np.einsum("ij,ij->i", a, b))

    size = among.sum(axis=1, dtype=bins.dtype)
    mean = dot(bins, among) / size
    rest = (bins - mean[:, None]) * among
    if line:
        place = among * np.arange(bins.shape[1], dtype=bins.dtype)
        place = (place - (place.sum(axis=1) / size)[:, None]) * among
        rest -= place * (dot(bins, place) / dot(place, place))[:, None]
    spread = dot(rest, rest)
    carry = dot(rest[:, 1:], rest[:, :-1]) / spread
    carry = np.minimum(
        carry + (1 + line + (3 + line) * carry) / size, 0.97
    )  # a short sample's bias
    ratio = spread / (size - 1 - line) / mean * (1 + carry) / (1 - carry)
    return np.where((size >= 8) & (mean * size >= 10), ratio, np.nan), mean


def summary(alert: Alert, measure: Measure, span_s: float) -> str:
    alike = round(alert.value, measure.digits) == round(alert.level, measure.digits)

    def text(value: float, more: int = 0) -> str:
        return f"{value:.{measure.digits + more}f}"

    span = f"{span_s / 60:g} min" if span_s % 60 == 0 else f"{span_s:g} s"
    ratio = "no ñ yet, for want of windows or events"
    if alert.n is not None and alert.n_low is not None and alert.n_high is not None:
        ratio = f"ñ = {alert.n:.2f} (10–90%: {alert.n_low:.2f} to {alert.n_high:.2f})"
    usual = "" if alert.usual is None else f"usually {text(alert.usual)}, "
    against = f"{usual}alert level {text(alert.level, alike)}"
    seen = measure.phrase.format(value=text(alert.value), span=span, ratio=ratio, against=against)
    return f"{seen}. {_VERDICTS[alert.cause]}"
