import itertools

import numpy as np
import pytest

from gaspyomo.studies.planning.schedules import cheapest_path


def cost_of(path, hours, costs, changes, dwell):
    total = costs[np.arange(len(path)), path].sum()
    for at in range(1, len(path)):
        if (old := path[at - 1]) != (new := path[at]):
            total += changes[at, old, new]
            if any(path[t] != new for t in range(at, len(path)) if hours[t] - hours[at] < dwell[old, new]):
                return np.inf
    return total


@pytest.mark.parametrize("seed", range(25))
def test_the_path_is_the_cheapest_of_all_that_keep_their_states_long_enough(seed):
    rng = np.random.default_rng(seed)
    given = np.cumsum(rng.choice([0.5, 1, 2], 7)), 3 * rng.random((7, 3)), rng.random((7, 3, 3)), 3 * rng.random((3, 3))
    best = min(cost_of(np.array(path), *given) for path in itertools.product(range(3), repeat=7))
    assert cost_of(cheapest_path(*given), *given) == pytest.approx(best)


def test_on_a_ring_a_state_at_the_end_pays_for_its_way_back():
    costs, changes = np.array([[0, 9], [0, 9], [0, 9], [3, 0.0]]), np.full((4, 2, 2), 2.0)
    given = np.arange(4.0), costs, changes, np.zeros((2, 2))
    assert cheapest_path(*given).tolist() == [0, 0, 0, 1]
    assert cheapest_path(*given, lap=4.0).tolist() == [0, 0, 0, 0]
