"""Sampled ways to run a station, priced as the DP prices them."""

from typing import NamedTuple

import numpy as np

from gaspyomo.dp.tables import Between, Pricing
from gaspyomo.reduced import clock
from gaspyomo.reduced.cycles import intake_ranges
from gaspyomo.reduced.points import Point, Trials
from gaspyomo.reduced.problem import ACTIVE, Array, Problem

INLETS, LIFTS, FLOWS = 4, 56, 64  # the grid that is scanned for a station's domain
EVERY = 7  # of its lifts, so many make one step of the outline that is kept
LEAST_PRESSURE = 0.1  # bar
LEAST_LIFT = 0.01  # ratio − 1 of the lowest step of that grid, above no lift at all
INSIDE, NEAR = 2e-3, 0.03  # distances from the domain that a sample may have: on the grid, and round a known point
STIFFNESS = 30.0  # the price of that distance, in units of the price of lift
STEPS = np.array([-1.0, -0.25, 0.0, 0.25, 1.0])  # round a known point, as shares of the reach


class Samples(NamedTuple):
    """`units` is as in a `Point`. `merit` is the cost with the priced `distance` from the domain."""

    station: Array
    units: Array
    p_in: Array
    p_out: Array
    flow: Array
    cost: Array
    merit: Array
    distance: Array

    @classmethod
    def joined(cls, parts: list["Samples"]) -> "Samples":
        found = np.hstack([np.zeros((len(cls._fields), 0)), *map(np.array, parts)])
        return cls(*found[:2].astype(int), *found[2:])

    def at(self, which: Array) -> "Samples":
        return Samples(*(part[which] for part in self))


class Sampler:
    """The stations in the mask `runs` do so within `boxes`: inlet, outlet and flow × low and high × stations."""

    def __init__(self, problem: Problem, runs: Array, boxes: Array, like: Point) -> None:
        self._problem, self._boxes, self._pricing = problem, boxes, Pricing(problem)
        self._trials = Trials.of(problem, like)
        self._trials.allowed[:, ACTIVE + 1 :] = False
        self.grid = Samples.joined([self._scan(station) for station in np.flatnonzero(runs).tolist()])

    def around(self, station: int, centre: Array, reach: float) -> Samples:
        """Return samples near an inlet pressure, an outlet pressure and a flow. `reach` is relative."""
        p_in, p_out, flow = centre
        scale, lift, more = np.meshgrid(STEPS[::2], STEPS, STEPS)
        scale = 1 + reach * scale / 2
        ratio = p_out / p_in + reach * lift * (abs(p_out / p_in - 1) + 0.05)
        found = self._priced(station, p_in * scale, p_in * scale * ratio, flow * (1 + reach * more))
        return found.at(found.distance < NEAR)

    def usual_flow(self) -> float:
        """Return a flow that is middling for the largest station."""
        stations, flow = self.grid.station, self.grid.flow
        return float(max((np.median(flow[stations == own]) for own in set(stations.tolist())), default=0))

    def distances(self, point: Point) -> Array:
        """Return how far each station is from its domain, with the point's own units."""
        distances, (p_in, p_out) = np.zeros(len(point.units)), point.pressure[self._problem.ends]
        for station in np.flatnonzero(point.running).tolist():
            found = self._priced(station, p_in[station], p_out[station], point.flow[station])
            distances[station] = found.distance[np.abs(found.units - point.units[station]).argmin()]
        return distances

    def _scan(self, station: int) -> Samples:
        """Return the outline of each way's domain at a few inlet pressures."""
        inlet, outlet, flows = self._boxes[:, :, station]
        inlet = inlet.clip(LEAST_PRESSURE)
        most = max(min(outlet[1] / inlet[0], self._top_ratio(station)) - 1, 1e-6)
        least = min(max(outlet[0] / inlet[1] - 1, LEAST_LIFT), most)
        lift = np.append(max(outlet[0] / inlet[1] - 1, 0.0), np.geomspace(least, most, LIFTS))[:, None]
        lowest, highest = (np.clip(end / (1 + lift), *inlet) for end in outlet)
        p_in = lowest + np.linspace(0, 1, INLETS)[:, None, None] * (highest - lowest)
        intakes = intake_ranges(self._problem, station, p_in).clip(*flows)
        low = np.maximum(intakes[0], intakes[1] / 50 + 1e-9)
        flow = low * (np.maximum(intakes[1], low) / low) ** np.linspace(0, 1, FLOWS)
        flow[..., :1] = intakes[0]
        found = self._priced(station, p_in, p_in * (1 + lift), flow)
        kept = found.at(_outline(found, (-1, LIFTS + 1, FLOWS)))
        return kept.at(np.unique(np.array(kept), axis=1, return_index=True)[1])

    def _top_ratio(self, station: int) -> float:
        network = self._problem.network
        own = network.stations[station]
        gas = network.gas.packed(network.gas.packings()[1])
        heads = (unit.box(gas).head[1] for unit in network.compressor_types if unit.id in own.types)
        return float(gas.ratio(max(heads)) ** own.most_stages)

    def _priced(self, station: int, *state: Array) -> Samples:
        clock.check()
        pairs = zip(np.broadcast_arrays(*state), self._boxes[:, :, station], strict=True)
        p_in, p_out, flow = given = np.array([np.maximum(part.clip(*box), 1e-9).reshape(1, -1) for part, box in pairs])
        penalty = STIFFNESS * self._problem.lift_price * (flow + self._problem.typical_cost / self._problem.lift_price)
        found = self._pricing.options(*Between.at(self._problem, np.array([station]), given, self._trials, penalty))
        units, cost, distance = (part[:, : flow.size] for part in found[2:])
        parts = station, units, p_in, p_out, flow, cost, cost + penalty * (distance - INSIDE).clip(0), distance
        return Samples.joined([Samples(*(part.ravel() for part in np.broadcast_arrays(*parts)))])


def _outline(found: Samples, shape: tuple[int, int, int]) -> Array:
    """Return a mask of the least, the middle and the most flow in each domain, at some lifts and at its corners."""
    inside, flow = (found.distance < INSIDE).reshape(shape), found.flow.reshape(shape)
    rank, count = inside.cumsum(axis=2), inside.sum(axis=2, keepdims=True)
    lifts, is_used = np.arange(shape[1]), inside.any(axis=2)
    kept = np.tile(lifts % EVERY == 0, (len(inside), 1))
    least, most = (np.where(inside, way * flow, np.inf).min(axis=2) for way in (1, -1))
    for extreme in (least, most, np.where(is_used, lifts, np.inf), np.where(is_used, -lifts, np.inf)):
        kept[np.arange(len(kept)), extreme.argmin(axis=1)] = True
    return (inside & kept[..., None] & ((rank == 1) | (rank == count) | (rank == (count + 1) // 2))).ravel()
