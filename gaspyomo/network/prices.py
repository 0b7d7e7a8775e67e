"""What energy, fuel, electricity, CO₂ and gas cost."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gaspyomo.base.fields import Id, NonNegative, Number, Record, Value
from gaspyomo.physics.gas import Gas

OBJECTIVES = "energy", "money", "curtailment"
DRIVE_PRICES = "fuel_price", "electricity_price"  # the settings that make money the default objective
HOUR = 3600.0  # s
NATURAL_GAS_CO2 = 0.202  # kg for each kWh of the lower heating value: the IPCC's default of 56.1 t/TJ
NO_CURRENCY = "money"
SETTINGS = {f"{key}_price": key for key in ("energy", "fuel", "electricity", "co2")}
SETTINGS |= {key: key for key in ("currency", "fuel_co2", "grid_co2")}
"""The keys of `Prices`, by their names in a workbook's sheet `network` and for `--set`."""


@dataclass(frozen=True, kw_only=True)
class Prices(Record):
    """Money for each kWh, and for each tonne of CO₂. `energy` serves the stations whose drive has no price."""

    currency: Id | None = None
    energy: Number | None = None  # of the case's `cost`
    fuel: Number | None = None  # of the heat that gas drives take, at the lower heating value
    electricity: Number | None = None  # of what electric drives draw
    co2: Number | None = None  # of what gas drives emit
    fuel_co2: NonNegative | None = None  # kg for each kWh of heat
    grid_co2: NonNegative | None = None  # kg for each kWh of electricity

    def emission(self, gas: Gas) -> float:
        """Return the kg of CO₂ for each kWh of heat."""
        if self.fuel_co2 is not None:
            return self.fuel_co2
        if gas.composition and gas.heating_value:
            return gas.composition.carbon_dioxide / (gas.heating_value / 3.6)
        return NATURAL_GAS_CO2


def supply_money(price: float | None, supply: Value) -> Value:
    """Return what a node's supply costs an hour; a delivery earns."""
    return HOUR * price * supply if price else 0.0


def from_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys of `Prices` among flat settings."""
    return {key: settings[name] for name, key in SETTINGS.items() if name in settings}
