"""Copies of a search side by side, as workers. They share nothing that changes, so no answer depends on the cores.

With modes, each generation of workers kicks the best point or sets out from new flows. On a large network without
modes, each worker sweeps one part. Their gains are then grafted onto the best point.
"""

import math
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gaspyomo.core import processes
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh import descent, perturbation
from gaspyomo.nbh.anytime import Finished, OutOfWork
from gaspyomo.nbh.arrays.points import OutOfTime, Point
from gaspyomo.nbh.descent import regions
from gaspyomo.nbh.settings import GAIN, POPULATION, SWEEPS
from gaspyomo.nbh.state import Search

Task = Callable[[Search], object]


class Improvement(NamedTuple):
    """A worker's point that beats the one that it began with."""

    point: Point
    stage: str


class _Report(NamedTuple):
    """What comes back from a worker."""

    gain: Improvement | None
    work: float
    solves: int
    memories: Sequence[set[Any]]
    is_late: bool


def side_by_side(search: Search, tasks: Sequence[Task], work: float) -> list[Improvement]:
    """Give each task, of about this much work, a worker of its own. Return their gains, the best first.

    If they are cut short, the search keeps the best one.
    """
    stop = threading.Event()
    origin = search.best
    workers = [search.worker(stop) for _ in tasks]
    jobs = [partial(_run, task, worker) for task, worker in zip(tasks, workers, strict=True)]
    try:
        if work < POPULATION.own_core:
            reports = [job() for job in jobs]
        else:  # following an edited model evaluates it in Pyomo, which threads cannot share
            reports = processes.spread(jobs, stop, in_threads=search.guide is None)
    except KeyboardInterrupt:
        _keep_best(search, [_gain(worker, origin) for worker in workers])
        raise
    for report in reports:
        search.work += report.work
        search.polisher.solves += report.solves
        for memory, added in zip(search.memories, report.memories, strict=False):
            memory |= added
    if any(report.is_late for report in reports):
        _keep_best(search, [report.gain for report in reports])
        raise OutOfTime
    return sorted((report.gain for report in reports if report.gain), key=lambda gain: gain.point.cost)


def _run(task: Task, worker: Search) -> _Report:
    origin = worker.best
    is_late = False
    try:
        with suppress(Finished, OutOfWork):
            task(worker)
    except OutOfTime:
        is_late = True
    memories = worker.memories if math.isinf(worker.ceiling) else ()  # what failed to beat a worse point says nothing
    return _Report(_gain(worker, origin), worker.work, worker.polisher.solves, memories, is_late)


def _gain(worker: Search, origin: Point) -> Improvement | None:
    return (
        Improvement(worker.best, worker.history[-1]["stage"]) if worker.history and worker.best.beats(origin) else None
    )


def _keep_best(search: Search, gains: list[Improvement | None]) -> None:
    if best := min(filter(None, gains), key=lambda gain: gain.point.cost, default=None):
        with suppress(Finished):
            search.keep(*best)


def graft(search: Search, origin: Point, changed: Point, stage: str) -> None:
    """Try on the best point the change that led from `origin` to `changed`."""
    best = search.best
    if best is origin:
        if changed.beats(best):
            search.keep(changed, stage)
        return
    is_new = changed.mode != origin.mode
    is_new[: len(best.units)] |= changed.units != origin.units
    both = {
        name: getattr(best, name) + getattr(changed, name) - getattr(origin, name)
        for name in ("pressure", "supply", "pipe_flow", "flow")
    }
    mode = np.where(is_new, changed.mode, best.mode)
    units = np.where(is_new[: len(best.units)], changed.units, best.units)
    point = replace(best, **both, mode=mode, units=units, prices=None)
    if point.choices not in search.tried:
        search.try_point(point, stage)
    if changed.beats(search.best):
        search.keep(changed, stage)


def evolve(search: Search, root: Point, work_limit: float) -> None:
    """Run generations of workers until they stop gaining: the longer, the more links on cycles can be switched."""
    choices = perturbation.switchable_on_cycles(search)
    idle = 0
    while idle < choices / POPULATION.links_per_generation * search.effort and search.work < work_limit:
        origin = search.best
        work = min(POPULATION.work * choices, (work_limit - search.work) / (POPULATION.fresh + POPULATION.onward))
        steps = [partial(_restart, root=root, work=work)] * POPULATION.fresh
        for point, stage in side_by_side(search, steps + [partial(_kick_onward, work=work)] * POPULATION.onward, work):
            graft(search, origin, point, stage)
        idle = 0 if search.best.gains_on(origin, POPULATION.gain) else idle + 1


def _kick_onward(worker: Search, work: float) -> None:
    origin = worker.best
    perturbation.perturb(worker, math.inf, work)
    _tidy(worker, origin)


def _restart(worker: Search, root: Point, work: float) -> None:
    """Set out from new flows, since some valleys lie too far from the best point for kicks."""
    origin = worker.best
    worker.best = replace(origin, cost=math.inf, violation=math.inf)
    worker.ceiling = origin.cost + abs(origin.cost)
    for memory in worker.memories:
        memory.clear()
    try:
        descent.dp_and_polish(
            worker, perturbation.scatter(worker, root if worker.rng.random() < POPULATION.from_root else origin)
        )
        if not worker.best.feasible:
            worker.best = origin
        perturbation.perturb(worker, math.inf, work)
    finally:
        if not worker.best.beats(origin):
            worker.best = origin
    _tidy(worker, origin)


def _tidy(worker: Search, origin: Point) -> None:
    if worker.best.gains_on(origin, GAIN.worthwhile):
        descent.polish_whole(worker)
        for step in descent.flips(worker):
            step()
        descent.polish_whole(worker)


def sweep(search: Search, work_limit: float) -> None:
    """Push flow round each cycle and choose each region's unit counts; then again wherever that changed something."""
    links = np.arange(len(search.best.mode))
    while len(links) and search.work < work_limit:
        origin = search.best
        search.follow_model(origin)
        parts = _parts(search, links)
        if len(parts) == 1:
            _improve(search, links, work_limit - search.work)
        else:
            work = (work_limit - search.work) / len(parts)
            tasks = [partial(_improve, links=part, work=work) for part in parts]
            for point, stage in side_by_side(search, tasks, work):
                graft(search, origin, point, stage)
        descent.polish_whole(search)
        best = search.best
        if not best.gains_on(origin, GAIN.worthwhile):
            return
        is_changed = np.abs(best.flow - origin.flow) > SWEEPS.changed * np.abs(origin.flow)
        is_changed[: len(best.units)] |= best.units != origin.units
        links = np.flatnonzero(is_changed)


def _parts(search: Search, links: Array) -> list[Array]:
    """Cut the links into parts that hang together, by their distance from one supernode."""
    supernodes = search.supernodes
    count = len(supernodes.roots)
    order = supernodes.nearest([int(search.rng.integers(count))], count)
    rank = np.full(count, count)
    rank[order] = np.arange(len(order))
    workers = min(len(links) // SWEEPS.links_per_worker // 2 * 2, SWEEPS.max_workers) or 1  # cores come in pairs
    return np.array_split(links[np.argsort(rank[supernodes.ends[0, links]], kind="stable")], workers)


def _improve(search: Search, links: Array, work: float) -> None:
    """The cheapest moves come first, in case the work runs out."""
    work_limit = search.work + work
    for step in (*descent.flips(search, links), *descent.pushes(search, links)):
        if search.work < work_limit:
            step()
    for _, nodes in regions(search, search.best, links, SWEEPS.region):
        if search.work < work_limit and search.best is not search.exhausted:
            solves = min(
                SWEEPS.solves * search.effort, search.solves_in(work_limit - search.work, search.confine(nodes))
            )
            search.branch(search.best, solves, None if nodes.all() else nodes)
