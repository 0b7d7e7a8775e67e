"""The `.scn` file: supplies, demands and tighter pressure bounds."""

from typing import Any
from xml.etree.ElementTree import Element

from gaspyomo.io.gaslib import tags
from gaspyomo.network.errors import InputError, within


def apply_scenario(case: dict[str, Any], root: Element, net: Element, norm_density: float) -> None:
    """Put a scenario's nomination on the case's nodes. Nodes that it omits supply nothing."""
    scenarios = root.findall("scenario")
    if len(scenarios) != 1:
        raise InputError(f"expected one <scenario>, found {len(scenarios)}")
    nodes = {node["id"]: node for node in case["nodes"]}
    capacities = {tags.attribute(element, "id"): element for element in net.findall("nodes/*")}
    seen = set()
    for element in scenarios[0]:
        if element.tag in ("node", "innode"):
            name = tags.attribute(element, "id")
            with within(tags.label(element)):
                if name not in nodes:
                    raise InputError("the network has no such node")
                if name in seen:
                    raise InputError("duplicate id")
                seen.add(name)
                _tighten_pressure(nodes[name], element)
                if element.tag == "node":
                    _nominate(nodes[name], element, capacities[name], tags.flow_units(norm_density))
        elif element.tag != "meta" and any(child.tag != "soilTemperature" for child in element):
            raise InputError(f"scenario data for <{element.tag}> is not supported")


def _bounds(element: Element, tag: str, units: tags.Units) -> tuple[float | None, float | None]:
    found: dict[str, float] = {}
    for child in element.findall(tag):
        bound = tags.attribute(child, "bound")
        if bound not in ("lower", "upper", "both"):
            raise InputError(f"<{tag}> has the bound {bound!r}; expected lower, upper or both")
        for side in ("lower", "upper") if bound == "both" else (bound,):
            value = tags.converted(child, units)
            if found.setdefault(side, value) != value:
                raise InputError(f"<{tag}> has two different {side} bounds")
    return found.get("lower"), found.get("upper")


def _tighten_pressure(node: dict[str, Any], element: Element) -> None:
    low, high = _bounds(element, "pressure", tags.PRESSURE)
    if low is not None:
        node["p_min"] = max(node["p_min"], low)
    if high is not None:
        node["p_max"] = min(node["p_max"], high)


def _nominate(node: dict[str, Any], element: Element, capacity: Element, units: tags.Units) -> None:
    signs = {"entry": 1, "exit": -1}
    kind = tags.attribute(element, "type")
    if kind not in signs:
        raise InputError(f"the type is {kind!r}; expected entry or exit")
    low, high = _bounds(element, "flow", units)
    if low is None and high is None:
        raise InputError("<flow> is missing")
    low = tags.required(capacity, "flowMin", units) if low is None else low
    high = tags.required(capacity, "flowMax", units) if high is None else high
    if low > high:
        raise InputError(f"the lower flow bound {low:g} kg/s is above the upper one, {high:g} kg/s")
    least, most = sorted((signs[kind] * low + 0.0, signs[kind] * high + 0.0))  # + 0.0 turns −0 into 0
    node |= {"supply": least} if least == most else {"supply": None, "supply_min": least, "supply_max": most}
