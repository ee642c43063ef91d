"""Save a router as plain data and arrays, and restore it under a config that may have changed."""

from dataclasses import asdict
from typing import Any

import numpy as np

from hawkes_monitor.records import Alert
from hawkes_monitor.stream.bank import Bank
from hawkes_monitor.stream.router import Router
from hawkes_monitor.stream.table import Arrays


def _shape(bank: Bank) -> list[int]:
    return [bank.profile.estimator.window_ns, bank.profile.estimator.block_windows]


def dump(router: Router) -> tuple[dict[str, Any], list[Arrays]]:
    """Copy the state of a router that has just advanced."""
    facts = {
        "streams": {
            name: {"clock": s.clock.dump(), "settled": s.settled, "ended": s.ended}
            for name, s in router.streams.items()
        },
        "symbols": [
            [symbol, owner.name, *place]
            for symbol, owner, place in zip(
                router.symbols, router.owners, router.places, strict=True
            )
        ],
        "banks": [_shape(bank) for bank in router.banks],
        "firing": [asdict(alert) for alert in firing(router)],
        "dropped": dict(router.dropped),
    }
    return facts, [bank.dump() for bank in router.banks]


def firing(router: Router) -> list[Alert]:
    return [a for bank in router.banks for by_slot in bank.rules.firing for a in by_slot.values()]


def load(router: Router, facts: dict[str, Any], arrays: list[Arrays]) -> list[str]:
    """Fill a new router. Give the symbols that start afresh because W or the block changed."""
    for name, saved in facts["streams"].items():
        if stream := router.stream(name, beyond_limit=True):
            stream.clock.load(saved["clock"])
            stream.settled, stream.ended = saved["settled"], saved["ended"]
    moves: dict[tuple[int, int], list[tuple[int, int]]] = {}
    afresh = []
    for symbol, owner, old_bank, old_slot in facts["symbols"]:
        row = router.add(router.streams[owner], symbol)
        if facts["banks"][old_bank] == _shape(router.bank(row)):
            bank, slot = router.places[row]
            moves.setdefault((old_bank, bank), []).append((old_slot, slot))
        else:
            afresh.append(symbol)
    router.allocate()
    for (old_bank, bank), pairs in moves.items():
        router.banks[bank].load(arrays[old_bank], *np.array(pairs).T)
    for alert in (Alert(**fields) for fields in facts["firing"]):
        row = router.rows[alert.symbol]
        rules = router.bank(row).rules
        for rule, by_slot in zip(rules.rules, rules.firing, strict=True):
            if (rule.label, rule.severity) == (
                alert.rule,
                alert.severity,
            ) and alert.symbol not in afresh:
                by_slot[router.places[row][1]] = alert
    router.dropped.update(facts["dropped"])
    return afresh
