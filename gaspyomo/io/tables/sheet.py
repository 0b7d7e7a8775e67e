"""One sheet as rows with our keys, in our units. `RowReader` serves networks, set points, scenarios and profiles."""

import math
import re
import shlex
from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from gaspyomo.core.errors import InputError, brief
from gaspyomo.core.files import parse_json
from gaspyomo.core.units import Meter, Scale
from gaspyomo.io.notes import remark
from gaspyomo.io.pipes import tidy
from gaspyomo.io.tables import cells
from gaspyomo.io.tables.grids import Grid, cell_at
from gaspyomo.io.tables.headings import COLUMN_UNITS, EFFICIENCIES, FLAGS, HYDROGEN_SHARES, SHARES, TEXT_KEYS, is_unit
from gaspyomo.io.tables.headings import column_scale as scale_of
from gaspyomo.io.tables.problems import Place, Problems, letters
from gaspyomo.io.tables.vocabulary import value_among
from gaspyomo.network.elements import AMOUNTS, ENERGIES

LISTS = {"head", "efficiency", "surge", "choke", "power_max", "fuel", "electricity"}  # of a compressor type
NAMES = {
    "id",
    "from",
    "to",
    "name",
    "type",
    "station",
    "group",
    "element",
    "means",
    "heading",
    "loop_of",
    "adds_to",
}  # which may be "-"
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


class Fault(NamedTuple):
    """Why a cell cannot be read. If it `is_of_heading`, no cell of its column can."""

    column: Column
    cause: str
    is_of_heading: bool = False


class _UnitError(InputError):
    """A heading's unit cannot be used."""


class Row(dict[str, Any]):
    """One row's values by key, and where they stand.

    Attributes:
        unread: The keys whose cells could not be read.
        faults: Why not.
        as_energy: The words of `AMOUNTS` for the values that were typed by their energy.
        bases: For each amount of gas, by what its unit measures it; see `Scale`.
        origins: The rows of other sheets that some values were taken from.
    """

    def __init__(self, sheet: "Sheet", number: int) -> None:
        self.sheet = sheet
        self.number = number
        self.unread: set[str] = set()
        self.as_energy: set[str] = set()
        self.bases: dict[str, str] = {}
        self.origins: dict[str | None, Row] = {}
        self.faults: list[Fault] = []

    def cell(self, position: int) -> Any:
        """Return what stands in one of its sheet's columns."""
        body = self.sheet.body
        index = bisect_left(body, self.number, key=lambda row: row[0])
        return cell_at(body[index][1], position) if index < len(body) else None

    def place(self, key: str | None = None) -> Place:
        """Return where a key's value stands or would stand, or else the row."""
        if key in self.origins:
            return self.origins[key].place(key)
        column = self.sheet.column(key)
        return self.sheet.place(column, self.number) if column else Place(self.sheet.grid.place, self.number or None)


@dataclass(frozen=True)
class Sheet:
    """A grid whose header was found, in the row `header_row`. `columns` go by their position in the `body`'s rows."""

    table: str
    title: str
    grid: Grid
    header_row: int
    columns: dict[int, Column]
    body: Body
    is_part: bool = False  # it holds one kind of the edges in its table

    def column(self, key: str | None) -> Column | None:
        """Return the first that has this key."""
        return next((column for column in self.columns.values() if column.key == key), None)

    def place(self, column: Column, number: int | None = None) -> Place:
        """Return where a column's value in a row stands, or else its heading."""
        number = column.row or number
        if self.grid.is_transposed:
            cell = f"{letters((number or self.header_row) - 1)}{column.position + 1}"
            return Place(self.grid.place, column.position + 1, column.text, cell)
        return Place(self.grid.place, number, column.text, f"{letters(column.position)}{number or self.header_row}")

    def cells(self, position: int) -> list[Any]:
        """Return those of a column that hold anything."""
        return [row[position] for _, row in self.body if position < len(row) and row[position] is not None]

    def unit(self, position: int) -> str | None:
        """Return a column's unit: that of its heading, or the first that stands beside its numbers or in them."""
        column = self.columns[position]
        if column.unit or column.key not in COLUMN_UNITS:
            return column.unit
        first = self.cells(position if column.unit_at is None else column.unit_at)[:1]
        return next(
            (cells.with_unit(cell)[1] if column.unit_at is None else cells.as_name(cell) for cell in first), None
        )

    def numbers(self) -> Iterator[Any]:
        """Yield the cells that should hold numbers."""
        numeric = [i for i, column in self.columns.items() if column.key and column.key not in TEXT_KEYS]
        return (row[i] for _, row in self.body for i in numeric if i < len(row))

    def having(self, is_wanted: Callable[[Column], object]) -> "Sheet":
        """Return the sheet with only some of its columns."""
        return replace(self, columns={i: column for i, column in self.columns.items() if is_wanted(column)})

    def rows(self, sign: str | None, meter: Meter, problems: Problems) -> list[Row]:
        """Return the rows that hold a value. `sign` is the decimal sign of the other sheets."""
        sheet_sign = cells.decimal_sign(self.numbers())
        reader = RowReader(self, sign if sheet_sign is None else sheet_sign, meter)
        columns = {position: column for position, column in self.columns.items() if column.key}
        rows = []
        for number, content in self.body:
            row = reader.read(number, content, columns, self.table)
            for column, cause, is_of_heading in row.faults:
                if cause.startswith("unknown unit") and self.table != "set_points":
                    cause += f"; or use --ignore {shlex.quote(column.text)}"
                problems.add(self.place(column, None if is_of_heading else number), cause)
            if row or row.unread:
                rows.append(row)
        return rows


def _open(key: str, value: Any) -> float | None:
    """An open limit is none, but for a node's flows: there an empty cell would be 0."""
    if value is not None and key.partition("_")[0] in ("supply", "demand", "flow"):
        return -math.inf if key.endswith("_min") else math.inf
    if value is not None and not key.endswith(("_min", "_max", "_total")):
        raise InputError("only a limit can be open; type a number")
    return None


def _as_meant(value: Any, column_scale: Scale, name: str) -> Scale:
    """An efficiency of 82 is in per cent and one of 0.82 is not, whatever the heading says."""
    size = value[0] if isinstance(value, list) and len(value) == 1 else value
    if not isinstance(size, float):
        return column_scale
    if (column_scale.size == 1 and 10 <= size <= 110) or (column_scale.size < 1 and size <= 1):
        remark(f"an efficiency {'of 10 or more is in per cent' if size > 1 else 'of 1 or less is a share of 1'}", name)
        return Scale(0.01 if size > 1 else 1.0)
    return column_scale


def value_of(table: str, key: str, cell: Any, sign: str | None, column_scale: Scale, grid: Grid) -> Any:
    """Return what a cell says, or None for a dash."""

    def number(cell: Any) -> float | None:
        value = cells.as_number(cell, sign, grid)
        size, offset, *_ = Scale() if key in SHARES and cells.is_per_cent(cell) else column_scale
        return value if value is None or (size, offset) == (1, 0) else tidy(value * size + offset)

    if key == "friction" and re.fullmatch(r"[\d.,]+(?:[eE]-?\d+)?", str(cell)):  # a factor, in place of a law
        return number(cell)
    if key in TEXT_KEYS:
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
        answer = value_among(cells.MARK.sub("", text), "yes", "no")
        if answer is None:
            raise InputError(f"should be yes or no (found {brief(text)})")
        return answer == "yes"
    if key == "modes":
        words = [word for word in re.findall(r"\w+", text.lower()) if word not in ("or", "and")]
        mode = value_among(text, *MODES)
        return [mode] if mode else words or None
    if key == "as_energy":
        return re.findall(r"\w+", text.lower()) or None
    if key in ("fleet", "pipe_costs"):
        return parse_json(text) if text.startswith("{") else text
    if key == "set_mode":
        return value_among(text, *MODES) or text
    if key == "drive":
        return value_among(text, "electric", by_word=True) or value_among(text, "gas", by_word=True) or text
    return text.lower() if key in ("kind", "cost", "objective", "energy_basis", "metered_by") else text


class RowReader:
    """Turns the cells of a sheet's rows into values in our units.

    Args:
        sheet: The rows.
        sign: Their decimal sign, as `cells.decimal_sign` gives it.
        meter: For flows by volume or energy, and for gauge pressures.
        keeps_open: Leave "no limit" as an infinite value, where a missing one would mean "as it was".
    """

    def __init__(self, sheet: Sheet, sign: str | None, meter: Meter, *, keeps_open: bool = False) -> None:
        self._sheet = sheet
        self._sign = sign
        self._meter = meter
        self._keeps_open = keeps_open
        self._scales: dict[tuple[Column, str | None], Scale] = {}
        self._plain_scales: dict[Column, Scale] = {}

    def read(self, number: int, content: list[Any], columns: Mapping[int, Column], table: str) -> Row:
        """Return one element of `table`, from these columns of a row. Of two values for a limit, the tighter holds."""
        row = Row(self._sheet, number)
        for position, column in columns.items():
            cell = cell_at(content, position)
            if cell is None:
                continue
            key = column.key
            try:
                value = self._value(row, table, column, cell, content)
            except InputError as error:
                row.faults.append(Fault(column, str(error), isinstance(error, _UnitError)))
                row.unread.add(key)
                continue
            if value is not None:
                tighter = max if key.endswith("_min") else min
                row[key] = tighter(value, row[key]) if key in row else value
        return row

    def scale(self, column: Column, unit: str | None = None) -> Scale:
        """Return what turns a column's numbers into our unit. A cell's own `unit` goes before the heading's."""
        if (column, unit) not in self._scales:
            try:
                self._scales[column, unit] = scale_of(column.key, unit or column.unit, self._meter)
            except InputError as error:
                raise (InputError if unit else _UnitError)(str(error)) from None
        return self._scales[column, unit]

    def _value(self, row: Row, table: str, column: Column, cell: Any, content: list[Any]) -> Any:
        if column.key in TEXT_KEYS:
            return value_of(table, column.key, cell, self._sign, Scale(), self._sheet.grid)
        scale = self._plain_scales.get(column)
        if scale is not None and _is_plain_number(cell):  # most cells are
            _note_basis(row, column.key, scale)
            return float(cell) if scale[:2] == (1, 0) else tidy(float(cell) * scale.size + scale.offset)
        return self._amount(row, table, column, cell, content)

    def _amount(self, row: Row, table: str, column: Column, cell: Any, content: list[Any]) -> Any:
        """The unit may stand in the cell, beside it, or in the heading."""
        key = column.key
        figure, unit = cells.with_unit(cell)
        if not (unit and is_unit(key, unit)):
            figure = cell
            unit = None
        typed = value_of(table, key, figure, self._sign, Scale(), self._sheet.grid)
        if typed is None or typed in (math.inf, -math.inf, [math.inf]):
            return typed if self._keeps_open else _open(key, typed)
        if unit is None and cell_at(content, column.unit_at) is not None:
            unit = cells.as_text(cell_at(content, column.unit_at))
            if column.unit and self.scale(column) != self.scale(column, unit):
                raise InputError(f"its heading says {column.unit}, but the unit beside it is {unit}; keep one")
        scale = Scale() if key in HYDROGEN_SHARES and cells.is_per_cent(cell) else self.scale(column, unit)
        _note_basis(row, key, scale)
        if key in EFFICIENCIES and not cells.is_per_cent(figure):
            scale = _as_meant(typed, scale, f"{column.text} of {self._sheet.title}")
        elif scale.is_energy and key not in ENERGIES:
            row.as_energy.add(next((word for word, keys in AMOUNTS.items() if key in keys), "flow"))
        elif unit is None and column.unit_at is None and isinstance(typed, float) and key not in SHARES:
            self._plain_scales[column] = scale
        return typed if scale == Scale() else value_of(table, key, figure, self._sign, scale, self._sheet.grid)


def _note_basis(row: Row, key: str, scale: Scale) -> None:
    if COLUMN_UNITS.get(key) in ("kg/s", "kg", "MW") or key == "price":
        row.bases[key] = scale.basis


def _is_plain_number(cell: Any) -> bool:
    return bool(PLAIN.fullmatch(cell)) if isinstance(cell, str) else type(cell) in (int, float) and abs(cell) < 1e30
