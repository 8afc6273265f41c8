"""The one place where a file, a folder or standard input becomes bytes."""

import gzip
import io
import os
import sys
import zlib
from pathlib import Path
from typing import IO

from dbcp_cli.formats.source import Source

_GZIP = b"\x1f\x8b"
_CHUNK = 1 << 22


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
    """Decompress gzip. The size is measured first, so that a zip bomb costs no memory."""
    try:
        with gzip.open(io.BytesIO(source.data)) as stream:
            while stream.read(_CHUNK):
                source.check_size(stream.tell())
        return Source(source.name, gzip.decompress(source.data))
    except (OSError, EOFError, zlib.error):
        raise source.error("the gzip data is damaged or cut short") from None
