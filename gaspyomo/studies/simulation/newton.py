"""The one state that some set points give, by Newton's method on arrays: a steady one, or that after a step in time.

The equations are in potentials, which may be negative here. They then still have a solution, which shows where the
pressure falls to nothing.
"""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from networkx.utils import UnionFind
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from gaspyomo.core.errors import abridged
from gaspyomo.core.fields import Value
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.points import check_deadline
from gaspyomo.nbh.arrays.problem import ACTIVE, BYPASS, Problem
from gaspyomo.network.physics.compressors import Compressor
from gaspyomo.network.physics.friction import TRICKLE, smooth_size
from gaspyomo.network.physics.gas import FlowingGas, Gas, pressure_loss


class Target(NamedTuple):
    """One set point of a link or, for the key "pressure", of a node. An `optional` one is a limit with one value."""

    key: str
    number: int
    value: float
    optional: bool = False


@dataclass(frozen=True, eq=False)
class Controls:
    """How a network is run."""

    mode: Array  # links
    supply: Array  # nodes; NaN where it follows from the rest
    targets: tuple[Target, ...]
    machines: dict[int, tuple[Compressor, int]]  # the type and the count of the units that are run at a set speed
    curves: Mapping[int, Callable[[float, float], float]] = field(default_factory=dict)  # p_out, by p_in and the flow


class Storage(NamedTuple):
    """One step's mass balance. What goes into the line pack round each node is `holds` × the density − `before`."""

    holds: Array  # m³/s
    before: Array  # kg/s

    def packing(self, gas: Gas, potential: Array) -> tuple[Array, Array]:
        """Return that in kg/s, and its slope by the potential. Below 0, the density goes on falling."""
        size = np.maximum(np.abs(potential), MIN_PRESSURE**2)
        density, beside = (gas.density(gas.pressure_of(size * factor)) for factor in (1.0, 1 + STEP))
        return self.holds * np.sign(potential) * density - self.before, self.holds * (beside - density) / (STEP * size)


class Equations:
    """The unknowns and the equations of a steady state. Arcs are the pipes, and then the links.

    The unknowns are each node's potential, the flows of the `carrying` arcs, and the supplies of the `feeding` nodes.
    The equations are each node's balance, and then one for each of the `passive` arcs, the link `targets` and the
    `pressures`. An equation of an arc has three terms: the potentials at its ends, and its flow.

    Attributes:
        ties: A mask of the arcs that lose nothing.
        chords: Those that close a loop of ties. Nothing decides their flow, so they are left out.
        part: Each node's connected part.
        spare: The feeding nodes that are only there to take up what a part without a free supply is out of balance.
        idle: A node of each part that is shut off and has no set point. Any pressure would do there.

    Where the network `stores` gas, its line pack takes up any difference, and no node is spare or idle.
    """

    def __init__(
        self, problem: Problem, controls: Controls, targets: Sequence[Target], *, stores: bool = False
    ) -> None:
        self.problem = problem
        self.controls = controls
        self.pipes = len(problem.pipe_k)
        self.ends = np.hstack([problem.pipe_ends, problem.ends])
        self.nodes = len(problem.p_min)
        self.ties = np.append((problem.pipe_k == 0) & (problem.pipe_loss == 0), controls.mode == BYPASS)
        self.active = np.append(np.zeros(self.pipes, dtype=bool), controls.mode == ACTIVE)
        self.chords = closing(self.ends, np.flatnonzero(self.ties))
        is_passive = self.ties | (np.arange(len(self.ties)) < self.pipes)
        is_passive[self.chords] = False
        self.passive = np.flatnonzero(is_passive)
        self.carrying = np.flatnonzero(is_passive | self.active)
        self.part = parts(self.nodes, self.ends[:, self.carrying])
        self.targets = [target for target in targets if target.key != "pressure"]
        self.pressures = [target for target in targets if target.key == "pressure"]
        self.arcs = np.append(self.passive, [self.pipes + target.number for target in self.targets]).astype(int)

        free = np.isnan(controls.supply)
        held = [target.number for target in self.pressures]
        stands_for = np.unique(self.part, return_index=True)[1]
        stands_for[self.part[held]] = held
        self.spare = stands_for[:0] if stores else np.delete(stands_for, self.part[free])
        self.feeding = np.append(np.flatnonzero(free), self.spare)
        is_live = np.concatenate([np.flatnonzero(controls.supply != 0), held, self.ends[0, self.active]]).astype(int)
        self.idle = stands_for[:0] if stores else np.delete(stands_for, self.part[is_live])
        self.held = np.append(held, self.idle).astype(int)
        self.shape = self.nodes + len(self.arcs) + len(self.held), self.nodes + len(self.carrying) + len(self.feeding)

    def has_shape_of(self, controls: Controls) -> bool:
        """Say if other controls have the same modes, and set points in the same places."""
        places = [
            [(target.key == "pressure", target.number) for target in c.targets] for c in (controls, self.controls)
        ]
        is_free = np.isnan(controls.supply), np.isnan(self.controls.supply)
        return places[0] == places[1] and np.array_equal(controls.mode, self.controls.mode) and np.array_equal(*is_free)

    def with_targets(self, controls: Controls, targets: Sequence[Target]) -> "Equations":
        """Return the equations for other set points in the same places."""
        changed = copy.copy(self)
        changed._pattern = self._pattern
        changed.controls = controls
        changed.targets = [target for target in targets if target.key != "pressure"]
        changed.pressures = [target for target in targets if target.key == "pressure"]
        return changed

    def matrix(self, slopes: Array, packing: Array | None = None) -> sparse.csc_array:
        """Return the Jacobian, for the slopes of the arcs' equations (3 × `arcs`) and of any packing at the nodes."""
        rows, columns, constants = self._pattern
        entries = np.append(slopes, constants)
        if packing is not None:
            nodes = np.arange(self.nodes, dtype=np.int32)
            rows, columns, entries = np.append(rows, nodes), np.append(columns, nodes), np.append(entries, -packing)
        return sparse.csc_array((entries, (rows, columns)), self.shape)

    def split(self, unknowns: Array) -> tuple[Array, Array, Array]:
        """Return the potentials, each arc's flow, and each node's own supply; the latter two are 0 if no unknown."""
        potential, carried, fed = np.split(unknowns, [self.nodes, self.nodes + len(self.carrying)])
        flow = np.zeros(len(self.ties))
        supply = np.zeros(self.nodes)
        flow[self.carrying] = carried
        supply[self.feeding] = fed
        return potential, flow, supply

    def inflow(self, flow: Array) -> Array:
        """Return what the arcs' flows put into each node."""
        return np.bincount(self.ends[1], flow, self.nodes) - np.bincount(self.ends[0], flow, self.nodes)

    @cached_property
    def _pattern(self) -> tuple[Array, Array, Array]:
        arc_rows = self.nodes + np.arange(len(self.arcs))
        flows = self.nodes + np.arange(len(self.carrying))
        groups = (
            (self.ends[0, self.carrying], flows, -1.0),
            (self.ends[1, self.carrying], flows, 1.0),
            (self.feeding, self.shape[1] - len(self.feeding) + np.arange(len(self.feeding)), 1.0),
            (self.shape[0] - len(self.held) + np.arange(len(self.held)), self.held, 1.0),
        )
        rows = [arc_rows, arc_rows, arc_rows, *(group[0] for group in groups)]
        columns = [
            *self.ends[:, self.arcs],
            flows[np.searchsorted(self.carrying, self.arcs)],
            *(group[1] for group in groups),
        ]
        constants = np.concatenate([np.full(len(places), value) for places, _, value in groups])
        return np.concatenate(rows).astype(np.int32), np.concatenate(columns).astype(np.int32), constants


def parts(nodes: int, ends: Array) -> Array:
    """Return the number of each node's connected part."""
    graph = sparse.csr_array((np.ones(ends.shape[1]), (ends[0], ends[1])), (nodes, nodes))
    return connected_components(graph, directed=False)[1]


def closing(ends: Array, arcs: Array) -> Array:
    """Return those of the arcs that close a loop of the earlier ones."""
    joined = UnionFind()
    chords = []
    for arc, (tail, head) in zip(arcs.tolist(), ends[:, arcs].T.tolist(), strict=True):
        if joined[tail] == joined[head]:
            chords.append(arc)
        joined.union(tail, head)
    return np.array(chords, dtype=int)


MIN_PRESSURE = 1e-3  # bar; the coefficients of lower potentials are those at this one
STEP = 1e-6  # relative, of a difference quotient


def pressures(gas: Gas, potential: Array) -> Array:
    """Return the pressures that the coefficients are taken at."""
    return gas.pressure_of(np.maximum(potential, MIN_PRESSURE**2))


def sets_flow(gas: Gas, unit: Compressor) -> bool:
    """Say if a unit's speed fixes what it takes in, and not its head."""
    low, high = unit.box(gas).load
    return low == high


def equations(
    system: Equations, potential: Array, flow: Array, least_flow: float, suctions: Array | None
) -> tuple[Array, Array]:
    """Return what each of the system's arcs is off by, and the slopes of that: 3 × arcs.

    A pipe's slope is taken at no less than `least_flow`. What varies little with the pressure has no slope for that.
    Units with a set speed take in gas at the potentials `suctions`, if they are given.
    """
    problem = system.problem
    gas = system.problem.network.gas
    count = system.pipes
    pressure = pressures(gas, potential)
    inlet, outlet = potential[system.ends]
    p_in, p_out = pressure[system.ends]
    weight, stretch = (np.append(factor, np.ones(len(flow) - count)) for factor in problem.climb)
    for pipe in problem.laws.inclines:
        weight[pipe], stretch[pipe] = problem.laws.at(pipe, float(p_in[pipe]), float(p_out[pipe]))
    k = np.append(problem.pipe_k * problem.laws.factors(flow[:count]), np.zeros(len(flow) - count)) * stretch
    residual = inlet - weight * outlet - pressure_loss(k, flow)
    slopes = np.array([np.ones(len(flow)), -weight, -2 * k * np.maximum(np.abs(flow), least_flow)])

    fixed = np.flatnonzero(problem.pipe_loss)
    if len(fixed):
        rise = np.diff(problem.height[system.ends[:, fixed]], axis=0)[0]
        root = np.exp(gas.at(p_in[fixed]).column(rise) / 2)
        size = smooth_size(flow[fixed])
        needed = root * p_out[fixed] + problem.pipe_loss[fixed] * flow[fixed] / size
        residual[fixed] = (
            inlet[fixed] - outlet[fixed] - np.sign(needed) * gas.potential(np.abs(needed)) + gas.potential(p_out[fixed])
        )
        slopes[1, fixed] = -root * np.clip(needed / p_out[fixed], 0.5, 2.0)
        slopes[2, fixed] = (
            -2 * np.abs(needed) * gas.density_factor(np.abs(needed)) * problem.pipe_loss[fixed] * TRICKLE**2 / size**3
        )

    for key, link, value, _ in system.targets:
        arc = count + link
        if key == "speed":
            rough = None if suctions is None else suctions[system.ends[0, arc]]
            residual[arc], slopes[:, arc] = _at_speed(system, link, value, (inlet[arc], outlet[arc], flow[arc]), rough)
        elif key == "curve":
            curve = system.controls.curves[link]
            residual[arc], slopes[:, arc] = _on_curve(gas, curve, (inlet[arc], outlet[arc], flow[arc]))
        elif key == "ratio":
            gain = gas.potential(value * float(p_in[arc])) / gas.potential(float(p_in[arc]))
            residual[arc] = gain * inlet[arc] - outlet[arc]
            slopes[:, arc] = (gain, -1, 0)
        else:
            residual[arc] = flow[arc] - value if key == "flow" else outlet[arc] - gas.potential(value)
            slopes[:, arc] = (0, 0, 1) if key == "flow" else (0, 1, 0)
    return residual[system.arcs], slopes[:, system.arcs]


def overshoot(system: Equations, target: Target, state: "SteadyState", usual_flow: float) -> float:
    """Return about the share by which a link does more than its set point asks."""
    gas = system.problem.network.gas
    arc = system.pipes + target.number
    inlet, outlet = state.potential[system.ends[:, arc]].tolist()
    flow = float(state.flow[arc])
    p_in, p_out = pressures(gas, np.array([inlet, outlet])).tolist()
    if target.key == "flow":
        return (flow - target.value) / usual_flow
    if target.key != "speed":
        return (p_out if target.key == "p_out" else p_out / p_in) / target.value - 1
    residual = _at_speed(system, target.number, target.value, (inlet, outlet, flow), None)[0]
    is_volume = sets_flow(gas, system.controls.machines[target.number][0])
    return residual / usual_flow if is_volume else -residual / (2 * max(abs(outlet), MIN_PRESSURE))


def _on_curve(
    gas: Gas, curve: Callable[[float, float], float], state: tuple[float, float, float]
) -> tuple[float, tuple[float, float, float]]:
    inlet, outlet, flow = state
    steps = STEP * (abs(inlet) + 1), STEP * (abs(flow) + 1)
    p_in = pressures(gas, inlet + np.array([0, steps[0], 0])).tolist()
    delivered = np.array([curve(*duty) for duty in zip(p_in, (flow, flow, flow + steps[1]), strict=True)])
    potential = gas.potential(delivered.clip(min=MIN_PRESSURE)) + p_in[0] * delivered.clip(max=0) + min(inlet, 0.0)
    by_inlet, by_flow = (potential[1:] - potential[0]) / steps
    return potential[0] - outlet, (by_inlet or 1.0, -1.0, min(by_flow, -FLATTEST))


def _at_speed(
    system: Equations, link: int, speed: float, state: tuple[float, float, float], rough: float | None
) -> tuple[float, tuple[float, float, float]]:
    problem = system.problem
    gas = problem.network.gas
    carried = problem.gas_of(link)
    unit, count = system.controls.machines[link]
    inlet, outlet, flow = state
    steps = STEP * (abs(inlet) + 1), STEP * (abs(flow) + 1)
    inlets = inlet + np.array([0, steps[0], 0])
    flows = flow + np.array([0, 0, steps[1]])
    before, after = problem.network.stations[link].losses(gas)
    is_volume = sets_flow(gas, unit)
    p_in = pressures(gas, inlets if rough is None or is_volume else np.full(3, rough))
    suction = np.maximum(p_in - before.below(carried, p_in, flows), 0.01 * p_in)
    if is_volume:
        residual = flows - count * unit.unit_flow(speed, unit.box(gas).load[0], carried.density(suction))
    else:
        discharge = suction * carried.at(suction).ratio(head_on_line(carried, unit, speed, flows / count, suction))
        delivered = np.maximum(discharge - after.below(carried, discharge, flows), 0.01 * discharge)
        gain = gas.potential(delivered) / gas.potential(p_in)
        residual = inlets + (gain - 1) * gas.potential(p_in) - outlet
    return residual[0], (
        (residual[1] - residual[0]) / steps[0],
        0.0 if is_volume else -1.0,
        (residual[2] - residual[0]) / steps[1],
    )


def head_on_line(gas: FlowingGas, unit: Compressor, speed: float, unit_flow: Value, suction: Value) -> Value:
    """Beyond its ends a speed line goes on falling, so that a state off the map is found, and can be told of."""
    load = unit.load_at(speed, unit_flow, gas.density(suction))
    low, high = unit.speed_line(speed)
    first, last = unit.head_at(speed, low), unit.head_at(speed, high)
    inside = np.clip(load, low, high)
    head = unit.head_at(speed, inside) - max(first - last, 0.05 * abs(first)) * (load - inside) / max(high - low, 1e-3)
    return np.maximum(head, gas.head(0.2))


ITERATIONS = 150
PATIENCE = 45  # a loop with no flow halves its error at each step, so its flows get that many
EQUATION_TOLERANCE = 1e-12  # of the highest potential
STEP_TOLERANCE = 1e-7  # of the largest flow
LOOSENESS = 1e4  # on the first, for a step in time: its scheme errs far more
SHARES = 1.0, 0.5, 0.25, 0.1, 0.03  # of a step, in turn until one gains; only a set speed's curve needs that
FOLLOWING = 40  # steps of the suctions
FLATTEST = 1e-9  # a pipe's slope, in those units; below it, rounding would move the flow


class NoState(Exception):
    """The message says why. `places` are the tables and ids of the elements that it names."""

    def __init__(self, reason: str, *places: tuple[str, str]) -> None:
        super().__init__(reason)
        self.places = places


class SteadyState(NamedTuple):
    """Potentials in bar² by node; flows and supplies in kg/s."""

    potential: Array
    flow: Array  # pipes, and then links
    supply: Array


def steady_state(system: Equations, supply: Array, start: SteadyState | None = None) -> SteadyState:
    """Return the state for these supplies, to which the feeding nodes add what they have to. Raises NoState."""
    return with_pressure(system, solved_state(system, supply, start))


def solved_state(
    system: Equations, supply: Array, start: SteadyState | None = None, storage: Storage | None = None
) -> SteadyState:
    """Return the same, or the state after a step in time. Its potentials may be negative."""
    newton = _Newton(system, supply, storage)
    unknowns = np.append(np.full(system.nodes, newton.level), np.zeros(system.shape[1] - system.nodes))
    suctions = unknowns[: system.nodes].copy() if start is None else start.potential
    with np.errstate(all="ignore"):
        if start is not None:
            unknowns[: system.nodes + len(system.carrying)] = np.append(start.potential, start.flow[system.carrying])
        else:  # with no flow a pipe has no slope, so the first step takes all pipes as linear
            unknowns += np.nan_to_num(newton.step(*newton.equations(unknowns, newton.size / 3, suctions)))
        first = unknowns
        unknowns, residual = (
            newton.with_speeds(first, suctions) if system.controls.machines and not storage else newton.solve(first)
        )
        if residual is not None and system.controls.curves:  # shorter steps stick at the edge of a steep curve
            unknowns, residual = newton.solve(first, limit=PATIENCE, shortens=False)
    potential, flow, fed = system.split(unknowns)
    if residual is not None:
        raise _unsettled(system, np.abs(np.nan_to_num(residual[system.nodes :][: len(system.arcs)], nan=np.inf)))
    return SteadyState(potential, flow, supply + fed)


class _Newton:
    """`level` is the size of a potential, and `size` that of a flow."""

    def __init__(self, system: Equations, supply: Array, storage: Storage | None) -> None:
        problem = system.problem
        gas = system.problem.network.gas
        held = np.append([target.value for target in system.pressures], problem.p_max[system.idle])
        outlets = [target.value for target in system.targets if target.key == "p_out"]
        self._system = system
        self._supply = supply
        self._storage = storage
        self._packing_slopes: Array | None = None  # at the last unknowns that were evaluated
        self._looseness = LOOSENESS if storage else 1.0
        self._held = gas.potential(held)
        self.level = gas.potential(max(held.max(initial=1.0), *outlets, 1.0))
        self.size = max(np.abs(supply).max(), 1.0)
        self._is_pipe = ~system.ties[system.arcs] & (system.arcs < system.pipes)
        self._jumps = system.nodes + np.searchsorted(system.carrying, np.flatnonzero(problem.pipe_loss))

    def equations(self, unknowns: Array, least_flow: float, suctions: Array | None) -> tuple[Array, Array]:
        """Return what each equation is off by, and the slopes of the arcs' own."""
        system = self._system
        potential, flow, fed = self._system.split(unknowns)
        residual, slopes = equations(system, potential, flow, least_flow, suctions)
        slopes[2, self._is_pipe] = np.minimum(slopes[2, self._is_pipe], -FLATTEST * self.level / self.size)
        surplus = system.inflow(flow) + self._supply + fed
        if self._storage:
            packing, self._packing_slopes = self._storage.packing(system.problem.network.gas, potential)
            surplus -= packing
        return np.concatenate([surplus, residual, potential[system.held] - self._held]), slopes

    def step(self, residual: Array, slopes: Array) -> Array:
        try:
            return splu(self._system.matrix(slopes, self._packing_slopes)).solve(-residual)
        except RuntimeError:  # singular, or not finite
            return np.full(len(residual), np.nan)

    def with_speeds(self, unknowns: Array, suctions: Array) -> tuple[Array, Array | None]:
        """At a set speed, a lower suction means less head, and so on down the line: Newton's method can go astray.

        So the suctions follow by steps from above, as they would in the network, until it can take over.
        """
        nodes = self._system.nodes
        for step in range(1, FOLLOWING + 1):
            unknowns, residual = self.solve(unknowns, suctions)
            if residual is not None or (step > 3 and unknowns[:nodes].min() < -self.level):
                break
            suctions = np.maximum(unknowns[:nodes], suctions / 2)
            if step.bit_count() == 1:
                exact, residual = self.solve(unknowns, limit=PATIENCE + 5)
                if residual is None and exact[:nodes].min() > 0:
                    return exact, None
        return (unknowns, None) if residual is None and unknowns[:nodes].min() < 0 else self.solve(unknowns)

    def solve(
        self, unknowns: Array, suctions: Array | None = None, limit: int = ITERATIONS, *, shortens: bool = True
    ) -> tuple[Array, Array | None]:
        """Return where it ends, and what the equations are off by there unless they are met."""
        nodes = self._system.nodes
        moved = np.inf
        residual, slopes = self.equations(unknowns, 0.0, suctions)
        stuck = 0
        tolerance = self._looseness * EQUATION_TOLERANCE
        is_curved = shortens and (self._system.controls.machines or self._system.controls.curves)
        for iteration in range(limit):
            check_deadline()
            level = max(self.level, np.abs(unknowns[:nodes]).max())
            size = np.abs(unknowns[nodes:]).max(initial=self.size)
            is_met = (
                np.abs(residual[nodes:]).max() <= tolerance * level
                and np.abs(residual[:nodes]).max() <= 10 * tolerance * size
            )
            if is_met and (self._storage or moved <= STEP_TOLERANCE * size or iteration > PATIENCE):
                return unknowns, None
            step = self.step(residual, slopes)
            if not np.isfinite(step).all():
                break
            before = unknowns
            worst = np.linalg.norm(residual)
            moved = np.abs(step[nodes:]).max(initial=0.0)
            shares = SHARES if is_curved and not is_met else SHARES[:1]
            for share in shares:
                unknowns = before + share * step
                jumps = self._jumps
                # A fixed loss turns over at no flow. Its flow stops there first, or it would jump to and fro.
                unknowns[jumps] *= (before[jumps] * unknowns[jumps] >= 0) | (np.abs(before[jumps]) < TRICKLE)
                residual, slopes = self.equations(unknowns, 0.0, suctions)
                if np.linalg.norm(residual) < worst:
                    break
            else:
                if share < 1:
                    stuck += 1
                if stuck > 3:
                    break
        return unknowns, residual


def require_fed(system: Equations) -> None:
    """Raise NoState for a part that does not balance.

    A source whose pressure is set gives what its part needs, whatever its nomination.
    """
    supply = np.nan_to_num(system.controls.supply)
    held = {target.number for target in system.pressures}
    surplus = np.bincount(system.part, supply)
    for node in system.spare.tolist():
        is_balanced = abs(surplus[system.part[node]]) <= 1e-6 * max(np.abs(supply).max(), 1.0)
        if not is_balanced and not (node in held and supply[node]):
            raise _cut_off(system, supply, system.part == system.part[node])


def _cut_off(system: Equations, supply: Array, is_cut_off: Array) -> NoState:
    excess = float(supply[is_cut_off].sum())
    nodes = system.problem.network.nodes
    names = [nodes[node].id for node in np.flatnonzero(is_cut_off & (supply * excess > 0)).tolist()]
    where = f"{'nodes' if len(names) > 1 else 'node'} {abridged([*map(repr, names)], 4)}"
    amount = f"{abs(excess):.6g} kg/s"
    short = f"the pressure falls to zero at the {where}: with these modes, {amount} of their demand has no supply"
    reason = (
        short
        if excess < 0
        else f"the pressure rises without end at the {where}: {amount} of their supply has no way out"
    )
    return NoState(reason, *(("nodes", name) for name in names))


def with_pressure(system: Equations, state: SteadyState) -> SteadyState:
    """Name the arc with the largest flow among those in which the potential falls below 0."""
    network = system.problem.network
    is_gone = state.potential < MIN_PRESSURE**2
    if not is_gone.any():
        return state
    crossing = system.carrying[is_gone[system.ends[:, system.carrying]].sum(axis=0) == 1]
    lost = [repr(network.nodes[node].id) for node in np.flatnonzero(is_gone).tolist()]
    if not len(crossing):
        raise NoState(f"the pressure falls to zero at the nodes {abridged(lost, 4)}")
    arc = int(crossing[np.abs(state.flow[crossing]).argmax()])
    first, last = sorted(system.ends[:, arc].tolist(), key=is_gone.__getitem__)
    element = (network.pipes + network.links)[arc]
    high = state.potential[first]
    low = state.potential[last]
    p_in = float(network.gas.pressure_of(high))
    share = high / (high - low)
    length = getattr(element, "length_km", None)
    place = f"after {share * length:.1f} of its {length:g} km" if length else f"{100 * share:.0f} % of the way along"
    raise NoState(
        f"the pressure falls to zero in {element.noun} {element.id!r}, {place} from node {network.nodes[first].id!r}: "
        f"{p_in:.2f} bar cannot drive {abs(state.flow[arc]):.1f} kg/s through it, to {abridged(lost, 4)}",
        (f"{element.noun}s", element.id),
        ("nodes", network.nodes[last].id),
    )


def _unsettled(system: Equations, residual: Array) -> NoState:
    network = system.problem.network
    if not len(residual):
        return NoState("Newton's method found no steady state")
    element = (network.pipes + network.links)[system.arcs[residual.argmax()]]
    reason = f"Newton's method found no steady state; it stays furthest off at {element.noun} {element.id!r}"
    return NoState(reason, (f"{element.noun}s", element.id))
