"""Modes from a relaxation in which each link may lift freely or throttle its flow.

Where the relaxation lifts, a station should run; where it throttles the flow to nothing, the link
should close. That finds sets of switches that only pay together. Each link is held to one direction
of flow, since a throttle against the flow would be a free compressor.
"""

import itertools

import networkx as nx
import numpy as np

from gaspyomo.nbh.modes import switching
from gaspyomo.nbh.settings import ROUNDING
from gaspyomo.nbh.state import Search
from gaspyomo.reduced.points import ROUGHLY_FEASIBLE, Freedom, Point
from gaspyomo.reduced.problem import ACTIVE, BYPASS, CLOSED, Array
from gaspyomo.reduced.twins import twins


def relax_and_round(search: Search, point: Point, turning: float = 0.0) -> Point:
    """Solve the relaxation from the point's flow directions, and try its roundings. Returns the relaxation.

    `turning` is the chance that a link with little flow is turned round first. Without it, the links
    that the relaxation finds blocked by their direction are turned for a second try.
    """
    direction, running = _directions(search, point, turning), point.running
    found = [search.nlp(point, Freedom(units=running, direction=direction), search.cutoff)]
    if not turning and (blocked := _blocked(search, found[0]) & (direction != 0)).any():
        turned = Freedom(units=running, direction=np.where(blocked, -direction, direction))
        found.append(search.nlp(found[0], turned, search.cutoff))
    found.sort(key=lambda relaxed: (relaxed.violation > ROUGHLY_FEASIBLE, relaxed.cost))
    blended = np.flatnonzero(direction)
    for relaxed, least in itertools.product(found, ROUNDING.lifts):
        if relaxed.cost < search.cutoff and (relaxed.violation <= ROUGHLY_FEASIBLE or not search.best.feasible):
            rounded = relaxed.switched(blended, _rounded(search, relaxed, least)[blended])
            if rounded.choices not in search.tried:
                switching.attempt_modes(search, rounded, "blend")
    return found[0]


def _directions(search: Search, point: Point, turning: float) -> Array:
    """Twins share a direction. An idle link gets the one in which it would throttle."""
    direction, lift = np.zeros(len(point.flow)), _lift(search, point)
    for group in twins(search.supernodes):
        flow = point.flow[group].sum()
        way = np.sign(flow) if abs(flow) > 1e-6 else -np.sign(lift[group[0]])
        turn = abs(flow) < np.abs(point.flow).mean() and search.rng.random() < turning
        direction[group] = (way or 1) * (-1 if turn else 1) * search.problem.allowed[group, BYPASS]
    return direction


def _blocked(search: Search, relaxed: Point) -> Array:
    """Return the links that carry nothing although they hold back little pressure."""
    blocked, lift = np.zeros(len(relaxed.flow), dtype=bool), _lift(search, relaxed)
    for group in twins(search.supernodes):
        idle = abs(relaxed.flow[group].sum()) < 0.02 * np.abs(relaxed.flow).mean()
        blocked[group] = idle and abs(lift[group[0]]) < 3 * ROUNDING.holds
    return blocked


def _lift(search: Search, point: Point) -> Array:
    p_in, p_out = np.maximum(point.pressure[search.problem.ends], 1e-9)
    return p_out / p_in - 1


def _rounded(search: Search, relaxed: Point, least: float) -> Array:
    problem, flow, lift = search.problem, np.abs(relaxed.flow), _lift(search, relaxed)
    works = np.where(np.arange(len(flow)) < problem.stations, lift, -lift) > least  # a regulator works by dropping
    ends = search.supernodes.ends.T.tolist()
    graph = nx.MultiGraph((*pair, link) for link, pair in enumerate(ends))
    modes = np.full(len(flow), BYPASS)
    for group in sorted(twins(search.supernodes), key=lambda group: flow[group].sum()):
        total, arcs = relaxed.flow[group].sum(), [(*ends[link], link) for link in group]
        if works[group].any() and problem.allowed[group, ACTIVE].all() and total > 0.03 * flow.mean():
            modes[group] = np.where(flow[group] > ROUNDING.trickle * flow[group].max(), ACTIVE, CLOSED)
        elif abs(lift[group[0]]) > ROUNDING.holds and abs(total) < ROUNDING.trickle * flow.mean():
            graph.remove_edges_from(arcs)
            if abs(total) < 1e-6 or nx.has_path(graph, *ends[group[0]]):
                modes[group] = CLOSED
            else:  # the only way to some demand
                graph.add_edges_from(arcs)
    return np.where(problem.allowed[np.arange(len(flow)), modes], modes, BYPASS)
