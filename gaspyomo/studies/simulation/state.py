"""The steady state together with what follows from it: the fuel that is burnt, and the modes of regulators.

How each station's units run, once its flow and pressures are known.
"""

import logging
import math
from dataclasses import replace

import numpy as np

from gaspyomo.core.display import ASSUMED, printable
from gaspyomo.core.errors import some
from gaspyomo.io.results.data import NO_FLOW
from gaspyomo.model.stations import machine_key
from gaspyomo.nbh.arrays.points import FEASIBLE, Point, Trials
from gaspyomo.nbh.arrays.problem import ACTIVE, BYPASS, CLOSED, Array, Problem
from gaspyomo.nbh.dp.pressures import PressureDp
from gaspyomo.network.elements import Regulator
from gaspyomo.nlp.cache import compiled
from gaspyomo.nlp.program import ColumnBounds, values
from gaspyomo.solvers.adapter.columns import ABSENT, ColumnMap, ConfigurationValues
from gaspyomo.solvers.adapter.polisher import FINAL
from gaspyomo.studies.simulation.newton import steady_state
from gaspyomo.studies.simulation.set_points import choices_of, controls_of, is_set
from gaspyomo.studies.simulation.structure import determined, idle_pressures, shared_flows

logger = logging.getLogger(__name__)


ON_MAP = 1e-3  # relative: a duty this near to the map gets its exact speed, and any other the map's nearest point
OWN_ROWS = (
    *("station_intake", "configuration_head", "stage_flow", "stage_z_law", "station_fuel", "machine_head"),
    *("machine_efficiency", "machine_power", "machine_power_min", "machine_torque", "machine_temperature"),
)


def with_units(layout: ColumnMap, point: Point) -> Point:
    """Return the point with its unit counts. Where the set points leave several, it is the cheapest that fits."""
    problem, stations = layout.problem, layout.network.stations
    choices = [choices_of(station) if runs else [0] for station, runs in zip(stations, point.running, strict=True)]
    units = np.array(
        [[own[min(at, len(own) - 1)] for at in range(max(map(len, choices), default=1))] for own in choices]
    )
    point = replace(point, units=units[:, 0] if len(units) else np.zeros(0, dtype=int))
    if not (unsaid := [station.id for station, own in zip(stations, choices, strict=True) if len(own) > 1]):
        return point
    logger.warning(
        "%s",
        printable(f"stations whose running units are not set run the cheapest that fit ({some(unsaid, 8)})"),
        extra=ASSUMED,
    )
    dp, trials, merits = PressureDp(problem), Trials.of(problem, point).holding_modes(point), []
    for counts in units.T.clip(1):
        merits.append(
            dp.link_choices(point, replace(trials, units_min=counts[:, None], units_max=counts[:, None])).merit
        )
    best = np.nan_to_num(np.hstack([merit[: len(units), :1] for merit in merits]), nan=np.inf).argmin(axis=1)
    return replace(point, units=units[np.arange(len(units)), best])


def vector_of(layout: ColumnMap, point: Point) -> Array:
    """Return the values of the model's gas variables at a point."""
    speed, is_near = _speeds(layout, point)
    with np.errstate(all="ignore"):
        x = layout.to_vector(point, np.nan_to_num(values(layout.variables)), np.where(is_near, speed, np.nan))
    return _shared_best(layout, point, x) if (layout.problem.configured & point.running).any() else x


def needed_speeds(layout: ColumnMap, point: Point) -> dict[str, float]:
    """Return the speed that each running station with like units needs, or is set to, on its map or off it."""
    found = zip(layout.network.stations, _speeds(layout, point)[0].tolist(), point.running, strict=True)
    return {station.id: station.set_speed or speed for station, speed, runs in found if runs and math.isfinite(speed)}


def _speeds(layout: ColumnMap, point: Point) -> tuple[Array, Array]:
    problem, gas, count = layout.problem, layout.network.gas, len(point.units)
    p_in, p_out = problem.inside(np.arange(count), point.flow[:count], *point.pressure[problem.ends[:, :count]])
    speed, is_near, head = np.full(count, np.nan), np.zeros(count, dtype=bool), gas.at(p_in).head(p_out / p_in)
    for unit, at in problem.by_type(np.arange(count)):
        if unit.box(gas).speed is not None:
            duty = point.flow[at] / point.units[at].clip(1), gas.density(p_in[at]), head[at]
            (speed[at], load), (nearest, inside) = unit.needs(*duty), unit.locate(*duty)
            is_near[at] = np.maximum(np.abs(speed[at] / nearest - 1), np.abs(load - inside)) < ON_MAP
    return speed, is_near


def _shared_best(layout: ColumnMap, point: Point, x: Array) -> Array:
    """The machines of a configuration share its duty at the least cost, if they can within their limits."""
    nlp = compiled(layout.block, layout.variables).nlp
    box, rows = ColumnBounds.of(nlp.program), dict[str, list[int]]()
    for number, row in enumerate(nlp.program.constraints):
        if row.parent_component().local_name in OWN_ROWS:
            rows.setdefault(key[0] if isinstance(key := row.index(), tuple) else key, []).append(number)
    x = np.append(x, np.nan_to_num(box.values[len(x) :]))
    for number in np.flatnonzero(layout.problem.configured & point.running).tolist():
        own = np.concatenate(
            [layout.machines.running_columns(number, int(point.units[number])), layout.fuel.of(number)]
        )
        own, only = (
            own[own != ABSENT],
            np.isin(np.arange(len(nlp.program.offsets)), rows[layout.network.stations[number].id]),
        )
        lower, upper, only[-1] = x.copy(), x.copy(), True
        lower[own], upper[own] = box.lower[own], box.upper[own]
        assert FINAL.course is not None
        found = nlp.solve_quickly(lower, upper, x.clip(lower, upper), FINAL.course, only=only)
        if found.is_open(math.inf):
            found = nlp.solve(lower, upper, x.clip(lower, upper), FINAL.options, only=only)
        if math.isfinite(found.objective) and found.violations[only[:-1]].max() <= 10 * FEASIBLE:
            x = _with_all_loaded(layout, number, point, found.x)
    x[layout.supply] = layout.fuel.cover(x, layout.problem, point.supply)
    return x[: len(layout.variables)]


def _with_all_loaded(layout: ColumnMap, number: int, point: Point, x: Array) -> Array:
    """A unit that is set to run carries gas. Where the cheapest way leaves one idle, all share by their rated power."""
    station = layout.network.stations[number]
    configuration = station.configurations[int(point.units[number]) - 1]
    units = [layout.network.compressor(station, machine.type) for machine in configuration.machines]
    is_set = station.set_units is not None or station.set_configuration is not None
    if not is_set or len(configuration.stages) > 1 or any(unit.box(layout.network.gas).speed for unit in units):
        return x
    keys = [("machine_load", machine_key(station, configuration, machine)) for machine in configuration.machines]
    if x[[layout.keys.index(key) for key in keys]].min() >= NO_FLOW:
        return x
    limits = [unit.power_limit(None) for unit in units]
    shares = np.array([unit.efficiency_at(None, None) for unit in units]) * (
        1.0 if None in limits else np.array(limits)
    )
    flows = point.flow[number] * shares / (shares @ [machine.units for machine in configuration.machines])
    ratio = layout.network.gas.at(point.pressure[layout.problem.ends[0, number]]).ratio(x[layout.head[number]])
    setting = ConfigurationValues(flows.tolist(), [None] * len(flows), [ratio])
    shared, own = layout.to_vector(point, x[: len(layout.variables)], None, {number: setting}), x.copy()
    columns = np.append([layout.keys.index(key) for key in keys], layout.fuel.of(number))
    own[columns] = shared[columns]
    return own


ROUNDS = 30  # of the state and the fuel in turn; each gains two digits or so
SWITCHES = 10  # rounds in which regulators find their own modes
NOISE = 1e-6  # bar or kg/s


def settled(layout: ColumnMap, mode: Array) -> tuple[Point, Array]:
    """Return the state, and the values of the model's gas variables there. Raises NoState."""
    for _ in range(SWITCHES):
        point, x = _with_fuel(layout, mode)
        if np.array_equal(mode := _regulated(layout.problem, point), point.mode):
            break
    return point, x


def _regulated(problem: Problem, point: Point) -> Array:
    """A regulator with a `p_set` and no set points of its own closes above that, and opens fully below it."""
    mode, ends = point.mode.copy(), point.pressure[problem.ends]
    p_in, p_out = problem.inside(np.arange(len(mode)), point.flow, *ends)
    for at, link in enumerate(problem.network.links):
        if not isinstance(link, Regulator) or link.p_set is None or is_set(link):
            continue
        excess = ends[1, at] - link.p_set
        if mode[at] != CLOSED and point.flow[at] < -NOISE < excess:
            wanted = CLOSED
        elif mode[at] == ACTIVE:
            wanted = BYPASS if p_in[at] < p_out[at] - NOISE else ACTIVE
        else:
            wanted = ACTIVE if excess * (1 if mode[at] == BYPASS else -1) > NOISE else mode[at]
        mode[at] = wanted if problem.allowed[at, wanted] else mode[at]
    return mode


def _with_fuel(layout: ColumnMap, mode: Array) -> tuple[Point, Array]:
    problem, fuel, x = layout.problem, layout.fuel, np.zeros(len(layout.variables))
    system = determined(problem, controls := controls_of(problem, mode))
    given, state, units = np.nan_to_num(controls.supply), None, None
    for _ in range(ROUNDS):
        burnt = x[fuel.burnt]
        state = steady_state(system, given * fuel.growth(x) - fuel.taken(burnt), state)
        pipe_flow, flow = np.split(shared_flows(system, state.flow), [system.pipes])
        pressure = layout.network.gas.pressure_of(idle_pressures(system, state))
        point = Point(pressure, state.supply, pipe_flow, flow, mode, np.zeros(problem.stations, dtype=int))
        units = with_units(layout, point).units if units is None else units
        x, size = vector_of(layout, point := replace(point, units=units)), max(np.abs(point.supply).max(), 1.0)
        if np.abs(x[fuel.burnt] - burnt).max(initial=0.0) <= 1e-9 * size:
            break
    is_met = np.abs(x[layout.supply] - controls.supply) <= 1e-7 * size
    x[layout.supply[is_met]] = given[is_met]
    return point, x
