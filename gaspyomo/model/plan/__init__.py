"""The MINLP over time: a block with the steady equations for each time, and the rows that join them."""

import pyomo.environ as pyo

from gaspyomo.base.garbage import uncollected
from gaspyomo.model import add_equations
from gaspyomo.model.balance import add_source_limits
from gaspyomo.model.objective import hourly_cost
from gaspyomo.model.plan.ends import add_ends
from gaspyomo.model.plan.line_pack import add_line_pack, add_pipe_ends, add_stocks
from gaspyomo.model.plan.objective import add_plan_objective
from gaspyomo.model.plan.starts import add_openings, add_starts, bar_choices
from gaspyomo.model.readable import DOCS
from gaspyomo.model.scales import MOST_FLOW, Scales
from gaspyomo.network.horizon import Horizon

PLAN_DOCS = {
    "times": "The times [h]. Where the last is the first again, it is left out",
    "at": "The network at each time: the steady model, with its pipes in cells",
    "packing": "What goes into the line pack round a node [kg/s]",
    "flow_in": "What enters a pipe that stores gas [kg/s]",
    "flow_out": "What leaves a pipe that stores gas [kg/s]",
    "line_pack": "The gas in a pipe [kg]",
    "pipe_end_flow": "The flows at a pipe's ends keep its limits",
    "hourly_cost": "The steady objective at this time",
    "mass": "The gas round a node changes by its packing, over the step that ends at this time",
    "stock": "The working gas in a storage [kg]",
    "stock_balance": "A storage loses what it supplies, over the step that ends at this time",
    "starts": "How many units of a station start at this time",
    "stops": "How many units of a station stop at this time",
    "switching": "The starts less the stops are the change in the running units",
    "up_time": "The units that started within up_time_min still run",
    "down_time": "The units that stopped within down_time_min still rest",
    "opening": "A bypass or a valve opens only across a small difference of pressure",
    "end_full": "The line pack of a connected part ends at least as it began",
    "end_behind": "The line pack behind a station ends at least as it began",
    "end_stock": "A storage whose gas has no price ends at least as it began",
    "end_periodic": "The pressures, stocks and choices end as they began",
    "running_cost": "The integral of hourly_cost [kWh, or money]",
    "start_cost": "What the starts cost, in the same unit",
    "smoothing": "A factor on the roughness; more gives steadier set points",
    "roughness": "A small price on changes of pressures and flows, which is no part of a plan's objective",
    "cost": "running_cost + start_cost + smoothing * roughness",
}


def _scales(horizon: Horizon) -> Scales:
    """Return scales that serve each time. The usual flow is that of all deliveries, be they firm or not."""
    each = [vars(Scales.of(period)) for period in horizon.periods]
    found = {key: max(one[key] for one in each) for key in each[0]}
    taken = max(-sum(min(node.supply_range[0], 0.0) for node in period.nodes) for period in horizon.periods)
    return Scales(**found | {"flow": max(found["flow"], min(taken, MOST_FLOW))})


@uncollected()
def build_over(horizon: Horizon) -> pyo.ConcreteModel:
    """Return the model of a horizon, which is kept as `model.horizon`."""
    model = pyo.ConcreteModel(name=horizon.network.name)
    model.horizon, model.scaling_factor = horizon, pyo.Suffix(direction=pyo.Suffix.LOCAL)
    model.times = pyo.Set(initialize=horizon.hours[: -1 if horizon.is_ring else None].tolist(), dimen=1)
    model.at = pyo.Block(model.times)
    scales = _scales(horizon)
    for (hour, block), period in zip(model.at.items(), horizon.periods, strict=False):
        network, block.packing = horizon.in_cells(period), pyo.Var(list(horizon.cells.volumes), initialize=0.0)
        add_equations(block, network, scales, block.packing)
        block.scaling_factor.set_value(block.packing, 1 / scales.flow, expand=False)
        add_pipe_ends(block, period, horizon.cells, scales)
        bar_choices(block, period)
        if nominated := horizon.profile.sources_with_fuel(horizon.network, hour):
            add_source_limits(block, nominated, scales)
        block.hourly_cost = pyo.Expression(expr=hourly_cost(block, network))
    add_line_pack(model, scales)
    add_stocks(model, scales)
    add_starts(model)
    add_openings(model, scales)
    add_ends(model, scales)
    add_plan_objective(model, scales)
    for component in model.component_objects():
        component.doc = PLAN_DOCS.get(component.local_name) or DOCS[component.local_name]
    return model
