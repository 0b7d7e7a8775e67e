"""NBH as published (steps 1–4 of the paper), to compare with. All stations stay active."""

from dataclasses import dataclass

import numpy as np

from gaspyomo.core.errors import InputError
from gaspyomo.core.progress import logger
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh import starts
from gaspyomo.nbh.arrays.cycles import Cycle, flow_ranges, step_bound
from gaspyomo.nbh.arrays.points import Freedom, Point, Trials
from gaspyomo.nbh.dp.pressures import EXACT, Round
from gaspyomo.nbh.settings import ON_GRID
from gaspyomo.nbh.state import Search

MIN_STEP = 1e-2  # kg/s; the paper's backtracking has no end without it
ROUNDS = Round(21, 10.0, EXACT), Round(11, 30.0, EXACT, 2.5), Round(9, 100.0, EXACT, 2.0), Round(9, 300.0, EXACT, 2.0)


@dataclass(frozen=True)
class PaperParameters:
    """The paper's λ as a share of λ̄, its γ, and its ε in kW per kg/s."""

    fraction: float = 0.82
    gamma: float = 0.5
    epsilon: float = 1e-3

    def __post_init__(self) -> None:
        if not 0 < self.fraction <= 1:
            raise InputError(f"lambda is a share of the largest step: above 0 and at most 1 (found {self.fraction})")
        if not 0 < self.gamma < 1:
            raise InputError(f"gamma should be between 0 and 1 (found {self.gamma})")
        if not self.epsilon >= 0:
            raise InputError(f"epsilon should be 0 or more (found {self.epsilon})")


def nbh_paper(search: Search, parameters: PaperParameters) -> None:
    """Leave the best point found in `search.best`."""
    with search.holding_decisions(starts.all_active(search)):
        _iterate(search, parameters)


def _iterate(search: Search, parameters: PaperParameters) -> None:
    point = _first_point(search)  # step 1
    while point is not None:
        cycle, cost = _cheapest_cycle(search, point)  # step 2
        if cycle is None or cost >= 0 or abs(cost) < parameters.epsilon:  # step 3
            return
        point = _push_flow(search, point, cycle, cost, parameters)  # step 4


def _push_flow(search: Search, point: Point, cycle: Cycle, cost: float, parameters: PaperParameters) -> Point | None:
    """Step 4: shrink the flow round the cycle by γ until the DP finds a cheaper point. Return that, or None."""
    bound = step_bound(search.problem, point, cycle, flow_ranges(search.problem, point))
    step = parameters.fraction * bound
    runs = 1
    while MIN_STEP <= step < np.inf:
        moved = _dp(search, point, cycle, step)
        if moved.violation <= ON_GRID and moved.cost < point.cost:
            exact = _exact(search, moved)
            if exact.feasible and exact.cost < search.best.cost:
                name = cycle.named(search.problem.network)
                search.keep(exact, "cycle", cycle=name, cycle_cost=cost, step_bound=bound, step=step, dp_runs=runs)
                return moved
        step *= parameters.gamma
        runs += 1
    return None


def _first_point(search: Search) -> Point | None:
    """Step 1: return the DP's answer for the model's own flows, or else for feasible ones that ignore the cost."""
    point = starts.all_active(search)
    if starts.balances(search, point):
        given = _dp(search, point)
        exact = _exact(search, given)
        if exact.feasible:
            search.keep(exact, "start")
            return given
        if point.flow.any():
            logger.warning("the start's flows have no feasible pressures; nbh-paper starts from other flows")
    point = search.polisher.centre(point, Freedom(units=point.running))
    for _ in range(3):
        if not point.feasible or (point.units % 1).any():
            point = search.polisher.centre(_dp(search, point), Freedom())
    if not point.feasible or (point.units % 1).any():
        return None
    first = _dp(search, point)
    exact = _exact(search, first)
    search.keep(exact if exact.beats(point) else point, "start")
    return first


def _cheapest_cycle(search: Search, point: Point) -> tuple[Cycle | None, float]:
    """Step 2: return the cycle with the lowest cost for each kg/s, and that cost in kW."""
    prices = _prices(search, point)
    cycles = [way for cycle in search.shortest_cycles(point) for way in (cycle, cycle.reversed())]
    costs = [float(prices[list(cycle.links)] @ cycle.signs) for cycle in cycles]
    return (cycles[int(np.argmin(costs))], min(costs)) if cycles else (None, 0.0)


def _prices(search: Search, point: Point) -> Array:
    """The paper's (5): each station's cost for one kg/s at the present pressures."""
    return search.link_costs(point) / np.maximum(point.flow, 1e-9)


def _dp(search: Search, point: Point, cycle: Cycle | None = None, step: float = 0.0) -> Point:
    """Return the DP's point after this step in kg/s round a cycle."""
    trials = Trials.of(search.problem, point).holding_modes(point)
    if cycle is not None:
        cycle.push(trials.flow, trials.supply, np.array([step]))
    return search.dp(point, trials, ROUNDS).point()


def _exact(search: Search, point: Point) -> Point:
    """Take the grid's error out of the pressures, with the flows held, so that the point can be verified."""
    return search.nlp(point, Freedom(flows=False))
