"""Tables for spreadsheets, in which users' text is never a formula."""

import io
import re
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gaspyomo.base.display import printable
from gaspyomo.base.errors import InputError
from gaspyomo.base.files import suffix_of, write_bytes, write_text

if TYPE_CHECKING:
    import pandas as pd

MOST_COLUMNS = 16_000  # of a sheet; further ones go on in the next
WIDEST = 60  # characters in a workbook's column
BOLD: dict[str, Any] = {"name": "Calibri", "size": 11, "bold": True}
SPAN = 5  # the last column that a fact's text takes


def write_csv(path: Path, table: "pd.DataFrame") -> None:
    """Write a table with its index. Text that a spreadsheet would run as a formula gets a ' in front."""
    cells = table.reset_index()
    for column in cells.select_dtypes(exclude="number"):
        cells[column] = cells[column].map(_inert)
    text = cells.to_csv(index=False, header=[_inert(heading) for heading in cells.columns], lineterminator="\n")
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
    book, content = Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, table in tables.items():
        if empty or not table.empty:
            for number, first in enumerate(range(0, max(table.shape[1], 1), MOST_COLUMNS), start=1):
                _fill(book.create_sheet(f"{name}_{number}" if first else name), _columns_from(table, first))
    if facts:
        _add_facts(book.worksheets[0], facts)
    book.save(content)
    write_bytes(path, content.getvalue())


def _columns_from(table: "pd.DataFrame", first: int) -> "pd.DataFrame":
    """Return as many columns as a sheet takes, with the index."""
    part = table.iloc[:, first : first + MOST_COLUMNS]
    if styles := table.attrs.get("styles"):
        part.attrs = {"styles": [styles[0], *styles[1:][first : first + MOST_COLUMNS]]}
    return part


def _fill(sheet: Any, table: "pd.DataFrame") -> None:
    from openpyxl.styles import Alignment, Font, PatternFill

    cells = table.reset_index()
    for row in (cells.columns, *cells.astype(object).where(cells.notna(), None).itertuples(index=False)):
        sheet.append([printable(value) if isinstance(value, str) else value for value in row])
    for (head, *body), style in zip(sheet.columns, table.attrs.get("styles") or [""] * cells.shape[1], strict=True):
        texts, numbers = ([cell for cell in body if isinstance(cell.value, kind)] for kind in (str, float))
        for cell in (head, *texts):
            _keep_as_text(cell)
        decimals = re.search(r"(\d)f", style)
        for cell in numbers if decimals else ():
            cell.number_format = f"#,##0.{'0' * int(decimals[1])}".rstrip(".") if decimals else "General"
        longest = max((len(format(cell.value, style or ".10g")) for cell in numbers), default=0)
        width = max(8, longest, min(len(head.value), 24), *(len(cell.value) for cell in texts))
        sheet.column_dimensions[head.column_letter].width = min(width + 3, WIDEST)
        for cell in texts if head.column > 1 else ():
            cell.alignment = Alignment("left", indent=1, wrap_text=width > WIDEST)
        head.font, head.fill = Font(**BOLD), PatternFill("solid", fgColor="DDE6EE")
        head.alignment = Alignment(
            "left" if texts else "right", "bottom", wrap_text=True, indent=int(bool(texts) and head.column > 1)
        )
    sheet.freeze_panes, sheet.print_title_rows = "B2", "1:1"
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    sheet.sheet_properties.pageSetUpPr.fitToPage = True


def _add_facts(sheet: Any, facts: Sequence[tuple[str, str]]) -> None:
    """The one row above them stays for programs, but its sentences are hidden, since the facts have them."""
    from openpyxl.styles import Alignment, Font

    for head, value in zip(sheet[1], sheet[2], strict=True):
        own = sheet.column_dimensions[head.column_letter]
        own.width = max(min(own.width, 30), 22)
        own.hidden = head.column > SPAN and isinstance(value.value, str)
    for row, (name, text) in enumerate(facts, start=4):
        first, second = sheet.cell(row, 1, name), sheet.cell(row, 2, printable(text)[:32_000])
        _keep_as_text(second)
        first.font, first.alignment = Font(**BOLD), Alignment(vertical="top")
        second.alignment = Alignment("left", "top", wrap_text=True, indent=1)
        sheet.merge_cells(start_row=row, end_row=row, start_column=2, end_column=SPAN)
        sheet.row_dimensions[row].height = min(15 * len(textwrap.wrap(second.value, 22 * (SPAN - 1)) or [""]) + 1, 400)
    sheet.freeze_panes = sheet.print_title_rows = None


def _keep_as_text(cell: Any) -> None:
    cell.data_type, cell.quotePrefix = "s", _inert(cell.value) != cell.value


def _inert(cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    text = printable(cell)  # a line break could start a new cell
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
