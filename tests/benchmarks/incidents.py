"""The pages of a desk of unrelated simulated symbols, with and without one event among them."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks import table
from hawkes_monitor import Engine, find_incidents
from support import markets
from support.feeds import T0, S

SYMBOLS, DAY_S = 150, 86400
AT_S = 3 * DAY_S + 7200


def _alerts(number, **event):
    ts, mids = markets.symbol(number, 4 * DAY_S, AT_S, **event)
    engine = Engine()
    engine.add(f"S{number:03}-simulated", ts, mid=mids)
    return [alert for alert in engine.finish()[1] if alert.end]


def _row(market, by_symbol):
    alerts = [own for each in by_symbol for own in each if own.severity == "critical"]
    found = find_incidents(alerts, symbols=SYMBOLS)
    pages = [own for own in found if own.severity == "critical" and own.start > T0 + DAY_S * S]
    return {
        "market": market,
        "critical alerts": sum(own.start > T0 + DAY_S * S for own in alerts),
        "critical incidents": len(pages),
        "symbols in the widest": max((len(own.symbols) for own in pages), default=0),
    }


def run(_):
    hit = SYMBOLS * 2 // 5
    with ProcessPoolExecutor(2) as pool:
        calm = list(pool.map(_alerts, range(SYMBOLS)))
        bursting = list(pool.map(partial(_alerts, burst=True), range(hit)))
    rows = [
        _row("calm", calm),
        _row("a burst in 40%", bursting + calm[hit:]),
        _row("one symbol falls 12%", [_alerts(0, fall=12), *calm[1:]]),
    ]
    table(f"{SYMBOLS} symbols for four days: the last three", rows)
