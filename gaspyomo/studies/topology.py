"""The structure that NBH works on: supernodes, the cycles between them, and the width of the DP.

`push_round` gives the cost of a solved model as flow is pushed round one of these cycles.
"""

import math
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pyomo.environ as pyo

from gaspyomo.core import progress
from gaspyomo.core.display import counted, cycle_name, html_facts
from gaspyomo.core.errors import InputError, brief, suggestion
from gaspyomo.core.fields import is_whole_number
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.cycles import Cycle, flow_ranges, step_bound
from gaspyomo.nbh.arrays.points import Freedom, Point, Trials
from gaspyomo.nbh.arrays.problem import ACTIVE
from gaspyomo.nbh.dp.elimination import width_of
from gaspyomo.nbh.settings import GRIDS, REACH
from gaspyomo.nbh.state import Search
from gaspyomo.network.network import Network, require_network
from gaspyomo.solvers.answer import SolveOptions, SolverAnswer, refusing, verified
from gaspyomo.solvers.job import Job

Signs = dict[int, int]  # a cycle: 1 or −1 for each of its links, by number
CARD_CYCLES = 5


@dataclass(frozen=True, kw_only=True, repr=False)
class Topology:
    """How a network hangs together, with all its stations, regulators and valves taken as free to switch.

    Attributes:
        supernodes: The node ids of each piece that pipes alone connect.
        cycles: Independent cycles between the supernodes, short ones first. Each maps the ids of its stations,
            regulators and valves to 1 or -1: how their flows change when 1 kg/s goes round it.
        pipe_loops: The number of independent loops inside supernodes, whose flows the pipes decide.
        parts: The number of pieces with no connection between them.
        dp_width: The most other supernodes that one DP table spans. A table has grid^(width + 1) entries.
    """

    supernodes: tuple[tuple[str, ...], ...]
    cycles: tuple[dict[str, int], ...]
    pipe_loops: int
    parts: int
    dp_width: int

    def __repr__(self) -> str:
        counts = f"supernodes={len(self.supernodes)}, cycles={len(self.cycles)}, pipe_loops={self.pipe_loops}"
        return f"<Topology {counts}, parts={self.parts}, dp_width={self.dp_width}>"

    def _repr_html_(self) -> str:
        largest = counted(max(map(len, self.supernodes)), "node")
        facts = [("supernodes", f"{len(self.supernodes):,}, the largest with {largest}")]
        facts += [("connected parts", f"{self.parts:,}"), ("loops of pipes", f"{self.pipe_loops:,}")]
        facts += [("DP width", str(self.dp_width)), ("cycles through stations or valves", f"{len(self.cycles):,}")]
        facts += [(f"cycles[{i}]", cycle_name(cycle.items())) for i, cycle in enumerate(self.cycles[:CARD_CYCLES])]
        return html_facts("Topology", facts)


def topology(network: Network) -> Topology:
    """Return a network's `supernodes`, `cycles` through stations, `pipe_loops`, `parts` and `dp_width`.

    They are ids and counts, with no units.
    """
    require_network(network)
    supernodes, graph = _reduced(network)
    links = network.links
    return Topology(
        supernodes=supernodes,
        cycles=tuple({links[link].id: sign for link, sign in cycle.items()} for cycle in _basis(graph)),
        pipe_loops=len(network.pipes) - len(network.nodes) + len(supernodes),
        parts=nx.number_connected_components(graph),
        dp_width=width_of(graph, graph.edges()),
    )


def cycles(network: Network) -> list[Signs]:
    """Return the cycles of `topology`, with links by their numbers."""
    return _basis(_reduced(network)[1])


def link_numbers(network: Network) -> dict[str, int]:
    """Return each link's place in `network.links`, by its id. Of two links with one id, the first counts."""
    numbers: dict[str, int] = {}
    for number, link in enumerate(network.links):
        numbers.setdefault(link.id, number)
    return numbers


def _reduced(network: Network) -> tuple[tuple[tuple[str, ...], ...], nx.MultiGraph]:
    """Return the supernodes, and the graph of the links between them; an edge's key is its link's number."""
    position = {node.id: number for number, node in enumerate(network.nodes)}
    pipes = nx.empty_graph(position)
    pipes.add_edges_from((pipe.from_node, pipe.to_node) for pipe in network.pipes)
    supernodes = tuple(tuple(sorted(part, key=position.__getitem__)) for part in nx.connected_components(pipes))
    home = {name: number for number, part in enumerate(supernodes) for name in part}
    graph = nx.empty_graph(len(supernodes), nx.MultiGraph)
    for number, link in enumerate(network.links):
        graph.add_edge(home[link.from_node], home[link.to_node], number, tail=home[link.from_node])
    return supernodes, graph


def _basis(graph: nx.MultiGraph) -> list[Signs]:
    """Take the shortest candidates that are independent, by elimination over their sets of links."""
    basis = []
    pivots: dict[int, int] = {}
    for cycle in sorted(_candidates(graph), key=lambda cycle: (len(cycle), min(cycle))):
        bits = sum(1 << link for link in cycle)
        while bits.bit_length() in pivots:
            bits ^= pivots[bits.bit_length()]
        if bits:
            pivots[bits.bit_length()] = bits
            basis.append({link: cycle[link] * cycle[min(cycle)] for link in sorted(cycle)})
    return basis


def _candidates(graph: nx.MultiGraph) -> Iterator[Signs]:
    """Yield the shortest cycle through each link, and then those of a spanning forest, which complete any basis."""
    forest = nx.minimum_spanning_tree(graph)
    bridges = set(map(frozenset, nx.bridges(graph)))
    for first, second, link, tail in list(graph.edges(keys=True, data="tail")):
        if frozenset((first, second)) in bridges:
            continue
        without = nx.restricted_view(graph, [], [(first, second, link)])
        for rest in [without] if forest.has_edge(first, second, link) else [without, forest]:
            path = nx.shortest_path(rest, first + second - tail, tail)
            cycle = {link: 1}
            for start, end in pairwise(path):
                other, edge = next(iter(rest[start][end].items()))
                cycle[other] = 1 if edge["tail"] == start else -1
            yield cycle


FAR = 0.02  # the DP's distance from feasible, beyond which Ipopt is not asked
STIFFENINGS = 1, 16


class Push(NamedTuple):
    """Arrays are over the steps, in rising order. The cost is NaN where no point was found."""

    cycle: dict[str, int]
    step: Array  # kg/s
    cost: Array
    units: Array  # running in all stations


def push_round(model: pyo.Block, cycle: int | str | Mapping[str, int] | None, count: int) -> Push:
    """Return verified points with the best pressures and unit counts found for each step. Modes are held."""
    if not is_whole_number(count, 3):
        raise InputError(f"points should be a whole number, 3 or more (found {brief(count)})")
    with refusing(), progress.watching("cycle"):
        job = Job(model, SolveOptions(time.perf_counter()))
        search = job.search(job.problem)
        start = job.polisher.start
        if not start.violation <= 1e-5:
            raise InputError("the model holds no feasible point to start from; solve it first")
        search.best = replace(start, violation=0.0)
        signs = _chosen(job.problem.network, start, cycle)
        chosen = Cycle(tuple(signs), tuple(signs.values()))
        sense = job.nlp.program.sense
        tried = {0.0: (sense * start.cost, job.problem.running_units(start.units).sum())}

        def try_steps(steps: Array) -> None:
            for step in steps.round(6).tolist():
                if step not in tried:
                    progress.say(f"{len(tried)} steps tried")
                    tried[step] = _cost_and_units(model, job, _best(search, chosen, step))

        # The pressure limits often allow far less than the maps do, so a coarse pass finds the range first.
        coarse = np.linspace(*_range(search, chosen), max(count // 3, 3))
        try_steps(coarse)
        good = [step for step, (cost, _) in tried.items() if not math.isnan(cost)]
        first = max(int(np.searchsorted(coarse, min(good) - 1e-6)) - 1, 0)
        last = min(int(np.searchsorted(coarse, max(good) + 1e-6)), len(coarse) - 1)
        try_steps(np.linspace(coarse[first], coarse[last], (last - first) * max(count // (last - first), 1) + 1))
    steps = sorted(step for step in tried if coarse[first] - 1e-6 <= step <= coarse[last] + 1e-6)
    links = job.problem.network.links
    cost, units = np.array([tried[step] for step in steps]).T
    return Push({links[link].id: sign for link, sign in signs.items()}, np.array(steps), cost, units)


def _range(search: Search, cycle: Cycle) -> tuple[float, float]:
    point = search.best
    held = replace(search.problem, allowed=np.eye(3, dtype=bool)[point.mode])
    ranges = flow_ranges(held, point)
    max_step = max(np.abs(point.flow[list(cycle.links)]).max(), 1.0)
    back = min(1.1 * step_bound(held, point, cycle.reversed(), ranges), max_step)
    forth = min(1.1 * step_bound(held, point, cycle, ranges), max_step)
    if not back + forth:
        raise InputError("no flow can go round this cycle: a flow on it is fixed, or a link is closed")
    return -back, forth


def _best(search: Search, cycle: Cycle, step: float) -> Point | None:
    start = search.best
    reduction = search.reduction(search.best)
    trials = Trials.of(search.problem, start).holding_modes(start)
    cycle.push(trials.flow, trials.supply, np.array([step]))
    free = reduction.around(cycle.supernodes(reduction), 2 * REACH.region)
    for stiffening in STIFFENINGS:
        rounds = [grid_pass._replace(stiffness=stiffening * grid_pass.stiffness) for grid_pass in GRIDS.fixed_flows]
        outcome = search.dp(start, trials, rounds, free)
        proposal = outcome.point()
        if proposal.violation > FAR:
            return None
        point = search.nlp(proposal, Freedom(nodes=search.confine(outcome.free), flows=False))
        if point.feasible and np.allclose(point.flow[list(cycle.links)], trials.flow[list(cycle.links), 0], atol=1e-4):
            return point
    return None


def _chosen(network: Network, point: Point, cycle: Any) -> Signs:
    known = cycles(network)
    if not known:
        raise InputError("this network has no cycle through a station")
    if cycle is None:
        usable = [signs for signs in known if (point.mode[list(signs)] == ACTIVE).all()] or known
        return usable[0]
    if is_whole_number(cycle, 0, len(known) - 1):
        return known[int(cycle)]
    numbers_by_id = link_numbers(network)
    if not isinstance(cycle, str | Mapping) or not cycle:
        kinds = f"a station's id, one of topology().cycles or its number, 0 to {len(known) - 1}"
        raise InputError(f"the cycle should be {kinds} (found {brief(cycle)})")
    for name in [cycle] if isinstance(cycle, str) else cycle:
        if name not in numbers_by_id:
            raise InputError(f"there is no station {name!r}; {suggestion(str(name), numbers_by_id)}")
    if isinstance(cycle, Mapping):
        return _closed(network, {numbers_by_id[name]: sign for name, sign in cycle.items()})
    for signs in known:
        if direction := signs.get(numbers_by_id[cycle]):
            return {link: sign * direction for link, sign in signs.items()}
    raise InputError(f"{cycle!r} is on no cycle, so the demand decides its flow")


def _closed(network: Network, signs: Signs) -> Signs:
    home = {name: number for number, part in enumerate(topology(network).supernodes) for name in part}
    surplus = Counter[int]()
    links = network.links
    for link, sign in signs.items():
        if sign not in (1, -1):
            raise InputError(f"a cycle maps ids to 1 or -1 (found {brief(sign)} for {links[link].id!r})")
        surplus[home[links[link].from_node]] -= sign
        surplus[home[links[link].to_node]] += sign
    if any(surplus.values()):
        raise InputError("these stations do not form a cycle; topology(network).cycles lists some that do")
    return signs


def _cost_and_units(model: pyo.Block, job: Job, point: Point | None) -> tuple[float, float]:
    """Return a point's verified cost and its running units, or NaN for both."""
    if point is None or point.values is None:
        return math.nan, math.nan
    cost = verified(model, SolverAnswer("finished", job.polisher.variables, point.values.tolist())).objective
    return (math.nan, math.nan) if cost is None else (cost, job.problem.running_units(point.units).sum())
