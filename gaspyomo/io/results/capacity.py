"""How much a network can carry, and what holds it there."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from gaspyomo.core.display import Facts
from gaspyomo.io.results.base import Answer
from gaspyomo.io.results.tables import Row, Table
from gaspyomo.io.results.warnings import limit_in
from gaspyomo.network.unit_systems import OURS, Units

if TYPE_CHECKING:
    import pandas as pd

LIMIT_COLUMNS = "element", "kind", "limit", "allowed", "eased by", "unit", "gain"
CURVE_COLUMNS = "delivery", "factor", "cost", "stations", "units"
OUTAGE_COLUMNS = "outage", "delivery", "factor"


@dataclass(frozen=True, kw_only=True)
class Capacity(Answer):
    """What `capacity` found. The result that holds it is a verified point at this delivery.

    Attributes:
        at: The node, or None for all demands together.
        delivery: The most that was found there, in kg/s. It is not proven that there can be no more.
        nominated: The delivery of the case, in kg/s.
        is_injection: Whether the node is an entry. The delivery is then what enters there, in kg/s of its own gas.
        worst: With outages, the one that leaves the least, such as "unit Ford K2". The delivery is then the firm one,
            and 0 if no point was found with that outage.
    """

    at: str | None
    delivery: float
    nominated: float
    is_injection: bool = False
    worst: str | None = None
    _outages: tuple[Row, ...] = field(default=(), repr=False)
    _limits: tuple[Row, ...] = field(default=(), repr=False)
    _curve: tuple[Row, ...] = field(default=(), repr=False)

    @property
    def factor(self) -> float | None:
        """The delivery over the nominated one, or None where nothing is nominated."""
        return self.delivery / self.nominated if self.nominated else None

    @property
    def limits(self) -> "pd.DataFrame":
        """The limits that bind, by `element`: the `gain` in kg/s if one were `eased by` so much of its `unit`.

        A gain is a slope, with the modes held. It lasts only until another limit binds.
        """
        return Table(LIMIT_COLUMNS, self._limits).frame()

    @property
    def curve(self) -> "pd.DataFrame":
        """The least `cost` (kW) by `delivery` (kg/s), with the running `stations` and `units`; NaN with no point."""
        return Table(CURVE_COLUMNS, self._curve).frame()

    @property
    def outages(self) -> "pd.DataFrame":
        """The largest `delivery` (kg/s) and its `factor` by `outage`, the worst first; NaN with no point."""
        return Table(OUTAGE_COLUMNS, self._outages).frame()

    def facts(self, units: Units = OURS) -> Facts:
        """Return the delivery beside the nomination, and the worst outage."""
        where = "to all demands together" if self.at is None else f"at node {self.at!r}"
        where = f"injected {where}" if self.is_injection else where
        spare = self.delivery - self.nominated
        text = f"{units.text('delivery', self.delivery, 'z,.3f')} {where}: {units.text('delivery', abs(spare), ',.3f')}"
        text += f" {'more' if spare >= 0 else 'less'} than the nomination"
        if self.factor is not None:
            text += f" ({100 * (self.factor - 1):+z,.2f} %)"
        if self.worst is None:
            return [("capacity", text)]
        is_firm = self._outages[0]["delivery"] is not None
        return [("capacity", f"firm, {text}" if is_firm else f"none is firm {where}"), ("worst", f"{self.worst} out")]

    def findings(self, units: Units = OURS) -> dict[str, Table]:
        """Return the outages, the binding limits and the cost curve, as far as it has them."""
        tables = {
            "outages": Table(OUTAGE_COLUMNS, self._outages),
            "binding limits": Table(LIMIT_COLUMNS, [limit_in(row, units) for row in self._limits]),
            "cost curve": Table(CURVE_COLUMNS, self._curve),
        }
        return {title: table.shown(units) for title, table in tables.items() if table.rows}

    def to_data(self) -> dict[str, Any]:
        """Return it as a result file has it."""
        data = {key: getattr(self, key) for key in ("at", "delivery", "nominated", "factor")}
        if self.is_injection:
            data["is_injection"] = True
        if self._outages:
            data |= {"worst": self.worst, "outages": list(self._outages)}
        return data | {"limits": list(self._limits), "curve": list(self._curve)}
