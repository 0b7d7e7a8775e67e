"""The paper's first stage by itself: the best pressures and unit counts when the flows are given."""

from dataclasses import replace
from itertools import islice

import numpy as np
from scipy import sparse

from gaspyomo.core.errors import InputError
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh import nlp_moves
from gaspyomo.nbh.arrays.cycles import CycleFinder
from gaspyomo.nbh.arrays.points import Point
from gaspyomo.nbh.arrays.problem import ACTIVE, BYPASS, CLOSED, Problem, combinations
from gaspyomo.nbh.arrays.reduction import Reduction
from gaspyomo.nbh.descent import descend, dp_and_polish
from gaspyomo.nbh.settings import GRIDS, WORK
from gaspyomo.nbh.state import Search

MAX_COMBINATIONS = 256  # of the decisions that the fixed flows leave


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
    reduction = _reduction(problem)
    network = problem.network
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
    for groups in islice(combinations(search.problem.groups), MAX_COMBINATIONS):
        with search.holding(groups) as is_possible:
            if is_possible:
                dp_and_polish(search, point, rounds=GRIDS.fixed_flows)
    with search.holding_decisions(search.best):
        if search.best.feasible:
            descend(search, search.work_limit(WORK.descent))
        nlp_moves.serve_edits(search)


def _reduction(problem: Problem) -> Reduction:
    return Reduction(problem, problem.allowed[:, BYPASS] & ~problem.switchable & (problem.flow_min < problem.flow_max))


def _require_balance(reduction: Reduction, surplus: Array, unknown: sparse.csc_array, scale: float) -> None:
    """Each part that the undecided links hold together must balance, unless it has a flexible supply."""
    from scipy.sparse.csgraph import connected_components  # slow to import

    part = connected_components(abs(unknown) @ abs(unknown).T)[1]
    excess = np.bincount(part, surplus) * (np.bincount(part, unknown.sum(axis=1)) == 0)
    worst = np.abs(excess).argmax()
    if abs(excess[worst]) > 4e-7 * scale:
        node = reduction.problem.network.nodes[reduction.roots[np.argmax(part == worst)]]
        raise InputError(
            f"the fixed flows do not balance: {abs(excess[worst]):.6g} kg/s too "
            f"{'much' if excess[worst] > 0 else 'little'} reaches the part of the network with node {node.id!r}"
        )
