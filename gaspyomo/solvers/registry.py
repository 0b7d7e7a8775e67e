"""The solvers by name, and one solve that gives a `Result`."""

import time
from functools import partial

import pyomo.environ as pyo

from gaspyomo.base.errors import InputError, suggestion
from gaspyomo.model import build_model
from gaspyomo.network.network import Network
from gaspyomo.peers.apart import solve_apart
from gaspyomo.peers.bonmin import solve_bonmin
from gaspyomo.peers.ipopt import solve_rounding
from gaspyomo.peers.scip import require_scip
from gaspyomo.results.data import Status
from gaspyomo.results.result import Result
from gaspyomo.solvers.bounding import with_bound
from gaspyomo.solvers.cross_check import solve_scip_checked
from gaspyomo.solvers.heuristics import solve_nbh, solve_paper
from gaspyomo.solvers.run import adopt, run
from gaspyomo.view.answer import Answer, Method, Settings
from gaspyomo.view.result import network_of, tables_of, unit_of
from gaspyomo.view.scaled import objective_factor

SOLVERS: dict[str, Method] = {
    "nbh": solve_nbh,
    "nbh-paper": solve_paper,
    "ipopt": solve_rounding,
    "bonmin": partial(solve_apart, "Bonmin", solve_bonmin),
    "scip": solve_scip_checked,
}


def solve_with_history(model: Network | pyo.Block, solver: str, settings: Settings) -> tuple[Result, Answer]:
    """Return the result, and the solver's answer with the times of its gains."""
    require_solver(solver)
    as_it_is = settings.gap is None or solver == "scip"  # which has a bound of its own
    method = SOLVERS[solver] if as_it_is else partial(with_bound, SOLVERS[solver])
    return solve_by(method, build_model(model) if isinstance(model, Network) else model, settings)


def solve_by(method: Method, model: pyo.Block, settings: Settings) -> tuple[Result, Answer]:
    """Return the same for any method, whose verified point the model then holds."""
    network, answer = network_of(model), run(method, model, settings)
    if found := answer.values is not None:
        adopt(model, answer)
    factor = objective_factor(model)
    history = [{**row, "cost": row["cost"] / factor} for row in answer.history] if found else []
    seconds = time.perf_counter() - settings.started
    result = Result(
        status=status_of(answer),
        objective=answer.objective and answer.objective / factor,
        bound=answer.bound and answer.bound / factor,
        seconds=seconds,
        network=network,
        _unit=unit_of(model, has_point=found),
        _tables=tables_of(model) if found else {},
        _history=history,
        _gains=tuple((when - settings.started, cost / factor) for when, cost in answer.gains if found),
    )
    return result, answer


def require_solver(name: object) -> None:
    """Refuse a name that is not one of our solvers."""
    if not isinstance(name, str) or name not in SOLVERS:
        raise InputError(f"unknown solver {name!r}; {suggestion(str(name), SOLVERS)}")
    if name == "scip":
        require_scip()


def status_of(answer: Answer) -> Status:
    """Return what a verified answer promises."""
    if answer.values is None:
        return "infeasible" if answer.ending == "proven infeasible" else "unknown"
    return "optimal" if answer.ending == "proven optimal" else "feasible"
