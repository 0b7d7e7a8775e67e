"""A whole network, and the checks that span its elements."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

from gaspyomo.network.compressors import Compressor
from gaspyomo.network.costs import COSTS
from gaspyomo.network.elements import Arc, Link, Node, Pipe, Regulator, Station, Valve
from gaspyomo.network.errors import InputError, suggestion, within
from gaspyomo.network.gas import Gas

TABLES: dict[str, type[Node] | type[Arc]] = {
    "nodes": Node,
    "pipes": Pipe,
    "stations": Station,
    "valves": Valve,
    "regulators": Regulator,
}


@dataclass(frozen=True, kw_only=True, repr=False)
class Network:
    """A gas network with one nomination, validated and immutable.

    Each table is a tuple of records whose attributes are the keys of the case file (`from` and
    `to` are `from_node` and `to_node`). Units: bar absolute, kg/s, kW, m.
    """

    name: str
    cost: str
    gas: Gas
    compressor_types: tuple[Compressor, ...] = ()
    nodes: tuple[Node, ...]
    pipes: tuple[Pipe, ...] = ()
    stations: tuple[Station, ...] = ()
    valves: tuple[Valve, ...] = ()
    regulators: tuple[Regulator, ...] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.cost, str) or self.cost not in COSTS:
            raise InputError(f"unknown cost {self.cost!r}; {suggestion(str(self.cost), COSTS)}")
        if not self.nodes:
            raise InputError("the network has no nodes")
        self._check_ids()
        self._check_ends()
        for unit in self.compressor_types:
            with within(f"compressor type {unit.id!r}"):
                unit.box(self.gas)
        for station in self.stations:
            with within(f"station {station.id!r}"):
                self._check_station(station)

    def __repr__(self) -> str:
        counts = ", ".join(f"{table}={len(getattr(self, table))}" for table in TABLES)
        return f"<Network {self.name!r}: {counts}, cost={self.cost!r}>"

    def __deepcopy__(self, memo: object) -> "Network":
        return self  # immutable, so clones of a model share it

    @property
    def links(self) -> tuple[Link, ...]:
        """Stations, then regulators, then valves: the order of every array over links."""
        return self.stations + self.regulators + self.valves

    def compressor(self, station: Station) -> Compressor:
        """Return the type of a station's units."""
        return self._types[station.type]

    @cached_property
    def _types(self) -> dict[str, Compressor]:
        return {unit.id: unit for unit in self.compressor_types}

    def _check_ids(self) -> None:
        for table in (*TABLES, "compressor_types"):
            for name, count in Counter(element.id for element in getattr(self, table)).items():
                if count > 1:
                    raise InputError(f"{table}: duplicate id {name!r}, used {count} times")

    def _check_ends(self) -> None:
        known = {node.id for node in self.nodes}
        for arc in self.pipes + self.links:
            for key, node in (("from", arc.from_node), ("to", arc.to_node)):
                if node not in known:
                    raise InputError(f"{arc.noun} {arc.id!r}: {key!r} names the unknown node {node!r}")

    def _check_station(self, station: Station) -> None:
        if station.type not in self._types:
            raise InputError(f"'type' names the unknown compressor type {station.type!r}")
        if "active" not in station.modes:
            return
        if self.cost == "ratio" and (station.a is None or station.alpha is None):
            raise InputError("the ratio cost needs the keys 'a' and 'alpha'")
        if self.cost == "fuel" and self.compressor(station).fuel is None:
            raise InputError(f"the fuel cost needs the key 'fuel' on compressor type {station.type!r}")
