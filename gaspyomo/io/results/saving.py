"""Today's operation beside the best one: what to change, and what that saves.

What to change at one element, in words.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic

from typing_extensions import TypeVar

from gaspyomo.core.display import counted, html_facts
from gaspyomo.core.units import HEAT
from gaspyomo.io.results.tables import Row, Table
from gaspyomo.network.unit_systems import OURS, DisplayUnit, Units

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


if TYPE_CHECKING:
    import pandas as pd

R = TypeVar("R", default=Any)  # a result holds this, and this holds today's result

YEAR = 8760  # hours
CHANGES = "id", "kind", "advice", "today's cost", "best cost", "cost saved"
SETTINGS = "mode", "units", "configuration", "p_out", "flow"  # of which the frame has today's and the best too
TOTALS = "quantity", "today", "best", "saving", "unit", "saving a year", "unit a year"


@dataclass(frozen=True, kw_only=True)
class Saving(Generic[R]):
    """What `saving` found. The result that holds it is the best operation.

    Attributes:
        today: The simulation of today's set points.
        switches: How many stations, regulators and valves have another mode, unit count or configuration.
        most_switches: How many were allowed to, or None for any number.
    """

    today: R = field(repr=False)
    switches: int
    most_switches: int | None = None
    _changes: tuple[Row, ...] = field(default=(), repr=False)
    _totals: tuple[Row, ...] = field(default=(), repr=False)

    @property
    def changes(self) -> "pd.DataFrame":
        """A row for each station, and for whatever else has to change: the `advice`, and the `cost saved` in kW.

        It also has today's and the best `cost` (kW), `mode`, `units`, `configuration`, `p_out` (bar) and `flow` (kg/s).
        """
        more = tuple(f"{when} {key}" for key in SETTINGS for when in ("today's", "best"))
        return Table(CHANGES + more, self._changes).frame().dropna(axis="columns", how="all")

    @property
    def totals(self) -> "pd.DataFrame":
        """The `cost`, `shaft power`, `fuel`, `fuel gas`, `electricity`, `CO2` and `money`, as far as they are known.

        Each is given for `today` and the `best`, with the `saving` an hour, and for a year of 8,760 such hours.
        """
        return Table(TOTALS, self._totals).frame()

    def _repr_html_(self) -> str:
        return html_facts("Saving", facts(self)) + "".join(table.html() for table in tables(self).values())


def total(saving: Saving, quantity: str) -> Row:
    """Return one row of the totals, or an empty one."""
    return next((row for row in saving._totals if row["quantity"] == quantity), {})


def facts(saving: Saving, units: Units = OURS) -> list[tuple[str, str]]:
    """Return it in words."""
    cost, money, limit = total(saving, "cost"), total(saving, "money"), saving.most_switches
    share = f" ({100 * cost['saving'] / cost['today']:z.2f} %)" if cost.get("today") else ""
    amounts = [units.text("cost", cost["saving"], "z,.2f") + share] if cost else []
    amounts += [f"{money['saving']:z,.2f} {money['unit']}"] if money else []
    amounts += [f"{money['saving a year']:z,.0f} {money['unit a year']} a year"] if money else []
    switched = f"{counted(saving.switches, 'change')} of mode or units" + (
        "" if limit is None else f", of at most {limit}"
    )
    today = [("today", units.text("cost", cost["today"], "z,.2f"))] if cost else []
    return [*today, ("saving", f"{', '.join(amounts)}; with {switched}")]


def tables(saving: Saving, units: Units = OURS) -> dict[str, Table]:
    """Return what to change, and the totals."""
    changes = Table(CHANGES, [row | {"advice": advice_in(row, units)} for row in saving._changes]).shown(units)
    totals = Table(TOTALS, [_total_in(row, units) for row in saving._totals], styles={"saving a year": "z,.0f"})
    totals = totals._replace(labels={"cost": units.cost_name})
    return {name: table for name, table in (("what to change", changes), ("saving", totals)) if table.rows}


def advice_in(row: Row, units: Units) -> str:
    """Return the advice of one of the changes."""
    old, new = ({key: row.get(f"{when} {key}") for key in SETTINGS} for when in ("today's", "best"))
    if not units.measures or None in (old["p_out"], old["flow"], new["p_out"], new["flow"]):
        return units.reworded(row["advice"])
    if row["kind"] == "node":
        return of_node([name for name in OF_NODES if f"its {name}" in row["advice"]], old, new, units)
    return of_link(old, new, units) or row["advice"]


def _total_in(row: Row, units: Units) -> Row:
    """Electricity stays in kW, and CO₂ in tonnes."""
    if row["quantity"] == "fuel gas" and "kg" in units.measures:
        hourly = DisplayUnit(units["kg/s"].name, 3600 * units["kg/s"].size)
        yearly = DisplayUnit(units["kg"].name, units["kg"].size / 1e3)
    elif (hourly := units[{"cost": units.cost, "shaft power": "kW", "fuel": HEAT}.get(row["quantity"], "")]).size != 1:
        name = hourly.name.removesuffix("/h") if hourly.name.endswith("/h") else f"{hourly.name}·h"
        yearly = DisplayUnit(name.replace("W·h", "Wh"), hourly.size / 1e3)
    else:
        return row
    own = {key: hourly(row[key]) for key in ("today", "best", "saving")} | {
        "saving a year": yearly(row["saving a year"])
    }
    return row | own | {"unit": hourly.name, "unit a year": yearly.name}


def to_plain(saving: Saving) -> dict[str, Any]:
    """Return it as a result file has it, but for today's result."""
    head = {"switches": saving.switches, "most_switches": saving.most_switches}
    return head | {"changes": list(saving._changes), "totals": list(saving._totals)}
