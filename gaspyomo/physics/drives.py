"""What drives a compressor: what it takes for its shaft power, and what its site leaves of that. Units: kW, K, m."""

from gaspyomo.base.fields import Value
from gaspyomo.physics.compressors import LOSSLESS, Compressor
from gaspyomo.physics.curves import polynomial

ISO_TEMPERATURE = 288.15
POWER_LOSS_PER_KELVIN = 0.007  # of a gas turbine's ISO power; makers' curves show 0.005 to 0.009
BEST_GAS_DRIVE = 0.7  # no turbine or engine is this efficient, and every large motor is


def site_factor(ambient_temperature: float, altitude: float) -> float:
    """Return the share of its ISO power that a turbine gives. Cold air makes up for altitude, but adds nothing."""
    air_pressure = (1 - 2.25577e-5 * altitude) ** 5.25588  # over that at sea level, in the standard atmosphere
    by_temperature = 1 - POWER_LOSS_PER_KELVIN * (ambient_temperature - ISO_TEMPERATURE)
    return min(air_pressure * by_temperature, 1.0)


def heat_rate(unit: Compressor, units: Value, power: Value) -> Value:
    """Return what the drives of units with this shaft power each burn; 0 for a type that burns nothing known."""
    return units * polynomial(unit.fuel, power) if unit.fuel and unit.burns_gas else 0.0


def electricity_rate(unit: Compressor, units: Value, power: Value) -> Value:
    """Return what the motors of such units draw. One whose losses are not stated has none."""
    return units * polynomial(unit.electricity or LOSSLESS, power)


def fuel_gas(heat: Value, heating_value: float) -> Value:
    """Return the kg/s that give this heat rate, at a lower heating value in MJ/kg."""
    return heat / (1000 * heating_value)
