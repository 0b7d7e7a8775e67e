"""What all answers share: their words, their tables, their file and their exports."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gaspyomo.core.display import Facts, html_facts
from gaspyomo.core.files import PathLike, write_json
from gaspyomo.core.spreadsheets import write_export, write_workbook
from gaspyomo.io.results.tables import Table
from gaspyomo.network.data import origin_of, units_of
from gaspyomo.network.network import Network
from gaspyomo.network.rows import require_table
from gaspyomo.network.unit_systems import OURS, Units

if TYPE_CHECKING:
    import pandas as pd


class Answer(ABC):
    """The answer to one question. Every way of showing or storing it is made from these three methods."""

    @abstractmethod
    def facts(self, units: Units = OURS) -> Facts:
        """Return it in words, as pairs of a name and a text."""

    def findings(self, units: Units = OURS) -> dict[str, Table]:
        """Return, by title, the small tables that answer its question."""
        return {}

    @abstractmethod
    def to_data(self) -> dict[str, Any]:
        """Return it as plain data, as its file has it."""

    def _repr_html_(self) -> str:
        return html_facts(type(self).__name__, self.facts()) + "".join(t.html() for t in self.findings().values())


@dataclass(frozen=True, kw_only=True)
class Outcome(Answer):
    """An answer with a file and exports of its own: a `Result`, a `Plan` or a `Design`."""

    status: str
    objective: float | None = None
    seconds: float = 0.0
    network: Network | None = field(default=None, repr=False, compare=False)
    _notes: tuple[str, ...] = field(default=(), repr=False, compare=False)  # beyond those of its network

    @property
    def notes(self) -> list[str]:
        """What was left out of the input or assumed of it, and what else to know before acting on the answer."""
        return input_notes(self)

    def table(self, name: str, units: str | None = None) -> "pd.DataFrame":
        """Return a DataFrame with units in its headings, such as `flow [kg/s]`.

        Args:
            name: For a result, one of its tables such as "nodes", which then has the model's pressure limits too, or
                one that the summary shows, such as "what to change". For a plan, "overview", "duties", "switches",
                or a table and a key, such as "nodes pressure". For a design, "to build", "needed for", "scenarios",
                "next best", or a result's table for all scenarios.
            units: "si" (ours, and the default), "us", "metric", "input", or units such as "kPag, TJ/d, MW".
        """
        tables = self._all_tables(units_of(self.network, units), is_complete=False)
        require_table(name, tables)
        frame = tables[name].sheet()
        frame.attrs.clear()
        return frame

    def summary(self, units: str = "input") -> str:
        """Return the text that the command prints: in the input's units, or in others as for `table`."""
        return "\n".join(self._summary_lines(units_of(self.network, units)))

    def save(self, path: PathLike) -> None:
        """Write it as JSON in our units, for `read_result` and its like. A failure leaves an old file as it was."""
        write_json(Path(path), self.to_data())

    def to_csv(self, folder: PathLike, units: str | None = None) -> None:
        """Write `summary.csv` and a file for each table into a folder. `units` are as for `table`."""
        write_export(Path(folder), self._sheets(units_of(self.network, units), is_complete=True))

    def to_excel(self, path: PathLike, units: str | None = None) -> None:
        """Write an `.xlsx` workbook with a summary and a sheet for each table. `units` are as for `table`."""
        shown = units_of(self.network, units)
        write_workbook(Path(path), self._sheets(shown, is_complete=False), facts=self._preface(shown))

    def _sheets(self, units: Units, *, is_complete: bool) -> dict[str, "pd.DataFrame"]:
        tables = self._exported_tables(units, is_complete=is_complete)
        return {name.replace(" ", "_"): table.sheet() for name, table in tables.items()}

    def _repr_html_(self) -> str:
        units = units_of(self.network, "input")
        title = type(self).__name__ + (f" for {self.network.name}" if self.network else "")
        return f"<div>{html_facts(title, self.facts(units))}{self._stations_card(units)}</div>"

    @abstractmethod
    def _all_tables(self, units: Units, *, is_complete: bool) -> dict[str, Table]:
        """Return the tables by name. A folder needs them complete, so that no file is left from an earlier export."""

    @abstractmethod
    def _exported_tables(self, units: Units, *, is_complete: bool) -> dict[str, Table]:
        """Return the tables of an export, with a summary of one row first."""

    @abstractmethod
    def _summary_lines(self, units: Units) -> list[str]:
        """Return what a terminal shows."""

    @abstractmethod
    def _preface(self, units: Units) -> Facts:
        """Return what the reader of a workbook should see first."""

    @abstractmethod
    def _stations_card(self, units: Units) -> str:
        """Return the few rows of HTML that a notebook shows."""


def input_notes(outcome: Outcome) -> list[str]:
    """Return what was left out of the input or assumed of it, by the reader and by the solve."""
    by_reader = origin_of(outcome.network).notes if outcome.network else ()
    return list(dict.fromkeys([*by_reader, *outcome._notes]))
