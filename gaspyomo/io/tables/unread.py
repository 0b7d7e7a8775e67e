"""What is not read. It is always named, and where it may hold a flow or a limit, the reader stops and asks."""

import re
import shlex
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from gaspyomo.base.measures.scales import DIFFERENCE
from gaspyomo.io.notes import left_out, note
from gaspyomo.io.tables import cells
from gaspyomo.io.tables.grids import LOOK_AHEAD, Grid
from gaspyomo.io.tables.headings import KEYS, is_total, nearest, read_heading, unit_in
from gaspyomo.io.tables.problems import Place, Problems, letters
from gaspyomo.io.tables.quantities import FLAGS, TEXT, is_unit, measured_by
from gaspyomo.io.tables.renames import IGNORE, Renames
from gaspyomo.io.tables.sheet import Column, Sheet
from gaspyomo.io.tables.vocabulary import FLOW_SHEETS, has_word, sheets_within, usual_words, value_among

HINT = (
    "In Python, gp.read takes mapping={name: meaning or 'ignore'}; so does a sheet 'Mapping' with the columns Heading "
    "and Means. --ignore '*' leaves out all that is not known."
)
KINDS = {"kg/s": "a flow", "bar": "a limit", DIFFERENCE: "a limit", "kW": "a limit"}
FLOWS = {"supply", "demand", "flow", "energy"}
OPTIONAL = {"heating_value": "", "net_heating_value": "", "gross_heating_value": "", "viscosity": "Pa s"}
"""These are read only in a unit that we know, or with none in this one."""
_NOTE = re.compile(
    r"(notes?|nb|remarks?|sources?|legend|hinweise?|anmerkung|notas?) ?\d?:|([*†‡¹²³]+|[\[(]\d[\])]) ", re.I
)


def judge_sheet(title: str, grid: Grid, renames: Renames, problems: Problems) -> None:
    """Name a sheet that is not read, and ask about it if it has a table with flows, limits or ends."""
    rows = [row for _, row in grid.rows[:LOOK_AHEAD]]
    texts = list(dict.fromkeys(cell for row in rows for cell in row if isinstance(cell, str) and len(cell) < 60))[:200]
    figures = any(cells.is_number(cell) for row in rows for cell in row)
    units = (text if text in KINDS or measured_by(text) else unit_in(text) for text in texts)
    is_table = figures and any(KINDS.keys() & measured_by(unit) for unit in units if unit)
    is_table |= {"from", "to"} <= {heading.key for text in texts if (heading := read_heading("pipes", text))}
    is_table |= figures and bool(sheets_within(title))
    if not is_table or has_word("remark_sheets", title) or renames.ignores_others or renames.sheet(title) == IGNORE:
        if rows:
            left_out("sheets that are not read", title)
        return
    known = {table: {each.key for t in texts if (each := read_heading(table, t))} for table in (*KEYS, "maps")}
    near = next(iter(sheets_within(title)), max(known, key=lambda table: len(known[table])))
    cause = f"this sheet is not known, and may hold flows or limits; did you mean {near!r}?"
    problems.add(Place(grid.place), f"{cause} {_ways(title, near)}")
    problems.hint = HINT


def judged(sheet: Sheet, renames: Renames, problems: Problems) -> Sheet:
    """Return the sheet with a key for each column that is read once. All others are named, or are problems."""
    columns, seen = dict(sheet.columns), dict[str, Column]()
    has_flows = any(each.key.partition("_")[0] in FLOWS for each in columns.values())
    for i, column in sheet.columns.items():
        key, values = column.key, sheet.cells(i)
        is_odd = key in OPTIONAL and not is_unit(key, sheet.unit(i) or OPTIONAL[key])
        if key and key != IGNORE and not is_odd:
            first = seen.setdefault(key, column) if values else column
            if first != column and not key.endswith(("_min", "_max")) and key not in ("units", *FLAGS):
                remedy = f"keep one, or use --ignore {shlex.quote(f'{sheet.title}!{letters(column.position)}')}"
                problems.add(sheet.place(column), f"it says the same as {first.text!r}; {remedy}")
            continue
        columns[i] = column._replace(key="")
        if not key and not renames.ignores_others and (held := _may_hold(sheet, column, values, has_flows)):
            _ask(sheet, column, held, problems)
        elif values:
            name = column.text or f"column {letters(column.position)}"
            left_out("columns that are not read", f"{name} of {sheet.title}")
    return replace(sheet, columns=columns)


def without_remarks(sheet: Sheet, named: Collection[str], problems: Problems) -> Sheet:
    """Return the sheet without footnotes, subheadings and totals. `named` are the ids that other sheets refer to."""
    keys = {column.key: i for i, column in sheet.columns.items()}
    figures = [i for i, column in sheet.columns.items() if column.key and column.key not in TEXT]
    ends, body = [keys[key] for key in ("from", "to", "at") if key in keys], []
    width = max((len(row) for number, row in sheet.grid.rows[:LOOK_AHEAD] if number == sheet.top), default=0)
    for number, row in sheet.body:
        filled = {i: cell for i, cell in enumerate(row) if cell is not None}
        first, own = (
            cells.as_name(next(iter(filled.values()))),
            [i for i in ends or [keys.get("id", -1)] if i in filled],
        )
        if not (own and len(own) >= len(ends) and all(cells.as_name(filled[i]) in named for i in own)):
            is_bare = not any(cells.is_number(filled.get(i)) for i in figures) and len(own) < max(len(ends), 2)
            is_sum = (
                not own and number == sheet.body[-1][0] and all(map(_adds_up, (sheet.columns.get(i) for i in filled)))
            )
            if is_sum or (is_total(first) and first not in named):
                left_out("rows of totals", f"row {number} of {sheet.title}")
                continue
            if first not in named and (is_bare or _NOTE.match(first)):
                left_out("rows that hold only words", f"{first[:40]!r} in row {number} of {sheet.title}")
                continue
        if sheet.grid.delimiter and max(filled) >= width:
            cause = f"it has more cells than the header; is a {sheet.grid.delimiter!r} in a value?"
            problems.add(Place(sheet.grid.place, number), cause)
        else:
            body.append((number, row))
    return replace(sheet, body=body)


def with_one(sheet: Sheet, key: str, named: Collection[str]) -> Sheet:
    """Of several columns for a name, keep the one that others refer to most; or else the fullest, or the "ID"."""

    def merit(at: int) -> tuple[int, int, bool, int]:
        names = {cells.as_name(cell) for cell in sheet.cells(at)}
        return sum(name in named for name in names), len(names), sheet.columns[at].text.lower().endswith("id"), -at

    rivals = [i for i, column in sheet.columns.items() if column.key == key]
    if not rivals and key == "id" and (first := next(iter(sheet.columns), None)) is not None:
        column, names = sheet.columns[first], [cells.as_name(cell) for cell in sheet.cells(first)]
        is_text = any(name in named for name in names) or not any(map(cells.is_number, names))
        if not column.key and is_text and (len(set(names)) == len(names) or sheet.table == "maps"):
            note("a first column with an unknown heading names the rows", f"{column.text} of {sheet.title}")
            return replace(sheet, columns=sheet.columns | {first: column._replace(key="id")})
    kept = max(rivals, key=merit) if len(rivals) > 1 else None
    others = {i: sheet.columns[i]._replace(key=IGNORE) for i in rivals if kept not in (None, i)}
    return replace(sheet, columns=sheet.columns | others)


def _adds_up(column: Column | None) -> bool:
    return column is not None and column.key.partition("_")[0] in (*FLOWS, "length", "power", "units", "share", "")


def _may_hold(sheet: Sheet, column: Column, values: list[Any], has_flows: bool) -> str | None:
    """Return what an unknown column may hold, or None if leaving it out cannot change the answer."""
    text, figures = column.text, [cell for cell in values if cells.is_number(cell)]
    words, is_remark = set(usual_words(text)), has_word("remarks", text)
    unit = column.unit or unit_in(text) or next((cells.with_unit(cell)[1] for cell in figures), None)
    kind = next((KINDS[each] for each in measured_by(unit or "") if each in KINDS), None)
    is_limit = not words.isdisjoint(("min", "max", "limit", "maop", "mop")) and "ambient" not in words
    if not figures:
        is_flag = bool(values) and all(value_among(cells.as_name(cell), "yes", "no") for cell in values[:99])
        is_misspelt = bool(values and text) and nearest(sheet.table, text)[1] >= 0.8
        return "a limit" if not is_remark and ((is_flag and has_word("warnings", text)) or is_misspelt) else None
    if sheet.table in ("maps", "composition"):
        return None
    if kind == "a flow" and sheet.table in ("nodes", *FLOW_SHEETS):
        return kind
    if not is_limit and ("set" in words or words & {"measured", "observed"} or (is_remark and not kind)):
        return None
    if is_limit and is_remark and "smys" in words:
        return None
    if kind or is_limit or (has_word("warnings", text) and words != {"number"}):
        return kind or "a flow or a limit"
    if len(figures) < len(values) / 2 or all(re.fullmatch(r"(19|20)\d\d", cells.as_name(cell)) for cell in figures):
        return None
    is_bare = not re.search(r"[\[(]", text) and not unit and (not text or nearest(sheet.table, text)[1] < 0.8)
    if sheet.table == "network":
        return None if nearest(sheet.table, text)[1] < 0.8 else "a setting"
    return None if is_bare and (sheet.table in ("pipes", "valves") or has_flows) else "a flow or a limit"


def _ask(sheet: Sheet, column: Column, held: str, problems: Problems) -> None:
    name = column.text or f"{sheet.title}!{letters(column.position)}"
    near = nearest(sheet.table, column.text if not column.unit else f"{column.text} [{column.unit}]")[0]
    cause = f"this heading is not known, and the column may hold {held}; did you mean {near!r}?"
    problems.add(sheet.place(column), f"{cause} {_ways(name, near)}")
    problems.hint = HINT


def _ways(name: str, near: str) -> str:
    return f"Rename it, or use --map {shlex.quote(f'{name}={near}')} or --ignore {shlex.quote(name)}"
