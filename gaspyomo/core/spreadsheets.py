"""Workbooks and folders of CSV files. A user's text never becomes a formula, and a user's file is never replaced."""

import contextlib
import io
import os
import re
import textwrap
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gaspyomo.core.display import printable
from gaspyomo.core.errors import InputError
from gaspyomo.core.files import (
    peek,
    release,
    require_other_folder,
    require_writable,
    suffix_of,
    write_bytes,
    write_text,
)

if TYPE_CHECKING:
    import pandas as pd

MAX_COLUMNS = 16_000  # of a sheet; further ones go on in the next
MAX_WIDTH = 60  # characters in a workbook's column
BOLD: dict[str, Any] = {"name": "Calibri", "size": 11, "bold": True}
FACT_COLUMNS = 5  # the last column that a fact's text takes


def write_csv(path: Path, table: "pd.DataFrame") -> None:
    """Write a table with its index. Text that a spreadsheet would run as a formula gets a ' in front."""
    cells = table.reset_index()
    for column in cells.select_dtypes(exclude="number"):
        cells[column] = cells[column].map(_without_formula)
    text = cells.to_csv(
        index=False, header=[_without_formula(heading) for heading in cells.columns], lineterminator="\n"
    )
    write_text(path, text if text.isascii() else f"\ufeff{text}")  # without the mark, Excel misreads accents


def write_workbook(
    path: Path, tables: Mapping[str, "pd.DataFrame"], *, empty: bool = False, facts: Sequence[tuple[str, str]] = ()
) -> None:
    """Write a sheet for each table that has rows, or for the `empty` ones too. Any `facts` go under the first.

    A table's `attrs["styles"]` are the formats of its columns. They only show fewer digits; the cells hold all.
    """
    from openpyxl import Workbook  # slow to import

    if suffix_of(path) != ".xlsx":
        raise InputError(f"{path}: the name should end in .xlsx")
    book = Workbook()
    content = io.BytesIO()
    book.remove(book.active)
    for name, table in tables.items():
        if empty or not table.empty:
            for number, first in enumerate(range(0, max(table.shape[1], 1), MAX_COLUMNS), start=1):
                _fill(book.create_sheet(f"{name}_{number}" if first else name), _columns_from(table, first))
    if facts:
        _add_facts(book.worksheets[0], facts)
    book.save(content)
    write_bytes(path, content.getvalue())


def _columns_from(table: "pd.DataFrame", first: int) -> "pd.DataFrame":
    """Return as many columns as a sheet takes, with the index."""
    part = table.iloc[:, first : first + MAX_COLUMNS]
    if styles := table.attrs.get("styles"):
        part.attrs = {"styles": [styles[0], *styles[1:][first : first + MAX_COLUMNS]]}
    return part


def _fill(sheet: Any, table: "pd.DataFrame") -> None:
    """Put a table on a sheet that is ready to read and to print."""
    cells = table.reset_index()
    for row in (cells.columns, *cells.astype(object).where(cells.notna(), None).itertuples(index=False)):
        sheet.append([printable(value) if isinstance(value, str) else value for value in row])
    styles = table.attrs.get("styles") or [""] * cells.shape[1]
    for (head, *body), style in zip(sheet.columns, styles, strict=True):
        _format_column(sheet, head, body, style)
    sheet.freeze_panes = "B2"
    sheet.print_title_rows = "1:1"
    sheet.page_setup.orientation = "landscape"
    sheet.page_setup.fitToHeight = 0
    sheet.sheet_properties.pageSetUpPr.fitToPage = True


def _format_column(sheet: Any, head: Any, body: list[Any], style: str) -> None:
    from openpyxl.styles import Alignment, Font, PatternFill

    texts = [cell for cell in body if isinstance(cell.value, str)]
    numbers = [cell for cell in body if isinstance(cell.value, float)]
    for cell in (head, *texts):
        _keep_as_text(cell)
    if decimals := re.search(r"(\d)f", style):
        for cell in numbers:
            cell.number_format = f"#,##0.{'0' * int(decimals[1])}".rstrip(".")
    longest = max((len(format(cell.value, style or ".10g")) for cell in numbers), default=0)
    width = max(8, longest, min(len(head.value), 24), *(len(cell.value) for cell in texts))
    sheet.column_dimensions[head.column_letter].width = min(width + 3, MAX_WIDTH)
    is_indented = bool(texts) and head.column > 1
    if is_indented:
        for cell in texts:
            cell.alignment = Alignment("left", indent=1, wrap_text=width > MAX_WIDTH)
    head.font = Font(**BOLD)
    head.fill = PatternFill("solid", fgColor="DDE6EE")
    head.alignment = Alignment("left" if texts else "right", "bottom", wrap_text=True, indent=int(is_indented))


def _add_facts(sheet: Any, facts: Sequence[tuple[str, str]]) -> None:
    """Write named facts under a sheet's one row. That row stays for programs, with its sentences hidden."""
    from openpyxl.styles import Alignment, Font

    for head, value in zip(sheet[1], sheet[2], strict=True):
        column = sheet.column_dimensions[head.column_letter]
        column.width = max(min(column.width, 30), 22)
        column.hidden = head.column > FACT_COLUMNS and isinstance(value.value, str)
    for row, (name, text) in enumerate(facts, start=4):
        first = sheet.cell(row, 1, name)
        second = sheet.cell(row, 2, printable(text)[:32_000])
        _keep_as_text(second)
        first.font = Font(**BOLD)
        first.alignment = Alignment(vertical="top")
        second.alignment = Alignment("left", "top", wrap_text=True, indent=1)
        sheet.merge_cells(start_row=row, end_row=row, start_column=2, end_column=FACT_COLUMNS)
        sheet.row_dimensions[row].height = min(
            15 * len(textwrap.wrap(second.value, 22 * (FACT_COLUMNS - 1)) or [""]) + 1, 400
        )
    sheet.freeze_panes = sheet.print_title_rows = None


def _keep_as_text(cell: Any) -> None:
    cell.data_type = "s"
    cell.quotePrefix = _without_formula(cell.value) != cell.value


def _without_formula(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    text = printable(cell)  # a line break could start a new cell
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


if TYPE_CHECKING:
    import pandas as pd

Tables = Mapping[str, "pd.DataFrame"]
SUMMARY = "summary.csv"
EXPORT_SUMMARY = ["network", "status"]
STUDY_SUMMARY = ["scenario", "status", "objective", "seconds"]
COMPARISON_SUMMARY = ["network", "solver", "seed", "status"]
CLOCK_TICK = 2  # seconds, on the coarsest file system


def holds_export(folder: Path) -> bool:
    """Say if a result or a plan was exported to a folder."""
    return _begins_with(folder / SUMMARY, EXPORT_SUMMARY)


def holds_study(folder: Path) -> bool:
    """Say if a study was run in a folder."""
    return _begins_with(folder / SUMMARY, STUDY_SUMMARY)


def holds_comparison(folder: Path) -> bool:
    """Say if solvers were compared in a folder."""
    return _begins_with(folder / SUMMARY, COMPARISON_SUMMARY)


def write_export(folder: Path, tables: Tables) -> None:
    """Write a result's or a plan's tables, in place of those of an earlier one.

    The empty ones are written too, so that none is left from that.
    """
    require_export_folder(folder)
    for path, table in _by_path(folder, tables).items():
        headings = [_without_unit(str(heading)) for heading in (table.index.name, *table.columns)]
        fixed = headings[:1] if headings[0] == "time" else headings[:2]  # a plan's others are the elements' names
        if _holds_data(path) and not (holds_export(folder) and _begins_with(path, fixed)):
            raise not_ours(path)
    _write(folder, tables)


def write_case_tables(folder: Path, tables: Tables) -> None:
    """Write a network's tables, in place of those that were written so before and not edited since.

    Such files are known by all having one time, which is set a little back so that any edit changes it.
    """
    paths = list(_by_path(folder, tables))
    if present := [path for path in paths if _holds_data(path)]:
        newest = max(present, key=lambda path: path.stat().st_mtime_ns)
        if len(present) < len(paths) or any(path.stat().st_mtime_ns < newest.stat().st_mtime_ns for path in present):
            raise not_ours(newest)
    for path in present:
        release(path)
    require_folder(folder)
    _write(folder, tables)
    stamp = int(time.time()) - CLOCK_TICK
    for path in paths:
        with contextlib.suppress(OSError):
            os.utime(path, (stamp, stamp))


def require_export_folder(folder: Path) -> None:
    """Refuse, before any work is done, what is known of a folder that cannot take an export."""
    require_folder(folder)
    if _holds_data(folder / SUMMARY) and not holds_export(folder):
        raise not_ours(folder / SUMMARY)


def require_folder(folder: Path) -> None:
    """Refuse a path that is no folder and cannot become one, or that holds the tables of a network that was read."""
    if folder.is_dir():
        require_other_folder(folder)
    elif folder.exists() or folder.suffix.lower() in (".csv", ".xls", ".xlsx", ".ods", ".json"):
        raise InputError(f"{folder}: expected a folder, which gets a CSV file for each table")
    else:
        require_writable(folder)


def not_ours(path: Path) -> InputError:
    """Return the error for a file of the user's that stands where one of ours would go."""
    cause = "this file would be lost, and it is not as an earlier run of this kind left it"
    return InputError(f"{path}: {cause}; name another folder, or move the file")


def _write(folder: Path, tables: Tables) -> None:
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made: {error.strerror}") from None
    for path in _by_path(folder, tables):
        require_writable(path)
    for path, table in _by_path(folder, tables).items():
        write_csv(path, table)


def _by_path(folder: Path, tables: Tables) -> dict[Path, "pd.DataFrame"]:
    return {folder / f"{name}.csv": table for name, table in tables.items()}


def _holds_data(path: Path) -> bool:
    return os.path.isfile(path) and os.path.getsize(path) > 0


def _begins_with(path: Path, headings: list[str]) -> bool:
    header = peek(path).partition("\n")[0].split(",")
    return [_without_unit(heading) for heading in header[: len(headings)]] == headings


def _without_unit(heading: str) -> str:
    return heading.partition(" [")[0].strip('"')
