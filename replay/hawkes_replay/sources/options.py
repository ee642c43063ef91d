"""What the user can say about files that do not speak for themselves."""

from dataclasses import dataclass, field

from hawkes_monitor.model.errors import InputError

ROLES = ("time", "date", "bid", "ask", "mid", "symbol")


class NotTicks(InputError):
    """A file holds something other than quotes. In a folder, it is passed over with a notice."""


@dataclass(frozen=True)
class ReadOptions:
    symbol: str | None = None
    zone: str | None = None
    unit: str | None = None
    date: str | None = None
    date_order: str | None = None
    columns: dict[str, str] = field(default_factory=dict)  # by role: a name, or a number from 1
    where: tuple[str, str] | None = None
    start: str | None = None
    end: str | None = None
    encoding: str | None = None
    empty_side: str | None = None
