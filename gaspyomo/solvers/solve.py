"""`gaspyomo.solve`: any of the solvers on a network or a model, with a `Result`."""

import time

import pyomo.environ as pyo

from gaspyomo.io.result import Result, Status
from gaspyomo.model import build_model
from gaspyomo.network.errors import InputError, suggestion
from gaspyomo.network.network import Network
from gaspyomo.solvers.answer import Answer, Method, Settings, load, run
from gaspyomo.solvers.bonmin import solve_bonmin
from gaspyomo.solvers.heuristics import solve_nbh, solve_paper
from gaspyomo.solvers.ipopt import solve_rounding
from gaspyomo.solvers.layout import gas_block
from gaspyomo.solvers.report import tables
from gaspyomo.solvers.scip import solve_scip

SOLVERS: dict[str, Method] = {
    "nbh": solve_nbh,
    "nbh-paper": solve_paper,
    "ipopt": solve_rounding,
    "bonmin": solve_bonmin,
    "scip": solve_scip,
}


def solve(model: Network | pyo.Block, solver: str = "nbh", *, time_limit: float | None = None, seed: int = 0) -> Result:
    """Find the cheapest way to run a network, and verify it against the Pyomo model.

    Args:
        model: A network, or a model from `build_model`. A model is left holding the point; if none
            is found, it keeps its earlier values.
        solver: "nbh", or a peer: "nbh-paper", "ipopt", "bonmin" or "scip".
        time_limit: In seconds, building the model included. `nbh` stops by itself when its gains dry
            up, and searches harder when the limit is above 10 s.
        seed: The same seed gives the same answer, unless the time limit cuts in.

    Raises:
        InputError: The model or an argument cannot be used.
    """
    return solve_with_history(model, solver, Settings(time.perf_counter(), time_limit, seed))[0]


def solve_with_history(model: Network | pyo.Block, solver: str, settings: Settings) -> tuple[Result, Answer]:
    """Return the result, and the solver's answer with the times of its gains."""
    if solver not in SOLVERS:
        raise InputError(f"unknown solver {solver!r}; {suggestion(str(solver), SOLVERS)}")
    model = build_model(model) if isinstance(model, Network) else model
    block = gas_block(model)
    answer = run(SOLVERS[solver], model, settings)
    status: Status = "infeasible" if answer.ending == "proven infeasible" else "unknown"
    if found := answer.values is not None:
        load(answer)
        status = "optimal" if answer.ending == "proven optimal" else "feasible"
    content, seconds = tables(block) if found else {}, time.perf_counter() - settings.started
    result = Result(status=status, objective=answer.objective, bound=answer.bound, seconds=seconds, _tables=content)
    return result, answer
