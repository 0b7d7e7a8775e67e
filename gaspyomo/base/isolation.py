"""Run a function in a process of its own, so that a crash or an overrun ends nothing else.

It needs no `__main__` guard, and works inside the daemon processes of a pool.
"""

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
from collections.abc import Callable
from typing import IO, Any, TypeVar

import cloudpickle

from gaspyomo.base import progress
from gaspyomo.base.cores import CAN_FORK
from gaspyomo.base.errors import InputError

T = TypeVar("T")

STARTING = 120.0  # seconds that a new interpreter may take to load
POLL = 0.1
GRACE_SHARE, GRACE_SECONDS = 0.25, 3.0  # past its limit, before a solver is ended
STARTED, LOGGED, RETURNED, RAISED, ENDED = "started", "logged", "returned", "raised", "ended"
SERVE = """
import pickle, sys
sys.path[:] = pickle.load(sys.stdin.buffer)
from gaspyomo.base.isolation import serve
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
