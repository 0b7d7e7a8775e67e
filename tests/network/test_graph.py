import networkx as nx
import pytest

import gaspyomo as gp
from tests.cases import GAS, LINE_COST, PLAIN, arc, awkward_network, network


@pytest.mark.parametrize(
    "original",
    [
        gp.example("modes"),
        awkward_network(),
        network(valves=[arc("in", "out", id="cs", dp_max=30)], regulators=[arc("t", "s", modes=["closed"])]),
    ],
    ids=["modes", "awkward", "one id twice"],
)
def test_a_network_comes_back_from_its_graph(original):
    graph = gp.to_networkx(original)
    assert graph.number_of_edges() == len(original.pipes + original.links)
    assert gp.from_networkx(graph) == original


def plain_graph(**station):
    graph = nx.Graph(gas=GAS, p_min=20, p_max=80, compressor_types=[PLAIN])
    graph.add_nodes_from([(4, {"supply": -100, "p_min": 50, "pos": (3, 1)}), 3, 2, (1, {"supply": 100, "p_max": 50})])
    graph.add_edges_from([(1, 2, {"k": 0.09}), (3, 4, {"k": 0.11}), (2, 3, {"kind": "station", **station})])
    return graph


def test_a_users_undirected_graph_solves(caplog):
    found = gp.from_networkx(plain_graph(type="plain", colour="red", **{"from": 2}))
    assert gp.solve(found).stations.cost["2-3"] == pytest.approx(LINE_COST)
    assert (found.nodes[0].x, found.nodes[0].y) == (3, 1)
    assert "'colour' of stations" in caplog.text


def test_parallel_edges_get_their_own_ids():
    graph = nx.MultiGraph([("a", "b", {"k": 1}), ("a", "b", {"k": 2})], p_min=1, p_max=2)
    assert [pipe.id for pipe in gp.from_networkx(graph).pipes] == ["a-b", "a-b (2)"]


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (plain_graph(type="plain"), "a station has a direction"),
        (plain_graph(**{"from": 2}), "station '2-3': the key 'type' is missing"),
        (plain_graph(type="plain", **{"from": 9}), "'from' should be one of its ends"),
        (plain_graph(kind="pump"), "unknown kind 'pump'"),
        (nx.Graph([(1, "1")]), "same id as text"),
        (nx.Graph([(1, 2, {"id": "p", "k": 1}), (2, 3, {"id": "p", "k": 1})], p_min=1, p_max=2), "pipe 'p'"),
        (nx.MultiGraph([(1, 2, {"id": "p", "k": 1})] * 2, p_min=1, p_max=2), "pipe 'p'"),
        ({}, "expected a networkx graph"),
    ],
)
def test_an_unusable_graph_is_named(graph, message):
    with pytest.raises(gp.InputError, match=message):
        gp.from_networkx(graph)
