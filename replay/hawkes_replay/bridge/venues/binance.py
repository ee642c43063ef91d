"""Binance's public bookTicker streams: every change of the best bid or ask."""

import re
from typing import Any
from urllib.parse import quote

from hawkes_monitor.model.errors import InputError
from hawkes_replay.bridge.venue import Quote, Venue


def book_ticker(frame: dict[str, Any]) -> Quote | None:
    """Futures frames have the matching time `T`; spot frames have no time and no event name."""
    data = frame.get("data", frame)
    if not isinstance(data, dict) or data.get("e", "bookTicker") != "bookTicker" or "B" not in data:
        return None
    bid, ask = (float(data[side]) or float("nan") for side in "ba")  # 0 is an empty side
    return Quote(str(data["s"]), data.get("T"), bid, ask, int(data.get("u", 0)))


def _address(url: str, symbols: list[str]) -> str:
    streams = "/".join(f"{quote(symbol.lower())}@bookTicker" for symbol in symbols)
    return f"{url.rstrip('/').removesuffix('/stream')}/stream?streams={streams}"


def _spell(symbol: str) -> str:
    if not re.fullmatch(r"\w{2,40}", symbol):
        raise InputError(
            f"{symbol!r} is no Binance symbol. Write it without separators, as BTCUSDT."
        )
    return symbol.upper()


def _is_farewell(frame: dict[str, Any]) -> bool:
    data = frame.get("data", frame)
    return isinstance(data, dict) and data.get("e") == "serverShutdown"


# Binance allows 1,024 streams on a connection, and ends it after 24 hours. Fewer streams keep
# the address short.
SPOT = Venue(
    name="Binance spot",
    url="wss://stream.binance.com:9443",
    address=_address,
    spell=_spell,
    quotes=lambda frame: [own] if (own := book_ticker(frame)) else [],
    is_farewell=_is_farewell,
    symbols_per_connection=200,
    lifetime_s=23 * 3600,
)
FUTURES = SPOT._replace(name="Binance futures", url="wss://fstream.binance.com/public")
VENUES = {"binance": SPOT, "binance-futures": FUTURES}
