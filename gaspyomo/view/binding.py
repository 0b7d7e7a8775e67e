"""Which of a station's limits the point on a model sits at. They are the model's, with the user's edits."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

from gaspyomo.model.cost import station_cost
from gaspyomo.model.maps import MACHINES, STATIONS, Family
from gaspyomo.model.record import built
from gaspyomo.network.elements import Station
from gaspyomo.nlp.compiler.evaluation import value_of
from gaspyomo.nlp.verify import Yardstick
from gaspyomo.physics.compressors import Compressor
from gaspyomo.results.data import Rows
from gaspyomo.view.layout import gas_blocks

NEAR = 1e-4  # of a quantity's typical size: 0.005 bar, 0.01 kg/s or 0.7 rpm
ROWS = {"power": "power_max", "torque": "torque_max", "temperature": "temperature_max"} | {
    name: name for name in ("power_min", "p_in_min", "p_out_max")
}
HEAD_ROWS = {"choke_min": "choke", "surge_max": "surge"}  # the others are named as their limits


class UserRows:
    """The user's own inequalities and bounds that bind, in the whole model that a block is part of."""

    def __init__(self, model: pyo.Block) -> None:
        model = model.model() or model
        own = {id(f) for block in gas_blocks(model) for rows in built(block).formulas.values() for f in rows.values()}
        self._names, yardstick = defaultdict[int, list[str]](list), Yardstick(model)
        rows = [row for row in model.component_data_objects(pyo.Constraint, active=True) if id(row.expr) not in own]
        used = {id(row): [v for v in identify_variables(row.expr) if not v.fixed] for row in rows}
        meaning: dict[int, list[Any]] = {}  # of the user's variables that an equation defines
        for variables in (used[id(row)] for row in rows if row.equality):
            if len(others := [v for v in variables if not _is_built(v)]) == 1:
                meaning.setdefault(id(own_variable := others[0]), variables)
                if any(_near(yardstick, own_variable, own_variable.value, side) for side in own_variable.bounds):
                    for variable in variables:
                        self._names[id(variable)].append(own_variable.name)
        for row in (row for row in rows if not row.equality):
            low, body, high = row.to_bounded_expression(evaluate_bounds=True)
            value = value_of(body)
            room = [abs(value - side) for side in (low, high) if side is not None and value is not None]
            if room and min(room) * yardstick.factor(row) <= NEAR:
                for variable in (each for v in used[id(row)] for each in meaning.get(id(v), [v])):
                    self._names[id(variable)].append(row.name)

    def on(self, variables: Iterable[Any]) -> list[str]:
        """Return the names of those that hold any of these variables."""
        return list(dict.fromkeys(name for variable in variables for name in self._names.get(id(variable), ())))

    def __bool__(self) -> bool:
        return bool(self._names)


def _is_built(variable: Any) -> bool:
    record = vars(variable.parent_block()).get("_built")
    return record is not None and variable.parent_component().local_name in record.bounds


def _variables_of(block: pyo.Block, station: Station) -> Iterator[Any]:
    """Yield what says how a running station works: the variables of its cost, and the pressures at its ends."""
    yield from identify_variables(station_cost(block, block.network, station))
    yield from (block.pressure[station.from_node], block.pressure[station.to_node])
    for family in (block.units, block.head, block.speed, block.unit_load, block.station_flow):
        yield from [family[station.id]] if station.id in family else []
    yield from (block.station_mode[station.id, mode] for mode in station.modes if len(station.modes) > 1)


def binding_limits(block: pyo.Block, stations: Rows, own_rows: UserRows | None) -> dict[str, str]:
    """Return the names of the limits that bind at each station, given its mode and configuration."""
    rows, scales = defaultdict(list), Yardstick(block)
    for family, name in itertools.product((STATIONS, MACHINES), ("head", *ROWS)):
        for key, row in getattr(block, f"{family.rows}_{name}", {}).items():
            index = key if isinstance(key, tuple) else (key,)
            owner, limit = (index, ROWS[name]) if name in ROWS else (index[:-1], HEAD_ROWS.get(key[-1], key[-1]))
            is_active = stations.get(owner[0], {}).get("mode") == "active"
            is_own = row.active and not (row.equality or built(block).is_rewritten(row))
            if is_active and is_own and _is_tight(scales, row):
                rows[owner].append(limit)
    found = {}
    for station in block.network.stations:
        row = stations[station.id]
        names = rows[station.id,]
        if row["mode"] == "active" and not station.configurations:
            names += _on_map(block, scales, STATIONS, station.id, block.network.compressor(station))
        for machine in row.get("machines", ()):
            key = station.id, row["configuration"], machine["stage"], machine["type"]
            own = [
                *rows[key],
                *_on_map(block, scales, MACHINES, key, block.network.compressor(station, machine["type"])),
            ]
            names += [f"{limit} of {machine['type']} in stage {machine['stage']}" for limit in own]
        theirs = own_rows.on(_variables_of(block, station)) if own_rows and row["mode"] == "active" else []
        found[station.id] = ", ".join([*names, *_bounds(block, scales, station, row["mode"]), *theirs])
    return found


def _is_tight(scales: Yardstick, row: Any) -> bool:
    low, body, high = row.to_bounded_expression(evaluate_bounds=True)
    return any(_near(scales, row, pyo.value(body, exception=False), limit) for limit in (low, high))


def _on_map(block: pyo.Block, scales: Yardstick, family: Family, key: Any, unit: Compressor) -> Iterator[str]:
    if key in (speeds := getattr(block, family.speed)):
        yield from _at_bounds(scales, speeds[key], ("speed_min", "speed_max"))
    if unit.load_limits:
        yield from _at_bounds(scales, getattr(block, family.load)[key], unit.load_limits)


def _at_bounds(scales: Yardstick, variable: Any, labels: tuple[str, str]) -> Iterator[str]:
    pairs = zip(labels, variable.bounds, strict=True)
    return (label for label, limit in pairs if _near(scales, variable, variable.value, limit))


def _bounds(block: pyo.Block, scales: Yardstick, station: Station, mode: str) -> Iterator[str]:
    flow = block.station_flow[station.id]
    if mode == "closed":
        return
    if mode == "active":
        yield from _at_bounds(scales, block.pressure[station.from_node], ("inlet p_min", "inlet p_max"))
        yield from _at_bounds(scales, block.pressure[station.to_node], ("outlet p_min", "outlet p_max"))
    # A station that may close has 0 in its flow's bounds, and its own limits in rows.
    for label, limits in ("flow_min", (flow.lb or None, station.flow_min)), ("flow_max", (flow.ub, station.flow_max)):
        if any(_near(scales, flow, flow.value, limit) for limit in limits):
            yield label


def _near(scales: Yardstick, component: Any, value: float | None, limit: float | None) -> bool:
    if value is None or limit is None:
        return False
    return bool(abs(value - limit) * scales.factor(component) <= NEAR)
