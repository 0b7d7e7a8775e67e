"""GasLib's `.cs` file with each station's units, drives and configurations, and its `.cdf` file.

That has the combined decisions: the only settings in which a yard may be run.
"""

import itertools
from collections import Counter
from typing import Any
from xml.etree.ElementTree import Element

from gaspyomo.core.errors import InputError, suggestion, within
from gaspyomo.core.units import ZERO_CELSIUS
from gaspyomo.io.gaslib.files import (
    POWER,
    SPEED,
    TORQUE,
    VOLUME,
    Document,
    GasLibConventions,
    attribute,
    by_id,
    label,
    number,
    optional,
    required,
)
from gaspyomo.io.notes import assumed, left_out, note, remark
from gaspyomo.io.pipes import tidy
from gaspyomo.network.physics.compressibility import polynomial

Row = dict[str, Any]
DRIVES = "gasTurbine", "gasDrivenMotor", "electricMotor", "steamTurbine"
TURN_DOWN = "additionalReductionVolFlow"
ANY_RATIO = 10.0  # for a piston compressor that only its torque limits
MAX_FREE_UNITS = 12  # in a station that lists no configurations


def add_compressors(case: Row, cs: Document | None, conventions: GasLibConventions) -> None:
    """Give every station its type and unit count, or its configurations. Units with equal data share a type."""
    types: dict[str, Row] = {}

    def type_of(unit: Row) -> str:
        return str(types.setdefault(repr(unit), {"id": f"unit{len(types) + 1}"} | unit)["id"])

    if cs is None:
        plain = {"kind": "ratio", "ratio_max": conventions.ratio_max, "efficiency": conventions.efficiency}
        for station in case["stations"]:
            station["type"] = type_of(plain)
            del station["fuel_from"]
            limits = f"a ratio up to {conventions.ratio_max:g} and an efficiency of {conventions.efficiency:g}"
            assumed(f"with no .cs file, each station is one unit that burns no gas, with {limits}", station["id"])
    else:
        with cs.parsed("compressorStations") as root:
            elements = by_id(root.findall("compressorStation"))
            for station in case["stations"]:
                with within(f"compressorStation {station['id']!r}"):
                    element = elements.get(station["id"])
                    if element is None:
                        raise InputError("the network has this station, but the file does not")
                    units = _units(element, conventions)
                    fleet = {name: type_of(unit) for name, unit in units.items()}
                    station |= _arrangement(element, fleet) | {"fleet": fleet}
                    if not any("fuel" in units[name] for name in fleet if _can_run(station, fleet[name])):
                        del station["fuel_from"]
    case["compressor_types"] = list(types.values())


def _can_run(station: Row, name: str) -> bool:
    """Say if a station runs units of this type in any of its configurations."""
    stages = (stage for stages in station.get("configurations", {}).values() for stage in stages)
    return name == station.get("type") or any(name in stage for stage in stages)


def _units(station: Element, conventions: GasLibConventions) -> dict[str, Row]:
    drives = by_id(station.findall("drives/*"))
    units = {}
    for name, element in by_id(station.findall("compressors/*")).items():
        with within(label(element)):
            if element.tag not in _KINDS:
                raise InputError(f"unknown kind of compressor; {suggestion(element.tag, _KINDS)}")
            drive = attribute(element, "drive")
            if drive not in drives:
                raise InputError(f"its drive {drive!r} is missing")
            speeds = {f"speed_{end.lower()}": required(element, f"speed{end}", SPEED) for end in ("Min", "Max")}
            units[name] = speeds | _KINDS[element.tag](element) | _drive(drives[drive], conventions)
    if not units:
        raise InputError("it has no compressors")
    return units


def _arrangement(station: Element, units: dict[str, str]) -> Row:
    """Return a type and a count if that says it all. Of configurations that are alike, the first stands for all."""
    names_by_stages: dict[tuple[tuple[str, ...], ...], str] = {}
    for name, element in by_id(station.findall("configurations/configuration"), "confId").items():
        with within(f"configuration {name!r}"):
            names_by_stages.setdefault(_stages(element, units), name)
    if not names_by_stages:
        if len(units) > MAX_FREE_UNITS:
            raise InputError("it lists no configurations")
        remark("with no configurations listed, any of a station's units may run in parallel", station.attrib["id"])
        for count in range(1, len(units) + 1):
            for names in itertools.combinations(units, count):
                names_by_stages.setdefault((tuple(sorted(units[name] for name in names)),), " + ".join(names))
    first = next(iter(names_by_stages))[0][0]
    if names_by_stages.keys() == {((first,) * count,) for count in range(1, len(names_by_stages) + 1)}:
        return {"type": first, "units": len(names_by_stages)}
    return {"configurations": {name: stages for stages, name in names_by_stages.items()}}


def _stages(configuration: Element, units: dict[str, str]) -> tuple[tuple[str, ...], ...]:
    stages = configuration.findall("stage")
    stages.sort(key=lambda stage: number(stage, "stageNr") if "stageNr" in stage.attrib else 0)
    names = [[attribute(unit, "id") for unit in stage.findall("compressor")] for stage in stages]
    if not names or not all(names):
        raise InputError("it needs a stage, and a compressor in each")
    used = [name for stage in names for name in stage]
    for name in used:
        if name not in units or used.count(name) > 1:
            raise InputError(f"the compressor {name!r} is {'used twice' if name in units else 'missing'}")
    return tuple(tuple(sorted(units[name] for name in stage)) for stage in names)


def _coefficients(element: Element, name: str, count: int) -> list[float]:
    return [required(element, f"{name}_coeff_{number}") for number in range(1, count + 1)]


def _turbo(element: Element) -> Row:
    return {
        "kind": "biquadratic",
        "head": _coefficients(element, "n_isoline", 9),
        "efficiency": _coefficients(element, "eta_ad_isoline", 9),
        "surge": _coefficients(element, "surgeline", 3),
        "choke": _coefficients(element, "chokeline", 3),
    }


def _piston(element: Element) -> Row:
    """Turning a piston down takes in as much gas as a lower speed would, so it counts as that."""
    turn_down = optional(element, TURN_DOWN) or 0.0
    if not 0 <= turn_down < 1:
        raise InputError(f"<{TURN_DOWN}> should be a share below 1 (found {turn_down:g})")
    if turn_down:
        remark("a piston compressor that is turned down shows a speed below its least", element.attrib["id"])
    return {
        "speed_min": tidy((1 - turn_down) * required(element, "speedMin", SPEED)),
        "kind": "piston",
        "volume": required(element, "operatingVolume", VOLUME),
        "efficiency": required(element, "adiabaticEfficiency"),
        "ratio_max": optional(element, "maximalCompressionRatio") or ANY_RATIO,
        "torque_max": optional(element, "maximalTorque", TORQUE) or None,  # 0 stands for no limit
    }


def _drive(element: Element, conventions: GasLibConventions) -> Row:
    with within(label(element)):
        if element.tag not in DRIVES:
            raise InputError(f"unknown kind of drive; {suggestion(element.tag, DRIVES)}")
        rate = _coefficients(element, "energy_rate_fun", 3)
        intake = {"drive": "electric", "electricity": rate} if element.tag == "electricMotor" else {"fuel": rate}
        if element.find("powerMax") is not None:
            power_min, power_max = (optional(element, tag, POWER) for tag in ("powerMin", "powerMax"))
            return {"power_min": power_min or None, "power_max": [power_max]} | intake
        if element.tag != "gasTurbine" and element.find("power_fun_coeff_4") is None:  # the air does not matter to it
            return {"power_max": _coefficients(element, "power_fun", 3)} | intake
        power = _coefficients(element, "power_fun", 9)
        ambient = round(conventions.ambient_temperature - ZERO_CELSIUS, 9)
        return {"power_max": [polynomial(power[column::3], ambient) for column in range(3)]} | intake


_KINDS = {"turboCompressor": _turbo, "pistonCompressor": _piston}


NOUNS = {"valve": "valve", "controlValve": "regulator", "compressorStation": "station"}
TRUTH = {"0": False, "false": False, "1": True, "true": True}
ATTRIBUTES = "id", "value", "mode", "flowDirection"


def add_decisions(case: Row, cdf: Document) -> None:
    """Give the case its decision groups."""
    links = {(noun, row["id"]): row for noun in NOUNS.values() for row in case[f"{noun}s"]}
    shared = {name for name, count in Counter(name for _, name in links).items() if count > 1}
    with cdf.parsed("combinedDecisions") as root:
        groups = {}
        for name, group in _children(root, "decisionGroup").items():
            with within(label(group)):
                groups[name] = {key: _settings(child, links) for key, child in _children(group, "decision").items()}
                if not groups[name]:
                    raise InputError("it has no <decision>, so none can be chosen")
    _allow_bypasses(groups, links)
    case["decision_groups"] = [
        {
            "id": name,
            "decisions": {
                key: {
                    " ".join(link) if link[1] in shared else link[1]: " ".join(words)
                    for link, words in settings.items()
                }
                for key, settings in decisions.items()
            },
        }
        for name, decisions in groups.items()
    ]


LinkName = tuple[str, str]  # a noun and an id
LinkSettings = dict[LinkName, list[str]]  # a mode, and perhaps a direction


def _children(parent: Element, tag: str) -> dict[str, Element]:
    for child in parent:
        if child.tag != tag:
            raise InputError(f"<{parent.tag}> can hold only <{tag}>, and not <{child.tag}>")
    return by_id(list(parent))


def _settings(decision: Element, links: dict[LinkName, Row]) -> LinkSettings:
    settings: LinkSettings = {}
    with within(label(decision)):
        for element in decision:
            with within(label(element)):
                if element.tag not in NOUNS:
                    raise InputError(f"a decision cannot set this kind of element; {suggestion(element.tag, NOUNS)}")
                link = (NOUNS[element.tag], attribute(element, "id"))
                words = _words(element)
                if link in links:
                    if settings.setdefault(link, words) != words:
                        raise InputError("it is set twice, in different ways")
                elif words == ["closed"] and not any(name == link[1] for _, name in links):
                    note("a decision closes an element that the network does not have", link[1])
                else:
                    hint = suggestion(link[1], (name for noun, name in links if noun == link[0]))
                    raise InputError(f"the network has no such {element.tag}; {hint}")
    return settings


def _words(element: Element) -> list[str]:
    for name in element.attrib.keys() - ATTRIBUTES:
        if name != "alias":
            raise InputError(f"unknown attribute {name!r}; {suggestion(name, ATTRIBUTES)}")
    for child in element:
        left_out("tags that are not read", child.tag)
    is_open = _truth(element, "value")
    mode = element.get("mode", "open").strip().lower()
    known = ("open",) if element.tag == "valve" else ("active", "bypass")
    if "mode" in element.attrib and mode not in known:
        raise InputError(f"it has the mode {element.get('mode')!r}; {suggestion(mode, known)}")
    direction = (
        ["backward" if _truth(element, "flowDirection") else "forward"] if "flowDirection" in element.attrib else []
    )
    return [mode, *direction] if is_open else ["closed"]


def _truth(element: Element, name: str) -> bool:
    text = attribute(element, name).lower()
    if text not in TRUTH:
        raise InputError(f"its {name} is {element.get(name)!r}; expected 0 or 1")
    return TRUTH[text]


def _allow_bypasses(groups: dict[str, dict[str, LinkSettings]], links: dict[LinkName, Row]) -> None:
    """A decision may bypass a link that has no bypass of its own. The group's other decisions still may not."""
    lacking = {link for link, row in links.items() if link[0] != "valve" and "bypass" not in row["modes"]}
    for decisions in groups.values():
        asked = dict.fromkeys(
            link for settings in decisions.values() for link, words in settings.items() if words[0] == "bypass"
        )
        for link in asked:
            if link not in lacking:
                continue
            note("a decision bypasses an element that has no bypass of its own; the decision wins", link[1])
            links[link]["modes"] = ["active", "bypass", "closed"]
            for settings in decisions.values():
                mode, *direction = settings.get(link, ["active or closed"])
                settings[link] = ["active" if mode == "open" else mode, *direction]
