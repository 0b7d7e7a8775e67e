"""Today's state beside a better one, also where the set points leave a source's pressure open."""

import logging
import time
from dataclasses import replace

import networkx as nx

from gaspyomo.base.display import ASSUMED, printable
from gaspyomo.base.errors import InputError, some
from gaspyomo.network.data import origin_of, units_of, with_origin
from gaspyomo.network.network import Network
from gaspyomo.results.comparison import saving_between
from gaspyomo.results.result import Result
from gaspyomo.studies.diagnosis.case import Case
from gaspyomo.studies.simulation import simulated
from gaspyomo.studies.simulation.given import modes_of

logger = logging.getLogger(__name__)


def beside_today(network: Network, best: Result) -> Result:
    """Return a solve's result with its saving, or with a note that says why it has none."""
    try:
        if any(node.is_sink and node.supply is None for node in network.nodes):
            raise InputError("the best point may deliver another amount; `saving` holds it to today's")
        if any(node.working_volume and node.supply_min is not None for node in network.nodes):
            raise InputError("the best point may take another flow from a storage; `saving` holds it to today's")
        today = simulated(Case.given(network := with_levels(network)), time.perf_counter())
        if today.objective is None:
            raise InputError(units_of(network, "input").reworded(str(today.diagnosis and today.diagnosis.reason)))
    except InputError as error:
        logger.warning("%s", printable(text := f"today's set points are not compared: {error}"))
        return replace(best, _notes=(text,))
    return replace(best, saving=saving_between(network, today, best, None), _notes=origin_of(network).notes)


def with_levels(network: Network) -> Network:
    """Return the network with the highest pressure set at the largest source of each part that has none set.

    That is where the best operation mostly has it too, so that the saving takes no credit for it.
    """
    graph = nx.empty_graph([node.id for node in network.nodes])
    graph.add_edges_from((pipe.from_node, pipe.to_node) for pipe in network.pipes)
    held = {node.id for node in network.nodes if node.set_pressure is not None or node.p_min == node.p_max}
    for link, mode in zip(network.links, modes_of(network, quietly=True), strict=True):
        given = {key for key in ("set_p_out", "set_flow", "p_set") if getattr(link, key, None) is not None}
        if mode == "active" and given - {"set_flow"}:
            held.add(link.to_node)
        elif mode != "closed" and not (mode == "active" and given):
            graph.add_edge(link.from_node, link.to_node)
    supplies = {node.id: node.supply_range[1] for node in network.nodes}
    largest = (
        max(sorted(part), key=supplies.__getitem__) for part in nx.connected_components(graph) if not part & held
    )
    if not (chosen := {name for name in largest if supplies[name] > 0}):
        return network
    nodes = tuple(replace(node, set_pressure=node.p_max) if node.id in chosen else node for node in network.nodes)
    units = units_of(network, "input")
    names = some([f"{node.id} at {units.text('pressure', node.p_max)}" for node in nodes if node.id in chosen], 8)
    text = f"today, a source with no set pressure is taken to be at its highest ({names}); 'Current pressure' sets it"
    logger.warning("%s", printable(text), extra=ASSUMED)
    return with_origin(replace(network, nodes=nodes), notes=(*origin_of(network).notes, text))
