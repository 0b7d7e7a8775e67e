"""Where to cut next: the wide cells in which the cheapest points may lie."""

import numpy as np

from gaspyomo.bound.graph import Graph
from gaspyomo.bound.settings import CUTS
from gaspyomo.bound.tables import Pieces, Tables
from gaspyomo.proof.intervals import Interval
from gaspyomo.reduced.contraction import FIXED
from gaspyomo.reduced.problem import Array

NARROWEST = 1e-6  # relative
MOST_CELLS = {True: 4096, False: 2048}  # of a pressure, and of a flow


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
        for share in CUTS.shares if len(ranked) else ():
            least = max(ranked[int(share * (len(ranked) - 1))], CUTS.least_urgent * ranked[len(ranked) // 10])
            counts = [np.isfinite(each) * (1 + (own >= least)) for own, each in zip(urgency, slack, strict=True)]
            if tables.size_after(counts) <= budget:
                return [Pieces(*pair) for pair in zip(counts, cuts, strict=True)]
        return None

    def split(self, tables: Tables, slack: list[Array], gap: float) -> tuple[int, float] | None:
        """Return the variable whose best cells lie furthest apart, and a value between them."""
        found = []
        for variable, cells in enumerate(tables.cells):
            if len(tied := np.flatnonzero(slack[variable] <= slack[variable].min() + CUTS.tied * gap)) > 2:
                width, middle = self._measured(variable, Interval(cells.high[tied[0]], cells.low[tied[-1]]))
                found.append(
                    (
                        float(width) * (CUTS.split_pressure if self._is_pressure[variable] else 1),
                        variable,
                        float(middle),
                    )
                )
        return max(found)[1:] if found and max(found)[0] > NARROWEST else None

    def _measured(self, variable: int, cells: Interval) -> tuple[Array, Array]:
        """Return the widths and the middles."""
        zero, size = self._zeros[variable], self._sizes[variable]
        low, high = (np.arcsinh((end - zero) / size) for end in (cells.low, cells.high))
        middle = np.clip(zero + size * np.sinh((low + high) / 2), cells.low, cells.high)
        if self._is_pressure[variable]:
            return CUTS.pressure_weight * (high - low), middle
        plain = (
            CUTS.flow_weight * (cells.high - cells.low) / size
        )  # a price makes a wide cell dear, however large the flow
        return plain**0.75 * (high - low) ** 0.25, middle
