"""Spare a run the imports and the memory that it has no use for."""

import sys
from contextlib import suppress
from importlib import import_module
from types import ModuleType

_M_ARENA_MAX = -8
"""The number of this option in glibc's malloc.h."""


def skip_numpy_tools() -> None:
    """Speed up the start: importing scipy would also load numpy's test and Fortran tools.

    That is a tenth of a small run. A stand-in for each loads the real one if it is ever used.
    """
    import numpy as np

    for name in ("testing", "f2py"):
        vars(np).setdefault(name, _StandIn(f"numpy.{name}"))


def share_one_heap() -> None:
    """Make all threads share one heap. glibc gives each its own, where memory that the search has
    freed would lie idle.
    """
    if sys.platform == "linux":
        import ctypes

        with suppress(AttributeError, OSError):  # Another C library.
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


class _StandIn(ModuleType):
    def __getattr__(self, attribute: str) -> object:
        return getattr(import_module(self.__name__), attribute)
