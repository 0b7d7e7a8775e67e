"""The least cost of an active station within boxes of its potentials and its flow.

A compressor map turned round: what is certain of a unit whose intake and head lie in given ranges.

The intake is in kg/s for each bar of suction pressure. All of it comes from interval arithmetic on cells that cover
the map, and nothing from samples.

The highest value of any of many rectangles that touch a given one, in constant time.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gaspyomo.bounds.map_cells import Enclosure, Interval, enclose
from gaspyomo.bounds.terms import TINY, least_in_cone, least_product, pressures_in, ratios_in
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.problem import Problem
from gaspyomo.network.elements import Station
from gaspyomo.network.network import Network
from gaspyomo.network.physics.compressibility import polynomial
from gaspyomo.network.physics.compressors import MIN_EFFICIENCY, Compressor, most_warming
from gaspyomo.network.physics.configurations import Configuration
from gaspyomo.network.physics.gas import Gas, GasState


class Highest:
    """Rectangles with one or two sides, put on a grid of `bins`. An answer is never too low, and −∞ if none touches.

    Every range of bins is the union of two whose length is a power of 2, and the table holds all of those.
    """

    def __init__(self, sides: Sequence[Interval], values: Array, bins: Sequence[int]) -> None:
        self._hull = [(float(side.low.min()), float(side.high.max())) for side in sides]
        self._bins, levels = bins, [count.bit_length() for count in bins]
        self._level = np.log2(np.arange(1, max(bins) + 1)).astype(np.intp)
        table = np.full([size for pair in zip(levels, bins, strict=True) for size in pair], -np.inf, np.float32)
        self._table, rounded = table.reshape(-1), values.astype(np.float32)
        rounded = np.where(rounded < values, np.nextafter(rounded, np.float32(np.inf)), rounded)
        for corner in self._corners(sides):
            np.maximum.at(self._table, corner, rounded)
        along = [np.moveaxis(table, (2 * axis, 2 * axis + 1), (0, 1)) for axis in range(len(bins))]
        for view in along:  # hand each value down to the bins that it covers
            for level in range(len(view) - 1, 0, -1):
                half = 1 << (level - 1)
                np.maximum(view[level - 1], view[level], out=view[level - 1])
                np.maximum(view[level - 1, half:], view[level, :-half], out=view[level - 1, half:])
        for view in along:  # and gather them up again
            for level in range(1, len(view)):
                half = 1 << (level - 1)
                np.maximum(view[level - 1, :-half], view[level - 1, half:], out=view[level, :-half])

    def over(self, *sides: Interval) -> Array:
        first, *others = (self._table.take(corner) for corner in self._corners(sides))
        for other in others:
            np.maximum(first, other, out=first)
        for side, (low, high) in zip(sides, self._hull, strict=True):
            first[(side.high < low) | (side.low > high)] = -np.inf
        return first.astype(float)

    def _corners(self, sides: Sequence[Interval]) -> list[Array]:
        """The bin rises with the value, so ranges that meet share a bin, however the arithmetic rounds."""
        corners: list[Array] = []
        for side, (low, high), bins in zip(sides, self._hull, self._bins, strict=True):
            scale = bins / max(high - low, 1e-12 * abs(high), 1e-100)
            first, last = (((end - low) * scale).clip(0, bins - 1).astype(np.intp) for end in (side.low, side.high))
            level = self._level.take(last - first, mode="clip")
            own = [level * bins + first, level * bins + np.maximum(last + 1 - (1 << level), first)]
            corners = [outer * (bins * bins.bit_length()) + each for outer in corners for each in own] or own
        return corners


CELLS = 2**16  # that cover a map
GRID, LINE = (256, 64), (4096,)  # bins of intake and head, and of intake alone
WINDOW = 64, 64  # bins in which the part that is still needed is marked
FINE_CELLS, FINE_LINE = 2**17, (2**15,)  # along one curve, where the fan laws hold
WORTH_A_CLOSER_LOOK = 0.3  # of a chart's area


class InverseMap:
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

    def closer(self, intake: Interval, head: Interval) -> "InverseMap":
        """Return a chart that holds only within these boxes, if that is much more exact."""
        return self


class Mapped(InverseMap):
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

    def closer(self, intake: Interval, head: Interval) -> InverseMap:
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
def chart_of(gas: Gas, unit: Compressor) -> InverseMap:
    """Return the chart of a whole map."""
    box = unit.box(gas)
    if box.speed is None:
        _, intake, head, efficiency, power = enclose(gas, unit, None, None)
        return InverseMap(intake.hull(), head.hull(), efficiency.hull(), float(power))
    loads = (
        1 if box.load[0] == box.load[1] else math.isqrt(CELLS) // (4 if unit.fan_laws and not _is_driven(unit) else 1)
    )
    speed, load = _parts(*box.speed, loads if loads > 1 else CELLS // 8), _parts(*box.load, loads)
    pairs = np.indices((len(speed.low), loads)).reshape(2, -1)
    speed, load = speed[pairs[0]], load[pairs[1]]
    return _mapped(gas, unit, speed, load, enclose(gas, unit, speed, load))


def _mapped(gas: Gas, unit: Compressor, speed: Interval, load: Interval, cells: Enclosure) -> InverseMap:
    if not (usable := cells.usable).any():
        return InverseMap(Interval(math.inf, -math.inf), Interval(0.0, 0.0), Interval(1.0, 1.0))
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
    on_map, *caps = unit.head_limits(gas.with_density_factor(gas.density_factors()[0]), speed, load)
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


AT_ONCE = 6  # unit counts


class Setup(NamedTuple):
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
class StationCost:
    """`weight` and `toll` are the objective's factor on the cost, and its price for each running unit."""

    network: Network
    station: Station
    setups: tuple[Setup, ...]
    weight: float
    toll: float

    @classmethod
    def of(cls, problem: Problem, number: int, weight: float, toll: float) -> "StationCost":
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
            setups = [Setup(chart_of(network.gas, unit), group, group, (unit,)) for group in groups]
        return cls(network, station, tuple(setups), weight, toll)

    @property
    def can_look_closer(self) -> bool:
        return any(setup.chart.can_look_closer for setup in self.setups)

    def closer(self, x: Interval, y: Interval, flow: Interval, give: float) -> "StationCost":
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
        least, most = gas.density_factors(suction.low, suction.high)
        dense = Interval(*(end * gas.density_factor(end) for end in (suction.low, suction.high)))
        lost = Interval(lost.low * first / high, lost.high * last / low)
        return Inside(dense, lost, ratios_in(x, y), Interval(1 / most, 1 / least))

    def _fit(self, setup: Setup, inside: Inside, flow: Interval, give: float) -> Fit:
        (suction, lost, ratio, z), gas = inside, self.network.gas
        chart, counts = setup.chart, setup.counts[:, None]
        if setup.stages > 1:
            z = Interval(*(np.full(len(z.low), 1 / packing) for packing in gas.density_factors()[::-1]))
        is_integer = Interval(flow.low.clip(0) / suction.high, flow.high.clip(0) / suction.low).widened(give)
        lift = Interval(*(gas.head(np.sqrt(end)) for end in (lost.low * ratio.low, lost.high * ratio.high)))
        lift = (lift * z if gas.real and not setup.by_ratio else lift).widened(give, gas.zrt / 1000)
        near = (is_integer.high >= counts * chart.intake.low) & (is_integer.low <= counts * chart.intake.high)
        count, box = np.nonzero(near & (lift.high >= chart.head.low) & (lift.low <= chart.head.high))
        intake = Interval(is_integer.low[box] / setup.counts[count], is_integer.high[box] / setup.counts[count])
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
    least, most = gas.density_factors()
    low = gas.head_in_series([min(least, 1.0) * max(each.head.low for each in stage) for stage in charts])
    high = gas.head_in_series([max(most, 1.0) * min(each.head.high for each in stage) for stage in charts])
    ranges = [each.efficiency for stage in charts for each in stage]
    efficiency = Interval(min(span.low for span in ranges), max(each.high for each in ranges))
    return Setup(InverseMap(intake, Interval(low, high), efficiency), np.array([1]), labels, units, len(stages))
