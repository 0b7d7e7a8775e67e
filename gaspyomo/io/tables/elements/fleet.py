"""A sheet with a row for each unit of each station."""

import itertools
from collections import Counter
from collections.abc import Mapping
from typing import Any

from gaspyomo.io.notes import remark
from gaspyomo.io.tables.elements import names
from gaspyomo.io.tables.elements.compressors import unit_keys
from gaspyomo.io.tables.problems import Problems
from gaspyomo.io.tables.sheet import Row
from gaspyomo.physics.configurations import MOST_CONFIGURATIONS

SITE = "ambient_temperature", "height"


def with_sites(units: list[Row], stations: list[Row], usual: Mapping[str, Any], problems: Problems) -> None:
    """Give each unit its station, and each station what its units or the settings say of its site."""
    by_id, above = {station["id"]: station for station in stations}, None
    names.match(units, "station", by_id, "station", problems)
    for unit in units:
        above = unit.setdefault("station", above)
        for key in (key for key in SITE if key in unit and above in by_id):
            if by_id[above].setdefault(key, unit[key]) != unit[key]:
                problems.add(unit.place(key), f"station {above!r} has another value for it; keep one")
    if "ambient_temperature" in usual:
        for station in stations:
            station.setdefault("ambient_temperature", usual["ambient_temperature"])


def as_stations(units: list[Row], stations: Mapping[str, Row], problems: Problems) -> list[Row]:
    """Return the units that can run, each like a station with its own data and what its station's row adds."""
    found = []
    for unit in units:
        if (name := unit["station"]) is None:
            problems.add(unit.place("station"), "it names no station; type one")
        elif (not unit.pop("in_service", True)) | unit.pop("out_of_service", False):
            remark("units that are out of service do not run", f"{unit.get('id', f'row {unit.number}')} of {name}")
        elif (station := stations.get(name)) is not None:
            unit |= {key: station[key] for key in (*unit_keys(), "type", "drive") if key in station and key not in unit}
            unit |= {"name": unit.get("id"), "id": name}
            unit.pop("power_total", None)
            unit.pop("power_iso_total", None)
            found.append(unit)
    for station in (stations[name] for name in {unit["station"] for unit in units} & stations.keys()):
        for key in station.keys() & {*unit_keys(), "type", "units", "drive"}:
            del station[key]
        if not any(unit["id"] == station["id"] for unit in found):
            problems.add(station.place("id"), "none of its units is in service; mark the station as out of service")
            station.unread.add("type")
    return found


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
    for name, own in counts.items():
        if len(own) == 1:
            stations[name] |= {"type": next(iter(own)), "units": own.total()}
            continue
        mixes = itertools.islice(
            itertools.product(*(range(count + 1) for count in own.values())), 1, MOST_CONFIGURATIONS + 2
        )
        running = ([kind for kind, count in zip(own, mix, strict=True) for _ in range(count)] for mix in mixes)
        stations[name]["configurations"] = {" + ".join(kinds): [kinds] for kinds in running}
