"""The command line: run a command, print its notes and errors, and give the exit status."""

import argparse
import gc
import importlib
import io
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Sequence
from pathlib import Path

from gaspyomo.cli.parser import build_parser
from gaspyomo.core.errors import InputError
from gaspyomo.core.files import of_one_command, protect
from gaspyomo.core.processes import collect_garbage_rarely


class Notes(logging.Handler):
    """Prints each warning at once, but gathers those with a topic: what was assumed, and what was left out."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._topics: dict[str, dict[str, None]] = {}

    def emit(self, record: logging.LogRecord) -> None:
        if topic := getattr(record, "topic", None):
            self._topics.setdefault(topic, {})[record.getMessage()] = None
        else:
            _print(record.getMessage())

    def print_topics(self) -> None:
        """Print one note for each."""
        for texts in self._topics.values():
            _print("; ".join(texts))


def _print(text: str) -> None:
    print(f"gaspyomo: note: {text}", file=sys.stderr)


BAD_INPUT, INTERRUPTED, PIPE_CLOSED = 2, 130, 141


# The options whose files may be read after the outputs are checked.
READ_LATER = "start", "set_points", "profile", "costs"
WITH_RESULT = "solve", "simulate", "saving", "capacity", "plan", "expand"


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. Without arguments it is the program, and also sees to Ctrl-C."""
    if arguments is not None or threading.current_thread() is not threading.main_thread():
        return _run(arguments)
    collect_garbage_rarely()
    presses = _count_interrupts()
    try:
        try:
            return _run(None)
        finally:
            signal.signal(signal.SIGINT, signal.SIG_IGN)  # all that is left is to exit
            gc.freeze()  # which is then quicker
    except (KeyboardInterrupt, Exception):  # a C extension may turn the one into the other
        if not presses:
            raise
        print("gaspyomo: interrupted", file=sys.stderr)
        return INTERRUPTED


def _count_interrupts() -> list[int]:
    """The first Ctrl-C asks for the best point so far, and the second ends the command. Later ones are ignored."""
    presses: list[int] = []

    def interrupt(number: int, frame: object) -> None:
        presses.append(number)
        if len(presses) > 1:
            signal.signal(signal.SIGINT, signal.SIG_IGN)
        raise KeyboardInterrupt

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt)
    return presses


def _run(arguments: Sequence[str] | None) -> int:
    options = build_parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # an id need not fit the terminal's encoding
    notes = Notes()
    logger = logging.getLogger("gaspyomo")
    logger.addHandler(notes)
    earlier = _output_stamp(options)
    try:
        try:
            with of_one_command():
                for path in filter(None, (getattr(options, name, None) for name in READ_LATER)):
                    protect(Path(path))
                status = _load(options.command)(options)
            sys.stdout.flush()
        finally:
            notes.print_topics()
    except InputError as error:
        print(f"gaspyomo: error: {error}{_stale_note(options, earlier)}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print(f"gaspyomo: interrupted{_stale_note(options, earlier)}", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit fails too
        return PIPE_CLOSED
    finally:
        logger.removeHandler(notes)
    return status


WITH_OWN_MODULE = "batch", "compare", "check"  # the others are in `commands`


def _load(command: str) -> Callable[[argparse.Namespace], int]:
    """Return a command's function. Only its own module is imported, since some take a second to load."""
    module = importlib.import_module(f"gaspyomo.cli.{command if command in WITH_OWN_MODULE else 'commands'}")
    return getattr(module, f"{command}_command")


def _output_stamp(options: argparse.Namespace) -> tuple[int, int] | None:
    """Return what changes when the result file is written, or None if there is none."""
    if options.command not in WITH_RESULT or options.output is None or not os.path.isfile(options.output):
        return None
    if options.output in (options.case, *(getattr(options, name, None) for name in READ_LATER)):
        return None
    status = os.stat(options.output)
    return status.st_ino, status.st_mtime_ns


def _stale_note(options: argparse.Namespace, earlier: tuple[int, int] | None) -> str:
    return (
        f" ({options.output} is still that of an earlier run)" if earlier and earlier == _output_stamp(options) else ""
    )
