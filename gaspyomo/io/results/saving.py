"""Today's operation beside the best one: what to change, and what that saves."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic

from typing_extensions import TypeVar

from gaspyomo.core.display import Facts, counted
from gaspyomo.core.units import HEAT
from gaspyomo.io.results.base import Answer
from gaspyomo.io.results.tables import WORTHS, Row, Table
from gaspyomo.network.unit_systems import OURS, DisplayUnit, Units, energy_name

LEAST_PRESSURE_MOVE = 0.05  # bar: nobody moves a set point by less
LEAST_FLOW_MOVE = 0.005  # likewise, as a share of the flow
ORDERS = {"bypass": "bypass it", "closed": "close it", "open": "open it", "active": "put it into service"}
NODE_SETTINGS = "pressure", "delivery", "supply"


if TYPE_CHECKING:
    import pandas as pd

R = TypeVar("R", default=Any)  # a result holds this, and this holds today's result

CHANGE_COLUMNS = "id", "kind", "advice", "today's cost", "best cost", "cost saved"
SETTINGS = "mode", "units", "configuration", "p_out", "flow"  # of which the frame has today's and the best too
TOTAL_COLUMNS = "quantity", "today", "best", "saving", "unit", "saving a year", "unit a year"


@dataclass(frozen=True, kw_only=True)
class Saving(Answer, Generic[R]):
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
        return Table(CHANGE_COLUMNS + more, self._changes).frame().dropna(axis="columns", how="all")

    @property
    def totals(self) -> "pd.DataFrame":
        """The `cost`, `shaft power`, `fuel`, `fuel gas`, `electricity`, `CO2` and `money`, as far as they are known.

        Each is given for `today` and the `best`, with the `saving` an hour, and for a year of 8,760 such hours.
        """
        return Table(TOTAL_COLUMNS, self._totals).frame()

    def facts(self, units: Units = OURS) -> Facts:
        """Return today's cost, the saving, and how many switches it takes."""
        cost = saving_total(self, "cost")
        money = saving_total(self, "money")
        facts = []
        amounts = []
        if cost:
            facts.append(("today", units.text("cost", cost["today"], "z,.2f")))
            share = f" ({100 * cost['saving'] / cost['today']:z.2f} %)" if cost["today"] else ""
            amounts.append(units.text("cost", cost["saving"], "z,.2f") + share)
        if money:
            amounts.append(f"{money['saving']:z,.2f} {money['unit']}")
            amounts.append(f"{money['saving a year']:z,.0f} {money['unit a year']} a year")
        switched = f"{counted(self.switches, 'change')} of mode or units"
        if self.most_switches is not None:
            switched += f", of at most {self.most_switches}"
        return [*facts, ("saving", f"{', '.join(amounts)}; with {switched}")]

    def findings(self, units: Units = OURS) -> dict[str, Table]:
        """Return what to change, and the totals."""
        changes = [row | {"advice": advice_in(row, units)} for row in self._changes]
        totals = [_total_in(row, units) for row in self._totals]
        tables = {
            "what to change": Table(CHANGE_COLUMNS, changes).shown(units),
            "saving": Table(TOTAL_COLUMNS, totals, styles={"saving a year": "z,.0f"}, labels={"cost": units.cost_name}),
        }
        return {title: table for title, table in tables.items() if table.rows}

    def to_data(self) -> dict[str, Any]:
        """Return it as a result file has it, but for today's result."""
        head = {"switches": self.switches, "most_switches": self.most_switches}
        return head | {"changes": list(self._changes), "totals": list(self._totals)}


def saving_total(saving: Saving, quantity: str) -> Row:
    """Return one row of the totals, or an empty one."""
    return next((row for row in saving._totals if row["quantity"] == quantity), {})


def advice_in(row: Row, units: Units) -> str:
    """Return the advice of one row of the changes, in display units."""
    old = {key: row.get(f"today's {key}") for key in SETTINGS}
    new = {key: row.get(f"best {key}") for key in SETTINGS}
    if not units.measures or None in (old["p_out"], old["flow"], new["p_out"], new["flow"]):
        return units.reworded(row["advice"])
    units = units.of_gas(row.get(WORTHS), "flow")
    if row["kind"] == "node":
        return node_advice([name for name in NODE_SETTINGS if f"its {name}" in row["advice"]], old, new, units)
    return link_advice(old, new, units) or row["advice"]


def node_advice(settings: Iterable[str], old: Row, new: Row, units: Units) -> str:
    """Say how to move some of `NODE_SETTINGS`. A node's states have its pressure as `p_out`, its supply as `flow`."""
    steps: list[str] = []
    for name in settings:
        key = "p_out" if name == "pressure" else "flow"
        sign = -1 if name == "delivery" else 1
        steps += _move(name, key, sign * old[key], sign * new[key], units)
    return "; ".join(steps)


def link_advice(old: Row, new: Row, units: Units) -> str:
    """Say how to bring a link from one state to another. Each has the keys in `SETTINGS`."""
    added = (new.get("units") or 0) - (old.get("units") or 0)
    if new["mode"] != "active":
        if new["mode"] == old["mode"]:
            return ""
        return (f"stop {counted(-added, 'unit')} and " if added else "") + ORDERS[new["mode"]]

    steps = []
    if new.get("configuration") != old.get("configuration"):
        steps.append(f"run the configuration {new.get('configuration')!r}")
    elif added:
        running = f", so that {new['units']} {'runs' if new['units'] == 1 else 'run'}" if old["units"] else ""
        steps.append(f"{'start' if added > 0 else 'stop'} {counted(abs(added), 'unit')}{running}")
    elif old["mode"] != "active":
        steps.append(ORDERS["active"])
    if old["mode"] == "active":
        steps += _move("outlet", "p_out", old["p_out"], new["p_out"], units)
        steps += _move("flow", "flow", old["flow"], new["flow"], units)
    else:
        steps.append(f"set its outlet to {units.text('p_out', new['p_out'])}, for {units.text('flow', new['flow'])}")
    return "; ".join(steps)


def _move(name: str, key: str, old: float, new: float, units: Units) -> list[str]:
    """Return the order to move a set point, or none if the move is too small to matter."""
    if abs(new - old) < (LEAST_PRESSURE_MOVE if key == "p_out" else LEAST_FLOW_MOVE * abs(old) + 0.05):
        return []
    before = format(units.of(key)(old), units.style(key))
    return [f"{'raise' if new > old else 'lower'} its {name} from {before} to {units.text(key, new)}"]


def _total_in(row: Row, units: Units) -> Row:
    """Convert a row of the totals. Electricity stays in kW, and CO₂ in tonnes."""
    if row["quantity"] == "fuel gas" and "kg" in units.measures:
        hourly = DisplayUnit(units["kg/s"].name, 3600 * units["kg/s"].size)
        yearly = DisplayUnit(units["kg"].name, units["kg"].size / 1e3)
    else:
        hourly = units[{"cost": units.cost, "shaft power": "kW", "fuel": HEAT}.get(row["quantity"], "")]
        if hourly.size == 1:
            return row
        yearly = DisplayUnit(energy_name(hourly.name), hourly.size / 1e3)
    converted = {key: hourly(row[key]) for key in ("today", "best", "saving")}
    converted["saving a year"] = yearly(row["saving a year"])
    return row | converted | {"unit": hourly.name, "unit a year": yearly.name}
