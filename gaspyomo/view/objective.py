"""Read the active objective as prices that the DP can use."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import replace_expressions
from pyomo.repn import generate_standard_repn

from gaspyomo.model.record import built
from gaspyomo.nlp.program import active_objective
from gaspyomo.reduced.problem import Problem, Slopes, Tariff
from gaspyomo.view.layout import Layout

LEAST_WEIGHT = 0.02  # of the mean: a station that costs nothing should still not lift for nothing


def normalised(problem: Problem, tariff: Tariff) -> Tariff:
    """Return a tariff scaled so that a typical station costs what it does in kW."""
    weights, unit, mode, slopes = tariff._replace(weight=tariff.weight.clip(min=0))
    priced = 2 * np.abs(unit).sum() + np.abs(mode).max(axis=1, initial=0.0).sum()
    if slopes is not None:  # over a tenth of their range
        priced += 0.1 * np.abs(slopes.pressure) @ problem.p_max
        priced += 0.1 * sum(np.abs(part).sum() for part in slopes[1:]) * 4 * problem.typical_cost / problem.lift_price
    if not (scale := (weights.sum() + priced / problem.typical_cost) / max(len(weights), 1)):
        return Tariff.plain(problem)
    slopes = slopes and Slopes(*(part / scale for part in slopes))
    return Tariff(np.maximum(weights / scale, LEAST_WEIGHT), unit / scale, mode / scale, slopes)


class Reading:
    """The objective as weights on `station_cost` and prices of units and modes. Any rest is left to Ipopt.

    Attributes:
        is_plain: It is the cost that `build_model` made.
        is_priced: The weights and prices are the whole of it.
        least: No point can have a lower value of what is minimised.
    """

    def __init__(self, model: pyo.Block | None, layout: Layout) -> None:
        """Without a model, the objective is one that only the compiled form knows."""
        self._layout, objective, block = layout, None if model is None else active_objective(model), layout.block
        formulas, network = built(block).formulas, layout.network
        members = dict(getattr(block, "station_cost", {}).items())
        costs = {key: c for key, c in members.items() if c.expr is formulas.get("station_cost", {}).get(key)}
        self._weights, self._prices = np.ones(len(layout.units)), np.zeros(len(layout.variables) + 1)
        self.is_plain = (
            objective is not None
            and objective.is_minimizing()
            and objective.expr is formulas.get("cost", {}).get(None)
            and len(costs) == len(layout.units)
        )
        self.is_priced, self._constant = model is not None, None if objective is None else 0.0
        self.least = 0.0 if self.is_priced else -np.inf
        if objective is not None and not self.is_plain:
            self._split(objective, costs)
        if network.cost == "fuel" and any(c < 0 for unit in network.compressor_types for c in unit.fuel or ()):
            self.least = -np.inf

    def tariff(self, problem: Problem) -> Tariff | None:
        """Return the prices, scaled so that a typical station costs what it does in kW."""
        if self.is_plain:
            return None
        return normalised(problem, self._tariff())

    def exactly(self) -> tuple[Tariff, float] | None:
        """Return what is minimised as a tariff and a constant, or None if it is more than that."""
        layout, prices = self._layout, self._prices
        unpriced = np.append(layout.machines.chosen, layout.decisions.columns)  # a tariff has no place for these
        if self._constant is None or not self.is_priced or prices[unpriced].any():
            return None
        return self._tariff(), self._constant

    def _tariff(self) -> Tariff:
        layout, prices = self._layout, self._prices
        return Tariff(self._weights, prices[layout.units, None], prices[layout.mode][..., None])

    def _split(self, objective: Any, costs: dict[str, Any]) -> None:
        layout, sense = self._layout, int(objective.sense)
        stand_in = pyo.Var(range(len(layout.units)))
        stand_in.construct()
        stations = enumerate(layout.network.stations)
        swaps = {id(costs[station.id]): stand_in[number] for number, station in stations if station.id in costs}
        terms = generate_standard_repn(replace_expressions(objective.expr, swaps), quadratic=False)
        slopes = {id(v): sense * float(c) for v, c in zip(terms.linear_vars, terms.linear_coefs, strict=True)}
        self._weights = np.array([slopes.pop(id(variable), 0.0) for variable in stand_in.values()])
        self._prices[layout.choices] = [slopes.pop(id(layout.variables[j]), 0.0) for j in layout.choices.tolist()]
        self.is_priced = not slopes and terms.is_linear() and bool((self._weights >= 0).all())
        self._constant = sense * float(terms.constant)
        self.least = self._constant if self.is_priced and (self._prices >= 0).all() else -np.inf
