"""Values that can be computed with, but were probably not meant. Each kind is warned of once."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterator

from gaspyomo.base.display import printable
from gaspyomo.base.errors import some
from gaspyomo.base.units import UNIVERSAL_GAS_CONSTANT
from gaspyomo.network.balance import burners
from gaspyomo.network.data import NetworkData, decisions_of, end_of_law
from gaspyomo.physics.drives import heat_rate
from gaspyomo.physics.gas import Z_LAWS

logger = logging.getLogger(__name__)

MOST_BAR, AIR, MOST_FLOW, MOST_POWER, MOST_HEAD = 350, 1.01325, 20_000, 2e6, 1500
MOST_DIAMETER = 3000  # mm
LIGHTEST = 560.0  # J/(kg K): the gas constant of methane with a tenth of hydrogen


def warn_if_implausible(network: NetworkData, before: NetworkData | None = None) -> None:
    """Warn of the `doubts`."""
    for text in doubts(network, before):
        logger.warning("%s", printable(f"{network.name}: {text}"))


def doubts(network: NetworkData, before: NetworkData | None = None) -> list[str]:
    """Return each kind of doubtful value, with the elements' names. Those of the network `before` are known."""
    found, own = defaultdict(list), [each for each in _doubts(network) if each[0]]
    known = set(_doubts(before) if before and own else ())
    for _, doubt, name in (each for each in own if each not in known):
        found[doubt].append(name)
    return [f"{some(names, 5)}: {doubt}" for doubt, names in found.items()]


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


def _of_law(network: NetworkData) -> Iterator[tuple[bool, str, str]]:
    gas = network.gas
    if gas.composition:
        off = abs(gas.gas_constant * gas.composition.molar_mass / UNIVERSAL_GAS_CONSTANT - 1)
        yield off > 0.02, f"the gas_constant is {100 * off:.0f} % off that of the composition", "gas"
    if gas.real is None:
        return
    law, end = gas.z_law, Z_LAWS[gas.z_law][1]
    is_light = law in ("papay", "cnga") and gas.gas_constant > LIGHTEST
    yield is_light, f"the z_law {law!r} is for natural gas, and this is much lighter; use gerg2008", "gas"
    for node in (node for node in network.nodes if node.p_max > min(end, gas.real.reach)):
        if node.p_max > gas.real.reach:
            yield True, f"the pressure is held below its p_max: {end_of_law(gas)}", f"node {node.id!r}"
        else:
            yield (
                True,
                f"p_max is beyond the range of the z_law {law!r}, which ends at {end:g} bar",
                f"node {node.id!r}",
            )


def _doubts(network: NetworkData) -> Iterator[tuple[bool, str, str]]:
    gas, in_bar = network.gas, f"is above {MOST_BAR} bar; is it in Pa, kPa or psi?"
    yield gas.temperature > 450, "the temperature is above 450 K; is it in °R?", "gas"
    yield not 0.3 <= gas.compressibility <= 1.5, "the compressibility is outside 0.3 to 1.5", "gas"
    yield gas.isentropic_exponent > 2, "the isentropic_exponent is above 2", "gas"
    yield from _of_law(network)
    for node in network.nodes:
        name, (low, high) = f"node {node.id!r}", node.supply_range
        yield node.p_max > MOST_BAR, f"p_max {in_bar}", name
        yield node.p_max < AIR, "p_max is below the air's pressure; is it a gauge pressure, or in MPa?", name
        yield max(low, -high) > MOST_FLOW, f"the supply is beyond {MOST_FLOW:,} kg/s; is it per hour, or in m³?", name
        yield abs(node.height) > 7000, "the height is beyond 7,000 m; is it in feet?", name
    demand = sum(max(-node.supply_range[1], 0.0) for node in network.nodes)
    highest = max(node.p_max for node in network.nodes)
    for pipe in network.pipes:
        if pipe.length_km and (pipe.diameter_mm or 0.0) > MOST_DIAMETER:
            yield (
                True,
                f"the diameter is above {MOST_DIAMETER / 1000:g} m; is it in mm, and not inches?",
                f"pipe {pipe.id!r}",
            )
        if 1e-4 * demand * math.sqrt(pipe.k) > highest:
            yield True, "k lets next to no gas pass; is it in Pa² and not bar²?", f"pipe {pipe.id!r}"
    yield from ((True, cause, name) for name, cause in steep_pipes(network))
    for arc in network.pipes + network.links:
        for key in ("loss", "loss_in", "loss_out", "p_in_min", "p_set", "dp_min"):
            if (getattr(arc, key, None) or 0.0) > MOST_BAR:
                yield True, f"{key} {in_bar}", f"{arc.noun} {arc.id!r}"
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
    links = network.links
    for group, decisions in decisions_of(network).items():
        for decision, settings in decisions.items():
            for link, setting in ((links[number], setting) for number, setting in settings.items()):
                if not any(map(setting.admits, link.modes)):
                    doubt = f"it cannot be chosen, since the modes of {link.noun} {link.id!r} do not allow {setting}"
                    yield True, doubt, f"decision {decision!r} of {group!r}"
    for unit in network.compressor_types:
        name, box = f"compressor type {unit.id!r}", unit.box(gas)
        middle = box.speed and sum(box.speed) / 2, sum(box.load) / 2
        is_constant = unit.fuel is not None and len(unit.fuel) == 1 and unit.fuel[0] > 0
        cause = "its fuel is a constant heat in kW, whatever the power; is it a heat rate, such as one in Btu/hp-hr?"
        yield is_constant, cause, name
        yield unit.efficiency_at(*middle) > 1.2, "the efficiency is above 1; is it in %?", name
        yield (
            box.head[1] > MOST_HEAD * max(gas.gas_constant / LIGHTEST if unit.limits_ratio else 1, 1),
            f"the head reaches above {MOST_HEAD:,} kJ/kg; is it in J/kg, or a ratio in %?",
            name,
        )
        yield (unit.power_limit(middle[0]) or 0.0) > MOST_POWER, "power_max is above 2 GW; is it in W?", name
