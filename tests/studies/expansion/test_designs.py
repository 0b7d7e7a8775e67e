"""Designs against closed forms and brute force."""

import json
import logging
import math

import numpy as np
import pyomo.environ as pyo
import pytest

import gaspyomo as gp
from gaspyomo.network.candidates import as_built, with_generated
from tests.cases import PLAIN, ROOT, SHARED, arc, assert_checker_accepts, needs_shared, network, node, power, state
from tests.studies.expansion.cases import brute_force, free_loop, loop, meshed, one_pipe

TWIN_SHARE = 0.2 / 0.75  # a twin takes 3/4 off the loss beside it
VALLEY_COSTS = {"per_km": {600: 1.1e6, 900: 1.8e6}, "unit": 1.8e7}


def test_a_free_loop_has_the_length_of_the_closed_form_and_a_bound():
    design = gp.expand(one_pipe(free_loop()), bound=True)
    assert design.built == ["loop"] and design.objective == design.investment == pytest.approx(266.7)
    assert 0.999 * design.objective < design.bound <= 1000 * TWIN_SHARE
    built = design.as_built
    assert {pipe.id: pipe.length_km for pipe in built.pipes} == pytest.approx(
        {"s-t": 73.33, "s-t looped": 26.67, "loop": 26.67}
    )
    assert not built.candidates and design.scenarios["base"].nodes.pressure["t"] == pytest.approx(50, abs=0.01)


def test_of_several_diameters_the_cheapest_for_its_relief_is_laid():
    """With a quarter of the resistance, a loop leaves 1/9 of the loss; with four times, 4/9."""
    loops = free_loop("wide", 1100, 0.075), free_loop("twin", 1000), free_loop("narrow", 720, 1.2)
    design = gp.expand(one_pipe(*loops))
    assert (design.built, design.objective) == (["wide"], pytest.approx(1100 * 0.2 / (8 / 9), rel=1e-3))
    assert design.alternatives.investment.iloc[0] == pytest.approx(720 * 0.2 / (5 / 9), rel=1e-3)


def test_a_loop_is_no_shorter_than_its_least_length():
    assert gp.expand(one_pipe(free_loop(length_min_km=40.0))).objective == pytest.approx(400)


def test_choices_and_parts_that_are_built_together_hold():
    weak = (loop(name, 10, k=100.0, choice="route") for name in "abc")  # one takes off 10 %, and three 26 %
    halves = [arc(*ends, k=0.15, build_cost=30.0) for ends in (("s", "m"), ("m", "t"))]
    halves[1]["built_with"] = "s-m"
    nodes = [node("s", 100.0, p_max=70.0), node("m"), node("t", -100.0, p_min=50.0)]
    design = gp.expand(one_pipe(*weak, *halves, nodes=nodes))
    assert (design.built, design.investment) == (["s-m", "m-t"], 60)


def test_nothing_is_built_where_nothing_is_needed_even_if_it_is_free():
    design = gp.expand(one_pipe(loop("free", 0.0), loop("twin", 5.0), demand=50.0))
    assert (design.status, design.objective, design.built) == ("feasible", 0, [])


def test_a_pipe_that_spoils_another_scenario_is_not_built():
    """At a low demand, the sink stays under 62 bar only behind enough friction."""
    nodes = [node("s", 100.0, 70.0, 70.0), node("t", -100.0, 50.0, 62.0)]
    case = one_pipe(loop("twin", 10.0), loop("narrow", 20.0, k=9.0), nodes=nodes)
    assert gp.expand(case).status == "feasible"
    assert gp.expand(case.with_changes("t", p_max=70)).built == ["twin"]
    design = gp.expand(case.with_changes("t", p_max=66), demand=[0.6, 1], bound=True)
    assert (design.status, design.built) == ("optimal", ["narrow"])
    assert list(design.scenarios) == ["demand 0.6", "demand 1"]
    assert design.pieces["needed for"]["narrow"] == "demand 1"


def test_it_proves_that_no_choice_serves():
    too_weak = gp.expand(one_pipe(loop("thin", 1.0, k=100.0)))
    assert (too_weak.status, too_weak.objective, too_weak.built) == ("infeasible", None, [])
    assert "whatever is built" in too_weak.reason and "'s-t'" in too_weak.reason
    with pytest.raises(gp.InputError, match="no design to build"):
        _ = too_weak.as_built
    nodes = [node("s", 100.0, 70.0, 70.0), node("t", -100.0, 50.0, 55.0)]  # half a twin would do
    assert gp.expand(one_pipe(loop("twin", 1.0), nodes=nodes)).status == "infeasible"


def test_with_prices_a_loop_is_as_long_as_its_saving_pays_for():
    pipes = [arc("s", "in", k=0.09, length_km=90.0), arc("out", "t", k=0.11)]
    pipes.append(pipes[0] | {"id": "loop", "loop_of": "s-in", "length_min_km": 0.0, "build_cost": 2e7})
    case = network(pipes=pipes, objective="money", prices={"energy": 0.05}, build_costs={"interest": 0, "lifetime": 20})
    design = gp.expand(case, demand=[1, 0.8], hours=[5000, 3760])

    def yearly(share):
        def kilowatts(flow):
            inlet = math.sqrt(2500 - 0.09 * (1 - 0.75 * share) * flow**2)
            return power(flow, math.sqrt(2500 + 0.11 * flow**2) / inlet)

        return 2e7 * share / 20 + 0.05 * (5000 * kilowatts(100) + 3760 * kilowatts(80))

    best = min(np.linspace(0, 1, 2001), key=yearly)
    assert 0.05 < best < 0.95 and design.objective == pytest.approx(yearly(best), rel=1e-5)
    assert design.objective == pytest.approx(design.investment / 20 + design.running_cost)
    assert "a year would cost" in design.pieces["without it"]["loop"]


def test_a_year_of_days_is_searched_in_groups_and_costed_day_by_day(caplog):
    pipes = [arc("s", "in", k=0.09), arc("out", "t", k=0.11), arc("s", "in", id="twin", k=0.09, build_cost=1e7)]
    case = network(pipes=pipes, objective="money", prices={"energy": 0.05})
    factors = np.linspace(0.7, 1, 12).tolist()
    design = gp.expand(case, demand=factors, bound=True)
    assert design.objective == pytest.approx(brute_force(case, factors, hours=[730] * 12), rel=1e-6)
    assert design.bound is None and "there is no bound" in caplog.text
    assert "12 scenarios lasts 730 hours" in " ".join(design.notes)


QUESTIONS = {
    "two demands": {"demand": [1, 1.25]},
    "units out": {"demand": [0.8], "outages": "units"},
    "pipes out": {"demand": [0.55], "outages": "pipes"},
    "prices": {"demand": [0.9, 1.15], "hours": [6000, 2760]},
}


@pytest.mark.parametrize("question", QUESTIONS)
@pytest.mark.parametrize("seed", [2, pytest.param(1, marks=pytest.mark.slow)])
def test_a_meshed_network_with_real_gas_gets_the_design_of_brute_force(seed, question):
    case = meshed(seed, stations=1 + seed // 2)
    case = case.with_changes(prices={"fuel": 0.08}) if question == "prices" else case
    design = gp.expand(case, **QUESTIONS[question], bound=question != "prices")
    best = brute_force(case, **QUESTIONS[question])
    assert design.objective == pytest.approx(best, rel=1e-5)
    assert question == "prices" or (design.status == "optimal" and design.bound <= best)


def test_a_partial_loop_among_hills_is_as_short_as_bisection_finds():
    case = gp.read(ROOT / "docs/valley.xlsx").with_demand(1.08).with_changes(build_costs={"per_km": {750: 1e6}})
    case = with_generated(case)
    name = "City line loop 750 mm"
    case = case.without(*(candidate.id for candidate in case.candidates if candidate.id != name))
    low, high = 0.0, 1.0
    for _ in range(12):
        middle = (low + high) / 2
        serves = gp.solve(as_built(case, {name: middle}), diagnose=False).objective is not None
        low, high = (low, middle) if serves else (middle, high)
    design = gp.expand(case, gap=0.05)
    assert 0 < low < 0.9 and design.objective == pytest.approx(90e6 * high, abs=90e6 * 6e-4)
    assert design.bound <= 90e6 * high


def test_what_is_built_can_fail_too():
    """One twin serves, and two serve with either of them out."""
    design = gp.expand(
        one_pipe(*(loop(name, cost) for name, cost in zip("abc", (1, 2, 4), strict=True))), outages="pipes"
    )
    assert design.built == ["a", "b"]
    assert list(design.scenarios) == ["no outage", "pipe s-t out", "pipe a out", "pipe b out"]
    assert "a" not in design.scenarios["pipe a out"].pipes.index


def test_a_unit_of_another_type_gets_configurations():
    types = [PLAIN | {"power_max": 4000}, PLAIN | {"id": "big", "power_max": 4500}]
    more = arc("in", "out", id="more", type="big", adds_to="cs", build_cost=7.0)
    design = gp.expand(network(compressor_types=types, stations=[arc("in", "out", id="cs", type="plain"), more]))
    assert design.built == ["more"] and design.scenarios["base"].stations.units["cs"] == 2


def test_an_edited_model_keeps_its_rules_and_is_left_with_the_design():
    model = gp.build_expansion_model(one_pipe(free_loop(), loop("twin", 300.0), loop("other", 350.0)))
    model.build_cost["twin"] = 400
    model.no_long_loop = pyo.Constraint(expr=model.length["loop"] <= 20)
    model.scenario["base"].pressure["t"].setlb(60)
    design = gp.expand(model)
    assert (design.built, design.investment) == (["other"], 350)
    assert pyo.value(model.build["other"]) == 1 and pyo.value(model.cost) == 350
    assert design.scenarios["base"].nodes.pressure["t"] == pytest.approx(model.scenario["base"].pressure["t"].value)
    assert model.scenario["base"].pressure["t"].value >= 60 - 1e-6


def test_another_objective_gets_no_bound(caplog):
    model = gp.build_expansion_model(one_pipe(loop("twin", 1.0), loop("wide", 5.0, k=0.05)))
    model.cost.set_value(model.investment - 2 * model.scenario["base"].pressure["t"])
    design = gp.expand(model, bound=True)
    assert "wide" in design.built and design.objective == pytest.approx(pyo.value(model.cost))
    assert design.bound is None and "there is no bound" in caplog.text


def test_a_model_without_a_design_is_left_as_it_was():
    model = gp.build_expansion_model(one_pipe(free_loop(), loop("twin", 300.0)))
    model.budget = pyo.Constraint(expr=model.investment <= 100)
    before = state(model)
    assert gp.expand(model, time_limit=3).objective is None
    assert state(model) == before


def test_scip_agrees_on_the_same_model():
    pytest.importorskip("pyscipopt")
    model = gp.build_expansion_model(one_pipe(free_loop(), loop("twin", 300.0)), demand=[1, 1.05])
    assert gp.solve(model, "scip", time_limit=20).objective == pytest.approx(300)
    assert gp.expand(model).built == ["twin"]


def test_ctrl_c_after_the_first_design_returns_that(monkeypatch, caplog):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("gaspyomo.studies.expansion.search.DesignSearch.try_without", interrupt)
    with caplog.at_level(logging.WARNING):
        design = gp.expand(one_pipe(loop("twin", 3.0)))
    assert (design.status, design.built) == ("feasible", ["twin"]) and "interrupted" in caplog.text
    assert design.pieces["without it"]["twin"].startswith("not tried")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"model": network()}, "there is nothing to build"),
        ({"model": gp.build_model(network())}, "expected a model from build_expansion_model"),
        ({"model": "case.json"}, "expected a network"),
        ({"model": {"a": one_pipe(loop("x", 1.0)), "b": one_pipe(loop("y", 1.0))}}, "should have the same candidates"),
        ({"hours": [1]}, "hours are for running costs"),
        ({"costs": 5}, "the costs should be a table's path"),
        ({"costs": {"per_km": {0.6: 1}}}, "is it in mm"),
        ({"outages": "pumps"}, "there is no arc or unit"),
    ],
)
def test_a_bad_argument_is_refused_with_its_cause(arguments, words):
    with pytest.raises(gp.InputError, match=words):
        gp.expand(**{"model": one_pipe(loop("twin", 1.0))} | arguments)


@pytest.mark.parametrize(
    ("hours", "words"),
    [([1, 2], "expected 1, one for each"), ([9000], "add up to 9,000"), ({"peak": 1}, "no scenario")],
)
def test_bad_hours_are_refused(hours, words):
    with pytest.raises(gp.InputError, match=words):
        gp.expand(one_pipe(loop("twin", 1.0), objective="money", prices={"energy": 1}), hours=hours)


def test_a_diagnosis_offers_the_cheapest_reinforcement(tmp_path):
    case = one_pipe(free_loop(), loop("twin", 300.0))
    result = gp.solve(case)
    (remedy,) = (remedy for remedy in result.diagnosis.remedies if remedy.kind == "expansion")
    assert result.status == "infeasible" and str(remedy) == "build for 266.70; 26.67 km of 'loop'"
    result.save(tmp_path / "result.json")
    (saved,) = (other for other in gp.read_result(tmp_path / "result.json").diagnosis.remedies if other == remedy)
    assert gp.solve(saved.apply(case)).status == "feasible"
    gp.plot.network_map(result)


@pytest.mark.parametrize(
    "changed", [lambda case: case.with_hydrogen(0.2), lambda case: case.with_gas(soil_temperature=283)]
)
def test_unit_costs_serve_with_hydrogen_and_with_temperatures(changed):
    case = changed(gp.read(ROOT / "docs/valley.xlsx"))
    design = gp.expand(case, demand=[1.1], costs=VALLEY_COSTS)
    assert design.built and gp.solve(design.as_built.with_demand(1.1)).status == "feasible"


def series():
    path = SHARED / "expansion/expected.json"
    known = json.loads(path.read_text(encoding="utf-8")) if path.exists() else {"none": {"best": None}}
    quick = "case-6-ne.m", "gaslib-40-E-25.m", "gaslib-40-E-125.m"
    return [
        pytest.param(name, entry["best"], marks=() if name in quick else pytest.mark.slow, id=name)
        for name, entry in known.items()
        if entry["best"] is not None or name == "none"
    ]


@needs_shared
@pytest.mark.parametrize(("name", "best"), series())
def test_gasmodels_series_gets_its_best_known_design_and_the_checker_accepts_it(name, best, tmp_path):
    design = gp.expand(gp.read(SHARED / "expansion" / name))
    if best == "infeasible":
        assert design.status == "infeasible"
        return
    assert design.objective <= 1.001 * best
    gp.write(design.as_built, tmp_path / "built.json")
    assert_checker_accepts(tmp_path / "built.json", design.scenarios["base"], tmp_path)


@needs_shared
@pytest.mark.slow
def test_gaslib_40_with_its_maps_and_gases_gets_a_loop_from_unit_costs():
    case = gp.read(SHARED / "gaslib/GasLib-40.zip")
    design = gp.expand(case, demand=[1, 1.3], costs=VALLEY_COSTS)
    (name,) = design.built
    shorter = as_built(with_generated(design.network), {name: 0.98 * design.to_data()["pieces"][0]["size"]})
    assert gp.solve(design.as_built.with_demand(1.3)).status == "feasible"
    assert gp.solve(shorter.with_demand(1.3), diagnose=False).objective is None
