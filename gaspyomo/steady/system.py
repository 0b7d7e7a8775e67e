"""The unknowns and the equations of a steady state, and which of them meet."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from networkx.utils import UnionFind
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gaspyomo.reduced.problem import ACTIVE, BYPASS, Array, Problem
from gaspyomo.steady.controls import Controls, Target


class System:
    """Arcs are the pipes, and then the links.

    The unknowns are each node's potential, the flows of the `carrying` arcs, and the supplies of the `feeding` nodes.
    The equations are each node's balance, and then one for each of the `passive` arcs, the link `targets` and the
    `pressures`. An equation of an arc has three terms: the potentials at its ends, and its flow.

    Attributes:
        ties: A mask of the arcs that lose nothing.
        chords: Those that close a loop of ties. Nothing decides their flow, so they are left out.
        part: Each node's connected part.
        spare: The feeding nodes that are only there to take up what a part without a free supply is out of balance.
        idle: A node of each part that is shut off and has no set point. Any pressure would do there.
    """

    def __init__(self, problem: Problem, controls: Controls, targets: Sequence[Target]) -> None:
        self.problem, self.controls, self.pipes = problem, controls, len(problem.pipe_k)
        self.ends, self.nodes = np.hstack([problem.pipe_ends, problem.ends]), len(problem.p_min)
        self.ties = np.append((problem.pipe_k == 0) & (problem.pipe_loss == 0), controls.mode == BYPASS)
        self.active = np.append(np.zeros(self.pipes, dtype=bool), controls.mode == ACTIVE)
        self.chords = closing(self.ends, np.flatnonzero(self.ties))
        is_passive = self.ties | (np.arange(len(self.ties)) < self.pipes)
        is_passive[self.chords] = False
        self.passive, self.carrying = np.flatnonzero(is_passive), np.flatnonzero(is_passive | self.active)
        self.part = parts(self.nodes, self.ends[:, self.carrying])
        self.targets = [target for target in targets if target.key != "pressure"]
        self.pressures = [target for target in targets if target.key == "pressure"]
        self.arcs = np.append(self.passive, [self.pipes + target.number for target in self.targets]).astype(int)

        free, held = np.isnan(controls.supply), [target.number for target in self.pressures]
        stands_for = np.unique(self.part, return_index=True)[1]
        stands_for[self.part[held]] = held
        self.spare = np.delete(stands_for, self.part[free])
        self.feeding = np.append(np.flatnonzero(free), self.spare)
        is_live = np.concatenate([np.flatnonzero(controls.supply != 0), held, self.ends[0, self.active]]).astype(int)
        self.idle = np.delete(stands_for, self.part[is_live])
        self.held = np.append(held, self.idle).astype(int)
        self.shape = self.nodes + len(self.arcs) + len(self.held), self.nodes + len(self.carrying) + len(self.feeding)

    def matrix(self, slopes: Array) -> sparse.csc_array:
        """Return the Jacobian, for the slopes of the arcs' equations: 3 × `arcs`."""
        rows, columns, constants = self._pattern
        return sparse.csc_array((np.append(slopes, constants), (rows, columns)), self.shape)

    def split(self, unknowns: Array) -> tuple[Array, Array, Array]:
        """Return the potentials, each arc's flow, and each node's own supply; the latter two are 0 if no unknown."""
        potential, carried, fed = np.split(unknowns, [self.nodes, self.nodes + len(self.carrying)])
        flow, supply = np.zeros(len(self.ties)), np.zeros(self.nodes)
        flow[self.carrying], supply[self.feeding] = carried, fed
        return potential, flow, supply

    def inflow(self, flow: Array) -> Array:
        """Return what the arcs' flows put into each node."""
        return np.bincount(self.ends[1], flow, self.nodes) - np.bincount(self.ends[0], flow, self.nodes)

    @cached_property
    def _pattern(self) -> tuple[Array, Array, Array]:
        own, flows = self.nodes + np.arange(len(self.arcs)), self.nodes + np.arange(len(self.carrying))
        groups = (
            (self.ends[0, self.carrying], flows, -1.0),
            (self.ends[1, self.carrying], flows, 1.0),
            (self.feeding, self.shape[1] - len(self.feeding) + np.arange(len(self.feeding)), 1.0),
            (self.shape[0] - len(self.held) + np.arange(len(self.held)), self.held, 1.0),
        )
        rows = [own, own, own, *(group[0] for group in groups)]
        columns = [*self.ends[:, self.arcs], flows[np.searchsorted(self.carrying, self.arcs)], *(g[1] for g in groups)]
        constants = np.concatenate([np.full(len(places), value) for places, _, value in groups])
        return np.concatenate(rows).astype(np.int32), np.concatenate(columns).astype(np.int32), constants


def parts(nodes: int, ends: Array) -> Array:
    """Return the number of each node's connected part."""
    graph = sparse.csr_array((np.ones(ends.shape[1]), (ends[0], ends[1])), (nodes, nodes))
    return connected_components(graph, directed=False)[1]


def closing(ends: Array, arcs: Array) -> Array:
    """Return those of the arcs that close a loop of the earlier ones."""
    joined, found = UnionFind(), []
    for arc, (tail, head) in zip(arcs.tolist(), ends[:, arcs].T.tolist(), strict=True):
        found += [arc] * (joined[tail] == joined[head])
        joined.union(tail, head)
    return np.array(found, dtype=int)
