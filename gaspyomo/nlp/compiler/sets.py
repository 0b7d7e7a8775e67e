"""Special ordered sets, as binaries and rows."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gaspyomo.nlp.compiler.terms import Row, Terms
from gaspyomo.nlp.program import Array, UnsupportedError, bounds, values


def members(constraint: Any) -> list[Any]:
    """Return a set's variables in the order of their weights."""
    return [variable for variable, _ in sorted(constraint.get_items(), key=lambda item: item[1])]


def fullest_window(amounts: Array, level: int) -> int:
    """Return the position from which `level` neighbours hold the most."""
    return int(np.convolve(np.abs(np.nan_to_num(amounts)), np.ones(level), "valid").argmax())


def rows_of_sets(sets: Sequence[Any], terms: Terms, limits: Array) -> Iterator[Row]:
    """Yield rows (low, body, high) that let only one window of neighbours in each set differ from 0.

    A binary picks the window. `limits` are the two sides of the rows that `terms` has so far.
    """
    for variable in (variable for constraint in sets for variable in members(constraint)):
        terms.column(variable)
    lower, upper = _implied_bounds(terms, limits)
    for constraint in sets:
        variables, level = members(constraint), constraint.level
        if len(variables) <= level:
            continue
        count = len(variables) - level + 1
        picks = [terms.helper(partial(_is_picked, variables, level, first), pyo.Binary) for first in range(count)]
        yield 1, sum(picks), 1
        for position, variable in enumerate(variables):
            picked = sum(picks[max(position - level + 1, 0) : position + 1])
            low, high = float(lower[terms.column(variable)]), float(upper[terms.column(variable)])
            if not np.isfinite([low, high]).all():
                cause = f"give {variable.name} a lower and an upper bound, so that it can be switched off"
                raise UnsupportedError(f"{constraint.name}: {cause}")
            yield from [(None, variable - high * picked, 0)] if high > 0 else []
            yield from [(0, variable - low * picked, None)] if low < 0 else []


def _is_picked(variables: Sequence[Any], level: int, first: int) -> float | None:
    amounts = values(variables)
    return None if np.isnan(amounts).any() else float(fullest_window(amounts, level) == first)


def _implied_bounds(terms: Terms, limits: Array) -> tuple[Array, Array]:
    """Return the columns' bounds, narrowed by each linear row. Weights that add up to 1 need no bounds of their own."""
    lower, upper = bounds(terms.variables)
    curved = {term[0] for group in terms.nonlinear.values() for term in group}
    entries = [(*key, value) for key, value in terms.linear.items() if value and key[0] >= 0]
    rows, columns, slopes = np.array([each for each in entries if each[0] not in curved]).reshape(-1, 3).T
    rows, columns = rows.astype(int), columns.astype(int)
    offsets = np.array([terms.offsets.get(row, 0.0) for row in range(len(limits))])
    for sign, side in ((1, limits[:, 1]), (-1, limits[:, 0])) * 2:
        slope = sign * slopes
        least = np.minimum(slope * lower[columns], slope * upper[columns])
        endless, finite = np.isinf(least), np.where(np.isinf(least), 0.0, least)
        room = (sign * (side - offsets) - np.bincount(rows, finite, len(limits)))[rows] + finite
        room[np.bincount(rows, endless, len(limits))[rows] > endless] = np.inf
        np.minimum.at(upper, columns[slope > 0], (room / slope)[slope > 0])
        np.maximum.at(lower, columns[slope < 0], (room / slope)[slope < 0])
    return lower, upper
