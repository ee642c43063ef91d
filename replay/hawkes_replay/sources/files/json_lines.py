"""Read JSON Lines: plain records, the monitor's own messages, and captures of Binance's frames."""

import io
from collections.abc import Iterator
from itertools import chain
from typing import Any

import msgspec
import pyarrow as pa

from hawkes_monitor.model.fields import key
from hawkes_replay.bridge.venues.binance import book_ticker
from hawkes_replay.sources.files.inputs import Input
from hawkes_replay.sources.files.lines import MAX_LINE_BYTES, decoded
from hawkes_replay.sources.files.table import Batch, Table
from hawkes_replay.sources.meaning import layouts
from hawkes_replay.sources.options import NotTicks, ReadOptions

Record = dict[str, Any]
Lines = list[tuple[int, Record | None]]  # None for a line that is no JSON object

_GROUP_BYTES = 2**21
_MAX_DOCUMENT = 4 * MAX_LINE_BYTES


def read(blocks: Iterator[bytes], source: Input, options: ReadOptions) -> Table:
    groups = _records(blocks, source)
    first = next(groups, [])
    records = [record for _, record in first if record]
    groups = chain([first], groups)
    if any(
        "stream" in r or r.get("e") == "bookTicker" or {"u", "b", "B"} <= r.keys() for r in records
    ):
        return Table(layouts.BINANCE_CAPTURE, "JSON Lines", map(_frames, groups))
    names = list({key(name): name for record in records for name in record}.values())
    layout = layouts.by_header(names, source.name, options)
    if layout is None:
        raise NotTicks(
            f"{source.label}: no time is among the fields {', '.join(names[:12])[:200]}. "
            "Name it with --columns time=NAME."
        )
    layouts.check(layout, names, f"{source.label}, line 1", options)
    fields = {role: key(names[at]) for role, at in layouts.places(layout, names).items()}
    if layout.name == layouts.PLAIN.name and not options.columns:
        fields = {"bid": "bid", "ask": "ask", "mid": "mid", "symbol": "symbol"} | fields
    return Table(layout, "JSON Lines", (_plain(group, fields) for group in groups))


def _records(blocks: Iterator[bytes], source: Input) -> Iterator[Lines]:
    first = next(blocks, b"")
    opening = first.lstrip().split(b"\n", 1)[0].strip()
    if opening.startswith(b"[") or opening == b"{":
        yield from _document(chain([first], blocks), source)
        return
    group: Lines = []
    size = 0
    lines = (line for block in chain([first], blocks) for line in io.BytesIO(block))
    for number, line in enumerate(lines, 1):
        if (text := decoded(line).strip().lstrip("\ufeff")) and not text.startswith(("#", "//")):
            group.append((number, _record(text)))
        if (size := size + len(line)) > _GROUP_BYTES:
            yield group
            group, size = [], 0
    yield group


def _record(text: str) -> Record | None:
    received, brace, rest = text.partition("{")
    try:
        record: Record = msgspec.json.decode(brace + rest.removesuffix(","))
    except (msgspec.DecodeError, RecursionError):
        return None
    return record | {"received": received.strip()} if received.strip().isdecimal() else record


def _document(blocks: Iterator[bytes], source: Input) -> Iterator[Lines]:
    """Read one JSON list of records, which has to be held whole."""
    data = b""
    for block in blocks:
        if len(data := data + block) > _MAX_DOCUMENT:
            raise NotTicks(
                f"{source.label}: one JSON value of over {_MAX_DOCUMENT >> 20} MiB. "
                "Write a record on each line."
            )
    try:
        value = msgspec.json.decode(decoded(data))
    except (msgspec.DecodeError, RecursionError) as error:
        raise NotTicks(f"{source.label}: neither JSON nor JSON Lines ({error})") from None
    items = value if isinstance(value, list) else [value]
    yield [(at, item if isinstance(item, dict) else None) for at, item in enumerate(items, 1)]


def _batch(
    rows: list[tuple[Any, ...]], roles: list[str], broken: list[int], ignored: int = 0
) -> Batch:
    lines, *columns = zip(*rows, strict=True) if rows else [()] * (len(roles) + 1)
    texts = [pa.array([None if x is None else str(x) for x in own], pa.string()) for own in columns]
    places = [f"line {number}" for number in broken]
    return Batch(
        dict(zip(roles, texts, strict=True)), lambda row: f"line {lines[row]}", places, ignored
    )


def _frames(group: Lines) -> Batch:
    rows, broken = [], []
    for number, frame in group:
        try:
            if frame is None:
                broken.append(number)
            elif quote := book_ticker(frame):
                rows.append(
                    (number, quote.ts or frame["received"], quote.symbol, quote.bid, quote.ask)
                )
        except (KeyError, TypeError, ValueError):
            broken.append(number)
    return _batch(
        rows, ["time", "symbol", "bid", "ask"], broken, len(group) - len(rows) - len(broken)
    )


def _plain(group: Lines, fields: dict[str, str]) -> Batch:
    """Each row also says what it is: q for a quote, e for a bare event, h for a heartbeat."""
    rows: list[tuple[Any, ...]] = []
    broken, spelt = [], dict[str, str]()
    priced = {fields[role] for role in ("bid", "ask", "mid") if role in fields}
    for number, written in group:
        record = {
            spelt.get(k) or spelt.setdefault(k, key(k)): v for k, v in (written or {}).items()
        }
        values, times = [record.get(name) for name in fields.values()], record.get(fields["time"])
        kind = "e" if priced.isdisjoint(record) else "q"
        if isinstance(times, list) and all(
            len(v) == len(times) for v in values if isinstance(v, list)
        ):
            columns = [
                v if isinstance(v, list) else [v] * len(times) for v in (number, kind, *values)
            ]
            rows += zip(*columns, strict=True)
        elif times is not None and not isinstance(times, list):
            rows.append((number, kind, *values))
        elif times is not None or not record.keys() & {"heartbeat", "end"}:
            broken.append(number)
        if (beat := record.get("heartbeat")) is not None:
            symbol = record.get(fields.get("symbol", ""))
            own = {"time": beat, "symbol": symbol if isinstance(symbol, str) else None}
            rows.append((number, "h", *map(own.get, fields)))
    return _batch(rows, ["kind", *fields], broken)
