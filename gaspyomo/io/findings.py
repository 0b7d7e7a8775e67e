"""Read what a simulation, a saving and a capacity add to a result file."""

from dataclasses import dataclass
from typing import Any

from pydantic import StrictInt, StrictStr

from gaspyomo.base.errors import InputError, within
from gaspyomo.base.fields import Count, Number, Record, brief, keys_of, parse
from gaspyomo.results import capacity, saving
from gaspyomo.results.result import Result
from gaspyomo.results.tables import Row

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
