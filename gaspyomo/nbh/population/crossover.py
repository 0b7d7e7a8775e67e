"""Put together the best parts of two points.

Good points of a large network differ in a few places that hardly touch each other, and each is right in some. Their
flows differ by a sum of flows round cycles, so any choice of those cycles gives flows that balance.
"""

from dataclasses import replace

import numpy as np

from gaspyomo.nbh import moves
from gaspyomo.nbh.descent import settle
from gaspyomo.nbh.settings import GRIDS, MOVES, POPULATION
from gaspyomo.nbh.state import Search
from gaspyomo.reduced.cycles import Cycle
from gaspyomo.reduced.points import Point, Trials
from gaspyomo.reduced.problem import Array


def cross(search: Search, other: Point) -> None:
    """Let the best point take over the other's flows round groups of neighbouring cycles, while that gains."""
    while other.feasible and search.best.feasible and other.choices != (best := search.best).choices:
        supernodes, least = search.supernodes, POPULATION.alike * float(np.abs(best.flow).mean())
        if not (parts := search.cycles(supernodes).between(best, other, least)):
            return
        touched = [set(cycle.supernodes(supernodes)) for cycle, _ in parts]
        taken = _groups(search, touched)
        trials = Trials.of(search.problem, best, taken.shape[1])
        for (cycle, amount), chosen in zip(parts, taken, strict=True):
            cycle.push(trials.flow, trials.supply, amount * chosen)
        centre = sorted(set().union(*touched))
        reduction = search.reduction(best, opened=_links(parts))
        centre = reduction.supernode[supernodes.roots[centre]].tolist()
        outcome = search.dp(best, trials, GRIDS.middling, reduction.around(centre, len(centre) + MOVES.rim), reduction)
        for proposal in moves.proposals(search, outcome, POPULATION.polishes, POPULATION.margin):
            search.attempt(proposal, "crossover", outcome.free)
        if search.best is best:
            return
        settle(search, search.best, outcome.free)


def graft(search: Search, origin: Point, changed: Point, stage: str) -> None:
    """Try on the best point the change that led from `origin` to `changed`."""
    if (best := search.best) is origin:
        if changed.beats(best):
            search.keep(changed, stage)
        return
    is_new = changed.mode != origin.mode
    is_new[: len(best.units)] |= changed.units != origin.units
    both = {
        name: getattr(best, name) + getattr(changed, name) - getattr(origin, name)
        for name in ("pressure", "supply", "pipe_flow", "flow")
    }
    mode, units = (
        np.where(is_new, changed.mode, best.mode),
        np.where(is_new[: len(best.units)], changed.units, best.units),
    )
    point = replace(best, **both, mode=mode, units=units, prices=None)
    if point.choices not in search.tried:
        search.attempt(point, stage)
    if changed.beats(search.best):
        search.keep(changed, stage)


def _links(parts: list[tuple[Cycle, float]]) -> list[int]:
    return [link for cycle, _ in parts for link in cycle.links]


def _groups(search: Search, touched: list[set[int]]) -> Array:
    """Return cycles × trials: none, then groups of random sizes that grow from one cycle by touching."""
    found, rng = {frozenset[int](): None}, search.rng
    near = [[j for j, other in enumerate(touched) if own & other] for own in touched]
    for first in rng.permutation(len(touched)).tolist():
        group = [first]
        for member in group:
            group += [each for each in rng.permutation(near[member]).tolist() if each not in group]
        found |= dict.fromkeys(frozenset(group[:size]) for size in (len(group), *rng.integers(1, len(group) + 1, 3)))
    groups = list(found)[: POPULATION.children]
    return np.array([[cycle in group for group in groups] for cycle in range(len(touched))], dtype=float)
