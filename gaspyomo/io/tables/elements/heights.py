"""The heights of the nodes that name none."""

from collections.abc import Mapping
from typing import Any

import networkx as nx

from gaspyomo.base.errors import some
from gaspyomo.io.notes import remark
from gaspyomo.io.tables.elements.arcs import ARCS
from gaspyomo.io.tables.problems import Problems
from gaspyomo.io.tables.sheet import Row

LEVEL = 10.0  # m; so much is 0.05 bar at 70 bar


def complete_heights(tables: Mapping[str, list[Row]], usual: Mapping[str, Any], problems: Problems) -> None:
    """Give such a node the height of its own site, or that of the settings. Among hills, any other is a problem."""
    nodes = {node["id"]: node for node in tables["nodes"]}
    if any("height" in node for node in nodes.values()):
        _from_sites(tables, nodes)
    if "height" in usual:
        for node in nodes.values():
            node.setdefault("height", usual["height"])
    blank = [node for node in nodes.values() if "height" not in node and "height" not in node.unread]
    if blank and any(abs(node.get("height", 0.0)) > LEVEL for node in nodes.values()):
        names = some([repr(node["id"]) for node in blank], 8)
        cause = f"other nodes have a height, but not {names}; type theirs, also if it is 0, or add the setting 'Height'"
        problems.add(blank[0].place("height"), cause)


def _from_sites(tables: Mapping[str, list[Row]], nodes: Mapping[str, Row]) -> None:
    """The nodes of one site are those that stations, regulators, valves and short pipes join."""
    arcs = (arc for table in ARCS for arc in tables[table] if table != "pipes" or _is_short(arc))
    sites = nx.Graph((arc["from"], arc["to"]) for arc in arcs if arc.get("from") in nodes and arc.get("to") in nodes)
    for site in nx.connected_components(sites):
        heights = {nodes[name]["height"] for name in site if "height" in nodes[name]}
        if len(heights) != 1:
            continue
        for name in sorted(site):
            if "height" not in nodes[name]:
                remark("a node with no height has that of the other end of its station, regulator or valve", name)
                nodes[name]["height"] = min(heights)


def _is_short(pipe: Row) -> bool:
    return not pipe.get("length_km") and not pipe.get("k") and not pipe.unread
