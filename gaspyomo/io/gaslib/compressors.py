"""The `.cs` file: each station's units and drives."""

from typing import Any
from xml.etree.ElementTree import Element

from gaspyomo.io.gaslib import tags
from gaspyomo.io.gaslib.conventions import Conventions
from gaspyomo.io.gaslib.sources import Document
from gaspyomo.network.compressors import polynomial
from gaspyomo.network.errors import InputError, within


def add_compressors(case: dict[str, Any], cs: Document | None, conventions: Conventions) -> None:
    """Give every station its type and unit count. Stations with equal data share a type."""
    units: dict[str, list[dict[str, Any]]] = {}
    if cs is None:
        plain = {"kind": "ratio", "ratio_max": conventions.ratio_max, "efficiency": conventions.efficiency}
        units = {station["id"]: [plain] for station in case["stations"]}
    else:
        with cs.parsed("compressorStations") as root:
            elements = {tags.attribute(element, "id"): element for element in root.findall("compressorStation")}
            for station in case["stations"]:
                with within(f"compressorStation {station['id']!r}"):
                    if station["id"] not in elements:
                        raise InputError("the network has this station, but the file does not")
                    units[station["id"]] = _units(elements[station["id"]], conventions)
    types: list[dict[str, Any]] = []
    for station in case["stations"]:
        unit = units[station["id"]][0]
        if unit not in types:
            types.append(unit)
        station |= {"type": f"unit{types.index(unit) + 1}", "units": len(units[station["id"]])}
    case["compressor_types"] = [{"id": f"unit{number}"} | unit for number, unit in enumerate(types, start=1)]


def _units(station: Element, conventions: Conventions) -> list[dict[str, Any]]:
    drives = {tags.attribute(drive, "id"): drive for drive in station.findall("drives/*")}
    units = []
    for element in station.findall("compressors/*"):
        with within(tags.label(element)):
            if element.tag != "turboCompressor":
                raise InputError("only turbo compressors are supported")
            drive = tags.attribute(element, "drive")
            if drive not in drives:
                raise InputError(f"its drive {drive!r} is missing")
            units.append(_turbo(element) | _drive(drives[drive], conventions))
    if not units:
        raise InputError("it has no compressors")
    configurations = [
        [len(stage.findall("compressor")) for stage in configuration.findall("stage")]
        for configuration in station.findall("configurations/configuration")
    ]
    every_count = [[count] for count in range(1, len(units) + 1)]
    in_parallel = all(c in every_count for c in configurations) and all(c in configurations for c in every_count)
    if not in_parallel or any(unit != units[0] for unit in units):
        raise InputError("only identical units, any number of which can run in parallel, are supported")
    return units


def _coefficients(element: Element, name: str, count: int) -> list[float]:
    return [tags.required(element, f"{name}_coeff_{number}") for number in range(1, count + 1)]


def _turbo(element: Element) -> dict[str, Any]:
    return {
        "kind": "biquadratic",
        "speed_min": tags.required(element, "speedMin", tags.SPEED),
        "speed_max": tags.required(element, "speedMax", tags.SPEED),
        "head": _coefficients(element, "n_isoline", 9),
        "efficiency": _coefficients(element, "eta_ad_isoline", 9),
        "surge": _coefficients(element, "surgeline", 3),
        "choke": _coefficients(element, "chokeline", 3),
    }


def _drive(element: Element, conventions: Conventions) -> dict[str, Any]:
    with within(tags.label(element)):
        if element.tag != "gasTurbine":
            raise InputError("only gas turbines are supported as drives")
        power = _coefficients(element, "power_fun", 9)
        ambient = round(conventions.ambient_temperature - tags.ZERO_CELSIUS, 9)
        return {
            "power_max": [polynomial(power[column::3], ambient) for column in range(3)],
            "fuel": _coefficients(element, "energy_rate_fun", 3),
        }
