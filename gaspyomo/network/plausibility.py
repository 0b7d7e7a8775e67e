"""Values that can be computed with, but were probably not meant. Each kind is warned of once."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterator

from gaspyomo.base.display import printable
from gaspyomo.base.errors import some
from gaspyomo.network.data import NetworkData, decisions_of

logger = logging.getLogger(__name__)

MOST_BAR, AIR, MOST_FLOW, MOST_POWER, MOST_HEAD = 350, 1.01325, 20_000, 2e6, 1500


def warn_if_implausible(network: NetworkData, before: NetworkData | None = None) -> None:
    """Warn of each kind of doubtful value, with the elements' names. Those of the network `before` are known."""
    found, doubts = defaultdict(list), [each for each in _doubts(network) if each[0]]
    known = set(_doubts(before) if before and doubts else ())
    for _, doubt, name in (each for each in doubts if each not in known):
        found[doubt].append(name)
    for doubt, names in found.items():
        logger.warning("%s", printable(f"{network.name}: {some(names, 5)}: {doubt}"))


def _doubts(network: NetworkData) -> Iterator[tuple[bool, str, str]]:
    gas, in_bar = network.gas, f"is above {MOST_BAR} bar; is it in Pa, kPa or psi?"
    yield gas.temperature > 450, "the temperature is above 450 K; is it in °R?", "gas"
    yield not 0.3 <= gas.compressibility <= 1.5, "the compressibility is outside 0.3 to 1.5", "gas"
    yield gas.isentropic_exponent > 2, "the isentropic_exponent is above 2", "gas"
    for node in network.nodes:
        name, (low, high) = f"node {node.id!r}", node.supply_range
        yield node.p_max > MOST_BAR, f"p_max {in_bar}", name
        yield node.p_max < AIR, "p_max is below the air's pressure; is it a gauge pressure, or in MPa?", name
        yield max(low, -high) > MOST_FLOW, f"the supply is beyond {MOST_FLOW:,} kg/s; is it per hour, or in m³?", name
        yield abs(node.height) > 7000, "the height is beyond 7,000 m; is it in feet?", name
    demand = sum(max(-node.supply_range[1], 0.0) for node in network.nodes)
    highest = max(node.p_max for node in network.nodes)
    for pipe in network.pipes:
        if 1e-4 * demand * math.sqrt(pipe.k) > highest:
            yield True, "k lets next to no gas pass; is it in Pa² and not bar²?", f"pipe {pipe.id!r}"
    for arc in network.pipes + network.links:
        for key in ("loss", "loss_in", "loss_out", "p_in_min", "p_set", "dp_min"):
            if (getattr(arc, key, None) or 0.0) > MOST_BAR:
                yield True, f"{key} {in_bar}", f"{arc.noun} {arc.id!r}"
    for station in network.stations:
        yield (station.alpha or 0.0) > 2, "alpha is above 2, where 0.2 to 0.3 is usual", f"station {station.id!r}"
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
        yield unit.efficiency_at(*middle) > 1.2, "the efficiency is above 1; is it in %?", name
        yield (
            box.head[1] > MOST_HEAD,
            f"the head reaches above {MOST_HEAD:,} kJ/kg; is it in J/kg, or a ratio in %?",
            name,
        )
        yield (unit.power_limit(middle[0]) or 0.0) > MOST_POWER, "power_max is above 2 GW; is it in W?", name
