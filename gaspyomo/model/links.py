"""What stations, regulators and valves share: a flow, a mode, and the limits that the mode switches.

Also the laws of regulators and valves, and the operator's decisions. Each switched relation goes through one slack
variable, so that its big-M rows are simple bounds once the binaries are fixed. A pair of opposite inequalities would
leave Ipopt no interior.
"""

from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo

from gaspyomo.core.fields import Value
from gaspyomo.model.components import add_constraint, add_range, add_variable, end_pressures, flow_of
from gaspyomo.model.gases import gas_in
from gaspyomo.model.scales import Scales
from gaspyomo.network.data import decisions_of
from gaspyomo.network.decisions import DIRECTIONS, Setting
from gaspyomo.network.elements import LINK_LIMITS, Arc, Control, Link
from gaspyomo.network.limits import UPPER, ArcState, Limit
from gaspyomo.network.network import Network


def add_modes(model: pyo.Block, network: Network, scales: Scales) -> None:
    """Add each link's modes, flow and gap, and the limits that hold while it is active."""
    any_gap = {link.id: scales.pressure_cap for link in network.links}
    valve_gap = {valve.id: scales.pressure_cap if valve.dp_max is None else valve.dp_max for valve in network.valves}
    _add_links(model, "station", network.stations, any_gap, scales)
    _add_links(model, "regulator", network.regulators, any_gap, scales)
    _add_links(model, "valve", network.valves, valve_gap, scales)
    _add_limits(model, "station", network.stations, scales)
    _add_limits(model, "regulator", network.regulators, scales)


def is_in(model: pyo.Block, link: Link, mode: str) -> Value:
    """Return the binary that is 1 in this mode, or the constant 0 or 1 where there is no choice."""
    if len(link.modes) == 1 or mode not in link.modes:
        return int(mode in link.modes)
    return getattr(model, f"{link.noun}_mode")[link.id, mode]


def outlet_pressure(model: pyo.Block, link: Link) -> Value:
    """Return p_to less the gap that a closed link holds; for a closed link that is p_from."""
    p_to = model.pressure[link.to_node]
    return p_to - getattr(model, f"{link.noun}_gap")[link.id] if "closed" in link.modes else p_to


def suction(model: pyo.Block, link: Control) -> Value:
    """Return p_from less the loss at the inlet."""
    return _after_loss(model, link, 0, model.pressure[link.from_node])


def delivered(model: pyo.Block, link: Control, discharge: Value) -> Value:
    """Return a discharge pressure less the loss at the outlet."""
    return _after_loss(model, link, 1, discharge)


def arc_state(model: pyo.Block, arc: Arc) -> ArcState:
    """Return how an arc runs, as the model's variables."""
    drop = model.regulator_drop[arc.id] if arc.noun == "regulator" and "regulator_drop" in vars(model) else 0.0
    return ArcState(flow_of(model, arc), *end_pressures(model, arc), drop)


def limit_row(limit: Limit, state: Any, allowed: float, is_on: Value, scales: Scales) -> Any:
    """Return the row of a declared limit. `is_on` is the binary of its modes."""
    body, bound = limit.big_m_row(state, allowed, is_on, scales.cap(limit.unit))
    return body <= bound if limit.side == UPPER else body >= bound


def _after_loss(model: pyo.Block, link: Control, side: int, pressure: Value) -> Value:
    loss = link.losses(model.network.gas)[side]
    if not any(loss):
        return pressure
    return pressure - is_in(model, link, "active") * loss.below(gas_in(model, link), pressure, flow_of(model, link))


def _add_links(model: pyo.Block, noun: str, links: Sequence[Link], max_gap: dict[str, float], scales: Scales) -> None:
    """Add the modes, the flows and the gaps of one kind of link."""
    switchable = [link for link in links if len(link.modes) > 1]
    binaries = {(link.id, mode): (0, 1) for link in switchable for mode in link.modes}
    add_variable(model, f"{noun}_mode", binaries, domain=pyo.Binary)
    one_mode = {link.id: sum(is_in(model, link, mode) for mode in link.modes) == 1 for link in switchable}
    add_constraint(model, f"{noun}_one_mode", one_mode)

    ranges = {link.id: _flow_ranges(link, scales) for link in links}
    hulls = {}
    for name, by_mode in ranges.items():
        lows, highs = zip(*by_mode.values(), strict=True)
        hulls[name] = min(lows), max(highs)
    add_variable(model, f"{noun}_flow", hulls, scales.flow, 0.0)
    flow_limits = {}
    for link in switchable:
        lower = sum(low * is_in(model, link, mode) for mode, (low, _) in ranges[link.id].items() if low)
        upper = sum(high * is_in(model, link, mode) for mode, (_, high) in ranges[link.id].items() if high)
        flow_limits[link.id] = lower, flow_of(model, link), upper
    add_range(model, f"{noun}_flow_limit", flow_limits, scales.flow)

    closable = [link for link in links if "closed" in link.modes]
    gaps = {link.id: (-max_gap[link.id], max_gap[link.id]) for link in closable}
    add_variable(model, f"{noun}_gap", gaps, scales.pressure, 0.0)
    gap_limits = {}
    for link in closable:
        limit = max_gap[link.id] * is_in(model, link, "closed")
        gap_limits[link.id] = -limit, getattr(model, f"{noun}_gap")[link.id], limit
    add_range(model, f"{noun}_gap_limit", gap_limits, scales.pressure)


def _flow_ranges(link: Link, scales: Scales) -> dict[str, tuple[float, float]]:
    low, high = scales.flow_range(link)
    special = {"active": (max(low, 0.0), high), "closed": (0.0, 0.0)}
    return {mode: special.get(mode, (low, high)) for mode in link.modes}


def _add_limits(model: pyo.Block, noun: str, links: Sequence[Control], scales: Scales) -> None:
    for limit in LINK_LIMITS:
        rows = {}
        for link in links:
            allowed = getattr(link, limit.key)
            if allowed is not None:
                is_on = sum(is_in(model, link, mode) for mode in limit.modes)
                rows[link.id] = limit_row(limit, arc_state(model, link), allowed, is_on, scales)
        add_constraint(model, f"{noun}_{limit.row}", rows, scales.typical(limit.unit))


def add_regulators(model: pyo.Block, network: Network, scales: Scales) -> None:
    """Add each regulator's drop in bar, with its limits, its ratio and its set point."""
    cap = scales.pressure_cap
    add_variable(
        model, "regulator_drop", {regulator.id: (-cap, cap) for regulator in network.regulators}, scales.pressure, 0.0
    )
    drops = {}
    drop_limits = {}
    ratios = {}
    for regulator in network.regulators:
        name = regulator.id
        active = is_in(model, regulator, "active")
        drop = model.regulator_drop[regulator.id]
        p_from, p_to = end_pressures(model, regulator)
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
    """Add equal pressures over each open valve."""
    equal = {valve.id: model.pressure[valve.from_node] == outlet_pressure(model, valve) for valve in network.valves}
    add_constraint(model, "valve_pressure", equal, scales.pressure)


FREE = Setting(())
DECISION_ROWS = "one_decision", "decision_mode", "decision_flow"  # each index starts with the group


def add_decisions(model: pyo.Block, network: Network, scales: Scales) -> None:
    """Add a binary for each of the operator's decisions, and rows that hold the links to the chosen ones."""
    groups = decisions_of(network)
    if not groups:
        return
    keys = [(group, name) for group, decisions in groups.items() for name in decisions]
    add_variable(model, "decision", dict.fromkeys(keys, (0, 1)), domain=pyo.Binary)
    choices: dict[Any, Any] = {}
    modes: dict[Any, Any] = {}
    flows: dict[Any, Any] = {}
    links = network.links
    for group, decisions in groups.items():
        choices[group] = sum(model.decision[group, name] for name in decisions) == 1
        for number in dict.fromkeys(number for settings in decisions.values() for number in settings):
            link = links[number]
            asked = [(model.decision[group, name], settings.get(number, FREE)) for name, settings in decisions.items()]
            for mode in link.modes:
                if barring := [chosen for chosen, setting in asked if not setting.admits(mode)]:
                    modes[group, link.noun, link.id, mode] = is_in(model, link, mode) + sum(barring) <= 1
            flow = flow_of(model, link)
            for word, sign in DIRECTIONS.items():
                against = -flow.lb if sign > 0 else flow.ub
                holding = [chosen for chosen, setting in asked if setting.direction == sign]
                if against > 0 and holding:
                    flows[group, link.noun, link.id, word] = sign * flow + against * (1 - sum(holding)) >= 0
    for name, rows, size in zip(DECISION_ROWS, (choices, modes, flows), (1.0, 1.0, scales.flow), strict=True):
        add_constraint(model, name, rows, size)
