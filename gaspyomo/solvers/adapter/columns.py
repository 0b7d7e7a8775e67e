"""Between a gas model's variables, as one vector, and the arrays that the search works on.

The binaries of the decision groups, as columns of a layout.

The variables of the fuel that stations take from the network, as columns of a layout.

The variables of the stations that have configurations, as columns of a layout.

The parts of a `Layout` that only some networks have.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from gaspyomo.bounds.map_cells import heat_range
from gaspyomo.core.errors import InputError
from gaspyomo.kernels.arrays import Array
from gaspyomo.model.components import built, require_constants
from gaspyomo.model.links import DECISION_ROWS
from gaspyomo.model.stations import MACHINES, machine_key
from gaspyomo.nbh.arrays.points import Point
from gaspyomo.nbh.arrays.problem import ACTIVE, BYPASS, CLOSED, DecisionOptions, Problem
from gaspyomo.nbh.dp.configurations import best_sharing
from gaspyomo.network.checks import burners, growing_sources
from gaspyomo.network.data import decisions_of
from gaspyomo.network.elements import Link, Station
from gaspyomo.network.network import Network
from gaspyomo.network.physics.compressors import MIN_EFFICIENCY, fuel_gas, heat_rate, shaft_power
from gaspyomo.network.physics.configurations import MAX_UNITS, Configuration
from gaspyomo.nlp.program import bounds

ABSENT = -1
Columns = Callable[[Iterable[tuple[str, Any]]], Array]


class ConfigurationValues(NamedTuple):
    """How one configuration runs. For each machine: one unit's flow, and its speed or None. Each stage's ratio."""

    flows: Sequence[float]
    speeds: Sequence[float | None]
    ratios: Sequence[float]


class _Block(NamedTuple):
    number: int  # of the station
    position: int  # of the configuration, from 1
    heads: Array
    z: Array  # of the stages after the first, in a real gas
    machines: Array  # speed, load and efficiency × machines


class Machines:
    """In a point, the "units" of such a station are the number of its configuration, from 1."""

    def __init__(self, network: Network, columns: Columns) -> None:
        self._network, self._blocks = network, list[_Block]()
        most = max((len(station.configurations) for station in network.stations), default=0)
        self.chosen = np.full((len(network.stations), most), ABSENT)  # the binaries: stations × configurations
        for number, station in enumerate(network.stations):
            for position, configuration in enumerate(station.configurations):
                self.chosen[number, position] = columns([("configuration", (station.id, configuration.id))])[0]
                heads = columns(
                    ("stage_head", (station.id, configuration.id, n + 1)) for n in range(len(configuration.stages))
                )
                keys = [machine_key(station, configuration, machine) for machine in configuration.machines]
                machines = np.array([columns((name, key) for key in keys) for name in MACHINES[:3]])
                later = range(2, len(configuration.stages) + 1) if network.gas.real else ()
                z = columns(("stage_z", (station.id, configuration.id, stage)) for stage in later)
                self._blocks.append(_Block(number, position + 1, heads, z, machines))
        self.stations = (self.chosen != ABSENT).any(axis=1)

    def numbers(self, x: Array, units: Array) -> Array:
        """Return the units with each configuration's number in place. A blend of several is a little off it."""
        if not self._blocks:
            return units
        shares = np.where(self.chosen == ABSENT, 0.0, np.nan_to_num(x[self.chosen]))
        top = shares.max(axis=1)
        return np.where(self.stations, (top > 1e-6) * (shares.argmax(axis=1) + 1 - 0.4 * (1 - top)), units)

    def forced(self, lower: Array) -> Array:
        """Return the configurations that these lower bounds demand."""
        return (self.chosen != ABSENT) & (lower[self.chosen] > 0.5)

    def allowed(self, lower: Array, upper: Array, fewest: Array, most: Array) -> Array:
        """Return the configurations within these bounds on all columns, and on the stations' running units."""
        forced = self.forced(lower)
        allowed = (self.chosen != ABSENT) & (upper[self.chosen] > 0.5) & (forced | ~forced.any(axis=1, keepdims=True))
        for number, position, *_ in self._blocks:
            units = self._network.stations[number].configurations[position - 1].units
            allowed[number, position - 1] &= fewest[number] <= units <= most[number]
        return allowed

    def one_hot(self, units: Array) -> Array:
        """Return the values of the binaries."""
        return (np.rint(units)[:, None] == np.arange(1, self.chosen.shape[1] + 1)).astype(float)

    def columns_of(self, stations: Array) -> list[Array]:
        """Return all columns of the stations in this mask."""
        own = [np.concatenate([b.heads, b.machines.ravel(), b.z]) for b in self._blocks if stations[b.number]]
        return [self.chosen[stations].ravel(), *own]

    def heads_of(self, station: int) -> list[int]:
        """Return the columns of the heads of all a station's stages."""
        return [column for block in self._blocks if block.number == station for column in block.heads.tolist()]

    def running_columns(self, station: int, position: int) -> Array:
        """Return the columns that say how one configuration shares its duty."""
        block = next(block for block in self._blocks if block[:2] == (station, position))
        return np.concatenate([block.heads, block.machines.ravel(), block.z])

    def fill(
        self, x: Array, problem: Problem, point: Point, ends: Array, given: Mapping[int, ConfigurationValues]
    ) -> Array:
        """Write the running configurations into `x`, and return each station's heat rate in kW.

        `ends` are the suction and discharge pressures. A station's machines are set as `given` says, or else share its
        duty as the DP would.
        """
        gas, heat = self._network.gas, np.zeros(len(self.chosen))
        x[self.chosen] = self.one_hot(point.units * point.running)
        for number, position, heads, z, machines in self._blocks:
            station = self._network.stations[number]
            configuration = station.configurations[position - 1]
            units = [self._network.compressor(station, machine.type) for machine in configuration.machines]
            if not x[self.chosen[number, position - 1]]:
                x[heads], x[machines[2]] = 0.0, [unit.box(gas).efficiency[1] for unit in units]
                x[z] = gas.compressibility / gas.density_factor(ends[0, number])
                continue
            setting = given.get(number) or _shared(problem, station, configuration, point.flow[number], ends[:, number])
            suctions = ends[0, number] * np.cumprod([1.0, *setting.ratios[:-1]])
            x[heads], densities = gas.at(suctions).head(np.array(setting.ratios)), gas.density(suctions)
            x[z] = gas.compressibility / gas.density_factor(suctions[1 : len(z) + 1])
            for at, (machine, unit) in enumerate(zip(configuration.machines, units, strict=True)):
                flow, density = setting.flows[at], densities[machine.stage - 1]
                speed, load = unit.locate(flow, density, x[heads[machine.stage - 1]])
                if setting.speeds[at] is not None:
                    speed, load = setting.speeds[at], unit.load_at(setting.speeds[at], flow, density)
                x[machines[:, at]] = speed, load, (efficiency := unit.efficiency_at(speed, load))
                power = shaft_power(flow, x[heads[machine.stage - 1]], max(efficiency, MIN_EFFICIENCY))
                heat[number] += heat_rate(unit, machine.units, power)
        return heat


def _shared(
    problem: Problem, station: Station, configuration: Configuration, flow: float, ends: Array
) -> ConfigurationValues:
    penalty = 20 * problem.lift_price * (abs(flow) + 1)
    found = best_sharing(problem.network, station, configuration, max(flow, 0.0), ends, penalty)
    return ConfigurationValues(found.flows, [None] * len(found.flows), found.ratios)


TRICKLE = 1e-3  # kg/s; a fault names no flow that goes the wrong way by less


class Decisions:
    """`columns` has the binary of each decision, in the network's order.

    A group whose rows the user took out or rewrote is left to Ipopt, with its binaries as the user's own integers.
    `own` is a mask of the others' columns.
    """

    def __init__(self, block: pyo.Block, columns: Columns) -> None:
        network: Network = block.network
        edited = _edited(block)
        self._network, self._groups, links = network, list[DecisionOptions](), network.links
        self._names = [(group, name) for group, decisions in decisions_of(network).items() for name in decisions]
        self.columns, first = columns(("decision", key) for key in self._names), 0
        for group, decisions in decisions_of(network).items():
            named = sorted({number for settings in decisions.values() for number in settings})
            allowed, direction = np.ones((len(decisions), len(named), 3), bool), np.zeros((len(decisions), len(named)))
            for row, settings in enumerate(decisions.values()):
                for number, setting in settings.items():
                    at = row, named.index(number)
                    allowed[at], direction[at] = list(map(setting.admits, mode_names(links[number]))), setting.direction
            numbers, first = first + np.arange(len(decisions)), first + len(decisions)
            if group not in edited:
                self._groups.append(DecisionOptions(group, numbers, np.array(named, dtype=int), allowed, direction))
        self.own = np.array([group not in edited for group, _ in self._names], dtype=bool)

    def within(self, lower: Array, upper: Array) -> list[DecisionOptions]:
        """Return the groups with the decisions that these bounds on all columns leave."""
        possible, forced = upper[self.columns] > 0.5, lower[self.columns] > 0.5
        masks = (forced if forced[group.numbers].any() else possible for group in self._groups)
        return [group.only(mask[group.numbers]) for group, mask in zip(self._groups, masks, strict=True)]

    def one_hot(self, groups: tuple[DecisionOptions, ...], point: Point) -> Array:
        """Return the binaries' values: in each of these groups, the decision that is nearest to the point."""
        values = np.zeros(len(self.columns))
        for group in groups:
            values[group.nearest_only(point.mode, point.flow).numbers] = 1.0
        return values

    def faults(self, point: Point) -> dict[str, str]:
        """Return, by id and in words, each group of which the point meets no decision."""
        links, settings, found = self._network.links, decisions_of(self._network), {}
        for group in self._groups:
            name = self._names[group.numbers[group.nearest(point.mode, point.flow)]][1]
            broken = [
                f"{links[number].noun} {links[number].id!r} {setting}"
                for number, setting in settings[group.id][name].items()
                if not setting.admits(mode_names(links[number])[point.mode[number]])
                or setting.direction * point.flow[number] < -TRICKLE
            ]
            if broken:
                needs = f"the nearest, {name!r}, needs {', '.join(broken)}"
                found[group.id] = f"decision group {group.id!r}: none of its decisions is met; {needs}"
        return found


def _edited(block: pyo.Block) -> set[str]:
    found = set()
    for name in DECISION_ROWS:
        rows = dict(getattr(block, name, {}).items())
        for key, formula in built(block).formulas.get(name, {}).items():
            if key not in rows or not rows[key].active or rows[key].expr is not formula:
                found.add(key[0] if isinstance(key, tuple) else key)
    return found


def mode_names(link: Link) -> tuple[str, str, str]:
    """Return what a link calls ACTIVE, BYPASS and CLOSED."""
    return "active", "open" if link.noun == "valve" else "bypass", "closed"


class Fuel:
    """In a point, a node's supply is what it puts into its arcs: with a source's growth, and less the fuel."""

    def __init__(self, network: Network, columns: Columns) -> None:
        self._network, burning, parts = network, burners(network), growing_sources(network)
        nodes = {node.id: number for number, node in enumerate(network.nodes)} if burning else {}
        stations = {station.id: number for number, station in enumerate(network.stations)}
        self.stations = np.array([stations[station.id] for station in burning], dtype=int)
        self._nodes = np.array([nodes[str(station.fuel_from)] for station in burning], dtype=int)
        self.burnt = columns(("fuel_gas", station.id) for station in burning)
        self.shares = columns(("fuel_share", first) for first in parts)
        self.parts = [  # the sources, and a mask over the stations that burn
            (np.array([nodes[name] for name in sources]), np.isin(self.stations, [stations[name] for name in names]))
            for sources, names in parts.values()
        ]

    def __bool__(self) -> bool:
        return bool(len(self.stations))

    @property
    def touched(self) -> Array:
        """A mask of the nodes whose supply the fuel changes."""
        nodes = np.concatenate([self._nodes, *(sources for sources, _ in self.parts)])
        return np.isin(np.arange(len(self._network.nodes)), nodes)

    def of(self, station: int) -> Array:
        """Return the column of a station's fuel, if it has one."""
        return self.burnt[self.stations == station]

    def growth(self, x: Array) -> Array:
        """Return the factor on each node's `supply`."""
        factor = np.ones(len(self._network.nodes))
        for (sources, _), share in zip(self.parts, np.nan_to_num(x[self.shares]), strict=True):
            factor[sources] += share
        return factor

    def taken(self, burnt: Array) -> Array:
        """Return what each node gives to the stations."""
        return np.bincount(self._nodes, np.nan_to_num(burnt), len(self._network.nodes))

    def fill(self, x: Array, heat: Array) -> None:
        """Write the fuel into `x`, for each station's heat rate."""
        if self:
            x[self.burnt] = fuel_gas(heat[self.stations], self._network.gas.fuel_value)

    def cover(self, x: Array, problem: Problem, supply: Array) -> Array:
        """Write the growth for its fuel into `x`, and return the model's supplies for those of a point."""
        for (sources, own), column in zip(self.parts, self.shares.tolist(), strict=True):
            x[column] = x[self.burnt][own].sum() / max(problem.supply_min[sources].sum(), 1e-9)
        return (supply + self.taken(x[self.burnt])) / self.growth(x)

    def enclosing(self, problem: Problem) -> Problem:
        """Return a problem that holds every point: each supply has a range that any fuel leaves it in."""
        network, ranges = self._network, np.zeros((2, len(self.stations)))
        for position, number in enumerate(self.stations.tolist()):
            station = network.stations[number]
            suction = math.inf if station.max_stages > 1 else float(problem.p_max[problem.ends[0, number]])
            duty = float(problem.flow_max[number]), suction
            units = station.max_units if station.configurations else int(problem.units_max[number])
            each = np.array([heat_range(network.gas, unit, *duty) for unit in network.compressors(station)])
            ranges[:, position] = problem.allowed[number, ACTIVE] * units * np.array([each.min(), each.max()])
        least, most = fuel_gas(ranges, network.gas.fuel_value)
        low, high = problem.supply_min - self.taken(most), problem.supply_max - self.taken(least)
        for sources, own in self.parts:
            nominated = problem.supply_min[sources]
            if (nominated < 0).any():
                low[sources], high[sources] = -np.inf, np.inf
                continue
            share = np.minimum(problem.supply_max[sources] / max(nominated.sum(), 1e-9), 1.0)
            low[sources] += share * least[own].sum()
            high[sources] += share * most[own].sum()
        return replace(problem, supply_min=low, supply_max=high)


ANY_FLOW = 1e9  # kg/s, for a pipe whose bounds the user took away


def gas_block(model: Any) -> pyo.Block:
    """Return the block that `build_model` made: the model itself, or the one such block inside it."""
    if len(found := gas_blocks(model)) != 1:
        names = f": {', '.join(block.name for block in found)}; give one of them" if found else ""
        raise InputError(f"expected a model with one network from gaspyomo.build_model, found {len(found)}{names}")
    return found[0]


def some_gas_blocks(model: Any) -> list[pyo.Block]:
    """Return all active blocks that `build_model` made, of which there must be one."""
    return gas_blocks(model) or [gas_block(model)]


def gas_blocks(model: Any) -> list[pyo.Block]:
    """Return all active blocks that `build_model` made."""
    blocks = model.block_data_objects(active=True) if hasattr(model, "block_data_objects") else ()
    return [block for block in blocks if isinstance(getattr(block, "network", None), Network)]


class ColumnMap:
    """The columns of each family of variables. A column is ABSENT where an element has no such variable."""

    def __init__(self, block: pyo.Block) -> None:
        require_constants(block)
        self.block, self.variables = block, list[Any]()
        self.keys: list[tuple[str, Any]] = []  # each column's family and index
        network: Network = block.network
        self.network, links = network, network.links

        def by_id(name: str, elements: Iterable[Any]) -> Array:
            return self._columns((name, element.id) for element in elements)

        self.pressure, self.supply = by_id("pressure", network.nodes), by_id("supply", network.nodes)
        self.pipe_flow = by_id("pipe_flow", network.pipes)
        self.flow = self._columns((f"{link.noun}_flow", link.id) for link in links)
        self.gap = self._columns((f"{link.noun}_gap", link.id) for link in links)
        self.mode = self._columns((f"{link.noun}_mode", (link.id, mode)) for link in links for mode in mode_names(link))
        self.mode = self.mode.reshape(-1, 3)
        self.drop = by_id("regulator_drop", network.regulators)
        self.units, self.head = by_id("units", network.stations), by_id("head", network.stations)
        self.speed, self.load = by_id("speed", network.stations), by_id("unit_load", network.stations)
        self.efficiency, self.bypass = by_id("efficiency", network.stations), by_id("bypass_flow", network.stations)
        self.z = by_id("station_z", network.stations) if network.gas.real else np.full(len(self.units), ABSENT)
        self.fuel = Fuel(network, self._columns)
        self.machines = Machines(network, self._columns)
        self.decisions = Decisions(block, self._columns)
        balance = getattr(block, "balance", {})
        # Without its balance, a node can give or take any amount.
        self.leaks = np.array([node.id not in balance or not balance[node.id].active for node in network.nodes])
        binaries = np.append(np.append(self.mode, self.machines.chosen), self.decisions.columns[self.decisions.own])
        self.choices = np.concatenate([self.units, binaries[binaries != ABSENT]])

    @cached_property
    def problem(self) -> Problem:
        """The search's view of the network within the variables' bounds."""
        return self.problem_within(*bounds(self.variables))

    def to_point(self, x: Array) -> Point:
        """Return the point that a vector holds. A relaxed link has the mode with the largest share."""
        share = np.where(self.mode == ABSENT, self.problem.allowed, x[self.mode])
        mode = np.where(self.problem.allowed, np.nan_to_num(share), -1.0).argmax(axis=1)
        supply = x[self.supply]
        if self.fuel:
            supply = supply * self.fuel.growth(x) - self.fuel.taken(x[self.fuel.burnt])
        if self.leaks.any():
            inflow = self.problem.incidence @ x[self.flow] + self.problem.pipe_incidence @ x[self.pipe_flow]
            supply = np.where(self.leaks, -inflow, supply)
        units = self.machines.numbers(x, x[self.units])
        return Point(x[self.pressure], supply, x[self.pipe_flow], x[self.flow], mode, units, values=x)

    def to_vector(
        self,
        point: Point,
        rest: Array,
        speed: Array | None = None,
        settings: Mapping[int, ConfigurationValues] | None = None,
    ) -> Array:
        """Return `rest` with the point's values, and the helper variables' that follow from them.

        Speeds are read off the maps unless `speed` gives them, or `settings` for stations with configurations.
        """
        x = np.append(rest, 0.0)  # ABSENT columns land in the extra place
        x[self.pressure], x[self.supply], x[self.pipe_flow] = point.pressure, point.supply, point.pipe_flow
        x[self.flow], x[self.units] = point.flow, self.problem.running_units(point.units)
        x[self.mode] = np.eye(3)[point.mode]
        problem, gas, count = self.problem, self.network.gas, self.problem.stations
        x[self.decisions.columns] = self.decisions.one_hot(problem.groups, point)
        p_in, p_out = np.maximum(point.pressure[problem.ends], 1e-9)
        x[self.gap] = np.where(point.mode == CLOSED, p_out - p_in, 0.0)
        p_in, p_out = problem.suction_and_discharge(np.arange(len(p_in)), point.flow, p_in, p_out)
        x[self.drop] = np.where(point.mode == ACTIVE, p_in - p_out, 0.0)[count : count + len(self.drop)]
        x[self.bypass] = np.where(point.mode == BYPASS, point.flow, 0.0)[:count]
        suction, heat = np.where(point.running, p_in[:count], point.pressure[problem.ends[0, :count]]), np.zeros(count)
        x[self.z] = gas.compressibility / gas.density_factor(suction)
        x[self.head] = np.where(point.running, gas.at(suction).head(p_out[:count] / p_in[:count]), 0.0)
        for unit, at in problem.by_type(np.arange(count)):
            box, running, head = unit.box(gas), point.mode[at] == ACTIVE, x[self.head[at]]
            unit_flow, density = running * point.flow[at] / np.maximum(point.units[at], 1), gas.density(p_in[at])
            turning, load = unit.locate(unit_flow, density, head)
            if speed is not None:
                is_given = running & ~np.isnan(speed[at])
                turning = np.where(is_given, speed[at], turning)
                load = np.where(is_given, unit.load_at(turning, unit_flow, density), load)
            x[self.speed[at]], x[self.load[at]] = turning, load
            x[self.efficiency[at]] = efficiency = np.where(
                running, unit.efficiency_at(turning, load), box.efficiency[1]
            )
            if self.fuel:
                power = shaft_power(unit_flow, head, np.maximum(efficiency, MIN_EFFICIENCY))
                heat[at] = heat_rate(unit, running * point.units[at], power)
        if problem.configured.any():
            heat += self.machines.fill(x, problem, point, np.stack([suction, p_out[:count]]), settings or {})
        if self.fuel:
            self.fuel.fill(x, heat)
            x[self.supply] = self.fuel.cover(x, problem, point.supply)
        return x[:-1]

    def columns_away_from(self, nodes: Array) -> Array:
        """Return the columns of all that does not touch the nodes in this mask."""
        problem = self.problem
        pipes, links = (nodes[ends].sum(axis=0) == 0 for ends in (problem.pipe_ends, problem.ends))
        families = [self.units, self.head, self.speed, self.load, self.efficiency, self.bypass, self.z]
        columns = [self.pressure[~nodes], self.supply[~nodes], self.pipe_flow[pipes], self.flow[links], self.gap[links]]
        columns += self.machines.columns_of(links[: problem.stations])
        held = np.concatenate([*columns, *(family[links[: problem.stations]] for family in families)])
        return held[held != ABSENT]

    def lift_equations(self) -> list[Any]:
        """Return the constraint that ties each link's two pressures, or None where it was removed."""
        families = {"station": "station_lift", "regulator": "regulator_pressure", "valve": "valve_pressure"}
        found = {noun: dict(getattr(self.block, name, {}).items()) for noun, name in families.items()}
        return [found[link.noun].get(link.id) for link in self.network.links]

    def _columns(self, keys: Iterable[tuple[str, Any]]) -> Array:
        columns = []
        for name, key in keys:
            family = self.block.component(name)
            if family is None:
                raise InputError(f"the model's variable {name} was removed, but the solver needs it")
            columns.append(len(self.variables) if key in family else ABSENT)
            if key in family:
                self.variables.append(family[key])
                self.keys.append((name, key))
            elif key in built(self.block).bounds.get(name, ()):
                raise InputError(f"the model's variable {name}[{key!r}] was removed, but the solver needs it")
        return np.array(columns, dtype=int)

    def problem_within(self, lower: Array, upper: Array) -> Problem:
        """Return the search's view of the network within these bounds."""
        network = self.network
        listed = np.array([[mode in link.modes for mode in mode_names(link)] for link in network.links], dtype=bool)
        chosen: Array = self.mode != ABSENT
        possible = listed.reshape(-1, 3) & (~chosen | (upper[self.mode] > 0.5))
        forced = chosen & (lower[self.mode] > 0.5)
        possible &= forced | (forced.sum(axis=1, keepdims=True) == 0)
        units_min, units_max = np.ceil(lower[self.units] - 1e-9), np.floor(upper[self.units] + 1e-9)
        installed = np.array([station.max_units for station in network.stations])
        units_max = np.minimum(units_max, np.maximum(installed, np.where(units_max > MAX_UNITS, 0, units_max)))
        allowed: Array = possible.copy()
        configurations = self.machines.allowed(lower, upper, units_min, units_max)
        allowed[: len(self.units), ACTIVE] &= np.where(
            self.machines.stations, configurations.any(axis=1), units_max >= 1
        )
        allowed[: len(self.units), BYPASS:] &= (units_min <= 0)[:, None]
        allowed[: len(self.units), BYPASS:] &= ~self.machines.forced(lower).any(axis=1, keepdims=True)
        allowed[:, CLOSED] &= (lower[self.flow] <= 0) & (upper[self.flow] >= 0)
        # Where the edits contradict each other, the NLP will find no point; the search still needs a mode.
        for fallback in (possible, listed.reshape(-1, 3)):
            allowed = np.where(allowed.any(axis=1, keepdims=True), allowed, fallback)
        for number in np.flatnonzero(self.machines.stations).tolist():
            configurations[number, 0] |= not configurations[number].any()
            units_min[number], units_max[number] = np.flatnonzero(configurations[number])[[0, -1]] + 1
        units_min = np.maximum(units_min, 1).astype(int)
        k = getattr(self.block, "pipe_k", {})
        for name in (name for name, value in k.items() if not 0 <= pyo.value(value) < 1e30):
            raise InputError(f"{k[name].name} should be a finite number, 0 or more (found {pyo.value(k[name])})")
        given = np.concatenate([lower[self.pressure], upper[self.pressure], [node.p_max for node in network.nodes]])
        highest = 2 * given[np.isfinite(given)].max()
        problem = Problem(
            network=network,
            p_min=np.maximum(lower[self.pressure], 0.0),
            p_max=np.minimum(upper[self.pressure], highest),
            supply_min=np.where(self.leaks, -np.inf, lower[self.supply]),
            supply_max=np.where(self.leaks, np.inf, upper[self.supply]),
            pipe_k=np.array([pyo.value(k[pipe.id]) if pipe.id in k else pipe.k for pipe in network.pipes], dtype=float),
            pipe_min=lower[self.pipe_flow].clip(-ANY_FLOW, ANY_FLOW),
            pipe_max=upper[self.pipe_flow].clip(-ANY_FLOW, ANY_FLOW),
            flow_min=lower[self.flow],
            flow_max=upper[self.flow],
            allowed=allowed,
            units_min=units_min,
            units_max=np.maximum(units_max, units_min).astype(int),
            configurations=configurations,
        )
        flow_min = np.maximum(problem.flow_min, problem.attribute("flow_min", -np.inf))
        flow_max = np.minimum(problem.flow_max, problem.attribute("flow_max", np.inf))
        problem = replace(problem, flow_min=flow_min, flow_max=flow_max)
        return problem.within(self.decisions.within(lower, upper), allowed)
