"""The operator's rules: a binary for each decision, and rows that hold the links to the chosen ones."""

from typing import Any

import pyomo.environ as pyo

from gaspyomo.model.components import add_constraint, add_variable
from gaspyomo.model.links import is_in
from gaspyomo.model.scales import Scales
from gaspyomo.network.data import decisions_of
from gaspyomo.network.decisions import DIRECTIONS, Setting
from gaspyomo.network.network import Network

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
