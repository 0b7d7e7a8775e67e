"""What a reader or writer has to tell. Each kind of thing is reported once, with the names.

All of it stays with the network, for `check`, the result and the report. Only some is worth a warning:

- a `remark` says how the input was read, where that is the field's usual way, and is not one;
- all that is `left_out` makes one, and all that is `assumed` another;
- a `note` is for what is unusual, and makes one of its own.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from gaspyomo.core.display import ASSUMED, OMITTED, printable
from gaspyomo.core.errors import abridged
from gaspyomo.core.progress import logger
from gaspyomo.network.data import LEFT_OUT, Traded

MAX_NAMES, MAX_HEADINGS = 8, 500  # every column and sheet is named


@dataclass
class ReadReport:
    """The names by note, the input's units by quantity, and how each column of a table was understood."""

    notes: dict[str, dict[str, None]] = field(default_factory=dict)
    remarks: set[str] = field(default_factory=set)
    assumptions: set[str] = field(default_factory=set)
    units: dict[str, str] = field(default_factory=dict)
    columns: list[Mapping[str, Any]] = field(default_factory=list)
    trades: list[Traded] = field(default_factory=list)

    @property
    def texts(self) -> tuple[str, ...]:
        """The notes with their names."""
        texts = []
        for text, names in self.notes.items():
            limit = MAX_HEADINGS if text.endswith("that are not read") else MAX_NAMES
            texts.append(f"{text} ({abridged(list(names), limit)})" if names else text)
        return tuple(texts)

    @property
    def warnings(self) -> list[tuple[str, dict[str, str] | None]]:
        """Those that a user should see at once, each with its topic."""
        omitted = []
        assumed = []
        others = []
        for kind, text in zip(self.notes, self.texts, strict=True):
            if kind in self.assumptions:
                assumed.append(text)
            elif kind.startswith(LEFT_OUT):
                omitted.append(text.removeprefix(LEFT_OUT))
            elif kind not in self.remarks:
                others.append(text)
        groups = (LEFT_OUT, omitted, OMITTED), ("assumed: ", assumed, ASSUMED)
        joined = [(start + "; ".join(texts), topic) for start, texts, topic in groups if texts]
        return [*joined, *((text, None) for text in others)]


_REPORT: ContextVar[ReadReport] = ContextVar("report")


@contextmanager
def reporting(source: object) -> Iterator[ReadReport]:
    """Log the notes that are made in the block, unless it fails."""
    with unreported() as report:
        yield report
    for text, topic in report.warnings:
        logger.warning("%s", printable(f"{source}: {text}"), extra=topic)


@contextmanager
def unreported() -> Iterator[ReadReport]:
    """Collect the notes that are made in the block, and log none."""
    report = ReadReport()
    token = _REPORT.set(report)
    try:
        yield report
    finally:
        _REPORT.reset(token)


def note(text: str, *names: str) -> None:
    """Note something unusual, or add to the names that it concerns."""
    _REPORT.get(ReadReport()).notes.setdefault(text, {}).update(dict.fromkeys(names))


def remark(text: str, *names: str) -> None:
    """Note how something was read."""
    note(text, *names)
    _REPORT.get(ReadReport()).remarks.add(text)


def assumed(text: str, *names: str) -> None:
    """Note a value that the input does not give."""
    note(text, *names)
    _REPORT.get(ReadReport()).assumptions.add(text)


def left_out(what: str, *names: str) -> None:
    """Note data that the network has no place for."""
    note(f"{LEFT_OUT}{what}", *names)


def traded(trades: Sequence[Traded]) -> None:
    """Note to which nodes the input's trades went."""
    _REPORT.get(ReadReport()).trades += trades


def typed(units: Mapping[str, str], columns: Sequence[Mapping[str, Any]] = ()) -> None:
    """Note the input's units, and its columns."""
    report = _REPORT.get(ReadReport())
    report.units.update(units)
    report.columns += columns
