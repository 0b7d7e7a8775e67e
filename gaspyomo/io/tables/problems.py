"""All that is wrong with some tables, each with its place, so that one error can list it."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from gaspyomo.base.display import printable
from gaspyomo.base.errors import InputError, some

MOST_LISTED, MOST_FOUND = 100, 2000


class Place(NamedTuple):
    """A sheet or file, and in it perhaps a row, a column by its heading, and a cell such as "C4"."""

    sheet: str
    row: int | None = None
    heading: str | None = None
    cell: str | None = None


class Problems:
    """Those with one cause in one column count as one. The `hint` ends the list."""

    def __init__(self) -> None:
        self._found: dict[tuple[str, str | None, str], list[Place]] = {}
        self._count, self.hint = 0, ""

    def __bool__(self) -> bool:
        return bool(self._found)

    def add(self, place: Place, cause: str) -> None:
        """Keep a problem. Its cause ends with what to do about it."""
        if place not in (places := self._found.setdefault((place.sheet, place.heading, cause), [])):
            places.append(place)
            self._count += 1
        if self._count >= MOST_FOUND:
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
        order = {sheet: at for at, sheet in enumerate(dict.fromkeys(sheet for sheet, *_ in self._found))}
        found = sorted(self._found.items(), key=lambda each: (order[each[0][0]], each[1][0].row or 0))
        lines = [printable(_worded(places, cause)) for (*_, cause), places in found]
        rest = [f"and {len(lines) - MOST_LISTED:,} more"] * (len(lines) > MOST_LISTED)
        rest += ["the rest was not looked at"] * (self._count >= MOST_FOUND)
        if len(lines) > 1:
            lines = [f"{len(lines):,} problems:", *(f"- {line}" for line in lines[:MOST_LISTED])]
        return InputError("\n".join([*lines, *rest, *filter(None, [self.hint])]))


def letters(position: int) -> str:
    """Return a spreadsheet's name for a column, counted from 0."""
    return (letters(position // 26 - 1) if position >= 26 else "") + chr(ord("A") + position % 26)


def _worded(places: list[Place], cause: str) -> str:
    sheet, row, heading, cell = places[0]
    many = "s" * (len(places) > 1)
    parts = [] if row is None else [f"row{many} {some([str(place.row) for place in places], 4)}"]
    parts += [] if heading is None else [f"column {heading!r}"]
    cells = f" [cell{many} {some([str(place.cell) for place in places], 4)}]" if cell else ""
    return "".join(f"{part}: " for part in (sheet, ", ".join(parts)) if part) + cause + cells
