"""Spare a run the imports and the memory that it has no use for."""

import sys
from contextlib import suppress
from importlib import import_module
from types import ModuleType

_M_ARENA_MAX = -8


def skip_numpy_tools() -> None:
    """Importing scipy touches every name in numpy, which loads its test and Fortran tools too.

    That is a tenth of a small run. A stand-in for each loads the real one if it is ever used.
    """
    import numpy as np

    for name in ("testing", "f2py"):
        vars(np).setdefault(name, _StandIn(f"numpy.{name}"))


def share_one_heap() -> None:
    """glibc gives each thread a heap, where what the search has freed would lie idle to the end."""
    if sys.platform == "linux":
        import ctypes

        with suppress(AttributeError, OSError):  # Another C library.
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


class _StandIn(ModuleType):
    def __getattr__(self, attribute: str) -> object:
        return getattr(import_module(self.__name__), attribute)
