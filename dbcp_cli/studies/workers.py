"""Do jobs on local processes or on a Dask cluster. A worker that dies costs only its own job.

Only a few jobs are under way at a time, so memory does not grow with their number.
"""

import gc
import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterable
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

from dbcp_cli.grid.errors import InputError

Job = TypeVar("Job")
Result = TypeVar("Result")

_CONNECT_TIMEOUT_S = 10
"""A scheduler that is up answers well within this."""


@dataclass(frozen=True)
class Lost:
    """Stands for the result of a job whose worker died."""

    reason: str


def locally(
    work: Callable[[Job], Result], jobs: Iterable[Job], count: int
) -> Generator[tuple[Job, Result | Lost], None, None]:
    """Each job with its result, as they finish.

    The standard pools fail every job under way when one worker dies, so each has its own pipe.
    """
    context, waiting = multiprocessing.get_context("spawn"), iter(jobs)
    processes: dict[Any, Any] = {}
    busy: dict[Any, Job] = {}
    idle: list[Any] = []
    try:
        while True:
            fresh = list(islice(waiting, count - len(busy)))
            while len(idle) < len(fresh):  # Start them all first: sending may wait.
                ours, theirs = context.Pipe()
                processes[ours] = context.Process(target=_serve, args=(work, theirs), daemon=True)
                _start_deaf(processes[ours])
                theirs.close()
                idle.append(ours)
            for job in fresh:
                busy[pipe := idle.pop()] = job
                with suppress(OSError):  # A dead worker shows below, as the end of its pipe.
                    pipe.send(job)
            if not busy:
                return
            ready: Any
            for ready in wait(list(busy)):
                result: Result | Lost
                try:
                    result = ready.recv()
                    idle.append(ready)
                except (EOFError, OSError):
                    dead = processes.pop(ready)
                    dead.join()
                    how = (
                        f"signal {-dead.exitcode}"
                        if dead.exitcode < 0
                        else f"status {dead.exitcode}"
                    )
                    result = Lost(f"its worker died ({how})")
                yield busy.pop(ready), result
    finally:
        for process in processes.values():
            process.kill()


def _start_deaf(process: Any) -> None:
    """Start the workers deaf to Ctrl-C, which reaches the whole process group and is for the parent
    alone.
    """
    if not hasattr(signal, "pthread_sigmask"):
        process.start()
        return
    resource_tracker.ensure_running()  # Its own start would unblock the signal.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        process.start()
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _serve(work: Callable[[Any], Any], pipe: Connection) -> None:
    def follow_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.set_threshold(200_000)
    threading.Thread(target=follow_parent, daemon=True).start()
    with suppress(EOFError, OSError):
        while True:
            pipe.send(work(pipe.recv()))


def connect(address: str) -> Any:
    """A client of the Dask scheduler at `address`."""
    try:
        from distributed import Client
    except ImportError:
        advice = "install dbcp with its extra, as in pip install '.[dask]'"
        raise InputError(f"--scheduler needs Dask: {advice}") from None
    logging.disable()  # Dask's threads log tracebacks of what `on_cluster` says in one line.
    try:
        return Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: cannot connect: {error}") from None


def on_cluster(
    work: Callable[[Job], Result], jobs: Iterable[Job], client: Any
) -> Generator[tuple[Job, Result | Lost], None, None]:
    """Like `locally`, on a Dask cluster. Dask itself moves a dead worker's jobs to another a few
    times.
    """
    from distributed import KilledWorker, as_completed

    waiting, finished = iter(jobs), as_completed(loop=client.loop)
    busy: dict[str, Job] = {}
    try:
        while True:
            room = 2 * max(sum(client.nthreads().values()), 1) - len(busy)
            for job in islice(waiting, max(room, 0)):
                future = client.submit(work, job, pure=False)
                busy[future.key] = job
                finished.add(future)
            if not busy:
                return
            future = next(finished)
            result: Result | Lost
            try:
                result = future.result()
            except KilledWorker:
                result = Lost("every worker that tried it died")
            yield busy.pop(future.key), result
    except Exception as error:  # The cluster has gone, or its workers cannot import dbcp.
        cause = f"{type(error).__name__}: {error}"
        raise InputError(
            f"--scheduler: the cluster failed ({cause}); --resume goes on from here"
        ) from None
    finally:
        with suppress(Exception):  # A cluster that has gone cannot be taken leave of.
            client.close(timeout=_CONNECT_TIMEOUT_S)
