"""Compile an inner loop with numba, which is loaded only when one is needed."""

import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeAlias, cast

Vector: TypeAlias = Any
"""A list when interpreted, and an array when compiled."""
_LOADING = threading.Lock()
_VECTORISED: set[Callable[..., Any]] = set()


class CompilerError(ImportError):
    """numba cannot be loaded on this machine."""


def vectorised(*helpers: Callable[..., Any]) -> tuple[Callable[..., Any], ...]:
    """Mark helpers that meet no NaN, whose machine code may add up terms in any order."""
    _VECTORISED.update(helpers)
    return helpers


def run(
    function: Callable[..., Any], helpers: tuple[Callable[..., Any], ...], as_machine_code: bool,
    arrays: list[Vector], results: list[Vector], *scalars: Any,
) -> Any:  # fmt: skip
    """Call the `function`, which fills the `results`. The interpreter is quicker on lists."""
    if as_machine_code:
        return compiled(function, helpers)(*arrays, *results, *scalars)
    lists = [array.tolist() for array in results]
    returned = function(*(array.tolist() for array in arrays), *lists, *scalars)
    for array, values in zip(results, lists, strict=True):
        array[:] = values
    return returned


def compiled(
    function: Callable[..., Any], helpers: tuple[Callable[..., Any], ...], allocates: bool = False
) -> Callable[..., Any]:
    """The `function`, which calls the `helpers`, as machine code that lets other threads run."""
    with _LOADING:
        return _compiled(function, helpers, allocates)


@cache
def _compiled(
    function: Callable[..., Any], helpers: tuple[Callable[..., Any], ...], allocates: bool
) -> Callable[..., Any]:
    try:
        from numba import njit
        from numba.extending import register_jitable
    except (ImportError, OSError) as error:  # llvmlite raises the second for its shared library.
        cause = str(error).strip().partition("\n")[0]
        raise CompilerError(
            f"a grid of this size needs numba, which cannot be loaded ({cause}): check that "
            "there is memory to spare, or reinstall numba and llvmlite"
        ) from error

    options = {"error_model": "numpy", "_nrt": allocates}
    for helper in helpers:
        eased = {"reassoc", "nsz", "nnan"} if helper in _VECTORISED else False
        register_jitable(fastmath=eased, **options)(helper)
    uncached = njit(nogil=True, **options)(function)
    try:
        dispatcher = njit(cache=True, nogil=True, **options)(function)
    except (RuntimeError, OSError):  # There is no folder to keep the machine code in.
        return cast("Callable[..., Any]", uncached)

    def call(*arguments: Any) -> Any:
        nonlocal dispatcher
        try:
            return dispatcher(*arguments)
        except MemoryError:
            raise
        except Exception:
            # No kernel raises anything, so the cache is full or damaged, or an earlier release's
            # names classes which have moved. Its index is emptied for the next run, if it can be.
            with _LOADING:
                if dispatcher is not uncached:
                    with suppress(Exception):
                        dispatcher.recompile()
                    dispatcher = uncached
            return uncached(*arguments)

    return call
