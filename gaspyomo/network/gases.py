"""Copies of a network with another gas or another friction."""

import numbers
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from gaspyomo.core.errors import InputError, abridged, brief, within
from gaspyomo.core.progress import logger
from gaspyomo.network.checks import balanced, warn_if_implausible
from gaspyomo.network.data import N, NetworkData, listed, mixing_of, origin_of, with_listed, with_origin
from gaspyomo.network.elements import AMOUNTS, QUALITY_KEYS, TABLES, Node, Pipe
from gaspyomo.network.gas_keys import (
    PSEUDOCRITICAL,
    USUAL_Z_LAW,
    Keys,
    entry_gas,
    gas_keys,
    given_keys,
    own_gas,
    to_gas,
)
from gaspyomo.network.mixing import worth
from gaspyomo.network.physics.gas import Gas
from gaspyomo.network.rows import from_row, to_row, typed_row

ROUGHNESS_MM = 0.012
IDENTITY = {"composition", "gas_constant", "heating_value", *PSEUDOCRITICAL}  # keys that say which gas it is


def lacks_roughness(pipe: Mapping[str, Any]) -> bool:
    """Say if a pipe's keys name no roughness, and no friction that does without."""
    does_without = re.match(r"weymouth|(revised|modified)?[\s_-]*pan|\d", str(pipe.get("friction")).strip().lower())
    return pipe.get("roughness_mm") is None and pipe.get("friction_factor") is None and not does_without


def with_gas(network: N, values: Mapping[str, Any]) -> N:
    """Return the network with other keys of its gas; see `Network.with_gas`."""
    old = network.gas
    new = typed_row(values)
    keys = given_keys(old)
    if new.get("composition") is not None:
        law = USUAL_Z_LAW if old.z_law in ("constant", "polynomial") else old.z_law
        keys = {"temperature": old.temperature, "soil_temperature": old.soil_temperature, "z_law": law}
    elif "composition" in new:
        keys = gas_keys(old)
    if new.get("compressibility") is not None:
        keys["z_law"] = "constant"
    with within("gas"):
        gas = to_gas(_with_guesses(network, keys | new))
    sources = [node for node in network.nodes if node.supply_range[1] > 0]
    if new.keys() & IDENTITY and sources and all(node.quality for node in sources):
        logger.warning("%s: all entries have gases of their own, which this one replaces", network.name)
        network = _without_entry_gases(network)
    return filled_with(network, gas)


def with_mixing(network: N, is_mixed: Any) -> N:
    """Return the network as it is, or else with one gas at one temperature."""
    if not isinstance(is_mixed, bool):
        raise InputError(f"'mixing' should be true or false (found {brief(is_mixed)})")
    if is_mixed or mixing_of(network) is None:
        return network
    nodes = tuple(replace(node, temperature=None) if node.temperature else node for node in network.nodes)
    isothermal = replace(network, nodes=nodes, gas=replace(network.gas, soil_temperature=None))
    return balanced(_without_entry_gases(isothermal))


def _without_entry_gases(network: N) -> N:
    """Return the network with its own gas at every entry. Each keeps what it states: mass, energy or volume."""
    keys: Keys = dict.fromkeys(QUALITY_KEYS)
    nodes = (with_own_gas(node, network.gas, keys) if node.quality else node for node in network.nodes)
    return replace(network, nodes=tuple(nodes))


def with_own_gas(node: Node, gas: Gas, keys: Keys, basis: str | None = None) -> Node:
    """Return a node with other `QUALITY_KEYS`. Its supplies keep their worth on its own `basis`, or on this one."""
    old = entry_gas(gas, node.quality)
    changed = replace(node, **keys)
    new = entry_gas(gas, changed.quality)
    basis = basis or node.basis
    if not worth(new, basis):
        raise InputError("its supply is an energy, but its gas does not burn")
    kilograms = worth(old, basis) / worth(new, basis)
    changes = _with_same_energy(node, {"flow"}, kilograms)
    if new.heating_value:
        changes |= _with_same_energy(node, set(node.as_energy) - {"flow"}, old.heating_value / new.heating_value)
    changed = replace(changed, **changes)
    if node.has_energy and basis != "energy":
        return changed.supplying(*changed.supply_range, as_range=node.supply_min is not None)
    return replace(changed, **changed.supplies_in(new.gas))


def with_fuel_gas(network: N, is_taken: Any) -> N:
    """Return the network with or without the drives' fuel leaving its pipes."""
    if is_taken is not False:
        return replace(network, fuel_gas=is_taken)
    stations = (replace(station, fuel_from=None) for station in listed(network, "stations"))
    return with_listed(network, {"stations": stations}, fuel_gas=False)


def with_friction(network: N, law: Any, efficiency: Any) -> N:
    """Return the network with another law of friction; see `Network.with_friction`."""
    is_factor = isinstance(law, numbers.Real)
    keys: Keys = {} if efficiency is None else {"efficiency": efficiency}
    if law is not None:
        keys |= {"friction": None, "friction_factor": law} if is_factor else {"friction": law, "friction_factor": None}
    keys = typed_row(keys)
    pipes = []
    bare = []
    guessed = []
    for pipe in listed(network, "pipes"):
        if pipe.diameter_mm and pipe.length_km:
            with within(f"pipe {pipe.id!r}"):
                row = to_row(pipe) | keys | {"k": None}
                if lacks_roughness(row):
                    row["roughness_mm"] = ROUGHNESS_MM
                    guessed.append(pipe.id)
                pipe = from_row("pipes", row, network.gas)
        elif pipe.k and not pipe.drag:
            bare.append(pipe.id)
        pipes.append(pipe)
    if (law, efficiency) == ("nikuradse", None):  # a bare k is that of fully turbulent flow already
        bare = []
    if bare and not any(pipe.diameter_mm and pipe.length_km for pipe in pipes):
        raise InputError("a law of friction needs pipes with a length and a diameter, and these have only a k")
    if bare:
        logger.warning("%s: pipes without a diameter keep their k (%s)", network.name, abridged(bare, 8))
    if guessed:
        logger.warning("%s: a pipe with no roughness has %g mm (%s)", network.name, ROUGHNESS_MM, abridged(guessed, 8))
    return with_listed(network, {"pipes": pipes})


def _with_guesses(network: NetworkData, keys: Keys) -> Keys:
    """Return the keys with what Papay's law needs, as far as the gas constant lets one guess it."""
    is_papay = re.sub(r"[\W_]", "", str(keys.get("z_law")).lower()) == "papay"
    if not is_papay or keys.get("composition") is not None or all(keys.get(key) for key in PSEUDOCRITICAL):
        return keys
    point = to_gas(keys | {"z_law": None}).mixture.pseudocritical_point
    guess = {key: value for key, value in zip(PSEUDOCRITICAL, point, strict=True) if not keys.get(key)}
    warn_of_guess(
        network, "pseudocritical point", " and ".join(f"{key} is {value:.4g}" for key, value in guess.items())
    )
    return keys | guess


def warn_of_guess(network: NetworkData, missing: str, guess: str) -> None:
    logger.warning("%s: the gas has no %s, so that of a usual gas as heavy is taken: %s", network.name, missing, guess)


def filled_with(network: N, gas: Gas, *, nominations_keep_energy: bool = False) -> N:
    """Return the network with this gas in its pipes. A bare k goes with z₀·R·T."""
    old = network.gas
    if gas == old:
        return network
    kilograms = old.heating_value / gas.heating_value if old.heating_value and gas.heating_value else 1.0

    def refilled(element: Any) -> Any:
        kept = set(element.as_energy)
        if isinstance(element, Node) and element.quality:  # its amounts are of its own gas
            with within(f"node {element.id!r}"):
                return replace(element, **element.supplies_in(own_gas(element, gas)))
        if isinstance(element, Node) and nominations_keep_energy:
            kept.add("flow")
        changes = _with_same_energy(element, kept, kilograms)
        if isinstance(element, Node) and element.metered_by == "volume":
            changes |= _with_same_energy(element, {"flow"}, old.gas_constant / gas.gas_constant)
        if isinstance(element, Node):
            with within(f"node {element.id!r}"):
                changes |= element.supplies_in(gas)
        elif isinstance(element, Pipe) and element.k:
            changes["k"] = element.k * (
                element.k_in(gas) / element.k_in(old) if element.diameter_mm else gas.zrt / old.zrt
            )
        return replace(element, **changes) if changes else element

    tables = {table: map(refilled, listed(network, table)) for table in TABLES}
    changed = balanced(with_listed(network, tables, gas=gas))
    warn_if_implausible(changed, network)
    return with_origin(changed, metering=origin_of(network).refilled(old, gas))


def _with_same_energy(element: Any, amounts: Iterable[str], kilograms: float) -> Keys:
    """Return an element's values of these `AMOUNTS`, for a gas of which so many kg hold the energy that one did."""
    return {
        key: value / kilograms if amount == "price" else value * kilograms
        for amount in amounts
        for key in AMOUNTS[amount]
        if (value := getattr(element, key, None))
    }
