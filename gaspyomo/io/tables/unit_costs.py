"""A table of unit costs: a km of pipe by its diameter, a compressor unit, and the interest and the lifetime.

The diameter may have a column, or stand in a row's name. The money's unit may stand in a heading, in a row's name,
beside the number or in its cell.
"""

import re
from typing import Any, NamedTuple

from gaspyomo.core.errors import InputError
from gaspyomo.core.units import INCH, Meter
from gaspyomo.io.notes import assumed, left_out
from gaspyomo.io.tables import cells
from gaspyomo.io.tables.grids import Grid, cell_at
from gaspyomo.io.tables.headings import COSTED_PER, Heading, column_scale, cost_unit, is_total, read_heading
from gaspyomo.io.tables.problems import Place, Problems
from gaspyomo.io.tables.vocabulary import value_among

UNIT_COSTS = "unit_costs"
_SIZE = re.compile(
    r"""(?i)\b(?P<kind>DN|NPS|Ø)\s*(?P<size>\d+)|(?P<number>\d+(?:\.\d+)?)[\s-]*(?P<unit>mm\b|in(ch(es)?)?\b|"|″)"""
)
_EACH = re.compile(r"(?i)(\s*/\s*|\s*\bper |\s*\bje )(unit|each|piece|machine|stück)$|\s*\beach$")
_OF_SIZE = re.compile(r"(?i)(/|\bper )\s*([km]w|b?hp)\b")
Columns = dict[int, Heading]


class UnitCosts(NamedTuple):
    """The `build_costs` of a case file, and the currencies that their units name."""

    keys: dict[str, Any]
    currencies: set[str]


def add_unit_costs(costs: UnitCosts, grid: Grid, problems: Problems) -> bool:
    """Add what a table says, and say if that is anything. A row of words that has a cost's heading is a header."""
    sign = cells.decimal_sign(cell for _, row in grid.rows for cell in row if cells.is_number(cell))
    columns = Columns()
    is_of_costs = False
    for number, row in grid.rows:
        if not any(map(cells.is_number, row)) and (header := _header(row)):
            columns = header
            continue
        with problems.at(Place(grid.place, number)):
            is_of_costs |= _Line(grid, number, row, columns, sign, costs).read()
    return is_of_costs


def as_interest(number: float) -> float:
    """An interest of 6 is in per cent, and one of 0.06 is not."""
    return number / 100 if number >= 1 else number


def _header(row: list[Any]) -> Columns:
    headings = {i: read_heading(UNIT_COSTS, cell) for i, cell in enumerate(row) if isinstance(cell, str)}
    columns = {position: heading for position, heading in headings.items() if heading}
    has_cost = any(heading.key in (*COSTED_PER, "compressor_unit") for heading in columns.values())
    return columns if has_cost and len(headings) > 1 else {}


class _Line:
    """One row under its header, which may be none."""

    def __init__(self, grid: Grid, number: int, row: list[Any], columns: Columns, sign: str | None, costs: UnitCosts):
        self._grid = grid
        self._number = number
        self._row = row
        self._sign = sign
        self._costs = costs
        self._columns = {
            position: heading for position, heading in columns.items() if _is_filled(cell_at(row, position))
        }
        read = {position for position, heading in self._columns.items() if heading.key != "item"}
        others = {position: cell for position, cell in enumerate(row) if _is_filled(cell) and position not in read}
        if not any(heading.key in COSTED_PER for heading in columns.values()):
            figures = [
                position for position, cell in others.items() if cells.is_number(cell) and not _SIZE.match(str(cell))
            ]
            self._columns |= {position: Heading("build_cost", None) for position in figures[:1]}
        self._words = [cells.as_name(cell) for position, cell in others.items() if position not in self._columns]
        self._words += [cells.as_name(row[i]) for i, heading in self._columns.items() if heading.key == "item"]

    def read(self) -> bool:
        """Add what it says to the costs, and say if that is anything."""
        diameter = self._diameter()
        kinds = ("interest", "lifetime", "compressor_unit")
        kind = next((kind for kind in kinds if value_among(" ".join(self._words), kind, by_word=True)), None)
        prices = [position for position, heading in self._columns.items() if heading.key in COSTED_PER]
        of_unit = [position for position, heading in self._columns.items() if heading.key == "compressor_unit"]
        if of_unit:
            self._put("unit", self._money(of_unit[0], is_by_length=False), "a compressor unit")
        if not prices or (self._words and is_total(self._words[0])):
            return bool(of_unit)
        if kind in ("interest", "lifetime"):
            value = self._figure(prices[0])
            self._put(kind, as_interest(value) if kind == "interest" else value, f"the {kind}")
        elif diameter is not None:
            self._put(diameter, self._money(prices[0], is_by_length=True), f"a diameter of {diameter:g} mm")
        elif kind == "compressor_unit":
            self._put("unit", self._money(prices[-1], is_by_length=False), "a compressor unit")
        else:
            place = f"row {self._number} of {self._grid.place}".removesuffix(" of ")
            left_out("costs of neither a pipe's diameter nor a compressor unit", place)
            return False
        return True

    def _put(self, key: str | float, value: float, name: str) -> None:
        keys: dict[Any, Any] = self._costs.keys if isinstance(key, str) else self._costs.keys.setdefault("per_km", {})
        if value < 0:
            raise InputError(f"the value for {name} is negative; correct it")
        if keys.setdefault(key, value) != value:
            raise InputError(f"another row has another value for {name}; keep one")

    def _figure(self, position: int) -> float:
        value = cells.as_number(cells.with_unit(self._row[position])[0], self._sign, self._grid)
        if value is None or abs(value) > 1e30:
            raise InputError("it needs a number; type one")
        return value

    def _diameter(self) -> float | None:
        """Return the inner one in mm."""
        position = next(
            (i for i, heading in self._columns.items() if heading.key in ("diameter_mm", "nominal_size")), None
        )
        texts = self._words if position is None else [cells.as_name(self._row[position])]
        size = next(filter(None, map(_SIZE.search, texts)), None)
        if size and size["kind"]:
            assumed("a nominal size in a table of costs is taken as the inner diameter")
            return round(float(size["size"]) * (1000 * INCH if size["kind"].upper() == "NPS" else 1.0), 6)
        if size:
            return round(float(size["number"]) * column_scale("diameter_mm", size["unit"].lower(), Meter()).size, 6)
        if position is None:
            return None
        if not cells.is_number(self._row[position]):
            self._words += texts
            return None
        if self._columns[position].key == "nominal_size":
            assumed("a nominal size in a table of costs is taken as the inner diameter")
        unit = cells.with_unit(self._row[position])[1] or self._columns[position].unit
        return round(self._figure(position) * column_scale("diameter_mm", unit, Meter()).size, 6)

    def _money(self, position: int, *, is_by_length: bool) -> float:
        """Return a sum, for each km if it is by length. The nearest unit says which money, and which length."""
        heading = self._columns[position]
        beside = [cells.as_name(self._row[i]) for i, other in self._columns.items() if other.key == "per"]
        bracketed = [unit for text in self._words for unit in re.findall(r"[\[(]([^\])]*)[\])]", text)]
        stated = [text for text in (cells.with_unit(self._row[position])[1], *beside, heading.unit) if text]
        if any(map(_OF_SIZE.search, (*stated, *self._words))):
            raise InputError("a cost by power does not say how large the unit is; give the cost of one whole unit")
        texts = [*stated[: len(stated) - bool(heading.unit)], *bracketed, *self._words, heading.unit or ""]
        units = [unit for text in texts if (unit := cost_unit(_EACH.sub("", text)))]
        for text in stated:
            if _EACH.sub("", text).lower() not in ("", "unit") and cost_unit(_EACH.sub("", text)) is None:
                raise InputError(f"unknown unit {text!r}; expected such as EUR/km, M$/mi or million EUR")
        self._costs.currencies.update(unit.currency for unit in units if unit.currency)
        size = next((unit.size for unit in units if unit.size is not None), 1.0)
        km = next((unit.km for unit in units if unit.km), COSTED_PER.get(heading.key))
        if is_by_length and not km:
            assumed("a pipe's cost that names no length is for each km")
        return float(f"{self._figure(position) * size / ((km or 1.0) if is_by_length else 1.0):.12g}")


def _is_filled(cell: Any) -> bool:
    return cell is not None and cells.as_name(cell).lower() not in cells.NO_VALUE
