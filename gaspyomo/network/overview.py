"""A network's data as DataFrames, and in a few lines."""

import dataclasses
import math
from typing import TYPE_CHECKING, Any

from gaspyomo.base.display import counted, heading, html_facts
from gaspyomo.base.errors import some
from gaspyomo.base.fields import FILE_KEYS
from gaspyomo.base.measures.shown import OURS, Units, significant
from gaspyomo.network.data import NetworkData, origin_of, units_of
from gaspyomo.network.elements import TABLES, Link, Station
from gaspyomo.network.nodes import Node
from gaspyomo.network.origin import COLUMNS
from gaspyomo.network.rows import NOUNS, require_table, to_row
from gaspyomo.physics.gas import Gas

if TYPE_CHECKING:
    import pandas as pd


def table(network: NetworkData, name: str) -> "pd.DataFrame":
    """Return one table with its defaults filled in. A column that no element uses is left out."""
    import pandas as pd  # slow to import

    require_table(name, NOUNS | {"columns": ""})
    if name == "columns":
        return pd.DataFrame(list(origin_of(network).columns), columns=list(COLUMNS)).set_index(COLUMNS[0])
    rows = [_full_row(element) for element in getattr(network, name)]
    if name == "decision_groups":
        rows = [
            {"id": group.id, "decision": decision, "element": link, "setting": str(setting)}
            for group in network.decision_groups
            for decision, settings in group.decisions
            for link, setting in settings
        ]
    frame = pd.DataFrame(rows or {"id": []}).set_index("id")
    return frame.dropna(axis="columns", how="all").rename(columns=heading)


def facts(network: NetworkData, units: Units = OURS) -> list[tuple[str, str]]:
    """Return what a reader needs to recognise the network."""
    shown = *TABLES, "decision_groups"
    sizes = [counted(count, NOUNS[name]) for name in shown if (count := len(getattr(network, name)))]
    ranges = [node.supply_range for node in network.nodes]
    least, most = (-math.fsum(min(limits[end], 0.0) for limits in ranges) for end in (1, 0))
    sinks, sources = sum(low < 0 for low, _ in ranges), sum(high > 0 for _, high in ranges)
    demand = f"{units.of('flow')(least):{units.style('flow')}} to " * (least != most) + units.text("flow", most)
    pressures = min(node.p_min for node in network.nodes), max(node.p_max for node in network.nodes)
    span = " to ".join(significant(round(units["bar"](pressure), 9), 4) for pressure in pressures)
    return [
        ("elements", ", ".join(sizes)),
        ("demand", f"{demand} at {counted(sinks, 'node')}, from {counted(sources, 'source')}"),
        ("pressure limits", f"{span} {units['bar'].name}"),
        *([("gas", units.reworded(_gas(network.gas)))] if network.gas.real else []),
        ("kind of cost", network.cost),
        *([("kind of objective", network.objective)] if network.objective != "energy" else []),
    ]


def _gas(gas: Gas) -> str:
    shares = sorted((gas.composition or {}).items(), key=lambda each: -each[1])
    named = some([f"{100 * share:.3g} % {name.replace('_', ' ')}" for name, share in shares], 4)
    return f"z by {gas.z_law} at {gas.temperature:g} K" + (f"; {named}" if named else "")


def card(network: NetworkData) -> str:
    """Return the HTML that a notebook shows."""
    return html_facts(f"Network {network.name}", facts(network, units_of(network, "input")))


def _full_row(element: Any) -> dict[str, Any]:
    row = {FILE_KEYS.get(field.name, field.name): getattr(element, field.name) for field in dataclasses.fields(element)}
    if isinstance(element, Node) and element.supply_min is None:
        row["supply"] = element.supply or 0.0
    if "as_energy" in row:
        row["as_energy"] = ", ".join(row["as_energy"]) or None
    if isinstance(element, Link):
        row["modes"] = ", ".join(element.modes)
    if isinstance(element, Station):
        row["configurations"] = ", ".join(each.id for each in element.configurations) or None
        row["units"] = element.most_units
        row["fleet"] = ", ".join(name for name, _ in element.fleet) or None
    return {key: value for key, value in to_row(element).items() if key == "kind"} | row
