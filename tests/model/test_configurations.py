"""Stations with different units, side by side and in series."""

import math
import random

import pytest

import gaspyomo as gp
from gaspyomo.io.case import to_data
from gaspyomo.solvers.check import check
from tests.cases import LINE_COST, PLAIN, ZRT, arc, network, power

PISTON = {"id": "plain", "kind": "piston", "speed_min": 100, "speed_max": 400, "volume": 0.4}
PISTON |= {"efficiency": 0.8, "ratio_max": 2}


def configured(types, **configurations):
    return network(compressor_types=types, stations=[arc("in", "out", id="cs", configurations=configurations)])


def test_stages_in_series_share_the_ratio_evenly():
    result = gp.solve(configured([PLAIN | {"ratio_max": 1.3}], one=[["plain"]], two=[["plain"], ["plain"]]))
    assert result.objective == pytest.approx(2 * power(100, math.sqrt(1.5)))
    assert (result.stations.configuration["cs"], result.stations.units["cs"]) == ("two", 2)
    assert result.machines.p_out.tolist() == pytest.approx([40 * math.sqrt(1.5), 60], rel=1e-4)


def test_the_more_efficient_unit_takes_all_that_its_drive_allows(tmp_path):
    good = PLAIN | {"id": "good", "efficiency": 0.9, "power_max": 0.6 * LINE_COST * 0.8 / 0.9}
    case = configured([PLAIN, good], old=[["plain"]], new=[["good"]], both=[["plain", "good"]])
    result = gp.solve(case)
    assert result.machines.set_index("type").flow.to_dict() == pytest.approx({"plain": 40, "good": 60})
    assert result.objective == pytest.approx(0.4 * LINE_COST + good["power_max"])
    assert "power_max of good in stage 1" in result.stations.binding["cs"]

    result.save(tmp_path / "result.json")
    assert check(case, saved := gp.read_result(tmp_path / "result.json")) == ([], pytest.approx(result.objective))
    assert gp.solve(case, start=saved).history.stage[0] == "start"
    assert "machine_power" in check(case.with_changes("good", power_max=1000), saved)[0][0]


def test_a_pistons_speed_follows_from_its_volume():
    station = gp.solve(network(compressor_types=[PISTON]).with_changes("cs", units=3)).stations.loc["cs"]
    assert station.cost == pytest.approx(LINE_COST)
    assert station.units * station.speed / 60 * 0.4 * 40e5 / ZRT == pytest.approx(100)


@pytest.mark.parametrize(("share", "works"), [(1.01, True), (0.99, False)])
def test_a_pistons_torque_limits_its_lift(share, works):
    piston = PISTON | {"volume": 0.6}
    turns = 100 / (0.6 * 40e5 / ZRT)  # a second
    case = network(compressor_types=[piston | {"torque_max": share * LINE_COST / (math.tau * turns)}])
    assert (gp.solve(case.with_changes("s", p_min=50)).objective is not None) == works


def mixed(seed):
    """A generated network whose station has units of two sizes."""
    rng, data = random.Random(seed), to_data(gp.generate(1, seed=seed, modes=seed % 2 == 1))
    for station in data["stations"]:
        own, count = station.pop("type"), station.pop("units")
        unit = next(unit for unit in data["compressor_types"] if unit["id"] == own)
        size = rng.choice([0.6, 1.5])
        other = unit | {key: [c / size**n for n, c in enumerate(unit[key])] for key in ("head", "efficiency")}
        other |= {"id": station["id"], "surge": size * unit["surge"], "stonewall": size * unit["stonewall"]}
        data["compressor_types"].append(other)
        station["configurations"] = {
            f"{n}+{m}": [[own] * n + [other["id"]] * m] for n in range(count + 1) for m in (0, 1) if n + m
        } | {"series": [[own] * count, [other["id"]] * count]}
    return network(**data)


@pytest.mark.parametrize("seed", range(6))
def test_a_mixed_station_costs_what_scip_proves(seed):
    ours, theirs = gp.solve(mixed(seed)), gp.solve(mixed(seed), "scip", time_limit=10)
    assert (theirs.status, ours.objective) == ("optimal", pytest.approx(theirs.objective, rel=2e-4, abs=1e-3))
