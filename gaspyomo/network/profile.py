"""How a network changes with the hour."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gaspyomo.core.errors import within
from gaspyomo.core.units import ATMOSPHERE
from gaspyomo.network.checks import ROOM_FOR_FUEL, growing_sources
from gaspyomo.network.data import origin_of
from gaspyomo.network.elements import TARGETS
from gaspyomo.network.money import with_usual_objective
from gaspyomo.network.network import Network
from gaspyomo.network.outages import SET_POINT_KEYS, Place, SetPointValues, holding_set_points, out_of_service
from gaspyomo.network.rows import to_prices
from gaspyomo.network.variations import changed_element

SAME_TIME = 1e-6  # h
DAILY = "00:00"  # the clock of a table that has times of day, and no dates
HELD_UNTIL_NEXT = "set_mode", "set_units", "set_configuration"  # other set points are linear between two rows
RIVALS = TARGETS, ("set_pressure", "set_supply")  # of each, an element holds that which was set last


def moment(clock: str | None, hour: float) -> datetime | None:
    """Return the date and time of an hour, on some day if the clock has no dates. It keeps its offset from UTC."""
    if clock is None:
        return None
    return datetime.fromisoformat("2001-01-01" if clock == DAILY else clock) + timedelta(seconds=round(3600 * hour))


def hour_on(clock: str | None, other: str | None, hour: float) -> float | None:
    """Return the hour on a clock that another clock's hour is, or None unless both have dates."""
    zero = moment(clock, 0.0)
    then = moment(other, hour)
    if zero is None or then is None or DAILY in (clock, other):
        return None
    if (zero.tzinfo is None) != (then.tzinfo is None):
        zero = zero.replace(tzinfo=None)
        then = then.replace(tzinfo=None)
    return (then - zero) / timedelta(hours=1)


def time_text(clock: str | None, hour: float, span: tuple[float, float]) -> str:
    """Return "7.5 h" or "07:30". Where the span is longer than a day, that has its day."""
    now = moment(clock, hour)
    if now is None:
        return f"{round(hour, 3):g} h"
    text = f"{now:%H:%M:%S}" if now.second else f"{now:%H:%M}"
    if span[1] - span[0] <= 24 + SAME_TIME:
        return text
    return f"{text} on day {int(hour // 24 - span[0] // 24) + 1}" if clock == DAILY else f"{now:%Y-%m-%d} {text}"


def spells(hours: Sequence[float], mask: Any, when: Callable[[float], str]) -> list[str]:
    """Return each run of times in a mask in words: "from 7 to 9 h", or "at 07:00"."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], mask, [0]]))).reshape(-1, 2).tolist()
    return [
        f"at {when(hours[first])}"
        if end == first + 1
        else f"from {when(hours[first]).removesuffix(' h')} to {when(hours[end - 1])}"
        for first, end in edges
    ]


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

    `clock` is the ISO timestamp of hour 0, where the table had timestamps. It is `DAILY` for times of day.
    `trips` are lost just after the first hour; unless the network `reacts`, its other sources keep their nominations.
    Only a simulation holds the `set_points`.
    """

    first: float
    last: float
    ramps: Mapping[Key, Series] = field(default_factory=dict)
    steps: Mapping[Key, Series] = field(default_factory=dict)
    clock: str | None = None
    notes: tuple[str, ...] = ()
    trips: tuple[Place, ...] = ()
    reacts: bool = True
    set_points: Mapping[Key, Series] = field(default_factory=dict)

    def when(self, hour: float) -> str:
        """Return a time as its table has it."""
        return time_text(self.clock, hour, (self.first, self.last))

    def at(self, network: Network, hour: float) -> Network:
        """Return the network at an hour. It need not balance."""
        values = {key: float(series.between(hour)) for key, series in self.ramps.items()}
        values |= {key: series.latest(hour) for key, series in self.steps.items()}
        factor = values.pop(FACTOR, 1.0)
        out = tuple[Place, ...](values.pop(OUT, ()))  # type: ignore[arg-type]
        changes = defaultdict[str, dict[str, dict[str, Any]]](dict)
        for (table, name, key), value in values.items():
            changes[table].setdefault(name, {})[key] = value
        with within(f"at {self.when(hour)}"):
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

    def with_set_points(self, others: Mapping[Key, Series], clock: str | None) -> "Profile":
        """Return the profile with those set points of a table too that it does not give itself."""
        shift = hour_on(self.clock, clock, 0.0) or 0.0
        own = {(key.table, key.id, _rivals_of(key.key)) for key in self.set_points}
        kept = {key: series for key, series in others.items() if (key.table, key.id, _rivals_of(key.key)) not in own}
        shifted = {key: series._replace(hours=series.hours + shift) for key, series in kept.items()}
        return replace(self, set_points={**shifted, **self.set_points})

    def scheduled(self, period: Network, hour: float) -> Network:
        """Return the network of an hour with the set points that it has then. What is out of service has none."""
        changes = defaultdict[tuple[str, str], dict[str, Any]](dict)
        for (table, name, rivals), keys in self._by_rivals.items():
            changes[table, name] |= self._held(keys, rivals, hour)
        for key, series in self.steps.items():  # a plan's only mode or its units are what a simulation runs
            if key.key == "modes" and len(modes := series.latest(hour)) == 1:
                changes[key.table, key.id].setdefault("set_mode", modes[0])
            if key.key == "units" and _element(period, key.table, key.id).set_units:
                changes[key.table, key.id].setdefault("set_units", series.latest(hour))
        out = self.steps[OUT].latest(hour) if OUT in self.steps else ()
        stopped = {*out, *(self.trips if hour > self.first else ())}
        values: SetPointValues = defaultdict(dict)
        for (table, name), held in changes.items():
            if held and (table, name) not in stopped:
                values[table][name] = _consistent(_element(period, table, name), held)
        return holding_set_points(period, values) if values else period

    @cached_property
    def _by_rivals(self) -> dict[tuple[str, str, tuple[str, ...]], list[Key]]:
        groups = defaultdict[tuple[str, str, tuple[str, ...]], list[Key]](list)
        for key in self.set_points:
            groups[key.table, key.id, _rivals_of(key.key)].append(key)
        return groups

    def _held(self, keys: list[Key], rivals: tuple[str, ...], hour: float) -> dict[str, Any]:
        """Return what holds of an element's rival set points. One is linear only up to where another takes over."""
        columns = {key.key: self.set_points[key] for key in keys}
        rows = np.unique(np.concatenate([series.hours for series in columns.values()]))
        index = int(np.searchsorted(rows, hour + SAME_TIME)) - 1
        if index < 0 and rivals[0] in HELD_UNTIL_NEXT:
            return {}
        last, following = rows[np.clip([index, index + 1], 0, len(rows) - 1)].tolist()
        values: dict[str, Any] = dict.fromkeys(rivals)
        for name, series in columns.items():
            if last in series.hours:
                is_linear = name not in HELD_UNTIL_NEXT and following in series.hours
                values[name] = float(series.between(hour)) if is_linear else series.latest(last)
        return values

    def with_objective(self, network: Network) -> Network:
        """Return the network with the objective that its prices and the profile's give it, if none was named."""
        if origin_of(network).names_objective:
            return network
        return replace(network, objective=with_usual_objective(self.at(network, self.first)).objective)

    def sources_with_fuel(self, network: Network, hour: float) -> dict[str, float]:
        """Return the nominations, in kg/s, of the fixed sources that may give less after a trip, and add the fuel."""
        if not (self.trips and self.reacts) or hour <= self.first:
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
        covering = self._covering(network) if self.reacts else {}
        for node in network.nodes:
            low, high = node.supply_range
            is_lost = ("nodes", node.id) in self.trips
            if node.id in covering:
                high *= ROOM_FOR_FUEL
            if is_lost:
                node = replace(node.supplying(min(low, 0.0), min(high, 0.0)), p_min=min(node.p_min, ATMOSPHERE))
                node = replace(node, set_pressure=None, set_supply=None)
            nodes.append(node.supplying(0.0, high) if low > 0 and self.reacts and not is_lost else node)
        return replace(network, nodes=tuple(nodes))


def _rivals_of(key: str) -> tuple[str, ...]:
    return next((rivals for rivals in RIVALS if key in rivals), (key,))


def _element(network: Network, table: str, name: str) -> Any:
    return next(element for element in getattr(network, table) if element.id == name)


def _consistent(element: Any, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return an element's set points with some changes. Those that these contradict are dropped."""
    keys = {key: getattr(element, key) for key in SET_POINT_KEYS[f"{element.noun}s"]}
    if changes.keys() & {"set_units", "set_configuration"}:
        keys |= dict.fromkeys(HELD_UNTIL_NEXT)
    keys = {key: value for key, value in (keys | dict(changes)).items() if value is not None}
    if keys.get("set_mode", "active") != "active":
        return {"set_mode": keys["set_mode"]}
    if "set_units" in keys:
        keys["set_units"] = min(round(keys["set_units"]), element.max_units)
    if keys.get("set_configuration") not in (option.id for option in getattr(element, "configurations", ())):
        keys.pop("set_configuration", None)  # one of its units is out of service
    return keys
