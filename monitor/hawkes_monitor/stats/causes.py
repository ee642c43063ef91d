"""Tell a burst that feeds on itself from a jump in outside activity."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hawkes_monitor.model.arrays import Bools, Floats, Ints
from hawkes_monitor.stats import flags
from hawkes_monitor.stats.corrected import BINS

_LEAST_BEFORE = 600  # events to compare a burst with; with fewer, a verdict is often wrong


def causes(
    by_window: Ints, observed: Bools, n: Floats, usual_n: Floats
) -> tuple[list[str], list[bool]]:
    """Give a verdict for each row of a block's worth of bins, and say if its feed is throttled.

    If the rate rose R-fold because n rose, the long-run variance-to-mean ratio rose R²-fold.
    If more came from outside, that ratio stayed. The verdict goes by where it lies between them.
    """
    seen = np.repeat(observed, BINS, axis=1)
    bins = by_window.reshape(seen.shape).astype(np.float32) * seen
    with np.errstate(divide="ignore", invalid="ignore"):
        place, onset = np.arange(bins.shape[1]), _onset(bins, seen)[:, None]
        # A burst may have built up before its steepest rise, and needs a moment to settle.
        lead = np.minimum((bins.shape[1] - onset) // 2, onset // 4)
        before = seen & (place < onset - lead)
        usual, usual_rate = _clustering(bins, before)
        # One that is over ends where the rate stops exceeding the usual by a half.
        excess = (bins - 1.5 * usual_rate[:, None]) * (seen & (place >= onset))
        last = excess.cumsum(axis=1).argmax(axis=1)[:, None]
        last = np.where(last < place[-1] - 2, last - 2, last)
        burst = seen & (place >= onset + 2) & (place <= last)
        (now, rate), (with_ramp, _) = _clustering(bins, burst), _clustering(bins, burst, line=False)
        rise = np.where(rate > 1.3 * usual_rate, rate / usual_rate, np.nan)
        share, most = np.log([now, with_ramp] / np.maximum(usual, 1)) / np.log(rise**2)
    # A cap on the rate hides the answer. It may show in all of the bins, or only in the burst.
    throttled = flags.throttled(bins, seen) | flags.throttled(bins, burst)
    # So does a ramp, which slow self-excitation and a rising outside rate make alike; and a
    # burst that is far steadier than what came before, as no outside rate would make it.
    is_alike = (share < 0.2) & (most < 0.3) & (now > np.maximum(0.7, usual / 3))
    # A verdict must agree with the ñ that stands beside it.
    is_higher = n > np.nan_to_num(usual_n)
    is_thin = (bins * before).sum(axis=1) < _LEAST_BEFORE
    verdicts = [throttled | is_thin | np.isnan(n), (share > 0.35) & is_higher, is_alike]
    found = np.select(verdicts, ["unclear", "self-excited", "outside"], "unclear")
    return found.tolist(), throttled.tolist()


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
