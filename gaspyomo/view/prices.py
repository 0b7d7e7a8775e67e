"""The multipliers of a local optimum as the prices that the bound works with."""

import networkx as nx
import numpy as np

from gaspyomo.network.elements import TABLES
from gaspyomo.nlp.ipopt import Nlp
from gaspyomo.reduced.points import Point
from gaspyomo.reduced.problem import Array, Problem
from gaspyomo.view.layout import Layout

OWNERS = (
    {"short": "pipes", "fixed": "pipes", "machine": "stations", "stage": "stations"}
    | {  # by a row's first word
        table[:-1]: table for table in TABLES
    }
)
STEEPEST = 4.0  # times the usual size; at a degenerate point, multipliers have no bound


def prices_at(layout: Layout, nlp: Nlp, point: Point) -> tuple[Array, Array]:
    """Return the price of gas at each node, and that of the potential at each end of each arc."""
    problem, network, program = layout.problem, layout.network, nlp.program
    ends = np.hstack([problem.pipe_ends, problem.ends])
    gas, prices = np.zeros(len(network.nodes)), np.zeros(ends.shape)
    if point.prices is None or point.values is None:
        return gas, prices
    numbers = {(f"{arc.noun}s", arc.id): number for number, arc in enumerate(network.pipes + network.links)}
    nodes, owner = {node.id: number for number, node in enumerate(network.nodes)}, np.full(len(program.offsets), -1)
    duals = np.append(np.nan_to_num(point.prices.source.duals, posinf=0.0, neginf=0.0), 0.0)
    for row, constraint in enumerate(program.constraints):
        family, key = constraint.parent_component().local_name, constraint.index()
        if constraint.parent_block() is not layout.block:
            continue
        if family == "balance" and key in nodes:
            gas[nodes[key]] = duals[row]
        owner[row] = numbers.get(
            (OWNERS.get(family.partition("_")[0], ""), key[0] if isinstance(key, tuple) else key), -1
        )
    rows, columns, slopes = nlp.slopes(point.values)
    own = owner[rows] >= 0
    arcs, pulls = owner[rows][own], (slopes * (duals / program.row_scale)[rows])[own]
    for end, at in enumerate(ends):
        pull = np.bincount(arcs, pulls * (columns[own] == layout.pressure[at][arcs]), len(at))
        prices[end] = pull / (2 * np.maximum(point.pressure[at], 1.0) * network.gas.packing(point.pressure[at]))
    flow, per_flow = np.abs(np.append(point.flow, point.supply)).max(), STEEPEST * _usual_price(point, problem)
    per_square = per_flow * flow / np.maximum(point.pressure[ends], 1.0) ** 2
    tame, graph = np.zeros(len(gas)), nx.Graph(ends.T.tolist())
    for known, node in (step for part in nx.connected_components(graph) for step in nx.bfs_edges(graph, min(part))):
        tame[node] = tame[known] + np.clip(gas[node] - gas[known], -per_flow, per_flow)
    for part in map(list, nx.connected_components(graph)):  # a flexible supply has a price too
        tame[part] += np.median(gas[part] - tame[part]).clip(-per_flow * len(part), per_flow * len(part))
    return tame, prices.clip(-per_square, per_square)


def _usual_price(point: Point, problem: Problem) -> float:
    """Return about what 1 kg/s costs, in the objective's own unit."""
    return max(problem.lift_price, abs(point.cost) / max(float(np.abs(point.supply).max()), 1e-3))
