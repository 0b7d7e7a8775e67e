"""The kinds of compressor unit: the domain D of the paper's (4d).

A unit's state is its speed (rpm), its head (kJ/kg) and its *load*, a measure of throughput that
each kind picks so that its domain is nearly a box. All that differs between kinds is in their classes, here
and in `centrifugal.py`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, NamedTuple

import numpy as np
from pydantic import AfterValidator, Field

from gaspyomo.base.errors import require_ordered
from gaspyomo.base.fields import Id, Number, Polynomial, Positive, Record, Value, one_of
from gaspyomo.physics.curves import polynomial
from gaspyomo.physics.gas import Gas, GasState

MIN_EFFICIENCY = 0.01
LOSSLESS = 0.0, 1.0  # the polynomial of a drive that takes no more than its shaft power
Range = tuple[float, float]
Drive = Annotated[str, AfterValidator(one_of(("gas", "electric")))]


def rescaled(coefficients: Sequence[float], unit: float, factor: float = 1.0) -> list[float]:
    """Return the coefficients of factor·f(unit·x). Raw ones span twelve orders of magnitude."""
    return [factor * c * unit**power for power, c in enumerate(coefficients)]


class Limit(NamedTuple):
    """low ≤ head or power ≤ high for a running unit; an equation when both are the same object."""

    name: str
    low: Value | None
    high: Value | None


class Box(NamedTuple):
    """Ranges that contain the whole domain. `efficiency` is its range over the whole box."""

    speed: Range | None
    load: Range
    head: Range
    efficiency: Range


@dataclass(frozen=True, kw_only=True)
class Compressor(Record, ABC):
    """A type of compressor unit, with its drive.

    `fuel` is the heat that a gas drive takes, and `electricity` what a motor draws: each a polynomial from the shaft
    power, in kW. `power_iso` is a turbine's power at 15 °C and sea level, and serves where there is no `power_max`.
    """

    kind: ClassVar[str]
    load_limits: ClassVar[tuple[str, str] | None] = None  # what the ends of the load's range are, if they are limits
    fan_laws: ClassVar[bool] = False  # at one load: intake ∝ speed, head ∝ speed², and one efficiency
    limits_ratio: ClassVar[bool] = False  # and not the head, so that its limits on the head go with z
    id: Id
    fuel: Polynomial | None = None
    power_min: Positive | None = None
    drive: Drive | None = None
    electricity: Polynomial | None = None
    power_iso: Positive | None = None

    @property
    def burns_gas(self) -> bool:
        """Say if its drive burns gas at a known rate."""
        return self.drive != "electric" and self.fuel is not None

    @property
    def energy_rate(self) -> tuple[float, ...] | None:
        """What the `fuel` cost counts, as a polynomial from the shaft power."""
        return self.fuel or self.electricity or (LOSSLESS if self.drive == "electric" else None)

    @abstractmethod
    def with_power_max(self, power: float) -> "Compressor":
        """Return the type with this limit on the shaft power, in kW at any speed."""

    @abstractmethod
    def box(self, gas: GasState) -> Box:
        """Return bounds on speed, load, head and efficiency."""

    @abstractmethod
    def unit_flow(self, speed: Value, load: Value, density: Value) -> Value:
        """Return the flow through one unit in kg/s, for an inlet density in kg/m³."""

    @abstractmethod
    def head_limits(self, gas: GasState, speed: Value, load: Value) -> list[Limit]:
        """Return the conditions that the head must meet."""

    @abstractmethod
    def efficiency_at(self, speed: Value, load: Value) -> Value:
        """Return the adiabatic efficiency."""

    @abstractmethod
    def power_limit(self, speed: Value) -> Value | None:
        """Return the largest shaft power of one unit in kW, or None for no limit."""

    @abstractmethod
    def locate(self, unit_flow: Value, density: Value, head: Value) -> tuple[Value, Value]:
        """Return the speed and load that give this flow and head, or the nearest in the box."""

    @abstractmethod
    def within(self, speed: Range | None, load: Range | None, power_limit: bool) -> "Compressor":
        """Return the same map with other ranges, as far as this kind can state them, and perhaps no power limit."""

    def needs(self, unit_flow: Value, density: Value, head: Value) -> tuple[Value, Value]:
        """Return the speed and load for this flow and head: exactly, and outside the box if they lie there."""
        return self.locate(unit_flow, density, head)

    def head_at(self, speed: Value, load: Value) -> Value:
        """Return the head on the map, for a kind whose speed and load decide it."""
        raise NotImplementedError

    def speed_line(self, speed: float) -> Range:
        """Return the range of the load in which such a kind can run at this speed."""
        raise NotImplementedError

    def power_limits(self, speed: Value) -> list[Limit]:
        """Return all conditions on the shaft power of one unit; each has one side."""
        limits = [Limit("power", None, self.power_limit(speed)), Limit("power_min", self.power_min, None)]
        return [limit for limit in limits if limit.low is not None or limit.high is not None]

    def head_range(self, gas: Gas) -> Range:
        """Return bounds on the head at any suction pressure."""
        least, most = gas.packings()
        return self.box(gas.packed(most)).head[0], self.box(gas.packed(least)).head[1]

    def volumes(self, gas: GasState) -> Range:
        """Return the least and the most that one unit takes in, in m³/s."""
        speed, load, *_ = self.box(gas)
        return self.unit_flow(speed and speed[0], load[0], 1.0), self.unit_flow(speed and speed[1], load[1], 1.0)

    def load_at(self, speed: Value, unit_flow: Value, density: Value) -> Value:
        """Return the load that passes this flow at this speed: the inverse of `unit_flow`."""
        idle = self.unit_flow(speed, 0.0, density)
        return (unit_flow - idle) / (self.unit_flow(speed, 1.0, density) - idle)


@dataclass(frozen=True, kw_only=True)
class RatioCompressor(Compressor):
    """A unit with no known map. It has no speed, and its load is its flow in kg/s."""

    kind = "ratio"
    limits_ratio = True
    ratio_min: Positive = 1.0
    ratio_max: Annotated[Number, Field(ge=1)]
    efficiency: Annotated[Number, Field(ge=MIN_EFFICIENCY, le=1)]
    power_max: Positive | None = None

    def __post_init__(self) -> None:
        require_ordered(self, "ratio_min", "ratio_max")

    def box(self, gas: GasState) -> Box:
        heads = gas.head(max(self.ratio_min, 1.0)), gas.head(self.ratio_max)
        return Box(None, (0.0, np.inf), heads, (self.efficiency, self.efficiency))

    def unit_flow(self, speed: Value, load: Value, density: Value) -> Value:
        return load

    def head_limits(self, gas: GasState, speed: Value, load: Value) -> list[Limit]:
        low, high = self.box(gas).head
        if not isinstance(high, float) and self.ratio_min == self.ratio_max:  # two curved rows would leave no interior
            return [Limit("ratio", high, high)]
        return [Limit("ratio", low if self.ratio_min > 1 else 0.0, high)]

    def efficiency_at(self, speed: Value, load: Value) -> Value:
        return self.efficiency

    def power_limit(self, speed: Value) -> Value | None:
        return self.power_max

    def with_power_max(self, power: float) -> Compressor:
        return replace(self, power_max=power)

    def locate(self, unit_flow: Value, density: Value, head: Value) -> tuple[Value, Value]:
        return np.nan, np.maximum(unit_flow, 0.0)

    def within(self, speed: Range | None, load: Range | None, power_limit: bool) -> Compressor:
        return self if power_limit else replace(self, power_max=None)


@dataclass(frozen=True, kw_only=True)
class Rotating(Compressor):
    """A unit with a range of speeds, whose drive's power may depend on the speed."""

    speed_min: Positive
    speed_max: Annotated[Positive, Field(le=1e7)]
    power_max: Polynomial | None = None

    def __post_init__(self) -> None:
        require_ordered(self, "speed_min", "speed_max")

    def power_limit(self, speed: Value) -> Value | None:
        if self.power_max is None:
            return None
        return polynomial(rescaled(self.power_max, self.speed_max), speed / self.speed_max)

    def with_power_max(self, power: float) -> Compressor:
        return replace(self, power_max=(power,))

    def within(self, speed: Range | None, load: Range | None, power_limit: bool) -> Compressor:
        low, high = speed if speed and speed[0] > 0 and math.isfinite(speed[1]) else (self.speed_min, self.speed_max)
        return replace(self, speed_min=low, speed_max=high, power_max=self.power_max if power_limit else None)


@dataclass(frozen=True, kw_only=True)
class PistonCompressor(Rotating):
    """A unit that takes in `volume` (m³) at each turn. Its load is the share of that which is filled: all of it."""

    kind = "piston"
    limits_ratio = True
    volume: Positive
    efficiency: Annotated[Number, Field(ge=MIN_EFFICIENCY, le=1)]
    ratio_max: Annotated[Number, Field(ge=1)]
    torque_max: Positive | None = None  # kN m

    def box(self, gas: GasState) -> Box:
        heads = 0.0, gas.head(self.ratio_max)
        return Box((self.speed_min, self.speed_max), (1.0, 1.0), heads, (self.efficiency, self.efficiency))

    def unit_flow(self, speed: Value, load: Value, density: Value) -> Value:
        return self.volume / 60 * speed * load * density

    def head_limits(self, gas: GasState, speed: Value, load: Value) -> list[Limit]:
        return [Limit("ratio", None, gas.head(self.ratio_max))]

    def efficiency_at(self, speed: Value, load: Value) -> Value:
        return self.efficiency

    def power_limits(self, speed: Value) -> list[Limit]:
        torque = [] if self.torque_max is None else [Limit("torque", None, self.torque_max * math.tau / 60 * speed)]
        return super().power_limits(speed) + torque

    def locate(self, unit_flow: Value, density: Value, head: Value) -> tuple[Value, Value]:
        return np.clip(self.needs(unit_flow, density, head)[0], self.speed_min, self.speed_max), 1.0

    def needs(self, unit_flow: Value, density: Value, head: Value) -> tuple[Value, Value]:
        return unit_flow / density * (60 / self.volume), 1.0
