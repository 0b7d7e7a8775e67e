"""A network's data: its tables, its prices, what it keeps of its input, and the checks that span its elements."""

import copy
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple, Self, TypeVar

from gaspyomo.core.errors import InputError, brief, suggestion, within
from gaspyomo.core.fields import Id, NonNegative, Number, Record, Value, unparse
from gaspyomo.core.units import HEAT, Meter, Metering
from gaspyomo.network.build_costs import NO_BUILD_COSTS, BuildCosts
from gaspyomo.network.decisions import DecisionGroup, Resolved, resolve
from gaspyomo.network.elements import ARC_TABLES, TABLES, Arc, Link, Node, Pipe, Regulator, Station, Valve
from gaspyomo.network.gas_keys import emission_of, entry_gas, own_gas
from gaspyomo.network.mixing import Mixing, relative_worths
from gaspyomo.network.physics.blends import Blend, EntryGas
from gaspyomo.network.physics.compressors import COSTS, ISO_TEMPERATURE, Compressor, site_factor
from gaspyomo.network.physics.gas import Gas
from gaspyomo.network.unit_systems import OURS, Units

LEFT_OUT = "left out: "  # how a note of that kind begins
NO_DEMAND = "no node has a demand that must be met, so no gas flows and nothing has to be compressed"
READING_COLUMNS = "sheet", "cell", "heading", "means", "unit", "first value", "read as"


class Traded(NamedTuple):
    """One of matgas's trades as a range of a node's supply. In its file, an MMSCFD is `mmscfd` kg/s."""

    name: str  # such as "transfer 1"
    node: str
    low: float
    high: float
    is_free: bool
    mmscfd: float


class Origin:
    """What a network keeps of the input that it was read from. None of it has a part in the model.

    All origins are equal, so that a network that was written and read again is the same, field by field.

    Attributes:
        metering: The input's base conditions.
        units: The input's unit for each of ours.
        notes: What the reader assumed or left out.
        columns: How the reader understood each column of a table.
    """

    metering = Metering()
    units: Mapping[str, str] = MappingProxyType({})
    notes: tuple[str, ...] = ()
    columns: tuple[Mapping[str, Any], ...] = ()
    names_objective = True  # or else the objective follows the prices
    trades: tuple[Traded, ...] = ()  # for GasModels' time series, which name them

    def __init__(self, **values: Any) -> None:
        vars(self).update(values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Origin)

    def __hash__(self) -> int:
        return 0

    def meter(self, gas: Gas) -> Meter:
        """Return what turns this input's volumes and energies of a gas into masses."""
        mixture = gas.composition
        heating_value = gas.heating_value
        fits_mixture = mixture and heating_value and abs(mixture.heating_value / heating_value - 1) < 1e-9
        return Meter(
            self.metering,
            gas.gas_constant,
            heating_value,
            mixture.gross_heating_value if mixture and fits_mixture else None,
        )

    def refilled(self, old: Gas, new: Gas) -> Metering:
        """Return the metering for another gas, of which the stated density and heating value are not true."""
        density = self.metering.norm_density
        gross = self.metering.gross_heating_value
        if (new.gas_constant, new.heating_value) == (old.gas_constant, old.heating_value) or not (density or gross):
            return self.metering
        if gross and new.heating_value and new.gas_constant != old.gas_constant:
            gross = new.heating_value / Origin().meter(new).net_share
        density = density and density * old.gas_constant / new.gas_constant
        return replace(self.metering, norm_density=density, gross_heating_value=gross)


NO_ORIGIN = Origin()


OBJECTIVES = "energy", "money", "curtailment"
DRIVE_PRICES = "fuel_price", "electricity_price"  # the settings that make money the default objective
HOUR = 3600.0  # s
NO_CURRENCY = "money"
SETTINGS = {f"{key}_price": key for key in ("energy", "fuel", "electricity", "co2")}
SETTINGS |= {key: key for key in ("currency", "fuel_co2", "grid_co2")}
"""The keys of `Prices`, by their names in a workbook's sheet `network` and for `--set`."""


@dataclass(frozen=True, kw_only=True)
class Prices(Record):
    """Money for each kWh, and for each tonne of CO₂. `energy` serves the stations whose drive has no price."""

    currency: Id | None = None
    energy: Number | None = None  # of the case's `cost`
    fuel: Number | None = None  # of the heat that gas drives take, at the lower heating value
    electricity: Number | None = None  # of what electric drives draw
    co2: Number | None = None  # of what gas drives emit
    fuel_co2: NonNegative | None = None  # kg for each kWh of heat
    grid_co2: NonNegative | None = None  # kg for each kWh of electricity

    def emission(self, gas: Gas) -> float:
        """Return the kg of CO₂ for each kWh of heat."""
        return emission_of(gas) if self.fuel_co2 is None else self.fuel_co2


def supply_money(price: float | None, supply: Value) -> Value:
    """Return what a node's supply costs an hour; a delivery earns."""
    return HOUR * price * supply if price else 0.0


def from_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keys of `Prices` among flat settings."""
    return {key: settings[name] for name, key in SETTINGS.items() if name in settings}


NO_PRICES = Prices()
COST_NAMES = {"power": "power", "fuel": "fuel energy", "ratio": "ratio cost"}


@dataclass(frozen=True, kw_only=True, repr=False)
class NetworkData:
    """A `Network` without its users' methods: what the functions behind those methods work on.

    With `fuel_gas`, a station that burns gas and names no node for it takes it from its suction.
    An arc with a `build_cost` moves from its table to the `candidates`, so that only `expand` sees it.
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
    decision_groups: tuple[DecisionGroup, ...] = ()
    candidates: tuple[Arc, ...] = ()
    build_costs: BuildCosts = NO_BUILD_COSTS
    objective: str = "energy"
    prices: Prices = NO_PRICES
    fuel_gas: bool = field(default=False, compare=False)  # the stations show what it does
    _origin: Origin = NO_ORIGIN

    def __post_init__(self) -> None:
        if not isinstance(self.cost, str) or self.cost not in COSTS:
            raise InputError(f"unknown cost {self.cost!r}; {suggestion(str(self.cost), COSTS)}")
        if not isinstance(self.objective, str) or self.objective not in OBJECTIVES:
            raise InputError(f"unknown objective {self.objective!r}; {suggestion(str(self.objective), OBJECTIVES)}")
        if not isinstance(self.fuel_gas, bool):
            raise InputError(f"'fuel_gas' should be true or false (found {brief(self.fuel_gas)})")
        if not self.nodes:
            raise InputError("the network has no nodes")
        self._set_candidates_aside()
        self._check_ids()
        self._check_ends()
        self._fit_gas()
        for unit in self.compressor_types:
            with within(f"compressor type {unit.id!r}"):
                unit.box(self.gas)
        for node in self.nodes:
            if node.has_energy or node.quality:
                with within(f"node {node.id!r}"):
                    node.check_supplies(own_gas(node, self.gas))
        if self._mixing:
            with within("gas"):
                entry_gas(self.gas, ()).properties(1.0)
        for pipe in self.pipes:
            if pipe.diameter_mm is not None:
                with within(f"pipe {pipe.id!r}"):
                    pipe.check_k(self.gas)
        self._check_types()
        if self.fuel_gas:
            object.__setattr__(self, "stations", tuple(map(self._with_fuel_node, self.stations)))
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

    @cached_property
    def _mixing(self) -> Mixing | None:
        is_plain = not any(node.quality or node.has_gas_limits for node in self.nodes)
        if is_plain and self.gas.soil_temperature is None:
            return None
        return Mixing(self.gas, self.nodes, self.pipes, self.links, self.compressor_types)

    def compressor(self, station: Station, name: str | None = None) -> Compressor:
        """Return one of a station's types as it is installed there: with its drive, and its power at that site.

        `name` is the type's id; by default that of the station's first units.
        """
        unit = self._types[name or station.type or station.types[0]]
        is_motor = unit.electricity is not None or station.electricity_price is not None
        drive = station.drive or unit.drive or ("electric" if is_motor else None)
        share = 1.0
        if unit.power_iso is not None and drive != "electric":
            share = site_factor(station.ambient_temperature or ISO_TEMPERATURE, self._heights[station.from_node])
        key = unit.id, drive, share
        if key not in self._installed:
            self._installed[key] = _installed(unit, drive, share)
        return self._installed[key]

    def compressors(self, station: Station) -> list[Compressor]:
        """Return all of a station's types as they are installed there."""
        return [self.compressor(station, name) for name in station.types]

    @cached_property
    def _types(self) -> dict[str, Compressor]:
        return {unit.id: unit for unit in self.compressor_types}

    @cached_property
    def _installed(self) -> dict[tuple[str, str | None, float], Compressor]:
        return {}

    @cached_property
    def _heights(self) -> dict[str, float]:
        return {node.id: node.height for node in self.nodes}

    @cached_property
    def _decisions(self) -> Resolved:
        return resolve(self.decision_groups, self.links)

    def _set_candidates_aside(self) -> None:
        candidates: list[Arc] = []
        for table in ARC_TABLES:
            arcs = listed(self, table)
            candidates += [arc for arc in arcs if arc.build_cost is not None]
            object.__setattr__(self, table, tuple(arc for arc in arcs if arc.build_cost is None))
        object.__setattr__(self, "candidates", tuple(candidates))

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
                    hint = suggestion(node, (node.id for node in self.nodes))
                    raise InputError(f"{arc.noun} {arc.id!r}: {key!r} names the unknown node {node!r}; {hint}")

    def _fit_gas(self) -> None:
        object.__setattr__(self, "gas", self.gas.up_to(max(node.p_max for node in self.nodes)))
        with within("gas"):
            real = self.gas.real
        if not real:
            return
        node = max(self.nodes, key=lambda node: node.p_min)
        if node.p_min > real.reach:
            raise InputError(f"node {node.id!r}: p_min {node.p_min:g} is out of range: {end_of_law(self.gas)}")

    def _check_types(self) -> None:
        for station in self.stations:
            for name in station.types:
                if name not in self._types:
                    key = "configurations" if station.configurations else "type"
                    raise InputError(f"station {station.id!r}: {key!r} names the unknown compressor type {name!r}")

    def _with_fuel_node(self, station: Station) -> Station:
        if station.fuel_from is None and burns_gas(self, station):
            return replace(station, fuel_from=station.from_node)
        return station

    def _check_station(self, station: Station) -> None:
        if "active" not in station.modes:
            return
        if station.fuel_from is not None:
            self._check_fuel(station)
        if self.gas.soil_temperature is None and (station.temperature_max or math.inf) < self.gas.temperature:
            raise InputError(f"temperature_max is below the {self.gas.temperature:g} K at which the gas comes in")
        if self.cost == "ratio" and (station.a is None or station.alpha is None):
            raise InputError("the ratio cost needs the keys 'a' and 'alpha'")
        for unit in self.compressors(station):
            if self.cost == "fuel" and unit.energy_rate is None:
                raise InputError(f"the fuel cost needs the key 'fuel' on compressor type {unit.id!r}")

    def _check_fuel(self, station: Station) -> None:
        units = self.compressors(station)
        if all(unit.drive == "electric" for unit in units):
            raise InputError("its drives cannot both be electric and burn gas")
        if not burns_gas(self, station):
            raise InputError(f"fuel_from needs the key 'fuel' on compressor type {units[0].id!r}")
        with within("its fuel needs the gas's 'heating_value', or else set fuel_gas to false"):
            if not self.gas.fuel_value:
                raise InputError("the gas does not burn")


def _installed(unit: Compressor, drive: str | None, iso_share: float) -> Compressor:
    if drive != unit.drive:
        unit = replace(unit, drive=drive)
    if unit.power_iso is None:
        return unit
    if getattr(unit, "power_max", None) is None:
        unit = unit.with_power_max(iso_share * unit.power_iso)
    return replace(unit, power_iso=None)


N = TypeVar("N", bound=NetworkData)  # a changed copy has the class of its original


def listed(network: NetworkData, table: str) -> tuple[Any, ...]:
    """Return a table as a file has it: with its candidates at the end."""
    return *getattr(network, table), *(arc for arc in network.candidates if f"{arc.noun}s" == table)


def with_listed(network: N, tables: Mapping[str, Iterable[Any]], **others: Any) -> N:
    """Return the network with these tables, each with its candidates, and with any other fields."""
    fields: dict[str, Any] = {table: tuple(elements) for table, elements in tables.items()}
    kept = tuple(arc for arc in network.candidates if f"{arc.noun}s" not in tables)
    return replace(network, candidates=kept, **fields, **others)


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


def worths_in(network: NetworkData, gas: Blend | EntryGas) -> dict[str, float]:
    """Return the `relative_worths` of a gas. A stated density is a mean one, unless the exits are metered."""
    mixing = network._mixing
    is_mean = bool(meter_of(network).stated.norm_density) and not (mixing and mixing.converted)
    return relative_worths(gas, network.gas, has_mean_density=is_mean)


def own_worths(network: NetworkData | None, node: str | None) -> dict[str, float] | None:
    """Return the `worths_in` a network of the gas that enters at a node, or None if that is the network's."""
    mixing = network and mixing_of(network)
    if not (network and mixing and node and mixing.entries.get(node)):
        return None
    return worths_in(network, mixing.gases[mixing.entries[node]])


def units_of(network: NetworkData | None, wanted: object) -> Units:
    """Return the units that are asked for, such as "us" or "input". None is ours."""
    if wanted is None or isinstance(wanted, Units):
        return wanted or OURS
    if network is None:
        return Units.named(wanted, {}, None)
    units = Units.named(wanted, network._origin.units, meter_of(network), HEAT if network.cost == "fuel" else "kW")
    return replace(units, cost_name=COST_NAMES[network.cost])


def objective_keys(network: NetworkData) -> dict[str, Any]:
    """Return the `objective` and any `prices` and `build_costs`, as a case file has them."""
    money = {"prices": unparse(network.prices), "build_costs": network.build_costs.as_plain()}
    return {"objective": network.objective} | {key: values for key, values in money.items() if values}


def burns_gas(network: NetworkData, station: Station) -> bool:
    """Say if any of a station's drives burns gas at a known rate."""
    return any(unit.burns_gas for unit in network.compressors(station))


def stations_as_stated(network: NetworkData) -> tuple[Station, ...]:
    """Return the `listed` stations without the `fuel_from` that they would get anyway, so that it follows edits."""
    if not network.fuel_gas:
        return listed(network, "stations")
    return tuple(
        replace(station, fuel_from=None) if station.fuel_from == station.from_node else station
        for station in listed(network, "stations")
    )


def money_unit(network: NetworkData) -> str:
    """Return the currency of its prices."""
    return network.prices.currency or NO_CURRENCY


def objective_unit(network: NetworkData) -> str:
    """Return the unit of what the network's own objective counts."""
    return {"energy": "kW", "money": f"{money_unit(network)}/h", "curtailment": "kg/s"}[network.objective]


def end_of_law(gas: Gas) -> str:
    """Return why a real gas has no pressures beyond its fit."""
    reach = gas.real.reach if gas.real else math.inf
    cause = "the gas condenses, or nearly" if gas.z_law == "gerg2008" and reach < 200 else "it is out of its range"
    return f"the z_law {gas.z_law!r} cannot be followed beyond {reach:g} bar at {gas.temperature:g} K, where {cause}"


def mixing_of(network: NetworkData) -> Mixing | None:
    """Return where which gases can be; None for a network that says nothing of quality or of the soil."""
    return network._mixing


def varying(network: NetworkData) -> Mixing | None:
    """Return the same only if the gas, or its temperature, can differ from place to place."""
    mixing = network._mixing
    return mixing if mixing and mixing.blends.varies else None


def envelope_of(network: NetworkData) -> Gas:
    """Return the network's gas with a `spread` that holds every gas in it."""
    mixing = varying(network)
    return mixing.envelope if mixing else network.gas


def decisions_of(network: NetworkData) -> Resolved:
    """Return what each decision asks of each link."""
    return network._decisions
