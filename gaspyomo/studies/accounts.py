"""What an operating point takes in an hour, and what a change from one point to another saves."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from gaspyomo.io.results.gases import blend_of, gas_of, stated_supply
from gaspyomo.io.results.result import Result, machines, rows, shown_rows
from gaspyomo.io.results.saving import SETTINGS, TOTAL_COLUMNS, Saving, link_advice, node_advice
from gaspyomo.io.results.tables import WORTHS, Row
from gaspyomo.network.build_costs import HOURS_A_YEAR
from gaspyomo.network.checks import burners
from gaspyomo.network.data import HOUR, mixing_of, money_unit, supply_money, varying
from gaspyomo.network.elements import Node, Station
from gaspyomo.network.money import MJ_PER_KWH, Tariffs, drive_price, lack_of_prices
from gaspyomo.network.network import Network
from gaspyomo.network.physics.compressors import COSTS, Compressor, Duty, electricity_rate, fuel_gas, heat_rate
from gaspyomo.network.physics.gas import FlowingGas
from gaspyomo.network.unit_systems import OURS


class Amount(NamedTuple):
    """So much an hour. An hour of it makes one of the `yearly` unit, times `factor`."""

    value: float
    unit: str
    yearly: str
    factor: float


class _Consumption(NamedTuple):
    """What like units of a station take together, in kW."""

    station: Station
    unit: Compressor
    cost: float
    power: float
    heat: float
    electricity: float
    fuel_gas: float  # kg/s
    co2: float  # kg/h, of its fuel


def accounts(network: Network, result: Result) -> dict[str, Amount]:
    """Return each quantity that the network's data tell."""
    prices = network.prices
    gas = network.gas
    installed = [(station, unit) for station in network.stations for unit in network.compressors(station)]
    burns = any(unit.burns_gas for _, unit in installed)
    has_motors = any(_is_motor(network, *pair) for pair in installed)
    consumption = [part for station in network.stations for part in _consumption(network, station, result)]
    heat = sum(part.heat for part in consumption)
    electricity = sum(part.electricity for part in consumption)

    energies = {"cost": sum(row["cost"] or 0.0 for row in rows(result, "stations").values())}
    if network.cost != "power":
        energies["shaft power"] = sum(part.power for part in consumption)
    if burns:
        energies["fuel"] = heat
    if has_motors:
        energies["electricity"] = electricity
    amounts = {name: Amount(float(value), "kW", "MWh", 1e-3) for name, value in energies.items()}
    if burns and (gas.heating_value or burners(network) or varying(network)):
        amounts["fuel gas"] = Amount(HOUR * sum(part.fuel_gas for part in consumption), "kg/h", "t", 1e-3)
    if burns or (has_motors and prices.grid_co2 is not None):
        amounts["CO2"] = Amount(
            sum(part.co2 for part in consumption) + electricity * (prices.grid_co2 or 0.0), "kg/h", "t", 1e-3
        )
    if lack_of_prices(network) is None:
        amounts["money"] = Amount(
            _money(network, result, consumption), f"{money_unit(network)}/h", money_unit(network), 1.0
        )
    return amounts


def _money(network: Network, result: Result, consumption: list[_Consumption]) -> float:
    nodes = rows(result, "nodes")
    prices = network.prices
    tariffs = Tariffs(network)
    money = sum(
        supply_money(node.price, stated_supply(network, node, nodes[node.id])) for node in network.nodes if node.price
    )
    for part in consumption:
        rates = tariffs.rates(part.station, part.unit)
        money += rates.cost * part.cost + rates.heat * part.heat + rates.electricity * part.electricity
        money += (prices.co2 or 0.0) / 1000 * (part.co2 - prices.emission(network.gas) * part.heat)  # beyond the rates
    return float(money)


def _is_motor(network: Network, station: Station, unit: Compressor) -> bool:
    return unit.drive == "electric" or (not unit.burns_gas and drive_price(network, station, unit) is not None)


def _consumption(network: Network, station: Station, result: Result) -> Iterator[_Consumption]:
    row = rows(result, "stations")[station.id]
    if row["mode"] != "active":
        return
    nodes = rows(result, "nodes")
    gas = gas_of(network, nodes[station.from_node])
    fuel_value, emission = _fuel(network, nodes[station.fuel_from or station.from_node])
    for machine in machines(row) or [row]:
        unit = network.compressor(station, machine.get("type"))
        count = machine["units"]
        power = machine["power"]
        cost = (row["cost"] or 0.0) if machine is row else _machine_cost(network, gas, station, unit, machine)
        electricity = electricity_rate(unit, count, power / count) if _is_motor(network, station, unit) else 0.0
        heat = heat_rate(unit, count, power / count)
        burnt = fuel_gas(heat, fuel_value) if heat else 0.0
        yield _Consumption(station, unit, cost, power, heat, electricity, burnt, heat * emission)


def _fuel(network: Network, row: Row) -> tuple[float, float]:
    """Return the MJ in a kg of the gas in a node's row, and the kg of CO₂ for each kWh of that."""
    blend = blend_of(network, row)
    mixing = mixing_of(network)
    emission = network.prices.emission(network.gas)
    if blend is None or mixing is None:
        return network.gas.fuel_value, emission
    is_own = network.prices.fuel_co2 is None and mixing.emissions_differ
    return blend.heating_value, MJ_PER_KWH * blend.emission if is_own else emission


def _machine_cost(network: Network, carried: FlowingGas, station: Station, unit: Compressor, machine: Row) -> float:
    gas = carried.at(machine["p_in"])
    flow = machine["flow"]
    count = machine["units"]
    head = max(gas.head(machine["p_out"] / machine["p_in"]), 0.0)
    duty = Duty(flow, count, flow / count, head, machine["efficiency"], station.a, station.alpha)
    return float(COSTS[network.cost](gas, unit, duty))


SWITCHES = "mode", "units", "configuration"


def saving_between(network: Network, today: Result, best: Result, most_switches: int | None) -> Saving[Result]:
    """Return today's point beside the best one."""
    changes: list[Row] = []
    switches = 0
    for link, old, new in zip(network.links, _states(network, today), _states(network, best), strict=True):
        switches += any(old.get(key) != new.get(key) for key in SWITCHES)
        advice = link_advice(old, new, OURS)
        if advice or link.noun == "station":
            changes.append(_row(link.id, link.noun, advice or "leave it", old, new))
    nodes_today = shown_rows(today, "nodes")
    nodes_best = shown_rows(best, "nodes")
    for node in network.nodes:
        old = _node_state(nodes_today[node.id])
        new = _node_state(nodes_best[node.id])
        if advice := node_advice(_set_at(node), old, new, OURS):
            changes.append(_row(node.id, "node", advice, old, new))
    before = accounts(network, today)
    after = accounts(network, best)
    totals = []
    for name, (value, unit, yearly, factor) in before.items():
        saved = value - after[name].value
        row = name, value, after[name].value, saved, unit, HOURS_A_YEAR * factor * saved, yearly
        totals.append(dict(zip(TOTAL_COLUMNS, row, strict=True)))
    return Saving(
        today=today, switches=switches, most_switches=most_switches, _changes=tuple(changes), _totals=tuple(totals)
    )


def _states(network: Network, result: Result) -> list[Row]:
    tables = {noun: shown_rows(result, f"{noun}s") for noun in ("station", "regulator", "valve")}
    nodes = rows(result, "nodes")
    return [tables[link.noun][link.id] | {"p_out": nodes[link.to_node]["pressure"]} for link in network.links]


def _node_state(row: Row) -> Row:
    """Return a node's row with its pressure and its supply under the keys that a link has for them."""
    return row | {"p_out": row["pressure"], "flow": row["supply"]}


def _row(name: str, kind: str, advice: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> Row:
    row = {
        f"{when} {key}": state.get(key)
        for key in ("cost", *SETTINGS)
        for when, state in (("today's", old), ("best", new))
    }
    saved = old["cost"] - new["cost"] if kind == "station" else None
    worths = {WORTHS: new[WORTHS]} if new.get(WORTHS) else {}
    return {"id": name, "kind": kind, "advice": advice} | row | {"cost saved": saved} | worths


def _set_at(node: Node) -> list[str]:
    """Only what is set today has to be changed; the rest follows."""
    settings = [] if node.set_pressure is None else ["pressure"]
    if node.supply_range[0] < node.supply_range[1]:
        settings.append("delivery" if node.is_sink else "supply")
    return settings
