"""One sheet as rows with the keys of the case file, in our units."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

from gaspyomo.base.errors import InputError, within
from gaspyomo.io.notes import left_out
from gaspyomo.io.pipes import tidy
from gaspyomo.io.tables import cells, quantities
from gaspyomo.io.tables.grids import LOOK_AHEAD, Grid
from gaspyomo.io.tables.headings import KEYS, Heading, nearest_key, read_heading
from gaspyomo.io.tables.money import PER, price_unit

TEXT = {"id", "from", "to", "type", "kind", "station", "name", "cost", "group", "element", "setting", "direction"}
TEXT |= {"z_law", "composition", "friction", "fuel_from", "objective", "currency", "drive"}
TEXT |= {"set_mode", "set_configuration"}
# Read only in a unit that we know, or with none in this one. A heating value by volume is mostly the higher one.
UNIT_DECIDES = {"heating_value": "", "viscosity": "Pa s"} | {key: quantities.OURS[key] for key in PER}
LISTS = {"head", "efficiency", "surge", "choke", "power_max", "fuel"}  # of a compressor type


@dataclass(frozen=True)
class Sheet:
    """A grid whose header was found. `columns` has each heading and its text, by position."""

    table: str
    grid: Grid
    columns: dict[int, tuple[Heading, str]]
    body: list[tuple[int, list[Any]]]
    odd_prices: tuple[str, ...] = ()  # headings that are not read for their unit

    @classmethod
    def of(cls, table: str, grid: Grid) -> "Sheet":
        """Find the header, below any title."""
        rows = _turned(grid.rows) if table == "network" else grid.rows
        for position, (_, row) in enumerate(rows[:LOOK_AHEAD]):
            found = {
                i: each for i, cell in enumerate(row) if isinstance(cell, str) and (each := read_heading(table, cell))
            }
            keys = {heading.key for heading in found.values()}
            if table == "network" or ("id" in keys and len(keys) > 1):
                return cls._below(table, grid, row, found, rows[position + 1 :])
        if table == "composition" and rows:
            left_out("a composition without the columns component and share", grid.place)
        elif len(rows) > 1:
            raise InputError(f"no header row found; it needs columns such as {', '.join(KEYS[table][:3])}")
        return cls(table, grid, {}, [])

    @classmethod
    def _below(
        cls, table: str, grid: Grid, header: list[Any], found: dict[int, Heading], body: list[tuple[int, list[Any]]]
    ) -> "Sheet":
        ids = [i for i, heading in found.items() if heading.key == "id"]
        if len(ids) > 1 and len(plain := [i for i in ids if header[i].lower().endswith("id")]) == 1:
            found, ids = {i: heading for i, heading in found.items() if i in plain or i not in ids}, plain
        if body and are_units(body[0][1], found):
            units, body = dict(enumerate(body[0][1])), body[1:]
            found = {i: Heading(key, unit or units.get(i)) for i, (key, unit) in found.items()}
        prices = {i: each.key for i, each in found.items() if each.key in PER}
        found = {
            i: each
            for i, each in found.items()
            if each.key not in UNIT_DECIDES or quantities.is_unit(each.key, each.unit or UNIT_DECIDES[each.key])
        }
        keys = [heading.key for heading in found.values()]
        if twice := [header[i] for i, heading in found.items() if keys.count(heading.key) > 1]:
            raise InputError(f"the columns {twice[0]!r} and {twice[1]!r} say the same; keep one")
        for number, row in body:
            if grid.delimiter and any(cell is not None for cell in row[len(header) :]):
                raise InputError(f"row {number} has more cells than the header; is a {grid.delimiter!r} in a value?")
        for i in sorted({i for _, row in body for i, cell in enumerate(row) if cell is not None} - found.keys()):
            name = str(header[i]) if i < len(header) and header[i] is not None else f"number {i + 1}"
            if (
                (near := nearest_key(table, name))
                and near not in UNIT_DECIDES
                and not any(key.startswith(near) for key in keys)
            ):
                raise InputError(f"unknown column {name!r}; did you mean {near!r}, with its unit in brackets?")
            left_out("columns that are not read", f"{name} of {table}")
        odd = tuple(header[i] for i, key in prices.items() if key not in keys)
        return cls(table, grid, {i: (heading, header[i]) for i, heading in found.items()}, body, odd)

    def numbers(self) -> Iterator[Any]:
        """Yield the cells that should hold numbers."""
        at = [i for i, (heading, _) in self.columns.items() if heading.key not in TEXT]
        return (row[i] for _, row in self.body for i in at if i < len(row))

    def currencies(self) -> set[str]:
        """Return those that the units of its prices name."""
        prices = (price_unit(unit) for (key, unit), _ in self.columns.values() if key in PER and unit)
        return {price.currency for price in prices if price and price.currency}

    def having(self, is_wanted: Callable[[Heading], bool]) -> "Sheet":
        """Return the sheet with only some of its columns."""
        return replace(self, columns={i: column for i, column in self.columns.items() if is_wanted(column[0])})

    def rows(self, sign: str | None, standard: quantities.Standard | None) -> Iterator[tuple[int, dict[str, Any]]]:
        """Yield each row's number and values. `sign` is the decimal sign of the other sheets."""
        own = cells.decimal_sign(self.numbers())
        sign, scales = sign if own is None else own, dict[int, quantities.Scale]()
        for number, row in self.body:
            values = {}
            for i, ((key, unit), text) in self.columns.items():
                if i >= len(row) or row[i] is None:
                    continue
                if i not in scales:
                    with within(f"column {text!r}"):
                        scales[i] = (1.0, 0.0) if key in TEXT else quantities.scale(key, unit, standard)
                with within(repr(text) if self.table == "network" else f"row {number}, column {text!r}"):
                    values[key] = value_of(self.table, key, row[i], sign, scales[i], self.grid)
            if values := {key: value for key, value in values.items() if value is not None}:
                yield number, values


def value_of(table: str, key: str, cell: Any, sign: str | None, scale: quantities.Scale, grid: Grid) -> Any:
    """Return what a cell says, or None for a dash."""

    def number(cell: Any) -> float | None:
        value = cells.as_number(cell, sign, grid)
        factor, offset = (1.0, 0.0) if str(cell).endswith("%") and key in quantities.SHARES else scale
        return value if value is None or (factor, offset) == (1, 0) else tidy(value * factor + offset)

    if key == "friction" and re.fullmatch(r"[\d.,]+(?:[eE]-?\d+)?", str(cell)):  # a factor, in place of a law
        return number(cell)
    if key in TEXT:
        return cells.as_text(cell).lower() if key in ("kind", "cost", "objective") else cells.as_text(cell)
    if key == "modes":
        return [word for word in re.findall(r"\w+", cells.as_text(cell).lower()) if word not in ("or", "and")] or None
    if (table == "compressor_types" and key in LISTS) or key == "z_coefficients":
        parts = re.split(r"[,;]?\s+|;", cell.removesuffix(" %").strip("[]() ")) if isinstance(cell, str) else []
        values = [number(part) for part in parts] if len(parts) > 1 else [number(cell)]
        return None if values == [None] else values
    return number(cell)


def are_units(row: list[Any], found: dict[int, Heading]) -> bool:
    """Say if this is a second header row, with the units."""
    given = [(heading.key, row[i]) for i, heading in found.items() if i < len(row) and row[i] is not None]
    return any(isinstance(cell, str) and key not in TEXT and quantities.is_unit(key, cell) for key, cell in given)


def _in_order(rows: list[list[Any]]) -> list[list[Any]]:
    """Return the name, value and unit of each setting, if a header says where they are."""
    for position, row in enumerate(rows[:LOOK_AHEAD]):
        if "value" in (words := [str(cell).lower() for cell in row]):
            body = [each + [None] * (len(row) - len(each)) for each in rows[position + 1 :]]
            if any(cell is not None for each in body for cell in each[len(row) :]):
                return body
            names = [sum(bool(read_heading("network", str(each[i]))) for each in body) for i in range(len(row))]
            at = [names.index(max(names)), *(words.index(word) for word in ("value", "unit") if word in words)]
            return [[each[i] for i in at] for each in body if each[at[1]] is not None]
    return rows


def _turned(rows: list[tuple[int, list[Any]]]) -> list[tuple[int, list[Any]]]:
    """Return settings as a header and one row, whether they are that or a row each with a value and perhaps a unit."""

    def settings(row: list[Any]) -> int:
        return sum(isinstance(cell, str) and read_heading("network", cell) is not None for cell in row)

    for position, (_, row) in enumerate(rows[:LOOK_AHEAD]):
        if settings(row) > 1 + (str(row[0]).lower() == "name" and len(row) == 2):
            if len(rows) > position + 2:
                raise InputError("it should have one row of values")
            return rows[position:]
    pairs = [[cell for cell in row if cell is not None] for row in _in_order([row for _, row in rows])]
    pairs = [pair for pair in pairs if len(pair) > 1]
    for pair in pairs:
        if len(pair) > 2 and str(pair[2]).isdecimal():
            raise InputError(f"{pair[0]!r} has two values; is a decimal comma in it?")
    names = [f"{name} [{rest[0]}]" if rest and not str(name).endswith(("]", ")")) else name for name, _, *rest in pairs]
    return [(1, names), (2, [pair[1] for pair in pairs])]
