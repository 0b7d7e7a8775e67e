"""What a picture is of: a network, and perhaps a point."""

from typing import Any, NamedTuple, TypeAlias

import pyomo.environ as pyo

from gaspyomo.base.errors import InputError
from gaspyomo.base.measures.shown import OURS, Units
from gaspyomo.network.data import units_of
from gaspyomo.network.network import Network
from gaspyomo.results.data import rows
from gaspyomo.results.diagnosis import Diagnosis
from gaspyomo.results.result import Result
from gaspyomo.view.result import result_of

Source: TypeAlias = Network | Result | Diagnosis | pyo.Block


class PlotData(NamedTuple):
    network: Network
    result: Result | None  # only with a point
    diagnosis: Diagnosis | None = None
    units: Units = OURS

    @classmethod
    def of(cls, source: Source, units: str | None = None) -> "PlotData":
        """Take a network, a result, a diagnosis, or a model that holds a feasible point."""
        if isinstance(source, Network):
            return cls(source, None, None, units_of(source, units))
        if isinstance(source, Diagnosis):
            source = Result(status="unknown", network=source.network, diagnosis=source)
        if hasattr(source, "block_data_objects"):
            source = result_of(source)
        if not isinstance(source, Result):
            raise InputError(f"expected a result, a solved model or a network, found {type(source).__name__}")
        if source.network is None:
            ways = "read it with gaspyomo.read_result(path, network) or, of several, take gaspyomo.result_of(block)"
            raise InputError(f"this result has no network; {ways}")
        return cls(
            source.network,
            None if source.objective is None else source,
            source.diagnosis,
            units_of(source.network, units),
        )

    def largest(self, sign: int) -> list[tuple[str, float]]:
        """Return the sources (1) or the deliveries (-1) with their kg/s, the largest first."""
        flows = (
            (node.id, sign * self.value(node, "supply", sum(node.supply_range) / 2)) for node in self.network.nodes
        )
        return sorted((each for each in flows if each[1] > 1e-6), key=lambda each: -each[1])

    def value(self, element: Any, key: str, default: Any = float("nan")) -> Any:
        """Return one of an element's values at the point."""
        found = rows(self.result, f"{element.noun}s").get(element.id, {}).get(key) if self.result else None
        return default if found is None else found
