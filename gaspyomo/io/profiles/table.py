"""A profile from a table with the columns of a scenario table."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from gaspyomo.base.errors import InputError
from gaspyomo.io.notes import assumed, note
from gaspyomo.io.profiles.clock import read_times
from gaspyomo.io.scenarios import columns
from gaspyomo.io.scenarios.recipes import Changes, Demand, Outage, Recipe, Unreadable
from gaspyomo.io.scenarios.table import Table
from gaspyomo.io.tables.grids import Grid
from gaspyomo.io.tables.words.money import price_unit
from gaspyomo.network.data import origin_of
from gaspyomo.network.horizon.profile import FACTOR, OUT, Key, Profile, Series
from gaspyomo.network.network import Network
from gaspyomo.network.nodes import ENERGIES, SUPPLIES
from gaspyomo.network.prices import SETTINGS
from gaspyomo.network.variations import require_factor

_FLOWS = "flow_min", "flow_max"
_CONTROLS = *_FLOWS, "modes", "p_in_min", "p_out_max"
VARYING = {
    "nodes": (*SUPPLIES, *ENERGIES, "demand", "demand_min", "demand_max", "p_min", "p_max", "price", "priority"),
    "pipes": _FLOWS,
    "stations": (*_CONTROLS, "units", "electricity_price", "start_cost", "temperature_max", "ambient_temperature"),
    "regulators": (*_CONTROLS, "dp_min", "dp_max", "ratio_min", "ratio_max", "p_set"),
    "valves": (*_FLOWS, "modes", "dp_max"),
    "prices": tuple(SETTINGS),
    "": (columns.FACTOR, columns.OUT),
}
STEPWISE = "modes", "units", OUT.key


def from_table(grid: Grid, network: Network) -> Profile:
    """A blank cell is no value: the column is linear across it. Under `out`, it says that nothing is."""
    table = Table(grid, network, is_profile=True)
    _require_varying(table.columns, network)
    headings, named = table.naming()
    if len(named) < 2:
        raise InputError("a profile needs two rows or more: its first time and its last")
    hours, clock = read_times(headings, named, grid)
    found = defaultdict[Key, dict[float, Any]](dict)
    for hour, (_, recipe) in sorted(zip(hours.tolist(), table, strict=True), key=lambda pair: pair[0]):
        blank = {OUT: ()} if any(column.key == columns.OUT for column in table.columns) else {}
        for key, value in (blank | dict(_values(recipe))).items():
            found[key][hour] = value
    for key in (key for key, own in found.items() if len(own) < len(hours) and key.key not in STEPWISE):
        assumed(
            "blank cells are bridged by a line, and at the ends by the nearest value", f"{key.id} {key.key}".strip()
        )
    for column in table.columns if not found else ():
        raise InputError(f"the column of {f'{column.id} {column.key}'.strip()!r} holds no values, nor does any other")
    series = {key: Series(np.array(list(own)), list(own.values())) for key, own in found.items()}
    ramps = {key: own._replace(values=np.array(own.values)) for key, own in series.items() if key.key not in STEPWISE}
    steps = {key: _from_start(key, own, network, hours.min()) for key, own in series.items() if key not in ramps}
    return Profile(float(hours.min()), float(hours.max()), ramps, steps, clock)


def _require_varying(read: list[columns.Column], network: Network) -> None:
    prices_drives = any(column.key in ("fuel_price", "electricity_price") for column in read)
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


def _from_start(key: Key, series: Series, network: Network, first: float) -> Series:
    """Until a mode or a count is first set, the case's own holds."""
    if series.hours[0] <= first:
        return series
    name = "most_units" if key.key == "units" else key.key
    own = next(getattr(each, name) for each in getattr(network, key.table) if each.id == key.id)
    return Series(np.append(first, series.hours), [list(own) if isinstance(own, tuple) else own, *series.values])
