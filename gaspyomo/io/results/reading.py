"""Read a saved result back.

Read what a simulation, a saving and a capacity add to a result file.

Read a saved plan back.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, StrictBool, StrictInt, StrictStr

from gaspyomo.core.errors import InputError, within
from gaspyomo.core.fields import Count, Number, Record, brief, keys_of, one_of, parse
from gaspyomo.core.files import PathLike, content_of, parse_json, read_bytes
from gaspyomo.io.folders import decode
from gaspyomo.io.notes import reporting
from gaspyomo.io.results import capacity, saving
from gaspyomo.io.results.data import COLUMNS, FORMAT, HISTORY, MACHINES, VERSION, Status, columns_of, machines, rows
from gaspyomo.io.results.diagnosis import from_plain
from gaspyomo.io.results.plan import (
    PLAN_FORMAT,
    PLAN_TABLES,
    PLAN_TEXT,
    PLAN_VERSION,
    Failure,
    Plan,
    PlanStatus,
    Tables,
)
from gaspyomo.io.results.result import Result
from gaspyomo.io.results.tables import Row
from gaspyomo.network.elements import TABLES
from gaspyomo.network.horizon import ENDS
from gaspyomo.network.network import Network, require_network

_Rows = tuple[dict[str, StrictInt | Number | StrictStr | None], ...]


@dataclass(frozen=True, kw_only=True)
class _Violations(Record):
    violations: _Rows = ()


@dataclass(frozen=True, kw_only=True)
class _Capacity(Record):
    at: StrictStr | None = None
    delivery: Number
    nominated: Number
    worst: StrictStr | None = None
    outages: _Rows = ()
    limits: _Rows = ()
    curve: _Rows = ()


@dataclass(frozen=True, kw_only=True)
class _Saving(Record):
    switches: Count
    most_switches: Count | None = None
    changes: _Rows = ()
    totals: _Rows = ()


def violations_from(data: Any) -> tuple[Row, ...]:
    rows = parse(_Violations, {"violations": data}).violations
    return _with("violations", rows, ("element", "limit", "value", "allowed"))


def capacity_from(data: Any) -> capacity.Capacity:
    with within("capacity"):
        saved = parse(_Capacity, _known(_Capacity, data))
        limits, curve = _with("limits", saved.limits, capacity.LIMITS), _with("curve", saved.curve, (), ("delivery",))
        outages = _with("outages", saved.outages, capacity.OUTAGES)
        if saved.worst is not None and not outages:
            raise InputError("'worst' needs the table 'outages'")
    head: dict[str, Any] = {key: getattr(saved, key) for key in ("at", "delivery", "nominated", "worst")}
    return capacity.Capacity(**head, _outages=outages, _limits=limits, _curve=curve)


def saving_from(data: Any, today: Result) -> saving.Saving[Result]:
    with within("saving"):
        saved = parse(_Saving, _known(_Saving, data))
        changes = _with("changes", saved.changes, saving.CHANGES[:3])
        totals = _with("totals", saved.totals, saving.TOTALS, ("today", "best", "saving", "saving a year"))
    head: dict[str, Any] = {"switches": saved.switches, "most_switches": saved.most_switches}
    return saving.Saving(today=today, **head, _changes=changes, _totals=totals)


def _known(kind: type[Record], data: Any) -> Any:
    """Keys of later releases are passed over."""
    return {key: data[key] for key in keys_of(kind) if key in data} if isinstance(data, dict) else data


def _with(name: str, rows: tuple[Row, ...], keys: tuple[str, ...], numbers: tuple[str, ...] = ()) -> tuple[Row, ...]:
    for row in rows:
        if not row.keys() >= set(keys) or not all(isinstance(row.get(key), int | float) for key in numbers):
            raise InputError(f"each row of {name!r} should have {', '.join(keys or numbers)} (found {brief(row)})")
    return rows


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
        return replace(result, saving=saving_from(data["saving"], today))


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
        capacity=None if data.get("capacity") is None else capacity_from(data["capacity"]),
        _violations=violations_from(data.get("violations")),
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


NEEDED = {"nodes": ("pressure", "supply"), "pipes": ("flow_in", "flow_out", "line_pack"), "decisions": ("decision",)}
NEEDED |= {"stations": ("mode", "flow", "units"), "valves": ("mode", "flow"), "regulators": ("mode", "flow")}


@dataclass(frozen=True, kw_only=True)
class _PlanHead(Record):
    status: PlanStatus
    objective: Number | None = None
    unit: StrictStr = "kWh"
    start_cost: Number = 0.0
    end: Annotated[str, AfterValidator(one_of(ENDS))] = "full"
    seconds: Number = 0.0
    replay_miss: Number | None = None
    lasts: Number | None = None
    times: tuple[Number, ...] = ()
    keeps_reserves: StrictBool = False
    clock: StrictStr | None = None
    trip: tuple[StrictStr, ...] = ()
    notes: tuple[StrictStr, ...] = ()


@dataclass(frozen=True, kw_only=True)
class _Failure(Record):
    cause: StrictStr
    time: Number | None = None
    where: tuple[StrictStr, ...] = ()
    remedies: tuple[StrictStr, ...] = ()


def is_plan_file(path: Path) -> bool:
    """Say if a file calls itself a plan."""
    with within(path):
        return bool(re.search(rf'"format"\s*:\s*"{PLAN_FORMAT}"', decode(read_bytes(path))))


def read_plan(path: PathLike, network: Network | None = None) -> Plan:
    """Read a file that `Plan.save` wrote. It is not verified again; `gaspyomo check` does that.

    Args:
        path: The file. Keys that this release does not know are passed over.
        network: The one that was planned for. The file does not hold it, and flows in other units need it.
    """
    if network is not None:
        require_network(network)
    with within(path):
        data = content_of(parse_json(decode(read_bytes(Path(path)))), PLAN_FORMAT, PLAN_VERSION)
        head = dict(vars(_known_ids(_PlanHead, data)))
        if len(times := head["times"]) == 1 or any(later <= earlier for earlier, later in pairwise(times)):
            raise InputError("'times' should be two or more hours that rise")
        try:
            datetime.fromisoformat(head["clock"] or "2000-01-01")
        except ValueError:
            raise InputError(f"'clock' should be a timestamp (found {brief(head['clock'])})") from None
        with within("failure"):
            failure = None if data.get("failure") is None else Failure(**vars(_known_ids(_Failure, data["failure"])))
        trips = tuple((f"{noun}s", name) for noun, _, name in (text.partition(" ") for text in head.pop("trip")))
        head["lasts"] = math.inf if head["lasts"] is not None and failure is None else head["lasts"]
        own = {"_clock": head.pop("clock"), "_notes": head.pop("notes"), "_trips": trips}
        own["_keeps_reserves"] = head.pop("keeps_reserves")
        return Plan(**head, **own, failure=failure, network=network, _tables=_tables(data, len(times), network))


def _known_ids(kind: Any, data: Any) -> Any:
    return parse(kind, {key: data.get(key) for key in keys_of(kind)} if isinstance(data, dict) else data)


def _tables(data: dict[str, Any], count: int, network: Network | None) -> Tables:
    tables = {table: rows for table in PLAN_TABLES if count and (rows := data.get(table))}
    for table, rows in tables.items():
        require_rows(table, rows)
        for name, row in rows.items():
            with within(f"{table[:-1]} {name!r}"):
                _check_series(row, NEEDED[table], count)
    if network is not None and count:
        require_elements_of(network, tables, "plan")
    return tables


def _check_series(row: dict[str, Any], needed: tuple[str, ...], count: int) -> None:
    for key in dict.fromkeys([*needed, *row]):
        if not isinstance(values := row.get(key), list) or len(values) != count:
            raise InputError(f"{key!r} should be a list with a value for each of the {count} times")
        for value in (value for value in values if key != "machines" and (value is not None or key in needed)):
            if not is_value(value, is_text=key in PLAN_TEXT):
                raise InputError(
                    f"{key!r} should hold {'text' if key in PLAN_TEXT else 'numbers'} (found {brief(value)})"
                )
    if "units" in row:
        row["units"] = [int(count) if count == int(count) else count for count in row["units"]]
