"""The one place where input becomes bytes and bytes become text."""

import codecs
import gzip
import io
import os
import sys
import zlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import IO

from dbcp_cli.grid.errors import InputError

MAX_BYTES = 400_000_000
"""The largest input, packed or unpacked. A case of 700,000 buses takes a third of it."""
_TABLES = 6
"""A CSV file may be so many times larger, to hold a year of 10,000 buses."""

_GZIP = b"\x1f\x8b"
_CHUNK = 1 << 22
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Source:
    """The content of an input, and what to call it in messages."""

    name: str
    data: bytes

    @property
    def suffix(self) -> str:
        return Path(self.name.lower().removesuffix(".gz")).suffix

    @cached_property
    def encoding(self) -> str:
        """What the file marks or, failing UTF-8, Windows-1252.

        Every legacy code page agrees on ASCII, which is all that numbers and syntax use.
        """
        head = self.data[:200]
        for mark, encoding in _MARKS:
            if head.startswith(mark):
                return encoding
        if head.count(0) > len(head) // 3:
            return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        try:
            self.data.isascii() or self.data.decode()
        except UnicodeDecodeError:
            return "cp1252"
        return "utf-8"

    @cached_property
    def text(self) -> str:
        """The content with every line end as a newline."""
        data = self.data.removeprefix(codecs.BOM_UTF8)
        text = data.decode(self.encoding, "replace").lstrip("\ufeff").rstrip("\x1a")  # DOS's Ctrl-Z
        if "\r" in text:
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        return text

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(f"{self.name}: {f'line {line}: ' if line else ''}{cause}")

    def check_size(self, size: int, most: int | None = None) -> None:
        most = most or MAX_BYTES * (_TABLES if self.suffix in (".csv", ".tsv") else 1)
        if size > most:
            raise self.error(f"its content is larger than the limit of {most // 10**6:,} MB")


def read_source(path: str | os.PathLike[str]) -> Source:
    """Read a file, or standard input for `-`, and unpack gzip. Refuses a missing or empty one.

    A folder that is one case comes as a zip archive.
    """
    name = os.fspath(path)
    source = Source("standard input" if name == "-" else name, b"")
    try:
        if name != "-" and Path(name).is_dir():
            from dbcp_cli.formats.folders import folder_source

            return folder_source(name)
        if name != "-":
            source.check_size(Path(name).stat().st_size)
            with Path(name).open("rb") as file:
                source = _limited(source, file)
        elif sys.stdin is not None:
            source = _limited(source, sys.stdin.buffer)
    except FileNotFoundError:
        raise source.error("no such file") from None
    except OSError as error:
        raise source.error(f"cannot be read: {(error.strerror or '').lower()}") from None
    if source.data.startswith(_GZIP):
        source = _unpacked(source)
    if len(source.data) < 4096 and not source.text.strip():
        raise source.error("the file is empty")
    return source


def _limited(source: Source, stream: IO[bytes]) -> Source:
    content = io.BytesIO()
    while chunk := stream.read(_CHUNK):
        source.check_size(content.tell() + len(chunk))
        content.write(chunk)
    return Source(source.name, content.getvalue())


def _unpacked(source: Source) -> Source:
    """The size is measured first, without keeping anything, so that a bomb costs no memory."""
    try:
        with gzip.open(io.BytesIO(source.data)) as stream:
            while stream.read(_CHUNK):
                source.check_size(stream.tell())
        return Source(source.name, gzip.decompress(source.data))
    except (OSError, EOFError, zlib.error):
        raise source.error("the gzip data is damaged or cut short") from None
