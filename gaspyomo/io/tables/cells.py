"""Numbers and text in cells, as people type them and as we write them."""

import json
import re
from collections.abc import Iterable
from typing import Any

from gaspyomo.base.display import printable
from gaspyomo.base.errors import InputError
from gaspyomo.base.fields import brief
from gaspyomo.io.tables.grids import Grid, Unusable

GUARDED = re.compile(r"'\s*[-+=@]")  # the ' that keeps a spreadsheet from running text
EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1.234 and 1,234 are each a thousand to some
_SHAPE = r"[-+]?(\d*|[1-9]\d{{0,2}}(({0}\d{{3}})+|(\s\d{{3}})+|(['’]\d{{3}})+))({1}\d*)?(e[-+]?\d+)?"
SHAPES = {".": re.compile(_SHAPE.format(",", r"\.")), ",": re.compile(_SHAPE.format(r"\.", ","))}  # by decimal sign
NO_VALUE = {"-", "–", "—", "n/a", "na", "none", "null"}


def as_text(cell: Any) -> str:
    """Return an id or a word. A spreadsheet may hold the id 7 as 7.0."""
    if not isinstance(cell := _usable(cell), str):
        return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
    if cell.startswith('"') and cell.endswith('"'):
        try:
            return str(json.loads(cell))
        except ValueError:
            return cell
    return cell[1:] if GUARDED.match(cell) else cell


def to_cell(text: str) -> str:
    """Return what `as_text` would turn into this text: in JSON's quotes if a reader would otherwise change it."""
    is_plain = text and text == printable(text).strip() and not text.startswith(('"', "'")) and "_x" not in text
    return text if is_plain else json.dumps(text).replace("_x", "_\\u0078")  # Excel reads _x0041_ as A


def decimal_sign(cells: Iterable[Any]) -> str | None:
    """Return the decimal sign that these numbers show beyond doubt, "" if they show both, or None if neither."""
    texts = (_bare(word) for cell in cells if isinstance(cell, str) for word in cell.split())
    fits = ([sign for sign, shape in SHAPES.items() if shape.fullmatch(text)] for text in texts)
    shown = {signs[0] for signs in fits if len(signs) == 1}
    return None if not shown else shown.pop() if len(shown) == 1 else ""


def usual_sign(grid: Grid, text: str) -> str | None:
    """Return the decimal sign to take where no number shows it, or None if that would be a guess."""
    if "." in text:
        return None if grid.delimiter == ";" else "."
    return "," if grid.delimiter == ";" else None


def as_number(cell: Any, sign: str | None, grid: Grid) -> float | None:
    """Return a number, or None for a dash. `sign` is what `decimal_sign` found."""
    if not isinstance(cell := _usable(cell), str):
        if abs(cell) > 1e30:
            raise InputError("is too large")
        return float(cell)
    if (text := _bare(cell)) in NO_VALUE:
        return None
    fits = [each for each, shape in SHAPES.items() if len(text) < 99 and shape.fullmatch(text)]
    if not fits or not re.match(r"[^e]*\d", text):
        raise InputError(f"should be a number (found {brief(cell)})")
    if EITHER.fullmatch(text):
        if not (found := usual_sign(grid, text) if sign is None else sign):
            whole, decimal = re.sub("[.,]", "", text), text.replace(",", ".")
            raise InputError(f"{cell} could be {whole} or {decimal}; write {whole} or {text}0")
        fits = [found]
    value = float(re.sub(r"[^-+\de]", lambda mark: "." if mark[0] == fits[0] else "", text))
    return as_number(value / 100 if cell.endswith("%") else value, sign, grid)


def _bare(cell: str) -> str:
    return cell.lstrip("'").removesuffix("%").strip().lower().replace("−", "-")


def _usable(cell: Any) -> Any:
    if isinstance(cell, Unusable):
        raise InputError(cell.cause)
    return cell
