"""Turn the files, folders and globs that a user lists into case files."""

import glob
from collections.abc import Iterable, Iterator
from pathlib import Path

from dbcp_cli.formats.detect import SUFFIXES
from dbcp_cli.grid.errors import InputError


def find_cases(patterns: Iterable[str], base: Path = Path()) -> list[str]:
    """The names, relative to `base`, each once. A name that is no file stays, to be reported."""
    names: dict[str, None] = {}
    for pattern in patterns:
        try:
            exists, is_folder = (base / pattern).exists(), (base / pattern).is_dir()
        except (OSError, ValueError):
            exists = is_folder = False
        if is_folder:
            found = [str(Path(pattern, path)) for path in _in_folder(base / pattern)]
        elif not exists and glob.has_magic(pattern):
            matches = glob.glob(pattern, root_dir=base, recursive=True)  # noqa: PTH207 (may be absolute)
            found = sorted(name for name in matches if (base / name).is_file())
        else:
            found = [pattern]
        if not found:
            raise InputError(f"{pattern}: no case file is there")
        names.update(dict.fromkeys(str(Path(name)) for name in found))
    return list(names)


def _in_folder(folder: Path) -> Iterator[Path]:
    """Hidden files, CSV files, scripts and dbcp's own JSON are taken for what lies beside cases."""
    for path in sorted(folder.rglob("*")):
        inner, name = path.relative_to(folder), path.name.lower().removesuffix(".gz")
        kind = SUFFIXES.get(Path(name).suffix)
        hidden = any(part.startswith((".", "~$")) for part in inner.parts)
        beside = kind == "csv" or (kind == "pypower" and not name.startswith("case"))
        if (
            kind
            and path.is_file()
            and not (hidden or beside or (kind == "json" and _is_ours(path)))
        ):
            yield inner


def _is_ours(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return b'"dbcp-' in file.read(100)
    except OSError:
        return False
