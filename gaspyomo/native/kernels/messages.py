"""The two loops of the bound's message passing, which is the DP on cells. Each box of a table has a state."""

from gaspyomo.native.kernels.jit import kernel
from gaspyomo.native.layouts import Floats, Positions


@kernel
def add_shifts(cost: Floats, states: Positions, shifts: Floats, sign: float) -> None:
    """Add its state's shift to each box's cost."""
    for box in range(len(cost)):
        cost[box] += sign * shifts[states[box]]


@kernel
def lower_to(lowest: Floats, states: Positions, cost: Floats) -> None:
    """Lower each state's entry to the least cost of its boxes."""
    for box in range(len(cost)):
        lowest[states[box]] = min(lowest[states[box]], cost[box])
