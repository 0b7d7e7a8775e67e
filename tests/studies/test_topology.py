from itertools import combinations

import numpy as np
import pytest

import gaspyomo as gp
from tests.cases import arc, network, node


def of_stations(pairs, pipes=()):
    names = sorted({name for pair in (*pairs, *pipes) for name in pair})
    stations = [arc(*pair, id=f"cs{number}", type="plain") for number, pair in enumerate(pairs)]
    return network(nodes=[node(name) for name in names], pipes=[arc(*ends, k=1) for ends in pipes], stations=stations)


@pytest.mark.parametrize(
    ("pairs", "cycles", "width"),
    [(["ab", "bc"], 0, 1), (["ab", "ab"], 1, 1), (["ab", "bc", "ca"], 1, 2), (list(combinations("abcde", 2)), 6, 4)],
)
def test_known_graphs_have_their_cycles_and_treewidth(pairs, cycles, width):
    found = gp.topology(of_stations(pairs))
    assert (len(found.cycles), found.dp_width) == (cycles, width)


def test_pipes_make_supernodes_and_loops():
    found = gp.topology(of_stations(["ab"], pipes=["ab", "bc", "ca", "xy"]))
    assert found.supernodes == (("a", "b", "c"), ("x", "y"))
    assert (found.cycles, found.pipe_loops, found.parts, found.dp_width) == (({"cs0": 1},), 1, 2, 0)


@pytest.mark.parametrize("seed", range(4))
def test_the_cycles_are_a_basis_of_the_flows_that_balance(seed):
    generated = gp.generate(48, 10, seed=seed)
    found = gp.topology(generated)
    ends = [[(s.from_node in part) - (s.to_node in part) for s in generated.stations] for part in found.supernodes]
    cycles = np.array([[cycle.get(s.id, 0) for s in generated.stations] for cycle in found.cycles])
    assert not (np.array(ends) @ cycles.T).any()
    assert len(cycles) == np.linalg.matrix_rank(cycles) == 48 - np.linalg.matrix_rank(ends) == 10
