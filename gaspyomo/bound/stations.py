"""The least cost of an active station within boxes of its potentials and its flow."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gaspyomo.bound.charts import Chart, chart_of
from gaspyomo.bound.terms import TINY, least_in_cone, least_product, pressures_in, ratios_in
from gaspyomo.network.elements import Station
from gaspyomo.network.network import Network
from gaspyomo.physics.compressors import Compressor
from gaspyomo.physics.configurations import Configuration
from gaspyomo.physics.curves import polynomial
from gaspyomo.physics.operation import most_warming
from gaspyomo.proof.intervals import Interval
from gaspyomo.reduced.problem import Array, Problem

AT_ONCE = 6  # unit counts


class Setup(NamedTuple):
    """Like units in parallel, in any of several `counts`; or a configuration of unlike ones, as one unit."""

    chart: Chart
    counts: Array
    labels: Array  # for each count, as in `Point.units`
    units: tuple[Compressor, ...]  # those that make one count
    stages: int = 1

    @property
    def by_ratio(self) -> bool:
        """Say if the chart's heads are those of a ratio at z₀, and not the true ones."""
        return len(self.units) > 1 or self.units[0].limits_ratio


class Inside(NamedTuple):
    """What lies between a station's losses."""

    suction: Interval  # times z₀/z, so that the intake is the flow over it
    lost: Interval  # the squared ratio of the pressures there, over `ratio`
    ratio: Interval  # y/x
    z: Interval  # over z₀, at the suction


class Fit(NamedTuple):
    """Pairs of a box and a count that may hold a point, with what one unit does there."""

    box: Array
    which: Array  # the position in `Setup.counts`
    intake: Interval
    head: Interval
    efficiency: Array  # the best
    z: Interval  # over z₀, at the suction of any stage

    def only(self, at: Array) -> "Fit":
        return Fit(self.box[at], self.which[at], self.intake[at], self.head[at], self.efficiency[at], self.z[at])


@dataclass(frozen=True)
class Running:
    """`weight` and `toll` are the objective's factor on the cost, and its price for each running unit."""

    network: Network
    station: Station
    setups: tuple[Setup, ...]
    weight: float
    toll: float

    @classmethod
    def of(cls, problem: Problem, number: int, weight: float, toll: float) -> "Running":
        network, station = problem.network, problem.network.stations[number]
        if station.configurations:
            allowed = np.flatnonzero(problem.configurations[number]).tolist()
            setups = [_configured(network, station, station.configurations[each], each + 1) for each in allowed]
        else:
            counts, unit = (
                np.arange(problem.units_min[number], problem.units_max[number] + 1),
                network.compressor(station),
            )
            groups = np.array_split(counts, math.ceil(len(counts) / AT_ONCE))
            setups = [Setup(chart_of(network.gas, unit), each, each, (unit,)) for each in groups]
        return cls(network, station, tuple(setups), weight, toll)

    @property
    def can_look_closer(self) -> bool:
        return any(setup.chart.can_look_closer for setup in self.setups)

    def closer(self, x: Interval, y: Interval, flow: Interval, give: float) -> "Running":
        """Return the station with charts of only what it can do in these boxes."""
        setups = []
        for setup in self.setups:
            if len((fit := self._fit(setup, self._inside(x, y, flow), flow, give)).box):
                setups.append(setup._replace(chart=setup.chart.closer(fit.intake, fit.head)))
        return replace(self, setups=tuple(setups))

    def least(
        self, x: Interval, y: Interval, flow: Interval, prices: tuple[float, float, float], give: float
    ) -> Iterator[tuple[Array, Array, Array]]:
        """Yield boxes, a number of units for each, and a bound on the cost with the prices of x, y and the flow."""
        _, lost, ratio, _ = inside = self._inside(x, y, flow)
        for setup in self.setups:
            fit, (a, b, c) = self._fit(setup, inside, flow, give), prices
            at, counts = fit.box, setup.counts[fit.which]
            head = fit.head if setup.by_ratio else Interval(fit.head.low / fit.z.high, fit.head.high / fit.z.low)
            low, high = (self.network.gas.ratio(end) ** 2 for end in (head.low, head.high))
            loss, own = lost[at], Interval(flow.low[at].clip(0), flow.high[at].clip(0))
            outer = Interval(low / loss.high, high / loss.low).widened(1e-12).within(ratio[at])
            outer = Interval(np.minimum(outer.low, outer.high), outer.high)
            fixed, factor, exponent = self._rate(setup, fit, own, counts)
            # The cost is at least fixed + flow × factor × ((loss × y/x)^exponent − 1), and that is above a line in y/x.
            start, end = ((loss.low * each) ** exponent for each in (outer.low, outer.high))
            if exponent > 1:
                slope = exponent * start / np.maximum(outer.low, TINY)
            else:
                slope = (end - start) / np.maximum(outer.high - outer.low, 1e-9)
            # y/x − its least is (y − its least × x)/x, which is no less with the largest x below the line.
            rise = own.low * factor * slope / np.maximum(x.high[at], TINY)
            cost = least_in_cone(a - rise * outer.low, b + rise, x[at], y[at], outer)
            cost += fixed + least_product(factor * (start - 1) + c, own) + self.toll * len(setup.units) * counts
            yield at, setup.labels[fit.which], cost

    def _inside(self, x: Interval, y: Interval, flow: Interval) -> Inside:
        (inlet, outlet), ones = self.station.losses(gas := self.network.gas), Interval(*[np.ones(len(x.low))] * 2)
        suction = p_in = pressures_in(gas, x) + TINY
        lost, has_losses = ones, any(inlet) or any(outlet)
        p_out = pressures_in(gas, y) + TINY if has_losses or gas.real else p_in
        if has_losses:
            slow, fast = flow.low.clip(0), flow.high.clip(0)
            ends = (p_in.low, fast), (p_in.high, slow)
            suction = Interval(*(np.maximum(p - inlet.below(gas, p, f), TINY) for p, f in ends))
            least = p_in.high / suction.high * outlet.upstream_of(gas, p_out.high, slow) / p_out.high
            most = p_in.low / suction.low * outlet.upstream_of(gas, p_out.low, fast) / p_out.low
            lost = Interval(least.clip(1, 1e9) ** 2, np.maximum(most, 1.0) ** 2)
        if not (real := gas.real):
            return Inside(suction, lost, ratios_in(x, y), ones)
        (first, last), (low, high) = (real.mean.between(each.low, each.high) for each in (p_in, p_out))
        least, most = gas.packings(suction.low, suction.high)
        dense = Interval(*(end * gas.packing(end) for end in (suction.low, suction.high)))
        lost = Interval(lost.low * first / high, lost.high * last / low)
        return Inside(dense, lost, ratios_in(x, y), Interval(1 / most, 1 / least))

    def _fit(self, setup: Setup, inside: Inside, flow: Interval, give: float) -> Fit:
        (suction, lost, ratio, z), gas = inside, self.network.gas
        chart, counts = setup.chart, setup.counts[:, None]
        if setup.stages > 1:
            z = Interval(*(np.full(len(z.low), 1 / packing) for packing in gas.packings()[::-1]))
        whole = Interval(flow.low.clip(0) / suction.high, flow.high.clip(0) / suction.low).widened(give)
        lift = Interval(*(gas.head(np.sqrt(end)) for end in (lost.low * ratio.low, lost.high * ratio.high)))
        lift = (lift * z if gas.real and not setup.by_ratio else lift).widened(give, gas.zrt / 1000)
        near = (whole.high >= counts * chart.intake.low) & (whole.low <= counts * chart.intake.high)
        count, box = np.nonzero(near & (lift.high >= chart.head.low) & (lift.low <= chart.head.high))
        intake = Interval(whole.low[box] / setup.counts[count], whole.high[box] / setup.counts[count])
        head = lift[box].within(chart.heads(intake))
        at = np.flatnonzero(~head.is_empty)
        count, box, intake, head = count[at], box[at], intake[at], head[at]
        efficiency, z = chart.best_efficiency(intake, head), z[box]
        fits = efficiency > 0
        if math.isfinite(chart.power):
            work = np.maximum(chart.most_power(intake, head), 0.0) * efficiency.clip(0) * setup.counts[count]
            most = (work * (1 + give) + give) / np.maximum(flow.low[box], TINY)
            head = head.within(Interval(0.0, most / z.low if setup.by_ratio else most))
        if self.station.temperature_max is not None:
            warming = most_warming(gas, self.station.temperature_max, efficiency.clip(0)) + give
            most = ((1 + warming) ** setup.stages - 1) / gas.warming(1.0)
            head = head.within(Interval(0.0, most if setup.by_ratio else most * z.high))
        fit, fits = Fit(box, count, intake, head, efficiency, z), fits & ~head.is_empty
        return fit if fits.all() else fit.only(fits)

    def _rate(
        self, setup: Setup, fit: Fit, flow: Interval, counts: Array
    ) -> tuple[Array | float, Array | float, float]:
        """Return what the cost is no less than: fixed + flow × factor × (ratio^(2 × exponent) − 1), with a factor ≥ 0.

        Stages in series cost least if they share the ratio equally.
        """
        gas, stages = self.network.gas, setup.stages
        if self.network.cost == "ratio":
            return 0.0, self.weight * stages * (self.station.a or 0.0), (self.station.alpha or 0.0) / 2 / stages
        factor = self.weight * stages * gas.zrt / gas.exponent / 1000 / fit.efficiency * fit.z.low
        if self.network.cost == "power":
            return 0.0, factor, gas.exponent / 2 / stages
        head = Interval(fit.head.low * fit.z.low, fit.head.high * fit.z.high) if setup.by_ratio else fit.head
        least = flow.low / counts * head.low / fit.efficiency * (len(setup.units) == 1)
        most = np.minimum(flow.high / counts * head.high / setup.chart.efficiency.low, setup.chart.power)
        lines = [_line_below(unit, Interval(least, np.maximum(most, least))) for unit in setup.units]
        slope = np.minimum.reduce([slope for _, slope in lines])
        return self.weight * counts * sum(fixed for fixed, _ in lines), factor * slope, gas.exponent / 2 / stages


def _line_below(unit: Compressor, power: Interval) -> tuple[Array, Array]:
    """Return the value at 0 and the slope, which is not negative, of a line below the fuel over a range of power."""
    assert unit.energy_rate is not None
    rates = [degree * coefficient for degree, coefficient in enumerate(unit.energy_rate)][1:] or [0.0]
    slope = (Interval.of(polynomial(rates, power)) + 0 * power).low
    start = polynomial(unit.energy_rate, power.low) + slope.clip(max=0) * (power.high - power.low)
    return start - slope.clip(0) * power.low, slope.clip(0)


def _configured(network: Network, station: Station, configuration: Configuration, label: int) -> Setup:
    gas, stages = network.gas, [[network.compressor(station, name) for name in stage] for stage in configuration.stages]
    units, labels = tuple(unit for stage in stages for unit in stage), np.array([label])
    if len(stages) == 1 and len(set(units)) == 1:
        return Setup(chart_of(gas, units[0]), np.array([len(units)]), labels, units[:1])
    charts = [[chart_of(gas, unit) for unit in stage] for stage in stages]
    intake = Interval(sum(each.intake.low for each in charts[0]), sum(each.intake.high for each in charts[0]))
    least, most = gas.packings()
    low = gas.head_in_series([min(least, 1.0) * max(each.head.low for each in stage) for stage in charts])
    high = gas.head_in_series([max(most, 1.0) * min(each.head.high for each in stage) for stage in charts])
    ranges = [each.efficiency for stage in charts for each in stage]
    efficiency = Interval(min(each.low for each in ranges), max(each.high for each in ranges))
    return Setup(Chart(intake, Interval(low, high), efficiency), np.array([1]), labels, units, len(stages))
