"""Ipopt on any Pyomo model: `gas_ipopt`, and the peer `ipopt`. Ipopt knows no integers, so they are held or rounded."""

import logging
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gaspyomo.base import progress
from gaspyomo.nlp import suffixes
from gaspyomo.nlp.backends import Progress
from gaspyomo.nlp.cache import compiled
from gaspyomo.nlp.ipopt import Multipliers, Nlp, near_start
from gaspyomo.nlp.program import Array, starting_point, values, whole_bounds
from gaspyomo.nlp.suffixes import Slopes
from gaspyomo.view.answer import Answer, Ending, Settings

logger = logging.getLogger(__name__)

NEAR, WARM = near_start(1e-5), near_start(1e-5, multipliers=True)
SAME = 1e-5  # relative: a point this near to a local optimum's objective is that optimum


def solve_local(model: pyo.Block, settings: Settings) -> Answer:
    """Hold the integers that have a whole value. Relax the others, round them and solve again.

    Multipliers that the model exports are used too. If that fails, Ipopt starts again without them.
    """
    nlp = compiled(model).nlp
    now = values(nlp.program.variables)
    held, spent = _has_whole_value(now), 0
    if settings.options.get("warm_start_init_point") != "no" and (warm := suffixes.read(model, nlp.program)):
        answer = solve_from(nlp, now, held, replace(settings, options={**WARM, **settings.options}), warm, log=True)
        if answer.ending != "gave up" or "max_iter" in settings.options:
            return answer
        spent = answer.iterations or 0
    answer = solve_from(nlp, now, held, settings, log=True)
    return replace(answer, iterations=spent + (answer.iterations or 0))


def solve_rounding(model: pyo.Block, settings: Settings) -> Answer:
    """Relax all integers that are not fixed, round them and solve again. Those of a given start are held."""
    nlp = compiled(model).nlp
    now = values(nlp.program.variables)
    return solve_from(nlp, now, _has_whole_value(now) & (settings.start is not None), settings, log=True)


def _has_whole_value(x: Array) -> Array:
    return np.abs(x - np.rint(x)) < 1e-6


def solve_from(
    nlp: Nlp, start: Array, held: Array, settings: Settings, warm: Multipliers | None = None, *, log: bool = False
) -> Answer:
    """Solve with the integers in `held` at their start, which is NaN where there is none."""
    variables, iterations = nlp.program.variables, 0
    lower, upper, whole = whole_bounds(variables)
    x = starting_point(start, lower, upper)

    def go_on(step: Progress) -> bool:
        if log:
            objective = step.objective / nlp.program.row_scale[-1]
            logger.info(
                "iteration %3d: objective %.8g, infeasibility %.1e", step.iteration, objective, step.infeasibility
            )
            progress.say(f"iteration {step.iteration}")
        return True

    if (lower > upper)[whole].any():
        return Answer("gave up")
    for chosen in (whole & held, whole) if (whole & ~held & (lower < upper)).any() else (whole,):
        lower[chosen] = upper[chosen] = np.clip(np.rint(x), lower, upper)[chosen]
        solution = nlp.solve(lower, upper, x, settings.options, settings.deadline, go_on, warm)
        x, iterations, warm = solution.x, iterations + solution.iterations, warm and solution.multipliers
    late = time.perf_counter() >= settings.deadline
    ending: Ending = "finished" if solution.ending == "converged" else "time limit" if late else "gave up"
    if solution.ending in ("contradictory", "unbounded"):
        return Answer(ending, iterations=iterations)
    return Answer(
        ending, variables, x.tolist(), slopes=Slopes(nlp.program, solution.multipliers), iterations=iterations
    )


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
        answer = solve_from(nlp, now, np.ones(len(now), dtype=bool), Settings(time.perf_counter(), options=options))
        if answer.ending == "finished":
            gain = abs(nlp.assess(np.array(answer.values))[0] - objective)
            if gain <= SAME * max(abs(objective), 1 / abs(nlp.program.row_scale[-1])):
                return answer.slopes
    return None
