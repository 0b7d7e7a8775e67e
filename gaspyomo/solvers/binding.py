"""Which of a station's limits the point on a model sits at. They are the model's, with the user's edits."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import pyomo.environ as pyo

from gaspyomo.network.elements import Station

NEAR = 1e-4  # of a quantity's typical size: 0.005 bar, 0.01 kg/s or 0.7 rpm
ROWS = {"station_power": "power_max", "station_p_in_min": "p_in_min", "station_p_out_max": "p_out_max"}
HEAD_ROWS = {"choke_min": "choke", "surge_max": "surge"}  # the others are named as their limits


def binding_limits(block: pyo.Block, modes: dict[str, str]) -> dict[str, str]:
    """Return the names of the limits that bind at each station, given its mode."""
    rows = defaultdict(list)
    for family in ("station_head", *ROWS):
        for key, row in getattr(block, family, {}).items():
            name, limit = (key, ROWS[family]) if family in ROWS else (key[0], HEAD_ROWS.get(key[1], key[1]))
            if modes.get(name) == "active" and row.active and not row.equality and _is_tight(block, row):
                rows[name].append(limit)
    return {
        station.id: ", ".join([*rows[station.id], *_bounds(block, station, modes[station.id])])
        for station in block.network.stations
    }


def _is_tight(block: pyo.Block, row: Any) -> bool:
    low, body, high = row.to_bounded_expression(evaluate_bounds=True)
    return any(_near(block, row, pyo.value(body, exception=False), limit) for limit in (low, high))


def _bounds(block: pyo.Block, station: Station, mode: str) -> Iterator[str]:
    name, flow = station.id, block.station_flow[station.id]
    if mode == "closed":
        return
    if mode == "active":
        sides = [(block.speed[name], ("speed_min", "speed_max"))] if name in block.speed else []
        if names := block.network.compressor(station).load_limits:
            sides.append((block.unit_load[name], names))
        sides.append((block.pressure[station.from_node], ("inlet p_min", "inlet p_max")))
        sides.append((block.pressure[station.to_node], ("outlet p_min", "outlet p_max")))
        for variable, labels in sides:
            pairs = zip(labels, variable.bounds, strict=True)
            yield from (label for label, limit in pairs if _near(block, variable, variable.value, limit))
    # A station that may close has 0 in its flow's bounds, and its own limits in rows.
    for label, limits in ("flow_min", (flow.lb or None, station.flow_min)), ("flow_max", (flow.ub, station.flow_max)):
        if any(_near(block, flow, flow.value, limit) for limit in limits):
            yield label


def _near(block: pyo.Block, component: Any, value: float | None, limit: float | None) -> bool:
    if value is None or limit is None:
        return False
    factors = getattr(block, "scaling_factor", {})
    return bool(abs(value - limit) * factors.get(component, factors.get(component.parent_component(), 1.0)) <= NEAR)
