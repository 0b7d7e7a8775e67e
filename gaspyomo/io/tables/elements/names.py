"""The ids of rows, and the references to them, as spreadsheets and people change them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping

from gaspyomo.base.errors import suggestion
from gaspyomo.io.notes import remark
from gaspyomo.io.tables.cells import MARK
from gaspyomo.io.tables.problems import Problems
from gaspyomo.io.tables.sheet import Row

MOST_HINTS = 50  # each takes a look at all ids


def loose_id(name: str) -> str:
    """Return what is the same for an id as spreadsheets change it: 7.0 for 7, or an accent in two characters."""
    is_number = re.fullmatch(r"(0|[1-9]\d{0,14})([.,]0+|([.,]\d+)?E\+\d+)?", name)
    return repr(float(name.replace(",", "."))) if is_number else unicodedata.normalize("NFC", name)


def looser_id(name: str) -> str:
    """Return what is also the same whatever the capitals, spaces, hyphens and footnote marks."""
    return re.sub(r"(?<!\d)[\s_–-]+|[\s_–-]+(?!\d)", "", loose_id(MARK.sub("", name)).casefold())


def named(table: str, rows: list[Row], problems: Problems) -> list[Row]:
    """Return the rows that have an id. An arc in a sheet without ids is named after its nodes."""
    seen = Counter[str]()
    for row in (row for row in rows if "id" not in row):
        if row.sheet.column("id") is None and row.keys() >= {"from", "to"}:
            seen[name := f"{row['from']}-{row['to']}"] += 1
            row["id"] = name + f" ({seen[name]})" * (seen[name] > 1)
        elif row.sheet.column("id") is None:
            found = ", ".join(repr(column.text) for column in list(row.sheet.columns.values())[:8])
            problems.add(row.place()._replace(row=None), f"no column names the {table}; found {found}; call one 'Name'")
        elif "id" not in row.unread:
            problems.add(row.place("id"), "the id is missing; type one")
    return [row for row in rows if "id" in row]


def joined(rows: list[Row]) -> list[Row]:
    """Return the arcs, of which one sheet may give the ends and another the data."""
    with_ends = {row["id"]: row for row in rows if row.keys() >= {"from", "to"}}
    kept = []
    for row in rows:
        arc = with_ends.get(row["id"])
        has_ends = row.sheet.column("from") or row.sheet.column("at")
        if arc is None or has_ends or any(arc.get(key, value) != value for key, value in row.items()):
            kept.append(row)
        else:
            arc |= row
            arc.unread |= row.unread
            arc.as_energy |= row.as_energy
    return kept


def require_unique(rows: list[Row], problems: Problems) -> None:
    """Two elements of one kind cannot share an id."""
    first: dict[str, Row] = {}
    for row in rows:
        if (other := first.setdefault(row["id"], row)) is not row:
            where = f"row {other.number}" + f" of {other.sheet.title}" * (other.sheet is not row.sheet)
            problems.add(row.place("id"), f"duplicate id {row['id']!r}, as in {where}; give each its own")


def match(rows: Iterable[Row], key: str, known: Mapping[str, object], noun: str | None, problems: Problems) -> None:
    """Spell references as the ids are spelt. With a `noun`, one that names nothing is a problem."""
    if not (unknown := [row for row in rows if key in row and row[key] not in known]):
        return
    alike, counts = {loose_id(name): name for name in known}, Counter(map(looser_id, known))
    similar = {looser_id(name): name for name in known if counts[looser_id(name)] == 1}
    for number, row in enumerate(unknown):
        if (name := alike.get(loose_id(row[key]))) is None and (name := similar.get(looser_id(row[key]))) is not None:
            remark("names that differ only in capitals, spaces or marks are one", f"{row[key]!r} is {name!r}")
        if name is not None:
            row[key] = name
        elif noun:
            hint = suggestion(row[key], known) if number < MOST_HINTS and len(known) < 20_000 else "spell it alike"
            problems.add(row.place(key), f"it names the unknown {noun} {row[key]!r}; {hint}")
