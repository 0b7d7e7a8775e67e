"""What each unit costs an hour at a network's prices, and when money is the objective."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial as poly

from gaspyomo.network.checks import connected_parts
from gaspyomo.network.data import N, NetworkData, origin_of
from gaspyomo.network.elements import Station
from gaspyomo.network.gas_keys import own_gas
from gaspyomo.network.physics.compressors import LOSSLESS, Compressor
from gaspyomo.network.physics.configurations import Configuration

MJ_PER_KWH = 3.6


class Rates(NamedTuple):
    """Money for each kWh of a unit's share of the case's `cost`, of its heat, and of its electricity."""

    cost: float = 0.0
    heat: float = 0.0
    electricity: float = 0.0


class Tariffs:
    """The `Rates` of all units of a network.

    Gas that leaves the pipes as fuel is paid for at any sources that have a price. So that it is not paid twice, a
    price of fuel only adds what it exceeds theirs by.
    """

    def __init__(self, network: NetworkData) -> None:
        self._network = network
        self._at_sources = _fuel_prices_at_sources(network)

    def rates(self, station: Station, unit: Compressor) -> Rates:
        """Return what the objective adds for a unit, beside what it pays to the nodes."""
        prices = self._network.prices
        price = drive_price(self._network, station, unit)
        cost = (prices.energy or 0.0) if price is None else 0.0
        if not unit.burns_gas:
            return Rates(cost, electricity=price or 0.0)
        heat = (prices.co2 or 0.0) / 1000 * prices.emission(self._network.gas)
        if price is not None:
            heat += price
        if price is not None and self._network.fuel_gas:
            heat -= self.paid_at_sources(station)
        return Rates(cost, heat)

    def paid_at_sources(self, station: Station) -> float:
        """Return what the sources are paid for each kWh of a station's heat."""
        return self._at_sources.get(station.fuel_from or "", 0.0)

    def curve(self, station: Station, unit: Compressor, *, with_sources: bool = False) -> tuple[float, ...] | None:
        """Return the money an hour for one running unit, as a polynomial from its shaft power in kW.

        `with_sources` adds what the sources are paid for its fuel. None means that the ratio cost has a part in it.
        """
        rates = self.rates(station, unit)
        if with_sources and unit.burns_gas:
            rates = rates._replace(heat=rates.heat + self.paid_at_sources(station))
        cost = cost_curve(self._network, unit)
        if rates.cost and cost is None:
            return None
        total = np.zeros(1)
        for rate, curve in zip(rates, (cost, unit.fuel, unit.electricity or LOSSLESS), strict=True):
            if rate and curve:
                total = poly.polyadd(total, rate * np.array(curve))
        return tuple(total.tolist())


def drive_price(network: NetworkData, station: Station, unit: Compressor) -> float | None:
    """Return the price of what a unit's drive takes, or None if only that of `energy` can serve."""
    if unit.burns_gas:
        return network.prices.fuel
    if unit.drive == "gas":
        return None
    return network.prices.electricity if station.electricity_price is None else station.electricity_price


def cost_curve(network: NetworkData, unit: Compressor) -> tuple[float, ...] | None:
    """Return a unit's share of the case's `cost` as a polynomial from its shaft power. The ratio cost is none."""
    return {"power": LOSSLESS, "fuel": unit.energy_rate}.get(network.cost)


def usual_rate(network: NetworkData) -> float:
    """Return about what a station's kW costs an hour; 0 if all run for free."""
    tariffs = Tariffs(network)
    rates = []
    for station in network.stations:
        for unit in network.compressors(station):
            rate = sum(tariffs.rates(station, unit))
            if unit.burns_gas and network.prices.fuel is not None:
                rate += tariffs.paid_at_sources(station)
            rates.append(abs(rate))
    return sum(rates) / max(len(rates), 1)


def lack_of_prices(network: NetworkData) -> str | None:
    """Return why the prices do not tell what the network costs, or None if they do."""
    prices = network.prices
    if prices.energy is not None:
        return None
    units = _running(network)
    unpriced = [(station, unit) for station, unit in units if drive_price(network, station, unit) is None]
    if (prices.fuel, prices.electricity, prices.co2) == (None,) * 3 and len(unpriced) == len(units):
        is_market = any(node.price is not None for node in network.nodes)
        return None if is_market else "it has no prices; give its nodes a price, or give one for energy or fuel"
    for station, unit in unpriced:
        if unit.drive == "electric":
            needs = "one for electricity"
        else:
            needs = "one for fuel" if unit.burns_gas else "its compressor type a 'fuel' or heat rate"
        return f"station {station.id!r} has no price, and would run for free; give {needs}, or a price for energy"
    return None


def with_usual_objective(network: N) -> N:
    """Return the network with the objective money, if none was named and what any drive takes has a price."""
    if origin_of(network).names_objective:
        return network
    is_priced = any(drive_price(network, station, unit) is not None for station, unit in _running(network))
    objective = "money" if is_priced else "energy"
    return network if objective == network.objective else replace(network, objective=objective)


def priced_as_fuel(network: N, rate: float) -> N | None:
    """Return a network whose `fuel` cost is this one's money over `rate`, or None if no polynomials give that.

    A search that minimises such a cost tells the units of one station apart by their prices.
    """
    tariffs = Tariffs(network)
    ids: dict[Compressor, str] = {}
    stations = []
    for station in network.stations:
        names = {}
        for unit in network.compressors(station):
            curve = tariffs.curve(station, unit, with_sources=True)
            if curve is None:
                return None
            priced = replace(unit, fuel=tuple(coefficient / rate for coefficient in curve))
            names[unit.id] = ids.setdefault(priced, str(len(ids)))
        stations.append(_retyped(station, names))
    types = tuple(replace(unit, id=name) for unit, name in ids.items())
    return replace(network, cost="fuel", compressor_types=types, stations=tuple(stations))


def _retyped(station: Station, names: dict[str, str]) -> Station:
    configurations = tuple(
        Configuration(name, tuple(tuple(names[unit] for unit in stage) for stage in stages))
        for name, stages in station.configurations
    )
    return replace(station, type=station.type and names[station.type], configurations=configurations, fleet=())


def _running(network: NetworkData) -> list[tuple[Station, Compressor]]:
    stations = (station for station in network.stations if "active" in station.modes)
    return [(station, unit) for station in stations for unit in network.compressors(station)]


def _fuel_prices_at_sources(network: NetworkData) -> dict[str, float]:
    """Return, by the node that it leaves at, what a kWh of fuel is bought for.

    The cheapest flexible source makes it up, or else all fixed ones by their shares.
    """
    taps = {station.fuel_from for station in network.stations} - {None}
    if not taps or not any(node.price for node in network.nodes):
        return {}
    prices: dict[str, float] = {}
    for part in connected_parts(network):
        if not (part & taps):
            continue
        sources = [node for node in network.nodes if node.id in part and node.supply_range[1] > 0]
        kwh = {node.id: own_gas(node, network.gas).fuel_value / MJ_PER_KWH for node in sources}  # of a kg
        flexible = [(node.price or 0.0) / kwh[node.id] for node in sources if node.supply is None and kwh[node.id]]
        paid = sum((node.price or 0.0) * (node.supply or 0.0) for node in sources)
        nominated = sum(kwh[node.id] * (node.supply or 0.0) for node in sources)
        prices |= dict.fromkeys(part, min(flexible) if flexible else paid / (nominated or 1.0))
    return prices
