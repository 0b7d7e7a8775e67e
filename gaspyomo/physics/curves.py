"""Polynomials in the pressure, with their exact range over an interval."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.polynomial import polynomial as poly

from gaspyomo.base.fields import Value

_NUMBERS = float, int


def is_symbol(value: Value) -> bool:
    """Say if a value stands for an array in a formula that is being recorded for compiled code."""
    return hasattr(type(value), "is_symbol")


def polynomial(coefficients: Sequence[Value], x: Value) -> Value:
    """Evaluate a polynomial whose coefficients come by ascending power."""
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = coefficient + x * total
    return total


class Curve:
    """A polynomial in p/`reach`, or a quotient of two. For numbers and arrays it is level outside 0 to `reach`."""

    def __init__(self, reach: float, coefficients: Value, below: Value = None) -> None:
        self.reach, self.coefficients = reach, [float(each) for each in coefficients]
        self._below = None if below is None else [float(each) for each in below]

    def __call__(self, pressure: Value) -> Value:
        if isinstance(pressure, _NUMBERS):  # first, since the proofs ask for many
            return self._at(0.0 if pressure < 0 else pressure / self.reach if pressure < self.reach else 1.0)
        if isinstance(pressure, np.ndarray):
            found = self._at((pressure.astype(float) / self.reach).clip(0, 1))
            return np.asarray(found, dtype=np.float32 if pressure.dtype == np.float32 else float)
        share = 1 / self.reach * pressure
        return self._at(share.clip(0, 1) if is_symbol(share) else share)

    def between(self, low: Value, high: Value) -> tuple[Value, Value]:
        """Return the least and the most value from one pressure to another."""
        if isinstance(low, np.ndarray) or isinstance(high, np.ndarray):
            first, last = self(low), self(high)
            least, most = np.minimum(first, last), np.maximum(first, last)
            for at, value in self._turns:
                inside = np.where((low < at) & (at < high), value, first)
                least, most = np.minimum(least, inside), np.maximum(most, inside)
            return least, most
        least, most = self(low), self(high)
        if least > most:
            least, most = most, least
        for at, value in self._turns:
            if low < at < high:
                least, most = min(least, value), max(most, value)
        return least, most

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """The least and the most value at any pressure."""
        return self.between(0.0, math.inf)

    def _at(self, x: Value) -> Value:
        value = polynomial(self.coefficients, x)
        return value if self._below is None else value / polynomial(self._below, x)

    @cached_property
    def _turns(self) -> list[tuple[float, float]]:
        """Where the slope may be 0, each with its value. A complex root adds a harmless point."""
        above, below = self.coefficients, self._below or [1.0]
        slope = poly.polysub(poly.polymul(poly.polyder(above), below), poly.polymul(above, poly.polyder(below)))
        roots = poly.polyroots(slope) if len(slope) > 1 else np.zeros(0)
        inside = np.unique(roots.real[(roots.real > 0) & (roots.real < 1) & (np.abs(roots.imag) < 0.05)])
        return [(at * self.reach, self._at(at)) for at in inside.tolist()]
