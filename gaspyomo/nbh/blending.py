"""Modes from a relaxation in which each link may lift freely or throttle its flow.

Where the relaxation lifts, a station should run; where it throttles the flow to nothing, the link
should close. That finds sets of switches that only pay together. Each link is held to one direction
of flow, since a throttle against the flow would be a free compressor.
"""

import networkx as nx
import numpy as np

from gaspyomo.nbh import switching
from gaspyomo.nbh.problem import ACTIVE, BYPASS, CLOSED, ROUGHLY_FEASIBLE, Array, Freedom, Point
from gaspyomo.nbh.state import Search

LIFTS = 0.05, 0.015, 0.002  # roundings: the least ratio − 1 at which a station is started
HOLDS = 0.03  # the least |ratio − 1| at which a link is closed
TRICKLE = 0.15  # of a twin's flow, or of the mean flow


def from_blend(search: Search, point: Point, turning: float = 0.0) -> Point:
    """Solve the relaxation from the point's flow directions, and try its roundings. Returns the relaxation.

    `turning` is the chance that a link with little flow is turned round first.
    """
    problem, groups = search.problem, switching.twins(search)
    direction = np.zeros(len(point.flow))
    for group in groups:
        flow, rise = point.flow[group].sum(), np.diff(point.pressure[problem.ends[:, group[0]]])[0]
        way = np.sign(flow) if abs(flow) > 1e-6 else -np.sign(rise)
        turn = abs(flow) < np.abs(point.flow).mean() and search.rng.random() < turning
        direction[group] = (way or 1) * (-1 if turn else 1) * problem.allowed[group, BYPASS]

    running = point.mode[: problem.stations] == ACTIVE
    relaxed = search.nlp(point, Freedom(units=running, direction=direction), search.cutoff)
    blocked = np.ones(len(direction))
    for group in groups:
        if (
            abs(relaxed.flow[group].sum()) < 0.02 * np.abs(relaxed.flow).mean()
            and abs(_lift(search, relaxed)[group[0]]) < HOLDS * 3
        ):
            blocked[group] = -1
    candidates = [relaxed]
    if (blocked * np.abs(direction) < 0).any() and not turning:
        candidates.append(search.nlp(relaxed, Freedom(units=running, direction=direction * blocked), search.cutoff))
    for relaxed in sorted(candidates, key=lambda p: (p.violation > ROUGHLY_FEASIBLE, p.cost)):
        for least in (
            LIFTS
            if relaxed.cost < search.cutoff and (relaxed.violation <= ROUGHLY_FEASIBLE or not search.best.feasible)
            else ()
        ):
            blended = np.flatnonzero(direction)
            rounded = relaxed.switched(blended, _rounded(search, relaxed, least)[blended])
            if rounded.choices not in search.tried:
                switching.attempt_modes(search, rounded, "blend")
    return relaxed


def _lift(search: Search, point: Point) -> Array:
    p_in, p_out = np.maximum(point.pressure[search.problem.ends], 1e-9)
    return p_out / p_in - 1


def _rounded(search: Search, relaxed: Point, least: float) -> Array:
    problem, flow, lift = search.problem, np.abs(relaxed.flow), _lift(search, relaxed)
    works = np.where(np.arange(len(flow)) < problem.stations, lift, -lift) > least  # a regulator works by dropping
    ends = search.joining(np.zeros(len(flow), dtype=bool)).ends.T.tolist()
    graph = nx.MultiGraph((*pair, link) for link, pair in enumerate(ends))
    modes = np.full(len(flow), BYPASS)
    for group in sorted(switching.twins(search), key=lambda group: flow[group].sum()):
        total, arcs = relaxed.flow[group].sum(), [(*ends[link], link) for link in group]
        if works[group].any() and problem.allowed[group, ACTIVE].all() and total > 0.03 * flow.mean():
            modes[group] = np.where(flow[group] > TRICKLE * flow[group].max(), ACTIVE, CLOSED)
        elif abs(lift[group[0]]) > HOLDS and abs(total) < TRICKLE * flow.mean():
            graph.remove_edges_from(arcs)
            if abs(total) < 1e-6 or nx.has_path(graph, *ends[group[0]]):
                modes[group] = CLOSED
            else:  # the only way to some demand
                graph.add_edges_from(arcs)
    return np.where(problem.allowed[np.arange(len(flow)), modes], modes, BYPASS)
