"""NBH as published (steps 1–4 of the paper), to compare with. All stations stay active."""

from dataclasses import replace

import numpy as np

from gaspyomo.nbh import starts
from gaspyomo.nbh.cycles import Cycle, flow_ranges, step_bound
from gaspyomo.nbh.dp import Round
from gaspyomo.nbh.problem import Array, Freedom, Point, Trials
from gaspyomo.nbh.running import Exact
from gaspyomo.nbh.state import Search

FRACTION, GAMMA, EPSILON = 0.82, 0.5, 1e-3  # of λ̄; of backtracking; kW per kg/s
SMALLEST_STEP = 1e-2  # kg/s; the paper's backtracking has no end without it
ROUNDS = Round(21, 10.0, Exact), Round(11, 30.0, Exact, 2.5), Round(9, 100.0, Exact, 2.0), Round(9, 300.0, Exact, 2.0)
ON_GRID = 1e-4  # a violation that the DP's last grid explains


def nbh_paper(search: Search) -> None:
    """Leave the best point found in `search.best`."""
    point = _first_point(search)  # step 1
    while point.violation <= ON_GRID:
        cycle, cost = _cheapest_cycle(search, point)  # step 2
        if cycle is None or cost > -EPSILON:  # step 3
            return
        step = FRACTION * step_bound(search.problem, point, cycle, flow_ranges(search.problem, point))  # step 4
        while SMALLEST_STEP <= step < np.inf:
            moved = _dp(search, point, cycle, step)
            if moved.violation <= ON_GRID and moved.cost < point.cost:
                break
            step *= GAMMA
        else:
            return
        point = moved
        _record(search, point)


def _first_point(search: Search) -> Point:
    """Return the DP's answer for the model's own flows, or else for feasible ones that ignore the cost."""
    problem, reduction = search.problem, search.reduction(point := starts.all_active(search))
    surplus = np.bincount(reduction.supernode, point.supply + problem.incidence @ point.flow)
    if np.abs(surplus).max() > 1e-6 or _dp(search, point).violation > ON_GRID:
        point = search.polisher.centre(point, Freedom(units=point.running))
        for _ in range(3):
            if not point.feasible or (point.units % 1).any():
                point = search.polisher.centre(_dp(search, point), Freedom())
        if not point.feasible or (point.units % 1).any():
            return replace(point, violation=np.inf)
        search.keep(point, "first flows")
    _record(search, point := _dp(search, point))
    return point


def _cheapest_cycle(search: Search, point: Point) -> tuple[Cycle | None, float]:
    finder, prices = search.cycles(search.reduction(point)), _prices(search, point)
    cycles = [way for cycle in finder.through(finder.arcs, search.rng, spread=0.0) for way in (cycle, cycle.reversed())]
    costs = [float(prices[list(cycle.links)] @ cycle.signs) for cycle in cycles]
    return (cycles[int(np.argmin(costs))], min(costs)) if cycles else (None, 0.0)


def _prices(search: Search, point: Point) -> Array:
    """The paper's (5): each station's cost for one kg/s at the present pressures."""
    return search.link_costs(point) / np.maximum(point.flow, 1e-9)


def _dp(search: Search, point: Point, cycle: Cycle | None = None, step: float = 0.0) -> Point:
    trials = Trials.of(search.problem, point).holding_modes(point)
    if cycle is not None:
        cycle.push(trials.flow, trials.supply, np.array([step]))
    return search.dp(point, trials, ROUNDS).point()


def _record(search: Search, point: Point) -> None:
    """Take the grid's error out of the pressures, with the flows held, so that the point can be verified."""
    exact = search.nlp(point, Freedom(flows=False))
    if exact.feasible and exact.beats(search.best):
        search.keep(exact, "cycle")
