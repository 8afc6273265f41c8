"""The grids and series that ship with the program."""

import os
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


def sample_files() -> list[Path]:
    """Every bundled file, MATPOWER's first. A checkout keeps them beside the package."""
    inside = _PACKAGE / "sample_grids"
    folder = inside if inside.is_dir() else _PACKAGE.parent / "sample_grids"
    return [
        *sorted(folder.glob("*.m")),
        *sorted(folder.glob("*.json")),
        *sorted(folder.glob("*.dyr")),
        *sorted(folder.glob("*.csv")),
    ]


def find_sample(case: str | os.PathLike[str]) -> Path | None:
    """The sample that `case` stands for, if it is a bare name and no file has it."""
    name = os.fspath(case)
    if os.path.lexists(name) and not os.path.isdir(name):  # noqa: PTH112 (never raises)
        return None
    return next((path for path in sample_files() if name in (path.name, path.stem)), None)
