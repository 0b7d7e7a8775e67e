"""The values on a plan's model as a `Plan`'s tables."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import pyomo.environ as pyo

from gaspyomo.io.results.plan import Plan, PlanTables, integral_unit
from gaspyomo.io.results.tables import Rows
from gaspyomo.model.nodes import supplies
from gaspyomo.model.plan import blocks_of
from gaspyomo.network.horizon import THETA, Horizon
from gaspyomo.network.network import Network
from gaspyomo.nlp.terms import value_of
from gaspyomo.solvers.result import chosen_decision, link_row, node_row, station_row


def blank_plan(horizon: Horizon) -> Plan:
    """Return what a plan says of its horizon, with no times yet."""
    return Plan(
        status="unknown",
        unit=integral_unit(horizon.network),
        end=horizon.end,
        network=horizon.network,
        _clock=horizon.profile.clock,
        _notes=horizon.profile.notes + horizon.notes,
        _trips=horizon.profile.trips,
        _keeps_reserves=horizon.end == "full",
    )


def grid_of(horizon: Horizon) -> dict[str, Any]:
    """Return how a horizon was refined, so that a simulation can take the same cells and scheme."""
    return {"finer": dict(horizon.finer), "theta": horizon.theta} if horizon.finer or horizon.theta != THETA else {}


def tables_over(model: pyo.Block) -> PlanTables:
    """Return a list by time for each table, id and key."""
    horizon = model.horizon
    blocks = enumerate(blocks_of(model))
    is_given = horizon.start is not None
    return by_time(horizon, (tables_at(block, horizon.network, is_held=is_given and not at) for at, block in blocks))


def by_time(horizon: Horizon, times: Iterable[Mapping[str, Rows]]) -> PlanTables:
    """Return the same for the rows of each time."""
    tables = defaultdict[str, Any](lambda: defaultdict(lambda: defaultdict(list)))
    count = 0
    for content in times:
        count += 1
        for table, rows in content.items():
            for name, row in rows.items():
                for key, value in row.items():
                    tables[table][name][key].append(value)
    for name, lightness in horizon.lightness.items():
        tables["pipes"][name]["lightness"] = [lightness] * count
    return {table: {name: dict(row) for name, row in rows.items()} for table, rows in tables.items()}


def tables_at(block: pyo.Block, network: Network, *, is_held: bool = False) -> dict[str, Rows]:
    """Return the rows of one time. `is_held` says that its bounds are those of a start."""
    supply = supplies(block)
    period = block.network
    nodes = {node.id: node_row(block, node.id, supply[node.id]) for node in network.nodes}
    for node in period.nodes[: len(nodes)] if is_held else ():  # its bounds are the start's
        nodes[node.id] |= {"p_min": node.p_min, "p_max": node.p_max}
    for name, stock in getattr(block, "stock", {}).items():
        nodes[name]["stock"] = stock.value
    return {
        "nodes": nodes,
        "pipes": {pipe.id: _pipe(block, pipe.id) for pipe in network.pipes},
        "stations": {station.id: station_row(block, station) for station in period.stations},
        "valves": {valve.id: link_row(block, valve) for valve in period.valves},
        "regulators": {regulator.id: link_row(block, regulator) for regulator in period.regulators},
        "decisions": {group.id: {"decision": chosen_decision(block, group)} for group in period.decision_groups},
    }


def _pipe(block: pyo.Block, name: str) -> dict[str, Any]:
    if name in block.line_pack:
        return {key: value_of(getattr(block, key)[name]) or 0.0 for key in ("flow_in", "flow_out", "line_pack")}
    return dict.fromkeys(("flow_in", "flow_out"), block.pipe_flow[name].value) | {"line_pack": 0.0}
