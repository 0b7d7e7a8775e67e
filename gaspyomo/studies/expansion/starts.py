"""Modes to size loops with: those of today's network at a lighter demand, and those that differ in one station."""

import math
from collections.abc import Iterator

import numpy as np

from gaspyomo.core import progress
from gaspyomo.model import build_model
from gaspyomo.nbh.arrays.points import Point
from gaspyomo.nbh.arrays.problem import ACTIVE, BYPASS, CLOSED, Problem
from gaspyomo.network.network import Network
from gaspyomo.network.variations import scaled_nomination
from gaspyomo.solvers.job import Job
from gaspyomo.studies.expansion.points import DesignPoint
from gaspyomo.studies.expansion.settings import TRIALS
from gaspyomo.studies.expansion.trials import search_briefly, until


def lighter_point(today: Network, seed: int, deadline: float) -> DesignPoint | None:
    """Return a point for about as much of the nomination as a network can carry."""
    for share in TRIALS.lighter:
        with progress.redirected():
            job = Job(build_model(scaled_nomination(today, share)), until(deadline, seed), quiet=True)
            job.polisher.least_cost = math.inf
            answer = job.run(job.problem, search_briefly)
        if answer.values is not None:
            return DesignPoint(today, job.column_map.to_point(np.array(answer.values)))
    return None


def switched_points(problem: Problem, point: Point) -> Iterator[Point]:
    """Yield a point with one station run in another way: first each that could start, by falling flow."""
    stations = np.argsort(-point.flow[: problem.stations], kind="stable").tolist()
    for station in stations:
        if problem.allowed[station, ACTIVE] and point.flow[station] >= 0:
            for option in _options(problem, station):
                if not point.running[station] or (
                    problem.configured[station] and option != round(point.units[station])
                ):
                    started = point.switched([station], ACTIVE)
                    started.units[station] = option
                    yield started
    for station in stations:
        for mode in BYPASS, CLOSED:
            if problem.allowed[station, mode] and point.mode[station] != mode:
                yield point.switched([station], mode)


def _options(problem: Problem, station: int) -> list[int]:
    """Return the numbers of a station's configurations; or else one unit count, since the NLP's tree chooses that."""
    if problem.configured[station]:
        return list(map(int, np.flatnonzero(problem.configurations[station]) + 1))
    return [int(problem.units_min[station])]
