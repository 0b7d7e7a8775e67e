"""A lower bound on the cost of any design, or the proof that none serves: branch and bound over the projects' sizes.

Each branch is put to the provers of the model's scenarios. A model with only some of the scenarios is a relaxation, so
its bound holds for all of them.
"""

import heapq
import itertools
import math
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from gaspyomo.bounds.infeasibility import Prover
from gaspyomo.bounds.investment import Reinforcements, least_investment
from gaspyomo.bounds.propagation import Infeasible
from gaspyomo.core import progress
from gaspyomo.core.progress import logger
from gaspyomo.io.results.result import gap_between
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.points import OutOfTime, check_deadline, deadline_at
from gaspyomo.network.candidates import alternatives, project_of
from gaspyomo.solvers.adapter.columns import ColumnMap
from gaspyomo.solvers.answer import SolveOptions, SolverAnswer
from gaspyomo.solvers.bounding import with_bound
from gaspyomo.solvers.job import Job
from gaspyomo.studies.expansion.search import DesignSearch
from gaspyomo.studies.expansion.settings import BRANCHING


class Branch(NamedTuple):
    """The designs within some sizes.

    Attributes:
        bound: On what they add to the objective.
        number: It breaks ties.
        sizes: The least and the most of each project: 2 × projects.
        flows: For each scenario, the ranges of its arcs' flows, as far as they are known.
    """

    bound: float
    number: int
    sizes: Array
    flows: tuple[list[list[float]], ...]


class DesignBound:
    """Raises a bound until it is within a gap of the search's best design. The search gets any design that it meets."""

    def __init__(self, search: DesignSearch, gap: float) -> None:
        self._search = search
        self._decisions = decisions = search.decisions
        self._gap = gap
        self._costs = decisions.costs(decisions.start)
        self._numbers = itertools.count()
        self._running = 0.0  # a bound on the running cost
        self._open = math.inf  # the least bound of the designs that were neither ruled out nor split
        self._waiting: list[Branch] = []
        self._reinforcements = [self._acting_on(column_map) for column_map in decisions.column_maps]
        rules = decisions.model.one_choice
        sets = alternatives(next(iter(decisions.model.scenarios.values())).network)
        self._choices = [
            np.isin(decisions.names, ids) for name, ids in sets.items() if name in rules and rules[name].active
        ]

    def run(self, deadline: float) -> float | None:
        """Return the bound on the objective by this time.perf_counter, or None if there is none.

        Raises:
            Infeasible: No design serves.
        """
        everything = self._decisions.size_ranges
        self._wait(-math.inf, everything, ([],) * len(self._reinforcements))
        if self._search.is_priced and self._search.best is not None:
            now = time.perf_counter()
            self._running = self._least_running_cost(now + BRANCHING.running_share * (deadline - now))
        with suppress(OutOfTime), deadline_at(deadline):
            while self._waiting and self._waiting[0].bound < min(self._cutoff, self._open):
                check_deadline()
                parts = list(self._explore(self._waiting[0], deadline))
                heapq.heappop(self._waiting)
                for part in parts:
                    self._wait(*part)
                best = self._search.best
                progress.say(f"gap {gap_between(best.objective, self._bound):.2%}" if best else "looking for a proof")
        logger.debug("%d branches, %d waiting", next(self._numbers), len(self._waiting))
        if self._bound == math.inf:
            raise Infeasible("each choice of candidates leaves some scenario without a feasible point")
        return self._bound if math.isfinite(self._bound) else None

    @property
    def _bound(self) -> float:
        waiting = self._waiting[0].bound if self._waiting else math.inf
        return min(waiting, self._open, self._cutoff) + self._running

    @property
    def _cutoff(self) -> float:
        """What a design may add to the objective and still be of interest."""
        best = self._search.best
        if best is None:
            return math.inf
        return best.objective - BRANCHING.of_gap * self._gap * abs(best.objective) - self._running

    def _wait(self, bound: float, sizes: Array, flows: tuple[list[list[float]], ...]) -> None:
        """Add a branch, without the sizes that cannot be built."""
        low, high = sizes.copy()
        shortest = self._decisions.shortest
        low = np.where(low > 0, np.maximum(low, shortest), 0.0)
        for members in self._choices:
            if low[members].any():
                high[members & (low == 0)] = 0.0
        least = float(np.minimum(self._costs * low, self._costs * high).sum())
        is_costly = self._costs > 0
        high[is_costly] = np.minimum(high[is_costly], low[is_costly] + (self._cutoff - least) / self._costs[is_costly])
        high[high < shortest] = 0.0
        if (low <= high).all() and all(np.count_nonzero(low[members]) <= 1 for members in self._choices):
            heapq.heappush(self._waiting, Branch(max(bound, least), next(self._numbers), np.array([low, high]), flows))

    def _explore(self, branch: Branch, deadline: float) -> Iterator[tuple[float, Array, tuple[list[list[float]], ...]]]:
        """Yield the parts of a branch that may hold a design of interest."""
        bound = branch.bound
        relaxed = branch.sizes[0]
        flows = list(branch.flows)
        provers = []
        for number, reinforcements in enumerate(self._reinforcements):
            prover = self._prover(number, branch.sizes)
            if not prover.binding:
                continue
            provers.append(prover)
            try:
                ranges = prover.ranges()
                for arc, (low, high) in enumerate(flows[number]):
                    ranges.restrict_flow(arc, low, high)
                least = least_investment(ranges, reinforcements, branch.sizes, self._costs, self._cutoff, deadline)
            except Infeasible:
                return
            flows[number] = ranges.flow
            if least.x is not None and least.bound >= bound:
                bound, relaxed = least.bound, least.x
        halves = self._halves(branch.sizes, relaxed) if provers else []
        if not halves and not self._is_ruled_out(provers, branch.sizes[1], deadline):
            self._open = min(self._open, bound)
        for sizes in halves:
            yield bound, sizes, tuple(flows)

    def _halves(self, sizes: Array, relaxed: Array) -> list[Array]:
        """Split the project on which most money is in doubt, unless all are decided."""
        low, high = sizes
        is_open = high - low > BRANCHING.narrow
        if not is_open.any():
            return []
        doubt = np.minimum(relaxed - low, high - relaxed).clip(0) + BRANCHING.idle_weight * (high - low)
        project = int(np.argmax(is_open * doubt * (np.abs(self._costs) + BRANCHING.narrow)))
        shortest = self._decisions.shortest[project]
        smaller, larger = sizes.copy(), sizes.copy()
        if low[project] < shortest:
            smaller[1, project] = 0.0
            larger[0, project] = shortest
        else:
            smaller[1, project] = larger[0, project] = sizes[:, project].mean()
        return [smaller, larger]

    def _is_ruled_out(self, provers: list[Prover], sizes: Array, deadline: float) -> bool:
        """Try a design that the relaxations could not rule out, and then a longer proof."""
        before = self._search.best
        self._search.try_sizes(sizes)
        if self._search.best is not before:
            return False
        try:
            for prover in provers:
                for _ in prover.near_points(BRANCHING.effort, deadline):
                    pass
        except Infeasible:
            return True
        return False

    def _prover(self, number: int, sizes: Array) -> Prover:
        decisions = self._decisions
        lower, upper = (decisions.with_sizes(*pair) for pair in zip(decisions.box[:2], sizes, strict=True))
        with decisions.alone(number, decisions.start) as block, decisions.within(lower, upper):
            return Job(block, SolveOptions(time.perf_counter()), quiet=True).prover

    def _acting_on(self, column_map: ColumnMap) -> Reinforcements:
        structure = column_map.block.superstructure
        numbers = {name: number for number, name in enumerate(self._decisions.names)}
        projects = {candidate.id: numbers[project_of(candidate)] for candidate in structure.candidates}
        places = {(link.noun, link.id): number for number, link in enumerate(column_map.network.links)}
        links = [*structure.isolators.items(), *structure.links.items()]
        loops = column_map.loops.loops
        return Reinforcements(
            pipes=column_map.loops.pipes,
            loop_projects=np.array([projects[loop.candidate.id] for loop in loops], dtype=int),
            relief=np.array([loop.most_relief for loop in loops]),
            links=np.array([places[link.noun, link.id] for _, link in links], dtype=int),
            link_projects=np.array([projects[name] for name, _ in links], dtype=int),
            bare_k=column_map.problem.pipe_k,
        )

    def _least_running_cost(self, deadline: float) -> float:
        """Return a bound on a year's running cost, whatever is built."""
        assert self._search.best is not None
        priced = [(number, hours) for number, hours in enumerate(self._search.tester.hours) if hours]
        total = 0.0
        for position, (number, hours) in enumerate(priced):
            now = time.perf_counter()
            settings = SolveOptions(now, max(deadline - now, 1e-3) / (len(priced) - position), gap=self._gap)
            with self._decisions.alone(number, self._search.best.x) as block, progress.redirected():
                bound = with_bound(_as_it_is, block, settings).bound
            total += -math.inf if bound is None else hours * bound
        return total


def _as_it_is(block: pyo.Block, settings: SolveOptions) -> SolverAnswer:
    return SolverAnswer("gave up")
