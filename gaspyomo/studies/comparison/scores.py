"""Measures on a comparison's table: the gap to the best, the time to a target and the primal integral."""

import ast
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gaspyomo.core.errors import InputError, brief
from gaspyomo.core.fields import is_real_number

TARGET = 1e-4  # the gap at which a point counts as the best
LEAST_KW = 1.0  # a gap is a share of at least this cost, or rounding would decide among points that cost nothing
KEYS = ["network", "solver", "seed"]
Trace = Sequence[Sequence[float]]
"""The seconds and the objective of each better point."""


def score(
    table: pd.DataFrame,
    *,
    target: float | None = None,
    best: Mapping[str, float] | None = None,
    horizon: float | None = None,
) -> pd.DataFrame:
    """Return a comparison's table with its measures worked out anew: for another target, or after `pandas.concat`.

    Args:
        table: From `compare`, or as `pandas.read_csv` reads its summary.
        target: The gap within which a point counts as reaching the best, as a fraction. By default the table's own,
            or else 0.0001.
        best: Known objectives by network, which count where no run beats them.
        horizon: The seconds up to which the primal integral runs. By default the comparison's time limit, or else the
            time of the network's longest run.

    Returns:
        The table with these columns. `best` is the network's best objective, and `gap` a run's distance from it as a
        fraction; of at least 1 kW. `time_to_target` is when the run first had a point within the target, or NaN.
        `primal_integral` is the area under its primal gap over time, in seconds, and lower is better. That gap is
        Berthold's: the distance as a fraction of the larger objective, and 1 before the first point.

    Raises:
        InputError: It is no such table, or an argument cannot be used.
    """
    runs = runs_of(table)
    target = table.attrs.get("target", TARGET) if target is None else target
    horizon = table.attrs.get("horizon") if horizon is None else horizon
    require_terms(target, best, horizon)
    measures = pd.DataFrame(np.nan, runs.index, ["gap", "time_to_target", "primal_integral", "best"])
    for name, own in runs.groupby("network", sort=False):
        yardstick = Yardstick.of(own, None if best is None else best.get(name))
        end = own.seconds.max() if horizon is None or math.isinf(horizon) else horizon
        measures.loc[own.index] = [
            (yardstick.gap(objective), yardstick.time_to(trace, target), yardstick.integral(trace, end), yardstick.best)
            for objective, trace in zip(own.objective, own.trace, strict=True)
        ]
    measures.loc[runs.status.isin(["unavailable", "interrupted"]), "primal_integral"] = np.nan
    scored = table.assign(**{name: column.to_numpy() for name, column in measures.items()})
    scored.attrs = table.attrs | {"target": target, "horizon": horizon}
    return scored


def require_terms(target: Any, best: Any, horizon: Any) -> None:
    """Refuse arguments of `score` that cannot be used."""
    if not (is_real_number(target) and 0 <= target < 1):
        raise InputError(f"the target should be a gap from 0 to below 1, such as 0.01 for 1 % (found {brief(target)})")
    if best is not None and not (hasattr(best, "items") and all(is_real_number(cost) for _, cost in best.items())):
        raise InputError(f"best should be a dict of objectives by network (found {brief(best)})")
    if horizon is not None and not (is_real_number(horizon) and horizon > 0):
        raise InputError(f"the horizon should be a positive number of seconds (found {brief(horizon)})")


def runs_of(table: Any) -> pd.DataFrame:
    """Return a comparison's table with its keys as columns and its traces as lists, or refuse it."""
    refusal = InputError("expected the table that gaspyomo.compare returns")
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise refusal
    has_keys_as_index = any(name in KEYS and name not in table.columns for name in table.index.names)
    runs = table.reset_index(drop=not has_keys_as_index)
    if not {"solver", "status", "objective", "seconds", "trace"} <= set(runs.columns):
        raise refusal
    missing = {"network": "", "seed": 0, "sense": 1, "unit": "", "best": np.nan}
    runs = runs.assign(**{name: value for name, value in missing.items() if name not in runs.columns})
    try:
        traces = [ast.literal_eval(trace) if isinstance(trace, str) else list(trace) for trace in runs.trace]
    except (SyntaxError, TypeError, ValueError):
        raise InputError("the table's column trace should hold pairs of seconds and an objective") from None
    names = {key: runs[key].astype(str) for key in ("network", "solver")}
    return runs.assign(trace=pd.Series(traces, runs.index, dtype=object), **names)


class Yardstick(NamedTuple):
    """What the runs on one network are measured against.

    Attributes:
        best: The best objective, or NaN if no point is known.
        sense: 1 if lower is better, and −1 if higher is.
        floor: The least size of an objective that a gap is a share of.
    """

    best: float
    sense: int
    floor: float

    @classmethod
    def of(cls, runs: pd.DataFrame, known: float | None = None) -> "Yardstick":
        """Return that of one network's runs. `known` is an objective from elsewhere."""
        sense = -1 if (runs.sense == -1).any() else 1
        objectives = pd.Series([*runs.objective, *runs.best, known], dtype=float)
        return cls(sense * (sense * objectives).min(), sense, LEAST_KW if (runs.unit == "kW").any() else 0.0)

    def gap(self, objective: float) -> float:
        """Return how much worse than the best an objective is, as a fraction of that."""
        return self.sense * (objective - self.best) / (max(abs(self.best), self.floor) or 1.0) + 0.0

    def primal_gap(self, objective: float) -> float:
        """Return the same as a fraction of the larger of the two, and at most 1."""
        return min(abs(objective - self.best) / (max(abs(objective), abs(self.best), self.floor) or 1.0), 1.0)

    def time_to(self, trace: Trace, target: float) -> float:
        """Return the seconds after which a run was within this gap, or NaN."""
        return next((when for when, objective in trace if self.gap(objective) <= target), math.nan)

    def integral(self, trace: Trace, horizon: float) -> float:
        """Return a run's primal integral up to so many seconds."""
        times = np.minimum([0.0, *(when for when, _ in trace), horizon], horizon)
        return float(np.diff(times) @ [1.0, *(self.primal_gap(objective) for _, objective in trace)])


def summarise(table: pd.DataFrame, *, target: float | None = None) -> pd.DataFrame:
    """Return a row for each solver of a comparison.

    Args:
        table: From `compare`.
        target: As for `score`.

    Returns:
        How many `runs` it had, how many gave a point (`points`), and how many `reached` the target. Then the
        `median_gap` and the `worst_gap` of its points, the geometric means of its `time_to_target` where it has one
        and of its `seconds`, and the mean of its `primal_integral`.
    """

    def geometric_mean(seconds: pd.Series) -> float:
        return float(np.exp(np.log(seconds).mean()))

    by_solver = runs_of(score(table, target=target)).groupby("solver", sort=False)
    return by_solver.agg(
        runs=("status", "size"),
        points=("objective", "count"),
        reached=("time_to_target", "count"),
        median_gap=("gap", "median"),
        worst_gap=("gap", "max"),
        time_to_target=("time_to_target", geometric_mean),
        seconds=("seconds", geometric_mean),
        primal_integral=("primal_integral", "mean"),
    )
