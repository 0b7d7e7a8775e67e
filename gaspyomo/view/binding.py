"""Which of a station's limits the point on a model sits at. They are the model's, with the user's edits."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo

from gaspyomo.model.maps import MACHINES, STATIONS, Family
from gaspyomo.network.data import compressor_type
from gaspyomo.network.elements import Station
from gaspyomo.physics.compressors import Compressor
from gaspyomo.results.result import Rows

NEAR = 1e-4  # of a quantity's typical size: 0.005 bar, 0.01 kg/s or 0.7 rpm
ROWS = {"power": "power_max", "torque": "torque_max"} | {name: name for name in ("power_min", "p_in_min", "p_out_max")}
HEAD_ROWS = {"choke_min": "choke", "surge_max": "surge"}  # the others are named as their limits


def binding_limits(block: pyo.Block, stations: Rows) -> dict[str, str]:
    """Return the names of the limits that bind at each station, given its mode and configuration."""
    rows = defaultdict(list)
    for family, name in itertools.product((STATIONS, MACHINES), ("head", *ROWS)):
        for key, row in getattr(block, f"{family.rows}_{name}", {}).items():
            index = key if isinstance(key, tuple) else (key,)
            owner, limit = (index, ROWS[name]) if name in ROWS else (index[:-1], HEAD_ROWS.get(key[-1], key[-1]))
            is_active = stations.get(owner[0], {}).get("mode") == "active"
            if is_active and row.active and not row.equality and _is_tight(block, row):
                rows[owner].append(limit)
    found = {}
    for station in block.network.stations:
        row = stations[station.id]
        names = rows[station.id,]
        if row["mode"] == "active" and not station.configurations:
            names += _on_map(block, STATIONS, station.id, block.network.compressor(station))
        for machine in row.get("machines", ()):
            key = station.id, row["configuration"], machine["stage"], machine["type"]
            own = [*rows[key], *_on_map(block, MACHINES, key, compressor_type(block.network, machine["type"]))]
            names += [f"{limit} of {machine['type']} in stage {machine['stage']}" for limit in own]
        found[station.id] = ", ".join([*names, *_bounds(block, station, row["mode"])])
    return found


def _is_tight(block: pyo.Block, row: Any) -> bool:
    low, body, high = row.to_bounded_expression(evaluate_bounds=True)
    return any(_near(block, row, pyo.value(body, exception=False), limit) for limit in (low, high))


def _on_map(block: pyo.Block, family: Family, key: Any, unit: Compressor) -> Iterator[str]:
    if key in (speeds := getattr(block, family.speed)):
        yield from _at_bounds(block, speeds[key], ("speed_min", "speed_max"))
    if unit.load_limits:
        yield from _at_bounds(block, getattr(block, family.load)[key], unit.load_limits)


def _at_bounds(block: pyo.Block, variable: Any, labels: tuple[str, str]) -> Iterator[str]:
    pairs = zip(labels, variable.bounds, strict=True)
    return (label for label, limit in pairs if _near(block, variable, variable.value, limit))


def _bounds(block: pyo.Block, station: Station, mode: str) -> Iterator[str]:
    flow = block.station_flow[station.id]
    if mode == "closed":
        return
    if mode == "active":
        yield from _at_bounds(block, block.pressure[station.from_node], ("inlet p_min", "inlet p_max"))
        yield from _at_bounds(block, block.pressure[station.to_node], ("outlet p_min", "outlet p_max"))
    # A station that may close has 0 in its flow's bounds, and its own limits in rows.
    for label, limits in ("flow_min", (flow.lb or None, station.flow_min)), ("flow_max", (flow.ub, station.flow_max)):
        if any(_near(block, flow, flow.value, limit) for limit in limits):
            yield label


def _near(block: pyo.Block, component: Any, value: float | None, limit: float | None) -> bool:
    if value is None or limit is None:
        return False
    factors = getattr(block, "scaling_factor", {})
    return bool(abs(value - limit) * factors.get(component, factors.get(component.parent_component(), 1.0)) <= NEAR)
