"""A subproblem near a point, as a small dense quadratic program in the directions that keep its equations."""

from functools import cache
from typing import Any, NamedTuple

import daqp
import numpy as np
from scipy import sparse
from threadpoolctl import ThreadpoolController

from gaspyomo.nlp.program import Array
from gaspyomo.nlp.subproblem import Subproblem
from gaspyomo.nlp.tree.equations import SPARSE, Breakdown, Equations

CURVATURE = 1e-3  # the least in any direction, which keeps a step finite
MIRROR = 0.1  # of a negative curvature, as a positive one; more makes the steps down a ridge look like an end
SOFT, INFEASIBLE, ENDLESS = 8, -1, 1e30  # DAQP's codes


class Step(NamedTuple):
    change: Array  # of the scaled variables
    objective: float  # that the model expects there
    miss: float  # by which the limits cannot be met, to first order
    direction: Array  # the same change, in the model's own terms
    prices: Array  # multipliers of the bounds, then of the inequalities


def one_thread() -> Any:
    """Return a context for the linear algebra. On matrices this small, threads only wait for each other."""
    return _libraries().limit(limits=1, user_api="blas")


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


class Quadratic:
    """The Lagrangian to second order and the rows to first, with the equations eliminated."""

    def __init__(self, sub: Subproblem, y: Array, multipliers: Array, near: "Quadratic | None" = None) -> None:
        self.y, self._sub, count = y, sub, len(y)
        self._equal = equal = sub.row_lower == sub.row_upper
        rows, self._gradient = sub.constraints(y), sub.gradient(y)
        (at, columns), entries = sub.jacobianstructure(), sub.jacobian(y)
        if not np.isfinite(entries.sum() + rows.sum()):
            raise Breakdown
        own, at = equal[at], np.where(equal, np.cumsum(equal), np.cumsum(~equal))[at] - 1
        self._sides = _matrix(at[~own], columns[~own], entries[~own], (len(rows) - equal.sum(), count))
        order = None if near is None else near._equations.order
        triplets = at[own], columns[own], entries[own]
        self._equations: Equations = Equations(triplets, (rows - sub.row_lower)[equal], count, order)
        basis = self._equations.basis
        self._bent = _hessian(sub, y, multipliers) @ basis
        curvature, slopes = basis.T @ self._bent, self._gradient @ basis
        if not np.isfinite(curvature.sum() + slopes.sum()):
            raise Breakdown
        limited = np.vstack([basis, self._sides @ basis])
        self._at, self._limited = np.append(y, rows[~equal]) + limited[:, -1], np.ascontiguousarray(limited[:, :-1])
        self._curvature, self._slopes = curvature[:-1, :-1], slopes[:-1] + curvature[:-1, -1]
        self._constant = sub.objective(y) + slopes[-1] + curvature[-1, -1] / 2
        sizes, axes = np.linalg.eigh(self._curvature)
        self._convex = (axes * np.maximum(np.maximum(sizes, -MIRROR * sizes), CURVATURE)) @ axes.T

    def step(self, lower: Array, upper: Array, firm: Array, guess: Array | None) -> Step | None:
        """Return the best step within these bounds or, if there is none, the one that comes nearest.

        The bounds of the columns `firm` hold in any case; if they cannot, the answer is None. `guess` are prices.
        """
        sub = self._sub
        low = np.maximum(np.append(lower, sub.row_lower[~self._equal]) - self._at, -ENDLESS)
        high = np.minimum(np.append(upper, sub.row_upper[~self._equal]) - self._at, ENDLESS)
        program, kinds = (self._convex, self._slopes, self._limited, high, low), np.zeros(len(low), np.int32)
        found, _, flag, details = daqp.solve(*program, kinds, **({} if guess is None else {"dual_start": guess}))
        if is_soft := flag < 0:
            kinds = np.full(len(low), SOFT, np.int32)
            kinds[firm] = 0
            found, _, flag, details = daqp.solve(*program, kinds, rho_soft=1e-4)
        if flag == INFEASIBLE:
            return None
        if flag < 0 or not np.isfinite(found).all():
            raise Breakdown
        moved, direction = self._limited @ found, np.append(found, 1.0)
        miss = float(np.maximum(moved - high, low - moved).max()) if is_soft else 0.0
        objective = float(self._constant + found @ (self._slopes + self._curvature @ found / 2))
        return Step(self._equations.basis @ direction, objective, miss, direction, details["lam"])

    def multipliers(self, step: Step) -> Array:
        """Return those of all rows, after a step."""
        bounds, sides = np.split(step.prices, [len(self.y)])
        rest = self._gradient + self._bent @ step.direction + bounds + sides @ self._sides
        found = np.zeros(len(self._equal))
        found[self._equal], found[~self._equal] = self._equations.multipliers(rest), sides
        return found


def _hessian(sub: Subproblem, y: Array, multipliers: Array) -> Any:
    rows, columns = sub.hessianstructure()
    entries = np.tile(sub.hessian(y, multipliers, 1.0) * np.where(rows == columns, 0.5, 1.0), 2)
    return _matrix(np.append(rows, columns), np.append(columns, rows), entries, (len(y), len(y)))


def _matrix(rows: Array, columns: Array, entries: Array, shape: tuple[int, int]) -> Any:
    if shape[1] >= SPARSE:
        return sparse.csr_array((entries, (rows, columns)), shape)
    return np.bincount(rows * shape[1] + columns, entries, shape[0] * shape[1]).reshape(shape)
