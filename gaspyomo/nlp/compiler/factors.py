"""The scaling factors that a model gives in its suffix `scaling_factor`."""

import math
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.suffix import SuffixFinder

from gaspyomo.nlp.program import UnsupportedError


class Factors:
    """A block may carry a record `_built`, whose `is_rewritten` says that a factor was meant for another formula."""

    def __init__(self, model: pyo.Block) -> None:
        self._finder = SuffixFinder("scaling_factor", None, model)

    def of_variable(self, variable: Any) -> float | None:
        """Return its factor, or None if it has none."""
        if (factor := self._finder.find(variable)) is not None and not 0 < abs(factor) < math.inf:
            cause = f"its scaling_factor should be a number other than 0 (found {factor})"
            raise UnsupportedError(f"{variable.name}: {cause}")
        return factor and abs(factor)

    def of_row(self, row: Any) -> float | None:
        """Return the factor of a constraint or an objective, or None if it has none that still holds."""
        factor, record = self.of_variable(row), vars(row.parent_block()).get("_built")
        return None if factor and record is not None and record.is_rewritten(row) else factor
