"""The kinds of compressor unit: the domain D of the paper's (4d).

A unit's state is its speed (rpm), its head (kJ/kg) and its *load*, a measure of throughput that
each kind picks so that its domain is nearly a box. All that differs between kinds is in this file.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated, ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from gaspyomo.base.errors import InputError, require_ordered
from gaspyomo.base.fields import Id, Number, Polynomial, Positive, Record, Value
from gaspyomo.physics.gas import Gas

MIN_EFFICIENCY = 0.01
Range = tuple[float, float]
NineNumbers = Annotated[tuple[Number, ...], Field(min_length=9, max_length=9)]


def polynomial(coefficients: Sequence[Value], x: Value) -> Value:
    """Evaluate a polynomial whose coefficients come by ascending power."""
    total = coefficients[-1]
    for coefficient in reversed(coefficients[:-1]):
        total = coefficient + x * total
    return total


def _rescaled(coefficients: Sequence[float], unit: float, factor: float = 1.0) -> list[float]:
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
    """A type of compressor unit. `fuel` maps shaft power to the drive's heat rate, both in kW."""

    kind: ClassVar[str]
    load_limits: ClassVar[tuple[str, str] | None] = None  # what the ends of the load's range are, if they are limits
    fan_laws: ClassVar[bool] = False  # at one load: intake ∝ speed, head ∝ speed², and one efficiency
    id: Id
    fuel: Polynomial | None = None
    power_min: Positive | None = None

    @abstractmethod
    def box(self, gas: Gas) -> Box:
        """Return bounds on speed, load, head and efficiency."""

    @abstractmethod
    def unit_flow(self, speed: Value, load: Value, density: Value) -> Value:
        """Return the flow through one unit in kg/s, for an inlet density in kg/m³."""

    @abstractmethod
    def head_limits(self, gas: Gas, speed: Value, load: Value) -> list[Limit]:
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

    def power_limits(self, speed: Value) -> list[Limit]:
        """Return all conditions on the shaft power of one unit; each has one side."""
        limits = [Limit("power", None, self.power_limit(speed)), Limit("power_min", self.power_min, None)]
        return [limit for limit in limits if limit.low is not None or limit.high is not None]

    def load_at(self, speed: Value, unit_flow: Value, density: Value) -> Value:
        """Return the load that passes this flow at this speed: the inverse of `unit_flow`."""
        idle = self.unit_flow(speed, 0.0, density)
        return (unit_flow - idle) / (self.unit_flow(speed, 1.0, density) - idle)


@dataclass(frozen=True, kw_only=True)
class RatioCompressor(Compressor):
    """A unit with no known map. It has no speed, and its load is its flow in kg/s."""

    kind = "ratio"
    ratio_min: Positive = 1.0
    ratio_max: Annotated[Number, Field(ge=1)]
    efficiency: Annotated[Number, Field(ge=MIN_EFFICIENCY, le=1)]
    power_max: Positive | None = None

    def __post_init__(self) -> None:
        require_ordered(self, "ratio_min", "ratio_max")

    def box(self, gas: Gas) -> Box:
        heads = gas.head(max(self.ratio_min, 1.0)), gas.head(self.ratio_max)
        return Box(None, (0.0, np.inf), heads, (self.efficiency, self.efficiency))

    def unit_flow(self, speed: Value, load: Value, density: Value) -> Value:
        return load

    def head_limits(self, gas: Gas, speed: Value, load: Value) -> list[Limit]:
        return [Limit("ratio", *self.box(gas).head)]

    def efficiency_at(self, speed: Value, load: Value) -> Value:
        return self.efficiency

    def power_limit(self, speed: Value) -> Value | None:
        return self.power_max

    def locate(self, unit_flow: Value, density: Value, head: Value) -> tuple[Value, Value]:
        return np.nan, np.maximum(unit_flow, 0.0)

    def within(self, speed: Range | None, load: Range | None, power_limit: bool) -> Compressor:
        return self if power_limit else replace(self, power_max=None)


@dataclass(frozen=True, kw_only=True)
class _Rotating(Compressor):
    speed_min: Positive
    speed_max: Annotated[Positive, Field(le=1e7)]
    power_max: Polynomial | None = None

    def __post_init__(self) -> None:
        require_ordered(self, "speed_min", "speed_max")

    def power_limit(self, speed: Value) -> Value | None:
        if self.power_max is None:
            return None
        return polynomial(_rescaled(self.power_max, self.speed_max), speed / self.speed_max)

    def within(self, speed: Range | None, load: Range | None, power_limit: bool) -> Compressor:
        low, high = speed if speed and speed[0] > 0 and math.isfinite(speed[1]) else (self.speed_min, self.speed_max)
        return replace(self, speed_min=low, speed_max=high, power_max=self.power_max if power_limit else None)


@dataclass(frozen=True, kw_only=True)
class PistonCompressor(_Rotating):
    """A unit that takes in `volume` (m³) at each turn. Its load is the share of that which is filled: all of it."""

    kind = "piston"
    volume: Positive
    efficiency: Annotated[Number, Field(ge=MIN_EFFICIENCY, le=1)]
    ratio_max: Annotated[Number, Field(ge=1)]
    torque_max: Positive | None = None  # kN m

    def box(self, gas: Gas) -> Box:
        heads = 0.0, gas.head(self.ratio_max)
        return Box((self.speed_min, self.speed_max), (1.0, 1.0), heads, (self.efficiency, self.efficiency))

    def unit_flow(self, speed: Value, load: Value, density: Value) -> Value:
        return self.volume / 60 * speed * load * density

    def head_limits(self, gas: Gas, speed: Value, load: Value) -> list[Limit]:
        return [Limit("ratio", None, gas.head(self.ratio_max))]

    def efficiency_at(self, speed: Value, load: Value) -> Value:
        return self.efficiency

    def power_limits(self, speed: Value) -> list[Limit]:
        torque = [] if self.torque_max is None else [Limit("torque", None, self.torque_max * math.tau / 60 * speed)]
        return super().power_limits(speed) + torque

    def locate(self, unit_flow: Value, density: Value, head: Value) -> tuple[Value, Value]:
        return np.clip(unit_flow / density * (60 / self.volume), self.speed_min, self.speed_max), 1.0


@dataclass(frozen=True, kw_only=True)
class _Centrifugal(_Rotating):
    def box(self, gas: Gas) -> Box:
        return self._box

    @abstractmethod
    def _load_range(self) -> Range: ...

    @abstractmethod
    def _head_at(self, speed: Value, load: Value) -> Value: ...

    @cached_property
    def _box(self) -> Box:
        speeds, loads = (self.speed_min, self.speed_max), self._load_range()
        speed, load = np.meshgrid(np.linspace(*speeds, 33), np.linspace(*loads, 65))
        head = self._head_at(speed, load)
        efficiency = np.asarray(self.efficiency_at(speed, load))
        if not (np.isfinite(head).all() and np.isfinite(efficiency).all()):
            raise InputError("the map's coefficients are too large to evaluate")
        if head.max() <= 0 or efficiency.max() < MIN_EFFICIENCY:
            raise InputError("the map has no point with a positive head and efficiency")
        # The extremes are sampled, so leave room for the true ones.
        heads = max(0.0, 0.9 * float(head.min())), 1.1 * float(head.max())
        return Box(speeds, loads, heads, (float(efficiency.min()), float(efficiency.max())))


@dataclass(frozen=True, kw_only=True)
class CubicCompressor(_Centrifugal):
    """The paper's centrifugal unit. Its load is how far Q/S is above surge, as a share of surge.

    Measured from surge, the polynomials' terms hardly cancel. A global solver bounds each term
    alone, and without this finds no finite bound on the cost.
    """

    kind = "cubic"
    load_limits = "surge", "stonewall"
    fan_laws = True
    surge: Positive
    stonewall: Positive
    head: Polynomial
    efficiency: Polynomial

    def __post_init__(self) -> None:
        super().__post_init__()
        require_ordered(self, "surge", "stonewall")

    def unit_flow(self, speed: Value, load: Value, density: Value) -> Value:
        return self.surge * speed * (1 + load) * density

    def head_limits(self, gas: Gas, speed: Value, load: Value) -> list[Limit]:
        head = self._head_at(speed, load)
        return [Limit("map", head, head)]

    def efficiency_at(self, speed: Value, load: Value) -> Value:
        return polynomial(self._in_load[1], load)

    def locate(self, unit_flow: Value, density: Value, head: Value) -> tuple[Value, Value]:
        # Q/√H depends on the load alone (the fan laws), so one curve inverts the whole map.
        intake = unit_flow / density
        load = np.interp(intake / np.sqrt(np.maximum(head, 1e-9)), *self._fan_curve)
        return np.clip(intake / self.surge / (1 + load), self.speed_min, self.speed_max), load

    def within(self, speed: Range | None, load: Range | None, power_limit: bool) -> Compressor:
        if load and load[0] > -1 and math.isfinite(load[1]):
            unit = replace(self, surge=self.surge * (1 + load[0]), stonewall=self.surge * (1 + load[1]))
            return unit.within(speed, None, power_limit)
        return super().within(speed, load, power_limit)

    def _load_range(self) -> Range:
        return 0.0, self.stonewall / self.surge - 1

    def _head_at(self, speed: Value, load: Value) -> Value:
        return (speed / self.speed_max) ** 2 * polynomial(self._in_load[0], load)

    @cached_property
    def _in_load(self) -> list[list[float]]:
        """The head at full speed and the efficiency, as polynomials in the load."""
        maps = _rescaled(self.head, self.surge, self.speed_max**2), _rescaled(self.efficiency, self.surge)
        return [[sum(math.comb(j, i) * c for j, c in enumerate(terms)) for i in range(len(terms))] for terms in maps]

    @cached_property
    def _fan_curve(self) -> tuple[Value, Value]:
        load = np.linspace(*self._load_range(), 257)
        head = np.maximum(self._head_at(self.speed_max, load), 1e-9)
        return np.maximum.accumulate(self.surge * self.speed_max * (1 + load) / np.sqrt(head)), load


@dataclass(frozen=True, kw_only=True)
class BiquadraticCompressor(_Centrifugal):
    """GasLib's turbo compressor. Its load is the intake Q in m³/s."""

    kind = "biquadratic"
    head: NineNumbers
    efficiency: NineNumbers
    surge: Polynomial
    choke: Polynomial

    def unit_flow(self, speed: Value, load: Value, density: Value) -> Value:
        return load * density

    def head_limits(self, gas: Gas, speed: Value, load: Value) -> list[Limit]:
        head = self._head_at(speed, load)
        return [
            Limit("map", head, head),
            Limit("choke", polynomial(self.choke, load), None),
            Limit("surge", None, polynomial(self.surge, load)),
        ]

    def efficiency_at(self, speed: Value, load: Value) -> Value:
        return polynomial(self._in_speed(self.efficiency, load), speed / self.speed_max)

    def locate(self, unit_flow: Value, density: Value, head: Value) -> tuple[Value, Value]:
        load = np.clip(unit_flow / density, *self._box.load)
        c, b, a = self._in_speed(self.head, load)
        # The root at which head rises with speed, in a form that also holds for a = 0.
        root = np.sqrt(np.maximum(b * b + 4 * a * (head - c), 0.0))
        with np.errstate(divide="ignore", invalid="ignore"):
            fraction = np.where(b > 0, 2 * (head - c) / (b + root), (root - b) / (2 * a))
        return np.clip(np.nan_to_num(fraction), self.speed_min / self.speed_max, 1) * self.speed_max, load

    def _in_speed(self, matrix: Sequence[float], load: Value) -> list[Value]:
        """Return a map at this load as a polynomial in speed/speed_max."""
        return [polynomial([c * self.speed_max**j for c in matrix[j::3]], load) for j in range(3)]

    def _head_at(self, speed: Value, load: Value) -> Value:
        return polynomial(self._in_speed(self.head, load), speed / self.speed_max)

    def _load_range(self) -> Range:
        load = np.geomspace(1e-4, 1e4, 922)  # steps of 2 %
        speed = np.linspace(self.speed_min, self.speed_max, 17)[:, None]
        head = self._head_at(speed, load)
        low = np.maximum(np.maximum(head.min(axis=0), polynomial(self.choke, load)), 0.0)
        high = np.minimum(head.max(axis=0), polynomial(self.surge, load))
        usable = load[(low <= high) & (self.efficiency_at(speed, load).max(axis=0) >= MIN_EFFICIENCY)]
        if not len(usable):
            raise InputError("no point of the map lies between its choke and surge lines")
        return 0.0 if usable[0] == load[0] else float(usable[0]) / 1.05, float(usable[-1]) * 1.05


KINDS: dict[str, type[Compressor]] = {
    "cubic": CubicCompressor,
    "biquadratic": BiquadraticCompressor,
    "piston": PistonCompressor,
    "ratio": RatioCompressor,
}
