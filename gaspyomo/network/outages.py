"""Copies of a network with arcs or compressor units out of service, or with other set points."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from gaspyomo.core.errors import InputError, brief, suggestion, within
from gaspyomo.core.fields import keys_of
from gaspyomo.network.candidates import without_orphans
from gaspyomo.network.elements import TABLES, TARGETS, Link, Station
from gaspyomo.network.network import Network
from gaspyomo.network.rows import from_row, to_row

SET_POINT_TABLES = "nodes", "stations", "regulators", "valves"
SET_POINT_KEYS = {
    table: [key for key in keys_of(TABLES[table]) if key.startswith("set_")] for table in SET_POINT_TABLES
}
SetPointValues = dict[str, dict[str, dict[str, Any]]]
"""By table, by id, and by key."""


def is_set(link: Link) -> bool:
    """Say if a link has a set mode or a target."""
    return any(getattr(link, key, None) is not None for key in ("set_mode", *TARGETS))


def holding_set_points(network: Network, values: SetPointValues, *, alone: bool = False) -> Network:
    """Return the network with these set points in place of those that the same elements had; if `alone`, of all."""
    tables: dict[str, Any] = {}
    for table in SET_POINT_TABLES:
        given = values.get(table, {})
        elements = list(getattr(network, table))
        for position, old in enumerate(elements):
            if old.id in given or (alone and any(getattr(old, key) is not None for key in SET_POINT_KEYS[table])):
                row = to_row(old) | dict.fromkeys(SET_POINT_KEYS[table]) | given.get(old.id, {})
                with within(f"{old.noun} {old.id!r}"):
                    elements[position] = from_row(table, row, network.gas)
        tables[table] = tuple(elements)
    return replace(network, **tables)


ARCS = "stations", "pipes", "regulators", "valves"
UNITS_TABLE = "units"
Place = tuple[str, str]
"""A table and an id. A unit's id is that of its station, and then its own name or that of its type."""


def place_name(place: Place) -> str:
    """Return the words for a place, which `places_named` reads again."""
    return f"{place[0][:-1]} {place[1]}"


def places_named(network: Network, names: Any) -> list[Place]:
    """Return what is meant by ids, by the names of tables, or by words such as "pipe 7" and "unit Ford K2".

    "units" stands for one unit of each type in each station.
    """
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    known = defaultdict[str, list[Place]](list)
    for table in ARCS:
        for arc in getattr(network, table):
            known[arc.id].append((table, arc.id))
    arcs = set(known)
    for name, place in _unit_names(network):
        if name not in arcs and place not in known[name]:
            known[name].append(place)
    by_full_name = {place_name(place): [place] for places in known.values() for place in places}
    by_table = {table: [(table, arc.id) for arc in getattr(network, table)] for table in ARCS}
    by_table[UNITS_TABLE] = list(_one_of_each_type(network))

    meant: list[Place] = []
    for name in map(str, listed):
        places = known.get(name, [])
        if len(places) > 1:
            cause = "is in two tables" if name in arcs else "is that of several units"
            raise InputError(f"the id {name!r} {cause}; write '{place_name(places[0])}' or the like")
        if not (places or name in by_full_name or name in by_table):
            raise InputError(
                f"there is no arc or unit {brief(name)} to take out; {suggestion(name, [*by_table, *known])}"
            )
        meant += places or by_full_name.get(name) or by_table[name]
    return list(dict.fromkeys(meant))


def out_of_service(network: Network, places: Iterable[Place]) -> Network:
    """Return the network without these pipes and units, with these regulators and valves shut and stations stopped.

    A stopped station keeps its other modes, and one that has none is closed. Where this cuts off supply or demand, the
    network is still returned: it is infeasible, and no mistake of the user's.
    """
    out = set(places)
    lost_units = {name for table, name in out if table == UNITS_TABLE}
    tables: dict[str, Any] = {"pipes": tuple(pipe for pipe in network.pipes if ("pipes", pipe.id) not in out)}
    for table in ("stations", "regulators", "valves"):
        tables[table] = tuple(_stopped(link) if (table, link.id) in out else link for link in getattr(network, table))
    if lost_units:
        tables["stations"] = tuple(_without_units(network, station, lost_units) for station in tables["stations"])
    return without_orphans(replace(network, **tables))


def _stopped(link: Link) -> Any:
    others = tuple(mode for mode in link.modes if mode != "active") if isinstance(link, Station) else ()
    set_points: dict[str, Any] = dict.fromkeys(SET_POINT_KEYS[f"{link.noun}s"])
    return replace(link, modes=others or ("closed",), **set_points)


def _without_units(network: Network, station: Station, lost: set[str]) -> Station:
    names = [name for name in _types_by_name(station) if f"{station.id} {name}" in lost]
    if not names:
        return station
    left = station.installed - Counter(_types_by_name(station)[name] for name in names)
    configurations = tuple(configuration for configuration in station.configurations if configuration.counts <= left)
    if not left or (station.configurations and not configurations):
        return _stopped(station)

    fleet = [(name, kind) for name, kind in station.fleet if name not in names]
    by_type = {kind: [unit for unit in fleet if unit[1] == kind] for kind in left}
    fleet = [unit for kind, count in left.items() for unit in by_type[kind][:count]]
    units = 1 if configurations else min(station.units, left.total())
    changed = replace(station, units=units, configurations=configurations, fleet=tuple(fleet))
    if not any(unit.burns_gas for unit in network.compressors(changed)):
        changed = replace(changed, fuel_from=None)
    remaining = None, *(configuration.id for configuration in configurations)
    can_run_as_set = (station.set_units or 0) <= changed.max_units and station.set_configuration in remaining
    return changed if can_run_as_set else replace(changed, set_units=None, set_configuration=None)


def _types_by_name(station: Station) -> dict[str, str]:
    """Return the type of a station's unit by each name that it can go by."""
    return {name: name for name in station.types} | dict(station.fleet)


def _unit_names(network: Network) -> Iterator[tuple[str, Place]]:
    for station in network.stations:
        for name in _types_by_name(station):
            place = UNITS_TABLE, f"{station.id} {name}"
            yield place[1], place
            yield f"{station.id} unit {name}", place
        yield from ((name, (UNITS_TABLE, f"{station.id} {name}")) for name, _ in station.fleet)


def _one_of_each_type(network: Network) -> Iterator[Place]:
    for station in network.stations:
        if "active" in station.modes:
            for kind in station.types:
                name = next((name for name, unit_type in station.fleet if unit_type == kind), kind)
                yield UNITS_TABLE, f"{station.id} {name}"
