"""A station's domain, covered by small cells of speed and load."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gaspyomo.bounds.intervals import Interval
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.problem import Problem
from gaspyomo.network.physics.compressors import MIN_EFFICIENCY, Compressor, Range, heat_rate, shaft_power
from gaspyomo.network.physics.gas import Gas, GasState

SPEEDS = LOADS = 64  # cells
PARTS = 4  # each cell is bounded in PARTS × PARTS pieces, since intervals overstate less there
MAX_COUNTS = 12  # more unit counts than this share cells
BANDS = 256  # of ratio, for a configuration of units in parallel
TINY = 1e-12


class MapCells(NamedTuple):
    """What the running units do together, for each cell, with z₀ at every suction."""

    intake_low: Array  # kg/s for each bar of suction pressure
    intake_high: Array
    ratio_low: Array
    ratio_high: Array
    power: Array  # the most flow × head, in kW


@lru_cache(maxsize=256)
def _like_unit_cells(gas: Gas, unit: Compressor, units_min: int, units_max: int) -> MapCells:
    unit_cells = _unit_cells(gas, unit)
    groups = np.array_split(np.arange(units_min, units_max + 1), min(units_max - units_min + 1, MAX_COUNTS))
    parts = [
        unit_cells._replace(
            intake_low=counts[0] * unit_cells.intake_low,
            intake_high=counts[-1] * unit_cells.intake_high,
            power=counts[-1] * unit_cells.power,
        )
        for counts in groups
    ]
    return MapCells(*map(np.concatenate, zip(*parts, strict=True)))


def station_cells(problem: Problem, number: int) -> MapCells:
    """Return cells that hold every way in which a station can be active."""
    network = problem.network
    gas = network.gas
    station = network.stations[number]
    by_head = not all(unit.limits_ratio for unit in network.compressors(station))
    if not station.configurations:
        counts = int(problem.units_min[number]), int(problem.units_max[number])
        return _like_unit_cells(gas, network.compressor(station), *counts)
    parts = [MapCells(*np.zeros((5, 0)))]
    for configuration, allowed in zip(station.configurations, problem.configurations[number], strict=False):
        stages = tuple(tuple(network.compressor(station, name) for name in stage) for stage in configuration.stages)
        if allowed and all(len(_unit_cells(gas, unit).intake_low) for stage in stages for unit in stage):
            parts.append(_in_parallel(gas, stages[0], by_head) if len(stages) == 1 else _in_series(gas, stages))
    return MapCells(*np.hstack(parts))


def with_density_factors(
    cells: MapCells, gas: Gas, units: Sequence[Compressor], stages: int, density_factor: Range
) -> MapCells:
    """Return the cells for a range of z₀/z, which holds that at each stage's suction."""
    factor_low, factor_high = density_factor
    low = cells.ratio_low
    high = cells.ratio_high
    power = cells.power * factor_high
    if stages > 1:  # by Bernoulli's inequality, stage by stage
        low, high = low ** min(factor_low, 1.0), high ** max(factor_high, 1.0)
        power = power * (high / cells.ratio_high) ** gas.exponent
    elif not all(unit.limits_ratio for unit in units):
        low = gas.ratio(factor_low * gas.head(low))
        high = gas.ratio(factor_high * gas.head(high))
    return MapCells(cells.intake_low * factor_low, cells.intake_high * factor_high, low, high, power)


@lru_cache(maxsize=256)
def best_efficiency(gas: Gas, unit: Compressor) -> float:
    """Return an efficiency that no point of a unit's domain beats."""
    cells = _enclosed(gas, unit)
    return float(np.where(cells.usable, cells.efficiency.high, MIN_EFFICIENCY).max())


@lru_cache(maxsize=256)
def heat_range(gas: Gas, unit: Compressor, flow: float, pressure: float) -> Range:
    """Return the least and the most that the drive of a unit burns in kW, on or off, up to this flow and suction."""
    usable, intake, head, efficiency, drive = _enclosed(gas, unit)
    passed = np.minimum(intake.high * pressure * gas.density_factors()[1], min(flow, 1e9))
    power = shaft_power(
        passed, head.high / min(gas.density_factors()[0], 1.0), np.maximum(efficiency.low, MIN_EFFICIENCY)
    )
    ends = np.linspace(0, np.where(usable, np.minimum(power, drive), 0.0).max() * (1 + 1e-5), 65)
    heat = Interval.of(heat_rate(unit, 1, Interval(ends[:-1], ends[1:]))).hull()
    return min(heat.low, 0.0), max(heat.high, 0.0)


@lru_cache(maxsize=256)
def _in_parallel(gas: Gas, units: tuple[Compressor, ...], by_head: bool) -> MapCells:
    """The units have one ratio. So in each band of ratios, their intakes and their powers add up.

    `by_head` says that the station's cells stand for ranges of the head, whose ratios depend on z.
    """
    by_unit = [_head_cells(gas, unit) if by_head else _unit_cells(gas, unit) for unit in units]
    ends = max(cells.ratio_low.min() for cells in by_unit), min(cells.ratio_high.max() for cells in by_unit)
    edges = ends[0] + (ends[1] - ends[0]) * np.linspace(0, 1, BANDS + 1)[:, None] ** 1.5
    sums = np.zeros((3, BANDS))
    for cells in by_unit:
        inside = (cells.ratio_low <= edges[1:]) & (cells.ratio_high >= edges[:-1])
        sums += [
            np.where(inside, side, -np.inf).max(axis=1) for side in (-cells.intake_low, cells.intake_high, cells.power)
        ]
    used = (sums[1] > 0) & (ends[0] <= ends[1])
    return MapCells(-sums[0, used], sums[1, used], edges[:-1][used, 0], edges[1:][used, 0], sums[2, used])


def _head_cells(gas: Gas, unit: Compressor) -> MapCells:
    """Return a unit's cells as ranges of the head. A limit on the ratio becomes the head that it allows at any z."""
    cells = _unit_cells(gas, unit)
    if not (gas.real and unit.limits_ratio):
        return cells
    factor_low, factor_high = gas.density_factors()
    return cells._replace(
        ratio_low=gas.ratio(gas.head(cells.ratio_low) / factor_high),
        ratio_high=gas.ratio(gas.head(cells.ratio_high) / factor_low),
    )


def _in_series(gas: Gas, units: tuple[tuple[Compressor, ...], ...]) -> MapCells:
    """Return a single cell."""
    stages = [[_unit_cells(gas, unit) for unit in stage] for stage in units]
    intake_low = sum(unit.intake_low.min() for unit in stages[0])
    intake_high = sum(unit.intake_high.max() for unit in stages[0])
    low = math.prod(max(unit.ratio_low.min() for unit in stage) for stage in stages)
    high = math.prod(min(unit.ratio_high.max() for unit in stage) for stage in stages)
    # With the gas cooled between them, stages need less power than one lift by their whole ratio.
    power = sum(unit.power.max() for stage in stages for unit in stage) * high**gas.exponent
    return MapCells(*np.array([[intake_low], [intake_high], [low], [high], [power]]))


class Enclosure(NamedTuple):
    """What one unit does in cells of speed and load. Cells that are not `usable` lie outside its domain."""

    usable: Array
    intake: Interval  # kg/s for each bar of suction pressure
    head: Interval
    efficiency: Interval
    power: Array  # the most that its drive gives, in kW


def enclose(gas: Gas, unit: Compressor, speed: Interval | None, load: Interval | None) -> Enclosure:
    """Run the map's own formulas on intervals. A unit without a map has neither speed nor load."""
    intake = Interval(0.0, math.inf) if speed is None else unit.unit_flow(speed, load, GasState.density(gas, 1.0))
    low, high = 0.0, unit.box(gas).head[1]  # the model holds every head to these
    power = math.inf
    # Where cells are ranges of the head, a limit on the ratio allows the most head at the highest z.
    gas_for_head = gas if unit.limits_ratio else gas.with_density_factor(gas.density_factors()[0])
    for limit in unit.head_limits(gas_for_head, speed, load):
        low = low if limit.low is None else np.maximum(low, Interval.of(limit.low).low)
        high = high if limit.high is None else np.minimum(high, Interval.of(limit.high).high)
    efficiency = Interval.of(unit.efficiency_at(speed, load))
    for limit in unit.power_limits(speed):
        power = power if limit.high is None else np.minimum(power, Interval.of(limit.high).high)
    usable = (low <= high + 1e-6) & (efficiency.high >= MIN_EFFICIENCY) & (power >= 0)
    ranges = intake.low, intake.high, low, np.maximum(high, low), efficiency.low, efficiency.high
    usable, max_power, *sides = np.broadcast_arrays(usable, power, *ranges)
    return Enclosure(usable, Interval(*sides[:2]), Interval(*sides[2:4]), Interval(*sides[4:]), max_power)


def _enclosed(gas: Gas, unit: Compressor) -> Enclosure:
    box = unit.box(gas)
    if box.speed is None:
        return enclose(gas, unit, None, None)
    speeds = np.linspace(*box.speed, SPEEDS * PARTS + 1)
    loads = np.linspace(*box.load, LOADS * PARTS + 1)
    return enclose(gas, unit, Interval(speeds[:-1, None], speeds[1:, None]), Interval(loads[:-1], loads[1:]))


@lru_cache(maxsize=256)
def _unit_cells(gas: Gas, unit: Compressor) -> MapCells:
    box = unit.box(gas)
    usable, intake, head, efficiency, power = _enclosed(gas, unit)
    sides = intake.low, intake.high, head.low, head.high, power * np.maximum(efficiency.high, MIN_EFFICIENCY)
    shape = (1, 1, 1, 1) if box.speed is None else (SPEEDS, PARTS, LOADS, PARTS)
    signs = (-1, 1, -1, 1, 1)
    hulls = [
        sign * np.where(usable, sign * side, -np.inf).reshape(shape).max(axis=(1, 3))
        for sign, side in zip(signs, sides, strict=True)
    ]
    intake_low, intake_high, low, high, power = (hull[usable.reshape(shape).any(axis=(1, 3))] for hull in hulls)
    return MapCells(
        np.maximum(intake_low, TINY**2), np.maximum(intake_high, TINY), gas.ratio(low), gas.ratio(high), power
    )
