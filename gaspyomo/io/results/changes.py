"""The changes that a diagnosis advises: how each alters a network, and how it is put into words."""

from collections.abc import Container, Iterable
from dataclasses import replace
from itertools import chain, count
from typing import Any, NamedTuple

from gaspyomo.core.display import amount, counted
from gaspyomo.core.errors import InputError
from gaspyomo.core.units import DIFFERENCE
from gaspyomo.io.results.pieces import money_text, piece_text
from gaspyomo.network.candidates import as_built, piece_of, with_generated
from gaspyomo.network.data import money_unit, own_worths
from gaspyomo.network.elements import Node, Regulator, Station
from gaspyomo.network.network import Network
from gaspyomo.network.rows import NOUNS
from gaspyomo.network.unit_systems import OURS, UNITS, DisplayUnit, Units, significant
from gaspyomo.network.variations import scaled_nomination

EDITS = "model"  # the table of a change to something that the user put on a model
GROUPS = "decision_groups"  # a change in this table lifts the group
CANDIDATES = "candidates"  # and one in this builds a share of a candidate


class Change(NamedTuple):
    """One value, in our unit for it.

    Keys are those of the case file, but for `demand` (a factor on the nomination), a station's `recycle` (kg/s back to
    its inlet), its `extra_power` (kW for each unit) and `ratio_max`, the `lower` or `upper` side of an edit, and
    a candidate's `size`. The `investment` is only what those sizes cost.
    """

    table: str
    id: str
    key: str
    old: Any
    new: Any


def with_changes_made(network: Network, changes: Iterable[Change]) -> Network:
    """Return the network with these changes. Those to a model's edits are passed over."""
    changes = list(changes)
    if sizes := {change.id: change.new for change in changes if change.table == CANDIDATES}:
        network = with_generated(network)
        for name in sizes.keys() - {candidate.id for candidate in network.candidates}:
            raise InputError(f"the remedy is for another network: this one has no candidate {name!r}")
        network = as_built(network, sizes)
    tables = {table: {element.id: element for element in getattr(network, table)} for table in NOUNS}
    demand_factor = 1.0
    for table, name, key, _, new in changes:
        if key == "demand":
            demand_factor *= new
        elif table == GROUPS:
            if tables[table].pop(name, None) is None:
                raise InputError(f"the remedy is for another network: this one has no decision group {name!r}")
        elif table not in (EDITS, CANDIDATES) and key != "investment":
            element = tables.get(table, {}).get(name)
            if element is None:
                raise InputError(f"the remedy is for another network: this one has no {table[:-1]} {name!r}")
            try:
                tables[table][name] = _changed_element(network, element, key, new, tables)
            except (AttributeError, KeyError, TypeError):
                raise InputError(f"the remedy does not fit {table[:-1]} {name!r}: it has no such {key}") from None
    fields: dict[str, Any] = {table: tuple(elements.values()) for table, elements in tables.items()}
    return scaled_nomination(replace(network, **fields), demand_factor)


def recycle_id(network: Network, station: str) -> str:
    """Return the id of the regulator that `with_changes_made` adds round a station."""
    return _unused_id(f"{station} recycle", {regulator.id for regulator in network.regulators})


def _changed_element(network: Network, element: Any, key: str, new: Any, tables: dict[str, dict[str, Any]]) -> Any:
    """Return the element with one value changed. A regulator or a type that this takes is added to `tables`."""
    if isinstance(element, Node) and key.startswith("supply"):
        low, high = element.supply_range
        return element.supplying(
            new if key == "supply_min" else low, new if key == "supply_max" else high, as_range=True
        )
    if isinstance(element, Station) and key == "recycle":
        name = _unused_id(f"{element.id} recycle", tables["regulators"])
        ends: dict[str, Any] = {"from_node": element.to_node, "to_node": element.from_node}
        modes: Any = ("active", "closed") if "closed" in element.modes else ("active",)
        tables["regulators"][name] = Regulator(id=name, flow_max=new, modes=modes, **ends)
        return element
    if isinstance(element, Station) and key in ("extra_power", "ratio_max"):
        return _with_own_type(network, element, key, new, tables["compressor_types"])
    return replace(element, **{key: tuple(new) if key == "modes" else new})


def _with_own_type(network: Network, station: Station, key: str, new: Any, types: dict[str, Any]) -> Station:
    """Give the station a changed copy of its type, so that other stations keep the original."""
    compressor = types[str(station.type)]
    if compressor.power_iso is not None:
        compressor = network.compressor(station)
    changes = {key: new}
    if key == "extra_power":
        power = compressor.power_max
        changes = {"power_max": (power[0] + new, *power[1:]) if isinstance(power, tuple) else power + new}
    name = _unused_id(f"{station.type} of {station.id}", types)
    types[name] = replace(compressor, id=name, **changes)
    return replace(station, type=name, fleet=tuple((unit_name, name) for unit_name, _ in station.fleet))


def _unused_id(stem: str, taken: Container[str]) -> str:
    candidates = chain([stem], (f"{stem} {number}" for number in count(2)))
    return next(name for name in candidates if name not in taken)


def change_text(change: Change, network: Network, units: Units = OURS) -> str:
    """Return a change as an engineer would say it."""
    table, name, key, old, new = change
    if key == "demand":
        return f"the network {'carries' if new < 1 else 'needs'} {100 * new:.6g} % of this nomination"
    if key == "investment":
        return f"build for {money_text(new, money_unit(network))}"
    if table == CANDIDATES:
        (candidate,) = (candidate for candidate in with_generated(network).candidates if candidate.id == name)
        return piece_text(piece_of(candidate, new), units)
    if table == EDITS:
        return f"{name} needs its {key} limit moved by {new - old:+.6g}, from {old:.6g} to {new:.6g}"
    if table == GROUPS:
        return f"the decision group {name!r} has to be run in a way that it does not list"
    subject = f"{_node_role(network, name) if table == 'nodes' else table[:-1]} {name!r}"
    if key == "modes":
        (mode,) = set(new) - set(old)
        verb = {"active": "run", "bypass": "be bypassed"}.get(mode, f"be {mode}")
        return f"{subject} has to {verb}"
    if key == "hydrogen_max":
        return f"{subject} gets {100 * new:.4g} % hydrogen, where hydrogen_max allows {100 * old:.4g} %"
    if key == "units":
        return f"{subject} needs {counted(new - old, 'more unit')}, {new} in all"
    worths = own_worths(network, name) if table == "nodes" else None
    return f"{subject} {_amount_text(key, old, new, units.of_gas(worths, key))}"


def _node_role(network: Network, name: str) -> str:
    low, high = next((node.supply_range for node in network.nodes if node.id == name), (0.0, 0.0))
    if low < 0 and high <= 0:
        return "delivery"
    return "source" if high > 0 and low >= 0 else "node"


def _amount_text(key: str, old: float, new: float, units: Units) -> str:
    """Return what follows the element's name, for a change of a number."""
    unit, step_unit = change_units(key, units)
    step = amount(significant(step_unit(abs(new - old)), 6 if step_unit.size == 1 else 4), step_unit.name)
    if key == "recycle":
        return f"needs {step} more to leave surge, recycled from its outlet"
    if key == "extra_power":
        return f"needs {step} more for each unit"
    old = unit(old)
    new = unit(new)
    if key.startswith("supply"):
        verb = "takes" if old + new < 0 else "gives"
        direction = "more" if abs(new) > abs(old) else "less"
        return f"{verb} {step} {direction}: {significant(abs(new), 6)} in place of {significant(abs(old), 6)}"
    values = f"{key} {significant(new, 6)} in place of {significant(old, 6)}"
    if unit != step_unit:
        values += f" {unit.name}"
    if key in ("p_min", "p_in_min"):
        return f"is {step} short: {values}"
    return f"needs {step} {'more' if new > old else 'less'}: {values}"


def change_units(key: str, units: Units) -> tuple[DisplayUnit, DisplayUnit]:
    """Return the display unit of a change's values, and that of their difference."""
    our_unit = {"recycle": "kg/s", "extra_power": "kW"}.get(key, UNITS.get(key, ""))
    unit = units.of(key, our_unit)
    return unit, units[DIFFERENCE] if our_unit == "bar" else unit._replace(offset=0.0)


def demand_change(factor: float) -> Change:
    """Return the change that multiplies the whole nomination by a factor."""
    return Change("network", "", "demand", 1.0, factor)
