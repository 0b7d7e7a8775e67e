"""GasLib's `.net` file with the gas, the nodes and the arcs, and its `.scn` file with the nomination.

Sources that differ get their own gases. Coolers, preheaters and heat transfer count where the soil has a temperature.
"""

from collections.abc import Collection
from contextlib import nullcontext, suppress
from dataclasses import replace
from statistics import fmean
from typing import Any
from xml.etree.ElementTree import Element

from gaspyomo.core.errors import InputError, abridged, suggestion, within
from gaspyomo.core.fields import parse, unparse
from gaspyomo.core.files import ELEMENTS, require_at_most
from gaspyomo.core.units import NET_SHARE, UNIVERSAL_GAS_CONSTANT, ZERO_CELSIUS
from gaspyomo.io.gaslib.files import (
    CALORIFIC_VALUE,
    DENSITY,
    LENGTH,
    MOLAR_MASS,
    POWER,
    PRESSURE,
    PRESSURE_DIFFERENCE,
    TEMPERATURE,
    VELOCITY,
    Conversions,
    GasLibConventions,
    attribute,
    converted,
    flow_units,
    label,
    mean,
    number,
    optional,
    positive,
    required,
)
from gaspyomo.io.notes import left_out, remark
from gaspyomo.io.pipes import pipe_keys
from gaspyomo.network.physics.friction import friction_factor
from gaspyomo.network.physics.gas import AIR, Gas, papay

Row = dict[str, Any]
_TABLES = {
    "pipe": "pipes",
    "shortPipe": "pipes",
    "resistor": "pipes",
    "compressorStation": "stations",
    "valve": "valves",
    "controlValve": "regulators",
}
SOIL, HEAT_TRANSFER = "soilTemperature", "heatTransferCoefficient"
WEATHER = {"ambient_temperature": "ambientTemperature", "soil_temperature": SOIL}  # a scenario's tags, by convention
TRANSFER_UNITS: Conversions = {"W_per_m_square_per_K": (1.0, 0.0), None: (1.0, 0.0)}
THERMOSTATS = {  # the key, the attribute that says that there is one, the tag of its temperature, and a usual one
    "compressorStation": ("cooler_temperature", "gasCoolerExisting", "cooledOutputTemperature", ZERO_CELSIUS + 50),
    "controlValve": ("preheater_temperature", "gasPreheaterExisting", "increasedOutputTemperature", ZERO_CELSIUS),
}


def read_net(root: Element, conventions: GasLibConventions) -> dict[str, Any]:
    """Return the case without supplies and compressor types."""
    nodes = [_node(element) for element in root.findall("nodes/*")]
    require_at_most(len(nodes) + len(root.findall("connections/*")), ELEMENTS, "elements")
    sources = root.findall("nodes/source")
    if not sources:
        raise InputError("the network has no <source>, so its gas is unknown")
    gas = _gas(sources, fmean((node["p_min"] + node["p_max"]) / 2 for node in nodes), conventions)
    norm_density = conventions.norm_density or mean(sources, "normDensity", DENSITY)
    metering = {"norm_density": norm_density}
    with suppress(InputError):  # only an energy needs it, and says so
        higher = mean(sources, "calorificValue", CALORIFIC_VALUE) / norm_density
        gas = replace(gas, heating_value=NET_SHARE * higher)
        metering["gross_heating_value"] = higher
    case: dict[str, Any] = {"cost": "power", "gas": unparse(gas), "metering": metering, "nodes": nodes}
    case |= {table: [] for table in _TABLES.values()}
    by_id = {node["id"]: node for node in nodes}
    for source, keys in zip(sources, _own_gases(sources, gas, norm_density, conventions), strict=True):
        by_id[attribute(source, "id")] |= keys
    for element in root.findall("connections/*"):
        with within(label(element)):
            if element.tag not in _TABLES:
                raise InputError(f"unknown kind of connection; {suggestion(element.tag, _TABLES)}")
            arc = _arc(element, flow_units(norm_density)) | _details(element, gas, conventions)
            case[_TABLES[element.tag]].append(arc | (_heat_keys(element) if gas.soil_temperature else {}))
            limit = optional(element, "pressureMax", PRESSURE)
            if limit is not None:
                for end in by_id.keys() & {arc["from"], arc["to"]}:
                    by_id[end]["p_max"] = min(by_id[end]["p_max"], limit)
    return case


def _node(element: Element) -> Row:
    with within(label(element)):
        return {
            "id": attribute(element, "id"),
            "supply": 0.0,
            "p_min": required(element, "pressureMin", PRESSURE),
            "p_max": required(element, "pressureMax", PRESSURE),
            "height": optional(element, "height", LENGTH),
        } | {axis: number(element, axis) for axis in "xy" if axis in element.attrib}


def _gas(sources: list[Element], pressure: float, given: GasLibConventions) -> Gas:
    temperature = given.temperature or mean(sources, "gasTemperature", TEMPERATURE)
    molar_mass = given.molar_mass or mean(sources, "molarMass", MOLAR_MASS)
    point = {}
    with suppress(InputError) if given.compressibility else nullcontext():
        critical = given.pseudocritical_pressure or mean(sources, "pseudocriticalPressure", PRESSURE)
        critical_temperature = given.pseudocritical_temperature or mean(
            sources, "pseudocriticalTemperature", TEMPERATURE
        )
        point = {"pseudocritical_pressure": critical, "pseudocritical_temperature": critical_temperature}
    compressibility = given.compressibility or papay(
        min(max(pressure, 0.0), 1e4) / critical, temperature / critical_temperature
    )
    values = point | {
        "gas_constant": UNIVERSAL_GAS_CONSTANT / molar_mass,
        "temperature": temperature,
        "compressibility": compressibility,
        "z_law": "constant" if given.compressibility else "papay",
        "isentropic_exponent": given.isentropic_exponent,
        "soil_temperature": given.soil_temperature,
    }
    with within("gas"):
        return parse(Gas, values)


def _own_gases(sources: list[Element], gas: Gas, norm_density: float, given: GasLibConventions) -> list[Row]:
    """Return each source's keys for what enters there. Its gas is the mean one where they agree, or one is set."""
    rows: list[Row] = [{} for _ in sources]
    is_set = given.molar_mass or given.pseudocritical_pressure or given.pseudocritical_temperature
    for source, row in zip(sources, rows, strict=True) if given.mixing and not is_set else ():
        with within(label(source)):
            row["specific_gravity"] = positive(source, "molarMass", MOLAR_MASS) / AIR
            if gas.heating_value:
                row["calorific_value"] = positive(source, "calorificValue", CALORIFIC_VALUE)
                row["heating_value"] = NET_SHARE * row["calorific_value"] / norm_density
            if gas.pseudocritical_pressure:
                row["pseudocritical_pressure"] = positive(source, "pseudocriticalPressure", PRESSURE)
                row["pseudocritical_temperature"] = positive(source, "pseudocriticalTemperature", TEMPERATURE)
    if all(row == rows[0] for row in rows):
        rows = [{} for _ in sources]
    if gas.soil_temperature and not given.temperature:
        for source, row in zip(sources, rows, strict=True):
            row["temperature"] = required(source, "gasTemperature", TEMPERATURE)
    return rows


def _heat_keys(element: Element) -> Row:
    """Return a pipe's heat transfer, a station's cooler or a control valve's preheater."""
    if element.tag == "pipe":
        return {"heat_transfer": optional(element, HEAT_TRANSFER, TRANSFER_UNITS)}
    if element.tag not in THERMOSTATS:
        return {}
    key, exists, tag, usual = THERMOSTATS[element.tag]
    if not _is_true(element, exists):
        return {}
    temperature = optional(element, tag, TEMPERATURE)
    if temperature is None:
        remark(f"with no <{tag}>, the {key} is {usual - ZERO_CELSIUS:g} °C", attribute(element, "id"))
    return {key: temperature or usual}


def _is_true(element: Element, name: str) -> bool:
    return element.get(name, "0").strip().lower() not in ("0", "false")


def _arc(element: Element, flow: Conversions) -> Row:
    ends = {key: attribute(element, key) for key in ("id", "from", "to")}
    return ends | {"flow_min": optional(element, "flowMin", flow), "flow_max": optional(element, "flowMax", flow)}


def _details(element: Element, gas: Gas, conventions: GasLibConventions) -> Row:
    match element.tag:
        case "pipe":
            diameter = positive(element, "diameter", LENGTH)
            friction = conventions.friction_factor or _friction(element, diameter)
            length = required(element, "length", LENGTH)
            keys: Row = {"k": gas.pipe_k(length, diameter, friction), "length_km": length / 1000}
            with suppress(InputError):  # dimensions that no pipe has are not kept
                roughness = optional(element, "roughness", LENGTH)
                keys = pipe_keys(gas, length, diameter, friction, 0.0, roughness and 1000 * roughness) | keys
            if keys.get("friction") and not conventions.friction_factor:  # a roughness names no law
                keys |= {"k": None, "friction": None}
            return keys | {"velocity_max": optional(element, "speedLimit", VELOCITY) or None}
        case "shortPipe":
            return {"k": 0.0, "length_km": 0.0}
        case "resistor":
            return {"length_km": 0.0} | _resistor(element)
        case "valve":
            return {"dp_max": optional(element, "pressureDifferentialMax", PRESSURE_DIFFERENCE)}
        case "controlValve":
            return (
                _control(element)
                | set_point(element)
                | {
                    "dp_min": optional(element, "pressureDifferentialMin", PRESSURE_DIFFERENCE),
                    "dp_max": optional(element, "pressureDifferentialMax", PRESSURE_DIFFERENCE),
                }
            )
        case _:
            node = element.get("fuelGasVertex", "").strip() or attribute(element, "from")
            return _control(element) | {"fuel_from": node}


def _friction(pipe: Element, diameter: float) -> float:
    roughness = positive(pipe, "roughness", LENGTH)
    if roughness >= diameter:
        raise InputError(f"the roughness {roughness:g} m is not below the diameter {diameter:g} m")
    return friction_factor(diameter, roughness)


def set_point(valve: Element) -> Row:
    """Return the keys for a control valve's set point. Such a valve opens fully when its inlet falls below it."""
    value = optional(valve, "pressureSet", PRESSURE)
    return {} if value is None else {"p_set": value, "modes": ["active", "bypass", "closed"]}


def _resistor(element: Element) -> Row:
    drag = optional(element, "dragFactor")
    loss = optional(element, "pressureLoss", PRESSURE_DIFFERENCE)
    if (drag is None) == (loss is None):
        raise InputError("it needs either a <dragFactor> or a <pressureLoss>")
    if not drag:
        return {"k": 0.0, "loss": loss or None}
    remark("a resistor's drag acts at the density of its mean pressure", attribute(element, "id"))
    return {"drag": drag, "diameter_mm": 1000 * positive(element, "diameter", LENGTH)}


def _control(element: Element) -> Row:
    losses = {}
    for side, tag in (("in", "In"), ("out", "Out")):
        losses[f"loss_{side}"] = optional(element, f"pressureLoss{tag}", PRESSURE_DIFFERENCE) or None
        if drag := optional(element, f"dragFactor{tag}"):
            losses |= {f"drag_{side}": drag, f"diameter_{side}_mm": 1000 * positive(element, f"diameter{tag}", LENGTH)}
    no_bypass = element.get("internalBypassRequired", "1").strip().lower() in ("0", "false")
    return losses | {
        "modes": ["active", "closed"] if no_bypass else ["active", "bypass", "closed"],
        "p_in_min": optional(element, "pressureInMin", PRESSURE),
        "p_out_max": optional(element, "pressureOutMax", PRESSURE),
    }


def choose_scenario(root: Element, name: str | None) -> Element:
    """Return the file's only <scenario>, or the one with this id."""
    scenarios = root.findall("scenario")
    names = [scenario.get("id", "").strip() for scenario in scenarios]
    if name is not None and name not in names:
        raise InputError(f"it has no scenario {name!r}; {suggestion(name, names)}")
    if not scenarios:
        raise InputError("it has no <scenario>")
    chosen = [scenario for scenario, known in zip(scenarios, names, strict=True) if name in (None, known)]
    if len(chosen) > 1:
        raise InputError(f"it has {len(chosen)} scenarios ({abridged(names)}); choose one with --scenario 'FILE#ID'")
    return chosen[0]


def apply_scenario(case: dict[str, Any], scenario: Element, net: Element, norm_density: float) -> None:
    """Put a scenario's nomination on the case's nodes. Nodes that it omits supply nothing."""
    nodes = {node["id"]: node for node in case["nodes"]}
    capacities = {attribute(element, "id"): element for element in net.findall("nodes/*")}
    regulators = {regulator["id"]: regulator for regulator in case["regulators"]}
    pipes = {pipe["id"]: pipe for pipe in case["pipes"]}
    seen = set()
    for element in scenario:
        if element.tag in ("node", "innode"):
            name = attribute(element, "id")
            with within(label(element)):
                if name not in nodes:
                    raise InputError("the network has no such node")
                if name in seen:
                    raise InputError("duplicate id")
                seen.add(name)
                _tighten_pressure(nodes[name], element)
                if element.tag == "node":
                    _nominate(nodes[name], element, capacities[name], net, norm_density)
        elif element.tag == "controlValve":
            with within(label(element)):
                name = attribute(element, "id")
                if name not in regulators:
                    raise InputError("the network has no such control valve")
                regulators[name] |= set_point(element)
        elif any(element.find(tag) is not None for tag in ("flow", "power", "pressure", "pressureSet")):
            raise InputError(f"<{element.tag}> cannot have a flow or a pressure in a scenario")
        elif element.tag == "pipe" and case["gas"].get("soil_temperature"):
            with within(label(element)):
                if attribute(element, "id") not in pipes:
                    raise InputError("the network has no such pipe")
                pipes[attribute(element, "id")]["soil_temperature"] = optional(element, SOIL, TEMPERATURE)


def _bounds(element: Element, tag: str, units: Conversions) -> tuple[float | None, float | None]:
    by_side: dict[str, float] = {}
    for child in element.findall(tag):
        bound = attribute(child, "bound")
        if bound not in ("lower", "upper", "both"):
            raise InputError(f"<{tag}> has the bound {bound!r}; expected lower, upper or both")
        for side in ("lower", "upper") if bound == "both" else (bound,):
            value = converted(child, units)
            if by_side.setdefault(side, value) != value:
                raise InputError(f"<{tag}> has two different {side} bounds")
    return by_side.get("lower"), by_side.get("upper")


def _tighten_pressure(node: dict[str, Any], element: Element) -> None:
    low, high = _bounds(element, "pressure", PRESSURE)
    agreed = [optional(element, f"contractPressure{end}", PRESSURE) for end in ("Min", "Max")]
    node["p_min"] = max(limit for limit in (node["p_min"], low, agreed[0]) if limit is not None)
    node["p_max"] = min(limit for limit in (node["p_max"], high, agreed[1]) if limit is not None)


def _nominate(node: dict[str, Any], element: Element, capacity: Element, net: Element, norm_density: float) -> None:
    signs = {"entry": 1, "exit": -1}
    units = flow_units(norm_density)
    kind = attribute(element, "type")
    if kind not in signs:
        raise InputError(f"the type is {kind!r}; expected entry or exit")
    low, high = _bounds(element, "flow", units)
    if low is None and high is None:
        if element.find("power") is None:
            raise InputError("<flow> is missing")
        remark("nominations in kW are turned into flows by the sources' mean calorific value", node["id"])
        heat = 1000 * mean(net.findall("nodes/source"), "calorificValue", CALORIFIC_VALUE) / norm_density
        low, high = (None if power is None else power / heat for power in _bounds(element, "power", POWER))
    low = required(capacity, "flowMin", units) if low is None else low
    high = required(capacity, "flowMax", units) if high is None else high
    if low > high:
        raise InputError(f"the lower flow bound {low:g} kg/s is above the upper one, {high:g} kg/s")
    if low < high:  # the node's own capacity narrows a range, as far as the two agree
        flow_min, flow_max = (optional(capacity, tag, units) for tag in ("flowMin", "flowMax"))
        low = low if flow_min is None else min(max(low, flow_min), high)
        high = high if flow_max is None else max(min(high, flow_max), low)
    supply_min, supply_max = sorted((signs[kind] * low + 0.0, signs[kind] * high + 0.0))  # + 0.0 turns −0 into 0
    node |= (
        {"supply": supply_min}
        if supply_min == supply_max
        else {"supply": None, "supply_min": supply_min, "supply_max": supply_max}
    )


QUALITY = "gasTemperature", "normDensity", "molarMass", "pseudocriticalPressure", "pseudocriticalTemperature"
HEAT = "temperature changes along the way, since the soil has no temperature"
OF_HEAT = HEAT_TRANSFER, SOIL, *(name for _, *names, _ in THERMOSTATS.values() for name in names)
NAMED = dict.fromkeys(OF_HEAT, HEAT)
BOUNDS = {"flowMin", "flowMax", "pressureMin", "pressureMax", "height"}
NODE_TAGS = {*BOUNDS, *QUALITY, "calorificValue", *(f"coefficient-{letter}-heatCapacity" for letter in "ABC")}
ARC_TAGS = {"flowMin", "flowMax", "pressureMax", "length", "roughness", "path", "pressureSet", "pressureInMin"}
ARC_TAGS |= {"pressureOutMax", "pressureDifferentialMin", "pressureDifferentialMax", "speedLimit"}
ARC_TAGS |= {tag + side for tag in ("dragFactor", "diameter", "pressureLoss") for side in ("", "In", "Out")}
SCENARIO_TAGS = {"pressure", "contractPressureMin", "contractPressureMax", "flow", "power", "pressureSet"}
LABELS = ("meta", "scenarioProbability", "scenarioTemperature", "contractDate")  # of what a scenario stands for


def note_unread_network(root: Element, conventions: GasLibConventions) -> None:
    """Report on the `.net` file."""
    sources = root.findall("nodes/source")
    is_thermal = conventions.soil_temperature is not None
    for tag in QUALITY:
        if len({(value.get("value"), value.get("unit")) for source in sources for value in source.findall(tag)}) < 2:
            continue
        if not conventions.mixing:
            left_out("gas mixing, since the mean of the sources is used", tag)
        elif tag == "normDensity":
            remark("all volumes are turned into masses by the sources' mean norm density", tag)
        elif tag == "gasTemperature" and not is_thermal:
            left_out(HEAT, tag)
    for node in root.findall("nodes/*"):
        _unread(node, NODE_TAGS)
    for arc in root.findall("connections/*"):
        _unread(arc, {*ARC_TAGS, *OF_HEAT} if is_thermal else ARC_TAGS)
        for name in NAMED.keys() & arc.attrib:
            if _is_true(arc, name) and not is_thermal:
                left_out(NAMED[name], name)


def note_unread_scenario(scenario: Element, conventions: GasLibConventions) -> None:
    """Report on one <scenario>."""
    soil = () if conventions.soil_temperature is None else (SOIL,)
    for element in scenario:
        if "id" in element.attrib:
            _unread(element, {*SCENARIO_TAGS, *soil})
        elif element.tag not in (WEATHER["ambient_temperature"], *LABELS, *soil):
            left_out(NAMED.get(element.tag, "tags that are not read"), element.tag)


def _unread(element: Element, read: Collection[str]) -> None:
    for child in element:
        if child.tag not in read:
            left_out(NAMED.get(child.tag, "tags that are not read"), child.tag)
