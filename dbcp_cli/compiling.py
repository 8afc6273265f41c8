"""Compile an inner loop with numba, which is loaded only when one is needed."""

import threading
from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias

Vector: TypeAlias = Any
"""A list when interpreted, and an array when compiled."""
_LOADING = threading.Lock()
_VECTORISED: set[Callable[..., Any]] = set()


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
    from numba import njit
    from numba.extending import register_jitable

    options = {"error_model": "numpy", "_nrt": allocates}
    for helper in helpers:
        eased = {"reassoc", "nsz", "nnan"} if helper in _VECTORISED else False
        register_jitable(fastmath=eased, **options)(helper)
    try:
        dispatcher = njit(cache=True, nogil=True, **options)(function)
    except RuntimeError:  # There is no folder to keep the machine code in.
        dispatcher = njit(nogil=True, **options)(function)

    def call(*arguments: Any) -> Any:
        try:
            return dispatcher(*arguments)
        except (ImportError, AttributeError):
            # An upgrade leaves numba's cache behind, and that may name classes which have moved.
            with _LOADING:
                dispatcher.recompile()
            return dispatcher(*arguments)

    return call
