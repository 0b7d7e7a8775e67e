"""Tables for spreadsheets, in which users' text is never a formula."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gaspyomo.base.display import printable
from gaspyomo.base.errors import InputError
from gaspyomo.base.files import require_writable, suffix_of, write_bytes, write_text

if TYPE_CHECKING:
    import pandas as pd

WIDEST = 50  # characters in a workbook's column


def write_csv(path: Path, table: "pd.DataFrame") -> None:
    """Write a table with its index. Text that a spreadsheet would run as a formula gets a ' in front."""
    cells = table.reset_index()
    for column in cells.select_dtypes(exclude="number"):
        cells[column] = cells[column].map(_inert)
    text = cells.to_csv(index=False, lineterminator="\n")
    write_text(path, text if text.isascii() else f"\ufeff{text}")  # without the mark, Excel misreads accents


def write_csv_folder(folder: Path, tables: Mapping[str, "pd.DataFrame"]) -> None:
    """Write a file for each table, the empty ones too, so that none is left from an earlier result."""
    require_folder(folder)
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made: {error.strerror}") from None
    for name in tables:
        require_writable(folder / f"{name}.csv")
    for name, table in tables.items():
        write_csv(folder / f"{name}.csv", table)


def require_folder(folder: Path) -> None:
    """Refuse a path that is no folder and cannot become one."""
    if folder.is_dir():
        return
    if folder.exists() or folder.suffix.lower() in (".csv", ".xls", ".xlsx", ".ods", ".json"):
        raise InputError(f"{folder}: expected a folder, which gets a CSV file for each table")
    require_writable(folder)


def write_workbook(path: Path, tables: Mapping[str, "pd.DataFrame"], *, empty: bool = False) -> None:
    """Write a sheet for each table that has rows, or for the `empty` ones too."""
    from openpyxl import Workbook  # slow to import
    from openpyxl.styles import Font

    if suffix_of(path) != ".xlsx":
        raise InputError(f"{path}: the name should end in .xlsx")
    book, content = Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, table in tables.items():
        if table.empty and not empty:
            continue
        sheet, cells = book.create_sheet(name), table.reset_index()
        for row in (cells.columns, *cells.astype(object).where(cells.notna(), None).itertuples(index=False)):
            sheet.append([printable(value) if isinstance(value, str) else value for value in row])
        for column in sheet.columns:
            texts = [cell for cell in column if isinstance(cell.value, str)]
            for cell in texts:
                cell.data_type, cell.quotePrefix = "s", _inert(cell.value) != cell.value
            column[0].font = Font(bold=True)
            width = max(10, *(len(cell.value) for cell in texts))
            sheet.column_dimensions[column[0].column_letter].width = min(width + 2, WIDEST)
        sheet.freeze_panes = "B2"
    book.save(content)
    write_bytes(path, content.getvalue())


def _inert(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    text = printable(cell)  # a line break could start a new cell
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
