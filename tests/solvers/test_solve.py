"""What a solve does to the user's model."""

import json
import subprocess
import sys

import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import gaspyomo as gp
from gaspyomo.io.results.reading import read_result
from gaspyomo.nlp.verify import violations
from gaspyomo.solvers import run
from gaspyomo.solvers.adapter.polisher import ModelPolisher
from gaspyomo.solvers.answer import SolverAnswer
from tests.cases import LINE_COST, network, state


@pytest.mark.parametrize("imports", ["import gaspyomo, pyomo.environ as pyo", "import pyomo.environ as pyo, gaspyomo"])
def test_importing_the_package_registers_the_plugins_in_either_order(imports):
    code = f"{imports}; assert all(pyo.SolverFactory(n).available() for n in ('nbh', 'gas_dp', 'gas_ipopt'))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_nbh_leaves_a_feasible_point_and_the_bounds_as_they_were():
    model = gp.build_model(gp.example("A"))
    before = state(model, with_values=False)
    results = pyo.SolverFactory("nbh").solve(model, options={"seed": 3}, timelimit=30)
    assert pyo.check_optimal_termination(results)
    assert results.problem.upper_bound == pyo.value(model.cost)
    assert violations(model) == []
    assert state(model, with_values=False) == before


def test_the_new_pyomo_interface_works_too(capsys):
    model = gp.build_model(network())
    results = SolverFactory("nbh").solve(model, seed=1, load_solutions=False, tee=True)
    assert model.units["cs"].value is None
    results.solution_loader.load_vars()
    assert pyo.value(model.cost) == pytest.approx(LINE_COST)
    assert "kW, by DP" in capsys.readouterr().out


def test_the_classic_interface_can_load_later():
    model = gp.build_model(network())
    model.solutions.load_from(pyo.SolverFactory("nbh").solve(model, load_solutions=False))
    assert pyo.value(model.cost) == pytest.approx(LINE_COST)


@pytest.mark.parametrize("solver", ["nbh", "nbh-paper", "ipopt", "bonmin"])
def test_a_solve_without_a_point_leaves_the_model_as_it_was(solver):
    model = gp.build_model(network())
    gp.solve(model)
    model.pressure["t"].setlb(79)
    before = state(model)
    result = gp.solve(model, solver)
    assert (result.status, result.objective, len(result.nodes)) == ("infeasible", None, 0)
    assert state(model) == before


def test_a_false_claim_is_not_called_feasible(monkeypatch):
    model = gp.build_model(network())
    gp.solve(model)
    before = state(model)
    monkeypatch.setitem(run.SOLVERS, "nbh", lambda m, settings: SolverAnswer("finished", [m.pressure["out"]], [59.99]))
    assert gp.solve(model).status == "unknown"
    assert state(model) == before


def interrupt_at_polish(monkeypatch, number):
    polish, calls = ModelPolisher.polish, iter(range(1, 1000))

    def interrupted(*arguments):
        if next(calls) == number:
            raise KeyboardInterrupt
        return polish(*arguments)

    monkeypatch.setattr(ModelPolisher, "polish", interrupted)


def test_an_interrupt_returns_the_best_point_so_far(monkeypatch):
    model = gp.build_model(gp.example("modes"))
    interrupt_at_polish(monkeypatch, 12)
    assert (
        pyo.SolverFactory("nbh").solve(model).solver.termination_condition == pyo.TerminationCondition.resourceInterrupt
    )
    assert violations(model) == []


def test_an_interrupt_before_any_point_leaves_the_model_whole(monkeypatch):
    model = gp.build_model(gp.example("C"))
    before = state(model)
    interrupt_at_polish(monkeypatch, 2)
    with pytest.raises(KeyboardInterrupt):
        gp.solve(model)
    assert state(model) == before


def test_a_time_limit_that_is_already_past_gives_no_point():
    results = pyo.SolverFactory("nbh").solve(gp.build_model(gp.example("C")), timelimit=1e-9)
    assert results.solver.termination_condition == pyo.TerminationCondition.maxTimeLimit
    assert results.problem.upper_bound is None


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gp.solve(network(), "nhb"), "unknown solver 'nhb'"),
        (lambda: gp.solve(network(), time_limit=-1), "time limit"),
        (lambda: gp.solve(network(), time_limit=float("nan")), "time limit"),
        (lambda: gp.solve(network(), seed=-1), "seed"),
        (lambda: gp.solve("A"), "build_model"),
        (lambda: gp.build_model("A"), "expected a network"),
        (lambda: gp.example("Z"), "no example is called 'Z'"),
        (lambda: pyo.SolverFactory("nbh").solve(pyo.ConcreteModel()), "build_model"),
        (lambda: pyo.SolverFactory("nbh").solve(gp.build_model(network()), options={"sed": 1}), "unknown option 'sed'"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(gp.InputError, match=message):
        call()


def test_a_result_has_the_operating_points_and_saves_whole(tmp_path):
    result = gp.solve(network())
    station = result.stations.loc["cs"]
    assert (station["mode"], station.units, station.speed) == ("active", 1, None)
    assert (station.p_in, station.ratio, station.power, station.cost) == pytest.approx((40, 1.5, LINE_COST, LINE_COST))
    result.save(tmp_path / "result.json")
    assert read_result(tmp_path / "result.json") == result
    assert json.loads((tmp_path / "result.json").read_text())["format"] == "gaspyomo-result"
