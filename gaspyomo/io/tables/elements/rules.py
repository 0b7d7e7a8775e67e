"""The sheets whose rows make up something larger: an operator's decisions, and a station's configurations."""

import unicodedata
from collections.abc import Iterable
from typing import Any

from gaspyomo.base.errors import InputError, suggestion
from gaspyomo.io.notes import note
from gaspyomo.io.tables.problems import Problems
from gaspyomo.io.tables.sheet import Row
from gaspyomo.physics.configurations import MOST_STAGES, MOST_UNITS


def decision_groups(rows: list[Row], problems: Problems) -> list[dict[str, Any]]:
    """Return the groups of a case file. A group or a decision is often typed only in its first row."""
    groups: dict[str, dict[str, dict[str, str]]] = {}
    above: Row | None = None
    for row in rows:
        with problems.at(row.place()):
            if above and row.setdefault("group", above["group"]) == above["group"]:
                row.setdefault("id", above["id"])
            for key in (key for key in ("group", "id") if key not in row):
                raise InputError(f"the {key} is missing")
            if ("element" in (above := row)) != ("setting" in row or "direction" in row):
                raise InputError("it needs both an element and its setting")
            decisions = groups.setdefault(_as_before(row["group"], groups), {})
            settings = decisions.setdefault(_as_before(row["id"], decisions), {})
            text = " ".join(row[key] for key in ("setting", "direction") if key in row)
            if "element" in row and settings.setdefault(row["element"], text) != text:
                raise InputError(f"decision {row['id']!r} of {row['group']!r} sets {row['element']!r} in two ways")
    return [{"id": name, "decisions": decisions} for name, decisions in groups.items()]


def add_configurations(stations: list[Row], rows: list[Row], problems: Problems) -> None:
    """Give the stations their configurations."""
    by_id = {station["id"]: station for station in stations}
    for row in rows:
        with problems.at(row.place()):
            if (name := row.get("station", "")) not in by_id:
                raise InputError(f"there is no station {name!r}; {suggestion(name, by_id)}")
            stage, units = row.get("stage", 1), row.get("units", 1)
            if "type" not in row or stage not in range(1, MOST_STAGES + 1) or units not in range(1, MOST_UNITS + 1):
                raise InputError(f"it needs a type, a stage from 1 to {MOST_STAGES}, and 1 to {MOST_UNITS} units")
            stages = by_id[name].setdefault("configurations", {}).setdefault(row["id"], [])
            stages += [[] for _ in range(int(stage) - len(stages))]
            stages[int(stage) - 1] += [row["type"]] * int(units)


def _as_before(name: str, known: Iterable[str]) -> str:
    """Return the earlier spelling of a name, since a second one would split its rule in two."""
    composed, alike = unicodedata.normalize("NFC", name), {unicodedata.normalize("NFC", each): each for each in known}
    if composed not in alike and composed.casefold() in map(str.casefold, alike):
        note("names of decisions or groups that differ only in capitals are kept apart", name)
    return alike.get(composed, name)
