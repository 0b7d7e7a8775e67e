"""A local solver from several starts: the model's own, and then random ones."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from gaspyomo.core import progress
from gaspyomo.core.errors import InputError
from gaspyomo.core.fields import is_whole_number
from gaspyomo.kernels.arrays import Array
from gaspyomo.nlp.cache import compiled
from gaspyomo.nlp.program import Nlp, rounded_bounds, starting_point, values
from gaspyomo.solvers.answer import Ending, SolveOptions, SolverAnswer, trying, verified

REACH = 2.0  # of a variable's typical size: how far a random start lies from the first at most, within the bounds
LocalMethod = Callable[[pyo.Block, SolveOptions, np.random.Generator | None], SolverAnswer]
"""The generator, if there is one, varies how it rounds. Or most starts would end at one rounding of one relaxation."""


def multistart(method: LocalMethod, model: pyo.Block, settings: SolveOptions) -> SolverAnswer:
    """Return the best verified answer of as many solves as the option `starts` says. The seed draws the starts."""
    options = dict(settings.options)
    count = options.pop("starts", 1)
    if not is_whole_number(count, low=1):
        raise InputError(f"the option starts should be a whole number, 1 or more (found {count!r})")
    first = replace(settings, options=options)
    if count == 1:
        return method(model, first, None)
    program = compiled(model).nlp.program
    rng = np.random.default_rng(settings.seed)
    cold = replace(settings, options=options | {"warm_start_init_point": "no"})  # multipliers suit only the first
    answers: list[SolverAnswer] = []
    gains: list[tuple[float, float]] = []
    best = None
    ending: Ending | None = None
    try:
        for number in range(count):
            if answers and time.perf_counter() >= settings.deadline:
                ending = "time limit"
                break
            if number == 0:
                answer = method(model, first, None)
            else:
                with trying(program.variables, _drawn(program, rng)):
                    answer = method(model, cold, rng)
            found = time.perf_counter()
            answer = verified(model, answer)
            answers.append(answer)
            if answer.objective is not None and (not gains or program.sense * (answer.objective - gains[-1][1]) < 0):
                best = answer
                gains.append((found, answer.objective))
                progress.gain(answer.objective, f"start {number + 1}")
    except KeyboardInterrupt as interrupt:
        if best is None:
            raise
        progress.warn_of(interrupt)
        ending = "interrupted"
    best = best or answers[0]
    iterations = sum(answer.iterations or 0 for answer in answers)
    return replace(best, ending=ending or best.ending, gains=gains, iterations=iterations)


def _drawn(program: Nlp, rng: np.random.Generator) -> list[float | None]:
    """Return a random start. An integer that has a value keeps it, since that may be meant to hold."""
    lower, upper, is_integer = rounded_bounds(program.variables)
    held = values(program.variables)
    first = starting_point(held, lower, upper)
    reach = REACH * np.maximum(program.size, np.abs(first))
    drawn: Array = rng.uniform(np.maximum(lower, first - reach), np.minimum(np.maximum(upper, lower), first + reach))
    return [None if np.isnan(value) else value for value in np.where(is_integer, held, drawn).tolist()]
