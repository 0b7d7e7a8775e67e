"""Values, Jacobian and Hessian of chosen rows of a program."""

from collections.abc import Callable, Sequence

import casadi as ca
import numpy as np

from gaspyomo.nlp.program import Array, Program
from gaspyomo.nlp.templates import repeated


class Evaluator:
    """Derivatives come as triplets, and a position may repeat: such entries add up, as Ipopt expects.

    The Jacobian lists the linear entries, then each group's terms slot by slot.
    """

    def __init__(self, program: Program, rows: Array | None = None) -> None:
        rows = np.ones(len(program.offsets), dtype=bool) if rows is None else rows
        groups = [group.subset(chosen) for group in program.groups if (chosen := rows[group.rows]).any()]
        linear = rows[program.linear_rows]
        self._offsets = program.offsets
        self._linear_columns, self._linear_values = program.linear_columns[linear], program.linear_values[linear]
        self._gather = _joined([group.columns for group in groups], int)
        self._term_rows = _joined([program.linear_rows[linear], *(group.rows for group in groups)], int)
        self._term_weights = _joined([group.weights for group in groups], float)

        slots = [group.columns.shape[1] for group in groups]
        self.jacobian_columns = np.concatenate([self._linear_columns, self._gather])
        repeats = [group.rows.repeat(count) for group, count in zip(groups, slots, strict=True)]
        self.jacobian_rows = _joined([program.linear_rows[linear], *repeats], int)
        self._slot_weights = _joined([g.weights.repeat(count) for g, count in zip(groups, slots, strict=True)], float)

        pairs = [len(group.template.hessian_slots[0]) for group in groups]
        first, second = (_joined([g.columns[:, g.template.hessian_slots[i]] for g in groups], int) for i in (0, 1))
        self.hessian_rows, self.hessian_columns = np.maximum(first, second), np.minimum(first, second)
        self._pair_rows = _joined([g.rows.repeat(count) for g, count in zip(groups, pairs, strict=True)], int)
        self._pair_weights = _joined([g.weights.repeat(count) for g, count in zip(groups, pairs, strict=True)], float)

        # CasADi reads from and writes to slices of these arrays, with no copies.
        self._inputs, self._gradients = np.zeros(len(self._gather)), np.zeros(len(self._gather))
        self._values, self._hessians = np.zeros(len(self._term_weights)), np.zeros(len(first))
        self._alive: list[object] = []
        self._first: list[Callable[[], None]] = []
        self._second: list[Callable[[], None]] = []
        term = slot = pair = 0
        for group, slot_count, pair_count in zip(groups, slots, pairs, strict=True):
            count = len(group.rows)
            own_slots = slice(slot, slot + count * slot_count)
            inputs = self._inputs[own_slots], group.constants.ravel()
            outputs = self._values[term : term + count], self._gradients[own_slots]
            self._first.append(self._bind(repeated(group.template.first, count), inputs, outputs))
            if pair_count:
                hessians = self._hessians[pair : pair + count * pair_count]
                self._second.append(self._bind(repeated(group.template.second, count), inputs, [hessians]))
            term, slot, pair = term + count, own_slots.stop, pair + count * pair_count

    def first_order(self, x: Array) -> tuple[Array, Array]:
        """Return the value of every row (meaningless for rows not chosen) and the Jacobian's entries."""
        np.take(x, self._gather, out=self._inputs)
        for run in self._first:
            run()
        terms = np.concatenate([self._linear_values * x[self._linear_columns], self._term_weights * self._values])
        rows = self._offsets + np.bincount(self._term_rows, terms, len(self._offsets))
        return rows, np.concatenate([self._linear_values, self._slot_weights * self._gradients])

    def hessian(self, x: Array, multipliers: Array) -> Array:
        """Return the entries of the lower triangle of Σ multiplier × ∇²row."""
        np.take(x, self._gather, out=self._inputs)
        for run in self._second:
            run()
        return self._hessians * self._pair_weights * multipliers[self._pair_rows]

    def _bind(self, function: ca.Function, inputs: Sequence[Array], outputs: Sequence[Array]) -> Callable[[], None]:
        buffer, run = function.buffer()
        for position, array in enumerate(inputs):
            if array.size:
                buffer.set_arg(position, memoryview(array))  # type: ignore[arg-type]
        for position, array in enumerate(outputs):
            if array.size:
                buffer.set_res(position, memoryview(array))  # type: ignore[arg-type]
        self._alive.append((buffer, inputs))
        return run


def _joined(parts: Sequence[Array], dtype: type) -> Array:
    return np.concatenate([np.zeros(0, dtype), *(part.ravel() for part in parts)], dtype=dtype)
