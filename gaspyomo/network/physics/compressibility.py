"""A law for z as the polynomials that the model, the search and the proofs all use. Pressures are in bar.

z₀ is the compressibility at which each k is stated. The *density factor* is z₀/z, and the *potential* Φ(p) = 2∫p·z₀/z
dp takes the place of p² in the pipe law. It is the pseudo-pressure of reservoir engineering.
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

    def __init__(self, reach: float, coefficients: Value, denominator: Value = None) -> None:
        self.reach = reach
        self.coefficients = [float(coefficient) for coefficient in coefficients]
        self._denominator = None if denominator is None else [float(coefficient) for coefficient in denominator]

    def __call__(self, pressure: Value) -> Value:
        if isinstance(pressure, _NUMBERS):  # first, since the proofs ask for many
            if pressure < 0:
                return self._at(0.0)
            return self._at(pressure / self.reach if pressure < self.reach else 1.0)
        if isinstance(pressure, np.ndarray):
            values = self._at((pressure.astype(float) / self.reach).clip(0, 1))
            return np.asarray(values, dtype=np.float32 if pressure.dtype == np.float32 else float)
        share = 1 / self.reach * pressure
        return self._at(share.clip(0, 1) if is_symbol(share) else share)

    def between(self, low: Value, high: Value) -> tuple[Value, Value]:
        """Return the least and the most value from one pressure to another."""
        if isinstance(low, np.ndarray) or isinstance(high, np.ndarray):
            first, last = self(low), self(high)
            lowest = np.minimum(first, last)
            highest = np.maximum(first, last)
            for turn, value in self._stationary_points:
                inside = np.where((low < turn) & (turn < high), value, first)
                lowest = np.minimum(lowest, inside)
                highest = np.maximum(highest, inside)
            return lowest, highest
        lowest = self(low)
        highest = self(high)
        if lowest > highest:
            lowest, highest = highest, lowest
        for turn, value in self._stationary_points:
            if low < turn < high:
                lowest = min(lowest, value)
                highest = max(highest, value)
        return lowest, highest

    @cached_property
    def extremes(self) -> tuple[float, float]:
        """The least and the most value at any pressure."""
        return self.between(0.0, math.inf)

    def _at(self, x: Value) -> Value:
        value = polynomial(self.coefficients, x)
        return value if self._denominator is None else value / polynomial(self._denominator, x)

    @cached_property
    def _stationary_points(self) -> list[tuple[float, float]]:
        """Where the slope may be 0, each with its value. A complex root adds a harmless point."""
        numerator = self.coefficients
        denominator = self._denominator or [1.0]
        slope = poly.polysub(
            poly.polymul(poly.polyder(numerator), denominator), poly.polymul(numerator, poly.polyder(denominator))
        )
        roots = poly.polyroots(slope) if len(slope) > 1 else np.zeros(0)
        inside = np.unique(roots.real[(roots.real > 0) & (roots.real < 1) & (np.abs(roots.imag) < 0.05)])
        return [(share * self.reach, self._at(share)) for share in inside.tolist()]


FIT_AIM, FIT_TOLERANCE = 1e-4, 3e-4  # relative misses of a fit: the aim, and the most that the highest degree may have
WEIGHT_FIT_AIM = 5e-4  # of the gas's weight, which is itself a small part of a pipe's law
MAX_DEGREE = 14
STEEP = 0.02  # of `RealGas.incline`'s s, some 130 m; below it, `bend` is under 3·10⁻⁴ of the loss
_POINTS = (1 - np.cos(np.linspace(0.01, np.pi, 64))) / 2  # shares of the reach, denser at the ends


class Incline(NamedTuple):
    """inlet(p₁)·Φ₁ − outlet(p₂)·Φ₂ = loss·(1 + bend(p₂) − bend(p₁)), in a pipe that rises."""

    inlet: Curve
    outlet: Curve
    bend: Curve | None

    def terms(self, p_in: Value, p_out: Value, lightness: Value = None) -> tuple[Value, Value, Value]:
        """Return the factors on Φ₁, on Φ₂ and on the loss. A gas of another `lightness` weighs less and loses more."""
        inlet = self.inlet(p_in)
        outlet = self.outlet(p_out)
        stretch = 1 + self.bend(p_out) - self.bend(p_in) if self.bend else 1.0
        if lightness is None:
            return inlet, outlet, stretch
        return _lighter(inlet, lightness), _lighter(outlet, lightness), stretch * lightness

    def at(self, p_in: float, p_out: float, lightness: float | None = None) -> tuple[float, float]:
        """Return the w and the c for which Φ₁ − w·Φ₂ = c·loss at these pressures."""
        inlet, outlet, stretch = self.terms(p_in, p_out, lightness)
        return outlet / inlet, stretch / inlet

    def factors(
        self, p_in: tuple[Value, Value], p_out: tuple[Value, Value], lightness: tuple[float, float] | None = None
    ) -> tuple[Value, Value, Value, Value]:
        """Return the least and the most w, and then c, for which Φ₁ − w·Φ₂ = c·lightness·loss in these ranges."""
        inlet_low, inlet_high = _lighter_within(self.inlet.between(*p_in), lightness)
        outlet_low, outlet_high = _lighter_within(self.outlet.between(*p_out), lightness)
        bend_in, bend_out = (self.bend.between(*p_in), self.bend.between(*p_out)) if self.bend else ((0, 0), (0, 0))
        return (
            outlet_low / inlet_high,
            outlet_high / inlet_low,
            (1 + bend_out[0] - bend_in[1]) / inlet_high,
            (1 + bend_out[1] - bend_in[0]) / inlet_low,
        )


def _lighter(factor: Value, lightness: Value) -> Value:
    """What a factor differs from 1 by is the weight of the gas."""
    return 1 + (factor - 1) / lightness


def _lighter_within(factors: tuple[Value, Value], lightness: tuple[float, float] | None) -> tuple[Value, Value]:
    if lightness is None:
        return factors
    lows, highs = ([_lighter(factor, end) for end in lightness] for factor in factors)
    if isinstance(lows[0], float):  # the proofs ask for many
        return min(lows), max(highs)
    return np.minimum(*lows), np.maximum(*highs)


class RealGas:
    """A law for z, fitted up to the pressure `reach`.

    Attributes:
        density_factor: z₀/z.
        density_slope: d(p·z₀/z)/dp.
        mean: Φ/p².
        elasticity: d(ln Φ)/d(ln p), which is 2 where z is constant.
    """

    def __init__(self, reach: float, density_factor: Value) -> None:
        mean = density_factor / (1 + np.arange(len(density_factor)) / 2)
        self.reach = reach
        self.density_factor = Curve(reach, density_factor)
        self.mean = Curve(reach, mean)
        self.elasticity = Curve(reach, 2 * density_factor, mean)
        self.density_slope = Curve(reach, density_factor * (1 + np.arange(len(density_factor))))
        self._inclines: dict[float, Incline] = {}

    @classmethod
    def fitted(cls, z: Callable[[float], float], z0: float, reach: float) -> "RealGas | None":
        """Return None if no polynomial follows the law that far, as where the gas condenses."""
        values = np.array([z(pressure) for pressure in (reach * _POINTS).tolist()])
        if not (values > 0.05).all():
            return None
        density_factor, miss = _fit(z0 / values, FIT_AIM)
        real = cls(reach, density_factor)
        return real if miss <= FIT_TOLERANCE and real.density_slope.extremes[0] > 0 else None

    def potential(self, pressure: Value) -> Value:
        """Return Φ in bar²."""
        return pressure**2 * self.mean(pressure)

    def pressure_of(self, potential: Value) -> Value:
        """Return the inverse of `potential`, by Newton's method on the root of Φ."""
        root = potential**0.5
        reach = self.reach
        if isinstance(root, np.ndarray) or is_symbol(root):
            pressure = np.interp(root.clip(max=self._table[0][-1]), *self._table)
            inside = pressure + (root / self.mean(pressure) ** 0.5 - pressure) * (2 / self.elasticity(pressure))
            return np.where(root < self._table[0][-1], inside, root / self.mean(reach) ** 0.5)
        pressure = root / self.mean(reach) ** 0.5
        if pressure >= reach:
            return pressure
        for _ in range(50):
            mean = self.mean(pressure)
            step = (root / mean**0.5 - pressure) * mean / self.density_factor(pressure)
            pressure += step
            if abs(step) <= 1e-6 * pressure:
                break
        return pressure

    def potential_ratios(self, ratio: tuple[Value, Value], p_in: Value, p_out: Value) -> tuple[Value, Value]:
        """Return the range of Φ₂/Φ₁ for ranges of p₂/p₁, p₁ and p₂. For arrays."""
        inlet_low, inlet_high = self.mean.between(*p_in)
        outlet_low, outlet_high = self.mean.between(*p_out)
        powers = self.elasticity.between(np.minimum(p_in[0], p_out[0]), np.maximum(p_in[1], p_out[1]))
        low = np.minimum(ratio[0] ** powers[0], ratio[0] ** powers[1])
        high = np.maximum(ratio[1] ** powers[0], ratio[1] ** powers[1])
        return np.maximum(low, ratio[0] ** 2 * outlet_low / inlet_high), np.minimum(
            high, ratio[1] ** 2 * outlet_high / inlet_low
        )

    @cached_property
    def weight(self) -> Curve:
        """By what factor a column of gas weighs more, against its Φ, than with the constant z₀."""
        pressures = self.reach * _POINTS
        return Curve(self.reach, _fit(self.density_factor(pressures) ** 2 / self.mean(pressures), WEIGHT_FIT_AIM)[0])

    def incline(self, s: float) -> Incline:
        """Return the law of a pipe with s = 2g·rise/(z₀RT).

        It is dΦ/dξ = −loss − s·weight·Φ by the trapezoidal rule with its end correction, whose error is about s⁵/720.
        """
        if s not in self._inclines:
            weight, second, bend = self._column
            even = poly.polyadd([1.0], s**2 / 12 * second)
            inlet, outlet = (Curve(self.reach, poly.polyadd(even, way * s / 2 * weight)) for way in (-1, 1))
            self._inclines[s] = Incline(inlet, outlet, Curve(self.reach, s / 12 * bend) if abs(s) > STEEP else None)
        return self._inclines[s]

    @cached_property
    def _column(self) -> tuple[Value, Value, Value]:
        pressures = self.reach * _POINTS
        weight = np.array(self.weight.coefficients)
        slope = self.density_slope(pressures)  # it is d(weight·Φ)/dΦ too
        return weight, poly.polyfit(_POINTS, self.weight(pressures) * slope, len(weight) - 1), _fit(slope, 0.01)[0]

    @cached_property
    def _table(self) -> tuple[Value, Value]:
        pressures = np.linspace(0, self.reach, 257)
        return np.sqrt(self.potential(pressures)), pressures


def _fit(values: Value, aim: float) -> tuple[Value, float]:
    """Return the polynomial of the least degree that is this close at the points, and its largest relative miss."""
    miss = math.inf
    for degree in range(1, MAX_DEGREE + 1):
        fit = np.polynomial.Chebyshev.fit(_POINTS, values, degree, domain=(0, 1), w=1 / values)
        miss = float(np.abs(fit(_POINTS) / values - 1).max())
        if miss <= aim:
            break
    coefficients = fit.convert(kind=np.polynomial.Polynomial, domain=(-1, 1)).coef
    return np.pad(coefficients, (0, degree + 1 - len(coefficients))), miss
