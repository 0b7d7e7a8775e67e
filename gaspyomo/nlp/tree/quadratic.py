"""A subproblem near a point, as a small dense quadratic program in the directions that keep its equations."""

from functools import cache
from typing import Any, NamedTuple

import daqp
import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from threadpoolctl import ThreadpoolController

from gaspyomo.nlp.program import Array
from gaspyomo.nlp.subproblem import Subproblem

PIVOT = 1e-9  # below this, the equations count as dependent
CURVATURE = 1e-3  # the least in any direction, which keeps a step finite
SPARSE = 250  # columns from which a sparse Hessian pays
SOFT, INFEASIBLE, ENDLESS = 8, -1, 1e30  # DAQP's codes


class Breakdown(Exception):
    """This method cannot tell; Ipopt has to."""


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

    def __init__(self, sub: Subproblem, y: Array, multipliers: Array) -> None:
        self.y, self._sub, count = y, sub, len(y)
        self._equal = equal = sub.row_lower == sub.row_upper
        rows, self._gradient = sub.constraints(y), sub.gradient(y)
        at = np.ravel_multi_index(sub.jacobianstructure(), (len(rows), count))
        jacobian = np.bincount(at, sub.jacobian(y), len(rows) * count).reshape(-1, count)
        self._sides = jacobian[~equal]
        self._basis = basis = self._eliminate(jacobian[equal], (rows - sub.row_lower)[equal])
        self._bent = _hessian(sub, y, multipliers) @ basis
        curvature, slopes = basis.T @ self._bent, self._gradient @ basis
        if not np.isfinite(curvature.sum() + slopes.sum() + rows.sum() + self._sides.sum()):
            raise Breakdown
        limited = np.vstack([basis, self._sides @ basis])
        self._at, self._limited = np.append(y, rows[~equal]) + limited[:, -1], np.ascontiguousarray(limited[:, :-1])
        self._curvature, self._slopes = curvature[:-1, :-1], slopes[:-1] + curvature[:-1, -1]
        self._constant = sub.objective(y) + slopes[-1] + curvature[-1, -1] / 2
        sizes, axes = np.linalg.eigh(self._curvature)
        self._convex = (axes * np.maximum(np.abs(sizes), CURVATURE)) @ axes.T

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
        return Step(self._basis @ direction, objective, miss, direction, details["lam"])

    def multipliers(self, step: Step) -> Array:
        """Return those of all rows, after a step."""
        bounds, sides = np.split(step.prices, [len(self.y)])
        rest = self._gradient + self._bent @ step.direction + bounds + sides @ self._sides
        found = np.zeros(len(self._equal))
        found[~self._equal] = sides
        if len(self._factors):
            half = lapack.dtrtrs(self._factors, -rest[self._basic], lower=1, unitdiag=1)[0]
            found[self._equal] = lapack.dtrtrs(self._factors, half)[0]
        return found

    def _eliminate(self, slopes: Array, misses: Array) -> Array:
        """Return the directions that keep the equations and, as a last column, a step that mends them."""
        rank, count = slopes.shape
        basis, order, self._factors = np.zeros((count, count - rank + 1)), np.arange(count), np.zeros((0, 0))
        if rank >= count:
            raise Breakdown
        if rank:
            factors, swaps, _ = lapack.dgetrf(slopes.T)  # its pivots choose the variables to solve for
            if not np.abs(factors.diagonal()).min() > PIVOT:
                raise Breakdown
            order = lapack.dlaswp(order[:, None].astype(float), swaps)[:, 0].astype(int)
            self._factors, self._basic = np.asfortranarray(factors[:rank]), order[:rank]
            sides = np.column_stack([-factors[rank:].T, lapack.dtrtrs(self._factors, -misses, trans=1)[0]])
            basis[self._basic] = lapack.dtrtrs(self._factors, sides, lower=1, trans=1, unitdiag=1)[0]
        basis[order[rank:], np.arange(count - rank)] = 1.0
        return basis


def _hessian(sub: Subproblem, y: Array, multipliers: Array) -> Any:
    (rows, columns), count = sub.hessianstructure(), len(y)
    entries = np.tile(sub.hessian(y, multipliers, 1.0) * np.where(rows == columns, 0.5, 1.0), 2)
    rows, columns = np.append(rows, columns), np.append(columns, rows)
    if count >= SPARSE:
        return sparse.csr_array((entries, (rows, columns)), (count, count))
    return np.bincount(rows * count + columns, entries, count * count).reshape(count, count)
