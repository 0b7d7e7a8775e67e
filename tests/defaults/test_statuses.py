"""`optimal` and a bound are claims that hold."""

import os
import signal

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus

import gaspyomo as gp
from gaspyomo.core import processes
from gaspyomo.solvers import bounding, peers
from tests.cases import LINE_COST, network, state


def test_a_bound_of_scip_that_a_verified_point_is_below_is_withdrawn(monkeypatch, caplog):
    solve = bounding.solve_scip

    def with_lost_branch(model, settings):
        model.pressure["out"].setlb(70)  # in its own process only
        return solve(model, settings)

    monkeypatch.setattr(bounding, "solve_scip", with_lost_branch)
    result = gp.solve(network(), "scip", time_limit=10)
    assert (result.status, result.bound) == ("feasible", None) and result.objective > 1.3 * LINE_COST
    assert "SCIP's bound" in caplog.text


def test_scips_own_gap_limit_is_not_ours():
    result = gp.solve(gp.example("A"), "scip", options={"limits/absgap": 20_000}, time_limit=15)
    assert result.status == "feasible" and (result.gap is None or result.gap > 1e-4)


@pytest.mark.parametrize("factor", [1e-9, 1, 1e6])
def test_a_gap_is_relative_in_any_unit(factor):
    def solved(solver):
        model = gp.build_model(gp.example("A"))
        model.cost.deactivate()
        model.own = pyo.Objective(expr=sum(factor * cost for cost in model.station_cost.values()))
        return gp.solve(model, solver, gap=0.002, time_limit=20)

    best, paper = solved("nbh"), solved("nbh-paper")
    assert best.status == "optimal" and best.gap == pytest.approx(1 - best.bound / best.objective)
    assert paper.status == "feasible" and paper.objective > 1.004 * best.objective >= paper.bound


def test_a_cost_of_nothing_is_optimal():
    result = gp.solve(network().with_changes("t", p_min=20), bound=True)
    assert (result.status, result.gap) == ("optimal", 0) and result.objective == pytest.approx(0, abs=1e-4)


def test_the_papers_heuristic_claims_no_local_optimum():
    classic = pyo.SolverFactory("nbh-paper").solve(gp.build_model(gp.example("A")))
    assert classic.solver.termination_condition == pyo.TerminationCondition.feasible
    assert not pyo.check_optimal_termination(classic)
    assert SolverFactory("nbh-paper").solve(gp.build_model(gp.example("A"))).solution_status == SolutionStatus.feasible


@pytest.mark.parametrize(("solver", "rename"), [("nbh", False), ("ipopt", False), ("ipopt", True)])
def test_a_scaled_model_gives_tables_in_our_units(solver, rename):
    scaled = pyo.TransformationFactory("core.scale_model").create_using(gp.build_model(network()), rename=rename)
    for result in (gp.solve(scaled, solver), gp.result_of(scaled)):
        assert (result.objective, result.stations.cost["cs"]) == pytest.approx((LINE_COST, LINE_COST), rel=1e-5)
        assert result.nodes.pressure.tolist() == pytest.approx([50, 40, 60, 50], rel=1e-5) and result.unit == "kW"
    with pytest.raises(gp.InputError, match=r"before core\.scale_model"):
        gp.capacity(scaled)


def test_a_peer_that_crashes_leaves_python_and_the_model_whole(monkeypatch, caplog):
    monkeypatch.setattr(peers, "_run_bonmin", lambda *given: os.kill(os.getpid(), signal.SIGKILL))
    before = state(model := gp.build_model(network()))
    assert gp.solve(model, "bonmin", diagnose=False).status == "unknown"
    assert state(model) == before and "Bonmin crashed" in caplog.text


@pytest.mark.parametrize("solver", ["bonmin", "scip"])
def test_a_peer_runs_apart_where_there_are_no_forks(solver, monkeypatch):
    monkeypatch.setattr(processes, "CAN_FORK", False)
    assert gp.solve(network(), solver, time_limit=60).objective == pytest.approx(LINE_COST, rel=2e-4)


def test_after_a_warm_start_every_writer_takes_the_model_and_ipopts_file_has_the_multipliers(tmp_path):
    gp.solve(model := gp.build_model(gp.example("A")))
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    gp.warm_start(model)
    for suffix in ("bar", "gms", "nl"):
        model.clone().write(str(tmp_path / f"model.{suffix}"))
    text = (tmp_path / "model.nl").read_text()
    assert "ipopt_zL_in" in text and "\nd" in text
