"""What follows a solve for money or for the least curtailment: the nodes' prices, and the least energy."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from gaspyomo.network.money import usual_rate
from gaspyomo.network.network import Network
from gaspyomo.network.prices import supply_money
from gaspyomo.nlp.suffixes import Slopes
from gaspyomo.results.data import gap_between, rows
from gaspyomo.results.result import Result
from gaspyomo.solvers.heuristics import solve_nbh
from gaspyomo.solvers.registry import solve_with_history
from gaspyomo.solvers.run import claim
from gaspyomo.studies.marginals import marginals
from gaspyomo.view.answer import Answer, Settings, load, trying, verified
from gaspyomo.view.objective import cost_unit
from gaspyomo.view.result import NO_CUT, tables_of

SLACK = 2e-7  # of the objective's terms, that it may rise by; at the very edge, a polish would have no interior


def solve_market(model: pyo.Block, solver: str, settings: Settings) -> tuple[Result, Answer]:
    """Solve a model, and go on if its objective is the network's own for money or curtailment."""
    result, answer = solve_with_history(model, solver, settings)
    network = result.network
    if network is None or result.objective is None or cost_unit(model) in ("", "kW") or answer.ending == "interrupted":
        return result, answer
    priced = result = with_prices(model, result, answer.slopes)
    if solver == "nbh" and _runs_for_free(network) and time.perf_counter() < settings.deadline:
        result = _with_least_energy(model, result, settings)
        for name, row in rows(priced, "nodes").items():
            rows(result, "nodes")[name] |= {"price": row["price"]} if "price" in row else {}
    return replace(result, seconds=time.perf_counter() - settings.started), answer


def with_prices(model: pyo.Block, result: Result, slopes: Slopes | None) -> Result:
    """Return the result of the model's point with each node's price, if its objective is money."""
    if not result.unit.endswith("/h") or (own := marginals(model, slopes)) is None:
        return result
    prices = [price if math.isfinite(price) else None for price in own["price"].tolist()]
    nodes = {
        name: row | {"price": price} for (name, row), price in zip(rows(result, "nodes").items(), prices, strict=True)
    }
    return replace(result, _tables=result._tables | {"nodes": nodes})


def _runs_for_free(network: Network) -> bool:
    """Say if the objective leaves it open how the stations run."""
    return bool(network.stations) and (network.objective == "curtailment" or not usual_rate(network))


def _with_least_energy(model: pyo.Block, result: Result, settings: Settings) -> Result:
    """Take the stations' cost down, as far as the objective stays what it is."""
    with _least_energy(model):
        answer = verified(model, claim(solve_nbh, model, replace(settings, start=None, options={}, gap=None)))
    if answer.objective is None or answer.objective >= sum(
        row["cost"] or 0.0 for row in rows(result, "stations").values()
    ):
        return result
    if (answer := verified(model, answer)).values is None:
        return result
    load(answer.variables, answer.values)
    is_proven = result.status == "optimal" and (gap_between(answer.objective, result.bound) or 0) <= (settings.gap or 0)
    status: Any = "optimal" if is_proven else "feasible"
    return replace(result, status=status, objective=answer.objective, _tables=tables_of(model))


@contextmanager
def _least_energy(model: pyo.Block) -> Iterator[None]:
    """Within the block, the objective is a limit. The supplies that it counts are held where they are at a bound."""
    network, is_money = model.network, model.network.objective == "money"
    worth = {
        node.id: supply_money(node.price, 1.0) if is_money else node.weight * node.is_sink for node in network.nodes
    }
    ends = {name: _bound_at(supply) for name, supply in model.supply.items() if not supply.fixed}
    held = {name: end for name, end in ends.items() if end is not None and (worth[name] or None not in ends.values())}
    size = sum(abs(worth[name]) * (abs(model.supply[name].value) + 1) for name in ends.keys() - held.keys())
    variables, block = [model.supply[name] for name in held], pyo.Block(concrete=True)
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
