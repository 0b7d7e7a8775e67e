"""The lower bound by targets: prove by LPs that no point costs less than a target, and then aim higher.

A low target stops most stations, which narrows all ranges. So this gets somewhere in meshes and among many valves,
where cells of the whole ranges say nothing. In the LP, each running station's cost lies above a few planes.
"""

import time
from collections.abc import Callable

import numpy as np

from gaspyomo.bounds.arc_ranges import MARGIN
from gaspyomo.bounds.infeasibility import Refutation
from gaspyomo.bounds.intervals import Interval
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

AROUND = 2e-3  # relative: the box round an answer in which a station's cost is taken
CELLS = 20, 20, 12  # of the two squared pressures and the flow
FITTED = 0.1, 0.4, 1.0  # a plane is fitted to each of these shares of the cells, the cheapest first
RATES = 0.1, 0.5  # and one that rises only with the station's gain, at each of these quantiles of cost over gain


class CostCutoff:
    """Leaves out of a relaxation every point that costs `cutoff` or more."""

    def __init__(self, problem: Problem, tariff: Tariff, cutoff: float) -> None:
        self.cutoff = cutoff
        self._tariff = tariff
        self._running = {
            station: StationCost.of(problem, station, float(tariff.weight[station]), float(tariff.unit[station, 0]))
            for station in np.flatnonzero(problem.allowed[: problem.stations, ACTIVE]).tolist()
        }
        self._known: dict[int, tuple[Array, Array]] = {}  # each station's last box, and its planes
        self._columns: dict[int, int] = {}  # of each station's cost, in the last relaxation
        self._prices = np.zeros(0)  # of its columns

    def __call__(self, relaxation: Relaxation, ranges: Ranges) -> Array:
        """Add the rows, and return the cost of each column."""
        linear = relaxation.linear
        milp = relaxation.linear.milp
        limits = relaxation.linear.limits
        stations = np.flatnonzero(limits.possible[: limits.problem.stations, ACTIVE])
        tolls = self._tariff.mode[..., 0]
        planes = [self._planes(relaxation, station) for station in stations.tolist()]
        floors = np.array([min(plane[0, 0], 0.0) if len(plane) else 0.0 for plane in planes])
        lowest = floors.sum() + tolls.min(axis=1).sum()
        if lowest >= self.cutoff:
            raise Infeasible("no point costs less than the cutoff")
        costs = milp.columns(floors, floors + self.cutoff - lowest)
        for station, cost, station_planes in zip(stations.tolist(), costs.tolist(), planes, strict=True):
            columns = [linear.mode[station, ACTIVE], *linear.running[:, station], relaxation.gain[station]]
            milp.add(milp.rows(np.zeros(len(station_planes)), np.inf, (cost, 1))[:, None], columns, -station_planes)
            if not len(station_planes) or station_planes[0, 0] + lowest > self.cutoff:
                milp.rows(-np.inf, 0, (columns[0], 1))
                self._stop(ranges, station)
        self._columns = dict(zip(stations.tolist(), costs.tolist(), strict=True))
        prices = np.zeros(milp.width)
        prices[costs] = 1.0
        prices[linear.mode[: len(tolls)]] = tolls
        milp.add(milp.rows(-np.inf, self.cutoff), np.arange(milp.width), prices)
        self._prices = prices
        return prices

    def most_understated(self, relaxation: Relaxation, x: Array) -> int | None:
        """Return the station whose planes are furthest below its cost at an answer, of those that have to run.

        Returns None if the answer would stay under the cutoff even with their true costs. A station that is off its map
        does not count: that is mostly due to modes which are still open.
        """
        linear = relaxation.linear
        shortfalls = {}
        for station, column in self._columns.items():
            if linear.limits.possible[station].sum() == 1:
                inlet, outlet, flow = (Interval.of(value).widened(AROUND) for value in x[linear.running[:, [station]]])
                bounds = self._running[station].least(inlet, outlet, flow, (0.0, 0.0, 0.0), MARGIN)
                shortfalls[station] = np.concatenate([[np.inf], *(least for _, _, least in bounds)]).min() - x[column]
        shortfalls = {station: shortfall for station, shortfall in shortfalls.items() if np.isfinite(shortfall)}
        if not shortfalls or self._prices @ x + sum(shortfalls.values()) < self.cutoff:
            return None
        return max(shortfalls, key=shortfalls.__getitem__)

    def _stop(self, ranges: Ranges, station: int) -> None:
        arc = ranges.arcs.pipes + station
        others = [mode for mode in ranges.modes[arc] if mode != ACTIVE]
        if not others:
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
        x, y, flow = (Interval(edge[place], edge[place + 1]) for edge, place in zip(edges, places, strict=True))
        cost = np.full(places.shape[1], np.inf)
        for cells, _, least in self._running[station].least(x, y, flow, (0.0, 0.0, 0.0), MARGIN):
            np.minimum.at(cost, cells, least.clip(self._running[station].floor))
        planes = np.zeros((0, 5))
        possible = np.flatnonzero(np.isfinite(cost))
        if len(possible):
            inlet, outlet = relaxation.gauge[limits.problem.ends[:, station]].tolist()
            gain = flow[possible] * (y[possible] * outlet + x[possible] * -inlet)
            planes = _below(
                cost[possible],
                [x[possible], y[possible], flow[possible], Interval(gain.low.clip(0), gain.high.clip(0))],
            )
        self._known[station] = box, planes
        return planes


def _below(cost: Array, sides: list[Interval]) -> Array:
    middles = np.array([(side.low + side.high) / 2 for side in sides[:3]]).T
    slopes = [np.zeros(4)]
    for share in FITTED:
        cheap = cost <= np.quantile(cost, share)
        fit = np.linalg.lstsq(middles[cheap] - middles[cheap].mean(axis=0), cost[cheap] - cost[cheap].mean(), 1e-6)[0]
        slopes.append(np.append(fit, 0.0))
    slopes += [np.array([0, 0, 0, rate]) for rate in np.quantile(cost / (sides[3].high + 1), RATES).clip(0)]
    rests = (
        cost + sum(least_product(-slope, side) for slope, side in zip(plane, sides, strict=True)) for plane in slopes
    )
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
    bound: float,
    tolerance: float,
    announce: Callable[[float], None],
) -> None:
    """Announce bounds above the `bound` one, until the gap is the tolerance or the time is up. It needs a point."""
    tariff, constant = objective
    share = TARGETS.first
    failures = 0
    costs = CostCutoff(incumbent.problem, tariff, 0.0)
    while (now := time.perf_counter()) < incumbent.deadline and failures < TARGETS.max_failures:
        left = incumbent.deadline - now
        gap = incumbent.cutoff - bound
        if gap <= 0.9 * tolerance * abs(incumbent.cutoff):
            return
        target = bound + share * gap
        before = incumbent.best
        costs.cutoff = target - constant
        refutation = Refutation(ranges, costs)
        for near in refutation.run(now + max(TARGETS.patience * left, 1.0)):
            incumbent.try_modes(near)
            if refutation.is_stuck or incumbent.cutoff < target:
                break
        logger.debug("target %.6g: proven %s after %d parts", target, refutation.is_proven, refutation.parts)
        if refutation.is_proven:
            bound = target
            announce(bound - ROUNDING * max(abs(bound), tariff.worth))
            if time.perf_counter() - now < TARGETS.quick * left:
                share = min(2 * max(share, TARGETS.step), TARGETS.longest)
            elif not failures:
                share = TARGETS.step
        elif incumbent.best is before:
            share = share / 3
            failures = failures + 1
