"""The changes that a diagnosis advises: how each alters a network, and how it is put into words."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import count
from typing import Any, NamedTuple

from gaspyomo.base.display import UNITS, amount, counted
from gaspyomo.base.errors import InputError
from gaspyomo.base.measures.scales import DIFFERENCE
from gaspyomo.base.measures.shown import OURS, Measure, Units, significant
from gaspyomo.network.elements import Regulator, Station
from gaspyomo.network.network import Network
from gaspyomo.network.nodes import Node
from gaspyomo.network.rows import NOUNS
from gaspyomo.network.variations import scaled_nomination

EDITS = "model"  # the table of a change to something that the user put on a model
GROUPS = "decision_groups"  # a change in this table lifts the group


class Change(NamedTuple):
    """One value, in bar, kg/s or kW.

    Keys are those of the case file, but for `demand` (a factor on the nomination), a station's `recycle` (kg/s back to
    its inlet), its `extra_power` (kW for each unit) and `ratio_max`, and the `lower` or `upper` side of an edit.
    """

    table: str
    id: str
    key: str
    old: Any
    new: Any


def changed(network: Network, changes: Iterable[Change]) -> Network:
    """Return the network with these changes. Those to a model's edits are none of its business."""
    tables = {table: {each.id: each for each in getattr(network, table)} for table in NOUNS}
    factor = 1.0
    for table, name, key, _, new in changes:
        if key == "demand":
            factor *= new
        elif table == GROUPS:
            if tables[table].pop(name, None) is None:
                raise InputError(f"the remedy is for another network: this one has no decision group {name!r}")
        elif table != EDITS:
            if (element := tables.get(table, {}).get(name)) is None:
                raise InputError(f"the remedy is for another network: this one has no {table[:-1]} {name!r}")
            try:
                tables[table][name] = _with(network, element, key, new, tables)
            except (AttributeError, KeyError, TypeError):
                raise InputError(f"the remedy does not fit {table[:-1]} {name!r}: it has no such {key}") from None
    fields: dict[str, Any] = {table: tuple(elements.values()) for table, elements in tables.items()}
    return scaled_nomination(replace(network, **fields), factor)


def recycle_id(network: Network, station: str) -> str:
    """Return the id of the regulator that `changed` adds round a station."""
    return _unused(f"{station} recycle", {regulator.id for regulator in network.regulators})


def _with(network: Network, element: Any, key: str, new: Any, tables: dict[str, dict[str, Any]]) -> Any:
    if isinstance(element, Node) and key.startswith("supply"):
        limits: dict[str, Any] = dict(zip(("supply_min", "supply_max"), element.supply_range, strict=True)) | {key: new}
        return element.supplying(*limits.values(), as_range=True)
    if isinstance(element, Station) and key == "recycle":
        name = _unused(f"{element.id} recycle", tables["regulators"])
        ends: dict[str, Any] = {"from_node": element.to_node, "to_node": element.from_node}
        modes: Any = ("active", "closed") if "closed" in element.modes else ("active",)
        tables["regulators"][name] = Regulator(id=name, flow_max=new, modes=modes, **ends)
        return element
    if isinstance(element, Station) and key in ("extra_power", "ratio_max"):  # other stations keep the type as it is
        types = tables["compressor_types"]
        unit, name = types[str(element.type)], _unused(f"{element.type} of {element.id}", types)
        if unit.power_iso is not None:
            unit = network.compressor(element)
        if key == "extra_power":
            old = unit.power_max
            key, new = "power_max", (old[0] + new, *old[1:]) if isinstance(old, tuple) else old + new
        types[name] = replace(unit, id=name, **{key: new})
        return replace(element, type=name, fleet=tuple((each, name) for each, _ in element.fleet))
    return replace(element, **{key: tuple(new) if key == "modes" else new})


def _unused(stem: str, taken: Any) -> str:
    return next(name for number in count(1) if (name := stem if number == 1 else f"{stem} {number}") not in taken)


def in_words(change: Change, network: Network, units: Units = OURS) -> str:
    """Return a change as an engineer would say it."""
    table, name, key, old, new = change
    if key == "demand":
        return f"the network {'carries' if new < 1 else 'needs'} {100 * new:.6g} % of this nomination"
    if table == EDITS:
        return f"{name} needs its {key} limit moved by {new - old:+.6g}, from {old:.6g} to {new:.6g}"
    if table == GROUPS:
        return f"the decision group {name!r} has to be run in a way that it does not list"
    subject = f"{table[:-1]} {name!r}"
    if table == "nodes":
        low, high = next((node.supply_range for node in network.nodes if node.id == name), (0.0, 0.0))
        subject = f"{'delivery' if low < 0 and high <= 0 else 'source' if high > 0 and low >= 0 else 'node'} {name!r}"
    if key == "modes":
        (mode,) = set(new) - set(old)
        return f"{subject} has to {'run' if mode == 'active' else 'be bypassed' if mode == 'bypass' else f'be {mode}'}"
    if key == "units":
        return f"{subject} needs {counted(new - old, 'more unit')}, {new} in all"
    measure, step = measures_of(key, units)
    size = amount(significant(step(abs(new - old)), 6 if step.size == 1 else 4), step.name)
    old, new = measure(old), measure(new)
    if key == "recycle":
        return f"{subject} needs {size} more to leave surge, recycled from its outlet"
    if key == "extra_power":
        return f"{subject} needs {size} more for each unit"
    if key.startswith("supply"):
        verb, more = "takes" if old + new < 0 else "gives", "more" if abs(new) > abs(old) else "less"
        return f"{subject} {verb} {size} {more}: {significant(abs(new), 6)} in place of {significant(abs(old), 6)}"
    values = f"{key} {significant(new, 6)} in place of {significant(old, 6)}" + f" {measure.name}" * (measure != step)
    if key in ("p_min", "p_in_min"):
        return f"{subject} is {size} short: {values}"
    return f"{subject} needs {size} {'more' if new > old else 'less'}: {values}"


def measures_of(key: str, units: Units) -> tuple[Measure, Measure]:
    """Return that of a change's values, and that of their difference."""
    measure = units.of(key, unit := {"recycle": "kg/s", "extra_power": "kW"}.get(key, UNITS.get(key, "")))
    return measure, units[DIFFERENCE] if unit == "bar" else measure._replace(offset=0.0)
