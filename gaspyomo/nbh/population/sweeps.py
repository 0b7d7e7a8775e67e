"""Sweeps over a large network without modes, with a lane for each part of it."""

from functools import partial

import numpy as np

from gaspyomo.nbh import descent, moves
from gaspyomo.nbh.population.crossover import graft
from gaspyomo.nbh.population.lanes import side_by_side
from gaspyomo.nbh.settings import GAIN, SWEEPS
from gaspyomo.nbh.state import Search
from gaspyomo.reduced.problem import Array


def sweep(search: Search, enough: float) -> None:
    """Push flow round each cycle and choose each region's unit counts; then again wherever that changed something."""
    links = np.arange(len(search.best.mode))
    while len(links) and search.work < enough:
        search.follow(origin := search.best)
        if len(parts := _parts(search, links)) == 1:
            _improve(search, links, enough - search.work)
        else:
            work = (enough - search.work) / len(parts)
            for point, stage in side_by_side(search, [partial(_improve, links=own, work=work) for own in parts], work):
                graft(search, origin, point, stage)
        descent.polish_whole(search)
        if not (best := search.best).gains_on(origin, GAIN.worthwhile):
            return
        is_changed = np.abs(best.flow - origin.flow) > SWEEPS.changed * np.abs(origin.flow)
        is_changed[: len(best.units)] |= best.units != origin.units
        links = np.flatnonzero(is_changed)


def _parts(search: Search, links: Array) -> list[Array]:
    """Cut the links into parts that hang together, by their distance from one supernode."""
    supernodes = search.supernodes
    count = len(supernodes.roots)
    order, rank = supernodes.nearest([int(search.rng.integers(count))], count), np.full(count, count)
    rank[order] = np.arange(len(order))
    lanes = min(len(links) // SWEEPS.links_per_lane // 2 * 2, SWEEPS.most_lanes) or 1  # cores come in pairs
    return np.array_split(links[np.argsort(rank[supernodes.ends[0, links]], kind="stable")], lanes)


def _improve(search: Search, links: Array, work: float) -> None:
    """The cheapest moves come first, in case the work runs out."""
    enough = search.work + work
    for step in (*descent.flips(search, links), *descent.pushes(search, links)):
        if search.work < enough:
            step()
    for _, nodes in moves.regions(search, search.best, links, SWEEPS.region):
        if search.work < enough and search.best is not search.exhausted:
            solves = min(SWEEPS.solves * search.effort, search.solves_in(enough - search.work, search.confine(nodes)))
            search.branch(search.best, solves, None if nodes.all() else nodes)
