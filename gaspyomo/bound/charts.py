"""A compressor map turned round: what is certain of a unit whose intake and head lie in given ranges.

The intake is in kg/s for each bar of suction pressure. All of it comes from interval arithmetic on cells that cover
the map, and nothing from samples.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from gaspyomo.bound.highest import Highest
from gaspyomo.physics.compressors import MIN_EFFICIENCY, Compressor
from gaspyomo.physics.gas import Gas, GasState
from gaspyomo.proof.cells import Enclosure, enclose
from gaspyomo.proof.intervals import Interval
from gaspyomo.reduced.problem import Array

CELLS = 2**16  # that cover a map
GRID, LINE = (256, 64), (4096,)  # bins of intake and head, and of intake alone
WINDOW = 64, 64  # bins in which the part that is still needed is marked
FINE_CELLS, FINE_LINE = 2**17, (2**15,)  # along one curve, where the fan laws hold
WORTH_A_CLOSER_LOOK = 0.3  # of a chart's area


class Chart:
    """Fixed ranges and no map: a unit that has none, or a whole configuration. `power` is that of the drive, in kW."""

    can_look_closer = False

    def __init__(self, intake: Interval, head: Interval, efficiency: Interval, power: float = math.inf) -> None:
        self.intake, self.head, self.efficiency, self.power = intake, head, efficiency, power

    def heads(self, intake: Interval) -> Interval:
        """Return the range of the head, which is empty where the unit cannot take in so much or so little."""
        fits = (intake.high >= self.intake.low) & (intake.low <= self.intake.high)
        return Interval(np.where(fits, self.head.low, np.inf), np.where(fits, self.head.high, -np.inf))

    def best_efficiency(self, intake: Interval, head: Interval) -> Array:
        """Return the most that the efficiency can be, or −∞ outside the domain."""
        return np.full(len(head.low), self.efficiency.high)

    def most_power(self, intake: Interval, head: Interval) -> Array | float:
        return self.power

    def closer(self, intake: Interval, head: Interval) -> "Chart":
        """Return a chart that holds only within these boxes, if that is much more exact."""
        return self


class Mapped(Chart):
    def __init__(self, gas: Gas, unit: Compressor, speed: Interval, load: Interval, cells: Enclosure) -> None:
        self._gas, self._unit, self._cells = gas, unit, (speed, load, cells)
        _, intake, head, efficiency, power = cells
        least = max(float(efficiency.low.min()), MIN_EFFICIENCY)
        super().__init__(intake.hull(), head.hull(), Interval(least, float(efficiency.high.max())), float(power.max()))
        self._power = Highest((intake, head), power, GRID) if power.min() < power.max() else None
        self.can_look_closer = not unit.fan_laws or self._power is not None
        self._chart(cells)

    def _chart(self, cells: Enclosure) -> None:
        self._bottom, self._top = (Highest([cells.intake], end, LINE) for end in (-cells.head.low, cells.head.high))
        self._efficiency = Highest((cells.intake, cells.head), cells.efficiency.high, GRID)

    def heads(self, intake: Interval) -> Interval:
        return Interval(-self._bottom.over(intake), self._top.over(intake))

    def best_efficiency(self, intake: Interval, head: Interval) -> Array:
        return self._efficiency.over(intake, head)

    def most_power(self, intake: Interval, head: Interval) -> Array | float:
        return self._power.over(intake, head) if self._power else self.power

    def closer(self, intake: Interval, head: Interval) -> Chart:
        speed, load, cells = self._cells
        if not self.can_look_closer:
            return self
        wanted = Highest((intake.within(self.intake), head), np.zeros(len(head.low)), WINDOW)
        inside = wanted.over(cells.intake, cells.head) == 0
        if not 0 < inside.sum() < WORTH_A_CLOSER_LOOK * len(inside):
            return self
        speed, load = speed[inside], load[inside]
        while 4 * len(speed.low) <= 2 * CELLS:
            speed, load = _halves(speed, 2, 1), _halves(load, 1, 2)
        cells = enclose(self._gas, self._unit, speed, load)
        inside = cells.usable & (wanted.over(cells.intake, cells.head) == 0)
        return _mapped(self._gas, self._unit, speed, load, cells._replace(usable=inside))


class Fanned(Mapped):
    """By the fan laws, head/intake² depends on the load alone. So one curve gives the whole map, far more exactly."""

    def _chart(self, cells: Enclosure) -> None:
        self._bottom, self._top, self._efficiency = _fan_tables(self._gas, self._unit)

    def best_efficiency(self, intake: Interval, head: Interval) -> Array:
        return self._efficiency.over(_steepness(intake, head))


@lru_cache(maxsize=32)
def chart_of(gas: Gas, unit: Compressor) -> Chart:
    """Return the chart of a whole map."""
    box = unit.box(gas)
    if box.speed is None:
        _, intake, head, efficiency, power = enclose(gas, unit, None, None)
        return Chart(intake.hull(), head.hull(), efficiency.hull(), float(power))
    loads = (
        1 if box.load[0] == box.load[1] else math.isqrt(CELLS) // (4 if unit.fan_laws and not _is_driven(unit) else 1)
    )
    speed, load = _parts(*box.speed, loads if loads > 1 else CELLS // 8), _parts(*box.load, loads)
    pairs = np.indices((len(speed.low), loads)).reshape(2, -1)
    speed, load = speed[pairs[0]], load[pairs[1]]
    return _mapped(gas, unit, speed, load, enclose(gas, unit, speed, load))


def _mapped(gas: Gas, unit: Compressor, speed: Interval, load: Interval, cells: Enclosure) -> Chart:
    if not (usable := cells.usable).any():
        return Chart(Interval(math.inf, -math.inf), Interval(0.0, 0.0), Interval(1.0, 1.0))
    kind = Fanned if unit.fan_laws else Mapped
    parts: list[Any] = [part[usable] for part in cells]
    return kind(gas, unit, speed[usable], load[usable], Enclosure(*parts))


@lru_cache(maxsize=32)
def _fan_tables(gas: Gas, unit: Compressor) -> tuple[Highest, Highest, Highest]:
    """Return minus the least head and the most head by intake, and the best efficiency by steepness."""
    box = unit.box(gas)
    assert box.speed
    slowest, fastest = box.speed
    load, speed = _parts(*box.load, FINE_CELLS), Interval(fastest, fastest)
    full, share = unit.unit_flow(speed, load, GasState.density(gas, 1.0)), slowest / fastest
    on_map, *caps = unit.head_limits(gas.packed(gas.packings()[0]), speed, load)
    head, efficiency = (Interval.of(each) + 0 * load for each in (on_map.low, unit.efficiency_at(speed, load)))
    steep = _steepness(full, Interval(head.low.clip(0), head.high.clip(0)))
    intake = _parts(share * float(full.low.min()), float(full.high.max()), FINE_CELLS)
    at_full_speed = Interval(intake.low, intake.high / share)
    bottom = Highest([full], -steep.low, FINE_LINE).over(at_full_speed) * intake.low**2
    top = Highest([full], steep.high, FINE_LINE).over(at_full_speed) * intake.high**2
    top = np.minimum(top, min([box.head[1], *(float(cap.high or 0.0) for cap in caps)]))
    return (
        Highest([intake], bottom, FINE_LINE),
        Highest([intake], top, FINE_LINE),
        Highest([steep], efficiency.high, FINE_LINE),
    )


def _is_driven(unit: Compressor) -> bool:
    return any(limit.high is not None for limit in unit.power_limits(1.0))


def _steepness(intake: Interval, head: Interval) -> Interval:
    return Interval(head.low / np.maximum(intake.high, 1e-50) ** 2, head.high / np.maximum(intake.low, 1e-50) ** 2)


def _parts(low: float, high: float, count: int) -> Interval:
    ends = np.linspace(low, high, count + 1)
    return Interval(ends[:-1], ends[1:])


def _halves(cells: Interval, before: int, after: int) -> Interval:
    """Return both halves of each cell, repeated so that two calls give all four quarters."""
    middle = (cells.low + cells.high) / 2
    pairs = (cells.low, middle), (middle, cells.high)
    return Interval(*(np.tile(np.stack(pair).repeat(before, axis=0), (after, 1)).ravel() for pair in pairs))
