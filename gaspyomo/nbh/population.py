"""Search in generations: lanes kick the best point or set out from new flows, and their gains are put together.

Run copies of a search side by side. They share nothing that changes, so the cores never show in an answer.

Put together the best parts of two points.

Good points of a large network differ in a few places that hardly touch each other, and each is right in some. Their
flows differ by a sum of flows round cycles, so any choice of those cycles gives flows that balance.

Sweeps over a large network without modes, with a lane for each part of it.

Several searches side by side, and the best parts of their points put together. Start at `generations.py`.
"""

import math
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gaspyomo.core import cores
from gaspyomo.nbh import descent, perturbation
from gaspyomo.nbh.arrays.cycles import Cycle
from gaspyomo.nbh.arrays.points import OutOfTime, Point, Trials
from gaspyomo.nbh.arrays.problem import Array
from gaspyomo.nbh.descent import proposals, regions, settle
from gaspyomo.nbh.settings import GAIN, GRIDS, MOVES, POPULATION, SWEEPS
from gaspyomo.nbh.state import Finished, OutOfWork, Search

Step = Callable[[Search], object]


class Improvement(NamedTuple):
    """A lane's point that beats the one that it began with."""

    point: Point
    stage: str


class _Report(NamedTuple):
    gain: Improvement | None
    work: float
    solves: int
    memories: Sequence[set[Any]]
    is_late: bool


def side_by_side(search: Search, steps: Sequence[Step], work: float) -> list[Improvement]:
    """Give each step, of about this much work, a lane of its own. Returns their gains, the best first.

    If they are cut short, the search keeps the best one.
    """
    stop, origin = threading.Event(), search.best
    lanes = [search.lane(stop) for _ in steps]
    jobs = [partial(_run, step, lane) for step, lane in zip(steps, lanes, strict=True)]
    try:
        if work < POPULATION.own_core:
            reports = [job() for job in jobs]
        else:  # following an edited model evaluates it in Pyomo, which threads cannot share
            reports = cores.spread(jobs, stop, in_threads=search.guide is None)
    except KeyboardInterrupt:
        _keep_best(search, [_gain(lane, origin) for lane in lanes])
        raise
    for report in reports:
        search.work += report.work
        search.polisher.solves += report.solves
        for own, more in zip(search.memories, report.memories, strict=False):
            own |= more
    if any(report.is_late for report in reports):
        _keep_best(search, [report.gain for report in reports])
        raise OutOfTime
    return sorted((report.gain for report in reports if report.gain), key=lambda gain: gain.point.cost)


def _run(step: Step, lane: Search) -> _Report:
    origin, is_late = lane.best, False
    try:
        with suppress(Finished, OutOfWork):
            step(lane)
    except OutOfTime:
        is_late = True
    memories = lane.memories if math.isinf(lane.ceiling) else ()  # what failed to beat a worse point says nothing
    return _Report(_gain(lane, origin), lane.work, lane.polisher.solves, memories, is_late)


def _gain(lane: Search, origin: Point) -> Improvement | None:
    return Improvement(lane.best, lane.history[-1]["stage"]) if lane.history and lane.best.beats(origin) else None


def _keep_best(search: Search, gains: list[Improvement | None]) -> None:
    if best := min(filter(None, gains), key=lambda gain: gain.point.cost, default=None):
        with suppress(Finished):
            search.keep(*best)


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
        for proposal in proposals(search, outcome, POPULATION.polishes, POPULATION.margin):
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
    for _, nodes in regions(search, search.best, links, SWEEPS.region):
        if search.work < enough and search.best is not search.exhausted:
            solves = min(SWEEPS.solves * search.effort, search.solves_in(enough - search.work, search.confine(nodes)))
            search.branch(search.best, solves, None if nodes.all() else nodes)
