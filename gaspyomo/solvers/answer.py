"""What every solver takes and gives, and the check that stands between an answer and the model."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import pyomo.environ as pyo

from gaspyomo.bounds.propagation import Infeasible
from gaspyomo.core.errors import InputError
from gaspyomo.core.fields import is_real_number, is_whole_number
from gaspyomo.core.progress import logger
from gaspyomo.io.results.trace import Gain
from gaspyomo.nlp.export import DualSolution
from gaspyomo.nlp.program import UnsupportedError
from gaspyomo.nlp.terms import value_of
from gaspyomo.nlp.verify import violations

Ending = Literal[
    "finished",
    "time limit",
    "interrupted",
    "proven optimal",
    "proven infeasible",
    "gave up",
    "locally infeasible",  # this and the rest are Ipopt's, and prove nothing
    "unbounded",
    "iteration limit",
    "failed",
]

GAP = 1e-4  # relative; by default, a point this near to a proven bound counts as optimal


def wanted_gap(bound: object, gap: float | None) -> float | None:
    """Return `SolveOptions.gap` for a user's arguments. To name a gap is to ask for a bound."""
    if bound not in (True, False, None):
        raise InputError(f"bound should be True or False (found {bound!r}); the tolerance is called gap")
    return GAP if bound and gap is None else gap


class MissingSolver(InputError):
    """The solver is not installed."""


@dataclass(frozen=True)
class SolveOptions:
    """The options of one solve. `started` is the time.perf_counter from which `time_limit` (s) counts."""

    started: float
    time_limit: float | None = None
    seed: int = 0
    options: Mapping[str, Any] = field(default_factory=dict)
    start: Any = None  # see `start_values`; None for the model's own values
    reserve: float = 0.0  # the share of the time limit that a search without a point leaves over
    share: float = 1.0  # of the time limit, that a search with a point may take
    gap: float | None = None  # at which a point counts as optimal, if a bound is wanted
    callback: Callable[[Gain], object] | None = None

    def __post_init__(self) -> None:
        limit = self.time_limit
        if limit is not None and not (is_real_number(limit) and limit > 0):
            raise InputError(f"the time limit should be a positive number of seconds (found {limit!r})")
        if not is_whole_number(self.seed):
            raise InputError(f"the seed should be a whole number, 0 or more (found {self.seed!r})")
        gap = self.gap
        if gap is not None and not (is_real_number(gap) and 0 <= gap < 1):
            raise InputError(f"the gap should be a fraction from 0 to below 1, such as 0.01 for 1 % (found {gap!r})")
        if self.callback is not None and not callable(self.callback):
            raise InputError(f"the callback should be a function that takes a gain (found {self.callback!r})")
        if not isinstance(self.options, Mapping):
            raise InputError(f"the options should be a dict (found {self.options!r})")

    @property
    def deadline(self) -> float:
        """The time.perf_counter at which the time limit ends."""
        return self.started + (self.time_limit or math.inf)

    @property
    def soft_deadline(self) -> float:
        """When a search that has a point stops."""
        return self.started + self.share * (self.time_limit or math.inf)

    @property
    def give_up(self) -> float:
        """When a search that has no point stops."""
        return self.started + (1 - self.reserve) * (self.time_limit or math.inf)


@dataclass(frozen=True)
class SolverAnswer:
    """Values for the model's variables, or None. They are a claim until `verified` has seen them."""

    ending: Ending
    variables: Sequence[Any] = ()
    values: Sequence[float] | None = None
    bound: float | None = None
    objective: float | None = None  # set by `verified`
    gains: Sequence[tuple[float, float]] = ()  # time.perf_counter and cost of each new best point
    bounds: Sequence[tuple[float, float]] = ()  # likewise of each better bound
    slopes: DualSolution | None = None
    iterations: int | None = None
    history: Sequence[Mapping[str, Any]] = ()
    remark: str = ""
    doubt: str = ""  # why a verified point may cost more than it need be; the user is warned
    proof: Infeasible | None = None


Method = Callable[[pyo.Block, SolveOptions], SolverAnswer]


def verified(model: pyo.Block, answer: SolverAnswer) -> SolverAnswer:
    """Return the answer with its objective if Pyomo finds it feasible, or else without values."""
    if answer.values is None:
        return answer
    pairs = zip(answer.variables, answer.values, strict=True)
    answer = replace(answer, values=[tidy(variable, value) for variable, value in pairs])
    with trying(answer.variables, answer.values or ()), refusing():
        cost = value_of(next(model.component_data_objects(pyo.Objective, active=True), 0.0))
        faults = violations(model)
        if faults or cost is None or not math.isfinite(cost):
            logger.info("the solver's point was rejected: %s", faults[0] if faults else "its objective is undefined")
            claims_point = answer.ending in ("finished", "proven optimal", "proven infeasible", "interrupted")
            return replace(answer, values=None, ending="gave up" if claims_point else answer.ending)
        return replace(answer, objective=cost)


def incumbent(model: pyo.Block, variables: Sequence[Any]) -> SolverAnswer | None:
    """Return the point that the model holds, if that is feasible."""
    held = [variable.value for variable in variables]
    answer = SolverAnswer("finished") if None in held else verified(model, SolverAnswer("finished", variables, held))
    return None if answer.values is None else answer


def better(model: pyo.Block, answer: SolverAnswer, known: SolverAnswer | None, sense: int) -> SolverAnswer:
    """Return the answer, with the known point in place of its own unless that is verified and better."""
    if known is None or known.objective is None:
        return answer
    objective = verified(model, answer).objective
    if objective is not None and sense * objective < sense * known.objective:
        return answer
    answer = replace(answer, ending="gave up", bound=None) if answer.ending == "proven infeasible" else answer
    return replace(answer, variables=known.variables, values=known.values, remark="it did not beat its start")


def load(variables: Sequence[Any], values: Sequence[float | None]) -> None:
    """Put values on those of the variables that are free."""
    for variable, value in zip(variables, values, strict=True):
        if not variable.fixed:
            variable.set_value(value, skip_validation=True)


def tidy(variable: Any, value: float) -> float:
    """Return a solver's value, as a whole number where it is one to within rounding."""
    is_whole = variable.is_integer() and math.isfinite(value) and abs(value - round(value)) < 1e-6
    return round(value) if is_whole else value + 0.0  # the sum turns −0 into 0


@contextmanager
def trying(variables: Sequence[Any], values: Sequence[float | None]) -> Iterator[None]:
    """Give the free variables these values within the block, and their own again after it."""
    before = [variable.value for variable in variables]
    try:
        load(variables, values)
        yield
    finally:
        for variable, value in zip(variables, before, strict=True):
            variable.set_value(value, skip_validation=True)


@contextmanager
def refusing() -> Iterator[None]:
    """Turn what the bridge to Ipopt cannot take into the package's one error type."""
    try:
        yield
    except UnsupportedError as error:
        raise InputError(str(error)) from None
