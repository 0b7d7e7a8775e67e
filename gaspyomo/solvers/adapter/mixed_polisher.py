"""Polishes on a model whose gas varies.

A *coupled* solve has all rows. A *frozen* one holds the gas of each node and pipe, and leaves out the rows that give or
limit it. That is several times as fast, and does not stumble where a flow turns. Its answer is *settled* by mixing the
gas anew and solving again, until the point meets the whole model.
"""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from gaspyomo.kernels.arrays import Array, InteriorOptions
from gaspyomo.nbh.arrays.mixing import Extrapolation
from gaspyomo.nbh.arrays.points import FEASIBLE, ROUGHLY_FEASIBLE, Point
from gaspyomo.nbh.arrays.protocols import Branched
from gaspyomo.nlp.branching import Minlp
from gaspyomo.nlp.local import LocalOptions, LocalSolver, Solution
from gaspyomo.solvers.adapter.polisher import ModelPolisher, PolishRunner

FEW_VARIABLES = 1500  # up to this many, the coupled solve goes first
MANY_VARIABLES = 20_000  # beyond this, even the last solve is frozen; a coupled one takes minutes, and gains 0.03 %
FAILURES = 4  # of coupled solves in a row, on a larger model; each takes seconds
ROUNDS = 15  # of settling; each gains a digit or two
SAME_COST = 1e-6  # relative: a point that gains less on the cutoff is not worth settling


def _near(turn: int) -> LocalOptions:
    """Return the options for a round of settling.

    Each solve moves what nothing decides, such as the pressure behind a closed valve, and the temperature with it. So
    the damping rises from round to round.
    """
    damping = 10.0 ** min(max(turn - 5, -3), 2)
    interior = InteriorOptions(barrier=1e-7, push=1e-6, violation=1e-9, gap=1e-8, iterations=12, damping=damping)
    return LocalOptions(interior, None, FEASIBLE, is_warm=True)


class MixedPolisher(ModelPolisher):
    """The `Polisher` of a model with `MixtureColumns`."""

    _failures = 0

    def _run_whole(self, task: Minlp, point: Point, options: LocalOptions, share: float, *, is_rough: bool) -> Branched:
        is_last = options.interior is None
        if self.runner.free_count > (MANY_VARIABLES if is_last else FEW_VARIABLES):
            return self._run_frozen(task, point, options, is_rough=is_rough)
        quick = options if is_last else options._replace(ipopt=None)  # Ipopt is slow to give up
        coupled = super()._run_whole(task, point, quick, share, is_rough=is_rough)
        is_pruned = math.isfinite(task.cutoff) and coupled.point.cost >= task.cutoff
        if coupled.point.violation <= options.tolerance or is_pruned or is_last:
            return coupled
        frozen = self._run_frozen(task, point, options, is_rough=is_rough)
        return frozen if frozen.point.beats(coupled.point) else coupled

    def _run_frozen(self, task: Minlp, point: Point, options: LocalOptions, *, is_rough: bool) -> Branched:
        """Solve with the gas frozen and settle the answer. If that breaks a limit on the gas, solve coupled from it."""
        runner = PolishRunner(self._frozen, self._box, self._user_integers)
        runner.when_stuck = self.runner.when_stuck
        best, work, is_closed = runner.search(self._holding(task, task.start), options, self._known(point))
        self.runner.solves += 1
        if best.meets(options.tolerance):
            self.is_beyond_proof |= not is_rough
            ending = best.ending
            lower, upper = (np.where(task.is_integer, np.rint(best.x), side) for side in (task.lower, task.upper))
            task = replace(task, lower=lower, upper=upper)
            best, is_worth_more = self._settled(task, best, options, ROUGHLY_FEASIBLE if is_rough else FEASIBLE)
            best = replace(best, ending=ending) if options.interior is None else best  # Ipopt's word on the optimum
            if is_worth_more and not best.meets(options.tolerance) and (self._is_small or self._may_mend(best)):
                cold = replace(task, multipliers=None)
                coupled = self.runner.run(cold, options, 1.0, lower, upper, task.cutoff, self._nlp, best.x)
                self._failures = 0 if coupled.meets(options.tolerance) else self._failures + 1
                best = min(best, coupled, key=lambda solution: solution.violations.sum())
        return Branched(self._point(best), work, is_closed)

    @property
    def _is_small(self) -> bool:
        return bool(self.runner.free_count <= FEW_VARIABLES)

    def _may_mend(self, solution: Solution) -> bool:
        """Say if a large model's point breaks a limit on the gas, and coupled solves have not failed too often."""
        return self._failures < FAILURES and solution.violations[:-1][self._edits.on_gas].max(initial=0.0) > FEASIBLE

    def _settled(self, task: Minlp, best: Solution, options: LocalOptions, tolerance: float) -> tuple[Solution, bool]:
        """Return a frozen solve's answer with the gas that it mixes, and whether it may still beat the cutoff."""
        gases = Extrapolation(self._nlp.program.size[self._gas])
        target = task.cutoff - SAME_COST * min(abs(task.cutoff), 1e300)
        drift = math.inf
        for turn in range(ROUNDS):
            mixed = self._column_map.mixed(best.x)
            settled = self._assessed(best, mixed)
            if self._frozen.assess(mixed)[1].max(initial=0.0) <= tolerance or best.objective - drift >= target:
                break
            mixed[self._gas] = gases.next(best.x[self._gas], mixed[self._gas]).clip(*self._hull)
            again = self._solve_frozen(self._holding(task, mixed), best, options, turn)
            if not again.meets(options.tolerance):
                return self._assessed(again, again.x), False
            drift = abs(again.objective - best.objective)
            best = again
        return settled, settled.objective < target

    def _solve_frozen(self, task: Minlp, last: Solution, options: LocalOptions, turn: int) -> Solution:
        """Return the optimum with another gas: from the last one's multipliers, or else afresh."""
        box = task.lower, task.upper, task.start
        near = self._frozen.solve(*box, _near(turn), deadline=task.deadline, warm=last.multipliers, only=task.rows)
        if near.ending == "within tolerance" and near.meets(options.tolerance):
            return near
        return self._frozen.solve(*box, options._replace(ipopt=None), deadline=task.deadline, only=task.rows)

    def _assessed(self, solution: Solution, x: Array) -> Solution:
        """Return a frozen solve's answer with this gas, as the whole model and its bounds judge it."""
        objective, violations = self._nlp.assess(x)
        beyond = (np.maximum(self._lower - x, x - self._upper) / self._nlp.program.size)[self._gas].max(initial=0.0)
        return replace(solution, x=x, objective=objective, violations=np.append(violations, beyond))

    def _holding(self, task: Minlp, x: Array) -> Minlp:
        """Return a task that starts at a vector, and holds its gas."""
        lower = task.lower.copy()
        upper = task.upper.copy()
        lower[self._gas] = upper[self._gas] = x[self._gas]
        return replace(task, lower=lower, upper=upper, start=x, multipliers=None, on_point=Minlp.on_point)

    @property
    def _gas(self) -> Array:
        assert self._column_map.mixture is not None
        return self._column_map.mixture.all

    @cached_property
    def _hull(self) -> Array:
        """The bounds that `build_model` gave the gas."""
        return self._column_map.built_bounds(self._gas)

    @cached_property
    def _frozen(self) -> LocalSolver:
        return self._nlp.without(self._edits.on_gas)
