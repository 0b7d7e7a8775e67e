"""Local search from the best point: the paper's steps 2–4, and flips of unit counts and modes.

Each step varies the point in a batch of trials, has the DP solve them all, and polishes the few best. Trial 0 is always
the point as it is, so that the others are compared on the same grids.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain

import numpy as np

from gaspyomo.kernels.arrays import LANES, Array, padded
from gaspyomo.nbh.arrays.cycles import Cycle, flow_ranges, step_bound
from gaspyomo.nbh.arrays.points import Freedom, Point, Trials
from gaspyomo.nbh.arrays.problem import ACTIVE, BYPASS, CLOSED
from gaspyomo.nbh.arrays.reduction import Reduction
from gaspyomo.nbh.dp.pressures import DpSolution
from gaspyomo.nbh.settings import DESCENT, GAIN, GRIDS, REACH, Rounds, stiffened
from gaspyomo.nbh.state import Search


def push(search: Search, point: Point, cycle: Cycle) -> DpSolution:
    """Move flow round a cycle: the paper's backtracking, with all its steps at once and in both directions."""
    reduction = reduction_for(search, point, cycle)
    exact = [0.0, *closing_steps(search, point, cycle), *passive_steps(search, point, cycle, reduction)]
    count = len(padded(len(exact) + 2 * REACH.steps)) - len(exact)  # the DP works on whole vectors of trials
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
    centre = list(dict.fromkeys(supernode for cycle in cycles for supernode in cycle.supernodes(reduction)))
    return reduction.around(centre, len(centre) + REACH.rim)


def passive_steps(search: Search, point: Point, cycle: Cycle, reduction: Reduction) -> list[float]:
    """Return the step, if there is one, after which the pipes lose nothing round the cycle. All of it can then idle."""
    problem = search.problem
    links = list(cycle.links)
    working = np.count_nonzero(point.mode[links] != BYPASS)
    if cycle.sources or not 0 < working <= REACH.idled or not problem.allowed[links, BYPASS].all():
        return []
    steps = np.linspace(-1, 1, 2 * LANES) * (np.abs(point.flow[links]).max() + np.abs(point.flow).mean())
    flow, supply = (values[:, None].repeat(len(steps), axis=1) for values in (point.flow, point.supply))
    cycle.push(flow, supply, steps)
    tails, heads = reduction.hydraulics(supply, flow, point).offset[problem.ends[:, links]]
    loss = np.array(cycle.signs) @ (heads - tails)
    if not loss[0] < 0 < loss[-1]:
        return []
    first = min(max(int(np.searchsorted(loss, 0)) - 2, 0), len(steps) - 3)
    a, b, c = loss[first : first + 3].tolist()
    x, y, z = steps[first : first + 3].tolist()
    if not a < b < c:
        return []
    # The step at which the loss is 0, by inverse quadratic interpolation.
    return [x * b * c / ((a - b) * (a - c)) + y * a * c / ((b - a) * (b - c)) + z * a * b / ((c - a) * (c - b))]


def trial_steps(search: Search, point: Point, cycle: Cycle, count: int) -> Array:
    """Return so many shrinking steps from near λ̄, forwards and backwards. Each call shifts them at random."""
    ranges = flow_ranges(search.problem, point)
    # A bypass has no limit of its own; more than the largest flow nearby is never of use.
    cap = (
        max(np.abs(point.flow[list(cycle.links)]).max(initial=0.0), np.abs(point.flow).mean())
        if cycle.links
        else np.inf
    )
    bounds = [min(step_bound(search.problem, point, way, ranges), cap) for way in (cycle, cycle.reversed())]
    fractions = REACH.first_step * REACH.last_step ** ((np.arange(count) + search.rng.random() - 0.35) / count)
    steps = np.concatenate([bounds[0] * fractions, -bounds[1] * fractions])
    return steps[(steps != 0) & np.isfinite(steps)]


def closing_steps(search: Search, point: Point, cycle: Cycle) -> Array:
    """Return the steps that leave a link that may close with no flow."""
    links = list(cycle.links)
    steps = -point.flow[links] * cycle.signs
    return steps[search.problem.allowed[links, CLOSED] & (np.abs(steps) > 1e-6)]


def flip(search: Search, point: Point, links: Array, region: Array) -> DpSolution:
    """Force each link in turn to another mode, unit count or configuration, and let the DP adapt the rest.

    This finds the runners-up that the DP's grid could not tell from the winner.
    """
    problem = search.problem
    stations = links[(links < problem.stations) & (point.mode[links] == ACTIVE)]
    others = np.isin(np.arange(problem.stations), stations)[:, None] & problem.configurations
    configured, numbers = np.nonzero(others & (np.arange(others.shape[1]) + 1 != point.units[:, None]))
    stations = stations[~problem.configured[stations]]
    more = (point.units < problem.units_max)[stations]
    fewer = (point.units > problem.units_min)[stations]
    if point.feasible and point.prices is not None:
        slope = point.prices.units[stations]
        min_slope = GAIN.worthwhile * abs(point.cost) / 2
        more = more & (slope < -min_slope)
        fewer = fewer & (slope > min_slope)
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


def regions(search: Search, point: Point, links: Array, size: int = REACH.region) -> Iterator[tuple[Array, Array]]:
    """Cover these links with regions. Yields the links that are new in each, and its nodes."""
    reduction = search.reduction(point)
    left = np.isin(np.arange(len(point.mode)), links)
    while left.any():
        region = reduction.around(reduction.ends[:, search.rng.choice(np.flatnonzero(left))].tolist(), size)
        inside = left & region[reduction.ends].all(axis=0)
        inside &= np.cumsum(inside) <= REACH.region_links
        left &= ~inside
        yield np.flatnonzero(inside), region[reduction.supernode]


def promising_trials(search: Search, outcome: DpSolution, count: int, margin: float) -> Iterator[Point]:
    """Yield up to `count` trials that are worth a polish, the best first, while the best point stays the same.

    `margin` is how much more than trial 0 a trial may seem to cost, in costs of an average station.
    """
    best = search.best
    share = margin / max(len(best.units), 1) - GAIN.worthwhile
    margin = share * search.in_dp_terms(best) if best.feasible else np.inf
    for trial in np.argsort(outcome.merit, kind="stable").tolist():
        if not count or search.best is not best or outcome.merit[trial] - outcome.merit[0] > margin:
            return
        point = outcome.point(trial)
        if search.is_promising(point):
            count -= 1
            yield point


Step = Callable[[], None]


def descend(search: Search, work_limit: float, *, thorough: bool = False, gain: float = 0.0) -> bool:
    """Sweep over all steps until a sweep gains nothing, or up to the `work_limit`. Say if it gained the share `gain`.

    A `thorough` descent ends only after two such sweeps in a row.
    """
    start = search.best
    idle = 0
    patience = 2 if thorough else 1
    while search.work < work_limit and idle < patience:
        before = search.best
        for step in chain(pushes(search), flips(search)):
            step()
            if search.work >= work_limit:
                break
        idle = 0 if search.best.gains_on(before, GAIN.worthwhile) else idle + 1
        if not idle:
            polish_whole(search)
    return search.best.gains_on(start, gain)


def pushes(search: Search, links: Array | None = None) -> Iterator[Step]:
    """Yield a step for a short cycle through each of these links, by default all, and each flexible supply."""
    search.follow_model(search.best)
    finder = search.cycles(search.reduction(search.best))
    arcs = np.setdiff1d(finder.arcs, () if links is None else np.setdiff1d(np.arange(len(search.best.mode)), links))
    for cycle in finder.through(search.rng.permutation(arcs).astype(int).tolist(), search.rng, spread=0.5):
        if not search.reduction(search.best).joined[list(cycle.links)].any():
            yield partial(push_cycle, search, cycle)


def flips(search: Search, links: Array | None = None) -> Iterator[Step]:
    """Yield a step for each region that it takes to cover these links, by default all."""
    if links is None:
        links = np.arange(len(search.best.mode))
    for region_links, nodes in regions(search, search.best, links):
        yield partial(flip_region, search, region_links, nodes)


def dp_and_polish(
    search: Search, point: Point, nodes: Array | None = None, *, hold_modes: bool = False, rounds: Rounds = GRIDS.settle
) -> None:
    """Run the DP at the point's flows and polish its answer, in turn, while that gains.

    When the polish cannot mend the DP's answer, the DP prices distance higher and tries again. `nodes` says where the
    point differs from the best one.
    """
    stiffening = 1
    while stiffening <= DESCENT.max_stiffening:
        trials = Trials.of(search.problem, point)
        trials = trials.holding_modes(point) if hold_modes else trials
        stiffer = stiffened(rounds, stiffening)
        outcome = search.dp(point, trials, stiffer, None if nodes is None else search.reduction(point).holding(nodes))
        proposal = outcome.point()
        before = search.best
        polished = search.try_point(proposal, "DP", outcome.free) if search.is_promising(proposal) else None
        if search.best is not before and search.best.feasible:
            point = search.best
            if not point.gains_on(before, GAIN.settled):
                return
        elif not search.best.feasible or (polished is not None and polished.cost < before.cost):
            stiffening *= DESCENT.stiffening
        else:
            return


def polish_whole(search: Search) -> None:
    """Polish the best point as a whole if it was last polished in a part."""
    best = search.best
    if best.feasible and best.prices is None:
        polished = search.nlp(best, Freedom())
        if polished.feasible and polished.cost <= best.cost + 1e-7 * abs(best.cost):
            search.keep(polished, "Ipopt")


def finish(search: Search) -> bool:
    """See that the best point, if there is one, is a local optimum of the whole model. Says if that worked."""
    finished = search.best
    if not finished.feasible or finished.is_optimum:
        return True
    with search.holding_decisions(finished):
        polish_whole(search)
        for carefully in (False, True):
            best = search.best
            if not best.is_optimum and (carefully or best.prices is not None):
                search.spend()
                finished = search.polisher.finish(best, carefully)
                if finished.feasible and finished.cost <= best.cost + 1e-7 * abs(best.cost):
                    search.keep(finished, "Ipopt")
    return search.best.is_optimum or finished.is_optimum


def push_cycle(search: Search, cycle: Cycle) -> None:
    """Try other flows round one cycle: the paper's step 4."""
    outcome = push(search, search.best, cycle)
    for proposal in promising_trials(search, outcome, DESCENT.polishes, DESCENT.cycle_margin):
        search.try_point(proposal, "cycle", outcome.free)


def flip_region(search: Search, links: Array, nodes: Array) -> None:
    """Try other unit counts and modes at the present flows."""
    reduction = search.reduction(search.best)
    outcome = flip(search, search.best, links[~reduction.joined[links]], reduction.holding(nodes))
    for proposal in promising_trials(search, outcome, DESCENT.polishes, DESCENT.flip_margin):
        search.try_point(proposal, "flip", outcome.free)
