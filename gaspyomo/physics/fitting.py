"""Fit a compressor map to measured points by least squares."""

import logging
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.polynomial import polynomial as poly

from gaspyomo.base.errors import InputError, suggestion
from gaspyomo.base.fields import Value, brief

if TYPE_CHECKING:
    import pandas as pd

logger = logging.getLogger(__name__)

LIMITS = {"speed_rpm": 1e6, "flow_m3_s": 1e3, "head_kj_kg": 1e3, "efficiency": 1.0}  # beyond these, a unit is wrong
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
    table["head_error"], table["efficiency_error"] = heads / head - 1, efficiencies / efficiency - 1
    for quantity in ("head", "efficiency"):
        if (worst := table[f"{quantity}_error"].abs().max()) > POOR_FIT:
            logger.warning("compressor type %r: the map misses a point's %s by %.1f %%", name, quantity, 100 * worst)
    return {"speed_min": speed.min(), "speed_max": speed.max(), **keys}, table


def best_kind(points: Any) -> str:
    """Return "cubic" where the points follow the fan laws, or are too few for the other kind."""
    speed, flow, head, efficiency = _table(points).to_numpy().T
    if len(_speed_lines(speed)) < 3:
        return "cubic"
    if len(_groups(x := flow / speed, SAME_SPEED)) < 4 or _has_ragged_edges(speed, x):
        return "biquadratic"
    misses = (poly.polyval(x, _curve(x, y, 3)) / y - 1 for y in (head / speed**2, efficiency))
    return "cubic" if max(np.abs(each).max() for each in misses) < GOOD_FIT else "biquadratic"


def _has_ragged_edges(speed: Value, x: Value) -> bool:
    ends = np.array([(x[line].min(), x[line].max()) for line in _speed_lines(speed)]).reshape(-1, 2)
    return bool((np.abs(ends / (x.min(), x.max()) - 1) > POOR_EDGE).any())


def _table(points: Any) -> "pd.DataFrame":
    import pandas as pd  # slow to import

    try:
        given = pd.DataFrame(points)
    except (TypeError, ValueError):
        raise InputError(f"the points should be a table with the columns {', '.join(LIMITS)}") from None
    headings, columns = [str(column).strip().lower() for column in given.columns], {}
    for column, limit in LIMITS.items():
        if headings.count(column) != 1:
            raise InputError(f"the points need one column {column!r} (found {brief(list(given.columns))})")
        cells = given.iloc[:, headings.index(column)]
        columns[column] = values = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
        for row in np.flatnonzero(~((values > 0) & (values <= limit)))[:1]:
            found = brief(cells.tolist()[row])
            raise InputError(f"point {row + 1}: {column} should be above 0 and at most {limit:,.0f} (found {found})")
    return pd.DataFrame(columns, given.index)


def _cubic(speed: Value, flow: Value, head: Value, efficiency: Value, name: str) -> Fit:
    x = flow / speed
    if len(_groups(x, 1e-3)) < 4:
        raise InputError("a cubic map needs points at four or more values of flow over speed")
    if _has_ragged_edges(speed, x):
        logger.warning(
            "compressor type %r: its speed lines end at different flows over speed, and the cubic map takes the "
            "widest range; give surge and stonewall, or use kind='biquadratic'",
            name,
        )
    heads, efficiencies = _curve(x, head / speed**2, 3), _curve(x, efficiency, 3)
    keys = {"surge": x.min(), "stonewall": x.max(), "head": heads, "efficiency": efficiencies}
    return keys, speed**2 * poly.polyval(x, heads), poly.polyval(x, efficiencies)


def _biquadratic(speed: Value, flow: Value, head: Value, efficiency: Value, name: str) -> Fit:
    if len(lines := _speed_lines(speed)) < 3:
        raise InputError("a biquadratic map needs three or more speed lines, each with three or more flows")
    terms = poly.polyvander2d(flow, speed, (2, 2))
    heads, efficiencies = _least_squares(terms, head), _least_squares(terms, efficiency)
    keys = {"head": heads, "efficiency": efficiencies}
    for limit, end in (("surge", np.argmin), ("choke", np.argmax)):
        edge = [line[end(flow[line])] for line in lines]
        if (np.diff(flow[edge]) <= 0).any():
            raise InputError(f"the flow at {limit} should rise from each speed line to the next")
        keys[limit] = _rising(flow[edge], (terms @ heads)[edge], flow.min(), flow.max())
    return keys, terms @ heads, terms @ efficiencies


def _rising(x: Value, y: Value, low: float, high: float) -> Value:
    """Return a parabola through an edge of the map, or a line where the parabola would turn back into the map."""
    parabola = _curve(x, y, 2)
    outside = np.concatenate([y.min() - poly.polyval([low], parabola), poly.polyval([high], parabola) - y.max()])
    return parabola if (outside > -POOR_EDGE * y.max()).all() else _curve(x, y, 1)


def _curve(x: Value, y: Value, degree: int) -> Value:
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


FITS: dict[str, Callable[[Value, Value, Value, Value, str], Fit]] = {"cubic": _cubic, "biquadratic": _biquadratic}
