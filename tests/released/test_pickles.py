"""Objects that users pickled with earlier releases."""

import gzip
import pickle
import subprocess
import sys
from operator import attrgetter

import pytest

import gaspyomo as gp
from tests.cases import LINE_COST, network, scale_demand
from tests.released.surface import HERE, SAVED

FILES = sorted(HERE.glob("*.pickle.gz"))


@pytest.fixture(params=FILES, ids=lambda path: path.name)
def old(request):
    return pickle.loads(gzip.decompress(request.param.read_bytes()))


def test_networks_equal_those_read_today_and_solve_alike(old):
    files = {"network": SAVED / "case-1.json", "configured": SAVED / "case-1-configurations.json"}
    for name, path in (files | ({"yard": HERE / "yard.json"} if "yard" in old else {})).items():
        fresh = gp.read(path)
        assert old[name] == fresh
        assert gp.solve(old[name].with_demand(0.99)).objective == gp.solve(fresh.with_demand(0.99)).objective
    assert old["builder"].build() == old["configured"]
    assert old["topology"] == gp.topology(gp.example("A"))


def test_a_solved_model_keeps_its_point_and_solves_again(old):
    model = old["model"]
    assert gp.result_of(model).objective == pytest.approx(LINE_COST)
    scale_demand(model, 0.9)
    assert gp.solve(model).objective == pytest.approx(gp.solve(network().with_demand(0.9)).objective)


def test_a_result_and_a_diagnosis_can_still_be_used(old, tmp_path):
    old["result"].save(tmp_path / "result.json")
    assert gp.read_result(tmp_path / "result.json").stations.cost.sum() == pytest.approx(LINE_COST)
    diagnosis = old["failed"].diagnosis
    assert isinstance(diagnosis, gp.Diagnosis) and "remedy 1" in str(diagnosis)
    remedy = diagnosis.remedies[0]
    assert gp.solve(remedy.apply(diagnosis.network), start=remedy.result).status == "feasible"


def test_scenarios_still_give_their_networks(old):
    assert old["sweep"]["low, demand 0.9, no outage"].nodes[-1].p_min == 45
    assert old["given"]["one, demand 0.9"].nodes == network().with_demand(0.9).nodes


def test_functions_and_classes_are_todays(old):
    assert old["names"] == {name: attrgetter(name)(gp) for name in old["names"]}
    assert isinstance(old["error"], gp.InputError)


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_a_pickle_opens_where_nothing_was_imported_before(path):
    code = "import gzip, pickle, sys; print(pickle.load(gzip.open(sys.argv[1]))['result'].status)"
    run = subprocess.run([sys.executable, "-W", "error", "-c", code, path], capture_output=True, text=True, check=False)
    assert (run.stdout, run.stderr) == ("feasible\n", "")
