"""What a plan costs, and the small price that keeps its set points smooth."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pyomo.environ as pyo

from gaspyomo.base.fields import Value
from gaspyomo.model.objective import worth
from gaspyomo.model.plan.line_pack import blocks_of
from gaspyomo.model.record import built
from gaspyomo.model.scales import Scales
from gaspyomo.network.horizon import Horizon
from gaspyomo.network.horizon.times import weights
from gaspyomo.network.money import usual_rate
from gaspyomo.network.prices import supply_money

PRESSURE_CHANGE = 0.02  # kW for each (bar/h)², and each kg/s of the usual flow
FLOW_CHANGE = 5.0  # kW for each (kg/s an hour)², over the usual flow
SUDDEN = 0.25  # h; a change costs no more in a shorter step, or a switch would have no finite price
USUAL_HEAD = 30.0  # kW for each kg/s
FOR_FREE = 1e-2  # of a kW's worth: what it counts in the roughness, where the objective does not count it


def hourly_worth(horizon: Horizon) -> float:
    """Return how much of the objective counts as a kWh."""
    return float(np.mean([worth(period) for period in horizon.periods]))


def _smoothing_worth(horizon: Horizon) -> float:
    """Return the same for the roughness, which a very dear kWh must not let outweigh the trade in gas."""
    flexible = (node for period in horizon.periods for node in period.nodes if node.supply_min is not None)
    dearest = max((abs(supply_money(node.price, 1.0)) for node in flexible), default=0.0)
    most = dearest / USUAL_HEAD if dearest and horizon.network.objective == "money" else np.inf
    return float(min(hourly_worth(horizon), most))


def cost_scale(horizon: Horizon, flow: float) -> float:
    """Return the factor that brings each time's part of the objective to about 1, for a usual flow."""
    return 1 / (10 * flow * hourly_worth(horizon) * float(weights(horizon.hours).mean()))


def add_plan_objective(model: pyo.Block, scales: Scales) -> None:
    horizon: Horizon = model.horizon
    blocks, spans, kwh = blocks_of(model), weights(horizon.hours).tolist(), _smoothing_worth(horizon)
    timed = list(zip(spans, blocks, strict=True))
    model.running_cost = pyo.Expression(expr=pyo.quicksum(span * block.hourly_cost for span, block in timed))
    priced = ((block, each) for block in model.at.values() for each in block.network.stations if each.start_cost)
    model.start_cost = pyo.Expression(expr=pyo.quicksum(s.start_cost * block.starts[s.id] for block, s in priced))
    terms = list(_changes(model, scales, kwh))
    if horizon.network.objective != "energy":
        idle = [(span, b) for span, b in timed if b.network.objective == "curtailment" or not usual_rate(b.network)]
        terms += [FOR_FREE * kwh * span * cost for span, block in idle for cost in block.station_cost.values()]
    model.smoothing = pyo.Param(initialize=1.0, mutable=True, within=pyo.NonNegativeReals)
    model.roughness = pyo.Expression(expr=pyo.quicksum(terms))
    model.cost = pyo.Objective(expr=model.running_cost + model.start_cost + model.smoothing * model.roughness)
    model.scaling_factor[model.cost] = cost_scale(horizon, scales.flow)
    built(model).note(model.cost)


def _changes(model: pyo.Block, scales: Scales, kwh: float) -> Iterator[Value]:
    """The set points are the links' flows and pressures, and the flexible supplies. A packing that rings counts too."""
    horizon: Horizon = model.horizon
    network = horizon.network
    controls = network.stations + network.regulators
    flexible = dict.fromkeys(name for block in model.at.values() for name, own in block.supply.items() if not own.fixed)
    ends = dict.fromkeys([*(end for link in controls for end in (link.from_node, link.to_node)), *flexible])
    flows = [(f"{link.noun}_flow", link.id) for link in controls] + [("supply", name) for name in flexible]
    flows += [("packing", name) for name in horizon.cells.volumes]
    for (before, block), span in zip(pairwise(blocks_of(model)), np.diff(horizon.hours).tolist(), strict=True):
        price = kwh / max(span, SUDDEN)
        for name in ends:
            yield price * PRESSURE_CHANGE * scales.flow * (block.pressure[name] - before.pressure[name]) ** 2
        for family, name in flows:
            yield (
                price * FLOW_CHANGE / scales.flow * (getattr(block, family)[name] - getattr(before, family)[name]) ** 2
            )
