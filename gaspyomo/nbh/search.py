"""The search: first points, then descent and exploration until the gains dry up."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from gaspyomo.nbh import descent, moves, nlp_moves, perturbation, starts
from gaspyomo.nbh.milp import proposals
from gaspyomo.nbh.modes import relaxation, switching
from gaspyomo.nbh.state import WORTHWHILE, OutOfWork, Search
from gaspyomo.reduced.decisions import combinations
from gaspyomo.reduced.problem import Point

# At effort 1. Work is counted, not timed (see `Search.work`), so that a seed gives one answer.
DESCENT_WORK, EXPLORING_WORK, EXCHANGE_WORK = 250, 450, 600
KICKS_PER_LINK, MOST_KICKS, KICKS_PER_DEPTH = 3, 60, 12  # in a row without a gain
SMALL = 16  # links that one sweep all but exhausts
FIRST_WORK = 120  # for a first point, before the guide takes its turn
FIRST_LAYOUTS, ROUNDS, LAYOUT_PATIENCE = 3, 4, 3  # see `Proposer`
FEW_NODES = 300  # up to this, all moves follow the programs; beyond, each of their many polishes takes too long
CLEAR_GAIN = 1e-3
AGAIN = 0.18  # the share of a full search's work that a search after a small change may do

Guide = Callable[[Search, float], None]
"""Looks for a point, or a proof that there is none, with this effort. At 0 it only takes a short look."""


def nbh(search: Search, effort: float = 1.0, guide: Guide | None = None, give_up: float = np.inf) -> None:
    """Leave the best point found in `search.best`.

    Args:
        search: Its state.
        effort: Scales how much work it may do.
        guide: Has its turn if the first points and a short search fail.
        give_up: The time.perf_counter at which to stop if there is no point yet.
    """
    guide = guide or (lambda search, effort: None)
    if proposals.are_needed(search.problem):
        search.first_deadline = give_up
        _by_proposals(search, effort, guide)
    elif search.problem.choices:
        search.first_deadline = give_up
        _by_decisions(search, effort, guide)
    else:
        _by_moves(search, effort, guide, give_up)


def _by_moves(search: Search, effort: float, guide: Guide, give_up: float) -> None:
    root = starts.first_points(search)
    if not search.best.feasible:
        search.doubt()
        search.first_deadline = give_up
        has_ended = _improve_briefly(search, root, effort)
        if search.best.feasible:
            return
        _last_resorts(search, effort, guide)
        if has_ended and not search.best.feasible:
            return
    _improve(search, root, effort)


def _by_decisions(search: Search, effort: float, guide: Guide) -> None:
    """Search each of a few combinations of decisions by itself."""
    for groups in combinations(search.problem.groups):
        with search.holding(groups) as is_possible:
            if is_possible:
                _apart(search, lambda: _improve_briefly(search, starts.first_points(search), effort))
    if not search.best.feasible:
        _last_resorts(search, effort, guide)
        if search.best.feasible:
            _improve_decided(search, effort)


def _by_proposals(search: Search, effort: float, guide: Guide) -> None:
    if proposer := proposals.Proposer.of(search):
        if not search.best.feasible:
            proposer.first_point(FIRST_LAYOUTS)
        if not search.best.feasible:
            guide(search, 0.0)
            proposer.insist(ROUNDS * effort)
    if not search.best.feasible:
        guide(search, effort)
    if proposer and search.best.feasible:
        proposer.improve(LAYOUT_PATIENCE * effort**0.5)
    if search.problem.partial or len(search.best.pressure) <= FEW_NODES:
        _improve_decided(search, effort)
    elif search.best.feasible:
        with search.deciding(search.best, with_modes=True):
            descend(search, search.best, DESCENT_WORK * effort / 3)


def _last_resorts(search: Search, effort: float, guide: Guide) -> None:
    guide(search, 0.0)
    if not search.best.feasible and search.problem.switchable.any() and (proposer := proposals.Proposer.of(search)):
        proposer.first_point(FIRST_LAYOUTS)
        proposer.insist(ROUNDS * effort / 2)
    if not search.best.feasible:
        guide(search, effort)


def _apart(search: Search, step: Callable[[], object]) -> None:
    """Take a step as if there were no best point, since moves start from that. The better of the two then stays."""
    before, search.best = search.best, replace(search.best, cost=np.inf, violation=np.inf)
    search.first_deadline = search.later_deadline if before.feasible else search.first_deadline
    try:
        step()
    finally:
        search.best = search.best if search.best.beats(before) else before


def _improve_briefly(search: Search, root: Point, effort: float) -> bool:
    """Improve, but stop after some work if there is still no point. Says if it came to its own end."""
    search.first_work = search.work + FIRST_WORK
    try:
        _improve(search, root, effort)
    except OutOfWork:
        return False
    finally:
        search.first_work = np.inf
    return True


def _improve_decided(search: Search, effort: float) -> None:
    """Go on with the best point's decisions, or those of the nearest to a point."""
    with search.deciding(search.best):
        _improve(search, search.best if search.best.feasible else starts.first_points(search), effort)


def _improve(search: Search, root: Point, effort: float) -> None:
    (_with_modes if search.problem.switchable.any() else _without_modes)(search, root, effort)
    nlp_moves.turn_fixed_losses(search)
    if search.problem.partial:
        nlp_moves.improve(search, effort)


def nbh_again(search: Search, full_work: float) -> None:
    """Look round a best point that a full search of nearly the same problem led to."""
    search.most_work = enough = AGAIN * full_work
    with contextlib.suppress(OutOfWork), search.deciding(search.best):
        for step in chain(_flips(search), _pushes(search)):
            step()
        if search.problem.partial:
            nlp_moves.branch_regions(search, nlp_moves.SOLVES_PER_SWITCH, enough)
        if search.problem.switchable.any():
            switching.switch_loops(search, enough)
            _explore(search, MOST_KICKS, enough)
    search.most_work = np.inf
    descent.polish_whole(search)


def _without_modes(search: Search, root: Point, effort: float) -> None:
    depth = max(len(root.mode) // SMALL - 1, 0) + min(int(effort / 20), 20)
    enough = search.work + DESCENT_WORK * effort
    descend(search, root, DESCENT_WORK * effort, patience=2 if depth else 1)
    before = search.best
    _explore(search, KICKS_PER_DEPTH * depth, enough)
    if search.best is not before:
        descend(search, root, DESCENT_WORK * effort / 3)


def _with_modes(search: Search, root: Point, effort: float) -> None:
    on_cycles = search.cycles(search.supernodes).arcs
    choices = int(np.isin(np.flatnonzero(search.problem.switchable), on_cycles).sum())
    patience = min(min(KICKS_PER_LINK * choices, MOST_KICKS) * effort, 3 ** min(choices, 30) - 1)
    enough = search.work + EXPLORING_WORK * effort * max(len(root.mode) / 50, 1)
    while search.work < enough:
        switching.switch_loops(search, enough)
        _explore(search, patience, enough)
        before = search.best
        descend(search, root, DESCENT_WORK * effort / 3)
        if not search.best.gains_on(before, CLEAR_GAIN):
            break
    if len(root.mode) > moves.REGION and switching.is_meshed(search):
        switching.exchange(search, EXCHANGE_WORK * effort)
    while len(root.mode) <= moves.REGION and search.best.feasible and not search.problem.partial:
        before = search.best
        nlp_moves.switch_each(search, search.work + DESCENT_WORK * effort)
        nlp_moves.switch_all(search)
        if not search.best.gains_on(before, WORTHWHILE):
            return
        descend(search, root, DESCENT_WORK * effort / 3)


def descend(search: Search, root: Point, work: float, patience: int = 1) -> None:
    """Sweep over all moves until `patience` sweeps in a row gain nothing, or this much work is done."""
    enough, idle = search.work + work, 0
    while search.work < enough and idle < patience:
        before = search.best
        for step in _sweep(search, root, least_miss=-np.inf if idle else 0.02):
            step()
            if search.work >= enough:
                break
        idle = 0 if search.best.gains_on(before, WORTHWHILE) else idle + 1
        if not idle:
            descent.polish_whole(search)
            descent.settle(search, search.best)


def _sweep(search: Search, root: Point, least_miss: float) -> Iterator[Callable[[], None]]:
    on_cycles = np.array(search.cycles(search.reduction(search.best)).arcs)
    yield from _pushes(search)
    yield from _flips(search)
    for links, nodes in moves.regions(search, search.best, on_cycles):
        yield partial(descent.branch_region, search, links, nodes, root, least_miss)


def _pushes(search: Search) -> Iterator[Callable[[], None]]:
    finder = search.cycles(search.reduction(search.best))
    for cycle in finder.through(search.rng.permutation(finder.arcs).tolist(), search.rng, spread=0.5):
        if not search.reduction(search.best).joined[list(cycle.links)].any():
            yield partial(descent.push_cycle, search, cycle)


def _flips(search: Search) -> Iterator[Callable[[], None]]:
    for links, nodes in moves.regions(search, search.best, np.arange(len(search.best.mode))):
        yield partial(descent.flip_region, search, links, nodes)


def _explore(search: Search, patience: float, enough: float) -> None:
    """Kick until `patience` kicks in a row gain nothing. The more links are beyond the DP, the more Ipopt does."""
    switchable, idle = search.problem.switchable, 0
    while idle < patience and search.work < enough:
        before = search.best
        if search.rng.random() >= search.reduction(before).joined[switchable].sum() / max(switchable.sum(), 1):
            idle += perturbation.excursion(search)
        elif search.rng.random() < 0.1:
            relaxation.from_blend(search, before, turning=0.25)
            idle += 4
        else:
            switching.switch_several(search)
            idle += 1
        if search.best.gains_on(before, CLEAR_GAIN):
            idle = 0
            if switching.is_meshed(search):
                switching.switch_loops(search, enough)
