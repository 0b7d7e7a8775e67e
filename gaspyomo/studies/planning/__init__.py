"""`gaspyomo.plan`: the cheapest way through a day or a week, with the gas that the pipes store."""

import contextlib
import os
import sys
import time
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gaspyomo.core import progress
from gaspyomo.core.display import ASSUMED, printable
from gaspyomo.core.errors import InputError, abridged, brief, suggestion, within
from gaspyomo.core.files import PathLike
from gaspyomo.core.progress import logger
from gaspyomo.io.profiles import read_profile
from gaspyomo.io.results.gases import pipe_lightness
from gaspyomo.io.results.plan import Plan
from gaspyomo.io.results.reading import read_result
from gaspyomo.io.results.result import Result, has_shares, rows
from gaspyomo.kernels.library import start_clock
from gaspyomo.model import build_model
from gaspyomo.model.plan import build_over
from gaspyomo.network.data import mixing_of, varying
from gaspyomo.network.elements import TABLES
from gaspyomo.network.horizon import Horizon, StartState, volume_of
from gaspyomo.network.network import Network, require_network
from gaspyomo.network.outages import UNITS_TABLE, Place, places_named
from gaspyomo.network.steady_gas import ONE_GAS, require_steady_gas, with_steady_gas
from gaspyomo.network.variations import scaled_nomination
from gaspyomo.solvers.adapter.columns import ColumnMap
from gaspyomo.solvers.answer import SolveOptions, refusing
from gaspyomo.solvers.check import result_values
from gaspyomo.studies.markets import solve_market
from gaspyomo.studies.planning.run import PlanRun, times_of
from gaspyomo.studies.planning.search import in_balance

STEP = 15.0  # minutes
AFTER_A_TRIP = 24.0  # h, that are looked at where there is no profile
LIGHTER = 1.0, 0.8, 0.5  # shares of the first nomination
STEADY_GAS = (
    "each pipe keeps its steady mixture and temperature of the first time; stations work with the network's gas"
)
NO_MARGIN = "it starts from the steady optimum, which keeps no margin; give today's state as the start"


def plan(
    model: Network | pyo.Block,
    profile: Any = None,
    *,
    step: float | None = None,
    end: str | None = None,
    start: Result | PathLike | None = None,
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
        start: A steady result or its file, whose pressures, modes and units hold at the first time.
        trip: A supply, station, unit, regulator or valve that is lost at the first time, or several. The plan then
            goes as far as the network `lasts`. By default it starts from the steady optimum, and looks at 24 hours.
        time_limit: In seconds, building the model included.
        seed: The same seed gives the same plan, unless the time limit cuts in.
        tee: Print a log. Otherwise a long search shows one status line, in a notebook or terminal.

    Raises:
        InputError: The model, the profile or an argument cannot be used.
    """
    settings = SolveOptions(start_clock(), time_limit, seed)
    with progress.watching("plan", [sys.stdout] if tee else []), refusing():
        horizon = getattr(model, "horizon", None)
        if isinstance(horizon, Horizon):
            if any(argument is not None for argument in (profile, step, end, start, trip)):
                raise InputError("this model has its profile, step, end and start; give others to build_plan_model")
            planned = PlanRun(horizon, model, settings).plan()
        elif isinstance(model, pyo.Block):
            raise InputError("a plan needs a network, or a model from build_plan_model, which takes the same edits")
        else:
            planned = PlanRun(_horizon(model, profile, step, end, start, trip, settings), None, settings).plan()
    return replace(planned, seconds=time.perf_counter() - settings.started)


def build_plan_model(
    network: Network,
    profile: Any,
    *,
    step: float | None = None,
    end: str | None = None,
    start: Result | PathLike | None = None,
) -> pyo.ConcreteModel:
    """Return the MINLP over time as a Pyomo model, for `plan` or any MINLP solver. The arguments are `plan`'s.

    `model.at[hour]` has the components of `build_model` for each of `model.times`, and `line_pack` (kg), `flow_in` and
    `flow_out` (kg/s) by pipe. The objective is `cost`.
    """
    return build_over(_horizon(network, profile, step, end, start, None, SolveOptions(0.0)))


def _horizon(
    network: Network, profile: Any, step: Any, end: Any, start: Any, trip: Any, settings: SolveOptions
) -> Horizon:
    require_network(network)
    if profile is None and trip is None:
        raise InputError("a plan needs a profile: a table over time, or a number of hours")
    if trip is not None and end not in (None, "free"):
        raise InputError(f"after a trip the end is 'free' (found {brief(end)})")
    loaded = read_profile(AFTER_A_TRIP if profile is None else profile, network)
    network = loaded.with_objective(network)
    require_steady_gas(network)
    if trip is not None:
        loaded = replace(loaded, trips=_lost(network, trip))
        end = "free"
        if start is None:
            start = _steady(loaded.at(network, loaded.first), settings)
            loaded = replace(loaded, notes=(*loaded.notes, NO_MARGIN))
            logger.warning("%s", NO_MARGIN, extra=ASSUMED)
    state = None if start is None else _state(network, start)
    end = "full" if end is None else end
    notes = _notes(network, end)
    lightness = {}
    if varying(network):
        lightness = pipe_lightness(network, state or _steady_gas(loaded.at(network, loaded.first), settings))
        notes += (STEADY_GAS,)
    network = with_steady_gas(network, lightness) if mixing_of(network) else network
    horizon = Horizon(network, loaded, np.zeros(0), end, state, notes=notes, lightness=lightness)
    horizon = times_of(horizon, STEP if step is None else step)
    for text in horizon.notes:
        logger.warning("%s", printable(text), extra=ASSUMED)
    return horizon


def _notes(network: Network, end: str) -> tuple[str, ...]:
    bare = [pipe.id for pipe in network.pipes if not volume_of(pipe) and pipe.k and pipe.drag is None]
    unknown = [node.id for node in network.nodes if node.working_volume and node.stock is None and end != "periodic"]
    priced = [station.id for station in network.stations if station.start_cost and network.objective == "energy"]
    texts = {
        "pipes without a length and a diameter store no gas, and obey the steady law": bare,
        "storages without a stock start half full": unknown,
        "the objective is energy, so each start_cost is taken in kWh": priced,
    }
    return tuple(f"{text} ({abridged(names)})" for text, names in texts.items() if names)


def _lost(network: Network, trip: Any) -> tuple[Place, ...]:
    sources = [node.id for node in network.nodes if node.supply_range[1] > 0]
    lost: list[Place] = []
    links = [name for link in network.links for name in (link.id, f"{link.noun} {link.id}")]
    for name in map(str, trip if isinstance(trip, Iterable) and not isinstance(trip, str) else [trip]):
        node = name if name in sources else name.removeprefix("node ")
        if node in sources and name not in links:
            lost.append(("nodes", node))
        elif name in links or _is_unit(network, name):
            lost += places_named(network, name)
        else:
            hint = suggestion(name, [*sources, *links[::2], *(unit for _, unit in places_named(network, UNITS_TABLE))])
            raise InputError(f"there is no supply, station, unit, regulator or valve {brief(name)} to trip; {hint}")
    if not lost:
        raise InputError("name a supply or a station to trip")
    return tuple(lost)


def _is_unit(network: Network, name: str) -> bool:
    with contextlib.suppress(InputError):
        return name != UNITS_TABLE and [table for table, _ in places_named(network, name)] == [UNITS_TABLE]
    return False


def _steady(network: Network, settings: SolveOptions) -> Result:
    steady = _solved(network, settings)
    if steady.objective is None:
        raise InputError("no steady point was found to start from before the trip; `solve` says why, or give a start")
    return steady


def _steady_gas(network: Network, settings: SolveOptions) -> StartState:
    """Return a steady point, if need be of a lighter load, since that mixes the gases nearly alike."""
    for share in LIGHTER:
        steady = _solved(scaled_nomination(network, share), settings)
        if steady.objective is not None:
            return {table: rows(steady, table) for table in TABLES}
    raise InputError(
        f"{network.name}: no steady point was found that tells each pipe's gas; give a start or, {ONE_GAS}"
    )


def _solved(network: Network, settings: SolveOptions) -> Result:
    ranges = np.array([node.supply_range for node in network.nodes])
    with progress.redirected():
        steady, answer = solve_market(build_model(in_balance(network, ranges)), "nbh", replace(settings, share=0.3))
    if answer.ending == "interrupted":
        raise KeyboardInterrupt
    return steady


def _state(network: Network, start: Any) -> StartState:
    is_file = isinstance(start, str | os.PathLike)
    result = read_result(Path(start)) if is_file else start
    with within(start if is_file else "the start"):
        if not isinstance(result, Result):
            raise InputError(f"expected a steady result or its file (found {brief(start)})")
        if not rows(result, "nodes"):
            raise InputError(f"this result holds no point; its status is {result.status}")
        if varying(network) and not has_shares(result):
            raise InputError(f"it was solved with one gas, and this network's gas varies; solve it again or, {ONE_GAS}")
        result_values(ColumnMap(build_model(network)), result)  # for its checks
    return {table: rows(result, table) for table in TABLES}
