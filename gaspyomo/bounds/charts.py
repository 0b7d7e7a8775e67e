"""Compressor maps turned round: what is certain of units whose intake and head lie in given ranges.

The intake is in kg/s for each bar of suction pressure, and the head in kJ/kg.
"""

import math
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from gaspyomo.bounds.intervals import Interval, RangeMaximum
from gaspyomo.bounds.map_cells import Enclosure, enclose
from gaspyomo.kernels.arrays import Array
from gaspyomo.network.physics.compressors import MIN_EFFICIENCY, Compressor
from gaspyomo.network.physics.gas import Gas, GasState

CELLS = 2**16  # that cover a map
GRID, LINE = (256, 64), (4096,)  # bins of intake and head, and of intake alone
WINDOW = 64, 64  # bins in which the part that is still needed is marked
FINE_CELLS, FINE_LINE = 2**17, (2**15,)  # along one curve, where the fan laws hold
SPLITS, BANDS = 64, 64  # steps of each intake and of the head, for unlike units in parallel
WORTH_A_CLOSER_LOOK = 0.3  # of a chart's area


class InverseMap:
    """Fixed ranges and no map: a unit that has none, or a whole configuration. `power` is the drive's, in kW."""

    can_look_closer = False

    def __init__(self, intake: Interval, head: Interval, efficiency: Interval, power: float = math.inf) -> None:
        self.intake = intake
        self.head = head
        self.efficiency = efficiency
        self.power = power

    def heads(self, intake: Interval) -> Interval:
        """Return the range of the head, which is empty where the unit cannot take in so much or so little."""
        fits = (intake.high >= self.intake.low) & (intake.low <= self.intake.high)
        return Interval(np.where(fits, self.head.low, np.inf), np.where(fits, self.head.high, -np.inf))

    def best_efficiency(self, intake: Interval, head: Interval) -> Array:
        """Return the most that the efficiency can be, or −∞ outside the domain."""
        return np.full(len(head.low), self.efficiency.high)

    def max_power(self, intake: Interval, head: Interval) -> Array | float:
        """Return the most that the drive gives, in kW."""
        return self.power

    def closer(self, intake: Interval, head: Interval) -> "InverseMap":
        """Return a chart that holds only within these boxes, if that is much more exact."""
        return self


NOWHERE = InverseMap(Interval(math.inf, -math.inf), Interval(0.0, 0.0), Interval(1.0, 1.0))
"""The chart of units that cannot run."""


class TabledMap(InverseMap):
    """Tables of the head and the efficiency over ranges of intake and head, from cells that cover the domain."""

    def __init__(self, intake: Interval, head: Interval, efficiency: Interval, power: float) -> None:
        worst = max(float(efficiency.low.min()), MIN_EFFICIENCY)
        super().__init__(intake.hull(), head.hull(), Interval(worst, float(efficiency.high.max())), power)
        self._tabulate(intake, head, efficiency)

    def _tabulate(self, intake: Interval, head: Interval, efficiency: Interval) -> None:
        self._bottom = RangeMaximum([intake], -head.low, LINE)
        self._top = RangeMaximum([intake], head.high, LINE)
        self._efficiency = RangeMaximum((intake, head), efficiency.high, GRID)

    def heads(self, intake: Interval) -> Interval:
        return Interval(-self._bottom.over(intake), self._top.over(intake))

    def best_efficiency(self, intake: Interval, head: Interval) -> Array:
        return self._efficiency.over(intake, head)


class ChartedMap(TabledMap):
    """One unit's map, with its drive's power. It keeps its cells of speed and load, to halve them where needed."""

    def __init__(self, gas: Gas, unit: Compressor, speed: Interval, load: Interval, cells: Enclosure) -> None:
        self._gas = gas
        self._unit = unit
        self._cells = (speed, load, cells)
        _, intake, head, efficiency, power = cells
        super().__init__(intake, head, efficiency, float(power.max()))
        self._power = RangeMaximum((intake, head), power, GRID) if power.min() < power.max() else None
        self.can_look_closer = not unit.fan_laws or self._power is not None

    def max_power(self, intake: Interval, head: Interval) -> Array | float:
        return self._power.over(intake, head) if self._power else self.power

    def closer(self, intake: Interval, head: Interval) -> InverseMap:
        speed, load, cells = self._cells
        if not self.can_look_closer:
            return self
        wanted = RangeMaximum((intake.within(self.intake), head), np.zeros(len(head.low)), WINDOW)
        inside = wanted.over(cells.intake, cells.head) == 0
        if not 0 < inside.sum() < WORTH_A_CLOSER_LOOK * len(inside):
            return self
        speed = speed[inside]
        load = load[inside]
        while 4 * len(speed.low) <= 2 * CELLS:
            speed = _halves(speed, 2, 1)
            load = _halves(load, 1, 2)
        cells = enclose(self._gas, self._unit, speed, load)
        inside = cells.usable & (wanted.over(cells.intake, cells.head) == 0)
        return _mapped(self._gas, self._unit, speed, load, cells._replace(usable=inside))


class FanLawMap(ChartedMap):
    """By the fan laws, head/intake² depends on the load alone. So one curve gives the whole map, far more exactly."""

    def _tabulate(self, intake: Interval, head: Interval, efficiency: Interval) -> None:
        self._bottom, self._top, self._efficiency = _fan_tables(self._gas, self._unit)

    def best_efficiency(self, intake: Interval, head: Interval) -> Array:
        return self._efficiency.over(_steepness(intake, head))


@lru_cache(maxsize=32)
def chart_of(gas: Gas, unit: Compressor) -> InverseMap:
    """Return the chart of a whole map."""
    box = unit.box(gas)
    if box.speed is None:
        _, intake, head, efficiency, power = enclose(gas, unit, None, None)
        return InverseMap(intake.hull(), head.hull(), efficiency.hull(), float(power))
    loads = math.isqrt(CELLS)
    if box.load[0] == box.load[1]:
        loads = 1
    elif unit.fan_laws and not _is_driven(unit):
        loads //= 4
    speed = _parts(*box.speed, loads if loads > 1 else CELLS // 8)
    load = _parts(*box.load, loads)
    pairs = np.indices((len(speed.low), loads)).reshape(2, -1)
    speed = speed[pairs[0]]
    load = load[pairs[1]]
    return _mapped(gas, unit, speed, load, enclose(gas, unit, speed, load))


@lru_cache(maxsize=32)
def parallel_chart(gas: Gas, units: tuple[Compressor, ...]) -> InverseMap:
    """Return the chart of units with maps that run in parallel, as one unit.

    Its heads are the true ones, unless every unit limits its ratio and not its head.
    """
    is_mixed = len({unit.limits_ratio for unit in units}) > 1
    charts = [
        _in_true_heads(gas, chart_of(gas, unit)) if is_mixed and unit.limits_ratio else chart_of(gas, unit)
        for unit in units
    ]
    return reduce(_side_by_side, charts)


def _in_true_heads(gas: Gas, chart: InverseMap) -> InverseMap:
    """Return a chart with the heads that its limits on the ratio allow at any z."""
    factor_low, factor_high = gas.density_factors()
    head = Interval(chart.head.low / factor_high, chart.head.high / factor_low)
    return InverseMap(chart.intake, head, chart.efficiency, chart.power)


def _side_by_side(first: InverseMap, second: InverseMap) -> InverseMap:
    """Both have one head. Their intakes add up, and so do their powers, which are as intake over efficiency."""
    common = first.head.within(second.head)
    if common.is_empty or first.intake.is_empty or second.intake.is_empty:
        return NOWHERE
    bands = _parts(common.low, common.high, BANDS)
    intake_a, best_a = _best_by_band(first, bands)
    intake_b, best_b = _best_by_band(second, bands)
    band, step_a, step_b = np.nonzero((best_a > 0)[:, :, None] & (best_b > 0)[:, None, :])
    if not len(band):
        return NOWHERE
    a = intake_a[step_a]
    b = intake_b[step_b]
    # The mean is best where the better of the two has its largest share.
    best = np.maximum.reduce(
        [
            (in_a + in_b) / (in_a / best_a[band, step_a] + in_b / best_b[band, step_b])
            for in_a, in_b in ((a.high, b.low), (a.low, b.high))
        ]
    )
    worst = np.full(len(band), min(first.efficiency.low, second.efficiency.low))
    return TabledMap(a + b, bands[band], Interval(worst, best * (1 + 1e-12)), first.power + second.power)


def _best_by_band(chart: InverseMap, bands: Interval) -> tuple[Interval, Array]:
    """Return steps of the intake, and the best efficiency as bands × steps; −∞ outside the domain."""
    steps = _parts(max(chart.intake.low, 0.0), chart.intake.high, SPLITS)
    band, step = np.indices((BANDS, SPLITS)).reshape(2, -1)
    head = bands[band].within(chart.heads(steps[step]))
    inside = np.flatnonzero(~head.is_empty)
    best = np.full(len(band), -np.inf)
    best[inside] = chart.best_efficiency(steps[step[inside]], head[inside])
    return steps, best.reshape(BANDS, SPLITS)


def _mapped(gas: Gas, unit: Compressor, speed: Interval, load: Interval, cells: Enclosure) -> InverseMap:
    usable = cells.usable
    if not usable.any():
        return NOWHERE
    kind = FanLawMap if unit.fan_laws else ChartedMap
    parts: list[Any] = [part[usable] for part in cells]
    return kind(gas, unit, speed[usable], load[usable], Enclosure(*parts))


@lru_cache(maxsize=32)
def _fan_tables(gas: Gas, unit: Compressor) -> tuple[RangeMaximum, RangeMaximum, RangeMaximum]:
    """Return minus the least head and the most head by intake, and the best efficiency by steepness."""
    box = unit.box(gas)
    assert box.speed
    slowest, fastest = box.speed
    load = _parts(*box.load, FINE_CELLS)
    speed = Interval(fastest, fastest)
    full = unit.unit_flow(speed, load, GasState.density(gas, 1.0))
    share = slowest / fastest
    on_map, *caps = unit.head_limits(gas.with_density_factor(gas.density_factors()[0]), speed, load)
    head, efficiency = (Interval.of(part) + 0 * load for part in (on_map.low, unit.efficiency_at(speed, load)))
    steep = _steepness(full, Interval(head.low.clip(0), head.high.clip(0)))
    intake = _parts(share * float(full.low.min()), float(full.high.max()), FINE_CELLS)
    at_full_speed = Interval(intake.low, intake.high / share)
    bottom = RangeMaximum([full], -steep.low, FINE_LINE).over(at_full_speed) * intake.low**2
    top = RangeMaximum([full], steep.high, FINE_LINE).over(at_full_speed) * intake.high**2
    top = np.minimum(top, min([box.head[1], *(float(cap.high or 0.0) for cap in caps)]))
    return (
        RangeMaximum([intake], bottom, FINE_LINE),
        RangeMaximum([intake], top, FINE_LINE),
        RangeMaximum([steep], efficiency.high, FINE_LINE),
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
