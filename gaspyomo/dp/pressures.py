"""The best pressures, unit counts and modes for fixed flows: the paper's first stage."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gaspyomo.dp.charts import Charted, Exact
from gaspyomo.dp.elimination import minimise, orders
from gaspyomo.dp.tables import Between, Choice, Pricing
from gaspyomo.reduced.points import Point, Trials
from gaspyomo.reduced.problem import Array, Problem
from gaspyomo.reduced.reduction import Hydraulics, Reduction

MAX_ENTRIES = 2**21  # of one table during elimination, over all trials: 8 MB
MAX_KEPT = 2**24  # of all links' tables, and of all that elimination keeps: 64 MB each


class Round(NamedTuple):
    """One pass of the DP. Each but the first spans `reach` steps of the last grid on both sides of the best level."""

    points: int
    stiffness: float  # the price of distance, in units of the price of lift
    reader: type[Exact]
    reach: float = 1.5


@dataclass(frozen=True)
class Outcome:
    """The DP's answer for each trial. Cost, violation and merit count only the part that was free."""

    cost: Array
    violation: Array
    merit: Array
    mode: Array  # links × trials
    units: Array
    pressure: Array  # nodes × trials
    supply: Array
    state: Hydraulics
    free: Array  # nodes
    start: Point

    def point(self, trial: int = 0) -> Point:
        """Return one trial's answer as a point."""
        parts = self.pressure, self.supply, self.state.pipe_flow, self.state.flow, self.mode, self.units
        pressure, supply, pipe_flow, flow, mode, units = (part[:, trial] for part in parts)
        cost, violation = float(self.cost[trial]), float(self.violation[trial])
        return Point(pressure, supply, pipe_flow, flow, mode, units, cost, violation, self.start.values)


class PressureDp:
    """Solves the DP for one problem again and again."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._pricing = problem, {reader: Pricing(problem, reader) for reader in (Exact, Charted)}
        if problem.rules is not None or (problem.tariff is not None and problem.tariff.unit.any()):
            self._pricing[Charted] = self._pricing[Exact]  # a chart holds the most efficient count only
        self._orders = lru_cache(maxsize=256)(orders)

    def link_costs(self, point: Point) -> Array:
        """Return what each link costs at the point's flows and pressures, with its best unit count."""
        links, trials = np.arange(len(point.flow)), Trials.of(self._problem, point).holding_modes(point)
        p_in, p_out = point.pressure[self._problem.ends, None, None, None]
        stiff = np.full(p_in.shape, 1e6 * self._problem.lift_price)
        between = Between(links, point.flow[:, None, None, None], p_in, p_out, stiff, np.zeros(p_in.shape))
        return self._pricing[Exact].choose(between, trials).cost[:, 0]

    def solve(
        self, reduction: Reduction, start: Point, trials: Trials, rounds: Sequence[Round], free: Array | None = None
    ) -> Outcome:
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
        links = np.flatnonzero(free[reduction.ends].any(axis=0) & ~reduction.joined)
        state = reduction.hydraulics(trials.supply, trials.flow, start)
        pairs = tuple(map(tuple, reduction.ends[:, links].T.tolist()))
        count = trials.flow.shape[1]
        finest = max(math.isqrt(MAX_KEPT // (count * len(links) + 1)), 3)
        rounds = [step._replace(points=min(step.points, finest)) for step in rounds]
        points = max(step.points for step in rounds)
        width = int(math.log(min(MAX_ENTRIES, MAX_KEPT * points / max(free.sum(), 1)) / count, points)) - 1
        parts = self._orders(tuple(np.flatnonzero(free).tolist()), pairs, max(width, 1))
        # A small station's distance may take a large neighbour to mend, so its price has a floor.
        typical = float(np.abs(start.flow).sum()) / max(len(start.flow), 1) + 1e-3
        flow = state.flow[links, None, None].astype(np.float32)
        price = (np.abs(flow) + typical) * (problem.lift_price / 2)

        middle, level = (state.low + state.high) / 2, reduction.levels(start.pressure)[:, None]
        low = np.where(free[:, None], np.minimum(state.low, middle), level)
        high = np.where(free[:, None], np.maximum(state.high, middle), level)
        level, spacing = np.clip(level, low, high), high - low
        slopes = trials.tariff and trials.tariff.slopes
        prices = slopes.pressure if slopes else np.zeros(len(start.pressure))
        priced = np.flatnonzero(prices * free[reduction.supernode])
        for step in rounds:
            bottom, top = np.maximum(level - step.reach * spacing, low), np.minimum(level + step.reach * spacing, high)
            grid, spacing, choice = _grid(bottom, top, level, step.points)
            pressures = reduction.pressure(state, problem.ends[:, links], grid).astype(np.float32)
            slack = (spacing[reduction.ends[:, links]] / (4 * pressures[:, :, -1] ** 2)).max(axis=0).astype(np.float32)
            p_in, p_out = pressures[0, :, :, None], pressures[1, :, None]
            between = Between(links, flow, p_in, p_out, step.stiffness * price, slack[:, None, None])
            merits = zip(pairs, self._pricing[step.reader].table(between, trials), strict=True)
            tables = [((a, b), merit) if a != b else ((a,), merit.diagonal().T) for (a, b), merit in merits]
            for node, pressure in zip(priced.tolist(), reduction.pressure(state, priced, grid), strict=True):
                tables.append(((int(reduction.supernode[node]),), (prices[node] * pressure).astype(np.float32)))
            for order in parts + parts[:-1]:
                choice = minimise(tables, order, choice)
            level = np.take_along_axis(grid, choice[:, None], axis=1)[:, 0]

        pressure = reduction.pressure(state, np.arange(len(start.pressure)), level[:, None])[:, 0]
        p_in, p_out = pressure[problem.ends[:, links], None, None]
        between = Between(links, state.flow[links, None, None], p_in, p_out, between.penalty, between.slack)
        chosen, squeeze = self._pricing[Exact].choose(between, trials), state.squeeze[free].sum(axis=0)
        merit = chosen.merit.sum(axis=0) + squeeze * (4 * rounds[-1].stiffness * typical * problem.lift_price)
        amounts = pressure, trials.supply, state.pipe_flow, state.flow
        paid = sum(price @ amount for price, amount in zip(slopes, amounts, strict=True)) if slopes else 0.0
        totals = chosen.cost.sum(axis=0) + paid, chosen.distance.sum(axis=0) + squeeze, merit + paid
        return Outcome(
            *totals, *_merged(start, links, chosen), pressure, trials.supply, state, free[reduction.supernode], start
        )


def _grid(bottom: Array, top: Array, level: Array, points: int) -> tuple[Array, Array, Array]:
    """Return an even grid (supernodes × points × trials), its spacing, and its point nearest to `level`.

    That point is moved onto `level`, so no round loses what the last one found, unless it is an end:
    optima are often at a bound.
    """
    spacing = (top - bottom) / (points - 1)
    position = np.arange(points)[:, None]
    nearest = np.rint((level - bottom) / np.maximum(spacing, 1e-9)).astype(int).clip(0, points - 1)
    moved = (position == nearest[:, None]) & (position > 0) & (position < points - 1)
    return np.where(moved, level[:, None], bottom[:, None] + spacing[:, None] * position), spacing, nearest


def _merged(start: Point, links: Array, chosen: Choice) -> tuple[Array, Array]:
    count = chosen.mode.shape[1]
    mode, units = np.tile(start.mode[:, None], count), np.zeros((len(start.mode), count))
    units[: len(start.units)] = start.units[:, None]
    mode[links], units[links] = chosen.mode, chosen.units
    return mode, units[: len(start.units)]
