"""Pyomo's own constructs on a gas model, against closed forms and enumeration."""

import itertools
import math

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import gaspyomo as gp
from gaspyomo.nlp.verify import violations
from tests.cases import LINE_COST, network, power
from tests.solvers.adapter.edits import add, aim

FORMS = "SOS2", "CC", "DCC", "MC", "INC", "LOG", "DLOG"


def at(bar):
    """The line's cost when its sink is at this pressure."""
    return power(100, math.sqrt(bar**2 + 1100) / 40)


def with_rebate(form):
    """The rebate for the sink's pressure has a near peak at 52 bar, and a better one at 60."""
    model = gp.build_model(network())
    model.rebate, model.bar = pyo.Var(bounds=(0, 9000)), pyo.Var(bounds=(50, 70))
    add(model, model.bar == model.pressure["t"])
    points = {"pw_pts": [50, 52, 57, 60, 70], "f_rule": [0, 900, 900, 4000, 4100]}
    model.steps = pyo.Piecewise(model.rebate, model.bar, pw_constr_type="EQ", pw_repn=form, **points)
    aim(model, model.cost.expr - model.rebate)
    return model


@pytest.mark.parametrize("form", FORMS)
def test_a_piecewise_in_any_form_gives_the_best_of_its_peaks(form):
    assert at(60) - 4000 < at(52) - 900 < LINE_COST
    model = with_rebate(form)
    for _ in range(2):
        assert gp.solve(model).objective == pytest.approx(at(60) - 4000, abs=1e-2)


@pytest.mark.parametrize("solver", ["bonmin", "scip", "gas_ipopt"])
def test_other_solvers_take_a_special_ordered_set(solver):
    pytest.importorskip("pyscipopt") if solver == "scip" else None
    model = with_rebate("SOS2")
    pyo.SolverFactory(solver).solve(model) if solver == "gas_ipopt" else gp.solve(model, solver)
    assert gp.result_of(model).objective == pytest.approx(at(60) - 4000, abs=0.5)


def test_the_check_and_the_diagnosis_keep_a_special_ordered_set():
    model = gp.build_model(network())
    model.up = pyo.Var([1, 2], bounds=(0, 3), initialize=2)
    model.one = pyo.SOSConstraint(var=model.up, sos=1)
    assert "one" in {fault.name for fault in violations(model)}
    add(model, sum(model.up.values()) >= 4)
    result = gp.solve(model)
    assert result.objective is None and result.diagnosis.status != "feasible" and result.diagnosis.remedies


@pytest.mark.parametrize("form", ["SOS2", "INC"])
def test_a_falling_tariff_for_each_station_is_as_cheap_as_its_best_segments(form):
    case, points, rates = gp.generate(3, 1, seed=1), np.array([0, 0.6, 1, 1.4, 9]), np.array([2, 1.5, 1, 0.6])
    points *= gp.solve(case).stations.cost.mean()
    bills = np.append(0, np.cumsum(np.diff(points) * rates))
    model = gp.build_model(case)
    model.kw, model.bill = pyo.Var(model.stations, bounds=(0, points[-1])), pyo.Var(model.stations)
    add(model, *(model.kw[name] == cost for name, cost in model.station_cost.items()))
    steps = {"pw_pts": points.tolist(), "f_rule": bills.tolist(), "pw_constr_type": "EQ", "pw_repn": form}
    model.tariff = pyo.Piecewise(model.stations, model.bill, model.kw, **steps)
    aim(model, sum(model.bill.values()))
    found = gp.solve(model)

    def with_segments(segments):  # a concave tariff is the least of its segments' lines
        linear = gp.build_model(case)
        pairs = zip(segments, linear.station_cost.values(), strict=True)
        aim(linear, sum(bills[k] + rates[k] * (cost - points[k]) for k, cost in pairs))
        return gp.solve(linear).objective

    assert found.objective == pytest.approx(min(map(with_segments, itertools.product(range(4), repeat=3))), rel=1e-4)


CONDITIONS = {
    "a bonus beyond a jump": (lambda p: pyo.Expr_if(p >= 55, -2000, 0), at(55) - 2000),
    "a bonus that is too far": (lambda p: pyo.Expr_if(p >= 55, -1000, 0), LINE_COST),
    "a fine below a jump": (lambda p: pyo.Expr_if(p < 53, 5000, 0), at(53)),
    "an optimum on a kink": (lambda p: pyo.Expr_if(p <= 54, 900 * (54 - p), 0), at(54)),
    "tiers": (lambda p: pyo.Expr_if(p <= 52, 0, pyo.Expr_if(p <= 58, -700, -4000)), at(58) - 4000),
    "a range": (lambda p: pyo.Expr_if(pyo.inequality(56, p, 57), -3000, 0), at(56) - 3000),
    "an undefined branch": (lambda p: pyo.Expr_if(p >= 60, pyo.log(p - 59), 0), LINE_COST),
    "abs": (lambda p: 900 * abs(p - 54), at(54)),
}


@pytest.mark.parametrize("name", CONDITIONS)
def test_a_jump_or_a_kink_gives_the_closed_form(name, caplog):
    model, (term, expected) = gp.build_model(network()), CONDITIONS[name]
    aim(model, model.cost.expr + term(model.pressure["t"]))
    assert gp.solve(model).objective == pytest.approx(expected, abs=2e-2)
    assert not caplog.records


def test_a_pipe_law_written_with_expr_if_changes_nothing():
    case = gp.example("A")
    model, rows = gp.build_model(case), []
    model.pipe_loss.deactivate()
    for pipe in case.pipes:
        q, fall = model.pipe_flow[pipe.id], model.pressure[pipe.from_node] ** 2 - model.pressure[pipe.to_node] ** 2
        rows.append(fall == pipe.k * pyo.Expr_if(q >= 0, q**2, -(q**2)))
    add(model, *rows)
    assert gp.solve(model).objective == pytest.approx(gp.solve(case).objective, rel=1e-6)


@pytest.mark.parametrize("way", ["gdp.bigm", "gdp.hull"])
def test_a_transformed_disjunction_takes_its_cheaper_side(way):
    model = gp.build_model(network())
    p = model.pressure
    model.either = Disjunction(expr=[[p["t"] >= 58], [p["t"] >= 52, p["s"] <= 49], [p["s"] <= 43]])
    pyo.TransformationFactory(way).apply_to(model)
    assert gp.solve(model).objective == pytest.approx(power(100, math.sqrt((52**2 + 1100) / (49**2 - 900))))
    chosen = model.either.disjuncts[1].binary_indicator_var
    assert chosen.value == 1
    chosen.set_value(0.5, skip_validation=True)
    assert chosen.name in {fault.name for fault in violations(model)}, "though its block is no longer active"
