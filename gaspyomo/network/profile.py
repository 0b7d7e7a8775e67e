"""How a network changes with the hour."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gaspyomo.core.errors import within
from gaspyomo.core.units import ATMOSPHERE
from gaspyomo.network.checks import ROOM_FOR_FUEL, growing_sources
from gaspyomo.network.data import origin_of
from gaspyomo.network.money import with_usual_objective
from gaspyomo.network.network import Network
from gaspyomo.network.outages import Place, out_of_service
from gaspyomo.network.rows import to_prices
from gaspyomo.network.variations import changed_element

SAME_TIME = 1e-6  # h


class Key(NamedTuple):
    """A value of an element, or with no id one of the table "prices"."""

    table: str
    id: str
    key: str


FACTOR = Key("", "", "demand factor")
OUT = Key("", "", "out")


class Series(NamedTuple):
    """Values by the hour. The first holds before its time, and the last after its own."""

    hours: NDArray[Any]
    values: Any

    def between(self, hours: Any) -> Any:
        """Return numbers that are linear between the rows."""
        return np.interp(hours, self.hours, self.values)

    def latest(self, hour: float) -> Any:
        """Return the value that was set last."""
        return self.values[max(int(np.searchsorted(self.hours, hour + SAME_TIME)) - 1, 0)]


@dataclass(frozen=True)
class Profile:
    """From the `first` hour to the `last`: `ramps` are linear between rows, and `steps` hold until the next.

    `clock` is the ISO timestamp of hour 0, where the table had timestamps. `trips` are lost just after the first hour.
    """

    first: float
    last: float
    ramps: Mapping[Key, Series] = field(default_factory=dict)
    steps: Mapping[Key, Series] = field(default_factory=dict)
    clock: str | None = None
    notes: tuple[str, ...] = ()
    trips: tuple[Place, ...] = ()

    def at(self, network: Network, hour: float) -> Network:
        """Return the network at an hour. It need not balance."""
        values = {key: float(series.between(hour)) for key, series in self.ramps.items()}
        values |= {key: series.latest(hour) for key, series in self.steps.items()}
        factor = values.pop(FACTOR, 1.0)
        out = tuple[Place, ...](values.pop(OUT, ()))  # type: ignore[arg-type]
        changes = defaultdict[str, dict[str, dict[str, Any]]](dict)
        for (table, name, key), value in values.items():
            changes[table].setdefault(name, {})[key] = value
        with within(f"at {hour:g} h"):
            fields: dict[str, Any] = {"prices": to_prices(changes.pop("prices", {"": {}})[""], network.prices)}
            fields["nodes"] = tuple(
                node.scaled(factor) if node.is_sink and factor != 1 else node for node in network.nodes
            )
            for table, rows in changes.items():
                fields[table] = tuple(
                    changed_element(table, element, rows[element.id], network.gas) if element.id in rows else element
                    for element in fields.get(table, getattr(network, table))
                )
            changed = replace(network, **fields)
            if self.trips and hour > self.first:
                changed = self._tripped(changed)
                out = out + self.trips
            return out_of_service(changed, out) if out else changed

    def with_objective(self, network: Network) -> Network:
        """Return the network with the objective that its prices and the profile's give it, if none was named."""
        if origin_of(network).names_objective:
            return network
        return replace(network, objective=with_usual_objective(self.at(network, self.first)).objective)

    def sources_with_fuel(self, network: Network, hour: float) -> dict[str, float]:
        """Return the nominations, in kg/s, of the fixed sources that may give less after a trip, and add the fuel."""
        if not self.trips or hour <= self.first:
            return {}
        return self._covering(replace(self, trips=()).at(network, hour))

    def _covering(self, network: Network) -> dict[str, float]:
        """Return the nominations of the fixed sources that cover the fuel and have not tripped."""
        names = {name for growth in growing_sources(network).values() for name in growth.sources}
        left = (node for node in network.nodes if node.id in names and ("nodes", node.id) not in self.trips)
        return {node.id: node.supply_range[1] for node in left}

    def _tripped(self, network: Network) -> Network:
        """A supply that is lost holds no pressure up any more. The others may then give less than was nominated."""
        nodes = []
        covering = self._covering(network)
        for node in network.nodes:
            low, high = node.supply_range
            is_lost = ("nodes", node.id) in self.trips
            if node.id in covering:
                high *= ROOM_FOR_FUEL
            if is_lost:
                node = replace(node.supplying(min(low, 0.0), min(high, 0.0)), p_min=min(node.p_min, ATMOSPHERE))
            nodes.append(node.supplying(0.0, high) if low > 0 and not is_lost else node)
        return replace(network, nodes=tuple(nodes))
