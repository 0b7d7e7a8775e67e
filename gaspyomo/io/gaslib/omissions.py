"""Report what a GasLib instance holds beyond an isothermal flow of one gas."""

from collections.abc import Collection
from xml.etree.ElementTree import Element

from gaspyomo.io.notes import left_out

QUALITY = "gasTemperature", "normDensity", "molarMass", "pseudocriticalPressure", "pseudocriticalTemperature"
HEAT = "temperature changes along the way"
NAMED = dict.fromkeys(("heatTransferCoefficient", "soilTemperature", "gasCoolerExisting", "gasPreheaterExisting"), HEAT)
NAMED |= dict.fromkeys(("cooledOutputTemperature", "increasedOutputTemperature"), HEAT)
BOUNDS = {"flowMin", "flowMax", "pressureMin", "pressureMax", "height"}
NODE_TAGS = {*BOUNDS, *QUALITY, "calorificValue", *(f"coefficient-{letter}-heatCapacity" for letter in "ABC")}
ARC_TAGS = {"flowMin", "flowMax", "pressureMax", "length", "roughness", "path", "pressureSet", "pressureInMin"}
ARC_TAGS |= {"pressureOutMax", "pressureDifferentialMin", "pressureDifferentialMax", "speedLimit"}
ARC_TAGS |= {tag + side for tag in ("dragFactor", "diameter", "pressureLoss") for side in ("", "In", "Out")}
SCENARIO_TAGS = {"pressure", "contractPressureMin", "contractPressureMax", "flow", "power", "pressureSet"}
AMBIENT = "ambientTemperature"
LABELS = (
    "meta",
    "scenarioProbability",
    "scenarioTemperature",
    "contractDate",
)  # of what a scenario stands for


def of_network(root: Element) -> None:
    """Report on the `.net` file."""
    sources = root.findall("nodes/source")
    for tag in QUALITY:
        if len({(each.get("value"), each.get("unit")) for source in sources for each in source.findall(tag)}) > 1:
            left_out("gas mixing, since the mean of the sources is used", tag)
    for node in root.findall("nodes/*"):
        _unread(node, NODE_TAGS)
    for arc in root.findall("connections/*"):
        _unread(arc, ARC_TAGS)
        for name in NAMED.keys() & arc.attrib:
            if arc.attrib[name].strip().lower() not in ("0", "false"):
                left_out(NAMED[name], name)


def of_scenario(scenario: Element) -> None:
    """Report on one <scenario>."""
    for element in scenario:
        if "id" in element.attrib:
            _unread(element, SCENARIO_TAGS)
        elif element.tag not in (AMBIENT, *LABELS):
            left_out(NAMED.get(element.tag, "tags that are not read"), element.tag)


def _unread(element: Element, read: Collection[str]) -> None:
    for child in element:
        if child.tag not in read:
            left_out(NAMED.get(child.tag, "tags that are not read"), child.tag)
