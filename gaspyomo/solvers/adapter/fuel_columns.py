"""The columns of the fuel that stations take from the network, and of the growth of the sources that cover it."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gaspyomo.bounds.map_cells import heat_range
from gaspyomo.core.fields import Value
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.problem import ACTIVE, Problem
from gaspyomo.network.checks import burners, connected_parts, growing_sources
from gaspyomo.network.network import Network
from gaspyomo.network.physics.compressors import fuel_gas
from gaspyomo.solvers.adapter.column_groups import ColumnFinder


class GrowingPart(NamedTuple):
    """A `Growth` as arrays."""

    sources: Array
    is_fed: Array  # a mask over the stations that burn
    nodes: Array | None  # all of the part, if the growth is free


class FuelColumns:
    """The fuel is in kg/s. In a point, a node's supply is what it puts into its arcs: grown, and less the fuel."""

    def __init__(self, network: Network, columns: ColumnFinder) -> None:
        self._network = network
        burning = burners(network)
        growing = growing_sources(network)
        nodes = {node.id: number for number, node in enumerate(network.nodes)} if burning or growing else {}
        stations = {station.id: number for number, station in enumerate(network.stations)}
        self.stations = np.array([stations[station.id] for station in burning], dtype=int)
        self._nodes = np.array([nodes[str(station.fuel_from)] for station in burning], dtype=int)
        self.burnt = columns(("fuel_gas", station.id) for station in burning)
        self.shares = columns(("fuel_share", first) for first in growing)
        self.parts = []
        for first, (sources, names, is_free) in growing.items():
            members = None
            if is_free:
                part = next(part for part in connected_parts(network) if first in part)
                members = np.sort([nodes[name] for name in part])
            is_fed = np.isin(self.stations, [stations[name] for name in names])
            self.parts.append(GrowingPart(np.array([nodes[name] for name in sources]), is_fed, members))

    def __bool__(self) -> bool:
        return bool(len(self.stations) or self.parts)

    @property
    def touched(self) -> Array:
        """A mask of the nodes whose supply the fuel changes."""
        nodes = np.concatenate([self._nodes, *(part.sources for part in self.parts)])
        return np.isin(np.arange(len(self._network.nodes)), nodes)

    def of(self, station: int) -> Array:
        """Return the column of a station's fuel, if it has one."""
        return self.burnt[self.stations == station]

    def growth(self, x: Array) -> Array:
        """Return the factor on each node's `supply`."""
        factor = np.ones(len(self._network.nodes))
        for part, share in zip(self.parts, np.nan_to_num(x[self.shares]), strict=True):
            factor[part.sources] += share
        return factor

    def taken(self, burnt: Array) -> Array:
        """Return what each node gives to the stations."""
        return np.bincount(self._nodes, np.nan_to_num(burnt), len(self._network.nodes))

    def fill(self, x: Array, heat: Array, heating_value: Value = None) -> None:
        """Write the fuel into `x`, for each station's heat rate. Each node may have a heating value of its own."""
        if len(self.stations):
            value: Value = self._network.gas.fuel_value if heating_value is None else heating_value
            x[self.burnt] = fuel_gas(heat[self.stations], value[self._nodes] if np.ndim(value) else value)

    def cover(self, x: Array, problem: Problem, supply: Array) -> Array:
        """Write the growth into `x`, and return the supplies without it. The given ones count before the fuel."""
        for (sources, is_fed, nodes), column in zip(self.parts, self.shares.tolist(), strict=True):
            nominated = max(problem.supply_min[sources].sum(), 1e-9)
            added = x[self.burnt][is_fed].sum() if nodes is None else supply[sources].sum() - nominated
            x[column] = max(added / nominated, -0.999)
        return supply / self.growth(x)

    def balanced(self, supply: Array, taken: Array | float = 0.0) -> Array:
        """Return the supplies, with the sources whose growth is free giving what their parts and any fuel take."""
        factor = np.ones(len(supply))
        for sources, _, nodes in self.parts:
            if nodes is not None:
                factor[sources] -= (supply - taken)[nodes].sum() / max(supply[sources].sum(), 1e-9)
        return factor * supply

    def enclosing(self, problem: Problem, heating_values: tuple[float, float] | None = None) -> Problem:
        """Return a problem that holds every point: each supply has a range that any fuel leaves it in.

        `heating_values` are the least and the most of any mixture.
        """
        fuel_min, fuel_max = self._fuel_ranges(problem, heating_values)
        low = problem.supply_min - self.taken(fuel_max)
        high = problem.supply_max - self.taken(fuel_min)
        for sources, is_fed, nodes in self.parts:
            nominated = problem.supply_min[sources]
            if (nominated < 0).any():
                low[sources] = -np.inf
                high[sources] = np.inf
                continue
            least = fuel_min[is_fed].sum()
            most = fuel_max[is_fed].sum()
            if nodes is not None:
                least -= problem.supply_max[nodes].sum()
                most -= problem.supply_min[nodes].sum()
            share = np.minimum(problem.supply_max[sources] / max(nominated.sum(), 1e-9), 1.0)
            low[sources] += share * least
            high[sources] += share * most
        return replace(problem, supply_min=low, supply_max=high)

    def _fuel_ranges(self, problem: Problem, heating_values: tuple[float, float] | None) -> Array:
        """Return the least and the most that each station burns: 2 × the stations that burn."""
        network = self._network
        heats = np.zeros((2, len(self.stations)))
        if not len(self.stations):
            return heats
        for position, number in enumerate(self.stations.tolist()):
            station = network.stations[number]
            suction = math.inf if station.max_stages > 1 else float(problem.p_max[problem.ends[0, number]])
            duty = float(problem.flow_max[number]), suction
            units = station.max_units if station.configurations else int(problem.units_max[number])
            ends = np.array([heat_range(problem.network.gas, unit, *duty) for unit in network.compressors(station)])
            heats[:, position] = problem.allowed[number, ACTIVE] * units * np.array([ends.min(), ends.max()])
        return fuel_gas(heats, max(heating_values[0], 1e-3) if heating_values else network.gas.fuel_value)
