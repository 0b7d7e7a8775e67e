"""A point with every station off. In a mesh, closing links sends the gas other ways, which can make that work."""

from dataclasses import replace

import numpy as np

from gaspyomo.nbh.settings import CLOSING
from gaspyomo.nbh.state import Search
from gaspyomo.reduced.points import Point
from gaspyomo.reduced.problem import BYPASS, CLOSED
from gaspyomo.reduced.twins import twins


def without_compression(search: Search, point: Point) -> Point:
    """Look for such a point, closing links while that eases the pressure bounds.

    Returns the point with the flows that the pipes give, and no link closed.
    """
    problem = search.problem
    if (point.mode < BYPASS).any() or problem.flexible.any():
        # The pipes alone do not decide these flows.
        polished = search.attempt(point, "no compression") if not point.units.any() else point
        return point if np.isinf(polished.violation) else polished
    first = point = _passive(search, point)
    groups = [group for group in twins(search.supernodes) if problem.allowed[group, CLOSED].all()]
    groups += [[link] for group in groups if len(group) > 1 for link in group]
    while not point.feasible and point.violation < CLOSING.hopeless:
        looped = search.joining(point.mode == BYPASS).looped
        closings = (_passive(search, point.switched(group, CLOSED)) for group in groups if looped[group].all())
        nearest = min(closings, key=lambda each: each.violation, default=point)
        if nearest.violation > 0.99 * point.violation:
            break
        point = nearest
    if not point.feasible and point.violation < CLOSING.promising:
        point = _anneal(search, first, groups)
    if point.feasible:
        search.attempt(point, "no compression")
    return first


def _anneal(search: Search, opened: Point, groups: list[list[int]]) -> Point:
    """Open and close links at random, now and then for the worse: some closings only help together."""
    reduction, rng = search.joining(opened.mode == BYPASS), search.rng
    groups = [group for group in groups if reduction.looped[group].all()]
    point, shut, least = opened, np.zeros((len(opened.mode), 1), dtype=bool), min(opened.violation, CLOSING.promising)
    for step in range(min(CLOSING.steps, 4 * 2 ** len(groups) - 4)):
        search.spend(0.0)  # it has a limit of its own, since it is no part of the search for cheaper points
        if least > CLOSING.promising * (1 - step / CLOSING.steps) + CLOSING.temperature:
            break
        trial, group = shut.copy(), groups[rng.integers(len(groups))]
        trial[group] = ~shut[group[0]]
        state = reduction.hydraulics(opened.supply[:, None], 0.0 * trial, point, trial)
        if (squeeze := float(state.squeeze.sum())) <= point.violation + CLOSING.temperature * rng.exponential():
            point = replace(opened, pipe_flow=state.pipe_flow[:, 0], flow=state.flow[:, 0], violation=squeeze)
            shut, least = trial, min(least, squeeze)
            if not squeeze and (exact := _passive(search, point.switched(np.flatnonzero(shut), CLOSED))).feasible:
                return exact
    return opened


def _passive(search: Search, point: Point) -> Point:
    """Return the flows and pressures when no link is active; `violation` says how far the bounds are missed."""
    search.spend(0.3)
    reduction = search.joining(point.mode == BYPASS)
    state = reduction.hydraulics(point.supply[:, None], np.zeros((len(point.flow), 1)), point)
    stranded = np.abs(np.bincount(reduction.supernode, point.supply)).sum() > 1e-6
    pressure = reduction.pressure(state, (state.low + state.high) / 2)
    violation = np.inf if stranded else float(state.squeeze.sum())
    return replace(
        point, pressure=pressure.ravel(), pipe_flow=state.pipe_flow[:, 0], flow=state.flow[:, 0], violation=violation
    )
