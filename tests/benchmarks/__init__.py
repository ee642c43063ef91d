"""Speed, memory and accuracy, each beside its peer or its theory. Run with `make benchmark`."""

import os
import subprocess
import time
from pathlib import Path

BASELINE = os.environ.get("BASELINE")  # a commit to measure beside this tree


def baseline(folder):
    """Give the environment in which the commands run the code of that commit."""
    tree, root = folder / "baseline", Path(__file__).parents[2]
    if not tree.exists():
        tree.mkdir()
        archive = subprocess.check_output(["git", "archive", BASELINE], cwd=root)
        subprocess.run(["tar", "-x"], input=archive, cwd=tree, check=True)
    return {"PYTHONPATH": f"{tree}/monitor:{tree}/replay"}


def table(title, rows):
    """Print dicts as a Markdown table."""

    def cell(value):
        return (
            value
            if isinstance(value, str)
            else f"{value:,.0f}"
            if abs(value) >= 100
            else f"{value:.3g}"
        )

    print(f"\n### {title}\n\n| {' | '.join(rows[0])} |\n|{'---|' * len(rows[0])}")
    for row in rows:
        print(f"| {' | '.join(map(cell, row.values()))} |", flush=True)


def whole_process(*command):
    """Give a command's seconds and its peak memory in MB."""
    began = time.perf_counter()
    # Started by a small process: a child's peak begins at the size of the one that forked it.
    script = (
        "import os,sys; print(os.wait4(os.spawnv(os.P_NOWAIT, sys.argv[1], sys.argv[1:]), "
        "0)[1:], file=sys.stderr)"
    )
    said = subprocess.run(
        [os.sys.executable, "-S", "-c", script, *map(str, command)],
        capture_output=True,
        text=True,
        check=True,
    ).stderr
    last = said.splitlines()[-1]
    assert last.startswith("(0,"), said
    return time.perf_counter() - began, int(last.split("ru_maxrss=")[1].split(",")[0]) / 1000
