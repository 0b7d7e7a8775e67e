"""The cells of a CSV file, a workbook or a DataFrame, before any meaning is given to them."""

import csv
import io
import posixpath
import re
import warnings
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import islice, pairwise
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from defusedxml import ElementTree

from gaspyomo.core.errors import InputError, within
from gaspyomo.core.files import ELEMENTS, VALUES, require_at_most
from gaspyomo.io.folders import Folder, decode
from gaspyomo.io.notes import left_out, unreported

DELIMITERS = ",;\t|"
LOOK_AHEAD = 50  # rows in which a header is looked for
HEADER_WORDS = "id", "name", "value", "station", "scenario", "date"
Rows = list[tuple[int, list[Any]]]


class Unusable(NamedTuple):
    """A cell that is an error if its column is read."""

    cause: str
    as_name: str | None = None  # a date may name a scenario


class Percent(float):
    """A number that its cell shows as per cent: 0.8 for 80%."""


class Merged(NamedTuple):
    """A workbook's cell that covers several: their rows from 1, and their columns from 0."""

    rows: range
    columns: range
    cell: Any


class Grid(NamedTuple):
    """Rows that hold anything, with their numbers. A cell is stripped text, a number, `Unusable` or None."""

    place: str  # for messages
    rows: Rows
    delimiter: str = ""  # of a CSV file
    merged: tuple[Merged, ...] = ()  # each stands only in its first row and column
    is_transposed: bool = False  # its rows are the sheet's columns

    def spread(self, body: Rows, headed: Collection[int] = ()) -> Rows:
        """Return the rows below a header, with each merged cell in all that it covers.

        It only goes sideways into the columns that are `headed`, and not if it is all that its row holds.
        """
        if not self.merged or not body:
            return body
        numbers = [number for number, _ in body]
        rows = [list(row) for _, row in body]
        for span in self.merged:
            if not (span.rows.start >= numbers[0]):
                continue
            for index in range(bisect_left(numbers, span.rows.start), bisect_left(numbers, span.rows.stop)):
                first = span.columns.start
                has_others = any(cell is not None for i, cell in enumerate(body[index][1]) if i != first)
                for i in (first, *(i for i in headed if has_others and i in span.columns)):
                    rows[index] += [None] * (i + 1 - len(rows[index]))
                    rows[index][i] = span.cell
        return list(zip(numbers, rows, strict=True))


def cell_at(row: list[Any], position: int | None) -> Any:
    """Return a row's cell, counted from 0, or None if the row ends before it or there is no such column."""
    return row[position] if position is not None and position < len(row) else None


def _size_of(text: str) -> tuple[int, int]:
    """Return the rows of a CSV file under its header, and its cells, without reading them."""
    require_at_most(text.count("\n"), 4 * ELEMENTS, "lines")
    lines = text.count("\n") + (not text.endswith("\n"))
    blank = len(re.findall(r"\n[,;\t| ]*+(?=\n)", text))
    return lines - blank - 1, max(map(text.count, DELIMITERS)) + lines


def csv_grid(name: str, text: str) -> Grid:
    """Return the cells of a CSV file, whichever sign separates them."""
    require_at_most(_size_of(text)[1], VALUES, "cells")
    if stated := re.match(r'\s*"?sep=(.)"?.*', text, re.IGNORECASE):  # Excel's own hint
        delimiter = stated[1]
        text = text[stated.end() :]
    else:
        delimiter = max(DELIMITERS, key=lambda sign: _words_in_header(text, sign))
    try:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        return Grid(name, list(filled((reader.line_num, row) for row in reader)), delimiter)
    except (csv.Error, ValueError) as error:
        raise InputError(f"not valid CSV: {error}") from None


def folder_grids(
    folder: Folder, paths: list[PurePosixPath], encoding: str | None, is_wanted: Callable[[str], bool]
) -> dict[str, Grid]:
    """Return the cells of each file, by its name. Of one whose name is not wanted, only the first lines are read."""
    texts = {}
    rows = 0
    count = 0
    for path in paths:
        raw = folder.load(str(path))
        with within(path):
            if not is_wanted(path.stem):
                texts[path] = _first_lines(raw, encoding)
            elif (text := decode(raw, encoding, may_be_empty=True)).strip():
                texts[path] = text
                file_rows, file_cells = _size_of(text)
                rows += file_rows
                count += file_cells
                require_at_most(count, VALUES, "cells")
                require_at_most(rows, ELEMENTS, "elements")
    if twice := [stem for stem, times in Counter(path.stem for path in texts).items() if times > 1 and is_wanted(stem)]:
        raise InputError(f"two files are called {twice[0]!r}; keep one")
    grids = {}
    for path, text in texts.items():
        with within(path):
            grids[path.stem] = csv_grid(str(path), text)
    return grids


def _first_lines(raw: bytes, encoding: str | None) -> str:
    """A file that is not wanted need not be text. The cause then stands for its lines, so that it is still named."""
    try:
        with unreported():
            return "\n".join(decode(raw, encoding)[: 2**16].splitlines()[:LOOK_AHEAD])
    except InputError as error:
        return str(error)


def of_date(date: object) -> Unusable:
    """Return the cell for a date or a time."""
    cause = f"holds the date or time {date}; format the column as text or as numbers, and type it again"
    return Unusable(cause, str(date).removesuffix(" 00:00:00"))


def filled(rows: Iterable[tuple[int, list[Any]]]) -> Iterator[tuple[int, list[Any]]]:
    """Yield the rows that hold anything, with their text stripped."""
    for number, row in rows:
        cells = [(cell.strip().strip("\u200b\ufeff") or None) if isinstance(cell, str) else cell for cell in row]
        if any(cell is not None for cell in cells):
            yield number, cells


def _words_in_header(text: str, delimiter: str) -> int:
    """Return in how many of the first lines this sign sets words apart, the header counting most."""
    lines = [re.sub(r'"[^"]*+"', "x", line).split(delimiter) for line in text[: 2**16].split("\n")[:LOOK_AHEAD]]
    is_header = [any(cell.strip(" '").lower() in HEADER_WORDS for cell in line) for line in lines]
    # A decimal comma stands between digits, so it is no evidence.
    counts = [
        sum(not (left[-1:].isdigit() and right[:1].isdigit()) for left, right in pairwise(line)) for line in lines
    ]
    return sum(count * (1000 if header else 1) for count, header in zip(counts, is_header, strict=True))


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


def workbook_grids(content: bytes, is_wanted: Callable[[str], bool], max_rows: int = ELEMENTS) -> dict[str, Grid]:
    """Return the cells of each sheet. Of one whose name is not wanted, only the first rows are read."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this workbook is in the old format or has a password; save it as a plain .xlsx")
    survey = _looked_over(Folder.of_zip(content), is_wanted, max_rows)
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

    by_number = dict(rows)
    merged = []
    for reference in survey.merged.get(title, ()):
        left, top, right, bottom = range_boundaries(reference.decode())
        cell = cell_at(by_number.get(top, []), left - 1)
        if cell is not None:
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


def _looked_over(archive: Folder, is_wanted: Callable[[str], bool], max_rows: int) -> _Survey:
    """Refuse what is too large, by counting tags, and see what openpyxl does not tell."""
    titles = _titles(archive)
    merged = {}
    has_formulas = has_placeholders = has_strikes = False
    rows = cells = 0
    for name in archive.names:
        part = archive.load(name)
        with within(name):
            if not name.lower().startswith(("xl/media/", "xl/embeddings/")):
                require_at_most(part.count(b"<"), 4 * VALUES, "XML tags")
                if b"<!DOCTYPE" in part.replace(b"\0", b""):
                    raise InputError("XML entities are not accepted")
        has_formulas |= any(tag in part for tag in (b"<f>", b"<f ", b":f>", b":f "))
        has_placeholders |= name.endswith("workbook.xml") and bool(_TO_BE_COMPUTED.search(part))
        has_strikes |= name.endswith("styles.xml") and b"strike" in part
        if name in titles and is_wanted(titles[name]):
            merged[titles[name]] = _MERGED.findall(part)
            require_at_most(len(merged[titles[name]]), ELEMENTS, "merged cells")
            cells += part.count(b"<c ") + part.count(b":c ")
            require_at_most(cells, VALUES, "cells")
            rows += sum(b"</v>" in row or b"</is>" in row for row in part.split(b"</row>")) - 1
            require_at_most(rows, max_rows, "elements" if max_rows == ELEMENTS else "rows")
    return _Survey(has_formulas, has_placeholders, has_strikes, merged)


def _titles(archive: Folder) -> dict[str, str]:
    """Return each sheet's title by its file. openpyxl would first read all the workbook's text."""
    try:
        parts = [archive.load(name) for name in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")]
        book, links = (ElementTree.fromstring(part if len(part) < 2**24 else b"") for part in parts)
    except (KeyError, LookupError, SyntaxError, ValueError):  # then openpyxl says what is wrong
        return {}
    files = {link.get("Id"): posixpath.join("xl", link.get("Target", "")).lstrip("/") for link in links}
    sheets = (element.attrib for element in book.iter() if element.tag.endswith("}sheet"))
    return {
        files.get(link_id, ""): sheet.get("name", "")
        for sheet in sheets
        for key, link_id in sheet.items()
        if key[-3:] == "}id"
    }


def _sheets(
    content: bytes, is_wanted: Callable[[str], bool], read: Callable[[Any], Any], *, values: bool
) -> dict[str, Rows]:
    from openpyxl import load_workbook  # slow to import

    sheets: dict[str, Rows] = {}
    count = 0
    try:
        with warnings.catch_warnings(action="ignore"):  # they are about styles and drawings
            book = load_workbook(io.BytesIO(content), read_only=True, data_only=values, keep_links=False)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # the size that a sheet states is often wrong
                rows = sheets.setdefault(sheet.title, [])
                max_rows = None if is_wanted(sheet.title) else 2 * LOOK_AHEAD
                for number, row in enumerate(islice(sheet.iter_rows(), max_rows), start=1):
                    count += max(len(row), 1)
                    require_at_most(count, VALUES, "cells")
                    if row:
                        rows.append((number, [read(cell) for cell in row]))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever a broken part causes
        raise InputError(f"not a valid workbook ({type(error).__name__}: {str(error)[:200]})") from None
    return sheets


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
