"""A profile from a table with the columns of a scenario table."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from gaspyomo.base.errors import InputError
from gaspyomo.base.measures.scales import is_unit_of
from gaspyomo.io.notes import assumed, note
from gaspyomo.io.profiles.long import as_wide
from gaspyomo.io.profiles.periods import TOO_FEW_ROWS, Periods, TimeColumns, read_periods, time_columns
from gaspyomo.io.scenarios import columns
from gaspyomo.io.scenarios.recipes import Changes, Demand, Outage, Recipe, Unreadable
from gaspyomo.io.scenarios.table import Table
from gaspyomo.io.tables.grids import Grid
from gaspyomo.io.tables.words.money import price_unit
from gaspyomo.network.data import origin_of
from gaspyomo.network.horizon.profile import FACTOR, OUT, SAME_TIME, Key, Profile, Series
from gaspyomo.network.horizon.times import SHOCK
from gaspyomo.network.network import Network
from gaspyomo.network.nodes import ENERGIES, SUPPLIES
from gaspyomo.network.prices import DRIVE_PRICES, SETTINGS
from gaspyomo.network.variations import require_factor

_FLOWS = "flow_min", "flow_max"
_PRESSURES = "p_min", "p_max", "p_fixed"
_CONTROLS = *_FLOWS, "modes", "p_in_min", "p_out_max"
VARYING = {
    "nodes": (*SUPPLIES, *ENERGIES, "demand", "demand_min", "demand_max", *_PRESSURES, "price", "priority"),
    "pipes": _FLOWS,
    "stations": (*_CONTROLS, "units", "electricity_price", "start_cost", "temperature_max", "ambient_temperature"),
    "regulators": (*_CONTROLS, "dp_min", "dp_max", "ratio_min", "ratio_max", "p_set"),
    "valves": (*_FLOWS, "modes", "dp_max"),
    "prices": tuple(SETTINGS),
    "": (columns.FACTOR, columns.OUT),
}
STEPWISE = "modes", "units", OUT.key


class Entry(NamedTuple):
    """A value from one hour to another, which is the same hour for an instant."""

    start: float
    end: float
    value: Any


class _TimedTable(Table):
    """A table whose rows are named by their times."""

    is_profile = True

    def periods(self, *, is_ordered: bool) -> Periods:
        """Return when each row holds."""
        headings = {at: self._heading(at) for at in self._times.positions}
        return read_periods(self._times, headings, self._body, self._grid, is_ordered=is_ordered)

    def _heading(self, at: int) -> str:
        return (self._header[at] or "") + (f" [{self._units[at]}]" if at in self._units else "")

    def _names(self) -> list[int]:
        """Return the columns of the times; by default the first."""
        self._columns = {at: column for at, column in self._columns.items() if column.key != columns.NAME}
        filled = [at for at in range(len(self._header)) if self._header[at] is not None or self._cells(at)]
        free = [at for at in filled if at not in self._columns]
        self._times = time_columns({at: self._header[at] or "" for at in free}, {at: self._cells(at) for at in free})
        if not self._times.positions:
            if filled[0] not in free:
                raise InputError(
                    f"the first column should be 'time [h]' or timestamps, and is {self._header[filled[0]]!r}"
                )
            self._times = TimeColumns(filled[:1], [])
        first = self._times.positions[0]
        if self._body and is_unit_of("h", unit := "".join(map(str, self._body[0][1][first : first + 1]))):
            self._units, self._body = {first: unit}, self._body[1:]
        return self._times.positions


def from_table(grid: Grid, network: Network) -> Profile:
    """A blank cell is no value: the column is linear across it. Under `out`, it says that nothing is."""
    wide = as_wide(grid, columns.Headings(network, is_profile=True))
    table = _TimedTable(wide or grid, network)
    _require_varying(table.columns, network)
    recipes = [recipe for _, recipe in table]
    if not recipes:
        raise InputError(TOO_FEW_ROWS)
    starts, ends, clock = table.periods(is_ordered=wide is None)
    ends = starts if ends is None else ends
    first, last = float(starts.min()), float(ends.max())

    entries = defaultdict[Key, list[Entry]](list)
    blank = {OUT: ()} if any(column.key == columns.OUT for column in table.columns) else {}
    for at in np.argsort(starts).tolist():
        for key, value in (blank | dict(_values(recipes[at]))).items():
            entries[key].append(Entry(float(starts[at]), float(ends[at]), value))
    if table.columns and not entries:
        column = table.columns[0]
        raise InputError(f"the column of {f'{column.id} {column.key}'.strip()!r} holds no values, nor does any other")

    ramps, steps = {}, {}
    for key, listed in entries.items():
        _require_apart(key, listed)
        if key.key == "supply":
            _require_finite_flows(key, listed)
        if key.key in STEPWISE:
            steps[key] = _steps(key, listed, network, first)
            continue
        if key.table == "prices" or key.key.endswith("price"):
            listed = _as_tariff(listed)
        elif _has_gaps(listed, len(recipes), first, last):
            assumed("blank cells are bridged by a line, and at the ends by the nearest value", _name(key))
        ramps[key] = _ramp(listed)
    return Profile(first, last, ramps, steps, clock)


def _name(key: Key) -> str:
    return f"{key.id} {key.key}".strip()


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
    return sum(entry.end - entry.start for entry in entries) < last - first - SHOCK


def _as_tariff(entries: list[Entry]) -> list[Entry]:
    """A price holds until the next."""
    held = [entry._replace(end=later.start) for entry, later in pairwise(entries)]
    return [*held, entries[-1]]


def _ramp(entries: list[Entry]) -> Series:
    """Return values that are level over each interval, and change to the next in the last seconds of it."""
    points = []
    for entry, next_start in zip(entries, [*(later.start for later in entries[1:]), math.inf], strict=True):
        points.append((entry.start, entry.value))
        if (end := min(entry.end, next_start - SHOCK)) > entry.start:
            points.append((end, entry.value))
    return Series(*np.array(points).T)


def _steps(key: Key, entries: list[Entry], network: Network, first: float) -> Series:
    """Until a mode or a count is first set, the case's own holds. An outage ends with its row's interval."""
    values = {entry.end: () for entry in entries[:-1] if key == OUT} | {entry.start: entry.value for entry in entries}
    if key == OUT:
        values.setdefault(first, ())
    elif entries[0].start > first:
        name = "most_units" if key.key == "units" else key.key
        usual = next(getattr(each, name) for each in getattr(network, key.table) if each.id == key.id)
        values[first] = list(usual) if isinstance(usual, tuple) else usual
    hours = sorted(values)
    return Series(np.array(hours), [values[hour] for hour in hours])


def _require_varying(read: list[columns.Column], network: Network) -> None:
    prices_drives = any(column.key in DRIVE_PRICES for column in read)
    is_money = network.objective == "money" or (prices_drives and not origin_of(network).names_objective)
    for key, unit, table, name in read:
        if key not in VARYING[table]:
            whose = f"the {key} of {table[:-1]} {name!r}" if table else "the gas"
            raise InputError(f"{whose} cannot change within a plan; give it in the case")
        own = network.prices.currency
        if own and (price := unit and price_unit(unit)) and price.currency not in (None, own):
            raise InputError(f"the {key} is in {price.currency}, but the case's prices are in {own}")
        if key.endswith("price") and not is_money:
            note("prices have no part in the objective; --objective money gives them one", f"{name} {key}".strip())


def _values(recipe: Recipe) -> Iterator[tuple[Key, Any]]:
    out = tuple(place for step in recipe if isinstance(step, Outage) for place in step.places)
    for _, name in (place for place in out if place[0] == "pipes"):
        raise InputError(f"pipe {name!r} cannot be out for a part of a plan, since it holds gas; close a valve instead")
    yield from [(OUT, out)] if out else []
    for step in recipe:
        if isinstance(step, Unreadable):
            raise InputError(step.cause)
        if isinstance(step, Demand):
            require_factor(step.factor)
            yield FACTOR, step.factor
        for table, rows in step.values.items() if isinstance(step, Changes) else ():
            for name, row in rows.items():
                yield from ((Key(table, name, SETTINGS[key] if not name else key), own) for key, own in row.items())
