"""Centrifugal units: the paper's cubic map, and GasLib's biquadratic one."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field

from gaspyomo.base.errors import InputError, require_ordered
from gaspyomo.base.fields import Number, Polynomial, Positive, Value
from gaspyomo.physics.compressors import MIN_EFFICIENCY, Box, Compressor, Limit, Range, Rotating, rescaled
from gaspyomo.physics.curves import polynomial
from gaspyomo.physics.gas import GasState

NineNumbers = Annotated[tuple[Number, ...], Field(min_length=9, max_length=9)]


@dataclass(frozen=True, kw_only=True)
class _Centrifugal(Rotating):
    ratio_max: Annotated[Number, Field(ge=1)] | None = None  # beside the map, as its casing or its piping sets it

    def _ratio_limits(self, gas: GasState) -> list[Limit]:
        return [] if self.ratio_max is None else [Limit("ratio", None, gas.head(self.ratio_max))]

    def box(self, gas: GasState) -> Box:
        return self._box

    @abstractmethod
    def _load_range(self) -> Range: ...

    @cached_property
    def _box(self) -> Box:
        speeds, loads = (self.speed_min, self.speed_max), self._load_range()
        speed, load = np.meshgrid(np.linspace(*speeds, 33), np.linspace(*loads, 65))
        head = self.head_at(speed, load)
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

    def head_limits(self, gas: GasState, speed: Value, load: Value) -> list[Limit]:
        head = self.head_at(speed, load)
        return [Limit("map", head, head), *self._ratio_limits(gas)]

    def efficiency_at(self, speed: Value, load: Value) -> Value:
        return polynomial(self._in_load[1], load)

    def locate(self, unit_flow: Value, density: Value, head: Value) -> tuple[Value, Value]:
        # Q/√H depends on the load alone (the fan laws), so one curve inverts the whole map.
        intake = unit_flow / density
        load = np.interp(intake / np.sqrt(np.maximum(head, 1e-9)), *self._fan_curve)
        return np.clip(intake / self.surge / (1 + load), self.speed_min, self.speed_max), load

    def needs(self, unit_flow: Value, density: Value, head: Value) -> tuple[Value, Value]:
        """Beyond surge or stonewall, the speed is the one that gives the head on that line."""
        load, head, (low, high) = self.locate(unit_flow, density, head)[1], np.maximum(head, 1e-9), self._load_range()

        def speed_at(load: Value) -> Value:
            return self.speed_max * np.sqrt(head / np.maximum(self.head_at(self.speed_max, load), 1e-9))

        for _ in range(2):  # Newton's method takes out the interpolation's error
            miss, beside = (self.load_at(speed_at(at), unit_flow, density) - at for at in (load, load + 1e-7))
            load = np.clip(load + 1e-7 * miss / np.maximum(miss - beside, 1e-9), low, high)
        turning = np.maximum(speed := speed_at(load), self.speed_min)
        return speed, np.where((low < load) & (load < high), load, self.load_at(turning, unit_flow, density))

    def speed_line(self, speed: float) -> Range:
        return self._load_range()

    def within(self, speed: Range | None, load: Range | None, power_limit: bool) -> Compressor:
        if load and load[0] > -1 and math.isfinite(load[1]):
            unit = replace(self, surge=self.surge * (1 + load[0]), stonewall=self.surge * (1 + load[1]))
            return unit.within(speed, None, power_limit)
        return super().within(speed, load, power_limit)

    def _load_range(self) -> Range:
        return 0.0, self.stonewall / self.surge - 1

    def head_at(self, speed: Value, load: Value) -> Value:
        return (speed / self.speed_max) ** 2 * polynomial(self._in_load[0], load)

    @cached_property
    def _in_load(self) -> list[list[float]]:
        """The head at full speed and the efficiency, as polynomials in the load."""
        maps = rescaled(self.head, self.surge, self.speed_max**2), rescaled(self.efficiency, self.surge)
        return [[sum(math.comb(j, i) * c for j, c in enumerate(terms)) for i in range(len(terms))] for terms in maps]

    @cached_property
    def _fan_curve(self) -> tuple[Value, Value]:
        load = np.linspace(*self._load_range(), 257)
        head = np.maximum(self.head_at(self.speed_max, load), 1e-9)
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

    def head_limits(self, gas: GasState, speed: Value, load: Value) -> list[Limit]:
        head = self.head_at(speed, load)
        return [
            Limit("map", head, head),
            Limit("choke", polynomial(self.choke, load), None),
            Limit("surge", None, polynomial(self.surge, load)),
            *self._ratio_limits(gas),
        ]

    def efficiency_at(self, speed: Value, load: Value) -> Value:
        return polynomial(self._in_speed(self.efficiency, load), speed / self.speed_max)

    def locate(self, unit_flow: Value, density: Value, head: Value) -> tuple[Value, Value]:
        load = np.clip(unit_flow / density, *self._box.load)
        return np.clip(self._turning(load, head), self.speed_min / self.speed_max, 1) * self.speed_max, load

    def needs(self, unit_flow: Value, density: Value, head: Value) -> tuple[Value, Value]:
        return np.clip(self._turning(unit_flow / density, head), 0, 10) * self.speed_max, unit_flow / density

    def speed_line(self, speed: float) -> Range:
        load = np.linspace(*self._box.load, 129)
        head = self.head_at(speed, load)
        inside = np.flatnonzero((polynomial(self.choke, load) <= head) & (head <= polynomial(self.surge, load)))
        first, last = (max(inside[0] - 1, 0), min(inside[-1] + 1, 128)) if len(inside) else (0, 128)
        return float(load[first]), float(load[last])

    def _turning(self, load: Value, head: Value) -> Value:
        """Return the speed that gives this head, as a share of the highest."""
        c, b, a = self._in_speed(self.head, load)
        # The root at which head rises with speed, in a form that also holds for a = 0.
        root = np.sqrt(np.maximum(b * b + 4 * a * (head - c), 0.0))
        with np.errstate(divide="ignore", invalid="ignore"):
            fraction = np.where(b > 0, 2 * (head - c) / (b + root), (root - b) / (2 * a))
        return np.nan_to_num(fraction)

    def _in_speed(self, matrix: Sequence[float], load: Value) -> list[Value]:
        """Return a map at this load as a polynomial in speed/speed_max."""
        return [polynomial([c * self.speed_max**j for c in matrix[j::3]], load) for j in range(3)]

    def head_at(self, speed: Value, load: Value) -> Value:
        return polynomial(self._in_speed(self.head, load), speed / self.speed_max)

    def _load_range(self) -> Range:
        load = np.geomspace(1e-4, 1e4, 922)  # steps of 2 %
        speed = np.linspace(self.speed_min, self.speed_max, 17)[:, None]
        head = self.head_at(speed, load)
        low = np.maximum(np.maximum(head.min(axis=0), polynomial(self.choke, load)), 0.0)
        high = np.minimum(head.max(axis=0), polynomial(self.surge, load))
        usable = load[(low <= high) & (self.efficiency_at(speed, load).max(axis=0) >= MIN_EFFICIENCY)]
        if not len(usable):
            raise InputError("no point of the map lies between its choke and surge lines")
        return 0.0 if usable[0] == load[0] else float(usable[0]) / 1.05, float(usable[-1]) * 1.05
