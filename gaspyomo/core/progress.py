"""What the user sees of a running job: the package's log, and a status line once the job takes long.

All settings are context variables. So one solve never changes the log of another thread, or of the user's program.
"""

import contextvars
import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from typing import Any, TextIO, TypeVar

from gaspyomo.core.display import printable

T = TypeVar("T")
Listener = Callable[[int, str], None]
"""Takes the level and the text of a message."""
Follower = Callable[[float, float, str], None]
"""Takes the time.perf_counter, the cost and the stage of a new best point. It may raise `Stopped`."""

DELAY = 1.0  # s before the status line appears
TICK = 0.25  # s between its updates
CLOCK_FORMAT = "{desc}: {elapsed_s:.0f} s{postfix}"
BAR_FORMAT = "{desc}: {elapsed_s:.0f} s, [{bar:20}] {n:,}/{total:,}, {remaining_s:,.0f} s left{postfix}"


class Stopped(KeyboardInterrupt):
    """A user's callback ends the solve, which then returns its best point as after Ctrl-C."""


@dataclass
class _Job:
    """What the status line shows. `done` of `total` parts are finished, and costs are in `unit`."""

    label: str
    started: float = field(default_factory=time.perf_counter)
    detail: str = ""
    unit: str = ""
    done: int = 0
    total: int | None = None


_job = contextvars.ContextVar[_Job | None]("job", default=None)
_listeners = contextvars.ContextVar[tuple[Listener, ...]]("listeners", default=())
_follower = contextvars.ContextVar[Follower | None]("follower", default=None)
_reaches_logger = contextvars.ContextVar("reaches_logger", default=True)


class _Log(logging.LoggerAdapter[logging.Logger]):
    """The logger "gaspyomo", which the current context can listen to or redirect."""

    def log(self, level: int, msg: object, *args: object, **kwargs: Any) -> None:
        listeners = _listeners.get() if level >= logging.INFO else ()
        for listener in listeners:
            listener(level, str(msg) % args if args else str(msg))
        # With no handler, Python would print a warning that a listener has already shown.
        if _reaches_logger.get() and (self.logger.hasHandlers() or not listeners):
            self.logger.log(level, msg, *args, **kwargs)


logger = _Log(logging.getLogger("gaspyomo"))


@contextmanager
def _holding(variable: contextvars.ContextVar[T], value: T) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


@contextmanager
def redirected(*listeners: Listener) -> Iterator[None]:
    """Pass what the block logs to these listeners alone, and show no progress. With none, the block is silent."""
    with _holding(_listeners, listeners), _holding(_reaches_logger, False), _holding(_job, _Job("")), followed_by(None):
        yield


def followed_by(follower: Follower | None) -> AbstractContextManager[None]:
    """Pass each gain in the block to this follower alone."""
    return _holding(_follower, follower)


@contextmanager
def watching(label: str, tee: Sequence[TextIO] = ()) -> Iterator[None]:
    """Show the work in the block: logged to the `tee` streams, or else in a line that is gone afterwards."""
    outer = _job.get()
    job = _Job(label)

    def print_message(level: int, text: str) -> None:
        for stream in tee:
            print(f"{time.perf_counter() - job.started:7.2f} s  {text}", file=stream, flush=True)

    display: AbstractContextManager[None]
    if tee:
        display = _holding(_listeners, (*_listeners.get(), print_message))
    else:
        display = nullcontext() if outer else _status_line(job)
    with _holding(_job, outer or job), display:
        yield


def say(detail: str) -> None:
    """Put a few words in the status line."""
    if job := _job.get():
        job.detail = detail


def count(done: int, total: int) -> None:
    """Put a progress bar in the status line."""
    if job := _job.get():
        job.done = done
        job.total = total


def set_unit(unit: str) -> None:
    """Name the unit of the costs that follow."""
    if job := _job.get():
        job.unit = unit


def gain(cost: float, stage: str, source: str = "") -> None:
    """Announce a new best point. The log names its `source`, by default the stage."""
    when = time.perf_counter()
    logger.info("%s, by %s", _cost_text(cost), source or stage)
    say(f"best {_cost_text(cost)}")
    pass_on(when, cost, stage)


def pass_on(when: float, cost: float, stage: str) -> None:
    """Hand a gain to the follower, if there is one."""
    if follower := _follower.get():
        follower(when, cost, stage)


def warn_of(interrupt: KeyboardInterrupt) -> None:
    """Say that a solve ends early with its best point, unless its callback asked for that."""
    if not isinstance(interrupt, Stopped):
        logger.warning("interrupted; returning the best point so far")


def bound(value: float, gap: float | None) -> None:
    """Announce a better bound, and its gap as a fraction."""
    text = f"bound {_cost_text(value)}"
    if gap is not None:
        text += f", gap {100 * gap:.3f} %"
    logger.info("%s", text)
    say(text)


def _cost_text(cost: float) -> str:
    job = _job.get()
    return f"{cost:z,.2f} {job.unit}" if job and job.unit else f"{cost:z.8g}"


@contextmanager
def _status_line(job: _Job) -> Iterator[None]:
    """A thread refreshes the line, so that its clock runs on while a solver is inside C++."""
    screen = _screen()
    if screen is None:
        yield
        return
    from tqdm import tqdm

    class Line(tqdm):
        monitor_interval = 0  # tqdm's own thread would outlive the job

    line = Line(desc=printable(job.label), file=screen, delay=DELAY, leave=False, miniters=0, bar_format=CLOCK_FORMAT)
    finished = threading.Event()

    def refresh() -> None:
        with suppress(OSError, ValueError), line:  # the terminal may have gone
            while not finished.wait(TICK):
                line.total = job.total
                line.bar_format = BAR_FORMAT if job.total else CLOCK_FORMAT
                line.set_postfix_str(printable(job.detail), refresh=False)
                line.update(job.done - line.n)

    thread = threading.Thread(target=contextvars.copy_context().run, args=(refresh,), daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()


def _screen() -> Any:
    """Return the stream that a status line goes to, or None if nobody is watching."""
    if os.environ.get("GASPYOMO_PROGRESS") == "0":
        return None
    ipython = sys.modules.get("IPython")
    if ipython and hasattr(ipython.get_ipython(), "kernel"):
        return _NotebookLine(ipython.display.DisplayHandle())
    with suppress(AttributeError, ValueError):  # no stream, or a closed one
        if sys.stderr.isatty():
            return sys.stderr
    return None


@dataclass
class _NotebookLine:
    """One output of a notebook's cell as a stream. tqdm's own notebook bar would need ipywidgets."""

    handle: Any
    is_shown: bool = False

    def write(self, text: str) -> None:
        if self.is_shown or text.strip():
            show = self.handle.update if self.is_shown else self.handle.display
            show({"text/plain": text.strip()}, raw=True)
            self.is_shown = True
