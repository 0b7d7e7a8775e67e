"""The quality of the search, on networks that it was not tuned on, against other solvers."""

import itertools
from dataclasses import replace

import pytest

import gaspyomo as gp
from gaspyomo.solvers.check import check

COSTS = ("power", "ratio", "fuel")


@pytest.mark.parametrize("seed", range(100, 130))
def test_a_generated_network_always_gets_a_point_that_passes_the_check(seed):
    stations = 1 + seed % 14
    network = gp.generate(stations, (stations - 1) // 3, seed=seed, cost=COSTS[seed % 3], modes=seed % 5 == 0)
    result = gp.solve(network)
    assert check(network, result) == ([], pytest.approx(result.objective))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [200, 201, 202, 204, 205])
def test_a_tiny_network_gets_the_optimum_that_scip_proves(seed):
    pytest.importorskip("pyscipopt")
    network = gp.generate(3, 1, seed=seed, cost=COSTS[seed % 3], modes=seed % 2 == 0)
    proof = gp.solve(network, "scip", time_limit=60)
    assert proof.status == "optimal"
    assert gp.solve(network).objective == pytest.approx(proof.objective, rel=2e-4, abs=1e-3)


@pytest.mark.parametrize("seed", range(300, 306))
def test_it_is_as_good_as_bonmin(seed):
    network = gp.generate(11, 2, seed=seed, cost=COSTS[seed % 3])
    assert gp.solve(network).objective <= gp.solve(network, "bonmin").objective * (1 + 1e-4)


def test_the_mode_search_is_as_good_as_trying_every_set_of_modes():
    network = gp.generate(4, 1, seed=400, modes=True)
    costs = []
    for modes in itertools.product(("active", "bypass", "closed"), repeat=4):
        stations = tuple(replace(station, modes=(mode,)) for station, mode in zip(network.stations, modes, strict=True))
        costs.append(gp.solve(replace(network, stations=stations), diagnose=False).objective)
    assert min(cost for cost in costs if cost is not None) < costs[0]  # all active is not the best
    assert gp.solve(network).objective <= min(cost for cost in costs if cost is not None) * (1 + 1e-6)


def test_the_order_of_elements_and_the_drawn_direction_of_pipes_do_not_matter():
    network = gp.example("C")
    pipes = tuple(replace(pipe, from_node=pipe.to_node, to_node=pipe.from_node) for pipe in network.pipes[::-1])
    mirrored = replace(network, nodes=network.nodes[::-1], stations=network.stations[::-1], pipes=pipes)
    assert gp.solve(mirrored).objective == pytest.approx(gp.solve(network).objective, rel=1e-6)


def test_the_same_seed_gives_the_same_point():
    network = gp.generate(7, 2, seed=1, modes=True)
    first, second = (gp.solve(network, seed=5) for _ in range(2))
    assert first.stations.equals(second.stations)
    assert first.nodes.equals(second.nodes)


def test_the_published_method_improves_on_its_start_but_not_on_nbh():
    paper = gp.solve(gp.example("C"), "nbh-paper")
    costs = paper.history.cost.tolist()
    assert costs[-1] < costs[0]  # at least one step round a cycle
    assert costs == sorted(costs, reverse=True)
    assert gp.solve(gp.example("C")).objective < paper.objective


@pytest.mark.parametrize(("stations", "seed", "load"), [(4, 60207, 0.91), (5, 61274, 0.83)])
def test_a_few_stations_end_at_an_optimum_that_only_several_switches_at_once_reach(stations, seed, load):
    network = gp.generate(stations, 1, seed=seed, modes=True).with_demand(load)
    proven = gp.solve(network, gap=0.005)
    assert proven.status == "optimal" and gp.solve(network).objective <= 1.005 * proven.bound + 1e-6
