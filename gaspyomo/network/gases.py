"""A gas from its keys, and copies of a network with another gas or another friction."""

import logging
import numbers
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from gaspyomo.base.errors import InputError, some, within
from gaspyomo.base.fields import brief, parse, unparse
from gaspyomo.base.units import UNIVERSAL_GAS_CONSTANT
from gaspyomo.network.balance import balanced
from gaspyomo.network.data import N, NetworkData, origin_of, with_origin
from gaspyomo.network.elements import Pipe
from gaspyomo.network.nodes import Node
from gaspyomo.network.plausibility import warn_if_implausible
from gaspyomo.network.rows import from_row, to_row, typed_row
from gaspyomo.physics.gas import Gas
from gaspyomo.physics.mixtures import Mixture

logger = logging.getLogger(__name__)

Keys = dict[str, Any]
NATURAL_GAS = {"gas_constant": 460.0, "temperature": 288.15, "compressibility": 0.9, "isentropic_exponent": 1.296}
ROUGHNESS_MM = 0.012
USUAL_PRESSURE = 50.0  # bar, at which a composition gives z₀
PSEUDOCRITICAL = "pseudocritical_pressure", "pseudocritical_temperature"
HYDROGEN = Mixture(hydrogen=1.0)


def usual_gas(given: Mapping[str, Any]) -> Keys:
    """Return the values of a usual natural gas for what these keys leave open."""
    wanted = ["temperature"] if given.get("composition") is not None else NATURAL_GAS
    return {key: NATURAL_GAS[key] for key in wanted if key not in given}


def lacks_roughness(pipe: Mapping[str, Any]) -> bool:
    """Say if a pipe's keys name no roughness, and no friction that does without."""
    does_without = re.match(r"weymouth|panhandle|\d", str(pipe.get("friction")).strip().lower())
    return pipe.get("roughness_mm") is None and pipe.get("friction_factor") is None and not does_without


def to_gas(data: Any) -> Gas:
    """Validate a gas. A composition gives the keys that are absent; with no z at all, that comes from GERG-2008."""
    if not isinstance(data, Mapping) or data.get("composition") is None:
        return parse(Gas, data)
    given = {key: value for key, value in data.items() if value is not None}
    known = parse(Gas, usual_gas({}) | {key: given[key] for key in ("composition", "temperature") if key in given})
    assert known.composition is not None
    mixture, temperature = known.composition, known.temperature
    derived: Keys = {
        "gas_constant": UNIVERSAL_GAS_CONSTANT / mixture.molar_mass,
        "isentropic_exponent": mixture.isentropic_exponent(temperature),
        "heating_value": mixture.heating_value or None,
    }
    if "compressibility" not in given:
        z = mixture.compressibility(temperature)(USUAL_PRESSURE)
        derived |= {"z_law": "gerg2008", "compressibility": z if z > 0.5 else 1.0}  # or else it has condensed
    if str(given.get("z_law")).lower() == "papay":
        derived |= dict(zip(PSEUDOCRITICAL, mixture.pseudocritical_point, strict=True))
    return parse(Gas, derived | given)


def derived_keys(gas: Gas) -> list[str]:
    """Return the keys that say no more than the gas's composition does."""
    keys = unparse(gas)
    derivable = (key for key in (*NATURAL_GAS, "heating_value", *PSEUDOCRITICAL) if key != "temperature")
    candidates = [key for key in derivable if key in keys] if gas.composition else []
    return [key for key in candidates if unparse(to_gas(keys | {key: None})) == keys]


def with_gas(network: N, values: Mapping[str, Any]) -> N:
    old, new = network.gas, typed_row(values)
    keys = unparse(old)
    if new.get("composition") is not None:
        law = None if old.z_law in ("constant", "polynomial") else old.z_law
        keys = {"temperature": old.temperature, "z_law": law or "gerg2008"}
    with within("gas"):
        gas = to_gas(_with_guesses(network, keys | new))
    return _carrying(network, gas, [_with_supplies(node, gas) for node in network.nodes])


def with_hydrogen(network: N, given: Any) -> N:
    """The gas's stated values are blended, and not those of its composition, so that no hydrogen changes nothing."""
    share = _share(given)
    if network.gas.z_law != "gerg2008":
        advice = "blends take z from GERG-2008, so compare with a share of 0 and not with the network as it was"
        logger.warning("%s: %s", network.name, advice)
    old = with_gas(network, {"z_law": "gerg2008"}).gas
    assert old.composition is not None
    if (before := old.composition.get("hydrogen", 0.0)) == 1 and share < 1:
        raise InputError("the gas is hydrogen alone; give the other gas with with_gas(composition=...)")
    if old.heating_value is None:
        raise InputError("the gas does not burn, so there is no energy to keep; use with_gas(composition=...)")
    added = 1.0 if before == 1 else (share - before) / (1 - before)
    hydrogen = to_gas({"composition": HYDROGEN, "temperature": old.temperature})
    mass, heat, capacity = (
        (1 - added) * own + added * other for own, other in zip(_per_mole(old), _per_mole(hydrogen), strict=True)
    )
    blend = {"gas_constant": UNIVERSAL_GAS_CONSTANT / mass, "heating_value": heat / mass}
    blend |= {"isentropic_exponent": 1 + 1 / capacity}
    same = {"temperature": old.temperature, "composition": old.composition.blended(HYDROGEN, added)}
    with within("gas"):
        gas = to_gas(blend | same) if added else old
    if added and network.cost == "ratio":
        logger.warning("%s: the ratio cost knows nothing of the gas; compare blends by cost='power'", network.name)
    factor = old.heating_value * mass / heat if added else 1.0
    nodes = [_with_supplies(node, gas) if node.supplies_in(gas) else node.scaled(factor) for node in network.nodes]
    return _carrying(network, gas, nodes)


def with_friction(network: N, law: Any, efficiency: Any) -> N:
    is_factor = isinstance(law, numbers.Real)
    keys = (
        {} if law is None else {"friction": None if is_factor else law, "friction_factor": law if is_factor else None}
    )
    keys = typed_row(keys | ({} if efficiency is None else {"efficiency": efficiency}))
    pipes, bare, guessed = [], [], []
    for pipe in network.pipes:
        if pipe.diameter_mm and pipe.length_km:
            with within(f"pipe {pipe.id!r}"):
                if lacks_roughness(row := to_row(pipe) | keys | {"k": None}):
                    row["roughness_mm"] = ROUGHNESS_MM
                    guessed.append(pipe.id)
                pipe = from_row("pipes", row, network.gas)
        elif pipe.k and not pipe.drag:
            bare.append(pipe.id)
        pipes.append(pipe)
    if bare and not any(pipe.diameter_mm and pipe.length_km for pipe in pipes):
        raise InputError("a law of friction needs pipes with a length and a diameter, and these have only a k")
    if bare:
        logger.warning("%s: pipes without a diameter keep their k (%s)", network.name, some(bare, 8))
    if guessed:
        logger.warning("%s: a pipe with no roughness has %g mm (%s)", network.name, ROUGHNESS_MM, some(guessed, 8))
    return replace(network, pipes=tuple(pipes))


def guessed_law(gas: Gas) -> Keys:
    """Return the keys of the best law that is known for a gas, or that can be guessed."""
    if gas.composition is None and gas.pseudocritical_pressure and gas.pseudocritical_temperature:
        return {"z_law": "papay"}
    return {"z_law": "gerg2008", "composition": gas.composition or _usual(gas)}


def _usual(gas: Gas) -> Mixture:
    return Mixture.usual(gas.gas_constant, gas.pseudocritical_temperature)


def _with_guesses(network: NetworkData, keys: Keys) -> Keys:
    """Return the keys with what their law needs, as far as the gas constant lets one guess it."""
    law = re.sub(r"[\W_]", "", str(keys.get("z_law")).lower())
    lacks_point = law == "papay" and any(keys.get(key) is None for key in PSEUDOCRITICAL)
    if keys.get("composition") is not None or not (lacks_point or law == "gerg2008"):
        return keys
    usual = _usual(parse(Gas, keys | {"z_law": None}))
    if lacks_point:
        guess: Keys = {
            k: own for k, own in zip(PSEUDOCRITICAL, usual.pseudocritical_point, strict=True) if not keys.get(k)
        }
        words = " and ".join(f"{key} is {value:.4g}" for key, value in guess.items())
        missing = "pseudocritical point"
    else:
        guess, missing = {"composition": usual}, "composition"
        words = ", ".join(f"{100 * share:.3g} % {name}" for name, share in usual.items())
    logger.warning("%s: the gas has no %s, so that of a usual gas as heavy is taken: %s", network.name, missing, words)
    return keys | guess


def _per_mole(gas: Gas) -> tuple[float, float, float]:
    """Return what adds up in a blend: the mass, the heat, and cv/R."""
    mass = UNIVERSAL_GAS_CONSTANT / gas.gas_constant
    return mass, mass * (gas.heating_value or 0.0), 1 / (gas.isentropic_exponent - 1)


def _share(given: Any) -> float:
    share = given
    if isinstance(given, str) and (found := re.fullmatch(r"\s*(\d*\.?\d+)\s*(%?)\s*", given)):
        share = float(found[1]) / (100 if found[2] else 1)
    if isinstance(share, bool) or not isinstance(share, numbers.Real) or not 0 <= float(share) <= 1:
        raise InputError(f"the share of hydrogen should be from 0 to 1, or such as '20 %' (found {brief(given)})")
    return float(share)


def _with_supplies(node: Node, gas: Gas) -> Node:
    with within(f"node {node.id!r}"):
        supplies: Keys = node.supplies_in(gas)
    return replace(node, **supplies) if supplies else node


def _carrying(network: N, gas: Gas, nodes: list[Node]) -> N:
    """Return the network with this gas in its pipes. A bare k goes with z₀·R·T."""

    def refilled(pipe: Pipe) -> Pipe:
        factor = pipe.k_in(gas) / pipe.k_in(network.gas) if pipe.diameter_mm and pipe.k else gas.zrt / network.gas.zrt
        return pipe if factor == 1 else replace(pipe, k=pipe.k * factor)

    changed = balanced(replace(network, gas=gas, nodes=tuple(nodes), pipes=tuple(map(refilled, network.pipes))))
    warn_if_implausible(changed, network)
    return with_origin(changed, metering=origin_of(network).refilled(network.gas, gas))
