"""The rows of a pandapipes net's tables, checked as they are read."""

import numbers
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

from gaspyomo.base.errors import InputError, within
from gaspyomo.base.fields import brief
from gaspyomo.io.notes import left_out


@dataclass(frozen=True)
class Row:
    table: str
    index: Any
    name: str  # its own if all in the table have different ones, or else its index
    cells: dict[str, Any]

    @property
    def place(self) -> AbstractContextManager[None]:
        return within(f"{self.table} {self.name!r}")

    @property
    def ends(self) -> tuple[float, float]:
        """The indices of a branch's two junctions."""
        keys = ("junction", "element") if self.table == "valve" else ("from_junction", "to_junction")
        return self.number(keys[0]), self.number(keys[1])

    def number(self, key: str, default: float | None = None) -> float:
        value = self.cells.get(key)
        if isinstance(value, numbers.Real) and abs(float(value)) < 1e15:
            return float(value)
        if default is None or not (value is None or value != value):
            raise InputError(f"{key} should be a finite number (found {brief(value)})")
        return default

    def holds(self, key: str) -> bool:
        return bool(self.cells.get(key, True))


class Tables:
    def __init__(self, net: Any) -> None:
        self._net = net
        self.junctions = {row.index: row for row in self.all("junction")}

    def all(self, table: str) -> list[Row]:
        if (frame := self._net.get(table)) is None:
            return []
        if not hasattr(frame, "columns") or not frame.index.is_unique or not frame.columns.is_unique:
            raise InputError(f"{table} should be a table with a different index for each row")
        rows = frame.astype(object).where(frame.notna(), None).to_dict("index")
        names = [row.get("name") for row in rows.values()]
        named = all(isinstance(name, str) and name for name in names) and len(set(names)) == len(names)
        return [Row(table, index, row["name"] if named else str(index), row) for index, row in rows.items()]

    def in_service(self, *tables: str) -> Iterator[Row]:
        """Yield the elements that are in service, and whose junctions are."""
        for row in (row for table in tables for row in self.all(table)):
            keys = "junction", "from_junction", "to_junction", *["element"] * (row.cells.get("et") == "ju")
            with row.place:
                ends = [row.number(key) for key in keys if key in row.cells]
                if unknown := [end for end in ends if end not in self.junctions]:
                    raise InputError(f"there is no junction {unknown[0]:g}")
            if row.holds("in_service") and all(self.junctions[end].holds("in_service") for end in ends):
                yield row
            else:
                left_out("what is out of service, or ends at such a junction", f"{row.table} {row.name}")
