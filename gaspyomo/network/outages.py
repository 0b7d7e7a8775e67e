"""Arcs out of service."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from gaspyomo.base.errors import InputError, suggestion
from gaspyomo.base.fields import brief
from gaspyomo.network.network import Network
from gaspyomo.network.set_points import KEYS

ARCS = "stations", "pipes", "regulators", "valves"
Place = tuple[str, str]  # a table and an id


def arcs_named(network: Network, names: Any) -> list[Place]:
    """Return the arcs that are meant by ids, by the names of tables, or by words such as "pipe 7"."""
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    known: dict[str, list[Place]] = {}
    for table in ARCS:
        for arc in getattr(network, table):
            known.setdefault(arc.id, []).append((table, arc.id))
    spelt = {f"{table[:-1]} {name}": (table, name) for places in known.values() for table, name in places}
    found: list[Place] = []
    for name in map(str, listed):
        if len(places := known.get(name, [])) > 1:
            raise InputError(f"the id {name!r} is in two tables; write '{places[0][0][:-1]} {name}' or the like")
        if not (places or name in spelt or name in ARCS):
            raise InputError(f"there is no arc {brief(name)} to take out; {suggestion(name, [*ARCS, *known])}")
        found += places or ([spelt[name]] if name in spelt else [(name, arc.id) for arc in getattr(network, name)])
    return list(dict.fromkeys(found))


def out_of_service(network: Network, places: Iterable[Place]) -> Network:
    """Return the network without these pipes, with these regulators and valves shut, and these stations stopped.

    A station keeps its other modes, and one that has none may be bypassed or closed. Where this cuts off supply
    or demand, the network is still returned: it is infeasible, and no mistake of the user's.
    """
    out = set(places)

    def stopped(table: str, link: Any) -> Any:
        others = tuple(mode for mode in link.modes if mode != "active") or ("bypass", "closed")
        return replace(link, modes=others if table == "stations" else ("closed",), **dict.fromkeys(KEYS[table]))

    tables: dict[str, Any] = {
        table: tuple(stopped(table, link) if (table, link.id) in out else link for link in getattr(network, table))
        for table in ("stations", "regulators", "valves")
    }
    return replace(network, pipes=tuple(pipe for pipe in network.pipes if ("pipes", pipe.id) not in out), **tables)
