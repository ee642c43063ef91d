"""Read JSON Lines: records of any depth, the monitor's own messages, and Binance's frames."""

import io
import re
from collections.abc import Iterator
from functools import lru_cache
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
from hawkes_replay.sources.meaning.plan import HARMLESS, PRICES, plan
from hawkes_replay.sources.meaning.sample import Sample, spread_out
from hawkes_replay.sources.options import NotTicks, ReadOptions

Record = dict[str, Any]
Lines = list[tuple[int, Record | None]]  # None for a line that is no JSON object

_FRAME = ["time", "symbol", "bid", "ask"]
_LEVELS = re.compile(r"(bids?|asks?|offers?|buy|sell|levels|bbo|\b[ab])$", re.I)
_FIGURES = 8
_GROUP_BYTES = 2**21
_MAX_DOCUMENT = 4 * MAX_LINE_BYTES


def read(blocks: Iterator[bytes], source: Input, options: ReadOptions) -> Table:
    groups = _records(blocks, source)
    first = next(groups, [])
    records = [record for _, record in first if record]
    groups = chain([first], groups)
    if any(
        "@" in str(r.get("stream")) or r.get("e") == "bookTicker" or {"u", "b", "B"} <= r.keys()
        for r in records
    ):
        sample = Sample(_FRAME, [["1700000000", "", "", ""]])
        made = plan(sample, layouts.BINANCE_CAPTURE, source.label, options)
        return Table(made, "JSON Lines", map(_frames, groups))
    if any(map(_is_nested, records)):
        groups = (
            [(at, own) for at, r in group for own in (_flat(r) if r else [r])] for group in groups
        )
        records = [own for record in records for own in _flat(record)]
    names = list({_spelt(name): name for record in records for name in record}.values())
    timed = [own for own in records if not own.keys() <= {"heartbeat", "end", "run", "seq"}]
    rows = [[_text(own.get(name)) for name in names] for own in spread_out(timed)]
    made = plan(
        Sample(names, rows),
        layouts.by_header(names, source.name),
        f"{source.label}, line 1",
        options,
    )
    fields = {role: _spelt(names[at]) for role, at in made.places.items()}
    if made.layout.name == layouts.PLAIN.name and not options.columns and "price" not in fields:
        fields = {"bid": "bid", "ask": "ask", "mid": "mid", "symbol": "symbol"} | fields
    is_priced = not made.places.keys().isdisjoint(PRICES)
    return Table(made, "JSON Lines", (_plain(group, fields, is_priced) for group in groups))


@lru_cache(maxsize=4096)
def _spelt(name: str) -> str:
    """Exchanges tell a price from its size by the case of a single letter."""
    return name if len(name.rsplit(".", 1)[-1]) == 1 else key(name)


def _text(value: Any) -> str:
    value = next(iter(value), None) if isinstance(value, list) else value
    return "" if value is None else str(value).strip()


def _is_nested(record: Record) -> bool:
    firsts = (own[0] if isinstance(own, list) and own else own for own in record.values())
    return any(isinstance(own, dict | list) for own in firsts) or any(
        isinstance(own, list) and _LEVELS.search(name) and "ts" not in record
        for name, own in record.items()
    )


def _flat(value: Any, path: str = "", depth: int = 0) -> list[Record]:
    """Give records with dotted names: one, or one for each object of a list of them.

    >>> _flat({"t": 1, "data": [{"bids": [[5, 1], [4, 9]]}, {"s": "X"}]})
    [{'t': 1, 'data.bids.0.0': 5, 'data.bids.0.1': 1}, {'t': 1, 'data.s': 'X'}]
    """
    if not isinstance(value, dict | list) or depth > 8:
        return [{path[1:]: value}]
    if isinstance(value, dict):
        parts = [_flat(own, f"{path}.{name}", depth + 1) for name, own in value.items()]
    elif value and isinstance(value[0], dict) and not _LEVELS.search(path):
        return [record for own in value for record in _flat(own, path, depth + 1)]
    else:  # the best level, or the figures of one
        deep = 2 if path.endswith(("bbo", "levels")) else 1  # which may be the two sides
        items = value[: deep if value and isinstance(value[0], dict | list) else _FIGURES]
        parts = [_flat(own, f"{path}.{at}", depth + 1) for at, own in enumerate(items)]
    longest: list[Record] = max(parts, key=len, default=[{}])
    shared = {name: own for part in parts for name, own in part[0].items() if len(part) == 1}
    return [shared | record for record in longest]


def _records(blocks: Iterator[bytes], source: Input) -> Iterator[Lines]:
    first = next(blocks, b"")
    opening = first.lstrip().split(b"\n", 1)[0].strip()
    is_lines = opening.endswith(b"]") and first.strip() != opening
    if (opening.startswith(b"[") and not is_lines) or opening == b"{":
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
    text = f'{{"data": {text}}}' if text.startswith("[") else text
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
    return _batch(rows, _FRAME, broken, len(group) - len(rows) - len(broken))


def _plain(group: Lines, fields: dict[str, str], is_priced: bool) -> Batch:
    """Each row also says what it is: q for a quote, e for a bare event, h for a heartbeat."""
    rows: list[tuple[Any, ...]] = []
    broken, ignored = [], 0
    priced, bare = (
        {fields[role] for role in PRICES if role in fields},
        {fields["time"], fields.get("symbol")},
    )
    for number, written in group:
        record = {_spelt(name): value for name, value in (written or {}).items()}
        values, times = [record.get(name) for name in fields.values()], record.get(fields["time"])
        kind = "e" if priced.isdisjoint(record) else "q"
        if kind == "e" and is_priced and not all(map(HARMLESS.fullmatch, record.keys() - bare)):
            ignored += 1  # such as a trade, or the vendor's own heartbeat
            continue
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
    return _batch(rows, ["kind", *fields], broken, ignored)
