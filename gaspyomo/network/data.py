"""A network's tables, and the checks that span its elements."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypeVar

from gaspyomo.base.errors import InputError, suggestion, within
from gaspyomo.network.decisions import DecisionGroup, Resolved, resolve
from gaspyomo.network.elements import TABLES, Link, Node, Pipe, Regulator, Station, Valve
from gaspyomo.physics.compressors import Compressor
from gaspyomo.physics.costs import COSTS
from gaspyomo.physics.gas import Gas


@dataclass(frozen=True, kw_only=True, repr=False)
class NetworkData:
    """A `Network` without its users' methods: what the functions behind those methods work on."""

    name: str
    cost: str
    gas: Gas
    compressor_types: tuple[Compressor, ...] = ()
    nodes: tuple[Node, ...]
    pipes: tuple[Pipe, ...] = ()
    stations: tuple[Station, ...] = ()
    valves: tuple[Valve, ...] = ()
    regulators: tuple[Regulator, ...] = ()
    decision_groups: tuple[DecisionGroup, ...] = ()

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
        for pipe in self.pipes:
            if pipe.diameter_mm is not None:
                with within(f"pipe {pipe.id!r}"):
                    pipe.check_k(self.gas)
        for station in self.stations:
            with within(f"station {station.id!r}"):
                self._check_station(station)
        decisions_of(self)

    def __repr__(self) -> str:
        counts = ", ".join(f"{table}={len(getattr(self, table))}" for table in TABLES)
        return f"<Network {self.name!r}: {counts}, cost={self.cost!r}>"

    def __deepcopy__(self, memo: object) -> Self:
        return self  # immutable, so clones of a model share it

    @property
    def links(self) -> tuple[Link, ...]:
        """Stations, then regulators, then valves: the order of every array over links."""
        return self.stations + self.regulators + self.valves

    def compressor(self, station: Station) -> Compressor:
        """Return the type of a station's units; where they differ, that of the first."""
        return self._types[station.type or station.types[0]]

    @cached_property
    def _types(self) -> dict[str, Compressor]:
        return {unit.id: unit for unit in self.compressor_types}

    @cached_property
    def _decisions(self) -> Resolved:
        return resolve(self.decision_groups, self.links)

    def _check_ids(self) -> None:
        for table in (*TABLES, "compressor_types", "decision_groups"):
            for name, count in Counter(element.id for element in getattr(self, table)).items():
                if count > 1:
                    raise InputError(f"{table}: duplicate id {name!r}, used {count} times")

    def _check_ends(self) -> None:
        known = {node.id for node in self.nodes}
        for arc in self.pipes + self.links:
            for key, node in (("from", arc.from_node), ("to", arc.to_node)):
                if node not in known:
                    hint = suggestion(node, (each.id for each in self.nodes))
                    raise InputError(f"{arc.noun} {arc.id!r}: {key!r} names the unknown node {node!r}; {hint}")

    def _check_station(self, station: Station) -> None:
        for name in station.types:
            if name not in self._types:
                key = "configurations" if station.configurations else "type"
                raise InputError(f"{key!r} names the unknown compressor type {name!r}")
        if "active" not in station.modes:
            return
        if self.cost == "ratio" and (station.a is None or station.alpha is None):
            raise InputError("the ratio cost needs the keys 'a' and 'alpha'")
        for name in station.types:
            if self.cost == "fuel" and self._types[name].fuel is None:
                raise InputError(f"the fuel cost needs the key 'fuel' on compressor type {name!r}")


N = TypeVar("N", bound=NetworkData)  # a changed copy has the class of its original


def compressor_type(network: NetworkData, name: str) -> Compressor:
    """Return the compressor type with this id."""
    return network._types[name]


def decisions_of(network: NetworkData) -> Resolved:
    """Return what each decision asks of each link."""
    return network._decisions
