"""The array view of a model that the search works on, and the points that it passes around."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gaspyomo.network.network import Network
from gaspyomo.physics.compressors import Compressor
from gaspyomo.physics.costs import COSTS, Duty
from gaspyomo.physics.losses import Loss
from gaspyomo.reduced.decisions import Group, narrowed

Array = NDArray[Any]
ACTIVE, BYPASS, CLOSED = range(3)  # an open valve is BYPASS
FEASIBLE = 1e-7  # the search keeps a tenth of the tolerance of the final check in hand
ROUGHLY_FEASIBLE = 1e-4  # enough for a relaxation, which is only a guide


class Tariff(NamedTuple):
    """What the DP minimises in place of the plain cost. A last axis is over the trials, or has length 1."""

    weight: Array  # stations: a factor on the cost
    unit: Array  # stations × trials: for each running unit
    mode: Array  # links × modes × trials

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
    def climb(self) -> Array:
        """The two factors of `Gas.climb` for each pipe: 2 × pipes."""
        rises = self.height[self.pipe_ends[1]] - self.height[self.pipe_ends[0]]
        return np.array([self.network.gas.climb(rise) for rise in rises.tolist()]).reshape(-1, 2).T

    @property
    def stations(self) -> int:
        return len(self.units_min)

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
        parts = self.losses[:, :, links].reshape(2, 2, -1, *[1] * (flow.ndim - 1)).astype(flow.dtype)
        suction = np.maximum(p_in - Loss(*parts[0]).below(p_in, flow), 0.01 * p_in)
        return suction, Loss(*parts[1]).upstream_of(p_out, flow)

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
            yield self.network.compressor_types[number], np.flatnonzero(types == number)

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
    def _type_numbers(self) -> Array:
        numbers = {unit.id: number for number, unit in enumerate(self.network.compressor_types)}
        return np.array([numbers.get(station.type or "", -1) for station in self.network.stations], dtype=int)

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


class Prices(NamedTuple):
    """The slopes of a local optimum's cost, from the multipliers."""

    units: Array  # stations: kW for one more unit
    lift: Array  # links: kW for one more bar from inlet to outlet, given for free
    source: Any  # all multipliers, in the Polisher's own form


@dataclass(frozen=True, eq=False)
class Point:
    """A way to run the network. It need not be feasible, and a relaxed one has fractional units."""

    pressure: Array  # nodes
    supply: Array
    pipe_flow: Array  # pipes
    flow: Array  # links
    mode: Array
    units: Array  # stations: how many run or, where there are configurations, the number of the one that does
    cost: float = math.inf
    violation: float = math.inf
    values: Array | None = field(default=None, repr=False)  # all the model's variables, from the Polisher
    prices: Prices | None = field(default=None, repr=False)  # from the Polisher

    @property
    def feasible(self) -> bool:
        return self.violation <= FEASIBLE

    @property
    def running(self) -> Array:
        """Which stations are active."""
        return self.mode[: len(self.units)] == ACTIVE

    def beats(self, other: "Point") -> bool:
        """Say if this point is clearly cheaper than the other, or clearly nearer to being feasible."""
        if self.feasible and other.feasible:
            return self.cost < other.cost - 1e-6 * abs(other.cost) - 1e-9
        return self.feasible or (not other.feasible and self.violation < 0.95 * other.violation)

    def gains_on(self, earlier: "Point", share: float) -> bool:
        """Say if this later best point costs this share less, or is a new one where none was feasible."""
        return self.cost < earlier.cost - share * abs(earlier.cost) if earlier.feasible else self is not earlier

    def switched(self, links: Array | list[int], modes: Array | int) -> "Point":
        """Return the point with other modes for these links; a station that starts runs one unit."""
        mode = self.mode.copy()
        mode[links] = modes
        units = np.where(mode[: len(self.units)] == ACTIVE, np.maximum(self.units, 1), 0)
        return replace(self, mode=mode, units=units, cost=math.inf, violation=math.inf)

    @property
    def choices(self) -> bytes:
        """The discrete part of the point, as a key."""
        return self.mode.astype(np.int8).tobytes() + np.rint(self.units).astype(np.int8).tobytes()


@dataclass(frozen=True, eq=False)
class Trials:
    """Variations of a point for the DP to solve side by side. The last axis is over the trials."""

    supply: Array  # nodes
    flow: Array  # links
    allowed: Array  # links × modes
    units_min: Array  # stations
    units_max: Array
    tariff: Tariff | None

    @classmethod
    def of(cls, problem: Problem, point: Point, count: int = 1) -> "Trials":
        """Return `count` copies of the point's flows with all choices open, for the caller to vary."""
        parts = point.supply, point.flow, problem.allowed, problem.units_min, problem.units_max
        supply, flow, allowed, fewest, most = (np.repeat(part[..., None], count, axis=-1) for part in parts)
        return cls(supply, flow, allowed, fewest, most, problem.tariff)

    def holding_modes(self, point: Point) -> "Trials":
        """Return the trials with no choice but the point's own modes."""
        return replace(self, allowed=np.repeat(np.eye(3, dtype=bool)[point.mode, :, None], self.flow.shape[1], axis=-1))


@dataclass(frozen=True, eq=False)
class Freedom:
    """What a polish may change. By default: all continuous values, and no mode or unit count."""

    units: Array | None = None  # stations whose unit count is continuous
    direction: Array | None = None  # links: ±1 blends a link's modes, for flow that way; 0 keeps its mode
    nodes: Array | None = None  # only these nodes, and the arcs that touch them, may change
    flows: bool = True  # of the links, and the supplies

    @property
    def relaxes(self) -> bool:
        """Say if any unit count or mode may end between its whole values."""
        return self.units is not None or self.direction is not None


class Polisher(Protocol):
    """The search's door to the model: a local NLP solve that starts from a point."""

    variables: list[Any]  # of the model: what `Point.values` belongs to
    start: Point  # the values that the model held, with their cost and violation if there were all
    least_cost: float  # at this cost, nothing is left to gain
    solves: int  # so far
    groups: tuple[Group, ...]  # a point is polished with the nearest of these decisions

    def polish(self, point: Point, freedom: Freedom = ..., cutoff: float = math.inf) -> Point:
        """Return a local optimum, or an infeasible point. It may give up on ending below `cutoff`."""
        ...

    def branch(self, point: Point, nodes: Array | None, cutoff: float, solves: int) -> Point:
        """Return the best unit counts below `cutoff` that so many solves find, or an infeasible point."""
        ...

    def centre(self, point: Point, freedom: Freedom) -> Point:
        """Return a feasible point with no regard to the cost, or an infeasible point."""
        ...
