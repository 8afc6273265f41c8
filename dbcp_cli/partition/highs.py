"""HiGHS, kept from holding up Ctrl-C."""

from concurrent.futures import Future
from threading import Thread
from typing import Any

import scipy.optimize


def milp(objective: Any, **arguments: Any) -> Any:
    """`scipy.optimize.milp` on a thread of its own, so that the main thread still gets signals."""
    future: Future[Any] = Future()

    def run() -> None:
        try:
            future.set_result(scipy.optimize.milp(objective, **arguments))
        except BaseException as error:
            future.set_exception(error)

    Thread(target=run, daemon=True).start()
    return future.result()
