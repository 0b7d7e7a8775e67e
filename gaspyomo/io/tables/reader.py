"""Sheets as the plain data of a case. Each step goes on after a problem, so that one error lists them all."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from gaspyomo.core.errors import InputError, within
from gaspyomo.core.fields import parse, unparse
from gaspyomo.core.units import Meter, Metering
from gaspyomo.io.case import VERSION
from gaspyomo.io.folders import TABLE_SUFFIXES, Folder
from gaspyomo.io.notes import left_out
from gaspyomo.io.tables import cells, guesses, unread
from gaspyomo.io.tables.arcs import ARCS
from gaspyomo.io.tables.assembly import assembled, check_balance, check_rows, check_slopes
from gaspyomo.io.tables.candidates import add_proposed_sheets, with_candidates
from gaspyomo.io.tables.grids import Grid, folder_grids, workbook_grids
from gaspyomo.io.tables.guesses import by_kind
from gaspyomo.io.tables.header import sheets_of, with_shares
from gaspyomo.io.tables.headings import PRICED_PER, UNIT_SETTINGS, needs_heating_value, price_unit, quantity_of
from gaspyomo.io.tables.problems import Place, Problems
from gaspyomo.io.tables.qualities import with_own_amounts
from gaspyomo.io.tables.quality_sheets import add_quality_sheets, transposed, with_components
from gaspyomo.io.tables.renames import IGNORE, Renames
from gaspyomo.io.tables.settings import NetworkSettings, are_of_version_1, with_stated_basis
from gaspyomo.io.tables.sheet import Row, Sheet
from gaspyomo.io.tables.unit_costs import UNIT_COSTS, UnitCosts, add_unit_costs
from gaspyomo.io.tables.unread import record
from gaspyomo.io.tables.vocabulary import sheet_kind
from gaspyomo.network.data import DRIVE_PRICES
from gaspyomo.network.gas_keys import gas_keys

Keys = dict[str, Any]
Load = Callable[[Callable[[str], bool]], dict[str, Grid]]  # all of the wanted sheets, and the first rows of the others
NO_NODES = (
    "it has no table called 'nodes'; rename one, or use --map SHEET=nodes. "
    "`gaspyomo convert A template.xlsx` writes a template"
)


class TableOptions(NamedTuple):
    """What the user gives beside the tables: their metering, the other conventions, and what some headings mean."""

    metering: Mapping[str, float | str]
    general: Mapping[str, Any]
    mapping: Mapping[str, str | None] | None = None


def read_workbook(content: bytes, options: TableOptions) -> Keys:
    """Return a workbook as the plain data of a case."""
    return _case(partial(workbook_grids, content), options)


def read_folder(folder: Folder, options: TableOptions, encoding: str | None) -> Keys:
    """Return CSV files as the plain data of a case. Those nearest to the top count."""
    paths = [PurePosixPath(name) for name in folder.with_suffix(*TABLE_SUFFIXES)]
    depth = min(len(path.parts) for path in paths)
    homes = {str(path.parent) for path in paths if len(path.parts) == depth}
    if len(homes) > 1:
        raise InputError(f"several folders hold tables ({', '.join(sorted(homes)[:5])}); give the one to read")
    return _case(partial(folder_grids, folder, [path for path in paths if len(path.parts) == depth], encoding), options)


def _add_renames(grids: Mapping[str, Grid], renames: Renames, problems: Problems) -> None:
    for title, grid in grids.items():
        if sheet_kind(title) != "mapping":
            continue
        for row in sheets_of("mapping", title, grid, Renames(), problems)[0].rows(None, Meter(), problems):
            with problems.at(row.place()):
                if not row.keys() >= {"heading", "means"} and not row.keys() >= {"sheet", "means"}:
                    raise InputError("a mapping needs a Heading or a Sheet, and what it Means; type both")
                renames.add("!".join(row[key] for key in ("sheet", "heading") if key in row), row["means"], row.place())


def _case(load: Load, options: TableOptions) -> Keys:
    renames = Renames(options.mapping)
    problems = Problems()
    with within("conventions"):
        stated = unparse(parse(Metering, options.metering))
    sheets, unit_costs = _sheets(load, renames, problems)
    has_all_flows = not problems  # or flows may be missing, and the balance tells nothing
    if not any(sheet.table in guesses.NODES for sheet in sheets):
        problems.add(Place(""), NO_NODES)
        raise problems.error()
    sign = cells.decimal_sign(cell for sheet in sheets for cell in sheet.numbers())
    settings = NetworkSettings(sheets, sign, stated, options.general.get("heating_value"), problems)
    objective = options.general.get("objective") or settings.values.get("objective")
    if are_of_version_1(sheets):
        sheets = [with_stated_basis(sheet, settings.meter) for sheet in sheets]
    sheets = [_priced(_with_usual_units(sheet, settings), settings, objective, problems) for sheet in sheets]
    settings.read_rest(sheets)
    if settings.values.get("format_version", VERSION) != VERSION:
        problems.add(settings.place, f"its format_version must be {VERSION} for this release")
    rows: dict[str, list[Row]] = {}
    for sheet in sheets:
        if sheet.table not in ("network", "composition"):
            rows.setdefault(sheet.table, []).extend(sheet.rows(sign, settings.meter, problems))
    units = record(sheets, [*settings.rows, *(row for values in rows.values() for row in values)], settings)
    tables = assembled(rows, settings, units, problems)
    for table in ("nodes", *ARCS, "compressor_types"):
        check_rows(table, tables[table], settings.gas, units, problems)
    if "format_version" not in settings.values and not are_of_version_1(sheets):  # what was saved has to open
        check_slopes(tables["nodes"], tables["pipes"], problems)
    arcs = [arc for table in ARCS for arc in tables[table]]
    if len(tables["nodes"]) > 1 and not arcs and not problems:
        problems.add(Place(""), "nothing joins the nodes; add a table 'Pipes' with From, To, Length and Diameter")
    elif objective != "curtailment" and has_all_flows:
        check_balance(tables["nodes"], arcs, units, problems)
    with_own_amounts(tables["nodes"], settings.gas, settings.meter, problems)
    prices = settings.prices(sheets, unit_costs.currencies)
    build_costs = settings.build_costs(unit_costs.keys)
    if problems:
        raise problems.error()
    case = {"cost": "power"} | {
        key: values for key, values in settings.values.items() if key in ("name", "cost", "objective", "fuel_gas")
    }
    case |= {"gas": gas_keys(settings.gas), "metering": unparse(settings.meter.stated), "prices": prices or None}
    case["build_costs"] = build_costs or None
    return case | {table: [dict(row) for row in values] for table, values in tables.items()}


def _sheets(load: Load, renames: Renames, problems: Problems) -> tuple[list[Sheet], UnitCosts]:
    """Return the elements' sheets, each with its header, one column of ids and no other rows; and the unit costs."""

    def is_read(title: str) -> bool:
        return renames.sheet(title) not in (None, IGNORE)

    grids = load(is_read)
    sheets = []
    others = {}
    unit_costs = UnitCosts({}, set())
    loaded = set(filter(is_read, grids))
    _add_renames(grids, renames, problems)
    turned = add_quality_sheets(grids, renames)
    add_proposed_sheets(grids, renames)
    guesses.add_missing_tables(grids, renames)
    if not loaded >= set(filter(is_read, grids)):  # of some, only the first rows were read
        grids = load(is_read)
    grids |= {title: transposed(grids[title]) for title in turned}
    for title, grid in grids.items():
        table = str(renames.sheet(title))
        if table == UNIT_COSTS:
            if not add_unit_costs(unit_costs, grid, problems):
                others[title] = grid
        elif table != "mapping":
            parts = sheets_of(table, title, grid, renames, problems) if is_read(title) else []
            if all(map(unread.is_misnamed, parts)):
                others[title] = grid
            else:
                mapped = (guesses.with_mapping(sheet, renames) for sheet in parts)
                sheets += [part for sheet in mapped for part in by_kind(sheet, renames, problems)]
    renames.report_unused(problems)
    sheets = [with_shares(sheet, problems) if sheet.table == "composition" else sheet for sheet in sheets]
    sheets = [with_components(sheet) if sheet.table in guesses.NODES else sheet for sheet in sheets]
    sheets = guesses.with_names(sheets)
    named = guesses.referred(sheets)
    elements = named["nodes"] | named["pipes"] | guesses.names_under(sheets, ARCS, "id")
    for title, grid in others.items():
        unread.judge_sheet(title, grid, elements, renames, problems)
    for index, sheet in enumerate(sheets):
        if sheet.table in named:
            sheets[index] = unread.without_remarks(sheet, named[sheet.table], problems)
    return [unread.judged(with_candidates(sheet), renames, problems) for sheet in sheets], unit_costs


def _with_usual_units(sheet: Sheet, settings: NetworkSettings) -> Sheet:
    """A setting may give the unit of all columns of one kind."""
    usual = {quantity: settings.values[key] for key, quantity in UNIT_SETTINGS.items() if key in settings.values}
    columns = {
        i: column._replace(unit=column.unit or usual.get(quantity_of(column.key) or ""))
        if column.unit_at is None
        else column
        for i, column in sheet.columns.items()
    }
    return replace(sheet, columns=columns)


def _priced(sheet: Sheet, settings: NetworkSettings, objective: object, problems: Problems) -> Sheet:
    """A price that cannot be converted is no reason to refuse a case whose objective does not need it."""
    columns = dict(sheet.columns)
    for i, column in sheet.columns.items():
        if column.key not in PRICED_PER or not (unit := sheet.unit(i)) or not sheet.cells(i):
            continue
        is_needed = objective == "money" or (objective is None and column.key in DRIVE_PRICES)
        is_odd = price_unit(unit) is None
        lacks = settings.meter.heating_value is None and needs_heating_value(column.key, unit)
        if is_odd or (lacks and not is_needed):
            columns[i] = column._replace(key="")
            cause = "whose unit is not known" if is_odd else "that need the gas's heating_value or composition"
            left_out(f"prices {cause}", f"{column.text} of {sheet.title}")
        if is_odd and is_needed:
            problems.add(sheet.place(column), "it needs a unit of a price, such as EUR/MWh or USD/kg")
    return replace(sheet, columns=columns)
