"""The limits that a simulated state breaks."""

from collections.abc import Sequence
from typing import Any

from gaspyomo.base.display import counted
from gaspyomo.results.tables import Row, Table

COLUMNS = "element", "kind", "limit", "value", "allowed", "unit"
SAID = 3  # that the head of a result spells out


def table(violations: Sequence[Row]) -> Table:
    return Table(COLUMNS, violations)


def facts(violations: Sequence[Row]) -> list[tuple[str, str]]:
    """Return the worst in words."""
    rest = f"; and {counted(len(violations) - SAID, 'other limit')}" * (len(violations) > SAID)
    return [("broken", "; ".join(map(in_words, violations[:SAID])) + rest)] if violations else []


def in_words(row: Row) -> str:
    """Return a broken limit as an engineer would say it."""

    def amount(value: Any) -> str:
        return f"{value:z,.6g} {row.get('unit') or ''}".strip() if isinstance(value, int | float) else str(value)

    subject = f"{row.get('kind') or ''} {row['element']!r}".strip()
    return f"{subject} has {amount(row['value'])} where {row['limit']} allows {amount(row['allowed'])}"
