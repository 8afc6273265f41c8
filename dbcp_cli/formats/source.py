"""The one place where input becomes bytes and bytes become text."""

import codecs
import os
import sys
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from dbcp_cli.grid.errors import InputError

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
        return Path(self.name).suffix.lower()

    @cached_property
    def text(self) -> str:
        """The content in whatever encoding it was saved, with every line end as a newline."""
        text = self._decoded().lstrip("\ufeff").rstrip("\x1a")  # DOS ends a file with Ctrl-Z
        if "\r" in text:
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        return text

    def _decoded(self) -> str:
        head = self.data[:200]
        wide = next((encoding for mark, encoding in _MARKS if head.startswith(mark)), None)
        if wide is None and head.count(0) > len(head) // 3:
            wide = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        if wide:
            return self.data.decode(wide, errors="replace")
        try:
            return self.data.decode()
        except UnicodeDecodeError:
            # Every legacy code page agrees on ASCII, which is all that numbers and syntax use.
            return self.data.decode("cp1252", errors="replace")

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(f"{self.name}: {f'line {line}: ' if line else ''}{cause}")


def read_source(path: str | os.PathLike[str]) -> Source:
    """Read a file, or standard input for `-`. Refuses one that is missing or empty."""
    name = os.fspath(path)
    try:
        if name == "-":
            name = "standard input"
            if sys.stdin is None:
                raise InputError("standard input is closed")
            data = sys.stdin.buffer.read()
        else:
            data = Path(name).read_bytes()
    except FileNotFoundError:
        raise InputError(f"{name}: no such file") from None
    except OSError as error:
        raise InputError(f"{name}: cannot be read: {(error.strerror or '').lower()}") from None
    source = Source(name, data)
    if len(data) < 4096 and not source.text.strip():
        raise source.error("the file is empty")
    return source
