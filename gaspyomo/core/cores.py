"""Spread independent jobs over the cores. Their results never depend on how many there are.

Keep Python's garbage collector from walking a model again and again while it grows.
"""

import gc
import logging
import os
import pickle
import select
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from contextvars import copy_context
from typing import TypeVar

from gaspyomo.core.errors import InputError

T = TypeVar("T")

VARIABLE = "GASPYOMO_CORES"
CAN_FORK = sys.platform == "linux"  # elsewhere a fork is unsafe or missing, and a new process would take seconds
POLL = 0.1  # seconds; on Windows, Ctrl-C ends no longer wait
LATE, GRACE = 10.0, 5.0  # a fork that takes so many times our own share's time, and these seconds, is taken to hang


def available() -> int:
    """Return how many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def allowed() -> int:
    """Return how many cores one solve may keep busy."""
    if not (given := os.environ.get(VARIABLE, "").strip()):
        return available()
    if not given.isdecimal() or not int(given):
        raise InputError(f"the environment's {VARIABLE} should be a whole number, 1 or more (found {given!r})")
    return int(given)


def spread(jobs: Sequence[Callable[[], T]], stop: threading.Event, *, in_threads: bool = True) -> list[T]:
    """Return the jobs' results. Only those count, since a job may run in a copy of this process.

    Without forks they run in threads, if they may; `stop` is then set when they have to end early.
    """
    count = min(allowed(), len(jobs))
    if count > 1 and CAN_FORK:
        return _in_forks(jobs, count)
    if count <= 1 or not in_threads:
        return [job() for job in jobs]
    with ThreadPoolExecutor(count, "gaspyomo") as pool:
        try:
            futures = [pool.submit(copy_context().run, job) for job in jobs]
            while wait(futures, POLL).not_done:
                pass
            return [future.result() for future in futures]
        finally:
            stop.set()


def _in_forks(jobs: Sequence[Callable[[], T]], count: int) -> list[T]:
    """Each fork takes every so many jobs. If one fails in any way, its jobs are done here."""
    with ExitStack() as stack:
        pipes, started = [_fork(jobs[first::count], stack) for first in range(1, count)], time.perf_counter()
        shares = [[job() for job in jobs[::count]]]
        deadline = started + LATE * (time.perf_counter() - started) + GRACE
        for first, pipe in enumerate(pipes, start=1):
            try:
                shares.append(pickle.loads(b"".join(_read(pipe, deadline))))
            except (EOFError, pickle.UnpicklingError):
                shares.append([job() for job in jobs[first::count]])
    return [shares[number % count][number // count] for number in range(len(jobs))]


def _fork(jobs: Sequence[Callable[[], object]], stack: ExitStack) -> int | None:
    """Return the pipe that the results come through. The fork is ended with the stack."""
    with suppress(OSError), warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of forking with threads; see LATE
        ours, theirs = os.pipe()
        stack.callback(os.close, ours)
        parent = os.getpid()
        try:
            if child := os.fork():
                stack.callback(_end, child)
                return ours
            signal.signal(signal.SIGINT, signal.SIG_IGN)
            os.close(ours)
            gc.freeze()  # or it would copy every page, and might finalise what the parent owns
            logging.disable()
            with open(theirs, "wb", closefd=False) as pipe:
                pickle.dump([job() for job in jobs], pipe)
        finally:
            if os.getpid() != parent:
                os._exit(0)
            os.close(theirs)
    return None


def _read(pipe: int | None, deadline: float) -> Iterator[bytes]:
    if pipe is not None:
        (waiting := select.poll()).register(pipe)
        while waiting.poll(1000 * max(deadline - time.perf_counter(), 0)) and (part := os.read(pipe, 2**20)):
            yield part


def _end(child: int) -> None:
    with suppress(OSError):
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)


@contextmanager
def uncollected() -> Iterator[None]:
    """Collect no garbage in the block. It is for steps that make many objects and drop few."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
