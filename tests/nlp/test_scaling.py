"""`gas_ipopt` on models in awkward units."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

from tests.nlp.test_hock_schittkowski import PROBLEMS
from tests.solvers.adapter.edits import multiply


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("number", PROBLEMS)
def test_any_units_give_the_published_optimum(number, seed):
    (start, best, formulas), rng, model = PROBLEMS[number], np.random.default_rng(seed), pyo.ConcreteModel()
    units = (10 ** rng.uniform(-6, 6, len(start))).tolist()
    model.x = pyo.Var(range(len(start)), initialize=lambda _, i: start[i] * units[i])
    objective, *rows = formulas(*(x / unit for x, unit in zip(model.x.values(), units, strict=True)))
    model.cost = pyo.Objective(expr=float(10 ** rng.uniform(-6, 10)) * objective)
    model.rows = pyo.Constraint(range(len(rows)), rule=lambda _, i: rows[i])
    for row in model.rows.values():
        multiply(row, float(10 ** rng.uniform(-6, 10)))
    assert pyo.check_optimal_termination(pyo.SolverFactory("gas_ipopt").solve(model))
    assert pyo.value(objective) == pytest.approx(best, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("bar", [1, 14.5038, 1e5, 1e-4])
@pytest.mark.parametrize("flow", [1, 3.7e5, 1e-3])
@pytest.mark.parametrize("start", [None, 40])
def test_two_pipes_side_by_side_share_the_flow_by_their_resistance(ipopt, bar, flow, start):
    model = pyo.ConcreteModel()
    p = model.p = pyo.Var(["in", "out"], bounds=(30 * bar, 90 * bar), initialize=start and start * bar)
    q = model.q = pyo.Var([0.04, 0.16], bounds=(0, None), initialize=start and start * flow)
    model.law = pyo.Constraint(
        q.index_set(), rule=lambda _, k: p["in"] ** 2 - p["out"] ** 2 == k * (q[k] * bar / flow) ** 2
    )
    model.demand = pyo.Constraint(expr=sum(q.values()) == 300 * flow)
    model.cost = pyo.Objective(expr=p["in"])
    assert pyo.check_optimal_termination(ipopt.solve(model))
    assert (p["in"].value / bar, q[0.04].value / flow) == pytest.approx((50, 200))


@pytest.mark.parametrize("bounds", [(0, 1e6), (0, 600), (-1e20, 1e20), (0, 1e20), (None, None)])
def test_a_variable_without_a_value_may_have_wide_bounds(ipopt, bounds):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=bounds)
    model.cost = pyo.Objective(expr=pyo.exp(model.x) - 3 * model.x)
    assert pyo.check_optimal_termination(ipopt.solve(model))
    assert model.x.value == pytest.approx(math.log(3), rel=1e-5)


def test_a_variable_that_was_left_near_zero_can_leave_it(ipopt):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(1e-6, None)), pyo.Var()
    model.target = pyo.Param(initialize=-1, mutable=True)
    model.cost = pyo.Objective(expr=(model.x - model.target) ** 2 + 1e3 * (model.y - 100) ** 2)
    ipopt.solve(model)
    model.target = 5
    assert pyo.check_optimal_termination(ipopt.solve(model))
    assert model.x.value == pytest.approx(5, rel=1e-4)


def test_a_branch_that_is_not_taken_may_be_undefined(ipopt):
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(initialize=-3)
    model.cost = pyo.Objective(expr=(pyo.Expr_if(x >= 1, pyo.log(x) + pyo.sqrt(x), x - 1) + 2) ** 2)
    assert pyo.check_optimal_termination(ipopt.solve(model))
    assert x.value == pytest.approx(-1)
