"""The `.scn` file: supplies, demands and tighter pressure bounds."""

from typing import Any
from xml.etree.ElementTree import Element

from gaspyomo.base.errors import InputError, some, suggestion, within
from gaspyomo.io.gaslib import tags
from gaspyomo.io.gaslib.net import set_point
from gaspyomo.io.notes import remark


def choose_scenario(root: Element, name: str | None) -> Element:
    """Return the file's only <scenario>, or the one with this id."""
    scenarios = root.findall("scenario")
    names = [scenario.get("id", "").strip() for scenario in scenarios]
    if name is not None and name not in names:
        raise InputError(f"it has no scenario {name!r}; {suggestion(name, names)}")
    if not scenarios:
        raise InputError("it has no <scenario>")
    if len(found := [each for each, own in zip(scenarios, names, strict=True) if name in (None, own)]) > 1:
        raise InputError(f"it has {len(found)} scenarios ({some(names)}); choose one with --scenario 'FILE#ID'")
    return found[0]


def apply_scenario(case: dict[str, Any], scenario: Element, net: Element, norm_density: float) -> None:
    """Put a scenario's nomination on the case's nodes. Nodes that it omits supply nothing."""
    nodes = {node["id"]: node for node in case["nodes"]}
    capacities = {tags.attribute(element, "id"): element for element in net.findall("nodes/*")}
    regulators, seen = {regulator["id"]: regulator for regulator in case["regulators"]}, set()
    for element in scenario:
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
                    _nominate(nodes[name], element, capacities[name], net, norm_density)
        elif element.tag == "controlValve":
            with within(tags.label(element)):
                if (name := tags.attribute(element, "id")) not in regulators:
                    raise InputError("the network has no such control valve")
                regulators[name] |= set_point(element)
        elif any(element.find(tag) is not None for tag in ("flow", "power", "pressure", "pressureSet")):
            raise InputError(f"<{element.tag}> cannot have a flow or a pressure in a scenario")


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
    agreed = [tags.optional(element, f"contractPressure{end}", tags.PRESSURE) for end in ("Min", "Max")]
    node["p_min"] = max(limit for limit in (node["p_min"], low, agreed[0]) if limit is not None)
    node["p_max"] = min(limit for limit in (node["p_max"], high, agreed[1]) if limit is not None)


def _nominate(node: dict[str, Any], element: Element, capacity: Element, net: Element, norm_density: float) -> None:
    signs, units = {"entry": 1, "exit": -1}, tags.flow_units(norm_density)
    kind = tags.attribute(element, "type")
    if kind not in signs:
        raise InputError(f"the type is {kind!r}; expected entry or exit")
    low, high = _bounds(element, "flow", units)
    if low is None and high is None:
        if element.find("power") is None:
            raise InputError("<flow> is missing")
        remark("nominations in kW are turned into flows by the sources' mean calorific value", node["id"])
        heat = 1000 * tags.mean(net.findall("nodes/source"), "calorificValue", tags.CALORIFIC_VALUE) / norm_density
        low, high = (None if power is None else power / heat for power in _bounds(element, "power", tags.POWER))
    low = tags.required(capacity, "flowMin", units) if low is None else low
    high = tags.required(capacity, "flowMax", units) if high is None else high
    if low > high:
        raise InputError(f"the lower flow bound {low:g} kg/s is above the upper one, {high:g} kg/s")
    if low < high:  # the node's own capacity narrows a range, as far as the two agree
        least, most = (tags.optional(capacity, tag, units) for tag in ("flowMin", "flowMax"))
        low = low if least is None else min(max(low, least), high)
        high = high if most is None else max(min(high, most), low)
    least, most = sorted((signs[kind] * low + 0.0, signs[kind] * high + 0.0))  # + 0.0 turns −0 into 0
    node |= {"supply": least} if least == most else {"supply": None, "supply_min": least, "supply_max": most}
