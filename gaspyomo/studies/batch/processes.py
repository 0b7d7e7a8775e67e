"""Processes that stay between jobs, so that what a job compiled serves the next.

An executor's worker hands each job to one of these and waits. So a solver that crashes or hangs ends only this
process, whatever the executor. They are plain subprocesses: `multiprocessing` would import the user's script again,
and is barred from the daemon processes that Dask's workers are.
"""

import atexit
import contextlib
import math
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Iterator
from typing import IO, Any

from gaspyomo._hook import begin_pyomo
from gaspyomo.base import cores
from gaspyomo.base.garbage import uncollected
from gaspyomo.base.isolation import STARTING, Crashed, Overran, ending
from gaspyomo.native.library import kernels

IDLE = 60.0  # seconds after which a process without work leaves
_THREADS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"
ONE_CORE = dict.fromkeys((*_THREADS, cores.VARIABLE), "1")
PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


class Process:
    """It ends when its standard input closes, and so does not outlive the process that started it."""

    def __init__(self) -> None:
        self._overran = False
        self._process = subprocess.Popen(
            [sys.executable, "-c", PROGRAM, *map(os.path.abspath, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | ONE_CORE | {"PYTHONHASHSEED": "0"},
            start_new_session=True,  # Ctrl-C is for the study to handle
        )

    def run(self, job: bytes, patience: float) -> Any:
        """Return what a pickled function does. `patience` (s) counts from when it has been loaded."""
        jobs, replies = self._process.stdin, self._process.stdout
        assert jobs and replies
        try:
            with self._ended_after(STARTING):
                _send(jobs, job)
                fault, _ = pickle.load(replies)
            with self._ended_after(patience):
                fault, value = (fault, None) if fault else pickle.load(replies)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(1.0)
            self.close()
            raise Overran if self._overran else Crashed(ending(self._process.returncode)) from None
        if fault:
            raise Crashed(fault)
        return value

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def kill(self) -> None:
        self._process.kill()

    def close(self) -> None:
        self.kill()
        with contextlib.suppress(OSError), self._process:  # which closes the pipes, and waits
            pass
        self._process.wait()

    @contextlib.contextmanager
    def _ended_after(self, seconds: float) -> Iterator[None]:
        def end() -> None:
            self._overran = True
            self.kill()

        timer = threading.Timer(min(seconds, threading.TIMEOUT_MAX), end)
        timer.daemon = True
        if math.isfinite(seconds):
            timer.start()
        try:
            yield
        finally:
            timer.cancel()


class Processes:
    """As many as are in use at once."""

    def __init__(self) -> None:
        self._idle, self._busy, self._lock, self._closed = list[Process](), set[Process](), threading.Lock(), False

    def run(self, job: bytes, patience: float) -> Any:
        """Return what a pickled function does. If it fails, it is tried once more: its process may have been killed."""
        try:
            return self._attempt(job, patience)
        except Crashed:
            return self._attempt(job, patience)

    def close(self) -> None:
        """End them all, and the jobs that they are running."""
        with self._lock:
            self._closed = True
            for process in self._busy:
                process.kill()
            while self._idle:
                self._idle.pop().close()

    def _attempt(self, job: bytes, patience: float) -> Any:
        with self._lock:
            if self._closed:
                raise Crashed("the study has ended")
            while self._idle and not self._idle[-1].is_alive:
                self._idle.pop().close()
            try:
                self._busy.add(process := self._idle.pop() if self._idle else Process())
            except OSError as error:
                raise Crashed(f"no process could be started: {error.strerror}") from None
        is_sound = False
        try:
            value, is_sound = process.run(job, patience), True
            return value
        finally:
            with self._lock:
                self._busy.discard(process)
                if is_sound := is_sound and not self._closed:
                    self._idle.append(process)
            if not is_sound:
                process.close()


_by_owner: dict[int, Processes] = {}  # a fork must not use those of its parent


def run_here(job: bytes, patience: float) -> Any:
    """Run a job in a process that belongs to this one. This is what another's executor is given."""
    if os.getpid() not in _by_owner:
        atexit.register(_by_owner.setdefault(os.getpid(), Processes()).close)
    return _by_owner[os.getpid()].run(job, patience)


def serve() -> None:
    """The program of a `Process`. Each job gets two replies: that it was loaded, and its outcome."""
    replies, jobs = os.fdopen(os.dup(1), "wb"), queue.SimpleQueue[bytes]()
    os.dup2(2, 1)  # some solvers print

    def listen() -> None:
        with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                jobs.put(pickle.load(sys.stdin.buffer))
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    try:
        with uncollected():
            begin_pyomo()
            kernels()
        while True:
            function = pickle.loads(jobs.get(timeout=IDLE))
            _send(replies, (None, None))
            _send(replies, (None, function()))
    except queue.Empty:
        pass
    except Exception as error:
        _send(replies, (f"{type(error).__name__}: {error}", None))
    finally:
        os._exit(0)  # a normal exit would wait for the input that the thread holds


def _send(pipe: IO[bytes], message: Any) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()
