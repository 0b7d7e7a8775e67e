"""The `.net` file: the gas, the nodes and the arcs."""

from contextlib import nullcontext, suppress
from dataclasses import replace
from statistics import fmean
from typing import Any
from xml.etree.ElementTree import Element

from gaspyomo.base import limits
from gaspyomo.base.errors import InputError, suggestion, within
from gaspyomo.base.fields import parse, unparse
from gaspyomo.base.measures.metering import NET_SHARE
from gaspyomo.base.units import UNIVERSAL_GAS_CONSTANT
from gaspyomo.io.gaslib import tags
from gaspyomo.io.gaslib.conventions import Conventions
from gaspyomo.io.gaslib.tags import LENGTH, PRESSURE, PRESSURE_DIFFERENCE, TEMPERATURE, optional, positive, required
from gaspyomo.io.notes import remark
from gaspyomo.io.pipes import pipe_keys
from gaspyomo.physics.friction import friction_factor
from gaspyomo.physics.gas import Gas, papay

Row = dict[str, Any]
_TABLES = {
    "pipe": "pipes",
    "shortPipe": "pipes",
    "resistor": "pipes",
    "compressorStation": "stations",
    "valve": "valves",
    "controlValve": "regulators",
}


def read_net(root: Element, conventions: Conventions) -> dict[str, Any]:
    """Return the case without supplies and compressor types."""
    nodes = [_node(element) for element in root.findall("nodes/*")]
    limits.require_at_most(len(nodes) + len(root.findall("connections/*")), limits.ELEMENTS, "elements")
    sources = root.findall("nodes/source")
    if not sources:
        raise InputError("the network has no <source>, so its gas is unknown")
    gas = _gas(sources, fmean((node["p_min"] + node["p_max"]) / 2 for node in nodes), conventions)
    norm_density = conventions.norm_density or tags.mean(sources, "normDensity", tags.DENSITY)
    metering = {"norm_density": norm_density}
    with suppress(InputError):  # only an energy needs it, and says so
        higher = tags.mean(sources, "calorificValue", tags.CALORIFIC_VALUE) / norm_density
        gas = replace(gas, heating_value=NET_SHARE * higher)
        metering["gross_heating_value"] = higher
    case: dict[str, Any] = {"cost": "power", "gas": unparse(gas), "metering": metering, "nodes": nodes}
    case |= {table: [] for table in _TABLES.values()}
    by_id = {node["id"]: node for node in nodes}
    for element in root.findall("connections/*"):
        with within(tags.label(element)):
            if element.tag not in _TABLES:
                raise InputError(f"unknown kind of connection; {suggestion(element.tag, _TABLES)}")
            arc = _arc(element, tags.flow_units(norm_density)) | _details(element, gas, conventions)
            case[_TABLES[element.tag]].append(arc)
            if (limit := optional(element, "pressureMax", PRESSURE)) is not None:
                for end in by_id.keys() & {arc["from"], arc["to"]}:
                    by_id[end]["p_max"] = min(by_id[end]["p_max"], limit)
    return case


def _node(element: Element) -> Row:
    with within(tags.label(element)):
        return {
            "id": tags.attribute(element, "id"),
            "supply": 0.0,
            "p_min": required(element, "pressureMin", PRESSURE),
            "p_max": required(element, "pressureMax", PRESSURE),
            "height": optional(element, "height", LENGTH),
        } | {axis: tags.number(element, axis) for axis in "xy" if axis in element.attrib}


def _gas(sources: list[Element], pressure: float, given: Conventions) -> Gas:
    temperature = given.temperature or tags.mean(sources, "gasTemperature", TEMPERATURE)
    molar_mass = given.molar_mass or tags.mean(sources, "molarMass", tags.MOLAR_MASS)
    point = {}
    with suppress(InputError) if given.compressibility else nullcontext():
        critical = given.pseudocritical_pressure or tags.mean(sources, "pseudocriticalPressure", PRESSURE)
        warm = given.pseudocritical_temperature or tags.mean(sources, "pseudocriticalTemperature", TEMPERATURE)
        point = {"pseudocritical_pressure": critical, "pseudocritical_temperature": warm}
    compressibility = given.compressibility or papay(min(max(pressure, 0.0), 1e4) / critical, temperature / warm)
    values = point | {
        "gas_constant": UNIVERSAL_GAS_CONSTANT / molar_mass,
        "temperature": temperature,
        "compressibility": compressibility,
        "z_law": "constant" if given.compressibility else "papay",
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
            keys: Row = {"k": gas.pipe_k(length, diameter, friction), "length_km": length / 1000}
            with suppress(InputError):  # dimensions that no pipe has are not kept
                roughness = optional(element, "roughness", LENGTH)
                keys = pipe_keys(gas, length, diameter, friction, 0.0, roughness and 1000 * roughness) | keys
            if keys.get("friction") and not conventions.friction_factor:  # a roughness names no law
                keys |= {"k": None, "friction": None}
            return keys | {"velocity_max": optional(element, "speedLimit", tags.VELOCITY) or None}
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
            node = element.get("fuelGasVertex", "").strip() or tags.attribute(element, "from")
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
    drag, loss = optional(element, "dragFactor"), optional(element, "pressureLoss", PRESSURE_DIFFERENCE)
    if (drag is None) == (loss is None):
        raise InputError("it needs either a <dragFactor> or a <pressureLoss>")
    if not drag:
        return {"k": 0.0, "loss": loss or None}
    remark("a resistor's drag acts at the density of its mean pressure", tags.attribute(element, "id"))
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
