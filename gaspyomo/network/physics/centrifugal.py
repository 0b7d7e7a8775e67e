"""Centrifugal units, with the paper's cubic map or GasLib's biquadratic one, and fitting these to measured points."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from numpy.polynomial import polynomial as poly
from pydantic import Field

from gaspyomo.core.errors import InputError, brief, require_ordered, suggestion
from gaspyomo.core.fields import Number, Polynomial, Positive, Value
from gaspyomo.core.progress import logger
from gaspyomo.network.physics.compressibility import polynomial
from gaspyomo.network.physics.compressors import (
    MIN_EFFICIENCY,
    Compressor,
    DomainBox,
    MapLimit,
    Range,
    Rotating,
    rescaled,
)
from gaspyomo.network.physics.gas import GasState

NineNumbers = Annotated[tuple[Number, ...], Field(min_length=9, max_length=9)]


@dataclass(frozen=True, kw_only=True)
class _Centrifugal(Rotating):
    ratio_max: Annotated[Number, Field(ge=1)] | None = None  # beside the map, as its casing or its piping sets it

    def _ratio_limits(self, gas: GasState) -> list[MapLimit]:
        return [] if self.ratio_max is None else [MapLimit("ratio", None, gas.head(self.ratio_max))]

    def box(self, gas: GasState) -> DomainBox:
        return self._box

    @abstractmethod
    def _load_range(self) -> Range: ...

    @cached_property
    def _box(self) -> DomainBox:
        speeds = (self.speed_min, self.speed_max)
        loads = self._load_range()
        speed, load = np.meshgrid(np.linspace(*speeds, 33), np.linspace(*loads, 65))
        head = self.head_at(speed, load)
        efficiency = np.asarray(self.efficiency_at(speed, load))
        if not (np.isfinite(head).all() and np.isfinite(efficiency).all()):
            raise InputError("the map's coefficients are too large to evaluate")
        if head.max() <= 0 or efficiency.max() < MIN_EFFICIENCY:
            raise InputError("the map has no point with a positive head and efficiency")
        # The extremes are sampled, so leave room for the true ones.
        heads = max(0.0, 0.9 * float(head.min())), 1.1 * float(head.max())
        return DomainBox(speeds, loads, heads, (float(efficiency.min()), float(efficiency.max())))


@dataclass(frozen=True, kw_only=True)
class CubicCompressor(_Centrifugal):
    """The paper's centrifugal unit. Its load is how far Q/S is above surge, as a share of surge.

    Measured from surge, the polynomials' terms hardly cancel. A global solver bounds each term
    alone, and without this finds no finite bound on the cost.
    """

    kind = "cubic"
    load_limits = "surge", "stonewall"
    fan_laws = True
    surge: Positive
    stonewall: Positive
    head: Polynomial
    efficiency: Polynomial

    def __post_init__(self) -> None:
        super().__post_init__()
        require_ordered(self, "surge", "stonewall")

    def unit_flow(self, speed: Value, load: Value, density: Value) -> Value:
        return self.surge * speed * (1 + load) * density

    def head_limits(self, gas: GasState, speed: Value, load: Value) -> list[MapLimit]:
        head = self.head_at(speed, load)
        return [MapLimit("map", head, head), *self._ratio_limits(gas)]

    def efficiency_at(self, speed: Value, load: Value) -> Value:
        return polynomial(self._in_load[1], load)

    def locate(self, unit_flow: Value, density: Value, head: Value) -> tuple[Value, Value]:
        # Q/√H depends on the load alone (the fan laws), so one curve inverts the whole map.
        intake = unit_flow / density
        load = np.interp(intake / np.sqrt(np.maximum(head, 1e-9)), *self._fan_curve)
        return np.clip(intake / self.surge / (1 + load), self.speed_min, self.speed_max), load

    def needs(self, unit_flow: Value, density: Value, head: Value) -> tuple[Value, Value]:
        """Beyond surge or stonewall, the speed is the one that gives the head on that line."""
        load = self.locate(unit_flow, density, head)[1]
        head = np.maximum(head, 1e-9)
        low, high = self._load_range()

        def speed_at(load: Value) -> Value:
            return self.speed_max * np.sqrt(head / np.maximum(self.head_at(self.speed_max, load), 1e-9))

        for _ in range(2):  # Newton's method takes out the interpolation's error
            miss, beside = (self.load_at(speed_at(trial), unit_flow, density) - trial for trial in (load, load + 1e-7))
            load = np.clip(load + 1e-7 * miss / np.maximum(miss - beside, 1e-9), low, high)
        speed = speed_at(load)
        running_speed = np.maximum(speed, self.speed_min)
        return speed, np.where((low < load) & (load < high), load, self.load_at(running_speed, unit_flow, density))

    def speed_line(self, speed: float) -> Range:
        return self._load_range()

    def within(self, speed: Range | None, load: Range | None, power_limit: bool) -> Compressor:
        if load and load[0] > -1 and math.isfinite(load[1]):
            unit = replace(self, surge=self.surge * (1 + load[0]), stonewall=self.surge * (1 + load[1]))
            return unit.within(speed, None, power_limit)
        return super().within(speed, load, power_limit)

    def _load_range(self) -> Range:
        return 0.0, self.stonewall / self.surge - 1

    def head_at(self, speed: Value, load: Value) -> Value:
        return (speed / self.speed_max) ** 2 * polynomial(self._in_load[0], load)

    @cached_property
    def _in_load(self) -> list[list[float]]:
        """The head at full speed and the efficiency, as polynomials in the load."""
        maps = rescaled(self.head, self.surge, self.speed_max**2), rescaled(self.efficiency, self.surge)
        return [[sum(math.comb(j, i) * c for j, c in enumerate(terms)) for i in range(len(terms))] for terms in maps]

    @cached_property
    def _fan_curve(self) -> tuple[Value, Value]:
        load = np.linspace(*self._load_range(), 257)
        head = np.maximum(self.head_at(self.speed_max, load), 1e-9)
        return np.maximum.accumulate(self.surge * self.speed_max * (1 + load) / np.sqrt(head)), load


@dataclass(frozen=True, kw_only=True)
class BiquadraticCompressor(_Centrifugal):
    """GasLib's turbo compressor. Its load is the intake Q in m³/s."""

    kind = "biquadratic"
    head: NineNumbers
    efficiency: NineNumbers
    surge: Polynomial
    choke: Polynomial

    def unit_flow(self, speed: Value, load: Value, density: Value) -> Value:
        return load * density

    def head_limits(self, gas: GasState, speed: Value, load: Value) -> list[MapLimit]:
        head = self.head_at(speed, load)
        return [
            MapLimit("map", head, head),
            MapLimit("choke", polynomial(self.choke, load), None),
            MapLimit("surge", None, polynomial(self.surge, load)),
            *self._ratio_limits(gas),
        ]

    def efficiency_at(self, speed: Value, load: Value) -> Value:
        return polynomial(self._in_speed(self.efficiency, load), speed / self.speed_max)

    def locate(self, unit_flow: Value, density: Value, head: Value) -> tuple[Value, Value]:
        load = np.clip(unit_flow / density, *self._box.load)
        return np.clip(self._speed_share(load, head), self.speed_min / self.speed_max, 1) * self.speed_max, load

    def needs(self, unit_flow: Value, density: Value, head: Value) -> tuple[Value, Value]:
        return np.clip(self._speed_share(unit_flow / density, head), 0, 10) * self.speed_max, unit_flow / density

    def speed_line(self, speed: float) -> Range:
        load = np.linspace(*self._box.load, 129)
        head = self.head_at(speed, load)
        margin = np.minimum(head - polynomial(self.choke, load), polynomial(self.surge, load) - head)
        inside = np.flatnonzero(margin >= 0)
        if not len(inside):
            return self._box.load
        ends = [max(inside[0] - 1, 0), inside[0]], [min(inside[-1] + 1, 128), inside[-1]]
        first, last = (float(np.interp(0.0, margin[across], load[across])) for across in ends)
        return first, last

    def _speed_share(self, load: Value, head: Value) -> Value:
        """Return the speed that gives this head, as a share of the highest."""
        c, b, a = self._in_speed(self.head, load)
        # The root at which head rises with speed, in a form that also holds for a = 0.
        root = np.sqrt(np.maximum(b * b + 4 * a * (head - c), 0.0))
        with np.errstate(divide="ignore", invalid="ignore"):
            fraction = np.where(b > 0, 2 * (head - c) / (b + root), (root - b) / (2 * a))
        return np.nan_to_num(fraction)

    def _in_speed(self, matrix: Sequence[float], load: Value) -> list[Value]:
        """Return a map at this load as a polynomial in speed/speed_max."""
        return [polynomial([c * self.speed_max**j for c in matrix[j::3]], load) for j in range(3)]

    def head_at(self, speed: Value, load: Value) -> Value:
        return polynomial(self._in_speed(self.head, load), speed / self.speed_max)

    def _load_range(self) -> Range:
        load = np.geomspace(1e-4, 1e4, 922)  # steps of 2 %
        speed = np.linspace(self.speed_min, self.speed_max, 17)[:, None]
        head = self.head_at(speed, load)
        low = np.maximum(np.maximum(head.min(axis=0), polynomial(self.choke, load)), 0.0)
        high = np.minimum(head.max(axis=0), polynomial(self.surge, load))
        usable = load[(low <= high) & (self.efficiency_at(speed, load).max(axis=0) >= MIN_EFFICIENCY)]
        if not len(usable):
            raise InputError("no point of the map lies between its choke and surge lines")
        return 0.0 if usable[0] == load[0] else float(usable[0]) / 1.05, float(usable[-1]) * 1.05


if TYPE_CHECKING:
    import pandas as pd


POINT_COLUMNS = {
    "speed_rpm": 1e6,
    "flow_m3_s": 1e3,
    "head_kj_kg": 1e3,
    "efficiency": 1.0,
}  # beyond these, a unit is wrong
SAME_SPEED = 0.015  # relative: points this near in speed are on one line
GOOD_FIT, POOR_FIT, POOR_EDGE = 0.01, 0.03, 0.05
Fit = tuple[dict[str, Any], Value, Value]  # keys of the case file, and the map's head and efficiency at the points


def fit(points: Any, kind: str, name: str) -> tuple[dict[str, Any], "pd.DataFrame"]:
    """Return the map as keys of the case file, and the points with the map's relative errors."""
    if kind not in FITS:
        raise InputError(f"no map of the kind {kind!r} can be fitted; {suggestion(str(kind), FITS)}")
    table = _table(points)
    speed, flow, head, efficiency = table.to_numpy().T
    keys, heads, efficiencies = FITS[kind](speed, flow, head, efficiency, name)
    table["head_error"] = heads / head - 1
    table["efficiency_error"] = efficiencies / efficiency - 1
    for quantity in ("head", "efficiency"):
        worst = table[f"{quantity}_error"].abs().max()
        if worst > POOR_FIT:
            logger.warning("compressor type %r: the map misses a point's %s by %.1f %%", name, quantity, 100 * worst)
    return {"speed_min": speed.min(), "speed_max": speed.max(), **keys}, table


def best_kind(points: Any) -> str:
    """Return "cubic" where the points follow the fan laws, or are too few for the other kind."""
    speed, flow, head, efficiency = _table(points).to_numpy().T
    if len(_speed_lines(speed)) < 3:
        return "cubic"
    x = flow / speed
    if len(_groups(x, SAME_SPEED)) < 4 or _has_ragged_edges(speed, x):
        return "biquadratic"
    misses = (poly.polyval(x, _fit_polynomial(x, y, 3)) / y - 1 for y in (head / speed**2, efficiency))
    return "cubic" if max(np.abs(miss).max() for miss in misses) < GOOD_FIT else "biquadratic"


def _has_ragged_edges(speed: Value, x: Value) -> bool:
    ends = np.array([(x[line].min(), x[line].max()) for line in _speed_lines(speed)]).reshape(-1, 2)
    return bool((np.abs(ends / (x.min(), x.max()) - 1) > POOR_EDGE).any())


def _table(points: Any) -> "pd.DataFrame":
    import pandas as pd  # slow to import

    try:
        given = pd.DataFrame(points)
    except (TypeError, ValueError):
        raise InputError(f"the points should be a table with the columns {', '.join(POINT_COLUMNS)}") from None
    headings = [str(column).strip().lower() for column in given.columns]
    columns = {}
    for column, limit in POINT_COLUMNS.items():
        if headings.count(column) != 1:
            raise InputError(f"the points need one column {column!r} (found {brief(list(given.columns))})")
        cells = given.iloc[:, headings.index(column)]
        columns[column] = values = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
        for row in np.flatnonzero(~((values > 0) & (values <= limit)))[:1]:
            value = brief(cells.tolist()[row])
            raise InputError(f"point {row + 1}: {column} should be above 0 and at most {limit:,.0f} (found {value})")
    return pd.DataFrame(columns, given.index)


def _fit_cubic(speed: Value, flow: Value, head: Value, efficiency: Value, name: str) -> Fit:
    x = flow / speed
    if len(_groups(x, 1e-3)) < 4:
        raise InputError("a cubic map needs points at four or more values of flow over speed")
    if _has_ragged_edges(speed, x):
        logger.warning(
            "compressor type %r: its speed lines end at different flows over speed, and the cubic map takes the "
            "widest range; give surge and stonewall, or use kind='biquadratic'",
            name,
        )
    heads = _fit_polynomial(x, head / speed**2, 3)
    efficiencies = _fit_polynomial(x, efficiency, 3)
    keys = {"surge": x.min(), "stonewall": x.max(), "head": heads, "efficiency": efficiencies}
    return keys, speed**2 * poly.polyval(x, heads), poly.polyval(x, efficiencies)


def _fit_biquadratic(speed: Value, flow: Value, head: Value, efficiency: Value, name: str) -> Fit:
    lines = _speed_lines(speed)
    if len(lines) < 3:
        raise InputError("a biquadratic map needs three or more speed lines, each with three or more flows")
    terms = poly.polyvander2d(flow, speed, (2, 2))
    heads = _least_squares(terms, head)
    efficiencies = _least_squares(terms, efficiency)
    keys = {"head": heads, "efficiency": efficiencies}
    for limit, end in (("surge", np.argmin), ("choke", np.argmax)):
        edge = [line[end(flow[line])] for line in lines]
        if (np.diff(flow[edge]) <= 0).any():
            raise InputError(f"the flow at {limit} should rise from each speed line to the next")
        keys[limit] = _fit_edge(flow[edge], (terms @ heads)[edge], flow.min(), flow.max())
    return keys, terms @ heads, terms @ efficiencies


def _fit_edge(x: Value, y: Value, low: float, high: float) -> Value:
    """Return a parabola through an edge of the map, or a line where the parabola would turn back into the map."""
    parabola = _fit_polynomial(x, y, 2)
    outside = np.concatenate([y.min() - poly.polyval([low], parabola), poly.polyval([high], parabola) - y.max()])
    return parabola if (outside > -POOR_EDGE * y.max()).all() else _fit_polynomial(x, y, 1)


def _fit_polynomial(x: Value, y: Value, degree: int) -> Value:
    return _least_squares(poly.polyvander(x, degree), y)


def _least_squares(terms: Value, y: Value) -> Value:
    """Minimise the relative errors. The terms span many orders of magnitude, so each is scaled first."""
    size = np.abs(terms).max(axis=0)
    weighted = terms / size / y[:, None]
    coefficients, _, rank, _ = np.linalg.lstsq(weighted, np.ones(len(y)), rcond=1e-11)
    if rank < len(size):
        raise InputError("the points are too alike to decide the map; measure more flows")
    return coefficients / size


def _speed_lines(speed: Value) -> list[Value]:
    return [line for line in _groups(speed, SAME_SPEED) if len(line) >= 3]


def _groups(values: Value, gap: float) -> list[Value]:
    """Return the positions of the values in rising order, split where one exceeds the last by this share."""
    order = np.argsort(values)
    return np.split(order, np.flatnonzero(np.diff(np.log(values[order])) > gap) + 1)


FITS: dict[str, Callable[[Value, Value, Value, Value, str], Fit]] = {
    "cubic": _fit_cubic,
    "biquadratic": _fit_biquadratic,
}
