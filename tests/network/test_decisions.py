"""Decision groups, from typing them in to the result."""

import json

import pyomo.environ as pyo
import pytest

import gaspyomo as gp
from gaspyomo.cli import main
from gaspyomo.solvers.check import check
from tests.cases import LINE_COST, network
from tests.yards import WAYS, meets, ruled, scip, yard


@pytest.mark.parametrize("solver", ["nbh", "bonmin", "scip"])
def test_the_cheapest_way_that_is_listed_is_chosen(solver):
    for names, chosen, cost in ((), "high", LINE_COST), (("idle", "low"), "low", 2 * LINE_COST):
        result = gp.solve(yard(*names), solver, time_limit=20)
        assert (result.decisions.decision["yard"], result.objective) == (chosen, pytest.approx(cost, rel=1e-5))


@pytest.mark.parametrize("seed", range(60))
def test_random_decisions_are_met_at_the_cost_that_scip_proves(seed):
    ours, theirs = gp.solve(case := ruled(seed), diagnose=False), scip(case)
    assert (ours.objective is None) == (theirs.objective is None)
    if ours.objective is not None:
        assert meets(case, ours) and not check(case, ours)[0]
        assert ours.objective <= theirs.objective * 1.001 + 0.01


def test_a_direction_holds_the_flow():
    ways = {"back": {"round": "open backward"}, "low": WAYS["low"]}
    easy = yard(decision_groups=[{"id": "yard", "decisions": ways}]).with_changes("t", p_min=20)
    assert gp.solve(easy.without("yard")).objective == pytest.approx(0, abs=1e-4)
    result = gp.solve(easy)
    assert result.valves.flow["round"] <= 1e-4 and "active" in set(result.stations["mode"])


def test_a_decision_can_be_fixed_on_the_model_and_a_group_switched_off():
    model = gp.build_model(yard())
    model.decision["yard", "low"].fix(1)
    assert gp.solve(model).objective == pytest.approx(2 * LINE_COST)
    model = gp.build_model(yard("idle", "low"))
    model.decision_mode.deactivate()
    assert gp.solve(model).objective == pytest.approx(LINE_COST)


def test_fixed_flows_get_the_decision_that_suits_them():
    model = gp.build_model(yard())
    model.station_flow["high"].fix(0)
    model.station_flow["low"].fix(100)
    pyo.SolverFactory("gas_dp").solve(model)
    assert pyo.value(model.cost) == pytest.approx(2 * LINE_COST)


def test_the_bound_sees_the_decisions():
    result = gp.solve(yard("idle", "low"), gap=0.05, time_limit=30)
    assert result.status == "optimal" and 1.8 * LINE_COST < result.bound <= 2 * LINE_COST


def test_the_diagnosis_names_the_group_and_lifts_it(tmp_path):
    result = gp.solve(case := yard("idle"), time_limit=20)
    (remedy,) = (each for each in result.diagnosis.remedies if each.kind == "decisions")
    assert result.status == "infeasible" and "'yard'" in str(remedy)
    assert gp.solve(remedy.apply(case)).objective == pytest.approx(LINE_COST)
    result.save(tmp_path / "result.json")
    assert gp.read_result(tmp_path / "result.json").diagnosis.remedies == result.diagnosis.remedies


def test_an_outage_that_leaves_no_decision_is_proven(caplog):
    case = yard("high").with_changes("high", modes="closed")
    assert "decision 'high' of 'yard': it cannot be chosen" in caplog.text
    assert "no decision of the group 'yard'" in gp.solve(case, time_limit=10).diagnosis.reason


def test_what_is_taken_out_takes_its_decisions_along():
    (group,) = yard().without("high").decision_groups
    assert [decision.id for decision in group.decisions] == ["idle", "low"]
    with pytest.raises(gp.InputError, match="every decision of the group 'yard'"):
        yard("high").without("high")


def test_check_names_the_group_that_a_result_breaks(tmp_path, capsys):
    gp.solve(yard()).save(tmp_path / "result.json")
    for names, status in ((), 0), (("idle", "low"), 1):
        gp.write(yard(*names), tmp_path / "case.json")
        assert main(["check", str(tmp_path / "case.json"), str(tmp_path / "result.json")]) == status
    assert "decision group 'yard': none of its decisions is met" in capsys.readouterr().out


def test_the_builder_takes_them_and_networkx_keeps_them():
    builder = gp.NetworkBuilder.of(yard().without("yard"))
    builder.add_decision_group("yard", WAYS)
    assert builder.build() == yard() == gp.from_networkx(gp.to_networkx(yard()))
    assert len(yard().table("decision_groups")) == 9


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"rund": "open"}, "decision group 'g', decision 'd': there is no station, regulator or valve 'rund'; did you"),
        ({"round": "active"}, "valve 'round' can be open or closed"),
        ({"round": "opne"}, "did you mean 'open'"),
        ({"round": 1}, "expected text"),
        ({"round": "open forward backward"}, "leave the direction out"),
        ({"round": "open", "valve round": "closed"}, "twice"),
    ],
)
def test_a_wrong_setting_is_named(settings, words):
    with pytest.raises(gp.InputError, match=words):
        yard(decision_groups=[{"id": "g", "decisions": {"d": settings}}])


def test_only_a_network_with_groups_has_them_in_its_files(tmp_path):
    for case, has in (network(), False), (yard(), True):
        gp.write(case, tmp_path / "case.json")
        (result := gp.solve(case)).save(tmp_path / "result.json")
        assert ("decision_groups" in json.loads((tmp_path / "case.json").read_text())) == has
        assert ("decisions" in json.loads((tmp_path / "result.json").read_text())) == has
        assert gp.read_result(tmp_path / "result.json").decisions.equals(result.decisions)
