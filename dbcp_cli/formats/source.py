"""The content of an input, and the one place where its bytes become text."""

import codecs
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from dbcp_cli.grid.errors import InputError

MAX_BYTES = 400_000_000
"""The largest input, packed or unpacked. A case of 700,000 buses takes a third of it."""
_TABLES = 6
"""A CSV file may be so many times larger, to hold a year of 10,000 buses."""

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
        """The encoding that the file marks, or else UTF-8, or failing that Windows-1252.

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

    def verbatim(self) -> tuple[str, Callable[[str], bytes]]:
        """The text with its own line ends, and what turns an edited copy into the file's bytes."""
        encoding, errors, whole = self.encoding, "surrogateescape", len(self.data)
        if encoding.startswith(("utf-16", "utf-32")):
            errors, whole = "surrogatepass", whole - whole % (int(encoding[4:6]) // 8)
            if not encoding.endswith("e"):  # With the order spelt out, the mark is a character.
                encoding += "-le" if self.data.startswith(codecs.BOM_UTF16_LE) else "-be"
        text = self.data[:whole].decode(encoding, errors)
        return text, lambda edited: edited.encode(encoding, errors) + self.data[whole:]

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(f"{self.name}: {f'line {line}: ' if line else ''}{cause}")

    def check_size(self, size: int, most: int | None = None) -> None:
        most = most or MAX_BYTES * (_TABLES if self.suffix in (".csv", ".tsv") else 1)
        if size > most:
            raise self.error(f"its content is larger than the limit of {most // 10**6:,} MB")
