"""A symbol's results in a few numbers, for the terminal and the page alike."""

from collections import Counter
from dataclasses import dataclass, field
from statistics import median
from typing import TYPE_CHECKING

from hawkes_monitor.model.records import STATUSES, Block

if TYPE_CHECKING:
    from hawkes_replay.analysis import Results


@dataclass
class Summary:
    symbol: str
    events: int
    start: int = 0
    end: int = 0
    median: float | None = None
    highest: Block | None = None
    statuses: Counter[str] = field(default_factory=Counter)
    flags: Counter[str] = field(default_factory=Counter)
    alerts: Counter[str] = field(default_factory=Counter)

    @property
    def quality(self) -> str:
        counts = [f"{self.statuses[s]:,} {s}" for s in STATUSES if self.statuses[s]]
        flags = ", ".join(f"{count:,} {flag}" for flag, count in sorted(self.flags.items()))
        return (", ".join(counts) or "none") + (f"; flagged: {flags}" if flags else "")


def summaries(results: "Results") -> list[Summary]:
    """The median and the highest ñ are those of the blocks that are ok."""
    found = {symbol: Summary(symbol, results.events[symbol]) for symbol in results.symbols}
    for symbol, summary in found.items():
        ratios, top = [], float("-inf")
        for block in results.blocks(symbol):
            summary.start, summary.end = summary.start or block.start, block.end
            summary.statuses[block.status] += 1
            summary.flags.update(block.flags.split())
            if block.status == "ok" and block.n is not None:
                ratios.append(block.n)
                if block.n > top:
                    summary.highest, top = block, block.n
        summary.median = median(ratios) if ratios else None
    for alert in results.alerts():
        found[alert.symbol].alerts[alert.severity] += 1
    return list(found.values())
