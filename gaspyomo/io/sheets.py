"""Tables for spreadsheets."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from gaspyomo.io.files import write_text

if TYPE_CHECKING:
    import pandas as pd


def write_csv(path: Path, table: "pd.DataFrame") -> None:
    """Write a table with its index. Text that a spreadsheet would run as a formula gets a ' in front."""
    cells = table.reset_index()
    for column in cells.select_dtypes(exclude="number"):
        cells[column] = cells[column].map(_inert)
    write_text(path, cells.to_csv(index=False, lineterminator="\n"))


def _inert(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell
