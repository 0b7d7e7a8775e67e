"""The peer Bonmin (NLP-based branch and bound), from CasADi's wheel."""

import contextlib
import io
import re
import time
from dataclasses import replace

import casadi as ca
import numpy as np
import pyomo.environ as pyo

from gaspyomo.base import progress
from gaspyomo.base.errors import InputError
from gaspyomo.nlp.backends import symbolic
from gaspyomo.nlp.cache import compiled
from gaspyomo.nlp.ipopt import Nlp
from gaspyomo.nlp.program import starting_point, values, whole_bounds
from gaspyomo.view.answer import Answer, Ending, MissingSolver, Settings, better, incumbent

OPTIONS = {"print_level": 0, "sb": "yes", "bb_log_level": 1, "nlp_log_level": 0, "bound_relax_factor": 1e-10}
_INCUMBENT = re.compile(r"Integer solution of (\S+) found")
_NODES = re.compile(r"took \d+ iterations and (\d+) nodes")
_BAD_OPTION = re.compile(r"No such BONMIN option.*|Invalid options.*")


class _Log(io.StringIO):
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
        if found := _NODES.search(text):
            self.nodes = int(found[1])
        return len(text)


def solve_bonmin(model: pyo.Block, settings: Settings) -> Answer:
    """Solve the scaled and presolved model. On a nonconvex one, Bonmin proves nothing.

    CasADi cannot pass it a point, so a feasible one on the model is its start and its cutoff.
    """
    if not ca.has_nlpsol("bonmin"):
        raise MissingSolver("the solver bonmin is not in this platform's build of CasADi")
    nlp = compiled(model).nlp
    known, cutoff = incumbent(model, nlp.program.variables), {}
    if known is not None and known.objective is not None:
        cutoff = {"cutoff": known.objective * float(nlp.program.row_scale[-1])}
    answer = _solve(nlp, replace(settings, options={**cutoff, **settings.options}))
    return better(model, answer, known, nlp.program.sense)


def _solve(nlp: Nlp, settings: Settings) -> Answer:
    variables = nlp.program.variables
    lower, upper, whole = whole_bounds(variables)
    sub = nlp.subproblem(lower, upper, starting_point(values(variables), lower, upper))
    if sub is None:
        return Answer("gave up")
    if not len(sub.columns):
        return Answer("finished", variables, sub.expand(sub.start).tolist())
    problem, discrete, log = symbolic(sub), whole[sub.columns].tolist(), _Log(float(nlp.program.row_scale[-1]))
    seconds = min(max(settings.deadline - time.perf_counter(), 1e-2), 1e9)
    options = {
        **OPTIONS,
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
            if found := _BAD_OPTION.search(str(error)):
                raise InputError(f"Bonmin does not accept its options: {found[0]}") from None
            return Answer("gave up")
    status = solver.stats()["return_status"]
    ending: Ending = "finished" if status == "SUCCESS" else "time limit" if status == "LIMIT_EXCEEDED" else "gave up"
    if status == "INFEASIBLE":
        return Answer("finished", iterations=log.nodes)
    x = np.clip(sub.expand(y.full().ravel()), lower, upper)
    return Answer(ending, variables, x.tolist(), gains=log.incumbents, iterations=log.nodes)
