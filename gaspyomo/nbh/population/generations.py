"""Search in generations: a few lanes set out from new flows or from the best point, and their gains are joined."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from gaspyomo.nbh import descent, perturbation
from gaspyomo.nbh.population.crossover import cross, graft
from gaspyomo.nbh.population.lanes import side_by_side
from gaspyomo.nbh.settings import GAIN, PERTURBATION, POPULATION
from gaspyomo.nbh.state import Search
from gaspyomo.reduced.points import Point


def evolve(search: Search, root: Point, patience: float, enough: float) -> None:
    """Go on until so many generations in a row gain nothing, or the work is `enough`."""
    idle = 0
    while idle < patience and search.work < enough:
        origin = search.best
        work = POPULATION.work * len(search.cycles(search.supernodes).arcs)
        steps = [partial(_afresh, root=root, work=work)] * POPULATION.fresh + [
            partial(_onward, work=work)
        ] * POPULATION.onward
        if PERTURBATION.singly:
            links = search.rng.permutation(np.flatnonzero(search.problem.switchable))
            steps = [partial(_both, links=links[i :: len(steps)], step=step) for i, step in enumerate(steps)]
        for point, stage in side_by_side(search, steps):
            graft(search, origin, point, stage)
            cross(search, point)
        idle = 0 if search.best.gains_on(origin, POPULATION.gain) else idle + 1


def _both(lane, links, step):
    origin = lane.best
    perturbation.switch_singly(lane, links)
    _tidy(lane, origin)
    step(lane)


def _onward(lane: Search, work: float) -> None:
    origin = lane.best
    perturbation.perturb(lane, math.inf, lane.work + work)
    _tidy(lane, origin)


def _afresh(lane: Search, root: Point, work: float) -> None:
    origin, enough = lane.best, lane.work + work
    lane.best, lane.ceiling = replace(origin, cost=math.inf, violation=math.inf), origin.cost + abs(origin.cost)
    lane.tried, lane.visited, lane.judged = set(), set(), set()
    try:
        descent.settle(lane, perturbation.scatter(lane, root if lane.rng.random() < POPULATION.from_root else origin))
        if not lane.best.feasible:
            lane.best = origin
        perturbation.perturb(lane, math.inf, enough)
    finally:
        own = lane.best
        lane.best, other = (own, origin) if own.feasible and own.beats(origin) else (origin, own)
    cross(lane, other)
    _tidy(lane, origin)


def _tidy(lane: Search, origin: Point) -> None:
    if lane.best.gains_on(origin, GAIN.worthwhile):
        descent.polish_whole(lane)
        for step in descent.flips(lane):
            step()
        descent.polish_whole(lane)
