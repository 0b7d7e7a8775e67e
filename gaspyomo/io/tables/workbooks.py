"""The cells of a workbook."""

import io
import posixpath
import re
import warnings
from collections.abc import Callable
from itertools import islice
from typing import Any, NamedTuple

from defusedxml import ElementTree

from gaspyomo.base import limits
from gaspyomo.base.errors import InputError, within
from gaspyomo.io.folders import Folder
from gaspyomo.io.notes import left_out
from gaspyomo.io.tables.grids import LOOK_AHEAD, Grid, Merged, Percent, Rows, Unusable, cell_at, filled, of_date

_LITERAL = re.compile(r'"[^"]*"|\\.|_.')  # in a number's format
_MERGED = re.compile(rb"""mergeCell ref=["']([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})""")
_TO_BE_COMPUTED = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
OTHER_WORKBOOKS = dict.fromkeys((".xls", ".xlsb", ".ods"), "save this workbook as .xlsx")
STALE = Unusable("holds a formula that was never computed; open the workbook, recalculate it and save it")
STRUCK = "is struck out, but the rest of its row is not; strike out the whole row, or delete the cell"


class _Survey(NamedTuple):
    """What a look at a workbook's XML shows. With `has_placeholders`, a program wrote 0 for its formulas' values."""

    has_formulas: bool
    has_placeholders: bool
    has_strikes: bool
    merged: dict[str, list[bytes]]  # such as b"A1:B2", by the sheet's title


def workbook_grids(
    content: bytes, is_wanted: Callable[[str], bool], most_rows: int = limits.ELEMENTS
) -> dict[str, Grid]:
    """Return the cells of each sheet. Of one whose name is not wanted, only the first rows are read."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this workbook is in the old format or has a password; save it as a plain .xlsx")
    survey = _looked_over(Folder.of_zip(content), is_wanted, most_rows)
    sheets = _sheets(content, is_wanted, _struck_or_value if survey.has_strikes else _value, values=True)
    if survey.has_formulas:
        for title, rows in _sheets(content, is_wanted, lambda cell: cell.data_type == "f", values=False).items():
            for (_, values), (_, are_formulas) in zip(sheets[title], rows, strict=True):
                for i in (i for i, is_formula in enumerate(are_formulas) if is_formula):
                    if values[i] is None or (survey.has_placeholders and values[i] == 0):
                        values[i] = STALE
    return {title: _grid(title, list(filled(rows)), survey, is_wanted(title)) for title, rows in sheets.items()}


def _grid(title: str, rows: Rows, survey: _Survey, is_wanted: bool) -> Grid:
    from openpyxl.utils import range_boundaries  # slow to import

    by_number, merged = dict(rows), []
    for reference in survey.merged.get(title, ()):
        left, top, right, bottom = range_boundaries(reference.decode())
        if (cell := cell_at(by_number.get(top, []), left - 1)) is not None:
            merged.append(Merged(range(top, bottom + 1), range(left - 1, right), cell))
    if survey.has_strikes and is_wanted:
        rows = _without_struck(title, rows)
    return Grid(f"sheet {title!r}", rows, merged=tuple(merged))


def _without_struck(title: str, rows: Rows) -> Rows:
    """Leave out the rows and the columns that are struck out whole."""
    kept = []
    for number, row in rows:
        if all(cell is None or _is_struck(cell) for cell in row):
            left_out("what is struck out", f"row {number} of {title}")
        else:
            kept.append((number, row))
    for i in sorted({i for _, row in kept for i, cell in enumerate(row) if _is_struck(cell)}):
        holders = [row for _, row in kept if i < len(row) and row[i] is not None]
        if len(holders) > 1 and all(_is_struck(row[i]) for row in holders):
            left_out("what is struck out", f"{holders[0][i].as_name} of {title}")
            for row in holders:
                row[i] = None
    return list(filled(kept))


def _is_struck(cell: Any) -> bool:
    return isinstance(cell, Unusable) and cell.cause == STRUCK


def _looked_over(archive: Folder, is_wanted: Callable[[str], bool], most_rows: int) -> _Survey:
    """Refuse what is too large, by counting tags, and see what openpyxl does not tell."""
    titles, merged = _titles(archive), {}
    has_formulas = has_placeholders = has_strikes = False
    rows = cells = 0
    for name in archive.names:
        part = archive.load(name)
        with within(name):
            if not name.lower().startswith(("xl/media/", "xl/embeddings/")):
                limits.require_at_most(part.count(b"<"), 4 * limits.VALUES, "XML tags")
                if b"<!DOCTYPE" in part.replace(b"\0", b""):
                    raise InputError("XML entities are not accepted")
        has_formulas |= any(tag in part for tag in (b"<f>", b"<f ", b":f>", b":f "))
        has_placeholders |= name.endswith("workbook.xml") and bool(_TO_BE_COMPUTED.search(part))
        has_strikes |= name.endswith("styles.xml") and b"strike" in part
        if name in titles and is_wanted(titles[name]):
            merged[titles[name]] = _MERGED.findall(part)
            limits.require_at_most(len(merged[titles[name]]), limits.ELEMENTS, "merged cells")
            limits.require_at_most(cells := cells + part.count(b"<c ") + part.count(b":c "), limits.VALUES, "cells")
            rows += sum(b"</v>" in row or b"</is>" in row for row in part.split(b"</row>")) - 1
            limits.require_at_most(rows, most_rows, "elements" if most_rows == limits.ELEMENTS else "rows")
    return _Survey(has_formulas, has_placeholders, has_strikes, merged)


def _titles(archive: Folder) -> dict[str, str]:
    """Return each sheet's title by its file. openpyxl would first read all the workbook's text."""
    try:
        parts = [archive.load(name) for name in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")]
        book, links = (ElementTree.fromstring(part if len(part) < 2**24 else b"") for part in parts)
    except (KeyError, LookupError, SyntaxError, ValueError):  # then openpyxl says what is wrong
        return {}
    files = {link.get("Id"): posixpath.join("xl", link.get("Target", "")).lstrip("/") for link in links}
    sheets = (each.attrib for each in book.iter() if each.tag.endswith("}sheet"))
    return {
        files.get(own, ""): each.get("name", "") for each in sheets for key, own in each.items() if key[-3:] == "}id"
    }


def _sheets(
    content: bytes, is_wanted: Callable[[str], bool], read: Callable[[Any], Any], *, values: bool
) -> dict[str, Rows]:
    from openpyxl import load_workbook  # slow to import

    found, count = dict[str, Rows](), 0
    try:
        with warnings.catch_warnings(action="ignore"):  # they are about styles and drawings
            book = load_workbook(io.BytesIO(content), read_only=True, data_only=values, keep_links=False)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # the size that a sheet states is often wrong
                rows, most = found.setdefault(sheet.title, []), None if is_wanted(sheet.title) else 2 * LOOK_AHEAD
                for number, row in enumerate(islice(sheet.iter_rows(), most), start=1):
                    limits.require_at_most(count := count + max(len(row), 1), limits.VALUES, "cells")
                    rows += [(number, [read(cell) for cell in row])] if row else []
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever a broken part causes
        raise InputError(f"not a valid workbook ({type(error).__name__}: {str(error)[:200]})") from None
    return found


def _value(cell: Any) -> Any:
    if cell.data_type == "e":
        return Unusable(f"holds the error {cell.value}; mend its formula")
    if cell.value is None and cell.data_type in ("s", "str"):
        return ""  # a formula's empty text
    if type(cell.value) in (int, float) and abs(cell.value) < 1e30 and "%" in (style := cell.number_format or ""):
        return Percent(cell.value) if "%" in _LITERAL.sub("", style) else cell.value
    if cell.value is None or type(cell.value) in (str, int, float):
        return cell.value
    if isinstance(cell.value, bool):
        return str(cell.value).upper()
    return of_date(cell.value)


def _struck_or_value(cell: Any) -> Any:
    is_struck = cell.value is not None and str(cell.value).strip() and cell.font.strike
    return Unusable(STRUCK, str(cell.value).strip()) if is_struck else _value(cell)
