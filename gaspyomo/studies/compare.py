"""Run several solvers on the same model, and judge them all by the same check."""

import math
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
import pyomo.environ as pyo

from gaspyomo.core import progress
from gaspyomo.core.errors import InputError, suggestion
from gaspyomo.core.processes import Crashed, Overran, isolated, timeout_for
from gaspyomo.core.progress import logger
from gaspyomo.kernels.library import start_clock
from gaspyomo.model import build_model
from gaspyomo.network.network import Network
from gaspyomo.nlp.cache import forget
from gaspyomo.nlp.export import fill_suffixes
from gaspyomo.nlp.program import only_objective
from gaspyomo.nlp.verify import violations
from gaspyomo.solvers.adapter.columns import ColumnMap, required_gas_blocks
from gaspyomo.solvers.adapter.objective import cost_unit
from gaspyomo.solvers.answer import MissingSolver, SolveOptions, SolverAnswer, refusing, trying, verified
from gaspyomo.solvers.ipopt import solve_local
from gaspyomo.solvers.peers import received, sendable, solve_external
from gaspyomo.solvers.run import SOLVERS, claim, run, status_of
from gaspyomo.solvers.warm_start import COLD, Start, start_values, warm_start

COLUMNS = {
    "status": object,
    "objective": float,
    "violation": float,
    "gap": float,
    "bound": float,
    "seconds": float,
    "iterations": "Int64",
    "note": object,
}
Row = dict[str, Any]
Values = tuple[Sequence[Any], Sequence[float | None]]  # variables and their values


def compare(
    model: Network | pyo.Block,
    solvers: Iterable[str] | None = None,
    *,
    time_limit: float = 10.0,
    seed: int = 0,
    start: Start | None = None,
    warmstart: bool = False,
    options: Mapping[str, Mapping[str, Any]] | None = None,
) -> pd.DataFrame:
    """Run solvers one after another, each on its own copy of the model in its own process.

    Args:
        model: A network, or a model from `build_model` with any changes. It is left as it is.
        solvers: Any of "nbh", "nbh-paper", "ipopt", "bonmin" and "scip", by default all, or names that
            Pyomo's SolverFactory knows.
        time_limit: In seconds, for each. A solver that runs 25 % and 3 s over it is ended.
        seed: For the solvers that take one.
        start: A result, its file or station flows in kg/s for all to start from.
        warmstart: Start all from the point that the model holds or, if it holds none, from that of `nbh`.
            By default they start as on a new model.
        options: Each solver's own, by its name.

    Returns:
        A row for each solver. `status` is that of a `Result`, or "unavailable", "crashed", "overran" or
        "interrupted". `objective` is given only for a verified point. Then the point's largest scaled
        `violation`, its `gap` to the best row as a fraction, any proven `bound`, `seconds`, the
        solver's own count of `iterations`, and a `note`. The objective's unit is in `attrs["units"]`.
    """
    names = _names(solvers, options or {})
    options = options or {}
    settings = SolveOptions(start_clock(), math.inf if time_limit is None else time_limit, seed)
    settings_of = {name: replace(settings, options=options.get(name, {})) for name in names}
    model = build_model(model) if isinstance(model, Network) else model
    with refusing():
        gas = [variable for block in required_gas_blocks(model) for variable in ColumnMap(block).variables]
        point: Values = start_values(model, COLD if start is None else start)
        objective = only_objective(model)
        sense = 1 if objective is None else int(objective.sense)
    if warmstart and start is None:
        point = _warm_point(model, gas, settings)
    rows = {name: Row(status="interrupted") for name in names}
    try:
        with trying(*point), progress.watching("compare"):
            for number, name in enumerate(names, start=1):
                progress.say(f"{name}, solver {number} of {len(names)}")
                rows[name] = _row(model, name, settings_of[name], warm=warmstart or start is not None)
                logger.info("%s: %s", name, rows[name]["status"])
    except KeyboardInterrupt:
        if rows[names[0]]["status"] == "interrupted":
            raise
        logger.warning("interrupted; returning the rows so far")
    table = _table(rows, sense)
    table.attrs["units"] = {"seconds": "s"}
    if unit := cost_unit(model):
        table.attrs["units"] |= {"objective": unit, "bound": unit}
    return table


def _names(solvers: Iterable[str] | None, options: Mapping[str, Any]) -> list[str]:
    given = SOLVERS if solvers is None else solvers
    if isinstance(given, str):
        given = given.split(",")
    listed = list(given) if isinstance(given, Iterable) else []
    if not listed or not all(isinstance(name, str) and name.strip() for name in listed):
        raise InputError(f"the solvers should be a list of names (found {solvers!r})")
    names = list(dict.fromkeys(name.strip() for name in listed))
    for name in options:
        if name not in names:
            raise InputError(f"the options are given by solver, and {name!r} is none; {suggestion(str(name), names)}")
    return names


def _warm_point(model: pyo.Block, gas: list[Any], settings: SolveOptions) -> Values:
    if all(variable.value is not None for variable in gas):
        return (), ()
    with progress.watching("nbh"):
        answer = run(SOLVERS["nbh"], model, settings)
    if answer.values is None:
        logger.warning("nbh found no point to start the solvers from; they start cold")
        return (), ()
    return answer.variables, answer.values


def _row(model: pyo.Block, name: str, settings: SolveOptions, warm: bool) -> Row:
    started = time.perf_counter()
    patience = timeout_for(settings.time_limit)
    try:
        outcome = isolated(partial(_attempt, model, name, settings, warm), patience)
    except Crashed as error:
        return Row(status="crashed", seconds=time.perf_counter() - started, note=str(error))
    except Overran:
        return Row(status="overran", seconds=time.perf_counter() - started, note="it was ended, with no answer")
    if isinstance(outcome, dict):
        return outcome
    claimed, seconds = outcome
    claimed = received(model, claimed)
    answer = verified(model, claimed)
    worst = []
    if claimed.values is not None:
        with trying(claimed.variables, answer.values or claimed.values):
            worst = violations(model, tolerance=0.0)[:1]
    notes = [answer.remark, "it reached the time limit" if claimed.ending == "time limit" else ""]
    notes += [f"its point was rejected: {fault}" for fault in worst if answer.values is None]
    return Row(
        status=status_of(answer),
        objective=answer.objective,
        violation=None if claimed.values is None else max((fault.amount for fault in worst), default=0.0),
        bound=answer.bound,
        seconds=seconds,
        iterations=answer.iterations,
        note="; ".join(filter(None, notes)),
    )


def _attempt(model: pyo.Block, name: str, settings: SolveOptions, warm: bool) -> tuple[SolverAnswer, float] | Row:
    """Runs in the solver's process. The answer comes back with positions in place of variables."""
    method = SOLVERS.get(name) or partial(solve_external, name, warm)
    if not warm:
        fill_suffixes(model, None)
    elif name in ("ipopt", "gas_ipopt"):  # they hold the start's integers, and take its multipliers
        warm_start(model)
        method = solve_local
    forget(model)
    settings = replace(settings, started=start_clock())
    try:
        answer = claim(method, model, settings)
    except MissingSolver as error:
        return Row(status="unavailable", note=str(error))
    return sendable(model, answer), time.perf_counter() - settings.started


def _table(rows: dict[str, Row], sense: int) -> pd.DataFrame:
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="solver"), list(COLUMNS)).astype(COLUMNS)
    best = (sense * table.objective).min()
    table["gap"] = (sense * table.objective - best) / (abs(best) or 1.0)
    table["note"] = [" ".join(note.split()) if isinstance(note, str) else "" for note in table.note]
    return table
