"""Ipopt on any Pyomo model: `gas_ipopt`, and the peer `ipopt`. Ipopt knows no integers, so they are held or rounded."""

import contextlib
import numbers
import os
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pyomo.environ as pyo

from gaspyomo.core import progress
from gaspyomo.core.errors import InputError
from gaspyomo.core.progress import logger
from gaspyomo.kernels.arrays import Array
from gaspyomo.nlp.branching import Minlp, branch_and_bound
from gaspyomo.nlp.cache import compiled
from gaspyomo.nlp.export import DualSolution, read_suffixes
from gaspyomo.nlp.ipopt import Options, Progress, typed_option
from gaspyomo.nlp.local import LocalOptions, LocalSolver, Multipliers, Solution, near_start, solve_pieces
from gaspyomo.nlp.program import integers, is_integral, rounded_bounds, starting_point, values
from gaspyomo.nlp.scaling import needs_guesses, rescaled_if_coarse, rescaled_if_sloping, scaled
from gaspyomo.solvers.answer import Ending, SolveOptions, SolverAnswer

FEASIBLE = 5e-7
CLOSE_CALL = 0.25  # a fraction this near to one half may be rounded either way, in a multistart
AMPL_ONLY = "halt_on_ampl_error", "wantsol", "solver"  # options of the executable that mean nothing without it
AMPL_NAMES = {"maxit": "max_iter", "outlev": "print_level"}
ENDINGS: dict[str, tuple[Ending, str]] = {
    "converged": ("finished", ""),
    "locally infeasible": ("locally infeasible", "it converged to a point of local infeasibility, which is no proof"),
    "contradictory": ("locally infeasible", "the linear rows contradict the bounds and the integers that are held"),
    "unbounded": ("unbounded", "its iterates diverge, so the model may be unbounded"),
    "iteration limit": ("iteration limit", "it reached the iteration limit"),
    "time limit": ("time limit", ""),
    "stopped": ("time limit", ""),
    "tiny step": ("failed", "its steps became too small"),
    "restoration failed": ("failed", "it could not restore feasibility"),
    "undefined": ("failed", "a formula or its derivative is undefined at the start; give the variables other values"),
}


class IpoptRuns:
    """The runs of Ipopt that make up one solve. It counts their iterations, since `max_iter` is for them all.

    With `rng`, it rounds at random where that is a close call.
    """

    def __init__(self, settings: SolveOptions, *, log: bool = False, rng: np.random.Generator | None = None) -> None:
        self._rng = rng
        self.deadline = settings.deadline
        self.iterations = 0
        self._log = log
        self._given = _options(settings.options)
        self._start: dict[str, Any] = {}

    @property
    def is_spent(self) -> bool:
        """Say if the user's limits leave room for no further run."""
        return self.iterations >= float(self._given.get("max_iter", np.inf)) or time.perf_counter() >= self.deadline

    def starting(self, options: Options) -> Self:
        """Give the next runs these options, where the user has set no others."""
        self._start = dict(options)
        return self

    def solve(
        self, nlp: LocalSolver, lower: Array, upper: Array, start: Array, warm: Multipliers | None = None
    ) -> Solution:
        """Solve within these bounds."""

        def go_on(step: Progress) -> bool:
            if self._log:
                objective = step.objective / nlp.program.row_scale[-1]
                text = "iteration %3d: objective %.8g, infeasibility %.1e"
                logger.info(text, step.iteration, objective, step.infeasibility)
                progress.say(f"iteration {step.iteration}")
            return True

        def run(piece: LocalSolver, x: Array) -> Solution:
            options = self._start | self._given
            if "max_iter" in self._given:
                options["max_iter"] = max(int(options["max_iter"]) - self.iterations, 0)
            if warm is None:
                options.pop("warm_start_init_point", None)
            solution = piece.solve(
                lower,
                upper,
                x,
                LocalOptions(None, options, is_warm=True),
                deadline=self.deadline,
                warm=warm,
                go_on=go_on,
            )
            if solution.ending == "bad option":
                raise InputError(f"this build of Ipopt cannot work with the options {self._given}")
            self.iterations += solution.iterations
            return solution

        return solve_pieces(nlp, run, start, start, FEASIBLE)

    def rounded(self, x: Array) -> Array:
        """Return whole values near those of a relaxation."""
        return np.rint(x if self._rng is None else x + self._rng.uniform(-CLOSE_CALL, CLOSE_CALL, len(x)))

    def ending(self, solution: Solution) -> tuple[Ending, str]:
        """Return how a run ended, and why in words."""
        return ENDINGS.get(solution.ending, ("failed", "it stopped with an error of its own"))


def _options(given: Any) -> dict[str, str | int | float]:
    """Take options as an executable would, to which all are text."""
    names = {name: AMPL_NAMES.get(name, str(name).removeprefix("OF_")) for name in given if name not in AMPL_ONLY}
    return {ipopt_name: typed_option(ipopt_name, _plain(name, given[name])) for name, ipopt_name in names.items()}


def _plain(name: str, value: Any) -> str | int | float:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, str | os.PathLike | numbers.Real):
        raise InputError(f"Ipopt does not accept the option {name}={value!r}")
    with contextlib.suppress(ValueError, TypeError):
        number = float(value)  # type: ignore[arg-type]
        return int(number) if number.is_integer() and abs(number) < 2**31 else number
    return str(value)


NEAR = near_start(1e-5)
WARM = near_start(1e-5, multipliers=True)
SAME = 1e-5  # relative: a point this near to a local optimum's objective is that optimum
PASSES = 8  # each scaled at the last one's answer
BRANCHES = 200  # solves, for special ordered sets and for a few integers that rounding fails on
FEW_INTEGERS = 50  # integers
WILD_GROWTH = 1e30  # how much larger the rows may be in the middle of the bounds than at 0


def solve_local(model: pyo.Block, settings: SolveOptions, rng: np.random.Generator | None = None) -> SolverAnswer:
    """Hold the integers that have a whole value. Relax the others, round them and solve again.

    Multipliers that the model exports are used too. If that fails, Ipopt starts again without them. If it fails on
    the scaled model, it gets the model as written, and 0 for variables without a value.
    """
    bridge = compiled(model)
    runs = IpoptRuns(settings, log=True, rng=rng)
    program = bridge.nlp.program
    current = values(program.variables)
    lower, upper, _ = rounded_bounds(program.variables)
    held = is_integral(current) & ~_are_helpers(bridge.nlp)
    at_zero = np.where(np.isnan(current), np.clip(0.0, lower, upper), current)
    middle, low = (np.abs(bridge.written.rows(x)).max() for x in (starting_point(current, lower, upper), at_zero))
    is_wild = np.isfinite(low) and not middle <= WILD_GROWTH * (1 + low)
    tries: list[tuple[LocalSolver, Array, Multipliers | None]] = [
        (scaled(bridge.nlp, at_zero), at_zero, None) if is_wild else (bridge.nlp, current, None)
    ]
    if settings.options.get("warm_start_init_point") != "no" and (warm := read_suffixes(model, program)):
        tries.insert(0, (bridge.nlp, current, warm))
    if needs_guesses(program):
        tries.append((bridge.written, at_zero, None))
    answers = []
    for nlp, start, warm in tries:
        answers.append(_solve(runs.starting(WARM if warm else {}), nlp, start, held, warm, branch=True))
        if answers[-1].ending in ("finished", "time limit") or runs.is_spent:
            return answers[-1]
    telling = [answer for answer in answers if answer.ending in ("locally infeasible", "unbounded")]
    return replace((telling or answers)[-1], iterations=runs.iterations)


def solve_rounding(model: pyo.Block, settings: SolveOptions, rng: np.random.Generator | None = None) -> SolverAnswer:
    """Relax all integers that are not fixed, round them and solve again. Those of a given start are held at first."""
    nlp = compiled(model).nlp
    current = values(nlp.program.variables)
    runs = IpoptRuns(settings, log=True, rng=rng)
    held = is_integral(current) & integers(nlp.program.variables) & (settings.start is not None)
    answer = _solve(runs, nlp, current, held)
    if answer.ending == "finished" or not held.any() or runs.is_spent:
        return answer
    return _solve(runs, nlp, current, np.zeros_like(held))  # a predicted start may have no point with its integers


def solve_from(nlp: LocalSolver, start: Array, held: Array, settings: SolveOptions) -> SolverAnswer:
    """Solve with the integers in `held` at their start, which is NaN where there is none."""
    return _solve(IpoptRuns(settings), nlp, start, held)


def slopes_here(model: pyo.Block, first: Sequence[Any] = ()) -> DualSolution | None:
    """Return the multipliers of the point that the model holds, or None if that is no local optimum.

    `first` are the variables to have the first columns.
    """
    nlp = compiled(model, first).nlp
    current = values(nlp.program.variables)
    objective, violations = nlp.assess(current)
    if violations.max(initial=0.0) > 1e-5:
        return None
    for options in (NEAR, {}):
        answer = _solve(
            IpoptRuns(SolveOptions(time.perf_counter())).starting(options),
            nlp,
            current,
            np.ones(len(current), dtype=bool),
        )
        if answer.ending == "finished":
            gain = abs(nlp.assess(np.array(answer.values))[0] - objective)
            if gain <= SAME * max(abs(objective), 1 / abs(nlp.program.row_scale[-1])):
                return answer.slopes
    return None


def _are_helpers(nlp: LocalSolver) -> Array:
    return np.array([variable.parent_block() is None for variable in nlp.program.variables], dtype=bool)


def _solve(
    runs: IpoptRuns,
    nlp: LocalSolver,
    start: Array,
    held: Array,
    warm: Multipliers | None = None,
    *,
    branch: bool = False,
) -> SolverAnswer:
    variables = nlp.program.variables
    lower, upper, is_integer = rounded_bounds(variables)
    if (lower > upper)[is_integer].any():
        return SolverAnswer("locally infeasible", remark="an integer variable has no whole value within its bounds")
    x = starting_point(start, lower, upper)
    lower[is_integer & held] = upper[is_integer & held] = np.clip(np.rint(x), lower, upper)[is_integer & held]
    free = is_integer & (lower < upper)
    solution = relaxed = runs.solve(nlp, lower, upper, x, warm)
    if free.any():
        rounded = np.clip(runs.rounded(relaxed.x), lower, upper)
        low, high = (np.where(free, rounded, side) for side in (lower, upper))
        solution = runs.solve(nlp, low, high, relaxed.x, warm and relaxed.multipliers)
        is_open = (free & _are_helpers(nlp)).any() or (free.sum() <= FEW_INTEGERS and not solution.meets(FEASIBLE))
        if branch and is_open and relaxed.meets(FEASIBLE):
            task = Minlp(
                lower, upper, is_integer, relaxed.x, relaxed.multipliers, work=BRANCHES, deadline=runs.deadline
            )
            branched = branch_and_bound(nlp, lambda *box: runs.solve(nlp, *box[:3]), task).best
            solution = branched if branched.meets(FEASIBLE) else solution
        lower, upper = (np.where(is_integer, np.rint(solution.x), side) for side in (lower, upper))
    solution = _refined(runs, nlp, lower, upper, solution)
    ending, remark = runs.ending(solution)
    if solution.ending in ("contradictory", "unbounded"):
        return SolverAnswer(ending, iterations=runs.iterations, remark=remark)
    slopes = DualSolution(nlp.program, solution.multipliers)
    return SolverAnswer(
        ending, variables, solution.x.tolist(), slopes=slopes, iterations=runs.iterations, remark=remark
    )


def _refined(runs: IpoptRuns, nlp: LocalSolver, lower: Array, upper: Array, solution: Solution) -> Solution:
    """Solve again while the answer shows that the scales, which were guessed at the start, were too coarse."""
    is_moving = False
    for _ in range(PASSES if needs_guesses(nlp.program) else 0):
        if solution.ending != "converged":
            return solution
        finer = rescaled_if_coarse(nlp, solution.x) or rescaled_if_sloping(nlp, solution, lower, upper)
        if finer is None:
            return solution
        nlp = finer
        again = runs.starting(near_start(1e-3)).solve(finer, lower, upper, solution.x)
        least_gain = 0.0 if again.ending == "converged" else SAME * max(abs(solution.objective), 1.0)
        has_gained = again.meets(FEASIBLE) and again.objective < solution.objective - least_gain
        if not has_gained and nlp.assess(solution.x)[1].max(initial=0.0) <= FEASIBLE:
            return solution
        is_moving = again.objective < solution.objective - SAME * max(abs(again.objective), 1.0)
        solution = again
    return replace(solution, ending="iteration limit") if is_moving else solution
