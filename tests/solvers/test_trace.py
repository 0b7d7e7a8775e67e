"""Each solver's trace and callback, and Ipopt's multistart."""

import io

import numpy as np
import pyomo.environ as pyo
import pytest

import gaspyomo as gp
from tests.cases import LINE_COST, network, state

SOLVERS = ["nbh", "nbh-paper", "ipopt", "bonmin", "scip"]
WITH_GAINS = gp.generate(21, 3, seed=500)


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_callback_and_the_trace_see_the_same_gains_up_to_the_answer(solver):
    if solver == "scip":
        pytest.importorskip("pyscipopt")
    gains = []
    result = gp.solve(gp.generate(3, 1, seed=2), solver, callback=gains.append, time_limit=5)
    trace = result.trace
    assert list(trace.columns) == ["seconds", "objective", "bound"]
    assert (
        trace.seconds.is_monotonic_increasing and 0 < trace.seconds.iloc[0] <= trace.seconds.iloc[-1] <= result.seconds
    )
    assert trace.objective.dropna().is_monotonic_decreasing and trace.objective.iloc[-1] == result.objective
    assert [gain.objective for gain in gains] == pytest.approx(trace.objective.dropna().unique(), rel=1e-4)
    assert all(0 < gain.seconds < result.seconds and gain.stage for gain in gains)


@pytest.mark.parametrize(
    ("solver", "options"), [("nbh", {}), ("nbh-paper", {}), ("ipopt", {"starts": 20}), ("bonmin", {})]
)
def test_a_callback_stops_the_solve_at_a_verified_point(solver, options, caplog):
    gains = []
    model = gp.build_model(WITH_GAINS)
    stopped = gp.solve(model, solver, options=options, callback=lambda gain: gains.append(gain) or True)
    assert len(gains) == 1 and stopped.objective == pytest.approx(gains[0].objective)
    assert gp.result_of(model).objective == pytest.approx(stopped.objective) and not caplog.text
    assert stopped.objective > 1.0001 * gp.solve(WITH_GAINS).objective


def test_stop_iteration_stops_too_and_a_count_of_characters_does_not():
    def stop(gain):
        raise StopIteration

    best = gp.solve(WITH_GAINS, callback=lambda gain: io.StringIO().write(str(gain)))
    assert best.objective == gp.solve(WITH_GAINS).objective < gp.solve(WITH_GAINS, callback=stop).objective


def test_a_plug_in_takes_a_callback_and_an_error_in_it_leaves_the_model_whole():
    model = gp.build_model(network())
    before = state(model)
    with pytest.raises(ZeroDivisionError):
        pyo.SolverFactory("nbh").solve(model, callback=lambda gain: 1 / 0)
    assert state(model) == before
    with pytest.raises(gp.InputError, match="callback should be a function"):
        gp.solve(model, callback=3)


def test_the_trace_of_a_maximised_objective_rises_and_its_bound_falls():
    model = gp.build_model(WITH_GAINS)
    model.cost.deactivate()
    model.profit = pyo.Objective(expr=1e5 - model.cost, sense=pyo.maximize)
    gains = []
    result = gp.solve(model, gap=0.5, callback=gains.append)
    trace = result.trace
    assert len(gains) > 1 and trace.objective.is_monotonic_increasing and trace.bound.dropna().is_monotonic_decreasing
    assert trace.bound.nunique() > 1 and tuple(trace.iloc[-1])[1:] == (result.objective, result.bound)


def test_a_result_without_a_point_has_an_empty_trace_and_a_file_keeps_the_end(tmp_path):
    gains = []
    assert gp.solve(network().with_demand(1.6), callback=gains.append).trace.empty and not gains
    gp.solve(network()).save(tmp_path / "result.json")
    assert gp.read_result(tmp_path / "result.json").trace.objective.tolist() == pytest.approx([LINE_COST])


def test_more_starts_never_lose_and_follow_the_seed():
    cases = [gp.generate(12, 2, seed=seed) for seed in range(8)]
    one = np.array([gp.solve(case, "ipopt").objective for case in cases], dtype=float)
    many = np.array([gp.solve(case, "ipopt", options={"starts": 6}).objective for case in cases], dtype=float)
    assert not (many > one).any() and (many < 0.9999 * one).any()
    luckiest = np.nanargmin(many / one)
    assert gp.solve(cases[luckiest], "ipopt", options={"starts": 6}).objective == many[luckiest]


def test_a_multistart_finds_the_deeper_of_two_valleys_of_any_nlp():
    def solved(**options):
        model = pyo.ConcreteModel()
        model.x = pyo.Var(bounds=(-2, 2), initialize=1.0)
        model.cost = pyo.Objective(expr=(model.x**2 - 1) ** 2 + 0.2 * model.x)
        pyo.SolverFactory("gas_ipopt").solve(model, options=options)
        return model.x.value

    assert solved() > 0.9 and solved(starts=12) < -1


@pytest.mark.parametrize("starts", [0, 1.5, "ten", True])
def test_a_bad_number_of_starts_is_refused(starts):
    with pytest.raises(gp.InputError, match="starts should be a whole number"):
        gp.solve(network(), "ipopt", options={"starts": starts})
