"""The paper's first stage by itself: the best pressures and unit counts when the flows are given."""

from dataclasses import replace
from itertools import islice

import numpy as np
from scipy import sparse

from gaspyomo.core.errors import InputError
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh import nlp_moves
from gaspyomo.nbh.arrays.cycles import CycleFinder
from gaspyomo.nbh.arrays.points import Point, Trials
from gaspyomo.nbh.arrays.problem import ACTIVE, BYPASS, CLOSED, Problem, combinations
from gaspyomo.nbh.arrays.reduction import Reduction
from gaspyomo.nbh.descent import descend, dp_and_polish
from gaspyomo.nbh.settings import GRIDS, WORK
from gaspyomo.nbh.state import Search

MAX_COMBINATIONS = 256  # of the decisions that the fixed flows leave
STIFF = 1e-8  # how readily a given flow yields to the balance, where any other has 1
BALANCED = 4e-7  # of a typical flow; a surplus below this is rounding


def nearest_balanced(matrix: sparse.csr_array, flow: Array, is_open: Array, given: Array) -> Array:
    """Return the nearest flows (arcs × trials) for which `matrix @ flow` is 0, as far as it can be.

    Only the arcs in the mask `is_open` move, and those that are `given` only where no other can.
    """
    from scipy.sparse.linalg import splu  # slow to import

    weights = is_open * np.where(np.isin(np.arange(len(is_open)), given), STIFF, 1.0)
    laplacian = matrix @ sparse.diags_array(weights) @ matrix.T
    factors = splu((laplacian + 1e-13 * sparse.eye_array(matrix.shape[0])).tocsc())
    for _ in range(3):  # the later passes remove rounding errors
        flow = flow - weights[:, None] * (matrix.T @ factors.solve(matrix @ flow))
    return flow


class FlowBalance:
    """The flows that follow from the balance once some are given.

    Its *arcs* are the links and then the nodes, whose flow is their supply. A link on a cycle whose flow is neither
    fixed nor given keeps the start's mode, which must be bypass or closed.

    Args:
        problem: Its fixed flows and supplies hold.
        start: For those modes.
        given: The arcs whose flows each trial gives.

    Attributes:
        problem: With those modes held.
        reduction: Its supernodes.
    """

    def __init__(self, problem: Problem, start: Point, given: Array) -> None:
        self._start = start
        self._given = given
        self._links = len(start.flow)
        decided = _without_choice(problem, given)
        held = np.isin(np.arange(self._links), CycleFinder(_reduction(decided)).arcs) & (start.mode != ACTIVE)
        allowed = np.where(held[:, None], np.eye(3, dtype=bool)[start.mode], problem.allowed)
        self.problem = problem.within(problem.groups, allowed)
        decided = _without_choice(self.problem, given)
        _require_no_cycle(_reduction(decided))
        self.reduction = Reduction(self.problem, _joined(decided))

        is_moving = self.problem.allowed[:, :CLOSED].any(axis=1) & ~self.reduction.joined
        self._fixed_flow = np.where(is_moving & (problem.flow_min == problem.flow_max), problem.flow_min, 0.0)
        is_open = np.append(is_moving & (problem.flow_min < problem.flow_max), problem.flexible)
        self._is_open = is_open
        nodes = len(start.supply)
        member = sparse.csr_array((np.ones(nodes), (self.reduction.supernode, np.arange(nodes))))
        self._matrix = sparse.hstack([member @ problem.incidence, member]).tocsr()  # supernodes × arcs

    def parts(self) -> Array:
        """Return for each supernode the number of the part that the undecided links hold it to."""
        from scipy.sparse.csgraph import connected_components  # slow to import

        ends = abs(self._matrix[:, self._is_open])
        return connected_components(ends @ ends.T)[1]

    def balanced(self, given: Array, supply: Array) -> tuple[Array, Array]:
        """Return the nearest flows that balance (arcs × trials), and any surplus that is left at each supernode.

        Args:
            given: The given arcs' flows in kg/s, with a column for each trial. One moves only where no other can.
            supply: Nodes × trials; only the fixed supplies count.
        """
        flow = np.vstack([np.repeat(self._fixed_flow[:, None], supply.shape[1], axis=1), supply])
        flow[self._given] = np.where(self._is_open[self._given, None], given, flow[self._given])
        flow = nearest_balanced(self._matrix, flow, self._is_open, self._given)
        return flow, self._matrix @ flow

    def trials(self, given: Array, supply: Array) -> tuple[Trials, Array]:
        """Return those flows as trials, and how far each misses the balance and the supplies' limits, as a share."""
        problem = self.problem
        flow, surplus = self.balanced(given, supply)
        supplied = flow[self._links :]
        outside = (supplied - supplied.clip(problem.supply_min[:, None], problem.supply_max[:, None]))[problem.flexible]
        misses = np.abs(np.vstack([flow[self._given] - given, surplus, outside]))
        scale = np.maximum(np.abs(supplied).max(axis=0), 1.0)
        trials = Trials.of(problem, self._start, flow.shape[1])
        trials = replace(trials, flow=flow[: self._links], supply=supplied)
        misses[misses <= BALANCED * scale] = 0.0
        return trials, misses.sum(axis=0) / scale


def with_decided_flows(problem: Problem, start: Point) -> tuple[Problem, Point]:
    """Return the problem with nothing left that could change a flow, and the point with its flows."""
    balance = FlowBalance(problem, start, np.zeros(0, dtype=int))
    fixed_supply = np.where(problem.flexible, 0.0, problem.supply_min)
    arcs, surplus = balance.balanced(np.zeros((0, 1)), fixed_supply[:, None])
    flow, supply = np.split(arcs[:, 0], [len(start.flow)])
    _require_balance(balance, surplus[:, 0], min(max(np.abs(supply).max(), 1.0), 100.0))
    return balance.problem, replace(start, flow=flow, supply=supply)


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


def _without_choice(problem: Problem, arcs: Array) -> Problem:
    """Return the problem with these arcs' flows fixed, at any value."""
    low = np.append(problem.flow_min, problem.supply_min)
    high = np.append(problem.flow_max, problem.supply_max)
    low[arcs] = high[arcs] = 0.0
    links = len(problem.flow_min)
    return replace(
        problem, flow_min=low[:links], flow_max=high[:links], supply_min=low[links:], supply_max=high[links:]
    )


def _joined(problem: Problem) -> Array:
    return problem.allowed[:, BYPASS] & ~problem.switchable & (problem.flow_min < problem.flow_max)


def _reduction(problem: Problem) -> Reduction:
    return Reduction(problem, _joined(problem))


def _require_no_cycle(reduction: Reduction) -> None:
    problem = reduction.problem
    network = problem.network
    if arcs := CycleFinder(reduction).arcs:
        names = [f"{link.noun}_flow[{link.id!r}]" for link in network.links]
        names += [f"supply[{network.nodes[i].id!r}]" for i in np.flatnonzero(problem.flexible)]
        raise InputError(f"the fixed flows leave {names[arcs[0]]} undecided; fix one flow on each cycle")


def _require_balance(balance: FlowBalance, surplus: Array, scale: float) -> None:
    """Each part that the undecided links hold together must balance, unless it has a flexible supply."""
    part = balance.parts()
    excess = np.bincount(part, surplus)
    worst = np.abs(excess).argmax()
    if abs(excess[worst]) > BALANCED * scale:
        node = balance.problem.network.nodes[balance.reduction.roots[np.argmax(part == worst)]]
        raise InputError(
            f"the fixed flows do not balance: {abs(excess[worst]):.6g} kg/s too "
            f"{'much' if excess[worst] > 0 else 'little'} reaches the part of the network with node {node.id!r}"
        )
