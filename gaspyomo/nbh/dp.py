"""The best pressures and unit counts for fixed flows: the paper's first stage."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gaspyomo.nbh.elimination import Table, minimise, orders
from gaspyomo.nbh.problem import BYPASS, CLOSED, Array, Point, Problem
from gaspyomo.nbh.reduction import Hydraulics, Reduction
from gaspyomo.nbh.tables import Options, price, typical_cost

MAX_ENTRIES = 2**18  # of one table during elimination: 2 MB


class Round(NamedTuple):
    """One pass of the DP. Each spans `reach` steps of the one before on both sides of its best level."""

    points: int
    stiffness: float  # the price of distance, in units of `typical_cost`
    reach: float = 1.5


QUICK = (Round(15, 4.0), Round(7, 8.0), Round(7, 16.0))
FINE = (Round(21, 4.0), Round(11, 10.0, 2.5), Round(9, 30.0, 2.0), Round(9, 100.0, 2.0))


class PressureDp:
    """Solves the DP for one problem again and again, keeping the reductions that it made."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._reduction = lru_cache(maxsize=64)(lambda key: Reduction(problem, np.frombuffer(key, dtype=bool)))

    def reduction(self, joined: Array) -> Reduction:
        """Return the supernodes when the `joined` links hold their ends at equal pressures."""
        return self._reduction(joined.tobytes())

    def solve(
        self,
        point: Point,
        rounds: Sequence[Round] = FINE,
        *,
        allowed: Array | None = None,
        nodes: Array | None = None,
    ) -> Point:
        """Return the point's flows with the best pressures and unit counts.

        Args:
            point: Its supplies and link flows are kept, except through bypasses.
            rounds: The grids, coarse to fine.
            allowed: Modes to choose from (links × modes); by default the point's own. A grid cannot
                hit equal pressures, so a bypass that was chosen here is only a proposal.
            nodes: Only their supernodes may change their level; by default all.
        """
        problem = self.problem
        allowed = np.eye(3, dtype=bool)[point.mode] if allowed is None else allowed
        reduction = self.reduction(allowed[:, BYPASS] & (allowed.sum(axis=1) == 1))
        state = reduction.hydraulics(point.supply, point.flow, point.pipe_flow)
        free = np.ones(len(reduction.roots), dtype=bool)
        if nodes is not None:
            free = np.bincount(reduction.supernode, nodes, len(free)) > 0
        everything = Options.of(problem, np.flatnonzero(~reduction.joined), allowed)
        idle = allowed[:, CLOSED] & (allowed.sum(axis=1) == 1) & np.isinf(problem.attribute("dp_max", np.inf))
        options = Options.of(
            problem, np.flatnonzero(free[reduction.ends].any(axis=0) & ~reduction.joined & ~idle), allowed
        )
        scale = typical_cost(problem, point.flow)

        middle = (state.low + state.high) / 2
        low, high = np.minimum(state.low, middle), np.maximum(state.high, middle)
        level = np.clip(reduction.levels(point.pressure), low, high)
        half = np.where(free, high - low, 0.0)
        width = int(math.log(MAX_ENTRIES, max(step.points for step in rounds))) - 1
        parts = orders(np.flatnonzero(free).tolist(), reduction.ends[:, options.links].T.tolist(), max(width, 1))
        for number, step in enumerate(rounds):
            half = half * (step.reach if number else 1.0)
            bottom, top = np.maximum(level - half, low), np.minimum(level + half, high)
            grid = bottom[:, None] + (top - bottom)[:, None] * np.linspace(0, 1, step.points)
            half = (top - bottom) / (step.points - 1)
            choice = np.abs(grid - level[:, None]).argmin(axis=1).tolist()
            tables = _tables(reduction, state, options, grid, step.stiffness * scale)
            for order in parts + parts[:-1]:
                choice = minimise(tables, order, choice)
            level = grid[np.arange(len(grid)), choice]
        return _point(reduction, state, everything, level, rounds[-1].stiffness * scale, point.supply)


def _tables(reduction: Reduction, state: Hydraulics, options: Options, grid: Array, penalty: float) -> list[Table]:
    if not len(links := options.links):
        return []
    nodes, supernodes = reduction.problem.ends[:, links], reduction.ends[:, links]
    p_in, p_out = reduction.pressure(state, nodes[:, :, None], grid[supernodes])
    cost, distance = price(
        reduction.problem, options, state.flow[links, None, None], p_in[:, :, None], p_out[:, None, :]
    )
    merit = np.minimum.reduceat(cost + penalty * distance, options.starts)
    return [
        ((a, b), table) if a != b else ((a,), table.diagonal())
        for a, b, table in zip(*supernodes.tolist(), merit, strict=True)
    ]


def _point(
    reduction: Reduction, state: Hydraulics, options: Options, level: Array, penalty: float, supply: Array
) -> Point:
    problem, links = reduction.problem, options.links
    pressure = reduction.pressure(state, np.arange(len(supply)), level[reduction.supernode])
    p_in, p_out = pressure[problem.ends[:, links, None, None]]
    cost, distance = (part.ravel() for part in price(problem, options, state.flow[links, None, None], p_in, p_out))
    best = options.cheapest(cost + penalty * distance)
    mode, units = np.full(len(state.flow), BYPASS), np.zeros(len(state.flow))
    mode[links], units[links] = options.mode[best], options.units[best]
    squeeze = np.maximum(state.low - state.high, 0.0) / (state.low + state.high)
    violation = float(distance[best].sum() + squeeze.sum())
    return Point(
        pressure,
        supply,
        state.pipe_flow,
        state.flow,
        mode,
        units[: problem.stations],
        float(cost[best].sum()),
        violation,
    )
