"""What differs between two sets of tables. A file that is written is loaded and compared so."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from dbcp_cli.grid.errors import InputError

State: TypeAlias = dict[str, Any]
"""A network's data and set points: a data frame for each table, with a row for each element."""
_ROUNDING = 1e-9
"""pandapower writes 15 decimals, so a number that is off by more than this has been changed."""


class Difference(NamedTuple):
    """If `column` is empty, `old` and `new` say which of the two sets has the element."""

    table: str
    id: str
    column: str
    old: Any
    new: Any

    def __str__(self) -> str:
        element = f"{self.id} among the {self.table.replace('_', ' ')}"
        if not self.column:
            return f"{element} would be {'lost' if self.old else 'added'}"
        return f"{self.column} of {element} would be {self.new}, and not {self.old}"


def differences(old: State, new: State, leeway: float = 0.0) -> Iterator[Difference]:
    """Yield what differs. Numbers may be off by the `leeway`, plus a thousandth of it for each unit
    of their size.
    """
    for table, before in old.items():
        after = new.get(table, before[:0]).reindex(columns=before.columns)
        for name in before.index.symmetric_difference(after.index):
            yield Difference(table, name, "", name in before.index, name in after.index)
        ids = before.index.intersection(after.index)
        for column in before:
            one, other = (frame[column].loc[ids].to_numpy() for frame in (before, after))
            if one.dtype.kind == other.dtype.kind == "f":
                with np.errstate(over="ignore"):  # No limit is written as the largest float.
                    same = np.isclose(one, other, leeway / 1000, leeway, equal_nan=True)
            else:
                same = (one == other) | ((one != one) & (other != other))
            for row in np.flatnonzero(~same).tolist():
                yield Difference(table, ids[row], column, one[row], other[row])


def numbers_of(frame: Any) -> Any:
    """Return the columns of numbers and flags. An infinite limit counts as a missing one."""
    numbers = frame.select_dtypes(["number", "bool", "boolean"]).astype(float)
    return numbers.where(np.isfinite(numbers))[~frame.index.duplicated()]


def check_same(meant: State, written: State, path: Path) -> None:
    """Raises InputError if the file would be loaded as something else than was meant."""
    for one in differences(meant, written, _ROUNDING):
        raise InputError(f"{path}: not written, as {one}")
