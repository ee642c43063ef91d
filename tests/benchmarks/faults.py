"""The long form of the fault run."""

import random
from collections import Counter

import numpy as np
import pyarrow.parquet as pq

from benchmarks import table
from support import SAMPLES, faults
from support.feeds import T0, Desk, S, hawkes, through_engine
from support.plain_faults import FAULTS, Feed, verdict

_VERDICTS = "right", "close", "marked", "wrong"


def _silences():
    """Give, for each feed, the shortest silence that is seen in 19 of 20 tries."""
    rows = []
    for rate in (0.3, 1, 3, 10, 100):
        row = {"events a second": rate}
        for n in (0, 0.6):
            ts, tries = hawkes(3600 + 1800 * 40, n=n, rate=rate), 40
            starts = T0 + (3600 + 1800 * np.arange(tries) + 100) * S + np.arange(tries) * 7 * S // 3
            for seconds in (0.5, 1, 2, 3, 5, 7, 10, 15, 20, 30, 45, 60, 90, 120, 180, 300):
                before = starts[np.maximum(np.searchsorted(starts, ts, side="right") - 1, 0)]
                blocks, _ = through_engine(ts[(ts < before) | (ts >= before + int(seconds * S))])
                if sum(block.status == "suspect" for block in blocks[6::3]) >= 0.95 * tries:
                    row[f"n = {n}, s"] = seconds
                    break
        rows.append(row)
    return rows


def _on_real_times():
    """Damage real blocks, one fault every two hours."""
    rows, chance = [], random.Random(1)
    for name in ("US500-2025-10-part0000", "US500-2024-02-part0000"):
        ts = pq.read_table(SAMPLES / "us500" / f"{name}.parquet")[0].to_numpy()
        feed = Feed(ts.astype("datetime64[ns]").astype(np.int64))
        clean = {b.start for b in Desk().send("X", *feed.messages([])).blocks if b.status == "ok"}
        for seconds in (20, 60, 180):
            starts = sorted(start for start in clean if start % (7200 * S) == 0)
            plan = [(chance.choice(list(FAULTS)), at + 200 * S, seconds) for at in starts]
            found = {b.start: b for b in Desk().send("X", *feed.messages(plan)).blocks}
            verdicts = Counter(verdict(feed, at, found[at].status, found[at].n) for at in starts)
            rows.append(
                {"feed": name[:13], "fault, s": seconds} | {v: verdicts[v] for v in _VERDICTS}
            )
    return rows


def run(folder):
    table("The shortest silence that is seen", _silences())
    if SAMPLES.is_dir():
        table("Faults of plain feeds on real quote times", _on_real_times())
    verdicts, false_alerts = faults.run_plain(folder, embedded=False, faults=2000, seed=2010)
    row = {own: verdicts[own] for own in _VERDICTS} | {"market alerts from faults": false_alerts}
    table("2,000 faults of feeds without numbers, through Mosquitto", [row])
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
