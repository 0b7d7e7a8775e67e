"""The solvers by name, and one solve from start to end: set the start, run, verify, and put the point on the model."""

import time
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
import pyomo.environ as pyo

from gaspyomo.core import progress
from gaspyomo.core.errors import InputError, suggestion
from gaspyomo.core.progress import logger
from gaspyomo.io.results.result import Result, Status
from gaspyomo.io.results.trace import Gain, is_as_good
from gaspyomo.nlp.export import fill_suffixes, wanted_suffixes
from gaspyomo.nlp.program import require_model
from gaspyomo.solvers.adapter.edits import conflicts
from gaspyomo.solvers.adapter.objective import cost_unit
from gaspyomo.solvers.answer import Method, SolveOptions, SolverAnswer, load, refusing, trying, verified
from gaspyomo.solvers.bounding import solve_scip_checked, with_bound
from gaspyomo.solvers.heuristics import solve_nbh, solve_paper
from gaspyomo.solvers.ipopt import slopes_here, solve_rounding
from gaspyomo.solvers.multistart import multistart
from gaspyomo.solvers.peers import require_scip, solve_apart, solve_bonmin
from gaspyomo.solvers.result import network_of, tables_of, unit_of
from gaspyomo.solvers.scaled import objective_factor
from gaspyomo.solvers.warm_start import start_values

MAX_CONFLICTS = 5


def run(method: Method, model: pyo.Block, settings: SolveOptions) -> SolverAnswer:
    """Run a solver and verify its answer. The model is unchanged."""
    with refusing():
        require_model(model)
    progress.set_unit(cost_unit(model))
    callback = _Callback(model, settings)
    with progress.followed_by(callback if settings.callback else None):
        claimed = claim(method, model, settings)
    claimed_at = time.perf_counter()
    answer = with_last_gain(verified(model, claimed), claimed_at, sense_of(model))
    if answer.objective is not None:
        with suppress(progress.Stopped):
            callback(claimed_at, answer.objective, "end")
    logger.info("%s, with %s", answer.ending, "no point" if answer.values is None else "a verified point")
    if answer.values is not None and answer.doubt:
        logger.warning("%s", answer.doubt)
    if answer.values is None:
        for conflict in islice(conflicts(model), MAX_CONFLICTS):
            logger.warning("%s", conflict)
    elif answer.slopes is None and wanted_suffixes(model):
        with trying(answer.variables, answer.values):
            answer = replace(answer, slopes=slopes_here(model))
    return answer


class _Callback:
    """Calls the user's callback for each point that is better than the last, until that asks to stop."""

    def __init__(self, model: pyo.Block, settings: SolveOptions) -> None:
        self._model = model
        self._callback = settings.callback
        self._started = settings.started
        self._last: float | None = None

    def __call__(self, when: float, cost: float, stage: str) -> None:
        last = self._last
        if not self._callback or (last is not None and is_as_good(last, cost, sense_of(self._model))):
            return
        self._last = cost
        try:
            reply = self._callback(Gain(when - self._started, cost / objective_factor(self._model), stage))
        except StopIteration:
            reply = True
        if isinstance(reply, bool | np.bool_) and reply:  # not the count that a file's `write` returns
            self._callback = None
            raise progress.Stopped


def with_last_gain(answer: SolverAnswer, when: float, sense: int) -> SolverAnswer:
    """Return a verified answer with its point among the gains, at this time.perf_counter if the solver named none."""
    objective = answer.objective
    if objective is None or any(is_as_good(cost, objective, sense) for _, cost in answer.gains):
        return answer
    return replace(answer, gains=[*answer.gains, (when, objective)])


def sense_of(model: pyo.Block) -> int:
    """Return 1 if the model's objective is minimised, and −1 if it is maximised."""
    objective = next(model.component_data_objects(pyo.Objective, active=True), None)
    return 1 if objective is None else int(objective.sense)


def claim(method: Method, model: pyo.Block, settings: SolveOptions) -> SolverAnswer:
    """Run a solver from the settings' start. The model is unchanged."""
    with refusing():
        start = ((), ()) if settings.start is None else start_values(model, settings.start)
        with trying(*start):
            return method(model, settings)


def adopt(model: pyo.Block, answer: SolverAnswer) -> None:
    """Put a verified answer on the model: its values, and its multipliers where suffixes are declared."""
    load(answer.variables, answer.values or ())
    fill_suffixes(model, answer.slopes)


SOLVERS: dict[str, Method] = {
    "nbh": solve_nbh,
    "nbh-paper": solve_paper,
    "ipopt": partial(multistart, solve_rounding),
    "bonmin": partial(solve_apart, "Bonmin", solve_bonmin),
    "scip": solve_scip_checked,
}


def solve_with_history(model: pyo.Block, solver: str, settings: SolveOptions) -> tuple[Result, SolverAnswer]:
    """Return the result, and the solver's answer with the times of its gains."""
    require_solver(solver)
    return solve_by(method_of(solver, settings), model, settings)


def method_of(solver: str, settings: SolveOptions) -> Method:
    """Return one of our solvers by its name, with a bound if the settings ask for one."""
    as_it_is = settings.gap is None or solver == "scip"  # which has a bound of its own
    return SOLVERS[solver] if as_it_is else partial(with_bound, SOLVERS[solver])


def solve_by(method: Method, model: pyo.Block, settings: SolveOptions) -> tuple[Result, SolverAnswer]:
    """Return the same for any method, whose verified point the model then holds."""
    network = network_of(model)
    answer = run(method, model, settings)
    has_point = answer.values is not None
    if has_point:
        adopt(model, answer)
    factor = objective_factor(model)
    history = [{**row, "cost": row["cost"] / factor} for row in answer.history] if has_point else []
    seconds = time.perf_counter() - settings.started
    result = Result(
        status=status_of(answer),
        objective=answer.objective and answer.objective / factor,
        bound=answer.bound and answer.bound / factor,
        seconds=seconds,
        network=network,
        _unit=unit_of(model, has_point=has_point),
        _tables=tables_of(model) if has_point else {},
        _history=history,
        _gains=tuple((when - settings.started, cost / factor) for when, cost in answer.gains if has_point),
        _bounds=tuple((when - settings.started, bound / factor) for when, bound in answer.bounds),
        _sense=sense_of(model),
    )
    return result, answer


def require_solver(name: object) -> None:
    """Refuse a name that is not one of our solvers."""
    if not isinstance(name, str) or name not in SOLVERS:
        raise InputError(f"unknown solver {name!r}; {suggestion(str(name), SOLVERS)}")
    if name == "scip":
        require_scip()


def status_of(answer: SolverAnswer) -> Status:
    """Return what a verified answer promises."""
    if answer.values is None:
        return "infeasible" if answer.ending == "proven infeasible" else "unknown"
    return "optimal" if answer.ending == "proven optimal" else "feasible"
