"""Loops of pipes through which no gas can flow.

The pipe law has no slope at zero flow, so the equations round such a loop say the same thing twice. Ipopt then creeps.
"""

import networkx as nx
import numpy as np

from gaspyomo.reduced.contraction import forest_steps
from gaspyomo.reduced.problem import BYPASS, CLOSED, Array, Problem

NO_FLOW = 1e-9  # kg/s


def idle_pipes(problem: Problem, mode: Array, fuelled: Array | None = None) -> tuple[list[int], list[int]]:
    """Return the pipes on idle loops with these modes, and those among them whose equation follows from the others'.

    A mesh is idle if it has only pipes, and no gas has to cross it. Nodes that are at one pressure anyway count as one.
    `fuelled` is a mask of the nodes whose supply the fuel gas changes.
    """
    height = problem.height
    level = (mode == BYPASS) & (height[problem.ends[0]] == height[problem.ends[1]])
    short, outside = (problem.pipe_k == 0) & (problem.pipe_loss == 0), len(height)
    places = nx.utils.UnionFind(range(outside))
    for ends in np.hstack([problem.pipe_ends[:, short], problem.ends[:, level]]).T.tolist():
        places.union(*ends)
    place = np.array([places[node] for node in range(outside)])
    flexible = problem.flexible if fuelled is None else problem.flexible | fuelled
    others = np.hstack([problem.pipe_ends[:, problem.pipe_loss > 0], problem.ends[:, (mode != CLOSED) & ~level]])

    graph, pipes = nx.Graph(), np.flatnonzero(problem.pipe_k > 0)
    graph.add_edges_from([*place[others].T.tolist(), *([outside, at] for at in place[flexible].tolist())], busy=True)
    for pipe, ends in zip(pipes.tolist(), place[problem.pipe_ends[:, pipes]].T.tolist(), strict=True):
        graph.add_edge(*ends)
        graph.edges[ends].setdefault("pipes", []).append(pipe)
    idle = [pipe for _, _, own in nx.selfloop_edges(graph, "pipes", default=()) for pipe in own]
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    _mark_tree(graph, np.bincount(place, problem.fixed_supply, outside + 1).tolist())
    repeated = idle[:]
    for mesh in nx.biconnected_component_edges(graph):
        edges = [graph.edges[ends] for ends in mesh]
        if not any(edge.get("busy") for edge in edges):
            idle += [pipe for edge in edges for pipe in edge["pipes"]]
            repeated += [pipe for edge in edges for pipe in edge["pipes"][edge.get("in_tree", 0) :]]
    return idle, repeated


def _mark_tree(graph: nx.Graph, surplus: list[float]) -> None:
    """Mark the edges of a spanning forest, and as busy those on which it would carry gas."""
    for parent, node in reversed(forest_steps(graph)):
        edge = graph.edges[parent, node]
        edge["in_tree"], edge["busy"] = 1, edge.get("busy") or abs(surplus[node]) > NO_FLOW
        surplus[parent] += surplus[node]
