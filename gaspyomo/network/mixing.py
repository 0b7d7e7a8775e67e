"""Which gases enter a network, and where they can meet."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import networkx as nx
import numpy as np

from gaspyomo.core.fields import Value
from gaspyomo.network.elements import NODE_LIMITS, Link, Node, Pipe
from gaspyomo.network.gas_keys import entry_gas
from gaspyomo.network.limits import TEMPERATURE, UPPER, Limit, NodeState
from gaspyomo.network.physics.blends import Blend, Blends, EntryGas, blends_of
from gaspyomo.network.physics.compressors import Compressor
from gaspyomo.network.physics.gas import FIT_RANGES, HEADROOM, Gas, Spread
from gaspyomo.network.physics.transport import USUAL_HEAT_TRANSFER, BuriedPipe

TRACE = 1e-5  # no upper limit is lower, since gas diffuses a little against the flow
ANY_CONDUCTANCE = 1e9  # kW/K, of a pipe that has only its k
BASES = "mass", "energy", "volume", "higher_heating_value"  # by which a node's supplies can be stated
_OUTSIDE = 0  # a node that all entries are joined to; ids are text


class Mixing:
    """The gases of a network in which entries state their own, nodes limit them, or the soil has a temperature.

    Attributes:
        gases: The different ones, with the network's first.
        entries: The number of its gas, for each node at which gas can enter.
        is_thermal: Whether temperatures vary.
    """

    def __init__(
        self,
        gas: Gas,
        nodes: Sequence[Node],
        pipes: Sequence[Pipe],
        links: Sequence[Link],
        compressors: Sequence[Compressor],
    ) -> None:
        self._gas = gas
        self._nodes = {node.id: node for node in nodes}
        self._pipes = pipes
        self._links = links
        self._compressors = compressors
        self.is_thermal = gas.soil_temperature is not None
        numbers: dict[tuple[tuple[str, Any], ...], int] = {(): 0}
        self.entries = {node.id: numbers.setdefault(node.quality, len(numbers)) for node in nodes if _is_entry(node)}
        self.gases = tuple(entry_gas(gas, quality) for quality in numbers)

    @cached_property
    def blends(self) -> Blends:
        """Their mixtures."""
        temperatures = None
        if self.is_thermal:
            given = [self.entry_temperature(name) for name in self.entries]
            given += [self.soil, *(pipe.soil_temperature for pipe in self._pipes if pipe.soil_temperature)]
            temperatures = 5.0 * math.floor(min(given) / 5), 5.0 * math.ceil(max(given) / 5)  # few, since each is a fit
        return blends_of(self.gases, self._top, temperatures)

    @cached_property
    def _top(self) -> float:
        """The highest pressure, in the few steps in which laws for z are fitted."""
        if self._gas.real:
            return self._gas.real.reach / HEADROOM
        highest = max(node.p_max for node in self._nodes.values())
        return float(next((reach for reach in FIT_RANGES if reach >= highest), FIT_RANGES[-1]))

    @cached_property
    def envelope(self) -> Gas:
        """The network's gas with a spread that holds every mixture."""
        return self.envelope_of(self.entries)

    def envelope_of(self, entries: Iterable[str]) -> Gas:
        """Return the network's gas with a spread that holds every mixture of what enters at these nodes.

        Another isentropic exponent changes the head for a ratio r by less than the factor r^Δm, so it counts as that.
        """
        gas = self._gas
        step, densest, lightest = self.blends.spread([self.entries[name] for name in entries])
        dense = gas.with_density_factor(gas.density_factors()[1] / densest[-1])
        ratio = max((dense.ratio(unit.box(gas).head[1]) for unit in self._compressors), default=1.0)
        low, high = (round(ratio ** (exponent - gas.exponent), 6) for exponent in self.blends.extremes("exponent"))
        spread = Spread(step, tuple(low * value for value in densest), tuple(high * value for value in lightest))
        return gas.with_spread(spread, self._top)

    @cached_property
    def zones(self) -> dict[str, str]:
        """For each node, the one whose gas it has: where gas from any entry has to pass on its way there."""
        graph = nx.Graph()
        graph.add_nodes_from(self._nodes)
        graph.add_edges_from((arc.from_node, arc.to_node) for arc in (*self._pipes, *self._links))
        unfed = [min(part) for part in nx.connected_components(graph) if part.isdisjoint(self.entries)]
        graph.add_edges_from((_OUTSIDE, name) for name in (*self.entries, *unfed))
        meshes = [mesh for mesh in nx.biconnected_components(graph) if _OUTSIDE in mesh]
        heads = set().union(*meshes) - {_OUTSIDE}
        graph.remove_node(_OUTSIDE)
        graph.remove_edges_from([edge for edge in graph.edges if heads.issuperset(edge)])
        zones = {name: min(part & heads) for part in nx.connected_components(graph) for name in part}
        return {name: zones[name] for name in self._nodes}

    @cached_property
    def heads(self) -> list[str]:
        """The nodes at which gases can mix, in the network's order."""
        return [name for name, head in self.zones.items() if name == head]

    @cached_property
    def between_zones(self) -> list[Pipe]:
        """The pipes with friction whose gas depends on the direction of their flow."""
        zones = self.zones
        return [pipe for pipe in self._pipes if pipe.k > 0 and zones[pipe.from_node] != zones[pipe.to_node]]

    @cached_property
    def converted(self) -> dict[str, Node]:
        """The nodes that take gas by its energy or its volume, so that their kg depend on what reaches them."""
        nodes = [node for node in self._nodes.values() if node.supply_range[0] < 0 and node.basis != "mass"]
        return {node.id: node for node in nodes} if nodes and self.blends.tracers else {}

    @property
    def soil(self) -> float:
        """The soil's temperature in K, or else the gas's."""
        return self._gas.soil_temperature or self._gas.temperature

    @property
    def form(self) -> tuple[Value, ...]:
        """All that a model's rows depend on, of what the nodes say about their gas."""
        nodes = [self._nodes[name] for name in (*self.entries, *self.converted)]
        signs = [(node.basis, node.temperature, node.supply_range[0] < 0, node.supply_range[1] > 0) for node in nodes]
        return self.gases, self.entries, signs, list(self.converted), self._top, list(self.limits())

    def limits(self) -> Iterator[tuple[str, Limit, float]]:
        """Yield each limit on a node's gas: the node's id, the limit, and the value that is allowed."""
        for node in self._nodes.values():
            for limit in NODE_LIMITS if node.has_gas_limits else ():
                allowed = getattr(node, limit.key)
                if allowed is not None:
                    yield node.id, limit, max(allowed, TRACE) if limit.side == UPPER else allowed

    @cached_property
    def may_bind(self) -> bool:
        """Say if any limit can bind: one on the temperature, or one on the quality that some mixture comes near to."""
        blend = self.blends.samples
        return any(
            limit.quantity is TEMPERATURE
            or np.max(limit.side * (limit.quantity.formula(NodeState(blend, self.soil)) - allowed)) > -TRACE
            for _, limit, allowed in self.limits()
        )

    def own_blend(self, name: str) -> Blend:
        """Return the gas in which a node's supply is stated: what enters there, or else the network's."""
        return self.blends.of(self.blends.table[self.entries.get(name, 0)].tolist())

    def blend_of(self, shares: Mapping[str, float]) -> Blend:
        """Return the mixture with these shares of its moles from the entries; with none, the network's gas."""
        total = math.fsum(shares.values())
        parts = [share / total * self.blends.table[self.entries.get(name, 0)] for name, share in shares.items()]
        return self.blends.of(np.sum(parts or self.blends.table[:1], axis=0).tolist())

    @property
    def emissions_differ(self) -> bool:
        """Say if the gases leave different amounts of CO₂ for the same heat."""
        return len({gas.emission for gas in self.gases}) > 1

    def entry_temperature(self, name: str) -> float:
        """Return the temperature of what enters at a node, in K."""
        return self._nodes[name].temperature or self._gas.temperature

    def buried(self, pipe: Pipe) -> BuriedPipe:
        """Return what a pipe's heat balance needs."""
        conductance = ANY_CONDUCTANCE
        if pipe.diameter_mm:
            surface = math.pi * pipe.diameter_mm * (pipe.length_km or 0.0)  # m²
            conductance = surface * (USUAL_HEAT_TRANSFER if pipe.heat_transfer is None else pipe.heat_transfer) / 1000
        return BuriedPipe(conductance, pipe.soil_temperature or self.soil, self.rise(pipe))

    def rise(self, pipe: Pipe) -> float:
        """Return how many m its last node lies above its first."""
        return self._nodes[pipe.to_node].height - self._nodes[pipe.from_node].height

    def equivalent_range(self, node: Node, basis: str) -> tuple[float, float]:
        """Return a node's supplies as the kg/s of the network's gas that hold as much energy, or volume."""
        own = self.own_blend(node.id)
        usual = worth(self.blends.of(self.blends.table[0].tolist()), basis)
        ends = []
        for supply in node.supply_range:
            if supply >= 0 or node.basis == basis:
                ends.append(supply * worth(own, basis))
                continue
            for entry in self.blends.table.tolist():  # what it takes depends on the gas, and is extreme in a pure one
                blend = self.blends.of(entry)
                kilograms = supply * worth(own, node.basis) / max(worth(blend, node.basis), 1e-9)
                ends.append(kilograms * worth(blend, basis))
        return min(ends) / usual, max(ends) / usual


def worth(blend: Blend | EntryGas, basis: str) -> Value:
    """Return a number in proportion to what a kg counts as on one of the `BASES`."""
    if basis == "mass":
        return 1.0
    if basis == "energy":
        return blend.heating_value
    return 1 / blend.molar_mass if basis == "volume" else blend.calorific_value / blend.relative_density


def relative_worths(own: Blend | EntryGas, gas: Gas, *, has_mean_density: bool = False) -> dict[str, float]:
    """Return, for each of the `BASES`, how many kg of the network's `gas` a kg of another counts as.

    An input that `has_mean_density`, as GasLib does, turns all its volumes into kg with that.
    """
    usual = entry_gas(gas, ())
    worths = {basis: float(worth(own, basis) / worth(usual, basis)) for basis in BASES}
    return worths | ({"volume": 1.0} if has_mean_density else {})


def _is_entry(node: Node) -> bool:
    return bool(node.quality) or node.supply_range[1] > 0 or node.set_pressure is not None
