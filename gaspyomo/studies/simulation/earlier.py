"""Set points that give an earlier result's state again, and that an operator would hold at another demand."""

from collections import deque
from typing import Any

from networkx.utils import UnionFind

from gaspyomo.base.errors import InputError
from gaspyomo.network.elements import Link
from gaspyomo.network.network import Network
from gaspyomo.network.set_points import HOMES, Values
from gaspyomo.results.data import rows
from gaspyomo.results.result import Result

HELD = None  # stands for all set pressures, among the nodes whose pressures are tied


def set_points_of(result: Result, network: Network) -> Values:
    """Return the modes and units, a pressure for each part, and for each active link its outlet pressure if possible.

    From the largest source outwards, a link holds its outlet unless that is held already, and then its flow. One that
    is reached from its outlet holds its ratio. Further flexible supplies stay as they were.
    """
    if result.objective is None:
        raise InputError(f"this result holds no point; its status is {result.status}")
    state = {table: {each.id: _row(result, each) for each in getattr(network, table)} for table in HOMES}
    values: Values = {table: {} for table in HOMES}
    zones, tied, active = UnionFind(), UnionFind(), dict[Any, list[Link]]()
    for pipe in network.pipes:
        for joined in (zones, tied)[: 1 + (not pipe.k)]:
            joined.union(pipe.from_node, pipe.to_node)
    for link in network.links:
        row = state[f"{link.noun}s"][link.id]
        keys = ("mode", "units", "configuration") if row.get("mode") == "active" else ("mode",)
        values[f"{link.noun}s"][link.id] = {f"set_{key}": row.get(key) for key in keys if key in row}
        for joined in (zones, tied) if row.get("mode") in ("open", "bypass") else ():
            joined.union(link.from_node, link.to_node)
    for link in (link for link in network.links if state[f"{link.noun}s"][link.id].get("mode") == "active"):
        for end in dict.fromkeys((zones[link.from_node], zones[link.to_node])):
            active.setdefault(end, []).append(link)

    def number(element: str, key: str, table: str = "nodes") -> float:
        if not isinstance(value := state[table][element].get(key), int | float):
            raise InputError(f"{table[:-1]} {element!r} has no {key} in the result")
        return float(value)

    def hold(link: Link, key: str) -> None:
        p_in, p_out, table = number(link.from_node, "pressure"), number(link.to_node, "pressure"), f"{link.noun}s"
        key = key if key == "flow" or tied[link.to_node] != tied[HELD if key == "p_out" else link.from_node] else "flow"
        value = {"p_out": p_out, "ratio": p_out / max(p_in, 1e-9), "flow": number(link.id, "flow", table)}[key]
        values[table][link.id][f"set_{key}"] = value
        tied.union(link.to_node, {"p_out": HELD, "ratio": link.from_node, "flow": link.to_node}[key])
        done.add(link)

    rank, done = dict[Any, int](), set[Link]()
    by_size = sorted(network.nodes, key=lambda n: (n.supply_range[0] == n.supply_range[1], -number(n.id, "supply")))
    for node in by_size:
        is_flexible = node.supply_range[0] < node.supply_range[1]
        if zones[node.id] in rank:
            values["nodes"] |= {node.id: {"set_supply": number(node.id, "supply")}} if is_flexible else {}
            continue
        values["nodes"][node.id] = {"set_pressure": max(number(node.id, "pressure"), 1e-3)}
        tied.union(HELD, node.id)
        forwards, backwards = deque([zones[node.id]]), deque[Link]()
        rank[zones[node.id]] = len(rank)
        while forwards or backwards:
            if not forwards:
                if (link := backwards.popleft()) not in done and (zone := zones[link.from_node]) not in rank:
                    hold(link, "ratio")
                    rank[zone] = rank[zones[link.to_node]]
                    forwards.append(zone)
                continue
            zone = forwards.popleft()
            for link in (link for link in active.get(zone, ()) if link not in done):
                if zones[link.from_node] != zone:
                    backwards.append(link)
                    continue
                if (below := zones[link.to_node]) not in rank:
                    rank[below] = len(rank)
                    forwards.append(below)
                hold(link, "p_out" if rank[below] > rank[zone] else "flow")
    return values


def _row(result: Result, element: Any) -> dict[str, Any]:
    if (row := rows(result, f"{element.noun}s").get(element.id)) is None:
        raise InputError(f"it is another network's result: {element.noun} {element.id!r} is not in it")
    return row
