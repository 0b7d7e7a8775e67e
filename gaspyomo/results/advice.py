"""What to change from one operating point to another, and what that saves."""

from collections.abc import Iterator, Mapping
from typing import Any

from gaspyomo.base.display import counted
from gaspyomo.network.elements import Link
from gaspyomo.network.network import Network
from gaspyomo.network.nodes import Node
from gaspyomo.results.accounts import accounts
from gaspyomo.results.result import Result, rows
from gaspyomo.results.saving import SETTINGS, TOTALS, YEAR, Saving
from gaspyomo.results.tables import Row

PRESSURE, FLOW = 0.05, 0.005  # bar, and a share of the flow: nobody moves a set point by less
ORDERS = {"bypass": "bypass it", "closed": "close it", "open": "open it", "active": "put it into service"}
SWITCHES = "mode", "units", "configuration"


def saving_between(network: Network, today: Result, best: Result, most_switches: int | None) -> Saving[Result]:
    """Return today's point beside the best one."""
    changes, switches = list[Row](), 0
    for link in network.links:
        old, new = (_state(result, link) for result in (today, best))
        switches += any(old.get(key) != new.get(key) for key in SWITCHES)
        if (advice := "; ".join(_of_link(old, new))) or link.noun == "station":
            changes.append(_row(link.id, link.noun, advice or "leave it", old, new))
    for node in network.nodes:
        old, new = (rows(result, "nodes")[node.id] for result in (today, best))
        advice = "; ".join(_of_node(node, old, new))
        states = ({"p_out": row["pressure"], "flow": row["supply"]} for row in (old, new))
        changes += [_row(node.id, "node", advice, *states)] if advice else []
    before, after, totals = accounts(network, today), accounts(network, best), []
    for name, (value, unit, yearly, factor) in before.items():
        saved = value - after[name].value
        totals.append(
            dict(zip(TOTALS, (name, value, after[name].value, saved, unit, YEAR * factor * saved, yearly), strict=True))
        )
    return Saving(
        today=today, switches=switches, most_switches=most_switches, _changes=tuple(changes), _totals=tuple(totals)
    )


def _state(result: Result, link: Link) -> Row:
    return rows(result, f"{link.noun}s")[link.id] | {"p_out": rows(result, "nodes")[link.to_node]["pressure"]}


def _row(name: str, kind: str, advice: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> Row:
    row = {
        f"{when} {key}": own.get(key) for key in ("cost", *SETTINGS) for when, own in (("today's", old), ("best", new))
    }
    saved = old["cost"] - new["cost"] if kind == "station" else None
    return {"id": name, "kind": kind, "advice": advice} | row | {"cost saved": saved}


def _of_link(old: Row, new: Row) -> Iterator[str]:
    more, arrangement = new.get("units", 0) - old.get("units", 0), new.get("configuration")
    if new["mode"] != "active":
        stopped = f"stop {counted(-more, 'unit')} and " if more else ""
        yield from [stopped + ORDERS[new["mode"]]] * (old["mode"] != new["mode"])
        return
    if arrangement != old.get("configuration"):
        yield f"run the configuration {arrangement!r}"
    elif more:
        now = f", so that {new['units']} run{'s' * (new['units'] == 1)}" if old["units"] else ""
        yield f"{'start' if more > 0 else 'stop'} {counted(abs(more), 'unit')}{now}"
    elif old["mode"] != "active":
        yield ORDERS["active"]
    if old["mode"] != "active":
        yield f"set its outlet to {new['p_out']:.2f} bar, for {new['flow']:z.1f} kg/s"
        return
    yield from _moved("outlet", old["p_out"], new["p_out"], "bar", PRESSURE)
    yield from _moved("flow", old["flow"], new["flow"], "kg/s", FLOW * abs(old["flow"]) + 0.05)


def _of_node(node: Node, old: Row, new: Row) -> Iterator[str]:
    """Only what is set today has to be changed; the rest follows."""
    if node.set_pressure is not None:
        yield from _moved("pressure", old["pressure"], new["pressure"], "bar", PRESSURE)
    if node.supply_range[0] < node.supply_range[1]:
        name, sign = ("delivery", -1) if node.is_sink else ("supply", 1)
        yield from _moved(name, sign * old["supply"], sign * new["supply"], "kg/s", FLOW * abs(old["supply"]) + 0.05)


def _moved(name: str, old: float, new: float, unit: str, least: float) -> Iterator[str]:
    if abs(new - old) >= least:
        style = "z.2f" if unit == "bar" else "z.1f"
        yield f"{'raise' if new > old else 'lower'} its {name} from {old:{style}} to {new:{style}} {unit}"
