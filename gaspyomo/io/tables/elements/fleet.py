"""A sheet with a row for each unit of each station."""

import itertools
from collections import Counter
from collections.abc import Mapping

from gaspyomo.io.notes import left_out
from gaspyomo.io.tables.elements.compressors import unit_keys
from gaspyomo.io.tables.problems import Problems
from gaspyomo.io.tables.sheet import Row
from gaspyomo.physics.configurations import MOST_CONFIGURATIONS


def as_stations(units: list[Row], stations: Mapping[str, Row], problems: Problems) -> list[Row]:
    """Return the units that can run, each like a station with its own data and what its station's row adds."""
    found, above = [], None
    for unit in units:
        if (above := unit.setdefault("station", above)) is None:
            problems.add(unit.place("station"), "it names no station; type one")
        elif (not unit.pop("in_service", True)) | unit.pop("out_of_service", False):
            left_out("units that are out of service", f"{unit.get('id', f'row {unit.number}')} of {above}")
        elif (station := stations.get(above)) is not None:
            unit |= {key: station[key] for key in (*unit_keys(), "type") if key in station and key not in unit}
            unit |= {"id": above}
            unit.pop("power_total", None)
            found.append(unit)
    for station in (stations[name] for name in {unit["station"] for unit in units} & stations.keys()):
        for key in station.keys() & {*unit_keys(), "type", "units"}:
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
        counts.setdefault(unit["id"], Counter())[unit["type"]] += max(min(int(unit.get("units", 1)), 1000), 0)
        if "drive" in unit and stations[unit["id"]].setdefault("drive", unit["drive"]) != unit["drive"]:
            problems.add(unit.place("drive"), "a station has one kind of drive; make two stations between its nodes")
    for name, own in counts.items():
        if len(own) == 1:
            stations[name] |= {"type": next(iter(own)), "units": own.total()}
            continue
        mixes = itertools.islice(
            itertools.product(*(range(count + 1) for count in own.values())), 1, MOST_CONFIGURATIONS + 2
        )
        running = ([kind for kind, count in zip(own, mix, strict=True) for _ in range(count)] for mix in mixes)
        stations[name]["configurations"] = {" + ".join(kinds): [kinds] for kinds in running}
