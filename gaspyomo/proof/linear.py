"""A mixed-integer linear program for HiGHS, posed so that its word "infeasible" can be trusted.

HiGHS wrongly calls programs empty whose ranges or coefficients are near its tolerance of 10⁻⁶. So tiny terms move into
the sides of their row, and every range is widened far beyond that tolerance.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from gaspyomo.nbh.problem import Array
from gaspyomo.proof.propagation import Infeasible

GIVE, TINY = 5e-5, 1e-5
GAP = 0.9
MOST_NODES, FEW_NODES = 2000, 100  # of one branch and bound; a count, so that the answer does not depend on the machine
EMPTY = 2  # SciPy's status

Terms = list[tuple[int, float]]


class Program:
    """Columns and rows, as they are added. Their values should be between about 0.01 and 100."""

    def __init__(self) -> None:
        self._columns: list[tuple[float, float, bool]] = []
        self.costs: Terms = []
        self._rows: list[tuple[float, Terms, float]] = []

    def column(self, low: float, high: float, whole: bool = False) -> int:
        self._columns.append((low, high, whole))
        return len(self._columns) - 1

    def row(self, low: float, terms: Terms, high: float) -> None:
        self._rows.append((low, terms, high))

    def choice(self, count: int) -> list[int]:
        """Add binaries of which one is 1."""
        chosen = [self.column(0, 1, count > 1) for _ in range(count)]
        self.row(1, [(column, 1) for column in chosen], 1)
        return chosen

    def good_answer(self, deadline: float) -> Array | None:
        """Return a cheap answer, or None if a short search finds none."""
        answer = self._run(self.costs, deadline, GIVE, mip_rel_gap=GAP, node_limit=FEW_NODES)
        return answer and answer.x

    def first_answer(self, deadline: float) -> Array | None:
        """Return the first answer that HiGHS finds, or None if it gave up.

        Raises:
            Infeasible: It found the program empty, and again with more give and without its presolve.
        """
        answer = self._run(self.costs, deadline, GIVE, mip_rel_gap=1.0)
        if answer and answer.status == EMPTY:
            answer = self._run([], deadline, 3 * GIVE, presolve=False)
        if answer and answer.status == EMPTY:
            raise Infeasible("no choice of modes and flows meets the limits, even with every equation a little relaxed")
        return answer and answer.x

    def _run(self, costs: Terms, deadline: float, give: float, **options: Any) -> Any:
        from scipy.optimize import milp  # slow to import

        entries = [(number, column, value) for number, row in enumerate(self._rows) for column, value in row[1]]
        rows, columns, values = map(np.array, zip(*entries, strict=True))
        (low, high, whole), objective = np.array(self._columns).T, np.zeros(len(self._columns))
        for column, cost in costs:
            objective[column] += cost
        bottom, top = np.array([(row[0], row[2]) for row in self._rows], dtype=float).T
        small = np.abs(values) < TINY
        spare = np.bincount(rows[small], np.abs(values[small]) * np.maximum(-low, high)[columns[small]], len(top))
        spare = spare + give * ((bottom < top) | (spare > 0))
        is_share = (low == 0) & ((high == 0) | (high == 1))  # these are exact
        kept = np.array([rows[~small], columns[~small]], dtype=np.int32)
        matrix = sparse.csc_array((values[~small], kept), (len(top), len(low)))
        options = {
            "time_limit": min(max(deadline - time.perf_counter(), 1e-3), 1e9),
            "node_limit": MOST_NODES,
        } | options
        bounds, constraints = (low - give * ~is_share, high + give * ~is_share), (matrix, bottom - spare, top + spare)
        work = partial(milp, objective, integrality=whole, bounds=bounds, constraints=constraints, options=options)
        return _in_thread(work, deadline)


def _in_thread(work: Callable[[], Any], deadline: float) -> Any:
    """HiGHS sees no Ctrl-C and can overrun its limit, so the caller only waits for it."""
    future = Future[Any]()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    while time.perf_counter() < deadline + 0.2:
        if wait([future], 0.05).done:
            return future.result()
    return None
