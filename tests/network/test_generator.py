import networkx as nx
import numpy as np
import pytest

import gaspyomo as gp


@pytest.mark.parametrize(("stations", "cycles"), [(1, 0), (3, 1), (17, 4), (21, 10), (300, 50)])
@pytest.mark.parametrize("seed", range(5))
def test_a_network_has_the_stations_and_cycles_asked_for(stations, cycles, seed):
    network = gp.generate(stations, cycles, seed=seed)
    graph = nx.Graph((pipe.from_node, pipe.to_node) for pipe in network.pipes)
    assert len(network.stations) == stations
    assert stations - nx.number_connected_components(graph) + 1 == cycles
    assert sum(node.supply for node in network.nodes) == pytest.approx(0, abs=1e-8)


def test_the_seed_decides_the_network():
    assert gp.generate(9, 2, seed=4) == gp.generate(9, 2, seed=np.int64(4))
    assert gp.generate(9, 2, seed=4).pipes != gp.generate(9, 2, seed=5).pipes


@pytest.mark.parametrize("arguments", [(0, 0), (4, 2)])
def test_an_impossible_size_is_refused(arguments):
    with pytest.raises(gp.InputError, match="need at least 1 station"):
        gp.generate(*arguments)


@pytest.mark.parametrize(("stations", "cycles"), [(6, 3), (21, 15)])
def test_the_densest_mesh_has_a_point_and_one_more_cycle_is_refused(stations, cycles):
    network = gp.generate(stations, cycles)
    assert len(gp.topology(network).cycles) == cycles and gp.solve(network).status == "feasible"
    with pytest.raises(gp.InputError, match=f"allow 0 to {cycles} cycles"):
        gp.generate(stations, cycles + 1)


@pytest.mark.parametrize("seed", range(8))
def test_each_further_pipe_closes_a_loop_and_there_is_a_point_with_all_links_in_use(seed):
    plain = gp.generate(8, 2, seed=seed)
    network = gp.generate(8, 2, seed=seed, loops=3, valves=2, regulators=2)
    arcs = len(network.pipes + network.links) - len(plain.pipes + plain.links)
    assert (len(network.valves), len(network.regulators), arcs - len(network.nodes) + len(plain.nodes)) == (2, 2, 7)
    model = gp.build_model(network)
    model.valve_mode[:, "open"].fix(1)
    model.regulator_mode[:, "active"].fix(1)
    assert gp.solve(model).status == "feasible"


@pytest.mark.parametrize(
    ("keywords", "message"),
    [({"loops": 50}, "has room for"), ({"valves": 1.5}, "whole number"), ({"cycles": -1}, "whole number")],
)
def test_too_many_pipes_are_refused(keywords, message):
    with pytest.raises(gp.InputError, match=message):
        gp.generate(2, **keywords)
