"""How gas and heat travel along arcs. Units: kg/s, bar, K, kJ/kg, kW.

Each formula holds for both directions of flow, and is smooth where the flow turns.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from gaspyomo.core.fields import Value
from gaspyomo.core.units import GRAVITY, ZERO_CELSIUS
from gaspyomo.network.physics.blends import Blend
from gaspyomo.network.physics.friction import TRICKLE, smooth_size

STANDING = 1e-7  # kg/s of the network's gas at the soil's temperature that every node gets, so that none is undefined
USUAL_HEAT_TRANSFER = 2.0  # W/(m² K), of a buried pipe
USUAL_HEAT_CAPACITY = 2.5  # kJ/(kg K)
TEMPERATURES = 170.0, 700.0  # K: no gas in the model is colder or hotter
FROST = ZERO_CELSIUS  # K; a regulator with no other limit needs preheating below this
THERMOSTAT = 0.05  # K, over which a cooler or a preheater sets in
LEAST_TRANSFER_UNITS = 1e-6  # of a pipe that exchanges no heat, since its formula divides by them


def streams(flow: Value, is_open: Value = 1, is_active: Value = 0) -> tuple[Value, Value]:
    """Return what an arc brings to its last node, and to its first.

    Without flow, an arc still brings half a `TRICKLE` each way that gas may pass it. So standing gas is that which
    stands beside it.
    """
    size = smooth_size(flow)
    return (is_open + is_active) * (size + flow) / 2, is_open * (size - flow) / 2


def upstream(flow: Value, first: Value, last: Value) -> Value:
    """Return, of the values at an arc's first and last node, that of the node which the gas comes from."""
    direction = flow / smooth_size(flow)
    return (1 + direction) / 2 * first + (1 - direction) / 2 * last


def entering(supply: Value) -> Value:
    """Return a supply if it is positive, and else 0."""
    return (supply + abs(supply)) / 2


def mean_pressure(p_from: Value, p_to: Value) -> Value:
    """Return the mean over a pipe's length."""
    return 2 / 3 * (p_from + p_to - p_from * p_to / (p_from + p_to + 1e-9))


def lift_work(rise: Value) -> Value:
    """Return the kJ/kg that gas loses by rising so many m."""
    return GRAVITY / 1000 * rise


def standing_heat(temperature: Value, soil: Value) -> Value:
    """Return the kW that a node loses to the `STANDING` gas."""
    return STANDING * USUAL_HEAT_CAPACITY * (temperature - soil)


def mean_warming(parts: Sequence[tuple[Value, Value]]) -> Value:
    """Return by what share units in parallel raise the temperature, given the flow and that share of each."""
    if len(parts) == 1:
        return parts[0][1]
    return sum((flow + TRICKLE) * warming for flow, warming in parts) / sum(flow + TRICKLE for flow, _ in parts)


def outlet_temperature(inlet: Value, warming: Value, cooler: Value, is_active: Value) -> Value:
    """Return the temperature behind a station. While it runs, its cooler takes off what is above `cooler`."""
    discharge = inlet * (1 + warming)
    excess = discharge - cooler
    return discharge - is_active * (excess + (excess**2 + THERMOSTAT**2) ** 0.5) / 2


def preheat(shortfall: Value) -> Value:
    """Return the kJ/kg that gas is short of, if that is positive, rounded off upwards."""
    return (shortfall + (shortfall**2 + THERMOSTAT**2) ** 0.5) / 2


class HeatExchange(NamedTuple):
    """A pipe's heat balance, in one exponential step.

    The gas's *excess* is its enthalpy above that at the soil's temperature. It decays along the pipe, and expansion
    (Joule–Thomson) and any rise draw on it evenly.

    Attributes:
        decay: The share of the excess at the inlet that is left at the outlet.
        enthalpy: At the outlet.
        temperature: The mean over the length.
    """

    decay: Value
    enthalpy: Value
    temperature: Value

    @classmethod
    def of(
        cls,
        blend: Blend,
        pipe: "BuriedPipe",
        flow: Value,
        pressures: tuple[Value, Value],
        enthalpies: tuple[Value, Value],
        heat_capacity: Value,
        exp: Callable[[Value], Value],
    ) -> "HeatExchange":
        """Return it for the pressures and the enthalpies at the first and the last node, and a mean cp."""
        at_soil = [blend.enthalpy(pressure, pipe.soil) for pressure in pressures]
        direction = flow / smooth_size(flow)
        excess = upstream(flow, enthalpies[0] - at_soil[0], enthalpies[1] - at_soil[1])
        gain = direction * (at_soil[0] - at_soil[1] - lift_work(pipe.rise))
        units = pipe.conductance / (heat_capacity * smooth_size(flow)) + LEAST_TRANSFER_UNITS
        decay = exp(-units)
        mean_decay = (1 - decay) / units
        mean_gain = (units + 3) / (units**2 + 4 * units + 6)  # (1 − mean_decay)/units, within 3 % and with no 0/0
        enthalpy = upstream(flow, at_soil[1], at_soil[0]) + decay * excess + mean_decay * gain
        return cls(decay, enthalpy, pipe.soil + (mean_decay * excess + mean_gain * gain) / heat_capacity)


class BuriedPipe(NamedTuple):
    """What a pipe's heat balance needs of it. The numbers may be arrays over pipes."""

    conductance: Value  # kW/K, to the soil
    soil: Value  # K
    rise: Value  # m

    def heat_capacity(self, blend: Blend, pressure: Value, temperature: Value) -> Value:
        """Return the mean cp between the soil's temperature and the pipe's own."""
        return blend.heat_capacity(pressure, (temperature + self.soil) / 2)
