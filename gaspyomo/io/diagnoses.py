"""Read the diagnosis in a result file."""

from dataclasses import dataclass, field
from typing import Any, Literal

from pydantic import StrictBool, StrictInt

from gaspyomo.base.errors import InputError, within
from gaspyomo.base.fields import Number, Record, brief, parse
from gaspyomo.network.network import Network
from gaspyomo.results.changes import Change
from gaspyomo.results.diagnosis import FLOWS, Diagnosis, Remedy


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
class _Saved(Record):
    status: Literal["feasible", "infeasible", "unknown"]
    reason: str | None = None
    finished: bool = True
    seeks_remedies: bool = True
    places: tuple[tuple[str, str], ...] = ()
    stations: dict[str, dict[str, StrictBool | Number | None]] = field(default_factory=dict)
    remedies: tuple[_SavedRemedy, ...] = ()


def from_plain(data: Any, network: Network | None) -> Diagnosis:
    """Return what `results.diagnosis.to_plain` saved."""
    with within("diagnosis"):
        saved = parse(_Saved, data)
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
    head = {key: getattr(saved, key) for key in ("status", "reason", "finished")}
    head["_seeks_remedies"] = saved.seeks_remedies
    return Diagnosis(**head, remedies=remedies, network=network, _places=saved.places, _stations=saved.stations)
