"""Ten times the events, the symbols or the history."""

import psutil

from benchmarks import table, wire
from benchmarks.market import Market, events, peak_mb
from support import until
from support.servers import Monitor, Mosquitto


def _cost(folder, symbols, rate, seconds):
    market = Market(symbols)
    with (
        Mosquitto(folder) as broker,
        Monitor(folder, broker) as monitor,
        wire.connect(broker.port) as connection,
    ):
        process = psutil.Process(monitor.process.pid)
        before = sum(process.cpu_times()[:2])
        market.send(connection, monitor, seconds, rate)
        until(lambda: events(monitor) == market.events)
        return sum(process.cpu_times()[:2]) - before, peak_mb(monitor)


def run(folder):
    runs = {
        "1,000 symbols, 1,000 events a second, an hour": (1000, 1000, 3600),
        "ten times the events": (1000, 10_000, 3600),
        "ten times the symbols": (10_000, 1000, 3600),
        "ten times the history": (1000, 1000, 36_000),
    }
    costs = [_cost(folder, *shape) for shape in runs.values()]
    rows = [
        {
            "run": name,
            "CPU s": cpu,
            "× the first": cpu / costs[0][0],
            "peak MB": mb,
            "× the first ": mb / costs[0][1],
        }
        for name, (cpu, mb) in zip(runs, costs, strict=True)
    ]
    table("Growth of the live monitor", rows)
