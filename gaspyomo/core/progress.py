"""What the user sees of a running job: a status line once it takes long, or a log of it on request."""

import contextlib
import contextvars
import logging
import os
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TextIO

from gaspyomo.core.display import printable

logger = logging.getLogger("gaspyomo")

DELAY, TICK = 1.0, 0.25  # seconds
BAR = 20  # letters


@dataclass
class _Job:
    label: str
    started: float = field(default_factory=time.perf_counter)
    detail: str = ""
    unit: str = ""


_job = contextvars.ContextVar[_Job | None]("job", default=None)


@contextlib.contextmanager
def watching(label: str, tee: Sequence[TextIO] = ()) -> Iterator[None]:
    """Show the work in the block: logged to the `tee` streams, or else in a line that is gone afterwards."""
    outer, job = _job.get(), _Job(label)
    token = _job.set(outer or job)
    try:
        with _logging_to(tee, job.started), contextlib.nullcontext() if tee or outer else _status_line(job):
            yield
    finally:
        _job.reset(token)


@contextlib.contextmanager
def aside() -> Iterator[None]:
    """Show nothing of the work in the block, whose gains and warnings are not those of the job."""
    token, before = _job.set(_Job("")), logging.root.manager.disable
    logging.disable(max(before, logging.WARNING))
    try:
        yield
    finally:
        logging.disable(before)
        _job.reset(token)


def say(detail: str) -> None:
    """Put a few words in the status line."""
    if job := _job.get():
        job.detail = detail


def bar(share: float) -> str:
    """Return a progress bar, in letters that any terminal has."""
    return f"[{'#' * int(share * BAR):-<{BAR}}]"


def set_unit(unit: str) -> None:
    """Name the unit of the costs that follow."""
    if job := _job.get():
        job.unit = unit


def gain(cost: float, source: str) -> None:
    """Announce a new best point."""
    logger.info("%s, by %s", _amount(cost), source)
    say(f"best {_amount(cost)}")


def bound(value: float, gap: float | None) -> None:
    """Announce a better bound."""
    text = f"bound {_amount(value)}" + ("" if gap is None else f", gap {100 * gap:.3f} %")
    logger.info("%s", text)
    say(text)


def _amount(cost: float) -> str:
    job = _job.get()
    return f"{cost:z,.2f} {job.unit}" if job and job.unit else f"{cost:z.8g}"


@contextlib.contextmanager
def _logging_to(streams: Sequence[TextIO], started: float) -> Iterator[None]:
    def stamp(record: logging.LogRecord) -> bool:
        record.elapsed = time.perf_counter() - started
        return True

    handlers, level = [logging.StreamHandler(stream) for stream in streams], logger.level
    for handler in handlers:
        handler.addFilter(stamp)
        handler.setFormatter(logging.Formatter("%(elapsed)7.2f s  %(message)s"))
        logger.addHandler(handler)
        logger.setLevel(min(logging.INFO, logger.getEffectiveLevel()))
    try:
        yield
    finally:
        for handler in handlers:
            logger.setLevel(level)
            logger.removeHandler(handler)


@contextlib.contextmanager
def _status_line(job: _Job) -> Iterator[None]:
    """A thread draws it, so that the clock runs on while a solver is inside C++."""
    if (show := _screen()) is None:
        yield
        return
    done = threading.Event()

    def tick() -> None:
        if done.wait(DELAY):
            return
        with contextlib.suppress(OSError, ValueError):  # the terminal has gone
            while not done.is_set():
                clock = f"{job.label}: {time.perf_counter() - job.started:.0f} s"
                show(printable(", ".join(filter(None, [clock, job.detail]))))
                done.wait(TICK)
            show("")

    thread = threading.Thread(target=contextvars.copy_context().run, args=(tick,), daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _screen() -> Callable[[str], None] | None:
    if os.environ.get("GASPYOMO_PROGRESS") == "0":
        return None
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):
        return _Cell(sys.modules["IPython"].display.DisplayHandle())
    with contextlib.suppress(AttributeError, ValueError):  # no stream, or a closed one
        if sys.stderr.isatty():
            return _Terminal(sys.stderr)
    return None


@dataclass
class _Terminal:
    stream: TextIO
    width: int = 0

    def __call__(self, text: str) -> None:
        text = text[: shutil.get_terminal_size().columns - 1]
        self.stream.write(f"\r{text.ljust(self.width)}\r")  # so that a warning overwrites it
        self.stream.flush()
        self.width = len(text)


@dataclass
class _Cell:
    handle: Any
    shown: bool = False

    def __call__(self, text: str) -> None:
        (self.handle.update if self.shown else self.handle.display)({"text/plain": text}, raw=True)
        self.shown = True
