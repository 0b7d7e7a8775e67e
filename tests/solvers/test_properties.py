"""Seeded properties of the answers."""

import json
import random

import pytest

import gaspyomo as gp
from benchmarks.reliability import generated, narrowed
from gaspyomo.cli import main
from gaspyomo.io.case import to_data, to_network
from gaspyomo.solvers.check import check
from tests.cases import SHARED, needs_shared
from tests.tiny import retold, tiny

EDGE = SHARED / "cases/edge"
EXPECTED = json.loads((EDGE / "expected.json").read_text()) if EDGE.is_dir() else {}


def checked(network):
    result = gp.solve(network, diagnose=False)
    assert result.objective is None or check(network, result)[0] == []
    return result


def assert_alike(ours, other, tolerance):
    assert ours.status == ("infeasible" if other.objective is None else "feasible")
    assert (ours.objective or 0) == pytest.approx(other.objective or 0, rel=tolerance, abs=0.01)


def assert_as_scip(ours, network):
    proven = gp.solve(network, "scip", time_limit=20, diagnose=False)
    assert proven.status in ("optimal", "infeasible") or proven.objective == 0
    assert_alike(ours, proven, 2e-4)


@pytest.mark.parametrize("seed", range(100, 160))
def test_tiny_networks_cost_what_scip_proves_however_they_are_told(seed):
    ours = checked(network := tiny(seed))
    assert_as_scip(ours, network)
    assert_alike(checked(retold(network, seed)), ours, 1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_the_cost_does_not_depend_on_order_ids_or_drawn_direction(seed):
    network = gp.generate(8, seed % 4, seed=seed, cost=["ratio", "power", "fuel"][seed % 3])
    assert checked(retold(network, seed)).objective == pytest.approx(checked(network).objective, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_a_point_is_found_where_there_is_one(seed):
    assert (result := checked(network := generated(seed))).status == "feasible"
    assert checked(narrowed(network, result)).status == "feasible"


@needs_shared
@pytest.mark.parametrize("name", [name for name, expected in EXPECTED.items() if "exit" in expected])
def test_edge_cases_without_a_point_end_as_expected(name, capsys):
    assert main(["solve", str(EDGE / f"{name}.json")]) == EXPECTED[name]["exit"]
    printed = capsys.readouterr()
    assert EXPECTED[name]["names"] in printed.err if "names" in EXPECTED[name] else "remedy 1" in printed.out


@needs_shared
@pytest.mark.parametrize("name", [name for name, expected in EXPECTED.items() if "names" not in expected])
@pytest.mark.parametrize("size", [0.01, 1, 10])
def test_edge_cases_hold_with_other_figures_ids_and_orders(name, size):
    rng, data = random.Random(f"{name} {size}"), to_data(gp.read(EDGE / f"{name}.json"))
    factor = size * rng.uniform(0.7, 1.15)
    for row in data["nodes"]:
        row |= {key: factor * value for key, value in row.items() if key.startswith("supply")}
    for row in data["pipes"]:
        row["k"] *= rng.uniform(0.6, 1.3) / size**2
    assert_as_scip(checked(retold(network := to_network(data), 0)), network)
