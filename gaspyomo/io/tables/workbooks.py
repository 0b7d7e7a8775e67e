"""The cells of a workbook."""

import io
import posixpath
import re
import warnings
from collections.abc import Callable
from itertools import islice
from typing import Any

from defusedxml import ElementTree

from gaspyomo.base import limits
from gaspyomo.base.errors import InputError, within
from gaspyomo.io.folders import Folder
from gaspyomo.io.tables.grids import LOOK_AHEAD, Grid, Percent, Unusable, filled, of_date

Rows = list[tuple[int, list[Any]]]
_LITERAL = re.compile(r'"[^"]*"|\\.|_.')  # in a number's format


def workbook_grids(
    content: bytes, is_wanted: Callable[[str], bool], most_rows: int = limits.ELEMENTS
) -> dict[str, Grid]:
    """Return the cells of each sheet. Of one whose name is not wanted, only the first rows are read."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this workbook is in the old format or has a password; save it as a plain .xlsx")
    has_formulas = _looked_over(Folder.of_zip(content), is_wanted, most_rows)
    sheets = _sheets(content, is_wanted, values=True)
    if has_formulas:
        for title, rows in _sheets(content, is_wanted, values=False).items():
            for (_, values), (_, formulas) in zip(sheets[title], rows, strict=True):
                values[:] = [_computed(value, formula) for value, formula in zip(values, formulas, strict=True)]
    return {title: Grid(f"sheet {title!r}", list(filled(rows))) for title, rows in sheets.items()}


def _looked_over(archive: Folder, is_wanted: Callable[[str], bool], most_rows: int) -> bool:
    """Refuse what is too large, by counting tags, and say if there are formulas."""
    titles, has_formulas, rows, cells = _titles(archive), False, 0, 0
    for name in archive.names:
        part = archive.load(name)
        with within(name):
            if not name.lower().startswith(("xl/media/", "xl/embeddings/")):
                limits.require_at_most(part.count(b"<"), 4 * limits.VALUES, "XML tags")
                if b"<!DOCTYPE" in part.replace(b"\0", b""):
                    raise InputError("XML entities are not accepted")
        has_formulas |= any(tag in part for tag in (b"<f>", b"<f ", b":f>", b":f "))
        if name in titles and is_wanted(titles[name]):
            limits.require_at_most(cells := cells + part.count(b"<c ") + part.count(b":c "), limits.VALUES, "cells")
            rows += sum(b"</v>" in row or b"</is>" in row for row in part.split(b"</row>")) - 1
            limits.require_at_most(rows, most_rows, "elements" if most_rows == limits.ELEMENTS else "rows")
    return has_formulas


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


def _sheets(content: bytes, is_wanted: Callable[[str], bool], values: bool) -> dict[str, Rows]:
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
                    rows += [(number, [_value(cell) for cell in row])] if row else []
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
    if cell.value is None or cell.data_type == "f" or type(cell.value) in (str, int, float):
        return cell.value
    if isinstance(cell.value, bool):
        return str(cell.value).upper()
    return of_date(cell.value)


def _computed(value: Any, formula: Any) -> Any:
    stale = value is None and formula is not None
    return Unusable("holds a formula that was never computed; open the workbook and save it") if stale else value
