"""What is left after presolve, in scaled variables, with the callbacks that cyipopt calls."""

import numpy as np

from gaspyomo.nlp.evaluator import Evaluator
from gaspyomo.nlp.presolve import Presolved
from gaspyomo.nlp.program import Array, Program

GIVE = 1e-9  # half the width of an equation that is posed as a range


class Subproblem:
    """The free variables y = x/size and the kept rows."""

    def __init__(self, program: Program, evaluator: Evaluator, reduced: Presolved) -> None:
        self.program, self.reduced = program, reduced
        self.columns, self.rows = np.flatnonzero(reduced.free), np.flatnonzero(reduced.kept[:-1])
        self.size = program.size[self.columns]
        self.lower, self.upper, self.start = (
            x[self.columns] / self.size for x in (reduced.lower, reduced.upper, reduced.x)
        )
        self.row_lower, self.row_upper = program.row_lower[self.rows], program.row_upper[self.rows]
        equations = self.row_lower == self.row_upper
        if equations.sum() > len(self.columns):  # Ipopt refuses these outright, even when they agree
            self.row_lower, self.row_upper = self.row_lower - GIVE * equations, self.row_upper + GIVE * equations

        self._evaluator, self._part = evaluator, evaluator.part(reduced.kept)
        new_column, new_row = np.cumsum(reduced.free) - 1, np.cumsum(reduced.kept) - 1
        rows, columns = evaluator.jacobian_rows, evaluator.jacobian_columns
        in_objective = rows == len(reduced.kept) - 1
        self._in_gradient = np.flatnonzero(reduced.live & in_objective)
        self._gradient_columns = new_column[columns[self._in_gradient]]
        self._in_jacobian = np.flatnonzero(reduced.live & ~in_objective)
        self._jacobian_pattern = new_row[rows[self._in_jacobian]], new_column[columns[self._in_jacobian]]
        self._jacobian_scale = self.size[self._jacobian_pattern[1]]
        rows, columns = evaluator.hessian_rows, evaluator.hessian_columns
        self._in_hessian = np.flatnonzero(reduced.free[rows] & reduced.free[columns])
        self._hessian_pattern = new_column[rows[self._in_hessian]], new_column[columns[self._in_hessian]]
        self._hessian_scale = self.size[self._hessian_pattern[0]] * self.size[self._hessian_pattern[1]]
        self._at = b""
        self._cached: tuple[Array, Array]

    def expand(self, y: Array) -> Array:
        """Return the values of all the program's variables."""
        x = self.reduced.x.copy()
        x[self.columns] = y * self.size
        return x

    def all_multipliers(self, multipliers: Array, objective_factor: float = 1.0) -> Array:
        """Return a multiplier for every row of the program."""
        full = np.zeros(len(self.reduced.kept))
        full[self.rows], full[-1] = multipliers, objective_factor
        return full

    def objective(self, y: Array) -> float:
        return self._first_order(y)[0][-1]

    def constraints(self, y: Array) -> Array:
        return self._first_order(y)[0][self.rows]

    def gradient(self, y: Array) -> Array:
        return np.bincount(self._gradient_columns, self._first_order(y)[1][self._in_gradient], len(y)) * self.size

    def jacobian(self, y: Array) -> Array:
        return self._first_order(y)[1][self._in_jacobian] * self._jacobian_scale

    def jacobianstructure(self) -> tuple[Array, Array]:
        return self._jacobian_pattern

    def hessian(self, y: Array, multipliers: Array, objective_factor: float) -> Array:
        full = self.all_multipliers(multipliers, objective_factor)
        entries = self._evaluator.hessian(self.expand(y), full, self._part)
        return entries[self._in_hessian] * self._hessian_scale

    def hessianstructure(self) -> tuple[Array, Array]:
        return self._hessian_pattern

    def _first_order(self, y: Array) -> tuple[Array, Array]:
        if (key := y.tobytes()) != self._at:
            self._cached = self._evaluator.first_order(self.expand(y), self._part)
            self._at = key
        return self._cached
