"""A network's tables, and the checks that span its elements."""

import copy
import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeVar

from gaspyomo.base.errors import InputError, suggestion, within
from gaspyomo.base.fields import unparse
from gaspyomo.base.measures.metering import Meter
from gaspyomo.base.measures.scales import HEAT
from gaspyomo.base.measures.shown import OURS, Units
from gaspyomo.network.decisions import DecisionGroup, Resolved, resolve
from gaspyomo.network.elements import TABLES, Link, Pipe, Regulator, Station, Valve
from gaspyomo.network.nodes import Node
from gaspyomo.network.origin import NOWHERE, Origin
from gaspyomo.network.prices import NO_CURRENCY, OBJECTIVES, Drawn, Prices, station_money
from gaspyomo.physics.compressors import Compressor
from gaspyomo.physics.costs import COSTS
from gaspyomo.physics.gas import Gas

NO_PRICES = Prices()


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
    objective: str = "energy"
    prices: Prices = NO_PRICES
    _origin: Origin = NOWHERE

    def __post_init__(self) -> None:
        if not isinstance(self.cost, str) or self.cost not in COSTS:
            raise InputError(f"unknown cost {self.cost!r}; {suggestion(str(self.cost), COSTS)}")
        if not isinstance(self.objective, str) or self.objective not in OBJECTIVES:
            raise InputError(f"unknown objective {self.objective!r}; {suggestion(str(self.objective), OBJECTIVES)}")
        if not self.nodes:
            raise InputError("the network has no nodes")
        self._check_ids()
        self._check_ends()
        self._fit_gas()
        for unit in self.compressor_types:
            with within(f"compressor type {unit.id!r}"):
                unit.box(self.gas)
        for node in self.nodes:
            if node.energy is not None or node.energy_min is not None or node.energy_max is not None:
                with within(f"node {node.id!r}"):
                    node.check_supplies(self.gas)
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
            ends = ("from", arc.from_node), ("to", arc.to_node), ("fuel_from", getattr(arc, "fuel_from", None))
            for key, node in ends:
                if node not in known and node is not None:
                    hint = suggestion(node, (each.id for each in self.nodes))
                    raise InputError(f"{arc.noun} {arc.id!r}: {key!r} names the unknown node {node!r}; {hint}")

    def _fit_gas(self) -> None:
        object.__setattr__(self, "gas", self.gas.up_to(max(node.p_max for node in self.nodes)))
        with within("gas"):
            real = self.gas.real
        if real and (node := max(self.nodes, key=lambda node: node.p_min)).p_min > real.reach:
            raise InputError(f"node {node.id!r}: p_min {node.p_min:g} is out of range: {end_of_law(self.gas)}")

    def _check_station(self, station: Station) -> None:
        for name in station.types:
            if name not in self._types:
                key = "configurations" if station.configurations else "type"
                raise InputError(f"{key!r} names the unknown compressor type {name!r}")
        if "active" not in station.modes:
            return
        if station.fuel_from is not None and self.gas.heating_value is None:
            raise InputError("fuel_from needs the gas's 'heating_value' or 'composition'")
        if station.fuel_from is not None and all(self._types[name].fuel is None for name in station.types):
            raise InputError(f"fuel_from needs the key 'fuel' on compressor type {station.types[0]!r}")
        if (station.temperature_max or math.inf) < self.gas.temperature:
            raise InputError(f"temperature_max is below the {self.gas.temperature:g} K at which the gas comes in")
        if self.cost == "ratio" and (station.a is None or station.alpha is None):
            raise InputError("the ratio cost needs the keys 'a' and 'alpha'")
        for name in station.types:
            if self.cost == "fuel" and self._types[name].fuel is None:
                raise InputError(f"the fuel cost needs the key 'fuel' on compressor type {name!r}")


N = TypeVar("N", bound=NetworkData)  # a changed copy has the class of its original


def origin_of(network: NetworkData) -> Origin:
    """Return what the network keeps of its input."""
    return network._origin


def with_origin(network: N, **values: Any) -> N:
    """Return the network with other values in its origin. It is not validated again."""
    changed = copy.copy(network)
    object.__setattr__(changed, "_origin", Origin(**(vars(network._origin) | values)))
    return changed


def meter_of(network: NetworkData) -> Meter:
    """Return what turns the volumes and energies of its gas into masses."""
    return network._origin.meter(network.gas)


def units_of(network: NetworkData | None, wanted: object) -> Units:
    """Return the units that are asked for, such as "us" or "input". None is ours."""
    if wanted is None or isinstance(wanted, Units):
        return wanted or OURS
    if network is None:
        return Units.named(wanted, {}, None)
    return Units.named(wanted, network._origin.units, meter_of(network), HEAT if network.cost == "fuel" else "kW")


def compressor_type(network: NetworkData, name: str) -> Compressor:
    """Return the compressor type with this id."""
    return network._types[name]


def aims(network: NetworkData) -> dict[str, Any]:
    """Return the `objective` and the `prices` as a case file has them: only where they are not the usual ones."""
    objective = {} if network.objective == "energy" else {"objective": network.objective}
    return objective | ({"prices": prices} if (prices := unparse(network.prices)) else {})


def burns_gas(network: NetworkData, station: Station) -> bool:
    """Say if a station's drives burn gas at a known rate."""
    return not station.is_electric and any(compressor_type(network, name).fuel for name in station.types)


def money_unit(network: NetworkData) -> str:
    """Return the currency of its prices."""
    return network.prices.currency or NO_CURRENCY


def objective_unit(network: NetworkData) -> str:
    """Return the unit of what the network's own objective counts."""
    return {"energy": "kW", "money": f"{money_unit(network)}/h", "curtailment": "kg/s"}[network.objective]


def usual_rate(network: NetworkData) -> float:
    """Return about what a station's kW costs an hour; 0 if all run for free."""
    prices, gas, each = network.prices, network.gas, Drawn(1.0, 1.0, 1.0)
    rates = [
        abs(station_money(prices, gas, station, burns_gas(network, station), each)) for station in network.stations
    ]
    return float(sum(rates) / max(len(rates), 1))


def lack_of_prices(network: NetworkData) -> str | None:
    """Return why the prices do not tell what the network costs, or None if they do."""
    prices, stations = network.prices, [station for station in network.stations if "active" in station.modes]
    drives = [prices.of_drive(station, burns_gas(network, station)) for station in stations]
    if prices.energy is not None:
        return None
    if (prices.fuel, prices.electricity, prices.co2) == (None,) * 3 and all(price is None for price in drives):
        is_market = any(node.price is not None for node in network.nodes)
        return None if is_market else "it has no prices; give its nodes a price, or give one for energy or fuel"
    for station in (station for station, price in zip(stations, drives, strict=True) if price is None):
        needs = "one for electricity" if station.is_electric else "one for fuel"
        needs = needs if station.is_electric or burns_gas(network, station) else "its compressor type a 'fuel'"
        return f"station {station.id!r} has no price, and would run for free; give {needs}, or a price for energy"
    return None


def end_of_law(gas: Gas) -> str:
    """Return why a real gas has no pressures beyond its fit."""
    reach = gas.real.reach if gas.real else math.inf
    cause = "the gas condenses, or nearly" if gas.z_law == "gerg2008" and reach < 200 else "it is out of its range"
    return f"the z_law {gas.z_law!r} cannot be followed beyond {reach:g} bar at {gas.temperature:g} K, where {cause}"


def decisions_of(network: NetworkData) -> Resolved:
    """Return what each decision asks of each link."""
    return network._decisions
