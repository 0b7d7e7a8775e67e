"""The model's objective as prices that the DP can use, and a point's multipliers as prices for the lower bound."""

from typing import Any

import networkx as nx
import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import replace_expressions
from pyomo.repn import generate_standard_repn

from gaspyomo.kernels.arrays import Array
from gaspyomo.model.components import built
from gaspyomo.nbh.arrays.points import Point
from gaspyomo.nbh.arrays.problem import Problem, Slopes, Tariff
from gaspyomo.network.data import objective_unit, supply_money
from gaspyomo.network.elements import TABLES
from gaspyomo.network.money import Tariffs, priced_as_fuel, usual_rate
from gaspyomo.nlp.local import LocalSolver
from gaspyomo.nlp.program import active_objective, bounds
from gaspyomo.solvers.adapter.columns import ColumnMap, gas_blocks

LEAST_WEIGHT = 0.02  # of the mean: a station that costs nothing should still not lift for nothing


def cost_unit(model: pyo.Block) -> str:
    """Return the unit of the objective if that is one that `build_model` made, or else nothing."""
    for block in gas_blocks(model):
        record = built(block)
        for objective in model.component_data_objects(pyo.Objective, active=True):
            if objective.expr is record.formulas.get("cost", {}).get(None) and not record.is_rewritten(objective):
                return objective_unit(block.network)
    return ""


def merit_order(prices: Array, low: Array, high: Array) -> tuple[float, float]:
    """Return the least that supplies in these ranges cost if they need only add up to 0, and the price that clears."""
    if not np.isfinite(high - low).all() or not (low < high).any():
        return -np.inf, 0.0
    order = np.flatnonzero(low < high)[np.argsort(prices[low < high], kind="stable")]
    last = min(int(np.searchsorted(np.cumsum((high - low)[order]), -low.sum())), len(order) - 1)
    clearing = float(prices[order[last]])
    margins = prices - clearing
    return float(np.minimum(margins * low, margins * high).sum()), clearing


def scaled_tariff(problem: Problem, tariff: Tariff) -> Tariff:
    """Return a tariff scaled so that a typical station costs what it does in kW."""
    weights, unit, mode, slopes = tariff._replace(weight=tariff.weight.clip(min=0))
    priced = 2 * np.abs(unit).sum() + np.abs(mode).max(axis=1, initial=0.0).sum()
    if slopes is not None:  # over a tenth of their range
        # The supplies add up to 0, so only what sets their prices apart counts.
        clearing = merit_order(slopes.supply, problem.supply_min, problem.supply_max)[1]
        slopes = slopes._replace(supply=(slopes.supply - clearing) * problem.flexible)
        priced += 0.1 * np.abs(slopes.pressure) @ problem.p_max
        priced += 0.1 * sum(np.abs(part).sum() for part in slopes[1:]) * 4 * problem.typical_cost / problem.lift_price
    scale = (weights.sum() + priced / problem.typical_cost) / max(len(weights), 1)
    if not scale:
        return Tariff.plain(problem)
    slopes = slopes and Slopes(*(part / scale for part in slopes))
    return Tariff(np.maximum(weights / scale, LEAST_WEIGHT), unit / scale, mode / scale, slopes)


class ObjectiveTerms:
    """The objective as weights on `station_cost` and prices of units, modes and supplies. Any rest is left to Ipopt.

    Attributes:
        is_built: It is the one that `build_model` made.
        is_plain: And that is the cost in kW.
        is_priced: The weights and prices are the whole of it.
        network: The one whose stations' costs the weights are for.
        least: No point can have a lower value of what is minimised.
        base: What the supplies would cost if the network carried anything for free, with any constant.
    """

    def __init__(self, model: pyo.Block | None, column_map: ColumnMap) -> None:
        """Without a model, the objective is one that only the compiled form knows."""
        self._column_map = column_map
        objective = None if model is None else active_objective(model)
        block = column_map.block
        formulas = built(block).formulas
        network = column_map.network
        members = dict(getattr(block, "station_cost", {}).items())
        costs = {key: c for key, c in members.items() if c.expr is formulas.get("station_cost", {}).get(key)}
        self._weights = np.ones(len(column_map.units))
        self._prices = np.zeros(len(column_map.variables) + 1)
        self.is_built = (
            objective is not None
            and objective.is_minimizing()
            and objective.expr is formulas.get("cost", {}).get(None)
            and len(costs) == len(column_map.units)
        )
        self.is_plain = self.is_built and network.objective == "energy"
        self.is_priced = model is not None
        self._constant = None if objective is None else 0.0
        self.least = 0.0 if self.is_priced else -np.inf
        self.base = 0.0
        self.network = network
        self._is_exact = True
        if objective is not None and not self.is_plain:
            self._split(objective, costs)
        if self.is_built and network.objective == "money":
            self._price_each_unit()
        rates = (term for unit in self.network.compressor_types for term in unit.energy_rate or ())
        if self.network.cost == "fuel" and min(rates, default=0.0) < 0:
            self.least = -np.inf

    def tariff(self, problem: Problem) -> Tariff | None:
        """Return the prices, scaled so that a typical station costs what it does in kW."""
        if self.is_plain:
            return None
        return scaled_tariff(problem, self.unscaled_tariff())

    def exactly(self) -> tuple[Tariff, float] | None:
        """Return what is minimised as a tariff and a constant, or None if it is more than the bound can price."""
        column_map = self._column_map
        prices = self._prices
        unpriced = np.concatenate([column_map.machines.chosen.ravel(), column_map.decisions.columns, column_map.supply])
        if self._constant is None or not (self.is_priced and self._is_exact) or prices[unpriced].any():
            return None
        return self.unscaled_tariff(), self._constant

    def unscaled_tariff(self) -> Tariff:
        """Return the weights and prices in the objective's own unit."""
        column_map = self._column_map
        prices = self._prices
        slopes = Slopes(
            *(
                prices[columns]
                for columns in (column_map.pressure, column_map.supply, column_map.pipe_flow, column_map.flow)
            )
        )
        priced_slopes = slopes if slopes.supply.any() else None
        return Tariff(self._weights, prices[column_map.units, None], prices[column_map.mode][..., None], priced_slopes)

    def _price_each_unit(self) -> None:
        """Weights on the stations' costs miss that a station's units differ in price, and fuel bought at a source."""
        network = self.network
        column_map = self._column_map
        tariffs = Tariffs(network)
        is_bought = any(tariffs.paid_at_sources(station) for station in network.stations)
        if self.is_priced and not is_bought:
            return
        rate = usual_rate(network)
        priced = priced_as_fuel(network, rate) if rate else None
        if priced is None:
            return
        self.network = priced
        self.is_priced = True
        self._is_exact = not is_bought
        self._weights[:] = rate
        self._prices[column_map.choices] = 0.0
        supplies = ((node, column_map.block.supply[node.id]) for node in network.nodes)
        self._constant = sum(supply_money(node.price, supply.value) for node, supply in supplies if supply.fixed)
        self.least = -np.inf if is_bought or self._prices[column_map.supply].any() else self._constant

    def _split(self, objective: Any, costs: dict[str, Any]) -> None:
        column_map = self._column_map
        sense = int(objective.sense)
        stand_in = pyo.Var(range(len(column_map.units)))
        stand_in.construct()
        stations = enumerate(column_map.network.stations)
        swaps = {id(costs[station.id]): stand_in[number] for number, station in stations if station.id in costs}
        terms = generate_standard_repn(replace_expressions(objective.expr, swaps), quadratic=False)
        slopes = {id(v): sense * float(c) for v, c in zip(terms.linear_vars, terms.linear_coefs, strict=True)}
        self._weights = np.array([slopes.pop(id(variable), 0.0) for variable in stand_in.values()])
        priced = np.append(column_map.choices, column_map.supply)
        self._prices[priced] = [slopes.pop(id(column_map.variables[j]), 0.0) for j in priced.tolist()]
        self.is_priced = not slopes and terms.is_linear() and bool((self._weights >= 0).all())
        self._constant = sense * float(terms.constant)
        bought = 0.0
        supply = self._prices[column_map.supply]
        if supply.any():
            bought = merit_order(supply, *bounds([column_map.variables[j] for j in column_map.supply.tolist()]))[0]
        self.base = self._constant + (bought if np.isfinite(bought) else 0.0)
        is_floor = self.is_priced and (self._prices[column_map.choices] >= 0).all()
        is_floor = is_floor and not (supply.any() and (column_map.fuel or column_map.leaks.any()))
        self.least = self._constant + bought if is_floor else -np.inf


ROW_TABLES = {table[:-1]: table for table in TABLES}  # whose element a row belongs to, by the row's first word
ROW_TABLES |= {"short": "pipes", "fixed": "pipes", "machine": "stations", "stage": "stations"}
MAX_PRICE_FACTOR = 4.0  # times the usual size; at a degenerate point, multipliers have no bound


def prices_at(column_map: ColumnMap, nlp: LocalSolver, point: Point) -> tuple[Array, Array]:
    """Return the price of gas at each node, and that of the potential at each end of each arc (2 × arcs).

    Both are capped, since at a degenerate point the multipliers have no bound.
    """
    problem = column_map.problem
    network = column_map.network
    program = nlp.program
    ends = np.hstack([problem.pipe_ends, problem.ends])
    gas = np.zeros(len(network.nodes))
    prices = np.zeros(ends.shape)
    if point.prices is None or point.values is None:
        return gas, prices
    numbers = {(f"{arc.noun}s", arc.id): number for number, arc in enumerate(network.pipes + network.links)}
    nodes = {node.id: number for number, node in enumerate(network.nodes)}
    owner = np.full(len(program.offsets), -1)
    duals = np.append(np.nan_to_num(point.prices.source.duals, posinf=0.0, neginf=0.0), 0.0)
    for row, constraint in enumerate(program.constraints):
        family = constraint.parent_component().local_name
        key = constraint.index()
        if constraint.parent_block() is not column_map.block:
            continue
        if family == "balance" and key in nodes:
            gas[nodes[key]] = duals[row]
        owner[row] = numbers.get(
            (ROW_TABLES.get(family.partition("_")[0], ""), key[0] if isinstance(key, tuple) else key), -1
        )
    rows, columns, slopes = nlp.slopes(point.values)
    is_owned = owner[rows] >= 0
    arcs = owner[rows][is_owned]
    pulls = (slopes * (duals / program.row_scale)[rows])[is_owned]
    for end, end_nodes in enumerate(ends):
        pull = np.bincount(arcs, pulls * (columns[is_owned] == column_map.pressure[end_nodes][arcs]), len(end_nodes))
        prices[end] = pull / (
            2 * np.maximum(point.pressure[end_nodes], 1.0) * network.gas.density_factor(point.pressure[end_nodes])
        )
    flow = np.abs(np.append(point.flow, point.supply)).max()
    per_flow = MAX_PRICE_FACTOR * _usual_price(point, problem)
    per_square = per_flow * flow / np.maximum(point.pressure[ends], 1.0) ** 2
    capped = np.zeros(len(gas))
    graph = nx.Graph(ends.T.tolist())
    for part in nx.connected_components(graph):
        for known, node in nx.bfs_edges(graph, min(part)):
            capped[node] = capped[known] + np.clip(gas[node] - gas[known], -per_flow, per_flow)
    for part in map(list, nx.connected_components(graph)):  # a flexible supply has a price too
        capped[part] += np.median(gas[part] - capped[part]).clip(-per_flow * len(part), per_flow * len(part))
    return capped, prices.clip(-per_square, per_square)


def _usual_price(point: Point, problem: Problem) -> float:
    """Return about what 1 kg/s costs, in the objective's own unit."""
    return max(problem.lift_price, abs(point.cost) / max(float(np.abs(point.supply).max()), 1e-3))
