import networkx as nx
import numpy as np
import pytest

import gaspyomo as gp
from gaspyomo.nbh.arrays import contraction
from gaspyomo.nbh.arrays.cycles import CycleFinder, flow_ranges, step_bound
from gaspyomo.nbh.arrays.points import Trials
from gaspyomo.nbh.arrays.reduction import Reduction
from gaspyomo.nlp.program import values
from gaspyomo.solvers.adapter.columns import ColumnMap
from tests.cases import ZRT, arc, network, node


def view(model):
    column_map = ColumnMap(model)
    point = column_map.to_point(values(column_map.variables))
    return column_map.problem, point, Reduction(column_map.problem, np.zeros(len(point.flow), dtype=bool))


@pytest.mark.parametrize("side", [3, 15])  # dense and sparse algebra
def test_pipe_flows_in_a_hilly_mesh_meet_the_balance_and_the_pipe_equation(side):
    rng, graph = np.random.default_rng(side), nx.convert_node_labels_to_integers(nx.grid_2d_graph(side, side))
    supply, height = rng.normal(size=len(graph)) * 5, rng.uniform(0, 800, len(graph))
    supply -= supply.mean()
    nodes = [node(f"n{i}", float(supply[i]), height=float(height[i])) for i in graph]
    k = rng.uniform(0.01, 1, len(graph.edges)) * (rng.random(len(graph.edges)) > 0.1)
    pipes = [arc(f"n{a}", f"n{b}", k=float(each)) for (a, b), each in zip(graph.edges, k, strict=True)]
    problem, point, reduction = view(gp.build_model(network(nodes=nodes, pipes=pipes, stations=[])))
    state = reduction.hydraulics(np.outer(supply, [1, -2]), np.zeros((0, 2)), point)
    pressure = reduction.pressure(state, np.full((1, 2), 4000.0))
    tail, head = problem.pipe_ends
    s = 2 * 9.80665 * (height[head] - height[tail]) / ZRT
    for trial, factor in enumerate([1, -2]):
        flow, p = state.pipe_flow[:, trial], pressure[:, trial]
        assert np.bincount(tail, flow, len(p)) - np.bincount(head, flow, len(p)) == pytest.approx(factor * supply)
        assert p[tail] ** 2 - np.exp(s) * p[head] ** 2 == pytest.approx(
            k * np.expm1(s) / s * flow * abs(flow), abs=1e-5
        )


@pytest.mark.parametrize(("name", "count"), [("tree", 0), ("A", 1), ("B", 3), ("C", 4)])
def test_the_cycles_span_all_changes_of_flow_that_keep_the_balance(name, count):
    problem, point, reduction = view(gp.build_model(gp.example(name)))
    finder = CycleFinder(reduction)
    cycles = finder.through(finder.arcs, np.random.default_rng(0), spread=0.5)
    trials = Trials.of(problem, point, len(cycles) + 1)
    for number, cycle in enumerate(cycles, start=1):
        cycle.push(trials.flow, trials.supply, np.eye(len(cycles) + 1)[number])
    change = trials.flow - trials.flow[:, :1]
    assert np.linalg.matrix_rank(change) == count
    assert all(not np.bincount(reduction.supernode, column).any() for column in (problem.incidence @ change).T)


def test_the_step_bound_is_where_a_station_runs_out_of_range():
    stations = [arc("in", "out", id="a", type="plain", flow_max=45), arc("in", "out", id="b", type="plain")]
    model = gp.build_model(network(stations=stations))
    model.station_flow["a"].value, model.station_flow["b"].value = 30, 70
    problem, point, reduction = view(model)
    (cycle,) = CycleFinder(reduction).through([0], np.random.default_rng(0), spread=0)
    ranges = flow_ranges(problem, point)
    assert [step_bound(problem, point, way, ranges) for way in (cycle, cycle.reversed())] == [15, 30]


def test_only_loops_that_no_gas_has_to_cross_are_idle():
    nodes = [node("s", 10.0), node("t", -10.0), *map(node, "abcd")]
    ends = "st", "sa", "at", "tb", "bc", "ct", "sd"
    case = network(nodes=nodes, pipes=[arc(*each, k=0.1) for each in ends], stations=[], valves=[arc("s", "d")])
    for mode, repeats in (1, 2), (2, 1):  # the open valve makes a loop of the pipe beside it
        pipes, repeated = contraction.idle_pipes(view(gp.build_model(case))[0], np.array([mode]))
        assert (sorted(ends[pipe] for pipe in pipes), len(repeated)) == (["bc", "ct", "sd", "tb"], repeats)
