"""What each link costs between given pressures, for each way to run it.

Nothing is infinite. The domains are thin, so a hard DP would see almost no feasible entry on a
coarse grid; a priced distance leads towards feasibility instead. Cost plus priced distance is *merit*.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from gaspyomo.dp.charts import Exact
from gaspyomo.dp.configurations import share
from gaspyomo.physics.compressors import Compressor
from gaspyomo.physics.costs import COSTS, Duty
from gaspyomo.physics.gas import Gas
from gaspyomo.physics.operation import overheating
from gaspyomo.reduced import clock
from gaspyomo.reduced.points import Trials
from gaspyomo.reduced.problem import ACTIVE, BYPASS, CLOSED, Array, Problem

BLOCK = 2**21  # entries that are priced at once, over all unit counts
FORBIDDEN = np.float32(1e6)  # the distance of a mode that a trial does not allow


@dataclass(frozen=True)
class Between:
    """Links between trial pressures. Arrays broadcast to links × inlet points × outlet points × trials."""

    links: Array
    flow: Array
    p_in: Array
    p_out: Array
    penalty: Array  # kW for a distance of 1
    slack: Array  # how far from a ratio of 1 a bypass may be, since a grid cannot hit it

    def part(self, links: slice) -> "Between":
        return Between(*(each[links] for each in vars(self).values()))

    def merit(self, option: "Option") -> Array:
        return option.cost + self.penalty[option.at] * option.distance


class Option(NamedTuple):
    """One mode for some of the links; arrays have an extra first axis over unit counts."""

    mode: int
    at: Array  # positions in `Between.links`
    units: Array
    cost: Array
    distance: Array


class Choice(NamedTuple):
    """The best option, links × trials."""

    mode: Array
    units: Array
    cost: Array
    distance: Array
    merit: Array


class Pricing:
    """Prices links, reading the compressor maps through `reader`."""

    def __init__(self, problem: Problem, reader: type[Exact]) -> None:
        self.problem = problem
        self._reader: Callable[[Gas, Compressor, int], Exact] = reader
        self._counts = int((problem.units_max - problem.units_min).max(initial=0)) + 1
        self._has_set_points = any(regulator.p_set for regulator in problem.network.regulators)

    @cached_property
    def _readers(self) -> dict[str, Exact]:
        return {
            unit.id: _made(self._reader, self.problem.network.gas, unit, int(self.problem.units_max[at].max()))
            for unit, at in self.problem.by_type(np.arange(self.problem.stations))
        }

    def table(self, between: Between, trials: Trials) -> Array:
        """Return each link's least merit."""
        table = np.full(np.broadcast_shapes(between.p_in.shape, between.p_out.shape), np.inf, between.p_in.dtype)
        step = max(BLOCK // (math.prod(table.shape[1:]) * self._counts), 1)
        for start in range(0, len(table), step):
            clock.check()
            part, own = between.part(slice(start, start + step)), table[start : start + step]
            for option in self.options(part, trials):
                merit = part.merit(option)
                own[option.at] = np.minimum(own[option.at], merit.min(axis=0) if len(merit) > 1 else merit[0])
        return table

    def choose(self, between: Between, trials: Trials) -> Choice:
        """Return each link's best option, for one inlet and one outlet pressure in each trial."""
        best = np.full((5, *between.p_in.shape), np.inf)
        for option in self.options(between, trials):
            mode, at, units, cost, distance = option
            found = np.stack(np.broadcast_arrays(between.merit(option), mode, units, cost, distance))
            found = np.take_along_axis(found, found[:1].argmin(axis=1, keepdims=True), axis=1)[:, 0]
            best[:, at] = np.where(found[0] < best[0, at], found, best[:, at])
        merit, modes, units, cost, distance = best[:, :, 0, 0]
        return Choice(modes.astype(int), units, cost, distance, merit)

    def options(self, between: Between, trials: Trials) -> Iterator[Option]:
        """Yield every way to run the links that any trial allows."""
        for option in self._plain_options(between, trials):
            if self._has_set_points:
                option = option._replace(distance=option.distance + self._off_set_point(between, option))
            if (tariff := trials.tariff) is not None:
                links, cost = between.links[option.at], option.cost
                if option.mode == ACTIVE and links[0] < self.problem.stations:
                    units = self.problem.running_units(option.units.swapaxes(0, 1), links).swapaxes(0, 1)
                    cost = tariff.weight[links, None, None, None] * cost + tariff.unit[links, None, None] * units
                option = option._replace(cost=cost + tariff.mode[links, option.mode, None, None])
            yield option

    def _plain_options(self, between: Between, trials: Trials) -> Iterator[Option]:
        problem, links = self.problem, between.links
        allowed = trials.allowed[links][:, :, None, None]
        barred = np.where(allowed, 0, FORBIDDEN)
        possible = np.asarray(allowed.any(axis=(2, 3, 4)))
        low, high = (self._of(limit, between) for limit in (problem.flow_min, problem.flow_max))
        off_flow = _outside(between.flow, low, high) / (np.abs(between.flow) + 1)
        nothing = np.zeros((1, 1, 1, 1, 1), between.flow.dtype)

        limits = off_flow + barred[:, ACTIVE] + np.maximum(-between.flow, 0) / (np.abs(between.flow) + 1)
        limits = limits + np.maximum(self._limit("p_in_min", 0, between) / between.p_in - 1, 0)
        if np.isfinite(p_out_max := self._limit("p_out_max", np.inf, between)).any():
            limits = limits + np.maximum(1 - p_out_max / between.p_out, 0)
        for option in self._stations(between, trials, np.flatnonzero(possible[:, ACTIVE] & (links < problem.stations))):
            yield option._replace(distance=option.distance + limits[option.at])
        if len(at := np.flatnonzero(possible[:, ACTIVE] & (links >= problem.stations))):
            yield Option(ACTIVE, at, nothing, nothing, (self._off_regulator(between, at) + limits[at])[None])
        if len(at := np.flatnonzero(possible[:, BYPASS])):
            lift = between.p_out[at] / between.p_in[at] - 1
            # Within the slack, a lift is charged as compression, or the DP would take it for free.
            cost = problem.lift_price * np.abs(between.flow[at]) * np.maximum(lift, 0)
            distance = np.maximum(np.abs(lift) - between.slack[at], 0) + (off_flow[at] + barred[at, BYPASS])
            yield Option(BYPASS, at, nothing, cost[None], distance[None])
        idle = (np.abs(between.flow) < 1) | ~(allowed[:, ACTIVE] | allowed[:, BYPASS])  # elsewhere closing cannot win
        if len(at := np.flatnonzero((allowed[:, CLOSED] & idle).any(axis=(1, 2, 3)))):
            yield Option(CLOSED, at, nothing, nothing, (self._off_closed(between, at) + barred[at, CLOSED])[None])

    def _stations(self, between: Between, trials: Trials, chosen: Array) -> Iterator[Option]:
        problem, gas = self.problem, self.problem.network.gas
        a, alpha = self._limit("a", 0, between), self._limit("alpha", 1, between)
        hottest = self._limit("temperature_max", np.inf, between)
        for unit, positions in problem.by_type(between.links[chosen]):
            at = chosen[positions]
            flow, stations = np.maximum(between.flow[at], 0), between.links[at]
            p_in, p_out = problem.inside(stations, flow, between.p_in[at], between.p_out[at])
            head = (local := gas.at(p_in)).head_between(p_in, p_out)
            counts = trials.units_min[stations, None, None], trials.units_max[stations, None, None]
            units, efficiency, distance = self._readers[unit.id](flow, p_in, head, *counts)
            duty = Duty(flow, units, flow / units, np.maximum(head, 0), efficiency, a[at], alpha[at])
            if np.isfinite(hottest[at]).any():
                distance = distance + overheating(gas, local.warming(head), efficiency, hottest[at])
            yield Option(ACTIVE, at, units, COSTS[problem.network.cost](local, unit, duty), distance)
        for position in chosen[problem.configured[between.links[chosen]]].tolist():
            yield from self._configurations(between, trials, np.array([position]))

    def _configurations(self, between: Between, trials: Trials, at: Array) -> Iterator[Option]:
        problem, links, flow = self.problem, between.links[at], np.maximum(between.flow[at], 0)
        station, ends = (
            problem.network.stations[links[0]],
            problem.inside(links, flow, between.p_in[at], between.p_out[at]),
        )
        for number, configuration in enumerate(station.configurations, start=1):
            allowed = (trials.units_min[links[0]] <= number) & (number <= trials.units_max[links[0]])
            if problem.configurations[links[0], number - 1] and allowed.any():
                found = share(problem.network, station, configuration, flow, ends, between.penalty[at])
                units, distance = np.full((1, 1, 1, 1, 1), number), found.distance + np.where(allowed, 0, FORBIDDEN)
                yield Option(ACTIVE, at, units, found.cost[None], distance[None])

    def _off_regulator(self, between: Between, at: Array) -> Array:
        p_in, p_out = between.p_in[at], between.p_out[at]
        suction, discharge = self.problem.inside(between.links[at], between.flow[at], p_in, p_out)
        lost = (p_in - suction) + (discharge - p_out)
        least, most = (
            self._limit(name, limit, between)[at] + lost for name, limit in (("dp_min", 0), ("dp_max", np.inf))
        )
        low = np.maximum(self._limit("ratio_min", 0, between)[at], 1 - most / p_in)
        return _outside(p_out / p_in, low, np.minimum(self._limit("ratio_max", 1, between)[at], 1 - least / p_in))

    def _off_set_point(self, between: Between, option: Option) -> Array:
        excess = np.nan_to_num(between.p_out[option.at] / self._limit("p_set", np.nan, between)[option.at] - 1)
        return np.abs(excess) if option.mode == ACTIVE else np.maximum(excess if option.mode == BYPASS else -excess, 0)

    def _off_closed(self, between: Between, at: Array) -> Array:
        flow, p_in = np.abs(between.flow[at]), between.p_in[at]
        reach = self._of(self.problem.gap_max, between)[at] / p_in
        return flow / (flow + 1e-2) + _outside(between.p_out[at] / p_in, 1 - reach, 1 + reach)

    def _limit(self, name: str, default: float, between: Between) -> Array:
        return self._of(self.problem.attribute(name, default), between)

    @staticmethod
    def _of(values: Array, between: Between) -> Array:
        return values[between.links, None, None, None].astype(between.flow.dtype)


@lru_cache(maxsize=64)
def _made(reader: Callable[[Gas, Compressor, int], Exact], gas: Gas, unit: Compressor, most: int) -> Exact:
    """A chart serves all solves with that compressor type."""
    return reader(gas, unit, most)


def _outside(value: Array, low: Array, high: Array) -> Array:
    return np.maximum(np.maximum(low - value, value - high), 0)
