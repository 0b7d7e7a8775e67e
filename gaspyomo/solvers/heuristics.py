"""`nbh`, `nbh-paper` and `gas_dp` on a Pyomo model."""

import logging
import math
import time
from collections.abc import Callable
from functools import partial

import pyomo.environ as pyo

from gaspyomo.nbh.paper import nbh_paper
from gaspyomo.nbh.problem import Problem
from gaspyomo.nbh.search import nbh
from gaspyomo.nbh.state import Finished, OutOfTime, Search
from gaspyomo.network.errors import InputError
from gaspyomo.solvers.answer import Answer, Ending, Settings
from gaspyomo.solvers.layout import Layout, gas_block
from gaspyomo.solvers.polisher import ModelPolisher

logger = logging.getLogger(__name__)

PLAIN_SECONDS = 10.0  # a time limit up to this gives the search its usual effort; a longer one gives it more
SECONDS_PER_VARIABLE = 3e-5  # kept back from a time limit to verify the point and write it to the model


def solve_nbh(model: pyo.Block, settings: Settings) -> Answer:
    """The full heuristic."""
    limit = settings.time_limit if settings.time_limit is not None and math.isfinite(settings.time_limit) else 0.0
    return _run(Search(*_prepare(model, settings)), partial(nbh, effort=max(limit / PLAIN_SECONDS, 1.0)))


def solve_paper(model: pyo.Block, settings: Settings) -> Answer:
    """The heuristic as published."""
    return _run(Search(*_prepare(model, settings)), nbh_paper)


def solve_dp(model: pyo.Block, settings: Settings) -> Answer:
    """The best pressures and unit counts for the model's fixed flows."""
    from gaspyomo.nbh.fixed_flows import best_for_flows, with_decided_flows  # its SciPy parts are slow to import

    problem, polisher, seed, deadline = _prepare(model, settings)
    problem, point = with_decided_flows(problem, polisher.start)
    return _run(Search(problem, polisher, seed, deadline), partial(best_for_flows, point=point))


def _prepare(model: pyo.Block, settings: Settings) -> tuple[Problem, ModelPolisher, int, float]:
    """Return the arguments of a Search."""
    if settings.options:
        raise InputError(f"unknown option {next(iter(settings.options))!r}; expected 'seed' or 'time_limit'")
    layout = Layout(gas_block(model))
    deadline = settings.deadline - SECONDS_PER_VARIABLE * len(layout.variables)
    return layout.problem, ModelPolisher(model, layout, deadline), int(settings.seed), deadline


def _run(search: Search, method: Callable[[Search], None]) -> Answer:
    ending: Ending = "finished"
    try:
        method(search)
    except Finished:
        pass
    except OutOfTime:
        ending = "time limit"
    except KeyboardInterrupt:
        if not search.best.feasible:
            raise
        logger.warning("interrupted; returning the best point so far")
        ending = "interrupted"
    best = search.best
    if not best.feasible or best.values is None:
        return Answer("time limit" if time.perf_counter() >= search.deadline else "gave up")
    return Answer(ending, search.polisher.variables, best.values.tolist(), gains=search.gains)
