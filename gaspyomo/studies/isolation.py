"""Run a function in a process of its own, so that a crash or an overrun ends nothing else."""

import contextlib
import logging
import math
import multiprocessing
import os
import pickle
import signal
import sys
import time
import warnings
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, TypeVar

import cloudpickle

T = TypeVar("T")

START_METHOD = "fork" if sys.platform == "linux" else "spawn"  # a fork is at once, and has all that a notebook defined
STARTING = 120.0  # seconds that a new interpreter may take to load
LEAVING = 2.0  # seconds that it may take to end; if killed, it leaks a semaphore of Pyomo's, and Python warns
POLL = 0.1
GRACE_SHARE, GRACE_SECONDS = 0.25, 3.0  # past its limit, before a solver is ended


class Crashed(Exception):
    """The function raised an error, or its process died."""


class Overran(Exception):
    """The function did not return in time."""


def patience_with(time_limit: float | None) -> float:
    """Return the seconds after which a solver with this limit has overrun."""
    return (time_limit or math.inf) * (1 + GRACE_SHARE) + GRACE_SECONDS


def ending(code: int) -> str:
    """Return in words how a process ended."""
    return f"its process ended with {f'signal {-code}' if code < 0 else f'exit status {code}'}"


def isolated(function: Callable[[], T], patience: float, start_method: str | None = None) -> T:
    """Return what the function does, if that takes at most `patience` seconds. Its output is discarded."""
    context: Any = multiprocessing.get_context(start_method or START_METHOD)
    try:
        job = function if context.get_start_method() == "fork" else cloudpickle.dumps(function)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise Crashed(f"it cannot be sent to another process: {error}") from None
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_child, args=(theirs, job))
    with warnings.catch_warnings():  # of forking with threads; a child that deadlocks is ended like any overrun
        warnings.simplefilter("ignore", DeprecationWarning)
        process.start()
    try:
        theirs.close()
        _receive(ours, process, STARTING)
        value = _receive(ours, process, patience)
        process.join(LEAVING)
        return value
    finally:
        if sys.platform != "win32":
            with contextlib.suppress(OSError):  # with any executable that it started
                os.killpg(process.pid, signal.SIGKILL)
        process.kill()
        process.join()
        ours.close()


def _receive(pipe: Connection, process: Any, patience: float) -> Any:
    deadline = time.perf_counter() + patience
    while not pipe.poll(POLL) and process.is_alive():
        if time.perf_counter() >= deadline:
            raise Overran
    with contextlib.suppress(EOFError):
        if pipe.poll():
            fault, value = pipe.recv()
            if fault is not None:
                process.join(LEAVING)
                raise Crashed(fault)
            return value
    process.join(1)
    raise Crashed(ending(process.exitcode or 0))


def _child(pipe: Connection, job: Any) -> None:
    if sys.platform != "win32":
        os.setpgid(0, 0)
    logging.disable()
    with open(os.devnull, "w", encoding="utf-8") as nowhere:
        sys.stdout = sys.stderr = nowhere
        for descriptor in (1, 2):  # some solvers print from C++
            os.dup2(nowhere.fileno(), descriptor)
        try:
            function = pickle.loads(job) if isinstance(job, bytes) else job
            pipe.send((None, None))
            pipe.send((None, function()))
        except Exception as error:
            pipe.send((f"{type(error).__name__}: {error}", None))
    if not isinstance(job, bytes):
        os._exit(0)  # a fork leaves without the parent's exit handlers
