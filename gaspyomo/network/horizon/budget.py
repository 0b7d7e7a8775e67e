"""Supply against demand over a whole horizon, in each connected part of a network."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gaspyomo.network.balance import ROUNDING, parts
from gaspyomo.network.horizon.cells import Cells
from gaspyomo.network.horizon.times import Hours, weights
from gaspyomo.network.network import Network
from gaspyomo.network.prices import HOUR

REFILLING_ENDS = "full", "total"  # those that ask for at least the line pack of the start
FUEL_SHARE = 0.02  # of the demand: what flexible sources keep in hand for the fuel, before that is known


class Budget(NamedTuple):
    """A part's least and most net supply, its fixed sources and its firm demand, in kg/s by time."""

    nodes: set[str]
    volume: float  # m³
    least: Hours
    most: Hours
    fixed: Hours
    demand: Hours

    @classmethod
    def of_parts(cls, periods: Sequence[Network], cells: Cells) -> "list[Budget]":
        """Under curtailment, any nomination may be cut."""
        ranges = np.array([[node.supply_range for node in period.nodes] for period in periods])
        fixed = np.array([[max(node.supply or 0.0, 0.0) for node in period.nodes] for period in periods])
        if periods[0].objective == "curtailment":
            ranges, fixed = np.stack([ranges[..., 0].clip(max=0), ranges[..., 1].clip(min=0)], axis=-1), 0 * fixed
        found = []
        for part in parts(cells.network(periods[0])):
            own = np.array([node.id in part for node in periods[0].nodes])
            (least, most), demand = ranges[:, own].sum(axis=1).T, -ranges[:, own, 1].clip(max=0).sum(axis=1)
            volume = sum(cells.volumes.get(name, 0.0) for name in sorted(part))
            found.append(cls(part, volume, least, most, fixed[:, own].sum(axis=1), demand))
        return found

    @property
    def excess(self) -> Hours:
        """What the line pack has to take up at each time, whatever the flexible supplies do."""
        return np.clip(0.0, self.least, self.most)

    def left_over(self, spans: Hours, end: str) -> float:
        """Return the kg by which the line pack must miss its end, if each time stands for so many hours."""
        least = -np.inf if end in REFILLING_ENDS else spans @ self.least
        return 0.0 if end == "free" else HOUR * float(np.clip(0.0, least, max(spans @ self.most, least)))


def rounded_to_balance(periods: list[Network], spans: Hours, end: str, cells: Cells) -> list[Network]:
    """Scale the fixed sources by a hair, where no more than rounding keeps the horizon from balancing."""
    for part in Budget.of_parts(periods, cells):
        with np.errstate(all="ignore"):
            over = part.left_over(spans, end) / HOUR / (spans @ part.fixed) if part.volume else part.excess / part.fixed
        shares = np.broadcast_to(np.where(np.abs(over) <= ROUNDING, over, 0.0), len(spans))
        for at, share in enumerate(shares.tolist()):
            if abs(share) > 1e-13:
                nodes = periods[at].nodes
                own = (n.scaled(1 - share) if n.id in part.nodes and (n.supply or 0.0) > 0 else n for n in nodes)
                periods[at] = replace(periods[at], nodes=tuple(own))
    return periods


def imbalance(periods: Sequence[Network], hours: Hours, end: str, cells: Cells) -> str | None:
    """Return why the supplies cannot meet the demand, if their sums alone prove that."""
    spans, budgets = weights(hours), Budget.of_parts(periods, cells)
    burns = any(station.fuel_from for station in periods[0].stations)  # then a surplus proves nothing
    for part in budgets:
        where = f" in the part of the network with node {min(part.nodes)!r}" * (len(budgets) > 1)
        size, over = max(part.demand.max(), part.fixed.max(), 1e-6), part.left_over(spans, end)
        is_flexible = burns and (part.least < part.most).any()
        if not part.volume and abs(miss := part.excess[at := np.abs(part.excess).argmax()]) > ROUNDING * size:
            if miss < 0 or not is_flexible:
                return (
                    f"at {hours[at]:g} h the supply {_verb(miss)} the demand by {abs(miss):,.4g} kg/s{where}, and no "
                    "pipe has a length and a diameter, so none stores gas; give them, or let the sources follow"
                )
        elif abs(mean := over / HOUR / spans.sum()) > ROUNDING * size and (mean < 0 or not is_flexible):
            aim = "return to its start" if end == "periodic" else "end as full as it began"
            return (
                f"over the {spans.sum():g} h the supply {_verb(mean)} the demand by {abs(mean):,.4g} kg/s on average"
                f"{where}, so the line pack cannot {aim}; {'lower' if mean > 0 else 'raise'} the supply by that, or "
                "choose the end 'free'"
            )
    return None


def _verb(excess: float) -> str:
    return "exceeds" if excess > 0 else "falls short of"
