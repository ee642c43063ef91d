"""The long form of the fault run."""

from benchmarks import table
from support import faults


def run(folder):
    rows = []
    for embedded in (False, True):
        for name, kinds in (
            ("all seven kinds", faults.ALL),
            ("kills, duplicates, junk, wild stamps", faults.HARMLESS),
        ):
            verdicts, same_alerts = faults.run(folder, embedded, kinds, 112, seed=2010)
            row = {"broker": "embedded" if embedded else "Mosquitto", "112 faults of": name}
            rows.append(
                row
                | {v: verdicts[v] for v in ("equal", "incomplete", "wrong", "missing")}
                | {"same alerts": str(same_alerts)}
            )
    table("Blocks against the clean run", rows)
