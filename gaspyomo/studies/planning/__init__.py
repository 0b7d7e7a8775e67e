"""`gaspyomo.plan`: the cheapest way through a day or a week, with the gas that the pipes store."""

import sys
import time
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from gaspyomo.core import progress
from gaspyomo.core.errors import InputError
from gaspyomo.core.files import PathLike
from gaspyomo.io.results.plan import Plan, integral_unit
from gaspyomo.io.results.result import Result
from gaspyomo.kernels.library import start_clock
from gaspyomo.model.plan import build_over
from gaspyomo.nbh.arrays.points import OutOfTime
from gaspyomo.network.horizon import Horizon
from gaspyomo.network.network import Network
from gaspyomo.solvers.answer import SolveOptions, refusing
from gaspyomo.studies.planning.horizons import Request, horizon_to_plan
from gaspyomo.studies.planning.run import LATE, PlanRun


def plan(
    model: Network | pyo.Block,
    profile: Any = None,
    *,
    step: float | None = None,
    end: str | None = None,
    start: Result | Plan | PathLike | None = None,
    start_at: float | None = None,
    trip: str | Iterable[str] | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    tee: bool = False,
) -> Plan:
    """Find the cheapest way to run a network over time. The plan is verified, and replayed on a finer grid.

    Args:
        model: A network, or a model from `build_plan_model` with any changes, which is left holding the plan.
        profile: A .csv or .xlsx file, a DataFrame or a dict of columns: first the hours or timestamps, and then columns
            such as "city demand [kg/s]". GasModels' time series serve too. A number is so many hours without a change.
        step: In minutes; by default 15. More times are added where the profile or the replay needs them.
        end: "full" (the default) starts steady, and ends with at least as much gas in the pipes, behind each station
            and in each storage whose gas has no price. "total" only asks that of all pipes together, and "free" may end
            anyhow. "periodic" ends in the state of its start, which is its own choice.
        start: A steady result, an earlier plan, or the file of one. Its pressures, modes and units hold at the first
            time.
        start_at: The hour of that plan. By default it is where this profile begins, or else that plan's end.
        trip: A supply, station, unit, regulator or valve that is lost at the first time, or several. The plan then
            goes as far as the network `lasts`. By default it starts from the steady optimum, and looks at 24 hours.
        time_limit: In seconds, building the model included.
        seed: The same seed gives the same plan, unless the time limit cuts in.
        tee: Print a log. Otherwise a long search shows one status line, in a notebook or terminal.

    Raises:
        InputError: The model, the profile or an argument cannot be used.
    """
    settings = SolveOptions(start_clock(), time_limit, seed)
    request = Request(profile, step, end, start, start_at, trip)
    with progress.watching("plan", [sys.stdout] if tee else []), refusing():
        horizon = getattr(model, "horizon", None)
        if isinstance(horizon, Horizon):
            if request.is_over_time:
                raise InputError("this model has its profile, step, end and start; give others to build_plan_model")
            found = PlanRun(horizon, model, settings).plan()
        elif isinstance(model, pyo.Block):
            raise InputError("a plan needs a network, or a model from build_plan_model, which takes the same edits")
        else:
            found = planned(model, request, settings)
    return replace(found, seconds=time.perf_counter() - settings.started)


def planned(network: Network, request: Request, settings: SolveOptions) -> Plan:
    """Return the plan of a network."""
    try:
        horizon = horizon_to_plan(network, request, settings)
    except OutOfTime:
        return Plan(status="unknown", unit=integral_unit(network), network=network, failure=LATE)
    return PlanRun(horizon, None, settings).plan()


def build_plan_model(
    network: Network,
    profile: Any,
    *,
    step: float | None = None,
    end: str | None = None,
    start: Result | Plan | PathLike | None = None,
) -> pyo.ConcreteModel:
    """Return the MINLP over time as a Pyomo model, for `plan` or any MINLP solver. The arguments are `plan`'s.

    `model.at[hour]` has the components of `build_model` for each of `model.times`, and `line_pack` (kg), `flow_in` and
    `flow_out` (kg/s) by pipe. The objective is `cost`.
    """
    return build_over(horizon_to_plan(network, Request(profile, step, end, start), SolveOptions(0.0)))
