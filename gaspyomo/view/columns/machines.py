"""The variables of the stations that have configurations, as columns of a layout."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gaspyomo.dp.configurations import share
from gaspyomo.model.configurations import machine_key
from gaspyomo.model.maps import MACHINES
from gaspyomo.network.elements import Station
from gaspyomo.network.network import Network
from gaspyomo.physics.compressors import MIN_EFFICIENCY
from gaspyomo.physics.configurations import Configuration
from gaspyomo.physics.costs import shaft_power
from gaspyomo.physics.drives import heat_rate
from gaspyomo.reduced.points import Point
from gaspyomo.reduced.problem import Array, Problem

ABSENT = -1
Columns = Callable[[Iterable[tuple[str, Any]]], Array]


class Setting(NamedTuple):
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
            for position, each in enumerate(station.configurations):
                self.chosen[number, position] = columns([("configuration", (station.id, each.id))])[0]
                heads = columns(("stage_head", (station.id, each.id, n + 1)) for n in range(len(each.stages)))
                keys = [machine_key(station, each, machine) for machine in each.machines]
                machines = np.array([columns((name, key) for key in keys) for name in MACHINES[:3]])
                later = range(2, len(each.stages) + 1) if network.gas.real else ()
                z = columns(("stage_z", (station.id, each.id, stage)) for stage in later)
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

    def fill(self, x: Array, problem: Problem, point: Point, ends: Array, given: Mapping[int, Setting]) -> Array:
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
                x[z] = gas.compressibility / gas.packing(ends[0, number])
                continue
            setting = given.get(number) or _shared(problem, station, configuration, point.flow[number], ends[:, number])
            suctions = ends[0, number] * np.cumprod([1.0, *setting.ratios[:-1]])
            x[heads], densities = gas.at(suctions).head(np.array(setting.ratios)), gas.density(suctions)
            x[z] = gas.compressibility / gas.packing(suctions[1 : len(z) + 1])
            for at, (machine, unit) in enumerate(zip(configuration.machines, units, strict=True)):
                flow, density = setting.flows[at], densities[machine.stage - 1]
                speed, load = unit.locate(flow, density, x[heads[machine.stage - 1]])
                if setting.speeds[at] is not None:
                    speed, load = setting.speeds[at], unit.load_at(setting.speeds[at], flow, density)
                x[machines[:, at]] = speed, load, (efficiency := unit.efficiency_at(speed, load))
                power = shaft_power(flow, x[heads[machine.stage - 1]], max(efficiency, MIN_EFFICIENCY))
                heat[number] += heat_rate(unit, machine.units, power)
        return heat


def _shared(problem: Problem, station: Station, configuration: Configuration, flow: float, ends: Array) -> Setting:
    penalty = 20 * problem.lift_price * (abs(flow) + 1)
    found = share(problem.network, station, configuration, max(flow, 0.0), ends, penalty)
    return Setting(found.flows, [None] * len(found.flows), found.ratios)
