"""Run a function in a process of its own, so that a crash or an overrun ends nothing else.

It needs no `__main__` guard, and works inside the daemon processes of a pool.

Processes that stay between jobs, so that what a job compiled serves the next.

An executor's worker hands each job to one of these and waits. So a solver that crashes or hangs ends only this
process, whatever the executor. They are plain subprocesses: `multiprocessing` would import the user's script again,
and is barred from the daemon processes that Dask's workers are.
"""

import atexit
import contextlib
import logging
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
from collections.abc import Callable, Iterator
from typing import IO, Any, TypeVar

import cloudpickle

from gaspyomo._hook import begin_pyomo
from gaspyomo.core import cores, progress
from gaspyomo.core.cores import CAN_FORK, uncollected
from gaspyomo.core.errors import InputError
from gaspyomo.kernels.library import kernels

T = TypeVar("T")

STARTING = 120.0  # seconds that a new interpreter may take to load
POLL = 0.1
GRACE_SHARE, GRACE_SECONDS = 0.25, 3.0  # past its limit, before a solver is ended
STARTED, LOGGED, RETURNED, RAISED, ENDED = "started", "logged", "returned", "raised", "ended"
SERVE = """
import pickle, sys
sys.path[:] = pickle.load(sys.stdin.buffer)
from gaspyomo.core.processes import serve
serve()
"""

logger = logging.getLogger("gaspyomo")
_inside = threading.Event()


class Crashed(Exception):
    """The function raised an error, which is then its `error`, or its process died."""

    def __init__(self, cause: str, error: BaseException | None = None) -> None:
        super().__init__(cause)
        self.error = error


class Overran(Exception):
    """The function did not return in time."""


def patience_with(time_limit: float | None) -> float:
    """Return the seconds after which a solver with this limit has overrun."""
    return (time_limit or math.inf) * (1 + GRACE_SHARE) + GRACE_SECONDS


def ending(code: int) -> str:
    """Return in words how a process ended."""
    return f"its process ended with {f'signal {-code}' if code < 0 else f'exit status {code}'}"


def is_inside() -> bool:
    """Say if this is such a process."""
    return _inside.is_set()


def isolated(function: Callable[[], T], patience: float, *, is_attended: bool = False, is_fresh: bool = False) -> T:
    """Return what the function does, if that takes at most `patience` seconds. Its output is discarded.

    If it `is_attended`, its log is passed on, and it gets the first Ctrl-C itself. The process is a fork, which
    starts at once and has all that a notebook defined, unless there are none or it `is_fresh`.
    """
    child = _Fork(function) if CAN_FORK and not is_fresh else _Interpreter(function)
    messages = queue.SimpleQueue[tuple[str, Any]]()
    threading.Thread(target=_listen, args=(child.channel, messages), daemon=True).start()
    deadline, may_interrupt = time.perf_counter() + STARTING, is_attended and sys.platform != "win32"
    try:
        while True:
            try:
                kind, content = messages.get(timeout=POLL)
            except queue.Empty:
                kind, content = ("", None) if child.poll() is None or not messages.empty() else _last(messages)
            except KeyboardInterrupt:
                if not may_interrupt:
                    raise
                os.kill(child.pid, signal.SIGINT)
                kind, may_interrupt = "", False
            if kind == RETURNED:
                return content
            if kind == RAISED:
                raise content if isinstance(content, KeyboardInterrupt) else Crashed(*content)
            if kind == ENDED:
                raise Crashed(ending(child.wait()))
            if kind == STARTED:
                deadline = time.perf_counter() + patience
            elif kind == LOGGED and is_attended:
                logger.log(content[0], "%s", content[1])
                progress.say(content[1])
            if time.perf_counter() >= deadline:
                raise Overran
    finally:
        if sys.platform != "win32":
            with contextlib.suppress(OSError):  # with any executable that it started
                os.killpg(child.pid, signal.SIGKILL)
        child.kill()
        child.wait()


def _last(messages: "queue.SimpleQueue[tuple[str, Any]]") -> tuple[str, Any]:
    """A process that has ended may have left a message. An executable that it started may keep the channel open."""
    try:
        return messages.get(timeout=1.0)
    except queue.Empty:
        return ENDED, None


def _listen(channel: IO[bytes], messages: "queue.SimpleQueue[tuple[str, Any]]") -> None:
    with channel, contextlib.suppress(EOFError, pickle.UnpicklingError):
        while True:
            messages.put(pickle.load(channel))
    messages.put((ENDED, None))


class _Fork:
    """A copy of this process, with as much of `subprocess.Popen` as `isolated` needs."""

    def __init__(self, function: Callable[[], object]) -> None:
        ours, theirs = os.pipe()
        with warnings.catch_warnings():  # of forking with threads; a child that deadlocks is ended like any overrun
            warnings.simplefilter("ignore", DeprecationWarning)
            self.pid = os.fork()
        if not self.pid:
            os.close(ours)
            _work(lambda: function, os.fdopen(theirs, "wb"))
        os.close(theirs)
        self.channel: IO[bytes] = os.fdopen(ours, "rb")
        self._code: int | None = None

    def poll(self) -> int | None:
        return self._reap(os.WNOHANG)

    def wait(self) -> int:
        return self._reap(0) or 0

    def kill(self) -> None:
        if self._code is None:
            os.kill(self.pid, signal.SIGKILL)

    def _reap(self, options: int) -> int | None:
        if self._code is None and (found := os.waitpid(self.pid, options))[0]:
            self._code = os.waitstatus_to_exitcode(found[1])
        return self._code


class _Interpreter(subprocess.Popen[bytes]):
    def __init__(self, function: Callable[[], object]) -> None:
        try:
            job = cloudpickle.dumps(function)
        except (pickle.PicklingError, TypeError, AttributeError) as error:
            raise Crashed(f"it cannot be sent to another process: {error}") from None
        super().__init__([sys.executable, "-c", SERVE], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert self.stdin is not None and self.stdout is not None
        self.channel: IO[bytes] = self.stdout
        with contextlib.suppress(BrokenPipeError), self.stdin:
            self.stdin.write(pickle.dumps(sys.path) + job)


def serve() -> None:
    """Run the function on standard input, as a new interpreter."""
    _work(lambda: pickle.load(sys.stdin.buffer), os.fdopen(os.dup(1), "wb"))


def _work(load: Callable[[], Callable[[], object]], channel: IO[bytes]) -> None:
    """Send the function's log and its outcome, and leave without the parent's exit handlers."""

    def send(kind: str, content: object = None) -> None:
        channel.write(pickle.dumps((kind, content)))
        channel.flush()

    class Relay(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            send(LOGGED, (record.levelno, record.getMessage()))

    try:
        _detach()
        logger.handlers, logger.propagate = [Relay()], False
        logger.setLevel(logging.INFO)
        function = load()
        send(STARTED)
        send(RETURNED, function())
    except KeyboardInterrupt:
        send(RAISED, KeyboardInterrupt())
    except Exception as error:
        send(RAISED, (f"{type(error).__name__}: {error}", error if isinstance(error, InputError) else None))
    finally:
        os._exit(0)


def _detach() -> None:
    """Silence this process, take it out of the terminal's group, and let it end with its parent."""
    _inside.set()
    if sys.platform != "win32":
        os.setpgid(0, 0)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        threading.Thread(target=_outlive_no_parent, args=(os.getppid(),), daemon=True).start()
    nowhere = os.open(os.devnull, os.O_WRONLY)
    for descriptor in (1, 2):  # some solvers print from C++
        os.dup2(nowhere, descriptor)
    sys.stdout = sys.stderr = os.fdopen(nowhere, "w", encoding="utf-8")


def _outlive_no_parent(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(1.0)
    os._exit(1)


IDLE = 60.0  # seconds after which a process without work leaves
_THREADS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"
ONE_CORE = dict.fromkeys((*_THREADS, cores.VARIABLE), "1")
PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve_jobs; serve_jobs()"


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


def serve_jobs() -> None:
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
