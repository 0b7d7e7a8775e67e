"""A law for z as the polynomials that the model, the search and the proofs all use. Units: bar.

With z₀ the compressibility at which each k is stated, the *packing* is z₀/z, and the *potential* Φ(p) = 2∫p·packing dp
takes the place of p² in the pipe law.

Polynomials in the pressure, with their exact range over an interval.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial as poly

from gaspyomo.core.fields import Value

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
        self.reach, self.coefficients = reach, [float(coefficient) for coefficient in coefficients]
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


CLOSE, CLOSE_ENOUGH = 1e-4, 3e-4  # relative misses of a fit: the aim, and the most that the highest degree may have
CLOSE_IN_WEIGHT = 5e-4  # of the gas's weight, which is itself a small part of a pipe's law
MOST_DEGREE = 14
STEEP = 0.02  # of `RealGas.incline`'s s, some 130 m; below it, `bend` is under 3·10⁻⁴ of the loss
_POINTS = (1 - np.cos(np.linspace(0.01, np.pi, 64))) / 2  # shares of the reach, denser at the ends


class Incline(NamedTuple):
    """inlet(p₁)·Φ₁ − outlet(p₂)·Φ₂ = loss·(1 + bend(p₂) − bend(p₁)), in a pipe that rises."""

    inlet: Curve
    outlet: Curve
    bend: Curve | None

    def at(self, p_in: float, p_out: float) -> tuple[float, float]:
        """Return the w and the c for which Φ₁ − w·Φ₂ = c·loss at these pressures."""
        inlet = self.inlet(p_in)
        return self.outlet(p_out) / inlet, (1 + self.bend(p_out) - self.bend(p_in) if self.bend else 1.0) / inlet

    def factors(self, p_in: tuple[Value, Value], p_out: tuple[Value, Value]) -> tuple[Value, Value, Value, Value]:
        """Return the least and the most w, and then c, for which Φ₁ − w·Φ₂ = c·loss within these ranges."""
        (least, most), (low, high) = self.inlet.between(*p_in), self.outlet.between(*p_out)
        first, last = (self.bend.between(*p_in), self.bend.between(*p_out)) if self.bend else ((0, 0), (0, 0))
        return low / most, high / least, (1 + last[0] - first[1]) / most, (1 + last[1] - first[0]) / least


class RealGas:
    """`mean` is Φ/p², and `elasticity` is d(ln Φ)/d(ln p), which is 2 where z is constant."""

    def __init__(self, reach: float, packing: Value) -> None:
        mean = packing / (1 + np.arange(len(packing)) / 2)
        self.reach, self.packing, self.mean = reach, Curve(reach, packing), Curve(reach, mean)
        self.elasticity = Curve(reach, 2 * packing, mean)
        self._density_slope = Curve(reach, packing * (1 + np.arange(len(packing))))
        self._inclines: dict[float, Incline] = {}

    @classmethod
    def fitted(cls, z: Callable[[float], float], z0: float, reach: float) -> "RealGas | None":
        """Return None if no polynomial follows the law that far, as where the gas condenses."""
        values = np.array([z(pressure) for pressure in (reach * _POINTS).tolist()])
        if not (values > 0.05).all():
            return None
        packing, miss = _fit(z0 / values, CLOSE)
        found = cls(reach, packing)
        return found if miss <= CLOSE_ENOUGH and found._density_slope.extremes[0] > 0 else None

    def potential(self, pressure: Value) -> Value:
        return pressure**2 * self.mean(pressure)

    def pressure_of(self, potential: Value) -> Value:
        """Return the inverse of `potential`, by Newton's method on the root of Φ."""
        root, reach = potential**0.5, self.reach
        if isinstance(root, np.ndarray) or is_symbol(root):
            pressure = np.interp(root.clip(max=self._table[0][-1]), *self._table)
            inside = pressure + (root / self.mean(pressure) ** 0.5 - pressure) * (2 / self.elasticity(pressure))
            return np.where(root < self._table[0][-1], inside, root / self.mean(reach) ** 0.5)
        if (pressure := root / self.mean(reach) ** 0.5) >= reach:
            return pressure
        for _ in range(50):
            mean = self.mean(pressure)
            pressure += (step := (root / mean**0.5 - pressure) * mean / self.packing(pressure))
            if abs(step) <= 1e-6 * pressure:
                break
        return pressure

    def potential_ratios(self, ratio: tuple[Value, Value], p_in: Value, p_out: Value) -> tuple[Value, Value]:
        """Return the range of Φ₂/Φ₁ for ranges of p₂/p₁, p₁ and p₂. For arrays."""
        (first, last), (low, high) = self.mean.between(*p_in), self.mean.between(*p_out)
        powers = self.elasticity.between(np.minimum(p_in[0], p_out[0]), np.maximum(p_in[1], p_out[1]))
        least, most = (pick(end ** powers[0], end ** powers[1]) for pick, end in zip(_PICKS, ratio, strict=True))
        return np.maximum(least, ratio[0] ** 2 * low / last), np.minimum(most, ratio[1] ** 2 * high / first)

    @cached_property
    def weight(self) -> Curve:
        """By what factor a column of gas weighs more, against its Φ, than with the constant z₀."""
        pressures = self.reach * _POINTS
        return Curve(self.reach, _fit(self.packing(pressures) ** 2 / self.mean(pressures), CLOSE_IN_WEIGHT)[0])

    def incline(self, s: float) -> Incline:
        """Return the law of a pipe with s = 2g·rise/(z₀RT).

        It is dΦ/dξ = −loss − s·weight·Φ by the trapezoidal rule with its end correction, whose error is about s⁵/720.
        """
        if s not in self._inclines:
            weight, second, bend = self._column
            even = poly.polyadd([1.0], s**2 / 12 * second)
            inlet, outlet = (Curve(self.reach, even + way * s / 2 * weight) for way in (-1, 1))
            self._inclines[s] = Incline(inlet, outlet, Curve(self.reach, s / 12 * bend) if abs(s) > STEEP else None)
        return self._inclines[s]

    @cached_property
    def _column(self) -> tuple[Value, Value, Value]:
        pressures, weight = self.reach * _POINTS, np.array(self.weight.coefficients)
        slope = self._density_slope(pressures)  # it is d(weight·Φ)/dΦ too
        return weight, poly.polyfit(_POINTS, self.weight(pressures) * slope, len(weight) - 1), _fit(slope, 0.01)[0]

    @cached_property
    def _table(self) -> tuple[Value, Value]:
        pressures = np.linspace(0, self.reach, 257)
        return np.sqrt(self.potential(pressures)), pressures


_PICKS = np.minimum, np.maximum


def _fit(values: Value, aim: float) -> tuple[Value, float]:
    """Return the polynomial of the least degree that is this close at the points, and its largest relative miss."""
    miss = math.inf
    for degree in range(1, MOST_DEGREE + 1):
        fit = np.polynomial.Chebyshev.fit(_POINTS, values, degree, domain=(0, 1), w=1 / values)
        if (miss := float(np.abs(fit(_POINTS) / values - 1).max())) <= aim:
            break
    coefficients = fit.convert(kind=np.polynomial.Polynomial, domain=(-1, 1)).coef
    return np.pad(coefficients, (0, degree + 1 - len(coefficients))), miss
