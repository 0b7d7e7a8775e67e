"""Ipopt on any Pyomo model: `gas_ipopt`, and the peer `ipopt`. Ipopt knows no integers, so they are held or rounded."""

import time

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from gaspyomo.nlp.ipopt import Nlp
from gaspyomo.nlp.program import Array, bounds, compile_model, integers, starting_point, values
from gaspyomo.solvers.answer import Answer, Ending, Settings


def solve_local(model: pyo.Block, settings: Settings) -> Answer:
    """Hold the integers that have a whole value. Relax the others, round them and solve again."""
    nlp = Nlp(compile_model(model))
    now = values(nlp.program.variables)
    return solve_from(nlp, now, np.abs(now - np.rint(now)) < 1e-6, settings)


def solve_rounding(model: pyo.Block, settings: Settings) -> Answer:
    """Relax all integers that are not fixed, round them and solve again."""
    nlp = Nlp(compile_model(model))
    now = values(nlp.program.variables)
    return solve_from(nlp, now, np.zeros(len(now), dtype=bool), settings)


def solve_from(nlp: Nlp, start: Array, held: Array, settings: Settings) -> Answer:
    """Solve with the integers in `held` at their start, which is NaN where there is none."""
    variables = nlp.program.variables
    (lower, upper), whole = bounds(variables), integers(variables)
    lower[whole], upper[whole] = np.ceil(lower[whole] - 1e-9), np.floor(upper[whole] + 1e-9)
    x = starting_point(start, lower, upper)
    for chosen in (whole & held, whole) if (whole & ~held & (lower < upper)).any() else (whole,):
        lower[chosen] = upper[chosen] = np.clip(np.rint(x), lower, upper)[chosen]
        solution = nlp.solve(lower, upper, x, settings.options, settings.deadline)
        x = solution.x
    late = time.perf_counter() >= settings.deadline
    ending: Ending = "finished" if solution.ending == "converged" else "time limit" if late else "gave up"
    if solution.ending in ("contradictory", "unbounded"):
        return Answer(ending)
    sense = np.sign(nlp.program.row_scale[-1])
    duals = ComponentMap(zip(nlp.program.constraints, (sense * solution.duals).tolist(), strict=True))
    return Answer(ending, variables, x.tolist(), duals=duals)
