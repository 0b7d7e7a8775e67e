"""The variables of the fuel that stations take from the network, as columns of a layout."""

import math
from dataclasses import replace

import numpy as np

from gaspyomo.network.balance import burners, growing_sources
from gaspyomo.network.network import Network
from gaspyomo.physics.drives import fuel_gas
from gaspyomo.proof.cells import heat_range
from gaspyomo.reduced.problem import ACTIVE, Array, Problem
from gaspyomo.view.columns.machines import Columns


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
            suction = math.inf if station.most_stages > 1 else float(problem.p_max[problem.ends[0, number]])
            duty = float(problem.flow_max[number]), suction
            units = station.most_units if station.configurations else int(problem.units_max[number])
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
