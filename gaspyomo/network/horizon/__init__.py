"""A network over time: what a plan's model is built from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from gaspyomo.base.errors import InputError, suggestion
from gaspyomo.base.fields import brief
from gaspyomo.network.balance import burners
from gaspyomo.network.elements import Station
from gaspyomo.network.horizon.budget import rounded_to_balance
from gaspyomo.network.horizon.cells import Cells
from gaspyomo.network.horizon.profile import Profile
from gaspyomo.network.horizon.times import THETA, Hours, thetas, weights
from gaspyomo.network.network import Network

ENDS = "free", "total", "full", "periodic"
State = Mapping[str, Mapping[str, Mapping[str, Any]]]
"""A steady result's values, by table, id and key."""


@dataclass(frozen=True, eq=False)
class Horizon:
    """`start` is the state at the first time, if one is given. `finer` is as for `Cells`.

    With an `opening`, a bypass or a valve opens across no more than so many bar.
    """

    network: Network
    profile: Profile
    hours: Hours
    end: str
    start: State | None = None
    finer: Mapping[str, int] = field(default_factory=dict)
    theta: float = THETA
    opening: float | None = None
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.end, str) or self.end not in ENDS:
            raise InputError(f"unknown end {brief(self.end)}; {suggestion(str(self.end), ENDS)}")
        if self.end == "periodic" and self.start is not None:
            raise InputError("a periodic plan chooses its own start; with a given one, take the end 'full'")

    def __deepcopy__(self, memo: object) -> "Horizon":
        return self  # immutable, so clones of a model share it

    @cached_property
    def cells(self) -> Cells:
        return Cells(self.network, self.finer)

    @cached_property
    def periods(self) -> list[Network]:
        """The network at each time."""
        found = [self.profile.at(self.network, hour) for hour in self.hours.tolist()]
        return rounded_to_balance(found, weights(self.hours, thetas(self.hours, self.theta)), self.end, self.cells)

    @cached_property
    def is_ring(self) -> bool:
        """Say if the last time is the first one again."""
        first, last = self.periods[0], self.periods[-1]
        return self.end == "periodic" and len(self.hours) > 2 and first == last

    @cached_property
    def start_fits(self) -> bool:
        """Say if a start is given whose supplies are those of the first time, so that it is steady there."""
        if (start := self.start) is None:
            return False
        burnt = sum(start["stations"][each.id].get("fuel_gas") or 0.0 for each in burners(self.network))
        for node in self.profile.at(self.network, self.profile.first).nodes:
            (low, high), supply = node.supply_range, start["nodes"][node.id]["supply"]
            if not low - 1e-6 <= supply <= high + 1e-6 + burnt * (low > 0):
                return False
        return True

    def in_cells(self, period: Network) -> Network:
        """Return a period in cells, with all the modes and units that any period has."""
        tables: dict[str, Any] = {
            table: tuple(
                replace(link, **own) if (own := wider.get(link.id)) else link for link in getattr(period, table)
            )
            for table, wider in self._widest.items()
        }
        return self.cells.network(replace(period, **tables) if tables else period)

    @cached_property
    def _widest(self) -> dict[str, dict[str, dict[str, Any]]]:
        found: dict[str, dict[str, dict[str, Any]]] = {}
        for table in ("stations", "regulators", "valves") if self.profile.steps or self.profile.trips else ():
            for own in zip(*(getattr(period, table) for period in self.periods), strict=True):
                widest: dict[str, Any] = {"modes": tuple(dict.fromkeys(mode for link in own for mode in link.modes))}
                if table == "stations":
                    widest |= _all_units(own)
                if any(getattr(link, key) != value for link in own for key, value in widest.items()):
                    found.setdefault(table, {})[own[0].id] = widest
        return found


def _all_units(station: Sequence[Station]) -> dict[str, Any]:
    """Return the keys that give a station the units that it has at any time."""
    return {
        "units": max(each.units for each in station),
        "configurations": tuple(dict.fromkeys(own for each in station for own in each.configurations)),
        "fuel_from": next((each.fuel_from for each in station if each.fuel_from), None),
    }
