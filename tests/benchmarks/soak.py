"""An hour in real time with reloads, contracts that come and go, and a spell of overload."""

import os
import signal
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import yaml

from benchmarks import table, wire
from hawkes_monitor.model.times import parse_time
from support.servers import Monitor, Mosquitto

SECONDS = int(os.environ.get("SOAK_S", 3600))
CONTRACTS, LIFE_S, RATE = 50, 300, 10  # at a time; of each; quotes a second of each
OVERLOAD = range(SECONDS * 2 // 5, SECONDS * 9 // 20)
FLOOD = 80_000  # messages a second
CONFIG = {
    "estimator": {"window_s": 1},  # so a block is a minute
    "feed": {"max_symbols": 2 * CONTRACTS},
    "store": {"journal_mb": 32, "kept_mb": 32, "max_blocks": 1000, "max_traces": 500},
}


class Contracts:
    """Each sends a numbered batch a second, and ends after its life."""

    def __init__(self):
        self._random, self._seq = np.random.default_rng(1), Counter()
        self.truth = Counter()  # events, by symbol and the block's start in seconds

    def packets(self, elapsed, now_s):
        for place in range(CONTRACTS):
            number, age = divmod(elapsed + place * LIFE_S // CONTRACTS, LIFE_S)
            name, size = f"C{place}-{number}", self._random.poisson(RATE)
            ts = 1000 * (now_s - 1) + np.sort(self._random.integers(1000, size=size))
            self.truth[name, (now_s - 1) // 60 * 60] += size
            message = {"ts": ts.tolist(), "heartbeat": now_s, "end": age == LIFE_S - 1}
            yield wire.packet(name, message | {"run": "a", "seq": self._seq[name]}, 1, place)
            self._seq[name] += 1


def _flood(port):
    with wire.connect(port) as connection:
        began = time.monotonic()
        for tenth in range(10 * len(OVERLOAD)):
            time.sleep(max(began + tenth / 10 - time.monotonic(), 0))
            quote = {"ts": time.time_ns() // 10**6, "bid": 99.5, "ask": 100.5}
            connection.sendall(wire.packet("flood", quote) * (FLOOD // 10))
            if time.monotonic() > began + len(OVERLOAD):
                break


def _reload(monitor, minute):
    """Every fifth file is unfit."""
    budget = -1 if minute % 5 == 4 else 1 + minute % 2
    monitor.config.write_text(yaml.safe_dump(CONFIG | {"alerts": {"pages_per_day": budget}}))
    monitor.process.send_signal(signal.SIGHUP)


def _vitals(monitor):
    process = psutil.Process(monitor.process.pid)
    sizes = {path.stat().st_ino: path.stat().st_size for path in monitor.data.rglob("*.journal")}
    others = sum(path.stat().st_size for path in monitor.data.glob("history.*"))
    others += sum(path.stat().st_size for path in monitor.data.rglob("*.snapshot"))
    return {
        "memory, MB": process.memory_info().rss / 1e6,
        "open files": process.num_fds(),
        "journal and kept quotes, MB": sum(sizes.values()) / 1e6,
        "history and snapshots, MB": others / 1e6,
        "symbols": monitor.metric("hawkes_symbols"),
        "metric lines": monitor.get("/metrics").count("\n"),
    }


def run(folder):
    contracts, blocks, samples = Contracts(), {}, []

    def look(elapsed):
        blocks.update({(b["symbol"], parse_time(b["start"]) // 10**9): b for b in monitor.blocks()})
        samples.append((elapsed, _vitals(monitor)))

    with (
        Mosquitto(folder, queue=20_000) as broker,
        Monitor(folder, broker, CONFIG) as monitor,
        wire.connect(broker.port) as connection,
        ThreadPoolExecutor() as pool,
    ):
        first, jobs = int(time.time()) + 1, []
        for elapsed in range(SECONDS):
            time.sleep(max(first + elapsed - time.time(), 0))
            connection.sendall(b"".join(contracts.packets(elapsed, first + elapsed)))
            if elapsed == OVERLOAD.start:
                jobs.append(pool.submit(_flood, broker.port))
            if elapsed % 60 == 30:
                _reload(monitor, elapsed // 60)
            if elapsed % 20 == 19:
                jobs.append(pool.submit(look, elapsed))
        failed = sum(job.exception() is not None for job in jobs)
        losses, said = monitor.metric("hawkes_losses_total"), monitor.said

    table(
        "The highest in each sixth of the run",
        [
            {"from minute": sixth * SECONDS / 360} | {k: max(v[k] for v in own) for k in own[0]}
            for sixth in range(6)
            if (own := [vitals for at, vitals in samples if 6 * at // SECONDS == sixth])
        ],
    )
    ours = {key: block for key, block in blocks.items() if key[0] != "flood"}
    short = [block for key, block in ours.items() if block["events"] != contracts.truth[key]]
    outcome = {
        "contracts": len({name for name, _ in contracts.truth}),
        "with blocks": len({name for name, _ in ours}),
        "reloads": said.count("reloaded the settings"),
        "refused": said.count("the reload is refused"),
        "looks that failed": failed,
        "losses seen": losses,
        "blocks": len(ours),
        "that lack events": len(short),
        "of those ok": sum(block["status"] == "ok" for block in short),
    }
    table("Outcome", [outcome])
