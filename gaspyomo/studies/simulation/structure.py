"""Whether set points fix one state, where they are too few or too many, and what none of them decides.

Counting them is not enough: a flow may follow from the demands, and two pressures may be tied. So the test is the rank
of a linear network of the same shape, with random resistances.

No set point decides the flow round loops that lose nothing, or the pressure in parts that are shut off. Both are chosen
within the limits where that is possible, so that no broken limit is only our own choice.
"""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gaspyomo.core.errors import InputError, abridged
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.bridges import bridges
from gaspyomo.nbh.arrays.highs import Highs, Milp
from gaspyomo.nbh.arrays.problem import CLOSED, Problem
from gaspyomo.studies.simulation.newton import Controls, Equations, SteadyState, Target, parts, require_fed, sets_flow

SINGULAR = 1e10  # the answer to a right-hand side of about 1; rounding makes that of a singular matrix 10¹³ or more
NAMED = 4


def determined(problem: Problem, controls: Controls) -> Equations:
    """Return a system with one solution, without the optional set points that it does not need.

    Raises:
        InputError: There is none. The message names the part of the network.
        NoState: The modes cut a supply or a demand off.
    """
    targets = list(controls.targets)
    system = Equations(problem, controls, targets)
    require_fed(system)
    while not _is_regular(matrix := _linear(system)):
        is_redundant = _null_space(matrix.T)[system.nodes + len(system.passive) :]
        repeated = [
            target for target, is_in in zip(system.targets + system.pressures, is_redundant, strict=False) if is_in
        ]
        optional = [target for target in repeated if target.optional]
        if not optional:
            faults = [*_too_many(system, repeated), *_too_few(system, _null_space(matrix))]
            raise InputError("; and ".join(faults) or "the set points do not fix one state")
        targets.remove(optional[-1])
        system = Equations(problem, controls, targets)
    return system


def _linear(system: Equations) -> sparse.csc_array:
    resistance = np.random.default_rng(0).uniform(0.5, 1.5, len(system.arcs))
    slopes = np.array([np.ones(len(resistance)), -np.ones(len(resistance)), -resistance * ~system.ties[system.arcs]])
    for row, (key, link, *_) in enumerate(system.targets, start=len(system.passive)):
        is_volume = key == "speed" and sets_flow(system.problem.network.gas, system.controls.machines[link][0])
        terms = {"p_out": (0, 1, 0), "ratio": (1, 1, 0), "flow": (0, 0, 1)}.get(key, (1, 1, 1))
        slopes[:, row] *= (1, 0, 1) if is_volume else terms
    return system.matrix(slopes)


def _is_regular(matrix: sparse.csc_array) -> bool:
    if matrix.shape[0] == matrix.shape[1]:
        with suppress(RuntimeError):  # exactly singular
            return bool(
                np.abs(splu(matrix).solve(np.random.default_rng(0).normal(size=matrix.shape[0]))).max() < SINGULAR
            )
    return False


def _null_space(matrix: sparse.csc_array) -> Array:
    """Return a mask of the columns that a vector of the null space has a part in."""
    height, width = matrix.shape
    blocks = [[sparse.eye_array(width), matrix.T], [matrix, -1e-10 * sparse.eye_array(height)]]
    factors = splu(sparse.block_array(blocks, format="csc"))
    vector = np.random.default_rng(0).uniform(1, 2, width)
    for _ in range(4):  # each leaves little of what is outside that space
        vector = factors.solve(np.append(vector, np.zeros(height)))[:width]
    return np.abs(vector) > 1e-7


def _too_many(system: Equations, repeated: list[Target]) -> Iterator[str]:
    if not repeated:
        return
    network = system.problem.network
    ends = system.problem.ends
    places = [[number] if key == "pressure" else ends[:, number].tolist() for key, number, *_ in repeated]
    in_part = [
        (target, nodes)
        for target, nodes in zip(repeated, places, strict=True)
        if system.part[nodes[0]] == system.part[places[0][0]]
    ]
    elements = (
        (key, (network.nodes if key == "pressure" else network.links)[number]) for (key, number, *_), _ in in_part
    )
    names = [f"the {key} of {element.noun} {element.id!r}" for key, element in elements]
    others = "the supplies and demands" if all(target.key == "flow" for target, _ in in_part) else "the network"
    cause = f"{names[0]} follows from {abridged(names[1:], NAMED) + ' and ' if names[1:] else ''}{others}"
    remedy = "leave one out, or set another quantity in its place"
    sets_a_source = any(target.key == "pressure" and system.controls.supply[target.number] > 0 for target, _ in in_part)
    if sets_a_source and len(names) > 1:
        remedy += ", or give such a source a range of supplies"
    part = _part(system, [node for _, nodes in in_part for node in nodes])
    yield f"too many set points for {part}: {cause}; {remedy}"


def _too_few(system: Equations, loose: Array) -> Iterator[str]:
    if not loose.any():
        return
    network = system.problem.network
    pressure, flow, supply = (part != 0 for part in system.split(loose.astype(float)))
    touched = pressure | supply
    touched[system.ends[:, flow]] = True
    touched &= system.part == system.part[touched.argmax()]
    unset = np.setdiff1d(np.flatnonzero(system.active & touched[system.ends].any(axis=0)), system.arcs) - system.pipes
    held = {target.number for target in system.pressures}
    wants = [
        f"{link.noun} {link.id!r} a p_out, ratio or flow"
        for link in (network.links[number] for number in unset.tolist())
    ]
    fed = [node for node in np.flatnonzero(supply & touched).tolist() if node not in held]
    wants += [f"node {network.nodes[node].id!r} a pressure or a supply" for node in fed]
    is_level = (pressure & touched).any()
    shared = [network.links[number].id for number in np.flatnonzero((flow & system.active)[system.pipes :]).tolist()]
    usual = "one of these nodes a pressure" if is_level else f"one of {abridged([*map(repr, shared)], NAMED)} a flow"
    cause = "nothing fixes its pressure" if is_level else "nothing fixes how its flow divides"
    nodes = np.flatnonzero(pressure & touched if is_level else touched).tolist()
    yield f"too few set points for {_part(system, nodes)}: {cause}; give {abridged(wants, NAMED) or usual}"


def _part(system: Equations, nodes: list[int]) -> str:
    names = [repr(system.problem.network.nodes[node].id) for node in dict.fromkeys(nodes)]
    noun = "nodes" if len(names) > 1 else "node"
    return f"the part of the network with the {noun} {abridged(names, NAMED)}"


def shared_flows(system: Equations, flow: Array) -> Array:
    """Return the flows with those on loops of ties as even as they can be, or else as near to their limits."""
    if not len(system.chords):
        return flow
    problem = system.problem
    arcs = np.flatnonzero(system.ties & ~bridges(system.ends, system.ties))
    nodes, ends = np.unique(system.ends[:, arcs], return_inverse=True)
    places = ends.ravel(), np.tile(np.arange(len(arcs)), 2)
    incidence = sparse.csr_array((np.repeat([-1.0, 1.0], len(arcs)), places))
    incidence = incidence[np.delete(np.arange(len(nodes)), np.unique(parts(len(nodes), ends.reshape(2, -1)), True)[1])]
    inflow = incidence @ flow[arcs]
    flow = flow.copy()
    flow[arcs] = incidence.T @ splu((incidence @ incidence.T).tocsc()).solve(inflow)

    links = np.array([problem.flow_min, problem.flow_max])
    for group in (group.nearest_only(system.controls.mode, flow[system.pipes :]) for group in problem.groups):
        for direction in group.direction:
            links[0, group.links[direction > 0]] = links[0, group.links[direction > 0]].clip(min=0)
            links[1, group.links[direction < 0]] = links[1, group.links[direction < 0]].clip(max=0)
    low, high = np.hstack([[problem.pipe_min, problem.pipe_max], links])[:, arcs]
    if ((flow[arcs] < low) | (flow[arcs] > high)).any():
        lp = Milp()
        entries = incidence.tocoo()
        inside = lp.columns(np.minimum(low, high), high)
        rows = lp.rows(inflow, inflow)
        beyond = lp.columns(0, np.inf, np.ones((2, len(arcs))))
        for columns, sign in (inside, 1), (beyond[0], 1), (beyond[1], -1):
            lp.add(rows[entries.row], columns[entries.col], sign * entries.data)
        x = Highs(*lp.arrays()).solve(math.inf)
        if x is not None:
            flow[arcs] = x[inside] + x[beyond[0]] - x[beyond[1]]
    return flow


def idle_pressures(system: Equations, state: SteadyState) -> Array:
    """Return the potentials with each idle part in the middle of what its limits and its closed valves allow."""
    problem = system.problem
    gas = system.problem.network.gas
    potential = state.potential.copy()
    is_known = ~np.isin(system.part, system.part[system.idle])
    shut = np.flatnonzero((system.controls.mode == CLOSED) & np.isfinite(problem.gap_max))
    for node in system.idle.tolist():
        in_part = system.part == system.part[node]
        low = problem.p_min.copy()
        high = problem.p_max.copy()
        for here, there in problem.ends[:, shut], problem.ends[::-1, shut]:
            facing = in_part[here] & is_known[there]
            beside = gas.pressure_of(potential[there[facing]])
            gap = problem.gap_max[shut[facing]]
            np.maximum.at(low, here[facing], beside - gap)
            np.minimum.at(high, here[facing], beside + gap)
        factor_low, factor_high = (gas.potential(limit[in_part]) / potential[in_part] for limit in (low, high))
        potential[in_part] *= max((factor_low.max() + factor_high.min()) / 2, 1e-6)
        is_known |= in_part
    return potential
