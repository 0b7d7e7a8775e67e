"""A model whose limits on the gas may be broken at a price. Every move of a search can then steer towards them."""

from collections.abc import Iterator
from contextlib import contextmanager

import pyomo.environ as pyo

from gaspyomo.model.gases import gas_excess
from gaspyomo.model.objective import worth_of_a_kw
from gaspyomo.model.scales import Scales
from gaspyomo.network.data import mixing_of
from gaspyomo.nlp.program import only_objective

PRICE = 3e4  # kW for each kg/s of the usual flow, and for each typical size by which a limit is broken


@contextmanager
def with_elastic_limits(model: pyo.Block) -> Iterator[None]:
    """Within the block, the objective also pays for what each active limit on a node's gas gives."""
    network = model.network
    mixing = mixing_of(network)
    objective = only_objective(model)
    assert mixing is not None
    assert objective is not None
    scales = Scales.of(network)
    block = pyo.Block(concrete=True)
    block.give = pyo.VarList(domain=pyo.NonNegativeReals, initialize=0.0)
    block.yielding = pyo.ConstraintList()
    rows = []
    for name, limit, allowed in mixing.limits():
        family = getattr(model, f"node_{limit.row}", {})
        if name in family and family[name].active:
            rows.append(family[name])
            excess = gas_excess(model, name, limit, allowed)
            block.yielding.add(excess / scales.typical(limit.unit) <= block.give.add())
    price = int(objective.sense) * PRICE * scales.flow * worth_of_a_kw(network)
    block.cost = pyo.Objective(expr=objective.expr + price * pyo.quicksum(block.give.values()), sense=objective.sense)
    try:
        model.add_component("_elastic", block)
        for replaced in (objective, *rows):
            replaced.deactivate()
        yield
    finally:
        for replaced in (objective, *rows):
            replaced.activate()
        model.del_component(block)
