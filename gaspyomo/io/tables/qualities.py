"""Each entry's own gas from what its row says, and the amounts that are metered in that gas."""

import math
from collections.abc import Mapping
from typing import Any

from gaspyomo.core.errors import InputError
from gaspyomo.core.fields import parse
from gaspyomo.core.units import UNIVERSAL_GAS_CONSTANT, Meter, standard_density
from gaspyomo.io.notes import assumed, left_out
from gaspyomo.io.tables.headings import OF_ENTRY
from gaspyomo.io.tables.problems import Problems
from gaspyomo.io.tables.sheet import Row
from gaspyomo.network.elements import AMOUNTS, ENERGIES, QUALITY_KEYS, Node
from gaspyomo.network.gas_keys import entry_gas
from gaspyomo.network.mixing import BASES, relative_worths
from gaspyomo.network.physics.blends import EntryGas
from gaspyomo.network.physics.gas import AIR, Gas
from gaspyomo.network.physics.mixtures import Mixture

Keys = dict[str, Any]
AGREEMENT = 0.01  # relative, of two values that say the same
METERED = "volume", "higher_heating_value"


def quality_of(row: Mapping[str, Any], gas: Gas) -> Keys:
    """Return the `QUALITY_KEYS` for what a row says of its gas, in a network with this one."""
    keys = {key: row[key] for key in QUALITY_KEYS if key in row}
    if "hydrogen" in row:
        keys["composition"] = _with_hydrogen(row, gas)
    gravities = _gravities(row)
    if gravities and max(gravities.values()) > (1 + AGREEMENT) * min(gravities.values()):
        raise InputError(f"{' and '.join(gravities)} do not agree to 1 %; give only one")
    if gravities:
        keys["specific_gravity"] = next(iter(gravities.values()))
    if row.keys() & {"wobbe", "gross_heating_value", "net_calorific_value"}:
        known = own_gas_of(keys, gas)
        density = standard_density(known.gas.gas_constant)
        if "net_calorific_value" in row:
            keys.setdefault("heating_value", row["net_calorific_value"] / density)
        if "gross_heating_value" in row:
            keys.setdefault("calorific_value", row["gross_heating_value"] * density)
        if "wobbe" in row:
            keys.setdefault("calorific_value", row["wobbe"] * math.sqrt(known.relative_density))
    return keys


def _with_hydrogen(row: Mapping[str, Any], gas: Gas) -> Mixture:
    """A share of hydrogen alone is a blend with the network's gas."""
    if "composition" in row:
        raise InputError("it has a composition and a share of hydrogen; keep one")
    if not 0 <= row["hydrogen"] <= 1:
        raise InputError("its share of hydrogen should be from 0 to 100 %")
    natural = {name: share for name, share in gas.mixture.items() if name != "hydrogen"} or {"methane": 1.0}
    total = sum(natural.values())
    return Mixture({name: share / total for name, share in natural.items()}).blended({"hydrogen": 1.0}, row["hydrogen"])


def _gravities(row: Mapping[str, Any]) -> dict[str, float]:
    """Return the specific gravity by each way in which a row gives it."""
    per_gravity = {
        "specific_gravity": 1.0,
        "molar_mass": AIR,
        "norm_density": _AIR_DENSITY,
        "base_density": _AIR_DENSITY,
    }
    gravities = {key: row[key] / size for key, size in per_gravity.items() if key in row}
    if row.get("wobbe") and "calorific_value" in row and not gravities and "composition" not in row:
        gravities["wobbe"] = (row["calorific_value"] / row["wobbe"]) ** 2
    return gravities


_AIR_DENSITY = standard_density(UNIVERSAL_GAS_CONSTANT / AIR)


def own_gas_of(keys: Mapping[str, Any], gas: Gas) -> EntryGas:
    """Return the gas that the `QUALITY_KEYS` among these say, validated."""
    quality = {key: keys[key] for key in QUALITY_KEYS if key in keys}
    return entry_gas(gas, parse(Node, {"id": "entry", "p_min": 0.0, "p_max": 1.0} | quality).quality)


def with_qualities(nodes: list[Row], gas: Gas, problems: Problems, *, is_written: bool) -> None:
    """Put each node's gas into the keys of a case. What was measured at an exit is no input, unless we wrote it."""
    for node in nodes:
        given = [key for key in (*OF_ENTRY, "temperature") if key in node]
        quality = {}
        if given and _takes_only(node) and not is_written:
            left_out("the gas at an exit, which follows from the entries; a limit needs 'min' or 'max'", node["id"])
            node.pop("temperature", None)
        elif given:
            try:
                quality = quality_of(node, gas)
                own_gas_of(quality, gas)
            except InputError as error:
                problems.add(node.place(given[0]), f"node {node['id']!r}: {error}")
                quality = {}
        if quality and quality.keys().isdisjoint(("composition", "specific_gravity")):
            assumed("an entry that names no gravity has that of the network's gas", node["id"])
        for key in OF_ENTRY:
            node.pop(key, None)
        node |= quality


def _takes_only(node: Mapping[str, Any]) -> bool:
    ends = [node[key] for key in ("supply", "supply_min", "supply_max", *ENERGIES) if key in node]
    return bool(ends) and min(ends) < 0 and max(ends) <= 0


def gases_differ(nodes: list[Row]) -> bool:
    """Say if any node has a gas of its own."""
    return any(node.keys() & set(QUALITY_KEYS) for node in nodes)


def flow_bases(node: Row) -> set[str]:
    """Return those of the `BASES` by which a node's flows were typed."""
    return {basis for key, basis in node.bases.items() if not key.startswith(("set_", "price", "stock", "working"))}


def with_own_amounts(nodes: list[Row], gas: Gas, meter: Meter, problems: Problems) -> None:
    """Turn volumes and energies, which were read as those of the network's gas, into those of each node's own."""
    differ = gases_differ(nodes)
    for node in nodes:
        with problems.at(node.place("metered_by")):
            keep_basis(node, differ)
    is_converted = any(_takes_only(node) and _basis_of(node) != "mass" for node in nodes)
    for node in nodes:
        if node.keys() & set(QUALITY_KEYS):
            is_mean = bool(meter.stated.norm_density) and not is_converted
            with problems.at(node.place()):
                to_own_gas(node, relative_worths(own_gas_of(node, gas), gas, has_mean_density=is_mean))


def _basis_of(node: Row) -> str:
    is_energy = "flow" in node.get("as_energy", ()) or node.keys() & set(ENERGIES)
    return str(node.get("metered_by") or ("energy" if is_energy else "mass"))


def keep_basis(node: Row, gases_differ: bool) -> None:
    """Say in a node's keys what its flows keep in another gas: as its `metered_by` says, or else as their unit does."""
    stated = node.pop("metered_by", None)
    by_units = flow_bases(node) if gases_differ else set()
    bases = {stated} if stated else by_units
    if not bases <= set(BASES):
        raise InputError(f"metered_by should be one of {', '.join(BASES)} (found {stated!r})")
    if len(bases) > 1:
        raise InputError(f"node {node.get('id')!r} has flows by {' and by '.join(sorted(bases))}; use one kind of unit")
    for basis in bases:
        others = set(node.get("as_energy", ())) - {"flow"}
        node["as_energy"] = sorted(others | ({"flow"} if basis in ("energy", "higher_heating_value") else set()))
        if basis in METERED:
            node["metered_by"] = basis


def to_own_gas(node: Row, worths: Mapping[str, float]) -> None:
    """Convert a node's amounts for a gas of which a kg counts as so many of the network's, on each basis."""
    flow_basis = min(flow_bases(node), default="mass")
    for key in (key for keys in (*AMOUNTS.values(), ENERGIES) for key in keys if key in node):
        worth = worths[node.bases.get(key, flow_basis if key.startswith("supply") else "mass")]
        if not worth:
            raise InputError(f"node {node.get('id')!r}: its {key} is by energy, but its gas does not burn")
        if key in ENERGIES:
            node[key] *= worths["energy"] / worth
        else:
            node[key] *= worth if key == "price" else 1 / worth
