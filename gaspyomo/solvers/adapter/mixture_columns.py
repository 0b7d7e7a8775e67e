"""The columns of a gas whose quality or temperature varies, and the gas that the search and the proofs take."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.mixing import Heat, Mixer
from gaspyomo.nbh.arrays.points import Point
from gaspyomo.nbh.arrays.problem import ArcGases, Problem
from gaspyomo.network.elements import NODE_LIMITS
from gaspyomo.network.mixing import BASES, Mixing, worth
from gaspyomo.network.network import Network
from gaspyomo.network.physics.blends import Blend
from gaspyomo.network.physics.transport import TEMPERATURES
from gaspyomo.solvers.adapter.column_groups import ABSENT, ColumnFinder

MIXTURE_ROWS = (  # those that give the columns in `MixtureColumns.all` their values
    *("mixing", "pipe_mixture", "pipe_gas", "enthalpy_law", "heat_balance", "pipe_heat", "pipe_mean_temperature"),
    *("pipe_heat_capacity_law", "station_cooler"),
)
GAS_ROWS = *MIXTURE_ROWS, *(f"node_{limit.row}" for limit in NODE_LIMITS)  # and those that limit it


class MixtureColumns:
    """Here a point's supplies count before any fuel is taken.

    Attributes:
        all: Those that follow from the flows, the pressures and the stations' warming.
        warming: Of each station, or ABSENT.
        converted: The nodes that take gas by its energy or its volume.
        mass_supply: Their columns.
    """

    def __init__(self, network: Network, mixing: Mixing, columns: ColumnFinder, problem: Callable[[], Problem]) -> None:
        self.mixing = mixing
        self._problem = problem
        tracers = mixing.blends.tracers
        nodes = [node.id for node in network.nodes]
        pipes = [pipe.id for pipe in network.pipes if pipe.k > 0]
        stations = [station.id for station in network.stations]

        def by_id(name: str, ids: list[str]) -> Array:
            return columns((name, key) for key in ids)

        def by_tracer(name: str, ids: list[str]) -> Array:
            return columns((name, (key, tracer)) for tracer in tracers for key in ids).reshape(len(tracers), len(ids))

        self._quality = by_tracer("quality", mixing.heads)
        self._pipe_quality = by_tracer("pipe_quality", pipes)  # ABSENT within a zone
        self._lightness = by_id("pipe_lightness", pipes)
        self._heat = None
        self.warming = np.full(len(stations), ABSENT)
        if mixing.is_thermal:
            ids = nodes, nodes, pipes, pipes, pipes, stations
            self._heat = Heat(*map(by_id, Heat._fields, ids))
            self.warming = by_id("warming", stations)
        self.converted = np.flatnonzero([name in mixing.converted for name in nodes])
        self.mass_supply = by_id("mass_supply", list(mixing.converted))
        self._pressure = np.arange(len(nodes))  # they are the first columns
        heat = self._heat or ()
        every = np.concatenate([self._quality.ravel(), self._pipe_quality.ravel(), self._lightness, *heat])
        self.all = every[every != ABSENT]

    @cached_property
    def mixer(self) -> Mixer:
        return Mixer(self._problem(), self.mixing)

    def mixed(self, x: Array, point: Point) -> Array:
        """Return a vector with the gas of a point, whose stations have the vector's warming."""
        x = np.append(x, 0.0)  # ABSENT columns land in the extra place
        guess = None
        if self._heat is not None:
            guess = np.nan_to_num(x[self._heat.temperature], nan=self.mixing.soil).clip(*TEMPERATURES)
        with np.errstate(all="ignore"):
            mixed = self.mixer.mixed(point, np.nan_to_num(x[self.warming]).clip(-0.3, 1.0), guess)
        x[self._quality] = mixed.quality[:, self.mixer.heads]
        x[self._pipe_quality] = mixed.pipe_quality
        x[self._lightness] = mixed.pipe_lightness
        for family, values in zip(self._heat or (), mixed.heat or (), strict=True):
            x[family] = values
        return x[:-1]

    def at_nodes(self, x: Array, nodes: Array | slice = slice(None)) -> Blend:
        """Return the mixture that a vector has at these nodes."""
        return self.mixer.blend(x[self._quality[:, self.mixer.zone[nodes]]])

    def gases(self, x: Array) -> ArcGases:
        """Return the gas that a vector has in each arc."""
        problem = self._problem()
        inlets = problem.ends[0]
        lightness = np.ones(len(problem.pipe_k))
        lightness[self.mixer.pipes] = x[self._lightness]
        temperature = np.full(len(inlets), problem.network.gas.temperature)
        if self._heat is not None:
            temperature = x[self._heat.temperature[inlets]]
        quality = x[self._quality[:, self.mixer.zone[inlets]]]
        return ArcGases(self.mixing, lightness, quality, temperature, x[self._pressure[inlets]])

    def factors(self, x: Array, supply: Array) -> Array:
        """Return the kg that each node feeds in for each kg that is stated, where its supply has these signs."""
        factors = np.ones(len(supply))
        if len(self.converted):
            nodes = self.converted
            ratios = self._own_worth / np.maximum(self._worth(self.at_nodes(x, nodes)), 1e-9)
            factors[nodes] = np.where(supply[nodes] < 0, ratios, 1.0)
        return factors

    def in_mass(self, x: Array, stated: Array) -> Array:
        """Return the stated supplies with the kg/s that a vector has in their place."""
        supply = stated.copy()
        supply[self.converted] = x[self.mass_supply]
        return supply

    def as_stated(self, x: Array, supply: Array) -> Array:
        """Write supplies in kg/s into a vector, and return the stated ones that give them with its gas."""
        x[self.mass_supply] = supply[self.converted]
        return supply / self.factors(x, supply)

    def enclosing(self, problem: Problem) -> Problem:
        """Return a problem of one gas with a spread, whose supplies hold those of any mixture."""
        low = problem.supply_min.copy()
        high = problem.supply_max.copy()
        if len(self.converted):
            exits = self.converted
            pure = np.array([self._worth(self.mixing.blends.of(gas)) for gas in self.mixing.blends.table.tolist()])
            low[exits] *= np.where(low[exits] < 0, self._own_worth / np.maximum(pure.min(axis=0), 1e-9), 1.0)
            high[exits] *= np.where(high[exits] < 0, self._own_worth / pure.max(axis=0), 1.0)
        most = {node.id: supply for node, supply in zip(problem.network.nodes, high.tolist(), strict=True)}
        giving = [name for name in self.mixing.entries if most[name] > 0]
        network = _as_one_gas(problem.network, self.mixing, giving)
        return replace(problem, network=network, gases=None, supply_min=low, supply_max=high)

    def _worth(self, blend: Blend) -> Array:
        return np.select([self._bases == basis for basis in BASES], [worth(blend, basis) for basis in BASES])

    @cached_property
    def _bases(self) -> Array:
        return np.array([node.basis for node in self.mixing.converted.values()])

    @cached_property
    def _own_worth(self) -> Array:
        converted = self.mixing.converted.items()
        return np.array([worth(self.mixing.own_blend(name), node.basis) for name, node in converted])


def _as_one_gas(network: Network, mixing: Mixing, giving: list[str]) -> Network:
    """A limit on the discharge temperature stays only if no mixture can come out colder than the network's gas."""
    nodes = tuple(node.without_gas() for node in network.nodes)
    stations = network.stations
    if mixing.is_thermal or mixing.blends.extremes("exponent")[0] < network.gas.exponent:
        stations = tuple(replace(station, temperature_max=None) for station in stations)
    gas = replace(mixing.envelope_of(giving), soil_temperature=None)
    return replace(network, gas=gas, nodes=nodes, stations=stations)
