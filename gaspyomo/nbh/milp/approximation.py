"""The network as a mixed-integer linear program that is honest near a reference point.

A pipe is a mixture of points on its curve, and a running station one of sampled ways to run. A mixture can cheat, but
by no more than its spread allows. So the spread round the reference has a price, and no binaries are needed for it.
"""

from dataclasses import dataclass, replace

import numpy as np

from gaspyomo.nbh.milp.drops import add_drops
from gaspyomo.nbh.milp.samples import Sampler, Samples
from gaspyomo.physics.gas import pressure_loss
from gaspyomo.reduced.linear_frame import FLOW, RATIO, Frame, Limits
from gaspyomo.reduced.points import Point
from gaspyomo.reduced.problem import ACTIVE, Array

# Shares of the way from a reference flow to each end of its range: points on the curve, and the middles and half
# widths of the longer steps between them, where two tangents meet. Without those, the chords would overstate the loss.
ON_CURVE, CORNERS = [0.002, 0.01, 0.04, 0.12, 0.3, 0.6, 1.0], {0.08: 0.04, 0.21: 0.09, 0.45: 0.15, 0.8: 0.2}
MISS, MISS_PRICE = 0.1, 3.0  # how far a station may miss its samples' hull, which lies inside its domain
SMALL_LIFT, LEAST_SIZE = 0.02, 0.03  # so that a station that idles still pays for its spread; in typical costs
TOLL = 0.01  # for running at all, so that a station does not run where that only seems to be free
NEGLIGIBLE = 1e-5  # of the squared pressure
CIRCLING = 1.2  # of the whole supply: ranges know no limit to what could circle, but little of that is ever of use


@dataclass(frozen=True, eq=False)
class Reference:
    """Where the program is honest, and what it charges for spread."""

    point: Point
    duty: Array  # the inlet and outlet pressure and the flow at which each station last ran, or NaN: 3 × stations
    pipe_price: Array  # flow variables: typical stations' costs for a fall of the whole squared pressure
    station_price: Array  # stations: their own costs for a change by 100 %
    reach: float = 0.3  # of the samples round each duty


class Approximation:
    """What all programs of one problem share."""

    def __init__(self, limits: Limits, like: Point) -> None:
        self.problem, self.contraction = problem, contraction = limits.problem, limits.contraction(guide=True)
        runs, boxes = limits.possible[: problem.stations, ACTIVE], limits.boxes.copy()
        self._sampler = Sampler(problem, runs, boxes[:RATIO, :, : problem.stations, ACTIVE].copy(), like)
        supply = min(problem.supply_max.clip(0).sum(), -problem.supply_min.clip(max=0).sum(), 1e6)
        forced = np.abs(np.clip(0.0, *limits.flow)).max(initial=0.0)
        most = CIRCLING * max(supply, forced, 2 * self._sampler.usual_flow(), 1e-3)
        boxes[FLOW] = boxes[FLOW].clip(-most, most).round(6)
        self.limits = replace(limits, flow=limits.flow.clip(-most, most).round(6), boxes=boxes)
        self._gas, self._pipes = problem.network.gas, contraction.curved_pipes
        self._curved, self._curve = np.unique(contraction.flow.variable[self._pipes], return_inverse=True)
        self._level = self._gas.potential(limits.pressure[1, contraction.ends[:, self._pipes]].min(axis=0)) + 1.0
        self._softness = np.bincount(self._curve, contraction.k[self._pipes] / self._level)

    def reference(self, point: Point, pipe_price: float, station_price: float) -> Reference:
        """Return a reference at a point, with the same prices everywhere."""
        prices = np.full(self.contraction.flows, pipe_price), np.full(self.problem.stations, station_price)
        return self.moved(Reference(point, np.full((3, self.problem.stations), np.nan), *prices), point)

    def moved(self, reference: Reference, point: Point) -> Reference:
        """Return the reference at another point. A station that does not run there keeps its last duty."""
        duty = np.array([*point.pressure[self.problem.ends], point.flow])[:, : self.problem.stations]
        return replace(reference, point=point, duty=np.where(point.running & (duty[2] > 0), duty, reference.duty))

    def frame(self, limits: Limits, reference: Reference) -> Frame:
        """Return the program within these limits, but for the running stations."""
        problem = self.problem
        costs = np.zeros(problem.allowed.shape) if problem.tariff is None else problem.tariff.mode[..., 0].copy()
        costs[: problem.stations, ACTIVE] = 0.0  # the samples have it
        frame = Frame(limits, self.contraction, costs)
        if (slopes := problem.tariff and problem.tariff.slopes) and slopes.supply.any():
            frame.price_supplies(slopes.supply)
        self._add_pipes(frame, reference)
        add_drops(frame, reference.point)
        return frame

    def samples(self, reference: Reference, stations: Array) -> Samples:
        """Return the samples of the stations in this mask."""
        known = np.flatnonzero(stations & ~np.isnan(reference.duty[0])).tolist()
        near = [self._sampler.around(station, reference.duty[:, station], reference.reach) for station in known]
        return Samples.joined([self._sampler.grid.at(stations[self._sampler.grid.station]), *near])

    def add_stations(self, frame: Frame, reference: Reference, samples: Samples) -> Array:
        """Make each running station a mixture of its samples, and return the samples' columns."""
        problem, program, (p_in, p_out, flow) = self.problem, frame.program, reference.duty[:, samples.station]
        spread = ((samples.flow - flow) / np.maximum(flow, samples.flow)) ** 2 + (samples.p_in / p_in - 1) ** 2
        lift, own = p_out / p_in - 1, samples.p_out / samples.p_in - 1
        spread += ((own - lift) / (np.maximum(own, lift) + SMALL_LIFT)) ** 2
        # A mixture of flow without lift and lift without flow would cost nothing, but does the work of both.
        work = problem.lift_price * np.fmax(flow, samples.flow) * np.fmax(lift, own)
        size = np.maximum(np.abs(samples.cost), work) + LEAST_SIZE * problem.typical_cost
        price = size * reference.station_price[samples.station] * np.nan_to_num(spread) + TOLL * problem.typical_cost
        mixture, sums = program.columns(0, 1, samples.merit + price), program.rows(0, 0, (frame.running, -1))
        values = np.array([self._gas.potential(samples.p_in), self._gas.potential(samples.p_out), samples.flow])
        program.add(sums[:, samples.station], mixture, values)

        counts = np.bincount(samples.station, minlength=problem.stations).clip(1)
        usual = np.array([np.bincount(samples.station, each, problem.stations) / counts for each in values[1:]])
        price = problem.typical_cost * (MISS_PRICE + reference.station_price / 2)
        misses = program.columns(0, MISS, np.broadcast_to(price, (2, *usual.shape)))
        program.add(sums[1:], misses, np.array([usual, -usual]))
        program.add(program.rows(-np.inf, 0, (frame.mode[: problem.stations, ACTIVE], -MISS)), misses, 1)
        return mixture

    def errors(self, point: Point) -> tuple[Array, Array]:
        """Return how far the pipes of each flow variable and each station are from their equations."""
        contraction, pipes = self.contraction, self._pipes
        inlet, outlet = self._gas.potential(point.pressure[contraction.ends[:, pipes]])
        miss = inlet - contraction.weight[pipes] * outlet - self._loss(point.pipe_flow[pipes, None])[:, 0]
        pipe_error = np.bincount(self._curved[self._curve], np.abs(miss) / self._level, contraction.flows)
        return pipe_error, self._sampler.distances(point)

    def _loss(self, flow: Array) -> Array:
        """Return what the pipes whose flow varies lose, for pipes × flows."""
        return pressure_loss(self.contraction.k[self._pipes, None] * self.problem.laws.factors(flow, self._pipes), flow)

    def _add_pipes(self, frame: Frame, reference: Reference) -> None:
        """Pipes in series share one mixture. It is off their curve by at most k·(u − reference)²."""
        contraction, program, pipes, flows = self.contraction, frame.program, self._pipes, frame.flow.at(self._pipes)
        (low, high), centre = frame.ranges[:, self._curved, None], np.zeros((len(self._curved), 1))
        centre[self._curve, 0] = (reference.point.pipe_flow[pipes] - flows.offset) / flows.scale
        centre = centre.clip(low, high)
        step, half = (
            np.hstack([0 * centre, shares * (low - centre), shares * (high - centre)])
            for shares in np.array([[*ON_CURVE, *CORNERS], [*0 * np.array(ON_CURVE), *CORNERS.values()]])
        )
        price = self.problem.typical_cost * reference.pipe_price[self._curved] * self._softness
        # Columns that are all but alike make HiGHS's simplex method cycle, so short steps are left out.
        is_end = (step == low - centre) | (step == high - centre)
        used = (self._softness[:, None] * step**2 > NEGLIGIBLE) | (is_end & (np.abs(step) > 1e-6) & (half == 0))
        used[:, 0] = True
        weights = program.columns(0, used, (price[:, None] * (step**2 + half**2)).round(6))
        program.add(program.rows(np.ones(len(step)), 1)[:, None], weights, 1)
        program.add(program.rows(centre[:, 0], centre[:, 0], (self._curved, 1))[:, None], weights, -step)
        own = flows.scale[:, None] * (centre + step)[self._curve] + flows.offset[:, None]
        below, middle, above = (self._loss(own + way * half[self._curve]) for way in (-1, 0, 1))
        loss, (inlet, outlet) = 2 * middle - (below + above) / 2, frame.ends(pipes)
        rows = frame.rows(loss[:, 0], loss[:, 0], (inlet, 1.0), (outlet, -contraction.weight[pipes]))
        program.add(rows[:, None], weights[self._curve], loss[:, :1] - loss)
