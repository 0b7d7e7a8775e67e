"""Between a gas model's variables, as one vector of *columns*, and the arrays that the search works on."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gaspyomo.core.errors import InputError
from gaspyomo.kernels.arrays import Array
from gaspyomo.model.components import built, require_constants
from gaspyomo.model.nodes import require_roles
from gaspyomo.nbh.arrays.points import Point
from gaspyomo.nbh.arrays.problem import ACTIVE, BYPASS, CLOSED, Problem
from gaspyomo.network.data import envelope_of, varying
from gaspyomo.network.network import Network
from gaspyomo.network.physics.compressors import MIN_EFFICIENCY, heat_rate, shaft_power
from gaspyomo.network.physics.configurations import MAX_UNITS
from gaspyomo.network.physics.gas import FlowingGas
from gaspyomo.nlp.program import bounds
from gaspyomo.solvers.adapter.column_groups import (
    ABSENT,
    ConfigurationValues,
    DecisionColumns,
    MachineColumns,
    mode_names,
)
from gaspyomo.solvers.adapter.fuel_columns import FuelColumns
from gaspyomo.solvers.adapter.loop_columns import LoopColumns
from gaspyomo.solvers.adapter.mixture_columns import MixtureColumns

ANY_FLOW = 1e9  # kg/s, for a pipe whose bounds the user took away


def gas_block(model: Any) -> pyo.Block:
    """Return the block that `build_model` made: the model itself, or the one such block inside it."""
    blocks = gas_blocks(model)
    if len(blocks) != 1:
        names = f": {', '.join(block.name for block in blocks)}; give one of them" if blocks else ""
        raise InputError(f"expected a model with one network from gaspyomo.build_model, found {len(blocks)}{names}")
    return blocks[0]


def required_gas_blocks(model: Any) -> list[pyo.Block]:
    """Return all active blocks that `build_model` made, of which there must be one."""
    return gas_blocks(model) or [gas_block(model)]


def is_model(given: object) -> bool:
    """Say if something is a Pyomo model."""
    return hasattr(given, "block_data_objects")


def gas_blocks(model: Any) -> list[pyo.Block]:
    """Return all active blocks that `build_model` made."""
    blocks = model.block_data_objects(active=True) if is_model(model) else ()
    return [block for block in blocks if isinstance(getattr(block, "network", None), Network)]


class ColumnMap:
    """The columns of each family of variables, by element. A column is ABSENT where there is no such variable.

    Attributes:
        variables: The Pyomo variable of each column.
        mode: The binaries: links × (ACTIVE, BYPASS, CLOSED).
        choices: The columns of all unit counts and binaries that the search chooses.
        mixture: Those of the gas's quality and temperature, or None if it cannot vary.
        leaks: A mask of the nodes whose balance the user removed.
    """

    def __init__(self, block: pyo.Block) -> None:
        require_constants(block)
        require_roles(block)
        self.block = block
        self.variables: list[Any] = []
        self.keys: list[tuple[str, Any]] = []  # each column's family and index
        network: Network = block.network
        self.network = network
        links = network.links

        def by_id(name: str, elements: Iterable[Any]) -> Array:
            return self._columns((name, element.id) for element in elements)

        self.pressure = by_id("pressure", network.nodes)
        self.supply = by_id("supply", network.nodes)
        self.pipe_flow = by_id("pipe_flow", network.pipes)
        self.flow = self._columns((f"{link.noun}_flow", link.id) for link in links)
        self.gap = self._columns((f"{link.noun}_gap", link.id) for link in links)
        self.mode = self._columns((f"{link.noun}_mode", (link.id, mode)) for link in links for mode in mode_names(link))
        self.mode = self.mode.reshape(-1, 3)
        self.drop = by_id("regulator_drop", network.regulators)
        self.units = by_id("units", network.stations)
        self.head = by_id("head", network.stations)
        self.speed = by_id("speed", network.stations)
        self.load = by_id("unit_load", network.stations)
        self.efficiency = by_id("efficiency", network.stations)
        self.bypass = by_id("bypass_flow", network.stations)
        self.z = by_id("station_z", network.stations) if envelope_of(network).real else np.full(len(self.units), ABSENT)
        self.fuel = FuelColumns(network, self._columns)
        mixing = varying(network)
        self.mixture = MixtureColumns(network, mixing, self._columns, lambda: self.problem) if mixing else None
        self.machines = MachineColumns(network, self._columns)
        self.decisions = DecisionColumns(block, self._columns)
        self.loops = LoopColumns(block, self._columns)
        balance = getattr(block, "balance", {})
        # Without its balance, a node can give or take any amount.
        self.leaks = np.array([node.id not in balance or not balance[node.id].active for node in network.nodes])
        binaries = np.append(np.append(self.mode, self.machines.chosen), self.decisions.columns[self.decisions.managed])
        self.choices = np.concatenate([self.units, binaries[binaries != ABSENT]])

    @cached_property
    def problem(self) -> Problem:
        """The arrays of the network, within the variables' bounds."""
        return self.problem_within(*bounds(self.variables))

    def supplies(self, x: Array) -> Array:
        """Return the kg/s that each node feeds in, before any fuel is taken."""
        supply = x[self.supply]
        if self.fuel:
            supply = supply * self.fuel.growth(x)
        return self.mixture.in_mass(x, supply) if self.mixture else supply

    def set_supplies(self, x: Array, supply: Array) -> None:
        """Write into `x` what gives these `supplies`, with its fuel and its gas."""
        stated = self.mixture.as_stated(x, supply) if self.mixture else supply
        x[self.supply] = self.fuel.cover(x, self.problem, stated) if self.fuel else stated

    def mixed(self, x: Array, point: Point | None = None) -> Array:
        """Return a vector with the gas that the flows of a point give, by default of its own."""
        if self.mixture is None:
            return x
        point = point or self.to_point(x)
        return self.mixture.mixed(x, replace(point, supply=point.supply + self.fuel.taken(x[self.fuel.burnt])))

    def problem_at(self, x: Array) -> Problem:
        """Return the `problem` with a vector's gas in its arcs."""
        return replace(self.problem, gases=self.mixture.gases(x)) if self.mixture else self.problem

    def frozen(self, problem: Problem, x: Array, supplies: tuple[Array, Array]) -> Problem:
        """Return a problem with a vector's gas, and with the kg/s that these ranges of stated supplies then are."""
        assert self.mixture is not None
        low, high = (self.fuel.balanced(side * self.mixture.factors(x, side)) for side in supplies)
        return replace(problem, gases=self.mixture.gases(x), supply_min=low, supply_max=high)

    def to_point(self, x: Array) -> Point:
        """Return the point that a vector holds. A relaxed link has the mode with the largest share."""
        share = np.where(self.mode == ABSENT, self.problem.allowed, x[self.mode])
        mode = np.where(self.problem.allowed, np.nan_to_num(share), -1.0).argmax(axis=1)
        supply = self.supplies(x)
        if self.fuel:
            supply = supply - self.fuel.taken(x[self.fuel.burnt])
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

        Speeds are read off the maps unless `speed` gives them, or `settings` for stations with configurations. The gas
        is that of the point's flows, with the fuel and the warming that the stations have in `rest`.
        """
        x = np.append(self.mixed(rest, point), 0.0)  # ABSENT columns land in the extra place
        x[self.pressure] = point.pressure
        x[self.supply] = point.supply
        x[self.pipe_flow] = point.pipe_flow
        x[self.flow] = point.flow
        self.loops.fill(x, point.pipe_flow)
        x[self.units] = self.problem.running_units(point.units)
        x[self.mode] = np.eye(3)[point.mode]
        problem = self.problem
        gases = self.mixture.gases(x) if self.mixture else None
        count = self.problem.stations

        def gas_of(links: Array | int) -> FlowingGas:
            return gases.of(links) if gases else self.network.gas

        x[self.decisions.columns] = self.decisions.one_hot(problem.groups, point)
        p_in, p_out = np.maximum(point.pressure[problem.ends], 1e-9)
        x[self.gap] = np.where(point.mode == CLOSED, p_out - p_in, 0.0)
        links = np.arange(len(p_in))
        p_in, p_out = problem.suction_and_discharge(links, point.flow, p_in, p_out, gas_of(links))
        x[self.drop] = np.where(point.mode == ACTIVE, p_in - p_out, 0.0)[count : count + len(self.drop)]
        x[self.bypass] = np.where(point.mode == BYPASS, point.flow, 0.0)[:count]
        suction = np.where(point.running, p_in[:count], point.pressure[problem.ends[0, :count]])
        heat, warming = np.zeros((2, count))
        gas = gas_of(links[:count])
        x[self.z] = gas.base.compressibility / gas.density_factor(suction)
        x[self.head] = np.where(point.running, gas.at(suction).head(p_out[:count] / p_in[:count]), 0.0)
        for unit, stations in problem.by_type(np.arange(count)):
            gas = gas_of(stations)
            box = unit.box(self.network.gas)
            running = point.mode[stations] == ACTIVE
            head = x[self.head[stations]]
            unit_flow = running * point.flow[stations] / np.maximum(point.units[stations], 1)
            density = gas.density(p_in[stations])
            speeds, load = unit.locate(unit_flow, density, head)
            if speed is not None:
                is_given = running & ~np.isnan(speed[stations])
                speeds = np.where(is_given, speed[stations], speeds)
                load = np.where(is_given, unit.load_at(speeds, unit_flow, density), load)
            x[self.speed[stations]] = speeds
            x[self.load[stations]] = load
            efficiency = np.where(running, unit.efficiency_at(speeds, load), box.efficiency[1])
            x[self.efficiency[stations]] = efficiency
            if gases:
                warming[stations] = gas.at(p_in[stations]).warming(head) / np.maximum(efficiency, MIN_EFFICIENCY)
            if self.fuel:
                power = shaft_power(unit_flow, head, np.maximum(efficiency, MIN_EFFICIENCY))
                heat[stations] = heat_rate(unit, running * point.units[stations], power)
        if problem.configured.any():
            ends = np.stack([suction, p_out[:count]])
            more_heat, more_warming = self.machines.fill(x, problem, point, ends, settings or {}, gas_of)
            heat += more_heat
            warming += more_warming
        if self.mixture:
            x[self.mixture.warming] = warming
        if self.fuel:
            self.fuel.fill(x, heat, self.mixture.at_nodes(x).heating_value if self.mixture else None)
        if self.fuel or self.mixture:
            self.set_supplies(x, point.supply + self.fuel.taken(x[self.fuel.burnt]))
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

    def built_bounds(self, columns: Array) -> Array:
        """Return the bounds that `build_model` gave these columns: 2 × columns, infinite where it gave none."""
        known = built(self.block).bounds
        sides = np.array([known[name][key] for name, key in map(self.keys.__getitem__, columns)], dtype=float)
        sides = sides.reshape(-1, 2)
        return np.where(np.isnan(sides), [-np.inf, np.inf], sides).T

    def lift_equations(self) -> list[Any]:
        """Return the constraint that ties each link's two pressures, or None where it was removed."""
        families = {"station": "station_lift", "regulator": "regulator_pressure", "valve": "valve_pressure"}
        equations = {noun: dict(getattr(self.block, name, {}).items()) for noun, name in families.items()}
        return [equations[link.noun].get(link.id) for link in self.network.links]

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
        """Return the arrays of the network within these bounds on all columns."""
        network = self.network
        listed = np.array([[mode in link.modes for mode in mode_names(link)] for link in network.links], dtype=bool)
        chosen: Array = self.mode != ABSENT
        possible = listed.reshape(-1, 3) & (~chosen | (upper[self.mode] > 0.5))
        forced = chosen & (lower[self.mode] > 0.5)
        possible &= forced | (forced.sum(axis=1, keepdims=True) == 0)
        units_min = np.ceil(lower[self.units] - 1e-9)
        units_max = np.floor(upper[self.units] + 1e-9)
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
        for resistance in k.values():
            if not 0 <= pyo.value(resistance) < 1e30:
                raise InputError(
                    f"{resistance.name} should be a finite number, 0 or more (found {pyo.value(resistance)})"
                )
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
        problem = self.loops.within(replace(problem, flow_min=flow_min, flow_max=flow_max), lower, upper)
        return problem.within(self.decisions.within(lower, upper), allowed)
