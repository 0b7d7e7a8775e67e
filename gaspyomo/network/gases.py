"""A gas from its keys, and copies of a network with another gas or another friction."""

import math
import numbers
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from gaspyomo.core.errors import InputError, abridged, brief, within
from gaspyomo.core.fields import parse, unparse
from gaspyomo.core.progress import logger
from gaspyomo.core.units import UNIVERSAL_GAS_CONSTANT
from gaspyomo.network.checks import LIGHT_GAS_CONSTANT, balanced, warn_if_implausible
from gaspyomo.network.data import N, NetworkData, origin_of, with_origin
from gaspyomo.network.elements import AMOUNTS, TABLES, Node, Pipe
from gaspyomo.network.physics.gas import Gas
from gaspyomo.network.physics.mixtures import Mixture
from gaspyomo.network.rows import from_row, to_row, typed_row

Keys = dict[str, Any]
NATURAL_GAS = {"gas_constant": 460.0, "temperature": 288.15, "isentropic_exponent": 1.296}
USUAL_Z = 0.9  # the z₀ at which each k is stated, where nothing gives another
USUAL_Z_LAW = "gerg2008"
ROUGHNESS_MM = 0.012
USUAL_PRESSURE = 50.0  # bar, at which a composition gives z₀
PSEUDOCRITICAL = "pseudocritical_pressure", "pseudocritical_temperature"
DERIVABLE = "gas_constant", "compressibility", "isentropic_exponent", "heating_value", *PSEUDOCRITICAL
UNEDITED = 1e-9  # relative; what printing a number, or another machine's arithmetic, changes
HYDROGEN = Mixture(hydrogen=1.0)


def usual_gas(given: Mapping[str, Any]) -> Keys:
    """Return the values of a usual natural gas for what these keys leave open. A much lighter one holds hydrogen."""
    wanted = ["temperature"] if given.get("composition") is not None else NATURAL_GAS
    usual = {key: NATURAL_GAS[key] for key in wanted if key not in given}
    constant = given.get("gas_constant")
    if "isentropic_exponent" in usual and isinstance(constant, int | float) and constant > LIGHT_GAS_CONSTANT:
        usual["isentropic_exponent"] = round(Mixture.usual(constant).isentropic_exponent(NATURAL_GAS["temperature"]), 3)
    return usual


def lacks_roughness(pipe: Mapping[str, Any]) -> bool:
    """Say if a pipe's keys name no roughness, and no friction that does without."""
    does_without = re.match(r"weymouth|(revised|modified)?[\s_-]*pan|\d", str(pipe.get("friction")).strip().lower())
    return pipe.get("roughness_mm") is None and pipe.get("friction_factor") is None and not does_without


def to_gas(data: Any) -> Gas:
    """Validate a gas. A composition gives the keys that are absent. With no z and no law, z follows GERG-2008."""
    if not isinstance(data, Mapping):
        return parse(Gas, data)
    given = {key: value for key, value in data.items() if value is not None}
    derived: Keys = {"compressibility": USUAL_Z}
    if "composition" in given:
        derived = _of_composition(given)
    if "compressibility" not in given:
        derived["z_law"] = "polynomial" if "z_coefficients" in given else USUAL_Z_LAW
    return parse(Gas, derived | given)


def _of_composition(given: Keys) -> Keys:
    stated = {key: given[key] for key in ("composition", "temperature") if key in given}
    known = parse(Gas, NATURAL_GAS | {"compressibility": USUAL_Z} | stated)
    mixture = known.mixture
    temperature = known.temperature
    derived: Keys = {
        "gas_constant": UNIVERSAL_GAS_CONSTANT / mixture.molar_mass,
        "isentropic_exponent": mixture.isentropic_exponent(temperature),
        "heating_value": mixture.heating_value or None,
    }
    if "compressibility" not in given:
        z = mixture.compressibility(temperature)(USUAL_PRESSURE)
        derived["compressibility"] = z if z > 0.5 else 1.0  # or else it has condensed
    if str(given.get("z_law")).lower() == "papay":
        derived |= dict(zip(PSEUDOCRITICAL, mixture.pseudocritical_point, strict=True))
    return derived


def gas_keys(gas: Gas) -> Keys:
    """Return the keys of a gas, with its law for z."""
    return unparse(gas) | {"z_law": gas.z_law}


def given_keys(gas: Gas) -> Keys:
    """Return the keys of a gas, without those that say no more than its composition does."""
    keys = gas_keys(gas)
    if gas.composition is None:
        return keys
    derived = _of_composition({key: value for key, value in keys.items() if key not in DERIVABLE})
    return {key: value for key, value in keys.items() if not is_unedited(value, derived.get(key))}


def is_unedited(value: Any, written: Any) -> bool:
    """Say if a value of a gas is another one but for its last digits."""
    if isinstance(value, Mixture) and isinstance(written, Mixture):
        return all(abs(value.get(name, 0.0) - written.get(name, 0.0)) <= UNEDITED for name in {*value, *written})
    if isinstance(value, float | int) and isinstance(written, float):
        return math.isclose(value, written, rel_tol=UNEDITED)
    return bool((tuple(value) if isinstance(value, list) else value) == written)


def with_gas(network: N, values: Mapping[str, Any]) -> N:
    """Return the network with other keys of its gas; see `Network.with_gas`."""
    old = network.gas
    new = typed_row(values)
    keys = given_keys(old)
    if new.get("composition") is not None:
        law = USUAL_Z_LAW if old.z_law in ("constant", "polynomial") else old.z_law
        keys = {"temperature": old.temperature, "z_law": law}
    elif "composition" in new:
        keys = gas_keys(old)
    if new.get("compressibility") is not None:
        keys["z_law"] = "constant"
    with within("gas"):
        gas = to_gas(_with_guesses(network, keys | new))
    return _filled_with(network, gas)


def with_hydrogen(network: N, given: Any) -> N:
    """Return the network with a blend of hydrogen; see `Network.with_hydrogen`.

    The gas's stated values are blended, and not those of its composition, so that a share of 0 changes nothing.
    """
    share = _share(given)
    if network.gas.z_law != "gerg2008":
        advice = "blends take z from GERG-2008, so compare with a share of 0 and not with the network as it was"
        logger.warning("%s: %s", network.name, advice)
    with within("gas"):
        mixture = network.gas.mixture
        old = to_gas(gas_keys(network.gas) | {"z_law": "gerg2008", "composition": mixture})
    if network.gas.composition is None:
        _warn_of_guess(
            network, "composition", ", ".join(f"{100 * fraction:.3g} % {name}" for name, fraction in mixture.items())
        )
    before = mixture.get("hydrogen", 0.0)
    if before == 1 and share < 1:
        raise InputError("the gas is hydrogen alone; give the other gas with with_gas(composition=...)")
    if old.heating_value is None:
        raise InputError("the gas does not burn, so there is no energy to keep; use with_gas(composition=...)")
    added = 1.0 if before == 1 else (share - before) / (1 - before)
    if added and network.cost == "ratio":
        logger.warning("%s: the ratio cost knows nothing of the gas; compare blends by cost='power'", network.name)
    network = _filled_with(network, old)
    with within("gas"):
        gas = _blended(old, added) if added else old
    return _filled_with(network, gas, nominations_keep_energy=True)


def _blended(old: Gas, added: float) -> Gas:
    """Return the gas of which this share of the moles is added hydrogen."""
    hydrogen = to_gas({"composition": HYDROGEN, "temperature": old.temperature})
    mass, heat, capacity = (
        (1 - added) * natural + added * pure for natural, pure in zip(_per_mole(old), _per_mole(hydrogen), strict=True)
    )
    blend = {
        "gas_constant": UNIVERSAL_GAS_CONSTANT / mass,
        "heating_value": heat / mass,
        "isentropic_exponent": 1 + 1 / capacity,
    }
    stated = {key: value for key, value in blend.items() if key in given_keys(old)}
    return to_gas(stated | {"temperature": old.temperature, "composition": old.mixture.blended(HYDROGEN, added)})


def with_fuel_gas(network: N, is_taken: Any) -> N:
    """Return the network with or without the drives' fuel leaving its pipes."""
    if is_taken is not False:
        return replace(network, fuel_gas=is_taken)
    return replace(network, fuel_gas=False, stations=tuple(replace(s, fuel_from=None) for s in network.stations))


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
    for pipe in network.pipes:
        if pipe.diameter_mm and pipe.length_km:
            with within(f"pipe {pipe.id!r}"):
                row = to_row(pipe) | keys | {"k": None}
                if lacks_roughness(row):
                    row["roughness_mm"] = ROUGHNESS_MM
                    guessed.append(pipe.id)
                pipe = from_row("pipes", row, network.gas_in(pipe))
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
    return replace(network, pipes=tuple(pipes))


def best_law(gas: Gas) -> str:
    """Return the best law for z that is known for a gas, or that can be guessed."""
    has_point = gas.pseudocritical_pressure and gas.pseudocritical_temperature
    return "papay" if gas.composition is None and has_point else USUAL_Z_LAW


def _with_guesses(network: NetworkData, keys: Keys) -> Keys:
    """Return the keys with what Papay's law needs, as far as the gas constant lets one guess it."""
    is_papay = re.sub(r"[\W_]", "", str(keys.get("z_law")).lower()) == "papay"
    if not is_papay or keys.get("composition") is not None or all(keys.get(key) for key in PSEUDOCRITICAL):
        return keys
    point = to_gas(keys | {"z_law": None}).mixture.pseudocritical_point
    guess = {key: value for key, value in zip(PSEUDOCRITICAL, point, strict=True) if not keys.get(key)}
    _warn_of_guess(
        network, "pseudocritical point", " and ".join(f"{key} is {value:.4g}" for key, value in guess.items())
    )
    return keys | guess


def _warn_of_guess(network: NetworkData, missing: str, guess: str) -> None:
    logger.warning("%s: the gas has no %s, so that of a usual gas as heavy is taken: %s", network.name, missing, guess)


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


def _filled_with(network: N, gas: Gas, *, nominations_keep_energy: bool = False) -> N:
    """Return the network with this gas in its pipes. A bare k goes with z₀·R·T."""
    old = network.gas
    if gas == old:
        return network
    kilograms = old.heating_value / gas.heating_value if old.heating_value and gas.heating_value else 1.0

    def refilled(element: Any) -> Any:
        kept = set(element.as_energy)
        if isinstance(element, Node) and nominations_keep_energy:
            kept.add("flow")
        changes = _with_same_energy(element, kept, kilograms)
        if isinstance(element, Node):
            with within(f"node {element.id!r}"):
                changes |= element.supplies_in(gas)
        elif isinstance(element, Pipe) and element.k:
            changes["k"] = element.k * (
                element.k_in(gas) / element.k_in(old) if element.diameter_mm else gas.zrt / old.zrt
            )
        return replace(element, **changes) if changes else element

    tables: dict[str, Any] = {table: tuple(map(refilled, getattr(network, table))) for table in TABLES}
    changed = balanced(replace(network, gas=gas, **tables))
    warn_if_implausible(changed, network)
    return with_origin(changed, metering=origin_of(network).refilled(old, gas))


def _with_same_energy(element: Any, amounts: set[str], kilograms: float) -> Keys:
    """Return an element's values of these `AMOUNTS`, for a gas of which so many kg hold the energy that one did."""
    return {
        key: value / kilograms if amount == "price" else value * kilograms
        for amount in amounts
        for key in AMOUNTS[amount]
        if (value := getattr(element, key, None))
    }
