"""How much a network can carry, and what holds it there."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from gaspyomo.core.display import html_facts
from gaspyomo.io.results.tables import Row, Table, limit_in
from gaspyomo.network.unit_systems import OURS, Units

if TYPE_CHECKING:
    import pandas as pd

LIMITS = "element", "kind", "limit", "allowed", "eased by", "unit", "gain"
CURVE = "delivery", "factor", "cost", "stations", "units"
OUTAGES = "outage", "delivery", "factor"


@dataclass(frozen=True, kw_only=True)
class Capacity:
    """What `capacity` found. The result that holds it is a verified point at this delivery.

    Attributes:
        at: The node, or None for all demands together.
        delivery: The most that was found there, in kg/s. It is not proven that there can be no more.
        nominated: The delivery of the case, in kg/s.
        worst: With outages, the one that leaves the least, such as "unit Ford K2". The delivery is then the firm one,
            and 0 if no point was found with that outage.
    """

    at: str | None
    delivery: float
    nominated: float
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
        return Table(LIMITS, self._limits).frame()

    @property
    def curve(self) -> "pd.DataFrame":
        """The least `cost` (kW) by `delivery` (kg/s), with the running `stations` and `units`; NaN with no point."""
        return Table(CURVE, self._curve).frame()

    @property
    def outages(self) -> "pd.DataFrame":
        """The largest `delivery` (kg/s) and its `factor` by `outage`, the worst first; NaN with no point."""
        return Table(OUTAGES, self._outages).frame()

    def _repr_html_(self) -> str:
        return html_facts("Capacity", facts(self)) + "".join(table.html() for table in tables(self).values())


def facts(capacity: Capacity, units: Units = OURS) -> list[tuple[str, str]]:
    """Return it in words."""
    where = "to all demands together" if capacity.at is None else f"at node {capacity.at!r}"
    spare, factor = capacity.delivery - capacity.nominated, capacity.factor
    share = "" if factor is None else f" ({100 * (factor - 1):+z,.2f} %)"
    against = (
        f"{units.text('delivery', abs(spare), ',.3f')} {'more' if spare >= 0 else 'less'} than the nomination{share}"
    )
    amount = f"{units.text('delivery', capacity.delivery, 'z,.3f')} {where}: {against}"
    if capacity.worst is None:
        return [("capacity", amount)]
    if capacity._outages[0]["delivery"] is None:
        return [("capacity", f"none is firm {where}"), ("worst", f"{capacity.worst} out")]
    return [("capacity", f"firm, {amount}"), ("worst", f"{capacity.worst} out")]


def tables(capacity: Capacity, units: Units = OURS) -> dict[str, Table]:
    limits = Table(LIMITS, [limit_in(row, units) for row in capacity._limits])
    found = {
        "outages": Table(OUTAGES, capacity._outages),
        "binding limits": limits,
        "cost curve": Table(CURVE, capacity._curve),
    }
    return {name: table.shown(units) for name, table in found.items() if table.rows}


def to_plain(capacity: Capacity) -> dict[str, Any]:
    """Return it as a result file has it."""
    head = {key: getattr(capacity, key) for key in ("at", "delivery", "nominated", "factor")}
    if capacity._outages:
        head |= {"worst": capacity.worst, "outages": list(capacity._outages)}
    return head | {"limits": list(capacity._limits), "curve": list(capacity._curve)}
