"""Bring the DP's view up to date with a local optimum, for all of the model that it cannot see.

The rows that the user added are priced by their multipliers, and a pipe with another law gets the resistance that it
shows at that point. Then the DP agrees with the model there, to first order.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from gaspyomo.model.cost import station_cost
from gaspyomo.nlp.compiler.model import compile_formulas
from gaspyomo.nlp.ipopt import Nlp
from gaspyomo.physics.gas import pressure_loss
from gaspyomo.reduced.points import Point
from gaspyomo.reduced.problem import Array, Problem, Slopes, Tariff
from gaspyomo.view.layout import Layout
from gaspyomo.view.objective import normalised

FELT = 1e-4  # of a typical station's cost: a price that moves less over a variable's size is noise
MOST_RESISTANCE = 1e6  # times the pipe's own, for one that holds a pressure at no flow


class Guide:
    """Fulfils `reduced.protocols.Guide`.

    Args:
        priced: A mask of the rows to price, with the objective.
        lawless: A mask of the pipes whose own equation is gone.
        tied: A mask of the nodes whose supply follows from other variables, so that no cycle can move it.
    """

    def __init__(self, layout: Layout, nlp: Nlp, priced: Array, lawless: Array, tied: Array) -> None:
        self._layout, self._nlp, self._priced, self._lawless, self._tied = layout, nlp, priced, lawless, tied

    def at(self, problem: Problem, point: Point) -> Problem:
        """Return the view that agrees with the model at a point that Ipopt left."""
        if self._lawless.any():
            problem = replace(problem, pipe_k=np.where(self._lawless, self._resistance(problem, point), problem.pipe_k))
        if self._tied.any():
            low, high = (np.where(self._tied, point.supply, side) for side in (problem.supply_min, problem.supply_max))
            problem = replace(problem, supply_min=low, supply_max=high)
        return replace(problem, tariff=self.tariff(problem, point)) if self._priced.any() else problem

    def tariff(self, problem: Problem, point: Point) -> Tariff:
        """Return the Lagrangian as a weight on each station's cost, and a price for all that is left over."""
        layout, program, x = self._layout, self._nlp.program, point.values
        assert x is not None
        duals = np.zeros(len(program.row_lower)) if point.prices is None else point.prices.source.duals
        factors = np.append(-np.nan_to_num(duals) / program.row_scale[:-1], 1 / abs(program.row_scale[-1]))
        factors *= self._priced

        def slopes_at(x: Array) -> tuple[Array, sparse.csr_array]:
            (rows, columns, slopes), (stations, own, costs) = self._nlp.slopes(x), self._costs.slopes(x)
            lagrangian = np.bincount(columns, slopes * factors[rows], len(x))
            return lagrangian, sparse.csr_array((costs, (stations, own)), (problem.stations + 1, len(x)))[:-1]

        # A station that is off has no slopes, so its weight is read where it runs.
        used = np.isin(np.arange(len(x)), self._costs.slopes(x)[1])
        lagrangian, costs = slopes_at(np.where(used & (np.abs(x) < 1e-3 * program.size), 0.3 * program.size, x))
        inner = used * program.size**2  # the variables inside the stations, which the DP has no price for
        inner[np.concatenate([layout.pressure, layout.flow, layout.choices])] = 0.0
        weights = costs @ (lagrangian * inner) / np.maximum(costs.multiply(costs) @ inner, 1e-300)
        lagrangian, costs = slopes_at(x)
        rest = np.append(lagrangian - costs.T @ weights.clip(min=0), 0.0)
        felt = FELT * problem.typical_cost * np.abs(weights).sum() / max(len(weights), 1)
        rest[:-1] *= np.abs(rest[:-1]) * program.size > felt
        slopes = Slopes(*(rest[at] for at in (layout.pressure, layout.supply, layout.pipe_flow, layout.flow)))
        exact = Tariff(weights, rest[layout.units, None], rest[layout.mode][..., None], slopes)
        return normalised(problem, exact if any(map(np.any, slopes)) else exact._replace(slopes=None))

    @cached_property
    def _costs(self) -> Nlp:
        block, network = self._layout.block, self._layout.network
        return Nlp(compile_formulas((station_cost(block, network, s) for s in network.stations), self._nlp.program))

    def _resistance(self, problem: Problem, point: Point) -> Array:
        inlet, outlet = problem.network.gas.potential(point.pressure[problem.pipe_ends])
        fall, flow, own = inlet - problem.climb[0] * outlet, point.pipe_flow, self._layout.problem.pipe_k
        stretch = problem.climb[1] * problem.laws.factors(flow)
        shown = fall / pressure_loss(stretch, np.where(np.abs(flow) < 1e-6, np.copysign(1e-6, fall), flow))
        is_idle = np.abs(fall) + own * flow**2 < 1e-5 * inlet
        return np.where(is_idle, own, shown.clip(own / MOST_RESISTANCE, own * MOST_RESISTANCE))
