"""Switching links that lie on loops of pipes and bypasses, where only a polish can tell what a switch does."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gaspyomo.nbh.settings import GAIN, GRIDS, MOVES, WORK
from gaspyomo.nbh.state import Search
from gaspyomo.reduced.points import ROUGHLY_FEASIBLE, Freedom, Point, Trials
from gaspyomo.reduced.problem import ACTIVE, BYPASS, CLOSED, Array
from gaspyomo.reduced.twins import is_meshed, twins


class Switch(NamedTuple):
    """New modes for a group of links."""

    links: list[int]
    modes: Array


def switches(search: Search, point: Point, limit: float = 0.0) -> list[Switch]:
    """Return the switches that are beyond the DP, the most promising first, up to a guessed rise of `limit`."""
    problem, reduction = search.problem, search.joining(point.mode == BYPASS)
    meshed = reduction.looped | (~reduction.joined & (reduction.ends[0] == reduction.ends[1]))
    found = [
        Switch(group, modes)
        for group in twins(search.supernodes)
        if len(group) > 1 or meshed[group[0]] or not point.feasible
        for modes in _patterns(point.mode[group])
        if problem.allowed[group, modes].all()
    ]
    rises = [_estimate(search, point, switch) for switch in found]
    for pair in problem.opposed:  # the one at the back runs only in place of the other
        turned = [[CLOSED, ACTIVE]] if point.mode[pair[1]] == CLOSED else [[BYPASS, CLOSED], [ACTIVE, CLOSED]]
        if point.flow[pair[0]] <= 0 or not point.feasible:
            found += [Switch(pair, np.array(modes)) for modes in turned if problem.allowed[pair, modes].all()]
    rises += [0.0] * (len(found) - len(rises))
    return [found[i] for i in np.argsort(rises, kind="stable") if rises[i] <= limit]


def switch_loops(search: Search, enough: float) -> None:
    """Try the switches in turn. One that failed is tried again only after a clear gain elsewhere."""
    failed: set[tuple[int, bytes]] = set()
    since = search.best
    while search.work < enough:
        origin = search.best
        for switch in switches(search, origin):
            key, point = (switch.links[0], switch.modes.tobytes()), origin.switched(*switch)
            if key not in failed and point.choices not in search.tried:
                attempt_modes(search, point, "switch")
                if search.best is not origin or search.work >= enough:
                    break
                failed.add(key)
        else:
            if not search.best.gains_on(since, GAIN.large):
                return
            failed, since = set(), search.best


def switch_several(search: Search) -> None:
    """Try two or three switches at once, at random but with a leaning to promising ones."""
    found, point = switches(search, search.best, np.inf), search.best
    if len(found) > 1:
        for rank in (len(found) * search.rng.random(search.rng.choice((2, 2, 3))) ** 2).astype(int).tolist():
            point = point.switched(*found[rank])
        if point.choices not in search.tried:
            attempt_modes(search, point, "switch")


def exchange(search: Search) -> None:
    """In a large mesh, switch back a group that runs or is closed, and another in its place, while that gains."""
    if len(search.best.mode) <= MOVES.region or not is_meshed(search.supernodes):
        return
    while search.best.feasible:
        enough = search.allow(WORK.exchange)
        origin, found = search.best, switches(search, search.best, np.inf)
        undoing = [each for each in found if (origin.mode[each.links] != BYPASS).any() and (each.modes != ACTIVE).all()]
        pairs = [
            origin.switched(*first).switched(*second)
            for second in found
            for first in undoing
            if first.links != second.links and (ACTIVE in origin.mode[first.links] or ACTIVE not in second.modes)
        ]
        for point in [origin.switched(*each) for each in found] + pairs:
            if point.choices not in search.tried and search.work < enough:
                attempt_modes(search, point, "exchange")
            if search.best.gains_on(origin, GAIN.clear):
                break
        else:
            return
        switch_loops(search, search.allow(WORK.exchange))


def attempt_modes(search: Search, point: Point, step: str) -> None:
    """Polish a point with new modes. Where stations have a choice of units, those are relaxed and chosen first."""
    problem, best = search.problem, search.best
    free = point.running & (problem.units_min < problem.units_max)
    if free.any():
        search.tried.add(point.choices)
        relaxed = search.nlp(point, Freedom(units=free), search.cutoff)
        if relaxed.cost >= search.cutoff or relaxed.violation > (ROUGHLY_FEASIBLE if best.feasible else best.violation):
            return
        trials = Trials.of(problem, relaxed).holding_modes(point)
        point = search.dp(relaxed, trials, GRIDS.new_modes, reduction=search.joining(point.mode == BYPASS)).point()
    search.attempt(point, step)


def try_relaxed_modes(search: Search, near: Point) -> None:
    """Try the modes of a linear relaxation's answer, if they are new."""
    with search.deciding(near):
        if near.choices not in search.tried:
            attempt_modes(search, near, "relaxation")
            search.tried.add(near.choices)


def _patterns(now: Array) -> Iterator[Array]:
    """Yield other modes for a group: all alike, or one more or one fewer active with the rest closed."""
    count, active = len(now), int((now == ACTIVE).sum())
    options = [np.full(count, BYPASS), np.full(count, CLOSED), np.full(count, ACTIVE)]
    if 0 < active < count:
        options.append(np.roll(now, 1))
    for running in {max(active - 1, 1), active + 1} - {count, count + 1}:
        options.append(np.where(np.argsort(np.argsort(now != ACTIVE, kind="stable")) < running, ACTIVE, CLOSED))
    if count > 1 and (now == BYPASS).all():
        options += [np.where(np.arange(count) == one, BYPASS, CLOSED) for one in range(count)]
    return (modes for modes in options if (modes != now).any())


def _estimate(search: Search, point: Point, switch: Switch) -> float:
    """Guess the change in cost from the multipliers; above 0, the switch is of no use alone."""
    problem, links, now = search.problem, switch.links, point.mode[switch.links]
    if point.prices is None or not point.feasible:
        return 0.0
    flow, price = point.flow[links].sum(), point.prices.lift[links].sum()
    p_in, p_out = point.pressure[problem.ends[:, links[0]]]
    if (now == BYPASS).all():
        if (switch.modes == ACTIVE).any():
            return float(0.1 * (price * p_in + problem.lift_price * abs(flow) * (1 if flow > 0 else 5)))
        return float(-0.1 * p_in * np.sign(flow) * price * (switch.modes == CLOSED).mean() ** 3 + 1e-4 * point.cost)
    if (now == ACTIVE).any():
        return float(-0.1 * problem.lift_price * abs(flow) * (p_out / p_in - 1))
    return 0.0
