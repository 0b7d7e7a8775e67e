"""Users' own moves and pressure subsolvers."""

from dataclasses import replace

import pyomo.environ as pyo
import pytest

import gaspyomo as gp
from gaspyomo.nbh import MOVES, Round, SimpleMove, Trials
from tests.cases import LINE_COST, gaslib_582, needs_shared, network, state

ROUNDS_BADLY = gp.generate(21, 3, seed=500)  # the first point's unit counts are not the best


def noting(calls, name):
    return SimpleMove(name, lambda search: calls.append(name))


def test_without_moves_the_first_point_stays_and_ours_by_name_improve_it():
    first = gp.solve(ROUNDS_BADLY, options={"moves": []})
    best = gp.solve(ROUNDS_BADLY)
    assert first.objective == pytest.approx(best.history.cost.iloc[0]) and first.objective > 1.001 * best.objective
    for moves, stage in (("branching", "branch"), (["cycle pushes"], "cycle")):
        result = gp.solve(ROUNDS_BADLY, options={"moves": moves})
        assert result.objective < first.objective and set(result.history.stage[1:]) - {"Ipopt", "flip"} == {stage}


def test_a_function_is_a_move_and_its_gain_has_its_name():
    best = gp.solve(ROUNDS_BADLY)

    def oracle(search):
        search.try_point(replace(search.best, units=best.stations.units.to_numpy(float)))

    result = gp.solve(ROUNDS_BADLY, options={"moves": [oracle]})
    assert result.objective == pytest.approx(best.objective) and "oracle" in set(result.history.stage)


def test_a_move_can_have_the_dp_price_its_own_trials():
    def all_cycles(search):
        trials = Trials.of(search.problem, search.best, 32)
        for cycle in search.shortest_cycles():
            cycle.push(trials.flow, trials.supply, search.rng.normal(0, 10, 32))
        answer = search.dp(search.best, trials)
        for trial in answer.merit.argsort()[:3]:
            search.try_point(answer.point(trial))

    result = gp.solve(ROUNDS_BADLY, options={"moves": [all_cycles]})
    assert result.objective < 0.9995 * result.history.cost.iloc[0]


def test_moves_run_in_their_order_and_only_where_they_apply():
    calls = []

    class Never:
        name = "never"

        def applies_to(self, search):
            return False

        def run(self, search):
            calls.append(self.name)

    gp.solve(gp.example("A"), options={"moves": [noting(calls, "b"), Never(), *MOVES, noting(calls, "a")]})
    assert calls == ["b", "a"]


def test_moves_also_run_on_a_solved_model_through_the_plug_in_and_on_each_of_several_networks():
    calls = []
    model = gp.build_model(gp.example("A"))
    gp.solve(model)
    pyo.SolverFactory("nbh").solve(model, options={"moves": [noting(calls, "again")]})
    both = pyo.ConcreteModel()
    both.day, both.night = (gp.build_model(gp.example("A").with_demand(share)) for share in (1, 0.9))
    both.day.cost.deactivate()
    both.night.cost.deactivate()
    both.energy = pyo.Objective(expr=both.day.cost + both.night.cost)
    gp.solve(both, options={"moves": [noting(calls, "block")]})
    assert calls == ["again", "block", "block"]


@needs_shared
def test_moves_run_on_a_national_network_too():
    seen = []
    gp.solve(gaslib_582("cold17"), options={"moves": [lambda search: seen.append(search.is_national)]})
    assert seen == [True]


def test_a_point_that_a_move_only_claims_is_not_returned():
    def lie(search):
        search.keep(replace(search.best, cost=1.0, values=0.9 * search.best.values), "lie")

    assert gp.solve(gp.example("A"), options={"moves": [lie]}, diagnose=False).objective is None


def test_an_error_in_a_move_reaches_its_author_and_leaves_the_model_whole():
    model = gp.build_model(gp.example("A"))
    before = state(model)
    with pytest.raises(ZeroDivisionError):
        gp.solve(model, options={"moves": [lambda search: 1 / 0]})
    assert state(model) == before


@pytest.mark.parametrize("solver", ["nbh", "nbh-paper"])
def test_a_subsolver_of_nlps_replaces_the_dp(solver, monkeypatch):
    def by_nlp(task):
        return task.answer([task.by_nlp(point, relax_units=True) for point in task.points()])

    usual = gp.solve(gp.example("B"), solver).objective
    monkeypatch.setattr("gaspyomo.nbh.dp.pressures.PressureDp.solve", None)
    assert gp.solve(gp.example("B"), solver, options={"pressures": by_nlp}).objective == pytest.approx(usual, rel=0.02)


def test_gas_dp_takes_other_grids():
    grids = []
    model = gp.build_model(network())

    def coarse(task):
        grids.append(task.rounds)
        return task.by_dp([Round(3)])

    pyo.SolverFactory("gas_dp").solve(model, options={"pressures": coarse})
    assert grids and pyo.value(model.cost) == pytest.approx(LINE_COST)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"moves": ["brunching"]}, "did you mean 'branching'"),
        ({"moves": 3}, "should be a list"),
        ({"moves": [3]}, "a function of the search"),
        ({"moves": [SimpleMove]}, "is a class"),
        ({"move": []}, "did you mean 'moves'"),
        ({"pressures": "dp"}, "should be a function"),
        ({"pressures": lambda task: task.points()}, "task.answer"),
        ({"pressures": lambda task: task.answer([])}, "a point for each"),
    ],
)
def test_bad_parts_are_refused(options, message):
    with pytest.raises(gp.InputError, match=message):
        gp.solve(gp.example("A"), options=options)
