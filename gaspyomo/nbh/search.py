"""The search: first points, then descent and kicks in turn until the gains dry up."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

import numpy as np

from gaspyomo.nbh import descent, kicks, moves, starts, switching
from gaspyomo.nbh.problem import Point
from gaspyomo.nbh.state import Finished, Search

STEPS = 120  # of descent, at effort 1: on a large network the rest would gain too little for their time
KICKS_PER_LINK, MOST_KICKS = 3, 60  # without a gain, at effort 1


def nbh(search: Search, effort: float = 1.0) -> None:
    """Leave the best point found in `search.best`. `effort` scales how long the search goes on without a gain."""
    root = starts.first_points(search)
    while True:
        switching.switch_loops(search)
        before = search.best
        _explore(search, effort)
        _descend(search, root, effort)
        if not search.problem.switchable.any() or not _gained(before, search.best, 1e-3):
            return


def _descend(search: Search, root: Point, effort: float) -> None:
    """Sweep over all moves until a sweep gains nothing."""
    left = round(STEPS * effort)
    while left > 0:
        before = search.best
        for step in islice(_sweep(search, root), left):
            step()
            left -= 1
        if search.best.prices is None and search.best.feasible:  # it was polished only in parts
            whole = search.polisher.polish(search.best)
            if whole.feasible and whole.cost <= search.best.cost * (1 + 1e-7):
                search.keep(whole, "Ipopt")
        if not _gained(before, search.best, 2e-5):
            return
        descent.settle(search, search.best)


def _sweep(search: Search, root: Point) -> Iterator[Callable[[], None]]:
    finder = search.cycles(search.reduction(search.best))
    for cycle in finder.through(search.rng.permutation(finder.arcs).tolist(), search.rng, spread=0.5):
        if not search.reduction(search.best).joined[list(cycle.links)].any():
            yield partial(descent.push_cycle, search, cycle)
    for links, nodes in moves.regions(search, search.best, np.arange(len(search.best.mode))):
        yield partial(descent.flip_region, search, links, nodes)
    for links, nodes in moves.regions(search, search.best, np.array(finder.arcs)):
        yield partial(descent.branch_region, search, links, nodes, root)


def _explore(search: Search, effort: float) -> None:
    """Kick until many kicks in a row gain nothing."""
    problem = search.problem
    loose = search.cycles(search.joining(np.zeros(len(problem.allowed), dtype=bool))).arcs
    choices = np.isin(np.flatnonzero(problem.switchable), loose).sum()
    patience = min(min(KICKS_PER_LINK * choices, MOST_KICKS) * effort, 3.0 ** min(choices, 30) - 1)
    idle = 0
    while idle < patience:
        before = search.best
        meshed = search.reduction(before).joined[problem.switchable].sum() / choices
        (switching.switch_several if search.rng.random() < meshed else kicks.kick)(search)
        if search.best is not before:
            switching.switch_loops(search)
        idle = 0 if _gained(before, search.best, 1e-3) else idle + 1


def _gained(before: Point, after: Point, share: float) -> bool:
    if before.feasible:
        return after.cost < before.cost - share * abs(before.cost)
    return after is not before
