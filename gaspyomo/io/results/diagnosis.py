"""Why a case has no point, and what would give it one."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, Literal

from typing_extensions import TypeVar

from gaspyomo.core.display import Facts, amount, counted, html_facts, printable
from gaspyomo.io.results.base import Answer
from gaspyomo.io.results.changes import EDITS, GROUPS, Change, change_text, with_changes_made
from gaspyomo.io.results.tables import Row
from gaspyomo.io.results.warnings import MAX_SPELT_OUT
from gaspyomo.network.data import units_of
from gaspyomo.network.network import Network, require_network
from gaspyomo.network.unit_systems import OURS, UNITS, Units, significant

if TYPE_CHECKING:
    import pandas as pd

# A result holds a diagnosis, whose remedies hold results. So the class of those is a parameter here.
R = TypeVar("R", default=Any)

FLOWS = "flow", "flow_min", "flow_max", "change"


@dataclass(frozen=True, kw_only=True)
class Remedy(Generic[R]):
    """Changes that together make the case work. A point of the changed case was verified.

    Attributes:
        kind: What it changes: "p_min", "p_max", "nomination", "supplies", "arc limits", "units", "recycle",
            "compressors", "modes", "decisions", "quality", "temperature", "edits", "expansion" or "several".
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
        return with_changes_made(network, self._changes)

    def __str__(self) -> str:
        return _abridged_changes(self._words)


@dataclass(frozen=True, kw_only=True)
class Diagnosis(Answer, Generic[R]):
    """What `diagnose` found. Print it, or draw it with `plot.network_map`.

    Attributes:
        status: "infeasible" (proven), "unknown", or "feasible" if the case works as it is.
        reason: The proof in words, or None. With several networks and no proof, where the cause lies.
        remedies: Alternatives, the smallest first. Each works by itself.
        too_much: Where the status is unknown, the least factor on the nomination that was proven to have no point.
        finished: False if the time ran out, so that there may be more remedies or smaller ones.
        network: The one that was diagnosed; for a model, with its pressure limits and supplies.
    """

    status: Literal["feasible", "infeasible", "unknown"]
    reason: str | None = None
    remedies: tuple[Remedy[R], ...] = ()
    too_much: float | None = None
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

    @property
    def carried(self) -> float | None:
        """The factor on the nomination that is nearest to 1, and for which a point was verified."""
        for remedy in self.remedies:
            if remedy.kind == "nomination" and remedy._changes:
                return float(remedy._changes[0].new)
        return None

    @property
    def how_near(self) -> str | None:
        """Where the status is unknown, `carried` and `too_much` in words."""
        shares = {"was carried": self.carried, "is proven too much": self.too_much}
        known = [f"{100 * share:g} % of the nomination {verdict}" for verdict, share in shares.items() if share]
        return "; ".join(known) if known and self.status == "unknown" else None

    def summary(self, units: str = "input") -> str:
        """Return it as text: in the input's units, or in others as for `Result.table`."""
        facts = [("status", self.status), *self.facts(units_of(self.network, units))]
        return "\n".join(f"{name:8} {printable(text)}" for name, text in facts)

    def __str__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        title = f"Diagnosis of {self.network.name}" if self.network else "Diagnosis"
        return html_facts(title, [("status", self.status), *self.facts(units_of(self.network, "input"))])

    def facts(self, units: Units = OURS) -> Facts:
        """Return the reason, the stations that cannot run with their flows, and the remedies."""
        if self.status == "feasible":
            return [("finding", "the case works as it is: nbh finds a verified point")]
        facts = [("reason", units.reworded(self.reason))] if self.reason else []
        facts += [("how near", self.how_near)] if self.how_near else []
        misfits = [(name, row) for name, row in self._stations.items() if row["change"] and row["must_run"]]
        misfits.sort(key=lambda misfit: -abs(misfit[1]["change"]))
        facts += [("flow", _flow_range_text(name, row, units)) for name, row in misfits[:MAX_SPELT_OUT]]
        for rank, remedy in enumerate(self.remedies, start=1):
            texts: Sequence[str] = remedy._words
            if self.network and units.measures:
                texts = [change_text(change, self.network, units) for change in remedy._changes]
            facts.append((f"remedy {rank}", _abridged_changes(texts)))
        if not self.finished:
            facts.append(
                ("note", "the diagnosis was cut short; with more time it may find more remedies, or smaller ones")
            )
        elif not self.remedies and self._seeks_remedies:
            facts.append(("note", "no change of limits, units, modes or supplies was found that makes it work"))
        return facts

    def to_data(self) -> dict[str, Any]:
        """Return it as a result file has it."""
        remedies = []
        for remedy in self.remedies:
            pairs = zip(remedy._changes, remedy._words, strict=True)
            changes = [change._asdict() | {"text": text} for change, text in pairs]
            remedies.append({"kind": remedy.kind, "size": remedy.size, "changes": changes})
        data = {key: getattr(self, key) for key in ("status", "reason", "finished")}
        if self.too_much is not None:
            data["too_much"] = self.too_much
        if not self._seeks_remedies:
            data["seeks_remedies"] = False
        return data | {"places": self._places, "stations": self._stations, "remedies": remedies}


def _flow_range_text(name: str, row: Row, units: Units) -> str:
    unit = units.of("flow")
    low, high, flow = (significant(unit(row[key] or 0.0), 4) for key in ("flow_min", "flow_max", "flow"))
    span = f"{amount(low, unit.name)} or more" if row["flow_max"] is None else amount(f"{low} to {high}", unit.name)
    change = amount(significant(abs(unit(row["change"])), 3), unit.name)
    direction = "more" if row["change"] > 0 else "less"
    return f"station {name!r} can run with {span}, so it needs {change} {direction} than its {flow}"


def _abridged_changes(texts: Sequence[str]) -> str:
    shown = list(texts[:MAX_SPELT_OUT])
    if len(texts) > MAX_SPELT_OUT:
        shown.append(f"and {counted(len(texts) - MAX_SPELT_OUT, 'smaller change')}")
    return "; ".join(shown)


def bottlenecks(diagnosis: Diagnosis) -> tuple[tuple[tuple[str, str], ...], list[tuple[int, Change]]]:
    """Return the elements that the proof names, and each change to an element with the rank of its remedy."""
    changes = [
        (rank, change)
        for rank, remedy in enumerate(diagnosis.remedies, start=1)
        for change in remedy._changes
        if change.table not in (EDITS, GROUPS, "network")
    ]
    return diagnosis._places, changes
