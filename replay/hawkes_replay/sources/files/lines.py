"""Text of any encoding as blocks of whole lines in UTF-8."""

import codecs
import re
from collections.abc import Iterator
from typing import BinaryIO

from hawkes_monitor.model.errors import InputError
from hawkes_monitor.model.text import LEGACY, detect_encoding
from hawkes_replay.sources.options import NotTicks

BLOCK_BYTES = 2**21
MAX_LINE_BYTES = 2**24
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")


def decoded(data: bytes) -> str:
    return data.decode("utf-8", LEGACY)


def blocks(file: BinaryIO, label: str, encoding: str | None = None) -> Iterator[bytes]:
    size = BLOCK_BYTES
    data, rest = file.read(size), b""
    found = detect_encoding(data[:4096])
    encoding = encoding or (found if found[:5] in ("utf-1", "utf-3") else None)
    wide = codecs.getincrementaldecoder(encoding)("replace") if encoding else None
    if not wide and b"\0" in data[:512] and len(_CONTROL.findall(data[:4096])) > 2:
        raise NotTicks(f"{label}: this is neither text nor Parquet, Arrow, DBN or bi5")
    data, only_returns = data.removeprefix(codecs.BOM_UTF8), None
    while data:
        data = wide.decode(data).encode() if wide else data
        if only_returns is None:
            only_returns = data.count(b"\r", 0, 2**16) > 2 * data.count(b"\n", 0, 2**16) + 1
        data = rest + (data.replace(b"\r", b"\n") if only_returns else data)
        cut = data.rfind(b"\n") + 1
        if len(data) - cut > MAX_LINE_BYTES:
            raise InputError(
                f"{label}: a line is longer than the limit of {MAX_LINE_BYTES >> 20} MiB"
            )
        # Up to a line's end, so that as a rule nothing is left over to be copied.
        following = file.read(size) + file.readline(size)
        block, rest = (data[:cut], data[cut:]) if following else (data.rstrip(b"\x1a\0"), b"")
        if block:
            yield block
        data = following
