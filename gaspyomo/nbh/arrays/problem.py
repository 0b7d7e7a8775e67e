"""A model as the arrays that the search works on: its limits, its pipe laws and the operator's decisions."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gaspyomo.core.fields import Value
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.bridges import bridges
from gaspyomo.network.data import envelope_of
from gaspyomo.network.mixing import Mixing
from gaspyomo.network.network import Network
from gaspyomo.network.physics.compressibility import Incline
from gaspyomo.network.physics.compressors import COSTS, Compressor, Duty
from gaspyomo.network.physics.friction import Friction, Loss, suction_and_discharge
from gaspyomo.network.physics.gas import CarriedGas, FlowingGas, GasState


@dataclass(frozen=True, eq=False)
class DecisionOptions:
    """The decisions of one group that the model leaves possible; there may be none."""

    id: str
    numbers: Array  # of these decisions, among all the network's
    links: Array
    allowed: Array  # decisions × these links × modes
    direction: Array  # decisions × these links: 1 for flow ≥ 0, −1 for flow ≤ 0, or 0

    def only(self, kept: Array | list[int]) -> "DecisionOptions":
        """Return the group with just these of its decisions."""
        return DecisionOptions(self.id, self.numbers[kept], self.links, self.allowed[kept], self.direction[kept])

    def breaches(self, mode: Array) -> Array:
        """Return, for each decision, how many links are in a mode that it does not allow."""
        return (~self.allowed[:, np.arange(len(self.links)), mode[self.links]]).sum(axis=1)

    def nearest(self, mode: Array, flow: Array) -> int:
        """Return the position of the decision that these modes, and then these flows, break least."""
        against = np.maximum(-self.direction * np.nan_to_num(flow[self.links]), 0.0).sum(axis=1)
        return int(np.lexsort((against, self.breaches(mode)))[0])

    def nearest_only(self, mode: Array, flow: Array) -> "DecisionOptions":
        """Return the group with just that decision."""
        return self.only([self.nearest(mode, flow)]) if len(self.numbers) > 1 else self


def combinations(groups: Sequence[DecisionOptions]) -> Iterator[tuple[DecisionOptions, ...]]:
    """Yield the groups with one decision each, in every way."""
    return product(*([group.only([at]) for at in range(len(group.numbers))] for group in groups))


def narrowed_by_decisions(
    groups: Sequence[DecisionOptions], allowed: Array, flow_min: Array, flow_max: Array
) -> tuple[tuple[DecisionOptions, ...], Array, Array, Array]:
    """Drop the decisions that need a mode which is not allowed, and the modes and flows that no decision allows.

    A group with one decision left says no more than the links' limits then do.
    """
    groups = list(groups)
    allowed = allowed.copy()
    flow_min = flow_min.copy()
    flow_max = flow_max.copy()
    before = -1
    while before != allowed.sum():
        before = allowed.sum()
        for number, group in enumerate(groups):
            has_mode = np.any(group.allowed & allowed[group.links], axis=2)
            group = group.only(np.flatnonzero(has_mode.all(axis=1)))
            groups[number] = group
            if len(group.numbers):
                allowed[group.links] &= group.allowed.any(axis=0)
    for group in groups:
        if len(group.numbers):
            idle = ~group.allowed[:, :, :-1].any(axis=2)  # a closed link's flow has either sign
            forward, backward = (group.links[((group.direction == way) | idle).all(axis=0)] for way in (1, -1))
            flow_min[forward] = flow_min[forward].clip(min=0)
            flow_max[backward] = flow_max[backward].clip(max=0)
    return tuple(groups), allowed, flow_min, flow_max


FLOW_SAMPLES = np.linspace(0, 1, 17)  # of a range of flows, in which a friction's excess is bounded


class PipeLaws:
    """The pipes' laws for arrays, Φ_from − weight·Φ_to = stretch·k·flow·|flow|, and how far the model's are from it.

    That law is exact, except in the pipes that are in `frictions`, `inclines` or `looped`. The `lightness` of each
    pipe's gas is part of its weight and its stretch.

    Attributes:
        frictions: By pipe, where the resistance depends on the flow.
        inclines: By pipe, where a real gas climbs, or where the gas has a spread and so is not known.
        looped: By pipe, the least and the most factor on k, where a loop leaves that open.
    """

    def __init__(
        self, network: Network, rises: Array, lightness: Array | None, looped: Mapping[int, tuple[float, float]]
    ) -> None:
        self.looped = looped
        self._network = network
        self._rises = rises.tolist()
        self._lightness = [1.0] * len(rises) if lightness is None else lightness.tolist()
        frictions = (
            (number, pipe.friction_in(network.gas)) for number, pipe in enumerate(network.pipes) if pipe.friction
        )
        self.frictions = {number: friction for number, friction in frictions if friction}

    @cached_property
    def inclines(self) -> dict[int, Incline]:
        network = self._network
        envelope = envelope_of(network)
        inclines = {}
        for number, (pipe, rise) in enumerate(zip(network.pipes, self._rises, strict=True)):
            gas = envelope if pipe.k else network.gas
            if gas.real and (rise or (pipe.k and network.gas.spread)):
                inclines[number] = gas.real.incline(gas.column(rise))
        return inclines

    def at(self, pipe: int, p_in: float, p_out: float) -> tuple[float, float]:
        """Return the exact weight and stretch of one of the `inclines` at these pressures."""
        return self.inclines[pipe].at(p_in, p_out, self._lightness[pipe])

    @cached_property
    def column(self) -> GasState:
        """The gas whose columns weigh about what the network's do."""
        gas = self._network.gas
        if gas.real is None:
            return gas
        usual = np.median([(node.p_min + 3 * node.p_max) / 4 for node in self._network.nodes])
        return gas.with_density_factor(gas.real.weight(float(usual)))

    @cached_property
    def climb(self) -> Array:
        """The weight and the stretch: 2 × pipes."""
        pairs = zip(self._rises, self._lightness, strict=True)
        weight, stretch = np.array([self.column.climb(rise / lightness) for rise, lightness in pairs]).reshape(-1, 2).T
        return np.array([weight, stretch * self._lightness])

    def factors(self, flow: Array, arcs: Array | None = None) -> Value:
        """Return the factor on k at these flows. Their first axis is over `arcs`; by default all, the pipes first."""
        if not self.frictions:
            return 1.0
        arcs = np.arange(len(flow)) if arcs is None else arcs
        size = np.abs(flow) + 1e-12
        factors = np.ones(flow.shape)
        for law, (pipes, numbers) in self._by_law.items():
            members = np.flatnonzero(np.isin(arcs, pipes))
            parameters = numbers[:, np.searchsorted(pipes, arcs[members])].reshape(3, -1, *[1] * (flow.ndim - 1))
            factors[members] = Friction(law, *parameters).size(size[members]) / size[members]
        return factors

    def spread(self, pipe: int, p_in: Value, p_out: Value) -> tuple[Value, Value] | None:
        """Return the least and the most lightness of a pipe's gas within these ranges, if that is not known."""
        spread = self._network.gas.spread
        return spread.up_to(np.maximum(p_in[1], p_out[1])) if spread and self._network.pipes[pipe].k else None

    def falls(self, pipe: int, p_in: Value, p_out: Value) -> tuple[Value, Value, Value, Value]:
        """Return the least and the most weight, and then stretch, within these ranges of the two pressures."""
        least, most = self.k_factors(pipe, p_in, p_out)
        if incline := self.inclines.get(pipe):
            weight_low, weight_high, low, high = incline.factors(p_in, p_out, self.spread(pipe, p_in, p_out))
            return weight_low, weight_high, low * least, high * most
        weight, stretch = self.climb[:, pipe].tolist()
        return weight, weight, stretch * least, stretch * most

    def k_factors(self, pipe: int, p_in: Value, p_out: Value) -> tuple[Value, Value]:
        """Return the least and the most factor on a pipe's k within these ranges, for its gas and any loop."""
        densest, lightest = self.spread(pipe, p_in, p_out) or (1.0, 1.0)
        least, most = self.looped.get(pipe, (1.0, 1.0))
        return densest * least, lightest * most

    def excess(self, pipe: int, low: Value, high: Value) -> tuple[Value, Value, Value]:
        """Return a factor for flow·|flow| in a range of flows, and the least and the most that loss/k adds to it."""
        friction = self.frictions.get(pipe)
        if not friction:
            return 1.0, 0.0, 0.0
        fastest = np.maximum(np.maximum(-low, high), 1e-12)
        factor = friction.size(fastest) / fastest
        excesses = []
        for near, far in (-high, -low), (low, high):
            near = np.maximum(near, 0.0)
            far = np.maximum(far, 0.0)
            if np.ndim(near):
                excesses.append(friction.excess(near, far, factor))
            else:
                ends = near + (far - near) * FLOW_SAMPLES
                excesses.append(float(friction.excess(ends[:-1], ends[1:], factor).max()))
        return factor, -excesses[0], excesses[1]

    def slack(self, pipe: int, k: float, p_in: Value, p_out: Value, flow: Value) -> tuple[Value, Value, Value]:
        """Return a factor on k, and the least and the most by which the law with it is off within these ranges.

        The `k_factors` are further ones on that k.
        """
        factor, excess_low, excess_high = self.excess(pipe, *flow)
        weight, stretch = self.climb[:, pipe].tolist()
        least, most = self.k_factors(pipe, p_in, p_out)
        k *= most
        if pipe not in self.inclines:
            return factor, k * stretch * excess_low, k * stretch * excess_high
        spread = self.spread(pipe, p_in, p_out)
        w_low, w_high, c_low, c_high = self.inclines[pipe].factors(p_in, p_out, spread)
        squares = [k * factor * end * abs(end) for end in flow]
        terms = (
            [(w - weight) * self._network.gas.potential(p) for w in (w_low, w_high) for p in p_out],
            [
                (c - stretch) * square
                for c in (c_low, c_high)
                for square in (*squares, *([0.0] if spread or least < most else ()))
            ],
            [k * c_high * excess_low, k * c_high * excess_high],
        )
        return factor, sum(map(min, terms)), sum(map(max, terms))

    @cached_property
    def max_volume_flows(self) -> Array:
        """The most flow of each pipe for each kg/m³, by its `velocity_max`."""
        return np.array([pipe.max_volume_flow for pipe in self._network.pipes])

    @cached_property
    def _by_law(self) -> dict[str, tuple[Array, Array]]:
        pipes = defaultdict(list)
        for number, friction in self.frictions.items():
            pipes[friction.law].append(number)
        return {
            law: (np.array(numbers), np.array([self.frictions[pipe][1:] for pipe in numbers]).T)
            for law, numbers in pipes.items()
        }


ACTIVE, BYPASS, CLOSED = range(3)  # an open valve is BYPASS
MODE_NAMES = "active", "bypass", "closed"
GAS_VALUES = "lightness", "exponent", "temperature"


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


class ChoiceRows(NamedTuple):
    """low ≤ matrix · choices ≤ high. The choices are the unit counts, then 0 or 1 for each link and mode."""

    matrix: sparse.csr_array
    low: Array
    high: Array


class ArcGases(NamedTuple):
    """The gas in each arc, as it is at one point. The search holds it until it has a better point."""

    mixing: Mixing
    pipe_lightness: Array
    quality: Array  # tracers × links: at their inlets
    temperature: Array  # links
    pressure: Array

    def of(self, links: Array | int) -> CarriedGas:
        """Return the gas of these links, in the shape that their numbers have."""
        blend = self.mixing.blends.of(list(self.quality[:, links]))
        return blend.carried(self.mixing.envelope, self.temperature[links])


@dataclass(frozen=True, eq=False)
class Problem:
    """A network with the limits that its model has now, in bar and kg/s.

    Links are stations, regulators, then valves.
    """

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
    rules: ChoiceRows | None = None
    partial: bool = False  # the model may hold more than these arrays do
    groups: tuple[DecisionOptions, ...] = ()  # the operator's decisions
    gases: ArcGases | None = None  # where they differ from the network's
    looped: Mapping[int, tuple[float, float]] = field(default_factory=dict)  # see `PipeLaws`

    def within(self, groups: Sequence[DecisionOptions], allowed: Array) -> "Problem":
        """Return the problem with these decisions and modes, and the limits that follow from them."""
        groups, allowed, flow_min, flow_max = narrowed_by_decisions(groups, allowed, self.flow_min, self.flow_max)
        return replace(self, groups=groups, allowed=allowed, flow_min=flow_min, flow_max=flow_max)

    @cached_property
    def choices(self) -> list[DecisionOptions]:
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
        rises = self.height[self.pipe_ends[1]] - self.height[self.pipe_ends[0]]
        return PipeLaws(self.network, rises, self.gases.pipe_lightness if self.gases else None, self.looped)

    def gas_of(self, links: Array | int) -> FlowingGas:
        """Return the gas of these links, in the shape that their numbers have."""
        return self.gases.of(links) if self.gases else self.network.gas

    @cached_property
    def link_gases(self) -> Array:
        """The `GAS_VALUES` of each link's gas at its present inlet pressure: 3 × links."""
        links = np.arange(len(self.allowed))
        gas = self.gas_of(links)
        lightness = self.gases.of(links).lightness(self.gases.pressure) if self.gases else 1.0
        return np.array(np.broadcast_arrays(lightness, gas.exponent, gas.temperature, links)[:3])

    @property
    def climb(self) -> Array:
        """The two factors of `Gas.climb` for each pipe: 2 × pipes."""
        return self.laws.climb

    @property
    def stations(self) -> int:
        """How many stations there are. They are the first links."""
        return len(self.units_min)

    @cached_property
    def volumes(self) -> Array:
        """The least and the most m³/s that each station with like units takes in; 0 and infinity for the others."""
        volumes = np.array([[0.0], [np.inf]]).repeat(self.stations, axis=1)
        for unit, members in self.by_type(np.arange(self.stations)):
            volumes[:, members] = np.array(unit.volumes(self.network.gas))[:, None] * [
                self.units_min[members],
                self.units_max[members],
            ]
        return volumes

    @cached_property
    def max_units(self) -> int:
        """The most units that any station can run."""
        return int(self.units_max.max(initial=1))

    @cached_property
    def configured(self) -> Array:
        """Which stations have configurations."""
        return self._type_numbers < 0

    @cached_property
    def allowed_units(self) -> Array:
        """Which values of `Point.units` each station may have when it runs: stations × 0, 1, 2 and so on."""
        numbers = np.arange(max(self.max_units, self.configurations.shape[1]) + 1)
        is_allowed = (self.units_min[:, None] <= numbers) & (numbers <= self.units_max[:, None])
        is_allowed[self.configured] = False
        is_allowed[self.configured, 1 : self.configurations.shape[1] + 1] = self.configurations[self.configured]
        return is_allowed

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
        losses = [link.losses(network.gas) for link in network.stations + network.regulators]
        return np.moveaxis(np.array(losses + [(Loss(), Loss())] * len(network.valves)).reshape(-1, 2, 2), 0, -1)

    def suction_and_discharge(
        self, links: Array, flow: Array, p_in: Array, p_out: Array, gas: FlowingGas | None = None
    ) -> tuple[Array, Array]:
        """Return the suction and discharge pressures of active links, which are along the first axis."""
        if not self._has_losses:
            return p_in, p_out
        inlet, outlet = self.losses[:, :, links].reshape(2, 2, -1, *[1] * (flow.ndim - 1))
        gas = gas or self.gas_of(links.reshape(-1, *[1] * (flow.ndim - 1)))
        return suction_and_discharge(gas, Loss(*inlet), Loss(*outlet), flow, p_in, p_out)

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
        first: dict[tuple[int, int], int] = {}
        pairs = []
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
        network = self.network
        flow = 100.0
        lift = 0.25
        prices = []
        for station in network.stations[:50]:
            if "active" in station.modes:
                gas = network.gas
                duty = Duty(flow, 1, flow, gas.head(1 + lift), 0.8, station.a, station.alpha)
                prices.append(COSTS[network.cost](gas, network.compressor(station), duty) / flow / lift)
        return (float(np.median(np.abs(prices))) if prices else 0.0) or 1.0

    @cached_property
    def typical_cost(self) -> float:
        """About what one station costs, in kW."""
        supplies = np.abs(np.clip(0.0, self.supply_min, self.supply_max))
        return 0.25 * self.lift_price * float(np.clip(supplies.max(), 1.0, 200.0))

    def attribute(self, name: str, default: float) -> Array:
        """Return an attribute of all links, with `default` where a link has none."""
        if (name, default) not in self._attributes:
            values = (getattr(link, name, None) for link in self.network.links)
            self._attributes[name, default] = np.array([default if value is None else value for value in values])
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
            row[1 : len(station.configurations) + 1] = [configuration.units for configuration in station.configurations]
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
