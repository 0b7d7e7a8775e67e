"""GasLib's national networks with their operators' rules, each result judged by the independent checker."""

import json
import zipfile

import pytest

import gaspyomo as gp
from benchmarks.days import PAPAY
from benchmarks.national import shuffled, stressed
from gaspyomo.cli import main
from tests.cases import NATIONAL, PLAIN_PHYSICS, SHARED, assert_checker_accepts, gaslib_582, needs_shared

pytestmark = needs_shared


def best(network, name):
    return json.loads((NATIONAL / "reference.json").read_text())[network][name]["best"]


def assert_allowed(network, result, archive, folder):
    gp.write(network, folder / "case.json")
    with zipfile.ZipFile(NATIONAL / archive) as files:
        rules = [files.extract(name, folder) for name in files.namelist() if name.endswith(".cdf")]
    assert_checker_accepts(folder / "case.json", result, folder, *rules)


@pytest.mark.slow
def test_the_command_solves_gaslib_582_and_draws_its_yards(tmp_path, capsys):
    files = NATIONAL / "GasLib-582.zip", "--scenario", NATIONAL / "GasLib-582-nominations/cold17.scn"
    files += "--set", "mixing=false"  # the checker knows one gas
    assert main(["solve", *map(str, (*files, "--report", tmp_path / "r.html", "--output", tmp_path / "r.json"))]) == 0
    assert "decisions: " in capsys.readouterr().out and "Decision group dG_2" in (tmp_path / "r.html").read_text()
    assert_allowed(
        gaslib_582("cold17", conventions={"mixing": False}),
        gp.read_result(tmp_path / "r.json"),
        "GasLib-582.zip",
        tmp_path,
    )


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "name"), list(enumerate(["cool12", "freezing30_95", "warm31"], start=1)))
def test_gaslib_582_in_another_order_of_rows(seed, name, tmp_path):
    result = gp.solve(network := shuffled(gaslib_582(name), seed), seed=seed)
    assert result.objective <= 1.01 * best("GasLib-582", name)
    assert_allowed(network, result, "GasLib-582.zip", tmp_path)


@pytest.mark.slow
def test_a_valve_and_a_regulator_in_series_open_together():
    assert gp.solve(gaslib_582("cold13")).objective <= 1.0005 * best("GasLib-582", "cold13")


@pytest.mark.slow
def test_a_light_load_whose_best_modes_leave_loops_without_flow():
    """Polishes stall on those loops unless their equations go. The cost is what MILPs in HiGHS led to as well."""
    assert gp.solve(shuffled(gaslib_582("mild11_95").with_demand(0.81), 10)).objective <= 1.001 * 13122.66


def test_a_nomination_that_minlplib_lists_as_infeasible_is_proven_so():
    assert gp.solve(gaslib_582("freezing27"), diagnose=False).status == "infeasible"


@pytest.mark.slow
def test_scip_does_not_get_a_nomination_with_a_point_called_infeasible():
    pytest.importorskip("pyscipopt")
    assert gp.solve(gaslib_582("warm31"), "scip", time_limit=20, diagnose=False).status != "infeasible"


@pytest.mark.slow
def test_gaslib_4197(tmp_path):
    result = gp.solve(network := gp.read(NATIONAL / "GasLib-4197.zip", conventions=PLAIN_PHYSICS))
    assert result.objective <= 1.02 * best("GasLib-4197", "mild_0006")
    assert_allowed(network, result, "GasLib-4197.zip", tmp_path)


@pytest.mark.slow
def test_gaslib_4197_with_its_modes_held(tmp_path):
    zipfile.ZipFile(NATIONAL / "GasLib-4197-modes-held.zip").extractall(tmp_path)
    result = gp.solve(gp.read(tmp_path / "case.json"))
    assert result.objective == pytest.approx(best("GasLib-4197", "mild_0006"), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("number", range(1, 11))
def test_gaslib_39(number, tmp_path):
    network = gp.read(NATIONAL / "GasLib-39.zip", scenario=f"GasLib-39-v1-20231119-set{number:02}")
    assert_allowed(network, gp.solve(network), "GasLib-39.zip", tmp_path)


def gaslib_135():
    return gp.read(SHARED / "gaslib/GasLib-135.zip", conventions=PLAIN_PHYSICS)


def test_a_stressed_mesh_needs_no_compression_once_the_right_stations_are_closed(tmp_path):
    gp.write(network := stressed(gaslib_135(), 0.63, 63.6, 42), tmp_path / "case.json")
    for seed in range(3):
        result = gp.solve(network, seed=seed)
        assert result.objective == 0
        assert_checker_accepts(tmp_path / "case.json", result, tmp_path)


@pytest.mark.slow
def test_an_overloaded_mesh_is_proven_infeasible():
    network = stressed(gaslib_135(), 0.51, 53.1, 40)
    assert gp.solve(network, diagnose=False, time_limit=120).status == "infeasible"


@pytest.mark.slow
def test_the_capacity_of_a_mesh_is_no_less_than_a_nomination_that_has_a_point():
    network = stressed(gaslib_135(), 0.63, 61.5, 41)
    assert gp.solve(network).objective > 0
    assert gp.capacity(network).capacity.factor >= 1 - 1e-5


def days(*numbers):
    nominations = gp.scenarios(NATIONAL / "GasLib-582.zip", NATIONAL / "GasLib-582-days.zip", conventions=PAPAY)
    return {name: nominations[name] for name in (f"nomination_cold_95_{number}" for number in numbers)}


@pytest.mark.slow
def test_real_days_end_at_their_best_known_cost_alone_and_in_a_study():
    """The first needs other machines in three stations at once, and the others a routing that is not the first."""
    known = json.loads((NATIONAL / "GasLib-582-days.json").read_text())
    networks = days(1784, 1077, 1862)
    table = gp.solve_many(networks, workers=1)
    for name, network in networks.items():
        assert max(gp.solve(network).objective, table.objective[name]) <= 1.001 * known[name]["best"]


@pytest.mark.slow
def test_days_beyond_a_piston_and_a_turbo_side_by_side_are_proven_infeasible():
    assert [gp.solve(network, diagnose=False).status for network in days(1464, 2322).values()] == ["infeasible"] * 2


@pytest.mark.slow
@pytest.mark.parametrize("name", ["northeast.m", "gaslib-582-G.m"])
def test_the_milps_find_that_no_station_has_to_run(name):
    """The first limits its flows to 4·10¹⁰ kg/s, and the second has yards without decisions."""
    result = gp.solve(gp.read(SHARED / "matgas" / name))
    assert (result.objective, result.history.stage.iloc[-1]) == (pytest.approx(0, abs=1e-4), "MILP")
