"""The first feasible point: the paper's step 1, and what the search tries if that fails.

On networks that valves and an operator's decisions route, the modes come first.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.points import ROUGHLY_FEASIBLE, Freedom, Point, Trials
from gaspyomo.nbh.arrays.problem import ACTIVE, BYPASS, CLOSED, combinations
from gaspyomo.nbh.arrays.reduction import is_meshed
from gaspyomo.nbh.descent import dp_and_polish, polish_whole
from gaspyomo.nbh.milp import proposals
from gaspyomo.nbh.milp.proposals import Proposer
from gaspyomo.nbh.modes import relax_and_round, try_relaxed_modes, without_compression
from gaspyomo.nbh.settings import DESCENT, GRIDS, NLP_MOVES, PROPOSALS, WORK, stiffened
from gaspyomo.nbh.state import Search


def from_model(search: Search, *, only_polish: bool = False) -> None:
    """Make the most of what the model holds: a whole point, or flows that balance."""
    start = search.polisher.start
    is_routed = proposals.are_needed(search.problem)
    with search.holding_decisions(start, with_modes=is_routed and np.isfinite(start.violation)):
        _from_values(search, start, only_polish)


def _from_values(search: Search, start: Point, only_polish: bool) -> None:
    if start.feasible:
        search.keep(start, "start")
        polish_whole(search)
    elif np.isfinite(start.violation) and not (start.units % 1).any():
        search.try_point(start, "start")
    if search.best.feasible:
        search.follow_model(search.best)
        if not only_polish:
            dp_and_polish(search, search.best)
    elif start.flow.any() and balances(search, start):
        dp_and_polish(search, start)


def balances(search: Search, point: Point) -> bool:
    """Say if the point's flows through the links leave each supernode in balance."""
    surplus = np.bincount(search.supernodes.supernode, point.supply + search.problem.incidence @ point.flow)
    return bool(np.abs(surplus).max() <= 1e-5)


def first_points(search: Search) -> Point:
    """Start from no compression, from all stations active, and from relaxed modes. Returns a relaxation."""
    problem = search.problem
    if not (problem.switchable & problem.allowed[:, BYPASS]).any():
        _without_lift(search)
        return _from_all_active(search)
    idle = _with_modes(search, np.where(np.arange(len(problem.allowed)) < problem.stations, BYPASS, ACTIVE))
    idle = without_compression(search, idle)
    if is_meshed(search.supernodes):  # all active would short-circuit itself, so it is the last resort
        relaxed = relax_and_round(search, idle)
        return relaxed if search.best.feasible else _from_all_active(search)
    root = _from_all_active(search)  # the quickest way to a first point
    relax_and_round(search, idle)
    return root


def _without_lift(search: Search) -> None:
    """On a tree whose stations can all run at no cost, one NLP shows if they may. That ends the search."""
    problem = search.problem
    network = search.problem.network
    idling = all(not network.compressor(station).box(network.gas).head[0] for station in network.stations)
    if not idling or problem.partial or problem.configured.any():
        return
    is_tree = problem.flexible.sum() <= 1 and problem.is_bridge[len(problem.pipe_k) :].all()  # the quick test first
    if is_tree or not search.cycles(search.supernodes).arcs:
        start = all_active(search)
        start = replace(start, units=np.where(start.running, problem.units_min, 0))
        polished = search.nlp(start, Freedom())
        if polished.feasible and polished.cost <= search.polisher.least_cost:
            search.keep(polished, "no compression")


def _from_all_active(search: Search) -> Point:
    start = all_active(search)
    root = search.nlp(start, Freedom(units=start.running))
    if root.violation > ROUGHLY_FEASIBLE and not search.best.feasible and not search.problem.switchable.any():
        search.prover().check()
    search.follow_model(root)
    if not search.problem.switchable.any() and root.violation <= ROUGHLY_FEASIBLE:
        round_relaxation(search, root)
        if search.best.feasible:
            return root
    dp_and_polish(search, root, hold_modes=True)
    if search.problem.switchable.any():
        dp_and_polish(search, root)
    return root


def round_relaxation(search: Search, root: Point) -> None:
    """Try the DP's unit counts, giving up early on each. A small network's branch and bound can find a point itself."""
    hopeless = 1e3 * (abs(root.cost) + search.problem.typical_cost)  # any cutoff ends a solve that sticks
    stiffenings = (1,) if search.is_small else (1, DESCENT.stiffening, DESCENT.stiffening**2)
    for stiffening in stiffenings:
        proposal = search.dp(root, Trials.of(search.problem, root), stiffened(GRIDS.settle, stiffening)).point()
        polished = search.nlp(proposal, Freedom(), min(search.cutoff, hopeless))
        if polished.feasible and polished.beats(search.best):
            search.tried.add(proposal.choices)
            search.keep(polished, "DP")
        if search.best.feasible:
            return
    if search.is_small:
        search.branch(root, NLP_MOVES.solves_per_region * search.effort)


def all_active(search: Search, start: Point | None = None) -> Point:
    """Return a start, by default the model's own, with every link active that can be and middling unit counts."""
    return _with_modes(search, np.full(len(search.problem.allowed), ACTIVE), start)


def _with_modes(search: Search, wanted: Array, start: Point | None = None) -> Point:
    """Return the start with these modes, or the first that each link allows. No gas circles."""
    problem = search.problem
    links = np.arange(len(wanted))
    wanted[[back for _, back in problem.opposed]] = CLOSED
    point = (start or search.polisher.start).switched(
        links, np.where(problem.allowed[links, wanted], wanted, problem.allowed.argmax(axis=1))
    )
    return replace(point, units=np.where(point.units > 0, (problem.units_min + problem.units_max) / 2, 0))


Improve = Callable[[Search, Point], None]
"""`moves.improve`. With no point yet, its moves lead towards one."""


def recover(search: Search, root: Point, improve: Improve, give_up: float) -> bool:
    """Try a quick proof, a short search, and the last resorts. Says if a full search is still worth making."""
    search.prover().check()
    search.deadline_without_point = give_up
    if _is_left(search):
        return False
    has_ended = improve_briefly(search, root, improve)
    if search.best.feasible or _is_left(search):
        return False
    last_resorts(search)
    return search.best.feasible or not has_ended


def _is_left(search: Search) -> bool:
    return search.leaves_gas_limits and search.polisher.is_beyond_proof


def improve_briefly(search: Search, root: Point, improve: Improve) -> bool:
    """Improve, but stop after some work if there is still no point. Says if it came to its own end."""
    with search.giving_up_after(WORK.first_point):
        improve(search, root)
        return True
    return False


def last_resorts(search: Search) -> None:
    """Take a short look at the linear relaxation, let MILPs propose modes, and then take a long look."""
    follow_relaxation(search, 0.0)
    proposer = Proposer.of(search) if not search.has_point and search.problem.switchable.any() else None
    if proposer:
        proposer.find_point(PROPOSALS.routings * search.effort)
    _look_long(search)


def _look_long(search: Search) -> None:
    if not (search.best.feasible or search.polisher.is_beyond_proof):
        follow_relaxation(search, search.effort)


def follow_relaxation(search: Search, effort: float) -> None:
    """Polish what the prover meets on its way, until that gives a point. Raises if the prover ends with a proof."""
    for near in search.prover().near_points(effort, search.deadline_now, search.work_without_point - search.work):
        try_relaxed_modes(search, near)
        if search.best.feasible:
            return


def by_decisions(search: Search, improve: Improve, give_up: float) -> None:
    """Search each of a few combinations of decisions by itself."""
    search.deadline_without_point = give_up
    for groups in combinations(search.problem.groups):
        with search.holding(groups) as is_possible:
            if is_possible:
                with _without_incumbent(search):
                    improve_briefly(search, first_points(search), improve)
    if not search.best.feasible:
        last_resorts(search)
        if search.best.feasible:
            _improve_decided(search, improve)


def by_milps(search: Search, improve: Improve, give_up: float) -> None:
    """Let MILPs propose the modes, and improve the best point that they lead to."""
    search.deadline_without_point = give_up
    if proposer := Proposer.of(search):
        proposer.find_point(PROPOSALS.first_routings)
        if not search.best.feasible:
            follow_relaxation(search, 0.0)
            proposer.find_point(PROPOSALS.routings * search.effort)
    _look_long(search)
    if proposer and search.best.feasible:
        proposer.improve()
    search.is_national = not search.problem.partial and len(search.best.pressure) > PROPOSALS.few_nodes
    if search.best.feasible or not search.is_national:
        _improve_decided(search, improve)


def _improve_decided(search: Search, improve: Improve) -> None:
    """Go on with the best point's decisions, or those of the nearest to a point."""
    with search.holding_decisions(search.best):
        improve(search, search.best if search.best.feasible else first_points(search))


@contextmanager
def _without_incumbent(search: Search) -> Iterator[None]:
    """Search as if there were no best point, since moves start from that. The better of the two then stays."""
    before = search.best
    search.best = replace(search.best, cost=math.inf, violation=math.inf)
    if before.feasible:
        search.deadline_without_point = search.soft_deadline
    try:
        yield
    finally:
        search.best = search.best if search.best.beats(before) else before
