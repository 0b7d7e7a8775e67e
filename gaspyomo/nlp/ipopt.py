"""The two builds of Ipopt that pip can install: cyipopt's, and CasADi's where that has no wheel."""

import logging
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from types import SimpleNamespace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np
from pyomo.common.tee import capture_output

from gaspyomo.kernels.arrays import Array
from gaspyomo.nlp.presolve import Subproblem
from gaspyomo.nlp.program import UnsupportedError
from gaspyomo.nlp.templates import repeated

try:
    import cyipopt
except ImportError:
    cyipopt = None
if cyipopt is not None and not logging.getLogger("cyipopt").level:
    cyipopt.set_logging_level(logging.WARNING)  # at INFO it logs every callback

Options = Mapping[str, str | int | float]
_ONE_AT_A_TIME = threading.RLock()  # MUMPS keeps global state
_CALLBACKS = ("objective", "gradient", "constraints", "jacobian", "jacobianstructure", "hessian", "hessianstructure")
_ENDINGS = {
    (0, "Solve_Succeeded"): "converged",
    (1, "Solved_To_Acceptable_Level"): "converged",
    (6, "Feasible_Point_Found"): "converged",
    (2, "Infeasible_Problem_Detected"): "locally infeasible",
    (4, "Diverging_Iterates"): "unbounded",
    (5, "User_Requested_Stop"): "stopped",
    (-1, "Maximum_Iterations_Exceeded"): "iteration limit",
    (-4, "Maximum_CpuTime_Exceeded"): "time limit",
    (-5, "Maximum_WallTime_Exceeded"): "time limit",
    (3, "Search_Direction_Becomes_Too_Small"): "tiny step",
    (-2, "Restoration_Failed"): "restoration failed",
    (-12, "Invalid_Option"): "bad option",
    (-13, "Invalid_Number_Detected"): "undefined",
}


class Progress(NamedTuple):
    """One Ipopt iteration, in scaled terms."""

    iteration: int
    objective: float
    infeasibility: float
    dual_infeasibility: float
    barrier: float
    restoring: bool


class DualStart(NamedTuple):
    """Multipliers for Ipopt to start from, in scaled terms. That of a bound is positive for a lower one."""

    rows: Array
    bounds: Array


@dataclass(frozen=True)
class IpoptRun:
    """Where Ipopt ended, in a subproblem's scaled variables."""

    y: Array
    multipliers: Array
    ending: str
    iterations: int


def run_ipopt(
    sub: Subproblem,
    options: Options,
    deadline: float,
    go_on: Callable[[Progress], bool],
    guess: DualStart | None = None,
) -> IpoptRun:
    """Solve until `deadline` (of time.perf_counter). `go_on` may stop cyipopt's build sooner."""
    with _ONE_AT_A_TIME:
        if cyipopt is None:
            return _run_casadi(sub, options, deadline, guess)
        return _run_cyipopt(sub, options, deadline, go_on, guess)


def _run_cyipopt(
    sub: Subproblem, options: Options, deadline: float, go_on: Callable[[Progress], bool], guess: DualStart | None
) -> IpoptRun:
    iterations = 0

    def intermediate(mode: int, count: int, objective: float, primal: float, dual: float, mu: float, *_: Any) -> bool:
        nonlocal iterations
        iterations = count
        return go_on(Progress(count, objective, primal, dual, mu, mode == 1)) and time.perf_counter() < deadline

    callbacks = SimpleNamespace(intermediate=intermediate, **{name: getattr(sub, name) for name in _CALLBACKS})
    problem = cyipopt.Problem(
        len(sub.columns), len(sub.rows), callbacks, sub.lower, sub.upper, sub.row_lower, sub.row_upper
    )
    try:
        for name, value in options.items():
            problem.add_option(name, value)
        y, info = problem.solve(sub.start, *(() if guess is None else _by_side(guess)))
    finally:
        problem.close()
    return IpoptRun(y, info["mult_g"], _ending(info["status"]), iterations)


def _by_side(guess: DualStart) -> tuple[Array, Array, Array]:
    return guess.rows, guess.bounds.clip(min=0), (-guess.bounds).clip(min=0)


def typed_option(name: str, value: str | int | float) -> str | int | float:
    """Return a user's option in the type that Ipopt insists on: 1.0 for a real one, and 1 for an integer one."""
    return value if cyipopt is None else _as_accepted(name, value)


@lru_cache(maxsize=256, typed=True)
def _as_accepted(name: str, value: str | int | float) -> str | int | float:
    nothing = SimpleNamespace(objective=print, gradient=print)  # never called
    problem = cyipopt.Problem(1, 0, nothing)
    with capture_output(capture_fd=True):  # Ipopt prints a page for each attempt that fails
        for attempt in (value, *([float(value)] if isinstance(value, int) else []), str(value)):
            try:
                problem.add_option(name, attempt)
            except (TypeError, OverflowError):
                continue
            return attempt
    raise UnsupportedError(f"Ipopt does not accept the option {name}={value!r}")


def symbolic(sub: Subproblem) -> dict[str, Any]:
    """Return the subproblem as the expressions that CasADi's solvers take."""
    program = sub.program
    y = ca.SX.sym("y", len(sub.columns))
    x = ca.SX(sub.reduced.x)
    x[sub.columns.tolist()] = y * sub.size
    count = len(program.offsets)

    def weighted(rows: Array, columns: Array, weights: Array, terms: Any) -> Any:
        matrix = ca.DM.triplet(rows.tolist(), columns.tolist(), ca.DM(weights), count, terms.numel())
        return ca.mtimes(matrix, ca.vec(terms))

    rows = program.offsets + weighted(program.linear_rows, program.linear_columns, program.linear_values, x)
    for group in program.groups:
        inputs = ca.reshape(x[group.columns.ravel().tolist()], group.columns.shape[::-1])
        terms = repeated(group.template.value, len(group.rows))(inputs, ca.DM(group.constants.T))
        rows += weighted(group.rows, np.arange(len(group.rows)), group.weights, terms)
    return {"x": y, "f": rows[count - 1], "g": rows[sub.rows.tolist(), 0]}


def _run_casadi(sub: Subproblem, options: Options, deadline: float, guess: DualStart | None) -> IpoptRun:
    problem = symbolic(sub)
    max_seconds = float(options.get("max_wall_time", 1e19))
    limited = {**options, "max_wall_time": min(max(deadline - time.perf_counter(), 1e-3), max_seconds)}
    try:
        solver = ca.nlpsol(
            "ipopt", "ipopt", problem, {"ipopt": limited, "print_time": False, "show_eval_warnings": False}
        )
    except RuntimeError as error:
        raise UnsupportedError(f"Ipopt does not accept its options: {str(error).splitlines()[-1]}") from None
    start = {"x0": sub.start} | ({} if guess is None else {"lam_g0": guess.rows, "lam_x0": -guess.bounds})
    out = solver(**start, lbx=sub.lower, ubx=sub.upper, lbg=sub.row_lower, ubg=sub.row_upper)
    stats = solver.stats()
    if stats["return_status"] == "NonIpopt_Exception_Thrown":  # how CasADi reports Ctrl-C
        raise KeyboardInterrupt
    return IpoptRun(
        out["x"].full().ravel(), out["lam_g"].full().ravel(), _ending(stats["return_status"]), stats["iter_count"]
    )


def _ending(status: int | str) -> str:
    return next((ending for names, ending in _ENDINGS.items() if status in names), "failed")
