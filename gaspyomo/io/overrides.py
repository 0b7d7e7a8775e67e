"""The conventions that every format takes: another gas, or another friction, for the network that was read."""

from collections.abc import Mapping
from typing import Any

from gaspyomo.base.errors import InputError, suggestion, within
from gaspyomo.network.gases import PSEUDOCRITICAL
from gaspyomo.network.network import Network

OF_GAS = "z_law", *PSEUDOCRITICAL, "composition", "heating_value", "viscosity"
GENERAL = *OF_GAS, "hydrogen", "friction", "friction_factor", "pipe_efficiency"
WORDS = "z_law", "composition", "hydrogen", "friction", "decisions", "fuel_gas"  # whose value need not be a number


def split(conventions: Mapping[str, Any], own: tuple[str, ...] = ()) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return those that are for a format's reader, and the general ones. The reader takes `own` of these itself."""
    general = {key: value for key, value in conventions.items() if key in GENERAL and key not in own}
    return {key: value for key, value in conventions.items() if key not in general}, general


def require_general(conventions: Mapping[str, Any]) -> None:
    """Refuse any other, for a format that leaves nothing open."""
    for key in (key for key in conventions if key not in GENERAL):
        cause = f"conventions do not apply to a case file, but for the gas and the friction (found {key!r})"
        raise InputError(f"{cause}; {suggestion(str(key), GENERAL)}")


def applied(network: Network, general: Mapping[str, Any]) -> Network:
    """Return the network with these conventions."""
    with within("conventions"):
        if "friction" in general and "friction_factor" in general:
            raise InputError("give either a law of friction or a friction_factor, not both")
        gas = {key: general[key] for key in OF_GAS if key in general}
        law = {"z_law": gas["z_law"]} if "z_law" in gas and "hydrogen" in general else {}
        network = network.with_gas(**gas) if gas else network
        if "hydrogen" in general:
            network = network.with_hydrogen(general["hydrogen"])
            network = network.with_gas(**law) if law else network
        if general.keys() & {"friction", "friction_factor", "pipe_efficiency"}:
            friction = general.get("friction", general.get("friction_factor"))
            network = network.with_friction(friction, efficiency=general.get("pipe_efficiency"))
    return network
