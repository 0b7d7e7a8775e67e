"""The network-based heuristic. The numbers are the paper's steps; `paper.py` has them as published.

A short search after a small change of the model.

The paper's first stage by itself: the best pressures and unit counts when the flows are given.

A search as the lower bound sees it.
"""

import contextlib
import math
from dataclasses import replace
from itertools import chain, islice

import numpy as np
from scipy import sparse

from gaspyomo.core.errors import InputError
from gaspyomo.nbh import descent, nlp_moves, starts
from gaspyomo.nbh.arrays.cycles import CycleFinder
from gaspyomo.nbh.arrays.points import ROUGHLY_FEASIBLE, Freedom, Point
from gaspyomo.nbh.arrays.problem import ACTIVE, BYPASS, CLOSED, Array, Problem, combinations
from gaspyomo.nbh.arrays.reduction import Reduction
from gaspyomo.nbh.descent import descend, settle
from gaspyomo.nbh.milp import proposals
from gaspyomo.nbh.modes import exchange, switch_loops, try_relaxed_modes
from gaspyomo.nbh.perturbation import perturb, perturb_modes, perturb_units
from gaspyomo.nbh.population import evolve, sweep
from gaspyomo.nbh.settings import GAIN, GRIDS, NLP_MOVES, PERTURBATION, WORK
from gaspyomo.nbh.starts import by_decisions, by_milps, first_points, recover
from gaspyomo.nbh.state import OutOfWork, Search


def nbh(search: Search, effort: float = 1.0, give_up: float = math.inf) -> None:
    """Leave the best point in `search.best`. `effort` scales the work; with no point, stop at the time `give_up`."""
    search.effort = effort
    if proposals.are_needed(search.problem):
        by_milps(search, improve, give_up)
    elif search.problem.choices:
        by_decisions(search, improve, give_up)
    else:
        root = first_points(search)  # 1: flows that balance, and the DP's pressures for them
        if search.best.feasible or recover(search, root, improve, give_up):
            improve(search, root)


def improve(search: Search, root: Point) -> None:
    """Go on from the best point until the gains dry up. `root` is a relaxation, with fractional unit counts."""
    if search.problem.switchable.any():
        _improve_modes(search, root)
    else:
        _improve_units(search, root)
    nlp_moves.turn_fixed_losses(search)
    nlp_moves.serve_edits(search)


def _improve_units(search: Search, root: Point) -> None:
    enough = search.allow(WORK.descent * min(max(len(search.best.mode) / (2 * WORK.links), 1), WORK.most_growth))
    if not nlp_moves.branch_and_push(search, root, enough):
        if search.best.feasible:
            sweep(search, enough)
            nlp_moves.branch_with_market(search)
        else:
            descend(search, root, enough, thorough=search.depth > 0)  # 2–4: push flow round cycles while that gains
    if perturb_units(search, enough):
        descend(search, root, search.allow(WORK.short_descent))


def _improve_modes(search: Search, root: Point) -> None:
    enough, has_gained = search.allow(WORK.modes, per_links=WORK.links), True
    while has_gained and search.work < enough:
        switch_loops(search, enough)
        if search.best.feasible:
            evolve(search, root, enough)
        else:
            perturb_modes(search, enough)
        has_gained = descend(search, root, search.allow(WORK.short_descent), gain=GAIN.clear)  # 2–4
    if not search.problem.configured.any():
        nlp_moves.branch_regions(search, NLP_MOVES.solves_per_switch, search.allow(WORK.short_descent))
    exchange(search)
    while nlp_moves.try_other_modes(search):
        descend(search, root, search.allow(WORK.short_descent))


def nbh_again(search: Search, full_work: float, cold: Point) -> None:
    """Look round a best point that a full search of nearly the same problem led to. `cold` is a new model's start."""
    with search.deciding(search.best):
        if search.problem.switchable.any():
            _with_modes(search, search.work + WORK.again * full_work)
        else:
            _without_modes(search, search.work + WORK.again_without_modes * full_work, cold)


def _without_modes(search: Search, enough: float, cold: Point) -> None:
    """The change may have made another valley the cheapest, so it also tries where a fresh search would begin."""
    root = search.nlp(start := starts.all_active(search, cold), Freedom(units=start.running))
    if root.violation <= ROUGHLY_FEASIBLE:
        starts.round_relaxation(search, root)
    if not (search.is_small and search.branch(search.best, NLP_MOVES.solves_per_region, gap=GAIN.again)):
        descent.settle(search, search.best)
        descent.descend(search, root, enough)
        descent.polish_whole(search)
    if search.problem.partial:
        nlp_moves.branch_regions(search, NLP_MOVES.solves_per_switch, math.inf, GAIN.again)
    nlp_moves.cross_borders(search, math.inf)


def _with_modes(search: Search, enough: float) -> None:
    descent.settle(search, search.best)
    if search.is_small or search.problem.partial:
        before = search.work
        nlp_moves.branch_regions(search, NLP_MOVES.solves_per_switch, math.inf, GAIN.again)
        enough += search.work - before
    search.most_work = enough
    with contextlib.suppress(OutOfWork):
        for step in chain(descent.flips(search), descent.pushes(search)):
            step()
        switch_loops(search, enough)
        perturb(search, PERTURBATION.most_kicks, enough)
    search.most_work = math.inf
    descent.polish_whole(search)


MOST_COMBINATIONS = 256  # of the decisions that the fixed flows leave


def with_decided_flows(problem: Problem, start: Point) -> tuple[Problem, Point]:
    """Return the problem with nothing left that could change a flow, and the point with its flows.

    A link on a cycle whose flow is not fixed keeps the start's mode, which must be bypass or closed.
    """
    from scipy.sparse.linalg import spsolve  # slow to import

    on_cycle = np.isin(np.arange(len(start.flow)), CycleFinder(_reduction(problem)).arcs)
    held = on_cycle & (start.mode != ACTIVE)
    problem = problem.within(
        problem.groups, np.where(held[:, None], np.eye(3, dtype=bool)[start.mode], problem.allowed)
    )
    reduction, network = _reduction(problem), problem.network
    if arcs := CycleFinder(reduction).arcs:
        names = [f"{link.noun}_flow[{link.id!r}]" for link in network.links]
        names += [f"supply[{network.nodes[i].id!r}]" for i in np.flatnonzero(problem.flexible)]
        raise InputError(f"the fixed flows leave {names[arcs[0]]} undecided; fix one flow on each cycle")

    closed = ~problem.allowed[:, :CLOSED].any(axis=1)
    links = (problem.flow_min < problem.flow_max) & ~closed & ~reduction.joined
    nodes = problem.flexible
    flow = np.where(links | closed | reduction.joined, 0.0, problem.flow_min)
    supply = np.where(nodes, 0.0, problem.supply_min)
    member = sparse.csr_array((np.ones(len(supply)), (reduction.supernode, np.arange(len(supply)))))
    unknown = sparse.hstack([member @ problem.incidence[:, links], member[:, nodes]]).tocsc()
    surplus = member @ (supply + problem.incidence @ flow)
    if unknown.shape[1]:  # they form a forest, so least squares has one answer
        solution = np.atleast_1d(spsolve((unknown.T @ unknown).tocsc(), -unknown.T @ surplus))
        flow[links], supply[nodes] = np.split(solution, [links.sum()])
    _require_balance(reduction, surplus, unknown, min(max(np.abs(supply).max(), 1.0), 100.0))
    return problem, replace(start, flow=flow, supply=supply)


def best_for_flows(search: Search, point: Point) -> None:
    """Leave the best point with these flows in `search.best`."""
    for groups in islice(combinations(search.problem.groups), MOST_COMBINATIONS):
        with search.holding(groups) as is_possible:
            if is_possible:
                settle(search, point, rounds=GRIDS.fixed_flows)
    with search.deciding(search.best):
        if search.best.feasible:
            descend(search, point, search.allow(WORK.descent))
        nlp_moves.serve_edits(search)


def _reduction(problem: Problem) -> Reduction:
    return Reduction(problem, problem.allowed[:, BYPASS] & ~problem.switchable & (problem.flow_min < problem.flow_max))


def _require_balance(reduction: Reduction, surplus: Array, unknown: sparse.csc_array, scale: float) -> None:
    """Each part that the undecided links hold together must balance, unless it has a flexible supply."""
    from scipy.sparse.csgraph import connected_components  # slow to import

    part = connected_components(abs(unknown) @ abs(unknown).T)[1]
    excess = np.bincount(part, surplus) * (np.bincount(part, unknown.sum(axis=1)) == 0)
    if abs(excess[worst := np.abs(excess).argmax()]) > 4e-7 * scale:
        node = reduction.problem.network.nodes[reduction.roots[np.argmax(part == worst)]]
        raise InputError(
            f"the fixed flows do not balance: {abs(excess[worst]):.6g} kg/s too "
            f"{'much' if excess[worst] > 0 else 'little'} reaches the part of the network with node {node.id!r}"
        )


class SearchIncumbent:
    """Fulfils `reduced.protocols.Incumbent`."""

    def __init__(self, search: Search) -> None:
        self._search, self.problem, self.deadline, self.rng = search, search.problem, search.deadline, search.rng

    @property
    def best(self) -> Point:
        return self._search.best

    @property
    def cutoff(self) -> float:
        return self._search.cutoff

    def try_point(self, point: Point, again: bool) -> bool:
        search, before = self._search, self.best
        if again or point.choices not in search.tried:
            search.attempt(point, "bound")
        if has_gained := search.best is not before and search.best.feasible:
            settle(search, search.best)
        return has_gained

    def try_modes(self, near: Point) -> None:
        try_relaxed_modes(self._search, near)
