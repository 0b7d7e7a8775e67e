"""Copies of a network with hydrogen in its gas: everywhere, or at some entries. Every node keeps its energy."""

import math
import numbers
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from gaspyomo.core.errors import InputError, brief, suggestion, within
from gaspyomo.core.progress import logger
from gaspyomo.core.units import UNIVERSAL_GAS_CONSTANT
from gaspyomo.network.checks import balanced, connected_parts
from gaspyomo.network.data import N
from gaspyomo.network.elements import QUALITY_KEYS, Node
from gaspyomo.network.gas_keys import Keys, entry_gas, gas_keys, given_keys, is_unedited, to_gas
from gaspyomo.network.gases import filled_with, warn_of_guess, with_own_gas
from gaspyomo.network.mixing import worth
from gaspyomo.network.physics.blends import EntryGas
from gaspyomo.network.physics.gas import AIR, Gas
from gaspyomo.network.physics.mixtures import Mixture

HYDROGEN = Mixture(hydrogen=1.0)


def with_hydrogen(network: N, given: Any, at: str | Iterable[str] | None = None) -> N:
    """Return the network with a blend of hydrogen; see `Network.with_hydrogen`.

    A gas's stated values are blended, and not those of its composition, so that a share of 0 changes nothing.
    """
    share = _share(given)
    entries = _entries(network, at, share)
    network = _under_gerg(network)
    if share and network.cost == "ratio":
        logger.warning("%s: the ratio cost knows nothing of the gas; compare blends by cost='power'", network.name)
    gas = network.gas
    if at is not None or any(node.quality for node in network.nodes):
        nodes = _with_exits_by_energy(network)
        for name in entries:
            with within(f"node {name!r}"):
                nodes[name] = _blended_entry(nodes[name], gas, share)
        network = replace(network, nodes=tuple(nodes.values()))
    if at is None:
        with within("gas"):
            gas = _blended(gas, _added(gas, share))
    return balanced(filled_with(network, gas, nominations_keep_energy=True))


def _entries(network: N, at: Any, share: float) -> list[str]:
    """Return the entries that are named, or else those with a gas of their own that has less hydrogen."""
    nodes = {node.id: node for node in network.nodes}
    if at is None:
        gases = {name: entry_gas(network.gas, node.quality).gas for name, node in nodes.items() if node.quality}
        return [name for name, gas in gases.items() if gas.mixture.get("hydrogen", 0.0) <= share]
    names = [str(name) for name in (at if isinstance(at, Iterable) and not isinstance(at, str) else [at])]
    for name in names:
        if name not in nodes:
            raise InputError(f"there is no node {name!r} to blend at; {suggestion(name, nodes)}")
        if nodes[name].supply_range[1] <= 0 and not nodes[name].quality:
            advice = "to inject hydrogen there, give it a supply and composition='H2'"
            raise InputError(f"no gas enters at node {name!r}, so there is none to blend; {advice}")
    return list(dict.fromkeys(names))


def _under_gerg(network: N) -> N:
    """Return the network with a composition for its gas, and with z from that."""
    if network.gas.z_law != "gerg2008":
        advice = "blends take z from GERG-2008, so compare with a share of 0 and not with the network as it was"
        logger.warning("%s: %s", network.name, advice)
    with within("gas"):
        mixture = network.gas.mixture
        gas = to_gas(gas_keys(network.gas) | {"z_law": "gerg2008", "composition": mixture})
    if network.gas.composition is None:
        shares = ", ".join(f"{100 * fraction:.3g} % {name}" for name, fraction in mixture.items())
        warn_of_guess(network, "composition", shares)
    return filled_with(network, gas)


def _with_exits_by_energy(network: N) -> dict[str, Node]:
    """Return the nodes by id, each exit with the energy that it gets from the mean gas of its part's sources."""
    nodes = {node.id: node for node in network.nodes}
    for part in connected_parts(network):
        gases = {name: entry_gas(network.gas, nodes[name].quality) for name in sorted(part)}
        sources = [(sum(max(end, 0.0) for end in nodes[name].supply_range), gas) for name, gas in gases.items()]
        for name, gas in gases.items():
            node = nodes[name]
            if node.basis == "energy" or node.supply_range == (0, 0):
                continue
            factor = 1.0
            if node.supply_range[0] < 0 and (supplied := _worth_of(sources, node.basis)):
                factor = worth(gas, node.basis) / supplied * _worth_of(sources, "energy") / gas.heating_value
            amounts = tuple(dict.fromkeys(("flow", *node.as_energy)))
            nodes[name] = replace(node.scaled(factor), metered_by=None, as_energy=amounts)
    return nodes


def _worth_of(sources: list[tuple[float, EntryGas]], basis: str) -> float:
    return math.fsum(supply * worth(gas, basis) for supply, gas in sources if supply)


def _added(gas: Gas, share: float) -> float:
    """Return what share of the moles has to be added hydrogen, for a gas to hold this share in all."""
    before = gas.mixture.get("hydrogen", 0.0)
    if before == 1 and share < 1:
        raise InputError("the gas is hydrogen alone; give the other gas with with_gas(composition=...)")
    if gas.heating_value is None:
        raise InputError("the gas does not burn, so there is no energy to keep; use with_gas(composition=...)")
    return 1.0 if before == 1 else (share - before) / (1 - before)


def _blended(old: Gas, added: float) -> Gas:
    """Return the gas of which this share of the moles is added hydrogen."""
    if not added:
        return old
    stated = {key: value for key, value in _blended_values(old, added).items() if key in given_keys(old)}
    temperatures = {"temperature": old.temperature, "soil_temperature": old.soil_temperature}
    return to_gas(stated | temperatures | {"composition": old.mixture.blended(HYDROGEN, added)})


def _blended_values(old: Gas, added: float) -> dict[str, float]:
    hydrogen = to_gas({"composition": HYDROGEN, "temperature": old.temperature})
    pairs = zip(_per_mole(old), _per_mole(hydrogen), strict=True)
    mass, heat, capacity = ((1 - added) * natural + added * pure for natural, pure in pairs)
    return {
        "gas_constant": UNIVERSAL_GAS_CONSTANT / mass,
        "heating_value": heat / mass,
        "isentropic_exponent": 1 + 1 / capacity,
    }


def _blended_entry(node: Node, gas: Gas, share: float) -> Node:
    """Return a node whose gas has this share of hydrogen. It states what its composition alone would not give."""
    old = entry_gas(gas, node.quality)
    added = _added(old.gas, share)
    plain = entry_gas(gas, (("composition", old.gas.mixture),))
    hydrogen = entry_gas(gas, (("composition", HYDROGEN),))
    values = _blended_values(old.gas, added)
    keys: Keys = dict.fromkeys(QUALITY_KEYS) | {"composition": old.gas.mixture.blended(HYDROGEN, added)}
    for key in ("heating_value", "isentropic_exponent"):
        if not is_unedited(getattr(old.gas, key), getattr(plain.gas, key)):
            keys[key] = values[key]
    if not is_unedited(old.relative_density, plain.relative_density):
        keys["specific_gravity"] = UNIVERSAL_GAS_CONSTANT / AIR / values["gas_constant"]
    if not is_unedited(old.calorific_value, plain.calorific_value):
        keys["calorific_value"] = (1 - added) * old.calorific_value + added * hydrogen.calorific_value
        keys["heating_value"] = values["heating_value"]
    return with_own_gas(node, gas, keys, "energy")


def _per_mole(gas: Gas) -> tuple[float, float, float]:
    """Return what adds up in a blend: the mass, the heat, and cv/R."""
    mass = UNIVERSAL_GAS_CONSTANT / gas.gas_constant
    return mass, mass * (gas.heating_value or 0.0), 1 / (gas.isentropic_exponent - 1)


def _share(given: Any) -> float:
    share = given
    if isinstance(given, str) and (match := re.fullmatch(r"\s*(\d*\.?\d+)\s*(%?)\s*", given)):
        share = float(match[1]) / (100 if match[2] else 1)
    if isinstance(share, bool) or not isinstance(share, numbers.Real) or not 0 <= float(share) <= 1:
        raise InputError(f"the share of hydrogen should be from 0 to 1, or such as '20 %' (found {brief(given)})")
    return float(share)
