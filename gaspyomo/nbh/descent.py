"""Local search from the best point: each step polishes a few proposals and keeps any that is better."""

import logging
from dataclasses import replace

import numpy as np

from gaspyomo.dp.charts import Charted, Exact
from gaspyomo.dp.pressures import Round
from gaspyomo.nbh import moves
from gaspyomo.nbh.state import WORTHWHILE, Search
from gaspyomo.reduced.cycles import Cycle
from gaspyomo.reduced.problem import ACTIVE, ROUGHLY_FEASIBLE, Array, Freedom, Point, Trials

logger = logging.getLogger(__name__)

SETTLE = Round(25, 4.0, Charted), Round(9, 8.0, Charted), Round(5, 8.0, Exact, 1.0)
ROUNDING = Round(25, 2.0, Charted), Round(9, 3.0, Charted)  # soft, since the flows will adapt
MAX_STIFFENING, MOST_TURNS = 4**3, 3
PER_CYCLE, PER_REGION, BRANCHES = 3, 5, 4  # polishes
# A step round a cycle is a rough guess at the best flows, so it may look much dearer and still win.
CYCLE_MARGIN, FLIP_MARGIN = 0.3, 0.05


def settle(search: Search, point: Point, *, hold_modes: bool = False, rounds: tuple[Round, ...] = SETTLE) -> None:
    """Run the DP at the point's flows and Ipopt from its answer, in turn, while that gains.

    When Ipopt cannot mend the DP's answer, the DP prices distance higher and tries again.
    """
    stiffening = 1
    while stiffening <= MAX_STIFFENING:
        trials = Trials.of(search.problem, point)
        trials = trials.holding_modes(point) if hold_modes else trials
        stiffer = [step._replace(stiffness=stiffening * step.stiffness) for step in rounds]
        proposal, before = search.dp(point, trials, stiffer).point(), search.best
        polished = search.attempt(proposal, "DP") if search.is_promising(proposal) else None
        if search.best is not before and search.best.feasible:
            point = search.best
            if not point.gains_on(before, 5e-5):
                return
        elif not search.best.feasible or (polished is not None and polished.cost < before.cost):
            stiffening *= 4
        else:
            return


def best_units(search: Search, point: Point, cutoff: float, step: str) -> Point | None:
    """Polish a point, then let the DP and Ipopt improve its unit counts in turn. The search keeps any gain.

    Unlike `settle`, this follows a point that is not the best. Returns where that ends, if it is feasible.
    """
    found = search.nlp(point, Freedom(), cutoff)
    for _ in range(MOST_TURNS):
        if found.beats(search.best):
            search.keep(found, step)
        point = found if found.feasible else point
        if (proposal := search.dp(point, Trials.of(search.problem, point), SETTLE).point()).choices == point.choices:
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


def push_cycle(search: Search, cycle: Cycle) -> None:
    """Try other flows round one cycle."""
    outcome = moves.push(search, search.best, cycle)
    for proposal in moves.proposals(search, outcome, PER_CYCLE, CYCLE_MARGIN):
        search.attempt(proposal, "cycle", outcome.free)


def flip_region(search: Search, links: Array, nodes: Array) -> None:
    """Try other unit counts and modes at the present flows."""
    reduction = search.reduction(search.best)
    outcome = moves.flip(search, search.best, links[~reduction.joined[links]], reduction.holding(nodes))
    for proposal in moves.proposals(search, outcome, PER_REGION, FLIP_MARGIN):
        search.attempt(proposal, "flip", outcome.free)


def branch_region(search: Search, links: Array, nodes: Array, root: Point, least_miss: float) -> None:
    """Give a station one unit more or fewer, with the other counts relaxed.

    Ipopt then moves all cycles at once to suit that count, which no step round one cycle can do.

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
    for station, count in _branches(search, stations, root, least_miss)[:BRANCHES]:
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
            outcome = search.dp(relaxed, trials, ROUNDING, region)
            if search.is_promising(proposal := outcome.point()):
                search.attempt(proposal, "branch", outcome.free)


def _branches(search: Search, stations: Array, root: Point, least_miss: float) -> list[tuple[int, int]]:
    """Return untried stations and counts, first those that the relaxation leans to most."""
    problem, best = search.problem, search.best
    miss = root.units - best.units
    side = np.sign(miss)
    if best.prices is not None:  # where the cost is indifferent to the count, its fraction means nothing
        side = -np.sign(best.prices.units) * (np.abs(best.prices.units) > WORTHWHILE * abs(best.cost))
    count = np.clip(best.units + side, problem.units_min, problem.units_max).astype(int)
    ranked = stations[np.argsort(-(side * miss)[stations], kind="stable")]
    ranked = ranked[((count != best.units) & (side * miss >= least_miss))[ranked]].tolist()
    return [(s, int(count[s])) for s in ranked if (s, count[s], best.choices) not in search.branched]
