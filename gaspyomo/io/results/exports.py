"""A result's tables for spreadsheets."""

from typing import TYPE_CHECKING

from gaspyomo.io.gaslib.instance import UNITS
from gaspyomo.io.results.data import (
    COLUMNS,
    HISTORY,
    MACHINES,
    MAY_BE_UNKNOWN,
    ResultData,
    columns_of,
    kept,
    machines,
    shown_rows,
    units_by_key,
)
from gaspyomo.io.results.diagnosis import findings
from gaspyomo.io.results.summary import (
    OF_WHOLE,
    Facts,
    answer_tables,
    answers,
    assumptions,
    input_notes,
    notes,
    remedied,
    result_facts,
)
from gaspyomo.io.results.tables import Table
from gaspyomo.network.network import network_facts
from gaspyomo.network.unit_systems import Units, heading

if TYPE_CHECKING:
    import pandas as pd

HEAD = "status", "objective", "bound", "seconds"


def table_of(result: ResultData, name: str) -> Table:
    """Return one of the tables that every result has."""
    if name in COLUMNS:
        return Table.by_id(shown_rows(result, name), columns_of(result, name), units_by_key(result))
    if name == "machines":
        found = (
            (name, row, machine) for name, row in shown_rows(result, "stations").items() for machine in machines(row)
        )
        own = [
            {"configuration": row.get("configuration")} | machine | {"station": name} for name, row, machine in found
        ]
        return Table(("station", *MACHINES), own)
    columns = [key for key in HISTORY if key in HISTORY[:2] or any(key in row for row in result._history)]
    units = UNITS | ({} if result.unit == "kW" else {"cost": result.unit, "cycle_cost": ""})
    return Table(("iteration", *columns), [row | {"iteration": at} for at, row in enumerate(result._history)], units)


def frame_of(table: Table) -> "pd.DataFrame":
    """Return a DataFrame in which a column with no value is one of numbers all the same."""
    frame = table.frame()
    unknown = [key for key in MAY_BE_UNKNOWN if key in frame and frame[key].isna().all()]
    return frame.astype(dict.fromkeys(unknown, float))


def headed(table: Table) -> "pd.DataFrame":
    """Return a DataFrame with the units in its headings, and in `attrs["styles"]` the formats of its numbers."""
    frame = frame_of(table).rename(columns=lambda key: heading(key, table.units))
    frame.attrs = {"styles": [table.style(key) for key in table.columns]}
    return frame.rename_axis(heading(table.columns[0], table.units))


def sheets_of(result: ResultData, units: Units) -> dict[str, "pd.DataFrame"]:
    """Return the summary as one row, the answer's own tables, and all others."""
    head = {"network": result.network.name if result.network else ""} | {key: getattr(result, key) for key in HEAD}
    head |= {} if result.gap is None else {"gap": result.gap}
    texts = findings(result.diagnosis, units) if result.diagnosis else [("note", note) for note in notes(result)]
    for name, text in texts + answers(result, units) + [("note", text) for text in input_notes(result)]:
        head[name] = f"{head[name]}; {text}" if name in head else text
    own = {
        "summary": Table(tuple(head), [head], units_by_key(result), {"objective": "z,.2f", "gap": ".6f"}).shown(units)
    }
    own |= {name.replace(" ", "_"): table for name, table in answer_tables(result, units).items()}
    if eased := remedied(result):
        own |= {f"{name} {eased[0]}".replace(" ", "_"): table for name, table in answer_tables(eased[1], units).items()}
    own |= {name: table_of(result, name).shown(units) for name in (*kept(result), "machines", "history")}
    return {name: headed(table) for name, table in own.items()}


def preface(result: ResultData, units: Units) -> Facts:
    """Return what the reader of a workbook should see first."""
    found = result_facts(result, units) + (network_facts(result.network, units) if result.network else [])
    if eased := remedied(result):
        found += [(eased[0], f"{name}: {text}") for name, text in result_facts(eased[1], units) if name not in OF_WHOLE]
    return found + [("assumed", text) for text in assumptions(result)]
