"""First points: the paper's step 1."""

from dataclasses import replace

import numpy as np

from gaspyomo.nbh import blending, switching
from gaspyomo.nbh.descent import polish_whole, settle
from gaspyomo.nbh.problem import ACTIVE, BYPASS, CLOSED, ROUGHLY_FEASIBLE, Array, Freedom, Point
from gaspyomo.nbh.state import Search

HOPELESS = 0.1  # a squeeze that closing links will not mend


def from_model(search: Search) -> None:
    """Make the most of what the model holds: a whole point, or flows that balance."""
    start = search.polisher.start
    if start.feasible:
        search.keep(start, "start")
        polish_whole(search)
    elif np.isfinite(start.violation) and not (start.units % 1).any():
        search.attempt(start, "start")
    if search.best.feasible:
        settle(search, search.best)
    elif start.flow.any() and balances(search, start):
        settle(search, start)


def balances(search: Search, point: Point) -> bool:
    """Say if the point's flows through the links leave each supernode in balance."""
    surplus = np.bincount(search.supernodes.supernode, point.supply + search.problem.incidence @ point.flow)
    return bool(np.abs(surplus).max() <= 1e-5)


def first_points(search: Search) -> Point:
    """Start from no compression, from all stations active, and from blended modes. Returns a relaxation."""
    problem = search.problem
    if not (problem.switchable & problem.allowed[:, BYPASS]).any():
        _without_lift(search)
        return _from_all_active(search)
    idle = _with_modes(search, np.where(np.arange(len(problem.allowed)) < problem.stations, BYPASS, ACTIVE))
    idle = _without_compression(search, idle)
    if switching.is_meshed(search):  # all active would short-circuit itself, so it is the last resort
        relaxed = blending.from_blend(search, idle)
        return relaxed if search.best.feasible else _from_all_active(search)
    root = _from_all_active(search)  # the quickest way to a first point
    blending.from_blend(search, idle)
    return root


def _without_lift(search: Search) -> None:
    """On a tree whose stations can all run at no cost, one NLP shows if they may. That ends the search."""
    problem, network = search.problem, search.problem.network
    idling = all(not network.compressor(station).box(network.gas).head[0] for station in network.stations)
    if idling and not (problem.partial or problem.configured.any() or search.cycles(search.supernodes).arcs):
        start = all_active(search)
        start = replace(start, units=np.where(start.running, problem.units_min, 0))
        found = search.nlp(start, Freedom())
        if found.feasible and found.cost <= search.polisher.least_cost:
            search.keep(found, "no compression")


def _from_all_active(search: Search) -> Point:
    start = all_active(search)
    root = search.nlp(start, Freedom(units=start.running))
    if root.violation > ROUGHLY_FEASIBLE and not search.best.feasible and not search.problem.switchable.any():
        search.doubt()
    settle(search, root, hold_modes=True)
    if search.problem.switchable.any():
        settle(search, root)
    return root


def all_active(search: Search) -> Point:
    """Return the model's own values with every link active that can be, and middling unit counts."""
    return _with_modes(search, np.full(len(search.problem.allowed), ACTIVE))


def _with_modes(search: Search, wanted: Array) -> Point:
    """Return the model's own values with these modes, or the first that each link allows. No gas circles."""
    problem, links = search.problem, np.arange(len(wanted))
    wanted[[back for _, back in problem.opposed]] = CLOSED
    point = search.polisher.start.switched(
        links, np.where(problem.allowed[links, wanted], wanted, problem.allowed.argmax(axis=1))
    )
    return replace(point, units=np.where(point.units > 0, (problem.units_min + problem.units_max) / 2, 0))


def _without_compression(search: Search, point: Point) -> Point:
    """Look for a point with every station off, closing links while that eases the pressure bounds.

    Returns the point with the flows that the pipes give, and no link closed.
    """
    problem = search.problem
    if (point.mode == ACTIVE).any() or (problem.supply_min < problem.supply_max).any():
        # The pipes alone do not decide these flows.
        polished = search.attempt(point, "no compression") if not point.units.any() else point
        return point if np.isinf(polished.violation) else polished
    first = point = _passive(search, point)
    groups = [group for group in switching.twins(search) if problem.allowed[group, CLOSED].all()]
    while not point.feasible and point.violation < HOPELESS:
        looped = search.joining(point.mode == BYPASS).looped
        closings = [point.switched(group, CLOSED) for group in groups if looped[group].all()]
        closings += [
            point.switched([link], CLOSED) for group in groups if len(group) > 1 for link in group if looped[link]
        ]
        nearest = min((_passive(search, closing) for closing in closings), key=lambda p: p.violation, default=point)
        if nearest.violation > 0.99 * point.violation:
            break
        point = nearest
    if point.feasible:
        search.attempt(point, "no compression")
    return first


def _passive(search: Search, point: Point) -> Point:
    """Return the flows and pressures when no link is active; `violation` says how far the bounds are missed."""
    search.spend(0.3)
    problem, reduction = search.problem, search.joining(point.mode == BYPASS)
    state = reduction.hydraulics(point.supply[:, None], np.zeros((len(point.flow), 1)), point)
    stranded = np.abs(np.bincount(reduction.supernode, point.supply)).sum() > 1e-6
    pressure = reduction.pressure(state, np.arange(len(problem.p_min)), ((state.low + state.high) / 2)[:, None])
    violation = np.inf if stranded else float(state.squeeze.sum())
    return replace(
        point, pressure=pressure.ravel(), pipe_flow=state.pipe_flow[:, 0], flow=state.flow[:, 0], violation=violation
    )
