"""A long table, with a row for each time and point as meters and portals export it, turned into a wide one."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from gaspyomo.base.errors import InputError, suggestion, within
from gaspyomo.base.fields import brief
from gaspyomo.io.notes import left_out
from gaspyomo.io.profiles.periods import time_columns
from gaspyomo.io.scenarios.columns import FACTOR, NAME, Column, Headings
from gaspyomo.io.tables import cells
from gaspyomo.io.tables.grids import LOOK_AHEAD, Grid, Rows, cell_at
from gaspyomo.io.tables.words.headings import is_total
from gaspyomo.io.tables.words.quantities import is_unit
from gaspyomo.io.tables.words.vocabulary import has_word, usual_words, value_among, words_in

POINTS = {"node", "point", "name", "id", "meter", "location", "site", "station", "element", "customer", "tag"}
VALUES = "value", "wert", "valeur", "valor", "reading"
FLOWS = {"flow", "volume", "quantity", "nomination", "renomination", "allocation", "scheduled"}
QUANTITIES = {"indicator", "parameter", "variable", "measure", "attribute"}  # which head a column that names them


def as_wide(grid: Grid, headings: Headings) -> Grid | None:
    """Return the table with a row for each time and a column for each point and quantity, or None if it is not long."""
    for position, (number, row) in enumerate(grid.rows[:LOOK_AHEAD]):
        header = {at: cells.as_name(cell) for at, cell in enumerate(row) if cell is not None}
        if any(_is_wide(text, headings) for text in header.values()):
            return None
        if len(header) > 2 and not any(cells.is_number(cell) or cells.is_time(cell) for cell in row):
            table = _Long(header, grid.spread(grid.rows[position + 1 :]), headings)
            if table.point is not None and table.times:
                return grid._replace(rows=table.wide(number), merged=())
    return None


def _is_wide(text: str, headings: Headings) -> bool:
    try:
        column = headings.read(text)
    except InputError:
        return True
    is_bare_demand = column is not None and column.key == FACTOR and words_in(text) == ["demand"]
    return column is not None and column.key != NAME and not is_bare_demand


def _with_units(header: dict[int, str], body: Rows) -> tuple[dict[int, str], Rows]:
    """Move a second header row, of units, into the first."""
    units = {at: cell for at, cell in enumerate(body[0][1] if body else ()) if cell is not None}
    if any(cells.is_number(cell) or cells.is_time(cell) for cell in units.values()):
        return header, body
    bare = {at: unit for at, cell in units.items() if (unit := str(cell).strip("[]()-"))}
    if bare and not any(is_unit(key, unit) for unit in bare.values() for key in ("supply", "p_min")):
        return header, body
    return {at: f"{text} [{bare[at]}]" if at in bare else text for at, text in header.items()}, body[1:]


def _is_of_totals(row: list[Any], headings: Headings) -> bool:
    texts = [cell for cell in row if isinstance(cell, str)]
    return any(map(is_total, texts)) and not any(map(headings.is_element, texts))


class _Reading(NamedTuple):
    """A value, with the long row that it stands in and that row's number."""

    number: int
    row: list[Any]
    value: Any


class _Long:
    """Its columns by position: those of the `times`, that of the `point`, and those that say what a value is."""

    def __init__(self, header: dict[int, str], body: Rows, headings: Headings) -> None:
        header, body = _with_units(header, body)
        body = [(number, row) for number, row in body if not _is_of_totals(row, headings)]
        self._header, self._body, self._headings = header, body, headings
        self._columns = {at: [cell_at(row, at) for _, row in body if cell_at(row, at) is not None] for at in header}
        self.times = time_columns(header, self._columns).positions
        self._free = [at for at in header if at not in self.times and self._columns[at]]
        self.point = self._take_point()
        self._unit = self._take([at for at in self._free if has_word("units", header[at])])
        self._direction = self._take([at for at in self._free if all(map(_direction, self._texts(at)))])
        self._quantity = self._take([at for at in self._free if QUANTITIES.intersection(words_in(header[at]))])

    def wide(self, header_number: int) -> Rows:
        """Return its header and its rows. Each has the number of the first long row of its time."""
        values = self._value_columns()
        texts: dict[Column, str] = {}  # the heading of each, as it is first spelt
        first_numbers: dict[tuple[Any, ...], int] = {}  # by time
        readings: dict[tuple[tuple[Any, ...], Column], _Reading] = {}  # by time and column
        for number, row in self._body:
            time = tuple(cell_at(row, at) for at in self.times)
            first_numbers.setdefault(time, number)
            for at in (at for at in values if cell_at(row, at) is not None):
                with within(f"row {number}"):
                    column, text = self._heading(row, at)
                texts.setdefault(column, text)
                first = readings.setdefault((time, column), _Reading(number, row, row[at]))
                if first.value != row[at]:
                    raise self._conflict((first.number, number), first.row, row, values)

        rows: Rows = [(header_number, [*(self._header[at] for at in self.times), *texts.values()])]
        for time, number in first_numbers.items():
            given = (readings.get((time, column)) for column in texts)
            rows.append((number, [*time, *(None if reading is None else reading.value for reading in given)]))
        return rows

    def _take(self, positions: Sequence[int]) -> int | None:
        if not positions:
            return None
        self._free.remove(positions[0])
        return positions[0]

    def _texts(self, at: int) -> set[str]:
        return set(map(cells.as_name, self._columns[at]))

    def _take_point(self) -> int | None:
        """It is the column that names most elements, or else one whose heading says so."""
        headed = [at for at in self._free if POINTS.intersection(usual_words(self._header[at]))]
        named = {
            at: sum(map(self._headings.is_element, self._texts(at)))
            for at in self._free
            if at in headed or not any(map(cells.is_number, self._columns[at]))
        }
        if any(named.values()):
            return self._take([max(named, key=named.__getitem__)])
        return self._take(sorted(headed, key=lambda at: words_in(self._header[at])[-1] not in ("label", "name")))

    def _value_columns(self) -> list[int]:
        """Any other column is left out, unless it has numbers that change with the time."""
        values = [at for at in self._free if self._is_value(at)]
        for at in (at for at in self._free if at not in values):
            by_point = defaultdict[str, set[Any]](set)
            for _, row in self._body:
                by_point[cells.as_name(cell_at(row, self.point))].add(cell_at(row, at))
            changes = any(len(seen) > 1 for seen in by_point.values())
            if changes and any(map(cells.is_number, self._columns[at])) and not has_word("remarks", self._header[at]):
                raise InputError(f"unknown column {self._header[at]!r}; call it such as 'demand [kg/s]', or delete it")
            left_out("columns that are not read", self._header[at])
        if not values:
            raise InputError("no column holds the points' values; fill one such as 'demand [kg/s]' or 'value'")
        return values

    def _is_value(self, at: int) -> bool:
        words = re.sub(r"\s*[\[(].*", "", text := self._header[at])
        if _is_any_flow(words) and any(map(cells.is_number, self._columns[at])):
            return True
        names = self._texts(self.point or 0)
        return any(self._headings.read(f"{name} {text}") for name in names if self._headings.is_element(name))

    def _heading(self, row: list[Any], at: int) -> tuple[Column, str]:
        """Return what the wide table's column for a value means, and its heading."""
        name = cells.as_name(cell_at(row, self.point))
        if not name:
            raise InputError("it names no point; type one")
        if not self._headings.is_element(name):
            hint = suggestion(name, self._headings.ids)
            raise InputError(f"the network has no point {name!r}, so rename it or delete its rows; {hint}")
        words, unit = re.fullmatch(r"(.*?)\s*(?:[\[(](.*)[\])])?", self._header[at]).groups()  # type: ignore[union-attr]
        unit = unit or cells.as_name(cell_at(row, self._unit))
        if words.lower() in VALUES:
            words = cells.as_name(cell_at(row, self._quantity))
        if _is_any_flow(words):
            words = _direction(cells.as_name(cell_at(row, self._direction))) or ""
        heading = f"{name} {words}".strip() + (f" [{unit}]" if unit else "")
        if (column := self._headings.read(heading)) is None:
            what = brief(f"{words or 'flow'} [{unit}]" if unit else words)
            raise InputError(f"{what} is nothing that a profile can set for {name!r}; delete such rows")
        return column, heading

    def _conflict(self, numbers: tuple[int, int], first: list[Any], second: list[Any], values: list[int]) -> InputError:
        others = (at for at in self._header if at not in values and cell_at(first, at) != cell_at(second, at))
        differing = ", ".join(repr(self._header[at]) for at in others)
        name = cells.as_name(cell_at(second, self.point))
        remedy = f"they differ in {differing}, so keep one kind" if differing else "keep one"
        return InputError(f"rows {numbers[0]} and {numbers[1]} give {name!r} two values for one time; {remedy}")


def _direction(text: str) -> str | None:
    """Return "supply" or "demand" for a word such as entry or exit."""
    words = usual_words(text)
    if words in (["supply"], ["demand"]):
        return words[0]
    return value_among(text, "supply", "demand") if text else None


def _is_any_flow(words: str) -> bool:
    """Say if words name a value or a flow without saying which way it goes, or are none."""
    usual = set(usual_words(words))
    return words.lower() in ("", *VALUES) or (
        bool(usual & FLOWS) and usual.isdisjoint(("supply", "demand", "min", "max"))
    )
