"""The rows that say that no station's cost is negative."""

import time
from dataclasses import replace

import pyomo.environ as pyo
import pytest

import gaspyomo as gp
from gaspyomo.nlp.cache import compiled
from gaspyomo.solvers.answer import SolveOptions
from gaspyomo.solvers.peers import solve_scip
from tests.cases import LINE_COST, network


def test_they_lift_scips_first_bound_from_far_below_nothing():
    pytest.importorskip("pyscipopt")
    model = gp.build_model(gp.generate(8, 2, seed=1, modes=True))
    settings = SolveOptions(time.perf_counter(), options={"limits/nodes": 1})
    with_rows = solve_scip(model, settings).bound
    model.station_cost_min.deactivate()
    assert solve_scip(model, settings).bound < -1000 and with_rows > -1


def test_our_own_solves_leave_them_out_until_one_is_rewritten():
    model = gp.build_model(network())
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    row = model.station_cost_min["cs"]
    assert gp.solve(model).objective == pytest.approx(LINE_COST) and model.dual[row] == 0
    assert all(constraint is not row for constraint in compiled(model).nlp.program.constraints)
    row.set_value(model.station_cost["cs"] >= 1.1 * LINE_COST)
    assert gp.solve(model).objective == pytest.approx(1.1 * LINE_COST)


def test_they_hold_no_cost_that_may_be_negative():
    model = gp.build_model(network())
    model.station_cost["cs"] = model.station_cost["cs"].expr - 2 * LINE_COST  # a subsidy
    assert gp.solve(model).objective == pytest.approx(-LINE_COST)
    case = gp.generate(2, cost="fuel")
    fitted = tuple(replace(unit, fuel=(-50.0, 2.6)) for unit in case.compressor_types)
    assert len(gp.build_model(case).station_cost_min) == 2
    assert not len(gp.build_model(replace(case, compressor_types=fitted)).station_cost_min)
