"""Where to cut next: the wide cells in which the cheapest points may lie."""

import numpy as np

from gaspyomo.bound.graph import Graph
from gaspyomo.bound.tables import Pieces, Tables
from gaspyomo.bound.variables import FIXED
from gaspyomo.nbh.problem import Array
from gaspyomo.proof.intervals import Interval
import os
def P(n,d): return float(os.environ.get(n,d))

PRESSURE_WEIGHT = P("PW",1.25)  # of a relative change in squared pressure, against one in flow
NARROWEST = 1e-6  # relative
MOST_CELLS = {True: 4096, False: 2048}  # of a pressure, and of a flow
SHARES = 1.0, 0.7, 0.5, 0.35, 0.25, 0.15, 0.1, 0.05, 0.02  # of the cells, that may be cut at once
LEAST_URGENT = P("LU",0.25)  # of the urgency that a tenth of the cells have
TIED = P("TI",0.25)  # of the gap: cells with less slack are as good as the best


class Cutting:
    """Widths are measured on a scale that is linear near 0, and relative beyond the usual pressure or flow."""

    def __init__(self, graph: Graph) -> None:
        variables, problem = graph.variables, graph.ranges.arcs.problem
        flow = P("FS",0.8) * float(np.abs(np.clip(0.0, problem.supply_min, problem.supply_max)).max()) or 4.0
        squared = 0.1 * float(np.median(problem.p_max)) ** 2
        zeros: list[list[float]] = [[] for _ in variables.limits]
        for variable, scale, offset in variables.flow:
            zeros[variable].append(-offset / scale)
        self._is_pressure, self._zeros = variables.is_pressure, [float(np.median(each or [0.0])) for each in zeros]
        self._sizes = [squared if is_pressure else flow for is_pressure in variables.is_pressure]

    def finer(self, tables: Tables, slack: list[Array], scale: float, budget: float) -> list[Pieces] | None:
        """Return what becomes of each variable's cells, or None if no cut fits in a `budget` of boxes.

        A cell whose slack is `scale` has to be twice as wide as one with none.
        """
        urgency, cuts = [], []
        for variable, cells in enumerate(tables.cells):
            width, middle = self._measured(variable, cells)
            own = np.where((width > NARROWEST) & (variable != FIXED), width / (1 + slack[variable] / scale), 0.0)
            room = MOST_CELLS[self._is_pressure[variable]] - int(np.isfinite(slack[variable]).sum())
            own[np.argsort(-own)[room:]] = 0.0
            urgency.append(own)
            cuts.append(middle)
        ranked = np.sort((every := np.concatenate(urgency))[every > 0])[::-1]
        for share in SHARES if len(ranked) else ():
            least = max(ranked[int(share * (len(ranked) - 1))], LEAST_URGENT * ranked[len(ranked) // 10])
            counts = [np.isfinite(each) * (1 + (own >= least)) for own, each in zip(urgency, slack, strict=True)]
            if tables.size_after(counts) <= budget:
                return [Pieces(*pair) for pair in zip(counts, cuts, strict=True)]
        return None

    def halves(self, tables: Tables, slack: list[Array], gap: float) -> list[list[Pieces]]:
        """Return the two halves of the variable whose best cells lie furthest apart, if any do."""
        whole = [Pieces(np.isfinite(each).astype(int), cells.low) for each, cells in zip(slack, tables.cells, strict=True)]
        found = []
        for variable, cells in enumerate(tables.cells):
            if len(tied := np.flatnonzero(slack[variable] <= slack[variable].min() + TIED * gap)) > 1:
                width, middle = self._measured(variable, Interval(cells.high[tied[0]], cells.low[tied[-1]]))
                found.append((float(width) * (P("BP",0.5) if self._is_pressure[variable] else 1), variable, float(middle)))
        if not found:
            return []
        _, variable, middle = max(found)
        below, (count, cut) = tables.cells[variable].high <= middle, whole[variable]
        return [[*whole[:variable], Pieces(count * side, cut), *whole[variable + 1 :]] for side in (below, ~below)]

    def _measured(self, variable: int, cells: Interval) -> tuple[Array, Array]:
        """Return the widths and the middles."""
        zero, size = self._zeros[variable], self._sizes[variable]
        low, high = (np.arcsinh((end - zero) / size) for end in (cells.low, cells.high))
        middle = np.clip(zero + size * np.sinh((low + high) / 2), cells.low, cells.high)
        return (high - low) * (PRESSURE_WEIGHT if self._is_pressure[variable] else 1.0), middle
