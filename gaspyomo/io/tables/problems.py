"""All that is wrong with some tables, each with its place, so that one error can list it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from gaspyomo.core.display import printable
from gaspyomo.core.errors import InputError, abridged

MAX_LISTED_PROBLEMS = 100
MAX_PROBLEMS = 2000


class Place(NamedTuple):
    """A sheet or file, and in it perhaps a row, a column by its heading, and a cell such as "C4"."""

    sheet: str
    row: int | None = None
    heading: str | None = None
    cell: str | None = None


class Problems:
    """Those with one cause in one column count as one. The `hint` ends the list."""

    def __init__(self) -> None:
        self._places: dict[tuple[str, str | None, str], list[Place]] = {}
        self._count = 0
        self.hint = ""

    def __bool__(self) -> bool:
        return bool(self._places)

    def add(self, place: Place, cause: str) -> None:
        """Keep a problem. Its cause ends with what to do about it."""
        places = self._places.setdefault((place.sheet, place.heading, cause), [])
        if place not in places:
            places.append(place)
            self._count += 1
        if self._count >= MAX_PROBLEMS:
            raise self.error()

    @contextmanager
    def at(self, place: Place) -> Iterator[None]:
        """Keep an InputError of the block, and go on after it."""
        try:
            yield
        except InputError as error:
            self.add(place, str(error))

    def error(self) -> InputError:
        """Return them as one error, sheet by sheet and row by row."""
        sheets = list(dict.fromkeys(sheet for sheet, *_ in self._places))
        ordered = sorted(
            self._places, key=lambda problem: (sheets.index(problem[0]), self._places[problem][0].row or 0)
        )
        lines = [printable(_worded(self._places[problem], cause=problem[-1])) for problem in ordered]
        if len(lines) > 1:
            lines = [f"{len(lines):,} problems:", *(f"- {line}" for line in lines[:MAX_LISTED_PROBLEMS])]
        if len(ordered) > MAX_LISTED_PROBLEMS:
            lines.append(f"and {len(ordered) - MAX_LISTED_PROBLEMS:,} more")
        if self._count >= MAX_PROBLEMS:
            lines.append("the rest was not looked at")
        return InputError("\n".join([*lines, self.hint] if self.hint else lines))


def letters(position: int) -> str:
    """Return a spreadsheet's name for a column, counted from 0."""
    return (letters(position // 26 - 1) if position >= 26 else "") + chr(ord("A") + position % 26)


def _worded(places: list[Place], cause: str) -> str:
    sheet, row, heading, cell = places[0]
    plural = "s" if len(places) > 1 else ""
    parts = []
    if row is not None:
        parts.append(f"row{plural} {abridged([str(place.row) for place in places], 4)}")
    if heading is not None:
        parts.append(f"column {heading!r}")
    cells = f" [cell{plural} {abridged([str(place.cell) for place in places], 4)}]" if cell else ""
    return "".join(f"{part}: " for part in (sheet, ", ".join(parts)) if part) + cause + cells
