"""Find the files that a SOURCE stands for, and open them whatever they are packed in."""

import bz2
import glob
import gzip
import io
import lzma
import re
import shutil
import sys
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa

from hawkes_monitor.model.errors import InputError
from hawkes_replay.hawkes.scenario import shipped
from hawkes_replay.sources.options import NotTicks

_UNPACKERS: dict[bytes, Any] = {
    b"\x1f\x8b": lambda file: gzip.GzipFile(fileobj=file),
    b"\x28\xb5\x2f\xfd": lambda file: io.BufferedReader(pa.CompressedInputStream(file, "zstd")),
    b"BZh": bz2.BZ2File,
    b"\xfd7zXZ": lzma.LZMAFile,
    b"\x5d\x00\x00": lzma.LZMAFile,  # Dukascopy's bi5
}
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowInvalid)
_NOT_DATA = re.compile(
    r"(^|/)(\.|_|~\$|(readme|notes|licen[cs]e)[^/]*$)|\.(md|ya?ml|html?|pdf|png|svg|py|checksum|crc)$",
    re.I,
)
_LOBSTER = re.compile(r"_(message|orderbook)_(?=\d[^/]*$)")


@dataclass(frozen=True)
class Input:
    """One file, or one member of a zip archive."""

    path: Path
    label: str
    member: str | None = None
    in_folder: bool = False

    @property
    def name(self) -> str:
        """The whole path, in which vendors put symbol and date."""
        return self.path.as_posix() + (f"/{self.member}" if self.member else "")

    @property
    def is_scenario(self) -> bool:
        return self.path.suffix.lower() in (".yaml", ".yml")

    def lobster(self, half: str) -> "Input | None":
        """Give the message or orderbook file of LOBSTER's pair, if this is one of them."""
        if not _LOBSTER.search(self.name):
            return None
        label, path, member = (
            _LOBSTER.sub(f"_{half}_", x) for x in (self.label, str(self.path), self.member or "")
        )
        if not member and not Path(path).exists():  # one half may be packed, and the other not
            stem = glob.escape(Path(path).name.split(".")[0])
            path = str(next(Path(path).parent.glob(f"{stem}.*"), path))
        return replace(self, label=label, path=Path(path), member=member or None)

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        """Give the unpacked bytes. Damage met while reading is an error that names the file."""
        with ExitStack() as stack:
            file: Any = stack.enter_context(self.path.open("rb"))
            try:
                if self.member:
                    archive = stack.enter_context(zipfile.ZipFile(file))
                    try:
                        file = stack.enter_context(archive.open(self.member))
                    except (KeyError, RuntimeError) as error:  # missing, encrypted or packed oddly
                        raise InputError(f"{self.label}: {error}. Unpack the archive.") from None
                head = file.peek(8)
                for magic, unpack in _UNPACKERS.items():
                    if head.startswith(magic):
                        file = stack.enter_context(unpack(file))
                yield file
            except _DAMAGE as error:
                if getattr(error, "errno", None):  # the disk's fault, not the file's
                    raise
                raise _damaged(self.label, error) from None


def _damaged(label: str, error: Exception) -> InputError:
    return InputError(f"{label}: the file is truncated or damaged ({error}). Fetch it again.")


def find(sources: Sequence[str], work: Path) -> list[Input]:
    """List each file once. Pipes are copied into `work`, since a file is read more than once."""
    found: dict[tuple[Path, str | None], Input] = {}
    for number, source in enumerate(sources):
        for whole in _files(source, work / f"pipe{number}"):
            for item in _members(whole):
                item = item.lobster("message") or item
                found.setdefault((item.path.resolve(), item.member), item)
    return list(found.values())


def _files(source: str, copy: Path) -> list[Input]:
    path = Path(source)
    if source == "-" or path.is_fifo():
        with (
            copy.open("wb") as target,
            sys.stdin.buffer if source == "-" else path.open("rb") as pipe,
        ):
            shutil.copyfileobj(pipe, target)
        return [Input(copy, "stdin")]
    if path.is_dir():
        inside = [
            p
            for p in sorted(path.rglob("*"))
            if not _NOT_DATA.search(p.relative_to(path).as_posix())
        ]
        if files := [Input(p.absolute(), str(p), in_folder=True) for p in inside if p.is_file()]:
            return files
        raise InputError(f"{source}: the folder holds no tick files")
    if path.exists():
        return [Input(path.absolute(), source)]
    if source in shipped():
        return [Input(shipped()[source], source)]
    if matches := sorted(glob.glob(source, recursive=True)):  # noqa: PTH207  # may be absolute
        return [item for match in matches for item in _files(match, copy)]
    raise InputError(
        f"{source}: no such file or folder. The shipped scenarios are {', '.join(shipped())}."
    )


def _members(whole: Input) -> list[Input]:
    with whole.path.open("rb") as file:
        if file.read(4) != b"PK\x03\x04":
            return [whole]
        try:
            names = zipfile.ZipFile(file).namelist()
        except zipfile.BadZipFile as error:
            raise _damaged(whole.label, error) from None
    if "[Content_Types].xml" in names:
        if whole.in_folder:
            return [whole]  # it is passed over, with a notice, when read
        raise NotTicks(f"{whole.label}: this is a spreadsheet. Save it as CSV.")
    names = [
        name for name in sorted(names) if not name.endswith("/") and not _NOT_DATA.search(name)
    ]
    several = whole.in_folder or len(names) > 1
    return [Input(whole.path, f"{whole.label}/{name}", name, several) for name in names]
