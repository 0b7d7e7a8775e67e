"""`nbh` on a model with several gas networks: periods, scenarios, or grids with rows between them.

Each network is searched by itself, with its ties priced. Then the points are joined, and the networks and the whole are
improved in turn.
"""

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from gaspyomo.bounds.propagation import Infeasible
from gaspyomo.core import progress
from gaspyomo.core.errors import InputError
from gaspyomo.core.progress import logger
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.anytime import AnytimeSearch
from gaspyomo.nbh.arrays.points import FEASIBLE, ROUGHLY_FEASIBLE
from gaspyomo.nbh.milp import proposals
from gaspyomo.nbh.moves import improve
from gaspyomo.nbh.search import nbh
from gaspyomo.nbh.settings import BLOCKS, GAIN
from gaspyomo.nbh.starts import first_points, from_model
from gaspyomo.nbh.state import Search
from gaspyomo.nlp.branching import Minlp
from gaspyomo.nlp.export import DualSolution
from gaspyomo.nlp.local import Multipliers, Solution
from gaspyomo.nlp.program import is_integral, starting_point
from gaspyomo.solvers.adapter.blocks import BlockProblem, Blocks
from gaspyomo.solvers.adapter.polisher import CAREFUL, FINAL, LAST, ROUGH, PolishRunner
from gaspyomo.solvers.answer import SolveOptions, SolverAnswer
from gaspyomo.solvers.job import SECONDS_PER_VARIABLE, UNPOLISHED, Job, effort_of, run_to_end
from gaspyomo.solvers.options import SearchParts


def solve_several(
    model: pyo.Block, settings: SolveOptions, parts: SearchParts, *, any_point: bool = False
) -> SolverAnswer:
    """Return the best point of the whole model, or a proof that one of its networks has none."""
    search = _JointSearch(model, settings, parts)

    def method() -> None:
        is_searched = search.first_point()
        if search.has_point and not any_point:
            search.improve(is_searched)

    return search.completed(run_to_end(search, method))


class _JointSearch(AnytimeSearch[Solution | None]):
    """The search of a whole model. A vector `x` has a value for each of its columns."""

    def __init__(self, model: pyo.Block, settings: SolveOptions, parts: SearchParts) -> None:
        blocks = self._blocks = Blocks(model)
        super().__init__(None, settings.deadline - SECONDS_PER_VARIABLE * len(blocks.owner))
        self.announce = lambda row: progress.gain(row["cost"], row["stage"])
        self._settings = settings
        self._parts = parts
        self._nlp = blocks.nlp
        self._box = blocks.box
        self._count = len(blocks.column_maps)
        self.effort = max(effort_of(settings) / self._count, 1.0)
        self._runner = PolishRunner(self._nlp, self._box, self._box.is_integer & (blocks.owner < 0))
        self._modes = blocks.family("choices") & ~blocks.family("units") & (self._box.lower < self._box.upper)
        self._relaxed: Solution | None = None
        self._branched: Solution | None = None  # the best point, if no branch and bound is likely to beat it
        self._solves = 0

    @property
    def has_point(self) -> bool:
        return self.best is not None

    def completed(self, answer: SolverAnswer) -> SolverAnswer:
        """Return the search's ending with its best point."""
        answer = replace(answer, iterations=self._solves + self._runner.solves)
        best = self.best
        if best is None or answer.proof:
            return answer
        program = self._nlp.program
        is_polished = best.ending == "converged"
        is_doubtful = answer.ending == "finished" and not is_polished and self._blocks.tied_at(best.x)
        return replace(
            answer,
            variables=program.variables,
            values=best.x.tolist(),
            slopes=DualSolution(program, best.multipliers) if is_polished else None,
            doubt=UNPOLISHED if is_doubtful else "",
        )

    def first_point(self) -> bool:
        """Search each network alone, and join the points. Says if those were full searches that the ties left whole."""
        blocks = self._blocks
        x = self._box.values.copy()
        if not np.isnan(x).any() and is_integral(x)[self._box.is_integer].all():
            self._keep(self._as_given(x), "start")
        is_brief = blocks.are_tied and not self._modes.any()
        self._relaxed = relaxed = self._relaxation() if is_brief or blocks.borders.any() else None
        x = starting_point(x, *self._box[:2])
        method = self._briefly if is_brief else self._fully
        for number in range(self._count):
            share = 1 / (self._count - number) / (2 if blocks.are_tied else 1)
            solution = None
            if relaxed is not None:
                solution = self._search(blocks.alone(number, x, relaxed), x, method, share, is_cold=True)
            if solution is None:
                part = blocks.alone(number, self._box.values, None)
                solution = self._search(part, x, method, share, proves=True)
            if solution is None:
                logger.warning("no feasible point was found for %s, even alone", blocks.column_maps[number].block.name)
                return False
            x = solution
        joined = self._as_given(x)
        self._keep(joined, "networks")
        if not joined.meets(FEASIBLE) or blocks.are_tied or (blocks.owner < 0).any():
            self._keep(self._polish(x), "Ipopt")
        modes_clash = (joined.violations > FEASIBLE)[blocks.in_ties(self._modes)].any()
        if self.best is None and not modes_clash:
            self._branch(relaxed if is_brief and relaxed else joined, 0)
        if self.best is None or modes_clash:
            self._follow_leaders(x)
        if self.best is None:
            logger.warning("each network has a point alone, but none was found that meets the rows between them")
        return not is_brief and relaxed is None and self.best is not None and not blocks.tied_at(self.best.x)

    def improve(self, is_searched: bool) -> None:
        """Search each network with the others held, and then the whole, in turn while the latter gains."""
        blocks = self._blocks
        is_small = (blocks.family("units") & (self._box.lower < self._box.upper)).sum() <= BLOCKS.few_counts
        is_worth_a_tree = is_small or blocks.in_ties(self._box.is_integer).any()
        if is_searched:
            return
        for turn in range(BLOCKS.rounds):
            first = self._best
            for number in range(self._count):
                self._improve_one(number)
            before = self._best
            self._finish()
            if is_worth_a_tree and self._best is not self._branched and blocks.tied_at(self._best.x):
                is_locked = before is first and not turn  # no network could move its counts alone
                self._branch(self._best, BLOCKS.solves * (3 if is_small else 1), near=not (is_small or is_locked))
            if self._best.objective > before.objective - BLOCKS.gain * abs(before.objective):
                return

    def _improve_one(self, number: int) -> None:
        best = self._best
        x = self._search(self._blocks.among(number, best), best.x, self._further, 1 / (self._count - number + 1))
        if x is None:
            return
        solution = self._as_given(x, best.multipliers)
        is_new = (np.rint(x) != np.rint(best.x))[self._box.is_integer].any()
        if is_new or solution.objective < best.objective - GAIN.worthwhile * abs(best.objective):
            self._keep(solution, self._blocks.column_maps[number].block.name)
        if is_new and self.best is not solution:  # it pays only once the others take up the room that it leaves
            self._keep(self._polish(x, best.objective), "Ipopt")

    @property
    def _best(self) -> Solution:
        assert self.best is not None
        return self.best

    def _briefly(self, search: Search) -> None:
        if not search.problem.choices and not proposals.are_needed(search.problem):
            first_points(search)
        if not search.best.feasible:
            self._fully(search)

    def _fully(self, search: Search) -> None:
        from_model(search)
        nbh(search, self.effort, moves=self._parts.moves)

    def _further(self, search: Search) -> None:
        problem = search.problem
        if not (problem.choices or problem.switchable.any() or (problem.units_min < problem.units_max).any()):
            return
        from_model(search, only_polish=search.is_small)
        if search.problem.choices or proposals.are_needed(search.problem):
            nbh(search, BLOCKS.again * self.effort, moves=self._parts.moves)
        elif search.best.feasible:
            search.effort = BLOCKS.again * self.effort if search.problem.switchable.any() else self.effort
            improve(search, search.best, self._parts.moves)

    def _search(
        self,
        part: BlockProblem,
        x: Array,
        method: Callable[[Search], None],
        share: float,
        *,
        proves: bool = False,
        is_cold: bool = False,
    ) -> Array | None:
        """Return `x` with the part's best point, which gets this share of the time once it has one.

        A proof counts only if the part is no narrower than the model: if it `proves`.
        """
        now = time.perf_counter()
        self.spend()
        left = self.deadline - now
        limit = None if math.isinf(left) else left
        name = part.column_map.block.name
        if is_cold:
            part = part._replace(box=part.box._replace(values=self._box.values[part.columns]))
        progress.say(name)
        settings = SolveOptions(now, limit, self._settings.seed, share=share)
        job = Job(part, settings, quiet=True, pressures=self._parts.pressures)
        answer = SolverAnswer("gave up")
        with contextlib.suppress(InputError):  # without its ties, a part may have no end
            answer = job.run(job.problem, method)
        self._solves += job.polisher.solves
        if answer.proof and proves:
            raise Infeasible(f"{name}: {answer.proof}")
        if answer.values is None:
            return None
        moving = (part.box.lower < part.box.upper) | (np.arange(len(part.columns)) < len(part.column_map.variables))
        x = x.copy()
        x[part.columns[moving]] = np.array(answer.values)[moving]
        return x

    def _follow_leaders(self, alone: Array) -> None:
        """Let one network after another keep its own point, and the others suit it in turn."""
        blocks = self._blocks
        tried: set[bytes] = set()
        for leader in np.linspace(0, self._count - 1, min(self._count, BLOCKS.leaders)).astype(int).tolist():
            imposed = blocks.imposed(alone, self._modes & (blocks.owner == leader))
            key = np.rint(imposed[self._modes]).tobytes()
            if key in tried and self.best is not None:
                continue
            tried.add(key)
            x: Array | None = alone
            settled = np.arange(self._count) == leader
            while x is not None and not settled.all():
                number = blocks.nearest_to(settled)
                x = self._search(blocks.after(number, x, settled), x, self._fully, 0.5 / self._count)
                settled[number] = True
            if x is None:  # its unit counts may not suit the others, though its modes do
                self._branch(self._as_given(imposed), BLOCKS.solves)
            else:
                self._keep(self._as_given(x), "networks")
                self._keep(self._polish(x), "Ipopt")

    def _relaxation(self) -> Solution | None:
        lower, upper, _, known = self._box
        start = starting_point(known, lower, upper)
        task = Minlp(lower, upper, np.zeros(len(lower), dtype=bool), start, deadline=self._halfway)
        solution = self._runner.search(task, ROUGH, start).best
        return solution if solution.meets(ROUGHLY_FEASIBLE) else None

    @property
    def _halfway(self) -> float:
        return (time.perf_counter() + self.deadline) / 2

    def _task(self, x: Array, held: Array, cutoff: float, work: float) -> Minlp:
        lower, upper = (np.where(held, np.rint(x), side) for side in self._box[:2])
        return Minlp(lower, upper, self._box.is_integer, x, cutoff=cutoff, work=work, deadline=self.deadline)

    def _polish(self, x: Array, cutoff: float = math.inf) -> Solution:
        task = self._task(x, self._box.is_integer & (self._blocks.owner >= 0), cutoff, BLOCKS.user_solves)
        return self._runner.search(task, FINAL, x).best

    def _finish(self) -> None:
        for options in (FINAL, LAST, CAREFUL):
            best = self._best
            if best.ending != "converged":
                task = replace(self._task(best.x, self._box.is_integer, math.inf, 1), multipliers=best.multipliers)
                solution = self._runner.search(task, options, best.x).best
                self._keep(solution, "Ipopt")

    def _branch(self, start: Solution, solves: float, *, near: bool = False) -> None:
        """Choose the unit counts and the user's integers of all networks at once, with the modes held.

        It goes on until it has a point. `near` frees only the counts that lie furthest from the relaxation's.
        """
        cutoff = math.inf if self.best is None else self.best.objective - GAIN.worthwhile * abs(self.best.objective)
        held = self._modes
        solves = solves * effort_of(self._settings)
        if near and self._relaxed is not None:
            miss = np.abs(start.x - self._relaxed.x) * self._blocks.family("units")
            held = self._blocks.family("choices") & (miss <= BLOCKS.agreed)
            solves = solves / 3
        task = self._task(start.x, held, cutoff, solves)
        task = replace(task, multipliers=start.multipliers if start.ending == "converged" else None, gap=BLOCKS.gap)
        tree = self._runner.search(task, FINAL, start.x)
        self._keep(tree.best, "branch")
        self._branched = self.best if tree.is_closed or held is not self._modes else None

    def _as_given(self, x: Array, multipliers: Multipliers | None = None) -> Solution:
        objective, violations = self._nlp.assess(x)
        outside = np.maximum(self._box.lower - x, x - self._box.upper) / self._nlp.program.size
        fractions = np.abs(x - np.rint(x))[self._box.is_integer]
        if len(violations) != len(self._blocks.ties) or np.append(outside, fractions).max() > FEASIBLE:
            violations = np.resize(violations, len(self._blocks.ties))
            objective = math.inf
        return Solution(x, objective, violations, "stopped", 0, multipliers or Multipliers.zero(self._nlp.program))

    def _keep(self, solution: Solution, stage: str) -> None:
        best = self.best
        to_beat = math.inf if best is None else best.objective
        if best is not None and solution.ending == "converged" and best.ending != "converged":
            to_beat += 1e-7 * abs(solution.objective)  # the same point, more exactly
        if solution.meets(FEASIBLE) and solution.objective < to_beat:
            self.best = solution
            self.record(self._nlp.program.sense * solution.objective, stage)
