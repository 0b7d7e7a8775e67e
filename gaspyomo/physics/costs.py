"""What a running station costs, in kW: the g of the paper's (4a)."""

from collections.abc import Callable
from typing import NamedTuple

from gaspyomo.base.fields import Value
from gaspyomo.physics.compressors import Compressor
from gaspyomo.physics.curves import polynomial
from gaspyomo.physics.gas import GasState


class Duty(NamedTuple):
    """What a station does, with its own cost coefficients. With no head and no units it is off."""

    flow: Value  # kg/s
    units: Value
    unit_flow: Value  # kg/s
    head: Value  # kJ/kg
    efficiency: Value
    a: Value
    alpha: Value


def shaft_power(flow: Value, head: Value, efficiency: Value) -> Value:
    """Return the power in kW that gives `flow` this head."""
    return flow * head / efficiency


def _ratio_cost(gas: GasState, unit: Compressor, duty: Duty) -> Value:
    """The paper's (3)."""
    return duty.a * duty.flow * (gas.ratio(duty.head) ** duty.alpha - 1)


def _power_cost(gas: GasState, unit: Compressor, duty: Duty) -> Value:
    return shaft_power(duty.flow, duty.head, duty.efficiency)


def _fuel_cost(gas: GasState, unit: Compressor, duty: Duty) -> Value:
    assert unit.energy_rate is not None  # Network refuses this cost without it
    return duty.units * polynomial(unit.energy_rate, shaft_power(duty.unit_flow, duty.head, duty.efficiency))


COSTS: dict[str, Callable[[GasState, Compressor, Duty], Value]] = {
    "ratio": _ratio_cost,
    "power": _power_cost,
    "fuel": _fuel_cost,
}
