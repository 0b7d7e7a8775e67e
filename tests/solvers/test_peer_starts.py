"""What SCIP and Bonmin make of a point on the model."""

import pytest

import gaspyomo as gp
from gaspyomo.solvers.answer import SolveOptions
from gaspyomo.solvers.peers import solve_bonmin
from gaspyomo.solvers.run import SOLVERS
from tests.cases import LINE_COST, network


@pytest.mark.parametrize(("name", "sense"), [("C", 1), ("C", -1), ("modes", 1)])
def test_scip_itself_holds_the_point_before_it_searches(name, sense):
    pytest.importorskip("pyscipopt")
    model = gp.build_model(gp.example(name))
    model.cost.set_value(sense * model.cost.expr + 7)
    model.cost.sense = sense
    ours = gp.solve(model, time_limit=2)
    at_once = SolveOptions(0.0, options={"limits/time": 20.0, "limits/totalnodes": 0})
    assert [cost for _, cost in SOLVERS["scip"](model, at_once).gains][:1] == [pytest.approx(ours.objective)]


@pytest.mark.slow
def test_bonmin_passes_over_points_costlier_than_the_start_and_never_ends_above_it():
    model = gp.build_model(gp.example("B"))
    cold = solve_bonmin(model, SolveOptions(0.0))
    ours = gp.solve(model)
    costlier = [
        [cost for _, cost in run.gains if cost > 1.0001 * ours.objective]
        for run in (cold, solve_bonmin(model, SolveOptions(0.0)))
    ]
    assert len(costlier[0]) > 0 == len(costlier[1])
    model = gp.build_model(gp.example("modes"))
    ours = gp.solve(model, time_limit=2)
    assert gp.solve(model, "bonmin", time_limit=0.2).objective <= ours.objective


@pytest.mark.parametrize("solver", ["bonmin", "scip"])
def test_a_peer_improves_on_a_poor_start_and_names_a_bad_option(solver):
    pytest.importorskip("pyscipopt")
    model = gp.build_model(network())
    model.pressure["t"].setlb(60)
    gp.solve(model)
    model.pressure["t"].setlb(50)
    assert gp.solve(model, solver).objective == pytest.approx(LINE_COST)
    with pytest.raises(gp.InputError, match=r"does not accept.*nonesuch"):
        gp.solve(gp.example("A"), solver, options={"nonesuch": 1})
