"""The peer SCIP (global), through an `.nl` file: Pyomo's direct interface to it rejects abs()."""

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.repn.plugins.nl_writer import NLWriter

from gaspyomo.network.errors import InputError
from gaspyomo.nlp.ipopt import Nlp
from gaspyomo.nlp.program import compile_model, values
from gaspyomo.solvers.answer import Answer, Ending, Settings, verified
from gaspyomo.solvers.ipopt import solve_from, solve_rounding

GAP = 1e-4  # relative; at this SCIP's point counts as optimal
_ENDINGS: dict[str, Ending] = {
    "optimal": "proven optimal",
    "gaplimit": "proven optimal",
    "infeasible": "proven infeasible",
    "timelimit": "time limit",
    "userinterrupt": "interrupted",
}


def solve_scip(model: pyo.Block, settings: Settings) -> Answer:
    """Solve the scaled model. Without a time limit SCIP may run for days."""
    try:
        import pyscipopt
    except ImportError:
        raise InputError("the solver scip needs the package pyscipopt: pip install 'gaspyomo[scip]'") from None
    nlp, scip = Nlp(compile_model(model)), pyscipopt.Model()
    scip.hideOutput()
    with tempfile.TemporaryDirectory() as folder:
        try:
            info = _write_scaled(model, path := Path(folder, "model.nl"))
        except InfeasibleConstraintException:
            return Answer("proven infeasible")
        if not info.constraints:  # SCIP cannot read such a file, and has nothing to search
            return solve_rounding(model, settings)
        scip.readProblem(str(path))
    started = time.perf_counter()
    limits = {"limits/time": min(max(settings.deadline - started, 1e-2), 1e19), "limits/gap": GAP}
    scip.setParams({**limits, "randomization/randomseedshift": int(settings.seed) % 2**31, **settings.options})
    scip.optimize()

    ending = _ENDINGS.get(scip.getStatus(), "gave up")
    factor = info.scaling.objectives[0] if info.scaling and info.objectives else 1.0
    bound = None if scip.isInfinity(abs(scip.getDualbound())) else scip.getDualbound() / factor
    if not scip.getNSols():
        return Answer(ending, bound=bound)
    found = {
        int(variable.name[1:]): scip.getVal(variable) for variable in scip.getVars() if variable.name[1:].isdigit()
    }
    sizes = info.scaling.variables if info.scaling else [1.0] * len(info.variables)
    by_variable = {id(variable): found[i] / sizes[i] for i, variable in enumerate(info.variables)}
    variables = nlp.program.variables
    x = np.array(
        [by_variable.get(id(v), old) for v, old in zip(variables, np.nan_to_num(values(variables)), strict=True)]
    )
    gains = sorted((started + scip.getSolTime(point), scip.getSolObjVal(point) / factor) for point in scip.getSols())
    # SCIP's tolerance is wider than ours, so Ipopt takes its point the last step.
    exact = verified(model, solve_from(nlp, x, np.ones(len(x), dtype=bool), Settings(time.perf_counter())))
    sense, claimed = np.sign(nlp.program.row_scale[-1]), scip.getObjVal() / factor
    kept = exact.objective is not None and sense * (exact.objective - claimed) <= GAP * max(abs(claimed), 1.0)
    return Answer(ending, variables, exact.values if kept else x.tolist(), bound, gains=gains)


def _write_scaled(model: pyo.Block, path: Path) -> Any:
    """The scaling factors are local, so that other solvers get the model as written; here they are exported."""
    suffixes = [s for s in model.component_objects(pyo.Suffix, active=True) if s.local_name == "scaling_factor"]
    directions = [suffix.direction for suffix in suffixes]
    try:
        for suffix in suffixes:
            suffix.direction = pyo.Suffix.EXPORT
        with path.open("w", encoding="utf-8", newline="") as file:
            return NLWriter().write(model, file, scale_model=True, linear_presolve=False)
    finally:
        for suffix, direction in zip(suffixes, directions, strict=True):
            suffix.direction = direction
