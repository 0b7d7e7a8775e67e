"""Any of the solvers on a network or a model, with a `Result`."""

import time
from functools import partial

import pyomo.environ as pyo

from gaspyomo.base.errors import InputError, suggestion
from gaspyomo.model import build_model
from gaspyomo.network.network import Network
from gaspyomo.nlp.program import only_objective
from gaspyomo.nlp.verify import violations
from gaspyomo.peers.bonmin import solve_bonmin
from gaspyomo.peers.ipopt import solve_rounding
from gaspyomo.peers.scip import require_scip, solve_scip
from gaspyomo.results.result import Result, Status
from gaspyomo.solvers.bounding import with_bound
from gaspyomo.solvers.heuristics import solve_nbh, solve_paper
from gaspyomo.solvers.run import adopt, refusing, run
from gaspyomo.view.answer import Answer, Method, Settings
from gaspyomo.view.layout import gas_block
from gaspyomo.view.result import tables

SOLVERS: dict[str, Method] = {
    "nbh": solve_nbh,
    "nbh-paper": solve_paper,
    "ipopt": solve_rounding,
    "bonmin": solve_bonmin,
    "scip": solve_scip,
}


def result_of(model: pyo.Block) -> Result:
    """Return the point that a model holds as a `Result` (bar, kg/s, kW), whichever solver put it there.

    Raises:
        InputError: The point is not feasible. The message names the worst violation.
    """
    block = gas_block(model)
    with refusing():
        objective = only_objective(model)
    if all(units.value is None for units in block.units.values()) and len(block.units):
        raise InputError("the model holds no point; solve it first")
    if faults := violations(model):
        raise InputError(f"the model holds no feasible point; solve it first ({faults[0]})")
    cost = 0.0 if objective is None else pyo.value(objective, exception=False)
    if cost is None:
        raise InputError(f"{objective.name} has no value at the model's point; solve it first")
    return Result(status="feasible", objective=float(cost), network=block.network, _tables=tables(block))


def solve_with_history(model: Network | pyo.Block, solver: str, settings: Settings) -> tuple[Result, Answer]:
    """Return the result, and the solver's answer with the times of its gains."""
    require_solver(solver)
    model = build_model(model) if isinstance(model, Network) else model
    block = gas_block(model)
    as_it_is = settings.gap is None or solver == "scip"  # which has a bound of its own
    answer = run(SOLVERS[solver] if as_it_is else partial(with_bound, SOLVERS[solver]), model, settings)
    if found := answer.values is not None:
        adopt(model, answer)
    content, history = (tables(block), [dict(row) for row in answer.history]) if found else ({}, [])
    seconds = time.perf_counter() - settings.started
    result = Result(
        status=status_of(answer),
        objective=answer.objective,
        bound=answer.bound,
        seconds=seconds,
        network=block.network,
        _tables=content,
        _history=history,
        _gains=tuple((when - settings.started, cost) for when, cost in answer.gains if found),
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
