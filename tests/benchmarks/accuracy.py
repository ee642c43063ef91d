"""The estimates and flags on simulated blocks."""

from benchmarks import table
from support import accuracy

CASES = [(10, beta, n) for beta in (1, 10) for n in (0.3, 0.6, 0.8, 0.9)] + [
    (1, beta, n) for beta in (1, 10) for n in (0.3, 0.6, 0.8, 0.9)
]


def run(_):
    rows = [
        {"events/s": rate, "β": beta, "n": n} | accuracy.single_blocks(n, beta, rate, 2000)
        for rate, beta, n in CASES
    ]
    table("2,000 single blocks each", rows)
    table(
        "Poisson events, 2,000 blocks each",
        [{"change": s, "shift": accuracy.shift_found(s, 2000)} for s in accuracy.SHIFTS],
    )
    settings = [
        (truth, beta, rate)
        for truth in ("self-excited", "outside")
        for beta, rate in ((10, 10), (2, 10), (2, 1), (0.3, 10))
    ]
    table(
        "The cause named for a fourfold rate, 200 alerts each",
        [
            {"truth": t, "β": b, "events/s": r} | accuracy.causes(t, b, r, 200)
            for t, b, r in settings
        ],
    )
