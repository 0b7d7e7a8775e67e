"""The steady state with what follows from it: how the units run, the fuel that they burn, and the regulators' modes."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pyomo.environ as pyo

from gaspyomo.core.display import ASSUMED, printable
from gaspyomo.core.errors import abridged
from gaspyomo.core.progress import logger
from gaspyomo.io.results.result import NO_FLOW
from gaspyomo.kernels.arrays import Array
from gaspyomo.model.stations import machine_key
from gaspyomo.nbh.arrays.mixing import Extrapolation, spread_evenly
from gaspyomo.nbh.arrays.points import FEASIBLE, Point, Trials
from gaspyomo.nbh.arrays.problem import ACTIVE, BYPASS, CLOSED, Problem
from gaspyomo.nbh.dp.pressures import PressureDp
from gaspyomo.network.elements import UNIT_LIMITS, Regulator, Station
from gaspyomo.network.outages import is_set
from gaspyomo.nlp.compiler import compile_model
from gaspyomo.nlp.local import LocalSolver
from gaspyomo.nlp.program import ColumnBounds, values
from gaspyomo.nlp.scaling import scaled
from gaspyomo.solvers.adapter.column_groups import ABSENT, ConfigurationValues
from gaspyomo.solvers.adapter.columns import ColumnMap
from gaspyomo.solvers.adapter.polisher import FINAL
from gaspyomo.studies.simulation.newton import steady_state
from gaspyomo.studies.simulation.set_points import choices_of, controls_of
from gaspyomo.studies.simulation.structure import determined, idle_pressures, shared_flows

ON_MAP = 1e-3  # relative: a duty this near to the map gets its exact speed, and any other the map's nearest point


SPLIT_ROWS = (  # those that tie a station's machines together
    *("station_intake", "configuration_head", "stage_flow", "stage_z_law", "station_fuel", "station_heating"),
    *(f"machine_{name}" for name in ("head", "efficiency", "power", "power_min", "torque")),
    *(f"machine_{limit.row}" for limit in UNIT_LIMITS),
)


def with_units(problem: Problem, point: Point, stations: Sequence[Station]) -> Point:
    """Return the point with its unit counts. Where these stations' set points leave several, the cheapest that fits."""
    choices = [choices_of(station) if runs else [0] for station, runs in zip(stations, point.running, strict=True)]
    width = max(map(len, choices), default=1)
    units = np.array([counts + counts[-1:] * (width - len(counts)) for counts in choices], dtype=int).reshape(-1, width)
    point = replace(point, units=units[:, 0])
    if width == 1:
        return point
    dp = PressureDp(problem)
    trials = Trials.of(problem, point).holding_modes(point)
    merits = []
    for counts in units.T.clip(1):
        held = replace(trials, units_min=counts[:, None], units_max=counts[:, None])
        merits.append(dp.link_choices(point, held).merit[: len(units), :1])
    best = np.nan_to_num(np.hstack(merits), nan=np.inf).argmin(axis=1)
    return replace(point, units=units[np.arange(len(units)), best])


def _note_open_units(problem: Problem, mode: Array) -> None:
    stations = zip(problem.network.stations, mode.tolist(), strict=False)
    unset = [station.id for station, its_mode in stations if its_mode == ACTIVE and len(choices_of(station)) > 1]
    if unset:
        note = f"stations whose running units are not set run the cheapest that fit ({abridged(unset, 8)})"
        logger.warning("%s", printable(note), extra=ASSUMED)


def vector_of(column_map: ColumnMap, problem: Problem, point: Point, rest: Array, splits: "MachineSplits") -> Array:
    """Return the values of the model's gas variables at a point. `rest` are those of the last round."""
    speed, is_near = _speeds(problem, point)
    with np.errstate(all="ignore"):
        x = column_map.to_vector(point, rest, np.where(is_near, speed, np.nan))
    return splits.cheapest(point, x) if (problem.configured & point.running).any() else x


def needed_speeds(column_map: ColumnMap, point: Point) -> dict[str, float]:
    """Return the speed that each running station with like units needs, or is set to, on its map or off it."""
    speeds = _speeds(column_map.problem_at(values(column_map.variables)), point)[0]
    rows = zip(column_map.network.stations, speeds.tolist(), point.running, strict=True)
    return {station.id: station.set_speed or speed for station, speed, runs in rows if runs and math.isfinite(speed)}


def _speeds(problem: Problem, point: Point) -> tuple[Array, Array]:
    count = len(point.units)
    p_in, p_out = problem.suction_and_discharge(
        np.arange(count), point.flow[:count], *point.pressure[problem.ends[:, :count]]
    )
    speed = np.full(count, np.nan)
    is_near = np.zeros(count, dtype=bool)
    head = problem.gas_of(np.arange(count)).at(p_in).head(p_out / p_in)
    for unit, members in problem.by_type(np.arange(count)):
        if unit.box(problem.network.gas).speed is not None:
            density = problem.gas_of(members).density(p_in[members])
            duty = point.flow[members] / point.units[members].clip(1), density, head[members]
            speed[members], load = unit.needs(*duty)
            nearest, inside = unit.locate(*duty)
            is_near[members] = np.maximum(np.abs(speed[members] / nearest - 1), np.abs(load - inside)) < ON_MAP
    return speed, is_near


class MachineSplits:
    """How the machines of each configuration share its duty. Only their own rows are compiled, at the first use."""

    def __init__(self, column_map: ColumnMap) -> None:
        self._column_map = column_map

    def cheapest(self, point: Point, x: Array) -> Array:
        """Return the model's gas variables with each duty shared at the least cost, where the limits allow that."""
        column_map = self._column_map
        box = self._box
        x = np.append(x, np.nan_to_num(box.values[len(x) :]))
        for number in np.flatnonzero(column_map.problem.configured & point.running).tolist():
            machines = column_map.machines.running_columns(number, int(point.units[number]))
            free = np.append(machines, _following(column_map, number))
            free = free[free != ABSENT]
            lower = x.copy()
            upper = x.copy()
            lower[free] = box.lower[free]
            upper[free] = box.upper[free]
            only = self._rows_of(column_map.network.stations[number].id)
            solution = self._nlp.solve(lower, upper, x.clip(lower, upper), FINAL, only=only)
            if math.isfinite(solution.objective) and solution.violations[only[:-1]].max() <= 10 * FEASIBLE:
                x = _with_all_loaded(column_map, number, point, solution.x)
        column_map.set_supplies(x, point.supply + column_map.fuel.taken(x[column_map.fuel.burnt]))
        return x[: len(column_map.variables)]

    @cached_property
    def _nlp(self) -> LocalSolver:
        model = self._column_map.block
        families = (family for family in model.component_objects(pyo.Constraint) if family.local_name in SPLIT_ROWS)
        rows = [row for family in families for row in family.values() if row.active]
        return scaled(LocalSolver(compile_model(model, self._column_map.variables, only=rows)))

    @cached_property
    def _box(self) -> ColumnBounds:
        return ColumnBounds.of(self._nlp.program)

    def _rows_of(self, station: str) -> Array:
        """Return a mask of one station's rows, and of the objective."""
        program = self._nlp.program
        keys = [row.index() for row in program.constraints]
        is_own = np.zeros(len(program.offsets), dtype=bool)
        is_own[: len(keys)] = [station == (key[0] if isinstance(key, tuple) else key) for key in keys]
        is_own[-1] = True
        return is_own


def _following(column_map: ColumnMap, station: int) -> Array:
    """Return the columns that follow from how a station's machines share its duty: its fuel and its warming."""
    warming = column_map.mixture.warming[[station]] if column_map.mixture else np.zeros(0, dtype=int)
    return np.append(column_map.fuel.of(station), warming[warming != ABSENT])


def _with_all_loaded(column_map: ColumnMap, number: int, point: Point, x: Array) -> Array:
    """A unit that is set to run carries gas. Where the cheapest way leaves one idle, all share by their rated power."""
    station = column_map.network.stations[number]
    configuration = station.configurations[int(point.units[number]) - 1]
    units = [column_map.network.compressor(station, machine.type) for machine in configuration.machines]
    is_set = station.set_units is not None or station.set_configuration is not None
    if not is_set or len(configuration.stages) > 1 or any(unit.box(column_map.network.gas).speed for unit in units):
        return x
    keys = [("machine_load", machine_key(station, configuration, machine)) for machine in configuration.machines]
    if x[[column_map.keys.index(key) for key in keys]].min() >= NO_FLOW:
        return x
    limits = [unit.power_limit(None) for unit in units]
    shares = np.array([unit.efficiency_at(None, None) for unit in units]) * (
        1.0 if None in limits else np.array(limits)
    )
    flows = point.flow[number] * shares / (shares @ [machine.units for machine in configuration.machines])
    gas = column_map.problem_at(x).gas_of(number)
    ratio = gas.at(point.pressure[column_map.problem.ends[0, number]]).ratio(x[column_map.head[number]])
    setting = ConfigurationValues(flows.tolist(), [None] * len(flows), [ratio])
    shared = column_map.to_vector(point, x[: len(column_map.variables)], None, {number: setting})
    loaded = x.copy()
    columns = np.append([column_map.keys.index(key) for key in keys], _following(column_map, number))
    loaded[columns] = shared[columns]
    return loaded


ROUNDS = 60  # of the state, and its fuel and gas, in turn; each gains a digit or two
ROUNDS_FOR_UNITS = 3  # where the gas varies, it is known well enough after these to choose the units
MODE_ROUNDS = 10  # rounds in which regulators find their own modes
NOISE = 1e-6  # bar or kg/s


def simulated_state(column_map: ColumnMap, mode: Array) -> tuple[Point, Array]:
    """Return the state, and the values of the model's gas variables there. Raises NoState."""
    splits = MachineSplits(column_map)
    for _ in range(MODE_ROUNDS):
        point, x = _settled(column_map, mode, splits)
        mode = _regulated(column_map.problem_at(x), point)
        if np.array_equal(mode, point.mode):
            break
    return point, x


def _regulated(problem: Problem, point: Point) -> Array:
    """A regulator with a `p_set` and no set points of its own closes above that, and opens fully below it."""
    mode = point.mode.copy()
    ends = point.pressure[problem.ends]
    p_in, p_out = problem.suction_and_discharge(np.arange(len(mode)), point.flow, *ends)
    for number, link in enumerate(problem.network.links):
        if not isinstance(link, Regulator) or link.p_set is None or is_set(link):
            continue
        excess = ends[1, number] - link.p_set
        if mode[number] != CLOSED and point.flow[number] < -NOISE < excess:
            wanted = CLOSED
        elif mode[number] == ACTIVE:
            wanted = BYPASS if p_in[number] < p_out[number] - NOISE else ACTIVE
        else:
            wanted = ACTIVE if excess * (1 if mode[number] == BYPASS else -1) > NOISE else mode[number]
        mode[number] = wanted if problem.allowed[number, wanted] else mode[number]
    return mode


def _settled(column_map: ColumnMap, mode: Array, splits: MachineSplits) -> tuple[Point, Array]:
    """Return the state in these modes. It is found in turn with the fuel that it burns and the gas that it mixes."""
    fuel = column_map.fuel
    mixture = column_map.mixture
    controls = controls_of(column_map.problem, mode)
    given = np.nan_to_num(controls.supply)
    held = np.nan_to_num(values(column_map.variables))
    held[np.append(fuel.burnt, fuel.shares)] = 0.0
    gas = np.zeros(0, dtype=int)
    if mixture:
        gas = mixture.all
        held = column_map.mixed(held, spread_evenly(column_map.problem, column_map.to_point(held)))
        controls = replace(controls, supply=fuel.balanced(controls.supply * mixture.factors(held, given)))
    size = np.maximum(np.abs(held[gas]), 1.0)
    extrapolation = Extrapolation(size)
    system = determined(column_map.problem, controls)
    state = None
    units = np.zeros(column_map.problem.stations, dtype=int)
    for number in range(ROUNDS):
        system.problem = problem = column_map.problem_at(held)
        taken = fuel.taken(held[fuel.burnt])
        supply = given * fuel.growth(held) * (mixture.factors(held, given) if mixture else 1.0)
        state = steady_state(system, fuel.balanced(supply, taken) - taken, state)
        pipe_flow, flow = np.split(shared_flows(system, state.flow), [system.pipes])
        pressure = column_map.network.gas.pressure_of(idle_pressures(system, state))
        point = Point(pressure, state.supply, pipe_flow, flow, mode, units)
        if number < (ROUNDS_FOR_UNITS if mixture else 1):
            point = with_units(problem, point, problem.network.stations)
            units = point.units
        x = vector_of(column_map, problem, point, held, splits)
        flow_size = max(np.abs(point.supply).max(), 1.0)
        changes = np.append((x - held)[fuel.burnt] / flow_size, (x - held)[gas] / size)
        if np.abs(changes).max(initial=0.0) <= 1e-9:
            break
        following = extrapolation.next(held[gas], x[gas]).clip(*column_map.built_bounds(gas))
        held = x.copy()
        held[gas] = following
    _note_open_units(column_map.problem, mode)
    is_met = ~np.isnan(controls.supply) & (np.abs(x[column_map.supply] - given) <= 1e-7 * flow_size)
    x[column_map.supply[is_met]] = given[is_met]
    return point, x
