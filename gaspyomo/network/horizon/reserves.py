"""The gas that a plan with a full end may not borrow: that behind each station, and that in the storages."""

import math
from collections.abc import Sequence

import networkx as nx
import numpy as np

from gaspyomo.network.horizon.cells import volume_of
from gaspyomo.network.horizon.times import Hours, weights
from gaspyomo.network.network import Network
from gaspyomo.network.prices import HOUR

TIE = 1e-6  # km


def pipes_behind_stations(network: Network) -> dict[str, list[str]]:
    """Return, by station, the pipes that store gas and lie nearer to its outlet than to its inlet.

    Their gas has been compressed. A plan that moved it upstream would save that work without delivering less.
    Distances are along the pipes, and through no station. Of stations with the same pipes, the first stands for all.
    """
    graph = nx.MultiGraph()
    graph.add_nodes_from(node.id for node in network.nodes)
    graph.add_weighted_edges_from((pipe.from_node, pipe.to_node, pipe.length_km or 0.0) for pipe in network.pipes)
    graph.add_weighted_edges_from((link.from_node, link.to_node, 0.0) for link in network.regulators + network.valves)
    storing = [pipe for pipe in network.pipes if volume_of(pipe)]

    def distances(node: str) -> dict[str, float]:
        reached = nx.single_source_dijkstra_path_length(graph, node)
        return {
            pipe.id: min(reached[pipe.from_node], reached[pipe.to_node]) for pipe in storing if pipe.to_node in reached
        }

    stations: dict[tuple[str, ...], str] = {}
    for station in (station for station in network.stations if "active" in station.modes):
        from_inlet = distances(station.from_node)
        from_outlet = distances(station.to_node)
        behind = tuple(name for name, km in from_outlet.items() if km < from_inlet.get(name, math.inf) - TIE)
        if behind:
            stations.setdefault(behind, station.id)
    return {name: list(pipes) for pipes, name in stations.items()}


def allowed_withdrawals(periods: Sequence[Network], hours: Hours) -> dict[str, float]:
    """Return the kg by which each storage may end below its start: none, but for what its own rates force it to give.

    One whose gas has a price in the objective is left out, as is one whose flow is fixed.
    """
    found = {}
    for storage in zip(*(period.nodes for period in periods), strict=True):
        if storage[0].working_volume is None:
            continue
        least, most = np.array([node.supply_range for node in storage]).T
        is_priced = periods[0].objective == "money" and all(node.price is not None for node in storage)
        if not is_priced and (least < most).any():
            found[storage[0].id] = max(HOUR * float(weights(hours) @ least), 0.0)
    return found
