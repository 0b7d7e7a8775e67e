"""The peer SCIP (global), through an `.nl` file: Pyomo's direct interface to it rejects abs()."""

import tempfile
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException

from gaspyomo.base import progress
from gaspyomo.base.errors import InputError
from gaspyomo.nlp.cache import compiled
from gaspyomo.nlp.compiler.nl import nl_text
from gaspyomo.nlp.ipopt import Nlp
from gaspyomo.nlp.program import Array, bounds, integers, starting_point, values
from gaspyomo.peers.ipopt import solve_from, solve_rounding
from gaspyomo.view.answer import (
    GAP,
    Answer,
    Ending,
    MissingSolver,
    Settings,
    better,
    incumbent,
    trying,
    verified,
)

GAP_SHARE = 0.9  # of the wanted gap, that SCIP stops at; the rest is for making its point exact
_ENDINGS: dict[str, Ending] = {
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


def solve_scip(model: pyo.Block, settings: Settings) -> Answer:
    """Solve the scaled model, with any feasible point on it as the first incumbent. It may run for days.

    Its word on optimality, infeasibility and the bound has yet to be checked.
    """
    pyscipopt = require_scip()
    nlp, scip = compiled(model).nlp, pyscipopt.Model()
    integers(nlp.program.variables)  # refuses a domain that the file cannot hold
    known = incumbent(model, nlp.program.variables)
    scip.hideOutput()
    try:
        text, info = nl_text(model, scaled=True, guessed=nlp.program)
    except InfeasibleConstraintException:
        return better(model, Answer("proven infeasible"), known, nlp.program.sense)
    if not info.constraints:  # SCIP cannot read such a file, and has nothing to search
        return solve_rounding(model, settings)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "model.nl")).write_text(text, encoding="utf-8", newline="")
        scip.readProblem(str(path))
    columns = _Columns(scip, info)
    if known is not None:
        columns.offer(known)
    started = time.perf_counter()
    gap = GAP if settings.gap is None else float(settings.gap)
    limits = {"limits/time": min(max(settings.deadline - started, 1e-2), 1e19), "limits/gap": GAP_SHARE * gap}
    for name, value in {
        **limits,
        "randomization/randomseedshift": int(settings.seed) % 2**31,
        **settings.options,
    }.items():
        try:
            scip.setParam(name, value)
        except (KeyError, TypeError, ValueError):
            raise InputError(f"SCIP does not accept the option {name}={value!r}") from None

    def announce(solver: Any, event: Any) -> None:
        progress.gain(solver.getSolObjVal(solver.getBestSol()) / columns.factor, f"SCIP (node {solver.getNNodes()})")

    scip.attachEventHandlerCallback(announce, [pyscipopt.SCIP_EVENTTYPE.BESTSOLFOUND])
    scip.optimizeNogil()  # so that the status line can run

    bound = None if scip.isInfinity(abs(scip.getDualbound())) else scip.getDualbound() / columns.factor
    answer = Answer(_ENDINGS.get(scip.getStatus(), "gave up"), bound=bound, iterations=scip.getNTotalNodes())
    if scip.getNSols():
        gains = sorted((started + scip.getSolTime(s), scip.getSolObjVal(s) / columns.factor) for s in scip.getSols())
        x = _exact(model, nlp, columns.best(nlp.program.variables), scip.getObjVal() / columns.factor)
        answer = replace(answer, variables=nlp.program.variables, values=x, gains=gains)
    return better(model, answer, known, nlp.program.sense)


def _exact(model: pyo.Block, nlp: Nlp, x: Array, claimed: float) -> Sequence[float] | None:
    """SCIP's tolerance is wider than ours, so Ipopt takes its point the last step."""
    with trying(nlp.program.variables, x.tolist()):  # the compiler's own variables follow from the model's
        x = values((nlp := compiled(model).nlp).program.variables)
    exact = verified(model, solve_from(nlp, x, np.ones(len(x), dtype=bool), Settings(time.perf_counter())))
    loss = np.inf if exact.objective is None else nlp.program.sense * (exact.objective - claimed)
    return exact.values if loss <= GAP * max(abs(claimed), 1e-3 / abs(nlp.program.row_scale[-1])) else x.tolist()


class _Columns:
    """Between the model's variables and SCIP's, which are scaled and named after their place in the file."""

    def __init__(self, scip: Any, info: Any) -> None:
        sizes = info.scaling.variables if info.scaling else [1.0] * len(info.variables)
        self._scip, self.factor = scip, info.scaling.objectives[0] if info.scaling and info.objectives else 1.0
        numbered = {int(column.name[1:]): column for column in scip.getVars() if column.name[1:].isdigit()}
        self._pairs = [(variable, numbered[i], sizes[i]) for i, variable in enumerate(info.variables)]

    def offer(self, known: Answer) -> None:
        """Give SCIP the point that the model holds. Its own variable for a nonlinear objective takes up the rest."""
        scip, point = self._scip, self._scip.createSol()
        for variable, column, size in self._pairs:
            point[column] = variable.value * size
        helpers = [column for column in scip.getVars() if not column.name[1:].isdigit()]
        for column in sorted(helpers, key=lambda column: column.getLbOriginal() < column.getUbOriginal()):
            rest = (known.objective or 0.0) * self.factor - scip.getSolObjVal(point)
            point[column] = min(max(rest / (column.getObj() or 1.0), column.getLbOriginal()), column.getUbOriginal())
        scip.addSol(point)

    def best(self, variables: Sequence[Any]) -> Array:
        """Return SCIP's best point. A variable that is not in the file keeps its value."""
        found = {id(variable): self._scip.getVal(column) / size for variable, column, size in self._pairs}
        held = starting_point(values(variables), *bounds(variables))
        return np.array([found.get(id(variable), old) for variable, old in zip(variables, held, strict=True)])
