"""A comparison's table, and its folder with a file for each run."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from gaspyomo.core.files import json_text
from gaspyomo.core.spreadsheets import holds_comparison
from gaspyomo.io.results.result import MEANINGS
from gaspyomo.io.scenarios.folder import FolderKind, StudyFolder

FORMAT = "gaspyomo-run"
VERSION = 1
COLUMNS = {
    "status": object,
    "objective": float,
    "violation": float,
    "gap": float,
    "bound": float,
    "seconds": float,
    "iterations": "Int64",
    "note": object,
    "time_to_target": float,
    "primal_integral": float,
    "best": float,
    "unit": object,
    "trace": object,
}


class RunKey(NamedTuple):
    """A run's place in the table."""

    network: str
    solver: str  # its label
    seed: int

    @property
    def name(self) -> str:
        """Its name in a log and in a folder. Commas within the parts are doubled, so that no two share one."""
        return ", ".join(part.replace(",", ",,") for part in (self.network, self.solver, f"seed {self.seed}"))


def table_of(rows: Mapping[RunKey, Mapping[str, Any]]) -> pd.DataFrame:
    """Return the runs' table, with no scores yet. It has a column `sense` only where an objective is maximised."""
    is_maximised = any(row.get("sense") == -1 for row in rows.values())
    columns = COLUMNS | ({"sense": float} if is_maximised else {})
    filled = [{"note": "", "unit": "", "trace": [], **row} for row in rows.values()]
    index = pd.MultiIndex.from_tuples(list(map(tuple, rows)), names=RunKey._fields)
    table = pd.DataFrame(filled, index, list(columns)).astype(columns)
    table.attrs["units"] = dict.fromkeys(("seconds", "time_to_target", "primal_integral"), "s")
    units = {row["unit"] for row in rows.values() if "unit" in row}
    if len(units) == 1 and "" not in units:
        table.attrs["units"] |= dict.fromkeys(("objective", "bound", "best"), units.pop())
    return table


class RunFolder:
    """A comparison's folder. Each run's file holds its row, and the fingerprint of all that this depends on."""

    def __init__(self, folder: Path, keys: Sequence[RunKey]) -> None:
        self._files = StudyFolder(folder, [key.name for key in keys], FolderKind(FORMAT, VERSION, holds_comparison))
        self.save_summary = self._files.write_summary

    def finished(self, key: RunKey, fingerprint: str | None) -> dict[str, Any] | None:
        """Return the row of a run that was made as it would be now. A failure is tried again."""
        data = self._files.stored(key.name)
        if data is None or fingerprint is None or data["scenario"].get("fingerprint") != fingerprint:
            return None
        row = data.get("row")
        return row if isinstance(row, dict) and _is_sound(row) else None

    def save(self, key: RunKey, fingerprint: str | None, row: Mapping[str, Any]) -> None:
        """Write a run's file."""
        finite = {name: None if value == math.inf else value for name, value in row.items()}
        label = {"name": key.name, "fingerprint": fingerprint}
        self._files.write(key.name, json_text({"format": FORMAT, "version": VERSION, "scenario": label, "row": finite}))


def _is_sound(row: Mapping[str, Any]) -> bool:
    try:
        table_of({RunKey("", "", 0): row})
        return row["status"] in MEANINGS and all(math.isfinite(when + cost) for when, cost in row["trace"])
    except (KeyError, TypeError, ValueError):
        return False
