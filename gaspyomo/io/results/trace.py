"""A solve's progress over time: each new best point, and each better bound."""

from collections.abc import Sequence
from typing import NamedTuple

Timed = Sequence[tuple[float, float]]
"""Seconds, each with an objective or a bound."""
TraceRow = tuple[float, float | None, float | None]
"""Seconds, with the best objective and the best bound by then."""

SAME = 1e-6  # relative; what verifying a point may change its objective by


class Gain(NamedTuple):
    """A new best point, as a callback sees it. It is the solver's claim: only the last point is verified.

    Attributes:
        seconds: Since the solve began, building the model included.
        objective: In kW, or in the unit of another objective.
        stage: What found it: a step of the search, or a peer's name.
    """

    seconds: float
    objective: float
    stage: str


def is_as_good(value: float, other: float, sense: int) -> bool:
    """Say if a value is no worse than another, to within `SAME`. `sense` is 1 if lower is better, and −1 if higher."""
    return sense * (value - other) <= SAME * abs(other)


def leading_to(claims: Timed, final: float | None, seconds: float, sense: int) -> Timed:
    """Return the claims that each improve on the last, up to the `final` value that holds after so many seconds.

    None goes beyond that value, and the last is that value.
    """
    if final is None:
        return ()
    kept: list[tuple[float, float]] = []
    for when, value in claims:
        if is_as_good(value, final, sense):
            return *kept, (when, final)
        if not kept or not is_as_good(kept[-1][1], value, sense):
            kept.append((when, value))
    return *kept, (seconds, final)


def trace_rows(gains: Timed, bounds: Timed) -> list[TraceRow]:
    """Return a row for each moment at which either changed."""
    objective_at = dict(gains)
    bound_at = dict(bounds)
    objective = bound = None
    rows = []
    for when in sorted({*objective_at, *bound_at}):
        objective = objective_at.get(when, objective)
        bound = bound_at.get(when, bound)
        rows.append((when, objective, bound))
    return rows
