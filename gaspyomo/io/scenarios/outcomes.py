"""What became of a scenario: its row in the study's table, and its result file."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from gaspyomo.base.files import json_text
from gaspyomo.results.result import Result, to_data

if TYPE_CHECKING:
    import pandas as pd

Row = dict[str, Any]
COLUMNS = {
    "status": object,
    "objective": float,
    "seconds": float,
    "demand": float,
    "stations": "Int64",
    "units": "Int64",
    "bound": float,
    "gap": float,
    "note": object,
}
OPTIONAL = {"unit": object, "violations": "Int64", "today": float, "saving": float, "switches": "Int64"}
OPTIONAL |= {"money_saved": float, "capacity": float, "factor": float}
"""The columns of another objective than kW, and of the other tasks."""
UNITS = {"objective": "kW", "seconds": "s", "demand": "kg/s", "bound": "kW"}
MORE_UNITS = {"today": "kW", "saving": "kW", "money_saved": "money/h", "capacity": "kg/s"}
FROM_RESULT = "status", "objective", "seconds", "bound", "gap"


class Label(NamedTuple):
    name: str
    fingerprint: str  # of all that the result depends on


class Outcome(NamedTuple):
    """`text` is a result file, with the label and the rest of the row under the key "scenario"."""

    name: str
    row: Row
    text: str

    @classmethod
    def of(cls, label: Label, result: Result, facts: Row) -> "Outcome":
        data = to_data(result) | {"scenario": label._asdict() | facts}
        return cls(label.name, row_of(data), json_text(data))

    @classmethod
    def failed(cls, label: Label, failure: str, cause: str, facts: Row | None = None) -> "Outcome":
        """Its file says "unknown", and takes the place of any earlier result."""
        return cls.of(
            label, Result(status="unknown"), {**(facts or {}), "failure": failure, "note": " ".join(cause.split())}
        )


def row_of(data: Mapping[str, Any]) -> Row:
    """Return the row for the content of a scenario's file."""
    scenario = data["scenario"]
    row = {key: data.get(key) if key in FROM_RESULT else scenario.get(key) for key in COLUMNS}
    row |= {key: own[key] for key in OPTIONAL if key in (own := data if key == "unit" else scenario)}
    return row | ({"status": scenario["failure"], "seconds": None} if "failure" in scenario else {})


def table_of(rows: Mapping[str, Row], with_files: bool) -> "pd.DataFrame":
    """Return the study's table."""
    import pandas as pd  # a worker does not need it

    more = {key: kind for key, kind in OPTIONAL.items() if any(key in row for row in rows.values())}
    columns = {key: kind for key, kind in COLUMNS.items() if key != "note"} | more | {"note": object}
    columns |= {"file": object} if with_files else {}
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="scenario"), list(columns), object)
    table = table.assign(note=[note if isinstance(note, str) else "" for note in table.note]).astype(columns)
    units = UNITS | dict.fromkeys(("objective", "bound"), unit_in(table)) | MORE_UNITS
    table.attrs["units"] = {key: unit for key, unit in units.items() if unit and key in columns}
    return table


def unit_in(table: "pd.DataFrame") -> str:
    """Return the unit of a study's objectives, or nothing if they have none in common."""
    solved = table[table.objective.notna()] if table.objective.notna().any() else table
    found = set(solved.unit.fillna("kW")) if "unit" in table else {"kW"}
    return str(found.pop()) if len(found) == 1 else ""
