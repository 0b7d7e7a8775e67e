"""The bound is never above the cost of a point. The search is kept from knowing that point, or it could not be."""

import contextlib
import itertools
import math
import random
import time
from dataclasses import replace
from functools import partial

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import gaspyomo as gp
from gaspyomo.bounds.charts import chart_of
from gaspyomo.bounds.graph import TermGraph
from gaspyomo.bounds.intervals import Interval, RangeMaximum
from gaspyomo.bounds.lower_bound import CellBound
from gaspyomo.bounds.terms import DualPrices, least_in_cone, ratios_in
from gaspyomo.nbh.arrays import points
from gaspyomo.nbh.search import SearchIncumbent
from gaspyomo.nbh.state import Search
from gaspyomo.solvers.adapter.objective import prices_at
from gaspyomo.solvers.answer import SolveOptions
from gaspyomo.solvers.job import Job
from tests.cases import arc, network, node
from tests.tiny import real, rough, tiny, varied


def generated(seed):
    return gp.generate(
        3 + seed % 5, seed % 2, seed=seed, modes=seed % 3 == 0, cost=["ratio", "power", "fuel"][seed % 3]
    )


def meshed(seed):
    """Stations round a hub, so that many flows vary at one node."""
    rng, rim = random.Random(seed), ["a", "b", "c", "d", "e"]
    nodes = [node("hub", 100.0, p_max=50.0), *(node(name, -20.0, p_min=rng.uniform(30, 55)) for name in rim)]
    pipes = [arc(tail, head, k=rng.uniform(0.2, 2)) for tail, head in itertools.pairwise(rim)]
    modes = ["active", "bypass", "closed"]
    stations = [arc("hub", name, type="plain", modes=modes[: rng.randint(1, 3)]) for name in rim]
    return network(nodes=nodes, pipes=pipes, stations=stations)


def job_of(model):
    return Job(model, SolveOptions(time.perf_counter()))


def any_point(network, seed):
    """A model that holds a verified point which is seldom the cheapest, or None."""
    rng, model = random.Random(seed), gp.build_model(network)
    model.cost.deactivate()
    pulled = [*model.pressure.values(), *model.units.values(), *model.station_mode.values()]
    model.other = pyo.Objective(expr=sum(rng.uniform(-1, 1) * each for each in pulled))
    if gp.solve(model, "ipopt" if seed % 2 else "nbh", diagnose=False, time_limit=1).objective is None:
        return None
    model.del_component("other")
    model.cost.activate()
    return model


def blind_bound(model, cutoff, seconds, enough=math.inf):
    """The bound of a search that believes the best point to cost `cutoff`, and finds no other."""
    job = job_of(model)
    search = Search(job.problem, job.polisher, lambda: job.prover, 0, time.perf_counter() + seconds)
    if math.isfinite(cutoff):
        search.best = replace(job.polisher.polish(job.polisher.start), cost=cutoff, violation=0.0)
    prices = partial(prices_at, job.column_map, job.nlp)
    bounding = CellBound(SearchIncumbent(search), job.prover.ranges(), job.objective.exactly(), prices, 0.0)
    bounding._try = lambda *arguments, **keywords: None

    def announce(bound):
        if bound >= enough:
            raise points.OutOfTime

    bounding.announce = announce
    with contextlib.suppress(points.OutOfTime), points.deadline_at(search.deadline):
        bounding.run()
    return bounding.bound


def check_boxes_round_a_point(network, seed):
    if (model := any_point(network, seed)) is None:
        return False
    job, rng, count = job_of(model), np.random.default_rng(seed), 400
    point, graph = job.polisher.start, TermGraph(job.prover.ranges(), job.objective.exactly()[0], 1e-6)
    variables, cells = graph.variables, {0: Interval(np.zeros(count), np.zeros(count))}
    values = np.concatenate([network.gas.potential(point.pressure), point.pipe_flow, point.flow])
    known = {
        each.variable: each.inverse(value, value)[0]
        for each, value in zip(variables.potential + variables.flow, values, strict=True)
    }
    flows = np.concatenate([point.pipe_flow, point.flow, point.supply[graph.ranges.arcs.problem.flexible]])
    known = {each: sum(way * flows[arc] for arc, way in key) for key, each in variables._known.items()} | known
    for variable, (low, high) in enumerate(variables.limits[1:], start=1):
        size = abs(known[variable]) + 1
        assert low - 1e-6 * size <= known[variable] <= high + 1e-6 * size
        reach = size * 10 ** (np.linspace(-7, 0, count) - rng.random((2, count))) + 1e-7 * size
        cells[variable] = Interval((known[variable] - reach[0]).clip(low - 1e-6 * size), known[variable] + reach[1])
    for scale in (0, 1):
        gas, ends = rng.normal(0, 50 * scale, len(point.pressure)), rng.normal(0, scale, (2, len(variables.flow)))
        boxes = ([each.of(cells[each.variable]) for each in term.quantities] for term in graph.terms)
        total = sum(term.least(own, DualPrices(gas, ends, 1e-6)) for term, own in zip(graph.terms, boxes, strict=True))
        assert np.max(total) <= point.cost + 1e-6 * abs(point.cost) + 1e-3
    return True


def check_against_the_best_point(network, seconds, peer=True):
    model = gp.build_model(network)
    costs = [gp.solve(model, diagnose=False).objective]
    costs += [gp.solve(network, "scip", time_limit=2, diagnose=False).objective] if peer else []
    if costs[0] is None:
        assert costs[-1] is None or gp.solve(network, bound=True, diagnose=False, time_limit=3).status != "infeasible"
        return None
    best = min(cost for cost in costs if cost is not None)
    bound = blind_bound(model, 1.02 * costs[0] + 1, seconds)
    assert bound <= best + 1e-5 * max(abs(best), 1)
    return (best - bound) / max(best, 1)


@pytest.mark.parametrize("make", [tiny, varied, generated, meshed, real, rough])
def test_the_terms_add_up_to_no_more_than_a_points_cost_in_any_boxes_round_it_at_any_prices(make):
    assert sum(check_boxes_round_a_point(make(seed), seed) for seed in range(16)) >= 4


@pytest.mark.slow
@pytest.mark.parametrize("make", [tiny, varied, generated, meshed, real, rough])
def test_the_bound_never_passes_the_best_point_of_scip_and_nbh(make):
    gaps = [check_against_the_best_point(make(seed), 0.3, peer=make in (tiny, varied)) for seed in range(200, 216)]
    assert sum(gap is not None for gap in gaps) >= 4


def test_a_blind_search_on_a_tree_ends_at_the_optimum():
    model = gp.build_model(gp.example("gun-barrel"))
    best = gp.solve(model).objective
    assert best * (1 - 2e-4) < blind_bound(model, best * (1 + 1e-4), 60, enough=best * (1 - 1e-4)) <= best


@pytest.mark.parametrize("name", ["piston", "fan", "turbo"])
def test_a_chart_holds_every_point_of_its_map_and_a_closer_one_does_too(name):
    network, rng = varied(2), np.random.default_rng(0)
    unit, gas = next(unit for unit in network.compressor_types if unit.id == name), network.gas
    box = unit.box(gas)
    speed, load = (np.clip(rng.uniform(1.1 * a - 0.1 * b, 1.1 * b - 0.1 * a, 20000), a, b) for a, b in box[:2])
    limits, head = unit.head_limits(gas, speed, load), rng.uniform(*box.head, len(speed))
    head = limits[0].low if limits[0].low is not None else head
    inside = head >= 0
    for _, low, high in limits:
        inside &= (head >= (0 if low is None else low)) & (head <= (math.inf if high is None else high))
    efficiency = unit.efficiency_at(speed, load) + 0 * head
    intake, head, efficiency = (
        each[inside & (efficiency > 0.01)] for each in (unit.unit_flow(speed, load, gas.density(1.0)), head, efficiency)
    )
    window = [Interval(*np.quantile(each, [[0.4], [0.6]])) for each in (intake, head)]
    near = (window[0].low < intake) & (intake < window[0].high) & (window[1].low < head) & (head < window[1].high)
    for chart, at in (chart_of(gas, unit), slice(None)), (chart_of(gas, unit).closer(*window), near):
        boxes = [Interval(each[at], each[at]).widened(1e-12) for each in (intake, head)]
        heads, best = chart.heads(boxes[0]), chart.best_efficiency(*boxes)
        assert len(best) > 100 and (heads.low <= head[at]).all() and (head[at] <= heads.high).all()
        assert (best >= efficiency[at]).all() and np.median(best - efficiency[at]) < 0.01


@pytest.mark.parametrize("bins", [(37,), (64,), (16, 11)])
def test_the_highest_of_the_rectangles_is_that_of_brute_force_within_a_bin(bins):
    rng = np.random.default_rng(1)

    def boxes(count, widest):
        return [Interval(low := rng.random(count), low + widest * rng.random(count) ** 3) for _ in bins]

    sides, values, asked = boxes(40, 0.3), rng.normal(size=40), boxes(500, 0.6)

    def brute(bins_more):
        pairs = zip(sides, asked, 1.3 * bins_more / np.array(bins), strict=True)
        meets = [(a.low <= b.high[:, None] + more) & (b.low[:, None] - more <= a.high) for a, b, more in pairs]
        return np.where(np.all(meets, axis=0), values, -np.inf).max(axis=1)

    found = RangeMaximum(sides, values, bins).over(*asked)
    assert (brute(0) <= found).all() and (found <= brute(1) + 1e-6).all()


def test_the_least_in_a_cone_is_that_of_a_linear_program():
    rng = np.random.default_rng(2)
    for _ in range(150):
        x, y, cone = (Interval(*np.sort(rng.uniform(-1, 3, 2).clip(0) + np.array([0, 0.01]))) for _ in range(3))
        a, b = rng.normal(size=2)
        exact = linprog([a, b], [[cone.low, -1], [-cone.high, 1]], [0, 0], bounds=[(x.low, x.high), (y.low, y.high)])
        if (ratio := cone.within(ratios_in(x, y))).is_empty:
            assert not exact.success
        else:
            assert least_in_cone(a, b, x, y, ratio) == pytest.approx(exact.fun, abs=1e-7)


def check_without_a_point(network, seconds):
    if (best := gp.solve(network, diagnose=False).objective) is None:
        return False
    assert blind_bound(gp.build_model(network), math.inf, seconds) <= best + 1e-5 * max(best, 1)
    return True


@pytest.mark.slow
@pytest.mark.parametrize("make", [tiny, varied, real, rough])
def test_a_search_that_knows_no_point_calls_no_feasible_network_empty(make):
    assert sum(check_without_a_point(make(seed), 0.2) for seed in range(20, 36)) >= 4
