"""One sheet as rows with our keys, in our units.

All that is wrong with some tables, each with its place, so that one error can list it.

What the user says that a heading or a sheet means: with an option, or in the sheet `mapping`.
"""

import math
import re
import shlex
from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from gaspyomo.core.display import printable
from gaspyomo.core.errors import InputError, abridged
from gaspyomo.core.fields import brief
from gaspyomo.core.files import parse_json
from gaspyomo.core.units import Meter, Scale
from gaspyomo.io.notes import remark
from gaspyomo.io.pipes import tidy
from gaspyomo.io.tables import cells
from gaspyomo.io.tables.grids import Grid, cell_at
from gaspyomo.io.tables.headings import (
    EFFICIENCIES,
    FLAGS,
    OURS,
    SHARES,
    TEXT,
    Heading,
    is_unit,
    read_heading,
    unit_in,
)
from gaspyomo.io.tables.headings import scale as scale_of
from gaspyomo.io.tables.vocabulary import sheet_kind, value_among
from gaspyomo.network.elements import AMOUNTS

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
    parts = [] if row is None else [f"row{many} {abridged([str(place.row) for place in places], 4)}"]
    parts += [] if heading is None else [f"column {heading!r}"]
    cells = f" [cell{many} {abridged([str(place.cell) for place in places], 4)}]" if cell else ""
    return "".join(f"{part}: " for part in (sheet, ", ".join(parts)) if part) + cause + cells


LISTS = {"head", "efficiency", "surge", "choke", "power_max", "fuel", "electricity"}  # of a compressor type
NAMES = {"id", "from", "to", "name", "type", "station", "group", "element", "means", "heading"}  # which may be "-"
MODES = "active", "bypass", "closed", "open"
PLAIN = re.compile(r"-?[0-9]{1,15}(\.([0-9]{1,2}|[0-9]{4,20}))?")  # whatever the decimal sign
Body = list[tuple[int, list[Any]]]


class Column(NamedTuple):
    """A heading with its `position` from 0. A setting is a column too, whose one value stands in `row`."""

    key: str  # empty if it is not read
    unit: str | None
    text: str
    position: int
    row: int | None = None
    unit_at: int | None = None  # the column that has each row's unit
    is_mapped: bool = False  # the user has said what it means


class Row(dict[str, Any]):
    """Values by key, and where they stand. Those of the keys in `unread` are problems already.

    `as_energy` has the words of `AMOUNTS` for the values that were typed by their energy.
    """

    def __init__(self, sheet: "Sheet", number: int) -> None:
        self.sheet, self.number, self.unread = sheet, number, set[str]()
        self.as_energy = set[str]()

    def cell(self, at: int) -> Any:
        """Return what stands in one of its sheet's columns."""
        body = self.sheet.body
        position = bisect_left(body, self.number, key=lambda row: row[0])
        return cell_at(body[position][1], at) if position < len(body) else None

    def place(self, key: str | None = None) -> Place:
        """Return where a key's value stands or would stand, or else the row."""
        column = self.sheet.column(key)
        return self.sheet.place(column, self.number) if column else Place(self.sheet.grid.place, self.number or None)


@dataclass(frozen=True)
class Sheet:
    """A grid whose header was found, in the row `numerator`. `columns` go by their place in the rows of the `body`."""

    table: str
    title: str
    grid: Grid
    numerator: int
    columns: dict[int, Column]
    body: Body
    is_part: bool = False  # it holds one kind of the edges in its table

    def column(self, key: str | None) -> Column | None:
        """Return the first that has this key."""
        return next((column for column in self.columns.values() if column.key == key), None)

    def place(self, column: Column, number: int | None = None) -> Place:
        """Return where a column's value in a row stands, or else its heading."""
        number = column.row or number
        return Place(self.grid.place, number, column.text, f"{letters(column.position)}{number or self.numerator}")

    def cells(self, at: int) -> list[Any]:
        """Return those of a column that hold anything."""
        return [row[at] for _, row in self.body if at < len(row) and row[at] is not None]

    def unit(self, at: int) -> str | None:
        """Return a column's unit: that of its heading, or the first that stands beside its numbers or in them."""
        if (column := self.columns[at]).unit or column.key not in OURS:
            return column.unit
        own = self.cells(at if column.unit_at is None else column.unit_at)[:1]
        return next((cells.with_unit(cell)[1] if column.unit_at is None else cells.as_name(cell) for cell in own), None)

    def numbers(self) -> Iterator[Any]:
        """Yield the cells that should hold numbers."""
        at = [i for i, column in self.columns.items() if column.key and column.key not in TEXT]
        return (row[i] for _, row in self.body for i in at if i < len(row))

    def having(self, is_wanted: Callable[[Column], object]) -> "Sheet":
        """Return the sheet with only some of its columns."""
        return replace(self, columns={i: column for i, column in self.columns.items() if is_wanted(column)})

    def rows(self, sign: str | None, meter: Meter, problems: Problems) -> list[Row]:
        """Return the rows that hold a value. `sign` is the decimal sign of the other sheets."""
        own = cells.decimal_sign(self.numbers())
        reading, found = _SheetReader(self, sign if own is None else own, meter, problems), []
        columns = [(i, column) for i, column in self.columns.items() if column.key]
        for number, content in self.body:
            row = Row(self, number)
            for i, column in columns:
                if i < len(content) and content[i] is not None:
                    reading.add(row, column, content[i], content)
            found += [row] if row or row.unread else []
        return found


class _SheetReader:
    def __init__(self, sheet: Sheet, sign: str | None, meter: Meter, problems: Problems) -> None:
        self._sheet, self._sign, self._meter, self._problems = sheet, sign, meter, problems
        self._scales: dict[tuple[Column, str | None], Scale | None] = {}
        self._plain: dict[Column, Scale] = {}

    def add(self, row: Row, column: Column, cell: Any, content: list[Any]) -> None:
        """Put a cell's value into its row. Of two for one limit, the tighter holds."""
        key, sheet = column.key, self._sheet
        try:
            if key in TEXT:
                value = value_of(sheet.table, key, cell, self._sign, Scale(), sheet.grid)
            elif (value := self._known(column, cell)) is None and (
                value := self._amount(row, column, cell, content)
            ) is row:
                row.unread.add(key)
                return
        except InputError as error:
            self._problems.add(sheet.place(column, row.number), str(error))
            row.unread.add(key)
            return
        if value is not None:
            row[key] = (max if key.endswith("_min") else min)(value, row[key]) if key in row else value

    def _known(self, column: Column, cell: Any) -> float | None:
        """Return a plain number under a heading whose unit is known already. Most cells are such."""
        if (scale := self._plain.get(column)) is None or not (
            PLAIN.fullmatch(cell) if isinstance(cell, str) else type(cell) in (int, float) and abs(cell) < 1e30
        ):
            return None
        return tidy(float(cell) * scale.size + scale.offset) if scale[:2] != (1, 0) else float(cell)

    def _amount(self, row: Row, column: Column, cell: Any, content: list[Any]) -> Any:
        """Return the row itself if the column's unit is a problem already."""
        key, sheet, (figure, own) = column.key, self._sheet, cells.with_unit(cell)
        cell, unit = (figure, own) if own and is_unit(key, own) else (cell, None)
        bare = value_of(sheet.table, key, cell, self._sign, Scale(), sheet.grid)
        if bare is None or bare in (math.inf, -math.inf, [math.inf]):
            return _open(key, bare)
        if unit is None and column.unit_at is not None and content[column.unit_at :][:1] not in ([], [None]):
            unit = cells.as_text(content[column.unit_at])
            if column.unit and self._scale(column, None) != scale_of(key, unit, self._meter):
                raise InputError(f"its heading says {column.unit}, but the unit beside it is {unit}; keep one")
        if (scale := self._scale(column, unit, row.number)) is None:
            return row
        if key in EFFICIENCIES and not cells.is_per_cent(cell):
            scale = _as_meant(bare, scale, f"{column.text} of {sheet.title}")
        elif scale.is_energy:
            row.as_energy.add(next((word for word, keys in AMOUNTS.items() if key in keys), "flow"))
        elif (unit, column.unit_at) == (None, None) and isinstance(bare, float) and key not in SHARES:
            self._plain[column] = scale
        return bare if scale == Scale() else value_of(sheet.table, key, cell, self._sign, scale, sheet.grid)

    def _scale(self, column: Column, unit: str | None, number: int | None = None) -> Scale | None:
        if (column, unit) not in self._scales:
            self._scales[column, unit] = None
            try:
                self._scales[column, unit] = scale_of(column.key, unit or column.unit, self._meter)
            except InputError as error:
                other = f"; or use --ignore {shlex.quote(column.text)}" * (
                    str(error).startswith("unknown") and self._sheet.table != "set_points"
                )
                self._problems.add(self._sheet.place(column, number if unit else None), f"{error}{other}")
        return self._scales[column, unit]


def _open(key: str, value: Any) -> float | None:
    """An open limit is none, but for a node's flows: there an empty cell would be 0."""
    if value is not None and key.partition("_")[0] in ("supply", "demand", "flow"):
        return -math.inf if key.endswith("_min") else math.inf
    if value is not None and not key.endswith(("_min", "_max", "_total")):
        raise InputError("only a limit can be open; type a number")
    return None


def _as_meant(value: Any, scale: Scale, name: str) -> Scale:
    """An efficiency of 82 is in per cent and one of 0.82 is not, whatever the heading says."""
    if not isinstance(size := value[0] if isinstance(value, list) and len(value) == 1 else value, float):
        return scale
    if (scale.size == 1 and 10 <= size <= 110) or (scale.size < 1 and size <= 1):
        remark(f"an efficiency {'of 10 or more is in per cent' if size > 1 else 'of 1 or less is a share of 1'}", name)
        return Scale(0.01 if size > 1 else 1.0)
    return scale


def value_of(table: str, key: str, cell: Any, sign: str | None, scale: Scale, grid: Grid) -> Any:
    """Return what a cell says, or None for a dash."""

    def number(cell: Any) -> float | None:
        value = cells.as_number(cell, sign, grid)
        size, offset, *_ = Scale() if key in SHARES and cells.is_per_cent(cell) else scale
        return value if value is None or (size, offset) == (1, 0) else tidy(value * size + offset)

    if key == "friction" and re.fullmatch(r"[\d.,]+(?:[eE]-?\d+)?", str(cell)):  # a factor, in place of a law
        return number(cell)
    if key in TEXT:
        return _word(key, cells.as_text(cell))
    if (table == "compressor_types" and key in LISTS) or key == "z_coefficients":
        text = cells.MARK.sub("", cell).removesuffix(" %").strip("[]() ") if isinstance(cell, str) else ""
        parts = re.split(r"[,;]?\s+|;", text) if not re.fullmatch(r"[1-9]\d{0,2}(\s\d{3})+|\D*", text) else []
        values = [number(part) for part in parts] if len(parts) > 1 else [number(cell)]
        return None if values == [None] else values
    return number(cell)


def _word(key: str, text: str) -> Any:
    if key not in NAMES and text.lower() in cells.NO_VALUE:
        return None
    if key in FLAGS:
        if (answer := value_among(cells.MARK.sub("", text), "yes", "no")) is None:
            raise InputError(f"should be yes or no (found {brief(text)})")
        return answer == "yes"
    if key == "modes":
        words = [word for word in re.findall(r"\w+", text.lower()) if word not in ("or", "and")]
        return [whole] if (whole := value_among(text, *MODES)) else words or None
    if key == "as_energy":
        return re.findall(r"\w+", text.lower()) or None
    if key == "fleet":
        return parse_json(text) if text.startswith("{") else text
    if key == "set_mode":
        return value_among(text, *MODES) or text
    if key == "drive":
        return value_among(text, "electric", by_word=True) or value_among(text, "gas", by_word=True) or text
    return text.lower() if key in ("kind", "cost", "objective", "energy_basis") else text


IGNORE, OTHERS = "ignore", "*"
IGNORED = Heading(IGNORE, None)


class Renames:
    """A name is a sheet's, a heading, "Sheet!Heading" or "Sheet!E". OTHERS stands for all that is not known."""

    def __init__(self, given: Mapping[str, str | None] | None = None) -> None:
        if not isinstance(given := {} if given is None else given, Mapping):
            raise InputError(f"the mapping should be a dict such as {{'Takes': 'demand'}} (found {brief(given)})")
        self._given: dict[str, tuple[str, str, Place]] = {}
        self._found, self._used = set[str](), {OTHERS}
        for name, meaning in given.items():
            self.add(str(name), IGNORE if meaning is None else str(meaning), Place("the mapping"))

    @property
    def ignores_others(self) -> bool:
        """Say if all that is not known is to be left out."""
        return OTHERS in self._given

    def add(self, name: str, meaning: str, place: Place) -> None:
        """Take one more. What was given first holds."""
        is_dropped = meaning.strip().lower() in (IGNORE, "ignored", "skip", "-", "")
        if name == OTHERS and not is_dropped:
            raise InputError(f"{OTHERS} can only be ignored")
        self._given.setdefault(_loose(name), (name, IGNORE if is_dropped else meaning, place))

    def sheet(self, title: str) -> str | None:
        """Return the table that a sheet holds, IGNORE, or None if that is not known."""
        for name in (name for name in map(_loose, (title, f"{title}.csv")) if name in self._given):
            self._found.add(name)
            if kind := IGNORE if (meaning := self._given[name][1]) == IGNORE else sheet_kind(meaning):
                self._used.add(name)
                return kind
        return sheet_kind(title)

    def heading(self, table: str, title: str, text: str, position: int | None = None) -> Heading | None:
        """Return what a heading means, IGNORED, or None."""
        for name in self._names_for(title, text, position):
            self._found.add(name)
            if meant := self._meaning(table, name):
                self._used.add(name)
                return meant._replace(unit=meant.unit or _unit_of(meant.key, text))
        return read_heading(table, text)

    def maps(self, table: str, title: str, text: str, position: int) -> bool:
        """Say if the user has said what a heading means."""
        return any(self._meaning(table, name) for name in self._names_for(title, text, position))

    def _names_for(self, title: str, text: str, position: int | None) -> list[str]:
        """Return the entries that could be for a heading, the most exact first."""
        spelt = [text, re.sub(r"\s*[\[(,].*", "", text[:200])] if self._given else []
        places = [f"{title}!{each}" for each in spelt + [letters(position or 0)] * (position is not None)]
        return [name for name in map(_loose, places + spelt) if name in self._given and name != OTHERS]

    def _meaning(self, table: str, name: str) -> Heading | None:
        meaning = self._given[name][1]
        return IGNORED if meaning == IGNORE else read_heading(table, meaning)

    def report_unused(self, problems: Problems) -> None:
        """An entry that changes nothing was mistyped."""
        for key, (name, meaning, place) in self._given.items():
            if key in self._found and key not in self._used:
                problems.add(place, f"{name!r} cannot mean {meaning!r}, which is no known name there; see the manual")
            elif key not in self._used:
                problems.add(place, f"no sheet or heading is called {name!r}; spell it as the table does")


def _unit_of(key: str, text: str) -> str | None:
    """Return the unit that a mapped heading names. The end of "eta_s" is none, since it does not fit the key."""
    if unit := unit_in(text, key):
        return unit
    last = re.search(r"[\[(](.*)[\])]$", text[:200])
    return last[1] if last and key in OURS else None  # to be refused, in place of a setting's unit


def _loose(name: str) -> str:
    return " ".join(re.sub(r"\s*!\s*", "!", name.casefold().replace(".csv!", "!")).split())
