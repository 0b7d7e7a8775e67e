"""The gas, and the physics of pipes and compression. Units: bar, kg/s, kJ/kg, m, K."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from gaspyomo.base.errors import InputError
from gaspyomo.base.fields import Number, Positive, Record, Value

GRAVITY = 9.80665  # m/s²
PASCAL_PER_BAR = 1e5


@dataclass(frozen=True, kw_only=True)
class Gas(Record):
    """One gas at one temperature for the whole network."""

    gas_constant: Positive  # J/(kg K)
    temperature: Positive  # K
    compressibility: Positive
    isentropic_exponent: Annotated[Number, Field(gt=1)]

    def __post_init__(self) -> None:
        if self.temperature < 100:
            raise InputError(f"the temperature {self.temperature:g} K is too low; is it in °C?")
        if not 1e4 <= self.zrt <= 1e7:
            raise InputError(f"z·R·T is {self.zrt:g} J/kg, which fits no gas; gas_constant is in J/(kg K)")

    @property
    def zrt(self) -> float:
        """Pressure over density, in J/kg."""
        return self.compressibility * self.gas_constant * self.temperature

    @property
    def exponent(self) -> float:
        """The m = 1 − 1/κ of isentropic compression."""
        return 1 - 1 / self.isentropic_exponent

    def density(self, pressure: Value) -> Value:
        """Return the density in kg/m³."""
        return PASCAL_PER_BAR / self.zrt * pressure

    def head(self, ratio: Value) -> Value:
        """Return the adiabatic head, in kJ/kg, that a pressure ratio takes."""
        return self.zrt / self.exponent / 1000 * (ratio**self.exponent - 1)

    def head_between(self, p_in: Value, p_out: Value) -> Value:
        """Return `head(p_out / p_in)`, with the powers taken before two grids of pressures are crossed."""
        scale = self.zrt / self.exponent / 1000
        return scale * p_in**-self.exponent * p_out**self.exponent - scale

    def ratio(self, head: Value) -> Value:
        """Return the pressure ratio that a head gives: the inverse of `head`."""
        return (1 + 1000 * self.exponent / self.zrt * head) ** (1 / self.exponent)

    def head_in_series(self, heads: Sequence[Value]) -> Value:
        """Return the head that lifts as far as these do, one after the other with the gas cooled between them."""
        scale = self.zrt / self.exponent / 1000
        return scale * (math.prod(1 + head / scale for head in heads) - 1)

    def climb(self, rise: float) -> tuple[float, float]:
        """Return eˢ and (eˢ − 1)/s, the two factors by which a rise enters the pipe equation."""
        s = 2 * GRAVITY * rise / self.zrt
        return math.exp(s), math.expm1(s) / s if s else 1.0

    def pipe_k(self, length: float, diameter: float, friction: float) -> float:
        """Return the resistance k of a pipe in bar²/(kg/s)²."""
        return 16 * friction * self.zrt * length / (math.pi**2 * diameter**5) / PASCAL_PER_BAR**2

    def drag_k(self, drag: float, diameter: float) -> float:
        """Return the k of a drag factor ζ, which acts as a pipe's λ·L/D does."""
        return self.pipe_k(diameter, diameter, drag)


def pressure_loss(k: Value, flow: Value) -> Value:
    """Return the fall in squared pressure along a level pipe: the paper's (2), for both directions."""
    return k * (flow * abs(flow))


def friction_factor(diameter: float, roughness: float) -> float:
    """Return Nikuradse's friction factor for fully turbulent flow."""
    return (2 * math.log10(diameter / roughness) + 1.138) ** -2


def equivalent_roughness(diameter: float, friction: float) -> float:
    """Return the roughness that gives this friction factor: the inverse of `friction_factor`."""
    return float(diameter * 10 ** ((1.138 - friction**-0.5) / 2))


def papay(reduced_pressure: float, reduced_temperature: float) -> float:
    """Return the compressibility factor z by Papay's formula."""
    first = 3.52 * reduced_pressure * math.exp(-2.26 * reduced_temperature)
    second = 0.274 * reduced_pressure**2 * math.exp(-1.878 * reduced_temperature)
    return 1 - first + second
