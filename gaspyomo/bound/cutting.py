"""Where to cut next: the wide cells in which the cheapest points may lie."""

import numpy as np

from gaspyomo.bound.graph import Graph
from gaspyomo.bound.tables import Pieces, Tables
from gaspyomo.proof.intervals import Interval
from gaspyomo.reduced.contraction import FIXED
from gaspyomo.reduced.problem import Array

PRESSURE_WEIGHT, FLOW_WEIGHT = 1.5, 0.75  # of a relative change in squared pressure, and in flow
NARROWEST = 1e-6  # relative
MOST_CELLS = {True: 4096, False: 2048}  # of a pressure, and of a flow
SHARES = 1.0, 0.7, 0.5, 0.35, 0.25, 0.15, 0.1, 0.05, 0.02  # of the cells, that may be cut at once
LEAST_URGENT = 0.35  # of the urgency that a tenth of the cells have
TIED = 0.25  # of the gap: cells with less slack are as good as the best
SPLIT_PRESSURE = 0.3  # the weight of a pressure's width in choosing where to branch


class Cutting:
    """Cells are halved on a scale that is linear near 0, and logarithmic beyond the usual pressure or flow."""

    def __init__(self, graph: Graph) -> None:
        variables, problem = graph.variables, graph.ranges.arcs.problem
        flow = 0.8 * float(np.abs(np.clip(0.0, problem.supply_min, problem.supply_max)).max()) or 4.0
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

    def split(self, tables: Tables, slack: list[Array], gap: float) -> tuple[int, float] | None:
        """Return the variable whose best cells lie furthest apart, and a value between them."""
        found = []
        for variable, cells in enumerate(tables.cells):
            if len(tied := np.flatnonzero(slack[variable] <= slack[variable].min() + TIED * gap)) > 2:
                width, middle = self._measured(variable, Interval(cells.high[tied[0]], cells.low[tied[-1]]))
                found.append(
                    (float(width) * (SPLIT_PRESSURE if self._is_pressure[variable] else 1), variable, float(middle))
                )
        return max(found)[1:] if found and max(found)[0] > NARROWEST else None

    def _measured(self, variable: int, cells: Interval) -> tuple[Array, Array]:
        """Return the widths and the middles."""
        zero, size = self._zeros[variable], self._sizes[variable]
        low, high = (np.arcsinh((end - zero) / size) for end in (cells.low, cells.high))
        middle = np.clip(zero + size * np.sinh((low + high) / 2), cells.low, cells.high)
        if self._is_pressure[variable]:
            return PRESSURE_WEIGHT * (high - low), middle
        plain = FLOW_WEIGHT * (cells.high - cells.low) / size  # a price makes a wide cell dear, however large the flow
        return plain**0.75 * (high - low) ** 0.25, middle
