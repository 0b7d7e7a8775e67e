"""Copies of a network with other values, another demand or fewer elements. Each is validated like a new one."""

import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from gaspyomo.core.errors import InputError, brief, suggestion, within
from gaspyomo.core.fields import parse
from gaspyomo.network.build_costs import to_build_costs
from gaspyomo.network.candidates import require_candidates, without_orphans
from gaspyomo.network.checks import balanced, connected_parts, warn_if_implausible
from gaspyomo.network.data import N, NetworkData, listed, mixing_of, stations_as_stated, with_listed, with_origin
from gaspyomo.network.decisions import without_links
from gaspyomo.network.elements import (
    AMOUNTS,
    ENERGIES,
    NO_DIMENSIONS,
    QUALITY_KEYS,
    SUPPLIES,
    TARGETS,
    Arc,
    Control,
    Node,
    Pipe,
    Station,
)
from gaspyomo.network.gases import with_fuel_gas, with_mixing, with_own_gas
from gaspyomo.network.money import with_usual_objective
from gaspyomo.network.physics.compressors import Compressor
from gaspyomo.network.physics.configurations import Configuration
from gaspyomo.network.physics.gas import Gas
from gaspyomo.network.rows import NOUNS, from_row, require_table, to_prices, to_row, typed_row

TOGETHER = "change the supplies together, or use with_demand"
PRICED_BY = {"electricity_price", "drive", "fuel", "electricity", "drive_efficiency", "type", "configurations"}


def with_demand(network: N, factor: float, names: str | Iterable[str] | None) -> N:
    """Return the network with its demand multiplied; see `Network.with_demand`."""
    require_factor(factor)
    nodes = {node.id: node for node in network.nodes}
    demands = {name: -sum(node.supply_range) / 2 for name, node in nodes.items() if node.is_sink}
    factors = dict.fromkeys(demands if names is None else _sinks(network, names), float(factor))
    for part in connected_parts(network, with_candidates=True):
        if before := math.fsum(demands.get(name, 0.0) for name in part):
            growth = math.fsum(demands.get(name, 0.0) * factors.get(name, 1.0) for name in part) / before
            factors |= {name: growth for name in part if (nodes[name].supply or 0.0) > 0}
    scaled = tuple(node.scaled(factors[name]) if name in factors else node for name, node in nodes.items())
    return balanced(replace(network, nodes=scaled))


def require_factor(factor: Any) -> None:
    """Refuse what cannot multiply a demand."""
    if isinstance(factor, bool) or not isinstance(factor, numbers.Real) or not 0 <= float(factor) <= 1e6:
        raise InputError(f"the factor should be a number from 0 to a million, such as 1.1 (found {brief(factor)})")


def with_sources_following(network: N, changes: Mapping[str, Mapping[str, Any]]) -> N:
    """Return the network with changes to its nodes. Where these set demands alone, fixed sources keep their share."""
    nodes = {node.id: node for node in network.nodes}
    more: dict[str, Mapping[str, Any]] = {}
    sizes = dict.fromkeys(SUPPLIES, 1.0) | dict.fromkeys(ENERGIES, network.gas.heating_value or 1.0)
    given = {name: [row[key] / sizes[key] for key in sizes if key in row] for name, row in changes.items()}
    for part in connected_parts(network, with_candidates=True):
        named = {name: given[name] for name in part if given.get(name)}
        before = {name: sum(nodes[name].supply_range) / 2 for name in part if nodes[name].is_sink}
        if named and before and all(max(*values, nodes[name].supply_range[1]) <= 0 for name, values in named.items()):
            after = before | {name: sum(values) / len(values) for name, values in named.items()}
            growth = math.fsum(after.values()) / math.fsum(before.values())
            for name in sorted(part):
                supply = nodes[name].supply or 0.0
                if supply > 0:
                    grown = {"supply": growth * supply} | _basis_keys(network, nodes[name])
                    more[name] = {**changes.get(name, {}), **grown}
    return with_changes(network, {**changes, **more}, "nodes", {}, advice=None)


def _basis_keys(network: NetworkData, node: Node) -> dict[str, Any]:
    """Return the keys with which a node keeps its basis where that counts, when its supply changes."""
    if mixing_of(network) is None:
        return {}
    return {"as_energy": node.supplying(0.0, 0.0).as_energy, "metered_by": node.metered_by}


def follows_demand(node: Node) -> bool:
    """Say if a node's supply grows with the whole nomination: all do but the flexible sources."""
    return node.is_sink or bool(node.supply)


def scaled_nomination(network: N, factor: float) -> N:
    """Return the network with the whole nomination multiplied, whether it balances or not."""
    if factor == 1:
        return network
    return replace(
        network, nodes=tuple(node.scaled(factor) if follows_demand(node) else node for node in network.nodes)
    )


def with_changes(
    network: N, element: Any, table: str | None, values: Mapping[str, Any], advice: str | None = TOGETHER
) -> N:
    """Return the network with other values; see `Network.with_changes`. `advice` ends an error on the balance."""
    if element is None:
        return _relabelled(network, values)
    changes = element if isinstance(element, Mapping) else {element: values}
    if (changes is element and values) or not all(isinstance(change, Mapping) for change in changes.values()):
        raise InputError("give either an id and keywords, or a dict such as {'n7': {'p_min': 50}}")
    tables = {name: list(listed(network, name)) for name in NOUNS} | {"stations": list(stations_as_stated(network))}
    for name, (home, position) in zip(changes, _places(network, changes, table), strict=True):
        tables[home][position] = changed_element(home, tables[home][position], changes[name], network.gas)
    changed = _balanced(require_candidates(with_listed(network, tables)), advice)
    if any(row.keys() & PRICED_BY for row in changes.values()):
        changed = with_usual_objective(changed)
    warn_if_implausible(changed, network)
    return changed


def changed_element(table: str, old: Any, values: Mapping[str, Any], gas: Gas) -> Any:
    """Return an element with other values, validated."""
    with within(f"{NOUNS[table]} {old.id!r}"):
        new = typed_row(values)
        if isinstance(old, Node) and new.keys() & QUALITY_KEYS:
            old = _with_quality(old, new, gas)
        return from_row(table, _changed_row(old, new), gas)


def _with_quality(node: Node, new: Mapping[str, Any], gas: Gas) -> Node:
    """Return a node with the gas that some new values give it. A composition replaces all that was said before."""
    keys: dict[str, Any] = {} if new.get("composition") is not None else dict(node.quality)
    if new.keys() & {"calorific_value", "heating_value"}:
        keys |= {"calorific_value": None, "heating_value": None}
    keys |= {key: new[key] for key in QUALITY_KEYS if key in new}
    checked = parse(Node, {"id": node.id, "p_min": node.p_min, "p_max": node.p_max} | keys)
    basis = "mass" if new.keys() & {*SUPPLIES, *ENERGIES} else None
    return with_own_gas(node, gas, {key: getattr(checked, key) for key in QUALITY_KEYS}, basis)


def without(network: N, names: Iterable[str], table: str | None) -> N:
    """Return the network without some elements; see `Network.without`."""
    gone = set(_places(network, names, table))
    nodes = {network.nodes[position].id for home, position in gone if home == "nodes"}
    tables = {
        home: [
            element
            for position, element in enumerate(listed(network, home))
            if (home, position) not in gone
            and not (isinstance(element, Arc) and nodes & {element.from_node, element.to_node})
        ]
        for home in NOUNS
    }
    for station in tables["stations"]:
        if station.fuel_from in nodes:
            raise InputError(f"station {station.id!r} takes its fuel from {station.fuel_from!r}; change its fuel_from")
    left = {id(element) for elements in tables.values() for element in elements}
    if lost := [number for number, link in enumerate(network.links) if id(link) not in left]:
        tables["decision_groups"] = [without_links(group, network.links, lost) for group in tables["decision_groups"]]
    stations = any(home == "stations" for home, _ in gone)
    advice = "with_changes(id, modes='bypass') lets gas pass a station" if stations else "change the supplies first"
    return _balanced(without_orphans(with_listed(network, tables)), advice)


def _sinks(network: NetworkData, names: Any) -> list[str]:
    given = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    nodes = [network.nodes[position] for _, position in _places(network, given, "nodes")]
    for node in nodes:
        if not node.is_sink:
            raise InputError(f"node {node.id!r} has no demand to scale")
    return [node.id for node in nodes]


def _relabelled(network: N, values: Mapping[str, Any]) -> N:
    values = dict(values)
    for key, value in values.items():
        if key not in ("name", "cost", "objective", "prices", "build_costs", "fuel_gas", "mixing"):
            raise InputError(f"say whose {key} to change, as in with_changes('n7', p_min=50)")
        if key in ("name", "cost", "objective") and not isinstance(value, str):
            raise InputError(f"{key!r} should be text (found {brief(value)})")
    if "prices" in values:
        values["prices"] = to_prices(values["prices"], network.prices)
    if "build_costs" in values:
        values["build_costs"] = to_build_costs(values["build_costs"], network.build_costs)
    changed = with_fuel_gas(network, values.pop("fuel_gas")) if "fuel_gas" in values else network
    changed = with_mixing(changed, values.pop("mixing", True))
    changed = replace(changed, **values)
    if "objective" in values:
        changed = with_origin(changed, names_objective=True)
    elif "prices" in values:
        changed = with_usual_objective(changed)
    return balanced(changed) if changed.objective != network.objective else changed


def _changed_row(old: Any, new: dict[str, Any]) -> dict[str, Any]:
    """Return an element's row with new values. Each replaces the old ones that said the same in another way."""
    row = to_row(old)
    if isinstance(old, Node) and new.keys() & SUPPLIES:
        row |= dict.fromkeys((*ENERGIES, *(SUPPLIES[1:] if "supply" in new else SUPPLIES[:1])))
    elif isinstance(old, Node) and any(new.get(key) is not None for key in ENERGIES):
        row |= dict.fromkeys(SUPPLIES + ENERGIES[1:] if "energy" in new else ("supply", "energy"))
        row |= {key: None for key, energy in zip(SUPPLIES, ENERGIES, strict=True) if energy in new}
    if isinstance(old, Node) and new.keys() & {*SUPPLIES, *ENERGIES}:
        row["metered_by"] = None
    if "as_energy" in row:
        row["as_energy"] = [amount for amount in old.as_energy if new.keys().isdisjoint(AMOUNTS[amount])]
    if isinstance(old, Station):
        if new.get("configurations"):
            row |= {"type": None, "units": None, "fleet": None}
        if new.get("type") is not None:
            row |= {"configurations": None, "fleet": None}
        if old.configurations and new.get("units") is not None and not new.keys() & {"type", "configurations"}:
            new = new | {"units": None, "configurations": _with_at_most(old, new["units"])}
    if isinstance(old, Compressor) and "drive_efficiency" in new:
        row |= {"fuel": None, "electricity": None}
    if isinstance(old, Control) and any(new.get(key) is not None for key in TARGETS):
        row |= {key: None for key in TARGETS if key in row}
    if isinstance(old, Pipe):
        if new.get("friction") or new.get("roughness_mm"):
            row["friction_factor"] = None
        if new.get("friction_factor"):
            row["friction"] = None
        if new.get("k") is not None:
            row |= NO_DIMENSIONS
        elif (row | new).get("diameter_mm") is not None:
            row["k"] = None
        elif isinstance(length := new.get("length_km"), int | float) and old.k:
            if not old.length_km:
                raise InputError("it has no length to scale k by; give k too, or diameter_mm and roughness_mm")
            row["k"] = old.k * abs(length) / old.length_km
    return row | new


def _with_at_most(station: Station, units: Any) -> tuple[Configuration, ...]:
    """Return the configurations that so many units allow. Where the units differ, a number does not say which."""
    if isinstance(units, bool) or not isinstance(units, int | float) or not 1 <= units <= station.installed.total():
        raise InputError(f"'units' should be from 1 to {station.installed.total()} (found {brief(units)})")
    kept = tuple(configuration for configuration in station.configurations if configuration.units <= units)
    if len(station.types) > 1 and kept != station.configurations:
        unit = station.fleet[0][0] if station.fleet else station.types[0]
        raise InputError(f"its units differ, so name the one that is out of service, such as '{station.id} {unit}'")
    if not kept:
        raise InputError(f"none of its configurations runs with {units:g} units")
    return kept


def _places(network: NetworkData, names: Iterable[Any], table: str | None) -> list[tuple[str, int]]:
    """Return the table and the position of each id."""
    if table is not None:
        require_table(table)
    known: dict[str, list[tuple[str, int]]] = {}
    for home in NOUNS if table is None else [table]:
        for position, element in enumerate(listed(network, home)):
            known.setdefault(element.id, []).append((home, position))
    places = []
    for name in map(str, names):
        if name not in known:
            raise InputError(f"there is no {NOUNS.get(table or '', 'element')} {name!r}; {suggestion(name, known)}")
        homes = [home for home, _ in known[name]]
        if len(homes) > 1:
            raise InputError(f"the id {name!r} is in {' and '.join(homes)}; choose with table={homes[-1]!r}")
        places.append(known[name][0])
    return places


def _balanced(network: N, advice: str | None) -> N:
    try:
        return balanced(network)
    except InputError as error:
        raise InputError(f"{error}; {advice}" if advice else str(error)) from None
