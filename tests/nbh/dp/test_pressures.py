import itertools
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import gaspyomo as gp
from gaspyomo.kernels.arrays import indices
from gaspyomo.kernels.tape import Crossing, record
from gaspyomo.nbh.dp.options import UnitChart
from gaspyomo.network.physics.compressors import operate
from tests.cases import LINE_COST, arc, line, network, node


def map_cost(case, station, flow, p_in, p_out):
    """A station's cost from the raw map by bisection, sharing no code with the package; ∞ outside the domain."""
    gas, unit = case.gas, case.compressor(station)
    zrt, m = gas.gas_constant * gas.temperature * gas.compressibility, 1 - 1 / gas.isentropic_exponent
    head, best = zrt / m * ((p_out / p_in) ** m - 1) / 1000, np.inf
    for units in range(1, station.units + 1):
        q = zrt * flow / (units * p_in * 1e5)
        low, high = np.maximum(unit.speed_min, q / unit.stonewall), np.minimum(unit.speed_max, q / unit.surge)

        def excess(speed, q=q):
            return speed**2 * np.polyval(unit.head[::-1], q / speed) - head

        inside = (low <= high) & (excess(low) <= 0) & (excess(high) >= 0)
        for _ in range(25):
            above = excess(middle := (low + high) / 2) > 0
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        power = flow * head / np.polyval(unit.efficiency[::-1], q / low)
        cost = {"power": power, "fuel": units * unit.fuel[0] + unit.fuel[1] * power}.get(case.cost)
        cost = station.a * flow * ((p_out / p_in) ** station.alpha - 1) if cost is None else cost
        best = np.minimum(best, np.where(inside, cost, np.inf))
    return best


def brute_force(case, result, points):
    """Try every combination of pressure levels, with the result's flows."""
    squared, group = result.nodes.pressure**2, {node.id: {node.id} for node in case.nodes}
    for pipe in case.pipes:
        group |= dict.fromkeys(joined := group[pipe.from_node] | group[pipe.to_node], joined)
    groups, pressure = list({frozenset(members) for members in group.values()}), {}
    for axis, members in enumerate(groups):
        nodes = [node for node in case.nodes if node.id in members]
        low, high = max(n.p_min**2 - squared[n.id] for n in nodes), min(n.p_max**2 - squared[n.id] for n in nodes)
        shift = np.linspace(low, high, points).reshape([-1 if i == axis else 1 for i in range(len(groups))])
        pressure |= {name: np.sqrt(squared[name] + shift) for name in members}
    flows = result.stations.flow
    return sum(map_cost(case, s, flows[s.id], pressure[s.from_node], pressure[s.to_node]) for s in case.stations).min()


@pytest.mark.parametrize(("size", "points"), [((2, 0), 150), ((3, 1), 150), ((4, 1), 50)])
@pytest.mark.parametrize(("seed", "cost"), list(enumerate(["power", "ratio", "fuel"] * 2)))
def test_gas_dp_is_at_least_as_good_as_brute_force(size, points, seed, cost):
    case = gp.generate(*size, seed=seed, cost=cost)
    flows = gp.solve(case, "nbh-paper")
    model = gp.build_model(case)
    for name, flow in flows.stations.flow.items():
        model.station_flow[name].fix(flow)
    assert pyo.check_optimal_termination(pyo.SolverFactory("gas_dp").solve(model))
    assert pyo.value(model.cost) <= brute_force(case, flows, points) * (1 + 1e-6) < np.inf
    assert {name: model.station_flow[name].value for name in model.stations} == flows.stations.flow.to_dict()


def test_a_tree_needs_no_fixed_flow():
    model = gp.build_model(network())
    pyo.SolverFactory("gas_dp").solve(model)
    assert pyo.value(model.cost) == pytest.approx(LINE_COST)


def two_stations():
    return gp.build_model(network(stations=[arc("in", "out", id=name, type="plain") for name in "ab"]))


def test_one_fixed_flow_decides_its_cycle():
    model = two_stations()
    model.station_flow["a"].fix(30)
    pyo.SolverFactory("gas_dp").solve(model)
    assert (model.station_flow["b"].value, pyo.value(model.cost)) == pytest.approx((70, LINE_COST))


def test_a_fixed_pipe_flow_decides_its_cycle_too():
    stations = [arc("in", "out", id="a", type="plain"), arc("side", "out", id="b", type="plain")]
    pipes = [*line()["pipes"], arc("in", "side", k=0)]
    model = gp.build_model(network(nodes=[*line()["nodes"], node("side")], pipes=pipes, stations=stations))
    model.pipe_flow["in-side"].fix(30)
    pyo.SolverFactory("gas_dp").solve(model)
    assert (model.station_flow["a"].value, pyo.value(model.cost)) == pytest.approx((70, LINE_COST))


def test_a_node_without_its_balance_takes_up_the_rest():
    model = gp.build_model(network())
    model.balance["s"].deactivate()
    model.supply["s"].fix(0)
    pyo.SolverFactory("gas_dp").solve(model)
    assert pyo.value(model.cost) == pytest.approx(LINE_COST)


def test_an_undecided_flow_is_named():
    with pytest.raises(gp.InputError, match=r"station_flow\['a'\] undecided"):
        pyo.SolverFactory("gas_dp").solve(two_stations())


def test_unbalanced_flows_are_refused_with_the_amount():
    model = two_stations()
    model.station_flow["a"].fix(30)
    model.station_flow["b"].fix(65)
    with pytest.raises(gp.InputError, match=r"do not balance: 5 kg/s too much.*'s'"):
        pyo.SolverFactory("gas_dp").solve(model)


def test_a_flexible_source_takes_up_the_balance():
    model = gp.build_model(network(nodes=[node("s", p_max=50.0, supply_min=0, supply_max=200), *line()["nodes"][1:]]))
    pyo.SolverFactory("gas_dp").solve(model)
    assert (model.supply["s"].value, pyo.value(model.cost)) == pytest.approx((100, LINE_COST))


def test_the_papers_loop_works_by_hand():
    model, paper = gp.build_model(gp.example("C")), gp.solve(gp.example("C"), "nbh-paper")
    for name, flow in paper.stations.flow.items():
        model.station_flow[name].fix(flow)
    pyo.SolverFactory("gas_dp").solve(model)
    after_dp = pyo.value(model.cost)
    model.station_flow.unfix()
    assert pyo.check_optimal_termination(pyo.SolverFactory("gas_ipopt").solve(model))
    assert pyo.value(model.cost) < after_dp <= paper.objective * (1 + 1e-6)


def test_a_network_too_wide_for_the_tables_is_still_solved(monkeypatch):
    case = replace(gp.example("C"), cost="ratio")
    best = gp.solve(case).objective
    monkeypatch.setattr("gaspyomo.nbh.dp.pressures.MAX_ENTRIES", 1)
    assert gp.solve(case).objective == pytest.approx(best, rel=0.02)


def test_the_chart_agrees_with_the_map():
    case, rng = gp.example("A"), np.random.default_rng(0)
    for unit, (fewest, most) in itertools.product(case.compressor_types, [(1, 5), (2, 3)]):
        flow, head = duty = np.array([unit.surge * 7000 * 40 * rng.uniform(1, 7, 2000), rng.uniform(10, 50, 2000)])
        exact = operate(case.gas, unit, flow / np.arange(fewest, most + 1)[:, None], 50.0, head)
        efficiency, distance = charted(UnitChart(case.gas, unit, 5), case.gas.density(50.0), duty, fewest, most)
        best = np.where(exact.distance < 1e-4, exact.efficiency, 0).max(axis=0)
        assert (best > 0).sum() > 300
        assert np.quantile(np.abs(efficiency - best)[best > 0], 0.95) < 0.01
        assert np.abs(distance - exact.distance.min(axis=0))[best > 0].max() < 0.02
        assert distance[exact.distance.min(axis=0) > 0.03].min() > 0.01


def charted(chart, density, duty, *counts):
    tape = record(lambda given: chart.read(given["flow"], density, given["head"], *counts)[1], ["flow", "head"])
    out, job = np.full(duty.shape, np.inf), indices([(0, 0, 0, 0, 1, 0)])
    Crossing([tape], float).run(job, np.zeros((1, 0)), np.zeros((0, 0, 0)), duty[:, None].copy(), out.ravel(), 2)
    return out
