"""Random networks that are feasible by construction, for tests and benchmarks.

A way to run the network is drawn first: flows, then pressures. Pipes, compressors and bounds are
then chosen to fit it.
"""

import math
import random
from dataclasses import dataclass, field
from typing import Final

import networkx as nx
import numpy as np

from gaspyomo.core.errors import InputError
from gaspyomo.core.fields import is_whole_number
from gaspyomo.network.data import Origin
from gaspyomo.network.elements import Node, Pipe, Regulator, Station, Valve
from gaspyomo.network.network import Network
from gaspyomo.network.physics.centrifugal import CubicCompressor
from gaspyomo.network.physics.compressors import operate
from gaspyomo.network.physics.gas import Gas

GAS = Gas(gas_constant=458.4, temperature=288.7, compressibility=0.95, isentropic_exponent=1.287)
P_MIN, P_MAX = 35.0, 72.0  # bar
MIN_FLOW, MAX_FLOW = 20.0, 450.0  # kg/s that a section draws through its stations
ALL_MODES: Final = "active", "bypass", "closed"
LEAST_FALL = 1.0  # bar, along a further pipe
THROTTLED = 0.5  # of that fall, that a regulator takes


def _unit(size: int) -> CubicCompressor:
    """Return one of a family of geometrically similar units, each twice as large as the one before."""
    surge = 4e-5 * 2.0**size
    head = (2.0397e-6, -3.7671e-6, 3.3329e-6, -1.0228e-6)
    efficiency = (1.3481, -2.0797, 2.4520, -0.8807)
    return CubicCompressor(
        id=f"size{size + 4}",
        speed_min=5000.0,
        speed_max=9400.0,
        surge=surge,
        stonewall=1.67 * surge,
        head=tuple(c / surge**power for power, c in enumerate(head)),
        efficiency=tuple(c / surge**power for power, c in enumerate(efficiency)),
        fuel=(150.0 * 2.0**size, 2.6),
    )


@dataclass
class _Draft:
    """Nodes are numbered along the flow, so every arc leads to a higher number."""

    rng: random.Random
    sections: list[range] = field(default_factory=list)  # the nodes of each stretch of pipes
    pipes: list[tuple[int, int]] = field(default_factory=list)
    stations: list[tuple[int, int]] = field(default_factory=list)


def generate(
    stations: int,
    cycles: int = 0,
    *,
    seed: int = 0,
    modes: bool = False,
    cost: str = "power",
    loops: int = 0,
    valves: int = 0,
    regulators: int = 0,
) -> Network:
    """Return a random network in bar and kg/s. It has a feasible point with every station and regulator active.

    Args:
        stations: How many compressor stations; there are about 2.7 nodes for each that closes no cycle.
        cycles: How many independent cycles run through stations. In the densest mesh, a station joins each two
            stretches of pipes: 6 stations allow 3 cycles, 21 allow 15, and 55 allow 45.
        seed: The same arguments give the same network.
        modes: Whether stations may also be bypassed or closed.
        cost: "ratio", "power" or "fuel".
        loops: How many more pipes join nodes that are near each other, also past stations. Each closes a loop.
        valves: How many further such pipes begin with a valve, which may be closed.
        regulators: How many begin with a regulator, which may be bypassed or closed.

    Raises:
        InputError: An argument cannot be used, or the network is too small for so many cycles or pipes.
    """
    counts = {"stations": stations, "cycles": cycles, "loops": loops, "valves": valves, "regulators": regulators}
    for name, count in counts.items():
        if not is_whole_number(count):
            raise InputError(f"{name} should be a whole number, 0 or more (found {count!r})")
    # At most one station joins two sections, so n sections have room for n (n − 1) / 2 stations.
    fewest_sections = math.ceil((1 + math.sqrt(1 + 8 * stations)) / 2)
    max_cycles = stations + 1 - fewest_sections
    if stations < 1 or cycles > max_cycles:
        raise InputError(f"need at least 1 station, and {stations} allow 0 to {max_cycles} cycles (found {cycles})")
    draft = _Draft(random.Random(int(seed) if isinstance(seed, np.integer) else seed))
    _lay_pipes(draft, stations - cycles + 1)
    _place_stations(draft, cycles)
    supply, flow = _draw_flows(draft)
    pressure = _draw_pressures(draft)
    branches = _draw_branches(draft, supply, flow, pressure, loops + valves + regulators)
    draft.pipes += branches[:loops]
    gates = [_gated(draft, supply, flow, pressure, branch, 0.0) for branch in branches[loops : loops + valves]]
    throttles = [_gated(draft, supply, flow, pressure, branch, THROTTLED) for branch in branches[loops + valves :]]
    rng = draft.rng
    units = [_unit(size) for size in range(-3, 7)]

    nodes = []
    for number, (amount, drawn) in enumerate(zip(supply, pressure, strict=True)):
        p_min = min(drawn - 0.5, rng.uniform(40, 48)) if amount < 0 else P_MIN
        fed = amount > 0 and all(head != number for _, head in draft.stations)
        p_max = drawn + rng.uniform(0.1, 2) if fed else P_MAX
        nodes.append(Node(id=f"n{number + 1}", supply=amount, p_min=round(p_min, 1), p_max=round(p_max, 1)))
    pipes = [
        Pipe(
            id=f"p{number}",
            from_node=nodes[tail].id,
            to_node=nodes[head].id,
            k=(pressure[tail] ** 2 - pressure[head] ** 2) / flow[tail, head] ** 2,
        )
        for number, (tail, head) in enumerate(draft.pipes, start=1)
    ]
    built = []
    for number, (tail, b) in enumerate(draft.stations, start=1):
        unit, running = _fit(rng, units, flow[tail, b], pressure[tail], pressure[b])
        ends = {"id": f"cs{number}", "from_node": nodes[tail].id, "to_node": nodes[b].id}
        built.append(
            Station(
                **ends,  # type: ignore[arg-type]
                type=unit.id,
                units=running + rng.randint(running == 1, 2),
                a=round(rng.uniform(680, 810), 2),
                alpha=0.223,
                modes=ALL_MODES if modes else ("active",),
            )
        )
    used = {station.type for station in built}
    extras = [f"{counts[name]}{name}" for name in ("loops", "valves", "regulators") if counts[name]]
    return Network(
        name="-".join([f"generated-{stations}-{cycles}-{seed}", *(["modes"] if modes else []), *extras]),
        cost=cost,
        gas=GAS,
        compressor_types=tuple(unit for unit in units if unit.id in used),
        nodes=tuple(nodes),
        pipes=tuple(pipes),
        stations=tuple(built),
        valves=tuple(
            Valve(id=f"v{number}", from_node=nodes[tail].id, to_node=nodes[head].id)
            for number, (tail, head) in enumerate(gates, start=1)
        ),
        regulators=tuple(
            Regulator(id=f"r{number}", from_node=nodes[tail].id, to_node=nodes[head].id, modes=ALL_MODES)
            for number, (tail, head) in enumerate(throttles, start=1)
        ),
        _origin=Origin(names_objective=False),
    )


def _lay_pipes(draft: _Draft, sections: int) -> None:
    """Draw sections of two to six nodes, each a tree of pipes with perhaps one loop."""
    rng = draft.rng
    first = 0
    for _ in range(sections):
        nodes = range(first, first + rng.choices((2, 3, 4, 5, 6), (6, 6, 3, 1.5, 0.5))[0])
        draft.sections.append(nodes)
        draft.pipes += [
            (rng.choice(nodes[max(i - 2, 0) : i] if i > 2 else [nodes[i - 1]]), nodes[i]) for i in range(1, len(nodes))
        ]
        if len(nodes) > 3 and rng.random() < 0.6:
            draft.pipes.append((nodes[0], nodes[-1]))
        first = nodes.stop


def _place_stations(draft: _Draft, cycles: int) -> None:
    """Feed each section from one a little upstream, then add second feeds, each of which closes a cycle."""
    rng = draft.rng
    sections = draft.sections
    span = max(2, round(math.sqrt(len(sections)) / 2))
    feeds = [
        (rng.randrange(max(b - span, 0), b) if b < span else b - span + (rng.random() < 0.25), b)
        for b in range(1, len(sections))
    ]
    for reach in (span + 1, len(sections)):
        spare = sorted({(a, b) for b in range(len(sections)) for a in range(max(b - reach, 0), b)} - set(feeds))
        if len(spare) >= cycles:
            break
    for a, b in feeds + rng.sample(spare, cycles):
        draft.stations.append((sections[a][-1], sections[b][0]))


def _draw_flows(draft: _Draft) -> tuple[list[float], dict[tuple[int, int], float]]:
    """Go against the flow: each node draws its demand and its outflow from the arcs that lead to it."""
    rng = draft.rng
    count = draft.sections[-1].stop
    feeds: list[list[int]] = [[] for _ in range(count)]
    for a, b in draft.pipes + draft.stations:
        feeds[b].append(a)
    supply = [0.0] * count
    outflow = [0.0] * count
    flow = {}
    inlets = {nodes[0] for nodes in draft.sections}
    outlets = {nodes[-1] for nodes in draft.sections}
    for node in reversed(range(count)):
        if node not in inlets:
            terminal = node in outlets and not outflow[node]
            supply[node] = -round(rng.uniform(60, 260) if terminal else rng.uniform(3, 30), 1)
        elif not feeds[node]:
            supply[node] = outflow[node]
        elif outflow[node] > MAX_FLOW or (outflow[node] > 8 * MIN_FLOW and rng.random() < 0.1):
            supply[node] = round(outflow[node] - rng.uniform(0.3, 0.7) * min(outflow[node], MAX_FLOW), 1)
        elif (short := MIN_FLOW * len(feeds[node]) - outflow[node]) > 0:
            supply[node] = -round(short, 1)
        shares = [rng.uniform(1, 2.5) for _ in feeds[node]]
        for a, share in zip(feeds[node], shares, strict=True):
            flow[a, node] = (outflow[node] - supply[node]) * share / sum(shares)
            outflow[a] += flow[a, node]
    return supply, flow


def _draw_pressures(draft: _Draft) -> list[float]:
    """Let the pressure fall along each section, in bar."""
    rng = draft.rng
    pressure = []
    for number, nodes in enumerate(draft.sections):
        inlet = rng.uniform(58, 65) if number else rng.uniform(56, 61)
        outlet = rng.uniform(48.5, 52)
        steps = np.cumsum([0.0, *(rng.uniform(1, 3) for _ in nodes[1:])])
        pressure += np.sqrt(inlet**2 + (outlet**2 - inlet**2) * steps / steps[-1]).tolist()
    return pressure


def _draw_branches(
    draft: _Draft, supply: list[float], flow: dict[tuple[int, int], float], pressure: list[float], count: int
) -> list[tuple[int, int]]:
    """Return the ends of further pipes between near nodes. Each brings more gas from a source to a demand."""
    if not count:
        return []
    rng = draft.rng
    graph = nx.Graph(list(flow))
    spare: list[tuple[int, int]] = []
    for reach in range(2, len(pressure)):
        if len(spare) >= 2 * count:
            break
        spare = [
            (tail, head)
            for tail in range(len(pressure))
            for head, distance in sorted(nx.single_source_shortest_path_length(graph, tail, reach).items())
            if head > tail and distance > 1 and supply[head] < 0 and pressure[tail] - pressure[head] > LEAST_FALL
        ]
    if len(spare) < count:
        raise InputError(f"this network has room for {len(spare)} loops, valves and regulators in all (found {count})")
    feeder = {head: tail for tail, head in flow}
    branches = rng.sample(spare, count)
    for tail, head in branches:
        amount = flow[tail, head] = round(rng.uniform(3, 20), 1)
        supply[head] -= amount
        node = tail
        while supply[node] <= 0:
            flow[feeder[node], node] += amount
            node = feeder[node]
        supply[node] += amount
    return branches


def _gated(
    draft: _Draft,
    supply: list[float],
    flow: dict[tuple[int, int], float],
    pressure: list[float],
    branch: tuple[int, int],
    share: float,
) -> tuple[int, int]:
    """Lay a branch's pipe from a new node. Return the ends of the link before it, which takes a share of the fall."""
    tail, head = branch
    node = len(pressure)
    supply.append(0.0)
    pressure.append(pressure[tail] - share * (pressure[tail] - pressure[head]))
    draft.pipes.append((node, head))
    flow[node, head] = flow.pop(branch)
    return tail, node


def _fit(
    rng: random.Random, units: list[CubicCompressor], flow: float, p_in: float, p_out: float
) -> tuple[CubicCompressor, int]:
    """Return a unit and a count that can run this duty."""
    counts = np.arange(1, 5)
    head = GAS.head(p_out / p_in)
    fits = [
        (unit, int(n)) for unit in units for n in counts[operate(GAS, unit, flow / counts, p_in, head).distance < 1e-5]
    ]
    return rng.choice(fits)
