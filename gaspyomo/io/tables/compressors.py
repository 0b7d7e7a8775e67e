"""Compressor types: from their own sheet, a vendor's map, the stations' rows, or a sheet with a row for each unit."""

import itertools
import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

from gaspyomo.core.errors import abridged
from gaspyomo.io.notes import assumed, left_out, note, remark
from gaspyomo.io.tables.arcs import is_out_of_service
from gaspyomo.io.tables.nodes import match
from gaspyomo.io.tables.problems import Problems
from gaspyomo.io.tables.settings import NetworkSettings
from gaspyomo.io.tables.sheet import Row
from gaspyomo.io.tables.vocabulary import vocabulary, words_in
from gaspyomo.network.physics.centrifugal import POINT_COLUMNS, best_kind, fit
from gaspyomo.network.physics.compressors import BEST_GAS_DRIVE, MIN_EFFICIENCY
from gaspyomo.network.physics.configurations import MAX_CONFIGURATIONS
from gaspyomo.network.physics.gas import Gas
from gaspyomo.network.rows import typed_row

ONE_NUMBER = {"ratio": ("efficiency", "power_max"), "piston": ("efficiency",), "cubic": ("surge",)}  # by kind
NO_KINDS = "centrifugal", "turbo", "reciprocating", "recip", "screw"  # which say nothing of the data that a row has
USUAL_EFFICIENCY, OPEN_RATIO = 0.8, 5.0
USUAL_RATIO = 1.4  # at which a polytropic efficiency is converted; from 1.1 to 1.8, that is within 0.7 %
EACH = {"unit", "each", "machine", "je", "unitaria"}
Keys = dict[str, Any]


def fitted(points: list[Row], gas: Gas, problems: Problems) -> dict[str, Row]:
    """Return each type's map. A type or a speed is often typed only in its first row."""
    maps: dict[str, list[Row]] = {}
    above = Keys()
    for point in points:
        above = {key: above[key] for key in ("id", "speed") if key in above and above["sheet"] is point.sheet}
        above |= {key: point[key] for key in ("id", "speed") if key in point} | {"sheet": point.sheet}
        point |= {key: above[key] for key in ("id", "speed") if key in above}
        maps.setdefault(point.get("id", point.sheet.title), []).append(point)
    types = {}
    for name, map_points in maps.items():
        types[name] = row = Row(map_points[0].sheet, map_points[0].number)
        row |= {"id": name}
        row.unread.add("kind")
        table = [_point(point, gas, problems) for point in map_points]
        if None not in table:
            with problems.at(row.place()._replace(row=None)):
                columns = dict(zip(POINT_COLUMNS, zip(*table, strict=True), strict=True))
                kind = best_kind(columns)
                keys, errors = fit(columns, kind, name)
                worst = errors[["head_error", "efficiency_error"]].abs().max().max()
                remark(
                    f"the map of {name!r} is a {kind} fit to its {len(map_points)} points, within {100 * worst:.1f} %"
                )
                row |= {"kind": kind} | typed_row(keys)
                row.unread.clear()
    return types


def with_types(
    types: list[Row], maps: dict[str, Row], stations: list[Row], settings: NetworkSettings, problems: Problems
) -> list[Row]:
    """Return all types. Where the stations of one type give it different data, each gets a copy."""
    known = {row["id"]: row for row in types}
    for name, row in maps.items():
        if name in known:
            data = _beside_map(row, known[name])
            known[name].clear()
            known[name] |= data
            known[name].unread |= row.unread
        else:
            types.append(known.setdefault(name, row))
    variants: dict[str, dict[str, list[Row]]] = {}
    unused = [name for name in known if not any(name in (station.get("type"), station["id"]) for station in stations)]
    for station in stations:
        data = _unit_data(station)
        name = station.get("type", "")
        if name not in known and station["id"] in maps:
            name = station["id"]
        elif name not in known and len(maps) == 1 and not (name and next(iter(maps.values())).sheet.column("id")):
            name = next(iter(maps))
            assumed(f"a station that names no type with a map has that of {name!r}", station["id"])
        elif name not in known and data and name and unused:
            cause = f"no type or map is called {name!r}, and no station has {abridged([*map(repr, unused)], 3)}"
            problems.add(station.place("type"), f"{cause}; spell them alike")
        if name in known or data or (station.unread & unit_keys()):
            name = station["type"] = name or station["id"]
            variants.setdefault(name, {}).setdefault(repr(data), []).append(station)
            station["unit data"] = data
    for name, groups in variants.items():
        types = [row for row in types if row is not known.get(name) or _is_plain(groups)]
        if name not in known or not _is_plain(groups):
            types += [_variant(name, known, groups, group) for group in groups.values()]
    for name in maps:
        if name not in variants:
            note("no station's row names this map", name)
    for row in types:
        _with_drive(row, settings.values)
        _completed(row, settings.values, settings.gas)
    for station in stations:
        station.pop("unit data", None)
    return types


def _is_plain(groups: Mapping[str, list[Row]]) -> bool:
    return list(groups) == ["{}"]


def unit_keys() -> set[str]:
    """Return the keys of a station's row that are its unit's."""
    return {*vocabulary()["columns"]["units"], "power_total", "power_iso_total"} - {"drive"}


def _unit_data(station: Row) -> Keys:
    data = {key: station.pop(key) for key in sorted(station.keys() & unit_keys())}
    if "drive" in station and (station.sheet.table == "fleet" or data.keys() & {"drive_efficiency", "heat_rate"}):
        data["drive"] = station["drive"]
    count = station.get("units", 1)
    for key, of_all in ("power_max", "power_total"), ("power_iso", "power_iso_total"):
        column = station.sheet.column(key)
        total = data.pop(of_all, None)
        if total is not None:
            data[key] = min(data.get(key, math.inf), total / max(count, 1))
        elif column and key in data and count > 1 and EACH.isdisjoint(words_in(column.text)):
            assumed(
                "a station's power is that of each unit; call it 'Installed power' if it is that of all", column.text
            )
    return {key: [value] if key in ("power_max", "efficiency") else value for key, value in data.items()}


def _variant(name: str, known: Mapping[str, Row], groups: Mapping[str, list[Row]], stations: list[Row]) -> Row:
    first = stations[0]
    base = known.get(name)
    row = Row(first.sheet, first.number)
    data = first["unit data"]
    row |= _beside_map(base, data) if base and "head" in base else (base or {}) | data
    rivals = [group for group in groups.values() if group[0]["id"] == first["id"]]
    row["id"] = f"{name} of {first['id']}" if len(groups) > 1 and name != first["id"] else name
    if len(rivals) > 1:
        row["id"] += f" ({[rival is stations for rival in rivals].index(True) + 1})"
    row.unread |= (first.unread & unit_keys()) | (base.unread if base is not None else set())
    for station in stations:
        station["type"] = row["id"]
    return row


def _beside_map(mapped: Mapping[str, Any], data: Mapping[str, Any]) -> Keys:
    """A map has its own efficiency, and other speeds only narrow it, unless it has a single one."""
    if dropped := data.keys() & {"efficiency", "polytropic_efficiency"}:
        left_out("an efficiency beside a map", mapped["id"])
    keys = dict(mapped) | {key: value for key, value in data.items() if key not in (*dropped, "kind")}
    if mapped.get("speed_min", 0.0) < mapped.get("speed_max", 0.0):
        keys["speed_min"] = max(keys["speed_min"], mapped["speed_min"])
        keys["speed_max"] = min(keys["speed_max"], mapped["speed_max"])
    return keys


def _with_drive(row: Row, usual: Mapping[str, Any]) -> None:
    """Leave one key for what the drive takes. A gas drive's heat rate is none of a motor's."""
    rate = row.pop("heat_rate", None)
    is_motor = row.get("drive") == "electric" or (
        row.get("drive_efficiency", 0) > BEST_GAS_DRIVE and "drive" not in row
    )
    if is_motor or "electricity" in row:
        if rate and 1 / rate > BEST_GAS_DRIVE and "electricity" not in row:
            row.setdefault("drive_efficiency", min(1 / rate, 1.0))
        return
    if rate is None and "drive_efficiency" not in row:
        rate = usual.get("heat_rate")
    if rate is not None:
        row.setdefault("fuel", [0.0, rate])
    if "fuel" in row:
        row.pop("drive_efficiency", None)


def _completed(row: Row, usual: Mapping[str, Any], gas: Gas) -> None:
    """Leave the keys of the case file, with what is open filled in."""
    kind = row["kind"] = "ratio" if row.get("kind", "ratio") in NO_KINDS else row.get("kind", "ratio")
    polytropic = row.pop("polytropic_efficiency", None)
    for key in ONE_NUMBER.get(kind, ()):
        if isinstance(row.get(key), list) and len(row[key]) == 1:
            (row[key],) = row[key]
    if row.get("ratio_min") == 1 and kind != "ratio":
        del row["ratio_min"]
    if "ratio_max" in usual:
        row.setdefault("ratio_max", usual["ratio_max"])
    if kind != "ratio" or "kind" in row.unread:
        return
    if [row.pop(key) for key in ("speed_min", "speed_max") if key in row]:
        left_out("the speeds of a unit that has no map", row["id"])
    if "efficiency" not in row and polytropic is not None:
        remark(f"with no map, a polytropic efficiency is converted at a ratio of {USUAL_RATIO:g}", row["id"])
        row["efficiency"] = (
            _adiabatic(polytropic, USUAL_RATIO, gas) if MIN_EFFICIENCY <= polytropic <= 1 else polytropic
        )
    elif "efficiency" not in row and "compressor_efficiency" not in usual:
        assumed(f"a unit with no efficiency has {USUAL_EFFICIENCY}", row["id"])
    row.setdefault("efficiency", usual.get("compressor_efficiency", USUAL_EFFICIENCY))
    if "ratio_max" not in row:
        assumed(f"a unit with no limit on its ratio has one of {OPEN_RATIO:g}", row["id"])
        row["ratio_max"] = OPEN_RATIO


def _point(row: Row, gas: Gas, problems: Problems) -> tuple[float, float, float, float] | None:
    """Return a speed, an intake, an adiabatic head and its efficiency. A polytropic pair has the same power."""
    needs = {"speed": ["speed"], "intake": ["intake"], "lift": ["lift", "polytropic_head", "ratio"]}
    needs |= {"efficiency": ["efficiency", "polytropic_efficiency"]}
    for key, keys in needs.items():
        given = next((key for key in keys if key in row), None)
        if given is None and not row.unread:
            place = row.place(key) if row.sheet.column(key) else row.place()._replace(row=None)
            problems.add(place, "each point of a map needs its speed, flow, head and efficiency; add what is missing")
            return None
        low = 1 if given == "ratio" else 0
        high = 1 if key == "efficiency" else 1e6
        if given and not low < row[given] <= high:
            problems.add(row.place(given), "it is out of range for a point of a map; is it in the unit that it names?")
            return None
    if row.unread:
        return None
    head = row.get("lift") or (gas.head(row["ratio"]) if "ratio" in row else None)
    if head and "efficiency" in row:
        return row["speed"], row["intake"], head, row["efficiency"]
    share = row.get("polytropic_efficiency") or row["efficiency"]
    ratio = gas.ratio(head) if head else gas.ratio(row["polytropic_head"] / share) ** share
    return row["speed"], row["intake"], gas.head(ratio), _adiabatic(share, ratio, gas)


def _adiabatic(polytropic: float, ratio: float, gas: Gas) -> float:
    """Return the adiabatic efficiency that gives the same power as a polytropic one."""
    return gas.head(ratio) / gas.head(ratio ** (1 / polytropic))


SITE = "ambient_temperature", "height"


def with_sites(units: list[Row], stations: list[Row], usual: Mapping[str, Any], problems: Problems) -> None:
    """Give each unit its station, and each station what its units or the settings say of its site."""
    by_id = {station["id"]: station for station in stations}
    above = None
    match(units, "station", by_id, "station", problems)
    for unit in units:
        above = unit.setdefault("station", above)
        for key in SITE:
            if key in unit and above in by_id and by_id[above].setdefault(key, unit[key]) != unit[key]:
                problems.add(unit.place(key), f"station {above!r} has another value for it; keep one")
    if "ambient_temperature" in usual:
        for station in stations:
            station.setdefault("ambient_temperature", usual["ambient_temperature"])


def as_stations(units: list[Row], stations: Mapping[str, Row], problems: Problems) -> list[Row]:
    """Return the units that can run, each like a station with its own data and what its station's row adds."""
    running = []
    for unit in units:
        name = unit["station"]
        if name is None:
            problems.add(unit.place("station"), "it names no station; type one")
        elif is_out_of_service(unit):
            remark("units that are out of service do not run", f"{unit.get('id', f'row {unit.number}')} of {name}")
        elif (station := stations.get(name)) is not None:
            unit |= {key: station[key] for key in (*unit_keys(), "type", "drive") if key in station and key not in unit}
            unit |= {"name": unit.get("id"), "id": name}
            unit.pop("power_total", None)
            unit.pop("power_iso_total", None)
            running.append(unit)
    for station in (stations[name] for name in {unit["station"] for unit in units} & stations.keys()):
        for key in station.keys() & {*unit_keys(), "type", "units", "drive"}:
            del station[key]
        if not any(unit["id"] == station["id"] for unit in running):
            problems.add(station.place("id"), "none of its units is in service; mark the station as out of service")
            station.unread.add("type")
    return running


def to_stations(units: list[Row], stations: Mapping[str, Row], problems: Problems) -> None:
    """Give each station its units. Where they differ, any of them may run side by side."""
    counts: dict[str, Counter[str]] = {}
    for unit in units:
        if "type" not in unit:
            problems.add(unit.place("type"), "it needs a type, or data such as its power; type them")
            stations[unit["id"]].unread.add("type")
            continue
        count = max(min(int(unit.get("units", 1)), 1000), 0)
        counts.setdefault(unit["id"], Counter())[unit["type"]] += count
        if unit["name"] is not None:
            tags = [unit["name"]] if count == 1 else [f"{unit['name']}/{number + 1}" for number in range(count)]
            stations[unit["id"]].setdefault("fleet", {}).update(dict.fromkeys(tags, unit["type"]))
    for name, by_type in counts.items():
        if len(by_type) == 1:
            stations[name] |= {"type": next(iter(by_type)), "units": by_type.total()}
            continue
        mixes = itertools.islice(
            itertools.product(*(range(count + 1) for count in by_type.values())), 1, MAX_CONFIGURATIONS + 2
        )
        running = ([kind for kind, count in zip(by_type, mix, strict=True) for _ in range(count)] for mix in mixes)
        stations[name]["configurations"] = {" + ".join(kinds): [kinds] for kinds in running}
