"""Numbers and text in cells, as people type them and as we write them."""

import json
import math
import re
from collections.abc import Iterable
from typing import Any

from gaspyomo.core.display import printable
from gaspyomo.core.errors import InputError, brief
from gaspyomo.io.tables.grids import Grid, Percent, Unusable
from gaspyomo.io.tables.vocabulary import value_among

GUARDED = re.compile(r"'\s*[-+=@]")  # the ' that keeps a spreadsheet from running text
EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1.234 and 1,234 are each a thousand to some
_GROUPS = r"[1-9]\d{{0,2}}(({0}\d{{3}})+|(\s\d{{3}})+|(['’]\d{{3}})+)|[1-9]\d?({0}\d\d)+{0}\d{{3}}"  # the last in lakhs
_SHAPE = r"[-+]?(\d*|" + _GROUPS + r")({1}\d*)?(e[-+]?\d+)?"
SHAPES = {".": re.compile(_SHAPE.format(",", r"\.")), ",": re.compile(_SHAPE.format(r"\.", ","))}  # by decimal sign
NO_VALUE = {"-", "--", "–", "—", "n/a", "n.a.", "na", "none", "null"}
MARK = re.compile(r"(?<=\S)(\s*[*†‡¹²³⁴⁵⁶⁷⁸⁹]+|\s*[\[(](note )?(\d|[a-e])[\])])$", re.IGNORECASE)  # of a footnote
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_TIME = re.compile(rf"\d+([-./])\d\d?\1\d|\d+:\d\d|\d+ days?,|\d\d?\.?[- ]{_MONTH}\b|{_MONTH}\.?[- ]\d", re.IGNORECASE)
_WIDE = str.maketrans("０１２３４５６７８９．，－−", "0123456789.,--")
_WITH_UNIT = re.compile(r"([-+−]?\d[\d.,]*(?:\s\d{3}\b[\d.,]*)*(?:[eE][-+]?\d+)?)\s*([^\d\s.,%].*)")


def as_text(cell: Any) -> str:
    """Return an id or a word. A spreadsheet may hold the id 7 as 7.0."""
    cell = _usable(cell)
    if not isinstance(cell, str):
        return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
    if cell.startswith('"') and cell.endswith('"'):
        try:
            return str(json.loads(cell))
        except ValueError:
            return cell
    return cell[1:] if GUARDED.match(cell) else cell


def as_name(cell: Any) -> str:
    """Return any cell as text, for a heading or a message."""
    if isinstance(cell, Unusable):
        return cell.as_name or "?"
    return "" if cell is None else as_text(cell)


def to_cell(text: str) -> str:
    """Return what `as_text` would turn into this text: in JSON's quotes if a reader would otherwise change it."""
    is_plain = text and text == printable(text).strip() and not text.startswith(('"', "'")) and "_x" not in text
    return text if is_plain else json.dumps(text).replace("_x", "_\\u0078")  # Excel reads _x0041_ as A


def decimal_sign(cells: Iterable[Any]) -> str | None:
    """Return the decimal sign that these numbers show beyond doubt, "" if they show both, or None if neither."""
    texts = {_bare(word) for cell in set(cells) if isinstance(cell, str) for word in cell.split()}
    fits = ([sign for sign, shape in SHAPES.items() if shape.fullmatch(text)] for text in texts if len(text) < 99)
    shown = {signs[0] for signs in fits if len(signs) == 1}
    if len(shown) > 1:
        return ""
    return shown.pop() if shown else None


def usual_sign(grid: Grid, text: str) -> str | None:
    """Return the decimal sign to take where no number shows it, or None if that would be a guess."""
    if "." in text:
        return None if grid.delimiter == ";" else "."
    return "," if grid.delimiter == ";" else None


def is_number(cell: Any) -> bool:
    """Say if a cell holds a number, with or without a unit."""
    return isinstance(cell, int | float) or (isinstance(cell, str) and _is_figure(_bare(with_unit(cell)[0])))


def is_time(cell: Any) -> bool:
    """Say if a cell begins with a date or a time of day."""
    return bool(_TIME.match(as_name(cell)))


def is_per_cent(cell: Any) -> bool:
    """Say if a cell shows a % itself. Its number is then the share of 1."""
    return isinstance(cell, Percent) or (isinstance(cell, str) and MARK.sub("", cell).endswith("%"))


def with_unit(cell: Any) -> tuple[Any, str | None]:
    """Return the two parts of "900 psig" or '24"', or else the cell and None."""
    if isinstance(cell, str) and not _is_figure(_bare(cell)) and (match := _WITH_UNIT.fullmatch(cell)):
        return (match[1], match[2].rstrip("*†‡")) if len(match[2]) < 16 and match[2][0] not in "-–/" else (cell, None)
    return cell, None


def as_number(cell: Any, sign: str | None, grid: Grid) -> float | None:
    """Return a number, an infinite one for "no limit", or None for a dash. `sign` is what `decimal_sign` found."""
    cell = _usable(cell)
    if not isinstance(cell, str):
        if 1e30 < abs(cell) != math.inf:
            raise InputError("is too large")
        return float(cell)
    if cell.isascii() and cell.isdigit() and len(cell) < 16:
        return float(cell)
    text = _bare(cell)
    if text in NO_VALUE:
        return None
    if not _is_figure(text):
        if value_among(text.lstrip("+-"), "unlimited"):
            return -math.inf if text.startswith("-") else math.inf
        raise InputError(f"should be a number (found {brief(cell)}); type one, or leave the cell empty")
    decimal_mark = next(candidate for candidate, shape in SHAPES.items() if shape.fullmatch(text))
    if EITHER.fullmatch(text):
        decimal_mark = (usual_sign(grid, text) if sign is None else sign) or ""
    if not decimal_mark:
        as_thousands = re.sub("[.,]", "", text)
        decimal = text.replace(",", ".")
        raise InputError(f"{cell} could be {as_thousands} or {decimal}; write {as_thousands} or {text}0")
    value = float(re.sub(r"[^-+\de]", lambda mark: "." if mark[0] == decimal_mark else "", text))
    if abs(value) > 1e30:
        raise InputError("is too large")
    return value / 100 if is_per_cent(cell) else value


def _is_figure(text: str) -> bool:
    return (
        len(text) < 99 and any(shape.fullmatch(text) for shape in SHAPES.values()) and bool(re.match(r"[^e]*\d", text))
    )


def _bare(cell: str) -> str:
    """Accountants put a negative number in brackets, or its minus behind it."""
    text = MARK.sub("", cell.lstrip("'")).translate(_WIDE).removesuffix("%").strip().lower()
    text = re.sub(r"^(-?)[$€£]\s*|\s*[$€£]$", r"\1", text)
    negative = re.fullmatch(r"\(\s*([\d.,][^()]*)\)|([\d.,]+)-", text)
    return f"-{(negative[1] or negative[2]).strip()}" if negative else text


def _usable(cell: Any) -> Any:
    if isinstance(cell, Unusable):
        raise InputError(cell.cause)
    return cell
