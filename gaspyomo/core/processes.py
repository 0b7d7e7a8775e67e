"""Run functions in other processes: to use all cores, and so that a crash or an overrun ends nothing else.

`Process` is the one way to do that. It needs no `__main__` guard, takes what a notebook has defined, and works inside
the daemon processes of Dask's workers. The libraries on top of `multiprocessing` each miss one of these.
"""

import gc
import math
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, contextmanager, suppress
from contextvars import copy_context
from functools import partial
from typing import IO, Any, TypeVar

import cloudpickle

from gaspyomo.core import progress
from gaspyomo.core.errors import InputError

T = TypeVar("T")
Job = Callable[[], Any]

CORES_VARIABLE = "GASPYOMO_CORES"
CAN_FORK = sys.platform == "linux"  # elsewhere a fork is unsafe or missing
POLL = 0.1  # s; on Windows, Ctrl-C ends no longer wait
STARTUP_LIMIT = 120.0  # s that a new interpreter may take to load a job
IDLE_LIMIT = 60.0  # s after which an interpreter without a job leaves
GRACE_SHARE = 0.25  # of its time limit, that a solver may overrun
GRACE_SECONDS = 3.0  # that it gets beyond that
HANG_FACTOR = 10.0  # a fork that takes so many times as long as our own share of the jobs is taken to hang
HANG_SECONDS = 5.0  # that it gets beyond that

STARTED, LOGGED, GAINED, RETURNED, RAISED, ENDED = range(6)  # the kinds of message from a child
_SERVE = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
_is_isolated = threading.Event()


class Crashed(Exception):
    """A job raised an exception, or its process died. `error` is the exception, if it was an InputError."""

    def __init__(self, cause: str, error: BaseException | None = None) -> None:
        super().__init__(cause)
        self.error = error


class Overran(Exception):
    """A job did not return in time."""


def available_cores() -> int:
    """Return how many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def allowed_cores() -> int:
    """Return how many cores one solve may keep busy."""
    given = os.environ.get(CORES_VARIABLE, "").strip()
    if not given:
        return available_cores()
    if not given.isdecimal() or not int(given):
        raise InputError(f"the environment's {CORES_VARIABLE} should be a whole number, 1 or more (found {given!r})")
    return int(given)


def timeout_for(time_limit: float | None) -> float:
    """Return the seconds after which a solver with this limit has overrun."""
    return (time_limit or math.inf) * (1 + GRACE_SHARE) + GRACE_SECONDS


def isolated(function: Callable[[], T]) -> T:
    """Return what a function returns in a process of its own, or raise `Crashed`.

    What it prints is discarded. Its log and its gains are passed on, and it has the first Ctrl-C.
    """
    job = partial(_run_isolated, function)
    if CAN_FORK:
        with closing(Process.fork(job)) as child:
            return child.result(math.inf, is_attended=True)
    try:
        pickled = cloudpickle.dumps(job)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise Crashed(f"it cannot be sent to another process: {error}") from None
    with closing(Process.interpreter({})) as child:
        return child.run(pickled, math.inf, is_attended=True)


def collect_garbage_rarely() -> None:
    """Spare a growing model the garbage collector's many walks. This is for processes of our own alone."""
    gc.set_threshold(100_000, 50, 100)


def is_isolated() -> bool:
    """Say if this process was started by `isolated`, or is `in_isolation`."""
    return _is_isolated.is_set()


@contextmanager
def in_isolation() -> Iterator[None]:
    """Say within the block that this process may crash, so that no solver needs another."""
    _is_isolated.set()
    try:
        yield
    finally:
        _is_isolated.clear()


def _run_isolated(function: Callable[[], T]) -> T:
    with in_isolation():
        return function()


def spread(jobs: Sequence[Callable[[], T]], stop: threading.Event, *, in_threads: bool = True) -> list[T]:
    """Return the results of jobs that run on all cores. Their side effects may be lost, since they may run in forks.

    Without forks they run in threads, if `in_threads` allows it. `stop` is then set when they have to end early.
    """
    count = min(allowed_cores(), len(jobs))
    if count > 1 and CAN_FORK:
        return _spread_over_forks(jobs, count)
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


def _spread_over_forks(jobs: Sequence[Callable[[], T]], count: int) -> list[T]:
    """Each process takes every `count`-th job. If a fork fails in any way, its jobs are done here."""

    def run_share(first: int) -> list[T]:
        return [job() for job in jobs[first::count]]

    with ExitStack() as stack:
        forks = {}
        for first in range(1, count):
            with suppress(Crashed):
                forks[first] = stack.enter_context(closing(Process.fork(partial(run_share, first))))
        started = time.perf_counter()
        shares = {0: run_share(0)}
        timeout = HANG_FACTOR * (time.perf_counter() - started) + HANG_SECONDS
        for first, fork in forks.items():
            with suppress(Crashed, Overran):
                shares[first] = fork.result(timeout)
        shares |= {first: run_share(first) for first in range(count) if first not in shares}
    return [shares[number % count][number // count] for number in range(len(jobs))]


class Process:
    """A silent child process that runs jobs. It is outside the terminal's group, and does not outlive its parent."""

    def __init__(self, child: "subprocess.Popen[bytes] | _Fork") -> None:
        self._child = child
        self._messages = queue.SimpleQueue[tuple[int, Any]]()
        self._listener = threading.Thread(target=self._listen, daemon=True)

    @classmethod
    def fork(cls, job: Job) -> "Process":
        """Start one job in a copy of this process, which is ready at once."""
        try:
            return cls(_Fork(job))
        except OSError as error:
            raise Crashed(f"no process could be started: {error.strerror}") from None

    @classmethod
    def interpreter(cls, variables: Mapping[str, str]) -> "Process":
        """Start a new Python with these environment variables. It stays for one job after the other."""
        command = [sys.executable, "-c", _SERVE, *map(os.path.abspath, sys.path)]
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        try:
            return cls(subprocess.Popen(command, env={**os.environ, **variables}, start_new_session=True, **pipes))
        except OSError as error:
            raise Crashed(f"no process could be started: {error.strerror}") from None

    @property
    def is_alive(self) -> bool:
        return self._child.poll() is None

    def send(self, job: bytes) -> None:
        """Hand a pickled job to an interpreter."""
        assert self._child.stdin is not None
        with suppress(OSError, ValueError):  # it has died, which `result` will report
            _write(self._child.stdin, job)

    def run(self, job: bytes, timeout: float, *, is_attended: bool = False) -> Any:
        """Return the result of a pickled job."""
        self.send(job)
        return self.result(timeout, is_attended=is_attended)

    def result(self, timeout: float, *, is_attended: bool = False) -> Any:
        """Wait for the job's result, or raise `Crashed` or `Overran`.

        Args:
            timeout: In seconds, from when the job was loaded.
            is_attended: Pass its log and its gains on, and let it have the first Ctrl-C.
        """
        if self._listener.ident is None:  # not before, so that no further fork copies the thread's locks
            self._listener.start()
        deadline = time.perf_counter() + STARTUP_LIMIT
        may_interrupt = is_attended and sys.platform != "win32"
        while time.perf_counter() < deadline:
            try:
                kind, content = self._next_message()
                if kind == GAINED and is_attended:
                    progress.pass_on(*content)
            except queue.Empty:
                continue
            except KeyboardInterrupt as interrupt:
                if may_interrupt:
                    os.kill(self._child.pid, signal.SIGINT)
                elif not isinstance(interrupt, progress.Stopped):
                    raise
                may_interrupt = False
                continue
            if kind == RETURNED:
                return content
            if kind == RAISED:
                raise content if isinstance(content, KeyboardInterrupt) else Crashed(*content)
            if kind == ENDED:
                code = self._child.wait()
                raise Crashed(f"its process ended with {f'signal {-code}' if code < 0 else f'exit status {code}'}")
            if kind == STARTED:
                deadline = time.perf_counter() + timeout
            elif kind == LOGGED and is_attended:
                level, text = content
                progress.logger.log(level, "%s", text)
                progress.say(text)
        raise Overran

    def kill(self) -> None:
        """End the process, and any executable that it has started. Any thread may call this."""
        if sys.platform != "win32":
            with suppress(OSError):
                os.killpg(self._child.pid, signal.SIGKILL)
        self._child.kill()

    def close(self) -> None:
        """End the process, wait for it, and close its pipes."""
        self.kill()
        self._child.wait()
        unread = self._child.stdout if self._listener.ident is None else None
        for pipe in filter(None, (self._child.stdin, unread)):
            with suppress(OSError):
                pipe.close()

    def _next_message(self) -> tuple[int, Any]:
        """Raise queue.Empty if there is none for now."""
        if self.is_alive:
            return self._messages.get(timeout=POLL)
        try:
            return self._messages.get(timeout=1.0)
        except queue.Empty:  # an executable that the process started keeps the pipe open
            return ENDED, None

    def _listen(self) -> None:
        assert self._child.stdout is not None
        with self._child.stdout as pipe:
            for message in _read_all(pipe):
                self._messages.put(message)
        self._messages.put((ENDED, None))


class _Fork:
    """A copy of this process that runs one job, with as much of `subprocess.Popen` as `Process` needs."""

    stdin = None

    def __init__(self, job: Job) -> None:
        reading, writing = os.pipe()
        self.stdout: IO[bytes] = os.fdopen(reading, "rb")
        self._code: int | None = None
        with os.fdopen(writing, "wb") as pipe:
            with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
                self.pid = os.fork()  # with threads, the child may deadlock; it is then ended like any overrun
            if not self.pid:
                os.setpgid(0, 0)
                gc.freeze()  # or the collector would copy every page, and might finalise what the parent owns
                threading.Thread(target=_exit_with_parent, args=(os.getppid(),), daemon=True).start()
                _work([lambda: job], pipe)

    def poll(self) -> int | None:
        return self._reap(os.WNOHANG)

    def wait(self) -> int:
        return self._reap(0) or 0

    def kill(self) -> None:
        if self._code is None:
            os.kill(self.pid, signal.SIGKILL)

    def _reap(self, options: int) -> int | None:
        if self._code is None:
            try:
                pid, status = os.waitpid(self.pid, options)
            except ChildProcessError:  # the user's program ignores SIGCHLD, so the system has reaped it
                pid = self.pid
                status = 0
            if pid:
                self._code = os.waitstatus_to_exitcode(status)
        return self._code


def serve() -> None:
    """Run the jobs on standard input, until that closes. This is the program of `Process.interpreter`."""
    jobs = queue.SimpleQueue[bytes]()

    def listen() -> None:
        for job in _read_all(sys.stdin.buffer):
            jobs.put(job)
        os._exit(0)

    def loaders() -> Iterator[Callable[[], Job]]:
        with suppress(queue.Empty):
            while True:
                yield partial(pickle.loads, jobs.get(timeout=IDLE_LIMIT))

    collect_garbage_rarely()
    threading.Thread(target=listen, daemon=True).start()
    _work(loaders(), os.fdopen(os.dup(1), "wb"))


def _work(loaders: Iterable[Callable[[], Job]], pipe: IO[bytes]) -> None:
    """Load and run each job as a child, and send its log and its outcome. Then leave, with no exit handlers."""
    try:
        _silence()
        sending_log = progress.redirected(lambda *message: _write(pipe, (LOGGED, message)))
        sending_gains = progress.followed_by(lambda *gain: _write(pipe, (GAINED, gain)))
        with sending_log, sending_gains:
            for load in loaders:
                job = load()
                _write(pipe, (STARTED, None))
                _write(pipe, (RETURNED, job()))
    except KeyboardInterrupt:
        _write(pipe, (RAISED, KeyboardInterrupt()))
    except Exception as error:
        _write(pipe, (RAISED, (f"{type(error).__name__}: {error}", error if isinstance(error, InputError) else None)))
    finally:
        os._exit(0)


def _silence() -> None:
    """Discard all that this child prints, also from C++, and give it Python's usual answer to Ctrl-C."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 1)
    os.dup2(nowhere, 2)
    sys.stdout = sys.stderr = os.fdopen(nowhere, "w", encoding="utf-8")


def _exit_with_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(1.0)
    os._exit(1)


def _write(pipe: IO[bytes], message: object) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _read_all(pipe: IO[bytes]) -> Iterator[Any]:
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            yield pickle.load(pipe)
