"""Run copies of a search side by side. They share nothing that changes, so the cores never show in an answer."""

import math
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from gaspyomo.base import cores
from gaspyomo.nbh.settings import POPULATION
from gaspyomo.nbh.state import Finished, OutOfWork, Search
from gaspyomo.reduced.clock import OutOfTime
from gaspyomo.reduced.points import Point

Step = Callable[[Search], object]


class Gain(NamedTuple):
    """A lane's point that beats the one that it began with."""

    point: Point
    stage: str


class _Report(NamedTuple):
    gain: Gain | None
    work: float
    solves: int
    memories: Sequence[set[Any]]
    is_late: bool


def side_by_side(search: Search, steps: Sequence[Step], work: float) -> list[Gain]:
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


def _gain(lane: Search, origin: Point) -> Gain | None:
    return Gain(lane.best, lane.history[-1]["stage"]) if lane.history and lane.best.beats(origin) else None


def _keep_best(search: Search, gains: list[Gain | None]) -> None:
    if best := min(filter(None, gains), key=lambda gain: gain.point.cost, default=None):
        with suppress(Finished):
            search.keep(*best)
