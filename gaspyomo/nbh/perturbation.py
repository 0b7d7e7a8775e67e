"""Perturbations, or kicks: jumps to other valleys of the cost, as in iterated local search.

Closing a station cuts a cycle and sends its flow another way, and starting a unit needs a step up in
flow, so the cost over the cycle flows has valleys with ridges between them. A kick jumps a ridge, and
the DP walks down the other side. New modes on the way are judged with their unit counts relaxed.
"""

from typing import NamedTuple

import numpy as np

from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.cycles import Cycle
from gaspyomo.nbh.arrays.points import ROUGHLY_FEASIBLE, Point, Trials
from gaspyomo.nbh.arrays.problem import CLOSED
from gaspyomo.nbh.arrays.reduction import Reduction, is_meshed
from gaspyomo.nbh.descent import dp_and_polish, passive_steps, push, region_of, trial_steps
from gaspyomo.nbh.dp.pressures import DpSolution
from gaspyomo.nbh.modes import relax_and_round, switch_loops, switch_several
from gaspyomo.nbh.settings import GAIN, GRIDS, PERTURBATION, POPULATION, REACH, ROUNDING, stiffened
from gaspyomo.nbh.state import Search


class Walk(NamedTuple):
    """Where the DP has led from the best point."""

    point: Point
    rise: float  # in merit, in costs of an average station
    nodes: Array  # that have changed

    def to(self, outcome: DpSolution, trial: int, scale: float) -> "Walk":
        """Return the walk after it has gone on to one trial. `scale` is an average station's cost."""
        change = float(outcome.merit[trial] - outcome.merit[0]) / scale
        return Walk(outcome.point(trial), self.rise + change, self.nodes | outcome.free)


def perturb_units(search: Search, work_limit: float) -> bool:
    """Kick a network without modes, if the effort is large. Says if there is a new best point."""
    before = search.best
    perturb(search, PERTURBATION.kicks_per_depth * search.depth, work_limit)
    return search.best is not before


def switchable_on_cycles(search: Search) -> int:
    """Return how many links on cycles can be switched."""
    return int(np.isin(np.flatnonzero(search.problem.switchable), search.cycles(search.supernodes).arcs).sum())


def perturb_modes(search: Search, work_limit: float) -> None:
    """Kick a network with modes that has no point yet."""
    patience = min(PERTURBATION.kicks_per_link * switchable_on_cycles(search), PERTURBATION.max_kicks) * search.effort
    perturb(search, min(patience, 3 ** min(switchable_on_cycles(search), 30) - 1), work_limit)


def perturb(search: Search, patience: float, work_limit: float) -> None:
    """Kick until `patience` kicks in a row gain nothing. The more links are beyond the DP, the more polishes do."""
    switchable = search.problem.switchable
    idle = 0
    while idle < patience and search.work < work_limit:
        search.spend(0.1)  # so that tries which find nothing new to solve come to an end
        before = search.best
        search.follow_model(before)
        beyond_dp = search.reduction(before).joined[switchable].sum() / max(switchable.sum(), 1)
        if search.rng.random() >= beyond_dp:
            idle += excursion(search)
        elif search.rng.random() < PERTURBATION.freedom_near:
            relax_and_round(search, before, ROUNDING.turning)
            idle += 4
        else:
            switch_several(search)
            idle += 1
        if search.best.gains_on(before, GAIN.clear):
            idle = 0
            if is_meshed(search.supernodes):
                switch_loops(search, work_limit)


def excursion(search: Search) -> int:
    """Kick again and again from the best point, until one gains or they lead too far up. Returns how many."""
    origin = search.best
    walk = Walk(origin, 0.0, np.zeros(len(origin.pressure), dtype=bool))
    behind = {_basin(search, origin.mode, origin.units)}
    for _ in range(PERTURBATION.in_a_row):
        landed = _kick(search, walk, behind)
        if landed is None or search.best is not origin:
            break
        walk = landed
        point = landed.point
        behind.add(_basin(search, point.mode, point.units))
        if (walk.rise < PERTURBATION.margin or not origin.feasible) and search.is_promising(point):
            polished = search.try_point(point, "kick", walk.nodes)
            if search.best is not origin:
                dp_and_polish(search, search.best, walk.nodes)
            elif walk.rise < 0 and not polished.feasible:
                dp_and_polish(search, point, walk.nodes)
        if search.best is not origin or walk.rise > PERTURBATION.highest:
            break
    return max(len(behind) - 1, 1)


def _kick(search: Search, walk: Walk, behind: set[bytes]) -> Walk | None:
    """Jump near where the walk has been, and go down cycle by cycle without returning to the basins `behind`."""
    everywhere = search.cycles(search.supernodes)
    rng = search.rng
    arcs = everywhere.within(search.supernodes.holding(walk.nodes)) or everywhere.arcs
    if not arcs:
        return None
    arc = int(rng.choice(arcs))
    reduction = search.reduction(walk.point, [arc] if arc < len(walk.point.mode) else [])
    finder = search.cycles(reduction)
    if arc not in finder.arcs:
        return None
    (first,) = finder.through([arc], rng, spread=3.0)
    near = reduction.around(first.supernodes(reduction), REACH.region)
    block = _overlapping(first, finder.through(finder.within(near), rng, spread=1.0))
    jumped = [first, *(block[i] for i in rng.permutation(len(block))[:2])]
    trials = _jumps(search, walk.point, jumped, reduction)
    region = region_of(reduction, jumped)
    _forbid(search, walk.point, trials, np.flatnonzero(region[reduction.ends].all(axis=0) & ~reduction.joined))
    rounds = stiffened(GRIDS.coarse, PERTURBATION.softest ** rng.random())
    outcome = search.dp(walk.point, trials, rounds, region, reduction)
    ranking = _ranking(search, outcome, search.visited | behind)
    if not ranking:
        return None
    scale = search.problem.lift_price
    if search.best.feasible:
        scale = search.in_dp_terms(search.best) / len(walk.point.mode) + 1e-9
    origin = search.best
    _judge(search, walk, outcome, ranking, scale)
    walk = walk.to(outcome, ranking[min(rng.geometric(0.4), len(ranking)) - 1], scale)
    search.visited.add(_basin(search, walk.point.mode, walk.point.units))

    # Walk down the other side.
    waiting = [*block, first] if block else []
    for _ in range(PERTURBATION.walk):
        if not waiting or search.best is not origin:
            break
        cycle = waiting.pop(0)
        if not search.reduction(walk.point).joined[list(cycle.links)].any():
            outcome = push(search, walk.point, cycle)
            ranking = _ranking(search, outcome, behind)
            _judge(search, walk, outcome, ranking, scale)
            lower = walk.to(outcome, (ranking or [0])[0], scale)
            if lower.rise < walk.rise - 0.05:
                waiting += [other for other in (*block, first) if other not in waiting and other != cycle]
            walk = lower if lower.rise < walk.rise else walk
    return walk


def _judge(search: Search, walk: Walk, outcome: DpSolution, ranking: list[int], scale: float) -> None:
    """Relax the unit counts of the best trials whose modes are new. That moves all flows at once to suit them."""
    origin = search.best
    remaining = PERTURBATION.judged
    if origin.feasible and search.problem.switchable.any():
        for trial in ranking:
            point, rise, nodes = walk.to(outcome, trial, scale)
            if rise > PERTURBATION.judged_margin or not remaining or search.best is not origin:
                return
            if _basin(search, point.mode, point.units) not in search.judged:
                remaining -= 1
            _follow_modes(search, point, nodes)


def _follow_modes(search: Search, point: Point, nodes: Array, turns: int = PERTURBATION.turns) -> None:
    """If the relaxation could gain, branch on the counts. If that fails, the DP may like other modes at its flows."""
    key = _basin(search, point.mode, point.units)
    if key in search.judged:
        return
    search.judged.add(key)
    origin = search.best
    relaxed = search.nlp(point, search.freedom_near(point, nodes), search.cutoff)
    if relaxed.violation <= ROUGHLY_FEASIBLE and relaxed.cost < origin.cost:
        search.branch(relaxed, PERTURBATION.solves, nodes)
        if search.best is not origin:
            dp_and_polish(search, search.best, nodes)
        elif turns > 1:
            trials = Trials.of(search.problem, relaxed)
            region = search.reduction(relaxed).holding(nodes)
            _follow_modes(search, search.dp(relaxed, trials, GRIDS.middling, region).point(), nodes, turns - 1)


def _overlapping(first: Cycle, cycles: list[Cycle]) -> list[Cycle]:
    """Return the other cycles that share a link with the first, the shortest first."""
    links = set(first.links)
    return sorted(
        (cycle for cycle in cycles if links & set(cycle.links) and links != set(cycle.links)),
        key=lambda cycle: len(cycle.links),
    )[:5]


def scatter(search: Search, point: Point) -> Point:
    """Return the point after a long step round each cycle, and the DP's way down from there."""
    finder = search.cycles(search.supernodes)
    rng = search.rng
    point = search.dp(point, Trials.of(search.problem, point), GRIDS.coarse, reduction=search.supernodes).point()
    for sweep in range(POPULATION.sweeps + 1):
        cycles = finder.through(rng.permutation(finder.arcs).tolist(), rng, spread=0.5)
        if not sweep:  # the random steps
            cycles = cycles[: len(cycles) // 2 + 1]
        for cycle in cycles:
            outcome = push(search, point, cycle)
            order = np.argsort(outcome.merit, kind="stable")
            point = outcome.point(order[0 if sweep else rng.integers(len(order) // 2 + 1)])
    return point


def _jumps(search: Search, origin: Point, cycles: list[Cycle], reduction: Reduction) -> Trials:
    """Return trials with one to three long steps each; half of the steps close a link. Trial 1 idles the first."""
    count = PERTURBATION.jumps + 1  # with the origin itself
    rng = search.rng
    trials = Trials.of(search.problem, origin, count)
    for number, cycle in enumerate(cycles):
        steps = np.append(trial_steps(search, origin, cycle, 6), 0.0)
        steps = rng.choice(steps[np.abs(steps) >= 0.2 * np.abs(steps).max()], count)
        if closable := [i for i, link in enumerate(cycle.links) if search.problem.allowed[link, CLOSED]]:
            closed = rng.choice(closable, count)
            closing = -trials.flow[np.array(cycle.links)[closed], np.arange(count)] * np.array(cycle.signs)[closed]
            steps = np.where((rng.random(count) < 0.5) & (closing != 0), closing, steps)
        steps *= rng.random(count) < (0.5 if number else 1.0)
        steps[0] = 0.0
        steps[1] = 0.0 if number else (passive_steps(search, origin, cycle, reduction) or steps[1:])[0]
        cycle.push(trials.flow, trials.supply, steps)
    return trials


def _forbid(search: Search, origin: Point, trials: Trials, links: Array) -> None:
    """Let some trials do without one link's present mode. Half of those keep the flows as they are."""
    links = links[search.problem.switchable[links] & (origin.mode[links] != CLOSED)]
    chosen = 2 + np.flatnonzero(search.rng.random(trials.flow.shape[1] - 2) < PERTURBATION.forbidding)
    if len(links) and len(chosen):
        links = search.rng.choice(links, len(chosen))
        kept = chosen[::2]
        trials.allowed[links, origin.mode[links], chosen] = False
        trials.flow[:, kept] = origin.flow[:, None]
        trials.supply[:, kept] = origin.supply[:, None]


def _ranking(search: Search, outcome: DpSolution, excluded: set[bytes]) -> list[int]:
    """Return the trials by merit, without those in an excluded basin."""
    order = np.argsort(outcome.merit, kind="stable").tolist()
    return [trial for trial in order if _basin(search, outcome.mode[:, trial], outcome.units[:, trial]) not in excluded]


def _basin(search: Search, mode: Array, units: Array) -> bytes:
    """Name a valley by its modes or, where there is no choice of modes, by its unit counts."""
    return (mode if search.problem.switchable.any() else units).astype(np.int8).tobytes()
