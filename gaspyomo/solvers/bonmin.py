"""The peer Bonmin (NLP-based branch and bound), from CasADi's wheel."""

import contextlib
import io
import re
import time

import casadi as ca
import numpy as np
import pyomo.environ as pyo

from gaspyomo.network.errors import InputError
from gaspyomo.nlp.backends import symbolic
from gaspyomo.nlp.ipopt import Nlp
from gaspyomo.nlp.program import bounds, compile_model, integers, starting_point, values
from gaspyomo.solvers.answer import Answer, Ending, Settings

OPTIONS = {"print_level": 0, "sb": "yes", "bb_log_level": 1, "nlp_log_level": 0, "bound_relax_factor": 1e-10}
_INCUMBENT = re.compile(r"Integer solution of (\S+) found")


class _Log(io.StringIO):
    """Swallows Bonmin's output, and notes when each new incumbent was announced."""

    def __init__(self) -> None:
        super().__init__()
        self.incumbents: list[tuple[float, float]] = []

    def write(self, text: str) -> int:
        self.incumbents += [(time.perf_counter(), float(cost)) for cost in _INCUMBENT.findall(text)]
        return len(text)


def solve_bonmin(model: pyo.Block, settings: Settings) -> Answer:
    """Solve the scaled and presolved model. On a nonconvex one, Bonmin proves nothing."""
    if not ca.has_nlpsol("bonmin"):
        raise InputError("the solver bonmin is not in this platform's build of CasADi")
    nlp = Nlp(compile_model(model))
    variables = nlp.program.variables
    lower, upper = bounds(variables)
    sub = nlp.subproblem(lower, upper, starting_point(values(variables), lower, upper))
    if sub is None:
        return Answer("gave up")
    if not len(sub.columns):
        return Answer("finished", variables, sub.expand(sub.start).tolist())
    problem, discrete, log = symbolic(sub), integers(variables)[sub.columns].tolist(), _Log()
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
        except RuntimeError:  # how CasADi reports that Bonmin gave up on a subproblem
            return Answer("gave up")
    ending: Ending = "finished" if solver.stats()["return_status"] == "SUCCESS" else "gave up"
    ending = "time limit" if solver.stats()["return_status"] == "LIMIT_EXCEEDED" else ending
    gains = [(when, cost / nlp.program.row_scale[-1]) for when, cost in log.incumbents]
    return Answer(ending, variables, np.clip(sub.expand(y.full().ravel()), lower, upper).tolist(), gains=gains)
