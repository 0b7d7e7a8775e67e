"""Newton's method on the flows round loops."""

import numpy as np

from gaspyomo.kernels.arrays import Floats, Floats2, Indices
from gaspyomo.kernels.jit import helper, kernel
from gaspyomo.kernels.sparse import analyse, factorise, solve
from gaspyomo.network.physics.gas import pressure_loss

_loss = helper(pressure_loss)


@kernel
def close_loops(
    starts: Indices, above: Indices, signs: Floats, arcs: Indices, k: Floats2, flow: Floats2, steps: int
) -> bool:
    """Add loop flows to `flow` (arcs × trials) until each loop's loss is zero. Says if so many steps were enough.

    The unknowns are the `arcs`, then the loops. A loop's column of the matrix has its arcs, with their `signs`.
    """
    count = len(starts) - 1
    structure = analyse(starts, above)
    is_settled = True
    lower = np.zeros(len(structure[1]), np.float64)
    pivots = np.zeros(count, np.float64)
    step = np.zeros(count, np.float64)
    for t in range(flow.shape[1]):
        for number in range(steps + 1):
            largest = loss = miss = 0.0
            for i in range(len(arcs)):
                step[i] = _loss(k[arcs[i], t], flow[arcs[i], t])
                largest = max(largest, abs(flow[arcs[i], t]))
                loss = max(loss, abs(step[i]))
            for loop in range(len(arcs), count):
                step[loop] = pivots[loop] = 0.0
                for entry in range(starts[loop], starts[loop + 1]):
                    step[loop] -= signs[entry] * step[above[entry]]
                miss = max(miss, abs(step[loop]))
            if not miss > 1e-10 * loss or number == steps:
                is_settled &= number < steps
                break
            for i in range(len(arcs)):  # u|u| has no slope at zero flow
                step[i] = 0.0
                pivots[i] = -0.5 / (k[arcs[i], t] * (abs(flow[arcs[i], t]) + 1e-9 * (1 + largest)))
            if factorise(starts, above, signs, structure, lower, pivots) < 0:
                break
            solve(structure, lower, pivots, step)
            for loop in range(len(arcs), count):
                for entry in range(starts[loop], starts[loop + 1]):
                    flow[arcs[above[entry]], t] += signs[entry] * step[loop]
    return is_settled
