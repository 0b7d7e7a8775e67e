import networkx as nx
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
    assert gp.generate(9, 2, seed=4) == gp.generate(9, 2, seed=4)
    assert gp.generate(9, 2, seed=4).pipes != gp.generate(9, 2, seed=5).pipes


@pytest.mark.parametrize("arguments", [(0, 0), (4, 2), (5, -1)])
def test_an_impossible_size_is_refused(arguments):
    with pytest.raises(gp.InputError, match="need at least 1 station"):
        gp.generate(*arguments)
