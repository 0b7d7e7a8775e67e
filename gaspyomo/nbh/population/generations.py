"""Search in generations: lanes kick the best point or set out from new flows, and their gains are put together."""

import math
from dataclasses import replace
from functools import partial

from gaspyomo.nbh import descent, perturbation
from gaspyomo.nbh.population.crossover import cross, graft
from gaspyomo.nbh.population.lanes import side_by_side
from gaspyomo.nbh.settings import GAIN, POPULATION
from gaspyomo.nbh.state import Search
from gaspyomo.reduced.points import Point


def evolve(search: Search, root: Point, enough: float) -> None:
    """Go on until the gains dry up or the work is `enough`: the longer, the more links on cycles can be switched."""
    choices, idle = perturbation.choices(search), 0
    while idle < choices / POPULATION.links_per_generation * search.effort and search.work < enough:
        origin = search.best
        work = min(POPULATION.work * choices, (enough - search.work) / (POPULATION.fresh + POPULATION.onward))
        steps = [partial(_afresh, root=root, work=work)] * POPULATION.fresh
        for point, stage in side_by_side(search, steps + [partial(_onward, work=work)] * POPULATION.onward, work):
            graft(search, origin, point, stage)
            cross(search, point)
        idle = 0 if search.best.gains_on(origin, POPULATION.gain) else idle + 1


def _onward(lane: Search, work: float) -> None:
    origin = lane.best
    perturbation.perturb(lane, math.inf, work)
    _tidy(lane, origin)


def _afresh(lane: Search, root: Point, work: float) -> None:
    """Some valleys lie too far from the best point for kicks. A worse point elsewhere may still be better in a part."""
    origin = lane.best
    lane.best, lane.ceiling = replace(origin, cost=math.inf, violation=math.inf), origin.cost + abs(origin.cost)
    for memory in lane.memories:
        memory.clear()
    try:
        descent.settle(lane, perturbation.scatter(lane, root if lane.rng.random() < POPULATION.from_root else origin))
        if not lane.best.feasible:
            lane.best = origin
        perturbation.perturb(lane, math.inf, work)
    finally:
        lane.best, other = (lane.best, origin) if lane.best.beats(origin) else (origin, lane.best)
    cross(lane, other)
    _tidy(lane, origin)


def _tidy(lane: Search, origin: Point) -> None:
    if lane.best.gains_on(origin, GAIN.worthwhile):
        descent.polish_whole(lane)
        for step in descent.flips(lane):
            step()
        descent.polish_whole(lane)
