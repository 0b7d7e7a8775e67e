"""The advice against closed forms, and that taking it makes the case work."""

import json
import math

import pyomo.environ as pyo
import pytest

import gaspyomo as gp
from gaspyomo.cli import main
from gaspyomo.solvers import heuristics
from gaspyomo.solvers.check import check
from tests.cases import LINE_COST, PLAIN, SHARED, ZRT, arc, needs_shared, network, power, state
from tests.tiny import tiny

PISTON = {"id": "plain", "kind": "piston", "speed_min": 300, "speed_max": 400, "volume": 1.0}
PISTON |= {"efficiency": 0.8, "ratio_max": 2}


def advice(diagnosis, kind):
    """The new values of one remedy, by id and key."""
    (remedy,) = (each for each in diagnosis.remedies if each.kind == kind)
    return {(row.id, row.key): row.new for row in remedy.changes.itertuples()}


def assert_advice_works(case, diagnosis):
    assert diagnosis.remedies
    assert [each.size for each in diagnosis.remedies] == sorted(each.size for each in diagnosis.remedies)
    for remedy in diagnosis.remedies:
        assert check(mended := remedy.apply(case), remedy.result)[0] == [], remedy
        assert gp.solve(mended, diagnose=False).status == "feasible", remedy


def weak():
    """The station can lift 40 bar to 56, and 60 are needed."""
    return network(compressor_types=[PLAIN | {"ratio_max": 1.4}])


def test_each_remedy_is_the_smallest_of_its_kind():
    diagnosis = gp.solve(weak()).diagnosis
    assert (diagnosis.status, diagnosis.finished) == ("infeasible", True)
    assert advice(diagnosis, "p_min") == {("t", "p_min"): pytest.approx(math.sqrt(56**2 - 1100), abs=0.03)}
    assert advice(diagnosis, "p_max") == {("s", "p_max"): pytest.approx(math.sqrt((60 / 1.4) ** 2 + 900), abs=0.03)}
    assert advice(diagnosis, "compressors") == {("cs", "ratio_max"): pytest.approx(1.5, abs=2e-3)}
    share = math.sqrt((1.96 - 1) * 2500 / (1.96 * 900 + 1100))
    assert advice(diagnosis, "nomination") == {("", "demand"): pytest.approx(share, abs=1.5e-3)}
    assert "delivery 't' is 4.89 bar short" in str(diagnosis)
    assert "the network carries 91.5 % of this nomination" in str(diagnosis)
    assert diagnosis.remedies[0].kind == "p_max"
    assert_advice_works(weak(), diagnosis)


def test_a_drive_that_is_too_small_needs_more_power_or_another_unit():
    case = network(compressor_types=[PLAIN | {"power_max": 5000}])
    diagnosis = gp.diagnose(case)
    assert advice(diagnosis, "units") == {("cs", "units"): 2}
    assert advice(diagnosis, "compressors") == {("cs", "extra_power"): pytest.approx(LINE_COST - 5000, rel=0.01)}
    most = 100 * 5000 / power(100, 1.5)
    assert diagnosis.stations.loc["cs"].tolist() == pytest.approx([100, 0, most, most - 100, True], abs=0.05)
    assert_advice_works(case, diagnosis)


def test_a_station_with_too_little_flow_needs_a_recycle():
    case = network(compressor_types=[PISTON]).with_changes("in", p_min=38)
    diagnosis, least = gp.diagnose(case), 300 / 60 * 38e5 / ZRT
    assert advice(diagnosis, "recycle") == {("cs", "recycle"): pytest.approx(least - 100, abs=0.15)}
    assert diagnosis.stations.change["cs"] == pytest.approx(least - 100, abs=0.05)
    assert "kg/s more to leave surge" in str(diagnosis)
    assert_advice_works(case, diagnosis)


def test_a_station_against_the_flow_has_to_be_bypassed():
    case = network(stations=[arc("out", "in", id="cs", type="plain")]).with_changes("t", p_min=21)
    diagnosis = gp.diagnose(case)
    assert "station 'cs'" in diagnosis.reason
    assert advice(diagnosis, "modes") == {("cs", "modes"): ("active", "bypass")}
    assert_advice_works(case, diagnosis)


def test_changes_of_several_kinds_are_combined_where_none_is_enough():
    case = network(stations=[arc("out", "in", id="cs", type="plain")])
    (remedy,) = (diagnosis := gp.diagnose(case)).remedies
    assert (remedy.kind, "modes" in set(remedy.changes.key)) == ("several", True)
    assert_advice_works(case, diagnosis)


def test_a_remedy_refuses_another_network():
    remedies = gp.diagnose(network(compressor_types=[PLAIN | {"power_max": 5000}])).remedies
    remedy = next(each for each in remedies if each.kind == "compressors")
    for other, words in (gp.example("A"), "has no station 'cs'"), (network(), "does not fit station 'cs'"):
        with pytest.raises(gp.InputError, match=words):
            remedy.apply(other)


def test_a_flow_limit_is_named():
    case = network().with_changes("s-in", flow_max=90)
    assert advice(gp.diagnose(case), "arc limits") == {("s-in", "flow_max"): pytest.approx(100, abs=0.15)}


@pytest.mark.parametrize("seed", range(40))
def test_the_advice_works_on_random_networks(seed):
    if (result := gp.solve(case := tiny(seed))).objective is None:
        assert_advice_works(case, result.diagnosis)
    else:
        assert result.diagnosis is None


@pytest.mark.parametrize("share", [0.3, 1.3])
def test_the_advice_works_with_compressor_maps(share):
    assert_advice_works(case := gp.example("A").with_demand(share), gp.diagnose(case))


def test_fixed_flows_get_their_ranges_and_a_change_that_works():
    case = gp.example("A")
    flow = gp.solve(case).stations.flow["cs5"]
    assert not gp.diagnose(case, flows={"cs5": flow}).stations.change.any()
    diagnosis = gp.diagnose(case, flows={"cs5": 5.0})
    (needed,) = advice(diagnosis, "edits").values()
    assert 5 < diagnosis.stations.flow_min["cs5"] <= needed < flow
    assert gp.diagnose(case, flows={"cs5": needed}).status == "feasible"
    assert gp.diagnose(case, flows={"cs5": needed - 1}).status != "feasible"


def test_a_models_own_edits_are_kept_and_named():
    model = gp.build_model(network())
    model.spare = pyo.Var(bounds=(100, None))
    model.budget = pyo.Constraint(expr=model.station_cost["cs"] + model.spare <= 6000)
    model.pressure["t"].setlb(52)
    before, diagnosis = state(model), gp.diagnose(model)
    assert state(model) == before
    assert (diagnosis.status, diagnosis.network.nodes[3].p_min) == ("unknown", 52)
    needed = power(100, math.sqrt(52**2 + 1100) / 40) + 100
    assert advice(diagnosis, "edits") == {("budget", "upper"): pytest.approx(needed, rel=2e-3)}
    model.pressure["t"].setlb(advice(diagnosis, "p_min")["t", "p_min"])
    assert gp.solve(model).status == "feasible"


def test_a_case_that_works_is_called_so():
    assert (gp.diagnose(network()).status, gp.diagnose(network()).remedies) == ("feasible", ())
    failed = gp.solve(network(), "ipopt", options={"max_iter": 0})
    assert (failed.status, failed.diagnosis.status) == ("unknown", "feasible")


def test_a_point_that_the_diagnosis_comes_across_becomes_the_answer(monkeypatch):
    monkeypatch.setattr(heuristics, "nbh", lambda *arguments: None)
    assert gp.solve(network(), diagnose=False).status == "unknown"
    assert gp.solve(network()).objective == pytest.approx(LINE_COST, rel=1e-5)


def test_a_diagnosis_is_saved_printed_and_drawn(tmp_path, capsys):
    gp.write(weak(), case := tmp_path / "case.json")
    out = tmp_path / "out.json"
    assert main(["solve", str(case), "--output", str(out), "--report", f"{out}.html"]) == 1
    assert "remedy 1 source 's' needs" in capsys.readouterr().out
    assert "bar short" in (tmp_path / "out.json.html").read_text()
    saved = gp.read_result(out, weak())
    assert saved.diagnosis == gp.diagnose(weak())
    assert gp.solve(saved.diagnosis.remedies[0].apply(weak())).status == "feasible"
    marks = {line.get_gid(): len(line.get_xdata()) for line in gp.plot.network_map(saved).lines}
    assert marks == {"named by the proof": 1, "changed by a remedy": 3}

    data = json.loads(out.read_text())
    data["diagnosis"]["remedies"][0]["size"] = "large"
    out.write_text(json.dumps(data))
    with pytest.raises(gp.InputError, match=r"out\.json: diagnosis: 'remedies' should be a valid number"):
        gp.read_result(out)


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize("name", ["24-pipe-benchmark", "A1", "case-30", "distribution_54"])
def test_published_files_without_a_point_get_a_proof_and_remedies(name):
    result = gp.solve(case := gp.read(SHARED / f"matgas/{name}.m"))
    assert result.status == "infeasible"
    assert_advice_works(case, result.diagnosis)
