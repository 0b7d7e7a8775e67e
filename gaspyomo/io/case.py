"""The native case format. Other readers produce its plain data, so all share one validation."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from gaspyomo.io.files import PathLike, read_json, write_json
from gaspyomo.network.balance import balanced
from gaspyomo.network.compressors import KINDS, Compressor
from gaspyomo.network.errors import InputError, suggestion, within
from gaspyomo.network.fields import brief, parse, unparse
from gaspyomo.network.gas import Gas
from gaspyomo.network.network import TABLES, Network

FORMAT, VERSION = "gaspyomo-case", 1
_KEYS = ("name", "cost", "gas", "compressor_types", *TABLES)


def read_case(path: Path) -> dict[str, Any]:
    """Return the plain data of a case file."""
    return {"name": path.stem} | read_json(path, FORMAT, VERSION)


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
    with within("gas"):
        gas = parse(Gas, data["gas"])
    types = _table(data, "compressor_types", "compressor type", _compressor)
    tables = {table: _table(data, table, kind.noun, partial(parse, kind)) for table, kind in TABLES.items()}
    return balanced(Network(name=data["name"], cost=data["cost"], gas=gas, compressor_types=types, **tables))


def write(network: Network, path: PathLike) -> None:
    """Save a network as a case file (JSON), which `read` returns unchanged."""
    head = {"format": FORMAT, "version": VERSION, "name": network.name, "cost": network.cost}
    types = [{"id": unit.id, "kind": unit.kind} | unparse(unit) for unit in network.compressor_types]
    tables = {table: [unparse(element) for element in getattr(network, table)] for table in TABLES}
    write_json(Path(path), head | {"gas": unparse(network.gas), "compressor_types": types} | tables)


def _table(data: Mapping[str, Any], table: str, noun: str, make: Callable[[Any], Any]) -> tuple[Any, ...]:
    rows = [] if data.get(table) is None else data[table]
    if not isinstance(rows, list):
        raise InputError(f"{table!r} should be a list of elements (found {brief(rows)})")
    elements = []
    for number, row in enumerate(rows, start=1):
        named = isinstance(row, dict) and "id" in row
        with within(f"{noun} {brief(row['id'])}" if named else f"{noun} number {number}"):
            elements.append(make(row))
    return tuple(elements)


def _compressor(row: object) -> Compressor:
    if not isinstance(row, dict) or "kind" not in row:
        raise InputError("the key 'kind' is missing")
    kind = str(row["kind"])
    if kind not in KINDS:
        raise InputError(f"unknown kind {kind!r}; {suggestion(kind, KINDS)}")
    return parse(KINDS[kind], {key: value for key, value in row.items() if key != "kind"})
