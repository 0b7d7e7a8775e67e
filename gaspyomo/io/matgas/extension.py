"""`mgc.gaspyomo`: what a network has and matgas has no column for, such as text ids and compressor maps.

Each row sets one key of the case file on one element. GasModels keeps such a table and makes no use of it.
"""

import json
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from gaspyomo.core.errors import InputError, suggestion
from gaspyomo.core.files import parse_json
from gaspyomo.io.case import AS_GIVEN, VERSION
from gaspyomo.io.matgas.syntax import MatgasRow
from gaspyomo.io.notes import left_out, remark
from gaspyomo.network.rows import NOUNS

Keys = dict[str, Any]
POSITION = "position"  # a key of its own, where matgas's tables put elements in another order
# A value is JSON, without the signs at which GasModels would end a row or a table.
_ESCAPES = {ord(sign): f"~{ord(sign):02X}" for sign in "~%;'=()<>"} | str.maketrans("[]{}", "()<>")


def differences(
    wanted: Keys, read: Keys, numbers: Mapping[str, Mapping[str, str]], *, has_one_gas: bool
) -> Iterator[list[str]]:
    """Yield the rows that turn the case as matgas holds it into the one that is wanted.

    `numbers` has the id in the file of each element, by table. Unless it `has_one_gas`, the file's supplies are others.
    """
    yield ["network", "0", "version", str(VERSION)]
    for key in ("objective", "fuel_gas"):
        yield ["network", "0", key, _encoded(wanted[key])]
    for key in ("name", "cost", "prices", "build_costs", "metering", AS_GIVEN):
        if wanted.get(key) != read.get(key):
            yield ["network", "0", key, _encoded(wanted[key])]
    for key, value in wanted["gas"].items():
        if key not in read["gas"] or key == "z_law":
            yield ["gas", "0", key, _encoded(value)]
    for table in NOUNS:
        rows = wanted.get(table, [])
        as_read = {row["id"]: row for row in read.get(table, [])}
        ids = [numbers[table][row["id"]] for row in rows]
        in_order = ids == list(dict.fromkeys([*as_read, *ids]))
        for name in sorted(as_read.keys() - set(ids)):
            yield [table, name, "id", "null"]
        for position, (name, row) in enumerate(zip(ids, rows, strict=True)):
            old = as_read.get(name, {})
            for key in dict.fromkeys([*row, *old]):
                is_said = key in ("from", "to") or (
                    key.startswith("supply") and has_one_gas and wanted.get("objective") != "curtailment"
                )
                if not is_said and not _same(row.get(key), old.get(key)):
                    yield [table, name, key, _encoded(row.get(key))]
            if not in_order:
                yield [table, name, POSITION, str(position)]


def setting(rows: list[MatgasRow], key: str) -> Any:
    """Return what the table says of a key of the network, or None."""
    for row in rows:
        if (row.cells.get("component"), row.cells.get("key")) == ("network", key):
            with row.place:
                return _decoded(row.text("value"))
    return None


def applied(case: Keys, rows: list[MatgasRow]) -> Keys:
    """Return the case with the table's values."""
    if not rows:
        return case
    tables = {table: {element["id"]: element for element in case.get(table, [])} for table in NOUNS}
    for row in rows:
        with row.place:
            table = row.text("component")
            name = row.name()
            key = row.text("key")
            value = _decoded(row.text("value"))
            if table == "network":
                if key != "version":
                    case[key] = value
            elif table == "gas":
                case["gas"][key] = value
            elif table not in NOUNS:
                raise InputError(f"unknown component {table!r}; {suggestion(table, [*NOUNS, 'network', 'gas'])}")
            elif name in tables[table] or table in ("compressor_types", "decision_groups"):
                tables[table].setdefault(name, {"id": name})[key] = value
                if key not in ("id", POSITION):
                    remark("mgc.gaspyomo overrides what the other tables say of some values", table.replace("_", " "))
            else:
                left_out("values in mgc.gaspyomo for elements that are not there", f"{NOUNS[table]} {name}")
    for table, elements in tables.items():
        kept = [element for element in elements.values() if element["id"] is not None]
        positions = [p if type(p := element.pop(POSITION, None)) is int else math.inf for element in kept]
        for element, end in ((element, end) for element in kept for end in ("from", "to")):
            node = element.get(end)
            if isinstance(node, str) and node in tables["nodes"]:
                element[end] = tables["nodes"][node]["id"]
        order = sorted(range(len(kept)), key=positions.__getitem__)
        case[table] = [{key: value for key, value in kept[i].items() if value is not None} for i in order]
    return case


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, float) and isinstance(second, float):
        return math.isclose(first, second, rel_tol=1e-11)
    return bool(first == second)


def _encoded(value: Any) -> str:
    return json.dumps(value).translate(_ESCAPES)


def _decoded(text: str) -> Any:
    text = text.translate(str.maketrans("()<>", "[]{}"))
    return parse_json(re.sub("~([0-9A-F]{2})", lambda match: chr(int(match[1], 16)), text))
