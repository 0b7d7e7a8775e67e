import itertools

import networkx as nx
import numpy as np
import pytest

from gaspyomo.nbh.dp.elimination import Elimination, orders

POINTS, TRIALS = 4, 16


def random_tables(seed, size, edges):
    rng = np.random.default_rng(seed)
    pairs = [tuple(rng.choice(size, 2).tolist()) for _ in range(edges)]
    singles = [((variable,), rng.random((POINTS, TRIALS))) for variable in range(size)]
    return pairs, singles + [(pair, rng.random((POINTS, POINTS, TRIALS))) for pair in pairs]


def total(tables, choice, trial):
    return sum(table[*(choice[variable] for variable in scope), trial] for scope, table in tables)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("free", [range(5), [0, 2, 3]])
def test_elimination_matches_brute_force(seed, free):
    pairs, tables = random_tables(seed, 5, edges=seed + 1)
    start = np.random.default_rng(seed).integers(POINTS, size=(5, TRIALS))
    elimination, best = Elimination(5, pairs, orders(free, pairs, width=5)), start.astype(np.uint32)
    room, singles, doubles = elimination.tables(POINTS, TRIALS)
    singles[:], doubles[:] = (np.reshape([own for _, own in part], (-1, TRIALS)) for part in (tables[:5], tables[5:]))
    elimination.minimise(room, POINTS, best)
    for trial in (0, 7, TRIALS - 1):
        choices = itertools.product(*(range(POINTS) if v in free else [start[v, trial]] for v in range(5)))
        assert total(tables, best[:, trial], trial) == pytest.approx(min(total(tables, c, trial) for c in choices))


def test_a_graph_too_wide_is_covered_by_narrow_parts():
    graph = nx.convert_node_labels_to_integers(nx.grid_2d_graph(7, 7))
    parts = orders(graph, graph.edges, width=2)
    assert set().union(*parts) == set(graph)
    for order in parts:
        part = nx.Graph(graph.subgraph(order))
        for variable in order:
            assert part.degree(variable) <= 2
            part.add_edges_from(itertools.combinations(list(part[variable]), 2))
            part.remove_node(variable)
