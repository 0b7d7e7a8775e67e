"""A small table of an answer, which the terminal, notebooks, the exports and the report all show."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from gaspyomo.core.display import cell, html_table, text_table
from gaspyomo.network.unit_systems import UNITS, Units, heading, style_of

if TYPE_CHECKING:
    import pandas as pd

Row = dict[str, Any]
Rows = dict[str, Row]
"""Rows by their element's id."""

WORTHS = "worths"
"""A row's key for what a kg of its gas counts as, where that is not the network's; see `DisplayUnit.of_gas`."""
MAY_BE_UNKNOWN = "velocity", "line_pack", "discharge_temperature", "fuel_gas"  # columns that may be all NaN


class Table(NamedTuple):
    """Rows with the units and formats of their columns.

    Attributes:
        columns: The keys to show. The first names each row, and need not be unique.
        rows: A missing key is an empty cell.
        units: By column.
        styles: The formats of numbers, by column.
        labels: What people call a column or a row, where that is not its key.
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
        """Return a table whose column `first` has the keys of `rows`."""
        return cls((first, *columns), [row | {first: name} for name, row in rows.items()], units)

    def style(self, key: str) -> str:
        """Return the format of a column's numbers."""
        return self.styles.get(key) or style_of(key)

    def label(self, key: str) -> str:
        """Return what people call a column."""
        return self.labels.get(key, key)

    def shown(self, units: Units) -> "Table":
        """Return it converted to display units."""
        labels = {key: units.label(key, self.units.get(key, "")) for key in self.columns} | dict(self.labels)
        targets = {key: units.of(key, self.units.get(key, "")) for key in self.columns}
        converted = {key: unit for key, unit in targets.items() if not unit.is_ours}
        rows = [
            {**row, **{key: unit.of_gas(row.get(WORTHS))(row.get(key)) for key, unit in converted.items()}}
            for row in self.rows
        ]
        names = {key: unit.name for key, unit in converted.items()}
        styles = {key: unit.style(self.style(key)) for key, unit in converted.items()}
        return Table(self.columns, rows, {**self.units, **names}, {**self.styles, **styles}, labels)

    def frame(self) -> "pd.DataFrame":
        """Return it indexed by its first column, with the units in `attrs["units"]`."""
        import pandas as pd  # slow to import

        frame = pd.DataFrame(list(self.rows), columns=list(self.columns)).set_index(self.columns[0])
        empty = [key for key in MAY_BE_UNKNOWN if key in frame and frame[key].isna().all()]
        frame = frame.astype(dict.fromkeys(empty, float))
        frame.attrs["units"] = {key: self.units[key] for key in frame.columns if self.units.get(key)}
        return frame

    def sheet(self) -> "pd.DataFrame":
        """Return it with the units in its headings, and the formats of its numbers in `attrs["styles"]`."""
        frame = self.frame().rename(columns=lambda key: heading(key, self.units))
        frame.attrs = {"styles": [self.style(key) for key in self.columns]}
        return frame.rename_axis(heading(self.columns[0], self.units))

    def html(self) -> str:
        """Return it for a notebook or a page."""
        return html_table(*self._cells((), ""))

    def text(self, headings: Sequence[str] = (), blank: str = "") -> list[str]:
        """Return its lines for a terminal, with `blank` for a missing value."""
        return text_table(*self._cells(headings, blank))

    def _cells(self, headings: Sequence[str], blank: str) -> tuple[list[Sequence[str]], list[bool]]:
        """Return the header and rows as text, and which columns hold text.

        A column whose label is the key of another says the same, and is left out.
        """
        columns = [key for key in self.columns if self.label(key) == key or self.label(key) not in self.columns]
        lines = [
            [blank if row.get(key) is None else cell(row[key], self.style(key)) for key in columns] for row in self.rows
        ]
        if columns[0] == "quantity":
            lines = [[self.label(name), *rest] for name, *rest in lines]
        headings = headings or [heading(key, self.units).replace(key, self.label(key), 1) for key in columns]
        is_text = [any(isinstance(row.get(key), str) for row in self.rows) for key in columns[1:]]
        return [headings, *lines], [True, *is_text]
