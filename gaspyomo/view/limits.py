"""The limits of a model at its point, in an engineer's terms: to say which are broken, and what easing one gains."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import pyomo.environ as pyo

from gaspyomo.base.fields import Value
from gaspyomo.model.configurations import machine_key, machines
from gaspyomo.model.maps import MACHINES, STATIONS, Family, Running
from gaspyomo.model.stations import running
from gaspyomo.network.elements import Arc, Control, Regulator, Station, Valve
from gaspyomo.physics.costs import shaft_power
from gaspyomo.physics.operation import discharge_temperature
from gaspyomo.results.data import Rows
from gaspyomo.view.binding import HEAD_ROWS, ROWS

SIDES = (-1, "min"), (1, "max")
Holder = tuple[Any, float]
"""A variable whose bound it is, or a row; and how far that moves for one of the limit's unit."""


class Limit(NamedTuple):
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


def limits(block: pyo.Block, tables: dict[str, Rows]) -> Iterator[Limit]:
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
            yield Limit("pipe", pipe.id, "velocity_max", row["velocity"], pipe.velocity_max, 1, "m/s", 10.0, holders)
    for link in network.links:
        row = tables[f"{link.noun}s"][link.id]
        yield from _flow(block, link, row["mode"], sizes[1]) if row["mode"] != "closed" else ()
        if isinstance(link, Valve) and row["mode"] == "closed" and link.dp_max is not None:
            gap = block.valve_gap[link.id]
            holders = (
                (gap, 1.0),
                *((each, 1.0) for _, end in SIDES for each in _rows(block, "valve_gap_limit", (link.id, end))),
            )
            yield Limit("valve", link.id, "dp_max", abs(gap.value), link.dp_max, 1, "bar", sizes[0], holders)
        if isinstance(link, Control):
            yield from _of_control(block, link, row["mode"], sizes[0])
        if isinstance(link, Station) and row["mode"] == "active":
            yield from _of_station(block, link, row)


def _rows(block: pyo.Block, name: str, key: Any) -> list[Any]:
    family = getattr(block, name, {})
    return [family[key]] if key in family and family[key].active else []


def _bounds(
    element: Any, name: str, variable: Any, unit: str, size: float, value: float | None = None
) -> Iterator[Limit]:
    for (side, end), allowed in zip(SIDES, variable.bounds, strict=True):
        if allowed is not None:
            own = variable.value if value is None else value
            yield Limit(
                element.noun, element.id, name.format(end), own, allowed, side, unit, size, ((variable, 1.0),), variable
            )


def _flow(block: pyo.Block, arc: Arc, mode: str, size: float) -> Iterator[Limit]:
    flow, bypass = getattr(block, f"{arc.noun}_flow")[arc.id], getattr(block, "bypass_flow", {})
    for (side, end), bound, own in zip(SIDES, flow.bounds, (arc.flow_min, arc.flow_max), strict=True):
        ends = [each for each in (bound, own, 0.0 if mode == "active" and side < 0 else None) if each is not None]
        holders = [flow, *_rows(block, f"{arc.noun}_flow_limit", (arc.id, end))]
        if isinstance(arc, Station) and mode == "bypass":
            holders += [bypass[arc.id], *_rows(block, "bypass_limit", (arc.id, end))]
        if ends:
            allowed, moved = (min if side > 0 else max)(ends), tuple((each, 1.0) for each in holders)
            yield Limit(arc.noun, arc.id, f"flow_{end}", flow.value, allowed, side, "kg/s", size, moved, flow)


def _of_control(block: pyo.Block, link: Control, mode: str, size: float) -> Iterator[Limit]:
    p_in, p_out = block.pressure[link.from_node], block.pressure[link.to_node]

    def limit(
        name: str, value: Any, side: int, rows: list[Any], per: float = 1.0, unit: str = "bar"
    ) -> Iterator[Limit]:
        if (allowed := getattr(link, name)) is not None and rows:
            own, holders = float(pyo.value(value)), tuple((row, per) for row in rows)
            variable = value if value is p_in or value is p_out else None
            yield Limit(link.noun, link.id, name, own, allowed, side, unit, size if unit else 1.0, holders, variable)

    if isinstance(link, Regulator):
        for side, end in (each for each, free in zip(SIDES, ("bypass", "closed"), strict=True) if mode != free):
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


def _of_station(block: pyo.Block, station: Station, row: dict[str, Any]) -> Iterator[Limit]:
    head = block.head[station.id]
    if not station.configurations:
        units = block.units[station.id]
        yield Limit(
            "station", station.id, "units", row["units"], units.ub or station.units, 1, "", 1.0, ((units, 1.0),)
        )
        yield from _of_units(
            block, station, STATIONS, station.id, running(block, station), row["flow"], row["units"], [head]
        )
        return
    chosen = next(each for each in station.configurations if each.id == row["configuration"])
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
    one: Running,
    flow: float,
    count: int,
    heads: list[Any],
) -> Iterator[Limit]:
    """Off its map, a unit has the speed and the load that its duty needs, and the efficiency of the nearest point."""
    gas, unit, index = block.network.gas, one.unit, key if isinstance(key, tuple) else (key,)
    p_in, head, efficiency = (float(pyo.value(each)) for each in (one.p_in, one.head, one.efficiency))
    local, density = gas.at(p_in), gas.density(p_in)
    speed, load = map(float, unit.needs(flow / count, density, head))

    def limit(name: str, value: Value, allowed: Value, side: int, measure: str, holders: list[Holder]) -> Limit:
        size = 30.0 if measure == "kJ/kg" else max(abs(allowed), 1.0)
        return Limit("station", station.id, name, float(value), float(allowed), side, measure, size, tuple(holders))

    def ratio(name: str, allowed: float, side: int, rows: list[Any]) -> Limit:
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
            f"{each.name}_{end}",
            side,
            allowed,
            _rows(block, f"{family.rows}_head", (*index, f"{each.name}_{end}"))
            + _rows(block, f"{family.rows}_head", (*index, each.name)),
        )
        for each in unit.head_limits(local, speed, load)
        for (side, end), allowed in zip(SIDES, each[1:], strict=True)
        if allowed is not None and (each.low is not each.high or unit.limits_ratio)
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
