"""`hawkes-replay study`."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from hawkes_monitor.kit import export
from hawkes_replay import workers
from hawkes_replay.report.figures import BLUE, ORANGE, panels
from hawkes_replay.studies import simulations
from hawkes_replay.studies.simulations import Rows


def _exponential(axes: Any, rows: Rows, along: str) -> None:
    x, n, estimate, low, high, theory = np.array(
        [[r[k] for k in (along, "n", "estimate", "low", "high", "theory")] for r in rows]
    ).T
    axes.fill_between(x, low, high, color=BLUE, alpha=0.2, lw=0, label="5–95% of runs")
    axes.plot(x, estimate, "o", color=BLUE, ms=4, label="mean of simulated runs")
    axes.plot(x, theory, color=ORANGE, label="theory for this W")
    axes.plot(x, n, ":", color="black", label="true n")
    if along == "n":
        axes.set(title="Exponential kernel, β = 1, W = 20 s", xlabel="true n", ylabel="ñ")
    else:
        axes.set(
            title="Exponential kernel, β = 1, n = 0.75", xlabel="W (s)", ylabel="ñ", xscale="log"
        )
    axes.legend()


def _power(axes: Any, rows: Rows) -> None:
    window, estimate, theory = np.array(
        [[r[k] for k in ("window_s", "estimate", "theory")] for r in rows]
    ).T
    axes.loglog(window, 1 - estimate, "o", color=BLUE, ms=4, label="simulated")
    axes.loglog(window, 1 - theory, color=ORANGE, label="theory")
    axes.loglog(
        window[3:],
        (1 - theory[6]) * 1.3 * (window[3:] / window[6]) ** -0.35,
        ":",
        color="black",
        label="slope −ε",
    )
    axes.set(title="Power-law kernel, ε = 0.35, n = 0.99", xlabel="W (s)", ylabel="1 − ñ")
    axes.legend()


def run(args: argparse.Namespace) -> None:
    folder = Path(args.output)
    folder.mkdir(parents=True, exist_ok=True)
    with workers.start(args.jobs, args.scheduler, args.work_dir) as started:
        by_n = simulations.varying_n(args.runs, args.seed, started)
    by_window = simulations.varying_window(args.runs, args.seed)
    power = simulations.power_law(args.duration, args.seed)
    for name, rows in (("varying-n", by_n), ("varying-window", by_window), ("power-law", power)):
        export.write_table(str(folder / f"{name}.csv"), list(rows[0]), rows)
        print(f"\n{name} (simulated)\n{'true n':>7} {'W (s)':>8} {'ñ':>8} {'theory':>8}")
        for row in rows:
            print(
                f"{row['n']:7.2f} {row['window_s']:8g} {row['estimate']:8.4f} {row['theory']:8.4f}"
            )
    for ending in ("png", "svg"):
        with panels(folder / f"simulations.{ending}", columns=3, size=(4.4, 3.8)) as axes:
            _exponential(axes[0], by_n, "n")
            _exponential(axes[1], by_window, "window_s")
            _power(axes[2], power)
    print(f"\nfigures and tables are in {folder}/")
