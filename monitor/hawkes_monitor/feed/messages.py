"""Decode one JSON message. docs/messages.md gives the format."""

import codecs
import re
from math import nan
from typing import Annotated, Any, NamedTuple

import msgspec
import numpy as np

from hawkes_monitor.model.arrays import Ints
from hawkes_monitor.model.quotes import BARE, PRICED, Quotes
from hawkes_monitor.model.times import stamp, stamps

MAX_BYTES = 8 * 2**20
MAX_BATCH = 100_000
MAX_DEPTH = 32
TOO_LARGE = f"larger than the limit of {MAX_BYTES >> 20} MiB"

_Price = float | str | None
_STRINGS = re.compile(rb'"[^"\\]*(?:\\.[^"\\]*)*(?:"|\\?$)', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


class Malformed(ValueError):
    """A message is refused whole. `reason` is the label under which that is counted."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(detail)
        self.reason = reason


class _Wire(msgspec.Struct, gc=False):
    ts: int | float | str | list[int | float | str] | None = None
    symbol: str | list[str] | None = None
    mid: _Price | list[_Price] | msgspec.UnsetType = msgspec.UNSET
    bid: _Price | list[_Price] | msgspec.UnsetType = msgspec.UNSET
    ask: _Price | list[_Price] | msgspec.UnsetType = msgspec.UNSET
    heartbeat: int | float | str | None = None
    end: Any = None
    run: Annotated[str, msgspec.Meta(max_length=128)] | None = None
    seq: Annotated[int, msgspec.Meta(ge=0, le=2**62)] | None = None


class Message(NamedTuple):
    symbol: str | list[str] | None
    single: tuple[int, int, float, float] | None  # a `Quote` without its symbol
    batch: Quotes | None
    heartbeat: int | None
    end: bool
    run: str | None
    seq: int | None


_decode = msgspec.json.Decoder(_Wire).decode


def decode(payload: bytes) -> Message:
    """Raises `Malformed`, and nothing else, whatever the bytes are."""
    if len(payload) > 2 * MAX_DEPTH:
        _check_limits(payload)
    try:
        wire = _decode(payload.removeprefix(codecs.BOM_UTF8))
    except msgspec.ValidationError as error:
        raise Malformed("bad_field", str(error)) from None
    except (msgspec.DecodeError, UnicodeError) as error:
        raise Malformed("not_json", str(error)) from None
    end = wire.end is True
    if wire.ts is None and wire.heartbeat is None and not end:
        raise Malformed("no_time", "neither `ts` nor `heartbeat` is given")
    try:
        beat = None if wire.heartbeat is None else stamp(wire.heartbeat)
        ts = _times(wire.ts)
    except Malformed:
        raise
    except (ValueError, OverflowError) as error:
        raise Malformed("bad_time", str(error)[:120]) from None
    single = batch = None
    if ts is not None:
        size = None if isinstance(ts, int) else len(ts)
        if isinstance(wire.symbol, list) and len(wire.symbol) != size:
            raise Malformed("bad_length", "`symbol` and `ts` differ in length")
        bid, ask = _sides(wire, size)
        if not isinstance(ts, int):
            batch = Quotes.of(0, ts, bid=bid, ask=ask)
        else:
            single = (ts, BARE, nan, nan) if bid is None else (ts, PRICED, bid, ask)
    return Message(wire.symbol, single, batch, beat, end, wire.run, wire.seq)


def _check_limits(payload: bytes) -> None:
    if len(payload) > MAX_BYTES:
        raise Malformed("too_large", TOO_LARGE)
    openings = 0
    for bracket in b"[{":  # `find` skips ahead much faster than `count` counts
        at = -1
        while openings <= MAX_DEPTH and (at := payload.find(bracket, at + 1)) >= 0:
            openings += 1
    if openings > MAX_DEPTH:
        brackets = np.frombuffer(
            _STRINGS.sub(b"", payload).translate(None, _NOT_BRACKETS), np.uint8
        )
        # The second bit is set in [ and {, and not in ] and }.
        if ((brackets & 2).astype(np.int32) - 1).cumsum(dtype=np.int32).max(initial=0) > MAX_DEPTH:
            raise Malformed("too_deep", f"nested deeper than the limit of {MAX_DEPTH}")


def _times(ts: int | float | str | list[int | float | str] | None) -> int | Ints | None:
    if not isinstance(ts, list):
        return None if ts is None else stamp(ts)
    if len(ts) > MAX_BATCH:
        raise Malformed("too_long", f"{len(ts)} entries; the limit is {MAX_BATCH}")
    try:
        total = sum(ts)  # type: ignore[arg-type]  # text among them raises, as is meant
        if isinstance(total, int) or total < 1e15 * len(ts):  # else floats would round whole ns
            return stamps(np.fromiter(ts, np.int64 if isinstance(total, int) else float, len(ts)))
    except (TypeError, OverflowError):
        pass
    return np.fromiter(map(stamp, ts), np.int64, len(ts))


def _sides(wire: _Wire, size: int | None) -> tuple[Any, Any]:
    """Give bid and ask; None for bare events."""
    sides = (wire.bid is not msgspec.UNSET) + (wire.ask is not msgspec.UNSET)
    if sides == 2 and (wire.mid is msgspec.UNSET or wire.bid is not None):
        return _prices(wire.bid, size), _prices(wire.ask, size)
    if wire.mid is not msgspec.UNSET:
        return (_prices(wire.mid, size),) * 2
    if sides:
        raise Malformed("bad_field", "a quote needs both `bid` and `ask`")
    return None, None


def _prices(values: Any, size: int | None) -> Any:
    if isinstance(values, list) and len(values) != size:
        raise Malformed("bad_length", "the prices and `ts` differ in length")
    try:
        if size is None:
            return nan if values is None else float(values)
        if isinstance(values, list):
            return np.fromiter(values, float, size)  # null becomes NaN
        return np.full(size, values, float)
    except ValueError as error:
        raise Malformed("bad_field", str(error)[:120]) from None
