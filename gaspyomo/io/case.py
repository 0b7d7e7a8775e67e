"""The native case format. Other readers produce its plain data, so all share one validation.

Version 1 had other defaults: a constant z, Nikuradse's friction, no fuel gas and no money. It is migrated on reading.
"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gaspyomo.core.errors import InputError, brief, suggestion, within
from gaspyomo.core.fields import parse, unparse
from gaspyomo.core.files import ELEMENTS, content_of, require_at_most, write_json
from gaspyomo.core.units import Metering
from gaspyomo.network.build_costs import to_build_costs
from gaspyomo.network.candidates import require_candidates
from gaspyomo.network.checks import balanced, burners
from gaspyomo.network.data import Origin, listed, objective_keys, origin_of
from gaspyomo.network.elements import ENERGIES
from gaspyomo.network.gas_keys import gas_keys, given_keys, is_unedited, to_gas
from gaspyomo.network.money import with_usual_objective
from gaspyomo.network.network import Network
from gaspyomo.network.physics.gas import Gas
from gaspyomo.network.physics.mixtures import NATURAL_GAS_VISCOSITY, Mixture
from gaspyomo.network.rows import NOUNS, from_row, leaves_friction_open, to_prices, to_row

Keys = dict[str, Any]
VERSION_1_DEFAULTS = {"objective": "energy", "fuel_gas": False}
VERSION_1_FRICTION = "nikuradse"


def from_version_1(case: Mapping[str, Any]) -> Keys:
    """Return the plain data of a case with version 1's defaults stated. What is malformed is refused later."""
    migrated = with_friction(case) | {key: value for key, value in VERSION_1_DEFAULTS.items() if case.get(key) is None}
    nodes = case["nodes"] if isinstance(case.get("nodes"), list) else []
    metering = case.get("metering") or {}
    if isinstance(metering, dict) and any(isinstance(node, dict) and node.keys() & ENERGIES for node in nodes):
        migrated["metering"] = {"energy_basis": "lower"} | metering  # so that its scenarios' tables agree with it
    return migrated


def with_friction(case: Mapping[str, Any]) -> Keys:
    """Return the plain data of a case with Nikuradse's friction in the pipes that leave it open."""
    if not isinstance(case.get("pipes"), list):
        return dict(case)
    pipes = [
        pipe | {"friction": VERSION_1_FRICTION} if isinstance(pipe, dict) and leaves_friction_open(pipe) else pipe
        for pipe in case["pipes"]
    ]
    return {**case, "pipes": pipes}


def as_version_1(case: Mapping[str, Any]) -> Keys:
    """Return the plain data of a case as version 1 has it, without its defaults or what had no key there."""
    old = {
        key: value
        for key, value in case.items()
        if key != "fuel_gas" and (key, value) not in VERSION_1_DEFAULTS.items()
    }
    old["gas"] = {key: value for key, value in case["gas"].items() if (key, value) != ("z_law", "constant")}
    old["pipes"] = [
        {key: value for key, value in pipe.items() if (key, value) != ("friction", VERSION_1_FRICTION)}
        for pipe in case["pipes"]
    ]
    old["stations"] = [{key: value for key, value in row.items() if key != "fleet"} for row in case["stations"]]
    return old


FORMAT, VERSION = "gaspyomo-case", 2
AS_GIVEN = "gas_as_given"
_KEYS = ("name", "cost", "objective", "prices", "build_costs", "gas", AS_GIVEN, "fuel_gas", "metering", *NOUNS)
_OF_ANY_MIXTURE = "temperature", "soil_temperature", "z_law", "z_coefficients", "compressibility", "viscosity"


def read_case(document: Any) -> dict[str, Any]:
    """Return the plain data in the JSON of a case file, as the present version has it."""
    is_first = isinstance(document, dict) and document.get("version") == 1
    data = content_of(document, FORMAT, 1, VERSION)
    if data.get("name", "") is None:
        del data["name"]
    return from_version_1(data) if is_first else data


def to_network(data: Mapping[str, Any]) -> Network:
    """Validate the plain data of a case."""
    for key in data:
        if key not in _KEYS:
            raise InputError(f"unknown key {key!r}; {suggestion(key, _KEYS)}")
    for key in ("cost", "gas"):
        if key not in data:
            raise InputError(f"the key {key!r} is missing")
    if not isinstance(data["name"], str):
        raise InputError(f"'name' should be text (found {brief(data['name'])})")
    count = sum(len(rows) for table in NOUNS if isinstance(rows := data.get(table), list))
    require_at_most(count, ELEMENTS, "elements")
    gas_key = "gas" if data.get(AS_GIVEN) is None else AS_GIVEN
    with within(gas_key):
        gas = to_gas(data[gas_key])
    with within("metering"):
        metering = parse(Metering, {} if data.get("metering") is None else data["metering"])
    tables: dict[str, Any] = {table: _table(table, data.get(table), gas) for table in NOUNS}
    objective = data.get("objective")
    network = Network(
        name=data["name"],
        cost=data["cost"],
        gas=gas,
        objective="energy" if objective is None else objective,
        prices=to_prices(data.get("prices")),
        build_costs=to_build_costs(data.get("build_costs")),
        fuel_gas=True if data.get("fuel_gas") is None else data["fuel_gas"],
        _origin=Origin(metering=metering, names_objective=objective is not None),
        **tables,
    )
    network = balanced(with_usual_objective(require_candidates(network)))
    return network if gas_key == "gas" else _with_edits(network, data["gas"])


def to_data(network: Network) -> dict[str, Any]:
    """Return what `to_network` would turn into this network. It states every law."""
    tables = {table: [to_row(element) for element in listed(network, table)] for table in NOUNS}
    if not network.decision_groups:
        del tables["decision_groups"]
    head = {"name": network.name, "cost": network.cost, **objective_keys(network)}
    return head | {"gas": gas_keys(network.gas), "fuel_gas": network.fuel_gas} | tables


def file_data(network: Network) -> dict[str, Any]:
    """Return the same with its metering and with every value of its gas. What was given of those stands beside them."""
    data = to_data(network) | {"gas": _in_full(network)}
    given = given_keys(network.gas)
    if given != data["gas"]:
        data[AS_GIVEN] = given
    if metering := unparse(origin_of(network).metering):
        data["metering"] = metering
    return data


def write_case(network: Network, path: Path) -> None:
    """Write a case file."""
    write_json(path, {"format": FORMAT, "version": VERSION} | file_data(network))


def _in_full(network: Network) -> dict[str, Any]:
    """Return the keys of the gas with all that is guessed for it, so that another program needs no guess."""
    gas = network.gas
    keys = gas_keys(gas)
    if gas.z_law == "gerg2008":
        keys["composition"] = gas.mixture
    if burners(network):
        keys["heating_value"] = gas.fuel_value
    if not math.isclose(gas.dynamic_viscosity, NATURAL_GAS_VISCOSITY):
        keys["viscosity"] = gas.dynamic_viscosity
    return keys


def _with_edits(network: Network, gas: Any) -> Network:
    """Return a network in its gas as given, with what was changed in the file's `gas` since it was written."""
    with within("gas"):
        if not isinstance(gas, Mapping):
            raise InputError(f"expected an object with keys, found {brief(gas)}")
        edited = dict(gas)
        if edited.get("composition") is not None:
            with within("'composition'"):
                edited["composition"] = Mixture.of(edited["composition"])
    written = _in_full(network)
    given = given_keys(network.gas)
    edits = {key: edited.get(key) for key in (*edited, *given) if not is_unedited(edited.get(key), written.get(key))}
    if not edits:
        return network
    kept = {key: given[key] for key in _OF_ANY_MIXTURE if key in given}
    return network.with_gas(**kept | edits)


def _table(table: str, rows: object, gas: Gas) -> tuple[Any, ...]:
    if not isinstance(rows, list | None):
        raise InputError(f"{table!r} should be a list of elements (found {brief(rows)})")
    elements = []
    for number, row in enumerate(rows or (), start=1):
        named = isinstance(row, dict) and "id" in row
        with within(f"{NOUNS[table]} {brief(row['id']) if named else f'number {number}'}"):
            elements.append(from_row(table, row, gas))
    return tuple(elements)
