"""Try designs on the expansion model: each scenario by NBH, and the lengths and the unit counts of all by one NLP."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from gaspyomo.bounds.propagation import Infeasible
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.anytime import OutOfWork
from gaspyomo.nbh.arrays.points import FEASIBLE, OutOfTime, Point
from gaspyomo.nbh.milp.proposals import HUGE_CUTOFF
from gaspyomo.nbh.search import nbh
from gaspyomo.nbh.starts import from_model
from gaspyomo.nbh.state import Search
from gaspyomo.nlp.branching import Minlp
from gaspyomo.nlp.local import Solution
from gaspyomo.solvers.adapter.column_groups import ABSENT
from gaspyomo.solvers.adapter.mixed_polisher import FEW_VARIABLES
from gaspyomo.solvers.adapter.polisher import FINAL, IdleLoops, PolishRunner
from gaspyomo.solvers.answer import SolveOptions
from gaspyomo.solvers.job import Job
from gaspyomo.studies.expansion.decisions import Decisions
from gaspyomo.studies.expansion.settings import TRIALS

SETTING_UP = 5.0  # the work of reading a scenario into arrays
SETTING_UP_A_NODE = 0.1
POLISH = 1.0  # beyond what a search counts for one


class Trial(NamedTuple):
    """A design with a point that meets all rows of the model."""

    sizes: Array
    x: Array
    objective: float


class Operation(NamedTuple):
    """A vector with a point for one more scenario, or else None and any proof that there is none."""

    x: Array | None
    proof: Infeasible | None = None


def until(deadline: float, seed: int) -> SolveOptions:
    """Return the options of a solve that starts now, and ends by this time.perf_counter."""
    now = time.perf_counter()
    return SolveOptions(now, None if math.isinf(deadline) else max(deadline - now, 1e-3), seed)


def search_briefly(search: Search, *, only_polish: bool = False) -> None:
    """Go on from the model's point, and give up early, since most designs that are tried fail."""
    search.work_after_point = TRIALS.cheapest_point
    search.prover().check()
    search.ceiling = HUGE_CUTOFF
    work = TRIALS.first_point * max(len(search.problem.p_min) / TRIALS.nodes_per_share, 1.0)
    with suppress(OutOfWork), search.giving_up_after(work):
        from_model(search, only_polish=only_polish)
        search.ceiling = math.inf
        if not only_polish:
            nbh(search)


class Tester:
    """Finds points for designs.

    Attributes:
        hours: For each scenario, the factor on its own objective. With 0, any point serves.
        work: What has been done.
    """

    def __init__(self, decisions: Decisions, hours: Sequence[float], seed: int) -> None:
        self._decisions = decisions
        self._seed = seed
        self.hours = hours
        self.work = 0.0
        self._proofs: dict[tuple[int, bytes], Infeasible] = {}  # by scenario and design
        self._runner = PolishRunner(decisions.nlp, decisions.box, np.zeros(len(decisions.variables), dtype=bool))
        rows = {id(constraint): row for row, constraint in enumerate(decisions.nlp.program.constraints)}
        self._idle_loops = []
        for column_map in decisions.column_maps:
            laws = dict(column_map.block.pipe_loss.items())
            pipe_rows = [rows.get(id(laws.get(pipe.id)), ABSENT) for pipe in column_map.network.pipes]
            self._idle_loops.append(IdleLoops(column_map, np.array(pipe_rows, dtype=int)))
        self._step = 10 ** np.floor(np.log10(decisions.longest / TRIALS.steps)).clip(
            max=math.log10(TRIALS.longest_step)
        )

    @cached_property
    def _frozen_runner(self) -> PolishRunner:
        decisions = self._decisions
        frozen = decisions.nlp.without(decisions.is_on_gas[:-1])
        return PolishRunner(frozen, decisions.box, np.zeros(len(decisions.variables), dtype=bool))

    def points(self, x: Array) -> list[Point]:
        """Return each scenario's point in a vector."""
        pairs = zip(self._decisions.column_maps, self._decisions.operation, strict=True)
        return [column_map.to_point(x[columns]) for column_map, columns in pairs]

    def with_points(self, x: Array, points: Sequence[Point]) -> Array:
        """Return a vector with these points."""
        x = x.copy()
        for column_map, columns, point in zip(
            self._decisions.column_maps, self._decisions.operation, points, strict=True
        ):
            x[columns] = column_map.to_vector(point, x[columns])
        return x

    def operate(self, number: int, x: Array, deadline: float, *, searches: bool, is_priced: bool = False) -> Operation:
        """Find a point for one scenario of a design: by a polish, or if it `searches`, by NBH."""
        decisions = self._decisions
        question = number, decisions.sizes(x).tobytes()
        if question in self._proofs:
            return Operation(None, self._proofs[question])
        with decisions.alone(number, x) as block, decisions.within(x, x):
            job = Job(block, until(deadline, self._seed), quiet=True, net=True)
            if not is_priced:
                job.polisher.least_cost = math.inf
            answer = job.run(job.problem, partial(self._search, searches=searches))
        self.work += SETTING_UP + SETTING_UP_A_NODE * len(job.problem.p_min)
        if answer.values is None:
            if answer.ending == "time limit":
                raise OutOfTime
            if answer.proof:
                self._proofs[question] = answer.proof
            return Operation(None, answer.proof)
        columns = decisions.operation[number]
        x = x.copy()
        x[columns] = answer.values[: len(columns)]
        return Operation(x)

    def _search(self, search: Search, *, searches: bool) -> None:
        try:
            search_briefly(search, only_polish=not searches)
        finally:
            self.work += search.work + POLISH * search.polisher.solves

    def operated(self, x: Array, deadline: float, *, searches: bool) -> Array | None:
        """Return a vector with a point for each scenario of its design, the cheapest where that counts; or None."""
        for number in reversed(range(len(self.hours))):  # the last was added since it is hard to serve
            found = self.operate(number, x, deadline, searches=searches, is_priced=self.hours[number] > 0).x
            if found is None:
                return None
            x = found
        return x

    def sized(self, x: Array, is_open: Array, cutoff: float, deadline: float) -> Trial | None:
        """Return the best design for a vector's modes, if one is found. Projects outside the mask stay as they are."""
        decisions = self._decisions
        lower, upper = (np.where(decisions.is_mode, np.rint(x), side) for side in decisions.box[:2])
        held = decisions.build[~is_open]
        lower[held] = upper[held] = np.rint(x[held])
        if not decisions.gas.size or len(x) <= FEW_VARIABLES:
            solution = self._best_sizes(x, lower, upper, cutoff, deadline)
            if solution is not None:
                return Trial(decisions.sizes(solution.x), solution.x, solution.objective)
        return self._sized_with_frozen_gas(x, lower, upper, cutoff, deadline) if decisions.gas.size else None

    def lengthened(self, x: Array, share: float, deadline: float) -> Trial | None:
        """Return a vector's design with its free loops longer by this share of their full length, if that serves."""
        decisions = self._decisions
        sizes = decisions.sizes(x)
        longer = np.where(sizes > 0, np.minimum(sizes + share, decisions.size_ranges[1]), 0.0)
        if share and (longer == sizes).all():
            return None
        operated = self.operated(decisions.with_sizes(x, longer), deadline, searches=False)
        return None if operated is None else self.if_feasible(operated)

    def _best_sizes(self, x: Array, lower: Array, upper: Array, cutoff: float, deadline: float) -> Solution | None:
        decisions = self._decisions
        is_integer = decisions.box.is_integer.copy()
        is_integer[decisions.build[~decisions.is_whole]] = False
        solution = self._solve(x, lower, upper, is_integer, cutoff, deadline)
        if solution is not None and decisions.has_length.any():
            return self._with_whole_loops(solution.x, lower, upper, deadline)
        return solution

    def _sized_with_frozen_gas(
        self, x: Array, lower: Array, upper: Array, cutoff: float, deadline: float
    ) -> Trial | None:
        """An NLP that mixes the gas stumbles where a flow turns. So each scenario's own polish settles the gas."""
        decisions = self._decisions
        lower, upper = lower.copy(), upper.copy()
        for _ in range(TRIALS.frozen_rounds):
            x = decisions.mixed(x)
            lower[decisions.gas] = upper[decisions.gas] = x[decisions.gas]
            solution = self._best_sizes(x, lower, upper, cutoff, deadline)
            if solution is None or solution.objective >= cutoff:
                return None
            x = solution.x
        trials = (self.lengthened(decisions.mixed(x), share, deadline) for share in TRIALS.longer_for_gas)
        return next(filter(None, trials), None)

    def if_feasible(self, x: Array) -> Trial | None:
        """Return a vector as a trial, if it meets all rows as it is."""
        objective, violations = self._decisions.nlp.assess(x)
        return Trial(self._decisions.sizes(x), x, objective) if violations.max(initial=0.0) <= FEASIBLE else None

    def as_trial(self, x: Array, deadline: float) -> Trial | None:
        """Return a vector whose scenarios each have a point as a trial. The rows between them may need one more NLP."""
        return self.if_feasible(x) or self.sized(
            x, np.zeros(len(self._decisions.names), dtype=bool), math.inf, deadline
        )

    def _with_whole_loops(self, x: Array, lower: Array, upper: Array, deadline: float) -> Solution | None:
        """Build the loops that have a length, and round that up. Of several for one pipe, a tree chooses."""
        decisions = self._decisions
        lower, upper = (np.where(decisions.is_whole_column, np.rint(x), side) for side in (lower, upper))
        is_used = decisions.has_length & (x[decisions.length] > TRIALS.no_length * decisions.longest)
        unused = decisions.build[~is_used & ~decisions.is_whole]
        upper[unused] = lower[unused]
        x = x.copy()
        x[decisions.build[is_used]] = 1.0
        if decisions.keeps_own_rows(x.clip(lower, upper)):
            lower[decisions.build[is_used]] = 1.0
        exact = self._solve(x, lower, upper, decisions.box.is_integer, math.inf, deadline)
        if exact is None:
            return None
        lower, upper = (np.where(decisions.box.is_integer, np.rint(exact.x), side) for side in (lower, upper))
        lengths = decisions.length[decisions.has_length]
        steps = np.ceil(exact.x[decisions.length] / self._step - TRIALS.no_length * TRIALS.steps)
        rounded = (self._step * steps).round(9)[decisions.has_length]
        lower[lengths] = upper[lengths] = rounded.clip(lower[lengths], upper[lengths])
        return self._solve(exact.x, lower, upper, decisions.box.is_integer, math.inf, deadline) or exact

    def _solve(
        self, x: Array, lower: Array, upper: Array, is_integer: Array, cutoff: float, deadline: float
    ) -> Solution | None:
        decisions = self._decisions
        lower, upper = lower.copy(), upper.copy()
        is_frozen = decisions.gas.size > 0 and (lower == upper)[decisions.gas].all()
        rows = np.ones(len(decisions.is_tie), dtype=bool)
        for idle_loops, columns, point in zip(self._idle_loops, decisions.operation, self.points(x), strict=True):
            own = slice(columns[0], columns[-1] + 1)
            rows[idle_loops.hold(point.mode, lower[own], upper[own])] = False
        start = x.clip(lower, upper)
        cutoff = min(cutoff, HUGE_CUTOFF)
        task = Minlp(lower, upper, is_integer, start, cutoff=cutoff, work=TRIALS.tree, deadline=deadline, rows=rows)
        tree = (self._frozen_runner if is_frozen else self._runner).search(task, FINAL, start)
        self.work += tree.work * (0.5 + len(x) / 300)
        return tree.best if tree.best.meets(FEASIBLE) else None
