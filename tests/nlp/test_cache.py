"""A compiled model is reused while it is true to the model, and never after."""

import gc
import pickle
import weakref

import pyomo.environ as pyo
import pytest

import gaspyomo as gp
from gaspyomo.nlp.cache import compiled
from tests.cases import LINE_COST, network


def small():
    """The optimum is x = 2."""
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(-9, 9)), pyo.Var(initialize=1)
    model.y.fix()
    model.target, model.cap, model.weight = (pyo.Param(initialize=value, mutable=True) for value in (3, 2, 0))
    model.inner = pyo.Expression(expr=model.target * model.y)
    model.cost = pyo.Objective(expr=(model.x - model.inner) ** 2 + model.weight * model.x)
    model.limit = pyo.Constraint(expr=model.x <= model.cap)
    model.floor = pyo.Constraint(expr=model.x <= -1)
    model.floor.deactivate()
    return model


def flip(model):
    model.cost.sense = pyo.maximize
    model.x.set_value(0)


@pytest.mark.parametrize(
    ("edit", "x", "reused"),
    [
        (lambda m: m.x.setub(1), 1, True),
        (lambda m: m.y.fix(0.5), 1.5, True),
        (lambda m: m.target.set_value(-4), -4, False),
        (lambda m: m.cap.set_value(2.5), 2.5, False),
        (lambda m: m.weight.set_value(4), 1, False),
        (lambda m: m.inner.set_value(0.25), 0.25, False),
        (lambda m: m.limit.deactivate(), 3, False),
        (lambda m: m.del_component("limit"), 3, False),
        (lambda m: m.floor.activate(), -1, False),
        (lambda m: m.limit.set_value(m.x <= 0), 0, False),
        (lambda m: m.cost.set_value((m.x + 5) ** 2), -5, False),
        (lambda m: m.add_component("more", pyo.Constraint(expr=m.x == -2)), -2, False),
        (flip, -9, False),
    ],
)
def test_a_second_solve_sees_the_edit(edit, x, reused):
    model, ipopt = small(), pyo.SolverFactory("gas_ipopt")
    ipopt.solve(model)
    assert model.x.value == pytest.approx(2)
    first = compiled(model).written
    edit(model)
    ipopt.solve(model)
    assert model.x.value == pytest.approx(x, abs=1e-6)
    assert (compiled(model).written is first) == reused


def test_a_changed_scaling_factor_counts():
    model = gp.build_model(network())
    first = compiled(model).nlp.program.row_scale[-1]
    model.scaling_factor[model.cost] *= 2
    assert compiled(model).nlp.program.row_scale[-1] == 2 * first


def test_a_bound_that_is_no_longer_a_number_is_refused():
    model, ipopt = small(), pyo.SolverFactory("gas_ipopt")
    model.between = pyo.Constraint(expr=(model.y, model.x, 5))
    ipopt.solve(model)
    model.y.unfix()
    with pytest.raises(gp.InputError, match="between"):
        ipopt.solve(model)


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_of_a_solved_model_is_solved_apart_from_it(copy):
    model = gp.build_model(network())
    gp.solve(model)
    other = copy(model)
    other.pressure["t"].setlb(55)
    assert gp.solve(other).objective > 1.1 * LINE_COST
    assert pyo.value(model.cost) == pytest.approx(LINE_COST)


def test_a_solved_model_is_freed():
    model = gp.build_model(network())
    gp.solve(model)
    reference = weakref.ref(model)
    del model
    gc.collect()
    assert reference() is None
