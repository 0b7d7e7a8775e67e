"""The set points that give a result's state again."""

from collections import deque
from typing import Any

from networkx.utils import UnionFind

from gaspyomo.core.errors import InputError
from gaspyomo.io.results.result import Result, rows
from gaspyomo.network.elements import Link
from gaspyomo.network.network import Network
from gaspyomo.network.outages import SET_POINT_TABLES, SetPointValues

HELD = None  # stands for all set pressures, among the nodes whose pressures are tied


def set_points_of(result: Result, network: Network) -> SetPointValues:
    """Return the modes and units, a pressure for each part, and for each active link its outlet pressure if possible.

    From the largest source outwards, a link holds its outlet unless that is held already, and then its flow. One that
    is reached from its outlet holds its ratio. Further flexible supplies stay as they were.
    """
    if result.objective is None:
        raise InputError(f"this result holds no point; its status is {result.status}")
    state = {
        table: {element.id: _row(result, element) for element in getattr(network, table)} for table in SET_POINT_TABLES
    }
    values: SetPointValues = {table: {} for table in SET_POINT_TABLES}
    zones = UnionFind()
    tied = UnionFind()
    active: dict[Any, list[Link]] = {}
    for pipe in network.pipes:
        zones.union(pipe.from_node, pipe.to_node)
        if not pipe.k:
            tied.union(pipe.from_node, pipe.to_node)
    for link in network.links:
        row = state[f"{link.noun}s"][link.id]
        keys = ("mode", "units", "configuration") if row.get("mode") == "active" else ("mode",)
        values[f"{link.noun}s"][link.id] = {f"set_{key}": row.get(key) for key in keys if key in row}
        if row.get("mode") in ("open", "bypass"):
            zones.union(link.from_node, link.to_node)
            tied.union(link.from_node, link.to_node)
    for link in network.links:
        if state[f"{link.noun}s"][link.id].get("mode") == "active":
            for end in dict.fromkeys((zones[link.from_node], zones[link.to_node])):
                active.setdefault(end, []).append(link)

    def number(element: str, key: str, table: str = "nodes") -> float:
        value = state[table][element].get(key)
        if not isinstance(value, int | float):
            raise InputError(f"{table[:-1]} {element!r} has no {key} in the result")
        return float(value)

    def hold(link: Link, key: str) -> None:
        p_in = number(link.from_node, "pressure")
        p_out = number(link.to_node, "pressure")
        table = f"{link.noun}s"
        if tied[link.to_node] == tied[HELD if key == "p_out" else link.from_node]:
            key = "flow"  # its outlet is held already
        value = {"p_out": p_out, "ratio": p_out / max(p_in, 1e-9), "flow": number(link.id, "flow", table)}[key]
        values[table][link.id][f"set_{key}"] = value
        tied.union(link.to_node, {"p_out": HELD, "ratio": link.from_node, "flow": link.to_node}[key])
        done.add(link)

    rank: dict[Any, int] = {}
    done: set[Link] = set()
    by_size = sorted(
        network.nodes, key=lambda node: (node.supply_range[0] == node.supply_range[1], -number(node.id, "supply"))
    )
    for node in by_size:
        is_flexible = node.supply_range[0] < node.supply_range[1]
        if zones[node.id] in rank:
            if is_flexible:
                values["nodes"][node.id] = {"set_supply": number(node.id, "supply")}
            continue
        values["nodes"][node.id] = {"set_pressure": max(number(node.id, "pressure"), 1e-3)}
        tied.union(HELD, node.id)
        forwards = deque([zones[node.id]])
        backwards = deque[Link]()
        rank[zones[node.id]] = len(rank)
        while forwards or backwards:
            if not forwards:
                link = backwards.popleft()
                zone = zones[link.from_node]
                if link not in done and zone not in rank:
                    hold(link, "ratio")
                    rank[zone] = rank[zones[link.to_node]]
                    forwards.append(zone)
                continue
            zone = forwards.popleft()
            for link in active.get(zone, ()):
                if link in done:
                    continue
                if zones[link.from_node] != zone:
                    backwards.append(link)
                    continue
                below = zones[link.to_node]
                if below not in rank:
                    rank[below] = len(rank)
                    forwards.append(below)
                hold(link, "p_out" if rank[below] > rank[zone] else "flow")
    return values


def _row(result: Result, element: Any) -> dict[str, Any]:
    row = rows(result, f"{element.noun}s").get(element.id)
    if row is None:
        raise InputError(f"it is another network's result: {element.noun} {element.id!r} is not in it")
    return row
