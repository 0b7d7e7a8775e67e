"""The native case format. Other readers produce its plain data, so all share one validation."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gaspyomo.base import limits
from gaspyomo.base.errors import InputError, suggestion, within
from gaspyomo.base.fields import brief, parse, unparse
from gaspyomo.base.files import content_of, write_json
from gaspyomo.base.measures.metering import Metering
from gaspyomo.network.balance import balanced
from gaspyomo.network.data import aims, origin_of
from gaspyomo.network.gases import to_gas
from gaspyomo.network.network import Network
from gaspyomo.network.origin import Origin
from gaspyomo.network.rows import NOUNS, from_row, to_prices, to_row
from gaspyomo.physics.gas import Gas

FORMAT, VERSION = "gaspyomo-case", 1
_KEYS = ("name", "cost", "objective", "prices", "gas", "metering", *NOUNS)


def read_case(document: Any) -> dict[str, Any]:
    """Return the plain data in the JSON of a case file."""
    return {
        key: value for key, value in content_of(document, FORMAT, VERSION).items() if (key, value) != ("name", None)
    }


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
    limits.require_at_most(count, limits.ELEMENTS, "elements")
    with within("gas"):
        gas = to_gas(data["gas"])
    tables = {table: _table(table, data.get(table), gas) for table in NOUNS}
    objective, prices = "energy" if data.get("objective") is None else data["objective"], to_prices(data.get("prices"))
    with within("metering"):
        origin = Origin(metering=parse(Metering, {} if data.get("metering") is None else data["metering"]))
    head: dict[str, Any] = {"name": data["name"], "cost": data["cost"], "objective": objective, "prices": prices}
    head |= tables
    return balanced(Network(gas=gas, _origin=origin, **head))


def to_data(network: Network) -> dict[str, Any]:
    """Return what `to_network` would turn into this network."""
    tables = {table: [to_row(element) for element in getattr(network, table)] for table in NOUNS}
    if not network.decision_groups:  # so that earlier releases read the file, and studies keep their fingerprints
        del tables["decision_groups"]
    return {"name": network.name, "cost": network.cost, **aims(network), "gas": unparse(network.gas)} | tables


def write_case(network: Network, path: Path) -> None:
    """Write a case file."""
    metering = {"metering": own} if (own := unparse(origin_of(network).metering)) else {}
    write_json(path, {"format": FORMAT, "version": VERSION} | to_data(network) | metering)


def _table(table: str, rows: object, gas: Gas) -> tuple[Any, ...]:
    if not isinstance(rows, list | None):
        raise InputError(f"{table!r} should be a list of elements (found {brief(rows)})")
    elements = []
    for number, row in enumerate(rows or (), start=1):
        named = isinstance(row, dict) and "id" in row
        with within(f"{NOUNS[table]} {brief(row['id']) if named else f'number {number}'}"):
            elements.append(from_row(table, row, gas))
    return tuple(elements)
