"""What is wrong with an input, and where."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dbcp_cli.grid.model import Grid


class InputError(ValueError):
    """A file or an option cannot be used. The message names the place and the cause."""


class NoPlanError(Exception):
    """The constraints leave no plan at all. `proved` tells "impossible" from "not found"."""

    def __init__(self, message: str, proved: bool = True) -> None:
        super().__init__(message)
        self.proved = proved


@dataclass(frozen=True)
class Fault:
    """One defect of a model or a stored plan. `place` is a line of the file, a plan, or empty."""

    code: str
    element: str
    cause: str
    place: str = ""

    def __str__(self) -> str:
        return ": ".join(part for part in (self.place, self.element, self.cause) if part)


class ModelError(InputError):
    """A file was parsed, but its tables do not describe a grid. Holds every fault found.

    `rest` is the grid without what is at fault, if there is one, for further checks only.
    """

    def __init__(self, name: str, faults: Sequence[Fault], rest: "Grid | None" = None) -> None:
        super().__init__(name, faults)
        self.rest = rest
        self.name = name
        self.faults = tuple(faults)

    def __str__(self) -> str:
        others = len(self.faults) - 1
        more = f" (and {others} more {'fault' if others == 1 else 'faults'})" if others else ""
        return f"{self.name}: {self.faults[0]}{more}"
