"""Polynomials in several variables with few terms, and their fit to samples."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gaspyomo.core.fields import Value

Powers = tuple[int, ...]
MAX_TERMS = 48
LEAST_GAIN = 0.03  # of the squared miss: a term that explains less is not worth its cost
INDEPENDENT = 1e-5  # of its own length: what must be left of a term that the chosen ones do not explain


class SparsePolynomial(NamedTuple):
    """A sum of terms, each a power of every variable and a coefficient."""

    terms: tuple[tuple[Powers, float], ...] = ()

    def __call__(self, variables: Sequence[Value]) -> Value:
        """Return its value by Horner's rule, in which the first variables occur least often."""
        return _horner(_nested(self.terms), variables) if self.terms else 0.0

    def with_value(self, variable: int, value: float) -> "SparsePolynomial":
        """Return it with the variable of this number held, which makes one term of all that differ only in that."""
        return _held(self.terms, variable, value)

    @classmethod
    def fitted(cls, points: Value, values: Value, tolerances: Value, terms: Sequence[Powers]) -> "SparsePolynomial":
        """Return a least-squares fit with as few of these terms as meet the tolerances, or as gain anything.

        Each step takes the term that explains most of what is left.

        Args:
            points: Samples × variables.
            values: For each sample.
            tolerances: The largest miss that is wanted at each sample.
            terms: The powers to choose from.
        """
        columns = (points[:, None, :] ** np.array(terms)).prod(axis=2) / tolerances[:, None]
        target = values / tolerances
        least = INDEPENDENT * np.linalg.norm(columns, axis=0)
        unexplained = columns.copy()
        miss = target.copy()
        chosen: list[int] = []
        while np.abs(miss).max() > 1 and len(chosen) < MAX_TERMS:
            lengths = np.linalg.norm(unexplained, axis=0)
            gains = np.abs(miss @ unexplained) / np.where(lengths > least, lengths, np.inf)
            if gains.max() ** 2 < LEAST_GAIN * (miss @ miss):
                break
            chosen.append(int(gains.argmax()))
            direction = unexplained[:, chosen[-1]] / lengths[chosen[-1]]
            miss -= direction * (direction @ miss)
            unexplained -= np.outer(direction, direction @ unexplained)
        factors = np.linalg.lstsq(columns[:, chosen], target, rcond=None)[0] if chosen else np.zeros(0)
        return cls(tuple(zip((terms[number] for number in chosen), factors.tolist(), strict=True)))


@lru_cache(maxsize=256)
def _held(terms: tuple[tuple[Powers, float], ...], variable: int, value: float) -> SparsePolynomial:
    merged = defaultdict[Powers, float](float)
    for powers, factor in terms:
        merged[*powers[:variable], 0, *powers[variable + 1 :]] += factor * value ** powers[variable]
    return SparsePolynomial(tuple((powers, factor) for powers, factor in merged.items() if factor))


@lru_cache(maxsize=256)
def _nested(terms: tuple[tuple[Powers, float], ...]) -> Any:
    """Return a number or, by falling power of the first variable, the same for the others or None."""
    if not terms[0][0]:
        return terms[0][1]
    degree = max(powers[0] for powers, _ in terms)
    parts = [tuple((powers[1:], factor) for powers, factor in terms if powers[0] == n) for n in range(degree, -1, -1)]
    return [_nested.__wrapped__(part) if part else None for part in parts]


def _horner(nested: Any, variables: Sequence[Value]) -> Value:
    if not variables:
        return nested
    first, *others = variables
    total = _horner(nested[0], others)
    for part in nested[1:]:
        total = first * total if part is None else _horner(part, others) + first * total
    return total


def powers_up_to(degrees: Sequence[int], total: int) -> list[Powers]:
    """Return all terms with at most these powers of the variables, and at most this degree in all."""
    return [powers for powers in itertools.product(*(range(degree + 1) for degree in degrees)) if sum(powers) <= total]
