"""Three years of silver with their price shocks, and the scores of alerts on them."""

import json
import subprocess
import sys

import numpy as np
import pyarrow.parquet as pq

from hawkes_monitor import Engine
from hawkes_monitor.model.times import format_time, parse_time
from support import SAMPLES
from support.feeds import S

YEARS = 2012, 2014, 2017
_DATA = SAMPLES / "alerts"


def year(number):
    ts, mids = (
        pq.read_table(own / f"XAGUSD-{number}.parquet")[0] for own in (_DATA, _DATA / "mids")
    )
    return ts.to_numpy().astype("datetime64[ns]").astype(np.int64), mids.to_numpy() * 0.0005


def episodes(number):
    text = (_DATA / f"XAGUSD-{number}.episodes.json").read_text()
    return list(map(parse_time, json.loads(text)["episodes"]))


def alerts_of(ts, mids, config=None, prices=True):
    """Give the start and end of each critical alert."""
    engine, found = Engine(config), []
    for at in range(0, len(ts), 2**18):
        engine.add("X", ts[at : at + 2**18], mid=mids[at : at + 2**18] if prices else None)
        found += engine.advance()[1]
    found += engine.finish()[1]
    return [(own.start, own.end) for own in found if own.end and own.severity == "critical"]


def pages(spans):
    """Alerts within half an hour of each other are one page."""
    count = until = 0
    for start, end in sorted(spans):
        count, until = count + (start - until > 1800 * S), max(until, end)
    return count


def score(folder, spans_by_year):
    files = []
    for number, spans in spans_by_year.items():
        lines = (f"critical,{format_time(start)},{format_time(end)}\n" for start, end in spans)
        (folder / f"{number}.csv").write_text("severity,start,end\n" + "".join(lines))
        files += folder / f"{number}.csv", _DATA / f"XAGUSD-{number}.episodes.json"
    tool = SAMPLES.parent / "tools" / "score_alerts.py"
    return json.loads(subprocess.check_output([sys.executable, tool, *files]))
