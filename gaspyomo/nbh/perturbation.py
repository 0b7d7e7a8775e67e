"""Jumps to other basins.

Closing a station cuts a cycle and sends its flow another way, and starting a unit needs a step up in
flow, so the cost over the cycle flows has valleys with ridges between them. A kick jumps a ridge, and
the DP alone walks down the other side; Ipopt is spent only on the bottom.
"""

from typing import NamedTuple

import numpy as np

from gaspyomo.dp.pressures import Outcome
from gaspyomo.nbh import moves
from gaspyomo.nbh.descent import settle
from gaspyomo.nbh.state import Search
from gaspyomo.reduced.cycles import Cycle
from gaspyomo.reduced.problem import CLOSED, Array, Point, Trials

MARGIN = 0.4  # how much dearer the end of a walk may look and still be polished, in costs of an average station
JUMPS = 20  # trials that a kick chooses from
WALK = 5  # cycles tried on the way down
DEPTH, HIGHEST = 4, 1.5  # kicks in a row, and how far up they may lead, in costs of an average station


class Walk(NamedTuple):
    """Where the DP has led from the best point."""

    point: Point
    rise: float  # in merit, in costs of an average station
    nodes: Array  # that have changed

    def to(self, outcome: Outcome, trial: int, scale: float) -> "Walk":
        change = float(outcome.merit[trial] - outcome.merit[0]) / scale
        return Walk(outcome.point(trial), self.rise + change, self.nodes | outcome.free)


def excursion(search: Search) -> int:
    """Kick again and again from the best point, until one gains or they lead too far up. Returns how many."""
    origin = search.best
    walk = Walk(origin, 0.0, np.zeros(len(origin.pressure), dtype=bool))
    behind = {_basin(search, origin.mode, origin.units)}
    for _ in range(DEPTH):
        if (landed := _kick(search, walk, behind)) is None:
            break
        walk, point = landed, landed.point
        behind.add(_basin(search, point.mode, point.units))
        if (walk.rise < MARGIN or not origin.feasible) and search.is_promising(point):
            polished = search.attempt(point, "kick", walk.nodes)
            if search.best is not origin:
                settle(search, search.best)
            elif walk.rise < 0 and not polished.feasible:
                settle(search, point)
        if search.best is not origin or walk.rise > HIGHEST:
            break
    return max(len(behind) - 1, 1)


def _kick(search: Search, walk: Walk, behind: set[bytes]) -> Walk | None:
    """Jump near where the walk has been, and go down cycle by cycle without returning to the basins `behind`."""
    reduction, rng = search.reduction(walk.point), search.rng
    finder = search.cycles(reduction)
    if not (arcs := finder.within(reduction.holding(walk.nodes)) or finder.arcs):
        return None
    (first,) = finder.through([rng.choice(arcs)], rng, spread=3.0)
    region = reduction.around(first.supernodes(reduction), moves.REGION)
    block = _overlapping(first, finder.through(finder.within(region), rng, spread=1.0))
    region = reduction.around([s for cycle in (first, *block) for s in cycle.supernodes(reduction)], moves.REGION)
    outcome = search.dp(walk.point, _jumps(search, walk.point, first, block), moves.COARSE, region)
    if not (ranking := _ranking(search, outcome, search.visited | behind)):
        return None
    scale = search.problem.lift_price
    if search.best.feasible:
        scale = search.best_in_dp_terms / len(walk.point.mode) + 1e-9
    walk = walk.to(outcome, ranking[min(rng.geometric(0.4), len(ranking)) - 1], scale)
    search.visited.add(_basin(search, walk.point.mode, walk.point.units))

    waiting = [*block, first] if block else []
    for _ in range(WALK):
        if waiting and not search.reduction(walk.point).joined[list((cycle := waiting.pop(0)).links)].any():
            outcome = moves.push(search, walk.point, cycle)
            lower = walk.to(outcome, (_ranking(search, outcome, behind) or [0])[0], scale)
            if lower.rise < walk.rise - 0.05:
                waiting += [other for other in (*block, first) if other not in waiting and other != cycle]
            walk = lower if lower.rise < walk.rise else walk
    return walk


def _overlapping(first: Cycle, cycles: list[Cycle]) -> list[Cycle]:
    """Return the other cycles that share a link with the first, the shortest first."""
    own = set(first.links)
    return sorted((c for c in cycles if own & set(c.links) and own != set(c.links)), key=lambda c: len(c.links))[:5]


def _jumps(search: Search, origin: Point, first: Cycle, others: list[Cycle]) -> Trials:
    """Return trials with one to three long steps each; half of the steps close a link."""
    rng, trials = search.rng, Trials.of(search.problem, origin, JUMPS + 1)
    for number, cycle in enumerate([first, *(others[i] for i in rng.permutation(len(others))[:2])]):
        steps = np.append(moves.trial_steps(search, origin, cycle), 0.0)
        steps = rng.choice(steps[np.abs(steps) >= 0.2 * np.abs(steps).max()], JUMPS + 1)
        if closable := [i for i, link in enumerate(cycle.links) if search.problem.allowed[link, CLOSED]]:
            at = rng.choice(closable, JUMPS + 1)
            closing = -trials.flow[np.array(cycle.links)[at], np.arange(JUMPS + 1)] * np.array(cycle.signs)[at]
            steps = np.where((rng.random(JUMPS + 1) < 0.5) & (closing != 0), closing, steps)
        steps *= rng.random(JUMPS + 1) < (0.5 if number else 1.0)
        steps[0] = 0.0
        cycle.push(trials.flow, trials.supply, steps)
    return trials


def _ranking(search: Search, outcome: Outcome, excluded: set[bytes]) -> list[int]:
    """Return the trials by merit, without those in an excluded basin."""
    order = np.argsort(outcome.merit, kind="stable").tolist()
    return [trial for trial in order if _basin(search, outcome.mode[:, trial], outcome.units[:, trial]) not in excluded]


def _basin(search: Search, mode: Array, units: Array) -> bytes:
    """Name a valley by its modes or, where there is no choice of modes, by its unit counts."""
    return (mode if search.problem.switchable.any() else units).astype(np.int8).tobytes()
