"""A simulation from its first time to its last, by the plan's own scheme: its cells, and its theta method."""

import contextlib
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gaspyomo.core import progress
from gaspyomo.core.errors import InputError, abridged, within
from gaspyomo.io.results.plan import Failure
from gaspyomo.io.results.tables import Row, Rows
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.points import Point
from gaspyomo.nbh.arrays.problem import ACTIVE, BYPASS, CLOSED, Problem
from gaspyomo.network.data import HOUR
from gaspyomo.network.elements import Regulator
from gaspyomo.network.horizon import Horizon, thetas
from gaspyomo.network.network import Network
from gaspyomo.network.profile import Key
from gaspyomo.studies.simulation.newton import Controls, Equations, NoState, SteadyState, Storage, Target
from gaspyomo.studies.simulation.set_points import controls_of, mode_numbers, modes_of
from gaspyomo.studies.simulation.state import with_units
from gaspyomo.studies.simulation.structure import determined, idle_pressures, shared_flows
from gaspyomo.studies.transient.capability import Capability
from gaspyomo.studies.transient.control import Control, Regime
from gaspyomo.studies.transient.instant import Instant

FUEL_ROUNDS = 12  # of a state and the fuel that it burns, in turn; each gains two digits
SETTLED_FUEL = 3e-7  # of the largest supply
LEAST_VOLUME = 1e-3  # m³ at a node with no pipe, so that it keeps its pressure when it is shut in
SURGE_NOISE = 1e-3  # of a station's flow; a map's surge line is only known so well from its speed lines


class Moment(NamedTuple):
    """One time of a simulation.

    Attributes:
        tables: A plan's rows.
        cost: The steady objective.
        broken: The limits that it breaks.
        giving_way: The `element`, `kind` and `limit` of each link that does not hold its set point.
    """

    tables: dict[str, Rows]
    cost: float
    broken: list[Row]
    giving_way: list[Row]


class Simulation:
    """One run through a horizon.

    Attributes:
        failure: Why it ended before its last time, if it did.
        levels: The nodes whose set pressure only gave the start, since their flow is nominated.
    """

    def __init__(self, horizon: Horizon) -> None:
        self._horizon = horizon
        self._instant = Instant(horizon)
        self._control = Control()
        nodes = horizon.cells.network(horizon.network).nodes
        self._volume = np.array([horizon.cells.volumes.get(node.id, LEAST_VOLUME) for node in nodes])
        self._state: SteadyState | None = None
        self._system: Equations | None = None
        self._packing = np.zeros(len(nodes))
        self._burnt: dict[str, float] = {}  # by station
        self._first_pressure = np.zeros(0)
        self.failure: Failure | None = None
        self.levels: dict[str, None] = {}

    def moments(self) -> Iterator[Moment]:
        """Yield each time, as far as the network has a state."""
        horizon = self._horizon
        hours = horizon.hours.tolist()
        steps = [
            None,
            *zip((HOUR * np.diff(hours)).tolist(), thetas(horizon.hours, horizon.theta).tolist(), strict=True),
        ]
        for number, (hour, period, step) in enumerate(zip(hours, horizon.periods, steps, strict=True)):
            progress.count(number, len(hours))
            when = horizon.profile.when(hour)
            try:
                with within(f"at {when}"):
                    yield self._moment(period, hour, step)
            except NoState as fault:
                self.failure = Failure(f"at {when}, {fault}", hour, tuple(name for _, name in fault.places))
                return

    def _moment(self, period: Network, hour: float, step: tuple[float, float] | None) -> Moment:
        network = self._horizon.profile.scheduled(period, hour)
        modes = modes_of(network, quietly=step is not None)
        self._instant.move_to(period, modes)
        scheduled = self._as_scheduled(network)
        controls = controls_of(scheduled, mode_numbers(network, modes))
        if step is None and self._horizon.start is not None:
            return self._given_start(scheduled, period)
        if step is None:
            return self._steady_start(scheduled, controls)
        seconds, theta = step
        assert self._state is not None
        gas = network.gas
        holds = self._volume / (theta * seconds)
        before = holds * gas.density(gas.pressure_of(self._state.potential)) + (1 - theta) / theta * self._packing
        system = self._equations(self._over_time(scheduled, controls))
        return self._settled(scheduled, system, Storage(holds, before))

    def _as_scheduled(self, network: Network) -> Problem:
        """Return the arrays of the network in cells, with a time's nodes and set points. It serves for no pipe."""
        problem = self._instant.problem
        limits = np.array([problem.supply_min, problem.supply_max, problem.p_min, problem.p_max])
        limits[:, : len(network.nodes)] = np.transpose(
            [(*node.supply_range, node.p_min, node.p_max) for node in network.nodes]
        )
        supply_min, supply_max, p_min, p_max = limits
        return replace(problem, network=network, supply_min=supply_min, supply_max=supply_max, p_min=p_min, p_max=p_max)

    def _steady_start(self, scheduled: Problem, controls: Controls) -> Moment:
        system = determined(self._instant.problem, controls)
        moment = self._steady(scheduled, system)
        self._control.possible = set(Regime)
        anchors = {
            scheduled.network.nodes[node].id for node in system.spare.tolist() if node < len(scheduled.network.nodes)
        }
        kept = [row for row in moment.broken if not (row["element"] in anchors and row["limit"].startswith("supply"))]
        return moment._replace(broken=kept)

    def _steady(self, scheduled: Problem, system: Equations) -> Moment:
        """Where giving way leaves no steady state, gas may flow back; failing that, the links break their limits."""
        for regimes in (tuple(Regime), (Regime.MOST, Regime.LEAST)):
            self._control = Control(regimes)
            with contextlib.suppress(NoState):
                return self._settled(scheduled, system, None)
        self._control = Control(())
        return self._settled(scheduled, system, None)

    def _given_start(self, scheduled: Problem, period: Network) -> Moment:
        """The start's own state is the first. Its line pack takes up what the first nomination differs from it by."""
        start = self._horizon.start
        assert start is not None
        links = [start[f"{link.noun}s"][link.id] for link in period.links]
        modes = [row["mode"] for row in links]
        self._instant.move_to(period, modes)
        problem = self._instant.problem
        network = problem.network
        pressure, pipe_flow = self._horizon.cells.state_inside(network.gas, start)
        units = [station.option_of(start["stations"][station.id]) for station in network.stations]
        given = [start["nodes"].get(node.id, {}).get("supply") or 0.0 for node in network.nodes]
        supply = np.clip(given, scheduled.supply_min, scheduled.supply_max)
        point = Point(
            pressure=np.array([pressure[node.id] for node in network.nodes]),
            supply=supply,
            pipe_flow=np.array([pipe_flow[pipe.id] for pipe in network.pipes]),
            flow=np.array([row["flow"] for row in links], dtype=float),
            mode=mode_numbers(network, modes),
            units=np.array(units, dtype=int),
        )
        burnt = self._instant.fuel_at(point)
        growth, fed = self._fed(supply, burnt)
        self._packing = fed + problem.incidence @ point.flow + problem.pipe_incidence @ point.pipe_flow
        self._packing[self._volume == LEAST_VOLUME] = 0.0
        self._remember(point.pressure, np.append(point.pipe_flow, point.flow), fed, burnt)
        tables, broken = self._instant.read(point, supply, growth, self._packing, 0 * supply)
        return Moment(tables, self._instant.hourly_cost, [row for row in broken if row["kind"] != "model"], [])

    def _over_time(self, scheduled: Problem, controls: Controls) -> Controls:
        """Return the controls with a pressure for just those nodes whose supply follows from the rest."""
        network = scheduled.network
        supply = controls.supply.copy()
        targets = [target for target in controls.targets if target.key != "pressure"]
        held = {target.number: target for target in controls.targets if target.key == "pressure"}
        for number in sorted(held.keys() | set(np.flatnonzero(np.isnan(supply)).tolist())):
            name = network.nodes[number].id
            series = self._horizon.profile.set_points.get(Key("nodes", name, "set_pressure"))
            is_scheduled = series is not None and len(series.hours) > 1 and network.nodes[number].set_supply is None
            is_fixed_source = number in held and held[number].optional and supply[number] > 0
            if np.isnan(supply[number]) or (supply[number] and is_scheduled) or is_fixed_source:
                supply[number] = np.nan
                targets.append(held.get(number) or Target("pressure", number, float(self._first_pressure[number])))
            elif supply[number] and not held[number].optional and series is None:
                self.levels[name] = None
        unset = set(np.flatnonzero(controls.mode == ACTIVE).tolist()) - {
            t.number for t in targets if t.key != "pressure"
        }
        if unset:
            names = [f"{network.links[number].noun} {network.links[number].id!r}" for number in sorted(unset)]
            raise InputError(f"too few set points: give a p_out, ratio or flow to {abridged(names, 8)}")
        return replace(controls, supply=supply, targets=tuple(targets))

    def _equations(self, controls: Controls) -> Equations:
        """Those of the last time serve again, while the modes and the places of the set points stay."""
        problem = self._instant.problem
        last = self._system
        if last is not None and last.problem is problem and last.has_shape_of(controls):
            return last.with_targets(controls, controls.targets)
        self._system = Equations(problem, controls, controls.targets, stores=True)
        return self._system

    def _settled(self, scheduled: Problem, system: Equations, storage: Storage | None) -> Moment:
        """Find a time's state in turn with the fuel that it burns."""
        instant = self._instant
        problem = instant.problem
        gas = problem.network.gas
        given = np.nan_to_num(system.controls.supply)
        burning = [problem.network.stations[number].id for number in instant.column_map.fuel.stations.tolist()]
        burnt = np.array([self._burnt.get(name, 0.0) for name in burning])
        state = self._state
        for _ in range(FUEL_ROUNDS):
            fed = self._fed(given, burnt)[1]
            state = self._control.settle(system, scheduled, fed, state, storage)
            point, recycled = self._point(scheduled, system, state)
            before, burnt = burnt, instant.fuel_at(replace(point, flow=point.flow + recycled))
            if np.abs(burnt - before).max(initial=0.0) <= SETTLED_FUEL * max(np.abs(state.supply).max(), 1.0):
                break
        assert state is not None
        supply = given + state.supply - fed
        self._packing = 0 * supply if storage is None else storage.packing(gas, state.potential)[0]
        self._remember(point.pressure, np.append(point.pipe_flow, point.flow), state.supply, burnt)
        through = replace(point, flow=point.flow + recycled)
        growth = self._fed(supply if storage is None else given, burnt)[0]
        tables, broken = instant.read(through, supply, growth, self._packing, problem.incidence @ recycled)
        links = problem.network.links
        for number in np.flatnonzero(recycled).tolist():  # it is known only so well where a unit then runs on its map
            held = "surge", self._control.limits.get(number, "surge")
            broken = [
                row for row in broken if not (row["element"] == links[number].id and row["limit"].startswith(held))
            ]
        broken += _with_recycling(problem, tables, point.flow, recycled)
        giving_way = [
            {"element": links[number].id, "kind": links[number].noun, "limit": limit}
            for number, limit in self._control.limits.items()
        ]
        return Moment(tables, instant.hourly_cost, broken, giving_way)

    def _fed(self, supply: Array, burnt: Array) -> tuple[Array, Array]:
        """Return the shares by which fixed sources cover the fuel, and what each node then puts into its arcs."""
        fuel = self._instant.column_map.fuel
        growth = np.array([burnt[part.is_fed].sum() / max(supply[part.sources].sum(), 1e-9) for part in fuel.parts])
        fed = supply - fuel.taken(burnt)
        for part, share in zip(fuel.parts, growth.tolist(), strict=True):
            fed[part.sources] += share * supply[part.sources]
        return growth, fed

    def _remember(self, pressure: Array, flow: Array, supply: Array, burnt: Array) -> None:
        network = self._instant.problem.network
        self._state = SteadyState(network.gas.potential(pressure), flow, supply)
        burning = self._instant.column_map.fuel.stations.tolist()
        self._burnt = {network.stations[number].id: float(fuel) for number, fuel in zip(burning, burnt, strict=True)}
        if not self._first_pressure.size:
            self._first_pressure = pressure

    def _point(self, scheduled: Problem, system: Equations, state: SteadyState) -> tuple[Point, Array]:
        """Return a state with its modes and units, and the kg/s that each link recycles."""
        problem = self._instant.problem
        pipe_flow, flow = np.split(shared_flows(system, state.flow), [system.pipes])
        pressure = problem.network.gas.pressure_of(idle_pressures(system, state))
        mode = system.controls.mode.copy()
        for number, regime in self._control.regimes.items():
            link = problem.network.links[number]
            has_no_drop = isinstance(link, Regulator) and math.isclose(*pressure[problem.ends[:, number]], rel_tol=1e-7)
            wanted = CLOSED if regime is Regime.STOPPED else BYPASS if has_no_drop else ACTIVE
            mode[number] = wanted if problem.allowed[number, wanted] else ACTIVE
        point = Point(pressure, state.supply, pipe_flow, flow, mode, np.zeros(problem.stations, dtype=int))
        point = with_units(problem, point, scheduled.network.stations)
        recycled = np.zeros(len(flow))
        for number in np.flatnonzero(point.running).tolist():
            capability = self._control.capability(scheduled, number)
            assert isinstance(capability, Capability)
            p_in, p_out = pressure[problem.ends[:, number]].tolist()
            lacking = capability.surge_flow(int(point.units[number]), p_in, p_out, float(flow[number])) - flow[number]
            recycled[number] = lacking if lacking > SURGE_NOISE * flow[number] else 0.0
        return point, recycled


def _with_recycling(problem: Problem, tables: dict[str, Rows], flow: Array, recycled: Array) -> Iterator[Row]:
    """Give the stations that recycle their net flow. Yield their limit, which no point of the model would keep."""
    for number in np.flatnonzero(recycled).tolist():
        name = problem.network.stations[number].id
        net, lacking = float(flow[number]), float(recycled[number])
        tables["stations"][name] |= {"flow": net, "recycle": lacking}
        yield {
            "element": name,
            "kind": "station",
            "limit": "surge",
            "value": net,
            "allowed": net + lacking,
            "unit": "kg/s",
        }


def over_time(hours: list[float], rows_by_time: list[list[Row]]) -> tuple[Row, ...]:
    """Return one row for each element's limit, with its `times` and its worst values. The earliest come first."""
    found = defaultdict[tuple[str, str, str], dict[float, Row]](dict)
    for hour, rows in zip(hours, rows_by_time, strict=True):
        for row in rows:
            known = found[row["element"], row["kind"], row["limit"]]
            known[hour] = max(known.get(hour, row), row, key=_excess)
    return tuple(max(by_hour.values(), key=_excess) | {"times": list(by_hour)} for by_hour in found.values())


def _excess(row: Row) -> float:
    value, allowed = row.get("value"), row.get("allowed")
    return abs(value - allowed) if isinstance(value, int | float) and isinstance(allowed, int | float) else 0.0
