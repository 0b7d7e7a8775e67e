"""What `build_model` made. The user's edits are whatever differs from it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo

Bounds = tuple[float | None, float | None]
NO_ROWS = "potential", "station_cost", "cost"  # the recorded formulas that are no constraints


@dataclass
class Built:
    """By component name and index. Pyomo never changes an expression in place, so identity shows an edit."""

    bounds: dict[str, Mapping[Any, Bounds]] = field(default_factory=dict)
    starts: dict[str, dict[Any, float]] = field(default_factory=dict)
    formulas: dict[str, Mapping[Any, Any]] = field(default_factory=dict)
    _holders: dict[str, Any] = field(default_factory=dict)

    def note(self, component: Any) -> None:
        """Record the formulas of a constraint, an expression or an objective."""
        self.formulas[component.local_name] = {key: member.expr for key, member in component.items()}
        self._holders[component.local_name] = component

    def is_rewritten(self, row: Any) -> bool:
        """Say if a member of one of these constraints or of the objective has another formula by now."""
        name = row.parent_component().local_name
        if name not in self.formulas or self._holders.get(name) is not row.parent_component():
            return False
        parts = self._holders.get("station_cost", {}).values() if name == "cost" else ()
        return self.formulas[name].get(row.index()) is not row.expr or any(map(self.is_rewritten, parts))

    def __getstate__(self) -> dict[str, Any]:
        """A formula that has left the model may refer to deleted components, which cannot be copied."""
        holders = {name: holder for name, holder in self._holders.items() if holder.parent_block() is not None}
        formulas = {}
        for name, rows in self.formulas.items():
            now = {key: member.expr for key, member in holders.get(name, {}).items()}
            formulas[name] = {key: formula if now.get(key) is formula else None for key, formula in rows.items()}
        return vars(self) | {"formulas": formulas, "_holders": holders}


def built(model: pyo.Block) -> Built:
    """Return the model's record, which its copies carry too."""
    return vars(model).setdefault("_built", Built())
