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
UNITS = {"objective": "kW", "seconds": "s", "demand": "kg/s", "bound": "kW"}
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
    def failed(cls, label: Label, failure: str, cause: str) -> "Outcome":
        """Its file says "unknown", and takes the place of any earlier result."""
        return cls.of(label, Result(status="unknown"), {"failure": failure, "note": " ".join(cause.split())})


def row_of(data: Mapping[str, Any]) -> Row:
    """Return the row for the content of a scenario's file."""
    scenario = data["scenario"]
    row = {key: data.get(key) if key in FROM_RESULT else scenario.get(key) for key in COLUMNS}
    return row | ({"status": scenario["failure"], "seconds": None} if "failure" in scenario else {})


def table_of(rows: Mapping[str, Row], with_files: bool) -> "pd.DataFrame":
    """Return the study's table."""
    import pandas as pd  # a worker does not need it

    columns = COLUMNS | ({"file": object} if with_files else {})
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="scenario"), list(columns), object)
    table = table.assign(note=[note if isinstance(note, str) else "" for note in table.note]).astype(columns)
    table.attrs["units"] = dict(UNITS)
    return table
