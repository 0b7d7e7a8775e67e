"""The limits of a model at its point, in an engineer's terms: which bind, which are broken, and what holds each.

They are the model's present ones, with the user's edits.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

from gaspyomo.core.fields import Value
from gaspyomo.io.results.tables import Rows
from gaspyomo.model.components import built, end_pressures, flow_of
from gaspyomo.model.gases import gas_at_point, node_state
from gaspyomo.model.links import arc_state
from gaspyomo.model.objective import station_cost
from gaspyomo.model.stations import MACHINES, STATIONS, Family, RunningUnit, machine_key, machines, running_unit
from gaspyomo.network.data import mixing_of
from gaspyomo.network.elements import LIMITS_BY_NOUN, LINK_LIMITS, NODE_LIMITS, UNIT_LIMITS, Arc, Regulator, Station
from gaspyomo.network.limits import LOWER, PRESSURE_GAP, UPPER, ArcState, UnitState
from gaspyomo.network.physics.compressors import Compressor, shaft_power
from gaspyomo.nlp.terms import value_of
from gaspyomo.nlp.verify import ToleranceScales
from gaspyomo.solvers.adapter.columns import gas_blocks

BINDING_MARGIN = 1e-4  # of a quantity's typical size: 0.005 bar, 0.01 kg/s or 0.7 rpm
ROWS = {  # the limit that each family of a station's rows stands for
    "power": "power_max",
    "torque": "torque_max",
    **{limit.row: limit.key for limit in UNIT_LIMITS},
    "power_min": "power_min",
    **{limit.row: limit.key for limit in LINK_LIMITS},
}
HEAD_ROWS = {"choke_min": "choke", "surge_max": "surge"}  # the others are named as their limits


class UserRows:
    """The user's own inequalities and bounds that bind, in the whole model that a block is part of."""

    def __init__(self, model: pyo.Block) -> None:
        model = model.model() or model
        built_formulas = {
            id(formula)
            for block in gas_blocks(model)
            for rows in built(block).formulas.values()
            for formula in rows.values()
        }
        self._names = defaultdict[int, list[str]](list)
        scales = ToleranceScales(model)
        rows = [
            row
            for row in model.component_data_objects(pyo.Constraint, active=True)
            if id(row.expr) not in built_formulas
        ]
        used = {id(row): [variable for variable in identify_variables(row.expr) if not variable.fixed] for row in rows}
        meaning: dict[int, list[Any]] = {}  # of the user's variables that an equation defines
        for variables in (used[id(row)] for row in rows if row.equality):
            others = [variable for variable in variables if not _is_built(variable)]
            if len(others) == 1:
                (defined,) = others
                meaning.setdefault(id(defined), variables)
                if any(_near(scales, defined, defined.value, side) for side in defined.bounds):
                    for variable in variables:
                        self._names[id(variable)].append(defined.name)
        for row in rows:
            if row.equality:
                continue
            low, body, high = row.to_bounded_expression(evaluate_bounds=True)
            value = value_of(body)
            room = [abs(value - side) for side in (low, high) if side is not None and value is not None]
            if room and min(room) * scales.factor(row) <= BINDING_MARGIN:
                for used_variable in used[id(row)]:
                    for variable in meaning.get(id(used_variable), [used_variable]):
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
    yield from end_pressures(block, station)
    families = block.units, block.head, block.speed, block.unit_load, block.station_flow
    yield from (family[station.id] for family in families if station.id in family)
    yield from (block.station_mode[station.id, mode] for mode in station.modes if len(station.modes) > 1)


def binding_limits(block: pyo.Block, stations: Rows, user_rows: UserRows | None) -> dict[str, str]:
    """Return the names of the limits that bind at each station, given its mode and configuration."""
    scales = ToleranceScales(block)
    tight = _tight_rows(block, stations, scales)
    binding = {}
    for station in block.network.stations:
        row = stations[station.id]
        is_active = row["mode"] == "active"
        names = tight[station.id,]
        if is_active and not station.configurations:
            names += _on_map(block, scales, STATIONS, station.id, block.network.compressor(station))
        for machine in row.get("machines", ()):
            key = station.id, row["configuration"], machine["stage"], machine["type"]
            unit = block.network.compressor(station, machine["type"])
            for limit in (*tight[key], *_on_map(block, scales, MACHINES, key, unit)):
                names.append(f"{limit} of {machine['type']} in stage {machine['stage']}")
        names += _bound_limits(block, scales, station, row["mode"])
        if user_rows and is_active:
            names += user_rows.on(_variables_of(block, station))
        binding[station.id] = ", ".join(names)
    return binding


def binding_at_nodes(block: pyo.Block) -> dict[str, list[str]]:
    """Return the keys of the limits on the gas that bind, by node."""
    scales = ToleranceScales(block)
    binding = defaultdict(list)
    for limit in NODE_LIMITS:
        for name, row in getattr(block, f"node_{limit.row}", {}).items():
            if row.active and not built(block).is_rewritten(row) and _is_tight(scales, row):
                binding[name].append(limit.key)
    return binding


def _tight_rows(block: pyo.Block, stations: Rows, scales: ToleranceScales) -> dict[tuple[Any, ...], list[str]]:
    """Return the limits whose rows are tight, by the index of each active station and of each of its machines."""
    tight = defaultdict(list)
    for family, name in itertools.product((STATIONS, MACHINES), ("head", *ROWS)):
        for key, row in getattr(block, f"{family.rows}_{name}", {}).items():
            index = key if isinstance(key, tuple) else (key,)
            owner, limit = (index, ROWS[name]) if name in ROWS else (index[:-1], HEAD_ROWS.get(key[-1], key[-1]))
            is_active = stations.get(owner[0], {}).get("mode") == "active"
            is_as_built = row.active and not (row.equality or built(block).is_rewritten(row))
            if is_active and is_as_built and _is_tight(scales, row):
                tight[owner].append(limit)
    return tight


def _is_tight(scales: ToleranceScales, row: Any) -> bool:
    low, body, high = row.to_bounded_expression(evaluate_bounds=True)
    return any(_near(scales, row, pyo.value(body, exception=False), limit) for limit in (low, high))


def _on_map(block: pyo.Block, scales: ToleranceScales, family: Family, key: Any, unit: Compressor) -> Iterator[str]:
    speeds = getattr(block, family.speed)
    if key in speeds:
        yield from _at_bounds(scales, speeds[key], ("speed_min", "speed_max"))
    if unit.load_limits:
        yield from _at_bounds(scales, getattr(block, family.load)[key], unit.load_limits)


def _at_bounds(scales: ToleranceScales, variable: Any, labels: tuple[str, str]) -> Iterator[str]:
    pairs = zip(labels, variable.bounds, strict=True)
    return (label for label, limit in pairs if _near(scales, variable, variable.value, limit))


def _bound_limits(block: pyo.Block, scales: ToleranceScales, station: Station, mode: str) -> Iterator[str]:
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


def _near(scales: ToleranceScales, component: Any, value: float | None, limit: float | None) -> bool:
    if value is None or limit is None:
        return False
    return bool(abs(value - limit) * scales.factor(component) <= BINDING_MARGIN)


SIDES = (LOWER, "min"), (UPPER, "max")
Holder = tuple[Any, float]
"""A variable whose bound it is, or a row; and how far that moves for one of the limit's unit."""


class ModelLimit(NamedTuple):
    """A limit of one element, with the `value` that it has at the model's point and the one that is `allowed`.

    `side` is LOWER or UPPER, and `size` is that of a usual value in its `unit`.
    """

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


def model_limits(block: pyo.Block, tables: dict[str, Rows]) -> Iterator[ModelLimit]:
    """Yield the network's limits that hold in the modes of the model's point, whose `tables` these are."""
    network = block.network
    pressure_size = 1 / block.scaling_factor.get(block.pressure, 1.0)
    flow_size = 1 / block.scaling_factor.get(block.supply, 1.0)
    sizes = {"bar": pressure_size, "kg/s": flow_size, "m/s": 10.0}
    for node in network.nodes:
        yield from _variable_limits(node, "p_{}", block.pressure[node.id], "bar", pressure_size)
        yield from _variable_limits(node, "supply_{}", block.supply[node.id], "kg/s", flow_size)
    yield from _gas_limits(block)
    for arc in network.pipes + network.links:
        row = tables[f"{arc.noun}s"][arc.id]
        mode = row.get("mode", "open")
        if mode != "closed":
            yield from _flow_limits(block, arc, mode, flow_size)
        if isinstance(arc, Regulator) and arc.p_set is not None:
            yield from _set_point_limits(block, arc, arc.p_set, mode, pressure_size)
        yield from _declared(block, arc, row, sizes)
        if isinstance(arc, Station) and mode == "active":
            yield from _station_limits(block, arc, row)


def _rows(block: pyo.Block, name: str, key: Any) -> list[Any]:
    family = getattr(block, name, {})
    return [family[key]] if key in family and family[key].active else []


def _variable_limits(
    element: Any, name: str, variable: Any, unit: str, size: float, value: float | None = None
) -> Iterator[ModelLimit]:
    for (side, end), allowed in zip(SIDES, variable.bounds, strict=True):
        if allowed is not None:
            actual = variable.value if value is None else value
            yield ModelLimit(
                element.noun,
                element.id,
                name.format(end),
                actual,
                allowed,
                side,
                unit,
                size,
                ((variable, 1.0),),
                variable,
            )


def _gas_limits(block: pyo.Block) -> Iterator[ModelLimit]:
    mixing = mixing_of(block.network)
    for name, limit, allowed in mixing.limits() if mixing else ():
        for row in _rows(block, f"node_{limit.row}", name):
            value = float(pyo.value(limit.quantity.formula(node_state(block, name))))
            size = 1 / block.scaling_factor[row.parent_component()]
            yield ModelLimit("node", name, limit.key, value, allowed, limit.side, limit.unit, size, ((row, 1.0),))


def _flow_limits(block: pyo.Block, arc: Arc, mode: str, size: float) -> Iterator[ModelLimit]:
    flow = flow_of(block, arc)
    for (side, end), bound, stated in zip(SIDES, flow.bounds, (arc.flow_min, arc.flow_max), strict=True):
        forward_only = 0.0 if mode == "active" and side == LOWER else None
        values = [value for value in (bound, stated, forward_only) if value is not None]
        holders = [flow, *_rows(block, f"{arc.noun}_flow_limit", (arc.id, end))]
        if isinstance(arc, Station) and mode == "bypass":
            holders += [block.bypass_flow[arc.id], *_rows(block, "bypass_limit", (arc.id, end))]
        if values:
            allowed = min(values) if side == UPPER else max(values)
            moved = tuple((holder, 1.0) for holder in holders)
            yield ModelLimit(arc.noun, arc.id, f"flow_{end}", flow.value, allowed, side, "kg/s", size, moved, flow)


def _set_point_limits(block: pyo.Block, link: Regulator, p_set: float, mode: str, size: float) -> Iterator[ModelLimit]:
    """The outlet may lie below the set point only in bypass, and above it only when closed."""
    p_out = block.pressure[link.to_node]
    for (side, end), free_mode in zip(SIDES, ("bypass", "closed"), strict=True):
        holders = tuple((row, 1.0) for row in _rows(block, "regulator_p_set", (link.id, end)))
        if holders and mode != free_mode:
            yield ModelLimit(link.noun, link.id, "p_set", p_out.value, p_set, side, "bar", size, holders, p_out)


def _declared(block: pyo.Block, arc: Arc, row: dict[str, Any], sizes: dict[str, float]) -> Iterator[ModelLimit]:
    """Yield the limits that an arc's class declares, other than those on each of its units."""
    for limit in LIMITS_BY_NOUN[arc.noun]:
        allowed = getattr(arc, limit.key)
        if allowed is None or limit.quantity.per_unit or row.get("mode", "open") not in limit.modes:
            continue
        keys: list[Any] = [(arc.id, *rest) for rest in limit.law_rows] or [arc.id]
        rows = [held for key in keys for held in _rows(block, f"{arc.noun}_{limit.row}", key)]
        if not rows:
            continue
        variables = arc_state(block, arc)
        state = ArcState(*map(pyo.value, variables))._replace(velocity=row.get("velocity") or 0.0)
        holders = [(held, limit.quantity.row_factor(state)) for held in rows]
        if limit.quantity is PRESSURE_GAP:
            holders.append((getattr(block, f"{arc.noun}_gap")[arc.id], 1.0))
        end = limit.quantity.end
        variable = None if end is None else end_pressures(block, arc)[end]
        value = float(limit.quantity.formula(state))
        size = sizes.get(limit.unit, 1.0)
        yield ModelLimit(
            arc.noun, arc.id, limit.key, value, allowed, limit.side, limit.unit, size, tuple(holders), variable
        )


def _station_limits(block: pyo.Block, station: Station, row: dict[str, Any]) -> Iterator[ModelLimit]:
    head = block.head[station.id]
    if not station.configurations:
        units = block.units[station.id]
        allowed = units.ub or station.units
        yield ModelLimit("station", station.id, "units", row["units"], allowed, UPPER, "", 1.0, ((units, 1.0),))
        running = running_unit(block, station)
        yield from _UnitLimits(block, station, STATIONS, station.id, running, row["flow"], row["units"], [head])
        return
    chosen = next(option for option in station.configurations if option.id == row["configuration"])
    by_machine = machines(block, station, chosen)
    intakes = {machine: machine.units * pyo.value(running.flow) for machine, running in by_machine.items()}
    for machine, running in by_machine.items():
        stage = [intake for other, intake in intakes.items() if other.stage == machine.stage]
        flow = row["flow"] * (intakes[machine] / sum(stage) if sum(stage) else 1 / len(stage))
        heads = [running.head, head] if len(chosen.stages) == 1 else [running.head]
        key = machine_key(station, chosen, machine)
        for limit in _UnitLimits(block, station, MACHINES, key, running, flow, machine.units, heads):
            yield limit._replace(name=f"{limit.name} of {machine.type} in stage {machine.stage}")


@dataclass
class _UnitLimits:
    """The limits of `count` like units that carry `flow` together. `heads` are the variables that hold their head.

    Off its map, a unit has the speed and the load that its duty needs, and the efficiency of the nearest point.
    """

    block: pyo.Block
    station: Station
    family: Family
    key: Any
    running: RunningUnit
    flow: float
    count: int
    heads: list[Any]

    def __iter__(self) -> Iterator[ModelLimit]:
        running = self.running
        unit = running.unit
        gas = gas_at_point(self.block, self.station)
        p_in, head, efficiency = (float(pyo.value(part)) for part in (running.p_in, running.head, running.efficiency))
        state = UnitState(gas, gas.at(p_in), self.flow / self.count, head, efficiency)
        density = gas.density(p_in)
        speed, load = map(float, unit.needs(state.flow, density, head))
        if running.speed is not None:
            yield from _variable_limits(
                self.station, "speed_{}", running.speed, "rpm", running.speed.ub or speed, speed
            )
            speed = max(speed, running.speed.lb or 0.0)
            if not unit.fan_laws:
                speed = min(speed, running.speed.ub or math.inf)
        yield from self._on_load(speed, load, density)
        yield from self._on_head(state, speed, load)
        power = shaft_power(state.flow, head, efficiency)
        for name, low, high in unit.power_limits(None if running.speed is None else running.speed.value):
            allowed, side = (high, UPPER) if low is None else (low, LOWER)
            for row in _rows(self.block, f"{self.family.rows}_{name}", self.key):
                yield self._limit(ROWS[name], power, allowed, side, "kW", [(row, efficiency)])
        for limit in UNIT_LIMITS:
            for row in _rows(self.block, f"{self.family.rows}_{limit.row}", self.key):
                allowed = getattr(self.station, limit.key)
                holders = [(row, limit.quantity.row_factor(state))]
                yield self._limit(limit.key, limit.quantity.formula(state), allowed, limit.side, limit.unit, holders)

    def _on_load(self, speed: float, load: float, density: float) -> Iterator[ModelLimit]:
        """Yield surge and stonewall as flows of all the units."""
        unit = self.running.unit
        flow = self.count * unit.unit_flow(speed, load, density)
        for (side, _), name, bound in zip(SIDES, unit.load_limits or (), self.running.load.bounds, strict=False):
            if bound is not None:
                allowed, beyond = (self.count * unit.unit_flow(speed, bound + step, density) for step in (0, 1))
                yield self._limit(name, flow, allowed, side, "kg/s", [(self.running.load, 1 / (beyond - allowed))])

    def _on_head(self, state: UnitState, speed: float, load: float) -> Iterator[ModelLimit]:
        """Yield the surge and choke lines as heads, and the others as ratios."""
        unit = self.running.unit
        index = self.key if isinstance(self.key, tuple) else (self.key,)
        family = f"{self.family.rows}_head"
        names = set()
        for stem, low, high in unit.head_limits(state.suction_gas, speed, load):
            if low is high and not unit.limits_ratio:  # the map itself
                continue
            for (side, end), allowed in zip(SIDES, (low, high), strict=True):
                if allowed is None:
                    continue
                name = f"{stem}_{end}"
                names.add(name)
                rows = _rows(self.block, family, (*index, name)) + _rows(self.block, family, (*index, stem))
                if rows and name in HEAD_ROWS:
                    yield self._limit(HEAD_ROWS[name], state.head, allowed, side, "kJ/kg", [(rows[0], 1.0)])
                elif rows:
                    yield self._ratio_limit(name, state, allowed, side, rows)
        if "ratio_min" not in names:
            yield self._ratio_limit("ratio_min", state, 0.0, LOWER, [])

    def _ratio_limit(self, name: str, state: UnitState, head: float, side: int, rows: list[Any]) -> ModelLimit:
        gas = state.suction_gas
        ratio = gas.ratio(head)
        slope = (gas.head(1.000001 * ratio) - head) / (1e-6 * ratio)
        holders = [(holder, slope) for holder in (*rows, *self.heads)]
        return self._limit(name, gas.ratio(state.head), ratio, side, "", holders)

    def _limit(
        self, name: str, value: Value, allowed: Value, side: int, unit: str, holders: list[Holder]
    ) -> ModelLimit:
        size = 30.0 if unit == "kJ/kg" else max(abs(allowed), 1.0)
        return ModelLimit(
            "station", self.station.id, name, float(value), float(allowed), side, unit, size, tuple(holders)
        )
