"""`nbh` on a model with several gas networks: periods, scenarios, or grids with rows between them.

Each network is searched by itself, with its ties priced. Then the points are joined, and the networks and the whole are
improved in turn.
"""

import contextlib
import logging
import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gaspyomo.bounds.propagation import Infeasible
from gaspyomo.core import progress
from gaspyomo.core.errors import InputError
from gaspyomo.nbh.arrays.points import FEASIBLE, ROUGHLY_FEASIBLE, OutOfTime
from gaspyomo.nbh.milp import proposals
from gaspyomo.nbh.search import improve, nbh
from gaspyomo.nbh.settings import BLOCKS, GAIN
from gaspyomo.nbh.starts import first_points, from_model
from gaspyomo.nbh.state import Search
from gaspyomo.nlp.branching import Task
from gaspyomo.nlp.export import DualSolution
from gaspyomo.nlp.local import Multipliers, Solution
from gaspyomo.nlp.program import Array, has_whole_value, starting_point
from gaspyomo.solvers.adapter.blocks import Blocks, Part
from gaspyomo.solvers.adapter.polisher import CAREFUL, FINAL, LAST, ROUGH, Runner
from gaspyomo.solvers.answer import Answer, Ending, SolveOptions
from gaspyomo.solvers.job import SECONDS_PER_VARIABLE, UNPOLISHED, Job, effort_of

logger = logging.getLogger(__name__)


def solve_several(model: pyo.Block, settings: SolveOptions, *, any_point: bool = False) -> Answer:
    """Return the best point of the whole model, or a proof that one of its networks has none."""
    whole = _Whole(model, settings)
    ending: Ending = "finished"
    try:
        is_searched = whole.first_point()
        if whole.best is not None and not any_point:
            whole.improve(is_searched)
    except Infeasible as proof:
        return Answer("proven infeasible", iterations=whole.solves, proof=proof.with_traceback(None))
    except OutOfTime:
        ending = "time limit"
    except KeyboardInterrupt:
        if whole.best is None:
            raise
        logger.warning("interrupted; returning the best point so far")
        ending = "interrupted"
    return whole.answer(ending)


class _Whole:
    def __init__(self, model: pyo.Block, settings: SolveOptions) -> None:
        self._blocks = blocks = Blocks(model)
        self._nlp, self._box, self._count = blocks.nlp, blocks.box, len(blocks.layouts)
        self._settings, self._effort = settings, max(effort_of(settings) / self._count, 1.0)
        self._deadline = settings.deadline - SECONDS_PER_VARIABLE * len(blocks.owner)
        self._runner = Runner(self._nlp, self._box, self._box.whole & (blocks.owner < 0))
        self._modes = blocks.family("choices") & ~blocks.family("units") & (self._box.lower < self._box.upper)
        self.best: Solution | None = None
        self._relaxed: Solution | None = None
        self._branched: Solution | None = None  # the best point, if no branch and bound is likely to beat it
        self._gains, self._history, self._solves = list[tuple[float, float]](), list[dict[str, Any]](), 0

    @property
    def solves(self) -> int:
        return self._solves + self._runner.solves

    def first_point(self) -> bool:
        """Search each network alone, and join the points. Says if those were full searches that the ties left whole."""
        blocks, x = self._blocks, self._box.values.copy()
        if not np.isnan(x).any() and has_whole_value(x)[self._box.whole].all():
            self._keep(self._as_it_is(x), "start")
        is_brief = blocks.are_tied and not self._modes.any()
        self._relaxed = relaxed = self._relaxation() if is_brief or blocks.borders.any() else None
        x, method = starting_point(x, *self._box[:2]), self._briefly if is_brief else self._fully
        for number in range(self._count):
            share = 1 / (self._count - number) / (2 if blocks.are_tied else 1)
            found = None
            if relaxed is not None:
                found = self._search(blocks.alone(number, x, relaxed), x, method, share, is_cold=True)
            if found is None:
                part = blocks.alone(number, self._box.values, None)
                found = self._search(part, x, method, share, proves=True)
            if found is None:
                logger.warning("no feasible point was found for %s, even alone", blocks.layouts[number].block.name)
                return False
            x = found
        self._keep(joined := self._as_it_is(x), "networks")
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
        is_worth_a_tree = is_small or blocks.in_ties(self._box.whole).any()
        for turn in range(0 if is_searched else BLOCKS.rounds):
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
        found, is_new = self._as_it_is(x, best.multipliers), (np.rint(x) != np.rint(best.x))[self._box.whole].any()
        if is_new or found.objective < best.objective - GAIN.worthwhile * abs(best.objective):
            self._keep(found, self._blocks.layouts[number].block.name)
        if is_new and self.best is not found:  # it pays only once the others take up the room that it leaves
            self._keep(self._polish(x, best.objective), "Ipopt")

    def answer(self, ending: Ending) -> Answer:
        if (best := self.best) is None:
            return Answer("time limit" if time.perf_counter() >= self._deadline else "gave up", iterations=self.solves)
        program, is_polished = self._nlp.program, best.ending == "converged"
        return Answer(
            ending,
            program.variables,
            best.x.tolist(),
            gains=self._gains,
            slopes=DualSolution(program, best.multipliers) if is_polished else None,
            iterations=self.solves,
            history=self._history,
            doubt=UNPOLISHED if ending == "finished" and not is_polished and self._blocks.tied_at(best.x) else "",
        )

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
        nbh(search, self._effort)

    def _further(self, search: Search) -> None:
        problem = search.problem
        if not (problem.choices or problem.switchable.any() or (problem.units_min < problem.units_max).any()):
            return
        from_model(search, only_polish=search.is_small)
        if search.problem.choices or proposals.are_needed(search.problem):
            nbh(search, BLOCKS.again * self._effort)
        elif search.best.feasible:
            search.effort = BLOCKS.again * self._effort if search.problem.switchable.any() else self._effort
            improve(search, search.best)

    def _search(
        self,
        part: Part,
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
        if (left := self._deadline - (now := time.perf_counter())) <= 0:
            raise OutOfTime
        limit, name = None if math.isinf(left) else left, part.layout.block.name
        if is_cold:
            part = part._replace(box=part.box._replace(values=self._box.values[part.columns]))
        progress.say(name)
        job = Job(part, SolveOptions(now, limit, self._settings.seed, share=share), quiet=True)
        answer = Answer("gave up")
        with contextlib.suppress(InputError):  # without its ties, a part may have no end
            answer = job.run(job.problem, method)
        self._solves += job.polisher.solves
        if answer.proof and proves:
            raise Infeasible(f"{name}: {answer.proof}")
        if answer.values is None:
            return None
        moving = (part.box.lower < part.box.upper) | (np.arange(len(part.columns)) < len(part.layout.variables))
        (x := x.copy())[part.columns[moving]] = np.array(answer.values)[moving]
        return x

    def _follow_leaders(self, alone: Array) -> None:
        """Let one network after another keep its own point, and the others suit it in turn."""
        blocks, tried = self._blocks, set[bytes]()
        for leader in np.linspace(0, self._count - 1, min(self._count, BLOCKS.leaders)).astype(int).tolist():
            imposed = blocks.imposed(alone, self._modes & (blocks.owner == leader))
            if (key := np.rint(imposed[self._modes]).tobytes()) in tried and self.best is not None:
                continue
            tried.add(key)
            x: Array | None = alone
            settled = np.arange(self._count) == leader
            while x is not None and not settled.all():
                number = blocks.nearest_to(settled)
                x = self._search(blocks.after(number, x, settled), x, self._fully, 0.5 / self._count)
                settled[number] = True
            if x is None:  # its unit counts may not suit the others, though its modes do
                self._branch(self._as_it_is(imposed), BLOCKS.solves)
            else:
                self._keep(self._as_it_is(x), "networks")
                self._keep(self._polish(x), "Ipopt")

    def _relaxation(self) -> Solution | None:
        lower, upper, _, known = self._box
        start = starting_point(known, lower, upper)
        task = Task(lower, upper, np.zeros(len(lower), dtype=bool), start, deadline=self._halfway)
        found = self._runner.search(task, ROUGH, start).best
        return found if found.meets(ROUGHLY_FEASIBLE) else None

    @property
    def _halfway(self) -> float:
        return (time.perf_counter() + self._deadline) / 2

    def _task(self, x: Array, held: Array, cutoff: float, work: float) -> Task:
        lower, upper = (np.where(held, np.rint(x), side) for side in self._box[:2])
        return Task(lower, upper, self._box.whole, x, cutoff=cutoff, work=work, deadline=self._deadline)

    def _polish(self, x: Array, cutoff: float = math.inf) -> Solution:
        task = self._task(x, self._box.whole & (self._blocks.owner >= 0), cutoff, BLOCKS.user_solves)
        return self._runner.search(task, FINAL, x).best

    def _finish(self) -> None:
        for manner in (FINAL, LAST, CAREFUL):
            if (best := self._best).ending != "converged":
                task = replace(self._task(best.x, self._box.whole, math.inf, 1), multipliers=best.multipliers)
                found = self._runner.search(task, manner, best.x).best
                self._keep(found, "Ipopt")

    def _branch(self, start: Solution, solves: float, *, near: bool = False) -> None:
        """Choose the unit counts and the user's integers of all networks at once, with the modes held.

        It goes on until it has a point. `near` frees only the counts that lie furthest from the relaxation's.
        """
        cutoff = math.inf if self.best is None else self.best.objective - GAIN.worthwhile * abs(self.best.objective)
        held, solves = self._modes, solves * effort_of(self._settings)
        if near and self._relaxed is not None:
            miss = np.abs(start.x - self._relaxed.x) * self._blocks.family("units")
            held, solves = self._blocks.family("choices") & (miss <= BLOCKS.agreed), solves / 3
        task = self._task(start.x, held, cutoff, solves)
        task = replace(task, multipliers=start.multipliers if start.ending == "converged" else None, gap=BLOCKS.gap)
        tree = self._runner.search(task, FINAL, start.x)
        self._keep(tree.best, "branch")
        self._branched = self.best if tree.is_closed or held is not self._modes else None

    def _as_it_is(self, x: Array, multipliers: Multipliers | None = None) -> Solution:
        objective, violations = self._nlp.assess(x)
        outside = np.maximum(self._box.lower - x, x - self._box.upper) / self._nlp.program.size
        fractions = np.abs(x - np.rint(x))[self._box.whole]
        if len(violations) != len(self._blocks.ties) or np.append(outside, fractions).max() > FEASIBLE:
            violations, objective = np.resize(violations, len(self._blocks.ties)), math.inf
        return Solution(x, objective, violations, "stopped", 0, multipliers or Multipliers.zero(self._nlp.program))

    def _keep(self, found: Solution, stage: str) -> None:
        best, sense = self.best, self._nlp.program.sense
        is_finer = found.ending == "converged" and best is not None and best.ending != "converged"
        give = 1e-7 * abs(found.objective) * is_finer
        if found.meets(FEASIBLE) and found.objective < (math.inf if best is None else best.objective + give):
            self.best = found
            self._gains.append((time.perf_counter(), sense * found.objective))
            self._history.append({"stage": stage, "cost": sense * found.objective})
            progress.gain(sense * found.objective, stage)
