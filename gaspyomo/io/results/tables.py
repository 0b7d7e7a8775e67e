"""A small table of findings, which the summary, the exports and the report all show.

The limits that a simulated state breaks.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from gaspyomo.core.display import amount, cell, counted, html_table, text_table
from gaspyomo.io.gaslib.instance import UNITS
from gaspyomo.network.unit_systems import OURS, Units, heading, significant, style_of

if TYPE_CHECKING:
    import pandas as pd

Row = dict[str, Any]


class Table(NamedTuple):
    """The first of the `columns` names each row, and need not be unique.

    `units` and `styles` go by column. People read a column, or the name of a row, by its entry in `labels`.
    """

    columns: tuple[str, ...]
    rows: Sequence[Mapping[str, Any]]
    units: Mapping[str, str] = UNITS
    styles: Mapping[str, str] = {}
    labels: Mapping[str, str] = {}

    @classmethod
    def by_id(
        cls, rows: Mapping[str, Row], columns: Sequence[str], units: Mapping[str, str] = UNITS, first: str = "id"
    ) -> "Table":
        """Return rows that go by their names."""
        return cls((first, *columns), [row | {first: name} for name, row in rows.items()], units)

    def style(self, key: str) -> str:
        """Return the format of a column's numbers."""
        return self.styles.get(key) or style_of(key)

    def shown(self, units: Units) -> "Table":
        """Return it in other units."""
        measures = {key: units.of(key, self.units.get(key, "")) for key in self.columns}
        labels = {key: units.label(key, self.units.get(key, "")) for key in self.columns} | dict(self.labels)
        if not (changed := {key: own for key, own in measures.items() if own[1:] != (1, 0)}):
            return self._replace(labels=labels)
        rows = [{**row, **{key: own(row.get(key)) for key, own in changed.items()}} for row in self.rows]
        names = {key: own.name for key, own in changed.items()}
        styles = {key: own.style(self.style(key)) for key, own in changed.items()}
        return Table(self.columns, rows, {**self.units, **names}, {**self.styles, **styles}, labels)

    def frame(self) -> "pd.DataFrame":
        """Return it indexed by its first column, with the units in `attrs["units"]`."""
        import pandas as pd  # slow to import

        frame = pd.DataFrame(list(self.rows), columns=list(self.columns))
        return with_units(frame.set_index(self.columns[0]), self.units)

    def html(self) -> str:
        """Return it for a notebook or a page."""
        return html_table(*self._lines((), ""))

    def text(self, headings: Sequence[str] = (), blank: str = "") -> list[str]:
        """Return it for a terminal."""
        return text_table(*self._lines(headings, blank))

    def label(self, key: str) -> str:
        """Return what people call a column."""
        return self.labels.get(key, key)

    def _lines(self, headings: Sequence[str], blank: str) -> tuple[list[Sequence[str]], list[bool]]:
        """A column whose label is the key of another says the same, and is left out."""
        columns = [key for key in self.columns if self.label(key) == key or self.label(key) not in self.columns]
        styles = {key: self.style(key) for key in columns}
        lines = [
            [cell(row.get(key), style) or blank * (row.get(key) is None) for key, style in styles.items()]
            for row in self.rows
        ]
        if columns[0] == "quantity":
            lines = [[self.label(name), *rest] for name, *rest in lines]
        headings = headings or [heading(key, self.units).replace(key, self.label(key), 1) for key in columns]
        is_text = [any(isinstance(row.get(key), str) for row in self.rows) for key in columns[1:]]
        return [headings, *lines], [True, *is_text]


def with_units(frame: "pd.DataFrame", units: Mapping[str, str] = UNITS) -> "pd.DataFrame":
    """Return the frame with its columns' units in `attrs["units"]`."""
    frame.attrs["units"] = {column: units[column] for column in frame.columns if units.get(column)}
    return frame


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
