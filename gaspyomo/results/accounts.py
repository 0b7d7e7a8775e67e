"""What an operating point takes in an hour: power, fuel, electricity, CO₂ and money."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from gaspyomo.network.data import burns_gas, compressor_type, lack_of_prices, money_unit
from gaspyomo.network.elements import Station
from gaspyomo.network.network import Network
from gaspyomo.network.prices import HOUR, Drawn, station_money, supply_money
from gaspyomo.physics.costs import fuel_gas, heat_rate
from gaspyomo.results.data import machines, rows
from gaspyomo.results.result import Result


class Amount(NamedTuple):
    """So much an hour. An hour of it makes one of the `yearly` unit, times `factor`."""

    value: float
    unit: str
    yearly: str
    factor: float


def accounts(network: Network, result: Result) -> dict[str, Amount]:
    """Return each quantity that the network's data tell."""
    prices, gas = network.prices, network.gas
    drawn = {station: _drawn(network, station, rows(result, "stations")[station.id]) for station in network.stations}
    burning = [station for station in drawn if burns_gas(network, station)]
    others = (station for station in drawn if not burns_gas(network, station))
    electric = [station for station in others if station.is_electric or prices.of_drive(station, False) is not None]
    heat, electricity = sum(drawn[each].heat for each in burning), sum(drawn[each].power for each in electric)
    energies = {"cost": sum(each.cost for each in drawn.values())}
    energies |= {"shaft power": sum(each.power for each in drawn.values())} if network.cost != "power" else {}
    energies |= ({"fuel": heat} if burning else {}) | ({"electricity": electricity} if electric else {})
    found = {name: Amount(float(value), "kW", "MWh", 1e-3) for name, value in energies.items()}
    if burning and gas.heating_value:
        found["fuel gas"] = Amount(HOUR * fuel_gas(heat, gas.heating_value), "kg/h", "t", 1e-3)
    if burning or (electric and prices.grid_co2 is not None):
        found["CO2"] = Amount(heat * prices.emission(gas) + electricity * (prices.grid_co2 or 0.0), "kg/h", "t", 1e-3)
    if lack_of_prices(network) is None:
        money = sum(supply_money(node.price, rows(result, "nodes")[node.id]["supply"]) for node in network.nodes)
        money += sum(station_money(prices, gas, each, burns_gas(network, each), own) for each, own in drawn.items())
        found["money"] = Amount(float(money), f"{money_unit(network)}/h", money_unit(network), 1.0)
    return found


def _drawn(network: Network, station: Station, row: Mapping[str, Any]) -> Drawn:
    running = machines(dict(row)) or ([{"type": station.type} | dict(row)] if row["mode"] == "active" else [])
    heats = (heat_rate(compressor_type(network, m["type"]), m["units"], m["power"] / m["units"]) for m in running)
    return Drawn(row["cost"] or 0.0, row["power"], sum(heats))
