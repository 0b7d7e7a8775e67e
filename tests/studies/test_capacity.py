import math

import pyomo.environ as pyo
import pytest

import gaspyomo as gp
from gaspyomo.solvers.check import check
from gaspyomo.studies.case import Case
from tests import tiny
from tests.cases import PLAIN, arc, assert_checker_accepts, gaslib_582, line, needs_shared, network, node, power, state

LINE_MOST = math.sqrt((4 * 2500 - 2500) / (4 * 0.09 + 0.11))  # 4·(50² − 0.09 u²) − 0.11 u² = 50², at the ratio 2


def gains(result):
    return {(name, row.limit): row.gain / row["eased by"] for name, row in result.capacity.limits.iterrows()}


def most_of_line(p_source=50, p_sink=50, ratio=2):
    return math.sqrt((ratio**2 * p_source**2 - p_sink**2) / (ratio**2 * 0.09 + 0.11))


def test_a_line_carries_what_the_closed_form_says_and_each_gain_is_its_slope():
    result = gp.capacity(network())
    assert (result.status, result.capacity.at, result.capacity.nominated) == ("feasible", None, 100)
    assert result.capacity.delivery == pytest.approx(LINE_MOST, rel=1e-5)
    assert result.objective == pytest.approx(power(LINE_MOST, 2), rel=1e-4)
    assert result.network.nodes[0].supply == pytest.approx(result.capacity.delivery)
    assert gains(result) == pytest.approx(
        {
            ("s", "p_max"): (most_of_line(p_source=50.001) - LINE_MOST) / 0.001,
            ("t", "p_min"): (most_of_line(p_sink=49.999) - LINE_MOST) / 0.001,
            ("cs", "ratio_max"): (most_of_line(ratio=2.0001) - LINE_MOST) / 0.0001,
        },
        rel=2e-3,
    )


def test_an_infeasible_nomination_has_a_capacity_below_it():
    assert gp.capacity(network().with_demand(2)).capacity.factor == pytest.approx(LINE_MOST / 200, rel=1e-5)


FORK = {
    "nodes": [node("s", 100.0, p_max=60.0), node("hub"), node("a", -60.0, 30.0), node("b", -40.0, 40.0)],
    "pipes": [arc("s", "hub", k=0.05), arc("hub", "a", k=0.1), arc("hub", "b", k=0.2)],
    "stations": [],
}


@pytest.mark.parametrize(
    ("at", "most"),
    [
        ("b", (-6 + math.sqrt(36 + 4 * 0.25 * 1820)) / 0.5),  # 0.05·(60 + d)² + 0.2·d² = 60² − 40²
        ("hub", math.sqrt((3600 - 1600 - 0.2 * 40**2) / 0.05) - 100),
    ],
)
def test_at_a_node_the_other_demands_are_held(at, most):
    result = gp.capacity(network(**FORK), at)
    assert -result.nodes.supply[at] == pytest.approx(most, rel=1e-5) == result.capacity.delivery
    assert result.nodes.supply["a"] == -60


def test_fixed_sources_keep_their_shares_and_flexible_ones_their_ranges():
    nodes = [node("s", 75.0), node("r", 25.0), node("t", -100.0)]
    case = network(nodes=nodes, pipes=[arc("s", "t", k=0.1), arc("r", "t", k=0.1)], stations=[])
    supply = gp.capacity(case).nodes.supply
    assert supply["s"] == pytest.approx(3 * supply["r"]) == pytest.approx(math.sqrt(6000 / 0.1), rel=1e-5)
    result = gp.capacity(case.with_changes({name: {"supply_min": 0, "supply_max": 90} for name in "sr"}))
    assert result.capacity.delivery == pytest.approx(180, rel=1e-5)
    assert gains(result) == pytest.approx({("s", "supply_max"): 1, ("r", "supply_max"): 1}, rel=1e-3)


def test_a_capacity_far_above_the_nomination_is_found():
    assert gp.capacity(network().with_demand(0.01)).capacity.delivery == pytest.approx(LINE_MOST, rel=1e-5)


def test_the_fuel_comes_on_top_of_the_delivery():
    case = network(gas=line()["gas"] | {"heating_value": 45}, compressor_types=[PLAIN | {"fuel": [0, 3]}])
    result = gp.capacity(case.with_changes("cs", fuel_from="in"))
    delivery, fed = result.capacity.delivery, result.nodes.supply["s"]
    assert fed - delivery == pytest.approx(3 * power(delivery, 2) / 45_000, rel=1e-4)
    assert 4 * (2500 - 0.09 * fed**2) - 0.11 * delivery**2 == pytest.approx(2500, rel=1e-4)


@pytest.mark.parametrize("name", ["A", "C"])
def test_easing_a_limit_gains_what_its_row_says(name):
    result = gp.capacity(example := gp.example(name))
    for element, row in result.capacity.limits.query("limit in ('p_min', 'p_max')").iterrows():
        eased = example.with_changes(element, **{row.limit: row.allowed + (0.02 if row.limit == "p_max" else -0.02)})
        assert (gp.capacity(eased).capacity.delivery - result.capacity.delivery) / 0.02 == pytest.approx(row.gain, 0.02)
    assert len(result.capacity.limits) > 1


@pytest.mark.parametrize("seed", range(30))
def test_scip_finds_no_larger_delivery(seed):
    pytest.importorskip("pyscipopt")
    case = tiny.tiny(seed)
    model = gp.build_model(case)
    model.factor, model.shares = pyo.Var(bounds=(0, 5)), pyo.ConstraintList()
    for each in (each for each in case.nodes if each.supply):
        model.supply[each.id].unfix()
        model.shares.add(model.supply[each.id] == each.supply * model.factor)
    model.cost.deactivate()
    model.max_delivery = pyo.Objective(expr=model.factor, sense=pyo.maximize)
    exact = gp.solve(model, "scip", time_limit=10, diagnose=False).objective
    try:
        result = gp.capacity(case)
    except gp.InputError:
        assert exact == pytest.approx(5)
        return
    assert (result.capacity is None) == (exact is None)
    if exact is not None:
        assert min(result.capacity.factor, 5) == pytest.approx(exact, abs=1e-3)
        assert check(result.network, result)[0] == []


def test_a_models_own_row_limits_it_and_is_named():
    model = gp.build_model(network())
    model.meter = pyo.Constraint(expr=2 * model.pipe_flow["s-in"] <= 220)
    before, result = state(model), gp.capacity(model)
    assert result.capacity.delivery == pytest.approx(110, rel=1e-5) and state(model) == before
    assert gains(result) == pytest.approx({("meter", "upper"): 0.5}, rel=1e-3)


def test_the_curve_has_the_cost_of_a_solve_at_each_delivery(tmp_path):
    result = gp.capacity(network(), curve=5)
    curve = result.capacity.curve
    assert len(curve) == 5 and 100 in curve.index and curve.index[-1] == result.capacity.delivery
    ratios = [math.sqrt((2500 + 0.11 * flow**2) / (2500 - 0.09 * flow**2)) for flow in curve.index]
    assert curve.cost.tolist() == pytest.approx(list(map(power, curve.index, ratios)), rel=1e-5)
    result.save(tmp_path / "result.json")
    assert gp.read_result(tmp_path / "result.json").capacity == result.capacity


@pytest.mark.parametrize(
    ("case", "arguments", "words"),
    [
        (network(), {"at": "tt"}, "no node 'tt'.*did you mean 't'"),
        (network(), {"curve": -1}, "whole number of points"),
        (network().with_demand(0), {}, "no demand"),
        (network().with_demand(0), {"at": "t"}, "no source can feed"),
        (
            network(nodes=[node("s", 1.0), node("t", -1.0)], pipes=[arc("s", "t", k=0)], stations=[]),
            {},
            "nothing limits",
        ),
    ],
)
def test_a_question_without_an_answer_is_refused(case, arguments, words):
    with pytest.raises(gp.InputError, match=words):
        gp.capacity(case, **arguments)


def test_where_no_delivery_has_a_point_the_proof_is_given():
    result = gp.capacity(network(compressor_types=[PLAIN | {"ratio_max": 1.1}]).with_changes("t", p_min=70))
    assert (result.status, result.capacity) == (
        "unknown",
        None,
    ) and "no delivery has a point" in result.diagnosis.reason


@pytest.mark.slow
@needs_shared
def test_the_checker_accepts_a_national_grid_at_its_capacity(tmp_path):
    result = gp.capacity(gaslib_582("cool12"), "sink_25")
    assert result.capacity.delivery > 30 and len(result.capacity.limits)
    gp.write(result.network, tmp_path / "case.json")
    assert_checker_accepts(tmp_path / "case.json", result, tmp_path)


def test_no_further_model_is_built_once_the_time_is_up(monkeypatch):
    built = []
    build = Case.build
    monkeypatch.setattr(Case, "build", lambda case, *scales: built.append(case) or build(case, *scales))
    assert gp.capacity(gp.example("A"), time_limit=1e-6).status == "unknown"
    assert len(built) == 1
