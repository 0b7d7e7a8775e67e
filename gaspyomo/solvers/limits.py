"""The limits of a model at its point, in an engineer's terms: to say which are broken, and what easing one gains.

Which of a station's limits the point on a model sits at. They are the model's, with the user's edits.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

from gaspyomo.core.fields import Value
from gaspyomo.io.results.data import Rows
from gaspyomo.model.components import built
from gaspyomo.model.objective import station_cost
from gaspyomo.model.stations import MACHINES, STATIONS, Family, RunningUnit, machine_key, machines, running
from gaspyomo.network.elements import Arc, Control, Regulator, Station, Valve
from gaspyomo.network.physics.compressors import Compressor, discharge_temperature, shaft_power
from gaspyomo.nlp.terms import value_of
from gaspyomo.nlp.verify import Yardstick
from gaspyomo.solvers.adapter.columns import gas_blocks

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
        found[station.id] = ", ".join([*names, *_bound_limits(block, scales, station, row["mode"]), *theirs])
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


def _bound_limits(block: pyo.Block, scales: Yardstick, station: Station, mode: str) -> Iterator[str]:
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


SIDES = (-1, "min"), (1, "max")
Holder = tuple[Any, float]
"""A variable whose bound it is, or a row; and how far that moves for one of the limit's unit."""


class ModelLimit(NamedTuple):
    """`side` is 1 for an upper limit, and −1 for a lower one. `size` is that of a usual value."""

    kind: str
    element: str
    name: str
    value: float
    allowed: float
    side: int
    unit: str
    size: float
    holders: tuple[Holder, ...]
    on: Any = None  # the variable that it limits, if other limits may do the same

    @property
    def excess(self) -> float:
        """How far the value is beyond it, as a share of the size."""
        return self.side * (self.value - self.allowed) / self.size


def limits(block: pyo.Block, tables: dict[str, Rows]) -> Iterator[ModelLimit]:
    """Yield those of the network that hold in the point's modes, with the model's bounds. `tables` are the point's."""
    network, sizes = block.network, [1 / block.scaling_factor.get(each, 1.0) for each in (block.pressure, block.supply)]
    for node in network.nodes:
        yield from _bounds(node, "p_{}", block.pressure[node.id], "bar", sizes[0])
        yield from _bounds(node, "supply_{}", block.supply[node.id], "kg/s", sizes[1])
    for pipe in network.pipes:
        yield from _flow(block, pipe, "open", sizes[1])
        rows = [
            row
            for way in ("forward", "backward")
            for end in ("from", "to")
            for row in _rows(block, "pipe_velocity", (pipe.id, way, end))
        ]
        if rows and (row := tables["pipes"][pipe.id])["velocity"] is not None:
            holders = tuple((each, abs(row["flow"]) / max(row["velocity"], 1e-9)) for each in rows)
            yield ModelLimit(
                "pipe", pipe.id, "velocity_max", row["velocity"], pipe.velocity_max, 1, "m/s", 10.0, holders
            )
    for link in network.links:
        row = tables[f"{link.noun}s"][link.id]
        yield from _flow(block, link, row["mode"], sizes[1]) if row["mode"] != "closed" else ()
        if isinstance(link, Valve) and row["mode"] == "closed" and link.dp_max is not None:
            gap = block.valve_gap[link.id]
            holders = (
                (gap, 1.0),
                *((row, 1.0) for _, end in SIDES for row in _rows(block, "valve_gap_limit", (link.id, end))),
            )
            yield ModelLimit("valve", link.id, "dp_max", abs(gap.value), link.dp_max, 1, "bar", sizes[0], holders)
        if isinstance(link, Control):
            yield from _of_control(block, link, row["mode"], sizes[0])
        if isinstance(link, Station) and row["mode"] == "active":
            yield from _of_station(block, link, row)


def _rows(block: pyo.Block, name: str, key: Any) -> list[Any]:
    family = getattr(block, name, {})
    return [family[key]] if key in family and family[key].active else []


def _bounds(
    element: Any, name: str, variable: Any, unit: str, size: float, value: float | None = None
) -> Iterator[ModelLimit]:
    for (side, end), allowed in zip(SIDES, variable.bounds, strict=True):
        if allowed is not None:
            own = variable.value if value is None else value
            yield ModelLimit(
                element.noun, element.id, name.format(end), own, allowed, side, unit, size, ((variable, 1.0),), variable
            )


def _flow(block: pyo.Block, arc: Arc, mode: str, size: float) -> Iterator[ModelLimit]:
    flow, bypass = getattr(block, f"{arc.noun}_flow")[arc.id], getattr(block, "bypass_flow", {})
    for (side, end), bound, own in zip(SIDES, flow.bounds, (arc.flow_min, arc.flow_max), strict=True):
        ends = [each for each in (bound, own, 0.0 if mode == "active" and side < 0 else None) if each is not None]
        holders = [flow, *_rows(block, f"{arc.noun}_flow_limit", (arc.id, end))]
        if isinstance(arc, Station) and mode == "bypass":
            holders += [bypass[arc.id], *_rows(block, "bypass_limit", (arc.id, end))]
        if ends:
            allowed, moved = (min if side > 0 else max)(ends), tuple((holder, 1.0) for holder in holders)
            yield ModelLimit(arc.noun, arc.id, f"flow_{end}", flow.value, allowed, side, "kg/s", size, moved, flow)


def _of_control(block: pyo.Block, link: Control, mode: str, size: float) -> Iterator[ModelLimit]:
    p_in, p_out = block.pressure[link.from_node], block.pressure[link.to_node]

    def limit(
        name: str, value: Any, side: int, rows: list[Any], per: float = 1.0, unit: str = "bar"
    ) -> Iterator[ModelLimit]:
        if (allowed := getattr(link, name)) is not None and rows:
            own, holders = float(pyo.value(value)), tuple((row, per) for row in rows)
            variable = value if value is p_in or value is p_out else None
            yield ModelLimit(
                link.noun, link.id, name, own, allowed, side, unit, size if unit else 1.0, holders, variable
            )

    if isinstance(link, Regulator):
        for side, end in (side for side, free in zip(SIDES, ("bypass", "closed"), strict=True) if mode != free):
            yield from limit("p_set", p_out, side, _rows(block, "regulator_p_set", (link.id, end)))
    if mode != "active":
        return
    yield from limit("p_in_min", p_in, -1, _rows(block, f"{link.noun}_p_in_min", link.id))
    yield from limit("p_out_max", p_out, 1, _rows(block, f"{link.noun}_p_out_max", link.id))
    for side, end in SIDES if isinstance(link, Regulator) else ():
        drop, rows = block.regulator_drop[link.id], _rows(block, "regulator_drop_limit", (link.id, end))
        yield from limit(f"dp_{end}", drop, side, rows)
        rows = _rows(block, "regulator_ratio", (link.id, end)) + _rows(block, "regulator_ratio", (link.id, "fixed"))
        yield from limit(f"ratio_{end}", p_out.value / max(p_in.value, 1e-9), side, rows, p_in.value, "")


def _of_station(block: pyo.Block, station: Station, row: dict[str, Any]) -> Iterator[ModelLimit]:
    head = block.head[station.id]
    if not station.configurations:
        units = block.units[station.id]
        yield ModelLimit(
            "station", station.id, "units", row["units"], units.ub or station.units, 1, "", 1.0, ((units, 1.0),)
        )
        yield from _of_units(
            block, station, STATIONS, station.id, running(block, station), row["flow"], row["units"], [head]
        )
        return
    chosen = next(configuration for configuration in station.configurations if configuration.id == row["configuration"])
    found = machines(block, station, chosen)
    for machine, one in found.items():
        taken = {
            other: other.units * pyo.value(each.flow) for other, each in found.items() if other.stage == machine.stage
        }
        flow = row["flow"] * (taken[machine] / total if (total := sum(taken.values())) else 1 / len(taken))
        key, heads = machine_key(station, chosen, machine), [one.head, head][: 2 if len(chosen.stages) == 1 else 1]
        for limit in _of_units(block, station, MACHINES, key, one, flow, machine.units, heads):
            yield limit._replace(name=f"{limit.name} of {machine.type} in stage {machine.stage}")


def _of_units(
    block: pyo.Block,
    station: Station,
    family: Family,
    key: Any,
    one: RunningUnit,
    flow: float,
    count: int,
    heads: list[Any],
) -> Iterator[ModelLimit]:
    """Off its map, a unit has the speed and the load that its duty needs, and the efficiency of the nearest point."""
    gas, unit, index = block.network.gas, one.unit, key if isinstance(key, tuple) else (key,)
    p_in, head, efficiency = (float(pyo.value(each)) for each in (one.p_in, one.head, one.efficiency))
    local, density = gas.at(p_in), gas.density(p_in)
    speed, load = map(float, unit.needs(flow / count, density, head))

    def limit(name: str, value: Value, allowed: Value, side: int, measure: str, holders: list[Holder]) -> ModelLimit:
        size = 30.0 if measure == "kJ/kg" else max(abs(allowed), 1.0)
        return ModelLimit(
            "station", station.id, name, float(value), float(allowed), side, measure, size, tuple(holders)
        )

    def ratio(name: str, allowed: float, side: int, rows: list[Any]) -> ModelLimit:
        per = (local.head(1.000001 * local.ratio(allowed)) - allowed) / (1e-6 * local.ratio(allowed))
        return limit(name, local.ratio(head), local.ratio(allowed), side, "", [(each, per) for each in (*rows, *heads)])

    if one.speed is not None:
        yield from _bounds(station, "speed_{}", one.speed, "rpm", one.speed.ub or speed, speed)
        speed = (
            min(max(speed, one.speed.lb or 0.0), one.speed.ub or math.inf)
            if not unit.fan_laws
            else max(speed, one.speed.lb or 0.0)
        )
    for (side, _), name, bound in zip(SIDES, unit.load_limits or (), one.load.bounds, strict=False):
        if bound is not None:
            allowed, more = (count * unit.unit_flow(speed, bound + step, density) for step in (0, 1))
            yield limit(
                name,
                count * unit.unit_flow(speed, load, density),
                allowed,
                side,
                "kg/s",
                [(one.load, 1 / (more - allowed))],
            )
    named = [
        (
            f"{limit.name}_{end}",
            side,
            allowed,
            _rows(block, f"{family.rows}_head", (*index, f"{limit.name}_{end}"))
            + _rows(block, f"{family.rows}_head", (*index, limit.name)),
        )
        for limit in unit.head_limits(local, speed, load)
        for (side, end), allowed in zip(SIDES, limit[1:], strict=True)
        if allowed is not None and (limit.low is not limit.high or unit.limits_ratio)
    ]
    for name, side, allowed, rows in (each for each in named if each[3]):
        is_line = name in HEAD_ROWS
        yield (
            limit(HEAD_ROWS[name], head, allowed, side, "kJ/kg", [(rows[0], 1.0)])
            if is_line
            else ratio(name, allowed, side, rows)
        )
    if not any(name == "ratio_min" for name, *_ in named):
        yield ratio("ratio_min", 0.0, -1, [])
    power = shaft_power(flow / count, head, efficiency)
    for name, low, high in unit.power_limits(None if one.speed is None else one.speed.value):
        for row in _rows(block, f"{family.rows}_{name}", key):
            yield limit(
                ROWS[name], power, high if low is None else low, 1 if low is None else -1, "kW", [(row, efficiency)]
            )
    for row in _rows(block, f"{family.rows}_temperature", key):
        hottest, reached = (
            station.temperature_max,
            discharge_temperature(gas, local.warming(head), efficiency),
        )
        yield limit("temperature_max", reached, hottest, 1, "K", [(row, efficiency / gas.temperature)])
