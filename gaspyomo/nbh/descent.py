"""Local search from the best point: each step polishes a few proposals and keeps any that is better."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from gaspyomo.nbh import moves
from gaspyomo.nbh.settings import DESCENT, GAIN, GRIDS, Rounds, stiffened
from gaspyomo.nbh.state import Search
from gaspyomo.reduced.cycles import Cycle
from gaspyomo.reduced.points import ROUGHLY_FEASIBLE, Freedom, Point, Trials
from gaspyomo.reduced.problem import ACTIVE, Array

logger = logging.getLogger(__name__)


Step = Callable[[], None]


def descend(search: Search, root: Point, enough: float, *, thorough: bool = False, gain: float = 0.0) -> bool:
    """Sweep over all moves until a sweep gains nothing, or the work is `enough`. Says if it gained the share `gain`.

    A `thorough` descent ends only after two such sweeps in a row, the second with every branch.
    """
    start, idle, patience = search.best, 0, 2 if thorough else 1
    while search.work < enough and idle < patience:
        before = search.best
        for step in _sweep(search, root, least_miss=-np.inf if idle else DESCENT.least_miss):
            step()
            if search.work >= enough:
                break
        idle = 0 if search.best.gains_on(before, GAIN.worthwhile) else idle + 1
        if not idle:
            polish_whole(search)
    return search.best.gains_on(start, gain)


def _sweep(search: Search, root: Point, least_miss: float) -> Iterator[Step]:
    search.follow(search.best)
    on_cycles = np.array(search.cycles(search.reduction(search.best)).arcs)
    yield from pushes(search)
    yield from flips(search)
    for links, nodes in moves.regions(search, search.best, on_cycles):
        yield partial(branch_region, search, links, nodes, root, least_miss)


def pushes(search: Search, links: Array | None = None) -> Iterator[Step]:
    """Yield a step for a short cycle through each of these links, by default all, and each flexible supply."""
    search.follow(search.best)
    finder = search.cycles(search.reduction(search.best))
    arcs = np.setdiff1d(finder.arcs, () if links is None else np.setdiff1d(np.arange(len(search.best.mode)), links))
    for cycle in finder.through(search.rng.permutation(arcs).astype(int).tolist(), search.rng, spread=0.5):
        if not search.reduction(search.best).joined[list(cycle.links)].any():
            yield partial(push_cycle, search, cycle)


def flips(search: Search, links: Array | None = None) -> Iterator[Step]:
    """Yield a step for each region that it takes to cover these links, by default all."""
    for own, nodes in moves.regions(search, search.best, np.arange(len(search.best.mode)) if links is None else links):
        yield partial(flip_region, search, own, nodes)


def settle(
    search: Search, point: Point, nodes: Array | None = None, *, hold_modes: bool = False, rounds: Rounds = GRIDS.settle
) -> None:
    """Run the DP at the point's flows and polish its answer, in turn, while that gains.

    When the polish cannot mend the DP's answer, the DP prices distance higher and tries again. `nodes` says where the
    point differs from the best one.
    """
    stiffening = 1
    while stiffening <= DESCENT.most_stiffening:
        trials = Trials.of(search.problem, point)
        trials = trials.holding_modes(point) if hold_modes else trials
        stiffer = stiffened(rounds, stiffening)
        outcome = search.dp(point, trials, stiffer, None if nodes is None else search.reduction(point).holding(nodes))
        proposal, before = outcome.point(), search.best
        polished = search.attempt(proposal, "DP", outcome.free) if search.is_promising(proposal) else None
        if search.best is not before and search.best.feasible:
            point = search.best
            if not point.gains_on(before, GAIN.settled):
                return
        elif not search.best.feasible or (polished is not None and polished.cost < before.cost):
            stiffening *= DESCENT.stiffening
        else:
            return


def best_units(search: Search, point: Point, cutoff: float, step: str) -> Point | None:
    """Polish a point, then let the DP and polishes improve its unit counts in turn. The search keeps any gain.

    Unlike `settle`, this follows a point that is not the best. Returns where that ends, if it is feasible.
    """
    found = search.nlp(point, Freedom(), cutoff)
    for _ in range(DESCENT.turns):
        if found.beats(search.best):
            search.keep(found, step)
        point = found if found.feasible else point
        proposal = search.dp(point, Trials.of(search.problem, point), GRIDS.settle).point()
        if proposal.choices == point.choices:
            break
        other = search.nlp(proposal, Freedom(), found.cost if found.feasible else cutoff)
        if not (other.feasible and other.beats(found)):
            break
        found, step = other, "DP"
    if found.beats(search.best):
        search.keep(found, step)
    logger.debug("%s: cost %.8g, violation %.1e", step, found.cost, found.violation)
    return found if found.feasible else None


def polish_whole(search: Search) -> None:
    """Polish the best point as a whole if it was last polished in a part."""
    best = search.best
    if best.feasible and best.prices is None:
        whole = search.nlp(best, Freedom())
        if whole.feasible and whole.cost <= best.cost + 1e-7 * abs(best.cost):
            search.keep(whole, "Ipopt")


def finish(search: Search) -> bool:
    """See that the best point, if there is one, is a local optimum of the whole model. Says if that worked."""
    if not (found := search.best).feasible or found.is_optimum:
        return True
    with search.deciding(found):
        polish_whole(search)
        for carefully in (False, True):
            if not (best := search.best).is_optimum and (carefully or best.prices is not None):
                search.spend(0.0)
                found = search.polisher.finish(best, carefully)
                if found.feasible and found.cost <= best.cost + 1e-7 * abs(best.cost):
                    search.keep(found, "Ipopt")
    return search.best.is_optimum or found.is_optimum


def push_cycle(search: Search, cycle: Cycle) -> None:
    """Try other flows round one cycle: the paper's step 4."""
    outcome = moves.push(search, search.best, cycle)
    for proposal in moves.proposals(search, outcome, DESCENT.polishes, DESCENT.cycle_margin):
        search.attempt(proposal, "cycle", outcome.free)


def flip_region(search: Search, links: Array, nodes: Array) -> None:
    """Try other unit counts and modes at the present flows."""
    reduction = search.reduction(search.best)
    outcome = moves.flip(search, search.best, links[~reduction.joined[links]], reduction.holding(nodes))
    for proposal in moves.proposals(search, outcome, DESCENT.polishes, DESCENT.flip_margin):
        search.attempt(proposal, "flip", outcome.free)


def branch_region(search: Search, links: Array, nodes: Array, root: Point, least_miss: float) -> None:
    """Give a station one unit more or fewer, with the other counts relaxed.

    A polish then moves all cycles at once to suit that count, which no step round one cycle can do.

    Args:
        links: The stations to choose from.
        nodes: The region.
        root: A relaxation of the whole network; it is used if the modes are still its own.
        least_miss: How far the relaxation's count must lie on that side of the present one.
    """
    problem, best, confined = search.problem, search.best, search.confine(nodes)
    free = (best.mode == ACTIVE) & (nodes[problem.ends].any(axis=0) | (confined is None))
    free = free[: problem.stations] & (problem.units_min < problem.units_max)
    if not best.feasible or not len(stations := np.intersect1d(links, np.flatnonzero(free))):
        return
    if confined is not None or not np.array_equal(root.mode, best.mode):
        root = search.nlp(best, Freedom(units=free, nodes=confined))
    for station, count in _branches(search, stations, root, least_miss)[: DESCENT.branches]:
        if confined is not None and search.best is not best:
            return
        search.branched.add((station, count, best.choices))
        units, others = root.units.copy(), free.copy()
        units[station], others[station] = count, False
        relaxed = search.nlp(replace(root, units=units), Freedom(units=others, nodes=confined), search.cutoff)
        if relaxed.violation <= ROUGHLY_FEASIBLE and relaxed.cost < search.cutoff:
            trials = Trials.of(problem, relaxed)
            trials.units_min[station] = trials.units_max[station] = count
            region = None if confined is None else search.reduction(relaxed).holding(nodes)
            outcome = search.dp(relaxed, trials, GRIDS.rounding, region)
            if search.is_promising(proposal := outcome.point()):
                search.attempt(proposal, "branch", outcome.free)


def _branches(search: Search, stations: Array, root: Point, least_miss: float) -> list[tuple[int, int]]:
    """Return untried stations and counts, first those that the relaxation leans to most."""
    problem, best = search.problem, search.best
    miss = root.units - best.units
    side = np.sign(miss)
    if best.prices is not None:  # where the cost is indifferent to the count, its fraction means nothing
        side = -np.sign(best.prices.units) * (np.abs(best.prices.units) > GAIN.worthwhile * abs(best.cost))
    count = np.clip(best.units + side, problem.units_min, problem.units_max).astype(int)
    ranked = stations[np.argsort(-(side * miss)[stations], kind="stable")]
    ranked = ranked[((count != best.units) & (side * miss >= least_miss))[ranked]].tolist()
    return [(s, int(count[s])) for s in ranked if (s, count[s], best.choices) not in search.branched]
