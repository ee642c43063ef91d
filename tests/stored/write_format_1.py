"""Write the SIMULATED data folders in format-1/. This runs only against commit 43166e1:

    git worktree add /tmp/old 43166e1
    PYTHONPATH=/tmp/old/monitor:/tmp/old/replay python tests/stored/write_format_1.py

Beside each folder lie the messages that follow, and what that commit makes of them unstopped.
"""

import asyncio
import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
from hawkes_monitor.monitor import Monitor
from hawkes_monitor.records import as_json

from hawkes_monitor import load_config
from hawkes_replay import simulate

HERE = Path(__file__).with_name("format-1")
START_MS = 1273154400_000  # 2010-05-06T14:00:00Z


def quotes(symbol, seed, seconds, bursts=(), first_s=0):
    parts = [simulate(n=0.3, rate=0.7, duration_s=seconds, seed=seed)]
    parts += [at + simulate(n=0.7, rate=4, duration_s=200, seed=seed + at) for at in bursts]
    times = START_MS + ((first_s + np.sort(np.concatenate(parts))) * 1000).astype(int)
    mids = 100 + np.random.default_rng(seed).choice([-1, 1], len(times)).cumsum() / 100
    return [(ts, symbol, round(mid, 2)) for ts, mid in zip(times.tolist(), mids, strict=True)]


def batch(rows):
    return dict(zip(("ts", "symbol", "mid"), map(list, zip(*rows, strict=True)), strict=True))


def numbered(stream, rows, size=150):
    messages = [batch(rows[at : at + size]) for at in range(0, len(rows), size)]
    messages.append({"heartbeat": rows[-1][0], "end": True})
    return [(stream, message | {"run": "a", "seq": seq}) for seq, message in enumerate(messages)]


def tail():
    """The snapshot falls in an alert, and while a message waits for the one before it."""
    rows = quotes("A-simulated", 1, 9600, (7600, 9000)) + quotes("FAST-simulated", 2, 9600)
    messages = numbered("both", sorted(rows))
    at = next(i for i, (_, m) in enumerate(messages) if m["ts"][0] > START_MS + 7740_000)
    messages[at - 1 : at + 1] = messages[at], messages[at - 1]
    return messages[:at], messages[at : at + 8], messages[at + 8 :]


def takeover():
    """A stream takes a symbol over and adds another in one step, which spoils the snapshot."""
    rows = quotes("A-simulated", 4, 2400, first_s=4300) + quotes("B-simulated", 5, 2400, (), 4360)
    later = numbered("new", sorted(rows), 1500)
    return [*numbered("old", quotes("A-simulated", 3, 4200)), later[0]], [], later[1:]


def opened(folder):
    config = load_config(HERE / "config.yaml").with_values("store", data_dir=str(folder))
    return Monitor(config, folder)


def send(monitor, messages):
    for stream, message in messages:
        monitor.on_message(f"hawkes/events/{stream}", json.dumps(message).encode(), 1, False)
    monitor.advance()


def levels(monitor):
    return {
        symbol: {
            f"{rule.label} {rule.severity}": level
            for rule, level in zip(bank.rules.rules, own.tolist(), strict=True)
        }
        for bank in monitor.router.banks
        for symbol, own in zip(bank.symbols, bank.rules.levels(), strict=False)
    }


def write(name, before, after, rest):
    shutil.rmtree(HERE / name, ignore_errors=True)
    monitor = opened(HERE / name)
    send(monitor, before)
    asyncio.run(monitor.folder.snapshot())
    send(monitor, after)
    monitor.folder.close()  # as a crash leaves it: no last snapshot
    (HERE / name / "lock").unlink()
    with tempfile.TemporaryDirectory() as folder:
        unstopped = opened(Path(folder))
        send(unstopped, before + after)
        known = {"levels": levels(unstopped), "rest": rest}
        send(unstopped, rest)
        known["blocks"] = list(map(as_json, unstopped.folder.history.blocks()))
        known["alerts"] = list(map(as_json, unstopped.folder.history.alerts()))
    (HERE / f"{name}.json").write_text(json.dumps(known, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    write("tail", *tail())
    write("takeover", *takeover())
