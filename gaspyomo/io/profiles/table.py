"""A profile from a table with the columns of a scenario table.

A long table, with a row for each time and point as meters and portals export it, is first turned into a wide one.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from gaspyomo.core.display import counted
from gaspyomo.core.errors import InputError, brief, suggestion, within
from gaspyomo.core.units import is_unit_of
from gaspyomo.io.notes import assumed, left_out, note
from gaspyomo.io.profiles.times import TOO_FEW_ROWS, Periods, TimeColumns, read_periods, time_columns
from gaspyomo.io.scenarios.recipes import Changes, Demand, Outage, Recipe, Unreadable
from gaspyomo.io.scenarios.table import DEMAND_FACTOR, NAME, OUTAGE, ElementHeadings, ScenarioColumn, ScenarioTable
from gaspyomo.io.tables import cells
from gaspyomo.io.tables.grids import LOOK_AHEAD, Grid, Rows, cell_at
from gaspyomo.io.tables.headings import is_total, is_unit, price_unit
from gaspyomo.io.tables.vocabulary import has_word, usual_words, value_among, words_in
from gaspyomo.network.data import DRIVE_PRICES, SETTINGS, origin_of
from gaspyomo.network.elements import ENERGIES, LIMITS_BY_NOUN, SUPPLIES
from gaspyomo.network.horizon import SHORTEST_STEP
from gaspyomo.network.network import Network
from gaspyomo.network.profile import DAILY, FACTOR, HELD_UNTIL_NEXT, OUT, SAME_TIME, Key, Profile, Series
from gaspyomo.network.variations import require_factor

POINTS = {"node", "point", "name", "id", "meter", "location", "site", "station", "element", "customer", "tag"}
VALUES = "value", "wert", "valeur", "valor", "reading"
FLOWS = {"flow", "volume", "quantity", "nomination", "renomination", "allocation", "scheduled"}
QUANTITIES = {"indicator", "parameter", "variable", "measure", "attribute"}  # which head a column that names them


def as_wide(grid: Grid, headings: ElementHeadings) -> Grid | None:
    """Return the table with a row for each time and a column for each point and quantity, or None if it is not long."""
    for position, (number, row) in enumerate(grid.rows[:LOOK_AHEAD]):
        header = {column: cells.as_name(cell) for column, cell in enumerate(row) if cell is not None}
        if any(_is_wide(text, headings) for text in header.values()):
            return None
        if len(header) > 2 and not any(cells.is_number(cell) or cells.is_time(cell) for cell in row):
            table = _LongTable(header, grid.spread(grid.rows[position + 1 :]), headings)
            if table.point is not None and table.times:
                return grid._replace(rows=table.wide(number), merged=())
    return None


def _is_wide(text: str, headings: ElementHeadings) -> bool:
    try:
        column = headings.read(text)
    except InputError:
        return True
    is_bare_demand = column is not None and column.key == DEMAND_FACTOR and words_in(text) == ["demand"]
    return column is not None and column.key != NAME and not is_bare_demand


def _with_units(header: dict[int, str], body: Rows) -> tuple[dict[int, str], Rows]:
    """Move a second header row, of units, into the first."""
    units = {position: cell for position, cell in enumerate(body[0][1] if body else ()) if cell is not None}
    if any(cells.is_number(cell) or cells.is_time(cell) for cell in units.values()):
        return header, body
    bare = {position: unit for position, cell in units.items() if (unit := str(cell).strip("[]()-"))}
    if bare and not any(is_unit(key, unit) for unit in bare.values() for key in ("supply", "p_min")):
        return header, body
    return {
        position: f"{text} [{bare[position]}]" if position in bare else text for position, text in header.items()
    }, body[1:]


def _is_of_totals(row: list[Any], headings: ElementHeadings) -> bool:
    texts = [cell for cell in row if isinstance(cell, str)]
    return any(map(is_total, texts)) and not any(map(headings.is_element, texts))


class _LongValue(NamedTuple):
    """A value, with the long row that it stands in and that row's number."""

    number: int
    row: list[Any]
    value: Any


class _LongTable:
    """Its columns by position: those of the `times`, that of the `point`, and those that say what a value is."""

    def __init__(self, header: dict[int, str], body: Rows, headings: ElementHeadings) -> None:
        header, body = _with_units(header, body)
        body = [(number, row) for number, row in body if not _is_of_totals(row, headings)]
        self._header = header
        self._body = body
        self._headings = headings
        self._columns = {
            position: [cell_at(row, position) for _, row in body if cell_at(row, position) is not None]
            for position in header
        }
        self.times = time_columns(header, self._columns).positions
        self._free = [position for position in header if position not in self.times and self._columns[position]]
        self.point = self._take_point()
        self._unit = self._take([position for position in self._free if has_word("units", header[position])])
        self._direction = self._take(
            [position for position in self._free if all(map(_direction, self._texts(position)))]
        )
        self._quantity = self._take(
            [position for position in self._free if QUANTITIES.intersection(words_in(header[position]))]
        )

    def wide(self, header_number: int) -> Rows:
        """Return its header and its rows. Each has the number of the first long row of its time."""
        values = self._value_columns()
        texts: dict[ScenarioColumn, str] = {}  # the heading of each, as it is first spelt
        first_numbers: dict[tuple[Any, ...], int] = {}  # by time
        readings: dict[tuple[tuple[Any, ...], ScenarioColumn], _LongValue] = {}  # by time and column
        for number, row in self._body:
            time = tuple(cell_at(row, position) for position in self.times)
            first_numbers.setdefault(time, number)
            for position in values:
                if not (cell_at(row, position) is not None):
                    continue
                with within(f"row {number}"):
                    column, text = self._heading(row, position)
                texts.setdefault(column, text)
                first = readings.setdefault((time, column), _LongValue(number, row, row[position]))
                if first.value != row[position]:
                    raise self._conflict((first.number, number), first.row, row, values)

        rows: Rows = [(header_number, [*(self._header[position] for position in self.times), *texts.values()])]
        for time, number in first_numbers.items():
            given = (readings.get((time, column)) for column in texts)
            rows.append((number, [*time, *(None if reading is None else reading.value for reading in given)]))
        return rows

    def _take(self, positions: Sequence[int]) -> int | None:
        if not positions:
            return None
        self._free.remove(positions[0])
        return positions[0]

    def _texts(self, position: int) -> set[str]:
        return set(map(cells.as_name, self._columns[position]))

    def _take_point(self) -> int | None:
        """It is the column that names most elements, or else one whose heading says so."""
        headed = [position for position in self._free if POINTS.intersection(usual_words(self._header[position]))]
        named = {
            position: sum(map(self._headings.is_element, self._texts(position)))
            for position in self._free
            if position in headed or not any(map(cells.is_number, self._columns[position]))
        }
        if any(named.values()):
            return self._take([max(named, key=named.__getitem__)])
        return self._take(
            sorted(headed, key=lambda position: words_in(self._header[position])[-1] not in ("label", "name"))
        )

    def _value_columns(self) -> list[int]:
        """Any other column is left out, unless it has numbers that change with the time."""
        values = [position for position in self._free if self._is_value(position)]
        for position in self._free:
            if not (position not in values):
                continue
            by_point = defaultdict[str, set[Any]](set)
            for _, row in self._body:
                by_point[cells.as_name(cell_at(row, self.point))].add(cell_at(row, position))
            changes = any(len(seen) > 1 for seen in by_point.values())
            has_changing_numbers = changes and any(map(cells.is_number, self._columns[position]))
            if has_changing_numbers and not has_word("remarks", self._header[position]):
                raise InputError(
                    f"unknown column {self._header[position]!r}; call it such as 'demand [kg/s]', or delete it"
                )
            left_out("columns that are not read", self._header[position])
        if not values:
            raise InputError("no column holds the points' values; fill one such as 'demand [kg/s]' or 'value'")
        return values

    def _is_value(self, position: int) -> bool:
        text = self._header[position]
        words = re.sub(r"\s*[\[(].*", "", text)
        if _is_any_flow(words) and any(map(cells.is_number, self._columns[position])):
            return True
        names = self._texts(self.point or 0)
        return any(self._headings.read(f"{name} {text}") for name in names if self._headings.is_element(name))

    def _heading(self, row: list[Any], position: int) -> tuple[ScenarioColumn, str]:
        """Return what the wide table's column for a value means, and its heading."""
        name = cells.as_name(cell_at(row, self.point))
        if not name:
            raise InputError("it names no point; type one")
        if not self._headings.is_element(name):
            hint = suggestion(name, self._headings.ids)
            raise InputError(f"the network has no point {name!r}, so rename it or delete its rows; {hint}")
        words, unit = re.fullmatch(r"(.*?)\s*(?:[\[(](.*)[\])])?", self._header[position]).groups()  # type: ignore[union-attr]
        unit = unit or cells.as_name(cell_at(row, self._unit))
        if words.lower() in VALUES:
            words = cells.as_name(cell_at(row, self._quantity))
        if _is_any_flow(words):
            words = _direction(cells.as_name(cell_at(row, self._direction))) or ""
        heading = f"{name} {words}".strip() + (f" [{unit}]" if unit else "")
        column = self._headings.read(heading)
        if column is None:
            what = brief(f"{words or 'flow'} [{unit}]" if unit else words)
            raise InputError(f"{what} is nothing that a profile can set for {name!r}; delete such rows")
        return column, heading

    def _conflict(self, numbers: tuple[int, int], first: list[Any], second: list[Any], values: list[int]) -> InputError:
        others = (
            position
            for position in self._header
            if position not in values and cell_at(first, position) != cell_at(second, position)
        )
        differing = ", ".join(repr(self._header[position]) for position in others)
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


_FLOWS = "flow_min", "flow_max"
_PRESSURES = "p_min", "p_max", "p_fixed"
_LIMITS = {noun: [limit.key for limit in limits] for noun, limits in LIMITS_BY_NOUN.items()}
VARYING = {
    "nodes": (*SUPPLIES, *ENERGIES, "demand", "demand_min", "demand_max", *_PRESSURES, "price", "priority"),
    "pipes": _FLOWS,
    "stations": (
        *_FLOWS,
        "modes",
        *_LIMITS["station"],
        "units",
        "electricity_price",
        "start_cost",
        "ambient_temperature",
    ),
    "regulators": (*_FLOWS, "modes", *_LIMITS["regulator"], "p_set"),
    "valves": (*_FLOWS, "modes", *_LIMITS["valve"]),
    "prices": tuple(SETTINGS),
    "": (DEMAND_FACTOR, OUTAGE),
}
STEPWISE = "modes", "units", OUT.key


class Entry(NamedTuple):
    """A value from one hour to another, which is the same hour for an instant."""

    start: float
    end: float
    value: Any


class _TimedTable(ScenarioTable):
    """A table whose rows are named by their times."""

    is_profile = True

    def periods(self, *, is_ordered: bool) -> Periods:
        """Return when each row holds."""
        headings = {position: self._heading(position) for position in self._times.positions}
        return read_periods(self._times, headings, self._body, self._grid, is_ordered=is_ordered)

    @property
    def has_times_of_day(self) -> bool:
        """Say if its times are typed as on a clock."""
        return any(
            re.search(r"\d:\d\d", cells.as_name(cell)) for i in self._times.positions for cell in self._cells(i)[:1]
        )

    def _heading(self, position: int) -> str:
        return (self._header[position] or "") + (f" [{self._units[position]}]" if position in self._units else "")

    def _names(self) -> list[int]:
        """Return the columns of the times; by default the first."""
        self._columns = {position: column for position, column in self._columns.items() if column.key != NAME}
        filled = [
            position
            for position in range(len(self._header))
            if self._header[position] is not None or self._cells(position)
        ]
        free = [position for position in filled if position not in self._columns]
        self._times = time_columns(
            {position: self._header[position] or "" for position in free},
            {position: self._cells(position) for position in free},
        )
        if not self._times.positions:
            if filled[0] not in free:
                raise InputError(
                    f"the first column should be 'time [h]' or timestamps, and is {self._header[filled[0]]!r}"
                )
            self._times = TimeColumns(filled[:1], [])
        first = self._times.positions[0]
        if self._body and is_unit_of("h", unit := "".join(map(str, self._body[0][1][first : first + 1]))):
            self._units = {first: unit}
            self._body = self._body[1:]
        return self._times.positions


def from_table(grid: Grid, network: Network) -> Profile:
    """A blank cell is no value: the column is linear across it. Under `out`, it says that nothing is."""
    wide = as_wide(grid, ElementHeadings(network, is_profile=True))
    table = _TimedTable(wide or grid, network)
    _require_varying(table.columns, network)
    recipes = [recipe for _, recipe in table]
    if not recipes:
        raise InputError(TOO_FEW_ROWS)
    starts, ends, clock = table.periods(is_ordered=wide is None)
    ends = starts if ends is None else ends
    first, last = float(starts.min()), float(ends.max())

    entries = defaultdict[Key, list[Entry]](list)
    blank = {OUT: ()} if any(column.key == OUTAGE for column in table.columns) else {}
    for index in np.argsort(starts).tolist():
        for key, value in (blank | dict(_values(recipes[index]))).items():
            entries[key].append(Entry(float(starts[index]), float(ends[index]), value))
    if table.columns and not entries:
        column = table.columns[0]
        raise InputError(f"the column of {f'{column.id} {column.key}'.strip()!r} holds no values, nor does any other")

    ramps = {}
    steps = {}
    set_points = {}
    scheduled = {key.id for key in entries if key.table == "stations" and key.key.startswith("set_")}
    for key in [key for key in entries if key.key == "units" and key.id in scheduled]:  # those that run, then
        if key._replace(key="set_units") not in entries:
            entries[key._replace(key="set_units")] = entries.pop(key)
    for key, listed in entries.items():
        _require_apart(key, listed)
        if key.key == "supply":
            _require_finite_flows(key, listed)
        if key.key == "set_units":
            _require_installed(key, listed, network)
        if key.key in HELD_UNTIL_NEXT:
            set_points[key] = Series(np.array([entry.start for entry in listed]), [entry.value for entry in listed])
            continue
        if key.key.startswith("set_"):
            set_points[key] = _ramp(listed)
            continue
        if key.key in STEPWISE:
            steps[key] = _steps(key, listed, network, first)
            continue
        if key.table == "prices" or key.key.endswith("price"):
            listed = _as_tariff(listed)
        elif _has_gaps(listed, len(recipes), first, last):
            assumed("blank cells are bridged by a line, and at the ends by the nearest value", _name(key))
        ramps[key] = _ramp(listed)
    return Profile(
        first, last, ramps, steps, clock or (DAILY if table.has_times_of_day else None), set_points=set_points
    )


def _name(key: Key) -> str:
    return f"{key.id} {key.key}".strip()


def _require_installed(key: Key, listed: list[Entry], network: Network) -> None:
    installed = next(station.max_units for station in network.stations if station.id == key.id)
    for entry in listed:
        if entry.value > installed:
            raise InputError(f"station {key.id!r} has {counted(installed, 'unit')}, and cannot run {entry.value:g}")


def _require_apart(key: Key, entries: list[Entry]) -> None:
    for earlier, later in pairwise(entries):
        if later.start < earlier.end - SAME_TIME or later.start - earlier.start < SAME_TIME:
            raise InputError(
                f"two rows overlap at hour {later.start:g}, and both give the {_name(key)}; mend their times"
            )


def _require_finite_flows(key: Key, entries: list[Entry]) -> None:
    for entry in entries:
        if math.isinf(entry.value):
            raise InputError(f"the flow of {key.id!r} at hour {entry.start:g} has no limit; type a number")


def _has_gaps(entries: list[Entry], rows: int, first: float, last: float) -> bool:
    if entries[0].start == entries[0].end:
        return len(entries) < rows
    return sum(entry.end - entry.start for entry in entries) < last - first - SHORTEST_STEP


def _as_tariff(entries: list[Entry]) -> list[Entry]:
    """A price holds until the next."""
    held = [entry._replace(end=later.start) for entry, later in pairwise(entries)]
    return [*held, entries[-1]]


def _ramp(entries: list[Entry]) -> Series:
    """Return values that are level over each interval, and change to the next in the last seconds of it."""
    points = []
    for entry, next_start in zip(entries, [*(later.start for later in entries[1:]), math.inf], strict=True):
        points.append((entry.start, entry.value))
        end = min(entry.end, next_start - SHORTEST_STEP)
        if end > entry.start:
            points.append((end, entry.value))
    return Series(*np.array(points).T)


def _steps(key: Key, entries: list[Entry], network: Network, first: float) -> Series:
    """Until a mode or a count is first set, the case's own holds. An outage ends with its row's interval."""
    values = {entry.end: () for entry in entries[:-1] if key == OUT} | {entry.start: entry.value for entry in entries}
    if key == OUT:
        values.setdefault(first, ())
    elif entries[0].start > first:
        name = "max_units" if key.key == "units" else key.key
        usual = next(getattr(element, name) for element in getattr(network, key.table) if element.id == key.id)
        values[first] = list(usual) if isinstance(usual, tuple) else usual
    hours = sorted(values)
    return Series(np.array(hours), [values[hour] for hour in hours])


def _require_varying(read: list[ScenarioColumn], network: Network) -> None:
    prices_drives = any(column.key in DRIVE_PRICES for column in read)
    is_money = network.objective == "money" or (prices_drives and not origin_of(network).names_objective)
    for key, unit, table, name in read:
        if key not in VARYING[table] and not key.startswith("set_"):
            whose = f"the {key} of {table[:-1]} {name!r}" if table else "the gas"
            raise InputError(f"{whose} cannot change within a plan; give it in the case")
        currency = network.prices.currency
        price = price_unit(unit) if currency and unit else None
        if price and price.currency not in (None, currency):
            raise InputError(f"the {key} is in {price.currency}, but the case's prices are in {currency}")
        if key.endswith("price") and not is_money:
            note("prices have no part in the objective; --objective money gives them one", f"{name} {key}".strip())


def _values(recipe: Recipe) -> Iterator[tuple[Key, Any]]:
    out = tuple(place for step in recipe if isinstance(step, Outage) for place in step.places)
    for _, name in (place for place in out if place[0] == "pipes"):
        raise InputError(f"pipe {name!r} cannot be out for a part of a plan, since it holds gas; close a valve instead")
    if out:
        yield OUT, out
    for step in recipe:
        if isinstance(step, Unreadable):
            raise InputError(step.cause)
        if isinstance(step, Demand):
            require_factor(step.factor)
            yield FACTOR, step.factor
        if isinstance(step, Changes):
            for table, rows in step.values.items():
                for name, row in rows.items():
                    yield from (
                        (Key(table, name, SETTINGS[key] if not name else key), value) for key, value in row.items()
                    )
