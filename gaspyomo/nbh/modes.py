"""Moves that choose modes where the DP cannot: on loops of pipes and bypasses, only a polish can tell a switch's worth.

They switch groups of links, round a relaxation of the modes, or look for a point with every station off. In the
relaxation each link may lift freely or throttle its flow. That finds sets of switches which only pay together. Each
link is held to one direction, since a throttle against the flow would be a free compressor.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import networkx as nx
import numpy as np

from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.points import ROUGHLY_FEASIBLE, Freedom, Point, Trials
from gaspyomo.nbh.arrays.problem import ACTIVE, BYPASS, CLOSED
from gaspyomo.nbh.arrays.reduction import is_meshed, twins
from gaspyomo.nbh.settings import CLOSING, GAIN, GRIDS, PROPOSALS, REACH, ROUNDING, WORK
from gaspyomo.nbh.state import Search


class Switch(NamedTuple):
    """New modes for a group of links."""

    links: list[int]
    modes: Array


def switches(search: Search, point: Point, limit: float = 0.0) -> list[Switch]:
    """Return the switches that are beyond the DP, the most promising first, up to a guessed rise of `limit`."""
    problem = search.problem
    reduction = search.joining(point.mode == BYPASS)
    meshed = reduction.looped | (~reduction.joined & (reduction.ends[0] == reduction.ends[1]))
    candidates = [
        Switch(group, modes)
        for group in twins(search.supernodes)
        if len(group) > 1 or meshed[group[0]] or not point.feasible
        for modes in _patterns(point.mode[group])
        if problem.allowed[group, modes].all()
    ]
    rises = [_estimate(search, point, switch) for switch in candidates]
    for pair in problem.opposed:  # the one at the back runs only in place of the other
        turned = [[CLOSED, ACTIVE]] if point.mode[pair[1]] == CLOSED else [[BYPASS, CLOSED], [ACTIVE, CLOSED]]
        if point.flow[pair[0]] <= 0 or not point.feasible:
            candidates += [Switch(pair, np.array(modes)) for modes in turned if problem.allowed[pair, modes].all()]
    rises += [0.0] * (len(candidates) - len(rises))
    return [candidates[i] for i in np.argsort(rises, kind="stable") if rises[i] <= limit]


def switch_loops(search: Search, work_limit: float) -> None:
    """Try the switches in turn. One that failed is tried again only after a clear gain elsewhere."""
    failed: set[tuple[int, bytes]] = set()
    since = search.best
    while search.work < work_limit:
        origin = search.best
        for switch in switches(search, origin):
            key = (switch.links[0], switch.modes.tobytes())
            point = origin.switched(*switch)
            if key not in failed and point.choices not in search.tried:
                attempt_modes(search, point, "switch")
                if search.best is not origin or search.work >= work_limit:
                    break
                failed.add(key)
        else:
            if not search.best.gains_on(since, GAIN.large):
                return
            failed = set()
            since = search.best


def switch_routers(search: Search) -> None:
    """Polish with a valve or regulator switched, while that gains. This finds what a MILP's errors hide."""
    polishes = PROPOSALS.switches * search.effort
    origin = None
    while search.best is not origin:
        origin = search.best
        for point in itertools.chain(_with_one_router_switched(search, origin), _with_a_way_opened(search, origin)):
            if point.choices not in search.tried and polishes > 0 and search.best is origin:
                polishes -= 1
                search.try_point(point, "switch")


def _with_one_router_switched(search: Search, point: Point) -> Iterator[Point]:
    """Only a link that holds the cost up can gain by another mode: one whose pressures bind, or a closed one."""
    problem = search.problem
    if point.prices is None:
        return
    price = np.abs(point.prices.lift)
    may_gain = (price > GAIN.worthwhile * abs(point.cost)) | (point.mode == CLOSED)
    may_gain &= ~problem.is_bridge[len(problem.pipe_k) :] | (point.mode == ACTIVE)
    may_gain[: problem.stations] = False
    for link, mode in np.argwhere(problem.allowed & may_gain[:, None]).tolist():
        if mode != point.mode[link]:
            yield point.switched([link], mode)


def _with_a_way_opened(search: Search, point: Point) -> Iterator[Point]:
    """Where closed links shut off a piece of pipework, no gas gets through unless two of them open at once."""
    problem = search.problem
    ends = search.supernodes.ends
    can_open = (point.mode == CLOSED) & problem.switchable
    can_open[: problem.stations] = False
    for supernode in np.setdiff1d(ends[:, can_open], ends[:, point.mode != CLOSED]).tolist():
        links = np.flatnonzero(can_open & (ends == supernode).any(axis=0))
        for pair in map(list, itertools.combinations(links.tolist(), 2)):
            yield point.switched(pair, problem.allowed[pair].argmax(axis=1))


def switch_several(search: Search) -> None:
    """Try two or three switches at once, at random but with a leaning to promising ones."""
    candidates = switches(search, search.best, np.inf)
    point = search.best
    if len(candidates) > 1:
        for rank in (len(candidates) * search.rng.random(search.rng.choice((2, 2, 3))) ** 2).astype(int).tolist():
            point = point.switched(*candidates[rank])
        if point.choices not in search.tried:
            attempt_modes(search, point, "switch")


def exchange(search: Search) -> None:
    """In a large mesh, switch back a group that runs or is closed, and another in its place, while that gains."""
    if len(search.best.mode) <= REACH.region or not is_meshed(search.supernodes):
        return
    while search.best.feasible:
        work_limit = search.work_limit(WORK.exchange)
        origin = search.best
        candidates = switches(search, search.best, np.inf)
        undoing = [
            switch
            for switch in candidates
            if (origin.mode[switch.links] != BYPASS).any() and (switch.modes != ACTIVE).all()
        ]
        pairs = [
            origin.switched(*first).switched(*second)
            for second in candidates
            for first in undoing
            if first.links != second.links and (ACTIVE in origin.mode[first.links] or ACTIVE not in second.modes)
        ]
        for point in [origin.switched(*switch) for switch in candidates] + pairs:
            if point.choices not in search.tried and search.work < work_limit:
                attempt_modes(search, point, "exchange")
            if search.best.gains_on(origin, GAIN.clear):
                break
        else:
            return
        switch_loops(search, search.work_limit(WORK.exchange))


def attempt_modes(search: Search, point: Point, step: str) -> None:
    """Polish a point with new modes. Where stations have a choice of units, those are relaxed and chosen first."""
    problem = search.problem
    best = search.best
    free = point.running & (problem.units_min < problem.units_max)
    if free.any():
        search.tried.add(point.choices)
        relaxed = search.nlp(point, Freedom(units=free), search.cutoff)
        if relaxed.cost >= search.cutoff or relaxed.violation > (ROUGHLY_FEASIBLE if best.feasible else best.violation):
            return
        trials = Trials.of(problem, relaxed).holding_modes(point)
        point = search.dp(relaxed, trials, GRIDS.new_modes, reduction=search.joining(point.mode == BYPASS)).point()
    search.try_point(point, step)


def try_relaxed_modes(search: Search, near: Point) -> None:
    """Try the modes of a linear relaxation's answer, if they are new."""
    with search.holding_decisions(near):
        if near.choices not in search.tried:
            attempt_modes(search, near, "relaxation")
            search.tried.add(near.choices)


def _patterns(now: Array) -> Iterator[Array]:
    """Yield other modes for a group: all alike, or one more or one fewer active with the rest closed."""
    count = len(now)
    active = int((now == ACTIVE).sum())
    options = [np.full(count, BYPASS), np.full(count, CLOSED), np.full(count, ACTIVE)]
    if 0 < active < count:
        options.append(np.roll(now, 1))
    for running in {max(active - 1, 1), active + 1} - {count, count + 1}:
        options.append(np.where(np.argsort(np.argsort(now != ACTIVE, kind="stable")) < running, ACTIVE, CLOSED))
    if count > 1 and (now == BYPASS).all():
        options += [np.where(np.arange(count) == kept, BYPASS, CLOSED) for kept in range(count)]
    return (modes for modes in options if (modes != now).any())


def _estimate(search: Search, point: Point, switch: Switch) -> float:
    """Guess the change in cost from the multipliers; above 0, the switch is of no use alone."""
    problem = search.problem
    links = switch.links
    now = point.mode[switch.links]
    if point.prices is None or not point.feasible:
        return 0.0
    flow = point.flow[links].sum()
    price = point.prices.lift[links].sum()
    p_in, p_out = point.pressure[problem.ends[:, links[0]]]
    if (now == BYPASS).all():
        if (switch.modes == ACTIVE).any():
            return float(0.1 * (price * p_in + problem.lift_price * abs(flow) * (1 if flow > 0 else 5)))
        return float(-0.1 * p_in * np.sign(flow) * price * (switch.modes == CLOSED).mean() ** 3 + 1e-4 * point.cost)
    if (now == ACTIVE).any():
        return float(-0.1 * problem.lift_price * abs(flow) * (p_out / p_in - 1))
    return 0.0


def relax_and_round(search: Search, point: Point, turning: float = 0.0) -> Point:
    """Solve the relaxation from the point's flow directions, and try its roundings. Returns the relaxation.

    `turning` is the chance that a link with little flow is turned round first. Without it, the links
    that the relaxation finds blocked by their direction are turned for a second try.
    """
    direction = _directions(search, point, turning)
    running = point.running
    relaxations = [search.nlp(point, Freedom(units=running, direction=direction), search.cutoff)]
    if not turning and (blocked := _blocked(search, relaxations[0]) & (direction != 0)).any():
        turned = Freedom(units=running, direction=np.where(blocked, -direction, direction))
        relaxations.append(search.nlp(relaxations[0], turned, search.cutoff))
    relaxations.sort(key=lambda relaxed: (relaxed.violation > ROUGHLY_FEASIBLE, relaxed.cost))
    blended = np.flatnonzero(direction)
    for relaxed, min_lift in itertools.product(relaxations, ROUNDING.lifts):
        if relaxed.cost < search.cutoff and (relaxed.violation <= ROUGHLY_FEASIBLE or not search.best.feasible):
            rounded = relaxed.switched(blended, _rounded(search, relaxed, min_lift)[blended])
            if rounded.choices not in search.tried:
                attempt_modes(search, rounded, "blend")
    return relaxations[0]


def _directions(search: Search, point: Point, turning: float) -> Array:
    """Twins share a direction. An idle link gets the one in which it would throttle."""
    direction = np.zeros(len(point.flow))
    lift = _lift(search, point)
    for group in twins(search.supernodes):
        flow = point.flow[group].sum()
        way = np.sign(flow) if abs(flow) > 1e-6 else -np.sign(lift[group[0]])
        turn = abs(flow) < np.abs(point.flow).mean() and search.rng.random() < turning
        direction[group] = (way or 1) * (-1 if turn else 1) * search.problem.allowed[group, BYPASS]
    return direction


def _blocked(search: Search, relaxed: Point) -> Array:
    """Return the links that carry nothing although they hold back little pressure."""
    blocked = np.zeros(len(relaxed.flow), dtype=bool)
    lift = _lift(search, relaxed)
    for group in twins(search.supernodes):
        idle = abs(relaxed.flow[group].sum()) < 0.02 * np.abs(relaxed.flow).mean()
        blocked[group] = idle and abs(lift[group[0]]) < 3 * ROUNDING.holds
    return blocked


def _lift(search: Search, point: Point) -> Array:
    p_in, p_out = np.maximum(point.pressure[search.problem.ends], 1e-9)
    return p_out / p_in - 1


def _rounded(search: Search, relaxed: Point, min_lift: float) -> Array:
    """Return the modes of a relaxation: active where it lifts, closed where it holds a pressure at no flow."""
    problem = search.problem
    flow = np.abs(relaxed.flow)
    lift = _lift(search, relaxed)
    works = np.where(np.arange(len(flow)) < problem.stations, lift, -lift) > min_lift  # a regulator works by dropping
    ends = search.supernodes.ends.T.tolist()
    graph = nx.MultiGraph((*pair, link) for link, pair in enumerate(ends))
    modes = np.full(len(flow), BYPASS)
    for group in sorted(twins(search.supernodes), key=lambda group: flow[group].sum()):
        total = relaxed.flow[group].sum()
        arcs = [(*ends[link], link) for link in group]
        if works[group].any() and problem.allowed[group, ACTIVE].all() and total > 0.03 * flow.mean():
            modes[group] = np.where(flow[group] > ROUNDING.trickle * flow[group].max(), ACTIVE, CLOSED)
        elif abs(lift[group[0]]) > ROUNDING.holds and abs(total) < ROUNDING.trickle * flow.mean():
            graph.remove_edges_from(arcs)
            if abs(total) < 1e-6 or nx.has_path(graph, *ends[group[0]]):
                modes[group] = CLOSED
            else:  # the only way to some demand
                graph.add_edges_from(arcs)
    return np.where(problem.allowed[np.arange(len(flow)), modes], modes, BYPASS)


def without_compression(search: Search, point: Point) -> Point:
    """Look for a point with every station off, and close links while that eases the pressure limits.

    Returns the point with the flows that the pipes give, and no link closed.
    """
    problem = search.problem
    if (point.mode < BYPASS).any() or problem.flexible.any():
        # The pipes alone do not decide these flows.
        polished = search.try_point(point, "no compression") if not point.units.any() else point
        return point if np.isinf(polished.violation) else polished
    first = point = _passive(search, point)
    groups = [group for group in twins(search.supernodes) if problem.allowed[group, CLOSED].all()]
    groups += [[link] for group in groups if len(group) > 1 for link in group]
    while not point.feasible and point.violation < CLOSING.hopeless:
        looped = search.joining(point.mode == BYPASS).looped
        closings = (_passive(search, point.switched(group, CLOSED)) for group in groups if looped[group].all())
        nearest = min(closings, key=lambda closing: closing.violation, default=point)
        if nearest.violation > 0.99 * point.violation:
            break
        point = nearest
    if not point.feasible and point.violation < CLOSING.promising:
        point = _anneal(search, first, groups)
    if point.feasible:
        search.try_point(point, "no compression")
    return first


def _anneal(search: Search, opened: Point, groups: list[list[int]]) -> Point:
    """Open and close links at random, now and then for the worse: some closings only help together."""
    reduction = search.joining(opened.mode == BYPASS)
    rng = search.rng
    groups = [group for group in groups if reduction.looped[group].all()]
    point = opened
    shut = np.zeros((len(opened.mode), 1), dtype=bool)
    best_squeeze = min(opened.violation, CLOSING.promising)
    for step in range(min(CLOSING.steps, 4 * 2 ** len(groups) - 4)):
        search.spend()  # it has a limit of its own, since it is no part of the search for cheaper points
        if best_squeeze > CLOSING.promising * (1 - step / CLOSING.steps) + CLOSING.temperature:
            break
        trial = shut.copy()
        group = groups[rng.integers(len(groups))]
        trial[group] = ~shut[group[0]]
        state = reduction.hydraulics(opened.supply[:, None], 0.0 * trial, point, trial)
        squeeze = float(state.squeeze.sum())
        if squeeze <= point.violation + CLOSING.temperature * rng.exponential():
            point = replace(opened, pipe_flow=state.pipe_flow[:, 0], flow=state.flow[:, 0], violation=squeeze)
            shut = trial
            best_squeeze = min(best_squeeze, squeeze)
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
