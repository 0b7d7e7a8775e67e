"""What a reader or writer leaves out or approximates. Each kind of thing is reported once, with the names."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from gaspyomo.base.display import printable
from gaspyomo.base.errors import some

logger = logging.getLogger(__name__)

_NOTES: ContextVar[dict[str, dict[str, None]]] = ContextVar("notes")


@contextmanager
def reporting(source: object) -> Iterator[None]:
    """Log the notes that are made in the block, unless it fails."""
    notes: dict[str, dict[str, None]] = {}
    token = _NOTES.set(notes)
    try:
        yield
    finally:
        _NOTES.reset(token)
    for text, names in notes.items():
        logger.warning("%s", printable(f"{source}: {text}" + (f" ({some(list(names), 8)})" if names else "")))


@contextmanager
def unreported() -> Iterator[None]:
    """Drop the notes that are made in the block."""
    token = _NOTES.set({})
    try:
        yield
    finally:
        _NOTES.reset(token)


def note(text: str, *names: str) -> None:
    """Note something, or add to the names that it concerns."""
    _NOTES.get({}).setdefault(text, {}).update(dict.fromkeys(names))


def left_out(what: str, *names: str) -> None:
    """Note data that the network has no place for."""
    note(f"left out: {what}", *names)
