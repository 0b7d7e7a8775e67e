"""Where a unit runs for a given duty, how far that is from its domain, and how warm the gas gets."""

from typing import NamedTuple

import numpy as np

from gaspyomo.base.fields import Value
from gaspyomo.physics.compressors import MIN_EFFICIENCY, Compressor
from gaspyomo.physics.costs import shaft_power
from gaspyomo.physics.gas import Gas


class Operation(NamedTuple):
    """`distance` is 0 inside the domain; outside, about the relative change of pressure that mends it."""

    speed: Value
    load: Value
    efficiency: Value
    distance: Value


def operate(gas: Gas, unit: Compressor, unit_flow: Value, p_in: Value, head: Value) -> Operation:
    """Return the state of one unit that lifts `unit_flow` (kg/s) from `p_in` (bar) by `head` (kJ/kg)."""
    local = gas.at(p_in)
    density = local.density(p_in)
    speed, load = unit.locate(unit_flow, density, head)
    efficiency = np.maximum(unit.efficiency_at(speed, load), MIN_EFFICIENCY)
    off_head = np.maximum(-head, 0.0)
    for limit in unit.head_limits(local, speed, load):
        if limit.low is not None:
            off_head = np.maximum(off_head, limit.low - head)
        if limit.high is not None:
            off_head = np.maximum(off_head, head - limit.high)
    for limit in unit.power_limits(speed):
        power = shaft_power(unit_flow, head, efficiency)
        if limit.high is not None:
            off_head = off_head + np.maximum(power - limit.high, 0.0) / np.maximum(power, 1e-9) * np.abs(head)
        else:
            off_head = off_head + np.maximum(1 - power / limit.low, 0.0) * np.maximum(head, 10.0)
    passed = unit.unit_flow(speed, load, density)
    off_flow = np.abs(passed - unit_flow) / (np.maximum(passed, np.abs(unit_flow)) + 1e-3)
    return Operation(speed, load, efficiency, off_flow + off_head * (1000 / gas.zrt))


def discharge_temperature(gas: Gas, warming: Value, efficiency: Value) -> Value:
    """Return the temperature behind a unit, in K. `warming` is as `GasState.warming` gives it."""
    return gas.temperature * (1 + warming / efficiency)


def overheating(gas: Gas, warming: Value, efficiency: Value, temperature_max: Value) -> Value:
    """Return about the relative change of pressure that brings a unit down to this discharge temperature."""
    return np.maximum(warming - most_warming(gas, temperature_max, efficiency), 0.0) / gas.exponent


def most_warming(gas: Gas, temperature_max: Value, efficiency: Value) -> Value:
    """Return the warming at which a unit reaches this discharge temperature."""
    return (temperature_max / gas.temperature - 1) * efficiency
