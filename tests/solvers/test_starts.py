"""Where a solve starts from, and what it remembers."""

import pyomo.environ as pyo
import pytest

import gaspyomo as gp
from gaspyomo.nbh.dp.pressures import PressureDp
from gaspyomo.nlp import cache
from tests.cases import network, scale_demand, state


@pytest.fixture
def count(monkeypatch):
    """Call it for the compilations and the runs of the DP since the last call."""
    calls = {"compile_model": 0, "solve": 0}

    def counted(owner, name):
        original = getattr(owner, name)

        def call(*arguments):
            calls[name] += 1
            return original(*arguments)

        monkeypatch.setattr(owner, name, call)

    def read():
        counts = tuple(calls.values())
        calls.update(dict.fromkeys(calls, 0))
        return counts

    counted(cache, "compile_model")
    counted(PressureDp, "solve")
    return read


def solved(name="C"):
    model = gp.build_model(gp.example(name))
    return model, gp.solve(model)


@pytest.mark.parametrize("factor", [0.98, 1.01])
@pytest.mark.parametrize("name", ["B", "C"])
def test_a_small_change_of_demand_ends_near_a_fresh_solve_without_compiling(name, factor, count):
    model, new = solved(name)[0], gp.build_model(gp.example(name))
    scale_demand(model, factor)
    scale_demand(new, factor)
    count()
    again, (compilations, steps) = gp.solve(model), count()
    assert again.objective == pytest.approx(gp.solve(new).objective, rel=1e-3)
    assert compilations == 0
    assert steps < count()[1]


def test_a_small_change_that_makes_another_valley_cheaper_is_followed():
    model, new = (gp.build_model(gp.generate(17, 4, seed=6005)) for _ in range(2))
    gp.solve(model)
    scale_demand(model, 0.96)
    scale_demand(new, 0.96)
    assert gp.solve(model).objective == pytest.approx(gp.solve(new).objective, rel=1e-3)


def drift(model):
    for _ in range(2):
        scale_demand(model, 0.98)
        gp.solve(model)
    scale_demand(model, 0.98)


@pytest.mark.parametrize(
    ("edit", "keywords", "searches"),
    [
        (lambda m: scale_demand(m, 0.97), {}, False),
        (lambda m: m.pipe_k["p1"].set_value(1.02 * m.pipe_k["p1"].value), {}, False),
        (lambda m: scale_demand(m, 0.9), {}, True),
        (drift, {}, True),
        (lambda m: m.units["cs1"].setub(m.units["cs1"].ub + 1), {}, True),
        (lambda m: m.station_flow["cs7"].fix(), {}, True),
        (lambda m: m.add_component("c", pyo.Constraint(expr=m.pressure["n1"] >= 1)), {}, True),
        (lambda m: gp.solve(m, "nbh-paper", warmstart=False), {}, True),
        (lambda m: None, {"seed": 1}, True),
        (lambda m: None, {"time_limit": 20}, True),
        (lambda m: None, {"warmstart": False}, True),
    ],
)
def test_anything_but_a_small_change_gets_a_full_search(edit, keywords, searches, monkeypatch):
    model, calls = solved()[0], []
    edit(model)
    monkeypatch.setattr("gaspyomo.solvers.heuristics.nbh", lambda *arguments: calls.append(arguments))
    gp.solve(model, **keywords)
    assert bool(calls) == searches


def test_freeing_a_count_finds_the_better_point_again():
    model, free = solved("gun-barrel")
    model.units["third"].fix(free.stations.units["third"] - 1)
    assert gp.solve(model).objective > 1.001 * free.objective
    model.units["third"].unfix()
    assert gp.solve(model).objective == pytest.approx(free.objective)


def test_a_feasible_start_is_returned_even_with_no_time():
    model, first = solved()
    assert gp.solve(model, time_limit=1e-9).objective == pytest.approx(first.objective)
    assert gp.solve(model, time_limit=1e-9, warmstart=False).status == "unknown"
    assert pyo.value(model.cost) == pytest.approx(first.objective)


def test_a_cold_solve_repeats_the_first_exactly():
    model, first = solved()
    gp.solve(model, "nbh-paper", warmstart=False)
    assert gp.solve(model, warmstart=False).history.equals(first.history)
    pyo.SolverFactory("nbh").solve(model, warmstart=False)
    assert pyo.value(model.cost) == first.objective


@pytest.mark.parametrize("name", ["C", "modes"])
def test_an_earlier_result_or_its_file_is_the_first_point(name, tmp_path):
    case = gp.example(name)
    earlier = gp.solve(case, "nbh-paper")
    earlier.save(tmp_path / "earlier.json")
    for start in (earlier, tmp_path / "earlier.json"):
        first = gp.solve(case, start=start, time_limit=0.5).history.iloc[0]
        assert (first.stage, first.cost) == ("start", pytest.approx(earlier.objective))
    model = gp.build_model(case)
    pyo.SolverFactory("nbh").solve(model, start=earlier, timelimit=1e-9)
    assert pyo.value(model.cost) == pytest.approx(earlier.objective)


def test_given_flows_are_where_the_search_begins():
    fixed = gp.build_model(gp.example("A"))
    fixed.station_flow["cs4"].fix(305)
    pyo.SolverFactory("gas_dp").solve(fixed)
    paper = gp.solve(gp.example("A"), "nbh-paper", start={"cs4": 305})
    assert paper.history.cost[0] == pytest.approx(pyo.value(fixed.cost), rel=1e-4)
    assert gp.solve(gp.example("A"), start=paper.stations.flow).objective <= paper.objective


def test_given_flows_that_do_not_balance_are_moved_with_a_warning(caplog):
    model = gp.build_model(network())
    gp.warm_start(model, {"cs": 90})
    assert model.station_flow["cs"].value == pytest.approx(100)
    assert "station 'cs' starts at 100 kg/s" in caplog.text


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (lambda: {"c": 5}, "no station 'c'; did you mean 'cs'"),
        (lambda: {"cs": "5"}, "station 'cs': the flow should be a number"),
        (lambda: {"cs": float("nan")}, "station 'cs': the flow should be a number"),
        (lambda: [100], "should be a result, its file or a dict"),
        (lambda: "absent.json", "absent.json: cannot be read"),
        (lambda: gp.Result(status="unknown"), "holds no point"),
        (lambda: gp.solve(gp.example("A")), "the start: nodes: 'n1' is not in the case"),
    ],
)
def test_a_bad_start_is_refused_and_changes_nothing(start, message):
    model = gp.build_model(network())
    before = state(model)
    with pytest.raises(gp.InputError, match=message):
        gp.solve(model, start=start())
    assert state(model) == before


def test_a_start_does_not_stay_on_a_model_that_has_no_point():
    model = gp.build_model(network())
    model.pressure["t"].setlb(79)
    before = state(model)
    assert gp.solve(model, start=gp.solve(network())).status == "infeasible"
    assert state(model) == before
