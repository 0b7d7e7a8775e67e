"""What no set point decides: the flow round loops that lose nothing, and the pressure in parts that are shut off.

Both are chosen within the limits where that is possible, so that no broken limit is only our own choice.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gaspyomo.reduced.bridges import bridges
from gaspyomo.reduced.linear import Highs, Program
from gaspyomo.reduced.problem import CLOSED, Array
from gaspyomo.steady.newton import State
from gaspyomo.steady.system import System, parts


def shared_flows(system: System, flow: Array) -> Array:
    """Return the flows with those on loops of ties as even as they can be, or else as near to their limits."""
    if not len(system.chords):
        return flow
    problem, arcs = system.problem, np.flatnonzero(system.ties & ~bridges(system.ends, system.ties))
    nodes, ends = np.unique(system.ends[:, arcs], return_inverse=True)
    places = ends.ravel(), np.tile(np.arange(len(arcs)), 2)
    incidence = sparse.csr_array((np.repeat([-1.0, 1.0], len(arcs)), places))
    incidence = incidence[np.delete(np.arange(len(nodes)), np.unique(parts(len(nodes), ends.reshape(2, -1)), True)[1])]
    inflow, flow = incidence @ flow[arcs], flow.copy()
    flow[arcs] = incidence.T @ splu((incidence @ incidence.T).tocsc()).solve(inflow)

    links = np.array([problem.flow_min, problem.flow_max])
    for group in (group.nearest_only(system.controls.mode, flow[system.pipes :]) for group in problem.groups):
        for way in group.direction:
            links[0, group.links[way > 0]] = links[0, group.links[way > 0]].clip(min=0)
            links[1, group.links[way < 0]] = links[1, group.links[way < 0]].clip(max=0)
    low, high = np.hstack([[problem.pipe_min, problem.pipe_max], links])[:, arcs]
    if ((flow[arcs] < low) | (flow[arcs] > high)).any():
        program, entries = Program(), incidence.tocoo()
        inside, rows = program.columns(np.minimum(low, high), high), program.rows(inflow, inflow)
        beyond = program.columns(0, np.inf, np.ones((2, len(arcs))))
        for columns, sign in (inside, 1), (beyond[0], 1), (beyond[1], -1):
            program.add(rows[entries.row], columns[entries.col], sign * entries.data)
        if (x := Highs(*program.arrays()).solve(math.inf)) is not None:
            flow[arcs] = x[inside] + x[beyond[0]] - x[beyond[1]]
    return flow


def idle_pressures(system: System, state: State) -> Array:
    """Return the potentials with each idle part in the middle of what its limits and its closed valves allow."""
    problem, gas, potential = system.problem, system.problem.network.gas, state.potential.copy()
    is_known = ~np.isin(system.part, system.part[system.idle])
    shut = np.flatnonzero((system.controls.mode == CLOSED) & np.isfinite(problem.gap_max))
    for node in system.idle.tolist():
        own, low, high = system.part == system.part[node], problem.p_min.copy(), problem.p_max.copy()
        for here, there in problem.ends[:, shut], problem.ends[::-1, shut]:
            facing = own[here] & is_known[there]
            beside, gap = gas.pressure_of(potential[there[facing]]), problem.gap_max[shut[facing]]
            np.maximum.at(low, here[facing], beside - gap)
            np.minimum.at(high, here[facing], beside + gap)
        least, most = (gas.potential(limit[own]) / potential[own] for limit in (low, high))
        potential[own] *= max((least.max() + most.min()) / 2, 1e-6)
        is_known |= own
    return potential
