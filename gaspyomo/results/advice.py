"""What to change at one element, in words."""

from collections.abc import Iterable, Iterator

from gaspyomo.base.display import counted
from gaspyomo.base.measures.shown import Units
from gaspyomo.results.tables import Row

PRESSURE, FLOW = 0.05, 0.005  # bar, and a share of the flow: nobody moves a set point by less
ORDERS = {"bypass": "bypass it", "closed": "close it", "open": "open it", "active": "put it into service"}
OF_NODES = "pressure", "delivery", "supply"


def of_link(old: Row, new: Row, units: Units) -> str:
    """Return the way from one `mode`, number of `units`, `configuration`, `p_out` and `flow` to another."""
    return "; ".join(_of_link(old, new, units))


def of_node(names: Iterable[str], old: Row, new: Row, units: Units) -> str:
    """Return the way to another pressure, delivery or supply. A node's states call them `p_out` and `flow`."""
    steps = (
        _moved(name, key, sign * old[key], sign * new[key], units)
        for name in names
        for key, sign in [("p_out", 1) if name == "pressure" else ("flow", -1 if name == "delivery" else 1)]
    )
    return "; ".join(text for step in steps for text in step)


def _of_link(old: Row, new: Row, units: Units) -> Iterator[str]:
    more, arrangement = (new.get("units") or 0) - (old.get("units") or 0), new.get("configuration")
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
        yield f"set its outlet to {units.text('p_out', new['p_out'])}, for {units.text('flow', new['flow'])}"
        return
    yield from _moved("outlet", "p_out", old["p_out"], new["p_out"], units)
    yield from _moved("flow", "flow", old["flow"], new["flow"], units)


def _moved(name: str, key: str, old: float, new: float, units: Units) -> Iterator[str]:
    if abs(new - old) >= (PRESSURE if key == "p_out" else FLOW * abs(old) + 0.05):
        before = format(units.of(key)(old), units.style(key))
        yield f"{'raise' if new > old else 'lower'} its {name} from {before} to {units.text(key, new)}"
