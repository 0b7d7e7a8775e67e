"""Read the file of a result, a plan or a design back. Keys that this release does not know are passed over."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import AfterValidator, Field, StrictBool, StrictInt, StrictStr

from gaspyomo.core.errors import InputError, brief, within
from gaspyomo.core.fields import Count, Number, Record, keys_of, one_of, parse
from gaspyomo.core.files import PathLike, content_of, parse_json, read_bytes
from gaspyomo.io.folders import decode
from gaspyomo.io.notes import reporting
from gaspyomo.io.results.capacity import LIMIT_COLUMNS, OUTAGE_COLUMNS, Capacity
from gaspyomo.io.results.changes import Change
from gaspyomo.io.results.design import DESIGN_FORMAT, DESIGN_VERSION, Design, DesignStatus
from gaspyomo.io.results.diagnosis import FLOWS, Diagnosis, Remedy
from gaspyomo.io.results.plan import (
    PLAN_FORMAT,
    PLAN_TABLES,
    PLAN_TEXT_KEYS,
    PLAN_VERSION,
    Failure,
    Plan,
    PlanStatus,
    PlanTables,
)
from gaspyomo.io.results.result import (
    COLUMNS,
    FORMAT,
    HISTORY_COLUMNS,
    MACHINE_COLUMNS,
    VERSION,
    Result,
    Status,
    columns_of,
    machines,
    rows,
)
from gaspyomo.io.results.saving import CHANGE_COLUMNS, TOTAL_COLUMNS, Saving
from gaspyomo.io.results.tables import Row
from gaspyomo.network.build_costs import to_build_costs
from gaspyomo.network.candidates import with_generated
from gaspyomo.network.data import NO_CURRENCY
from gaspyomo.network.elements import TABLES
from gaspyomo.network.horizon import ENDS
from gaspyomo.network.network import Network, require_network
from gaspyomo.network.outages import out_of_service
from gaspyomo.network.profile import moment

R = TypeVar("R", bound=Record)
_SavedRows = tuple[dict[str, StrictInt | Number | StrictStr | None], ...]
_TimedRows = tuple[dict[str, StrictInt | Number | StrictStr | list[Number] | None], ...]

TEXT_KEYS = "mode", "binding", "configuration", "stage", "cycle", "decision"  # a result's other values are numbers
NEEDED_SERIES = {
    "nodes": ("pressure", "supply"),
    "pipes": ("flow_in", "flow_out", "line_pack"),
    "stations": ("mode", "flow", "units"),
    "valves": ("mode", "flow"),
    "regulators": ("mode", "flow"),
    "decisions": ("decision",),
}


@dataclass(frozen=True, kw_only=True)
class _SavedResult(Record):
    status: Status
    objective: Number | None = None
    bound: Number | None = None
    seconds: Number = 0.0
    unit: str | None = None
    notes: tuple[StrictStr, ...] = ()
    violations: _SavedRows = ()


@dataclass(frozen=True, kw_only=True)
class _SavedCapacity(Record):
    at: StrictStr | None = None
    delivery: Number
    nominated: Number
    is_injection: StrictBool = False
    worst: StrictStr | None = None
    outages: _SavedRows = ()
    limits: _SavedRows = ()
    curve: _SavedRows = ()


@dataclass(frozen=True, kw_only=True)
class _SavedSaving(Record):
    switches: Count
    most_switches: Count | None = None
    changes: tuple[dict[str, StrictInt | Number | StrictStr | dict[str, Number] | None], ...] = ()
    totals: _SavedRows = ()


@dataclass(frozen=True, kw_only=True)
class _SavedChange(Record):
    table: str
    id: str
    key: str
    old: StrictInt | Number | tuple[str, ...]
    new: StrictInt | Number | tuple[str, ...]
    text: str


@dataclass(frozen=True, kw_only=True)
class _SavedRemedy(Record):
    kind: str
    size: Number
    changes: tuple[_SavedChange, ...]


@dataclass(frozen=True, kw_only=True)
class _SavedDiagnosis(Record):
    status: Literal["feasible", "infeasible", "unknown"]
    reason: str | None = None
    too_much: Number | None = None
    finished: bool = True
    seeks_remedies: bool = True
    places: tuple[tuple[str, str], ...] = ()
    stations: dict[str, dict[str, StrictBool | Number | None]] = field(default_factory=dict)
    remedies: tuple[_SavedRemedy, ...] = ()


@dataclass(frozen=True, kw_only=True)
class _SavedGrid(Record):
    finer: dict[str, Annotated[Count, Field(ge=1, le=64)]]
    theta: Annotated[Number, Field(ge=0.5, le=1)]


@dataclass(frozen=True, kw_only=True)
class _SavedPlan(Record):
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
    is_simulation: StrictBool = False
    lasts_throughout: StrictBool = False
    violations: _TimedRows = ()
    giving_way: _TimedRows = ()
    grid: _SavedGrid | None = None


@dataclass(frozen=True, kw_only=True)
class _SavedFailure(Record):
    cause: StrictStr
    time: Number | None = None
    where: tuple[StrictStr, ...] = ()
    remedies: tuple[StrictStr, ...] = ()


@dataclass(frozen=True, kw_only=True)
class _SavedPiece(Record):
    id: StrictStr
    kind: StrictStr
    from_node: Annotated[StrictStr, Field(alias="from")]
    to_node: Annotated[StrictStr, Field(alias="to")]
    size: Annotated[Number, Field(gt=0, le=1)]
    investment: Number
    length_km: Number | None = None
    diameter_mm: Number | None = None
    units: Count | None = None
    needed_for: Annotated[tuple[StrictStr, ...], Field(alias="needed for")] = ()
    without_it: Annotated[StrictStr, Field(alias="without it")] = ""


@dataclass(frozen=True, kw_only=True)
class _SavedAlternative(Record):
    objective: Number
    investment: Number
    pieces: tuple[dict[str, Any], ...]


@dataclass(frozen=True, kw_only=True)
class _SavedDesign(Record):
    status: DesignStatus
    objective: Number | None = None
    investment: Number | None = None
    running_cost: Number | None = None
    bound: Number | None = None
    seconds: Number = 0.0
    unit: StrictStr = NO_CURRENCY
    reason: StrictStr | None = None
    places: tuple[tuple[str, str], ...] = ()
    notes: tuple[StrictStr, ...] = ()
    built: tuple[StrictStr, ...] = ()
    pieces: tuple[dict[str, Any], ...] = ()
    alternatives: tuple[dict[str, Any], ...] = ()
    hours: dict[str, Number] = field(default_factory=dict)
    outages: dict[str, tuple[tuple[str, str], ...]] = field(default_factory=dict)
    scenarios: dict[str, dict[str, Any]] = field(default_factory=dict)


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
        _check_values(result, network)
        if result.saving:
            _check_values(result.saving.today, network)
    return result


def read_unchecked(path: Path, network: Network | None = None) -> Result:
    """Read a result file for a caller that checks the values which it uses."""
    with within(path), reporting(path):
        data = _load(path, FORMAT, VERSION)
        result = _result_from(data, network)
        if data.get("saving") is None:
            return result
        with within("today"):
            today = _result_from(content_of(data.get("today"), FORMAT, VERSION), network)
        return replace(result, saving=_saving_from(data["saving"], today))


def read_plan(path: PathLike, network: Network | None = None) -> Plan:
    """Read a file that `Plan.save` wrote. It is not verified again; `gaspyomo check` does that.

    Args:
        path: The file. Keys that this release does not know are passed over.
        network: The one that was planned for. The file does not hold it, and flows in other units need it.
    """
    if network is not None:
        require_network(network)
    with within(path):
        data = _load(Path(path), PLAN_FORMAT, PLAN_VERSION)
        plan = _plan_from(data, network)
        if data.get("today") is None:
            return plan
        with within("today"):
            return replace(plan, today=_plan_from(content_of(data["today"], PLAN_FORMAT, PLAN_VERSION), network))


def _plan_from(data: dict[str, Any], network: Network | None) -> Plan:
    saved = _parse_known(_SavedPlan, data)
    if len(saved.times) == 1 or any(later <= earlier for earlier, later in pairwise(saved.times)):
        raise InputError("'times' should be two or more hours that rise")
    try:
        moment(saved.clock, 0.0)
    except ValueError:
        raise InputError(f"'clock' should be a timestamp (found {brief(saved.clock)})") from None
    _require_keys("violations", saved.violations, ("element", "limit", "value", "allowed", "times"))
    _require_keys("giving_way", saved.giving_way, ("element", "limit", "times"))
    failure = None
    if data.get("failure") is not None:
        with within("failure"):
            failure = Failure(**vars(_parse_known(_SavedFailure, data["failure"])))
    lasts_throughout = saved.lasts_throughout if saved.is_simulation else saved.lasts is not None and failure is None
    trips = (text.partition(" ") for text in saved.trip)
    plain = "status", "objective", "unit", "start_cost", "end", "seconds", "replay_miss", "times", "is_simulation"
    private = "clock", "keeps_reserves", "notes", "violations", "giving_way"
    return Plan(
        **{key: getattr(saved, key) for key in plain},
        **{f"_{key}": getattr(saved, key) for key in private},
        lasts=math.inf if lasts_throughout else saved.lasts,
        failure=failure,
        network=network,
        _tables=_plan_tables(data, len(saved.times), network),
        _trips=tuple((f"{noun}s", name) for noun, _, name in trips),
        _grid=vars(saved.grid) if saved.grid else {},
    )


def read_design(path: PathLike, network: Network | None = None) -> Design:
    """Read a file that `Design.save` wrote. It is not verified again; `gaspyomo check` does that.

    Args:
        path: The file. Keys that this release does not know are passed over.
        network: The case before anything is built. The file does not hold it, and `as_built` and the plots need it.
    """
    with within(path):
        data = _load(Path(path), DESIGN_FORMAT, DESIGN_VERSION)
        saved = _parse_known(_SavedDesign, data)
        others = [_parse_known(_SavedAlternative, row) for row in saved.alternatives]
        for piece in (*saved.pieces, *(piece for other in others for piece in other.pieces)):
            _parse_known(_SavedPiece, piece)
        if saved.built != tuple(piece["id"] for piece in saved.pieces):
            raise InputError("'built' should have the ids of its 'pieces'")
        if saved.objective is not None and not saved.scenarios:
            raise InputError("it has an objective, but no 'scenarios'")
        if network is not None:
            require_network(network)
            network = replace(network, build_costs=to_build_costs(data.get("build_costs")))
        plain = "status", "objective", "investment", "running_cost", "bound", "seconds", "unit", "reason"
        private = "pieces", "alternatives", "hours", "outages", "places", "notes"
        head = {key: getattr(saved, key) for key in plain} | {f"_{key}": getattr(saved, key) for key in private}
        design = Design(**head, network=network)
        built = _network_as_built(design) if saved.scenarios else None
        results = {}
        for name, content in saved.scenarios.items():
            with within(f"scenario {name!r}"):
                own = built and out_of_service(built, saved.outages.get(name, ()))
                results[name] = _result_from(content_of(content, FORMAT, VERSION), own)
                _check_values(results[name], own)
        return replace(design, scenarios=results)


def _network_as_built(design: Design) -> Network | None:
    if design.network is None:
        return None
    known = {candidate.id for candidate in with_generated(design.network).candidates}
    for name in design.built:
        if name not in known:
            raise InputError(f"it is another network's design: {name!r} is no candidate in this one")
    return design.as_built


def calls_itself(path: Path, format_name: str) -> bool:
    """Say if a file states one of our formats."""
    with within(path):
        return bool(re.search(rf'"format"\s*:\s*"{format_name}"', decode(read_bytes(path))))


def _load(path: Path, format_name: str, version: int) -> dict[str, Any]:
    return content_of(parse_json(decode(read_bytes(path))), format_name, version)


def _parse_known(kind: type[R], data: Any) -> R:
    return parse(kind, {key: data.get(key) for key in keys_of(kind)} if isinstance(data, dict) else data)


def _result_from(data: dict[str, Any], network: Network | None) -> Result:
    saved = _parse_known(_SavedResult, data)
    tables = {table: data.get(table) or {} for table in COLUMNS if table in TABLES or data.get(table)}
    for table, content in tables.items():
        _require_rows_by_id(table, content)
    history = data.get("history") or []
    _require_row_list("history", history)
    _require_keys("violations", saved.violations, ("element", "limit", "value", "allowed"))
    return Result(
        status=saved.status,
        objective=saved.objective,
        bound=saved.bound,
        seconds=saved.seconds,
        network=network,
        diagnosis=None if data.get("diagnosis") is None else _diagnosis_from(data["diagnosis"], network),
        capacity=None if data.get("capacity") is None else _capacity_from(data["capacity"]),
        _unit=saved.unit,
        _notes=saved.notes,
        _violations=saved.violations,
        _tables=tables,
        _history=history,
    )


def _capacity_from(data: Any) -> Capacity:
    with within("capacity"):
        saved = _parse_known(_SavedCapacity, data)
        _require_keys("limits", saved.limits, LIMIT_COLUMNS)
        _require_keys("curve", saved.curve, (), numbers=("delivery",))
        _require_keys("outages", saved.outages, OUTAGE_COLUMNS)
        if saved.worst is not None and not saved.outages:
            raise InputError("'worst' needs the table 'outages'")
    head = {key: getattr(saved, key) for key in ("at", "delivery", "nominated", "is_injection", "worst")}
    return Capacity(**head, _outages=saved.outages, _limits=saved.limits, _curve=saved.curve)


def _saving_from(data: Any, today: Result) -> Saving[Result]:
    with within("saving"):
        saved = _parse_known(_SavedSaving, data)
        _require_keys("changes", saved.changes, CHANGE_COLUMNS[:3])
        _require_keys("totals", saved.totals, TOTAL_COLUMNS, numbers=("today", "best", "saving", "saving a year"))
    head = {key: getattr(saved, key) for key in ("switches", "most_switches")}
    return Saving(today=today, **head, _changes=saved.changes, _totals=saved.totals)


def _diagnosis_from(data: Any, network: Network | None) -> Diagnosis:
    with within("diagnosis"):
        saved = parse(_SavedDiagnosis, data)
        for name, row in saved.stations.items():
            if row.keys() != {*FLOWS, "must_run"} or (row["change"] and None in (row["flow"], row["flow_min"])):
                raise InputError(f"station {name!r} should have {', '.join(FLOWS)} and must_run (found {brief(row)})")
    remedies = tuple(
        Remedy(
            kind=remedy.kind,
            size=remedy.size,
            _changes=tuple(Change(*(getattr(change, key) for key in Change._fields)) for change in remedy.changes),
            _words=tuple(change.text for change in remedy.changes),
        )
        for remedy in saved.remedies
    )
    return Diagnosis(
        status=saved.status,
        reason=saved.reason,
        too_much=saved.too_much,
        finished=saved.finished,
        remedies=remedies,
        network=network,
        _places=saved.places,
        _stations=saved.stations,
        _seeks_remedies=saved.seeks_remedies,
    )


def _check_values(result: Result, network: Network | None) -> None:
    for table in COLUMNS:
        keys = columns_of(result, table)
        for name, row in rows(result, table).items():
            _check_row(f"{table[:-1]} {name!r}", row, keys)
    for name, row in rows(result, "nodes").items():
        shares = row.get("shares", {})
        if not isinstance(shares, dict) or not all(
            _is_value(share, is_text=False) and share > 0 for share in shares.values()
        ):
            raise InputError(f"node {name!r}: 'shares' should be positive numbers by entry (found {brief(shares)})")
    for name, row in rows(result, "stations").items():
        with within(f"station {name!r}"):
            _require_row_list("machines", machines(row))
        for machine in machines(row):
            _check_row(f"station {name!r}", machine, MACHINE_COLUMNS, text_keys=("configuration", "type"))
        if isinstance(row.get("units"), float) and row["units"].is_integer():
            row["units"] = int(row["units"])
    for number, row in enumerate(result._history, start=1):
        _check_row(f"history, row {number}", row, HISTORY_COLUMNS)
    if network is not None and result.objective is not None:
        _require_elements_of(network, result._tables, "result")


def _check_row(place: str, row: Row, keys: tuple[str, ...], text_keys: tuple[str, ...] = TEXT_KEYS) -> None:
    for key in keys:
        value = row.get(key)
        if value is not None and not _is_value(value, is_text=key in text_keys):
            kind = "text" if key in text_keys else "a finite number"
            raise InputError(f"{place}: {key!r} should be {kind} (found {brief(value)})")


def _plan_tables(data: dict[str, Any], time_count: int, network: Network | None) -> PlanTables:
    if not time_count:
        return {}
    tables = {table: data[table] for table in PLAN_TABLES if data.get(table)}
    for table, content in tables.items():
        _require_rows_by_id(table, content)
        for name, row in content.items():
            with within(f"{table[:-1]} {name!r}"):
                _check_series(row, NEEDED_SERIES[table], time_count)
    if network is not None:
        _require_elements_of(network, tables, "plan")
    return tables


def _check_series(row: Row, needed: tuple[str, ...], time_count: int) -> None:
    for key in dict.fromkeys([*needed, *row]):
        values = row.get(key)
        if not isinstance(values, list) or len(values) != time_count:
            raise InputError(f"{key!r} should be a list with a value for each of the {time_count} times")
        if key == "machines":
            continue
        is_text = key in PLAN_TEXT_KEYS
        for value in values:
            if (value is not None or key in needed) and not _is_value(value, is_text=is_text):
                raise InputError(f"{key!r} should hold {'text' if is_text else 'numbers'} (found {brief(value)})")
    if "units" in row:
        row["units"] = [int(count) if count == int(count) else count for count in row["units"]]


def _is_value(value: Any, *, is_text: bool) -> bool:
    return isinstance(value, str) if is_text else type(value) in (int, float) and abs(value) < 1e100


def _require_keys(table: str, content: tuple[Row, ...], keys: tuple[str, ...], numbers: tuple[str, ...] = ()) -> None:
    for row in content:
        if not row.keys() >= set(keys) or not all(isinstance(row.get(key), int | float) for key in numbers):
            raise InputError(f"each row of {table!r} should have {', '.join(keys or numbers)} (found {brief(row)})")


def _require_row_list(table: str, content: Any) -> None:
    if not isinstance(content, list) or not all(isinstance(row, dict) for row in content):
        raise InputError(f"{table!r} should be a list of rows (found {brief(content)})")


def _require_rows_by_id(table: str, content: Any) -> None:
    if not isinstance(content, dict) or not all(isinstance(row, dict) for row in content.values()):
        raise InputError(f"{table!r} should map each id to its values (found {brief(content)})")


def _require_elements_of(network: Network, tables: Mapping[str, Mapping[str, Any]], noun: str) -> None:
    """Refuse the tables of a result or a plan whose ids are not the network's."""
    for table, kind in TABLES.items():
        in_network = dict.fromkeys(element.id for element in getattr(network, table))
        in_file = tables.get(table, {})
        for name in (*in_file, *in_network):
            if (name in in_network) != (name in in_file):
                where = f"the {noun}" if name in in_network else "the network"
                raise InputError(f"it is another network's {noun}: {kind.noun} {name!r} is not in {where}")
