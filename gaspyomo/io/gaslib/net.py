"""The `.net` file: the gas, the nodes and the arcs."""

from statistics import fmean
from typing import Any
from xml.etree.ElementTree import Element

from gaspyomo.io.gaslib import tags
from gaspyomo.io.gaslib.conventions import Conventions
from gaspyomo.io.gaslib.tags import LENGTH, PRESSURE, PRESSURE_DIFFERENCE, TEMPERATURE, optional, positive, required
from gaspyomo.network.errors import InputError, within
from gaspyomo.network.fields import parse, unparse
from gaspyomo.network.gas import Gas, friction_factor, papay

UNIVERSAL_GAS_CONSTANT = 8314.462618  # J/(kmol K)
Row = dict[str, Any]
_TABLES = {
    "pipe": "pipes",
    "shortPipe": "pipes",
    "compressorStation": "stations",
    "valve": "valves",
    "controlValve": "regulators",
}


def read_net(root: Element, conventions: Conventions) -> tuple[dict[str, Any], float]:
    """Return the case without supplies and compressor types, and the norm density in kg/m³."""
    nodes = [_node(element) for element in root.findall("nodes/*")]
    sources = root.findall("nodes/source")
    if not sources:
        raise InputError("the network has no <source>, so its gas is unknown")
    gas = _gas(sources, fmean((node["p_min"] + node["p_max"]) / 2 for node in nodes), conventions)
    norm_density = conventions.norm_density or _mean(sources, "normDensity", tags.DENSITY)
    case: dict[str, Any] = {"cost": "power", "gas": unparse(gas), "nodes": nodes}
    case |= {table: [] for table in _TABLES.values()}
    by_id = {node["id"]: node for node in nodes}
    for element in root.findall("connections/*"):
        with within(tags.label(element)):
            if element.tag not in _TABLES:
                raise InputError("this kind of connection is not supported")
            arc = _arc(element, tags.flow_units(norm_density)) | _details(element, gas, conventions)
            case[_TABLES[element.tag]].append(arc)
            if (limit := optional(element, "pressureMax", PRESSURE)) is not None:
                for end in by_id.keys() & {arc["from"], arc["to"]}:
                    by_id[end]["p_max"] = min(by_id[end]["p_max"], limit)
    return case, norm_density


def _node(element: Element) -> Row:
    with within(tags.label(element)):
        return {
            "id": tags.attribute(element, "id"),
            "supply": 0.0,
            "p_min": required(element, "pressureMin", PRESSURE),
            "p_max": required(element, "pressureMax", PRESSURE),
            "height": optional(element, "height", LENGTH),
        } | {axis: tags.number(element, axis) for axis in "xy" if axis in element.attrib}


def _mean(sources: list[Element], tag: str, units: tags.Units) -> float:
    values = []
    for source in sources:
        with within(tags.label(source)):
            values.append(positive(source, tag, units))
    return fmean(values)


def _gas(sources: list[Element], pressure: float, given: Conventions) -> Gas:
    temperature = given.temperature or _mean(sources, "gasTemperature", TEMPERATURE)
    molar_mass = given.molar_mass or _mean(sources, "molarMass", tags.MOLAR_MASS)
    compressibility = given.compressibility or papay(
        pressure / (given.pseudocritical_pressure or _mean(sources, "pseudocriticalPressure", PRESSURE)),
        temperature / (given.pseudocritical_temperature or _mean(sources, "pseudocriticalTemperature", TEMPERATURE)),
    )
    values = {
        "gas_constant": UNIVERSAL_GAS_CONSTANT / molar_mass,
        "temperature": temperature,
        "compressibility": compressibility,
        "isentropic_exponent": given.isentropic_exponent,
    }
    with within("gas"):
        return parse(Gas, values)


def _arc(element: Element, flow: tags.Units) -> Row:
    ends = {key: tags.attribute(element, key) for key in ("id", "from", "to")}
    return ends | {"flow_min": optional(element, "flowMin", flow), "flow_max": optional(element, "flowMax", flow)}


def _details(element: Element, gas: Gas, conventions: Conventions) -> Row:
    match element.tag:
        case "pipe":
            diameter = positive(element, "diameter", LENGTH)
            friction = conventions.friction_factor or _friction(element, diameter)
            length = required(element, "length", LENGTH)
            return {"k": gas.pipe_k(length, diameter, friction), "length_km": length / 1000}
        case "shortPipe":
            return {"k": 0.0, "length_km": 0.0}
        case "valve":
            return {"dp_max": optional(element, "pressureDifferentialMax", PRESSURE_DIFFERENCE)}
        case "controlValve":
            if element.find("pressureSet") is not None:
                raise InputError("<pressureSet> is not supported")
            return _control(element) | {
                "dp_min": optional(element, "pressureDifferentialMin", PRESSURE_DIFFERENCE),
                "dp_max": optional(element, "pressureDifferentialMax", PRESSURE_DIFFERENCE),
            }
        case _:
            return _control(element)


def _friction(pipe: Element, diameter: float) -> float:
    roughness = positive(pipe, "roughness", LENGTH)
    if roughness >= diameter:
        raise InputError(f"the roughness {roughness:g} m is not below the diameter {diameter:g} m")
    return friction_factor(diameter, roughness)


def _control(element: Element) -> Row:
    for side in ("In", "Out"):
        for tag, units in ((f"pressureLoss{side}", PRESSURE_DIFFERENCE), (f"dragFactor{side}", tags.PLAIN)):
            if optional(element, tag, units):
                raise InputError(f"a <{tag}> other than 0 is not supported")
    no_bypass = element.get("internalBypassRequired", "1").strip().lower() in ("0", "false")
    return {
        "modes": ["active", "closed"] if no_bypass else ["active", "bypass", "closed"],
        "p_in_min": optional(element, "pressureInMin", PRESSURE),
        "p_out_max": optional(element, "pressureOutMax", PRESSURE),
    }
