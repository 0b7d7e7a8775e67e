"""Files that earlier releases saved."""

import json

import pytest

import gaspyomo as gp
from gaspyomo.io.results.reading import read_result
from gaspyomo.solvers.check import check
from gaspyomo.studies.planning.check import check_plan
from tests.cases import LINE_COST, SAVED, power
from tests.io.samples import differences


def test_version_1_files_with_configurations_and_losses_open_whole():
    network, result = gp.read(SAVED / "case-1-configurations.json"), read_result(SAVED / "result-1-configurations.json")
    assert (network.stations[0].loss_in, network.pipes[2].loss, network.regulators[0].p_set) == (0.5, 1, 30)
    assert result.machines.type.tolist() == ["plain", "piston"]
    assert check(network, result) == ([], pytest.approx(result.objective))


def test_a_version_1_diagnosis_opens_whole_and_its_advice_still_works():
    network = gp.read(SAVED / "case-1-configurations.json").with_demand(1.3)
    diagnosis = read_result(SAVED / "result-1-diagnosis.json", network).diagnosis
    assert (diagnosis.status, len(diagnosis.stations)) == ("infeasible", 1)
    assert {gp.solve(remedy.apply(network)).status for remedy in diagnosis.remedies} == {"feasible"}


def test_a_version_1_result_of_a_study_opens_whole_with_its_bound():
    network, result = gp.read(SAVED / "case-1.json"), read_result(SAVED / "result-1-scenario.json")
    assert result.status == "optimal" and 0 < result.gap <= 0.05
    assert check(network, result) == ([], pytest.approx(result.objective))


@pytest.mark.parametrize("name", ["case-1-configurations.m", "case-1-configurations.xlsx"])
def test_files_that_were_written_in_other_formats_open_whole(name):
    assert differences(gp.read(SAVED / name), gp.read(SAVED / "case-1-configurations.json")) == []


def test_version_1_files_open_whole_and_still_agree():
    network, result = gp.read(SAVED / "case-1.json"), read_result(SAVED / "result-1.json")
    assert {unit.kind for unit in network.compressor_types} == {"cubic", "biquadratic", "ratio"}
    assert (len(result.stations), len(result.valves), len(result.regulators)) == (3, 1, 1)
    assert check(network, result) == ([], pytest.approx(result.objective))


def test_version_1_files_with_prices_and_set_points_open_whole_and_still_agree():
    network = gp.read(SAVED / "case-1-prices.json")
    violated, saving, capacity, money = (
        read_result(SAVED / f"result-1-{name}.json", network) for name in ("violated", "saving", "capacity", "money")
    )
    assert (network.prices.currency, network.nodes[0].price, network.stations[0].set_p_out) == ("EUR", 0.3, 70)
    assert (violated.status, violated.violations.limit.tolist()) == ("violated", ["p_min"])
    assert saving.objective == pytest.approx(LINE_COST) and saving.saving.today.stations.p_out["cs"] == 70
    assert saving.saving.totals.saving["money"] == pytest.approx(0.1 * (power(100, 70 / 40) - LINE_COST))
    assert capacity.capacity.factor == pytest.approx(gp.capacity(network).capacity.factor)
    assert len(capacity.capacity.curve) == 2 and money.unit == "EUR/h" and money.nodes.price["t"] > 0.3
    assert check(network.with_changes(objective="money"), money) == ([], pytest.approx(money.objective))


def test_version_1_files_with_metering_and_notes_open_whole_and_still_agree():
    network, result = gp.read(SAVED / "case-1-metering.json"), read_result(SAVED / "result-1-notes.json")
    assert network.compressor_types[0].ratio_max == 1.5 and "Milepost" in result.notes[0]
    assert check(network, result) == ([], pytest.approx(result.objective))
    nodes = read_result(SAVED / "result-1-notes.json", network).table("nodes", "us")
    assert nodes["supply [MMSCFD]"]["Waha Receipt"] == pytest.approx(0.75 * 750)


@pytest.mark.parametrize("name", ["plan-1.json", "plan-1-trip.json"])
def test_version_1_plans_open_whole_and_still_agree(name, tmp_path):
    plan = gp.read_plan(SAVED / name, network := gp.read(SAVED / "case-1-storage.json"))
    assert check_plan(network, plan, None) == ([], pytest.approx(plan.objective, rel=1e-6))
    plan.save(tmp_path / name)
    assert json.loads((SAVED / name).read_bytes()).items() <= json.loads((tmp_path / name).read_bytes()).items()


@pytest.mark.parametrize("ending", [".json", ".m", ".xlsx", "-tj.xlsx", "-dth.xlsx"])
def test_a_version_1_case_that_left_its_laws_unsaid_keeps_its_numbers(ending, tmp_path):
    """It has no z, no law of friction, heat rates, prices and flows by energy. The figures are those of 0.1.0."""
    path = SAVED / f"case-1-defaults{ending}"
    assert gp.solve(gp.read(path)).objective == pytest.approx(6759.553516)
    assert gp.solve(gp.read(path, objective="money")).objective == pytest.approx(636.199973)
    gp.write(gp.read(path), tmp_path / "case.json")
    assert json.loads((tmp_path / "case.json").read_text())["version"] == 2
    assert gp.solve(gp.read(tmp_path / "case.json")).objective == pytest.approx(6759.553516)
