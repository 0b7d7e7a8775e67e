"""`gaspyomo.simulate`: the steady state that today's set points give, or the day that they make of a profile."""

import time
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from gaspyomo.core.files import PathLike
from gaspyomo.core.garbage import collector_paused
from gaspyomo.io.results.plan import Plan
from gaspyomo.io.results.result import Result, warn_of_point
from gaspyomo.network.network import Network
from gaspyomo.studies.case import Case
from gaspyomo.studies.planning.horizons import Request
from gaspyomo.studies.simulation import simulated
from gaspyomo.studies.simulation.set_points import with_set_points
from gaspyomo.studies.transient import simulate_over_time
from gaspyomo.studies.transient.schedule import is_plan


def simulate(
    model: Network | pyo.Block,
    set_points: Any = None,
    *,
    profile: Any = None,
    step: float | None = None,
    start: Result | Plan | PathLike | None = None,
    start_at: float | None = None,
    trip: str | Iterable[str] | None = None,
) -> Any:
    """Return all pressures and flows for the way that a network is run, also where that breaks limits.

    Each active station or regulator holds one of `p_out` (bar), `ratio`, `flow` (kg/s) or `speed` (rpm), and each part
    of the network needs a node's `pressure`. A link may have its `mode`, a station its running `units` or
    `configuration`, and a flexible node its `supply`.

    Args:
        model: A network. For a steady state, also a model from `build_model` with other bounds, supplies, resistances
            or further rows. It is not changed.
        set_points: `{"cs1": {"p_out": 70, "units": 2}, "entry": {"pressure": 55}}`; a DataFrame, CSV file or workbook
            with such columns and an `id`; or an earlier result or its file. They are added to those that the network's
            elements have, such as `set_p_out`. Over time, also a plan, its file, or a table like its `set_points`.
        profile: As for `plan`. Its columns may be set points too, such as "cs1 p_out [bar]". With it, the network is
            simulated over time, and a station gives way at its own limits.
        step: As for `plan`, like `start`, `start_at` and `trip`.
        start: By default the steady state of the first time. With no other set points, the start's are held.
        start_at: The hour of a plan to start from.
        trip: What is lost at the first time, while nobody acts.

    Returns:
        A `Result` that is "feasible", or "violated" with its `violations`. If there is no state, it is "unknown", and
        its `diagnosis` says where the pressure falls to zero. With a profile or a trip, a `Plan`, whose
        `violations` have their times.

    Raises:
        InputError: Some part of the network has too few set points or too many. The message names it.
    """
    request = Request(profile, step, None, start, start_at, trip)
    if request.is_over_time or is_plan(set_points):
        return simulate_over_time(model, set_points, request)
    started = time.perf_counter()
    case = Case.given(model)
    with collector_paused():  # the model is garbage soon, and would otherwise live on into its slow, full walks
        result = simulated(replace(case, network=with_set_points(case.network, set_points)), started)
    warn_of_point(result)
    return result
