"""A model with several gas networks: which rows belong to one, which tie them together, and each one's part."""

from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from gaspyomo.kernels.arrays import Array
from gaspyomo.nlp.cache import compiled
from gaspyomo.nlp.local import LocalSolver, Solution
from gaspyomo.nlp.program import ColumnBounds, part_of
from gaspyomo.solvers.adapter.column_groups import ABSENT
from gaspyomo.solvers.adapter.columns import ColumnMap, gas_blocks

TIGHT = 1e-5  # scaled: a row this near to its limit binds


class BlockProblem(NamedTuple):
    """One network, with all else held."""

    column_map: ColumnMap
    nlp: LocalSolver
    box: ColumnBounds
    columns: Array  # of the whole model


class Blocks:
    """Rows that share a variable of the user's count as one. They are a *tie* if they reach more than one network.

    Attributes:
        owner: The network of each column, or −1 for the user's own.
        ties: A mask of the rows.
    """

    def __init__(self, model: pyo.Block) -> None:
        from scipy.sparse.csgraph import connected_components  # slow to import

        self.column_maps = [ColumnMap(block) for block in gas_blocks(model)]
        self.nlp = compiled(
            model, [variable for column_map in self.column_maps for variable in column_map.variables]
        ).nlp
        program = self.nlp.program
        counts = [len(column_map.variables) for column_map in self.column_maps]
        self.box = ColumnBounds.of(program)
        self._firsts = np.cumsum([0, *counts])
        self.owner = np.append(np.repeat(np.arange(len(counts)), counts), [-1] * (len(program.size) - sum(counts)))
        self.owner = self.owner.astype(int)
        rows, columns, _ = self.nlp.slopes(np.zeros(len(program.size)))
        counted = (rows < len(program.row_lower)) & (self.box.lower < self.box.upper)[columns]
        shape = len(program.row_lower), len(program.size)
        self._uses = sparse.csr_array((np.ones(counted.sum()), (rows[counted], columns[counted])), shape)
        self._touches = (self._uses @ (self.owner[:, None] == np.arange(len(counts)))) > 0  # rows × networks
        shared = self._uses[:, np.flatnonzero(self.owner < 0)]
        labels = connected_components(sparse.block_array([[None, shared], [shared.T, None]]))[1][: shape[0]]
        self._reaches = np.array([np.bincount(labels, touched)[labels] > 0 for touched in self._touches.T]).T
        self.ties = self._reaches.sum(axis=1) > 1
        terms = (self.owner[group.columns[group.rows == shape[0]]] for group in program.groups)
        self._is_entangled = any((np.ptp(owners, axis=1) > 0).any() for owners in terms if owners.size)

    @property
    def are_tied(self) -> bool:
        """Say if the networks depend on each other, through rows or in the objective."""
        return bool(self.ties.any()) or self._is_entangled

    def tied_at(self, x: Array) -> bool:
        """Say if they do at this point, where a tie with room to spare does not count."""
        return self._is_entangled or bool((self.ties & self._is_tight(x)).any())

    def family(self, *names: str) -> Array:
        """Return a mask of the columns that these attributes of a `ColumnMap` list, in all networks."""
        mask = np.zeros(len(self.owner), dtype=bool)
        for first, column_map in zip(self._firsts, self.column_maps, strict=False):
            for columns in (getattr(column_map, name) for name in names):
                mask[first + columns[columns != ABSENT]] = True
        return mask

    def in_ties(self, columns: Array) -> Array:
        """Return a mask of the ties that use any column of this mask."""
        return self.ties & (self._uses @ columns > 0)

    @property
    def borders(self) -> Array:
        """A mask of the pressures and flows that an equation ties to another network."""
        program = self.nlp.program
        linear = np.zeros(len(self.owner), dtype=bool)
        equations = np.append(self.ties & (program.row_lower == program.row_upper), False)
        linear[program.linear_columns[equations[program.linear_rows]]] = True
        return linear & self.family("pressure", "supply", "pipe_flow", "flow") & (self.box.lower < self.box.upper)

    def nearest_to(self, settled: Array) -> int:
        """Return the network outside this mask that shares the most rows with those inside."""
        return int(np.where(settled, -1, self._touches[self._touches[:, settled].any(axis=1)].sum(axis=0)).argmax())

    def imposed(self, x: Array, held: Array) -> Array:
        """Return a point with the values that the ties demand of the integers, once those in a mask are held."""
        lower, upper = (np.where(held, np.rint(x), side) for side in self.box[:2])
        reduced = self.nlp.presolve(lower, upper, x, np.append(self.ties, False))
        return x if reduced is None else np.where(self.box.is_integer, x.clip(reduced.lower, reduced.upper), x)

    def alone(self, number: int, x: Array, relaxed: Solution | None) -> BlockProblem:
        """Return a network without its ties. A relaxation of the whole gives their prices, and holds its borders."""
        rows = self._reaches[:, number] & ~self.ties
        if relaxed is None:
            return self._part(number, x, rows, np.zeros(len(rows)))
        return self._part(number, relaxed.x, rows, self._prices(relaxed) * self.ties, self.borders)

    def after(self, number: int, x: Array, settled: Array) -> BlockProblem:
        """Return a network with its ties to those in the mask `settled`, which are held."""
        later = self._touches[:, ~settled & (np.arange(len(settled)) != number)].any(axis=1)
        return self._part(number, x, self._reaches[:, number] & ~later, np.zeros(len(later)))

    def among(self, number: int, best: Solution) -> BlockProblem:
        """Return a network with all others held. Room that it leaves in a shared limit earns that limit's price."""
        program = self.nlp.program
        rows = self._reaches[:, number]
        limits = self.in_ties((self.owner == number) & ~self.box.is_integer) & (program.row_lower < program.row_upper)
        return self._part(number, best.x, rows, self._prices(best) * (limits & self._is_tight(best.x)))

    def _part(self, number: int, x: Array, rows: Array, prices: Array, held: Array | bool = False) -> BlockProblem:
        is_own = self.owner == number
        moving = (is_own | ((self.owner < 0) & (self._uses.T @ rows > 0))) & ~np.asarray(held)
        program, columns = part_of(self.nlp.program, rows, prices, moving, np.flatnonzero(is_own))
        lower, upper = (np.where(moving, side, np.nan_to_num(x).clip(*self.box[:2])) for side in self.box[:2])
        box = ColumnBounds(
            lower[columns], upper[columns], (self.box.is_integer & (moving | is_own))[columns], x[columns]
        )
        return BlockProblem(self.column_maps[number], LocalSolver(program), box, columns)

    def _prices(self, solution: Solution) -> Array:
        return self.nlp.program.scaled_multipliers(np.nan_to_num(solution.multipliers.duals))

    def _is_tight(self, x: Array) -> Array:
        program = self.nlp.program
        rows = self.nlp.rows(x)[:-1]
        return np.minimum(rows - program.row_lower, program.row_upper - rows) < TIGHT
