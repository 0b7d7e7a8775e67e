import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

import gaspyomo as gp
from gaspyomo.nlp.compiler import compile_model
from gaspyomo.nlp.evaluator import Evaluator
from gaspyomo.nlp.program import bounds, starting_point, values
from gaspyomo.nlp.verify import violations


def hock_schittkowski_71():
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(4), bounds=(1, 5), initialize=dict(enumerate([1, 5, 5, 1])))
    model.cost = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    model.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= 25)
    model.sphere = pyo.Constraint(expr=sum(x[i] ** 2 for i in x) == 40)
    return model


def every_function():
    model = pyo.ConcreteModel()
    x, y = model.x, model.y = pyo.Var(initialize=0.3), pyo.Var(initialize=1.7)
    model.p = pyo.Param(initialize=2.5, mutable=True)
    model.named = pyo.Expression(expr=x / y)
    terms = [pyo.exp(x * y), pyo.log(y) * x, pyo.sqrt(y + x), pyo.sin(x) * pyo.cos(y), pyo.atan(x * y), y**x, 2**x]
    terms += [y**model.p, abs(x - y) * x, model.named**2 - model.named, pyo.Expr_if(x <= y, x**3, y), -(x * x * y) / 3]
    terms += [getattr(pyo, f)(x * y) for f in ("tan", "asin", "acos", "sinh", "cosh", "asinh", "atanh", "log10")]
    terms += [pyo.acosh(y * y), pyo.floor(y) * x, pyo.ceil(y) * x, x * pyo.Expr_if(pyo.inequality(0, x, y), y, x)]
    terms += [1 / y, x * MaxExpression((x, y)), x * MinExpression((x, y, 1)), x * pyo.Expr_if(x == y, x, y)]
    model.rows = pyo.Constraint(range(len(terms)), rule=lambda _, i: terms[i] <= 0)
    model.cost = pyo.Objective(expr=pyo.tanh(x) * y + 4)
    return model


@pytest.mark.parametrize("build", [every_function, lambda: gp.build_model(gp.generate(3, 1, modes=True, cost="fuel"))])
def test_values_match_pyomo_and_derivatives_match_finite_differences(build):
    model, rng = build(), np.random.default_rng(0)
    program = compile_model(model)
    x = starting_point(values(program.variables), *bounds(program.variables))
    x += 0.1 * program.size * rng.uniform(0.1, 1, len(x))
    for variable, value in zip(program.variables, x, strict=True):
        variable.set_value(value, skip_validation=True)
    evaluator = Evaluator(program)
    rows, slopes = evaluator.first_order(x)
    bodies = [pyo.value(constraint.body) for constraint in program.constraints] + [pyo.value(model.cost)]
    own = [*range(len(program.constraints)), -1]  # the compiler adds a row for each condition
    assert rows[own] == pytest.approx(program.row_scale[own] * bodies, rel=1e-10, abs=1e-10)

    step, weights = 1e-6 * program.size * rng.normal(size=len(x)), rng.normal(size=len(rows))
    (up, up_slopes), (down, down_slopes) = evaluator.first_order(x + step), evaluator.first_order(x - step)
    along = np.bincount(evaluator.jacobian_rows, slopes * step[evaluator.jacobian_columns], len(rows))
    assert along == pytest.approx((up - down) / 2, rel=1e-5, abs=1e-12)
    lower = np.zeros((len(x), len(x)))
    np.add.at(lower, (evaluator.hessian_rows, evaluator.hessian_columns), evaluator.hessian(x, weights))
    change = (up_slopes - down_slopes) / 2 * weights[evaluator.jacobian_rows]
    expected = np.bincount(evaluator.jacobian_columns, change, len(x))
    assert (lower + np.tril(lower, -1).T) @ step == pytest.approx(expected, rel=1e-4, abs=1e-12)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_duals_are_the_slopes_of_the_optimum(ipopt, sense):
    model = pyo.ConcreteModel()
    x, y = model.x, model.y = pyo.Var(), pyo.Var()
    model.cost = pyo.Objective(expr=int(sense) * (x**2 + 2 * y**2), sense=sense)
    model.total = pyo.Constraint(expr=x + y == 3)
    model.floor = pyo.Constraint(expr=2 * y >= 4)  # presolve turns this one into a bound
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    ipopt.solve(model)
    assert (x.value, y.value) == pytest.approx((1, 2))
    assert (model.dual[model.total], model.dual[model.floor]) == pytest.approx((2 * int(sense), 3 * int(sense)))


def test_redundant_equations_do_not_stall_it(ipopt):
    model = pyo.ConcreteModel()
    x, y = model.x, model.y = pyo.Var(), pyo.Var()
    model.cost = pyo.Objective(expr=(x - 4) ** 2 + y**2)
    model.rows = pyo.Constraint([1, 2, 3], rule=lambda _, i: i * x + i * y == 2 * i)
    assert pyo.check_optimal_termination(ipopt.solve(model))
    assert (x.value, y.value) == pytest.approx((3, -1))


def test_a_variable_in_no_row_is_moved_inside_its_bounds(ipopt):
    model = hock_schittkowski_71()
    model.spare = pyo.Var(initialize=0)
    model.spare.setlb(2)
    assert pyo.check_optimal_termination(ipopt.solve(model))
    assert model.spare.value == 2


def test_an_infeasible_model_keeps_its_values(ipopt):
    model = hock_schittkowski_71()
    model.impossible = pyo.Constraint(expr=model.x[0] * model.x[1] >= 26)
    assert ipopt.solve(model).solver.termination_condition == pyo.TerminationCondition.infeasible
    assert [model.x[i].value for i in model.x] == [1, 5, 5, 1]


@pytest.mark.parametrize(("start", "expected"), [(1, 1), (None, 3), (0.5, 3)])
def test_an_integer_with_a_whole_value_is_held_and_any_other_is_rounded(ipopt, start, expected):
    model = pyo.ConcreteModel()
    n, x = model.n, model.x = pyo.Var(domain=pyo.Integers, bounds=(0, 5)), pyo.Var()
    n.set_value(start, skip_validation=True)
    model.cost = pyo.Objective(expr=(n - 2.8) ** 2 + (x - n) ** 2)
    ipopt.solve(model)
    assert (n.value, x.value, n.fixed) == (expected, pytest.approx(expected), False)


def test_options_reach_ipopt_for_one_call_only(ipopt):
    assert not pyo.check_optimal_termination(ipopt.solve(hock_schittkowski_71(), options={"max_iter": 1}))
    assert pyo.check_optimal_termination(ipopt.solve(hock_schittkowski_71()))
    with pytest.raises(gp.InputError, match="Ipopt does not accept"):
        ipopt.solve(hock_schittkowski_71(), options={"no_such_option": 1})


def test_what_ipopt_cannot_take_is_named():
    model = hock_schittkowski_71()
    model.choice = pyo.SOSConstraint(var=model.x, sos=1)
    model.x[2].setub(None)
    with pytest.raises(gp.InputError, match=r"choice: give x\[2\] a lower and an upper bound"):
        pyo.SolverFactory("gas_ipopt").solve(model)


def test_the_check_finds_bounds_fractions_rows_and_nan():
    model = hock_schittkowski_71()
    model.n, model.lost = pyo.Var(domain=pyo.Integers), pyo.Var()
    model.x[0].set_value(6, skip_validation=True)
    model.n.set_value(0.5, skip_validation=True)
    model.lost.set_value(float("nan"))
    assert {violation.name for violation in violations(model)} == {"x[0]", "n", "lost", "sphere"}
