"""The moves of the search. Each varies a point in a batch of trials, and has the DP solve them all.

Trial 0 is always the point as it is, so that the others are compared on the same grids.
"""

from collections.abc import Iterator

import numpy as np

from gaspyomo.dp.pressures import Outcome
from gaspyomo.native.layouts import LANES, padded
from gaspyomo.nbh.settings import GAIN, GRIDS, MOVES
from gaspyomo.nbh.state import Search
from gaspyomo.reduced.cycles import Cycle, flow_ranges, step_bound
from gaspyomo.reduced.points import Point, Trials
from gaspyomo.reduced.problem import ACTIVE, BYPASS, CLOSED, Array
from gaspyomo.reduced.reduction import Reduction


def push(search: Search, point: Point, cycle: Cycle) -> Outcome:
    """Move flow round a cycle: the paper's backtracking, with all its steps at once and in both directions."""
    reduction = reduction_for(search, point, cycle)
    exact = [0.0, *closing_steps(search, point, cycle), *passive_steps(search, point, cycle, reduction)]
    count = len(padded(len(exact) + 2 * MOVES.steps)) - len(exact)  # the DP works on whole vectors of trials
    steps = np.array([*exact, *trial_steps(search, point, cycle, count // 2)])
    trials = Trials.of(search.problem, point, len(steps))
    cycle.push(trials.flow, trials.supply, steps)
    return search.dp(point, trials, GRIDS.coarse, region_of(reduction, [cycle]), reduction)


def reduction_for(search: Search, point: Point, cycle: Cycle) -> Reduction:
    """Return the supernodes for a move round a cycle. Bypasses on it, whose flow the pipes decided, are let go."""
    reduction = search.reduction(point)
    return search.reduction(point, cycle.links) if reduction.joined[list(cycle.links)].any() else reduction


def region_of(reduction: Reduction, cycles: list[Cycle]) -> Array:
    """Return the supernodes that a move round these cycles frees."""
    centre = list(dict.fromkeys(each for cycle in cycles for each in cycle.supernodes(reduction)))
    return reduction.around(centre, len(centre) + MOVES.rim)


def passive_steps(search: Search, point: Point, cycle: Cycle, reduction: Reduction) -> list[float]:
    """Return the step, if there is one, after which the pipes lose nothing round the cycle. All of it can then idle."""
    problem, links = search.problem, list(cycle.links)
    working = np.count_nonzero(point.mode[links] != BYPASS)
    if cycle.sources or not 0 < working <= MOVES.idled or not problem.allowed[links, BYPASS].all():
        return []
    steps = np.linspace(-1, 1, 2 * LANES) * (np.abs(point.flow[links]).max() + np.abs(point.flow).mean())
    flow, supply = (each[:, None].repeat(len(steps), axis=1) for each in (point.flow, point.supply))
    cycle.push(flow, supply, steps)
    tails, heads = reduction.hydraulics(supply, flow, point).offset[problem.ends[:, links]]
    loss = np.array(cycle.signs) @ (heads - tails)
    if not loss[0] < 0 < loss[-1]:
        return []
    near = slice(at := min(max(int(np.searchsorted(loss, 0)) - 2, 0), len(steps) - 3), at + 3)
    (a, b, c), (x, y, z) = loss[near].tolist(), steps[near].tolist()
    if not a < b < c:
        return []
    return [x * b * c / ((a - b) * (a - c)) + y * a * c / ((b - a) * (b - c)) + z * a * b / ((c - a) * (c - b))]


def trial_steps(search: Search, point: Point, cycle: Cycle, count: int) -> Array:
    """Return so many shrinking steps from near λ̄, forwards and backwards. Each call shifts them at random."""
    ranges = flow_ranges(search.problem, point)
    # A bypass has no limit of its own; more than the largest flow nearby is never of use.
    most = (
        max(np.abs(point.flow[list(cycle.links)]).max(initial=0.0), np.abs(point.flow).mean())
        if cycle.links
        else np.inf
    )
    bounds = [min(step_bound(search.problem, point, way, ranges), most) for way in (cycle, cycle.reversed())]
    fractions = MOVES.first_step * MOVES.last_step ** ((np.arange(count) + search.rng.random() - 0.35) / count)
    steps = np.concatenate([bounds[0] * fractions, -bounds[1] * fractions])
    return steps[(steps != 0) & np.isfinite(steps)]


def closing_steps(search: Search, point: Point, cycle: Cycle) -> Array:
    """Return the steps that leave a link that may close with no flow."""
    links = list(cycle.links)
    steps = -point.flow[links] * cycle.signs
    return steps[search.problem.allowed[links, CLOSED] & (np.abs(steps) > 1e-6)]


def flip(search: Search, point: Point, links: Array, region: Array) -> Outcome:
    """Force each link in turn to another mode, unit count or configuration, and let the DP adapt the rest.

    This finds the runners-up that the DP's grid could not tell from the winner.
    """
    problem = search.problem
    stations = links[(links < problem.stations) & (point.mode[links] == ACTIVE)]
    others = np.isin(np.arange(problem.stations), stations)[:, None] & problem.configurations
    configured, numbers = np.nonzero(others & (np.arange(others.shape[1]) + 1 != point.units[:, None]))
    stations = stations[~problem.configured[stations]]
    more, fewer = (point.units < problem.units_max)[stations], (point.units > problem.units_min)[stations]
    if point.feasible and point.prices is not None:
        slope, least = point.prices.units[stations], GAIN.worthwhile * abs(point.cost) / 2
        more, fewer = more & (slope < -least), fewer & (slope > least)
    groups = stations[more], stations[fewer], links[problem.switchable[links] & (point.mode[links] != CLOSED)]
    trials = Trials.of(problem, point, 1 + sum(map(len, groups)) + len(configured))
    up, down, other, rest = np.split(np.arange(1, trials.flow.shape[1]), np.cumsum([len(group) for group in groups]))
    trials.units_min[configured, rest] = trials.units_max[configured, rest] = numbers + 1
    trials.allowed[configured, BYPASS:, rest] = False
    trials.units_min[groups[0], up] = point.units[groups[0]] + 1
    trials.units_max[groups[1], down] = point.units[groups[1]] - 1
    trials.allowed[groups[0], BYPASS:, up] = trials.allowed[groups[1], BYPASS:, down] = False
    trials.allowed[groups[2], point.mode[groups[2]], other] = False
    return search.dp(point, trials, GRIDS.fine, region)


def regions(search: Search, point: Point, links: Array, size: int = MOVES.region) -> Iterator[tuple[Array, Array]]:
    """Cover these links with regions. Yields the links that are new in each, and its nodes."""
    reduction, left = search.reduction(point), np.isin(np.arange(len(point.mode)), links)
    while left.any():
        region = reduction.around(reduction.ends[:, search.rng.choice(np.flatnonzero(left))].tolist(), size)
        inside = left & region[reduction.ends].all(axis=0)
        inside &= np.cumsum(inside) <= MOVES.region_links
        left &= ~inside
        yield np.flatnonzero(inside), region[reduction.supernode]


def proposals(search: Search, outcome: Outcome, count: int, margin: float) -> Iterator[Point]:
    """Yield up to `count` trials that are worth a polish, the best first, while the best point stays the same.

    `margin` is how much dearer than trial 0 a trial may look, in costs of an average station.
    """
    best = search.best
    margin = (margin / max(len(best.units), 1) - GAIN.worthwhile) * search.best_in_dp_terms if best.feasible else np.inf
    for trial in np.argsort(outcome.merit, kind="stable").tolist():
        if not count or search.best is not best or outcome.merit[trial] - outcome.merit[0] > margin:
            return
        if search.is_promising(point := outcome.point(trial)):
            count -= 1
            yield point
