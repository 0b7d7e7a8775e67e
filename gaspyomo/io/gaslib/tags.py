"""Values in GasLib's XML elements, converted to our units."""

from collections.abc import Mapping, Sequence
from statistics import fmean
from xml.etree.ElementTree import Element

from gaspyomo.base.errors import InputError, suggestion, within
from gaspyomo.base.units import ATMOSPHERE, ZERO_CELSIUS

Units = Mapping[str | None, tuple[float, float]]
"""For each `unit` attribute, the factor and the offset. None is the schema's default unit."""

PLAIN: Units = {None: (1, 0)}
PRESSURE: Units = {"bar": (1, 0), "barg": (1, ATMOSPHERE), "Pa": (1e-5, 0)}
PRESSURE_DIFFERENCE: Units = {None: (1, 0), "bar": (1, 0), "barg": (1, 0), "Pa": (1e-5, 0)}
LENGTH: Units = {None: (1, 0), "m": (1, 0), "meter": (1, 0), "km": (1e3, 0), "cm": (1e-2, 0), "mm": (1e-3, 0)}
TEMPERATURE: Units = {"K": (1, 0), "Celsius": (1, ZERO_CELSIUS), "Fahrenheit": (5 / 9, ZERO_CELSIUS - 160 / 9)}
DENSITY: Units = {None: (1, 0), "kg_per_m_cube": (1, 0)}
MOLAR_MASS: Units = {None: (1, 0), "kg_per_kmol": (1, 0)}
SPEED: Units = {None: (1, 0), "per_min": (1, 0)}
VELOCITY: Units = {None: (1, 0), "m_per_s": (1, 0)}
VOLUME: Units = {None: (1, 0), "m_cube": (1, 0)}
TORQUE: Units = {None: (1, 0), "kNm": (1, 0)}
POWER: Units = {None: (1, 0), "kW": (1, 0), "MW": (1e3, 0), "mW": (1e-6, 0), "W": (1e-3, 0)}
CALORIFIC_VALUE: Units = {None: (1, 0), "MJ_per_m_cube": (1, 0)}


def flow_units(norm_density: float) -> Units:
    """Return the conversions from norm volume flows to kg/s."""
    return {
        None: (norm_density / 3.6, 0),
        "1000m_cube_per_hour": (norm_density / 3.6, 0),
        "m_cube_per_hour": (norm_density / 3600, 0),
        "m_cube_per_s": (norm_density, 0),
    }


def attribute(element: Element, name: str) -> str:
    """Return an attribute that must be there."""
    if name not in element.attrib:
        raise InputError(f"<{element.tag}> has no attribute {name!r}")
    return element.attrib[name].strip()


def label(element: Element) -> str:
    """Name an element in a message."""
    return f"{element.tag} {attribute(element, 'id')!r}"


def by_id(elements: list[Element], key: str = "id") -> dict[str, Element]:
    """Return elements by an attribute in which no two may agree."""
    found: dict[str, Element] = {}
    for element in elements:
        if found.setdefault(name := attribute(element, key), element) is not element:
            raise InputError(f"{element.tag} {name!r}: duplicate id")
    return found


def number(element: Element, name: str) -> float:
    """Return a numeric attribute."""
    text = attribute(element, name)
    try:
        if abs(value := float(text)) <= 1e30:
            return value
    except ValueError:
        pass
    raise InputError(f"<{element.tag}> has the {name} {text!r}, which is not a usable number")


def converted(element: Element, units: Units) -> float:
    """Return an element's `value` in our units."""
    unit = element.get("unit", "").strip() or None
    if unit is None and None not in units:
        raise InputError(f"<{element.tag}> has no unit; it could be any of {', '.join(map(str, units))}")
    if unit not in units and len(alike := [known for known in units if str(known).lower() == str(unit).lower()]) == 1:
        unit = alike[0]
    if unit not in units:
        raise InputError(f"<{element.tag}> has the unknown unit {unit!r}; {suggestion(str(unit), filter(None, units))}")
    factor, offset = units[unit]
    return number(element, "value") * factor + offset


def optional(parent: Element, tag: str, units: Units = PLAIN) -> float | None:
    """Return the value of a child element, or None without one."""
    children = parent.findall(tag)
    if len(children) > 1:
        raise InputError(f"<{tag}> appears {len(children)} times")
    return converted(children[0], units) if children else None


def required(parent: Element, tag: str, units: Units = PLAIN) -> float:
    """Return the value of a child element that must be there."""
    value = optional(parent, tag, units)
    if value is None:
        raise InputError(f"<{tag}> is missing")
    return value


def mean(parents: Sequence[Element], tag: str, units: Units) -> float:
    """Return the plain mean of a positive value that each of these elements has."""
    values = []
    for parent in parents:
        with within(label(parent)):
            values.append(positive(parent, tag, units))
    return fmean(values)


def positive(parent: Element, tag: str, units: Units) -> float:
    """Return the value of a child element that must be there and above zero."""
    value = required(parent, tag, units)
    if not 1e-12 < value < 1e12:
        raise InputError(f"<{tag}> must be positive and of a physical size (found {value:g})")
    return value
