"""Today's operation beside the best one: what to change, and what that saves."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic

from typing_extensions import TypeVar

from gaspyomo.base.display import counted, html_facts
from gaspyomo.results.tables import Row, Table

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


def facts(saving: Saving) -> list[tuple[str, str]]:
    """Return it in words."""
    cost, money, limit = total(saving, "cost"), total(saving, "money"), saving.most_switches
    share = f" ({100 * cost['saving'] / cost['today']:z.2f} %)" if cost.get("today") else ""
    amounts = [f"{cost['saving']:z,.2f} kW{share}"] if cost else []
    amounts += [f"{money['saving']:z,.2f} {money['unit']}"] if money else []
    amounts += [f"{money['saving a year']:z,.0f} {money['unit a year']} a year"] if money else []
    switched = f"{counted(saving.switches, 'change')} of mode or units" + (
        "" if limit is None else f", of at most {limit}"
    )
    today = [("today", f"{cost['today']:z,.2f} kW")] if cost else []
    return [*today, ("saving", f"{', '.join(amounts)}; with {switched}")]


def tables(saving: Saving) -> dict[str, Table]:
    found = {"what to change": Table(CHANGES, saving._changes), "saving": Table(TOTALS, saving._totals)}
    return {name: table for name, table in found.items() if table.rows}


def to_plain(saving: Saving) -> dict[str, Any]:
    """Return it as a result file has it, but for today's result."""
    head = {"switches": saving.switches, "most_switches": saving.most_switches}
    return head | {"changes": list(saving._changes), "totals": list(saving._totals)}
