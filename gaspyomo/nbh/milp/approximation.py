"""The network as a MILP that is nearly exact near a reference point.

A pipe is a convex combination of points on its curve, and a running station one of sampled duties. The error of such a
combination is bounded by its spread. So the spread round the reference is penalised, and it needs no binaries. Limits
on a difference of pressures are curved in the potentials, and are taken by their tangents.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.cycles import intake_ranges
from gaspyomo.nbh.arrays.linear_model import BACKWARD, FLOW, FORWARD, INLET, RATIO, FeasibleRanges, LinearModel
from gaspyomo.nbh.arrays.points import Point, Trials, check_deadline
from gaspyomo.nbh.arrays.problem import ACTIVE, CLOSED, Problem
from gaspyomo.nbh.dp.tables import LinkBatch, LinkPricer
from gaspyomo.network.physics.gas import pressure_loss

MIN_TANGENT_PRESSURE = 0.1  # bar, at which a tangent is taken


def add_drops(linear: LinearModel, point: Point) -> None:
    """Add the rows of active regulators, closed valves and fixed losses."""
    problem = linear.limits.problem
    limits = linear.limits
    gas = linear.limits.problem.network.gas
    links = np.arange(len(problem.allowed))
    p_in, p_out = point.pressure[problem.ends].clip(MIN_TANGENT_PRESSURE)
    suction, discharge = problem.suction_and_discharge(links, point.flow, p_in, p_out)
    lost = (p_in - suction) + (discharge - p_out)
    regulators = links[problem.stations :]
    regulators = regulators[limits.possible[regulators, ACTIVE]]
    min_drop, max_drop = (problem.attribute(*key) + lost for key in (("dp_min", 0.0), ("dp_max", np.inf)))
    _add_drop(linear, point, regulators, ACTIVE, min_drop[regulators], max_drop[regulators])
    for name, way, usual in (("ratio_min", 1, 0.0), ("ratio_max", -1, 1.0)):
        ratio = problem.attribute(name, usual)
        members = regulators[ratio[regulators] != usual]
        lowered = (
            gas.potential(ratio[members] * p_in[members]) / gas.potential(p_in[members])
            if gas.real
            else ratio[members] ** 2
        )
        linear.require(members, ACTIVE, -way * lowered, way, np.zeros(len(members)))
    valves = links[limits.possible[links, CLOSED]]
    _add_drop(linear, point, valves, CLOSED, -problem.gap_max[valves], problem.gap_max[valves])
    for mode, way in ((FORWARD, 1), (BACKWARD, -1)):
        members = len(links) + np.flatnonzero(limits.possible[len(links) :, mode])
        loss = way * problem.pipe_loss[limits.switches[members]]
        _add_drop(linear, point, members, mode, loss, loss)


def _add_drop(linear: LinearModel, point: Point, switches: Array, mode: int, min_drop: Array, max_drop: Array) -> None:
    """Add least ≤ p_in − p_out ≤ most, where that can bind. A tangent errs least if it is taken too high."""
    arcs = linear.limits.switches[switches]
    inlet, outlet = linear.limits.boxes[:FLOW, :, switches, mode]
    root = np.sqrt(linear.contraction.weight[arcs])
    outlet = root * outlet
    p_in, p_out = point.pressure[linear.contraction.ends[:, arcs]]
    for way, drop, binds in (
        (1, min_drop, inlet[0] - outlet[1] < min_drop),
        (-1, max_drop, inlet[1] - outlet[0] > max_drop),
    ):
        binding = np.flatnonzero(binds)
        low = np.maximum(outlet[0], inlet[0] - drop)[binding]
        high = np.minimum(outlet[1], inlet[1] - drop)[binding]
        below = (
            np.maximum(root * p_out, p_in - drop)[binding]
            .clip(low, high)
            .clip(MIN_TANGENT_PRESSURE - drop[binding].clip(max=0))
        )
        above = below + drop[binding]
        slope = below / above
        weight = root[binding] ** 2
        rest = drop[binding] * below
        gas = linear.limits.problem.network.gas
        if gas.real:
            slope = slope * gas.density_factor(below / root[binding]) / gas.density_factor(above)
            rest = slope * gas.potential(above) - weight * gas.potential(below / root[binding])
        linear.require(switches[binding], mode, way * slope, -way * weight, way * rest)


INLETS, LIFTS, FLOWS = 4, 56, 64  # the grid that is scanned for a station's domain
OUTLINE_STRIDE = 7  # of its lifts, so many make one step of the outline that is kept
MIN_PRESSURE = 0.1  # bar
MIN_LIFT = 0.01  # ratio − 1 of the lowest step of that grid, above no lift at all
INSIDE = 2e-3  # the distance from the domain that a sample on the grid may have
NEAR = 0.03  # the same for a sample round a known point
STIFFNESS = 30.0  # the price of that distance, in units of the price of lift
STEPS = np.array([-1.0, -0.25, 0.0, 0.25, 1.0])  # round a known point, as shares of the reach


class Samples(NamedTuple):
    """Duties of stations.

    `units` is as in a `Point`, and `merit` is the cost with the priced `distance` from the map.
    """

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
        table = np.hstack([np.zeros((len(cls._fields), 0)), *map(np.array, parts)])
        return cls(*table[:2].astype(int), *table[2:])

    def at(self, which: Array) -> "Samples":
        return Samples(*(part[which] for part in self))


class Sampler:
    """Samples the duties of the stations in the mask `runs`, priced as the DP prices them.

    `boxes` limits them: inlet, outlet and flow × low and high × stations.
    """

    def __init__(self, problem: Problem, runs: Array, boxes: Array, like: Point) -> None:
        self._problem = problem
        self._runs = runs
        self._boxes = boxes
        self._pricing = LinkPricer(problem)
        self._trials = Trials.of(problem, like)
        self._trials.allowed[:, ACTIVE + 1 :] = False
        self.grid = Samples.joined([self._scan(station) for station in np.flatnonzero(runs).tolist()])

    def around(self, station: int, centre: Array, reach: float) -> Samples:
        """Return samples near an inlet pressure, an outlet pressure and a flow. `reach` is relative."""
        p_in, p_out, flow = centre
        scale, lift, flow_step = np.meshgrid(STEPS[::2], STEPS, STEPS)
        scale = 1 + reach * scale / 2
        ratio = p_out / p_in + reach * lift * (abs(p_out / p_in - 1) + 0.05)
        samples = self._priced(station, p_in * scale, p_in * scale * ratio, flow * (1 + reach * flow_step))
        return samples.at(samples.distance < NEAR)

    def distances(self, point: Point) -> Array:
        """Return how far each station is from its domain, with the point's own units."""
        distances = np.zeros(len(point.units))
        p_in, p_out = point.pressure[self._problem.ends]
        for station in np.flatnonzero(point.running & self._runs).tolist():
            samples = self._priced(station, p_in[station], p_out[station], point.flow[station])
            distances[station] = samples.distance[np.abs(samples.units - point.units[station]).argmin()]
        return distances

    def _scan(self, station: int) -> Samples:
        """Return the outline of each way's domain at a few inlet pressures."""
        inlet, outlet, flows = self._boxes[:, :, station]
        inlet = inlet.clip(MIN_PRESSURE)
        max_lift = max(min(outlet[1] / inlet[0], self._top_ratio(station)) - 1, 1e-6)
        min_lift = min(max(outlet[0] / inlet[1] - 1, MIN_LIFT), max_lift)
        lift = np.append(max(outlet[0] / inlet[1] - 1, 0.0), np.geomspace(min_lift, max_lift, LIFTS))[:, None]
        lowest, highest = (np.clip(end / (1 + lift), *inlet) for end in outlet)
        p_in = lowest + np.linspace(0, 1, INLETS)[:, None, None] * (highest - lowest)
        intakes = intake_ranges(self._problem, station, p_in).clip(*flows)
        low = np.maximum(intakes[0], intakes[1] / 50 + 1e-9)
        flow = low * (np.maximum(intakes[1], low) / low) ** np.linspace(0, 1, FLOWS)
        flow[..., :1] = intakes[0]
        samples = self._priced(station, p_in, p_in * (1 + lift), flow)
        kept = samples.at(_outline(samples, (-1, LIFTS + 1, FLOWS)))
        return kept.at(np.unique(np.array(kept), axis=1, return_index=True)[1])

    def _top_ratio(self, station: int) -> float:
        network = self._problem.network
        element = network.stations[station]
        lightness = float(self._problem.link_gases[0, station])
        gas = network.gas.with_density_factor(network.gas.density_factors()[1] / lightness)
        heads = (unit.box(gas).head[1] for unit in network.compressor_types if unit.id in element.types)
        return float(gas.ratio(max(heads)) ** element.max_stages)

    def _priced(self, station: int, *state: Array) -> Samples:
        check_deadline()
        pairs = zip(np.broadcast_arrays(*state), self._boxes[:, :, station], strict=True)
        given = np.array([np.maximum(part.clip(*box), 1e-9).reshape(1, -1) for part, box in pairs])
        p_in, p_out, flow = given
        penalty = STIFFNESS * self._problem.lift_price * (flow + self._problem.typical_cost / self._problem.lift_price)
        options = self._pricing.options(*LinkBatch.at(self._problem, np.array([station]), given, self._trials, penalty))
        units, cost, distance = (part[:, : flow.size] for part in options[2:])
        parts = station, units, p_in, p_out, flow, cost, cost + penalty * (distance - INSIDE).clip(0), distance
        return Samples.joined([Samples(*(part.ravel() for part in np.broadcast_arrays(*parts)))])


def _outline(samples: Samples, shape: tuple[int, int, int]) -> Array:
    """Return a mask of the least, the middle and the most flow in each domain, at some lifts and at its corners."""
    inside = (samples.distance < INSIDE).reshape(shape)
    flow = samples.flow.reshape(shape)
    rank = inside.cumsum(axis=2)
    count = inside.sum(axis=2, keepdims=True)
    lifts = np.arange(shape[1])
    is_used = inside.any(axis=2)
    kept = np.tile(lifts % OUTLINE_STRIDE == 0, (len(inside), 1))
    lowest, highest = (np.where(inside, way * flow, np.inf).min(axis=2) for way in (1, -1))
    for extreme in (lowest, highest, np.where(is_used, lifts, np.inf), np.where(is_used, -lifts, np.inf)):
        kept[np.arange(len(kept)), extreme.argmin(axis=1)] = True
    return (inside & kept[..., None] & ((rank == 1) | (rank == count) | (rank == (count + 1) // 2))).ravel()


# Shares of the way from a reference flow to each end of its range: points on the curve, and the middles and half
# widths of the longer steps between them, where two tangents meet. Without those, the chords would overstate the loss.
ON_CURVE = [0.002, 0.01, 0.04, 0.12, 0.3, 0.6, 1.0]
CORNERS = {0.08: 0.04, 0.21: 0.09, 0.45: 0.15, 0.8: 0.2}
MISS = 0.1  # how far a station may miss its samples' hull, which lies inside its domain
MISS_PRICE = 3.0  # in typical costs
SMALL_LIFT, MIN_SIZE = 0.02, 0.03  # so that a station that idles still pays for its spread; in typical costs
TOLL = 0.01  # for running at all, so that a station does not run where that only seems to be free
NEGLIGIBLE = 1e-5  # of the squared pressure
CIRCLING = 1.2  # of the whole supply: ranges know no limit to what could circle, but little of that is ever of use


def _max_flow(limits: FeasibleRanges) -> float:
    """Return the most that is worth sending through any arc, in kg/s. A file may give 10¹⁰, which no LP can take."""
    problem = limits.problem
    supply = min(problem.supply_max.clip(0).sum(), -problem.supply_min.clip(max=0).sum(), 1e6)
    forced = np.abs(np.clip(0.0, *limits.flow)).max(initial=0.0)
    inlets = limits.boxes[INLET, 1, : problem.stations, ACTIVE]
    least_intakes = [intake_ranges(problem, station, inlets[station])[0] for station in np.flatnonzero(inlets).tolist()]
    return CIRCLING * float(max(supply, forced, 2 * np.max(least_intakes, initial=1e-3)))


def _towards(low: Array, high: Array, centre: Array, shares: list[float]) -> Array:
    """Return flows × steps: a step of 0, these shares of the way down to `low`, and the same up to `high`.

    `low`, `high` and `centre` are in kg/s, with the shape flows × 1.
    """
    return np.hstack([np.zeros_like(centre), shares * (low - centre), shares * (high - centre)])


@dataclass(frozen=True, eq=False)
class Reference:
    """The point at which a MILP is exact, and the penalty weights on spread round it."""

    point: Point
    duty: Array  # the inlet and outlet pressure and the flow at which each station last ran, or NaN: 3 × stations
    pipe_price: Array  # flow variables: typical stations' costs for a fall of the whole squared pressure
    station_price: Array  # stations: their own costs for a change by 100 %
    reach: float = 0.3  # of the samples round each duty

    def weighted(self, pipes: Array | float, stations: Array | float) -> "Reference":
        """Return it with these factors on its prices."""
        return replace(self, pipe_price=pipes * self.pipe_price, station_price=stations * self.station_price)


class Approximation:
    """What all MILPs of one problem share.

    Args:
        limits: Ranges that hold every point.
        like: Any point.
        untied: Pipes whose loss is not known even where their flow is.

    Attributes:
        is_sampled: A mask of the stations that are mixtures of samples when they run.
        options: The ways in which stations can run: the station, and its `Point.units`; 2 × options.
    """

    toll = TOLL

    def __init__(self, limits: FeasibleRanges, like: Point, untied: Sequence[int] = ()) -> None:
        problem = self.problem = limits.problem
        contraction = self.contraction = limits.contraction(guide=True, untied=untied)
        runs = limits.possible[: problem.stations, ACTIVE]
        max_flow = _max_flow(limits)
        boxes = limits.boxes.copy()
        boxes[FLOW] = boxes[FLOW].clip(-max_flow, max_flow).round(6)
        self.is_sampled = runs & self._needs_samples()
        self._sampler = Sampler(problem, self.is_sampled, boxes[:RATIO, :, : problem.stations, ACTIVE].copy(), like)
        self.limits = replace(limits, flow=limits.flow.clip(-max_flow, max_flow).round(6), boxes=boxes)
        self.options = np.argwhere(runs[:, None] & problem.allowed_units).T
        self._gas = problem.network.gas
        self._pipes = np.union1d(contraction.curved_pipes, untied).astype(int)
        self._curved, self._curve = np.unique(contraction.flow.variable[self._pipes], return_inverse=True)
        self._level = self._gas.potential(limits.pressure[1, contraction.ends[:, self._pipes]].min(axis=0)) + 1.0
        self._softness = np.bincount(self._curve, contraction.k[self._pipes] / self._level)

    def _needs_samples(self) -> Array:
        return np.ones(self.problem.stations, dtype=bool)

    def reference(self, point: Point) -> Reference:
        """Return a reference at a point, with prices of 1."""
        prices = np.ones(self.contraction.flow_count), np.ones(self.problem.stations)
        return self.moved(Reference(point, np.full((3, self.problem.stations), np.nan), *prices), point)

    def moved(self, reference: Reference, point: Point) -> Reference:
        """Return the reference at another point. A station that does not run there keeps its last duty."""
        duty = np.array([*point.pressure[self.problem.ends], point.flow])[:, : self.problem.stations]
        return replace(reference, point=point, duty=np.where(point.running & (duty[2] > 0), duty, reference.duty))

    def linear(self, reference: Reference) -> LinearModel:
        """Return the MILP, but for the running stations."""
        problem = self.problem
        costs = np.zeros(problem.allowed.shape) if problem.tariff is None else problem.tariff.mode[..., 0].copy()
        costs[: problem.stations, ACTIVE] = 0.0  # the samples have it
        linear = LinearModel(self.limits, self.contraction, costs)
        slopes = problem.tariff and problem.tariff.slopes
        if slopes and slopes.supply.any():
            linear.price_supplies(slopes.supply)
        self._add_pipes(linear, reference)
        add_drops(linear, reference.point)
        return linear

    def samples(self, reference: Reference) -> tuple[Samples, Array]:
        """Return the stations' samples, and the number of each one's option."""
        known = np.flatnonzero(self.is_sampled & ~np.isnan(reference.duty[0])).tolist()
        near = [self._sampler.around(station, reference.duty[:, station], reference.reach) for station in known]
        samples = Samples.joined([self._sampler.grid, *near])
        numbers = np.full(self.problem.allowed_units.shape, -1)
        numbers[tuple(self.options)] = np.arange(self.options.shape[1])
        option_of = numbers[samples.station, samples.units]
        return samples.at(option_of >= 0), option_of[option_of >= 0]

    def add_stations(self, linear: LinearModel, reference: Reference, samples: Samples) -> Array:
        """Make each running station a mixture of its samples, and return the samples' columns."""
        problem = self.problem
        milp = linear.milp
        p_in, p_out, flow = reference.duty[:, samples.station]
        spread = ((samples.flow - flow) / np.maximum(flow, samples.flow)) ** 2 + (samples.p_in / p_in - 1) ** 2
        lift = p_out / p_in - 1
        sample_lift = samples.p_out / samples.p_in - 1
        spread += ((sample_lift - lift) / (np.maximum(sample_lift, lift) + SMALL_LIFT)) ** 2
        # A mixture of flow without lift and lift without flow would cost nothing, but does the work of both.
        work = problem.lift_price * np.fmax(flow, samples.flow) * np.fmax(lift, sample_lift)
        size = np.maximum(np.abs(samples.cost), work) + MIN_SIZE * problem.typical_cost
        price = (
            size * reference.station_price[samples.station] * np.nan_to_num(spread) + self.toll * problem.typical_cost
        )
        mixture = milp.columns(0, 1, samples.merit + price)
        slack = np.where(self.is_sampled, 0.0, np.inf)
        sums = milp.rows(-slack, slack, (linear.running, -1))
        values = np.array([self._gas.potential(samples.p_in), self._gas.potential(samples.p_out), samples.flow])
        milp.add(sums[:, samples.station], mixture, values)

        counts = np.bincount(samples.station, minlength=problem.stations).clip(1)
        usual = np.array([np.bincount(samples.station, value, problem.stations) / counts for value in values[1:]])
        price = problem.typical_cost * (MISS_PRICE + reference.station_price / 2)
        misses = milp.columns(0, MISS, np.broadcast_to(price, (2, *usual.shape)))
        milp.add(sums[1:], misses, np.array([usual, -usual]))
        milp.add(milp.rows(-np.inf, 0, (linear.mode[: problem.stations, ACTIVE], -MISS)), misses, 1)
        return mixture

    def errors(self, point: Point) -> tuple[Array, Array]:
        """Return how far the pipes of each flow variable and each station are from their equations."""
        return self._errors(point, self._loss(point.pipe_flow[self._pipes, None])[:, 0])

    def _errors(self, point: Point, loss: Array) -> tuple[Array, Array]:
        contraction = self.contraction
        pipes = self._pipes
        inlet, outlet = self._gas.potential(point.pressure[contraction.ends[:, pipes]])
        miss = inlet - contraction.weight[pipes] * outlet - loss
        pipe_error = np.bincount(self._curved[self._curve], np.abs(miss) / self._level, contraction.flow_count)
        return pipe_error, self._sampler.distances(point)

    def _loss(self, flow: Array) -> Array:
        """Return what the pipes whose flow varies lose, for pipes × flows."""
        return pressure_loss(self.contraction.k[self._pipes, None] * self.problem.laws.factors(flow, self._pipes), flow)

    def _add_pipes(self, linear: LinearModel, reference: Reference) -> None:
        """Pipes in series share one mixture. It is off their curve by at most k·(u − reference)²."""
        contraction = self.contraction
        milp = linear.milp
        pipes = self._pipes
        flows = linear.flow.at(self._pipes)
        low, high = linear.ranges[:, self._curved, None]
        centre = np.zeros((len(self._curved), 1))
        centre[self._curve, 0] = (reference.point.pipe_flow[pipes] - flows.offset) / flows.scale
        centre = centre.clip(low, high)
        step = _towards(low, high, centre, [*ON_CURVE, *CORNERS])
        half = _towards(low, high, centre, [0.0] * len(ON_CURVE) + list(CORNERS.values()))
        price = self.problem.typical_cost * reference.pipe_price[self._curved] * self._softness
        # Columns that are all but alike make HiGHS's simplex method cycle, so short steps are left out.
        is_end = (step == low - centre) | (step == high - centre)
        used = (self._softness[:, None] * step**2 > NEGLIGIBLE) | (is_end & (np.abs(step) > 1e-6) & (half == 0))
        used[:, 0] = True
        weights = milp.columns(0, used, (price[:, None] * (step**2 + half**2)).round(6))
        milp.add(milp.rows(np.ones(len(step)), 1)[:, None], weights, 1)
        milp.add(milp.rows(centre[:, 0], centre[:, 0], (self._curved, 1))[:, None], weights, -step)
        pipe_flow = flows.scale[:, None] * (centre + step)[self._curve] + flows.offset[:, None]
        below, middle, above = (self._loss(pipe_flow + way * half[self._curve]) for way in (-1, 0, 1))
        loss = 2 * middle - (below + above) / 2
        inlet, outlet = linear.ends(pipes)
        rows = linear.rows(loss[:, 0], loss[:, 0], (inlet, 1.0), (outlet, -contraction.weight[pipes]))
        milp.add(rows[:, None], weights[self._curve], loss[:, :1] - loss)
