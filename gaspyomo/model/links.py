"""What stations, regulators and valves share: a flow, a mode, and the limits that the mode switches.

Each switched relation goes through one slack variable, so that its big-M rows are simple bounds once
the binaries are fixed. A pair of opposite inequalities would leave Ipopt no interior.

Regulators and valves: links that can only keep or lose pressure.

The operator's rules: a binary for each decision, and rows that hold the links to the chosen ones.
"""

from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo

from gaspyomo.core.fields import Value
from gaspyomo.model.components import add_constraint, add_range, add_variable
from gaspyomo.model.scales import Scales
from gaspyomo.network.data import decisions_of
from gaspyomo.network.decisions import DIRECTIONS, Setting
from gaspyomo.network.elements import Control, Link
from gaspyomo.network.network import Network


def add_modes(model: pyo.Block, network: Network, scales: Scales) -> None:
    any_gap = {link.id: scales.pressure_cap for link in network.links}
    valve_gap = {valve.id: scales.pressure_cap if valve.dp_max is None else valve.dp_max for valve in network.valves}
    _add_links(model, "station", network.stations, any_gap, scales)
    _add_links(model, "regulator", network.regulators, any_gap, scales)
    _add_links(model, "valve", network.valves, valve_gap, scales)
    _add_pressure_limits(model, "station", network.stations, scales)
    _add_pressure_limits(model, "regulator", network.regulators, scales)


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


def _after_loss(model: pyo.Block, link: Control, side: int, pressure: Value) -> Value:
    if not any(loss := link.losses(model.network.gas)[side]):
        return pressure
    flow = getattr(model, f"{link.noun}_flow")[link.id]
    return pressure - is_in(model, link, "active") * loss.below(model.network.gas, pressure, flow)


def _add_links(model: pyo.Block, noun: str, links: Sequence[Link], max_gap: dict[str, float], scales: Scales) -> None:
    choices = [link for link in links if len(link.modes) > 1]
    add_variable(model, f"{noun}_mode", {(c.id, m): (0, 1) for c in choices for m in c.modes}, domain=pyo.Binary)
    one_mode = {link.id: sum(is_in(model, link, mode) for mode in link.modes) == 1 for link in choices}
    add_constraint(model, f"{noun}_one_mode", one_mode)

    ranges = {link.id: _flow_ranges(link, scales) for link in links}
    hull = {name: (min(r[0] for r in by.values()), max(r[1] for r in by.values())) for name, by in ranges.items()}
    add_variable(model, f"{noun}_flow", hull, scales.flow, 0.0)
    flow_limits = {}
    for link in choices:
        terms = [(is_in(model, link, mode), *limits) for mode, limits in ranges[link.id].items()]
        low, high = sum(a * y for y, a, _ in terms if a), sum(b * y for y, _, b in terms if b)
        flow_limits[link.id] = low, getattr(model, f"{noun}_flow")[link.id], high
    add_range(model, f"{noun}_flow_limit", flow_limits, scales.flow)

    closable = [link for link in links if "closed" in link.modes]
    add_variable(model, f"{noun}_gap", {c.id: (-max_gap[c.id], max_gap[c.id]) for c in closable}, scales.pressure, 0.0)
    gap_limits = {}
    for link in closable:
        limit = max_gap[link.id] * is_in(model, link, "closed")
        gap_limits[link.id] = -limit, getattr(model, f"{noun}_gap")[link.id], limit
    add_range(model, f"{noun}_gap_limit", gap_limits, scales.pressure)


def _flow_ranges(link: Link, scales: Scales) -> dict[str, tuple[float, float]]:
    low, high = scales.flow_range(link)
    special = {"active": (max(low, 0.0), high), "closed": (0.0, 0.0)}
    return {mode: special.get(mode, (low, high)) for mode in link.modes}


def _add_pressure_limits(model: pyo.Block, noun: str, links: Sequence[Control], scales: Scales) -> None:
    inlet, outlet = {}, {}
    for link in links:
        active = is_in(model, link, "active")
        if link.p_in_min is not None:
            inlet[link.id] = model.pressure[link.from_node] - link.p_in_min * active >= 0
        if link.p_out_max is not None:
            outlet[link.id] = model.pressure[link.to_node] - scales.pressure_cap * (1 - active) <= link.p_out_max
    add_constraint(model, f"{noun}_p_in_min", inlet, scales.pressure)
    add_constraint(model, f"{noun}_p_out_max", outlet, scales.pressure)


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


FREE = Setting(())
ROWS = "one_decision", "decision_mode", "decision_flow"  # each index starts with the group


def add_decisions(model: pyo.Block, network: Network, scales: Scales) -> None:
    """A network without decision groups gets none of these components."""
    if not (groups := decisions_of(network)):
        return
    keys = [(group, name) for group, decisions in groups.items() for name in decisions]
    add_variable(model, "decision", dict.fromkeys(keys, (0, 1)), domain=pyo.Binary)
    choices, modes, flows, links = dict[Any, Any](), dict[Any, Any](), dict[Any, Any](), network.links
    for group, decisions in groups.items():
        choices[group] = sum(model.decision[group, name] for name in decisions) == 1
        for number in dict.fromkeys(number for settings in decisions.values() for number in settings):
            link = links[number]
            asked = [(model.decision[group, name], own.get(number, FREE)) for name, own in decisions.items()]
            for mode in link.modes:
                if barring := [chosen for chosen, setting in asked if not setting.admits(mode)]:
                    modes[group, link.noun, link.id, mode] = is_in(model, link, mode) + sum(barring) <= 1
            flow = getattr(model, f"{link.noun}_flow")[link.id]
            for word, sign in DIRECTIONS.items():
                against = -flow.lb if sign > 0 else flow.ub
                if against > 0 and (holding := [chosen for chosen, setting in asked if setting.direction == sign]):
                    flows[group, link.noun, link.id, word] = sign * flow + against * (1 - sum(holding)) >= 0
    for name, rows, size in zip(ROWS, (choices, modes, flows), (1.0, 1.0, scales.flow), strict=True):
        add_constraint(model, name, rows, size)
