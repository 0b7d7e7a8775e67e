"""Sheets as the plain data of a case."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from functools import partial
from pathlib import PurePosixPath
from typing import Any

from gaspyomo.base.errors import InputError, suggestion, within
from gaspyomo.base.fields import Positive, Record, keys_of, parse, unparse
from gaspyomo.base.units import UNIVERSAL_GAS_CONSTANT
from gaspyomo.io.folders import Folder
from gaspyomo.io.notes import left_out, note
from gaspyomo.io.tables.cells import decimal_sign
from gaspyomo.io.tables.grids import SUFFIXES, Grid, csv_grid, workbook_grids
from gaspyomo.io.tables.headings import KEYS, TOTALS, Heading, sheet_kind
from gaspyomo.io.tables.money import PER, currency_of, price_factor, price_unit
from gaspyomo.io.tables.quantities import Standard
from gaspyomo.io.tables.sheet import Sheet
from gaspyomo.io.text import decode
from gaspyomo.network.elements import TABLES
from gaspyomo.network.gases import ROUGHNESS_MM, lacks_roughness, to_gas, usual_gas
from gaspyomo.network.prices import from_settings
from gaspyomo.network.rows import NOUNS
from gaspyomo.physics.configurations import MOST_STAGES, MOST_UNITS
from gaspyomo.physics.gas import Gas

Keys = dict[str, Any]
AIR = 28.9647  # kg/kmol
ONE_NUMBER = {"ratio": ("efficiency", "power_max"), "piston": ("efficiency",), "cubic": ("surge",)}  # by kind


@dataclass(frozen=True, kw_only=True)
class Conventions(Record):
    norm_density: Positive | None = None  # kg/m³


def read_workbook(content: bytes, overrides: Mapping[str, float | str], objective: str | None) -> Keys:
    """Return a workbook as the plain data of a case."""
    grids = workbook_grids(content, _is_read)
    return _case([(str(sheet_kind(title)), grid) for title, grid in grids.items()], overrides, objective)


def read_folder(
    folder: Folder, overrides: Mapping[str, float | str], encoding: str | None, objective: str | None
) -> Keys:
    """Return CSV files as the plain data of a case. Those nearest to the top count."""
    paths = [PurePosixPath(name) for name in folder.with_suffix(*SUFFIXES)]
    depth = min(len(path.parts) for path in paths)
    if len(homes := {str(path.parent) for path in paths if len(path.parts) == depth}) > 1:
        raise InputError(f"several folders hold tables ({', '.join(sorted(homes)[:5])}); give the one to read")
    grids = []
    for path in paths:
        if len(path.parts) == depth and _is_read(path.stem):
            raw = folder.load(str(path))
            with within(path):
                if raw.strip(b"\xef\xbb\xbf\xff\xfe\0 \r\n"):
                    grids.append((str(sheet_kind(path.stem)), csv_grid(str(path), decode(raw, encoding))))
    return _case(grids, overrides, objective)


def _is_read(name: str) -> bool:
    if sheet_kind(name) is None:
        near = get_close_matches(name.lower()[:99], KEYS, 1, 0.75)
        left_out("sheets that are not read", f"{name}, perhaps meant as {near[0]}" if near else name)
    return sheet_kind(name) is not None


def _case(grids: Iterable[tuple[str, Grid]], overrides: Mapping[str, float | str], objective: str | None) -> Keys:
    with within("conventions"):
        conventions = parse(Conventions, overrides)
    sheets = []
    for table, grid in grids:
        with within(grid.place):
            sheets.append(Sheet.of(table, grid))
    if not any(sheet.table == "nodes" for sheet in sheets):
        raise InputError("it has no table called 'nodes'; `gaspyomo convert A template.xlsx` writes a template")
    sign, settings = decimal_sign(cell for sheet in sheets for cell in sheet.numbers()), dict[str, Any]()
    for sheet in (sheet for sheet in sheets if sheet.table == "network"):
        with within(sheet.grid.place):
            settings |= next(sheet.having(lambda heading: heading.key not in PER).rows(sign, None), (0, {}))[1]
    for sheet in (sheet for sheet in sheets if sheet.table == "composition"):
        with within(sheet.grid.place):
            settings |= _composition([row for _, row in sheet.rows(sign, None)], settings)
    case = {"cost": "power"} | {key: settings[key] for key in ("name", "cost", "objective") if key in settings}
    with within("the table 'network'"):
        case["gas"] = unparse(gas := _gas(settings))
    standard = Standard(gas.gas_constant, conventions.norm_density or settings.get("norm_density"), gas.heating_value)
    if (objective or case.get("objective")) != "money":
        sheets = [sheet.having(partial(_is_usable, gas.heating_value)) for sheet in sheets]
    elif odd := next((sheet for sheet in sheets if sheet.odd_prices), None):
        raise InputError(f"{odd.grid.place}: {odd.odd_prices[0]!r} needs a unit of a price, such as EUR/MWh or USD/kg")
    case |= {"prices": prices} if (prices := _prices(sheets, settings, sign, standard)) else {}
    tables: dict[str, list[Keys]] = {table: [] for table in KEYS}
    for sheet in (sheet for sheet in sheets if sheet.table not in ("network", "composition")):
        with within(sheet.grid.place):
            for number, row in sheet.rows(sign, standard):
                with within(f"row {number}"):
                    if sheet.table == "decisions":
                        _fill_down(row, tables["decisions"])
                    tables[sheet.table].append(_element(sheet.table, row))
    _match_references(tables)
    _drop_totals(tables)
    with within("the table 'configurations'"):
        _add_configurations(tables["stations"], tables["configurations"])
    with within("the table 'decisions'"):
        tables["decision_groups"] = _decision_groups(tables["decisions"])
    return case | {table: tables[table] for table in NOUNS}


def _is_usable(heating_value: float | None, heading: Heading) -> bool:
    """A price that cannot be converted is no reason to refuse a case whose objective does not need it."""
    price = price_unit(heading.unit or "") if heading.key in PER else None
    if price and price_factor(heading.key, price, heating_value) is None:
        left_out("prices that need the gas's heating_value or composition", heading.key)
        return False
    return True


def _prices(sheets: list[Sheet], settings: Keys, sign: str | None, standard: Standard) -> Keys:
    """Return the `prices` of the case. Their currency is the one that their units name."""
    for sheet in (sheet for sheet in sheets if sheet.table == "network"):
        with within(sheet.grid.place):
            settings = (
                settings | next(sheet.having(lambda heading: heading.key in PER).rows(sign, standard), (0, {}))[1]
            )
    named, prices = {name for sheet in sheets for name in sheet.currencies()}, from_settings(settings)
    if len(named | ({currency_of(prices["currency"])} if "currency" in prices else set())) > 1:
        raise InputError(
            f"the prices are in {' and '.join(sorted({*named, prices.get('currency', '')} - {''}))}; use one"
        )
    return ({"currency": named.pop()} if named else {}) | prices


def _composition(rows: list[Keys], settings: Keys) -> Keys:
    shares = [(row.get("id", ""), row.get("share", 0.0)) for row in rows]
    shares = [(name, share) for name, share in shares if name.lower().rstrip(":") not in TOTALS]
    if shares and ("composition" in settings or len(dict(shares)) < len(shares)):
        raise InputError("the composition, or a component of it, is given twice")
    return {"composition": dict(shares)} if shares else {}


def _gas(settings: Keys) -> Gas:
    for key in ("gas_constant", "molar_mass", "specific_gravity", "norm_density"):
        if not settings.get(key, 1.0) > 1e-9:
            raise InputError(f"{key} must be positive")
    if len(given := [key for key in ("gas_constant", "molar_mass", "specific_gravity") if key in settings]) > 1:
        raise InputError(f"give only one of {' and '.join(given)}")
    if molar_mass := settings.get("molar_mass") or AIR * settings.get("specific_gravity", 0.0):
        settings = settings | {"gas_constant": UNIVERSAL_GAS_CONSTANT / molar_mass}
    for key, value in (usual := usual_gas(settings)).items():
        note("the table 'network' leaves the gas open, so it is a usual natural gas", f"{key} {value:g}")
    return to_gas(usual | {key: settings[key] for key in keys_of(Gas) if key in settings})


def _element(table: str, row: Keys) -> Keys:
    """Turn the forms that only tables have into those of the case file."""
    if "id" not in row:
        raise InputError("the id is missing")
    if table == "nodes":
        demands_as_supplies(row)
    if table == "pipes" and row.get("length_km") and "diameter_mm" in row and lacks_roughness(row):
        note(f"a pipe with no roughness has {ROUGHNESS_MM} mm", row["id"])
        row["roughness_mm"] = ROUGHNESS_MM
    if table == "compressor_types":
        for key in ONE_NUMBER.get(row.setdefault("kind", "ratio"), ()):
            if len(row.get(key, ())) == 1:
                (row[key],) = row[key]
    return row


def demands_as_supplies(node: Keys) -> None:
    """Turn a node's demands into negative supplies."""
    for demand, supply in ("demand", "supply"), ("demand_min", "supply_max"), ("demand_max", "supply_min"):
        if demand in node:
            node[supply] = node.get(supply, 0.0) - node.pop(demand)


def loose_id(name: str) -> str:
    """Return what is the same for an id as spreadsheets change it: 7.0 for 7, or an accent in two characters."""
    is_number = re.fullmatch(r"(0|[1-9]\d{0,14})([.,]0+|([.,]\d+)?E\+\d+)?", name)
    return repr(float(name.replace(",", "."))) if is_number else unicodedata.normalize("NFC", name)


def _match_references(tables: dict[str, list[Keys]]) -> None:
    homes = {
        "from": ["nodes"],
        "to": ["nodes"],
        "fuel_from": ["nodes"],
        "type": ["compressor_types"],
        "station": ["stations"],
    }
    for key, own in (homes | {"element": ["stations", "regulators", "valves"]}).items():
        known = dict.fromkeys(row["id"] for home in own for row in tables[home])
        alike = {loose_id(name): name for name in known}
        for row in (row for rows in tables.values() for row in rows if key in row and row[key] not in known):
            row[key] = alike.get(loose_id(row[key]), row[key])


def _drop_totals(tables: dict[str, list[Keys]]) -> None:
    """A last row of sums is no element, unless it is connected like one."""
    used = {row.get(end) for rows in tables.values() for row in rows for end in ("from", "to")}
    nodes = {row["id"] for row in tables["nodes"]}
    for table in TABLES:
        for last in tables[table][-1:]:
            connected = last["id"] in used if table == "nodes" else {last.get("from"), last.get("to")} <= nodes
            if last["id"].lower().rstrip(":") in TOTALS and not connected:
                left_out("a last row of totals", table)
                tables[table].pop()


def _fill_down(row: Keys, above: list[Keys]) -> None:
    """A group or a decision is often typed only in its first row, or in merged cells."""
    if above and row.setdefault("group", above[-1]["group"]) == above[-1]["group"]:
        row.setdefault("id", above[-1]["id"])
    if "group" not in row:
        raise InputError("the group is missing")
    if ("element" in row) != ("setting" in row or "direction" in row):
        raise InputError("it needs both an element and its setting")


def _decision_groups(rows: list[Keys]) -> list[Keys]:
    groups: dict[str, dict[str, dict[str, str]]] = {}
    for row in rows:
        decisions = groups.setdefault(_as_before(row["group"], groups), {})
        settings = decisions.setdefault(_as_before(row["id"], decisions), {})
        text = " ".join(row[key] for key in ("setting", "direction") if key in row)
        if "element" in row and settings.setdefault(row["element"], text) != text:
            raise InputError(f"decision {row['id']!r} of {row['group']!r} sets {row['element']!r} in two ways")
    return [{"id": name, "decisions": decisions} for name, decisions in groups.items()]


def _as_before(name: str, known: Iterable[str]) -> str:
    """Return the earlier spelling of a name, since a second one would split its rule in two."""
    composed, alike = unicodedata.normalize("NFC", name), {unicodedata.normalize("NFC", each): each for each in known}
    if composed not in alike and composed.casefold() in map(str.casefold, alike):
        note("names of decisions or groups that differ only in capitals are kept apart", name)
    return alike.get(composed, name)


def _add_configurations(stations: list[Keys], rows: list[Keys]) -> None:
    by_id = {station["id"]: station for station in stations}
    for row in rows:
        with within(f"configuration {row['id']!r}"):
            if (name := row.get("station", "")) not in by_id:
                raise InputError(f"there is no station {name!r}; {suggestion(name, by_id)}")
            stage, units = row.get("stage", 1), row.get("units", 1)
            if "type" not in row or stage not in range(1, MOST_STAGES + 1) or units not in range(1, MOST_UNITS + 1):
                raise InputError(f"it needs a type, a stage from 1 to {MOST_STAGES}, and 1 to {MOST_UNITS} units")
            stages = by_id[name].setdefault("configurations", {}).setdefault(row["id"], [])
            stages += [[] for _ in range(int(stage) - len(stages))]
            stages[int(stage) - 1] += [row["type"]] * int(units)
