"""The alert rules on stationary simulation and, where the samples are at hand, on real shocks."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import yaml

from benchmarks import table
from support import SAMPLES
from support.feeds import S, hawkes, through_engine
from support.servers import BIN

RULES = {
    "defaults": {},
    "activity alone": {"rules": [{"measure": "activity", "severity": "critical", "share": 0.9}]},
    "rolling ñ alone": {
        "rules": [{"measure": "branching_ratio", "severity": "critical", "share": 0.9}]
    },
}


def _score(*files):
    return json.loads(
        subprocess.check_output(
            [sys.executable, SAMPLES.parent / "tools" / "score_alerts.py", *files]
        )
    )


def _year(folder, source):
    target = folder / f"{source.stem}.csv"
    subprocess.run(
        [BIN / "hawkes-replay", "analyze", source, "-c", folder / "c.yaml", "--alerts", target],
        check=True,
        capture_output=True,
    )
    return target, source.with_suffix(".episodes.json")


def run(folder):
    rows = []
    for n in (0.3, 0.8):
        starts = [
            alert.start
            for alert in through_engine(hawkes(60 * 86400, n=n, rate=5))[1]
            if alert.severity == "critical"
        ]
        rows.append({"n": n, "pages a day": (1 + (np.diff(starts) > 1800 * S).sum()) / 60})
    table("60 days of stationary simulation, 5 events a second", rows)
    if not SAMPLES.is_dir():
        print("\nReal shocks are left out: HAWKES_SAMPLES names no folder.")
        return
    rows = []
    for name, rules in RULES.items():
        for budget in (1, 0.25):
            (folder / "c.yaml").write_text(
                yaml.safe_dump({"alerts": rules | {"pages_per_day": budget}})
            )
            years = list(
                ThreadPoolExecutor(2).map(
                    lambda source: _year(folder, source), sorted(SAMPLES.glob("alerts/*.parquet"))
                )
            )
            by_year = ", ".join(
                "{caught}/{episodes} at {other_pages_per_day:.2f}".format(**_score(*year))
                for year in years
            )
            rows.append(
                {"rules": name, "budget": budget}
                | _score(*(file for year in years for file in year))
                | {"by year": by_year}
            )
    table("Silver in 2012, 2014 and 2017", rows)
