"""Marginal costs against finite differences of solves with the unit counts and modes held."""

import pyomo.environ as pyo
import pytest

import gaspyomo as gp
from tests.cases import arc, line, network, node, state


def difference(model, change, step):
    costs = []
    for way in (step, -step):
        copy = model.clone()
        change(copy, way)
        assert pyo.check_optimal_termination(pyo.SolverFactory("gas_ipopt").solve(copy))
        costs.append(pyo.value(next(copy.component_data_objects(pyo.Objective, active=True))))
    return (costs[0] - costs[1]) / (2 * step)


def assert_slopes(model, nodes=None):
    gp.solve(model)
    before, table = state(model), gp.marginal_costs(model)
    assert state(model) == before
    for name, row in table.loc[nodes or table.index].iterrows():

        def demand(m, step, name=name, source=row.source):
            m.supply[name].fix(m.supply[name].value - step)
            if source is not None:
                m.supply[source].fix(m.supply[source].value + step)

        if model.supply[name].fixed:
            assert row.demand == pytest.approx(difference(model, demand, 0.01), rel=2e-3, abs=0.02)
        low = difference(model, lambda m, step, name=name: m.pressure[name].setlb(m.pressure[name].lb + step), 1e-3)
        high = difference(model, lambda m, step, name=name: m.pressure[name].setub(m.pressure[name].ub + step), 1e-3)
        assert (row.p_min, row.p_max) == pytest.approx((low, high), rel=2e-3, abs=0.2)
    return table


def test_every_node_of_a_cyclic_network():
    table = assert_slopes(gp.build_model(gp.example("A")))
    assert table.p_min.min() == 0 < table.p_min.max()
    assert table.p_max.min() < 0 == table.p_max.max()


def test_a_network_with_modes():
    case = gp.generate(6, 1, seed=5, modes=True)
    assert assert_slopes(gp.build_model(case), [n.id for n in case.nodes[::3]]).demand.abs().max() > 1


def test_on_a_line_gas_is_costlier_downstream():
    table = assert_slopes(gp.build_model(network()))
    assert list(table.source) == ["s"] * 4
    assert 0 == table.demand["s"] < table.demand["in"] < table.demand["out"] < table.demand["t"]


def test_a_flexible_source_feeds_the_change():
    model = gp.build_model(network(nodes=[node("s", p_max=50.0, supply_min=0, supply_max=200), *line()["nodes"][1:]]))
    assert list(assert_slopes(model).source) == [None] * 4


def test_a_maximised_objective_keeps_its_own_signs():
    model = gp.build_model(network())
    model.cost.deactivate()
    model.profit = pyo.Objective(expr=1000 - 0.1 * model.cost, sense=pyo.maximize)
    assert assert_slopes(model).p_min["t"] < 0


def test_a_stations_own_limit_counts_at_its_node():
    def solved(limit):
        stations = [arc("in", "out", id="cs", type="plain", p_out_max=limit), arc("t", "end", id="next", type="poor")]
        types = [*line()["compressor_types"], {"id": "poor", "kind": "ratio", "ratio_max": 2.0, "efficiency": 0.5}]
        nodes = [*line()["nodes"][:3], node("t"), node("end", -100.0, p_min=60.0)]
        model = gp.build_model(network(stations=stations, compressor_types=types, nodes=nodes))
        return model, gp.solve(model).objective

    expected = (solved(60.01)[1] - solved(59.99)[1]) / 0.02
    assert gp.marginal_costs(solved(60)[0]).p_max["out"] == pytest.approx(expected, rel=1e-3)
    assert expected < -10


def test_islands_have_their_own_source_and_a_cut_off_node_has_no_price():
    nodes = [*line()["nodes"], node("a", 5.0), node("b", -5.0), node("spur")]
    pipes, valves = [*line()["pipes"], arc("a", "b", k=0.1)], [arc("t", "spur", modes=["closed"])]
    model = gp.build_model(network(nodes=nodes, pipes=pipes, valves=valves))
    gp.solve(model)
    table = gp.marginal_costs(model)
    assert (table.source["t"], table.source["b"], table.demand["b"]) == ("s", "a", pytest.approx(0, abs=1e-3))
    assert list(table.index[table.demand.isna()]) == ["spur"]


@pytest.mark.parametrize("edit", [lambda m: m.pressure["t"].setlb(45), lambda m: m.pressure["t"].setlb(55), None])
def test_a_model_without_a_local_optimum_is_refused(edit):
    model = gp.build_model(network())
    if edit:
        gp.solve(model)
        edit(model)
    with pytest.raises(gp.InputError, match="need a local optimum"):
        gp.marginal_costs(model)
