"""The outside cases, each result judged by the independent checker."""

import json

import pytest

import gaspyomo as gp
from tests.cases import PLAIN_PHYSICS, SHARED, assert_checker_accepts, needs_shared

pytestmark = needs_shared
CASES = SHARED / "cases"


def listed(path):
    return json.loads(path.read_text()) if path.exists() else {}


EDGE, SIMULATED = (listed(CASES / folder / "expected.json") for folder in ("edge", "simulated"))
TOLERANCES = {
    **dict.fromkeys(["A1-ratio", "A2-power", "B1-ratio", "B2-power", "C1-ratio", "C2-power", "T1-power"], 1e-4),
    **dict.fromkeys(["D1-power", "gaslib-40-stress1"], 1e-4),
    "E1-power": 5e-4,
    **dict.fromkeys(["gaslib-135-stress1", "gaslib-135-stress2"], 1e-2),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", TOLERANCES)
def test_the_best_known_cost_is_reached(name, tmp_path):
    result = gp.solve(gp.read(CASES / f"{name}.json"))
    assert result.objective <= listed(CASES / "reference.json")[name]["best"] * (1 + TOLERANCES[name])
    assert_checker_accepts(CASES / f"{name}.json", result, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["B3-power-modes", "C3-power-modes", "D2-power-modes"])
def test_with_modes_each_of_three_seeds_is_near_the_best_known_cost(name, tmp_path):
    results = [gp.solve(gp.read(CASES / f"{name}.json"), seed=seed) for seed in range(3)]
    above = [result.objective / listed(CASES / "reference.json")[name]["best"] - 1 for result in results]
    assert min(above) <= 1e-3 and max(above) <= 5e-3
    for result in results:
        assert_checker_accepts(CASES / f"{name}.json", result, tmp_path)


@pytest.mark.parametrize(
    "name", [f"edge/{name}" for name in EDGE if "objective" in EDGE[name]] + [f"simulated/{name}" for name in SIMULATED]
)
def test_closed_forms_and_published_simulations_are_matched(name, tmp_path):
    expected, result = (EDGE | SIMULATED)[name.split("/")[1]], gp.solve(gp.read(CASES / f"{name}.json"))
    assert result.objective == pytest.approx(expected["objective"], rel=1e-6)
    for column, key in ((result.nodes.pressure, "pressure"), (result.pipes.flow, "flow")):
        assert column[list(expected.get(key, {}))].to_dict() == pytest.approx(expected.get(key, {}), abs=1e-3)
    assert_checker_accepts(CASES / f"{name}.json", result, tmp_path)


def test_an_overload_that_only_the_maps_forbid_is_proven():
    assert gp.solve(gp.read(CASES / "gaslib-40-overload.json"), time_limit=120, diagnose=False).status == "infeasible"


def test_gaslib_40_is_solved_from_its_archive(tmp_path):
    scenario = SHARED / "gaslib/gaslib-40-stress1.scn"
    result = gp.solve(gp.read(SHARED / "gaslib/GasLib-40.zip", scenario=scenario, conventions=PLAIN_PHYSICS))
    assert result.objective == pytest.approx(6250.29, rel=1e-4)
    assert_checker_accepts(CASES / "gaslib-40-stress1.json", result, tmp_path)


@pytest.mark.parametrize(
    ("size", "scenario", "cost"),
    [(11, None, 0), (40, None, 0), (135, None, 0), (134, "2012-12-06", 167.715), (134, "2012-12-15", 280.353)],
)
def test_published_gaslib_scenarios_cost_what_they_should(size, scenario, cost):
    scenario = scenario and f"Nominations-134-v2/{scenario}"
    network = gp.read(SHARED / f"gaslib/GasLib-{size}.zip", scenario=scenario, conventions=PLAIN_PHYSICS)
    assert gp.solve(network).objective == pytest.approx(cost, abs=1e-3)
