"""Checks on a whole network: supply against demand in each connected part, and values that were probably not meant."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import networkx as nx

from gaspyomo.core.display import ASSUMED, printable
from gaspyomo.core.errors import InputError, abridged
from gaspyomo.core.progress import logger
from gaspyomo.core.units import ATMOSPHERE, UNIVERSAL_GAS_CONSTANT
from gaspyomo.network.data import N, NetworkData, decisions_of, end_of_law, mixing_of
from gaspyomo.network.elements import Node, Station
from gaspyomo.network.gas_keys import LIGHT_GAS_CONSTANT
from gaspyomo.network.physics.compressors import heat_rate
from gaspyomo.network.physics.gas import Z_LAWS
from gaspyomo.network.physics.transport import USUAL_HEAT_TRANSFER

ROUNDING = 1e-3  # the largest miss, relative to the demand, that rounded nominations explain
NOISE = 1e-11  # what floating point explains
ROOM_FOR_FUEL = 2  # a factor on the bound of a source that may be cut; a row holds it to its share of the fuel


def connected_parts(network: NetworkData, *, with_candidates: bool = False) -> list[set[str]]:
    """Return the node ids of each connected part. A nomination has to balance only `with_candidates`."""
    graph = nx.Graph()
    graph.add_nodes_from(node.id for node in network.nodes)
    arcs = network.pipes + network.links + (network.candidates if with_candidates else ())
    graph.add_edges_from((arc.from_node, arc.to_node) for arc in arcs)
    return list(nx.connected_components(graph))


def burners(network: NetworkData) -> list[Station]:
    """Return the stations that can take fuel from the network."""
    return [station for station in network.stations if station.fuel_from is not None and "active" in station.modes]


class Growth(NamedTuple):
    """Fixed sources that grow by one factor, and the stations whose fuel they cover.

    If it `is_free`, the factor also makes up for exits whose kg depend on their gas, and only the balance tells it.
    """

    sources: list[str]
    stations: list[str]
    is_free: bool


def growing_sources(network: NetworkData) -> dict[str, Growth]:
    """Return, under its first source, the growth of each connected part that needs one and has no flexible supply."""
    burning = burners(network)
    mixing = mixing_of(network)
    converted = mixing.converted if mixing else {}
    if not (burning or converted) or network.objective == "curtailment":
        return {}
    growing = {}
    for part in connected_parts(network):
        nodes = [node for node in network.nodes if node.id in part]
        sources = [node.id for node in nodes if (node.supply or 0.0) > 0]
        stations = [station.id for station in burning if station.fuel_from in part]
        is_free = not part.isdisjoint(converted)
        is_rigid = all(low == high for low, high in (node.supply_range for node in nodes))
        if sources and (stations or is_free) and is_rigid:
            growing[sources[0]] = Growth(sources, stations, is_free)
    return growing


def supply_limits(network: NetworkData) -> dict[str, tuple[float, float] | tuple[None, None]]:
    """Return each node's range of supplies, or None twice where it is fixed. Under curtailment, none is."""
    limits: dict[str, Any] = {node.id: (node.supply_min, node.supply_max) for node in network.nodes}
    if network.objective == "curtailment":
        room = ROOM_FOR_FUEL if burners(network) else 1
        for node in network.nodes:
            if node.supply:
                limits[node.id] = min(node.supply, 0.0), room * max(node.supply, 0.0)
    return limits


def balanced(network: N) -> N:
    """Return the network with rounded nominations scaled to balance, or refuse a larger miss."""
    if network.objective == "curtailment":
        return network
    nodes = {node.id: node for node in network.nodes}
    scaled: dict[str, Node] = {}
    for part in connected_parts(network, with_candidates=True):
        where = "" if len(part) == len(nodes) else f" in the part of the network with node {min(part)!r}"
        scaled |= _scaled_sources(comparable_supplies(network, [nodes[name] for name in part]), where)
    return replace(network, nodes=tuple((nodes | scaled).values())) if scaled else network


def comparable_supplies(network: NetworkData, nodes: list[Node]) -> list[tuple[Node, float, float]]:
    """Return each node with its range of supplies, in the kg/s of the network's gas that have to balance."""
    mixing = mixing_of(network)
    basis = mixing and next((node.basis for node in nodes if node.id in mixing.converted), None)
    if not (mixing and basis):
        return [(node, *node.supply_range) for node in nodes]
    return [(node, *mixing.equivalent_range(node, basis)) for node in nodes]


def _scaled_sources(supplies: list[tuple[Node, float, float]], where: str) -> dict[str, Node]:
    _, lows, highs = zip(*supplies, strict=True)
    if math.fsum(lows) <= 0 <= math.fsum(highs):
        return {}
    closest = lows if math.fsum(lows) > 0 else highs
    excess = math.fsum(closest)
    demand = -math.fsum(supply for supply in closest if supply < 0)
    if abs(excess) <= NOISE * demand:
        return {}
    miss = (
        f"supply {'exceeds' if excess > 0 else 'falls short of'} demand by {abs(excess):.6g} kg/s{where} "
        f"({demand + excess:.8g} against {demand:.8g})"
    )
    sources = {node: low for node, low, _ in supplies if node.supply is not None and node.supply > 0}
    total = math.fsum(sources.values())
    if abs(excess) > ROUNDING * demand * (1 + 1e-9) or total <= abs(excess):
        raise InputError(f"the nomination is unbalanced: {miss}")
    logger.warning("%s; the sources were scaled by %.9f to fit", miss, 1 - excess / total, extra=ASSUMED)
    return {node.id: node.scaled(1 - excess / total) for node in sources}


MAX_BAR = 350
NOT_IN_BAR = f"is above {MAX_BAR} bar; is it in Pa, kPa or psi?"
MAX_FLOW = 20_000  # kg/s
MAX_POWER = 2e6  # kW
MAX_HEAD = 1500  # kJ/kg
Doubt = tuple[bool, str, str]
"""Whether it applies, what is doubted, and of which element."""
MAX_DIAMETER = 3000  # mm


def warn_if_implausible(network: NetworkData, before: NetworkData | None = None) -> None:
    """Warn of the `doubts`."""
    for text in doubts(network, before):
        logger.warning("%s", printable(f"{network.name}: {text}"))


def doubts(network: NetworkData, before: NetworkData | None = None) -> list[str]:
    """Return each kind of doubtful value, with the elements' names. Those of the network `before` are known."""
    present = [doubt for doubt in _doubts(network) if doubt[0]]
    known = set(_doubts(before)) if before and present else set()
    names = defaultdict(list)
    for applies, text, name in present:
        if (applies, text, name) not in known:
            names[text].append(name)
    return [f"{abridged(elements, 5)}: {text}" for text, elements in names.items()]


def too_steep(length_km: float | None, first: float, last: float) -> str | None:
    """Return why a pipe of this length cannot join two heights in m, or None if it can. A short pipe joins any."""
    if not length_km or abs(last - first) <= 1000 * length_km * (1 + 1e-9):
        return None
    return f"its ends are {abs(last - first):,.6g} m apart in height, which is more than its length; correct one"


def steep_pipes(network: NetworkData) -> Iterator[tuple[str, str]]:
    """Yield the name of each pipe that is `too_steep`, with the cause."""
    heights = {node.id: node.height for node in network.nodes}
    for pipe in network.pipes:
        if cause := too_steep(pipe.length_km, heights[pipe.from_node], heights[pipe.to_node]):
            yield f"pipe {pipe.id!r}", cause


def _gas_doubts(network: NetworkData) -> Iterator[Doubt]:
    gas = network.gas
    yield gas.temperature > 450, "the temperature is above 450 K; is it in °R?", "gas"
    yield not 0.3 <= gas.compressibility <= 1.5, "the compressibility is outside 0.3 to 1.5", "gas"
    yield gas.isentropic_exponent > 2, "the isentropic_exponent is above 2", "gas"
    if gas.composition:
        miss = abs(gas.gas_constant * gas.composition.molar_mass / UNIVERSAL_GAS_CONSTANT - 1)
        yield miss > 0.02, f"the gas_constant is {100 * miss:.0f} % off that of the composition", "gas"
    if gas.real is None:
        return
    law = gas.z_law
    _, end = Z_LAWS[law]
    is_light = law in ("papay", "cnga") and gas.gas_constant > LIGHT_GAS_CONSTANT
    yield is_light, f"the z_law {law!r} is for natural gas, and this is much lighter; use gerg2008", "gas"
    for node in network.nodes:
        name = f"node {node.id!r}"
        if node.p_max > gas.real.reach:
            yield True, f"the pressure is held below its p_max: {end_of_law(gas)}", name
        elif node.p_max > end:
            yield True, f"p_max is beyond the range of the z_law {law!r}, which ends at {end:g} bar", name


def _mixing_doubts(network: NetworkData) -> Iterator[Doubt]:
    gas = network.gas
    mixing = mixing_of(network)
    if gas.soil_temperature is None:
        idle = "counts only where the gas has a soil_temperature; without one, all gas has the network's temperature"
        for node in network.nodes:
            yield node.temperature not in (None, gas.temperature), f"its temperature {idle}", f"node {node.id!r}"
    else:
        for pipe in network.pipes:
            name = f"pipe {pipe.id!r}"
            is_usual = bool(pipe.diameter_mm and pipe.length_km) and pipe.heat_transfer is None
            yield is_usual, f"with no heat_transfer, it is taken as buried, with {USUAL_HEAT_TRANSFER:g} W/(m² K)", name
            yield bool(pipe.k and not pipe.diameter_mm), "with no diameter, its gas has the soil's temperature", name
    if mixing and gas.z_law != "gerg2008":
        cause = f"its gas is much lighter than natural gas, and the z_law is {gas.z_law!r}; use gerg2008"
        for name, number in mixing.entries.items():
            yield bool(number) and mixing.gases[number].gas.gas_constant > LIGHT_GAS_CONSTANT, cause, f"node {name!r}"


def _doubts(network: NetworkData) -> Iterator[Doubt]:
    checks = _gas_doubts, _mixing_doubts, _node_doubts, _arc_doubts, _station_doubts, _decision_doubts
    for check in (*checks, _compressor_doubts):
        yield from check(network)


def _node_doubts(network: NetworkData) -> Iterator[Doubt]:
    for node in network.nodes:
        name = f"node {node.id!r}"
        low, high = node.supply_range
        yield node.p_max > MAX_BAR, f"p_max {NOT_IN_BAR}", name
        yield node.p_max < ATMOSPHERE, "p_max is below the air's pressure; is it a gauge pressure, or in MPa?", name
        yield max(low, -high) > MAX_FLOW, f"the supply is beyond {MAX_FLOW:,} kg/s; is it per hour, or in m³?", name
        yield abs(node.height) > 7000, "the height is beyond 7,000 m; is it in feet?", name


def _arc_doubts(network: NetworkData) -> Iterator[Doubt]:
    demand = sum(max(-node.supply_range[1], 0.0) for node in network.nodes)
    highest = max(node.p_max for node in network.nodes)
    for pipe in network.pipes:
        name = f"pipe {pipe.id!r}"
        if pipe.length_km and (pipe.diameter_mm or 0.0) > MAX_DIAMETER:
            yield True, f"the diameter is above {MAX_DIAMETER / 1000:g} m; is it in mm, and not inches?", name
        yield (
            1e-4 * demand * math.sqrt(pipe.k) > highest,
            "k lets next to no gas pass; is it in Pa² and not bar²?",
            name,
        )
    yield from ((True, cause, name) for name, cause in steep_pipes(network))
    for arc in network.pipes + network.links:
        for key in ("loss", "loss_in", "loss_out", "p_in_min", "p_set", "dp_min"):
            if (getattr(arc, key, None) or 0.0) > MAX_BAR:
                yield True, f"{key} {NOT_IN_BAR}", f"{arc.noun} {arc.id!r}"


def _station_doubts(network: NetworkData) -> Iterator[Doubt]:
    for station in network.stations:
        yield (station.alpha or 0.0) > 2, "alpha is above 2, where 0.2 to 0.3 is usual", f"station {station.id!r}"
    for station in burners(network):
        is_low = any(unit.burns_gas and heat_rate(unit, 1, 1000.0) < 1000.0 for unit in network.compressors(station))
        doubt = "a drive's heat rate is below its shaft power, so it takes too little fuel"
        yield is_low, doubt, f"station {station.id!r}"
    if network.objective == "money" and None not in (network.prices.fuel, network.prices.electricity):
        for station in network.stations:
            is_open = any(unit.drive is None and unit.fuel is None for unit in network.compressors(station))
            yield is_open, "with no drive and no heat rate, it is priced as electric", f"station {station.id!r}"


def _decision_doubts(network: NetworkData) -> Iterator[Doubt]:
    links = network.links
    for group, decisions in decisions_of(network).items():
        for decision, settings in decisions.items():
            for number, setting in settings.items():
                link = links[number]
                if not any(map(setting.admits, link.modes)):
                    doubt = f"it cannot be chosen, since the modes of {link.noun} {link.id!r} do not allow {setting}"
                    yield True, doubt, f"decision {decision!r} of {group!r}"


def _compressor_doubts(network: NetworkData) -> Iterator[Doubt]:
    for unit in network.compressor_types:
        name = f"compressor type {unit.id!r}"
        box = unit.box(network.gas)
        speed = box.speed and sum(box.speed) / 2
        is_constant = unit.fuel is not None and len(unit.fuel) == 1 and unit.fuel[0] > 0
        cause = "its fuel is a constant heat in kW, whatever the power; is it a heat rate, such as one in Btu/hp-hr?"
        yield is_constant, cause, name
        yield unit.efficiency_at(speed, sum(box.load) / 2) > 1.2, "the efficiency is above 1; is it in %?", name
        lightness = max(network.gas.gas_constant / LIGHT_GAS_CONSTANT, 1) if unit.limits_ratio else 1
        cause = f"the head reaches above {MAX_HEAD:,} kJ/kg; is it in J/kg, or a ratio in %?"
        yield box.head[1] > MAX_HEAD * lightness, cause, name
        yield (unit.power_limit(speed) or 0.0) > MAX_POWER, "power_max is above 2 GW; is it in W?", name
