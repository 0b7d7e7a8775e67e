"""Run formulas at each pair of points of two grids. What needs only one of the grids is worked out once."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gaspyomo.native.layouts import LANES, WIDE, Array, Formulas, aligned, indices
from gaspyomo.native.library import kernels
from gaspyomo.native.tape import Symbol, Tape, linked


class Crossed(NamedTuple):
    """One recorded formula; see `Formulas`."""

    code: Array
    pool: Array
    sizes: tuple[int, ...]
    moves: Array
    registers: int


def record(formula: Callable[[Mapping[str, Symbol]], Sequence[Any]], names: Sequence[str]) -> Crossed:
    """Record a formula of inputs with these names: the two grids, then a job's own numbers, then its place's."""
    tape = Tape()
    given = {name: tape.input() for name in names}
    outputs = [tape.symbol(each).number for each in formula(given)]
    needed, grids = tape.needed(outputs), {0: 1, 1: 2}  # one bit for each grid that a step depends on
    for number in needed:
        for argument in tape.steps[number].arguments:
            grids[number] = grids.get(number, 0) | grids.get(argument, 0)
    inputs = [number for number in needed if number < len(names)]
    along = [number for number in needed if number >= len(names) and grids.get(number) != 3]
    across = [number for number in needed if grids.get(number) == 3]
    read = {argument for number in across for argument in tape.steps[number].arguments}.union(outputs)
    # A value along the first grid is handed over, one point at a time, to an input of the second stage.
    twins = {number: tape.input().number for number in sorted(read) if grids.get(number) == 1}
    for number in across:
        step = tape.steps[number]
        tape.steps[number] = step._replace(arguments=tuple(twins.get(each, each) for each in step.arguments))
    kept = [*read.difference(across), *twins.values(), *outputs]
    code, registers = tape.assemble([*inputs, *twins.values()], along + across, kept)
    moves = [(number, registers[number]) for number in inputs]
    moves += [(registers[number], registers[twin]) for number, twin in twins.items()]
    moves += [(0, registers[twins.get(number, number)]) for number in outputs]
    sizes = len(along), len(across), len(inputs), len(twins), len(outputs)
    return Crossed(code, tape.pool, sizes, indices(moves), max(registers.values()) + 1)


class Crossing:
    """Recorded formulas, ready to run in one precision."""

    def __init__(self, formulas: Sequence[Crossed], precision: type) -> None:
        code, pool = linked([each.code for each in formulas], [each.pool for each in formulas])
        sizes = np.array([each.sizes for each in formulas], dtype=int).reshape(-1, 5)
        parts, self._registers = (
            [_bounds(sizes[:, :2]), _bounds(sizes[:, 2:])],
            max((each.registers for each in formulas), default=0),
        )
        moves = np.vstack([np.zeros((0, 2), np.uint32), *(each.moves for each in formulas)])
        self._formulas = Formulas(code, indices(np.column_stack(parts)), moves)
        self._pool: Array = pool.astype(precision)

    def run(self, jobs: Array, own: Array, places: Array, grid: Array, out: Array, outputs: int = 1) -> None:
        """Lower `out` to the formulas' first output, and put their further ones in where it does.

        Args:
            jobs: Rows of a formula, a row of `own`, a place, the two rows of `grid`, and a table of `out`.
            own: Numbers that are the same in all trials.
            places: Numbers × places × trials. The trials fill whole vectors.
            grid: Rows × points × trials.
            out: Tables × outputs × points × points × trials, flat.
            outputs: How many of them are wanted.
        """
        registers = aligned(self._registers * max(WIDE, LANES * grid.shape[1]), out.dtype)
        kernels().cross(self._formulas, self._pool, jobs, own, places, grid, out, outputs, registers)


def _bounds(sizes: Array) -> Array:
    ends = sizes.cumsum().reshape(sizes.shape)
    return np.column_stack([ends[:, 0] - sizes[:, 0], ends])
