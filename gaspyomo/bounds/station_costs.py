"""The least cost of an active station within boxes of its two potentials, x and y, and its flow."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gaspyomo.bounds.charts import InverseMap, chart_of, parallel_chart
from gaspyomo.bounds.intervals import Interval
from gaspyomo.bounds.terms import TINY, least_in_cone, least_product, pressures_in, ratios_in
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.problem import Problem
from gaspyomo.network.elements import Station
from gaspyomo.network.network import Network
from gaspyomo.network.physics.compressibility import polynomial
from gaspyomo.network.physics.compressors import Compressor, most_warming
from gaspyomo.network.physics.configurations import Configuration

AT_ONCE = 6  # unit counts


class UnitGroup(NamedTuple):
    """Like units in parallel, in any of several `counts`; or a configuration of unlike ones, as one unit."""

    chart: InverseMap
    counts: Array
    labels: Array  # for each count, as in `Point.units`
    units: tuple[Compressor, ...]  # those that make one count
    by_ratio: bool  # the chart's heads are those of a ratio at z₀, and not the true ones
    stages: int = 1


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
            groups = [
                UnitGroup(chart_of(network.gas, unit), batch, batch, (unit,), unit.limits_ratio) for batch in batches
            ]
        return cls(network, station, tuple(groups), weight, toll)

    @property
    def floor(self) -> float:
        """A cost that it is never below. The lines of `least` can be far below it in a wide box."""
        return 0.0 if self.network.cost == "power" and min(self.weight, self.toll) >= 0 else -math.inf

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
        gas = self.network.gas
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
                np.maximum(p_in.low - inlet.below(gas.lightest, p_in.low, fast), TINY),
                np.maximum(p_in.high - inlet.below(gas.densest, p_in.high, slow), TINY),
            )
            smallest = p_in.high / suction.high * outlet.upstream_of(gas.densest, p_out.high, slow) / p_out.high
            largest = p_in.low / suction.low * outlet.upstream_of(gas.lightest, p_out.low, fast) / p_out.low
            lost = Interval(smallest.clip(1, 1e9) ** 2, np.maximum(largest, 1.0) ** 2)
        if not gas.real:
            return MachineRanges(suction, lost, ratios_in(x, y), ones)
        mean_in, mean_out = (Interval(*gas.real.mean.between(end.low, end.high)) for end in (p_in, p_out))
        factor_low, factor_high = gas.density_factors(suction.low, suction.high)
        ends = (suction.low, gas.lightest), (suction.high, gas.densest)
        dense = Interval(*(end * extreme.density_factor(end) for end, extreme in ends))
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
        return UnitGroup(chart_of(gas, units[0]), np.array([len(units)]), labels, units[:1], units[0].limits_ratio)
    if len(stages) == 1 and all(unit.box(gas).speed for unit in units):
        by_ratio = all(unit.limits_ratio for unit in units)
        return UnitGroup(parallel_chart(gas, units), np.array([1]), labels, units, by_ratio)
    charts = [[chart_of(gas, unit) for unit in stage] for stage in stages]
    intake = Interval(sum(chart.intake.low for chart in charts[0]), sum(chart.intake.high for chart in charts[0]))
    factor_low, factor_high = gas.density_factors()
    low = gas.head_in_series([min(factor_low, 1.0) * max(chart.head.low for chart in stage) for stage in charts])
    high = gas.head_in_series([max(factor_high, 1.0) * min(chart.head.high for chart in stage) for stage in charts])
    ranges = [chart.efficiency for stage in charts for chart in stage]
    efficiency = Interval(min(span.low for span in ranges), max(chart.high for chart in ranges))
    chart = InverseMap(intake, Interval(low, high), efficiency)
    return UnitGroup(chart, np.array([1]), labels, units, by_ratio=True, stages=len(stages))
