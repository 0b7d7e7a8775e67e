"""The binaries of the decision groups, as columns of a layout."""

import numpy as np
import pyomo.environ as pyo

from gaspyomo.model.decisions import ROWS
from gaspyomo.model.record import built
from gaspyomo.network.data import decisions_of
from gaspyomo.network.elements import Link
from gaspyomo.network.network import Network
from gaspyomo.reduced.decisions import Group
from gaspyomo.reduced.points import Point
from gaspyomo.reduced.problem import Array
from gaspyomo.view.columns.machines import Columns

TRICKLE = 1e-3  # kg/s; a fault names no flow that goes the wrong way by less


class Decisions:
    """`columns` has the binary of each decision, in the network's order.

    A group whose rows the user took out or rewrote is left to Ipopt, with its binaries as the user's own integers.
    `own` is a mask of the others' columns.
    """

    def __init__(self, block: pyo.Block, columns: Columns) -> None:
        network: Network = block.network
        edited = _edited(block)
        self._network, self._groups, links = network, list[Group](), network.links
        self._names = [(group, name) for group, decisions in decisions_of(network).items() for name in decisions]
        self.columns, first = columns(("decision", key) for key in self._names), 0
        for group, decisions in decisions_of(network).items():
            named = sorted({number for settings in decisions.values() for number in settings})
            allowed, direction = np.ones((len(decisions), len(named), 3), bool), np.zeros((len(decisions), len(named)))
            for row, settings in enumerate(decisions.values()):
                for number, setting in settings.items():
                    at = row, named.index(number)
                    allowed[at], direction[at] = list(map(setting.admits, mode_names(links[number]))), setting.direction
            numbers, first = first + np.arange(len(decisions)), first + len(decisions)
            if group not in edited:
                self._groups.append(Group(group, numbers, np.array(named, dtype=int), allowed, direction))
        self.own = np.array([group not in edited for group, _ in self._names], dtype=bool)

    def within(self, lower: Array, upper: Array) -> list[Group]:
        """Return the groups with the decisions that these bounds on all columns leave."""
        possible, forced = upper[self.columns] > 0.5, lower[self.columns] > 0.5
        masks = (forced if forced[group.numbers].any() else possible for group in self._groups)
        return [group.only(mask[group.numbers]) for group, mask in zip(self._groups, masks, strict=True)]

    def one_hot(self, groups: tuple[Group, ...], point: Point) -> Array:
        """Return the binaries' values: in each of these groups, the decision that is nearest to the point."""
        values = np.zeros(len(self.columns))
        for group in groups:
            values[group.nearest_only(point.mode, point.flow).numbers] = 1.0
        return values

    def faults(self, point: Point) -> dict[str, str]:
        """Return, by id and in words, each group of which the point meets no decision."""
        links, settings, found = self._network.links, decisions_of(self._network), {}
        for group in self._groups:
            name = self._names[group.numbers[group.nearest(point.mode, point.flow)]][1]
            broken = [
                f"{links[number].noun} {links[number].id!r} {setting}"
                for number, setting in settings[group.id][name].items()
                if not setting.admits(mode_names(links[number])[point.mode[number]])
                or setting.direction * point.flow[number] < -TRICKLE
            ]
            if broken:
                needs = f"the nearest, {name!r}, needs {', '.join(broken)}"
                found[group.id] = f"decision group {group.id!r}: none of its decisions is met; {needs}"
        return found


def _edited(block: pyo.Block) -> set[str]:
    found = set()
    for name in ROWS:
        rows = dict(getattr(block, name, {}).items())
        for key, formula in built(block).formulas.get(name, {}).items():
            if key not in rows or not rows[key].active or rows[key].expr is not formula:
                found.add(key[0] if isinstance(key, tuple) else key)
    return found


def mode_names(link: Link) -> tuple[str, str, str]:
    """Return what a link calls ACTIVE, BYPASS and CLOSED."""
    return "active", "open" if link.noun == "valve" else "bypass", "closed"
