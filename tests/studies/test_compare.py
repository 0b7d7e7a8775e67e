import os
import subprocess
import sys
import time

import pyomo.environ as pyo
import pytest
from pyomo.opt import SolverResults

import gaspyomo as gp
from gaspyomo.core import processes as isolation
from gaspyomo.core import progress
from tests.cases import LINE_COST, network, power, state


def lie(model):
    model.pipe_loss.deactivate()
    pyo.SolverFactory("gas_ipopt").solve(model)


BEHAVIOURS = {
    "dies": lambda model: os._exit(3),
    "raises": lambda model: 1 / 0,
    "hangs": lambda model: time.sleep(600),
    "lies": lie,
    "idles": lambda model: None,
    "settles": lambda model: (model.pressure["out"].fix(64), pyo.SolverFactory("gas_ipopt").solve(model)),
}


@pytest.fixture
def mocks(monkeypatch):
    class Mock:
        def available(self, exception_flag):
            return True

        def solve(self, model, **keywords):
            print("noise")
            BEHAVIOURS[self.name](model)
            return SolverResults()

    for name in BEHAVIOURS:
        pyo.SolverFactory.register(name)(type(name, (Mock,), {"name": name}))
    monkeypatch.setattr(isolation, "GRACE_SECONDS", 1.0)
    yield
    for name in BEHAVIOURS:
        pyo.SolverFactory.unregister(name)


def test_all_five_agree_with_the_closed_form_of_an_edited_model():
    pytest.importorskip("pyscipopt")
    model = gp.build_model(network())
    model.lift = pyo.Constraint(rule=lambda m: m.pressure["out"] >= 1.7 * m.pressure["in"])
    before, table = state(model), gp.compare(model)
    assert state(model) == before
    assert list(table.index) == ["nbh", "nbh-paper", "ipopt", "bonmin", "scip"]
    assert list(table.status) == ["feasible"] * 4 + ["optimal"]
    assert list(table.objective) == pytest.approx([power(100, 1.7)] * 5)
    assert table.violation.max() < 1e-6
    assert table.gap.between(0, 1e-6).all()
    assert (table.seconds > 0).all()
    assert table.iterations["ipopt"] > 0


def test_each_failure_gets_its_row_and_the_rest_go_on(mocks, capfd):
    table = gp.compare(network(), [*BEHAVIOURS, "no such solver", "nbh"], time_limit=0.5)
    expected = ["crashed", "crashed", "overran", "unknown", "unknown", "feasible", "unavailable", "feasible"]
    assert list(table.status) == expected
    assert "exit status 3" in table.note["dies"]
    assert "ZeroDivisionError" in table.note["raises"]
    assert "rejected: pipe_loss" in table.note["lies"]
    assert table.violation["lies"] > 0.1
    assert list(table.objective.dropna().index) == ["settles", "nbh"]
    assert table.gap["settles"] == pytest.approx(power(100, 1.6) / LINE_COST - 1)
    assert capfd.readouterr() == ("", "")


def test_the_gap_of_a_maximised_objective_is_positive_too(mocks):
    model = gp.build_model(network())
    model.cost.deactivate()
    model.saving = pyo.Objective(expr=2 * LINE_COST - model.cost, sense=pyo.maximize)
    table = gp.compare(model, ["settles", "nbh"])
    assert list(table.gap) == pytest.approx([power(100, 1.6) / LINE_COST - 1, 0])


def test_a_solved_model_is_compared_cold_unless_a_warm_start_is_asked_for():
    case, solvers = gp.example("A"), ["nbh", "nbh-paper", "ipopt"]
    model, cold = gp.build_model(case), gp.compare(case, solvers)
    best = gp.solve(model)
    gp.warm_start(model)
    assert gp.compare(model, solvers)[["objective", "iterations"]].equals(cold[["objective", "iterations"]])
    assert cold.gap["ipopt"] > 0.01
    for warm in (
        gp.compare(model, solvers, warmstart=True),
        gp.compare(case, solvers, warmstart=True),
        gp.compare(case, solvers, start=best),
    ):
        assert list(warm.objective) == pytest.approx([best.objective] * 3)
        assert warm.iterations["ipopt"] < cold.iterations["ipopt"] / 3


def test_options_reach_their_solver():
    table = gp.compare(
        gp.example("A"), "nbh-paper,gas_ipopt", options={"nbh-paper": {"epsilon": 1e9}, "gas_ipopt": {"max_iter": 1}}
    )
    assert (table.iterations["nbh-paper"], table.status["gas_ipopt"]) == (0, "unknown")


def test_a_model_with_lambda_rules_reaches_the_worker():
    model = gp.build_model(network())
    gp.solve(model)
    model.lift = pyo.Constraint(rule=lambda m: m.pressure["out"] >= 1.7 * m.pressure["in"])
    assert gp.compare(model, ["nbh"]).objective["nbh"] == pytest.approx(power(100, 1.7))


@pytest.mark.slow
def test_a_new_interpreter_leaves_nothing_for_python_to_warn_of_at_exit():
    program = (
        "import gaspyomo as gp;"
        "print(*gp.compare(gp.example('A'), ['ipopt', 'nbh'], options={'nbh': {'no such option': 1}}).status)"
    )
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.stdout == "feasible crashed\n"
    assert len(run.stderr.splitlines()) == 1 and run.stderr.startswith("nbh failed on A: unknown option")


def test_an_interrupt_keeps_the_rows_so_far(monkeypatch):
    def interrupt(text):
        raise KeyboardInterrupt

    monkeypatch.setattr(progress, "say", interrupt)  # which follows each row
    assert list(gp.compare(network(), ["nbh", "ipopt", "bonmin"]).status) == ["feasible", "interrupted", "interrupted"]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"solvers": []}, "list of names"),
        ({"solvers": "nbh,"}, "list of names"),
        ({"solvers": [pyo.SolverFactory("nbh")]}, "list of names"),
        ({"solvers": 3}, "list of names"),
        ({"time_limit": 0}, "time limit"),
        ({"options": {"gamma": 0.5}}, "by solver"),
        ({"start": {"x": 1}}, "no station 'x'"),
    ],
)
def test_bad_arguments_are_refused(keywords, message):
    with pytest.raises(gp.InputError, match=message):
        gp.compare(network(), **keywords)
