"""The best pressures, unit counts and modes for fixed flows: the paper's first stage.

No table can hold a row that ties several links' choices, such as a limit on all running units together. So what it
counts gets a price, which rises until the DP's answer keeps it. That is a Lagrangian relaxation.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gaspyomo.kernels.arrays import Array, indices, padded
from gaspyomo.nbh.arrays.points import Point, Trials
from gaspyomo.nbh.arrays.problem import Problem, Tariff
from gaspyomo.nbh.arrays.reduction import Reduction, pressure_at
from gaspyomo.nbh.dp.elimination import Elimination, orders
from gaspyomo.nbh.dp.tables import PENALTY, SLACK, LinkBatch, LinkOptions, LinkPricer

CHARTED, EXACT = True, False  # how a round reads the maps
MAX_ENTRIES = 2**21  # that one step of the elimination adds up, over all trials
MAX_KEPT = 2**24  # of all links' tables, and of all that elimination keeps: 64 MB each


class Round(NamedTuple):
    """One pass of the DP.

    Attributes:
        points: Of each supernode's grid of pressures.
        stiffness: The price of a distance from a station's map, in units of the price of lift.
        charted: Read the maps from charts; or else try each unit count on the map itself.
        reach: A later pass spans so many steps of the last grid on both sides of the best level.
    """

    points: int
    stiffness: float = 4.0
    charted: bool = EXACT
    reach: float = 1.5


@dataclass(frozen=True)
class DpSolution:
    """The pressure subsolver's answer for each trial. The last axis of each array but `free` is over the trials.

    Attributes:
        cost: Of the part of the network that was free, like the next two.
        violation: How far the limits are missed, as a share.
        merit: The cost with a price on the violation. The lowest is the most promising trial.
        free: A mask of the nodes whose pressure could change.
        start: The point that the trials vary. The other arrays are as in a `Point`.
    """

    cost: Array
    violation: Array
    merit: Array
    mode: Array
    units: Array
    pressure: Array
    supply: Array
    pipe_flow: Array
    flow: Array
    free: Array
    start: Point

    def point(self, trial: int = 0) -> Point:
        """Return one trial's answer as a point."""
        parts = self.pressure, self.supply, self.pipe_flow, self.flow, self.mode, self.units
        pressure, supply, pipe_flow, flow, mode, units = (part[:, trial] for part in parts)
        cost = float(self.cost[trial])
        violation = float(self.violation[trial])
        return Point(pressure, supply, pipe_flow, flow, mode, units, cost, violation, self.start.values)


class PressureDp:
    """Solves the DP for one problem again and again."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._exact = LinkPricer(problem)
        has_unit_prices = problem.rules is not None or (problem.tariff is not None and problem.tariff.unit.any())
        self._charted = self._exact if has_unit_prices else LinkPricer(problem, charted=True)  # it knows no such prices
        self._region = lru_cache(maxsize=256)(_Region)

    def link_costs(self, point: Point) -> Array:
        """Return what each link costs at the point's flows and pressures, with its best unit count."""
        return self.link_choices(point, Trials.of(self._problem, point).holding_modes(point)).cost[:, 0]

    def link_choices(self, point: Point, trials: Trials) -> LinkOptions:
        """Return each link's best option at the point, of those that one trial allows."""
        problem = self._problem
        state = np.vstack([point.pressure[problem.ends], point.flow])[..., None]
        stiff = np.full(state.shape[1:], 1e6 * problem.lift_price)
        return self._exact.choose(*LinkBatch.at(problem, np.arange(len(point.flow)), state, trials, stiff))

    def solve(
        self, reduction: Reduction, start: Point, trials: Trials, rounds: Sequence[Round], free: Array | None = None
    ) -> DpSolution:
        """Return the best levels, modes and unit counts for each trial's flows.

        A bypass that is not joined in the reduction is met only to a grid step, so it is a proposal.

        Args:
            reduction: The supernodes.
            start: Gives the levels, modes and counts of the part that is not free.
            trials: The flows, and the modes and counts to choose from.
            rounds: The grids, coarse to fine.
            free: The supernodes whose level may change; by default all.
        """
        problem = self._problem
        free = np.ones(len(reduction.roots), dtype=bool) if free is None else free
        region = self._region(reduction, free.tobytes())
        count = trials.flow.shape[1]
        links = region.links
        supernodes = region.supernodes
        lanes = padded(count)
        state = reduction.hydraulics(trials.supply, trials.flow, start)
        # The grids and the width of the elimination are cut down to what fits in memory.
        finest = max(math.isqrt(MAX_KEPT // (len(lanes) * len(links) + 1)), 3)
        points = min(max(grid_pass.points for grid_pass in rounds), finest)
        max_entries = min(MAX_ENTRIES / count, MAX_KEPT * points / max(len(supernodes), 1) / len(lanes))
        elimination = _elimination(len(supernodes), *region.structure, max(int(math.log(max_entries, points)) - 1, 1))
        # A small station's distance may take a large neighbour to mend, so its price has a floor.
        typical = float(np.abs(start.flow).sum()) / max(len(start.flow), 1) + 1e-3
        flow = state.flow[links][:, lanes]
        offset = state.offset[region.nodes][..., lanes]
        gauge = region.gauge
        batch = LinkBatch.of(links, region.ends, flow, trials, lanes, offset, gauge)
        price = (np.abs(flow) + typical) * (problem.lift_price / 2)

        levels = reduction.levels(start.pressure)[:, None].repeat(count, axis=1)
        level, low, high = (values[supernodes][:, lanes] for values in (levels, state.low, state.high))
        middle = (low + high) / 2
        low, high = np.where(region.is_free, [np.minimum(low, middle), np.maximum(high, middle)], level)
        level = np.minimum(np.maximum(level, low), high)
        spacing = high - low
        slopes = trials.tariff and trials.tariff.slopes

        for grid_pass in rounds:
            bottom = np.maximum(level - grid_pass.reach * spacing, low)
            top = np.minimum(level + grid_pass.reach * spacing, high)
            grid, spacing, choice = _grid(bottom, top, level, min(grid_pass.points, points))
            highest = pressure_at(problem.network.gas, top[region.ends.T], offset, gauge)
            batch.numbers[SLACK] = (spacing[region.ends.T] / highest**2).max(axis=0) / 4
            batch.numbers[PENALTY] = grid_pass.stiffness * price
            room, singles, doubles = elimination.tables(grid.shape[1], len(lanes))
            pricing = self._charted if grid_pass.charted else self._exact
            pricing.table(batch, grid.astype(np.float32), doubles.ravel())
            if slopes:
                singles[:] = region.paid(slopes.pressure, state.offset[:, lanes], grid)
            elimination.minimise(room, grid.shape[1], choice)
            level = grid[np.arange(len(supernodes))[:, None], choice, np.arange(len(lanes))]

        levels[supernodes] = level[:, :count]
        pressure = reduction.pressure(state, levels)
        squeeze = state.squeeze[free].sum(axis=0)
        grid = np.ascontiguousarray(level[:, None], np.float32 if rounds[-1].charted else float)
        chosen = LinkOptions(*(part[:, :count] for part in pricing.choose(batch, grid)))
        merit = chosen.merit.sum(axis=0) + squeeze * (4 * rounds[-1].stiffness * typical * problem.lift_price)
        amounts = pressure, trials.supply, state.pipe_flow, state.flow
        paid = sum(price @ amount for price, amount in zip(slopes, amounts, strict=True)) if slopes else 0.0
        totals = chosen.cost.sum(axis=0) + paid, chosen.distance.sum(axis=0) + squeeze, merit + paid
        return DpSolution(*totals, *_merged(start, links, chosen), *amounts, free[reduction.supernode], start)


class _Region:
    """The links that touch the free supernodes, and the supernodes of both, which it numbers anew."""

    def __init__(self, reduction: Reduction, mask: bytes) -> None:
        free = np.frombuffer(mask, dtype=bool)
        self._reduction = reduction
        self.links = np.flatnonzero(free[reduction.ends].any(axis=0) & ~reduction.joined)
        self.supernodes = np.union1d(np.flatnonzero(free), reduction.ends[:, self.links])
        self.ends = np.searchsorted(self.supernodes, reduction.ends[:, self.links].T)
        self.is_free = free[self.supernodes, None]
        self.nodes = reduction.problem.ends[:, self.links]
        self.gauge = reduction.gauge[self.nodes]
        self.structure = tuple(np.flatnonzero(self.is_free).tolist()), tuple(map(tuple, self.ends.tolist()))

    def paid(self, prices: Array, offset: Array, grid: Array) -> Array:
        """Return what the pressures cost at these prices for each node: supernodes × points, and then the trials."""
        reduction = self._reduction
        paid = np.zeros(grid.shape)
        nodes = np.flatnonzero((prices != 0) & np.isin(reduction.supernode, self.supernodes))
        rows = np.searchsorted(self.supernodes, reduction.supernode[nodes])
        gas = reduction.problem.network.gas
        pressures = pressure_at(gas, grid[rows], offset[nodes, None], reduction.gauge[nodes, None])
        np.add.at(paid, rows, prices[nodes, None, None] * pressures)
        return paid.reshape(-1, grid.shape[2])


@lru_cache(maxsize=256)
def _elimination(count: int, free: tuple[int, ...], pairs: tuple[tuple[int, int], ...], width: int) -> Elimination:
    return Elimination(count, pairs, orders(free, pairs, width))


def _grid(bottom: Array, top: Array, level: Array, points: int) -> tuple[Array, Array, Array]:
    """Return an even grid (supernodes × points × trials), its spacing, and its point nearest to `level`.

    That point is moved onto `level`, so no round loses what the last one found, unless it is an end:
    optima are often at a bound.
    """
    spacing = (top - bottom) / (points - 1)
    grid = bottom[:, None] + spacing[:, None] * np.arange(points)[:, None]
    nearest = indices(np.fmin(np.fmax((level - bottom) / np.maximum(spacing, 1e-9) + 0.5, 0), points - 1))
    supernode, trial = np.nonzero((nearest > 0) & (nearest < points - 1))
    grid[supernode, nearest[supernode, trial], trial] = level[supernode, trial]
    return np.ascontiguousarray(grid), spacing, nearest


def _merged(start: Point, links: Array, chosen: LinkOptions) -> tuple[Array, Array]:
    count = chosen.mode.shape[1]
    mode = np.tile(start.mode[:, None], count)
    units = np.zeros((len(start.mode), count))
    units[: len(start.units)] = start.units[:, None]
    mode[links] = chosen.mode
    units[links] = chosen.units
    return mode, units[: len(start.units)]


MAX_PRICE_UPDATES = 8
FIRST_STEP = 0.02  # of a charge, in typical station costs
BREACH = 5.0  # the price of a rule that stays broken, likewise


class RulePrices:
    """The prices that make the DP keep the `ChoiceRows`. Those of one call are the start of the next."""

    def __init__(self, problem: Problem) -> None:
        assert problem.rules is not None
        self._problem = problem
        self._rules = problem.rules
        self._last = np.zeros((len(problem.rules.low), 1))

    def solve(self, dp: Callable[[Trials], DpSolution], trials: Trials, joined: Array) -> DpSolution:
        """Run `dp` until all trials keep the rules, or nearly. The merits come back without the charges."""
        problem = self._problem
        rules = self._rules
        tariff = trials.tariff or Tariff.plain(problem)
        charge = np.repeat(self._last / 2, trials.flow.shape[1], axis=1)
        step = np.maximum(np.abs(charge) / 2, FIRST_STEP * problem.typical_cost)
        side = np.zeros(charge.shape)
        for attempt in range(MAX_PRICE_UPDATES):
            unit, mode = np.split(rules.matrix.T @ charge, [problem.stations])
            charged = tariff._replace(unit=tariff.unit + unit, mode=tariff.mode + mode.reshape(len(joined), 3, -1))
            outcome = dp(replace(trials, tariff=charged))
            counted = rules.matrix @ _choices(problem, outcome, np.ones(len(joined)))
            excess = counted - counted.clip(rules.low[:, None] - 1e-9, rules.high[:, None] + 1e-9)
            if not excess.any() or attempt == MAX_PRICE_UPDATES - 1:
                break
            step *= np.where(excess * side > 0, 2.0, np.where(excess * side < 0, 0.3, 1.0))
            side = np.sign(excess)
            charge = charge + side * step
        if not excess[:, 0].any():
            self._last = charge[:, :1]
        priced = outcome.free[problem.ends].any(axis=0) & ~joined
        paid = (charge * (rules.matrix @ _choices(problem, outcome, priced))).sum(axis=0)
        breach = np.abs(excess).sum(axis=0)
        merit = outcome.merit - paid + BREACH * problem.typical_cost * breach
        return replace(outcome, cost=outcome.cost - paid, violation=outcome.violation + breach, merit=merit)


def _choices(problem: Problem, outcome: DpSolution, links: Array) -> Array:
    """Return the unit counts and modes that the rules count, for each trial and the links in this mask."""
    modes = (outcome.mode[:, None] == np.arange(3)[:, None]) * links[:, None, None]
    units = problem.running_units(outcome.units) * links[: problem.stations, None]
    return np.vstack([units, modes.reshape(-1, outcome.mode.shape[1])])
