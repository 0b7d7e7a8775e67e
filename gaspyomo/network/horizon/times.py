"""The times of a plan, and the weights with which its values are integrated."""

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gaspyomo.base.errors import InputError
from gaspyomo.base.fields import brief
from gaspyomo.network.horizon.profile import SAME_TIME, Profile

Hours = NDArray[Any]
THETA = 0.55  # the later time's weight in a step. At 0.5 the flows ring for ever; at 1 they lag by half a step.
SHOCK = 10 / 3600  # h; a step this short has a weight of 1, which takes up a sudden change without ringing
MOST_TIMES = 20_000
STRAY = 0.01  # of a column's largest value: how far the plan's times may miss a row of the profile
STRAY_LIMIT = 1e-4  # the same for a limit on pressures, which no line pack evens out


def grid(profile: Profile, step: Any) -> tuple[Hours, str | None]:
    """Return times `step` minutes apart, with those rows of the profile that they would miss; and any note."""
    if isinstance(step, bool) or not isinstance(step, numbers.Real) or not 1 <= float(step) < math.inf:
        raise InputError(f"the step should be a number of minutes, 1 or more (found {brief(step)})")
    span = profile.last - profile.first
    if (count := max(math.ceil(span * 60 / float(step) - 0.05), 1)) > MOST_TIMES:
        raise InputError(
            f"{span:,.0f} h in steps of {step:g} min are over {MOST_TIMES:,} steps; are the times in hours?"
        )
    hours = np.append(np.round(profile.first + np.arange(count) * float(step) / 60, 9), profile.last)
    hours[0] = profile.first
    for series in profile.steps.values():
        for hour, before, after in zip(series.hours[1:], series.values, series.values[1:], strict=False):
            hours = joined(hours, [hour]) if before != after else hours
    most = 2 * len(hours) + 50
    while True:
        miss, hour, name = 0.0, 0.0, ""
        for key, series in profile.ramps.items():
            inside = (series.hours > profile.first) & (series.hours < profile.last)
            misses = inside * np.abs(np.interp(series.hours, hours, series.between(hours)) - series.values)
            own = misses.max() / (np.abs(series.values).max() or 1.0)
            if own > max(miss, STRAY_LIMIT if key.key.startswith(("p_", "dp_", "ratio_")) else STRAY):
                miss, hour, name = own, series.hours[misses.argmax()], f"{key.id} {key.key}".strip()
        if not miss:
            return hours, None
        if len(hours) >= most or len(more := joined(hours, [hour])) == len(hours):
            return hours, f"the steps miss {name!r} by {100 * miss:.2g} % at {hour:g} h; take shorter ones to follow it"
        hours = more


def joined(hours: Hours, more: Any) -> Hours:
    """Return the times with those others that are not next to one."""
    for hour in more:
        if hours[0] < hour < hours[-1] and np.abs(hours - hour).min() > SHOCK - SAME_TIME:
            hours = np.insert(hours, np.searchsorted(hours, hour), hour)
    return hours


def thetas(hours: Hours, theta: float) -> Hours:
    """Return the weight of the later time in each step of the mass balance."""
    return np.where(np.diff(hours) < 3 * SHOCK, 1.0, theta)


def weights(hours: Hours, theta: Any = 0.5) -> Hours:
    """Return the hours that each time stands for: by default in the trapezoidal rule."""
    spans = np.diff(hours)
    return np.append(spans * (1 - theta), 0.0) + np.append(0.0, spans * theta)


def accumulated(hours: Hours, values: Any) -> Any:
    """Return the integral up to each time of values that are linear in between, along the last axis."""
    steps = np.diff(hours) * (values[..., 1:] + values[..., :-1]) / 2
    return np.concatenate([np.zeros_like(values[..., :1]), np.cumsum(steps, axis=-1)], axis=-1)
