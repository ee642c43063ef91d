"""Turn the windows of whole blocks into records."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hawkes_monitor.arrays import Floats, Ints
from hawkes_monitor.config.schema import Estimator
from hawkes_monitor.records import FLAGS, SCALES, STATUSES, Block, nullable
from hawkes_monitor.stats import flags
from hawkes_monitor.stats.corrected import BINS, corrected
from hawkes_monitor.stats.estimator import bootstrap_band, branching_ratio, moments, powers

# A window in the ring is its fine bins, then these two.
TOTAL, TIES = BINS, BINS + 1
ESTIMATES = (
    *("mean", "variance", "n", "n_low", "n_high"),
    *("n_corrected", "n_corrected_low", "n_corrected_high"),
)
SUMMARY = ("end", "status", "windows", "events", "flags", *ESTIMATES)

_FLAG_TEXTS = [
    " ".join(flag for bit, flag in enumerate(FLAGS) if bits >> bit & 1)
    for bits in range(2 ** len(FLAGS))
]


def summarise(settings: Estimator, ends: Ints, windows: NDArray[Any]) -> Floats:
    """Give a row of SUMMARY for each block, from its last window's number + 1 and its windows."""
    counts = windows[:, :, TOTAL].astype(np.int64)
    seen = counts >= 0
    sums = powers(counts).sum(axis=2)
    mean, variance = moments(sums)
    n = branching_ratio(mean, variance)
    sparse = sums[1] < settings.min_events
    faults = {"incomplete": ~seen.all(axis=1), "undefined": np.isnan(n), "sparse": sparse}
    status = np.select(
        list(faults.values()), list(map(STATUSES.index, faults)), STATUSES.index("ok")
    )

    bins = (windows[:, :, :BINS] * seen[:, :, None]).reshape(len(counts), -1).astype(float)
    bins_seen = np.repeat(seen, BINS, axis=1)
    better, band = corrected(bins, bins_seen), bootstrap_band(counts)
    better[np.isnan(n) | sparse] = np.nan
    ties = (windows[:, :, TIES] * seen).sum(axis=1)
    raised = {
        "shift": flags.shifted(counts),
        "throttled": flags.throttled(bins, bins_seen),
        "bundled": flags.bundled(sums[1], ties),
    }
    bits = sum(raised[flag] * 2**bit for bit, flag in enumerate(FLAGS))
    return np.column_stack(
        [ends, status, sums[0], sums[1], bits * ~sparse, mean, variance, n, band, better]
    )


def records(
    settings: Estimator, symbols: list[str], summary: Floats, traces: NDArray[Any]
) -> list[Block]:
    window, length, names = settings.window_ns, settings.block_ns, settings.scale_names
    traces = traces.astype("<f4")
    scales = nullable(traces[:, -1, SCALES:].astype(float).round(6))
    heads = summary[:, :5].astype(np.int64).tolist()
    return [
        Block(
            symbol,
            end * window - length,
            end * window,
            STATUSES[status],
            seen,
            events,
            *estimates,
            _FLAG_TEXTS[bits],
            float(settings.window_s),
            dict(zip(names, by_scale, strict=True)),
            trace.tobytes(),
        )  # type: ignore[call-arg]  # ESTIMATES are Block's fields, in its order
        for symbol, (end, status, seen, events, bits), estimates, by_scale, trace in zip(
            symbols, heads, nullable(summary[:, 5:]), scales, traces, strict=True
        )
    ]
