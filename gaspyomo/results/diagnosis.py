"""Why a case has no point, and what would give it one."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, Literal

from typing_extensions import TypeVar

from gaspyomo.base.display import UNITS, amount, counted, html_facts, printable
from gaspyomo.base.measures.shown import OURS, Units, significant
from gaspyomo.network.data import units_of
from gaspyomo.network.network import Network, require_network
from gaspyomo.results.changes import EDITS, GROUPS, Change, changed, in_words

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
