"""The conventions that every format takes: another gas, friction, objective or price for the network that was read."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gaspyomo.core.errors import InputError, suggestion, within
from gaspyomo.core.fields import Record, parse, unparse
from gaspyomo.core.units import Metering
from gaspyomo.network.data import SETTINGS, from_settings, listed, meter_of, origin_of, with_origin
from gaspyomo.network.gas_keys import PSEUDOCRITICAL
from gaspyomo.network.network import Network

OF_GAS = "z_law", *PSEUDOCRITICAL, "composition", "heating_value", "viscosity"
METERING = "norm_density", "base_pressure", "base_temperature", "atmosphere", "energy_basis"
FINANCING = "interest", "lifetime"
GENERAL_CONVENTIONS = (
    *OF_GAS,
    *METERING,
    "hydrogen",
    "friction",
    "friction_factor",
    "pipe_efficiency",
    "fuel_gas",
    "mixing",
    "soil_temperature",
    "ambient_temperature",
    "objective",
    *SETTINGS,
    *FINANCING,
)
TEXT_CONVENTIONS = (
    *("z_law", "composition", "hydrogen", "friction", "decisions"),
    *("fuel_gas", "mixing", "currency", "energy_basis"),
)
"""Those whose value need not be a number."""


@dataclass(frozen=True)
class _Switches(Record):
    fuel_gas: bool = True
    mixing: bool = True


def split_conventions(
    conventions: Mapping[str, Any], of_reader: tuple[str, ...] = ()
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return those for a format's reader, and the general ones. It takes `of_reader` of those itself."""
    general = {key: value for key, value in conventions.items() if key in GENERAL_CONVENTIONS and key not in of_reader}
    return {key: value for key, value in conventions.items() if key not in general}, general


def require_general(conventions: Mapping[str, Any]) -> None:
    """Refuse all but the general conventions, for a format that leaves nothing open."""
    for key in conventions:
        if key not in GENERAL_CONVENTIONS:
            cause = f"conventions do not apply to a case file, but for the gas, friction and prices (found {key!r})"
            raise InputError(f"{cause}; {suggestion(str(key), GENERAL_CONVENTIONS)}")


def with_objective(conventions: Mapping[str, Any] | None, objective: str | None) -> dict[str, Any]:
    """Return the conventions with any objective among them."""
    return {**(conventions or {}), **({} if objective is None else {"objective": objective})}


def with_stated_objective(case: Mapping[str, Any], conventions: Mapping[str, Any]) -> dict[str, Any]:
    """Return the plain data of a case with any objective of these conventions. It decides if supplies must balance."""
    return with_objective(case, conventions.get("objective"))


def with_metering(network: Network, conventions: Mapping[str, Any]) -> Network:
    """Return the network with any metering of these conventions."""
    given = {key: conventions[key] for key in METERING if key in conventions}
    if not given:
        return network
    return with_origin(network, metering=parse(Metering, unparse(origin_of(network).metering) | given))


def with_conventions(network: Network, general: Mapping[str, Any]) -> Network:
    """Return the network with these conventions."""
    with within("conventions"):
        if "friction" in general and "friction_factor" in general:
            raise InputError("give either a law of friction or a friction_factor, not both")
        network = with_metering(network, general)
        if "mixing" in general:
            network = network.with_changes(mixing=parse(_Switches, {"mixing": general["mixing"]}).mixing)
        gas = {key: general[key] for key in (*OF_GAS, "soil_temperature") if key in general}
        law = {"z_law": gas["z_law"]} if "z_law" in gas and "hydrogen" in general else {}
        network = network.with_gas(**gas) if gas else network
        if "hydrogen" in general:
            network = network.with_hydrogen(general["hydrogen"])
            network = network.with_gas(**law) if law else network
        if general.keys() & {"friction", "friction_factor", "pipe_efficiency"}:
            friction = general.get("friction", general.get("friction_factor"))
            network = network.with_friction(friction, efficiency=general.get("pipe_efficiency"))
        if "fuel_gas" in general:
            network = network.with_changes(fuel_gas=parse(_Switches, {"fuel_gas": general["fuel_gas"]}).fuel_gas)
        if "ambient_temperature" in general:
            air = {"ambient_temperature": general["ambient_temperature"]}
            network = network.with_changes(
                {station.id: air for station in listed(network, "stations")}, table="stations"
            )
        if terms := {key: general[key] for key in FINANCING if key in general}:
            network = network.with_changes(build_costs=terms)
        if given := from_settings(general):
            if isinstance(given.get("fuel"), int | float):  # as gas is traded, like that of a workbook
                given["fuel"] /= meter_of(network).traded_share(None)
            network = network.with_changes(prices=given)
    return network
