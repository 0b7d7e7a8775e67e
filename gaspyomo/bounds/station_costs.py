"""The least cost of an active station within boxes of its two potentials, x and y, and its flow.

It rests on a compressor map turned round: what is certain of a unit whose intake and head lie in given ranges. The
intake is in kg/s for each bar of suction pressure, and the head in kJ/kg.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gaspyomo.bounds.intervals import Interval, RangeMaximum
from gaspyomo.bounds.map_cells import Enclosure, enclose
from gaspyomo.bounds.terms import TINY, least_in_cone, least_product, pressures_in, ratios_in
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.problem import Problem
from gaspyomo.network.elements import Station
from gaspyomo.network.network import Network
from gaspyomo.network.physics.compressibility import polynomial
from gaspyomo.network.physics.compressors import MIN_EFFICIENCY, Compressor, most_warming
from gaspyomo.network.physics.configurations import Configuration
from gaspyomo.network.physics.gas import Gas, GasState

CELLS = 2**16  # that cover a map
GRID, LINE = (256, 64), (4096,)  # bins of intake and head, and of intake alone
WINDOW = 64, 64  # bins in which the part that is still needed is marked
FINE_CELLS, FINE_LINE = 2**17, (2**15,)  # along one curve, where the fan laws hold
WORTH_A_CLOSER_LOOK = 0.3  # of a chart's area


class InverseMap:
    """Fixed ranges and no map: a unit that has none, or a whole configuration. `power` is that of the drive, in kW."""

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


class ChartedMap(InverseMap):
    """A unit's map, as tables of its head, efficiency and power over ranges of intake and head."""

    def __init__(self, gas: Gas, unit: Compressor, speed: Interval, load: Interval, cells: Enclosure) -> None:
        self._gas = gas
        self._unit = unit
        self._cells = (speed, load, cells)
        _, intake, head, efficiency, power = cells
        worst = max(float(efficiency.low.min()), MIN_EFFICIENCY)
        super().__init__(intake.hull(), head.hull(), Interval(worst, float(efficiency.high.max())), float(power.max()))
        self._power = RangeMaximum((intake, head), power, GRID) if power.min() < power.max() else None
        self.can_look_closer = not unit.fan_laws or self._power is not None
        self._chart(cells)

    def _chart(self, cells: Enclosure) -> None:
        self._bottom = RangeMaximum([cells.intake], -cells.head.low, LINE)
        self._top = RangeMaximum([cells.intake], cells.head.high, LINE)
        self._efficiency = RangeMaximum((cells.intake, cells.head), cells.efficiency.high, GRID)

    def heads(self, intake: Interval) -> Interval:
        return Interval(-self._bottom.over(intake), self._top.over(intake))

    def best_efficiency(self, intake: Interval, head: Interval) -> Array:
        return self._efficiency.over(intake, head)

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

    def _chart(self, cells: Enclosure) -> None:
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


def _mapped(gas: Gas, unit: Compressor, speed: Interval, load: Interval, cells: Enclosure) -> InverseMap:
    usable = cells.usable
    if not usable.any():
        return InverseMap(Interval(math.inf, -math.inf), Interval(0.0, 0.0), Interval(1.0, 1.0))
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


AT_ONCE = 6  # unit counts


class UnitGroup(NamedTuple):
    """Like units in parallel, in any of several `counts`; or a configuration of unlike ones, as one unit."""

    chart: InverseMap
    counts: Array
    labels: Array  # for each count, as in `Point.units`
    units: tuple[Compressor, ...]  # those that make one count
    stages: int = 1

    @property
    def by_ratio(self) -> bool:
        """Say if the chart's heads are those of a ratio at z₀, and not the true ones."""
        return len(self.units) > 1 or self.units[0].limits_ratio


class MachineRanges(NamedTuple):
    """What lies between a station's losses."""

    suction: Interval  # times z₀/z, so that the intake is the flow over it
    lost: Interval  # the squared ratio of the pressures there, over `ratio`
    ratio: Interval  # y/x
    z: Interval  # over z₀, at the suction


class FeasibleDuties(NamedTuple):
    """Pairs of a box and a count that may hold a point, with what one unit does there."""

    box: Array
    which: Array  # the position in `UnitGroup.counts`
    intake: Interval
    head: Interval
    efficiency: Array  # the best
    z: Interval  # over z₀, at the suction of any stage

    def only(self, kept: Array) -> "FeasibleDuties":
        return FeasibleDuties(
            self.box[kept], self.which[kept], self.intake[kept], self.head[kept], self.efficiency[kept], self.z[kept]
        )


@dataclass(frozen=True)
class StationCost:
    """A lower bound on one station's cost.

    Attributes:
        groups: Its operating options.
        weight: The objective's factor on its cost.
        toll: The objective's price for each running unit.
    """

    network: Network
    station: Station
    groups: tuple[UnitGroup, ...]
    weight: float
    toll: float

    @classmethod
    def of(cls, problem: Problem, number: int, weight: float, toll: float) -> "StationCost":
        """Return the bound for the station of this number."""
        network = problem.network
        station = problem.network.stations[number]
        if station.configurations:
            allowed = np.flatnonzero(problem.configurations[number]).tolist()
            groups = [
                _configured(network, station, station.configurations[position], position + 1) for position in allowed
            ]
        else:
            counts = np.arange(problem.units_min[number], problem.units_max[number] + 1)
            unit = network.compressor(station)
            batches = np.array_split(counts, math.ceil(len(counts) / AT_ONCE))
            groups = [UnitGroup(chart_of(network.gas, unit), batch, batch, (unit,)) for batch in batches]
        return cls(network, station, tuple(groups), weight, toll)

    @property
    def can_look_closer(self) -> bool:
        return any(group.chart.can_look_closer for group in self.groups)

    def closer(self, x: Interval, y: Interval, flow: Interval, margin: float) -> "StationCost":
        """Return the station with charts of only what it can do in these boxes."""
        groups = []
        for group in self.groups:
            fit = self._fit(group, self._inside(x, y, flow), flow, margin)
            if len(fit.box):
                groups.append(group._replace(chart=group.chart.closer(fit.intake, fit.head)))
        return replace(self, groups=tuple(groups))

    def least(
        self, x: Interval, y: Interval, flow: Interval, prices: tuple[float, float, float], margin: float
    ) -> Iterator[tuple[Array, Array, Array]]:
        """Yield boxes, a number of units for each, and a bound on the cost with the prices of x, y and the flow."""
        inside = self._inside(x, y, flow)
        price_in, price_out, price_flow = prices
        for group in self.groups:
            fit = self._fit(group, inside, flow, margin)
            boxes = fit.box
            counts = group.counts[fit.which]
            head = fit.head if group.by_ratio else Interval(fit.head.low / fit.z.high, fit.head.high / fit.z.low)
            low, high = (self.network.gas.ratio(end) ** 2 for end in (head.low, head.high))
            loss = inside.lost[boxes]
            flows = Interval(flow.low[boxes].clip(0), flow.high[boxes].clip(0))
            outer = Interval(low / loss.high, high / loss.low).widened(1e-12).within(inside.ratio[boxes])
            outer = Interval(np.minimum(outer.low, outer.high), outer.high)
            fixed, factor, exponent = self._rate(group, fit, flows, counts)
            # The cost is at least fixed + flow × factor × ((loss × y/x)^exponent − 1), and that is above a line in y/x.
            start, end = ((loss.low * end) ** exponent for end in (outer.low, outer.high))
            if exponent > 1:
                slope = exponent * start / np.maximum(outer.low, TINY)
            else:
                slope = (end - start) / np.maximum(outer.high - outer.low, 1e-9)
            # y/x − its least is (y − its least × x)/x, which is no less with the largest x below the line.
            rise = flows.low * factor * slope / np.maximum(x.high[boxes], TINY)
            cost = least_in_cone(price_in - rise * outer.low, price_out + rise, x[boxes], y[boxes], outer)
            cost += (
                fixed + least_product(factor * (start - 1) + price_flow, flows) + self.toll * len(group.units) * counts
            )
            yield boxes, group.labels[fit.which], cost

    def _inside(self, x: Interval, y: Interval, flow: Interval) -> MachineRanges:
        gas = self.network.gas_in(self.station)
        inlet, outlet = self.station.losses(gas)
        has_losses = any(inlet) or any(outlet)
        ones = Interval(*[np.ones(len(x.low))] * 2)
        suction = p_in = pressures_in(gas, x) + TINY
        p_out = pressures_in(gas, y) + TINY if has_losses or gas.real else p_in
        lost = ones
        if has_losses:
            slow = flow.low.clip(0)
            fast = flow.high.clip(0)
            suction = Interval(
                np.maximum(p_in.low - inlet.below(gas, p_in.low, fast), TINY),
                np.maximum(p_in.high - inlet.below(gas, p_in.high, slow), TINY),
            )
            smallest = p_in.high / suction.high * outlet.upstream_of(gas, p_out.high, slow) / p_out.high
            largest = p_in.low / suction.low * outlet.upstream_of(gas, p_out.low, fast) / p_out.low
            lost = Interval(smallest.clip(1, 1e9) ** 2, np.maximum(largest, 1.0) ** 2)
        if not gas.real:
            return MachineRanges(suction, lost, ratios_in(x, y), ones)
        mean_in, mean_out = (Interval(*gas.real.mean.between(end.low, end.high)) for end in (p_in, p_out))
        factor_low, factor_high = gas.density_factors(suction.low, suction.high)
        dense = Interval(*(end * gas.density_factor(end) for end in (suction.low, suction.high)))
        lost = Interval(lost.low * mean_in.low / mean_out.high, lost.high * mean_in.high / mean_out.low)
        return MachineRanges(dense, lost, ratios_in(x, y), Interval(1 / factor_high, 1 / factor_low))

    def _fit(self, group: UnitGroup, inside: MachineRanges, flow: Interval, margin: float) -> FeasibleDuties:
        suction, lost, ratio, z = inside
        gas = self.network.gas
        chart = group.chart
        counts = group.counts[:, None]
        if group.stages > 1:
            z = Interval(*(np.full(len(z.low), 1 / density_factor) for density_factor in gas.density_factors()[::-1]))
        total_intake = Interval(flow.low.clip(0) / suction.high, flow.high.clip(0) / suction.low).widened(margin)
        lift = Interval(*(gas.head(np.sqrt(end)) for end in (lost.low * ratio.low, lost.high * ratio.high)))
        lift = (lift * z if gas.real and not group.by_ratio else lift).widened(margin, gas.zrt / 1000)
        near = (total_intake.high >= counts * chart.intake.low) & (total_intake.low <= counts * chart.intake.high)
        count, box = np.nonzero(near & (lift.high >= chart.head.low) & (lift.low <= chart.head.high))
        intake = Interval(total_intake.low[box] / group.counts[count], total_intake.high[box] / group.counts[count])
        head = lift[box].within(chart.heads(intake))
        kept = np.flatnonzero(~head.is_empty)
        count = count[kept]
        box = box[kept]
        intake = intake[kept]
        head = head[kept]
        efficiency = chart.best_efficiency(intake, head)
        z = z[box]
        fits = efficiency > 0
        if math.isfinite(chart.power):
            work = np.maximum(chart.max_power(intake, head), 0.0) * efficiency.clip(0) * group.counts[count]
            head_max = (work * (1 + margin) + margin) / np.maximum(flow.low[box], TINY)
            head = head.within(Interval(0.0, head_max / z.low if group.by_ratio else head_max))
        if self.station.temperature_max is not None:
            warming = most_warming(gas, self.station.temperature_max, efficiency.clip(0)) + margin
            head_max = ((1 + warming) ** group.stages - 1) / gas.warming(1.0)
            head = head.within(Interval(0.0, head_max if group.by_ratio else head_max * z.high))
        fit = FeasibleDuties(box, count, intake, head, efficiency, z)
        fits = fits & ~head.is_empty
        return fit if fits.all() else fit.only(fits)

    def _rate(
        self, group: UnitGroup, fit: FeasibleDuties, flow: Interval, counts: Array
    ) -> tuple[Array | float, Array | float, float]:
        """Return what the cost is no less than: fixed + flow × factor × (ratio^(2 × exponent) − 1), with a factor ≥ 0.

        Stages in series cost least if they share the ratio equally.
        """
        gas = self.network.gas
        stages = group.stages
        if self.network.cost == "ratio":
            return 0.0, self.weight * stages * (self.station.a or 0.0), (self.station.alpha or 0.0) / 2 / stages
        factor = self.weight * stages * gas.zrt / gas.exponent / 1000 / fit.efficiency * fit.z.low
        if self.network.cost == "power":
            return 0.0, factor, gas.exponent / 2 / stages
        head = Interval(fit.head.low * fit.z.low, fit.head.high * fit.z.high) if group.by_ratio else fit.head
        power_low = flow.low / counts * head.low / fit.efficiency * (len(group.units) == 1)
        power_high = np.minimum(flow.high / counts * head.high / group.chart.efficiency.low, group.chart.power)
        lines = [_line_below(unit, Interval(power_low, np.maximum(power_high, power_low))) for unit in group.units]
        slope = np.minimum.reduce([slope for _, slope in lines])
        return self.weight * counts * sum(fixed for fixed, _ in lines), factor * slope, gas.exponent / 2 / stages


def _line_below(unit: Compressor, power: Interval) -> tuple[Array, Array]:
    """Return the value at 0 and the slope, which is not negative, of a line below the fuel over a range of power."""
    assert unit.energy_rate is not None
    rates = [degree * coefficient for degree, coefficient in enumerate(unit.energy_rate)][1:] or [0.0]
    slope = (Interval.of(polynomial(rates, power)) + 0 * power).low
    start = polynomial(unit.energy_rate, power.low) + slope.clip(max=0) * (power.high - power.low)
    return start - slope.clip(0) * power.low, slope.clip(0)


def _configured(network: Network, station: Station, configuration: Configuration, label: int) -> UnitGroup:
    gas = network.gas
    stages = [[network.compressor(station, name) for name in stage] for stage in configuration.stages]
    units = tuple(unit for stage in stages for unit in stage)
    labels = np.array([label])
    if len(stages) == 1 and len(set(units)) == 1:
        return UnitGroup(chart_of(gas, units[0]), np.array([len(units)]), labels, units[:1])
    charts = [[chart_of(gas, unit) for unit in stage] for stage in stages]
    intake = Interval(sum(chart.intake.low for chart in charts[0]), sum(chart.intake.high for chart in charts[0]))
    factor_low, factor_high = gas.density_factors()
    low = gas.head_in_series([min(factor_low, 1.0) * max(chart.head.low for chart in stage) for stage in charts])
    high = gas.head_in_series([max(factor_high, 1.0) * min(chart.head.high for chart in stage) for stage in charts])
    ranges = [chart.efficiency for stage in charts for chart in stage]
    efficiency = Interval(min(span.low for span in ranges), max(chart.high for chart in ranges))
    return UnitGroup(InverseMap(intake, Interval(low, high), efficiency), np.array([1]), labels, units, len(stages))
