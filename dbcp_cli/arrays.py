"""The kinds of array that every package uses, and the one definition of a cut."""

from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Ints: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Objects: TypeAlias = NDArray[Any]


class Edges(Protocol):
    """The branches or links of a grid, or the edges of a graph, by the rows of their two ends."""

    @property
    def source(self) -> Ints: ...

    @property
    def target(self) -> Ints: ...


def cut_mask(edges: Edges, labels: Ints | Mask) -> Mask:
    """The edges whose two ends have different labels: the branches between two islands."""
    return np.asarray(labels[edges.source] != labels[edges.target])


def key_of(labels: Ints) -> bytes:
    """A hashable key for a split, under which its results are cached."""
    return labels.astype(np.min_scalar_type(labels.max())).tobytes()
