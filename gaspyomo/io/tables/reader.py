"""Sheets as the plain data of a case. Each step goes on after a problem, so that one error lists them all."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from gaspyomo.base import limits
from gaspyomo.base.errors import InputError, within
from gaspyomo.base.fields import parse, unparse
from gaspyomo.base.measures.metering import Meter, Metering
from gaspyomo.io.folders import Folder
from gaspyomo.io.notes import left_out
from gaspyomo.io.tables import cells, understanding, unread
from gaspyomo.io.tables.elements import validation
from gaspyomo.io.tables.elements.arcs import ARCS
from gaspyomo.io.tables.elements.assembly import assembled
from gaspyomo.io.tables.elements.settings import Settings
from gaspyomo.io.tables.grids import LOOK_AHEAD, SUFFIXES, Grid, csv_grid, size_of
from gaspyomo.io.tables.header import sheet_of
from gaspyomo.io.tables.money import PER, needs_heating_value, price_unit
from gaspyomo.io.tables.problems import Place, Problems
from gaspyomo.io.tables.quantities import UNIT_SETTINGS, quantity_of
from gaspyomo.io.tables.renames import IGNORE, Renames
from gaspyomo.io.tables.sheet import Row, Sheet
from gaspyomo.io.tables.vocabulary import FLOW_SHEETS, sheet_kind
from gaspyomo.io.tables.workbooks import workbook_grids
from gaspyomo.io.text import decode

Keys = dict[str, Any]
NO_NODES = "it has no table called 'nodes'; `gaspyomo convert A template.xlsx` writes a template"


class Options(NamedTuple):
    """What the user gives beside the tables: their metering, the other conventions, and what some headings mean."""

    metering: Mapping[str, float | str]
    general: Mapping[str, Any]
    mapping: Mapping[str, str | None] | None = None


def read_workbook(content: bytes, options: Options) -> Keys:
    """Return a workbook as the plain data of a case."""
    renames, problems = Renames(options.mapping), Problems()
    grids = workbook_grids(content, lambda title: renames.sheet(title) not in (None, IGNORE))
    cut = [title for title in grids if renames.sheet(title) is None]
    _add_renames(grids, renames, problems)
    if any(renames.sheet(title) not in (None, IGNORE) for title in cut):
        grids = workbook_grids(content, lambda title: renames.sheet(title) not in (None, IGNORE))
    return _case(grids, options, renames, problems)


def read_folder(folder: Folder, options: Options, encoding: str | None) -> Keys:
    """Return CSV files as the plain data of a case. Those nearest to the top count."""
    paths = [PurePosixPath(name) for name in folder.with_suffix(*SUFFIXES)]
    depth = min(len(path.parts) for path in paths)
    if len(homes := {str(path.parent) for path in paths if len(path.parts) == depth}) > 1:
        raise InputError(f"several folders hold tables ({', '.join(sorted(homes)[:5])}); give the one to read")
    renames, problems, paths = Renames(options.mapping), Problems(), [p for p in paths if len(p.parts) == depth]
    _add_renames(
        _csv_grids(folder, [p for p in paths if sheet_kind(p.stem) == "mapping"], renames, encoding), renames, problems
    )
    return _case(_csv_grids(folder, paths, renames, encoding), options, renames, problems)


def _csv_grids(folder: Folder, paths: list[PurePosixPath], renames: Renames, encoding: str | None) -> dict[str, Grid]:
    """Of a file that is not read, the first lines tell if it matters."""
    texts, rows, count = {}, 0, 0
    for path in paths:
        is_read, raw = renames.sheet(path.stem) not in (None, IGNORE), folder.load(str(path))
        with within(path):
            if not is_read:
                texts[path] = "\n".join(
                    raw[: 2**16].decode("utf-8", "replace").replace("\0", "").splitlines()[:LOOK_AHEAD]
                )
            elif raw.strip(b"\xef\xbb\xbf\xff\xfe\0 \r\n"):
                own = size_of(text := texts.setdefault(path, decode(raw, encoding)))
                limits.require_at_most(text.count("\n"), 4 * limits.ELEMENTS, "lines")
                limits.require_at_most(count := count + own[1], limits.VALUES, "cells")
                limits.require_at_most(rows := rows + own[0], limits.ELEMENTS, "elements")
    grids = {}
    for path, text in texts.items():
        with within(path):
            grids[path.name if path.stem in grids else path.stem] = csv_grid(str(path), text)
    return grids


def _add_renames(grids: Mapping[str, Grid], renames: Renames, problems: Problems) -> None:
    for title, grid in ((title, grid) for title, grid in grids.items() if sheet_kind(title) == "mapping"):
        for row in sheet_of("mapping", title, grid, Renames(), problems).rows(None, Meter(), problems):
            with problems.at(row.place()):
                if not row.keys() >= {"heading", "means"} and not row.keys() >= {"sheet", "means"}:
                    raise InputError("a mapping needs a Heading or a Sheet, and what it Means; type both")
                renames.add("!".join(row[key] for key in ("sheet", "heading") if key in row), row["means"], row.place())


def _case(grids: Mapping[str, Grid], options: Options, renames: Renames, problems: Problems) -> Keys:
    with within("conventions"):
        stated = unparse(parse(Metering, options.metering))
    sheets = _sheets(grids, renames, problems)
    if not any(sheet.table in ("nodes", *FLOW_SHEETS) for sheet in sheets):
        problems.add(Place(""), NO_NODES)
        raise problems.error()
    sign = cells.decimal_sign(cell for sheet in sheets for cell in sheet.numbers())
    settings = Settings(sheets, sign, stated, options.general.get("heating_value"), problems)
    objective = options.general.get("objective") or settings.values.get("objective")
    sheets = [_priced(_with_usual_units(sheet, settings), settings, objective, problems) for sheet in sheets]
    kept = {column.key for sheet in sheets if sheet.table == "network" for column in sheet.columns.values()} - {""}
    settings.read(settings.meter, kept.__contains__)
    rows: dict[str, list[Row]] = {}
    for sheet in (sheet for sheet in sheets if sheet.table not in ("network", "composition")):
        rows.setdefault(sheet.table, []).extend(sheet.rows(sign, settings.meter, problems))
    units = understanding.record(sheets, [*settings.rows, *(row for own in rows.values() for row in own)], settings)
    asks, tables = bool(problems.hint), assembled(rows, settings, units, problems)
    for table in ("nodes", *ARCS, "compressor_types"):
        validation.check_rows(table, tables[table], settings.gas, units, problems)
    if objective != "curtailment" and not asks and tables["nodes"]:
        validation.check_balance(tables["nodes"], Place(tables["nodes"][0].sheet.grid.place), units, problems)
    prices = settings.prices(sheets)
    if problems:
        raise problems.error()
    case = {"cost": "power"} | {
        key: settings.values[key] for key in ("name", "cost", "objective") if key in settings.values
    }
    case |= {"gas": unparse(settings.gas), "metering": unparse(settings.meter.stated)} | (
        {"prices": prices} if prices else {}
    )
    return case | {table: [dict(row) for row in own] for table, own in tables.items()}


def _sheets(grids: Mapping[str, Grid], renames: Renames, problems: Problems) -> list[Sheet]:
    """Return those that are read, each with its header, one column of ids, and no rows but its elements'."""
    sheets = []
    for title, grid in grids.items():
        if (table := renames.sheet(title.removesuffix(".tsv"))) in (None, IGNORE):
            unread.judge_sheet(title, grid, renames, problems)
        elif table != "mapping":
            sheets.append(sheet_of(str(table), title, grid, renames, problems))
    renames.report_unused(problems)

    def names(tables: tuple[str, ...], *keys: str) -> set[str]:
        own = (
            (sheet, i)
            for sheet in sheets
            for i, each in sheet.columns.items()
            if sheet.table in tables and each.key in keys
        )
        return {cells.as_name(cell) for sheet, i in own for cell in sheet.cells(i)}

    ends, kinds = names(ARCS, "from", "to", "at"), names(("compressor_types", "maps"), "id")
    nodes, types = ends | names(("stations",), "id"), names(("stations", "configurations"), "type", "id")
    referred = dict.fromkeys(("nodes", *FLOW_SHEETS), nodes) | dict.fromkeys(("compressor_types", "maps"), types)
    referred |= dict.fromkeys(ARCS, names(("nodes", *FLOW_SHEETS), "id") or ends)
    for at, sheet in enumerate(sheets):
        if sheet.table != "network":
            sheet = unread.with_one(
                unread.with_one(sheet, "id", referred.get(sheet.table, ()) if sheet.table not in ARCS else ()),
                "type",
                kinds,
            )
        if sheet.table in referred:
            sheet = unread.without_remarks(sheet, referred[sheet.table], problems)
        sheets[at] = unread.judged(sheet, renames, problems)
    return sheets


def _with_usual_units(sheet: Sheet, settings: Settings) -> Sheet:
    """A setting may give the unit of all columns of one kind."""
    usual = {quantity: settings.values[key] for key, quantity in UNIT_SETTINGS.items() if key in settings.values}
    columns = {
        i: each._replace(unit=each.unit or usual.get(quantity_of(each.key) or "")) if each.unit_at is None else each
        for i, each in sheet.columns.items()
    }
    return replace(sheet, columns=columns)


def _priced(sheet: Sheet, settings: Settings, objective: object, problems: Problems) -> Sheet:
    """A price that cannot be converted is no reason to refuse a case whose objective does not need it."""
    columns = dict(sheet.columns)
    for i, column in (
        (i, column) for i, column in sheet.columns.items() if column.key in PER and column.unit and sheet.cells(i)
    ):
        is_odd = price_unit(column.unit or "") is None
        lacks = settings.meter.heating_value is None and needs_heating_value(column.key, column.unit or "")
        if is_odd and objective == "money":
            problems.add(sheet.place(column), "it needs a unit of a price, such as EUR/MWh or USD/kg")
        elif is_odd or (lacks and objective != "money"):
            cause = "whose unit is not known" if is_odd else "that need the gas's heating_value or composition"
            left_out(f"prices {cause}", f"{column.text} of {sheet.title}")
        columns[i] = column._replace(key="") if is_odd or (lacks and objective != "money") else column
    return replace(sheet, columns=columns)
