"""Marginal costs at the nodes, and what follows a solve for money or curtailment: prices, and the least energy."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
import pyomo.environ as pyo

from gaspyomo.core.errors import InputError
from gaspyomo.io.results.result import Result, gap_between, rows, station_total
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.problem import CLOSED
from gaspyomo.network.data import HOUR, supply_money
from gaspyomo.network.elements import LINK_LIMITS
from gaspyomo.network.money import usual_rate
from gaspyomo.network.network import Network
from gaspyomo.nlp.cache import compiled
from gaspyomo.nlp.export import DualSolution
from gaspyomo.nlp.program import only_objective, values
from gaspyomo.solvers.adapter.columns import ColumnMap, gas_block
from gaspyomo.solvers.adapter.edits import Edits
from gaspyomo.solvers.adapter.objective import cost_unit
from gaspyomo.solvers.answer import SolveOptions, SolverAnswer, load, refusing, trying, verified
from gaspyomo.solvers.heuristics import solve_nbh
from gaspyomo.solvers.ipopt import slopes_here
from gaspyomo.solvers.result import NO_CUT, tables_of
from gaspyomo.solvers.run import claim, solve_with_history
from gaspyomo.solvers.scaled import require_unscaled

if TYPE_CHECKING:
    import pandas as pd

NEAR = 1e-4  # bar or kg/s: a limit this near binds
PRESSURE_LIMIT_ROWS = {
    f"{noun}_{limit.row}": limit.quantity.end
    for noun in ("station", "regulator")
    for limit in LINK_LIMITS
    if limit.quantity.end is not None
}


def marginal_costs(model: pyo.Block) -> "pd.DataFrame":
    """Return the slopes of the cost at each node of a solved model, with its unit counts and modes held.

    Of a model with several networks, give the block of one.

    Returns:
        A table by node id. `demand` is the kW that one more kg/s taken out there would cost, fed by
        `source`: the largest source that can reach it, or None where flexible supplies share the
        change. It is NaN where nothing can feed the node. `p_min` and `p_max` are the kW for raising
        the lower or upper pressure limit by one bar, and 0 unless it binds; a station's or regulator's
        own limit counts at its node. With another objective, read its unit for kW. Under money, `price` is
        `demand` for each kg: the node's own price of gas.

    Raises:
        InputError: The model does not hold a local optimum.
    """
    import pandas as pd  # slow to import

    require_unscaled(model)
    columns = marginals(model)
    if columns is None:
        raise InputError("marginal costs need a local optimum, and the model holds none; solve it with nbh first")
    index = pd.Index([node.id for node in gas_block(model).network.nodes], name="id")
    return pd.DataFrame(columns | {"source": pd.Series(columns["source"], index, dtype=object)}, index)


def marginals(model: pyo.Block, slopes: DualSolution | None = None) -> dict[str, Any] | None:
    """Return the columns of `marginal_costs`, or None with no local optimum. `slopes` are its own, if known."""
    with refusing():
        column_map = ColumnMap(gas_block(model))
        model = _solved(model)
        nlp = compiled(model, column_map.variables).nlp
        if slopes is None or slopes.program.variables is not nlp.program.variables:
            slopes = slopes_here(model, column_map.variables)
        if slopes is None:
            return None
        edits = Edits(column_map, nlp)
    program, (duals, costs) = slopes
    is_money = cost_unit(model).endswith("/h")
    dual = dict(zip(map(id, program.constraints), duals.tolist(), strict=False))
    ids = [node.id for node in column_map.network.nodes]
    x = values(column_map.variables)

    balance = dict(getattr(column_map.block, "balance", {}).items())
    price = np.array([-dual.get(id(balance.get(name)), 0.0) for name in ids])
    if column_map.fuel:  # a source's nomination counts with its growth, and in the row that sets that
        price *= column_map.fuel.growth(x)
        for (sources, *_), column in zip(column_map.fuel.parts, column_map.fuel.shares.tolist(), strict=True):
            row = getattr(column_map.block, "fuel_cover", {})
            key = column_map.keys[column][1]
            price[sources] += x[column] * dual.get(id(row[key] if key in row else None), 0.0)
    demand = np.full(len(ids), np.nan)
    source = list[Any]([None] * len(ids))
    supply = x[column_map.supply]
    supply_max = edits.upper[column_map.supply]
    for part in _parts(column_map, edits.lower < edits.upper, x):
        if (column_map.leaks | (supply < supply_max - NEAR))[part].any():
            demand[part] = price[part]
        elif supply[part].max() > 0:
            largest = part[supply[part].argmax()]
            source_price = column_map.network.nodes[largest].price
            bought = supply_money(source_price, column_map.fuel.growth(x)[largest]) if is_money else 0.0
            demand[part] = price[part] - price[largest] + bought
            for node in part.tolist():
                source[node] = ids[largest]

    limit = costs[column_map.pressure]
    links = {(link.noun, link.id): number for number, link in enumerate(column_map.network.links)}
    for family, end in PRESSURE_LIMIT_ROWS.items():
        for name, row in getattr(column_map.block, family, {}).items():
            limit[column_map.problem.ends[end, links[family.split("_")[0], name]]] += dual.get(id(row), 0.0)
    limit[np.abs(limit) * NEAR < 1e-8 / abs(program.row_scale[-1])] = 0.0
    columns = {"demand": demand, "p_min": limit.clip(min=0), "p_max": limit.clip(max=0)}
    columns = {name: program.sense * column + 0.0 for name, column in columns.items()}
    return {"demand": None, "source": source} | columns | ({"price": columns["demand"] / HOUR} if is_money else {})


def _solved(block: pyo.Block) -> pyo.Block:
    """Return the nearest model round a block that has an objective: the one whose optimum it holds."""
    model = block
    while model is not None and only_objective(model) is None:
        model = model.parent_block()
    return block if model is None else model


def _parts(column_map: ColumnMap, free: Array, x: Array) -> list[Array]:
    """Return the sets of nodes between which a flow can change."""
    problem = column_map.problem
    graph = nx.empty_graph(len(column_map.pressure))
    graph.add_edges_from(problem.pipe_ends.T[free[column_map.pipe_flow]].tolist())
    graph.add_edges_from(problem.ends.T[free[column_map.flow] & (column_map.to_point(x).mode != CLOSED)].tolist())
    return [np.array(sorted(part)) for part in nx.connected_components(graph)]


SLACK = 2e-7  # of the objective's terms, that it may rise by; at the very edge, a polish would have no interior


def solve_market(model: pyo.Block, solver: str, settings: SolveOptions) -> tuple[Result, SolverAnswer]:
    """Solve a model, and go on if its objective is the network's own for money or curtailment."""
    result, answer = solve_with_history(model, solver, settings)
    network = result.network
    if network is None or result.objective is None or cost_unit(model) in ("", "kW") or answer.ending == "interrupted":
        return result, answer
    priced = result = with_prices(model, result, answer.slopes)
    if solver == "nbh" and _runs_for_free(network) and time.perf_counter() < settings.deadline:
        result = _with_least_energy(model, result, settings)
        for name, row in rows(priced, "nodes").items():
            if "price" in row:
                rows(result, "nodes")[name]["price"] = row["price"]
    return replace(result, seconds=time.perf_counter() - settings.started), answer


def with_prices(model: pyo.Block, result: Result, slopes: DualSolution | None) -> Result:
    """Return the result of the model's point with each node's price, if its objective is money."""
    columns = marginals(model, slopes) if result.unit.endswith("/h") else None
    if columns is None:
        return result
    prices = [price if math.isfinite(price) else None for price in columns["price"].tolist()]
    nodes = {
        name: row | {"price": price} for (name, row), price in zip(rows(result, "nodes").items(), prices, strict=True)
    }
    return replace(result, _tables=result._tables | {"nodes": nodes})


def _runs_for_free(network: Network) -> bool:
    """Say if the objective leaves it open how the stations run."""
    return bool(network.stations) and (network.objective == "curtailment" or not usual_rate(network))


def _with_least_energy(model: pyo.Block, result: Result, settings: SolveOptions) -> Result:
    """Take the stations' cost down, as far as the objective stays what it is."""
    with _least_energy(model):
        answer = verified(model, claim(solve_nbh, model, replace(settings, start=None, options={}, gap=None)))
    if answer.objective is None or answer.objective >= station_total(result, "cost"):
        return result
    answer = verified(model, answer)
    if answer.values is None:
        return result
    load(answer.variables, answer.values)
    is_proven = result.status == "optimal" and (gap_between(answer.objective, result.bound) or 0) <= (settings.gap or 0)
    status: Any = "optimal" if is_proven else "feasible"
    return replace(result, status=status, objective=answer.objective, _tables=tables_of(model))


@contextmanager
def _least_energy(model: pyo.Block) -> Iterator[None]:
    """Within the block, the objective is a limit. The supplies that it counts are held where they are at a bound."""
    network = model.network
    if network.objective == "money":
        worth = {node.id: supply_money(node.price, 1.0) for node in network.nodes}
    else:
        worth = {node.id: node.weight if node.is_sink else 0.0 for node in network.nodes}
    ends = {name: _bound_at(supply) for name, supply in model.supply.items() if not supply.fixed}
    held = {name: end for name, end in ends.items() if end is not None and (worth[name] or None not in ends.values())}
    size = sum(abs(worth[name]) * (abs(model.supply[name].value) + 1) for name in ends.keys() - held.keys())
    variables = [model.supply[name] for name in held]
    block = pyo.Block(concrete=True)
    with trying(variables, list(held.values())):
        try:
            model.add_component("_least_energy", block)
            block.energy = pyo.Objective(expr=pyo.quicksum(model.station_cost.values()))
            if size:
                block.as_good = pyo.Constraint(expr=model.cost.expr <= pyo.value(model.cost) + SLACK * size)
            model.cost.deactivate()
            for variable in variables:
                variable.fix()
            yield
        finally:
            for variable in variables:
                variable.unfix()
            model.cost.activate()
            model.del_component(block)


def _bound_at(supply: Any) -> float | None:
    return next((float(side) for side in supply.bounds if side is not None and abs(supply.value - side) < NO_CUT), None)
