"""Version 1 of the case file, whose defaults were a constant z, Nikuradse's friction, no fuel gas and no money."""

from collections.abc import Mapping
from typing import Any

from gaspyomo.network.nodes import ENERGIES
from gaspyomo.network.rows import leaves_friction_open

Keys = dict[str, Any]
DEFAULTS = {"objective": "energy", "fuel_gas": False}
FRICTION = "nikuradse"


def migrated(case: Mapping[str, Any]) -> Keys:
    """Return the plain data of a case with those defaults stated. What is malformed stays, to be refused later."""
    found = with_friction(case) | {key: value for key, value in DEFAULTS.items() if case.get(key) is None}
    nodes = case["nodes"] if isinstance(case.get("nodes"), list) else []
    metering = case.get("metering") or {}
    if isinstance(metering, dict) and any(isinstance(node, dict) and node.keys() & ENERGIES for node in nodes):
        found["metering"] = {"energy_basis": "lower"} | metering  # so that its scenarios' tables agree with it
    return found


def with_friction(case: Mapping[str, Any]) -> Keys:
    """Return it with Nikuradse's friction in the pipes that leave it open."""
    if not isinstance(case.get("pipes"), list):
        return dict(case)
    pipes = [
        pipe | {"friction": FRICTION} if isinstance(pipe, dict) and leaves_friction_open(pipe) else pipe
        for pipe in case["pipes"]
    ]
    return {**case, "pipes": pipes}


def as_written(case: Mapping[str, Any]) -> Keys:
    """Return the plain data of a case as version 1 has it, without its defaults or what had no key there."""
    found = {key: value for key, value in case.items() if key != "fuel_gas" and (key, value) not in DEFAULTS.items()}
    found["gas"] = {key: value for key, value in case["gas"].items() if (key, value) != ("z_law", "constant")}
    found["pipes"] = [
        {key: value for key, value in pipe.items() if (key, value) != ("friction", FRICTION)} for pipe in case["pipes"]
    ]
    found["stations"] = [{key: value for key, value in row.items() if key != "fleet"} for row in case["stations"]]
    return found
