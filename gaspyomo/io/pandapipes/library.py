"""pandapipes itself: what it assumes, its fluids, the rows of its tables, and a run of it.

Only a run tells which way gas passes a compressor, and whether a control lifts. A net can have several steady states,
and which of them it means is the one that pandapipes ends at.
"""

import contextlib
import copy
import importlib
import logging
import numbers
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from gaspyomo.core.errors import InputError, brief, within
from gaspyomo.core.units import ATMOSPHERE, UNIVERSAL_GAS_CONSTANT, ZERO_CELSIUS, standard_density
from gaspyomo.io.notes import left_out, note
from gaspyomo.io.pipes import tidy
from gaspyomo.network.physics.gas import Gas


def pandapipes() -> Any:
    """Return the module."""
    try:
        return importlib.import_module("pandapipes")
    except ImportError:
        raise InputError("this needs pandapipes: pip install 'gaspyomo[pandapipes]'") from None


def air_pressure(height: float) -> float:
    """Return the pressure in bar that pandapipes' gauge pressures count from: the standard atmosphere's."""
    return float(ATMOSPHERE * (1 - 0.0065 * min(height, 40_000) / 288.15) ** 5.255)


MAX_DEGREE = 5  # of the polynomial for a fluid's z; its own are straight lines
CLOSE = 1e-5  # the error at which a lower degree serves
KWH = 3.6  # MJ


def gas_of(fluid: Any, temperature: float, pressures: tuple[float, float], constant: float | None) -> dict[str, Any]:
    """Return the keys of a gas. `pressures` are the one at which z₀ is taken, and the highest."""
    try:
        keys: dict[str, Any] = {"gas_constant": standard_density(float(fluid.get_density(ZERO_CELSIUS)))}
        grid = np.linspace(1.0, max(pressures[1], 2.0), 17)
        z = np.broadcast_to(fluid.get_compressibility(grid, np.full(len(grid), temperature)), grid.shape).astype(float)
        keys["viscosity"] = float(
            np.ravel(fluid.get_viscosity(np.array([temperature]), p_bar=np.array(pressures[:1])))[0]
        )
        fits = (Polynomial.fit(grid, z, degree).convert() for degree in range(MAX_DEGREE + 1))
        fit = min(fits, key=lambda candidate: max(np.abs(candidate(grid) - z).max(), CLOSE))
    except Exception as error:  # a fluid is the user's own code
        raise InputError(f"its fluid gives no density, compressibility or viscosity ({type(error).__name__})") from None
    with contextlib.suppress(Exception):  # not every fluid burns
        keys["heating_value"] = tidy(KWH * float(np.ravel(fluid.get_property("lhv"))[0])) or None
    keys |= {"temperature": temperature, "compressibility": constant or tidy(float(fit(pressures[0])), 12)}
    if constant is None and fit.degree():
        keys |= {"z_law": "polynomial", "z_coefficients": [tidy(term, 12) for term in fit.coef.tolist()]}
    return keys


def fluid_of(gas: Gas, pressures: Sequence[float]) -> Any:
    """Return a gas as a fluid, whose z follows the gas's law over these pressures."""
    library = pandapipes()
    properties = {
        "density": standard_density(gas.gas_constant),
        "compressibility": gas.compressibility,
        "der_compressibility": 0.0,
        "molar_mass": UNIVERSAL_GAS_CONSTANT / gas.gas_constant,
        "heat_capacity": gas.gas_constant / gas.exponent,
        "viscosity": gas.dynamic_viscosity,
    }
    fluid = library.create_constant_fluid("gaspyomo", "gas", **properties)
    if gas.real:
        grid = np.linspace(0.0, 1.05 * max(pressures), 65)
        z = gas.compressibility / gas.density_factor(grid)
        slope = np.interp(np.mean(pressures), grid, np.gradient(z, grid))
        fluid.add_property("compressibility", library.FluidPropertyInterExtra(grid, z), warn_on_duplicates=False)
        fluid.add_property("der_compressibility", library.FluidPropertyConstant(slope), warn_on_duplicates=False)
    return fluid


@dataclass(frozen=True)
class NetRow:
    """One row of a pandapipes table, whose values are checked as they are read."""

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


class NetTables:
    """A net's tables as checked rows."""

    def __init__(self, net: Any) -> None:
        self._net = net
        self.junctions = {row.index: row for row in self.all("junction")}

    def all(self, table: str) -> list[NetRow]:
        frame = self._net.get(table)
        if frame is None:
            return []
        if not hasattr(frame, "columns") or not frame.index.is_unique or not frame.columns.is_unique:
            raise InputError(f"{table} should be a table with a different index for each row")
        rows = frame.astype(object).where(frame.notna(), None).to_dict("index")
        names = [row.get("name") for row in rows.values()]
        named = all(isinstance(name, str) and name for name in names) and len(set(names)) == len(names)
        return [NetRow(table, index, row["name"] if named else str(index), row) for index, row in rows.items()]

    def in_service(self, *tables: str) -> Iterator[NetRow]:
        """Yield the elements that are in service, and whose junctions are."""
        for row in (row for table in tables for row in self.all(table)):
            keys = ["junction", "from_junction", "to_junction"]
            if row.cells.get("et") == "ju":
                keys.append("element")
            with row.place:
                ends = [row.number(key) for key in keys if key in row.cells]
                if unknown := [end for end in ends if end not in self.junctions]:
                    raise InputError(f"there is no junction {unknown[0]:g}")
            if row.holds("in_service") and all(self.junctions[end].holds("in_service") for end in ends):
                yield row
            else:
                left_out("what is out of service, or ends at such a junction", f"{row.table} {row.name}")


FRICTIONS = {"nikuradse": "nikuradse_laminar", "colebrook": "colebrook", "swameejain": "swamee_jain"}
OPTIONS = {"mode": "hydraulics", "max_iter_hyd": 200, "max_iter_colebrook": 100, "use_numba": False}


class BranchState(NamedTuple):
    """Of one branch, in kg/s and bar absolute."""

    flow: float
    p_from: float
    p_to: float


class Simulation:
    """A run of pandapipes on a net. It knows nothing if that does not converge, or does at a negative pressure."""

    def __init__(self, net: Any) -> None:
        self._net = None
        self.pressure: dict[Any, float] = {}
        for method in ("constant", "automatic"):
            try:
                with _quiet():
                    options = {"friction_model": _model(net), "nonlinear_method": method}
                    solved = copy.deepcopy(net)
                    pandapipes().pipeflow(solved, **OPTIONS, **options)
                pressures = (
                    solved.res_junction.p_bar + solved.junction.height_m.fillna(0.0).map(air_pressure)
                ).dropna()
            except Exception:  # it lets through whatever a broken table causes; the reader names that
                continue
            if len(pressures) and pressures.min() > 0:
                self._net = solved
                self.pressure = pressures.to_dict()
                return

    def __bool__(self) -> bool:
        return self._net is not None

    @property
    def largest_flow(self) -> float:
        """Of an external grid."""
        return 0.0 if self._net is None else float(self._net.res_ext_grid.mdot_kg_per_s.abs().fillna(0.0).sum())

    def of(self, row: NetRow) -> BranchState | None:
        """Return the state of a branch."""
        if self._net is None or not self.pressure.keys() >= set(ends := row.ends):
            return None
        flow = float(self._net[f"res_{row.table}"].mdot_from_kg_per_s[row.index])
        return BranchState(flow, *(self.pressure[end] for end in ends)) if flow == flow else None


def friction_of(net: Any) -> str:
    """Return our name of the law of friction that a net asks for, or was last run with."""
    model = _model(net)
    name = (model if isinstance(model, str) else type(model).__name__).lower().replace("-", "")
    if name not in FRICTIONS:
        note(f"the friction model {name} is not known, and Colebrook's is taken")
    return FRICTIONS.get(name, "colebrook")


def _model(net: Any) -> Any:
    options = (net[key] for key in ("user_pf_options", "_options") if isinstance(net.get(key), dict))
    return next((option["friction_model"] for option in options if option.get("friction_model")), "nikuradse")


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
