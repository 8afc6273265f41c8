"""A table of elements as one array for each column."""

from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

from dbcp_cli.arrays import Ints, Mask


def optional(default: object) -> Any:
    """Declare a column that has this value in every row unless it is given."""
    dtype = object if isinstance(default, str) else None
    return field(default_factory=lambda: np.array(default, dtype=dtype))


def places(keys: Ints) -> Ints:
    """The place of each entry among those with the same key, from 1."""
    order, found = np.argsort(keys, kind="stable"), np.empty(len(keys), dtype=np.int64)
    found[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order]) + 1
    return found


@dataclass(frozen=True, eq=False)
class Table:
    """Columns of equal length. A column given as one value holds it in every row."""

    def __post_init__(self) -> None:
        shape = (len(self),)
        for name, column in vars(self).items():
            if getattr(column, "shape", None) != shape or column.flags.writeable:
                object.__setattr__(self, name, np.broadcast_to(column, shape))

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def take(self, rows: Mask | Ints) -> Self:
        return type(self)(*(getattr(self, column.name)[rows] for column in fields(self)))

    @classmethod
    def stack(cls, tables: list[Self]) -> Self:
        columns = ([getattr(table, column.name) for table in tables] for column in fields(cls))
        return cls(*map(np.concatenate, columns))
