"""One run of a comparison, in a worker: one solver on its own copy of one model, timed and verified."""

import gc
import pickle
import time
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import pyomo.environ as pyo

from gaspyomo.core.errors import InputError
from gaspyomo.core.processes import in_isolation
from gaspyomo.io.formats import example
from gaspyomo.io.results.trace import leading_to
from gaspyomo.kernels.library import start_clock
from gaspyomo.model import build_model
from gaspyomo.network.network import Network
from gaspyomo.nlp.cache import forget
from gaspyomo.nlp.export import fill_suffixes
from gaspyomo.nlp.verify import violations
from gaspyomo.solvers.adapter.columns import ColumnMap, required_gas_blocks
from gaspyomo.solvers.adapter.objective import cost_unit
from gaspyomo.solvers.answer import Method, MissingSolver, SolveOptions, SolverAnswer, load, trying, verified
from gaspyomo.solvers.ipopt import solve_local
from gaspyomo.solvers.multistart import multistart
from gaspyomo.solvers.peers import received, sendable, solve_external
from gaspyomo.solvers.run import SOLVERS, claim, method_of, run, sense_of, status_of, with_last_gain
from gaspyomo.solvers.warm_start import COLD, start_values, warm_start
from gaspyomo.studies.batch.edited import pickled
from gaspyomo.studies.batch.executors import require_version

Row = dict[str, Any]
WARM_UP_SECONDS = 0.3  # for a solver on example A


@dataclass(frozen=True)
class Run:
    """What a worker needs for one run.

    Attributes:
        source: A pickled network or model.
        solver: Its name.
        solver_class: That of a solver which the user has registered with Pyomo, and which the worker may not know.
        settings: With the start, if there is one.
        is_warm: Without a start, begin from the model's point or that of `nbh`.
    """

    source: bytes
    solver: str
    solver_class: type | None
    settings: SolveOptions
    is_warm: bool


def user_class(solver: str) -> type | None:
    """Return the class of a solver that is neither ours nor Pyomo's own."""
    if solver in SOLVERS or solver not in pyo.SolverFactory:
        return None
    kind: type = pyo.SolverFactory.get_class(solver)
    return None if kind.__module__.partition(".")[0] in ("pyomo", "gaspyomo") else kind


def run_packed(version: str, packed: bytes) -> Row:
    """Return the row of a pickled `Run`."""
    require_version(version)
    job: Run = pickle.loads(packed)
    if job.solver_class is not None:
        pyo.SolverFactory.register(job.solver)(job.solver_class)
    try:
        with in_isolation():
            _warm_up(job.solver)
            return _row(job)
    except MissingSolver as error:
        return Row(status="unavailable", note=str(error))
    except InputError as error:
        return Row(status="crashed", note=str(error))


@cache
def _warm_up(solver: str) -> None:
    """A process's first calls take long, and no run should pay for them."""
    settings = SolveOptions(start_clock(), WARM_UP_SECONDS)
    run(SOLVERS[solver if solver in SOLVERS else "ipopt"], build_model(example("A")), settings)
    gc.collect()
    gc.freeze()  # the libraries' objects, which each full collection would walk again


def _row(job: Run) -> Row:
    source = pickle.loads(job.source)
    gc.collect()  # what earlier runs left
    began = time.perf_counter()
    model = build_model(source) if isinstance(source, Network) else source
    building = time.perf_counter() - began
    method = _prepared(model, job)
    sense = sense_of(model)
    # Another's solver may change the model that it gets, so ours stays apart for the check.
    copy = model if job.solver in SOLVERS else pickle.loads(pickled(model))
    settings = replace(job.settings, started=time.perf_counter() - building, start=None)
    claimed = claim(method, copy, settings)
    claimed_at = time.perf_counter()
    if copy is not model:
        claimed = received(model, sendable(copy, claimed))
    answer = with_last_gain(verified(model, claimed), claimed_at, sense)
    seconds = time.perf_counter() - settings.started
    gains = [(when - settings.started, cost) for when, cost in answer.gains]
    return Row(
        status=status_of(answer),
        objective=answer.objective,
        bound=answer.bound,
        seconds=seconds,
        iterations=answer.iterations,
        unit=cost_unit(model),
        sense=sense,
        trace=[list(gain) for gain in leading_to(gains, answer.objective, seconds, sense)],
        **_verdict(model, claimed, answer),
    )


def _prepared(model: pyo.Block, job: Run) -> Method:
    """Put the run's start on the model, and return its method. This is not timed."""
    settings = job.settings
    is_warm = job.is_warm or settings.start is not None
    if settings.start is not None:
        load(*start_values(model, settings.start))
    elif not job.is_warm:
        load(*start_values(model, COLD))
    elif any(variable.value is None for block in required_gas_blocks(model) for variable in ColumnMap(block).variables):
        ours = run(SOLVERS["nbh"], model, replace(settings, started=time.perf_counter(), options={}, gap=None))
        if ours.values is not None:
            load(ours.variables, ours.values)
    method = method_of(job.solver, settings) if job.solver in SOLVERS else partial(solve_external, job.solver, is_warm)
    if not is_warm:
        fill_suffixes(model, None)
    elif job.solver in ("ipopt", "gas_ipopt"):  # they hold the start's integers, and take its multipliers
        warm_start(model)
        method = partial(multistart, solve_local)
    forget(model)
    return method


def _verdict(model: pyo.Block, claimed: SolverAnswer, answer: SolverAnswer) -> Row:
    """Return the largest violation of the claimed point, and the row's note."""
    worst = []
    if claimed.values is not None:
        with trying(claimed.variables, answer.values or claimed.values):
            worst = violations(model, tolerance=0.0)[:1]
    notes = [answer.remark, "it reached the time limit" if claimed.ending == "time limit" else ""]
    notes += [f"its point was rejected: {fault}" for fault in worst if answer.values is None]
    violation = None if claimed.values is None else max((fault.amount for fault in worst), default=0.0)
    return Row(violation=violation, note=" ".join("; ".join(filter(None, notes)).split()))
