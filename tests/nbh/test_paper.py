"""`nbh-paper` does what the paper's steps say."""

import pyomo.environ as pyo
import pytest

import gaspyomo as gp
from gaspyomo.io.results.reading import read_result


@pytest.fixture(scope="module")
def case():
    return gp.generate(6, 1, seed=1, cost="ratio")


def paper(case, **options):
    return gp.solve(case, "nbh-paper", options=options)


@pytest.mark.parametrize(("fraction", "gamma"), [(0.82, 0.5), (0.8, 0.3), (0.85, 0.7)])
def test_each_step_is_the_first_that_backtracking_accepts(fraction, gamma):
    result = paper(gp.example("C"), **{"lambda": fraction, "gamma": gamma})
    history, steps = result.history, result.history.iloc[1:]
    assert list(history.stage) == ["start"] + ["cycle"] * len(steps)
    assert steps.dp_runs.max() > 1
    assert list(steps.step) == pytest.approx(list(fraction * steps.step_bound * gamma ** (steps.dp_runs - 1)))
    assert (steps.cycle_cost < 0).all()
    assert (history.cost.diff().dropna() < 0).all()
    assert history.cost.iloc[-1] == pytest.approx(result.objective)


def test_the_history_replays_to_the_final_flows_and_prices_by_equation_5(case):
    start, end = paper(case, epsilon=1e9), paper(case)
    assert len(start.history) == 1 < len(end.history)
    flows = start.stations.flow.copy()
    for row in end.history.iloc[1:].itertuples():
        for name in row.cycle.split():
            flows[name[1:]] += float(f"{name[0]}1") * row.step
    assert list(flows) == pytest.approx(list(end.stations.flow))
    prices = {s.id: s.a * (start.stations.ratio[s.id] ** s.alpha - 1) for s in case.stations}
    first = end.history.iloc[1]
    expected = sum(float(f"{name[0]}1") * prices[name[1:]] for name in first.cycle.split())
    assert first.cycle_cost == pytest.approx(expected, rel=5e-3)


def test_epsilon_is_compared_with_the_cycles_cost(case):
    cost = paper(case).history.cycle_cost[1]
    assert len(paper(case, epsilon=-1.01 * cost).history) == 1 < len(paper(case, epsilon=-0.99 * cost).history)


def test_the_history_is_saved_with_the_result(case, tmp_path):
    (result := paper(case)).save(tmp_path / "result.json")
    assert read_result(tmp_path / "result.json").history.equals(result.history)


def test_it_is_a_pyomo_solver_too(case):
    model = gp.build_model(case)
    pyo.SolverFactory("nbh-paper").solve(model, options={"gamma": 0.3})
    assert pyo.value(model.cost) == paper(case, gamma=0.3).objective


def test_flows_without_feasible_pressures_are_reported(caplog):
    assert gp.solve(gp.example("A"), "nbh-paper", start={"cs4": 1}).status == "feasible"
    assert "no feasible pressures" in caplog.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lambda": 1.5}, "lambda"),
        ({"gamma": 1}, "gamma"),
        ({"epsilon": float("nan")}, "epsilon"),
        ({"gamma": "half"}, "should be a number"),
        ({"lamda": 0.5}, "did you mean 'lambda'"),
    ],
)
def test_bad_options_are_refused(case, options, message):
    with pytest.raises(gp.InputError, match=message):
        paper(case, **options)
