"""Small networks in which gases meet, and the six cases with the values of an independent simulator."""

import json
from pathlib import Path

import gaspyomo as gp
from gaspyomo.io.case import to_network
from tests.cases import PLAIN, arc, node

CASES = Path(__file__).parent / "cases"
EXPECTED = json.loads((CASES / "expected.json").read_text(encoding="utf-8"))
METHANE = {"composition": {"methane": 1.0}, "temperature": 288.15}
HYDROGEN = {"hydrogen": 1.0}
MOLAR_MASS = {"methane": 16.04246, "hydrogen": 2.01588, "nitrogen": 28.0134}  # kg/kmol
HEAT = {"methane": 802.69, "hydrogen": 241.72}  # MJ/kmol, the lower ones of ISO 6976


def case(name):
    return gp.read(CASES / f"{name}.json")


def pipe(tail, head, km=40, mm=600, **more):
    return arc(tail, head, length_km=km, diameter_mm=mm, roughness_mm=0.012) | more


def of_methane(nodes, pipes, **more):
    data = {"name": "mixed", "cost": "power", "gas": METHANE, "compressor_types": [PLAIN], "stations": []}
    return to_network(data | {"nodes": nodes, "pipes": pipes} | more)


def two_ends(west, east, **more):
    """Methane from the west and a blend from the east feed two towns. The pipe between them flows either way."""
    nodes = [
        node("west", west, p_max=60.0),
        node("a", -40.0),
        node("b", -40.0),
        node("east", east, composition={"methane": 0.8, "hydrogen": 0.2}),
        node("stub"),
    ]
    return of_methane(nodes, [pipe("west", "a"), pipe("a", "b"), pipe("east", "b"), pipe("b", "stub")], **more)


def two_routes(**limits):
    """A blend reaches the plant for free by a valve, and methane only through the station."""
    nodes = [
        node("clean", supply_min=0.0, supply_max=100.0, p_max=40.0),
        node("blend", supply_min=0.0, supply_max=100.0, p_max=70.0, composition={"methane": 0.8, "hydrogen": 0.2}),
        node("out"),
        node("gate"),
        node("plant", -50.0, p_min=50.0, **limits),
    ]
    return of_methane(
        nodes,
        [pipe("out", "plant"), pipe("gate", "plant")],
        stations=[arc("clean", "out", id="cs", type="plain", modes=["active", "closed"])],
        valves=[arc("blend", "gate", id="v")],
    )
