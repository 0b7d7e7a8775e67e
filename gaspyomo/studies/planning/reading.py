"""The values on a plan's model, as the tables of a plan."""

from collections import defaultdict
from typing import Any

import pyomo.environ as pyo

from gaspyomo.model.balance import supplies
from gaspyomo.model.plan.line_pack import blocks_of
from gaspyomo.network.network import Network
from gaspyomo.results.data import Rows
from gaspyomo.results.plans.data import Tables
from gaspyomo.view.result import chosen_decision, link_row, node_row, station_row


def tables_over(model: pyo.Block) -> Tables:
    """Return a list by time for each table, id and key."""
    network, found = model.horizon.network, defaultdict[str, Any](lambda: defaultdict(lambda: defaultdict(list)))
    for at, block in enumerate(blocks_of(model)):
        for table, rows in _at(block, network, is_held=at == 0 and model.horizon.start is not None).items():
            for name, row in rows.items():
                for key, value in row.items():
                    found[table][name][key].append(value)
    return {table: {name: dict(row) for name, row in rows.items()} for table, rows in found.items()}


def _at(block: pyo.Block, network: Network, *, is_held: bool) -> dict[str, Rows]:
    supply, own = supplies(block), block.network
    nodes = {node.id: node_row(block, node.id, supply[node.id]) for node in network.nodes}
    for node in own.nodes[: len(nodes)] if is_held else ():  # its bounds are the start's
        nodes[node.id] |= {"p_min": node.p_min, "p_max": node.p_max}
    for name, stock in getattr(block, "stock", {}).items():
        nodes[name]["stock"] = stock.value
    return {
        "nodes": nodes,
        "pipes": {pipe.id: _pipe(block, pipe.id) for pipe in network.pipes},
        "stations": {station.id: station_row(block, station) for station in own.stations},
        "valves": {valve.id: link_row(block, valve) for valve in own.valves},
        "regulators": {regulator.id: link_row(block, regulator) for regulator in own.regulators},
        "decisions": {group.id: {"decision": chosen_decision(block, group)} for group in own.decision_groups},
    }


def _pipe(block: pyo.Block, name: str) -> dict[str, Any]:
    if name in block.line_pack:
        return {key: pyo.value(getattr(block, key)[name]) + 0.0 for key in ("flow_in", "flow_out", "line_pack")}
    return dict.fromkeys(("flow_in", "flow_out"), block.pipe_flow[name].value) | {"line_pack": 0.0}
