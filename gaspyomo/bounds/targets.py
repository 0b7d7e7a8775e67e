"""A bound from linear relaxations: prove that no point costs less than a target, and then aim higher.

A low target stops most stations, which narrows all ranges. So this gets somewhere in meshes and among many valves,
where cells of the whole ranges say nothing.

The cost in a linear relaxation: planes that lie below what each running station costs within its box.
"""

import time
from collections.abc import Callable

import numpy as np

from gaspyomo.bounds.arc_ranges import GIVE
from gaspyomo.bounds.infeasibility import Refutation
from gaspyomo.bounds.map_cells import Interval
from gaspyomo.bounds.propagation import Infeasible, Ranges
from gaspyomo.bounds.relaxation import Relaxation
from gaspyomo.bounds.settings import TARGETS
from gaspyomo.bounds.station_costs import StationCost
from gaspyomo.bounds.terms import least_product
from gaspyomo.core.progress import logger
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.problem import ACTIVE, Problem, Tariff
from gaspyomo.nbh.arrays.protocols import Incumbent
from gaspyomo.nbh.arrays.reduction import Reduction, twins

CELLS = 20, 20, 12  # of the two squared pressures and the flow
FITTED = 0.1, 0.4, 1.0  # a plane is fitted to each of these shares of the cells, the cheapest first
RATES = 0.1, 0.5  # and one that rises only with the station's gain, at each of these quantiles of cost over gain


class Costs:
    """Leaves out of a relaxation every point that costs `cutoff` or more."""

    def __init__(self, problem: Problem, tariff: Tariff, cutoff: float) -> None:
        self.cutoff, self._tariff = cutoff, tariff
        self._running = {
            station: StationCost.of(problem, station, float(tariff.weight[station]), float(tariff.unit[station, 0]))
            for station in np.flatnonzero(problem.allowed[: problem.stations, ACTIVE]).tolist()
        }
        self._known: dict[int, tuple[Array, Array]] = {}  # each station's last box, and its planes

    def __call__(self, relaxation: Relaxation, ranges: Ranges) -> Array:
        """Add the rows, and return the cost of each column."""
        linear, program, limits = relaxation.linear, relaxation.linear.program, relaxation.linear.limits
        stations, tolls = np.flatnonzero(limits.possible[: limits.problem.stations, ACTIVE]), self._tariff.mode[..., 0]
        planes = [self._planes(relaxation, station) for station in stations.tolist()]
        least = np.array([min(plane[0, 0], 0.0) if len(plane) else 0.0 for plane in planes])
        lowest = least.sum() + tolls.min(axis=1).sum()
        if lowest >= self.cutoff:
            raise Infeasible("no point costs less than the cutoff")
        costs = program.columns(least, least + self.cutoff - lowest)
        for station, cost, own in zip(stations.tolist(), costs.tolist(), planes, strict=True):
            columns = [linear.mode[station, ACTIVE], *linear.running[:, station], relaxation.gain[station]]
            program.add(program.rows(np.zeros(len(own)), np.inf, (cost, 1))[:, None], columns, -own)
            if not len(own) or own[0, 0] + lowest > self.cutoff:
                program.rows(-np.inf, 0, (columns[0], 1))
                self._stop(ranges, station)
        prices = np.zeros(program.width)
        prices[costs], prices[linear.mode[: len(tolls)]] = 1.0, tolls
        program.add(program.rows(-np.inf, self.cutoff), np.arange(program.width), prices)
        return prices

    def _stop(self, ranges: Ranges, station: int) -> None:
        arc = ranges.arcs.pipes + station
        if not (others := [mode for mode in ranges.modes[arc] if mode != ACTIVE]):
            raise Infeasible("a station that has to run costs more than the cutoff")
        ranges.restrict_modes(arc, others)

    def _planes(self, relaxation: Relaxation, station: int) -> Array:
        """Return rows of a constant and the slopes by the squared pressures, the flow and the gain. The first is level.

        Any slopes will do, since the constant is then the least that any cell allows.
        """
        limits = relaxation.linear.limits
        box = limits.running[:, :, station]
        if station in self._known and np.array_equal(self._known[station][0], box):
            return self._known[station][1]
        edges = [np.linspace(low, high, count + 1) for (low, high), count in zip(box, CELLS, strict=True)]
        places = np.indices(CELLS).reshape(3, -1)
        x, y, flow = (Interval(own[at], own[at + 1]) for own, at in zip(edges, places, strict=True))
        cost = np.full(places.shape[1], np.inf)
        for at, _, each in self._running[station].least(x, y, flow, (0.0, 0.0, 0.0), GIVE):
            np.minimum.at(cost, at, each)
        planes = np.zeros((0, 5))
        if len(at := np.flatnonzero(np.isfinite(cost))):
            inlet, outlet = relaxation.gauge[limits.problem.ends[:, station]].tolist()
            gain = flow[at] * (y[at] * outlet + x[at] * -inlet)
            planes = _below(cost[at], [x[at], y[at], flow[at], Interval(gain.low.clip(0), gain.high.clip(0))])
        self._known[station] = box, planes
        return planes


def _below(cost: Array, sides: list[Interval]) -> Array:
    middles, slopes = np.array([(side.low + side.high) / 2 for side in sides[:3]]).T, [np.zeros(4)]
    for share in FITTED:
        cheap = cost <= np.quantile(cost, share)
        fit = np.linalg.lstsq(middles[cheap] - middles[cheap].mean(axis=0), cost[cheap] - cost[cheap].mean(), 1e-6)[0]
        slopes.append(np.append(fit, 0.0))
    slopes += [np.array([0, 0, 0, rate]) for rate in np.quantile(cost / (sides[3].high + 1), RATES).clip(0)]
    rests = (cost + sum(least_product(-slope, side) for slope, side in zip(own, sides, strict=True)) for own in slopes)
    return np.column_stack([[rest.min() for rest in rests], slopes])


ROUNDING = 1e-6  # relative; taken off every bound


def cells_say_nothing(supernodes: Reduction) -> bool:
    """Say if many valves route the gas, or many stations can be bypassed side by side in a mesh."""
    problem = supernodes.problem
    if problem.switchable[problem.stations :].sum() >= TARGETS.many:
        return True
    return sum(len(group) for group in twins(supernodes) if len(group) > 1) >= TARGETS.many


def raise_targets(
    incumbent: Incumbent,
    ranges: Ranges,
    objective: tuple[Tariff, float],
    known: float,
    tolerance: float,
    announce: Callable[[float], None],
) -> None:
    """Announce bounds above the `known` one, until the gap is the tolerance or the time is up. It needs a point."""
    (tariff, constant), share, failures = objective, TARGETS.first, 0
    costs = Costs(incumbent.problem, tariff, 0.0)
    while (left := incumbent.deadline - (now := time.perf_counter())) > 0 and failures < TARGETS.most_failures:
        if (gap := incumbent.cutoff - known) <= 0.9 * tolerance * abs(incumbent.cutoff):
            return
        target, before = known + share * gap, incumbent.best
        costs.cutoff, refutation = target - constant, Refutation(ranges, costs)
        for near in refutation.run(now + max(TARGETS.patience * left, 1.0)):
            incumbent.try_modes(near)
            if refutation.is_stuck or incumbent.cutoff < target:
                break
        logger.debug("target %.6g: proven %s after %d parts", target, refutation.is_proven, refutation.parts)
        if refutation.is_proven:
            announce((known := target) - ROUNDING * max(abs(target), tariff.worth))
            is_quick = time.perf_counter() - now < TARGETS.quick * left
            share = (
                min(2 * max(share, TARGETS.step), TARGETS.longest) if is_quick else share if failures else TARGETS.step
            )
        elif incumbent.best is before:
            share, failures = share / 3, failures + 1
