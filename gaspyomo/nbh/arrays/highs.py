"""A MILP that is put together from arrays, and HiGHS to solve it. Nothing here is a proof."""

import ctypes
import math
import os
import platform
import queue
import sys
import threading
import time
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gaspyomo.kernels.arrays import Array

_lock = threading.Lock()
_users: list[int | None] = []  # C's own stream, once for each block that is open


@contextmanager
def c_output_dropped() -> Iterator[None]:
    """Point C's `stdout` at the null device, on Linux and macOS. HiGHS has messages that no option turns off.

    What Python prints meanwhile still arrives.
    """
    streams = _streams()
    if streams is None:
        yield
        return
    stdout, null = streams
    with _lock:
        _users.append(_users[0] if _users else stdout.value)
        stdout.value = null
    try:
        yield
    finally:
        with _lock:
            original = _users.pop()
            stdout.value = null if _users else original


@cache
def _streams() -> tuple[ctypes.c_void_p, int] | None:
    """Other C libraries have no variable for it that may be written."""
    if sys.platform != "darwin" and platform.libc_ver()[0] != "glibc":
        return None
    name = "__stdoutp" if sys.platform == "darwin" else "stdout"
    library = ctypes.CDLL(None)
    library.fopen.restype = ctypes.c_void_p
    null = library.fopen(os.devnull.encode(), b"w")
    return (ctypes.c_void_p.in_dll(library, name), null) if null else None


DUAL, PRIMAL, MAX_VALUE_SCALING = 1, 4, 4  # HiGHS's numbers for the two simplex methods, and for a way to scale
DEVEX = 1  # its number for a way to choose pivots that needs no set-up after a change
COST, INTEGRALITY = 2, 3  # rows of the columns' table in `Milp.arrays`
GRACE = 0.2  # seconds that HiGHS has to notice its time limit
STALLED = 2.0  # seconds, a hundred times what an LP takes: HiGHS can cycle without counting iterations
SECONDS_PER_ROW = 1e-3  # that an LP gets on top of those seconds
# For MILPs with small trees, on which HiGHS's own heuristics would take most of the time.
LEAN_HIGHS = {
    "mip_pscost_minreliable": 0,
    **dict.fromkeys(("mip_find_analytic_centre", "mip_detect_symmetry", "mip_allow_restart"), False),
    **{f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")},
    "mip_allow_cut_separation_at_nodes": False,
}


class Milp:
    """Minimise cost·x for row_low ≤ matrix·x ≤ row_high and low ≤ x ≤ high. Arguments broadcast."""

    def __init__(self) -> None:
        self._columns: list[Array] = [np.zeros((4, 0))]
        self._rows: list[Array] = [np.zeros((2, 0))]
        self._entries: list[Array] = [np.zeros((3, 0))]
        self.width = self.height = 0

    def columns(self, low: Any, high: Any, cost: Any = 0.0, is_integer: Any = False) -> Array:
        """Add columns, and return their numbers in the shape of the arguments."""
        parts = np.array(np.broadcast_arrays(low, high, cost, is_integer), dtype=float)
        self._columns.append(parts.reshape(4, -1))
        self.width += parts[0].size
        return np.arange(self.width - parts[0].size, self.width).reshape(parts.shape[1:])

    def rows(self, low: Any, high: Any, *terms: tuple[Any, Any]) -> Array:
        """Add rows, and return their numbers. Each term has a column and its factor for each row."""
        parts = np.array(np.broadcast_arrays(low, high, *(part for term in terms for part in term))[:2], dtype=float)
        self._rows.append(parts.reshape(2, -1))
        self.height += parts[0].size
        rows = np.arange(self.height - parts[0].size, self.height).reshape(parts.shape[1:])
        for columns, factors in terms:
            self.add(rows, columns, factors)
        return rows

    def add(self, rows: Any, columns: Any, factors: Any) -> None:
        """Add terms to rows."""
        self._entries.append(np.array(np.broadcast_arrays(rows, columns, factors), dtype=float).reshape(3, -1))

    def include(self, other: "Milp", weight: float) -> int:
        """Add another's columns and rows, with a factor on its cost. Returns the number of its first column here."""
        first = self.width
        self._columns += [part * [[1], [1], [weight], [1]] for part in other._columns]
        self._rows += other._rows
        self._entries += [part + np.array([[self.height], [first], [0]]) for part in other._entries]
        self.width += other.width
        self.height += other.height
        return first

    def arrays(self) -> tuple[Array, Array, sparse.csc_array]:
        """Return the columns' low, high, cost and integrality; the rows' low and high; and the matrix."""
        rows, columns, factors = np.hstack(self._entries)
        places = rows.astype(np.int32), columns.astype(np.int32)
        matrix = sparse.csc_array((factors, places), (self.height, self.width))
        matrix.eliminate_zeros()
        return np.hstack(self._columns), np.hstack(self._rows), matrix


def dual_bound(
    cost: Array, ranges: Array, rows: Array, transposed: sparse.csr_array, multipliers: Array
) -> tuple[float, Array]:
    """Return the bound on cost·x that any multipliers of the rows give, and the reduced costs.

    `ranges` and `rows` are low and high × columns or rows. `transposed` is the matrix as columns × rows.
    """
    side = np.where(multipliers > 0, rows[0], rows[1])
    multipliers, side = np.where(np.isfinite(side), [multipliers, side], 0.0)
    reduced = cost - transposed @ multipliers
    return float(multipliers @ side + (reduced * ranges).min(axis=0).sum()), reduced


class LpAnswer(NamedTuple):
    """The optimum, if it was reached, and the rows' multipliers. Those of an infeasible LP are a ray."""

    x: Array | None = None
    multipliers: Array | None = None
    is_infeasible: bool = False


def _serve(runs: queue.SimpleQueue[tuple[Any, threading.Event] | None]) -> None:
    """Run each solver that comes, and set its event. This is the program of a `Highs`'s own thread.

    HiGHS sees no Ctrl-C and can overrun its limit. It also fixes its number of threads for the thread that first runs
    it, which the user's own HiGHS models could then not change.
    """
    for solver, has_ended in iter(runs.get, None):
        try:
            with c_output_dropped():
                solver.run()
        finally:
            has_ended.set()


class Highs:
    """One MILP or LP in HiGHS, which prints nothing."""

    def __init__(self, columns: Array, rows: Array, matrix: sparse.csc_array, **options: Any) -> None:
        import highspy  # most networks never need it

        self.solver = highspy.Highs()
        low, high, cost, is_integer = columns
        for name, value in {"output_flag": False, "small_matrix_value": 1e-8, **options}.items():
            self.solver.setOptionValue(name, value)
        shape = matrix.shape[1], matrix.shape[0], matrix.nnz, 1, 1, 0.0  # by columns, minimised, with no constant
        entries = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data
        self.solver.passModel(*shape, cost, low, high, *rows, *entries, is_integer.astype(np.int32))
        self._runs = queue.SimpleQueue[tuple[Any, threading.Event] | None]()
        threading.Thread(target=_serve, args=(self._runs,), daemon=True).start()
        weakref.finalize(self, self._runs.put, None)
        self._is_mixed = bool(is_integer.any())
        if not self._is_mixed:  # the simplex method uses one, so the others need not be started
            self.solver.setOptionValue("threads", 1)

    def solve(self, deadline: float) -> Array | None:
        """Return the best answer that is found by this time.perf_counter, or None."""
        solver = self.solver
        if not self._set_deadline(deadline) or not self._run(deadline) or solver.getInfo().primal_solution_status != 2:
            return None
        return np.array(solver.getSolution().col_value)

    def solve_linear(self, cost: Array, deadline: float) -> tuple[Array | None, Array | None]:
        """Solve again with this cost. Returns an answer and the rows' multipliers, or for an infeasible LP a ray."""
        solver = self.solver
        if not self._set_deadline(deadline):
            return None, None
        solver.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)
        self._run(math.inf)
        if solver.getModelStatus().name == "kUnknown":
            self._start_afresh()
            self._run(math.inf)
        status = solver.getModelStatus().name
        if status == "kOptimal":
            solver.setOptionValue("simplex_strategy", PRIMAL)  # since the basis stays feasible
            solution = solver.getSolution()
            return np.array(solution.col_value), np.array(solution.row_dual)
        has_ray, ray = solver.getDualRay()[1:] if status == "kInfeasible" else (False, None)
        return None, np.array(ray) if has_ray else None

    def solve_again(self, cutoff: float, deadline: float) -> LpAnswer:
        """Solve an LP from its last basis. It may stop once its cost is sure to pass the cutoff."""
        solver = self.solver
        solver.setOptionValue("objective_bound", cutoff)
        for _ in range(2):
            stalled = min(deadline, time.perf_counter() + STALLED + SECONDS_PER_ROW * solver.getNumRow())
            if not self._set_deadline(stalled) or not self._run(deadline):
                return LpAnswer()
            status = solver.getModelStatus().name
            if status in ("kOptimal", "kInfeasible", "kObjectiveBound"):
                break
            self._start_afresh()
        if status == "kInfeasible":
            has_ray, ray = solver.getDualRay()[1:]
            return LpAnswer(multipliers=ray if has_ray else None, is_infeasible=True)
        solution = solver.getSolution()
        x = np.array(solution.col_value) if status == "kOptimal" else None
        return LpAnswer(x, np.array(solution.row_dual) if solution.dual_valid else None)

    def _start_afresh(self) -> None:
        """Forget the basis of an LP that got lost in rounding errors. Another scaling may get through."""
        self.solver.clearSolver()
        self.solver.setOptionValue("simplex_scale_strategy", MAX_VALUE_SCALING)
        self.solver.setOptionValue("simplex_strategy", DUAL)

    def _set_deadline(self, deadline: float) -> bool:
        """Give HiGHS the time until this time.perf_counter, and say if any is left."""
        left = min(deadline - time.perf_counter(), 1e9)
        self.solver.setOptionValue("time_limit", max(left, 0.0) + self.solver.getRunTime())
        return left > 0

    def _run(self, deadline: float) -> bool:
        """Run HiGHS in its thread, and say if it ended soon after this time.perf_counter."""
        stop = threading.Event()
        if self._is_mixed:
            self.solver.cbMipInterrupt.subscribe(lambda event: event.interrupt(stop.is_set()))
        has_ended = threading.Event()
        self._runs.put((self.solver, has_ended))
        try:
            while not has_ended.wait(0.05) and time.perf_counter() < deadline + GRACE:
                pass
        finally:
            stop.set()
        return has_ended.is_set()

    def set_ranges(self, columns: Array, low: Array, high: Array) -> None:
        """Change the bounds of some columns."""
        self.solver.changeColsBounds(len(columns), columns.astype(np.int32), low.astype(float), high.astype(float))

    @property
    def work(self) -> float:
        """The work of the last LP, in units of about 3 ms. Unlike its time, it does not depend on the machine."""
        iterations = max(self.solver.getInfoValue("simplex_iteration_count")[1], 0)
        return float((1 + self.solver.getNumRow() / 1500) * (0.1 + iterations / 100))
