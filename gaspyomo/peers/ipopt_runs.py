"""The runs of Ipopt that make up one solve: the user's options, the log, and how it ended."""

import contextlib
import logging
import numbers
import os
import time
from typing import Any, Self

import numpy as np

from gaspyomo.base import progress
from gaspyomo.base.errors import InputError
from gaspyomo.nlp.backends import Options, Progress, typed
from gaspyomo.nlp.ipopt import Multipliers, Nlp, Solution
from gaspyomo.nlp.pieces import solve_pieces
from gaspyomo.nlp.program import Array
from gaspyomo.view.answer import Ending, Settings

logger = logging.getLogger(__name__)

FEASIBLE = 5e-7
AMPL_ONLY = "halt_on_ampl_error", "wantsol", "solver"  # options of the executable that mean nothing without it
AMPL_NAMES = {"maxit": "max_iter", "outlev": "print_level"}
ENDINGS: dict[str, tuple[Ending, str]] = {
    "converged": ("finished", ""),
    "locally infeasible": ("locally infeasible", "it converged to a point of local infeasibility, which is no proof"),
    "contradictory": ("locally infeasible", "the linear rows contradict the bounds and the integers that are held"),
    "unbounded": ("unbounded", "its iterates diverge, so the model may be unbounded"),
    "iteration limit": ("iteration limit", "it reached the iteration limit"),
    "time limit": ("time limit", ""),
    "stopped": ("time limit", ""),
    "tiny step": ("failed", "its steps became too small"),
    "restoration failed": ("failed", "it could not restore feasibility"),
    "undefined": ("failed", "a formula or its derivative is undefined at the start; give the variables other values"),
}


class Runs:
    """Counts the iterations of all runs, since a user's `max_iter` is for the whole solve."""

    def __init__(self, settings: Settings, *, log: bool = False) -> None:
        self.deadline, self.iterations, self._log = settings.deadline, 0, log
        self._given, self._start = _options(settings.options), dict[str, Any]()

    @property
    def is_spent(self) -> bool:
        """Say if the user's limits leave room for no further run."""
        return self.iterations >= float(self._given.get("max_iter", np.inf)) or time.perf_counter() >= self.deadline

    def starting(self, options: Options) -> Self:
        """Give the next runs these options, where the user has set no others."""
        self._start = dict(options)
        return self

    def solve(self, nlp: Nlp, lower: Array, upper: Array, start: Array, warm: Multipliers | None = None) -> Solution:
        """Solve within these bounds."""

        def go_on(step: Progress) -> bool:
            if self._log:
                objective = step.objective / nlp.program.row_scale[-1]
                text = "iteration %3d: objective %.8g, infeasibility %.1e"
                logger.info(text, step.iteration, objective, step.infeasibility)
                progress.say(f"iteration {step.iteration}")
            return True

        def run(piece: Nlp, x: Array) -> Solution:
            options = self._start | self._given
            if "max_iter" in self._given:
                options["max_iter"] = max(int(options["max_iter"]) - self.iterations, 0)
            if warm is None:
                options.pop("warm_start_init_point", None)
            solution = piece.solve(lower, upper, x, options, self.deadline, go_on, warm)
            if solution.ending == "bad option":
                raise InputError(f"this build of Ipopt cannot work with the options {self._given}")
            self.iterations += solution.iterations
            return solution

        return solve_pieces(nlp, run, start, start, FEASIBLE)

    def ending(self, solution: Solution) -> tuple[Ending, str]:
        """Return how a run ended, and why in words."""
        return ENDINGS.get(solution.ending, ("failed", "it stopped with an error of its own"))


def _options(given: Any) -> dict[str, str | int | float]:
    """Take options as an executable would, to which all are text."""
    names = {name: AMPL_NAMES.get(name, str(name).removeprefix("OF_")) for name in given if name not in AMPL_ONLY}
    return {own: typed(own, _plain(name, given[name])) for name, own in names.items()}


def _plain(name: str, value: Any) -> str | int | float:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if not isinstance(value, str | os.PathLike | numbers.Real):
        raise InputError(f"Ipopt does not accept the option {name}={value!r}")
    with contextlib.suppress(ValueError, TypeError):
        return int(number) if (number := float(value)).is_integer() and abs(number) < 2**31 else number  # type: ignore[arg-type]
    return str(value)
