"""Regulators and valves: links that can only keep or lose pressure."""

import pyomo.environ as pyo

from gaspyomo.model.components import add_constraint, add_range, add_variable
from gaspyomo.model.links import delivered, is_in, outlet_pressure, suction
from gaspyomo.model.scales import Scales
from gaspyomo.network.network import Network


def add_regulators(model: pyo.Block, network: Network, scales: Scales) -> None:
    cap = scales.pressure_cap
    add_variable(model, "regulator_drop", {r.id: (-cap, cap) for r in network.regulators}, scales.pressure, 0.0)
    drops, drop_limits, ratios = {}, {}, {}
    for regulator in network.regulators:
        name, active, drop = regulator.id, is_in(model, regulator, "active"), model.regulator_drop[regulator.id]
        p_from, p_to = model.pressure[regulator.from_node], model.pressure[regulator.to_node]
        drops[name] = delivered(model, regulator, suction(model, regulator) - drop) == outlet_pressure(model, regulator)
        dp_max = cap if regulator.dp_max is None else regulator.dp_max
        drop_limits[name] = regulator.dp_min * active, drop, dp_max * active
        if regulator.ratio_min == regulator.ratio_max:
            ratios[name, "fixed"] = active * (p_to - regulator.ratio_max * p_from) == 0
            continue
        if regulator.ratio_min > 0:
            ratios[name, "min"] = active * (p_to - regulator.ratio_min * p_from) >= 0
        if regulator.ratio_max < 1 or regulator.dp_min < 0:  # otherwise dp_min implies it
            ratios[name, "max"] = active * (p_to - regulator.ratio_max * p_from) <= 0
    add_constraint(model, "regulator_pressure", drops, scales.pressure)
    add_range(model, "regulator_drop_limit", drop_limits, scales.pressure)
    add_constraint(model, "regulator_ratio", ratios, scales.pressure)
    _add_set_points(model, network, scales)


def _add_set_points(model: pyo.Block, network: Network, scales: Scales) -> None:
    limits = {}
    for regulator in network.regulators:
        if regulator.p_set is not None:
            below, above = (is_in(model, regulator, mode) for mode in ("bypass", "closed"))
            excess = model.pressure[regulator.to_node] - regulator.p_set
            limits[regulator.id] = -regulator.p_set * below, excess, scales.pressure_cap * above
    if limits:
        add_range(model, "regulator_p_set", limits, scales.pressure)


def add_valves(model: pyo.Block, network: Network, scales: Scales) -> None:
    equal = {valve.id: model.pressure[valve.from_node] == outlet_pressure(model, valve) for valve in network.valves}
    add_constraint(model, "valve_pressure", equal, scales.pressure)
