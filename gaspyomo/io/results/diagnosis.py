"""Why a case has no point, and what would give it one.

The changes that a diagnosis advises: how each alters a network, and how it is put into words.

Read the diagnosis in a result file.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import TYPE_CHECKING, Any, Generic, Literal, NamedTuple

from pydantic import StrictBool, StrictInt
from typing_extensions import TypeVar

from gaspyomo.core.display import amount, counted, html_facts, printable
from gaspyomo.core.errors import InputError, within
from gaspyomo.core.fields import Number, Record, brief, parse
from gaspyomo.core.units import DIFFERENCE
from gaspyomo.io.gaslib.instance import UNITS
from gaspyomo.network.data import units_of
from gaspyomo.network.elements import Node, Regulator, Station
from gaspyomo.network.network import Network, require_network
from gaspyomo.network.rows import NOUNS
from gaspyomo.network.unit_systems import OURS, DisplayUnit, Units, significant
from gaspyomo.network.variations import scaled_nomination

EDITS = "model"  # the table of a change to something that the user put on a model
GROUPS = "decision_groups"  # a change in this table lifts the group


class Change(NamedTuple):
    """One value, in bar, kg/s or kW.

    Keys are those of the case file, but for `demand` (a factor on the nomination), a station's `recycle` (kg/s back to
    its inlet), its `extra_power` (kW for each unit) and `ratio_max`, and the `lower` or `upper` side of an edit.
    """

    table: str
    id: str
    key: str
    old: Any
    new: Any


def changed(network: Network, changes: Iterable[Change]) -> Network:
    """Return the network with these changes. Those to a model's edits are none of its business."""
    tables = {table: {each.id: each for each in getattr(network, table)} for table in NOUNS}
    factor = 1.0
    for table, name, key, _, new in changes:
        if key == "demand":
            factor *= new
        elif table == GROUPS:
            if tables[table].pop(name, None) is None:
                raise InputError(f"the remedy is for another network: this one has no decision group {name!r}")
        elif table != EDITS:
            if (element := tables.get(table, {}).get(name)) is None:
                raise InputError(f"the remedy is for another network: this one has no {table[:-1]} {name!r}")
            try:
                tables[table][name] = _with(network, element, key, new, tables)
            except (AttributeError, KeyError, TypeError):
                raise InputError(f"the remedy does not fit {table[:-1]} {name!r}: it has no such {key}") from None
    fields: dict[str, Any] = {table: tuple(elements.values()) for table, elements in tables.items()}
    return scaled_nomination(replace(network, **fields), factor)


def recycle_id(network: Network, station: str) -> str:
    """Return the id of the regulator that `changed` adds round a station."""
    return _unused(f"{station} recycle", {regulator.id for regulator in network.regulators})


def _with(network: Network, element: Any, key: str, new: Any, tables: dict[str, dict[str, Any]]) -> Any:
    if isinstance(element, Node) and key.startswith("supply"):
        limits: dict[str, Any] = dict(zip(("supply_min", "supply_max"), element.supply_range, strict=True)) | {key: new}
        return element.supplying(*limits.values(), as_range=True)
    if isinstance(element, Station) and key == "recycle":
        name = _unused(f"{element.id} recycle", tables["regulators"])
        ends: dict[str, Any] = {"from_node": element.to_node, "to_node": element.from_node}
        modes: Any = ("active", "closed") if "closed" in element.modes else ("active",)
        tables["regulators"][name] = Regulator(id=name, flow_max=new, modes=modes, **ends)
        return element
    if isinstance(element, Station) and key in ("extra_power", "ratio_max"):  # other stations keep the type as it is
        types = tables["compressor_types"]
        unit, name = types[str(element.type)], _unused(f"{element.type} of {element.id}", types)
        if unit.power_iso is not None:
            unit = network.compressor(element)
        if key == "extra_power":
            old = unit.power_max
            key, new = "power_max", (old[0] + new, *old[1:]) if isinstance(old, tuple) else old + new
        types[name] = replace(unit, id=name, **{key: new})
        return replace(element, type=name, fleet=tuple((each, name) for each, _ in element.fleet))
    return replace(element, **{key: tuple(new) if key == "modes" else new})


def _unused(stem: str, taken: Any) -> str:
    return next(name for number in count(1) if (name := stem if number == 1 else f"{stem} {number}") not in taken)


def in_words(change: Change, network: Network, units: Units = OURS) -> str:
    """Return a change as an engineer would say it."""
    table, name, key, old, new = change
    if key == "demand":
        return f"the network {'carries' if new < 1 else 'needs'} {100 * new:.6g} % of this nomination"
    if table == EDITS:
        return f"{name} needs its {key} limit moved by {new - old:+.6g}, from {old:.6g} to {new:.6g}"
    if table == GROUPS:
        return f"the decision group {name!r} has to be run in a way that it does not list"
    subject = f"{table[:-1]} {name!r}"
    if table == "nodes":
        low, high = next((node.supply_range for node in network.nodes if node.id == name), (0.0, 0.0))
        subject = f"{'delivery' if low < 0 and high <= 0 else 'source' if high > 0 and low >= 0 else 'node'} {name!r}"
    if key == "modes":
        (mode,) = set(new) - set(old)
        return f"{subject} has to {'run' if mode == 'active' else 'be bypassed' if mode == 'bypass' else f'be {mode}'}"
    if key == "units":
        return f"{subject} needs {counted(new - old, 'more unit')}, {new} in all"
    measure, step = measures_of(key, units)
    size = amount(significant(step(abs(new - old)), 6 if step.size == 1 else 4), step.name)
    old, new = measure(old), measure(new)
    if key == "recycle":
        return f"{subject} needs {size} more to leave surge, recycled from its outlet"
    if key == "extra_power":
        return f"{subject} needs {size} more for each unit"
    if key.startswith("supply"):
        verb, more = "takes" if old + new < 0 else "gives", "more" if abs(new) > abs(old) else "less"
        return f"{subject} {verb} {size} {more}: {significant(abs(new), 6)} in place of {significant(abs(old), 6)}"
    values = f"{key} {significant(new, 6)} in place of {significant(old, 6)}" + f" {measure.name}" * (measure != step)
    if key in ("p_min", "p_in_min"):
        return f"{subject} is {size} short: {values}"
    return f"{subject} needs {size} {'more' if new > old else 'less'}: {values}"


def measures_of(key: str, units: Units) -> tuple[DisplayUnit, DisplayUnit]:
    """Return that of a change's values, and that of their difference."""
    measure = units.of(key, unit := {"recycle": "kg/s", "extra_power": "kW"}.get(key, UNITS.get(key, "")))
    return measure, units[DIFFERENCE] if unit == "bar" else measure._replace(offset=0.0)


if TYPE_CHECKING:
    import pandas as pd

# A result holds a diagnosis, whose remedies hold results. So the class of those is a parameter here.
R = TypeVar("R", default=Any)

SAID = 3  # changes of a remedy, and stations, that a summary spells out
FLOWS = "flow", "flow_min", "flow_max", "change"


@dataclass(frozen=True, kw_only=True)
class Remedy(Generic[R]):
    """Changes that together make the case work. A point of the changed case was verified.

    Attributes:
        kind: What it changes: "p_min", "p_max", "nomination", "supplies", "arc limits", "units", "recycle",
            "compressors", "modes", "decisions", "edits" or "several".
        size: The sum of its relative changes, by which remedies are ranked.
        result: That point, which is seldom the cheapest but serves as a `start`. A file does not keep it.
    """

    kind: str
    size: float
    result: R | None = field(default=None, repr=False, compare=False)
    _changes: tuple[Change, ...] = field(repr=False)  # the largest first
    _words: tuple[str, ...] = field(repr=False)

    @property
    def changes(self) -> "pd.DataFrame":
        """A row for each value: its `table`, `id` and `key`, the `old` and `new` value (bar, kg/s, kW), and `text`."""
        import pandas as pd  # slow to import

        return pd.DataFrame(self._changes, columns=Change._fields, dtype=object).assign(text=self._words)

    def apply(self, network: Network) -> Network:
        """Return the network with the changes made. Those in the table "model" are to edits, and are left to you."""
        require_network(network)
        return changed(network, self._changes)

    def __str__(self) -> str:
        return _said(self._words)


@dataclass(frozen=True, kw_only=True)
class Diagnosis(Generic[R]):
    """What `diagnose` found. Print it, or draw it with `plot.network_map`.

    Attributes:
        status: "infeasible" (proven), "unknown", or "feasible" if the case works as it is.
        reason: The proof in words, or None. With several networks and no proof, where the cause lies.
        remedies: Alternatives, the smallest first. Each works by itself.
        finished: False if the time ran out, so that there may be more remedies or smaller ones.
        network: The one that was diagnosed; for a model, with its pressure limits and supplies.
    """

    status: Literal["feasible", "infeasible", "unknown"]
    reason: str | None = None
    remedies: tuple[Remedy[R], ...] = ()
    finished: bool = True
    network: Network | None = field(default=None, repr=False, compare=False)
    _places: tuple[tuple[str, str], ...] = field(default=(), repr=False)  # that the proof names
    _stations: dict[str, dict[str, Any]] = field(default_factory=dict, repr=False)
    _seeks_remedies: bool = field(default=True, repr=False)  # that of a simulation only has its reason

    @property
    def stations(self) -> "pd.DataFrame":
        """For each station whose `flow` is decided: the range in which it can run, and the `change` it needs (kg/s).

        `flow_min` and `flow_max` are the nearest range at the pressures that its pipes allow, and empty if it has none.
        `must_run` is False where it has another mode.
        """
        import pandas as pd

        frame = pd.DataFrame(
            list(self._stations.values()), pd.Index(list(self._stations), name="id"), [*FLOWS, "must_run"]
        )
        frame = frame.astype(dict.fromkeys(FLOWS, float))
        frame.attrs["units"] = dict.fromkeys(FLOWS, UNITS["flow"])
        return frame

    def summary(self, units: str = "input") -> str:
        """Return it as text: in the input's units, or in others as for `Result.table`."""
        found = [("status", self.status), *findings(self, units_of(self.network, units))]
        return "\n".join(f"{name:8} {printable(text)}" for name, text in found)

    def __str__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        title = f"Diagnosis of {self.network.name}" if self.network else "Diagnosis"
        return html_facts(title, [("status", self.status), *findings(self, units_of(self.network, "input"))])


def findings(diagnosis: Diagnosis, units: Units = OURS) -> list[tuple[str, str]]:
    """Return a diagnosis in words."""
    if diagnosis.status == "feasible":
        return [("finding", "the case works as it is: nbh finds a verified point")]
    found = [("reason", units.reworded(diagnosis.reason))] if diagnosis.reason else []
    off = [(name, row) for name, row in diagnosis._stations.items() if row["change"] and row["must_run"]]
    for name, row in sorted(off, key=lambda item: -abs(item[1]["change"]))[:SAID]:
        flow, change = units.of("flow"), significant(abs(units.of("flow")(row["change"])), 3)
        low, high, own = (significant(flow(row[key] or 0.0), 4) for key in ("flow_min", "flow_max", "flow"))
        span = f"{amount(low, flow.name)} or more" if row["flow_max"] is None else amount(f"{low} to {high}", flow.name)
        way = f"{amount(change, flow.name)} {'more' if row['change'] > 0 else 'less'} than its {own}"
        found.append(("flow", f"station {name!r} can run with {span}, so it needs {way}"))
    for rank, remedy in enumerate(diagnosis.remedies, start=1):
        network = diagnosis.network if units.measures else None
        words = [in_words(change, network, units) for change in remedy._changes] if network else remedy._words
        found.append((f"remedy {rank}", _said(words)))
    if not diagnosis.finished:
        found.append(("note", "the diagnosis was cut short; with more time it may find more remedies, or smaller ones"))
    elif not diagnosis.remedies and diagnosis._seeks_remedies:
        found.append(("note", "no change of limits, units, modes or supplies was found that makes it work"))
    return found


def _said(words: Sequence[str]) -> str:
    return "; ".join(words[:SAID]) + f"; and {counted(len(words) - SAID, 'smaller change')}" * (len(words) > SAID)


def bottlenecks(diagnosis: Diagnosis) -> tuple[tuple[tuple[str, str], ...], list[tuple[int, Change]]]:
    """Return the elements that the proof names, and the changes to elements with the rank of their remedy."""
    ranked = ((rank, change) for rank, remedy in enumerate(diagnosis.remedies, start=1) for change in remedy._changes)
    return diagnosis._places, [(rank, each) for rank, each in ranked if each.table not in (EDITS, GROUPS, "network")]


def to_plain(diagnosis: Diagnosis) -> dict[str, Any]:
    """Return a diagnosis as a result file has it."""
    remedies = [
        {"kind": remedy.kind, "size": remedy.size}
        | {
            "changes": [
                change._asdict() | {"text": text} for change, text in zip(remedy._changes, remedy._words, strict=True)
            ]
        }
        for remedy in diagnosis.remedies
    ]
    head = {key: getattr(diagnosis, key) for key in ("status", "reason", "finished")}
    head |= {} if diagnosis._seeks_remedies else {"seeks_remedies": False}
    return head | {"places": diagnosis._places, "stations": diagnosis._stations, "remedies": remedies}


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
