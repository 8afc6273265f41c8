"""Turn the files, folders and globs that a user lists into cases. A folder may itself be one."""

import glob
import re
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path

from dbcp_cli.formats import archives
from dbcp_cli.formats.detect import SUFFIXES, XIIDM, is_cgmes
from dbcp_cli.formats.source import Source
from dbcp_cli.grid.errors import InputError

_HEAD_BYTES = 8000
"""Enough of a file's start to tell its format."""
_PROFILE = re.compile(r"(?i)(^|[_-])(EQ|TP|SSH|SV|DL|GL|DY)_?(BD)?([_-]\d+)?\.zip$")
_EQUIPMENT = re.compile(r"(?i)(^|[_-])EQ([_-].*)?\.(xml|zip)$")
_BOUNDARY = re.compile(r"(?i)(EQ|TP)_?BD|boundary")


def find_cases(patterns: Iterable[str], base: Path = Path()) -> list[str]:
    """List each case once, relative to `base`.

    A name that is no file stays, to be reported later.
    """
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
            found = sorted(
                name for name in matches if (base / name).is_file() or _is_case(base / name)
            )
        else:
            found = [pattern]
        if not found:
            raise InputError(f"{pattern}: no case file is there")
        names.update(dict.fromkeys(str(Path(name)) for name in found))
    return list(names)


def folder_source(name: str) -> Source:
    """A folder that is one case, as an archive of its files."""
    source, folder = Source(name, b""), Path(name)
    paths = _parts(folder)
    if not paths:
        raise source.error("cannot be read: it is a folder, and holds no CGMES or PyPSA files")
    source.check_size(sum(path.stat().st_size for path in paths))
    files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
    return Source(name, archives.packed(files))


def _in_folder(folder: Path) -> Iterator[Path]:
    """List the cases in a folder. Hidden files, CSV files, scripts and dbcp's own JSON are no
    cases.
    """
    taken: set[Path] = set()
    paths = [folder, *_shown(folder, "**/*")]
    whole = {path for path in paths if _is_case(path)}
    for path in whole:
        taken.update(_parts(path))
    for path in paths:
        if path in whole or (path not in taken and path.is_file() and _is_case_file(path)):
            yield path.relative_to(folder)


def _shown(folder: Path, pattern: str) -> list[Path]:
    return sorted(
        path
        for path in folder.glob(pattern)
        if not any(part.startswith((".", "~$")) for part in path.relative_to(folder).parts)
    )


def _is_case_file(path: Path) -> bool:
    name = path.name.lower().removesuffix(".gz")
    kind = SUFFIXES.get(Path(name).suffix)
    if name.endswith(".xml"):
        return bool(XIIDM.search(_head(path)))
    if name.endswith(".zip"):
        return _is_packed_case(path)
    beside = kind == "csv" or (kind == "pypower" and not name.startswith("case"))
    return bool(kind) and not (beside or (kind == "json" and '"dbcp-' in _head(path)[:100]))


def _is_packed_case(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            names = [name.rpartition("/")[2] for name in archive.namelist()]
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False
    return "buses.csv" in names or any(
        _names_equipment(name) or SUFFIXES.get(Path(name).suffix.lower()) == "powsybl"
        for name in names
    )


def _is_case(folder: Path) -> bool:
    """Whether a folder is one case: PyPSA's tables, or a CGMES model with its equipment profile."""
    return folder.is_dir() and (
        _is_pypsa(folder) or any(_is_equipment(path) for path in _shown(folder, "*"))
    )


def _is_pypsa(folder: Path) -> bool:
    others = ("network.csv", "snapshots.csv", "generators.csv")
    return (folder / "buses.csv").is_file() and any((folder / name).is_file() for name in others)


def _parts(folder: Path) -> list[Path]:
    """List the files of a folder that is one case. CGMES profiles count in subfolders too, unless
    they are a second case.
    """
    if _is_pypsa(folder):
        tables = (path for path in _shown(folder, "*.csv") if path.is_file())
        return [*tables, *filter(Path.is_file, (folder / "meta.json", folder / "crs.json"))]
    profiles = [path for path in _shown(folder, "**/*") if _is_profile(path)]
    homes = {path.parent for path in profiles if _is_equipment(path)}
    others = homes - {folder} if folder in homes else set()
    return [path for path in profiles if others.isdisjoint(path.parents)]


def _is_profile(path: Path) -> bool:
    if path.suffix.lower() == ".zip":
        return bool(_PROFILE.search(path.name) or _BOUNDARY.search(path.name)) and path.is_file()
    return path.suffix.lower() == ".xml" and path.is_file() and is_cgmes(_head(path))


def _is_equipment(path: Path) -> bool:
    return _is_profile(path) and (
        _names_equipment(path.name) or bool(re.search("EquipmentCore|CoreEquipment", _head(path)))
    )


def _names_equipment(name: str) -> bool:
    return bool(_EQUIPMENT.search(name)) and not _BOUNDARY.search(name)


def _head(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return Source(path.name, file.read(_HEAD_BYTES)).text.lstrip()
    except OSError:
        return ""
