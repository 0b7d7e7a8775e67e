"""A factor on a row, or another unit for a variable, changes neither the status nor the cost."""

import math
from functools import cache

import numpy as np
import pyomo.environ as pyo
import pytest

import gaspyomo as gp
from gaspyomo.nlp.cache import compiled
from gaspyomo.nlp.verify import violations
from gaspyomo.solvers.adapter import polisher
from gaspyomo.solvers.adapter.columns import ColumnMap
from gaspyomo.solvers.adapter.edits import Edits
from gaspyomo.solvers.adapter.objective import ObjectiveTerms
from tests.cases import LINE_COST, network, power
from tests.solvers.adapter.edits import add, aim, multiply

CASES = {
    "line": network,
    "A": lambda: gp.example("A"),
    "fuel": lambda: gp.generate(8, 3, seed=1, cost="fuel"),
    "modes": lambda: gp.generate(3, 1, seed=2, modes=True),
}


@cache
def plain(name):
    return gp.solve(CASES[name]())


def factors(seed):
    rng = np.random.default_rng(seed)
    return lambda: float(10 ** rng.uniform(-6, 10))


def with_rules(name, unit):
    """The network with a cap, a floor with a fine, and a total, in variables of the user's in the given units."""
    model, free = gp.build_model(plain(name).network), plain(name)
    station, node = free.stations.cost.idxmax(), free.nodes.supply.idxmin()
    kw, bar, sums = unit(), unit(), unit()
    model.power, model.short, model.total = pyo.Var(), pyo.Var(bounds=(0, None)), pyo.Var()
    add(
        model,
        model.power == kw * model.station_cost[station],
        model.power <= kw * 1.02 * free.stations.cost.max(),
        model.pressure[node] + model.short / bar >= free.nodes.pressure[node] + 3,
        model.total / sums == model.cost.expr + 0.02 * free.objective * model.short / bar,
    )
    aim(model, model.total / sums)
    return model


@cache
def ruled(name):
    return gp.solve(with_rules(name, lambda: 1.0)).objective


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", CASES)
def test_every_row_and_the_objective_may_have_any_factor(name, seed, caplog):
    model, factor = gp.build_model(plain(name).network), factors(seed)
    for row in model.component_data_objects(pyo.Constraint):
        multiply(row, factor())
    model.cost.set_value((weight := factor()) * model.cost.expr)
    assert gp.solve(model).objective / weight == pytest.approx(plain(name).objective, rel=1e-5)
    assert not caplog.records


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", CASES)
def test_the_users_rows_and_variables_may_have_any_unit(name, seed):
    model, factor = with_rules(name, factors(seed)), factors(100 + seed)
    for row in model.added.values():
        multiply(row, factor())
    assert ruled(name) > 1.001 * plain(name).objective, "the rules should matter"
    assert gp.solve(model).objective == pytest.approx(ruled(name), rel=1e-5)


def retyped(name, bar=1.0, kg=1.0, exponent=2.0, own_variables=False):
    model = gp.build_model(plain(name).network)
    model.pipe_loss.deactivate()
    p, q = {n: bar * v for n, v in model.pressure.items()}, {n: kg * v for n, v in model.pipe_flow.items()}
    rows = []
    if own_variables:
        model.p, model.q = pyo.Var(model.nodes), pyo.Var(model.pipes)
        rows = [model.p[n] == p[n] for n in p] + [model.q[n] == q[n] for n in q]
        p, q = model.p, model.q
    for pipe in (pipe for pipe in model.network.pipes if pipe.k):
        start, end, flow = p[pipe.from_node], p[pipe.to_node], q[pipe.id]
        size = abs(flow) if exponent == 2 else (flow**2 + 1e-8 * kg**2) ** ((exponent - 1) / 2)
        rows.append(pipe.k * bar**2 / kg**exponent * size * flow == (start - end) * (start + end))
    add(model, *rows)
    return model


def edits(model):
    return Edits(column_map := ColumnMap(model), compiled(model, column_map.variables).nlp), ObjectiveTerms(
        model, column_map
    )


@pytest.mark.parametrize("own_variables", [False, True])
@pytest.mark.parametrize(("bar", "kg"), [(1, 1), (1e5, 1), (14.5038, 4.4), (1e-4, 3.6e6)])
@pytest.mark.parametrize("name", ["line", "fuel"])
def test_the_pipe_equation_typed_again_is_recognised(name, bar, kg, own_variables):
    model = retyped(name, bar, kg, own_variables=own_variables)
    found, objective = edits(model)
    assert found.prover(problem := found.problem(objective), objective).binding
    assert problem.partial == own_variables
    assert gp.solve(model).objective == pytest.approx(plain(name).objective, rel=1e-6)


@pytest.mark.parametrize(
    "row",
    [
        lambda a, b, q: a**2 - b**2 == 0.11 * (1 - 1e-7) * q * abs(q),
        lambda a, b, q: a**2 - b**2 == 0.11 * q**2,
        lambda a, b, q: a**2 - b**2 <= 0.11 * q * abs(q),
        lambda a, b, q: a**2 - b**2 == 0.11 * q * abs(q) - 1e-3,
        lambda a, b, q: b**2 - a**2 == 0.11 * q * abs(q),
    ],
)
def test_a_row_that_only_looks_alike_leaves_no_proof(row):
    model = gp.build_model(network())
    model.pipe_loss["out-t"].deactivate()
    add(model, row(model.pressure["out"], model.pressure["t"], model.pipe_flow["out-t"]))
    found, objective = edits(model)
    assert not found.prover(found.problem(objective), objective).binding


@pytest.mark.parametrize("bar", [1, 1e5])
def test_another_law_of_friction_gives_its_closed_form(bar):
    loss = 100**1.85
    expected = power(100, math.sqrt((50**2 + 0.11 * loss) / (50**2 - 0.09 * loss)))
    assert gp.solve(retyped("line", bar, 7.0, 1.85, own_variables=True)).objective == pytest.approx(expected)


@pytest.mark.parametrize("factor", [1e-6, 1, 1e10])
def test_a_model_without_a_point_keeps_its_status(factor):
    proven = gp.build_model(network())
    proven.pressure["t"].setlb(79)
    for row in proven.pipe_loss.values():
        multiply(row, factor)
    assert gp.solve(proven, diagnose=False).status == "infeasible"
    capped = gp.build_model(network())
    add(capped, factor * capped.cost.expr <= factor * 0.999 * LINE_COST)
    assert gp.solve(capped, diagnose=False).status == "unknown"


def test_limits_on_a_variable_in_another_unit_reach_the_dp():
    model = gp.build_model(network())
    model.pascal = pyo.Var(bounds=(52e5, None))
    add(model, model.pascal == 1e5 * model.pressure["t"])
    found, objective = edits(model)
    assert found.problem(objective).p_min[3] == pytest.approx(52)


def test_a_high_fine_that_is_not_paid_costs_no_accuracy():
    model = gp.build_model(gp.example("A"))
    model.short = pyo.Var(model.nodes, bounds=(0, None))
    add(model, *(p + model.short[name] >= p.lb for name, p in model.pressure.items()))
    aim(model, model.cost.expr + 1e7 * sum(model.short.values()))
    assert gp.solve(model).objective == pytest.approx(plain("A").objective, rel=1e-4)


def test_a_model_whose_scaling_factors_were_replaced_is_scaled_anew():
    model = gp.build_model(gp.example("A"))
    model.del_component("scaling_factor")
    assert gp.solve(model).objective == pytest.approx(plain("A").objective, rel=1e-5)


@pytest.mark.parametrize("factor", [1e-6, 1, 1e10])
@pytest.mark.parametrize("fixed", [False, True])
def test_the_check_holds_a_row_to_its_own_size_and_not_to_a_big_m(factor, fixed):
    model = gp.build_model(network())
    gp.solve(model)
    model.on, model.extra = pyo.Var(domain=pyo.Binary, initialize=1), pyo.Var(initialize=0)
    model.on.fixed, model.floor = fixed, pyo.Param(initialize=50.00001, mutable=True)
    add(model, factor * (model.pressure["t"] + model.extra + 1e9 * (1 - model.on)) >= factor * model.floor)
    assert not violations(model)
    model.floor = 50.001
    assert [fault.name for fault in violations(model)] == ["added[0]"]


def test_a_point_that_ipopt_could_not_finish_comes_with_a_warning(monkeypatch, caplog):
    model = gp.build_model(network())
    model.pressure["t"].setlb(55)
    rough = gp.solve(model).objective
    model.pressure["t"].setlb(50)
    for name in ("FINAL", "LAST", "CAREFUL"):
        options = getattr(polisher, name)
        monkeypatch.setattr(polisher, name, options._replace(interior=None, ipopt=options.ipopt | {"max_iter": 0}))
    results = pyo.SolverFactory("nbh").solve(model)
    assert 1.0001 * LINE_COST < pyo.value(model.cost) <= rough
    assert "may cost more" in caplog.text and "may cost more" in results.solver.message
