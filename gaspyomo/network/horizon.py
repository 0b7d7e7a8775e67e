"""A network over time, from which a plan's model is built: its times, its pipes in cells, and its budget of gas.

Each cell obeys the steady pipe law, and half of its gas counts with the node at either end.
"""

import math
import numbers
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from gaspyomo.core.errors import InputError, brief, suggestion
from gaspyomo.core.units import GRAVITY
from gaspyomo.network.checks import ROUNDING, burners, connected_parts
from gaspyomo.network.data import HOUR
from gaspyomo.network.elements import Node, Pipe, Station
from gaspyomo.network.network import Network
from gaspyomo.network.physics.gas import Gas
from gaspyomo.network.profile import SAME_TIME, Profile

Hours = NDArray[Any]
THETA = 0.55  # the later time's weight in a step. At 0.5 the flows ring for ever; at 1 they lag by half a step.
SHORTEST_STEP = 10 / 3600  # h; a step this short has a weight of 1, which takes up a sudden change without ringing
MAX_TIMES = 20_000
PROFILE_TOLERANCE = 0.01  # of a column's largest value: how far the plan's times may miss a row of the profile
PRESSURE_TOLERANCE = 1e-4  # the same for a limit on pressures, which no line pack evens out
STEADY_FLOW = 1e-4  # kg/s, by which the flows at a steady pipe's ends may differ


def time_grid(profile: Profile, step: Any) -> tuple[Hours, str | None]:
    """Return times `step` minutes apart, with those rows of the profile that they would miss; and any note."""
    if isinstance(step, bool) or not isinstance(step, numbers.Real) or not 1 <= float(step) < math.inf:
        raise InputError(f"the step should be a number of minutes, 1 or more (found {brief(step)})")
    span = profile.last - profile.first
    count = max(math.ceil(span * 60 / float(step) - 0.05), 1)
    if count > MAX_TIMES:
        raise InputError(
            f"{span:,.0f} h in steps of {step:g} min are over {MAX_TIMES:,} steps; are the times in hours?"
        )
    hours = np.append(np.round(profile.first + np.arange(count) * float(step) / 60, 9), profile.last)
    hours[0] = profile.first
    for series in profile.steps.values():
        for hour, before, after in zip(series.hours[1:], series.values, series.values[1:], strict=False):
            hours = with_times(hours, [hour]) if before != after else hours
    max_count = 2 * len(hours) + 50
    while True:
        miss = 0.0
        hour = 0.0
        name = ""
        for key, series in profile.ramps.items():
            inside = (series.hours > profile.first) & (series.hours < profile.last)
            misses = inside * np.abs(np.interp(series.hours, hours, series.between(hours)) - series.values)
            relative_miss = misses.max() / (np.abs(series.values).max() or 1.0)
            is_pressure = key.key.startswith(("p_", "dp_", "ratio_"))
            if relative_miss > max(miss, PRESSURE_TOLERANCE if is_pressure else PROFILE_TOLERANCE):
                miss = relative_miss
                hour = series.hours[misses.argmax()]
                name = f"{key.id} {key.key}".strip()
        if not miss:
            return hours, None
        refined = with_times(hours, [hour])
        if len(hours) >= max_count or len(refined) == len(hours):
            return (
                hours,
                f"the steps miss {name!r} by {100 * miss:.2g} % at {profile.when(hour)}; take shorter ones"
                " to follow it",
            )
        hours = refined


def with_times(hours: Hours, others: Any) -> Hours:
    """Return the times with those others that are not next to one."""
    for hour in others:
        if hours[0] < hour < hours[-1] and np.abs(hours - hour).min() > SHORTEST_STEP - SAME_TIME:
            hours = np.insert(hours, np.searchsorted(hours, hour), hour)
    return hours


def thetas(hours: Hours, theta: float) -> Hours:
    """Return the weight of the later time in each step of the mass balance."""
    return np.where(np.diff(hours) < 3 * SHORTEST_STEP, 1.0, theta)


def weights(hours: Hours, theta: Any = 0.5) -> Hours:
    """Return the hours that each time stands for: by default in the trapezoidal rule."""
    spans = np.diff(hours)
    return np.append(spans * (1 - theta), 0.0) + np.append(0.0, spans * theta)


def accumulated(hours: Hours, values: Any) -> Any:
    """Return the integral up to each time of values that are linear in between, along the last axis."""
    steps = np.diff(hours) * (values[..., 1:] + values[..., :-1]) / 2
    return np.concatenate([np.zeros_like(values[..., :1]), np.cumsum(steps, axis=-1)], axis=-1)


CELL_KM = 25.0  # the longest
SHORT_KM, MIN_CELLS = 12.5, 10  # a small network can afford so many cells, down to this length


def volume_of(pipe: Pipe) -> float:
    """Return the m³ in a pipe; 0 without a length or a diameter."""
    return 1000 * (pipe.length_km or 0.0) * (pipe.area or 0.0)


class PipeCells:
    """Of each pipe that stores gas: its `points` from end to end, and the ids of the `connected_parts` between them.

    A pipe of one cell keeps its id; the others have "main/1", "main/2" and so on. `finer` multiplies their number.
    """

    def __init__(self, network: Network, finer: Mapping[str, int]) -> None:
        self.pipes = {pipe.id: pipe for pipe in network.pipes if volume_of(pipe)}
        self.points: dict[str, list[str]] = {}
        self.parts: dict[str, list[str]] = {}
        taken = [node.id for node in network.nodes] + [pipe.id for pipe in network.pipes]
        separator = "/"
        while any(separator in name and name.rpartition(separator)[0] in self.pipes for name in taken):
            separator += "/"
        volumes = defaultdict[str, float](float)
        total_km = sum(pipe.length_km or 0.0 for pipe in self.pipes.values())
        longest = min(max(total_km / MIN_CELLS, SHORT_KM), CELL_KM)
        for name, pipe in self.pipes.items():
            count = math.ceil((pipe.length_km or 0.0) / longest) * finer.get(name, 1)
            names = [f"{name}{separator}{number}" for number in range(1, count + 1)]
            self.points[name] = [pipe.from_node, *names[:-1], pipe.to_node]
            self.parts[name] = names if count > 1 else [name]
            for point, volume in self.holdings(name):
                volumes[point] += volume
        self.volumes = dict(volumes)
        self._cut: dict[Pipe, list[Pipe]] = {}

    def holdings(self, pipe: str) -> list[tuple[str, float]]:
        """Return the m³ of a pipe that count with each of its points."""
        points = self.points[pipe]
        cell = volume_of(self.pipes[pipe]) / len(self.parts[pipe])
        return [(point, cell if 0 < position < len(points) - 1 else cell / 2) for position, point in enumerate(points)]

    def state_inside(self, gas: Gas, state: "StartState") -> tuple[dict[str, float], dict[str, float]]:
        """Return a state's pressure at each point and its flow in each cell. That is linear from end to end."""
        pressure = {name: row["pressure"] for name, row in state["nodes"].items()}
        flow = {name: row["flow"] for name, row in state["pipes"].items()}
        for name, points in self.points.items():
            row = state["pipes"][name]
            entering, leaving = row.get("flow_in", row["flow"]), row.get("flow_out", row["flow"])
            flows = entering + (leaving - entering) * (np.arange(len(points) - 1) + 0.5) / (len(points) - 1)
            first, last = gas.potential(np.array([pressure[points[0]], pressure[points[-1]]]))
            losses = self.pipes[name].k / len(flows) * flows * np.abs(flows)
            losses += (first - last - losses.sum()) / len(flows)  # for its climb, and its own law of friction
            inside = gas.pressure_of(first - np.cumsum(losses)[:-1])
            pressure.update(zip(points[1:-1], inside.tolist(), strict=True))
            flow.update(zip(self.parts[name], flows.tolist(), strict=True))
        return pressure, flow

    def network(self, network: Network) -> Network:
        """Return a network with these pipes in cells."""
        ends = {node.id: node for node in network.nodes}
        nodes = list(network.nodes)
        pipes: list[Pipe] = []
        for pipe in network.pipes:
            count = len(self.parts.get(pipe.id, ()))
            if count < 2:
                pipes.append(pipe)
                continue
            first, last = ends[pipe.from_node], ends[pipe.to_node]
            low, high = min(first.p_min, last.p_min) / 2, max(first.p_max, last.p_max)
            for position, name in enumerate(self.points[pipe.id][1:-1], start=1):
                height = first.height + (last.height - first.height) * position / count
                nodes.append(Node(id=name, p_min=low, p_max=high, height=height))
            if pipe not in self._cut:
                self._cut[pipe] = self._parts_of(pipe, count)
            pipes += self._cut[pipe]
        return replace(network, nodes=tuple(nodes), pipes=tuple(pipes))

    def _parts_of(self, pipe: Pipe, count: int) -> list[Pipe]:
        k = pipe.k / count
        length = (pipe.length_km or 0.0) / count
        drag = pipe.drag and pipe.drag / count
        return [
            replace(pipe, id=name, from_node=first, to_node=last, k=k, length_km=length, drag=drag)
            for name, (first, last) in zip(self.parts[pipe.id], pairwise(self.points[pipe.id]), strict=True)
        ]


REFILLING_ENDS = "full", "total"  # those that ask for at least the line pack of the start
FUEL_SHARE = 0.02  # of the demand: what flexible sources keep in hand for the fuel, before that is known


class Budget(NamedTuple):
    """The gas of one connected part.

    The arrays are by time, in kg/s: the range of its net supply, its fixed sources and its firm demand.
    """

    nodes: set[str]
    volume: float  # m³
    supply_min: Hours
    supply_max: Hours
    fixed: Hours
    demand: Hours

    @classmethod
    def of_parts(cls, periods: Sequence[Network], cells: PipeCells) -> "list[Budget]":
        """Return the budget of each connected part. Under curtailment, any nomination may be cut."""
        ranges = np.array([[node.supply_range for node in period.nodes] for period in periods])
        fixed = np.array([[max(node.supply or 0.0, 0.0) for node in period.nodes] for period in periods])
        if periods[0].objective == "curtailment":
            ranges = np.stack([ranges[..., 0].clip(max=0), ranges[..., 1].clip(min=0)], axis=-1)
            fixed = 0 * fixed
        budgets = []
        for part in connected_parts(cells.network(periods[0])):
            in_part = np.array([node.id in part for node in periods[0].nodes])
            supply_min, supply_max = ranges[:, in_part].sum(axis=1).T
            demand = -ranges[:, in_part, 1].clip(max=0).sum(axis=1)
            volume = sum(cells.volumes.get(name, 0.0) for name in sorted(part))
            budgets.append(cls(part, volume, supply_min, supply_max, fixed[:, in_part].sum(axis=1), demand))
        return budgets

    @property
    def excess(self) -> Hours:
        """What the line pack has to take up at each time, whatever the flexible supplies do."""
        return np.clip(0.0, self.supply_min, self.supply_max)

    def left_over(self, spans: Hours, end: str) -> float:
        """Return the kg by which the line pack must miss its end, if each time stands for so many hours."""
        lowest = -np.inf if end in REFILLING_ENDS else spans @ self.supply_min
        return 0.0 if end == "free" else HOUR * float(np.clip(0.0, lowest, max(spans @ self.supply_max, lowest)))


def rounded_to_balance(periods: list[Network], spans: Hours, end: str, cells: PipeCells) -> list[Network]:
    """Scale the fixed sources by a hair, where no more than rounding keeps the horizon from balancing."""
    for part in Budget.of_parts(periods, cells):
        with np.errstate(all="ignore"):
            over = part.left_over(spans, end) / HOUR / (spans @ part.fixed) if part.volume else part.excess / part.fixed
        shares = np.broadcast_to(np.where(np.abs(over) <= ROUNDING, over, 0.0), len(spans))
        for time, share in enumerate(shares.tolist()):
            if abs(share) > 1e-13:
                nodes = periods[time].nodes
                scaled = (
                    node.scaled(1 - share) if node.id in part.nodes and (node.supply or 0.0) > 0 else node
                    for node in nodes
                )
                periods[time] = replace(periods[time], nodes=tuple(scaled))
    return periods


def imbalance(periods: Sequence[Network], hours: Hours, end: str, cells: PipeCells) -> str | None:
    """Return why the supplies cannot meet the demand, if their sums alone prove that."""
    spans = weights(hours)
    budgets = Budget.of_parts(periods, cells)
    burns = any(station.fuel_from for station in periods[0].stations)  # then a surplus proves nothing
    for part in budgets:
        where = f" in the part of the network with node {min(part.nodes)!r}" if len(budgets) > 1 else ""
        size = max(part.demand.max(), part.fixed.max(), 1e-6)
        over = part.left_over(spans, end)
        is_flexible = burns and (part.supply_min < part.supply_max).any()
        at = np.abs(part.excess).argmax()
        miss = part.excess[at]
        mean = over / HOUR / spans.sum()
        if not part.volume and abs(miss) > ROUNDING * size:
            if miss < 0 or not is_flexible:
                return (
                    f"at {hours[at]:g} h the supply {_verb(miss)} the demand by {abs(miss):,.4g} kg/s{where}, and no "
                    "pipe has a length and a diameter, so none stores gas; give them, or let the sources follow"
                )
        elif abs(mean) > ROUNDING * size and (mean < 0 or not is_flexible):
            aim = "return to its start" if end == "periodic" else "end as full as it began"
            return (
                f"over the {spans.sum():g} h the supply {_verb(mean)} the demand by {abs(mean):,.4g} kg/s on average"
                f"{where}, so the line pack cannot {aim}; {'lower' if mean > 0 else 'raise'} the supply by that, or "
                "choose the end 'free'"
            )
    return None


def _verb(excess: float) -> str:
    return "exceeds" if excess > 0 else "falls short of"


ENDS = "free", "total", "full", "periodic"
StartState = Mapping[str, Mapping[str, Mapping[str, Any]]]
"""A result's values, by table, id and key. Where it is not steady, its pipes have a `flow_in` and a `flow_out`."""
UNSTATED_STOCK = 0.5  # of the working volume


def first_stock(storage: Node) -> float:
    """Return the kg with which a storage starts."""
    return UNSTATED_STOCK * (storage.working_volume or 0.0) if storage.stock is None else storage.stock


class Reserves(NamedTuple):
    """The kg in each pipe, and in each storage."""

    line_packs: Mapping[str, float]
    stocks: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Horizon:
    """A network with its profile, on the times of one plan.

    Attributes:
        hours: The times.
        end: What the plan has to leave; one of `ENDS`.
        start: The state at the first time, if one is given.
        finer: A factor on each pipe's number of cells.
        theta: The later time's weight in a step of the mass balance.
        opening: The largest difference in bar across which a bypass or a valve opens.
        lightness: By pipe, where the network is one `with_steady_gas`.
        leaves: What it has to leave at least, in all and behind each station, beside what its `end` asks.
        balanced_as: The end of the plan that it repeats, by which its fixed sources are rounded.
    """

    network: Network
    profile: Profile
    hours: Hours
    end: str
    start: StartState | None = None
    finer: Mapping[str, int] = field(default_factory=dict)
    theta: float = THETA
    opening: float | None = None
    notes: tuple[str, ...] = ()
    lightness: Mapping[str, float] = field(default_factory=dict)
    leaves: Reserves | None = None
    balanced_as: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.end, str) or self.end not in ENDS:
            raise InputError(f"unknown end {brief(self.end)}; {suggestion(str(self.end), ENDS)}")
        if self.end == "periodic" and self.start is not None:
            raise InputError("a periodic plan chooses its own start; with a given one, take the end 'full'")

    def __deepcopy__(self, memo: object) -> "Horizon":
        return self  # immutable, so clones of a model share it

    @cached_property
    def cells(self) -> PipeCells:
        return PipeCells(self.network, self.finer)

    @cached_property
    def periods(self) -> list[Network]:
        """The network at each time."""
        periods = [self.profile.at(self.network, hour) for hour in self.hours.tolist()]
        spans = weights(self.hours, thetas(self.hours, self.theta))
        return rounded_to_balance(periods, spans, self.balanced_as or self.end, self.cells)

    @cached_property
    def is_ring(self) -> bool:
        """Say if the last time is the first one again."""
        first, last = self.periods[0], self.periods[-1]
        return self.end == "periodic" and len(self.hours) > 2 and first == last

    @cached_property
    def start_fits(self) -> bool:
        """Say if a start is given whose supplies are those of the first time, and that is steady there."""
        return self.is_steady_at_start and self.start_has_supplies

    @cached_property
    def start_has_supplies(self) -> bool:
        """Say if a start is given whose supplies are those of the first time."""
        start = self.start
        if start is None:
            return False
        burnt = sum(start["stations"][burner.id].get("fuel_gas") or 0.0 for burner in burners(self.network))
        for node in self.profile.at(self.network, self.profile.first).nodes:
            low, high = node.supply_range
            supply = start["nodes"][node.id]["supply"]
            if not low - 1e-6 <= supply <= high + 1e-6 + burnt * (low > 0):
                return False
        return True

    @cached_property
    def is_steady_at_start(self) -> bool:
        """Say if no pipe fills or drains in the given start."""
        pipes = self.start["pipes"].values() if self.start else ()
        return all(abs(row.get("flow_in", 0.0) - row.get("flow_out", 0.0)) < STEADY_FLOW for row in pipes)

    @property
    def unseen_head(self) -> float:
        """The most, in bar, that the weight of the pipes' own gases adds to a difference of pressures, or takes off."""
        heights = [node.height for node in self.network.nodes]
        density = self.network.gas.density(max(node.p_max for node in self.network.nodes))
        spread = max((abs(1 / factor - 1) for factor in self.lightness.values()), default=0.0)
        return float(spread * density * GRAVITY * (max(heights) - min(heights)) / 1e5)

    def in_cells(self, period: Network) -> Network:
        """Return a period in cells, with all the modes and units that any period has."""
        tables: dict[str, Any] = {
            table: tuple(
                replace(link, **wider[link.id]) if link.id in wider else link for link in getattr(period, table)
            )
            for table, wider in self._widest.items()
        }
        return self.cells.network(replace(period, **tables) if tables else period)

    @cached_property
    def _widest(self) -> dict[str, dict[str, dict[str, Any]]]:
        """By table and id, the keys that give a link all the modes and units that it has at any time."""
        wider: dict[str, dict[str, dict[str, Any]]] = {}
        if self.profile.steps or self.profile.trips:
            for table in ("stations", "regulators", "valves"):
                for versions in zip(*(getattr(period, table) for period in self.periods), strict=True):
                    widest: dict[str, Any] = {
                        "modes": tuple(dict.fromkeys(mode for link in versions for mode in link.modes))
                    }
                    if table == "stations":
                        widest |= _all_units(versions)
                    if any(getattr(link, key) != value for link in versions for key, value in widest.items()):
                        wider.setdefault(table, {})[versions[0].id] = widest
        return wider


def _all_units(versions: Sequence[Station]) -> dict[str, Any]:
    """Return the keys that give a station the units that it has at any time."""
    return {
        "units": max(station.units for station in versions),
        "configurations": tuple(
            dict.fromkeys(configuration for station in versions for configuration in station.configurations)
        ),
        "fuel_from": next((station.fuel_from for station in versions if station.fuel_from), None),
    }


TIE = 1e-6  # km


def pipes_behind_stations(network: Network) -> dict[str, list[str]]:
    """Return, by station, the pipes that store gas and lie nearer to its outlet than to its inlet.

    Their gas has been compressed. A plan that moved it upstream would save that work without delivering less.
    Distances are along the pipes, and through no station. Of stations with the same pipes, the first stands for all.
    """
    graph = nx.MultiGraph()
    graph.add_nodes_from(node.id for node in network.nodes)
    graph.add_weighted_edges_from((pipe.from_node, pipe.to_node, pipe.length_km or 0.0) for pipe in network.pipes)
    graph.add_weighted_edges_from((link.from_node, link.to_node, 0.0) for link in network.regulators + network.valves)
    storing = [pipe for pipe in network.pipes if volume_of(pipe)]

    def distances(node: str) -> dict[str, float]:
        reached = nx.single_source_dijkstra_path_length(graph, node)
        return {
            pipe.id: min(reached[pipe.from_node], reached[pipe.to_node]) for pipe in storing if pipe.to_node in reached
        }

    stations: dict[tuple[str, ...], str] = {}
    for station in network.stations:
        if "active" not in station.modes:
            continue
        from_inlet = distances(station.from_node)
        from_outlet = distances(station.to_node)
        behind = tuple(name for name, km in from_outlet.items() if km < from_inlet.get(name, math.inf) - TIE)
        if behind:
            stations.setdefault(behind, station.id)
    return {name: list(pipes) for pipes, name in stations.items()}


def allowed_withdrawals(periods: Sequence[Network], hours: Hours) -> dict[str, float]:
    """Return the kg by which each storage may end below its start: none, but for what its own rates force it to give.

    One whose gas has a price in the objective is left out, as is one whose flow is fixed.
    """
    allowed = {}
    for storage in zip(*(period.nodes for period in periods), strict=True):
        if storage[0].working_volume is None:
            continue
        lows, highs = np.array([node.supply_range for node in storage]).T
        is_priced = periods[0].objective == "money" and all(node.price is not None for node in storage)
        if not is_priced and (lows < highs).any():
            allowed[storage[0].id] = max(HOUR * float(weights(hours) @ lows), 0.0)
    return allowed
