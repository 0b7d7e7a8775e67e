"""Ipopt on any Pyomo model: `gas_ipopt`, and the peer `ipopt`. Ipopt knows no integers, so they are held or rounded."""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gaspyomo.nlp import suffixes
from gaspyomo.nlp.cache import compiled
from gaspyomo.nlp.ipopt import Multipliers, Nlp, Solution, near_start
from gaspyomo.nlp.program import Array, has_whole_value, starting_point, values, whole_bounds
from gaspyomo.nlp.scaling import needs_guesses, rescaled_if_coarse, rescaled_if_sloping, scaled
from gaspyomo.nlp.suffixes import Slopes
from gaspyomo.nlp.tree.branching import Task, branch_and_bound
from gaspyomo.peers.ipopt_runs import FEASIBLE, Runs
from gaspyomo.view.answer import Answer, Settings

NEAR, WARM = near_start(1e-5), near_start(1e-5, multipliers=True)
SAME = 1e-5  # relative: a point this near to a local optimum's objective is that optimum
PASSES = 8  # each scaled at the last one's answer
BRANCHES = 200  # solves, for special ordered sets and for a few integers that rounding fails on
FEW = 50  # integers
WILD = 1e30  # how much larger the rows may be in the middle of the bounds than at 0


def solve_local(model: pyo.Block, settings: Settings) -> Answer:
    """Hold the integers that have a whole value. Relax the others, round them and solve again.

    Multipliers that the model exports are used too. If that fails, Ipopt starts again without them. If it fails on
    the scaled model, it gets the model as written, and 0 for variables without a value.
    """
    found, runs = compiled(model), Runs(settings, log=True)
    program = found.nlp.program
    now, (lower, upper, _) = values(program.variables), whole_bounds(program.variables)
    held = has_whole_value(now) & ~_are_helpers(found.nlp)
    at_zero = np.where(np.isnan(now), np.clip(0.0, lower, upper), now)
    middle, low = (np.abs(found.written.rows(x)).max() for x in (starting_point(now, lower, upper), at_zero))
    is_wild = np.isfinite(low) and not middle <= WILD * (1 + low)
    tries: list[tuple[Nlp, Array, Multipliers | None]] = [
        (scaled(found.nlp, at_zero), at_zero, None) if is_wild else (found.nlp, now, None)
    ]
    if settings.options.get("warm_start_init_point") != "no" and (warm := suffixes.read(model, program)):
        tries.insert(0, (found.nlp, now, warm))
    tries += [(found.written, at_zero, None)] if needs_guesses(program) else []
    answers = []
    for nlp, start, warm in tries:
        answers.append(_solve(runs.starting(WARM if warm else {}), nlp, start, held, warm, branch=True))
        if answers[-1].ending in ("finished", "time limit") or runs.is_spent:
            return answers[-1]
    telling = [answer for answer in answers if answer.ending in ("locally infeasible", "unbounded")]
    return replace((telling or answers)[-1], iterations=runs.iterations)


def solve_rounding(model: pyo.Block, settings: Settings) -> Answer:
    """Relax all integers that are not fixed, round them and solve again. Those of a given start are held."""
    nlp = compiled(model).nlp
    now = values(nlp.program.variables)
    return _solve(Runs(settings, log=True), nlp, now, has_whole_value(now) & (settings.start is not None))


def solve_from(nlp: Nlp, start: Array, held: Array, settings: Settings) -> Answer:
    """Solve with the integers in `held` at their start, which is NaN where there is none."""
    return _solve(Runs(settings), nlp, start, held)


def slopes_here(model: pyo.Block, first: Sequence[Any] = ()) -> Slopes | None:
    """Return the multipliers of the point that the model holds, or None if that is no local optimum.

    `first` are the variables to have the first columns.
    """
    nlp = compiled(model, first).nlp
    now = values(nlp.program.variables)
    objective, violations = nlp.assess(now)
    if violations.max(initial=0.0) > 1e-5:
        return None
    for options in (NEAR, {}):
        answer = _solve(Runs(Settings(time.perf_counter())).starting(options), nlp, now, np.ones(len(now), dtype=bool))
        if answer.ending == "finished":
            gain = abs(nlp.assess(np.array(answer.values))[0] - objective)
            if gain <= SAME * max(abs(objective), 1 / abs(nlp.program.row_scale[-1])):
                return answer.slopes
    return None


def _are_helpers(nlp: Nlp) -> Array:
    return np.array([variable.parent_block() is None for variable in nlp.program.variables], dtype=bool)


def _solve(
    runs: Runs, nlp: Nlp, start: Array, held: Array, warm: Multipliers | None = None, *, branch: bool = False
) -> Answer:
    variables = nlp.program.variables
    lower, upper, whole = whole_bounds(variables)
    if (lower > upper)[whole].any():
        return Answer("locally infeasible", remark="an integer variable has no whole value within its bounds")
    x = starting_point(start, lower, upper)
    lower[whole & held] = upper[whole & held] = np.clip(np.rint(x), lower, upper)[whole & held]
    free = whole & (lower < upper)
    solution = relaxed = runs.solve(nlp, lower, upper, x, warm)
    if free.any():
        low, high = (np.where(free, np.clip(np.rint(relaxed.x), lower, upper), side) for side in (lower, upper))
        solution = runs.solve(nlp, low, high, relaxed.x, warm and relaxed.multipliers)
        is_open = (free & _are_helpers(nlp)).any() or (free.sum() <= FEW and not solution.meets(FEASIBLE))
        if branch and is_open and relaxed.meets(FEASIBLE):
            task = Task(lower, upper, whole, relaxed.x, relaxed.multipliers, work=BRANCHES, deadline=runs.deadline)
            found = branch_and_bound(nlp, lambda *box: runs.solve(nlp, *box[:3]), task).best
            solution = found if found.meets(FEASIBLE) else solution
        lower, upper = (np.where(whole, np.rint(solution.x), side) for side in (lower, upper))
    solution = _refined(runs, nlp, lower, upper, solution)
    ending, remark = runs.ending(solution)
    if solution.ending in ("contradictory", "unbounded"):
        return Answer(ending, iterations=runs.iterations, remark=remark)
    slopes = Slopes(nlp.program, solution.multipliers)
    return Answer(ending, variables, solution.x.tolist(), slopes=slopes, iterations=runs.iterations, remark=remark)


def _refined(runs: Runs, nlp: Nlp, lower: Array, upper: Array, solution: Solution) -> Solution:
    """Solve again while the answer shows that the scales, which were guessed at the start, were too coarse."""
    is_moving = False
    for _ in range(PASSES if needs_guesses(nlp.program) else 0):
        if solution.ending != "converged":
            return solution
        if (finer := rescaled_if_coarse(nlp, solution.x) or rescaled_if_sloping(nlp, solution, lower, upper)) is None:
            return solution
        nlp, found = finer, runs.starting(near_start(1e-3)).solve(finer, lower, upper, solution.x)
        least = 0.0 if found.ending == "converged" else SAME * max(abs(solution.objective), 1.0)
        has_gained = found.meets(FEASIBLE) and found.objective < solution.objective - least
        if not has_gained and nlp.assess(solution.x)[1].max(initial=0.0) <= FEASIBLE:
            return solution
        solution, is_moving = found, found.objective < solution.objective - SAME * max(abs(found.objective), 1.0)
    return replace(solution, ending="iteration limit") if is_moving else solution
