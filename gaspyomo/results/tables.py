"""A small table of findings, which the summary, the exports and the report all show."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from gaspyomo.base.display import UNITS, html_table

if TYPE_CHECKING:
    import pandas as pd

Row = dict[str, Any]


class Table(NamedTuple):
    """The first of the `columns` names each row, and need not be unique."""

    columns: tuple[str, ...]
    rows: Sequence[Mapping[str, Any]]

    @property
    def named_rows(self) -> list[tuple[str, Mapping[str, Any]]]:
        """Each row with its name."""
        names = (row.get(self.columns[0]) for row in self.rows)
        return [(f"{n:.3f}" if isinstance(n, float) else str(n), row) for n, row in zip(names, self.rows, strict=True)]

    def frame(self) -> "pd.DataFrame":
        """Return it indexed by its first column, with the units in `attrs["units"]`."""
        import pandas as pd  # slow to import

        return with_units(pd.DataFrame(list(self.rows), columns=list(self.columns)).set_index(self.columns[0]))

    def html(self) -> str:
        """Return it for a notebook or a page."""
        return html_table(self.columns[0], self.named_rows, self.columns[1:])


def with_units(frame: "pd.DataFrame", units: Mapping[str, str] = UNITS) -> "pd.DataFrame":
    """Return the frame with its columns' units in `attrs["units"]`."""
    frame.attrs["units"] = {column: units[column] for column in frame.columns if units.get(column)}
    return frame
