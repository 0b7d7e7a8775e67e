"""What to change from one operating point to another, and what that saves."""

from collections.abc import Mapping
from typing import Any

from gaspyomo.base.measures.shown import OURS
from gaspyomo.network.network import Network
from gaspyomo.network.nodes import Node
from gaspyomo.results.accounts import accounts
from gaspyomo.results.advice import of_link, of_node
from gaspyomo.results.data import rows, shown_rows
from gaspyomo.results.result import Result
from gaspyomo.results.saving import SETTINGS, TOTALS, YEAR, Saving
from gaspyomo.results.tables import Row

SWITCHES = "mode", "units", "configuration"


def saving_between(network: Network, today: Result, best: Result, most_switches: int | None) -> Saving[Result]:
    """Return today's point beside the best one."""
    changes, switches = list[Row](), 0
    for link, old, new in zip(network.links, _states(network, today), _states(network, best), strict=True):
        switches += any(old.get(key) != new.get(key) for key in SWITCHES)
        if (advice := of_link(old, new, OURS)) or link.noun == "station":
            changes.append(_row(link.id, link.noun, advice or "leave it", old, new))
    for node in network.nodes:
        old, new = (rows(result, "nodes")[node.id] for result in (today, best))
        old, new = ({"p_out": row["pressure"], "flow": row["supply"]} for row in (old, new))
        if advice := of_node(_set_at(node), old, new, OURS):
            changes.append(_row(node.id, "node", advice, old, new))
    before, after, totals = accounts(network, today), accounts(network, best), []
    for name, (value, unit, yearly, factor) in before.items():
        saved = value - after[name].value
        totals.append(
            dict(zip(TOTALS, (name, value, after[name].value, saved, unit, YEAR * factor * saved, yearly), strict=True))
        )
    return Saving(
        today=today, switches=switches, most_switches=most_switches, _changes=tuple(changes), _totals=tuple(totals)
    )


def _states(network: Network, result: Result) -> list[Row]:
    tables = {noun: shown_rows(result, f"{noun}s") for noun in ("station", "regulator", "valve")}
    nodes = rows(result, "nodes")
    return [tables[link.noun][link.id] | {"p_out": nodes[link.to_node]["pressure"]} for link in network.links]


def _row(name: str, kind: str, advice: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> Row:
    row = {
        f"{when} {key}": own.get(key) for key in ("cost", *SETTINGS) for when, own in (("today's", old), ("best", new))
    }
    saved = old["cost"] - new["cost"] if kind == "station" else None
    return {"id": name, "kind": kind, "advice": advice} | row | {"cost saved": saved}


def _set_at(node: Node) -> list[str]:
    """Only what is set today has to be changed; the rest follows."""
    flow = ["delivery" if node.is_sink else "supply"] * (node.supply_range[0] < node.supply_range[1])
    return ["pressure"] * (node.set_pressure is not None) + flow
