"""Moves that polishes alone judge, on the model itself. They are slow, but see all that the DP cannot."""

import itertools
import math
from dataclasses import replace
from functools import cache, partial

import networkx as nx
import numpy as np

from gaspyomo.nbh import descent, starts
from gaspyomo.nbh.arrays.points import ROUGHLY_FEASIBLE, Freedom, Point
from gaspyomo.nbh.arrays.problem import ACTIVE, BYPASS, CLOSED, Problem
from gaspyomo.nbh.descent import regions
from gaspyomo.nbh.settings import GAIN, NLP_MOVES, REACH, WORK
from gaspyomo.nbh.state import Search

SHORTFALL = 1e-3  # kg/s; less may be rounding in a nomination


def push_and_recount(search: Search) -> None:
    """Push flow round each cycle, as the paper does. In a new valley, try each station with other unit counts."""
    before = search.best
    for step in descent.pushes(search):
        step()
    if search.best is not before:
        descent.polish_whole(search)
        _change_each_count(search)


def _change_each_count(search: Search) -> None:
    """Polish with one unit more or fewer at each station. It pays once a push shows that the tree misses valleys."""
    problem = search.problem
    for station, change in itertools.product(range(problem.stations), (-1, 1)):
        units = search.best.units.copy()
        units[station] += change
        point = replace(search.best, units=units, cost=math.inf)
        is_allowed = problem.units_min[station] <= units[station] <= problem.units_max[station]
        if is_allowed and point.choices not in search.tried:
            search.try_point(point, "flip")


def branch_with_market(search: Search) -> None:
    """Branch on all unit counts at once where supplies have prices. Gas then shifts between sources in any region."""
    slopes = search.problem.tariff and search.problem.tariff.slopes
    best = search.best
    if slopes and slopes.supply.any() and best is not search.exhausted and len(best.mode) <= NLP_MOVES.market_links:
        search.branch(best, NLP_MOVES.solves_per_region * search.effort)


def serve_edits(search: Search) -> None:
    """If the model holds more than the DP sees, branch on the unit counts and switch single modes while that gains."""
    if not search.problem.partial:
        return
    work_limit = search.work_limit(WORK.edits, WORK.links)
    solves = int(NLP_MOVES.solves_per_region * search.effort)
    for start in (search.best, starts.all_active(search)):
        if not search.best.feasible:
            search.branch(start, solves)
    if search.best.feasible and not search.is_small:  # at most as much again as the search took
        work_limit = min(work_limit, search.work + max(search.work, WORK.short_descent * search.effort))
    while search.work < work_limit:
        before = search.best
        branch_regions(search, solves, work_limit)
        descent.polish_whole(search)
        branched = search.best
        switch_each(search, work_limit)
        cross_borders(search, work_limit)
        if search.best is branched or not search.best.gains_on(before, GAIN.worthwhile):
            return


def try_other_modes(search: Search) -> bool:
    """On a small network, try the modes that the DP's grid may have misjudged. Says if that gained."""
    before = search.best
    if len(before.mode) > REACH.region or not before.feasible or search.problem.partial:  # `serve_edits` does it then
        return False
    switch_each(search, search.work_limit(WORK.descent))
    switch_all(search)
    return search.best.gains_on(before, GAIN.worthwhile)


def branch_regions(search: Search, solves: float, work_limit: float, gap: float = GAIN.worthwhile) -> None:
    """Branch on the best point's unit counts and the user's integers: region by region, if the network is large."""
    best = search.best
    if not best.feasible or best is search.exhausted:
        return
    areas = [nodes for _, nodes in regions(search, best, np.arange(len(best.mode)))]
    confined = bool(areas) and all(search.confine(nodes) is not None for nodes in areas)
    parts = areas if confined else [None]
    for number, nodes in enumerate(parts):
        if search.work < work_limit:
            fair = search.solves_in((work_limit - search.work) / (len(parts) - number), nodes)
            search.branch(search.best, min(solves * (1 if confined else max(len(areas), 1)), fair), nodes, gap)


def cross_borders(search: Search, work_limit: float) -> None:
    """Try the other side of each jump or kink in the user's formulas, until one gains."""
    best = search.best
    present_side = None
    if not best.feasible:
        return
    for rank, relaxed in enumerate(search.polisher.other_pieces(best, search.cutoff)):
        search.spend(1.0)
        if relaxed.violation <= ROUGHLY_FEASIBLE and relaxed.cost < search.cutoff:
            present_side = present_side or search.nlp(best, Freedom(units=best.running))
            if rank < NLP_MOVES.near_borders or relaxed.cost < present_side.cost - GAIN.clear * abs(present_side.cost):
                search.branch(relaxed, NLP_MOVES.solves_per_switch)
        if search.best is not best or search.work >= work_limit:
            return


def switch_each(search: Search, work_limit: float) -> None:
    """Try each link in each other mode. A link may also close in place of another that is closed."""
    allowed = search.problem.allowed & search.problem.switchable[:, None]
    for link, mode in search.rng.permutation(np.argwhere(allowed)).tolist():
        best = search.best
        points = [best.switched([link], mode)] if mode != best.mode[link] else []
        if points and mode == CLOSED and link in search.cycles(search.supernodes).arcs:
            others = np.flatnonzero((best.mode == CLOSED) & search.problem.switchable).tolist()
            points += [points[0].switched([other], BYPASS if allowed[other, BYPASS] else ACTIVE) for other in others]
        for point in points:
            if search.best is best and search.work < work_limit:
                _try_modes(search, point)


def switch_all(search: Search) -> None:
    """Try every combination of modes that strands no demand, if there are only a few."""
    problem = search.problem
    choices = [np.flatnonzero(allowed).tolist() for allowed in problem.allowed]
    if math.prod(map(len, choices)) > NLP_MOVES.few_combinations or len(problem.p_min) > NLP_MOVES.few_nodes:
        return
    strands_demand = cache(partial(_strands_demand, problem))
    for modes in map(np.array, itertools.product(*choices)):
        is_tried = np.count_nonzero(search.best.mode != modes) <= 1  # by `switch_each`
        if not is_tried and not strands_demand(tuple(np.flatnonzero(modes == CLOSED).tolist())):
            _try_modes(search, search.best.switched(np.arange(len(modes)), modes))


def _strands_demand(problem: Problem, closed: tuple[int, ...]) -> bool:
    """Say if closing these links cuts off a part of the network that needs more gas than it has."""
    graph = nx.empty_graph(len(problem.p_min))
    graph.add_edges_from(np.hstack([problem.pipe_ends, np.delete(problem.ends, list(closed), axis=1)]).T.tolist())
    return any(problem.supply_max[list(part)].sum() < -SHORTFALL for part in nx.connected_components(graph))


def turn_fixed_losses(search: Search) -> None:
    """Try each fixed loss with its flow the other way. It jumps at no flow, and no polish crosses that."""
    problem = search.problem
    if not search.has_point:
        return
    for pipe in np.flatnonzero(problem.pipe_loss).tolist():
        if problem.flexible.any() or not problem.is_bridge[pipe]:
            flow = search.best.pipe_flow.copy()
            flow[pipe] = -math.copysign(10 * np.abs(flow).max() + 1, flow[pipe])
            search.try_point(replace(search.best, pipe_flow=flow), "turn")


def _try_modes(search: Search, point: Point) -> None:
    """Relax the unit counts of a point with new modes, and branch on them if that could gain."""
    best = search.best
    relaxed = search.nlp(point, Freedom(units=point.running), search.cutoff)
    if relaxed.violation <= ROUGHLY_FEASIBLE and relaxed.cost < search.cutoff:
        search.branch(relaxed, NLP_MOVES.solves_per_switch)
    elif not best.feasible and relaxed.violation < 0.95 * best.violation and not relaxed.feasible:
        search.keep(relaxed, "switch")
