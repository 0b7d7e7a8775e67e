"""What one more kg/s, or one more bar, would cost at each node."""

from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
import pyomo.environ as pyo

from gaspyomo.base.errors import InputError
from gaspyomo.network.prices import HOUR, supply_money
from gaspyomo.nlp.cache import compiled
from gaspyomo.nlp.program import only_objective, values
from gaspyomo.nlp.suffixes import Slopes
from gaspyomo.peers.ipopt import slopes_here
from gaspyomo.reduced.problem import CLOSED, Array
from gaspyomo.view.answer import refusing
from gaspyomo.view.edits import Edits
from gaspyomo.view.layout import Layout, gas_block
from gaspyomo.view.objective import cost_unit
from gaspyomo.view.scaled import require_unscaled

if TYPE_CHECKING:
    import pandas as pd

NEAR = 1e-4  # bar or kg/s: a limit this near binds
LIMITS = {"station_p_in_min": 0, "regulator_p_in_min": 0, "station_p_out_max": 1, "regulator_p_out_max": 1}  # the end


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
    if (columns := marginals(model)) is None:
        raise InputError("marginal costs need a local optimum, and the model holds none; solve it with nbh first")
    index = pd.Index([node.id for node in gas_block(model).network.nodes], name="id")
    return pd.DataFrame(columns | {"source": pd.Series(columns["source"], index, dtype=object)}, index)


def marginals(model: pyo.Block, slopes: Slopes | None = None) -> dict[str, Any] | None:
    """Return the columns of `marginal_costs`, or None with no local optimum. `slopes` are its own, if known."""
    with refusing():
        layout, model = Layout(gas_block(model)), _solved(model)
        nlp = compiled(model, layout.variables).nlp
        if slopes is None or slopes.program.variables is not nlp.program.variables:
            slopes = slopes_here(model, layout.variables)
        if slopes is None:
            return None
        edits = Edits(layout, nlp)
    program, (duals, costs) = slopes
    is_money = cost_unit(model).endswith("/h")
    dual = dict(zip(map(id, program.constraints), duals.tolist(), strict=False))
    ids, x = [node.id for node in layout.network.nodes], values(layout.variables)

    balance = dict(getattr(layout.block, "balance", {}).items())
    price = np.array([-dual.get(id(balance.get(name)), 0.0) for name in ids])
    if layout.fuel:  # a source's nomination counts with its growth, and in the row that sets that
        price *= layout.fuel.growth(x)
        for (sources, _), column in zip(layout.fuel.parts, layout.fuel.shares.tolist(), strict=True):
            row = getattr(layout.block, "fuel_cover", {})
            key = layout.keys[column][1]
            price[sources] += x[column] * dual.get(id(row[key] if key in row else None), 0.0)
    demand, source = np.full(len(ids), np.nan), list[Any]([None] * len(ids))
    supply, most = x[layout.supply], edits.upper[layout.supply]
    for part in _parts(layout, edits.lower < edits.upper, x):
        if (layout.leaks | (supply < most - NEAR))[part].any():
            demand[part] = price[part]
        elif supply[largest := part[supply[part].argmax()]] > 0:
            bought = supply_money(layout.network.nodes[largest].price, layout.fuel.growth(x)[largest]) * is_money
            demand[part] = price[part] - price[largest] + bought
            for node in part.tolist():
                source[node] = ids[largest]

    limit = costs[layout.pressure]
    links = {(link.noun, link.id): number for number, link in enumerate(layout.network.links)}
    for family, end in LIMITS.items():
        for name, row in getattr(layout.block, family, {}).items():
            limit[layout.problem.ends[end, links[family.split("_")[0], name]]] += dual.get(id(row), 0.0)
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


def _parts(layout: Layout, free: Array, x: Array) -> list[Array]:
    """Return the sets of nodes between which a flow can change."""
    problem, graph = layout.problem, nx.empty_graph(len(layout.pressure))
    graph.add_edges_from(problem.pipe_ends.T[free[layout.pipe_flow]].tolist())
    graph.add_edges_from(problem.ends.T[free[layout.flow] & (layout.to_point(x).mode != CLOSED)].tolist())
    return [np.array(sorted(part)) for part in nx.connected_components(graph)]
