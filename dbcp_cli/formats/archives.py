"""Zip archives, read within limits. No entry's own path is ever used as a path."""

import io
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from dbcp_cli.formats.source import Source
from dbcp_cli.grid.errors import InputError

ZIP = b"PK\x03\x04"
MAX_ENTRIES = 2000
"""Far more than the profiles of a continental CGMES model, and few enough to list at once."""
MAX_WORKBOOK_BYTES = 200_000_000
"""The limit on an unpacked workbook, which takes many times its size in memory."""
MAX_NESTING = 2
"""How deep archives may lie inside the archive. Operators send CGMES as a zip of zips."""

_LONGEST_NAME = 200
"""A name must fit the 255 bytes that file systems allow."""


def entry_names(source: Source) -> list[str]:
    """The paths that the archive lists, without what an operating system has left in it."""
    with _opened(source, source.data) as archive:
        return [entry.filename for entry in _entries(archive)]


def members(source: Source) -> dict[str, bytes]:
    """The content of each file, in nested archives too, under a bare name that is safe to write."""
    files: dict[str, bytes] = {}
    count = size = 0
    waiting = [(source.data, 0)]
    for data, depth in waiting:
        if depth > MAX_NESTING:
            raise source.error(f"its archives are nested more than {MAX_NESTING} deep")
        with _opened(source, data) as archive:
            count += len(archive.infolist())
            if count > MAX_ENTRIES:
                raise source.error(f"it has more than the limit of {MAX_ENTRIES:,} entries")
            size += sum(entry.file_size for entry in archive.infolist())
            source.check_size(size)
            for entry in _entries(archive):
                # Only these two methods stop unpacking at the size that the entry declares.
                if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise source.error("it is packed by a method other than deflate: unpack it")
                with archive.open(entry) as stream:
                    content = stream.read(entry.file_size + 1)
                if entry.filename.lower().endswith(".zip") and content.startswith(ZIP):
                    waiting.append((content, depth + 1))
                else:
                    _add(files, entry.filename, content)
    return files


@contextmanager
def unpacked(source: Source) -> Iterator[Path]:
    """A temporary folder that holds the `members`."""
    files = members(source)
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            Path(folder, name).write_bytes(content)
        yield Path(folder)


def packed(files: Mapping[str, bytes], compress: bool = False) -> bytes:
    """An archive whose bytes depend on nothing but the names and their content."""
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        for name, content in sorted(files.items()):
            entry = zipfile.ZipInfo(name.encode(errors="replace").decode())
            entry.create_system, entry.external_attr = 3, 0o644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED if compress else None)
    return data.getvalue()


@contextmanager
def _opened(source: Source, data: bytes) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            yield archive
    except InputError:
        raise
    except RuntimeError:
        raise source.error("the archive needs a password or another program: unpack it") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, OverflowError):
        raise source.error("the archive is damaged or cut short") from None


def _entries(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    litter = re.compile(r"(^|[/\\])(__MACOSX/|\.[^/\\]*$|$)")
    return [entry for entry in archive.infolist() if not litter.search(entry.filename)]


def _add(files: dict[str, bytes], path: str, content: bytes) -> None:
    """Add a file to the set. Two files of one name are both kept, unless they are the same."""
    bare = re.sub(r"[^\w.+ -]", "_", re.split(r"[/\\]", path)[-1], flags=re.ASCII)[-_LONGEST_NAME:]
    name, copies = bare, 1
    while files.setdefault(name, content) != content:
        copies += 1
        name = f"{copies}_{bare}"
