"""The solvers that NBH is compared with, on the same model.

Bonmin (NLP-based branch and bound) comes from CasADi's wheel. SCIP (global) gets an `.nl` file, since Pyomo's direct
interface to it rejects abs(). Both can crash inside C++, so they run in a process of their own. Any other solver that
Pyomo knows by name works on the model itself.
"""

import contextlib
import io
import math
import re
import tempfile
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.contrib.solver.common.base import SolverBase

from gaspyomo.core import progress
from gaspyomo.core.errors import InputError
from gaspyomo.core.processes import Crashed, is_isolated, isolated
from gaspyomo.core.progress import logger
from gaspyomo.kernels.arrays import Array
from gaspyomo.nlp.cache import compiled
from gaspyomo.nlp.export import nl_text
from gaspyomo.nlp.ipopt import symbolic
from gaspyomo.nlp.local import LocalSolver
from gaspyomo.nlp.program import bounds, integers, rounded_bounds, starting_point, values
from gaspyomo.solvers.answer import (
    GAP,
    Ending,
    Method,
    MissingSolver,
    SolveOptions,
    SolverAnswer,
    better,
    incumbent,
    trying,
    verified,
)
from gaspyomo.solvers.ipopt import solve_from, solve_rounding

BONMIN_OPTIONS = {"print_level": 0, "sb": "yes", "bb_log_level": 1, "nlp_log_level": 0, "bound_relax_factor": 1e-10}
_INCUMBENT = re.compile(r"Integer solution of (\S+) found")
_NODES = re.compile(r"took \d+ iterations and (\d+) nodes")
_BAD_OPTION = re.compile(r"No such BONMIN option.*|Invalid options.*")
_BONMIN_ENDINGS: dict[str, Ending] = {"SUCCESS": "finished", "LIMIT_EXCEEDED": "time limit"}


class _BonminLog(io.StringIO):
    """Swallows Bonmin's output, and notes when each new incumbent was announced."""

    def __init__(self, scale: float) -> None:
        super().__init__()
        self._scale = scale
        self.incumbents: list[tuple[float, float]] = []
        self.nodes: int | None = None

    def write(self, text: str) -> int:
        for cost in _INCUMBENT.findall(text):
            self.incumbents.append((time.perf_counter(), float(cost) / self._scale))
            progress.gain(self.incumbents[-1][1], "Bonmin")
        if match := _NODES.search(text):
            self.nodes = int(match[1])
        return len(text)


def solve_bonmin(model: pyo.Block, settings: SolveOptions) -> SolverAnswer:
    """Solve the scaled and presolved model. On a nonconvex one, Bonmin proves nothing.

    CasADi cannot pass it a point, so a feasible one on the model is its start and its cutoff.
    """
    if not ca.has_nlpsol("bonmin"):
        raise MissingSolver("the solver bonmin is not in this platform's build of CasADi")
    nlp = compiled(model).nlp
    known = incumbent(model, nlp.program.variables)
    cutoff = {}
    if known is not None and known.objective is not None:
        cutoff = {"cutoff": known.objective * float(nlp.program.row_scale[-1])}
    answer = _run_bonmin(nlp, replace(settings, options={**cutoff, **settings.options}))
    return better(model, answer, known, nlp.program.sense)


def _run_bonmin(nlp: LocalSolver, settings: SolveOptions) -> SolverAnswer:
    variables = nlp.program.variables
    lower, upper, is_integer = rounded_bounds(variables)
    sub = nlp.subproblem(lower, upper, starting_point(values(variables), lower, upper))
    if sub is None:
        return SolverAnswer("gave up")
    if not len(sub.columns):
        return SolverAnswer("finished", variables, sub.expand(sub.start).tolist())
    problem = symbolic(sub)
    discrete = is_integer[sub.columns].tolist()
    log = _BonminLog(float(nlp.program.row_scale[-1]))
    seconds = min(max(settings.deadline - time.perf_counter(), 1e-2), 1e9)
    options = {
        **BONMIN_OPTIONS,
        "time_limit": seconds,
        "random_generator_seed": int(settings.seed) % 2**31,
        **settings.options,
    }
    quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "calc_multipliers": False}
    with contextlib.redirect_stdout(log):
        solver = ca.nlpsol("bonmin", "bonmin", problem, {"discrete": discrete, "bonmin": options, **quiet})
        try:
            y = solver(x0=sub.start, lbx=sub.lower, ubx=sub.upper, lbg=sub.row_lower, ubg=sub.row_upper)["x"]
        except RuntimeError as error:  # how CasADi reports a bad option, and that Bonmin gave up on a subproblem
            if match := _BAD_OPTION.search(str(error)):
                raise InputError(f"Bonmin does not accept its options: {match[0]}") from None
            return SolverAnswer("gave up")
    status = solver.stats()["return_status"]
    ending = _BONMIN_ENDINGS.get(status, "gave up")
    if status == "INFEASIBLE":
        return SolverAnswer("finished", iterations=log.nodes)
    x = np.clip(sub.expand(y.full().ravel()), lower, upper)
    return SolverAnswer(ending, variables, x.tolist(), gains=log.incumbents, iterations=log.nodes)


GAP_SHARE = 0.9  # of the wanted gap, that SCIP stops at; the rest is for making its point exact
BOUND_INTERVAL = 0.1  # of the time so far, between two of SCIP's bounds in a trace
_SCIP_ENDINGS: dict[str, Ending] = {
    "optimal": "proven optimal",
    "gaplimit": "proven optimal",
    "infeasible": "proven infeasible",
    "timelimit": "time limit",
    "userinterrupt": "interrupted",
}


def require_scip() -> Any:
    """Return its Python module, which is an extra."""
    try:
        import pyscipopt
    except ImportError:
        raise MissingSolver("the solver scip needs the package pyscipopt: pip install 'gaspyomo[scip]'") from None
    return pyscipopt


def solve_scip(model: pyo.Block, settings: SolveOptions) -> SolverAnswer:
    """Solve the scaled model, with any feasible point on it as the first incumbent. It may run for days.

    Its word on optimality, infeasibility and the bound has yet to be checked.
    """
    pyscipopt = require_scip()
    nlp = compiled(model).nlp
    scip = pyscipopt.Model()
    integers(nlp.program.variables)  # refuses a domain that the file cannot hold
    known = incumbent(model, nlp.program.variables)
    scip.hideOutput()
    try:
        text, info = nl_text(model, scaled=True, guessed=nlp.program)
    except InfeasibleConstraintException:
        return better(model, SolverAnswer("proven infeasible"), known, nlp.program.sense)
    if not info.constraints:  # SCIP cannot read such a file, and has nothing to search
        return solve_rounding(model, settings)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.nl")
        path.write_text(text, encoding="utf-8", newline="")
        scip.readProblem(str(path))
    columns = _ScipColumns(scip, info)
    if known is not None:
        columns.offer(known)
    started = time.perf_counter()
    gap = GAP if settings.gap is None else float(settings.gap)
    limits = {"limits/time": min(max(settings.deadline - started, 1e-2), 1e19), "limits/gap": GAP_SHARE * gap}
    seed = {"randomization/randomseedshift": int(settings.seed) % 2**31}
    for name, value in {**limits, **seed, **settings.options}.items():
        try:
            scip.setParam(name, value)
        except (KeyError, TypeError, ValueError):
            raise InputError(f"SCIP does not accept the option {name}={value!r}") from None

    gains = [] if known is None or known.objective is None else [(started, known.objective)]
    proven: list[tuple[float, float]] = []

    def announce(solver: Any, event: Any) -> None:
        gains.append((time.perf_counter(), solver.getSolObjVal(solver.getBestSol()) / columns.factor))
        progress.gain(gains[-1][1], "SCIP", f"SCIP (node {solver.getNNodes()})")

    def note_bound(solver: Any, event: Any) -> None:
        now = time.perf_counter()
        is_due = not proven or now - proven[-1][0] > BOUND_INTERVAL * (now - started)
        if is_due and not solver.isInfinity(abs(solver.getDualbound())):
            proven.append((now, solver.getDualbound() / columns.factor))

    scip.attachEventHandlerCallback(announce, [pyscipopt.SCIP_EVENTTYPE.BESTSOLFOUND], "gains")
    scip.attachEventHandlerCallback(note_bound, [pyscipopt.SCIP_EVENTTYPE.NODESOLVED], "bounds")
    scip.optimizeNogil()  # so that the status line can run

    bound = None if scip.isInfinity(abs(scip.getDualbound())) else scip.getDualbound() / columns.factor
    ending = _SCIP_ENDINGS.get(scip.getStatus(), "gave up")
    answer = SolverAnswer(ending, bound=bound, bounds=proven, iterations=scip.getNTotalNodes())
    if scip.getNSols():
        x = _exact(model, nlp, columns.best(nlp.program.variables), scip.getObjVal() / columns.factor)
        answer = replace(answer, variables=nlp.program.variables, values=x, gains=gains)
    return better(model, answer, known, nlp.program.sense)


def _exact(model: pyo.Block, nlp: LocalSolver, x: Array, claimed: float) -> Sequence[float] | None:
    """SCIP's tolerance is wider than ours, so Ipopt takes its point the last step."""
    with trying(nlp.program.variables, x.tolist()):  # the compiler's own variables follow from the model's
        nlp = compiled(model).nlp
        x = values(nlp.program.variables)
    exact = verified(model, solve_from(nlp, x, np.ones(len(x), dtype=bool), SolveOptions(time.perf_counter())))
    loss = np.inf if exact.objective is None else nlp.program.sense * (exact.objective - claimed)
    return exact.values if loss <= GAP * max(abs(claimed), 1e-3 / abs(nlp.program.row_scale[-1])) else x.tolist()


class _ScipColumns:
    """Between the model's variables and SCIP's, which are scaled and named after their place in the file."""

    def __init__(self, scip: Any, info: Any) -> None:
        sizes = info.scaling.variables if info.scaling else [1.0] * len(info.variables)
        self._scip = scip
        self.factor = info.scaling.objectives[0] if info.scaling and info.objectives else 1.0
        numbered = {int(column.name[1:]): column for column in scip.getVars() if column.name[1:].isdigit()}
        self._pairs = [(variable, numbered[i], sizes[i]) for i, variable in enumerate(info.variables)]

    def offer(self, known: SolverAnswer) -> None:
        """Give SCIP the point that the model holds. Its own variable for a nonlinear objective takes up the rest."""
        scip = self._scip
        point = self._scip.createSol()
        for variable, column, size in self._pairs:
            point[column] = variable.value * size
        helpers = [column for column in scip.getVars() if not column.name[1:].isdigit()]
        for column in sorted(helpers, key=lambda column: column.getLbOriginal() < column.getUbOriginal()):
            rest = (known.objective or 0.0) * self.factor - scip.getSolObjVal(point)
            point[column] = min(max(rest / (column.getObj() or 1.0), column.getLbOriginal()), column.getUbOriginal())
        scip.addSol(point)

    def best(self, variables: Sequence[Any]) -> Array:
        """Return SCIP's best point. A variable that is not in the file keeps its value."""
        best = {id(variable): self._scip.getVal(column) / size for variable, column, size in self._pairs}
        held = starting_point(values(variables), *bounds(variables))
        return np.array([best.get(id(variable), old) for variable, old in zip(variables, held, strict=True)])


def solve_apart(name: str, method: Method, model: pyo.Block, settings: SolveOptions) -> SolverAnswer:
    """After a crash, the answer has any feasible point that the model held."""
    if is_isolated():
        return method(model, settings)
    variables = compiled(model).nlp.program.variables  # once, and not in each process
    try:
        return received(model, isolated(partial(_sent, method, model, settings)))
    except Crashed as crash:
        if crash.error is not None:
            raise crash.error from None
        logger.warning("%s crashed: %s", name, crash)
        return replace(
            incumbent(model, variables) or SolverAnswer("failed"), ending="failed", remark=f"it crashed: {crash}"
        )


def sendable(model: pyo.Block, answer: SolverAnswer) -> SolverAnswer:
    """Return an answer with positions in place of its variables, for another process."""
    positions = {id(variable): position for position, variable in enumerate(_variables(model))}
    pairs = zip(answer.variables, answer.values or (), strict=False)
    known = {positions[id(variable)]: value for variable, value in pairs if id(variable) in positions}
    values = None if answer.values is None else list(known.values())
    return replace(answer, variables=list(known), values=values, slopes=None)


def received(model: pyo.Block, answer: SolverAnswer) -> SolverAnswer:
    """Return such an answer with this process's variables."""
    variables = _variables(model)
    return replace(answer, variables=[variables[position] for position in answer.variables])


def _sent(method: Method, model: pyo.Block, settings: SolveOptions) -> SolverAnswer:
    return sendable(model, method(model, settings))


def _variables(model: pyo.Block) -> list[Any]:
    """A block's rows may use variables from anywhere in its model."""
    return list((model.model() or model).component_data_objects(pyo.Var))


def solve_external(name: str, warm: bool, model: pyo.Block, settings: SolveOptions) -> SolverAnswer:
    """Its word on optimality or infeasibility is passed on as a remark: it may hold only locally."""
    solver = pyo.SolverFactory(name)
    if not solver.available(exception_flag=False):
        raise MissingSolver(f"Pyomo has no working solver called {name!r}")
    variables = list(model.component_data_objects(pyo.Var))
    before = [variable.value for variable in variables]
    results = solver.solve(model, **_keywords(solver, warm, settings))
    loaded = len(results.solution) > 0
    count = getattr(results.solver, "iterations", None)
    if loaded:
        results.solver.status = pyo.SolverStatus.ok  # or Pyomo refuses a point that may well be feasible
        model.solutions.load_from(results)
    condition = results.solver.termination_condition
    after = [variable.value for variable in variables]
    chosen = [(variable, value) for variable, value in zip(variables, after, strict=True) if value is not None]
    has_point = (
        loaded or after != before or condition in (pyo.TerminationCondition.optimal, pyo.TerminationCondition.feasible)
    )
    return SolverAnswer(
        "time limit" if condition == pyo.TerminationCondition.maxTimeLimit else "finished",
        [variable for variable, _ in chosen],
        [value for _, value in chosen] if has_point else None,
        iterations=count if isinstance(count, int) else None,
        remark=f"it says: {condition}",
    )


def _keywords(solver: Any, warm: bool, settings: SolveOptions) -> dict[str, Any]:
    """Pyomo's algorithms, such as MindtPy, take their options as keywords; its interfaces take a dict."""
    seconds = max(math.ceil(min(settings.deadline - time.perf_counter(), 1e9)), 1)
    if hasattr(solver, "CONFIG") and not isinstance(solver, SolverBase):
        return ({"time_limit": seconds} if "time_limit" in solver.CONFIG else {}) | dict(settings.options)
    keywords = {"load_solutions": False, "timelimit": seconds, "options": dict(settings.options)}
    capable = getattr(solver, "warm_start_capable", lambda: False)()
    return keywords | ({"warmstart": True} if capable and warm else {})
