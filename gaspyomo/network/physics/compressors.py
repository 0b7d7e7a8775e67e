"""Compressor units: their domain, the D of the paper's (4d); their drives; and their cost, the g of (4a).

A unit's state is its speed (rpm), its head (kJ/kg) and its *load*. The load is a measure of throughput, which each kind
picks so that its domain is nearly a box. All that differs between kinds is in their classes, here and in
`centrifugal.py`. Powers are in kW, flows in kg/s and temperatures in K.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, NamedTuple

import numpy as np
from pydantic import AfterValidator, Field

from gaspyomo.core.errors import require_ordered
from gaspyomo.core.fields import Id, Number, Polynomial, Positive, Record, Value, one_of
from gaspyomo.network.physics.compressibility import polynomial
from gaspyomo.network.physics.gas import FlowingGas, Gas, GasState

MIN_EFFICIENCY = 0.01
LOSSLESS = 0.0, 1.0  # the polynomial of a drive that takes no more than its shaft power
Range = tuple[float, float]
Drive = Annotated[str, AfterValidator(one_of(("gas", "electric")))]


def rescaled(coefficients: Sequence[float], unit: float, factor: float = 1.0) -> list[float]:
    """Return the coefficients of factor·f(unit·x). Raw ones span twelve orders of magnitude."""
    return [factor * c * unit**power for power, c in enumerate(coefficients)]


class MapLimit(NamedTuple):
    """low ≤ head or power ≤ high for a running unit; an equation when both are the same object."""

    name: str
    low: Value | None
    high: Value | None


class DomainBox(NamedTuple):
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
    def box(self, gas: GasState) -> DomainBox:
        """Return bounds on speed, load, head and efficiency."""

    @abstractmethod
    def unit_flow(self, speed: Value, load: Value, density: Value) -> Value:
        """Return the flow through one unit in kg/s, for an inlet density in kg/m³."""

    @abstractmethod
    def head_limits(self, gas: GasState, speed: Value, load: Value) -> list[MapLimit]:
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

    def power_limits(self, speed: Value) -> list[MapLimit]:
        """Return all conditions on the shaft power of one unit; each has one side."""
        limits = [MapLimit("power", None, self.power_limit(speed)), MapLimit("power_min", self.power_min, None)]
        return [limit for limit in limits if limit.low is not None or limit.high is not None]

    def head_range(self, gas: Gas) -> Range:
        """Return bounds on the head at any suction pressure."""
        least, most = gas.density_factors()
        return self.box(gas.with_density_factor(most)).head[0], self.box(gas.with_density_factor(least)).head[1]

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

    def box(self, gas: GasState) -> DomainBox:
        heads = gas.head(max(self.ratio_min, 1.0)), gas.head(self.ratio_max)
        return DomainBox(None, (0.0, np.inf), heads, (self.efficiency, self.efficiency))

    def unit_flow(self, speed: Value, load: Value, density: Value) -> Value:
        return load

    def head_limits(self, gas: GasState, speed: Value, load: Value) -> list[MapLimit]:
        low, high = self.box(gas).head
        if not isinstance(high, float) and self.ratio_min == self.ratio_max:  # two curved rows would leave no interior
            return [MapLimit("ratio", high, high)]
        return [MapLimit("ratio", low if self.ratio_min > 1 else 0.0, high)]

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
        """Return the type with another range of speeds, and perhaps no power limit."""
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

    def box(self, gas: GasState) -> DomainBox:
        heads = 0.0, gas.head(self.ratio_max)
        return DomainBox((self.speed_min, self.speed_max), (1.0, 1.0), heads, (self.efficiency, self.efficiency))

    def unit_flow(self, speed: Value, load: Value, density: Value) -> Value:
        return self.volume / 60 * speed * load * density

    def head_limits(self, gas: GasState, speed: Value, load: Value) -> list[MapLimit]:
        return [MapLimit("ratio", None, gas.head(self.ratio_max))]

    def efficiency_at(self, speed: Value, load: Value) -> Value:
        return self.efficiency

    def power_limits(self, speed: Value) -> list[MapLimit]:
        torque = [] if self.torque_max is None else [MapLimit("torque", None, self.torque_max * math.tau / 60 * speed)]
        return super().power_limits(speed) + torque

    def locate(self, unit_flow: Value, density: Value, head: Value) -> tuple[Value, Value]:
        return np.clip(self.needs(unit_flow, density, head)[0], self.speed_min, self.speed_max), 1.0

    def needs(self, unit_flow: Value, density: Value, head: Value) -> tuple[Value, Value]:
        return unit_flow / density * (60 / self.volume), 1.0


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


def fuel_gas(heat: Value, heating_value: Value) -> Value:
    """Return the kg/s that give this heat rate, at a lower heating value in MJ/kg."""
    return heat / (1000 * heating_value)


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


class Operation(NamedTuple):
    """`distance` is 0 inside the domain; outside, about the relative change of pressure that mends it."""

    speed: Value
    load: Value
    efficiency: Value
    distance: Value


def operate(gas: FlowingGas, unit: Compressor, unit_flow: Value, p_in: Value, head: Value) -> Operation:
    """Return where a unit runs that lifts `unit_flow` (kg/s) from `p_in` (bar) by `head` (kJ/kg)."""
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


def discharge_temperature(gas: FlowingGas, warming: Value, efficiency: Value) -> Value:
    """Return the temperature behind a unit, in K. `warming` is as `GasState.warming` gives it."""
    return gas.temperature * (1 + warming / efficiency)


def most_warming(gas: Gas, temperature_max: Value, efficiency: Value) -> Value:
    """Return the warming at which a unit reaches this discharge temperature."""
    return (temperature_max / gas.temperature - 1) * efficiency
