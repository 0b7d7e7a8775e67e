"""`gaspyomo.solve`: a solve and, if that finds no point, a diagnosis."""

import sys
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from gaspyomo.bounds.propagation import Infeasible
from gaspyomo.core import progress
from gaspyomo.io.results.result import Result, Status, warn_of_point
from gaspyomo.io.results.trace import Gain
from gaspyomo.kernels.library import start_clock
from gaspyomo.model import build_model
from gaspyomo.network.network import Network
from gaspyomo.network.outages import is_set
from gaspyomo.solvers.answer import SolveOptions, wanted_gap
from gaspyomo.solvers.reuse import model_for
from gaspyomo.solvers.scaled import is_scaled
from gaspyomo.solvers.warm_start import COLD, Start
from gaspyomo.studies.diagnosis import RESERVE, examine
from gaspyomo.studies.markets import solve_market
from gaspyomo.studies.simulation import beside_today


def solve(
    model: Network | pyo.Block,
    solver: str = "nbh",
    *,
    time_limit: float | None = None,
    seed: int = 0,
    start: Start | None = None,
    warmstart: bool = True,
    options: Mapping[str, Any] | None = None,
    tee: bool = False,
    diagnose: bool = True,
    bound: bool = False,
    gap: float | None = None,
    callback: Callable[[Gain], object] | None = None,
) -> Result:
    """Find the cheapest way to run a network, and verify it against the Pyomo model.

    Args:
        model: A network, or a model from `build_model` with any changes. A model is left holding the
            point; if none is found, it keeps its earlier values. A network with set points gets a `saving` too.
        solver: "nbh", or a peer: "nbh-paper", "ipopt", "bonmin" or "scip".
        time_limit: In seconds, building the model included. `nbh` stops by itself once it no longer
            improves, and searches harder when the limit is above 10 s.
        seed: The same seed and start give the same answer, unless the time limit cuts in.
        start: An earlier result or its file, a solver's `.sol` file, station flows in kg/s by id, or values by the
            variables' names, such as a prediction. It need not be feasible. By default the values that the model holds.
        warmstart: False passes over the model's values, and solves as if it were new.
        options: The solver's own. `nbh` has "moves" and "pressures", `nbh-paper` has "pressures", "lambda", "gamma"
            and "epsilon" (kW per kg/s), and `ipopt` has "starts" beside Ipopt's.
        tee: Print a log of the iterations. Otherwise a long solve shows one status line, in a notebook or terminal.
        diagnose: If no point is found, go on to say why and what would help, in `result.diagnosis`.
        bound: Go on to prove a lower bound, within the same time limit or else for at most 15 s. `nbh` takes any
            better point that turns up.
        gap: At this gap, as a fraction of the cost, the point is "optimal" and the work ends; by default 0.0001.
            It implies `bound`.
        callback: Gets a `Gain` for each new best point. If it returns True, the solve ends with the best point so far.

    Raises:
        InputError: The model or an argument cannot be used.
    """
    settings = SolveOptions(
        started=start_clock(),
        time_limit=time_limit,
        seed=seed,
        options={} if options is None else options,
        start=COLD if start is None and not warmstart else start,
        reserve=RESERVE if diagnose else 0.0,
        gap=wanted_gap(bound, gap),
        callback=callback,
    )
    with progress.watching(str(solver), [sys.stdout] if tee else []):
        with model_for(model) as built:
            result = solve_and_explain(built, solver, settings)[0]
        if isinstance(model, Network) and any(map(is_set, model.stations)) and model.objective != "curtailment":
            with suppress(KeyboardInterrupt):  # the answer stands without it
                compare = with_remedy if result.objective is None else _with_saving
                result = compare(model, result, solver, settings)
    warn_of_point(result)
    return result


def _with_saving(network: Network, best: Result, solver: str, settings: SolveOptions) -> Result:
    """Where the search ended above today's operation, it goes on from there."""
    result = beside_today(network, best)
    today = result.saving and result.saving.today
    if not today or today.status != "feasible" or (today.objective or 0.0) >= (best.objective or 0.0):
        return result
    again = solve_market(build_model(network), solver, replace(settings, start=today, reserve=0.0))[0]
    is_better = again.objective is not None and again.objective <= (today.objective or 0.0)
    return beside_today(network, again if is_better else today)


def with_remedy(network: Network, result: Result, solver: str, settings: SolveOptions) -> Result:
    """With no point, set today's set points beside the best one with a remedy: another nomination, or the smallest."""
    remedies = list(result.diagnosis.remedies if result.diagnosis else ())
    if result.diagnosis is None or not result.diagnosis.finished or not remedies:
        return result
    rank = next((rank for rank, remedy in enumerate(remedies) if remedy.kind == "nomination"), 0)
    changed = remedies[rank].apply(network)
    again = replace(settings, start=remedies[rank].result, reserve=0.0, gap=None, callback=None)
    best = solve_market(build_model(changed), solver, again)[0]
    if best.objective is not None:
        best = beside_today(changed, best)
        remedies[rank] = replace(remedies[rank], result=best)
    return replace(result, diagnosis=replace(result.diagnosis, remedies=tuple(remedies)), _notes=best._notes)


def solve_and_explain(
    model: pyo.Block, solver: str, settings: SolveOptions, *, says_how_near: bool = False
) -> tuple[Result, Infeasible | None]:
    """Return the result, with a diagnosis if the settings reserve time for one, and any proof that it has no point.

    With `says_how_near`, a result of `nbh` that is unknown gets that much of a diagnosis in any case.
    """
    result, answer = solve_market(model, solver, settings)
    proof = answer.proof or (Infeasible(f"the solver {solver} proved it") if result.status == "infeasible" else None)
    is_wanted = settings.reserve or (says_how_near and solver == "nbh" and proof is None)
    if result.objective is not None or not is_wanted or answer.ending == "interrupted" or is_scaled(model):
        return result, proof
    diagnosis, point = examine(model, settings, proof, searched=solver == "nbh", only_how_near=not settings.reserve)
    if point is not None and solver == "nbh":
        again, _ = solve_market(model, solver, replace(settings, start=point, reserve=0.0))
        if again.objective is not None:
            return again, None
    status: Status = "infeasible" if diagnosis.status == "infeasible" else "unknown"
    return replace(result, status=status, diagnosis=diagnosis, seconds=time.perf_counter() - settings.started), proof
