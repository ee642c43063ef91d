"""Tell a file's format from its first bytes, and read those that are not plain text."""

import io
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from itertools import chain, islice, zip_longest
from typing import BinaryIO

import numpy as np
import pyarrow as pa

from hawkes_monitor.model.errors import InputError
from hawkes_monitor.model.text import detect_encoding
from hawkes_monitor.model.times import time_zone
from hawkes_replay.sources.files import delimited, json_lines, lines
from hawkes_replay.sources.files.inputs import Input
from hawkes_replay.sources.files.sniff import Dialect
from hawkes_replay.sources.files.table import Batch, Table
from hawkes_replay.sources.meaning import layouts
from hawkes_replay.sources.options import NotTicks, ReadOptions

_ROWS = 2**17
_JSON = re.compile(rb"\s*((#|//).*\n\s*)*(\d+\s+)?(\{|\[\s*\{)")
_THOUSANDTHS = re.compile(r"JPY|HUF$|^XA[GU]|IDX|CMD", re.I)


@contextmanager
def open_table(source: Input, options: ReadOptions) -> Iterator[Table]:
    with ExitStack() as stack:
        file = stack.enter_context(source.open())
        magic = file.peek(4)[:4]  # type: ignore[attr-defined]  # every unpacker is buffered
        if magic == b"PAR1":
            yield _parquet(file, source, options)
        elif magic[:3] == b"DBN" and magic[3:] < b"\x20":
            yield replace(delimited.read(_dbn_as_csv(file, source), source, options), form="DBN")
        elif source.name.lower().endswith(".bi5"):
            yield _bi5(file, source)
        elif book := source.lobster("orderbook"):
            yield _lobster(file, source, book, stack, options)
        elif re.search(r"/\d{8}_(trade\.zip|[^/_]+_(trade_tick|tick_trade)\.)", source.name, re.I):
            raise NotTicks(
                f"{source.label}: these are trades, and ñ counts changes of the mid. "
                "Use the quote file."
            )
        else:
            blocks = lines.blocks(file, source.label, options.encoding)
            first = next(blocks, b"")
            if not first.strip():
                raise NotTicks(f"{source.label}: the file is empty")
            reader = json_lines.read if _JSON.match(first) else delimited.read
            table = reader(chain([first], blocks), source, options)
            guessed = ", not UTF-8 and taken as Windows-1252: see --encoding" * (
                detect_encoding(first) == "cp1252"
            )
            yield replace(table, form=table.form + guessed)


def _numbered(start: int, columns: dict[str, pa.Array]) -> Batch:
    return Batch(columns, lambda row: f"row {start + row + 1}")


def _parquet(file: BinaryIO, source: Input, options: ReadOptions) -> Table:
    from pyarrow.parquet import ParquetFile  # slow to import

    parquet = ParquetFile(
        file, buffer_size=2**20, pre_buffer=False, coerce_int96_timestamp_unit="ns"
    )
    schema = parquet.schema_arrow
    # pandas stores an unnamed index of times under a name of its own.
    stored = schema.names
    names = [
        "datetime" if f.name == "__index_level_0__" and pa.types.is_timestamp(f.type) else f.name
        for f in schema
    ]
    layout = layouts.by_header(names, source.name, options)
    if layout is None:
        raise NotTicks(
            f"{source.label}: no time is among the columns {', '.join(names[:20])}. "
            "Name it with --columns time=NAME."
        )
    layouts.check(layout, names, source.label, options)
    columns = {role: stored[at] for role, at in layouts.places(layout, names).items()}

    def batches() -> Iterator[Batch]:
        start = 0
        for batch in parquet.iter_batches(_ROWS, columns=list(set(columns.values()))):
            yield _numbered(start, {role: batch[name] for role, name in columns.items()})
            start += len(batch)

    with suppress(InputError, AttributeError):  # for a column that has no zone of a known name
        return Table(
            layout, "Parquet", batches(), time_zone(schema.field(columns["time"]).type.tz or "").key
        )
    return Table(layout, "Parquet", batches())


def _dbn_as_csv(file: BinaryIO, source: Input) -> Iterator[bytes]:
    import databento_dbn as dbn

    head = file.read(8)
    head += file.read(min(int.from_bytes(head[4:], "little"), 2**28))
    text, rest = io.BytesIO(), b""
    if not file.peek(1):  # type: ignore[attr-defined]  # every unpacker is buffered
        raise NotTicks(f"{source.label}: there are no records")
    try:
        transcoder = dbn.Transcoder(
            text, dbn.Encoding("csv"), dbn.Compression("none"), pretty_ts=False
        )
        transcoder.write(head)
        while data := file.read(2**21):
            transcoder.write(data)
            transcoder.flush()
            whole, _, rest = (rest + text.getvalue()).rpartition(b"\n")
            text.seek(0)
            text.truncate()
            yield whole + b"\n"
        if transcoder.buffer():
            raise EOFError("it ends inside a record")
    except (dbn.DBNError, ValueError) as error:
        raise InputError(f"{source.label}: not readable as DBN: {error}") from None


def _bi5(file: BinaryIO, source: Input) -> Table:
    facts = layouts.path_facts(layouts.BI5, source.name)
    if "hour" not in facts:
        raise NotTicks(
            f"{source.label}: Dukascopy's ticks have their hour in the name, as 14h_ticks.bi5"
        )
    data = file.read(2**28)
    if len(data) % 20:
        raise EOFError("it ends inside a record")
    ms, ask, bid = np.frombuffer(data, ">i4").reshape(-1, 5)[:, :3].T.astype(np.int64)
    # The file has whole points. Their size only scales the price that is drawn.
    symbol = facts.get("symbol", "")
    layout = replace(layouts.BI5, scale=1e3 if _THOUSANDTHS.search(symbol) else 1e5)
    columns = {"time": pa.array(ms), "bid": pa.array(bid), "ask": pa.array(ask)}
    return Table(layout, "binary", iter([_numbered(0, columns)]))


def _lobster(
    file: BinaryIO, source: Input, book: Input, stack: ExitStack, options: ReadOptions
) -> Table:
    """Put each message's time before its row of the order book."""
    if not book.path.exists():
        raise InputError(f"{source.label}: LOBSTER's prices are in {book.label}, which is missing")
    messages, books = (
        (
            line.strip()
            for block in lines.blocks(own, label)
            for line in block.split(b"\n")
            if line.strip()
        )
        for own, label in ((file, source.label), (stack.enter_context(book.open()), book.label))
    )

    def pasted() -> Iterator[bytes]:
        pairs = zip_longest(messages, books)
        while rows := list(islice(pairs, _ROWS // 2)):
            if None in rows[-1]:
                raise InputError(
                    f"{source.label} and {book.label} differ in length; one is truncated"
                )
            mark = next((mark for mark in (b";", b"\t") if mark in rows[0][1]), b",")
            yield b"".join(
                b"\t".join([m.split(mark, 1)[0], *b.split(mark, 3)[:3]]) + b"\n" for m, b in rows
            )

    dialect = Dialect(layouts.LOBSTER, "\t", ["1", "2", "3", "4"], 0)
    return replace(delimited.read(pasted(), source, options, dialect), form="two CSV files")
