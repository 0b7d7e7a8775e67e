"""The limits that a simulated state breaks."""

from collections.abc import Sequence
from typing import Any

from gaspyomo.base.display import amount, counted
from gaspyomo.base.measures.shown import OURS, Units, significant
from gaspyomo.results.tables import Row, Table

COLUMNS = "element", "kind", "limit", "value", "allowed", "unit"
SAID = 3  # that the head of a result spells out


def table(violations: Sequence[Row], units: Units = OURS) -> Table:
    return Table(COLUMNS, [limit_in(row, units) for row in violations])


def limit_in(row: Row, units: Units) -> Row:
    """Return a row with a `limit` and its `unit` in other units."""
    if (measure := units.of(str(row["limit"]), row.get("unit") or ""))[1:] == (1, 0):
        return row
    own = {key: measure(row[key]) for key in ("value", "allowed") if key in row} | {"unit": measure.name}
    return row | own | ({"eased by": measure._replace(offset=0.0)(row["eased by"])} if "eased by" in row else {})


def facts(violations: Sequence[Row], units: Units = OURS) -> list[tuple[str, str]]:
    """Return the worst in words."""
    rest = f"; and {counted(len(violations) - SAID, 'other limit')}" * (len(violations) > SAID)
    worst = "; ".join(in_words(limit_in(row, units)) for row in violations[:SAID])
    return [("broken", worst + rest)] if violations else []


def in_words(row: Row) -> str:
    """Return a broken limit as an engineer would say it."""

    def said(value: Any) -> str:
        return amount(significant(value, 6), row.get("unit") or "") if isinstance(value, int | float) else str(value)

    subject = f"{row.get('kind') or ''} {row['element']!r}".strip()
    return f"{subject} has {said(row['value'])} where {row['limit']} allows {said(row['allowed'])}"
