"""What the bridge needs to know of an exchange."""

from collections.abc import Callable
from typing import Any, NamedTuple


class Quote(NamedTuple):
    symbol: str
    ts: int | None  # by the exchange's clock, in any unit; None where it gives no time
    bid: float
    ask: float
    update: int  # rises with each update of the symbol


class Venue(NamedTuple):
    name: str
    url: str
    address: Callable[[str, list[str]], str]  # from the url and the symbols to subscribe to
    spell: Callable[[str], str]  # a symbol as the venue's frames have it; raises InputError
    quote: Callable[[dict[str, Any]], Quote | None]  # None for a frame of another kind
    is_farewell: Callable[[dict[str, Any]], bool]  # the server says that it will close soon
    symbols_per_connection: int
    lifetime_s: float  # a connection is replaced after this long
