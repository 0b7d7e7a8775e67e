"""The variables of the loops in a scenario of an expansion, and the resistances that their bounds leave."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gaspyomo.kernels.arrays import Array
from gaspyomo.model.pipes import loops_of
from gaspyomo.nbh.arrays.problem import Problem
from gaspyomo.network.network import Network
from gaspyomo.solvers.adapter.column_groups import ABSENT

SAME = 1e-9  # relative: two factors on k that differ by less are one


class LoopColumns:
    """Any other model has none.

    Attributes:
        loops: All of them.
        pipes: The number of each one's pipe.
        share: The columns of the looped shares.
    """

    def __init__(self, block: pyo.Block, columns: Callable[[Iterable[tuple[str, Any]]], Array]) -> None:
        self.loops = [loop for beside in loops_of(block).values() for loop in beside]
        numbers = {pipe.id: number for number, pipe in enumerate(block.network.pipes)} if self.loops else {}
        self.pipes = np.array([numbers[loop.pipe.id] for loop in self.loops], dtype=int)
        self.share = columns(("loop_share", loop.candidate.id) for loop in self.loops)
        self._split = columns(("loop_split", loop.candidate.id) for loop in self.loops)

    def fill(self, x: Array, pipe_flow: Array) -> None:
        """Write into `x` the share of its pipe's flow that each loop would take."""
        for number in np.flatnonzero(self._split != ABSENT).tolist():
            x[self._split[number]] = self.loops[number].split(pipe_flow[self.pipes[number]])

    def within(self, problem: Problem, lower: Array, upper: Array) -> Problem:
        """Return the problem with the loops that these bounds demand, and with a range for all that they allow."""
        if not self.loops:
            return problem
        usual = np.ones(len(problem.pipe_k))
        most = usual.copy()
        relief = defaultdict[int, list[float]](list)  # the most that each of a pipe's loops can take off
        for loop, pipe, low, high in zip(
            self.loops, self.pipes.tolist(), lower[self.share], upper[self.share], strict=True
        ):
            least_left, most_left = loop.remaining_range
            usual[pipe] -= loop.weight(low) * (1 - loop.remaining(loop.usual_flow))
            most[pipe] -= loop.weight_range(low)[0] * (1 - most_left)
            relief[pipe].append(loop.weight_range(high)[1] * (1 - least_left))
        ranges = {pipe: ((1 - max(taken)) / usual[pipe], most[pipe] / usual[pipe]) for pipe, taken in relief.items()}
        looped = {pipe: (float(low), float(high)) for pipe, (low, high) in ranges.items() if low < high - SAME}
        return replace(problem, pipe_k=problem.pipe_k * usual.clip(SAME), looped=looped)

    def enclosing(self, network: Network, upper: Array) -> Network:
        """Return the network for proofs. Where a loop ends a pipe, the gas is slower than the model takes it to be."""
        looped = set(self.pipes[upper[self.share] > 0].tolist())
        if all(network.pipes[number].velocity_max is None for number in looped):
            return network
        pipes = (
            replace(pipe, velocity_max=None) if number in looped else pipe for number, pipe in enumerate(network.pipes)
        )
        return replace(network, pipes=tuple(pipes))
