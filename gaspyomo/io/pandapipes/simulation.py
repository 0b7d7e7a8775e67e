"""What only a run of pandapipes tells: which way gas passes a compressor, and whether a control lifts.

A net can have several steady states, and which of them it means is the one that pandapipes ends at.
"""

import copy
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from gaspyomo.io.notes import note
from gaspyomo.io.pandapipes.library import air_pressure, pandapipes
from gaspyomo.io.pandapipes.rows import Row

FRICTIONS = {"nikuradse": "nikuradse_laminar", "colebrook": "colebrook", "swameejain": "swamee_jain"}
OPTIONS = {"mode": "hydraulics", "max_iter_hyd": 200, "max_iter_colebrook": 100, "use_numba": False}


class State(NamedTuple):
    """Of one branch, in kg/s and bar absolute."""

    flow: float
    p_from: float
    p_to: float


class Simulation:
    """It knows nothing if pandapipes does not converge, or does at a negative pressure."""

    def __init__(self, net: Any) -> None:
        self._net, self.pressure = None, dict[Any, float]()
        for method in ("constant", "automatic"):
            try:
                with _quiet():
                    options = {"friction_model": _model(net), "nonlinear_method": method}
                    pandapipes().pipeflow(own := copy.deepcopy(net), **OPTIONS, **options)
                found = (own.res_junction.p_bar + own.junction.height_m.fillna(0.0).map(air_pressure)).dropna()
            except Exception:  # it lets through whatever a broken table causes; the reader names that
                continue
            if len(found) and found.min() > 0:
                self._net, self.pressure = own, found.to_dict()
                return

    def __bool__(self) -> bool:
        return self._net is not None

    @property
    def largest_flow(self) -> float:
        """Of an external grid."""
        return 0.0 if self._net is None else float(self._net.res_ext_grid.mdot_kg_per_s.abs().fillna(0.0).sum())

    def of(self, row: Row) -> State | None:
        """Return the state of a branch."""
        if self._net is None or not self.pressure.keys() >= set(ends := row.ends):
            return None
        flow = float(self._net[f"res_{row.table}"].mdot_from_kg_per_s[row.index])
        return State(flow, *(self.pressure[end] for end in ends)) if flow == flow else None


def friction_of(net: Any) -> str:
    """Return our name of the law of friction that a net asks for, or was last run with."""
    model = _model(net)
    name = (model if isinstance(model, str) else type(model).__name__).lower().replace("-", "")
    if name not in FRICTIONS:
        note(f"the friction model {name} is not known, and Colebrook's is taken")
    return FRICTIONS.get(name, "colebrook")


def _model(net: Any) -> Any:
    options = (each for key in ("user_pf_options", "_options") if isinstance(each := net.get(key), dict))
    return next((each["friction_model"] for each in options if each.get("friction_model")), "nikuradse")


@contextmanager
def _quiet() -> Iterator[None]:
    logger = logging.getLogger("pandapipes")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)
