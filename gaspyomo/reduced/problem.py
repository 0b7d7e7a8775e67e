"""A model as the arrays that the search works on."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gaspyomo.network.network import Network
from gaspyomo.physics.compressors import Compressor
from gaspyomo.physics.costs import COSTS, Duty
from gaspyomo.physics.losses import Loss, inside
from gaspyomo.reduced.bridges import bridges
from gaspyomo.reduced.decisions import Group, narrowed
from gaspyomo.reduced.pipe_laws import PipeLaws

Array = NDArray[Any]
ACTIVE, BYPASS, CLOSED = range(3)  # an open valve is BYPASS


class Slopes(NamedTuple):
    """A price for each bar or kg/s."""

    pressure: Array  # nodes
    supply: Array
    pipe_flow: Array
    flow: Array  # links


class Tariff(NamedTuple):
    """What the DP minimises in place of the plain cost. A last axis is over the trials, or has length 1."""

    weight: Array  # stations: a factor on the cost
    unit: Array  # stations × trials: for each running unit
    mode: Array  # links × modes × trials
    slopes: Slopes | None = None

    @property
    def worth(self) -> float:
        """What a kW counts as at most, in the objective's unit."""
        return float(np.abs(self.weight).max(initial=0.0))

    @classmethod
    def plain(cls, problem: "Problem") -> "Tariff":
        """Return the tariff that changes nothing."""
        return cls(np.ones(problem.stations), np.zeros((problem.stations, 1)), np.zeros((*problem.allowed.shape, 1)))


class Rules(NamedTuple):
    """low ≤ matrix · choices ≤ high. The choices are the unit counts, then 0 or 1 for each link and mode."""

    matrix: sparse.csr_array
    low: Array
    high: Array


@dataclass(frozen=True, eq=False)
class Problem:
    """The limits are the model's present ones. Links are stations, then regulators, then valves."""

    network: Network
    p_min: Array  # nodes
    p_max: Array
    supply_min: Array
    supply_max: Array
    pipe_k: Array  # pipes
    pipe_min: Array  # of the flow; finite
    pipe_max: Array
    flow_min: Array  # links; they hold unless the link is closed
    flow_max: Array
    allowed: Array  # links × modes
    units_min: Array  # stations, when active; see `Point.units`
    units_max: Array
    configurations: Array  # stations × the most that one has: which are allowed
    tariff: Tariff | None = None  # where the objective is not the plain cost
    rules: Rules | None = None
    partial: bool = False  # the model may hold more than this view does
    groups: tuple[Group, ...] = ()  # the operator's decisions

    def within(self, groups: Sequence[Group], allowed: Array) -> "Problem":
        """Return the problem with these decisions and modes, and the limits that follow from them."""
        groups, allowed, flow_min, flow_max = narrowed(groups, allowed, self.flow_min, self.flow_max)
        return replace(self, groups=groups, allowed=allowed, flow_min=flow_min, flow_max=flow_max)

    @cached_property
    def choices(self) -> list[Group]:
        """The groups that leave a choice between decisions."""
        return [group for group in self.groups if len(group.numbers) > 1]

    @cached_property
    def ends(self) -> Array:
        """The two node numbers of each link: 2 × links."""
        return self._ends(self.network.links)

    @cached_property
    def pipe_ends(self) -> Array:
        """The two node numbers of each pipe: 2 × pipes."""
        return self._ends(self.network.pipes)

    @cached_property
    def is_bridge(self) -> Array:
        """Which pipes, and then which links, lie on no cycle."""
        ends = np.hstack([self.pipe_ends, self.ends])
        return bridges(ends, np.ones(ends.shape[1], dtype=bool))

    @cached_property
    def pipe_loss(self) -> Array:
        """The fixed loss of each pipe, in bar."""
        return np.array([pipe.loss or 0.0 for pipe in self.network.pipes])

    @property
    def flexible(self) -> Array:
        """A mask of the nodes whose supply is a choice."""
        return self.supply_min < self.supply_max

    @property
    def fixed_supply(self) -> Array:
        """Each node's supply, or 0 where that is a choice."""
        return np.where(self.flexible, 0.0, self.supply_min)

    @cached_property
    def height(self) -> Array:
        """Of each node, in m."""
        return np.array([node.height for node in self.network.nodes])

    @cached_property
    def laws(self) -> PipeLaws:
        return PipeLaws(self.network, self.height[self.pipe_ends[1]] - self.height[self.pipe_ends[0]])

    @property
    def climb(self) -> Array:
        """The two factors of `Gas.climb` for each pipe: 2 × pipes."""
        return self.laws.climb

    @property
    def stations(self) -> int:
        return len(self.units_min)

    @cached_property
    def volumes(self) -> Array:
        """The least and the most m³/s that each station with like units takes in; 0 and infinity for the others."""
        volumes = np.array([[0.0], [np.inf]]).repeat(self.stations, axis=1)
        for unit, at in self.by_type(np.arange(self.stations)):
            volumes[:, at] = np.array(unit.volumes(self.network.gas))[:, None] * [
                self.units_min[at],
                self.units_max[at],
            ]
        return volumes

    @cached_property
    def most_units(self) -> int:
        """Of any station."""
        return int(self.units_max.max(initial=1))

    @cached_property
    def configured(self) -> Array:
        """Which stations have configurations."""
        return self._type_numbers < 0

    def running_units(self, units: Array, stations: Array | slice = slice(None)) -> Array:
        """Return how many units run, for the `Point.units` of these stations along the first axis."""
        if not self.configured.any():
            return units
        rows = np.arange(self.stations)[stations].reshape(-1, *[1] * (units.ndim - 1))
        positions = np.rint(units).astype(int).clip(0, self.configurations.shape[1])
        return np.where(self.configured[rows], self._sizes[rows, positions], units)

    @cached_property
    def losses(self) -> Array:
        """What each link loses when active: inlet and outlet × the two parts of a `Loss` × links."""
        network = self.network
        own = [link.losses(network.gas) for link in network.stations + network.regulators]
        return np.moveaxis(np.array(own + [(Loss(), Loss())] * len(network.valves)).reshape(-1, 2, 2), 0, -1)

    def inside(self, links: Array, flow: Array, p_in: Array, p_out: Array) -> tuple[Array, Array]:
        """Return the suction and discharge pressures of active links, which are along the first axis."""
        if not self._has_losses:
            return p_in, p_out
        inlet, outlet = self.losses[:, :, links].reshape(2, 2, -1, *[1] * (flow.ndim - 1))
        return inside(self.network.gas, Loss(*inlet), Loss(*outlet), flow, p_in, p_out)

    @cached_property
    def switchable(self) -> Array:
        """Which links have a choice of mode."""
        return self.allowed.sum(axis=1) > 1

    @cached_property
    def opposed(self) -> list[list[int]]:
        """Pairs of stations that can close and face each other between two nodes. The second has no bypass.

        They stand for one machine that works both ways; with both running, gas would only circle.
        """
        closable = np.flatnonzero((self.allowed[:, CLOSED] & self.switchable)[: self.stations]).tolist()
        first, pairs = dict[tuple[int, int], int](), []
        for link in sorted(closable, key=lambda link: not self.allowed[link, BYPASS]):
            tail, head = self.ends[:, link].tolist()
            if not self.allowed[link, BYPASS] and (head, tail) in first:
                pairs.append([first.pop((head, tail)), link])
            else:
                first[tail, head] = link
        return pairs

    @cached_property
    def gap_max(self) -> Array:
        """The largest pressure difference over each link when it is closed."""
        is_valve = np.arange(len(self.allowed)) >= self.stations + len(self.network.regulators)
        return np.where(is_valve, self.attribute("dp_max", np.inf), np.inf)

    @cached_property
    def lift_price(self) -> float:
        """About what compression costs, in kW per kg/s and unit of ratio: the scale of all penalties."""
        network, flow, lift = self.network, 100.0, 0.25
        prices = [
            COSTS[network.cost](network.gas, network.compressor(station), duty) / flow / lift
            for station in network.stations[:50]
            if "active" in station.modes
            for duty in [Duty(flow, 1, flow, network.gas.head(1 + lift), 0.8, station.a, station.alpha)]
        ]
        return (float(np.median(np.abs(prices))) if prices else 0.0) or 1.0

    @cached_property
    def typical_cost(self) -> float:
        """About what one station costs, in kW."""
        supplies = np.abs(np.clip(0.0, self.supply_min, self.supply_max))
        return 0.25 * self.lift_price * float(np.clip(supplies.max(), 1.0, 200.0))

    def attribute(self, name: str, default: float) -> Array:
        """Return an attribute of all links, with `default` where a link has none."""
        if (name, default) not in self._attributes:
            found = (getattr(link, name, None) for link in self.network.links)
            self._attributes[name, default] = np.array([default if value is None else value for value in found])
        return self._attributes[name, default]

    def by_type(self, stations: Array) -> Iterator[tuple[Compressor, Array]]:
        """Yield each compressor type with the positions in `stations` that have only identical units of it."""
        types = self._type_numbers[stations]
        for number in np.unique(types[types >= 0]).tolist():
            yield self._like_types[number], np.flatnonzero(types == number)

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """Nodes × links: what a link's flow puts into each node."""
        return self._incidence(self.ends)

    @cached_property
    def pipe_incidence(self) -> sparse.csr_array:
        """Nodes × pipes, likewise."""
        return self._incidence(self.pipe_ends)

    @cached_property
    def _attributes(self) -> dict[tuple[str, float], Array]:
        return {}

    @cached_property
    def _installed(self) -> list[Compressor | None]:
        """The type of each station's units, or None where it has configurations."""
        network = self.network
        return [None if station.configurations else network.compressor(station) for station in network.stations]

    @cached_property
    def _like_types(self) -> list[Compressor]:
        return list({id(unit): unit for unit in self._installed if unit}.values())

    @cached_property
    def _type_numbers(self) -> Array:
        numbers = {id(unit): number for number, unit in enumerate(self._like_types)}
        return np.array([numbers.get(id(unit), -1) for unit in self._installed], dtype=int)

    @cached_property
    def _sizes(self) -> Array:
        sizes = np.zeros((self.stations, self.configurations.shape[1] + 1))
        for row, station in zip(sizes, self.network.stations, strict=True):
            row[1 : len(station.configurations) + 1] = [each.units for each in station.configurations]
        return sizes

    @cached_property
    def _has_losses(self) -> bool:
        return bool(self.losses.any())

    def _incidence(self, ends: Array) -> sparse.csr_array:
        arcs = np.arange(ends.shape[1])
        signs = np.repeat([-1.0, 1.0], len(arcs))
        return sparse.csr_array((signs, (ends.ravel(), np.tile(arcs, 2))), (len(self.p_min), len(arcs)))

    def _ends(self, arcs: Any) -> Array:
        numbers = {node.id: number for number, node in enumerate(self.network.nodes)}
        return np.array([(numbers[arc.from_node], numbers[arc.to_node]) for arc in arcs], dtype=int).reshape(-1, 2).T
