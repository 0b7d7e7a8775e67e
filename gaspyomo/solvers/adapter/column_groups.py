"""The columns that only some networks have: those of configurations and of decision groups."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from gaspyomo.kernels.arrays import Array
from gaspyomo.model.components import built
from gaspyomo.model.links import DECISION_ROWS
from gaspyomo.model.stations import MACHINES, machine_key
from gaspyomo.nbh.arrays.points import Point
from gaspyomo.nbh.arrays.problem import DecisionOptions, Problem
from gaspyomo.nbh.dp.configurations import best_sharing
from gaspyomo.network.data import decisions_of, envelope_of
from gaspyomo.network.elements import Link, Station
from gaspyomo.network.network import Network
from gaspyomo.network.physics.compressors import MIN_EFFICIENCY, heat_rate, shaft_power
from gaspyomo.network.physics.configurations import Configuration
from gaspyomo.network.physics.gas import FlowingGas
from gaspyomo.network.physics.transport import mean_warming

ABSENT = -1
ColumnFinder = Callable[[Iterable[tuple[str, Any]]], Array]
TRICKLE = 1e-3  # kg/s; a fault names no flow that goes the wrong way by less


class ConfigurationValues(NamedTuple):
    """How one configuration runs. For each machine: one unit's flow, and its speed or None. Each stage's ratio."""

    flows: Sequence[float]
    speeds: Sequence[float | None]
    ratios: Sequence[float]


class _Configuration(NamedTuple):
    number: int  # of the station
    position: int  # of the configuration, from 1
    heads: Array
    z: Array  # of the stages after the first, in a real gas
    machines: Array  # speed, load and efficiency × machines

    @property
    def columns(self) -> Array:
        return np.concatenate([self.heads, self.machines.ravel(), self.z])


class MachineColumns:
    """The columns of the stations that have configurations.

    In a point, the "units" of such a station are the number of its configuration, from 1.

    Attributes:
        chosen: The binaries: stations × configurations.
        stations: A mask of the stations that have configurations.
    """

    def __init__(self, network: Network, columns: ColumnFinder) -> None:
        self._network = network
        self._configurations: list[_Configuration] = []
        width = max((len(station.configurations) for station in network.stations), default=0)
        self.chosen = np.full((len(network.stations), width), ABSENT)  # the binaries: stations × configurations
        for number, station in enumerate(network.stations):
            for position, configuration in enumerate(station.configurations):
                self.chosen[number, position] = columns([("configuration", (station.id, configuration.id))])[0]
                heads = columns(
                    ("stage_head", (station.id, configuration.id, n + 1)) for n in range(len(configuration.stages))
                )
                keys = [machine_key(station, configuration, machine) for machine in configuration.machines]
                machines = np.array([columns((name, key) for key in keys) for name in MACHINES[:3]])
                later = range(2, len(configuration.stages) + 1) if envelope_of(network).real else ()
                z = columns(("stage_z", (station.id, configuration.id, stage)) for stage in later)
                self._configurations.append(_Configuration(number, position + 1, heads, z, machines))
        self.stations = (self.chosen != ABSENT).any(axis=1)

    def numbers(self, x: Array, units: Array) -> Array:
        """Return the units with each configuration's number in place. A blend of several is a little off it."""
        if not self._configurations:
            return units
        shares = np.where(self.chosen == ABSENT, 0.0, np.nan_to_num(x[self.chosen]))
        top = shares.max(axis=1)
        return np.where(self.stations, (top > 1e-6) * (shares.argmax(axis=1) + 1 - 0.4 * (1 - top)), units)

    def forced(self, lower: Array) -> Array:
        """Return the configurations that these lower bounds demand."""
        return (self.chosen != ABSENT) & (lower[self.chosen] > 0.5)

    def allowed(self, lower: Array, upper: Array, units_min: Array, units_max: Array) -> Array:
        """Return the configurations within these bounds on all columns, and on the stations' running units."""
        forced = self.forced(lower)
        allowed = (self.chosen != ABSENT) & (upper[self.chosen] > 0.5) & (forced | ~forced.any(axis=1, keepdims=True))
        for number, position, *_ in self._configurations:
            units = self._network.stations[number].configurations[position - 1].units
            allowed[number, position - 1] &= units_min[number] <= units <= units_max[number]
        return allowed

    def one_hot(self, units: Array) -> Array:
        """Return the values of the binaries."""
        return (np.rint(units)[:, None] == np.arange(1, self.chosen.shape[1] + 1)).astype(float)

    def columns_of(self, stations: Array) -> list[Array]:
        """Return all columns of the stations in this mask."""
        running = [entry.columns for entry in self._configurations if stations[entry.number]]
        return [self.chosen[stations].ravel(), *running]

    def heads_of(self, station: int) -> list[int]:
        """Return the columns of the heads of all a station's stages."""
        return [column for entry in self._configurations if entry.number == station for column in entry.heads.tolist()]

    def running_columns(self, station: int, position: int) -> Array:
        """Return the columns that say how one configuration shares its duty."""
        return next(entry.columns for entry in self._configurations if entry[:2] == (station, position))

    def fill(
        self,
        x: Array,
        problem: Problem,
        point: Point,
        ends: Array,
        given: Mapping[int, ConfigurationValues],
        gas_of: Callable[[int], FlowingGas],
    ) -> tuple[Array, Array]:
        """Write the running configurations into `x`. Return each station's heat rate in kW, and its warming.

        `ends` are the suction and discharge pressures. A station's machines are set as `given` says, or else share its
        duty as the DP would.
        """
        z0 = self._network.gas.compressibility
        heat, warming = np.zeros((2, len(self.chosen)))
        x[self.chosen] = self.one_hot(point.units * point.running)
        for number, position, heads, z, machines in self._configurations:
            gas = gas_of(number)
            station = self._network.stations[number]
            configuration = station.configurations[position - 1]
            units = [self._network.compressor(station, machine.type) for machine in configuration.machines]
            if not x[self.chosen[number, position - 1]]:
                x[heads] = 0.0
                x[machines[2]] = [unit.box(gas.base).efficiency[1] for unit in units]
                x[z] = z0 / gas.density_factor(ends[0, number])
                continue
            duty = np.append(max(point.flow[number], 0.0), ends[:, number])
            setting = given.get(number) or _shared_as_by_dp(problem, station, configuration, gas, duty)
            suctions = ends[0, number] * np.cumprod([1.0, *setting.ratios[:-1]])
            x[heads] = gas.at(suctions).head(np.array(setting.ratios))
            densities = gas.density(suctions)
            x[z] = z0 / gas.density_factor(suctions[1 : len(z) + 1])
            last_stage = []
            for index, (machine, unit) in enumerate(zip(configuration.machines, units, strict=True)):
                flow = setting.flows[index]
                density = densities[machine.stage - 1]
                head = x[heads[machine.stage - 1]]
                speed, load = unit.locate(flow, density, head)
                if setting.speeds[index] is not None:
                    speed = setting.speeds[index]
                    load = unit.load_at(setting.speeds[index], flow, density)
                efficiency = unit.efficiency_at(speed, load)
                x[machines[:, index]] = speed, load, efficiency
                efficiency = max(efficiency, MIN_EFFICIENCY)
                heat[number] += heat_rate(unit, machine.units, shaft_power(flow, head, efficiency))
                if machine.stage == len(heads):
                    last_stage.append((machine.units * flow, gas.at(suctions[-1]).warming(head) / efficiency))
            warming[number] = mean_warming(last_stage)
        return heat, warming


def _shared_as_by_dp(
    problem: Problem, station: Station, configuration: Configuration, gas: FlowingGas, duty: Array
) -> ConfigurationValues:
    """`duty` is the flow, the suction and the discharge."""
    penalty = 20 * problem.lift_price * (duty[0] + 1)
    lightness = gas.base.density_factor(duty[1]) / gas.density_factor(duty[1])
    gas_values = np.array([lightness, gas.exponent, gas.temperature])
    sharing = best_sharing(problem.network, station, configuration, duty, gas_values, penalty)
    return ConfigurationValues(sharing.flows, [None] * len(sharing.flows), sharing.ratios)


class DecisionColumns:
    """The binaries of the decision groups.

    A group whose rows the user took out or rewrote is left to Ipopt, with its binaries as the user's own integers.

    Attributes:
        columns: The binary of each decision, in the network's order.
        managed: A mask of those that belong to the other groups, which the search decides.
    """

    def __init__(self, block: pyo.Block, columns: ColumnFinder) -> None:
        network: Network = block.network
        edited = _edited_groups(block)
        self._network = network
        self._groups: list[DecisionOptions] = []
        links = network.links
        self._names = [(group, name) for group, decisions in decisions_of(network).items() for name in decisions]
        self.columns = columns(("decision", key) for key in self._names)
        first = 0
        for group, decisions in decisions_of(network).items():
            named = sorted({number for settings in decisions.values() for number in settings})
            allowed = np.ones((len(decisions), len(named), 3), bool)
            direction = np.zeros((len(decisions), len(named)))
            for row, settings in enumerate(decisions.values()):
                for number, setting in settings.items():
                    entry = row, named.index(number)
                    allowed[entry] = list(map(setting.admits, mode_names(links[number])))
                    direction[entry] = setting.direction
            numbers = first + np.arange(len(decisions))
            first = first + len(decisions)
            if group not in edited:
                self._groups.append(DecisionOptions(group, numbers, np.array(named, dtype=int), allowed, direction))
        self.managed = np.array([group not in edited for group, _ in self._names], dtype=bool)

    def within(self, lower: Array, upper: Array) -> list[DecisionOptions]:
        """Return the groups with the decisions that these bounds on all columns leave."""
        possible = upper[self.columns] > 0.5
        forced = lower[self.columns] > 0.5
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
        links = self._network.links
        settings = decisions_of(self._network)
        faults = {}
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
                faults[group.id] = f"decision group {group.id!r}: none of its decisions is met; {needs}"
        return faults


def _edited_groups(block: pyo.Block) -> set[str]:
    edited = set()
    for name in DECISION_ROWS:
        rows = dict(getattr(block, name, {}).items())
        for key, formula in built(block).formulas.get(name, {}).items():
            if key not in rows or not rows[key].active or rows[key].expr is not formula:
                edited.add(key[0] if isinstance(key, tuple) else key)
    return edited


def mode_names(link: Link) -> tuple[str, str, str]:
    """Return what a link calls ACTIVE, BYPASS and CLOSED."""
    return "active", "open" if link.noun == "valve" else "bypass", "closed"
