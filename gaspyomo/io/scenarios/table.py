"""A CSV file, workbook or DataFrame with a row for each scenario, and a column for each value of an element."""

import datetime
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from gaspyomo.core.errors import InputError, abridged, suggestion, within
from gaspyomo.core.files import read_input, suffix_of
from gaspyomo.core.units import Scale, normalised
from gaspyomo.io.folders import decode
from gaspyomo.io.notes import assumed, left_out, remark
from gaspyomo.io.scenarios.recipes import Changes, Demand, Hours, Hydrogen, Outage, Recipe, Step, Unreadable
from gaspyomo.io.tables import cells
from gaspyomo.io.tables.grids import LOOK_AHEAD, OTHER_WORKBOOKS, Grid, Rows, cell_at, csv_grid, of_date, workbook_grids
from gaspyomo.io.tables.headings import (
    COLUMN_UNITS,
    KEYS,
    NEEDS_UNIT,
    PRICED_PER,
    TEXT_KEYS,
    is_same_unit,
    is_total,
    is_unit,
    read_heading,
    two_units,
)
from gaspyomo.io.tables.qualities import keep_basis, to_own_gas
from gaspyomo.io.tables.sheet import Column, Row, RowReader, Sheet, value_of
from gaspyomo.io.tables.vocabulary import PROFILE, value_among
from gaspyomo.network.data import meter_of, worths_in
from gaspyomo.network.elements import QUALITY_KEYS, TABLES
from gaspyomo.network.gas_keys import entry_gas
from gaspyomo.network.network import Network
from gaspyomo.network.outages import places_named
from gaspyomo.network.variations import changed_element

NAMES = "scenario", "scenario name", "scenario id", "name", "id", "case", "date", "day", "gas day", "time", "timestamp"
FACTORS = "demand", "demand factor", "factor"
OUTAGES = "out", "outage", "outages", "out of service"
FIXED = "id", "from", "to"  # they make another network
SAME = {"bore": "diameter_mm"}
BLENDS = "hydrogen", "hydrogen share", "h2"
DURATIONS = "hours", "hours a year", "hours per year", "hours/year", "duration", "operating hours"
NAME, DEMAND_FACTOR, HYDROGEN, HOURS, OUTAGE, BARE = "name", "factor", "hydrogen", "hours", "out", ""


class ScenarioColumn(NamedTuple):
    """A value of one element; or, with no table, a NAME, DEMAND_FACTOR, HYDROGEN, HOURS or OUTAGE, or a BARE id."""

    key: str
    unit: str | None = None
    table: str = ""
    id: str = ""


class ElementHeadings:
    """Reads "n7 demand [kg/s]", "cs1.units", "p_min n7 (barg)", "pipe 7 k" and the like; in a profile, "fuel price"."""

    def __init__(self, network: Network, *, is_profile: bool = False) -> None:
        self._is_profile = is_profile
        self._places: dict[str, list[tuple[str, str]]] = {}
        for table in TABLES:
            for element in getattr(network, table):
                for spelt in (element.id, f"{element.noun} {element.id}"):
                    self._places.setdefault(_loose(spelt), []).append((table, element.id))
        self.ids = dict.fromkeys(name for places in self._places.values() for _, name in places).keys()

    def read(self, text: str) -> ScenarioColumn | None:
        """Return what a heading means, or None."""
        text = " ".join(text[:300].split()) if text not in self.ids else text
        bracketed = re.fullmatch(r"(.+?)\s*(?:\[(.*)\]|\((.*)\))", text)
        forms = [(text, None), *([(bracketed[1], bracketed[2] or bracketed[3])] if bracketed else [])]
        for words, unit in forms:
            if meanings := list(dict.fromkeys(self._meanings(words, unit))):
                exact = [column for column in meanings if column.id in words] or meanings
                if len(exact) > 1:
                    ways = " or ".join(f"{column.table[:-1]} {column.id!r}" for column in exact[:2])
                    raise InputError(f"it could mean {ways}; put the kind of element first, as in 'pipe 7 k'")
                return exact[0]
            word = _spaced(words)
            if word in NAMES + OUTAGES:
                return ScenarioColumn(NAME if word in NAMES else OUTAGE)
            if word in FACTORS + BLENDS and normalised(unit or "") in ("", "-", "1", "%"):
                return ScenarioColumn(DEMAND_FACTOR if word in FACTORS else HYDROGEN, unit)
            if (
                word in DURATIONS
                and not self._is_profile
                and re.fullmatch(r"(h|hr|hours)?(/(a|y|yr|year))?", unit or "")
            ):
                return ScenarioColumn(HOURS)
            if self._is_profile and (setting := read_heading("network", f"{words} [{unit}]" if unit else words)):
                return (
                    ScenarioColumn(setting.key, setting.unit, "prices")
                    if setting.key in PRICED_PER and setting.key != "price"
                    else None
                )
        return None

    def is_element(self, text: str) -> bool:
        """Say if a text is an element's id."""
        return _loose(text) in self._places

    def names_one(self, text: str) -> bool:
        """Say if a heading begins with an element's id, whether or not the rest makes sense."""
        return any(_loose(text[: gap.start()]) in self._places for gap in re.finditer(r"[\s.:]|$", text))

    def _meanings(self, words: str, unit: str | None) -> Iterator[ScenarioColumn]:
        nodes = [name for table, name in self._places.get(_loose(words), ()) if table == "nodes"]
        if nodes and (unit is None or is_unit("supply", unit)):
            yield from (ScenarioColumn(BARE, unit, "nodes", name) for name in nodes)
            return
        for gap in re.finditer(r"[\s._:/-]+", words):
            left, right = words[: gap.start()], words[gap.end() :]
            for name, rest in (left, right), (right, left):
                for table, known in self._places.get(_loose(name), ()):
                    text = f"{rest} [{unit}]" if unit else rest
                    heading = read_heading(table, text)
                    if self._is_profile and not (heading and (heading.key in KEYS[table] or _is_amount(heading.key))):
                        heading = read_heading(table, f"set {text}")  # as in "boost p_out" or "well pressure"
                    key = heading and SAME.get(heading.key, heading.key)
                    if not heading or not key or key in FIXED:
                        continue
                    if key in KEYS[table] or _is_amount(key):
                        yield ScenarioColumn(key, heading.unit, table, known)


def _is_amount(key: str) -> bool:
    return key.startswith(("demand", "p_fixed"))


def is_name(text: str) -> bool:
    """Say if a heading is one for the scenarios' names."""
    return _spaced(text) in NAMES


def _spaced(text: str) -> str:
    return re.sub(r"[\s_]+", " ", text.lower())


def _loose(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


MAX_SCENARIOS = 1_000_000
WORKBOOKS = ".xlsx", ".xlsm"
EXAMPLE = "'demand factor', '<node> demand [kg/s]', '<node> p_min [bar]', '<station> units' or 'out'"


def grid_of_file(path: Path, network: Network, encoding: str | None, sheet: str = "scenarios") -> Grid:
    """Return a CSV file, or a workbook's sheet of this name, or else its one sheet that has such columns."""
    if suffix_of(path) not in WORKBOOKS:
        return grid_of_csv(path, encoding)
    grids = workbook_grids(read_input(path), lambda title: True, MAX_SCENARIOS)
    headings = ElementHeadings(network, is_profile=sheet == PROFILE)
    titles = [title for title in grids if title.strip().lower().removesuffix("s") == sheet.removesuffix("s")]
    titles = titles or [title for title, grid in grids.items() if _header(grid.rows, headings) is not None]
    titles = titles or (list(grids) if len(grids) == 1 else [])
    if len(titles) > 1:
        raise InputError(f"several sheets could hold the {sheet} ({abridged(titles)}); call the one to read {sheet!r}")
    return grids[titles[0]] if titles else Grid("", [])


def grid_of_csv(path: Path, encoding: str | None) -> Grid:
    """Return the one table in a file that is no workbook."""
    if suffix_of(path) in OTHER_WORKBOOKS:
        raise InputError(OTHER_WORKBOOKS[suffix_of(path)])
    text = decode(read_input(path), encoding)
    if text.lstrip().startswith(("{", "[{", "<")):
        raise InputError("gaspyomo does not read this format here; give the table as .csv or .xlsx")
    return csv_grid("", text)


def grid_of_frame(frame: Any, *, indexed: bool = True) -> Grid:
    """Return a DataFrame's cells. An index that is used names the rows, unless it counts them and a column does."""

    def cell(value: Any) -> Any:
        if isinstance(value, datetime.date):
            return of_date(value)
        value = value.item() if hasattr(value, "item") else value
        if isinstance(value, list | tuple):
            return ", ".join(map(str, value))
        return value if value is None or type(value) in (int, float) else str(value).strip() or None

    header = [" ".join(map(str, column)) if isinstance(column, tuple) else str(column) for column in frame.columns]
    body = [list(row) for row in frame.astype(object).where(frame.notna(), None).itertuples(index=False)]
    counts = frame.index.name is None and frame.index.dtype.kind == "i"
    if indexed and not (counts and any(is_name(text) for text in header)):
        header = ["scenario", *header]
        body = [[name, *row] for name, row in zip(frame.index, body, strict=True)]
    return Grid("", list(enumerate([[cell(value) for value in row] for row in (header, *body)])))


class ScenarioTable:
    """A fault in the header refuses the table; one in a row makes that scenario unreadable."""

    is_profile = False  # which may hold prices

    def __init__(self, grid: Grid, network: Network) -> None:
        self._grid = grid
        self._network = network
        gases_differ = any(node.quality for node in network.nodes)
        self._nodes = {node.id: node for node in network.nodes} if gases_differ else None
        headings = ElementHeadings(network, is_profile=self.is_profile)
        position = _header(grid.rows, headings)
        if position is None:
            raise InputError(f"no header row found; it needs columns such as {EXAMPLE}")
        self._header = [None if cell is None else cells.as_name(cell) for cell in grid.rows[position][1]]
        body = [(number, row) for number, row in grid.rows[position + 1 :] if not _is_rule(row)]
        self._body = grid.spread(body, [i for i, text in enumerate(self._header) if text])
        self._columns: dict[int, ScenarioColumn] = {}
        for i, text in enumerate(self._header):
            with within(f"column {text!r}"):
                if text and (column := headings.read(text)):
                    self._columns[i] = column
        self._units = self._take_units()
        self._name_at = self._names()
        if self._body and value_among(self._title(*self._body[-1]), "total"):
            left_out("a last row of totals")
            self._body = self._body[:-1]
        self._refuse_strays(headings)
        numeric = [i for i, column in self._columns.items() if column.key not in (*TEXT_KEYS, OUTAGE)]
        self._sign = cells.decimal_sign(cell for i in numeric for cell in self._cells(i))
        self._columns = {i: self._directed(i) if column.key == BARE else column for i, column in self._columns.items()}
        self._refuse_repeats()
        sheet = Sheet("scenarios", grid.place, grid, grid.rows[position][0], {}, self._body)
        self._reader = RowReader(sheet, self._sign, meter_of(network), keeps_open=True)
        self._by_element = self._element_columns()

    def __iter__(self) -> Iterator[tuple[str, Recipe]]:
        for number, row in self._body:
            try:
                yield self._title(number, row), self._recipe(number, row)
            except InputError as error:
                yield self._title(number, row), (Unreadable(str(error)),)

    @property
    def columns(self) -> list[ScenarioColumn]:
        """What its columns mean."""
        return list(self._columns.values())

    def _cells(self, i: int) -> list[Any]:
        return [row[i] for _, row in self._body if i < len(row) and row[i] is not None]

    def _take_units(self) -> dict[int, str]:
        """A second header row may hold the units."""
        units = {i: cell for i, cell in enumerate(self._body[0][1] if self._body else ()) if isinstance(cell, str)}
        given = [(column.key or "supply", units[i]) for i, column in self._columns.items() if i in units]
        if any(is_unit(key, unit) for key, unit in given):
            self._columns = {i: _with_unit_below(column, units.get(i)) for i, column in self._columns.items()}
            self._body = self._body[1:]
            return units
        return {}

    def _names(self) -> list[int]:
        """Return the columns that name a row: those that say so, or else the first if it means nothing."""
        named = [i for i, column in self._columns.items() if column.key == NAME and not column.table]
        self._columns = {i: column for i, column in self._columns.items() if i not in named}
        first = next(i for i in range(len(self._header)) if self._header[i] is not None or self._cells(i))
        is_amount = re.search(r"[\[(]", self._header[first] or "") or any(
            isinstance(cell, float) or re.fullmatch(r"-?\d*[.,]\d+", str(cell)) for cell in self._cells(first)
        )
        return named or ([] if first in self._columns or is_amount else [first])

    def _title(self, number: int, row: list[Any]) -> str:
        names = [cells.as_name(row[i]) for i in self._name_at if i < len(row) and row[i] is not None]
        return " ".join(names) or f"row {number}"

    def _refuse_strays(self, headings: ElementHeadings) -> None:
        """Numbers under an unknown heading are most likely meant for an element, so they are not passed over."""
        width = len(self._header) if self._grid.delimiter else max((len(row) for _, row in self._body), default=0)
        for i in sorted(set(range(width)) - {*self._columns, *self._name_at}):
            text = self._header[i] if i < len(self._header) else None
            words = re.split(r"\s*[\[(]", text or "")[0]
            has_numbers = any(re.fullmatch(r"[-+−]?[\d.,\s]+([eE][-+]?\d+|%)?", str(cell)) for cell in self._cells(i))
            if text and not is_total(words) and (has_numbers or headings.names_one(words)):
                if headings.names_one(words) or read_heading("network", text):
                    hint = ""
                elif read_heading("nodes", text):
                    hint = ", which names no node"
                else:
                    first = re.split(r"[\s.:]", words)[0]
                    hint = f" ({suggestion(first, headings.ids)})"
                raise InputError(f"unknown column {text!r}{hint}; columns are such as {EXAMPLE}")
            if self._cells(i):
                left_out("columns that are not read", text or f"number {i + 1}")

    def _directed(self, i: int) -> ScenarioColumn:
        """A node's id alone heads its supply. For a sink, a column without negative numbers holds demands."""
        column = self._columns[i]
        low, high = next(node for node in self._network.nodes if node.id == column.id).supply_range
        is_signed = any(re.match(r"'?\s*[-−][0.,]*[1-9]", str(cell)) for cell in self._cells(i))
        if low < 0 and high <= 0 and not is_signed:
            remark("the numbers under a sink's id are taken as demands", column.id)
            return column._replace(key="demand")
        return column._replace(key="supply")

    def _refuse_repeats(self) -> None:
        seen: dict[ScenarioColumn, int] = {}
        for i, column in self._columns.items():
            first = seen.setdefault(column._replace(unit=None), i)
            if first != i and column.key != OUTAGE:
                raise InputError(f"the columns {self._header[first]!r} and {self._header[i]!r} say the same; keep one")

    def _element_columns(self) -> dict[tuple[str, str], dict[int, Column]]:
        """Return the columns by their element's table and id. A unit that cannot be used refuses the table."""
        by_element: dict[tuple[str, str], dict[int, Column]] = defaultdict(dict)
        for position, (key, unit, table, name) in self._columns.items():
            if not table:
                continue
            text = str(self._header[position])
            column = Column(key, unit or COLUMN_UNITS.get(key), text, position)
            is_bare = not unit and not all(cells.with_unit(cell)[1] for cell in self._cells(position))
            if is_bare and column.unit in NEEDS_UNIT:
                assumed(f"columns that name no unit are taken in {column.unit}", text)
            if key not in TEXT_KEYS:
                with within(f"column {text!r}"):
                    self._reader.scale(column)
            by_element[table, name][position] = column
        return by_element

    def _recipe(self, number: int, row: list[Any]) -> Recipe:
        """The demand's factor comes first, then the elements' values, and then blends and outages."""
        if self._grid.delimiter and any(cell is not None for cell in row[len(self._header) :]):
            raise InputError(f"row {number} has more cells than the header; is a {self._grid.delimiter!r} in a value?")
        first: list[Step] = []
        last: list[Step] = []
        for position, (key, unit, table, _) in self._columns.items():
            cell = cell_at(row, position)
            if table or cell is None:
                continue
            with within(f"row {number}, column {self._header[position]!r}"):
                if key == OUTAGE:
                    last.append(self._outage(cells.as_text(cell)))
                elif (share := self._share(cell, unit)) is not None:
                    if key == HOURS:
                        last.append(Hours(share))
                    elif key == HYDROGEN:
                        last.append(Hydrogen(share))
                    else:
                        first.append(Demand(share))
        return *first, Changes(self._values(number, row)), *last

    def _share(self, cell: Any, unit: str | None) -> float | None:
        scale = Scale(0.01 if unit == "%" and not cells.is_per_cent(cell) else 1.0)
        return value_of("", "", cell, self._sign, scale, self._grid)

    def _values(self, number: int, content: list[Any]) -> dict[str, dict[str, dict[str, Any]]]:
        """Return one row's values by table, id and the keys of a case file."""
        values: dict[str, dict[str, dict[str, Any]]] = {}
        for (table, name), columns in self._by_element.items():
            row = self._reader.read(number, content, columns, table)
            if row.faults:
                raise InputError(f"row {number}, column {row.faults[0].column.text!r}: {row.faults[0].cause}")
            if "p_fixed" in row:
                row["p_min"] = row["p_max"] = row.pop("p_fixed")
            for demand, supply in ("demand", "supply"), ("demand_min", "supply_max"), ("demand_max", "supply_min"):
                if demand in row:
                    row[supply] = row.get(supply, 0.0) - row.pop(demand)
            if row and table == "nodes":
                with within(f"row {number}"):
                    self._to_own_gas(name, row)
            if row:
                values.setdefault(table, {})[name] = dict(row)
        return values

    def _to_own_gas(self, name: str, row: Row) -> None:
        """Where gases differ, a node's volumes and energies are those of its own gas, as this row may change it."""
        network = self._network
        if self._nodes is None:
            return
        quality = {key: row[key] for key in QUALITY_KEYS if key in row}
        node = changed_element("nodes", self._nodes[name], quality, network.gas) if quality else self._nodes[name]
        if node.quality:
            to_own_gas(row, worths_in(network, entry_gas(network.gas, node.quality)))
        if not self.is_profile:
            keep_basis(row, gases_differ=True)

    def _outage(self, text: str) -> Outage:
        try:
            return Outage(tuple(places_named(self._network, text)))
        except InputError:  # then it is several ids, or none
            names = re.split(r"\s*[,;+]\s*" if re.search("[,;+]", text) else r"\s+", text)
            return Outage(() if text.lower() in cells.NO_VALUE else tuple(places_named(self._network, names)))


def _with_unit_below(column: ScenarioColumn, unit: str | None) -> ScenarioColumn:
    """Return a column with the unit that stands under its heading."""
    key = column.key or "supply"
    if column.unit and unit and is_unit(key, unit) and not is_same_unit(key, column.unit, unit):
        return column._replace(unit=two_units(column.unit, unit))
    return column._replace(unit=column.unit or unit)


def _header(rows: Rows, headings: ElementHeadings) -> int | None:
    """Return the position of the first row that has a heading for a value, other than a title."""

    def meaning(cell: Any) -> str | None:
        try:
            column = None if cell is None else headings.read(cells.as_name(cell))
        except InputError:
            return BARE  # it is told once this row is the header
        return column and column.key

    for position, (_, row) in enumerate(rows[:LOOK_AHEAD]):
        keys = [meaning(cell) for cell in row if cell is not None]
        is_title = len(keys) < 2 and any(
            sum(cell is not None for cell in below) > 1 for _, below in rows[position:][:4]
        )
        if not is_title and (set(keys) - {None, NAME} or (NAME in keys and len(keys) > 2)):
            return position
    return next((position for position, (_, row) in enumerate(rows[:LOOK_AHEAD]) if NAME in map(meaning, row)), None)


def _is_rule(row: list[Any]) -> bool:
    """A row of dashes or the like is no scenario."""
    return all(cell is None or re.fullmatch(r"[-–—=_`:\s]+", str(cell)) for cell in row)
