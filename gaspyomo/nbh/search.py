"""The search: first points, then descent and exploration in turn until the gains dry up."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from gaspyomo.nbh import blending, descent, kicks, moves, starts, switching
from gaspyomo.nbh.problem import Point
from gaspyomo.nbh.state import WORTHWHILE, Search

# At effort 1. Work is counted, not timed (see `Search.work`), so that a seed gives one answer.
DESCENT_WORK, EXPLORING_WORK = 250, 450
KICKS_PER_LINK, MOST_KICKS = 3, 60  # in a row without a gain


def nbh(search: Search, effort: float = 1.0) -> None:
    """Leave the best point found in `search.best`. `effort` scales how much work the search may do."""
    root = starts.first_points(search)
    if not search.problem.switchable.any():
        # One sweep all but exhausts a small network; on a large one, random steps and regions find more.
        descend(search, root, DESCENT_WORK * effort, patience=max(len(root.mode) // 16, 1) + int(effort / 10))
        return
    enough = search.work + EXPLORING_WORK * effort * max(len(root.mode) / 50, 1)
    while search.work < enough:
        switching.switch_loops(search, enough)
        _explore(search, effort, enough)
        before = search.best
        descend(search, root, DESCENT_WORK * effort / 3)
        if not search.best.gains_on(before, 1e-3):
            return


def descend(search: Search, root: Point, work: float, patience: int = 1) -> None:
    """Sweep over all moves until `patience` sweeps in a row gain nothing, or this much work is done."""
    enough, idle = search.work + work, 0
    while search.work < enough and idle < patience:
        before = search.best
        for step in _sweep(search, root, thorough=idle > 0):
            step()
            if search.work >= enough:
                break
        idle = 0 if search.best.gains_on(before, WORTHWHILE) else idle + 1
        if not idle:
            descent.polish_whole(search)
            descent.settle(search, search.best)


def _sweep(search: Search, root: Point, thorough: bool) -> Iterator[Callable[[], None]]:
    finder = search.cycles(search.reduction(search.best))
    for cycle in finder.through(search.rng.permutation(finder.arcs).tolist(), search.rng, spread=0.5):
        if not search.reduction(search.best).joined[list(cycle.links)].any():
            yield partial(descent.push_cycle, search, cycle)
    for links, nodes in moves.regions(search, search.best, np.arange(len(search.best.mode))):
        yield partial(descent.flip_region, search, links, nodes)
    for links, nodes in moves.regions(search, search.best, np.array(finder.arcs)):
        yield partial(descent.branch_region, search, links, nodes, root, -np.inf if thorough else 0.02)


def _explore(search: Search, effort: float, enough: float) -> None:
    """Kick until many kicks in a row gain nothing."""
    problem = search.problem
    on_cycles = search.cycles(search.joining(np.zeros(len(problem.allowed), dtype=bool))).arcs
    choices = int(np.isin(np.flatnonzero(problem.switchable), on_cycles).sum())
    patience, idle = min(min(KICKS_PER_LINK * choices, MOST_KICKS) * effort, 3 ** min(choices, 30) - 1), 0
    while idle < patience and search.work < enough:
        before = search.best
        if search.rng.random() >= search.reduction(before).joined[problem.switchable].sum() / choices:
            idle += kicks.excursion(search)
        elif search.rng.random() < 0.1:
            blending.from_blend(search, before, turning=0.25)
            idle += 4
        else:
            switching.switch_several(search)
            idle += 1
        if search.best.gains_on(before, 1e-3):
            idle = 0
            if switching.is_meshed(search):
                switching.switch_loops(search, enough)
