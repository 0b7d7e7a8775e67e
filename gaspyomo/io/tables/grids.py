"""The cells of a CSV file or a workbook, before any meaning is given to them."""

import csv
import io
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

from gaspyomo.base import limits
from gaspyomo.base.errors import InputError, within
from gaspyomo.io.folders import Folder

SUFFIXES = ".csv", ".tsv"
DELIMITERS = ",;\t|"
LOOK_AHEAD = 50  # rows in which a header is looked for
HEADER_WORDS = "id", "name", "value", "station", "scenario", "date"


class Unusable(NamedTuple):
    """A cell that is an error if its column is read."""

    cause: str
    as_name: str | None = None  # a date may name a scenario


class Grid(NamedTuple):
    """Rows that hold anything, with their numbers. A cell is stripped text, a number, `Unusable` or None."""

    place: str  # for messages
    rows: list[tuple[int, list[Any]]]
    delimiter: str = ""  # of a CSV file


def csv_grid(name: str, text: str) -> Grid:
    """Return the cells of a CSV file, whichever sign separates them."""
    limits.require_at_most(text.count("\n"), 4 * limits.ELEMENTS, "lines")
    limits.require_at_most(max(map(text.count, DELIMITERS)), limits.VALUES, "cells")
    if stated := re.match(r'\s*"?sep=(.)"?.*', text, re.IGNORECASE):  # Excel's own hint
        delimiter, text = stated[1], text[stated.end() :]
    else:
        delimiter = max(DELIMITERS, key=lambda each: _words_in_header(text, each))
    try:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        return Grid(name, list(_filled((reader.line_num, row) for row in reader)), delimiter)
    except (csv.Error, ValueError) as error:
        raise InputError(f"not valid CSV: {error}") from None


def workbook_grids(content: bytes, is_wanted: Callable[[str], bool]) -> dict[str, Grid]:
    """Return the cells of the sheets whose names are wanted."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this workbook is in the old format or has a password; save it as a plain .xlsx")
    archive, has_formulas = Folder.of_zip(content), False
    for name in archive.names:
        part = archive.load(name)
        with within(name):
            if not name.lower().startswith(("xl/media/", "xl/embeddings/")):
                limits.require_at_most(part.count(b"<"), 4 * limits.VALUES, "XML tags")
                if b"<!DOCTYPE" in part.replace(b"\0", b""):
                    raise InputError("XML entities are not accepted")
        has_formulas |= bool(re.search(rb"<(\w+:)?f[ >]", part))
    sheets = _sheets(content, is_wanted, values=True)
    if has_formulas:
        for title, rows in _sheets(content, sheets.__contains__, values=False).items():
            for (_, values), (_, formulas) in zip(sheets[title], rows, strict=True):
                values[:] = [_computed(value, formula) for value, formula in zip(values, formulas, strict=True)]
    return {title: Grid(f"sheet {title!r}", list(_filled(rows))) for title, rows in sheets.items()}


def _sheets(content: bytes, is_wanted: Callable[[str], bool], values: bool) -> dict[str, list[tuple[int, list[Any]]]]:
    from openpyxl import load_workbook  # slow to import

    found, count = dict[str, list[tuple[int, list[Any]]]](), 0
    try:
        with warnings.catch_warnings(action="ignore"):  # they are about styles and drawings
            book = load_workbook(io.BytesIO(content), read_only=True, data_only=values, keep_links=False)
            for sheet in filter(lambda sheet: is_wanted(sheet.title), book.worksheets):
                sheet.reset_dimensions()  # the size that a sheet states is often wrong
                rows = found[sheet.title] = []
                for number, row in enumerate(sheet.iter_rows(), start=1):
                    limits.require_at_most(count := count + max(len(row), 1), limits.VALUES, "cells")
                    rows += [(number, [_value(cell) for cell in row])] if row else []
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever a broken part causes
        raise InputError(f"not a valid workbook ({type(error).__name__}: {str(error)[:200]})") from None
    return found


def _value(cell: Any) -> Any:
    if cell.data_type == "e":
        return Unusable(f"holds the error {cell.value}")
    if cell.value is None and cell.data_type in ("s", "str"):
        return ""  # a formula's empty text
    if cell.value is None or cell.data_type == "f" or type(cell.value) in (str, int, float):
        return cell.value
    if isinstance(cell.value, bool):
        return str(cell.value).upper()
    return of_date(cell.value)


def of_date(date: object) -> Unusable:
    """Return the cell for a date or a time."""
    cause = f"holds the date or time {date}; format the column as text or as numbers, and type it again"
    return Unusable(cause, str(date).removesuffix(" 00:00:00"))


def _computed(value: Any, formula: Any) -> Any:
    stale = value is None and formula is not None
    return Unusable("holds a formula that was never computed; open the workbook and save it") if stale else value


def _filled(rows: Iterable[tuple[int, list[Any]]]) -> Iterator[tuple[int, list[Any]]]:
    for number, row in rows:
        cells = [(cell.strip().strip("\u200b\ufeff") or None) if isinstance(cell, str) else cell for cell in row]
        if any(cell is not None for cell in cells):
            yield number, cells


def _words_in_header(text: str, delimiter: str) -> int:
    """Return in how many of the first lines this sign sets words apart, the header counting most."""
    lines = [re.sub(r'"[^"]*+"', "x", line).split(delimiter) for line in text[: 2**16].split("\n")[:LOOK_AHEAD]]
    is_header = [any(cell.strip(" '").lower() in HEADER_WORDS for cell in line) for line in lines]
    # A decimal comma stands between digits, so it is no evidence.
    counts = [sum(not (a[-1:].isdigit() and b[:1].isdigit()) for a, b in pairwise(line)) for line in lines]
    return sum(count * (1000 if header else 1) for count, header in zip(counts, is_header, strict=True))
