"""What is not read, and how each column that is read was understood.

What is not read is always named. Where it may hold a flow or a limit, the reader stops and asks.
"""

import re
import shlex
from collections.abc import Callable, Collection
from dataclasses import replace
from typing import Any

from gaspyomo.core.fields import keys_of
from gaspyomo.core.units import BARS, DIFFERENCE, HEAT, NORMAL, Meter, is_unit_of, parse_unit, standard_volume
from gaspyomo.io.notes import assumed, left_out, remark, typed
from gaspyomo.io.tables import cells
from gaspyomo.io.tables.arcs import ARCS
from gaspyomo.io.tables.grids import LOOK_AHEAD, Grid
from gaspyomo.io.tables.guesses import NODES, SAMPLE_CELLS, likely_table
from gaspyomo.io.tables.header import component_in
from gaspyomo.io.tables.headings import (
    COLUMN_UNITS,
    FLAGS,
    TEXT_KEYS,
    is_total,
    measured_by,
    nearest_key,
    quantity_of,
    read_heading,
    unit_in,
    written_heading,
)
from gaspyomo.io.tables.nodes import looser_id
from gaspyomo.io.tables.problems import Place, Problems, letters
from gaspyomo.io.tables.renames import IGNORE, Renames
from gaspyomo.io.tables.settings import HEATS, MASSES, NetworkSettings
from gaspyomo.io.tables.sheet import Column, Row, Sheet
from gaspyomo.io.tables.vocabulary import (
    FLOW_SHEETS,
    bare,
    has_word,
    is_aside,
    sheet_kind,
    sheets_within,
    usual_words,
    value_among,
    words_in,
)
from gaspyomo.network.data import READING_COLUMNS
from gaspyomo.network.physics.friction import LAWS, SYNONYMS
from gaspyomo.network.physics.gas import Gas
from gaspyomo.network.unit_systems import Units

HINT = (
    "In Python, gp.read takes mapping={name: meaning or 'ignore'}; so does a sheet 'Mapping' with the columns Heading "
    "and Means. --ignore '*' leaves out all that is not known."
)
KINDS = {"kg/s": "a flow", "bar": "a limit", DIFFERENCE: "a limit", "kW": "a limit"}
FLOWS = {"supply", "demand", "flow", "energy"}
FRICTIONS = {*LAWS, *SYNONYMS, "panhandle"}
SERVICE, LAW = "which are in service", "a law of friction"  # what a column of words may hold
OF_GAS = {*keys_of(Gas), *MASSES, *HEATS, "norm_density", "base_density"}
_NOTE = re.compile(
    r"(notes?|nb|remarks?|sources?|legend|hinweise?|anmerkung|notas?) ?\d?:|([*†‡¹²³]+|[\[(]\d[\])]) ", re.I
)


def judge_sheet(title: str, grid: Grid, names: Collection[str], renames: Renames, problems: Problems) -> None:
    """Name a sheet that is not read, and ask about it if it has flows, limits or ends, or numbers by `names`."""
    rows = [row for _, row in grid.rows[:LOOK_AHEAD]]
    texts = list(dict.fromkeys(cell for row in rows for cell in row if isinstance(cell, str) and len(cell) < 60))[:200]
    figures = any(cells.is_number(cell) for row in rows for cell in row)
    units = (text if text in KINDS or measured_by(text) else unit_in(text) for text in texts)
    is_table = figures and any(
        {*KINDS, "mm", "MJ/kg", "m³/s"}.intersection(measured_by(unit)) for unit in units if unit
    )
    has_ends = {"from", "to"} <= {heading.key for text in texts if (heading := read_heading("pipes", text))}
    is_table |= has_ends or (figures and sum(looser_id(text) in names for text in texts if not text.isdigit()) > 1)
    is_table |= figures and bool(sheets_within(title)) and not sheet_kind(title)
    is_table |= any(
        any(map(cells.is_number, row))
        and any(looser_id(cell) in names for cell in row if isinstance(cell, str) and not cell.isdigit())
        for row in rows
    )
    is_table |= figures and any(_is_of_network(text) for text in texts)
    if not is_table or is_aside(title) or renames.ignores_others or renames.sheet(title) == IGNORE:
        if rows:
            left_out("sheets that are not read", title)
        return
    near = likely_table(title, grid) or next(iter(sheets_within(title)), "pipes" if has_ends else "")
    near = near or ("nominations" if any(_is_of_network(text, FLOWS) for text in texts) else "")
    problems.add(Place(grid.place), _question("this sheet is not known, and may hold flows or limits", title, near))
    problems.hint = HINT


def _is_of_network(text: str, quantities: Collection[str] = (*FLOWS, "p", "ratio", "diameter")) -> bool:
    """Say if a text is the heading of such a quantity, in the table of any element."""
    headings = (read_heading(table, text) for table in ("nodes", "pipes", "stations"))
    return len(text) > 3 and any(heading and heading.key.partition("_")[0] in quantities for heading in headings)


def is_misnamed(sheet: Sheet) -> bool:
    """Say if a sheet such as "Sources" or "System map" holds nothing of the table that its name stands for."""
    keys = {column.key for column in sheet.columns.values()} - {""}
    if sheet.table in FLOW_SHEETS:
        return not any(cells.is_number(cell) for _, row in sheet.body[:LOOK_AHEAD] for cell in row)
    if sheet.table == "composition":
        return not keys - {"id"} and not any(component_in(cell) for _, row in sheet.body[:LOOK_AHEAD] for cell in row)
    return not {"network": keys, "maps": keys - {"id"}}.get(sheet.table, True)


def judged(sheet: Sheet, renames: Renames, problems: Problems) -> Sheet:
    """Return the sheet with a key for each column that is read once. All others are named, or are problems."""
    columns = dict(sheet.columns)
    seen: dict[str, Column] = {}
    for i, column in sheet.columns.items():
        key = column.key
        values = sheet.cells(i)[:SAMPLE_CELLS]
        if key and key != IGNORE:
            first = seen.setdefault(key, column) if values else column
            if first != column and not key.endswith(("_min", "_max")) and key not in ("units", *FLAGS):
                remedy = f"keep one, or use --ignore {shlex.quote(f'{sheet.title}!{letters(column.position)}')}"
                problems.add(sheet.place(column), f"it says the same as {first.text!r}; {remedy}")
            continue
        columns[i] = column._replace(key="")
        if not key and not renames.ignores_others and (held := _may_hold(sheet, column, values)):
            _ask(sheet, column, held, values, problems)
        elif values:
            name = column.text or f"column {letters(column.position)}"
            left_out("columns that are not read", f"{name} of {sheet.title}")
    return replace(sheet, columns=columns)


def without_remarks(sheet: Sheet, named: Collection[str], problems: Problems) -> Sheet:
    """Return the sheet without footnotes, subheadings and totals. `named` are the ids in other sheets."""
    keys = {column.key: i for i, column in sheet.columns.items()}
    figures = [i for i, column in sheet.columns.items() if column.key and column.key not in TEXT_KEYS]
    ends = [keys[key] for key in ("from", "to", "at") if key in keys]
    body = []
    width = max((len(row) for number, row in sheet.grid.rows[:LOOK_AHEAD] if number == sheet.header_row), default=0)
    for number, row in sheet.body:
        filled = {i: cell for i, cell in enumerate(row) if cell is not None}
        first = cells.as_name(next(iter(filled.values())))
        naming = [i for i in ends or [keys.get("id", -1)] if i in filled]
        is_whole = len(naming) == max(len(ends), 1) and all(
            looser_id(cells.as_name(filled[i])) in named for i in naming
        )
        if not is_whole and looser_id(first) not in named:
            has_figures = any(cells.is_number(filled.get(i)) for i in figures)
            is_last_sum = has_figures and not naming and number == sheet.body[-1][0] and (ends or "id" in keys)
            if is_total(first) or (is_last_sum and all(_adds_up(sheet.columns.get(i)) for i in filled)):
                remark("rows of totals are passed over", f"row {number} of {sheet.title}")
                continue
            is_bare = len(filled) < 2 if sheet.table == "fleet" else len(naming) < 2 and bool(figures or ends)
            if _NOTE.match(first) or (is_bare and not has_figures):
                left_out("rows that hold only words", f"{first[:40]!r} in row {number} of {sheet.title}")
                continue
        if sheet.grid.delimiter and max(filled.keys() - sheet.columns.keys(), default=0) >= width:
            cause = f"row {number} has more cells than the header; is a {sheet.grid.delimiter!r} in a value?"
            problems.add(Place(sheet.grid.place), cause)
            row = [None if i in figures else cell for i, cell in enumerate(row[:width])]
        body.append((number, row))
    return replace(sheet, body=body)


def _adds_up(column: Column | None) -> bool:
    return column is not None and column.key.partition("_")[0] in (*FLOWS, "length", "power", "units", "share", "")


def _may_hold(sheet: Sheet, column: Column, values: list[Any]) -> str | None:
    """Return what an unknown column may hold, or None if leaving it out cannot change the answer."""
    text = column.text
    figures = [cell for cell in values if cells.is_number(cell)]
    words = set(usual_words(text))
    is_remark = has_word("remarks", text)
    unit = column.unit or unit_in(text) or next((cells.with_unit(cell)[1] for cell in figures), None)
    kinds = [KINDS[quantity] for quantity in measured_by(unit or "") if quantity in KINDS]
    kind = kinds[0 if sheet.table in NODES else -1] if kinds else None
    is_limit = not words.isdisjoint(("min", "max", "limit", "maop", "mop")) and "ambient" not in words
    if not figures and not (kind and set(map(cells.as_name, values)) - cells.NO_VALUE):
        is_flag = bool(values) and all(value_among(cells.as_name(cell), "yes", "no") for cell in values[:99])
        is_misspelt = bool(values and text) and nearest_key(sheet.table, text)[1] >= 0.8
        if not is_remark and (said := _said_by_words(sheet.table, values)):
            return said
        return "a limit" if not is_remark and ((is_flag and has_word("warnings", text)) or is_misspelt) else None
    if sheet.table in ("maps", "composition") or (_counts_rows(values) and not unit and not is_limit):
        return None
    if component_in(text) == "hydrogen" or (component_in(text) and sheet.table in NODES):
        return "a part of the gas, which needs its whole composition"
    if kind == "a flow" and sheet.table in NODES:
        return kind
    if not is_limit and ("set" in words or words & {"measured", "observed"} or (is_remark and not kind)):
        return None
    if is_limit and is_remark and "smys" in words:
        return None
    if kind or is_limit or (has_word("warnings", text) and (words != {"number"} or sheet.table == "stations")):
        return kind or "a flow or a limit"
    if len(figures) < len(values) / 2 or all(re.fullmatch(r"(19|20)\d\d", cells.as_name(cell)) for cell in figures):
        return None
    if sheet.table == "network":
        return None if component_in(text) else "a setting"  # beside a gravity, the inert ones change little
    is_zero = not any(re.search("[1-9]", cells.as_name(cell)) for cell in figures)
    return None if is_zero and sheet.is_part else "a flow or a limit"


def _said_by_words(table: str, values: list[Any]) -> str | None:
    """Return what a column of words tells of its elements, if that is anything that counts."""
    texts = set(map(cells.as_name, values))
    if table in (*ARCS, "fleet") and any(value_among(text, "unused") for text in texts):
        return SERVICE
    laws = {"_".join(words_in(text)) for text in texts}
    return LAW if table in ("pipes", "network") and not laws.isdisjoint(FRICTIONS) else None


def _counts_rows(values: list[Any]) -> bool:
    texts = list(map(cells.as_name, values))
    return len(texts) > 1 and any(texts == [str(first + index) for index in range(len(texts))] for first in (0, 1))


def _ask(sheet: Sheet, column: Column, held: str, values: list[Any], problems: Problems) -> None:
    name = column.text or f"{sheet.title}!{letters(column.position)}"
    text = f"{column.text} [{column.unit}]" if column.unit else column.text
    cause = f"this heading is not known, and the column may hold {held}"
    near, likeness = nearest_key(sheet.table, text, _fitting_keys(values))
    near = {SERVICE: "in_service", LAW: "friction"}.get(held, near)
    if sheet.table in NODES and component_in(text):
        cause = "a composition needs mole fractions, with a column for methane"
        near = ""
    elif sheet.table != "network" and likeness < 0.8 and _is_setting(text):
        cause = "this is read only as a setting of the whole network, in a sheet such as 'Gas'"
        near = ""
    elif meanings := _meanings_of_pressure(sheet.table, text):
        cause = f"it does not say which pressure this is; call it one of {', '.join(map(repr, meanings))}"
        near = ""
    problems.add(sheet.place(column), _question(cause, name, near))
    problems.hint = HINT


def _fitting_keys(values: list[Any]) -> Callable[[str], bool]:
    """Return the test of a key for whether it takes such cells: numbers, yes and no, or other words."""
    if any(cells.as_name(cell)[:1].isdigit() or cells.is_number(cell) for cell in values[:9]):
        return lambda key: key not in TEXT_KEYS
    is_flag = all(value_among(cells.as_name(cell), "yes", "no") for cell in values[:9])
    return (FLAGS if is_flag else TEXT_KEYS).__contains__


def _meanings_of_pressure(table: str, text: str) -> list[str]:
    """Return the known headings that one such as "Pressure" or "Outlet pressure" could be short for."""
    unit = unit_in(text)
    words = [word for word in usual_words(text) if word not in usual_words(unit or "")]
    if "p" not in words or not set(words) <= {"p", "in", "out"}:
        return []
    side = {"in": "inlet ", "out": "outlet "}.get(min(words), "")
    headings = (f"{kind} {side}pressure" for kind in ("Fixed", "Min", "Max", "Current"))
    return [heading for heading in headings if read_heading(table, heading)]


def _is_setting(text: str) -> bool:
    heading = read_heading("network", text)
    return bool(component_in(text)) or (heading is not None and len(text) > 1 and heading.key in OF_GAS)


def _question(cause: str, name: str, near: str) -> str:
    ignore = f"--ignore {shlex.quote(name)}"
    if not near:
        return f"{cause}. Use {ignore} if it does not matter, or else --map {shlex.quote(f'{name}=MEANING')}"
    return f"{cause}; did you mean {near!r}? Rename it, or use --map {shlex.quote(f'{name}={near}')} or {ignore}"


SHOWN = "bar", "kg/s", "kW", "K", "km", "m", "mm", "m/s", "kJ/kg", "m³/s", "MJ/m³"
NOT_TYPICAL = (
    "roughness_mm",
    "wall",
    "nominal_size",
    "base_pressure",
    "base_temperature",
    "atmosphere",
    "ambient_temperature",
)  # of the units of the rest
MEANS = {"lift": "head", "intake": "flow", "bore": "inner diameter", "": "not read"}


def record(sheets: list[Sheet], rows: list[Row], settings: NetworkSettings) -> Units:
    """Keep the columns and the units for the network, and return the units. Those of the nodes count first."""
    firsts: dict[tuple[str, int, str], Row] = {}
    for row in rows:
        for key in row:
            firsts.setdefault((row.sheet.title, row.sheet.header_row, key), row)
    columns = []
    units: dict[str, str] = {}
    for sheet in sorted(sheets, key=lambda sheet: sheet.table != "nodes"):
        for i, column in sheet.columns.items():
            key = column.key
            unit = sheet.unit(i)
            first = firsts.get((sheet.title, sheet.header_row, column.key))
            quantity = "kg/s" if COLUMN_UNITS.get(key) == "MW" and settings.meter.heating_value else quantity_of(key)
            if (
                first
                and unit
                and quantity in SHOWN
                and key not in (*NOT_TYPICAL, "net_calorific_value")
                and is_unit_of(quantity, unit)
            ):
                units.setdefault(quantity, _as_shown(unit, quantity, settings.meter))
                if quantity == "bar" and parse_unit(unit).text in BARS and column.text != written_heading(key):
                    assumed("pressures are taken as absolute; add a g to the unit if they are gauge", unit)
            if sample := sheet.cells(i)[:1]:
                value = _worded(key, first[key]) if first else ""
                cell = sheet.place(column).cell
                means = MEANS.get(key, bare(key).replace("_", " "))
                entries = sheet.title, cell, column.text, means, unit or "", cells.as_name(sample[0])[:40], value
                columns.append(dict(zip(READING_COLUMNS, entries, strict=True)))
    if units.get("kW", "").lower() == "mw":
        units |= {HEAT: units["kW"]}
    typed(units, columns)
    return Units.named("input", units, settings.meter)


def _as_shown(unit: str, quantity: str, meter: Meter) -> str:
    """Return a unit as results have it. A bare m³ that is meant at the flows' temperature says so."""
    parts = parse_unit(unit)
    volume = standard_volume(parts.denominator) if quantity == "MJ/m³" else None
    if (
        volume
        and not (volume.temperature or parts.temperature or meter.stated.base_temperature)
        and meter.of_flows != NORMAL
    ):
        return f"{unit} at {meter.of_flows - NORMAL:.4g} °C"
    return re.sub(r" *(/ ?unit|per unit|each)$", "", unit)


def _worded(key: str, value: Any) -> str:
    if isinstance(value, list):
        return " ".join([*(_worded("", item) for item in value[:-1]), _worded(key, value[-1])])
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:,.6g} {COLUMN_UNITS.get(key, '')}".strip() if isinstance(value, float) else str(value)[:40]
