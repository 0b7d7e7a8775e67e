"""A gas from its keys and back: the network's, or the one that enters at a node."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from gaspyomo.core.errors import InputError
from gaspyomo.core.fields import parse, unparse
from gaspyomo.core.units import NET_SHARE, UNIVERSAL_GAS_CONSTANT, standard_density
from gaspyomo.network.elements import Node
from gaspyomo.network.physics.blends import USUAL_PRESSURE, EntryGas
from gaspyomo.network.physics.gas import AIR, Gas
from gaspyomo.network.physics.mixtures import Mixture

Keys = dict[str, Any]
NATURAL_GAS = {"gas_constant": 460.0, "temperature": 288.15, "isentropic_exponent": 1.296}
USUAL_Z = 0.9  # the z₀ at which each k is stated, where nothing gives another
USUAL_Z_LAW = "gerg2008"
PSEUDOCRITICAL = "pseudocritical_pressure", "pseudocritical_temperature"
DERIVABLE = "gas_constant", "compressibility", "isentropic_exponent", "heating_value", *PSEUDOCRITICAL
UNEDITED = 1e-9  # relative; what printing a number, or another machine's arithmetic, changes
LIGHT_GAS_CONSTANT = 560.0  # J/(kg K): the gas constant of methane with a tenth of hydrogen
NATURAL_GAS_CO2 = 0.202  # kg for each kWh of the lower heating value: the IPCC's default of 56.1 t/TJ
AIR_Z = 0.99941  # at 0 °C and 1.01325 bar


def usual_gas(given: Mapping[str, Any]) -> Keys:
    """Return the values of a usual natural gas for what these keys leave open. A much lighter one holds hydrogen."""
    wanted = ["temperature"] if given.get("composition") is not None else NATURAL_GAS
    usual = {key: NATURAL_GAS[key] for key in wanted if key not in given}
    constant = given.get("gas_constant")
    if "isentropic_exponent" in usual and isinstance(constant, int | float) and constant > LIGHT_GAS_CONSTANT:
        usual["isentropic_exponent"] = round(Mixture.usual(constant).isentropic_exponent(NATURAL_GAS["temperature"]), 3)
    return usual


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


def best_law(gas: Gas) -> str:
    """Return the best law for z that is known for a gas, or that can be guessed."""
    has_point = gas.pseudocritical_pressure and gas.pseudocritical_temperature
    return "papay" if gas.composition is None and has_point else USUAL_Z_LAW


def emission_of(gas: Gas) -> float:
    """Return the kg of CO₂ for each kWh of a gas's lower heating value."""
    if gas.composition and gas.heating_value:
        return gas.composition.carbon_dioxide / (gas.heating_value / 3.6)
    return NATURAL_GAS_CO2


def own_gas(node: Node, gas: Gas) -> Gas:
    """Return the gas that enters at a node of a network with this gas."""
    return entry_gas(gas, node.quality).gas if node.quality else gas


@lru_cache(maxsize=1024)
def entry_gas(gas: Gas, quality: tuple[tuple[str, Any], ...]) -> EntryGas:
    """Return the gas with a node's `quality`, at the temperature and under the law of the network's `gas`.

    What is stated holds. A composition gives the rest, for real volumes. Without one, volumes are ideal.
    """
    stated = dict(quality)
    if stated:
        gas = to_gas(_entry_keys(gas, stated))
    z = gas.composition.normal_compressibility if gas.composition else 1.0
    if not z > 0.9:
        raise InputError("its composition is no gas at 0 °C")
    calorific_value = (
        gas.fuel_value / _net_share(gas.composition, gas.gas_constant) * standard_density(gas.gas_constant) / z
    )
    relative_density = gas.specific_gravity * (AIR_Z / z if gas.composition else 1.0)
    return EntryGas(
        gas,
        stated.get("calorific_value", calorific_value),
        stated.get("specific_gravity", relative_density),
        emission_of(gas) / 3.6,
    )


def _net_share(composition: Mixture | None, gas_constant: float) -> float:
    """Return the lower heating value over the higher one. A very light gas holds hydrogen, whose share is smaller."""
    if composition is None and gas_constant > LIGHT_GAS_CONSTANT:
        composition = Mixture.usual(gas_constant)
    if composition and composition.heating_value:
        return composition.heating_value / composition.gross_heating_value
    return NET_SHARE


def _entry_keys(gas: Gas, stated: Keys) -> Keys:
    """Return the keys of an entry's gas. With no composition, it has the network's gravity unless it states one."""
    keys = {key: value for key, value in gas_keys(gas).items() if key in _OF_ALL_ENTRIES}
    keys |= {key: value for key, value in stated.items() if key not in ("specific_gravity", "calorific_value")}
    composition = stated.get("composition")
    if "specific_gravity" in stated:
        keys["gas_constant"] = UNIVERSAL_GAS_CONSTANT / AIR / stated["specific_gravity"]
    elif composition:
        keys["gas_constant"] = UNIVERSAL_GAS_CONSTANT / composition.molar_mass
    else:
        keys["gas_constant"] = gas.gas_constant
    if "calorific_value" in stated and "heating_value" not in stated:
        density = standard_density(keys["gas_constant"]) / (composition.normal_compressibility if composition else 1.0)
        if not (composition or stated["calorific_value"]):
            raise InputError("a gas that does not burn needs its composition")
        keys["heating_value"] = (
            _net_share(composition, keys["gas_constant"]) * stated["calorific_value"] / density or None
        )
    if composition:
        return keys
    usual = Mixture.usual(keys["gas_constant"], keys.get("pseudocritical_temperature"), keys.get("heating_value"))
    guesses = {"heating_value": usual.heating_value, "isentropic_exponent": gas.isentropic_exponent}
    if max(keys["gas_constant"], gas.gas_constant) > LIGHT_GAS_CONSTANT:
        guesses["isentropic_exponent"] = usual.isentropic_exponent(gas.temperature)
    if gas.z_law == "papay":
        guesses |= dict(zip(PSEUDOCRITICAL, usual.pseudocritical_point, strict=True))
    return guesses | keys


_OF_ALL_ENTRIES = "temperature", "compressibility", "z_law", "z_coefficients"
