"""Read a saved result back."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pydantic import StrictStr

from gaspyomo.base.errors import InputError, within
from gaspyomo.base.fields import Number, Record, brief, keys_of, parse
from gaspyomo.base.files import PathLike, content_of, parse_json, read_bytes
from gaspyomo.io import findings
from gaspyomo.io.diagnoses import from_plain
from gaspyomo.io.notes import reporting
from gaspyomo.io.text import decode
from gaspyomo.network.elements import TABLES
from gaspyomo.network.network import Network, require_network
from gaspyomo.results.data import COLUMNS, FORMAT, HISTORY, MACHINES, VERSION, Status, columns_of, machines, rows
from gaspyomo.results.result import Result

TEXT = "mode", "binding", "configuration", "stage", "cycle", "decision"  # all other values are numbers


@dataclass(frozen=True, kw_only=True)
class _Head(Record):
    status: Status
    objective: Number | None = None
    bound: Number | None = None
    seconds: Number = 0.0
    unit: str | None = None
    notes: tuple[StrictStr, ...] = ()


def read_result(path: PathLike, network: Network | None = None) -> Result:
    """Read a file that `Result.save` wrote (bar, kg/s, kW). It is not verified again; `gaspyomo check` does that.

    Args:
        path: The file. Keys that this release does not know are passed over.
        network: The one that was solved. The file does not hold it, and most plots need it.
    """
    if network is not None:
        require_network(network)
    result = read_unchecked(Path(path), network)
    with within(path):
        for each in (result, result.saving.today) if result.saving else (result,):
            _check_values(each, network)
    return result


def _check_values(result: Result, network: Network | None) -> None:
    for table in COLUMNS:
        keys = columns_of(result, table)
        for name, row in rows(result, table).items():
            _check_row(f"{table[:-1]} {name!r}", row, keys)
    for name, row in rows(result, "stations").items():
        _check_machines(f"station {name!r}", row)
        if isinstance(row.get("units"), float) and row["units"].is_integer():
            row["units"] = int(row["units"])
    for number, row in enumerate(result._history, start=1):
        _check_row(f"history, row {number}", row, HISTORY)
    if network is not None and result.objective is not None:
        require_elements_of(network, result._tables, "result")


def require_elements_of(network: Network, tables: Mapping[str, Mapping[str, Any]], noun: str) -> None:
    """Refuse the tables of a result or a plan whose ids are not the network's."""
    for table, kind in TABLES.items():
        known, found = dict.fromkeys(element.id for element in getattr(network, table)), tables.get(table, {})
        for name in (name for name in (*found, *known) if (name in known) != (name in found)):
            where = f"the {noun}" if name in known else "the network"
            raise InputError(f"it is another network's {noun}: {kind.noun} {name!r} is not in {where}")


def require_rows(table: str, content: Any) -> None:
    """Refuse a table of a file that is no mapping of ids to rows."""
    if not isinstance(content, dict) or not all(isinstance(row, dict) for row in content.values()):
        raise InputError(f"{table!r} should map each id to its values (found {brief(content)})")


def is_value(value: Any, *, is_text: bool) -> bool:
    """Say if a file's value is text, or else a finite number."""
    return isinstance(value, str) if is_text else type(value) in (int, float) and abs(value) < 1e100


def read_unchecked(path: Path, network: Network | None = None) -> Result:
    """Read a result file for a caller that checks the values which it uses."""
    with within(path), reporting(path):
        data = content_of(parse_json(decode(read_bytes(path))), FORMAT, VERSION)
        result = _from_data(data, network)
        if data.get("saving") is None:
            return result
        with within("today"):
            today = _from_data(content_of(data.get("today"), FORMAT, VERSION), network)
        return replace(result, saving=findings.saving_from(data["saving"], today))


def _from_data(data: dict[str, Any], network: Network | None) -> Result:
    head = vars(parse(_Head, {key: data.get(key) for key in keys_of(_Head)}))
    tables = {table: data.get(table) or {} for table in COLUMNS if table in TABLES or data.get(table)}
    for table, content in tables.items():
        require_rows(table, content)
    history = data.get("history") or []
    if not isinstance(history, list) or not all(isinstance(row, dict) for row in history):
        raise InputError(f"'history' should be a list of rows (found {brief(history)})")
    return Result(
        **{f"_{key}" if key in ("unit", "notes") else key: value for key, value in head.items()},
        network=network,
        diagnosis=None if data.get("diagnosis") is None else from_plain(data["diagnosis"], network),
        capacity=None if data.get("capacity") is None else findings.capacity_from(data["capacity"]),
        _violations=findings.violations_from(data.get("violations")),
        _tables=tables,
        _history=history,
    )


def _check_machines(place: str, station: dict[str, Any]) -> None:
    if not isinstance(listed := machines(station), list) or not all(isinstance(row, dict) for row in listed):
        raise InputError(f"{place}: 'machines' should be a list of rows (found {brief(listed)})")
    for row in listed:
        _check_row(place, row, MACHINES, text=("configuration", "type"))


def _check_row(place: str, row: dict[str, Any], keys: tuple[str, ...], text: tuple[str, ...] = TEXT) -> None:
    for key in keys:
        if (value := row.get(key)) is None:
            continue
        if not is_value(value, is_text=key in text):
            kind = "text" if key in text else "a finite number"
            raise InputError(f"{place}: {key!r} should be {kind} (found {brief(value)})")
