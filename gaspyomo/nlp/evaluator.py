"""The values, the Jacobian and the Hessian of an NLP's rows, by compiled code, and an order to eliminate them in."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from gaspyomo.kernels.arrays import BATCH, ROW, Array, CompiledRows, Pattern, indices
from gaspyomo.kernels.library import kernels
from gaspyomo.kernels.tape import linked
from gaspyomo.nlp.program import Nlp

SHORT_ROW = 12  # entries of a constraint that is eliminated before its variables, which ties each to all the others


def elimination_order(
    variables: int,
    constraints: int,
    rows: Array,
    columns: Array,
    sources: Array,
    nothing: int,
    short_row: int = SHORT_ROW,
) -> Pattern:
    """Return the pattern of a symmetric matrix, given its lower triangle. The source `nothing` holds a zero.

    Constraints of up to `short_row` entries come first. What they leave is positive definite at a minimum, and
    so needs no pivoting. The rest come by approximate minimum degree.
    """
    count = variables + constraints
    is_first = (np.arange(count) >= variables) & (np.bincount(rows, minlength=count) <= short_row)
    rest = np.flatnonzero(~is_first)
    number = np.cumsum(~is_first) - 1
    early = is_first[rows]
    short = sparse.csr_array((np.ones(early.sum()), (rows[early], number[columns[early]])), (count, len(rest)))
    ends = number[rows[~early]], number[columns[~early]], np.arange(len(rest))
    others = np.concatenate(ends), np.concatenate([ends[1], ends[0], ends[2]])
    graph = (short.T @ short + sparse.csc_array((np.ones(len(others[0])), others), (len(rest),) * 2)).tocsc()
    graph.sort_indices()
    by_degree = (
        ca.Sparsity(len(rest), len(rest), graph.indptr.tolist(), graph.indices.tolist()).amd() if len(rest) else []
    )
    order = np.append(np.flatnonzero(is_first), rest[by_degree])

    position = np.argsort(order)
    is_diagonal = rows == columns
    diagonal = np.full(count, nothing)
    diagonal[position[rows[is_diagonal]]] = sources[is_diagonal]
    above, column_of = np.sort([position[rows[~is_diagonal]], position[columns[~is_diagonal]]], axis=0)
    by_column = np.argsort(column_of, kind="stable")
    starts = np.searchsorted(column_of[by_column], np.arange(count + 1))
    return Pattern(*map(indices, (order, starts, above[by_column], sources[~is_diagonal][by_column], diagonal)))


_NONE = np.zeros(0)


class Evaluator:
    """Evaluates an NLP. The Jacobian's entries come row by row, and the Hessian's are its lower triangle."""

    def __init__(self, program: Nlp, short_row: int = SHORT_ROW) -> None:
        self._short_row = short_row
        groups = program.groups
        width = max(len(program.size), 1)
        height = len(program.offsets)
        self._width = len(program.size)
        tapes = [group.template.recorded for group in groups]
        counts = [len(group.rows) for group in groups]
        sizes = [
            (group.columns.shape[1], group.constants.shape[1], len(group.template.hessian_slots[0])) for group in groups
        ]
        term_sizes = np.array(sizes, dtype=int).reshape(-1, 3).repeat(counts, axis=0)
        rows = _joined(group.rows for group in groups)
        columns = _joined(group.columns for group in groups)

        keys = np.append(
            program.linear_rows * width + program.linear_columns, rows.repeat(term_sizes[:, 0]) * width + columns
        )
        keys, places = np.unique(keys, return_inverse=True)
        self.jacobian_rows, self.jacobian_columns = np.divmod(keys.astype(int), width)
        linear, places = np.split(places, [len(program.linear_rows)])
        first, second = (_joined(group.columns[:, group.template.hessian_slots[i]] for group in groups) for i in (0, 1))
        pairs, pair_places = np.unique(
            np.maximum(first, second) * width + np.minimum(first, second), return_inverse=True
        )
        self.hessian_rows, self.hessian_columns = np.divmod(pairs, width)

        code, pool = linked([tape.code for tape in tapes], [tape.pool for tape in tapes])
        starts = np.cumsum([(0, 0), *((len(tape.code), len(tape.outputs)) for tape in tapes)], axis=0).tolist()
        shapes = [
            (start, *(start + end for end in tape.ends), *size, output)
            for tape, size, (start, output) in zip(tapes, sizes, starts, strict=False)
        ]
        self.compiled = CompiledRows(
            code=code,
            pool=pool,
            shapes=indices(shapes).reshape(-1, 8),
            outputs=indices(_joined(tape.outputs for tape in tapes)),
            terms=indices(
                np.column_stack([np.arange(len(groups)).repeat(counts), rows, term_sizes.cumsum(axis=0) - term_sizes])
            ),
            weights=_joined((group.weights for group in groups), float),
            slots=indices(np.column_stack([columns, places])),
            constants=_joined((group.constants for group in groups), float),
            pairs=indices(len(keys) + pair_places),
            starts=indices(np.searchsorted(self.jacobian_rows, np.arange(height + 1))),
            columns=indices(self.jacobian_columns),
            linear=np.bincount(linear, program.linear_values, len(keys)).astype(float),
            offsets=np.array(program.offsets, dtype=float),
            scratch=BATCH * max((tape.registers for tape in tapes), default=0),
        )
        self._all = self.part(np.ones(height, dtype=bool))

    def part(self, rows: Array) -> tuple[Array, Array]:
        """Return the rows in a mask and their terms, to evaluate just those."""
        return indices(np.flatnonzero(rows)), indices(np.flatnonzero(rows[self.compiled.terms[:, ROW]]))

    def first_order(self, x: Array, part: tuple[Array, Array] | None = None) -> tuple[Array, Array]:
        """Return the value of every row and the Jacobian's entries; both are 0 outside the part."""
        return self._evaluate(x, _NONE, part, 0)

    def hessian(self, x: Array, multipliers: Array, part: tuple[Array, Array] | None = None) -> Array:
        """Return the entries of the lower triangle of Σ multiplier × ∇²row."""
        return self._evaluate(x, multipliers, part, len(self.hessian_rows))[1][len(self.jacobian_rows) :]

    @cached_property
    def pattern(self) -> Pattern:
        """Of the matrix of a Newton step, whose unknowns are the variables and then the constraints."""
        in_constraints = np.flatnonzero(self.jacobian_rows < len(self.compiled.offsets) - 1)
        rows = np.append(self._width + self.jacobian_rows[in_constraints], self.hessian_rows)
        sources = np.append(in_constraints, len(self.jacobian_rows) + np.arange(len(self.hessian_rows)))
        columns = np.append(self.jacobian_columns[in_constraints], self.hessian_columns)
        zero_entry = len(self.jacobian_rows) + len(self.hessian_rows)
        return elimination_order(
            self._width, len(self.compiled.offsets) - 1, rows, columns, sources, zero_entry, self._short_row
        )

    def _evaluate(
        self, x: Array, y: Array, part: tuple[Array, Array] | None, hessian_entries: int
    ) -> tuple[Array, Array]:
        program = self.compiled
        x = np.ascontiguousarray(x, dtype=float)
        values = np.zeros(len(program.offsets))
        entries = np.zeros(len(program.columns) + hessian_entries)
        kernels().evaluate(
            program, *(part or self._all), x, y, program.offsets, values, entries, np.empty(program.scratch)
        )
        return values, entries


def _joined(parts: Iterable[Any], dtype: type = int) -> Array:
    return np.concatenate([np.zeros(0, dtype), *(part.ravel() for part in parts)], dtype=dtype)
