"""The cells of a table before any meaning is given to them, and those of a CSV file."""

import csv
import io
import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import pairwise
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from gaspyomo.base import limits
from gaspyomo.base.errors import InputError, within
from gaspyomo.io.folders import Folder
from gaspyomo.io.notes import unreported
from gaspyomo.io.text import decode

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

    def spread(self, body: Rows, headed: Collection[int] = ()) -> Rows:
        """Return the rows below a header, with each merged cell in all that it covers.

        It only goes sideways into the columns that are `headed`, and not if it is all that its row holds.
        """
        if not self.merged or not body:
            return body
        numbers = [number for number, _ in body]
        rows = [list(row) for _, row in body]
        for span in (span for span in self.merged if span.rows.start >= numbers[0]):
            for at in range(bisect_left(numbers, span.rows.start), bisect_left(numbers, span.rows.stop)):
                first = span.columns.start
                has_others = any(cell is not None for i, cell in enumerate(body[at][1]) if i != first)
                for i in (first, *(i for i in headed if has_others and i in span.columns)):
                    rows[at] += [None] * (i + 1 - len(rows[at]))
                    rows[at][i] = span.cell
        return list(zip(numbers, rows, strict=True))


def cell_at(row: list[Any], position: int | None) -> Any:
    """Return a row's cell, counted from 0, or None if the row ends before it or there is no such column."""
    return row[position] if position is not None and position < len(row) else None


def _size_of(text: str) -> tuple[int, int]:
    """Return the rows of a CSV file under its header, and its cells, without reading them."""
    limits.require_at_most(text.count("\n"), 4 * limits.ELEMENTS, "lines")
    lines, blank = text.count("\n") + (not text.endswith("\n")), len(re.findall(r"\n[,;\t| ]*+(?=\n)", text))
    return lines - blank - 1, max(map(text.count, DELIMITERS)) + lines


def csv_grid(name: str, text: str) -> Grid:
    """Return the cells of a CSV file, whichever sign separates them."""
    limits.require_at_most(_size_of(text)[1], limits.VALUES, "cells")
    if stated := re.match(r'\s*"?sep=(.)"?.*', text, re.IGNORECASE):  # Excel's own hint
        delimiter, text = stated[1], text[stated.end() :]
    else:
        delimiter = max(DELIMITERS, key=lambda each: _words_in_header(text, each))
    try:
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        return Grid(name, list(filled((reader.line_num, row) for row in reader)), delimiter)
    except (csv.Error, ValueError) as error:
        raise InputError(f"not valid CSV: {error}") from None


def folder_grids(
    folder: Folder, paths: list[PurePosixPath], encoding: str | None, is_wanted: Callable[[str], bool]
) -> dict[str, Grid]:
    """Return the cells of each file, by its name. Of one whose name is not wanted, only the first lines are read."""
    texts, rows, count = {}, 0, 0
    for path in paths:
        raw = folder.load(str(path))
        with within(path):
            if not is_wanted(path.stem):
                texts[path] = _first_lines(raw, encoding)
            elif (text := decode(raw, encoding, may_be_empty=True)).strip():
                own = _size_of(texts.setdefault(path, text))
                limits.require_at_most(count := count + own[1], limits.VALUES, "cells")
                limits.require_at_most(rows := rows + own[0], limits.ELEMENTS, "elements")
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
    counts = [sum(not (a[-1:].isdigit() and b[:1].isdigit()) for a, b in pairwise(line)) for line in lines]
    return sum(count * (1000 if header else 1) for count, header in zip(counts, is_header, strict=True))
