"""Jumps to other basins, for networks with a choice of modes.

Closing a station cuts a cycle and sends its flow another way, so the cost over the cycle flows has
deep valleys with ridges between them. A kick jumps a ridge, and the DP alone walks down the other
side; Ipopt is spent only on the bottom.
"""

import numpy as np

from gaspyomo.nbh import moves
from gaspyomo.nbh.cycles import Cycle
from gaspyomo.nbh.descent import settle
from gaspyomo.nbh.dp import Outcome
from gaspyomo.nbh.problem import CLOSED, Array, Point, Trials
from gaspyomo.nbh.state import Search

JUMPS = 20  # trials that a kick chooses from
WALK = 8  # cycles tried on the way down


def kick(search: Search) -> None:
    """Jump from the best point, walk down, and polish where that ends if it looks good."""
    origin, reduction = search.best, search.reduction(search.best)
    finder, rng = search.cycles(reduction), search.rng
    if not finder.arcs:
        return
    (first,) = finder.through([rng.choice(finder.arcs)], rng, spread=3.0)
    region = reduction.around(first.supernodes(reduction), moves.REGION)
    block = _overlapping(first, finder.through(finder.within(region), rng, spread=1.0))
    region = reduction.around([s for cycle in (first, *block) for s in cycle.supernodes(reduction)], moves.REGION)

    outcome = search.dp(origin, _jumps(search, origin, first, block), moves.COARSE, region)
    ranking = _ranking(outcome, origin)
    if not len(ranking):
        return
    trial = ranking[min(rng.geometric(0.3) - 1, len(ranking) - 1)]
    point, rise, nodes = outcome.point(trial), outcome.merit[trial] - outcome.merit[0], outcome.free
    waiting = [*block, first]
    for _ in range(WALK):
        if not waiting:
            break
        cycle = waiting.pop(0)
        if search.reduction(point).joined[list(cycle.links)].any():
            continue
        outcome = moves.push(search, point, cycle)
        if len(ranking := _ranking(outcome, origin)) and (change := outcome.merit[ranking[0]] - outcome.merit[0]) < 0:
            point, rise, nodes = outcome.point(ranking[0]), rise + change, nodes | outcome.free
            if change < -0.05 * origin.cost / len(origin.mode):
                waiting += [other for other in (*block, first) if other not in waiting and other != cycle]

    if (not origin.feasible or rise < moves.MARGIN * origin.cost / len(origin.mode)) and search.is_promising(point):
        polished = search.attempt(point, "kick", nodes)
        if search.best is not origin:
            settle(search, search.best)
        elif rise < 0 and not polished.feasible:
            settle(search, point)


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


def _ranking(outcome: Outcome, origin: Point) -> Array:
    """Return the trials by merit, without those that are back at the origin's modes."""
    order = np.argsort(outcome.merit, kind="stable")
    return order[(outcome.mode != origin.mode[:, None]).any(axis=0)[order]]
