"""The simulator beside tick's."""

import time
from statistics import median

from tick.hawkes import HawkesKernelPowerLaw, SimuHawkes, SimuHawkesExpKernels

from benchmarks import table
from hawkes_replay import simulate


def _per_second(make):
    began = time.perf_counter()
    return make() / (time.perf_counter() - began)


def _tick(process):
    process.simulate()
    return process.n_total_jumps


def run(_):
    common = {"verbose": False, "seed": 1}
    # tick's kernel is multiplier × (cutoff + t)^-exponent, which it truncates.
    power = HawkesKernelPowerLaw(0.8 * 0.35, 1, 1.35)
    pairs = {
        "exponential": (
            lambda: len(simulate(n=0.8, rate=10, duration_s=5e5, seed=1)),
            lambda: _tick(
                SimuHawkesExpKernels([[0.8]], [[1.0]], baseline=[2], end_time=5e5, **common)
            ),
        ),
        "power law": (
            lambda: len(
                simulate(n=0.8, rate=1, duration_s=5e6, kernel="power", burn_in_s=0, seed=1)
            ),
            lambda: _tick(SimuHawkes([[power]], baseline=[0.2], end_time=2e4, **common)),
        ),
    }
    rows = []
    for kernel, pair in pairs.items():
        ours, peer = map(
            median, zip(*([_per_second(make) for make in pair] for _ in range(5)), strict=True)
        )
        rows.append(
            {"kernel": kernel, "simulator": ours, "tick": peer, "times as fast": ours / peer}
        )
    table("Simulated events a second, n = 0.8", rows)
