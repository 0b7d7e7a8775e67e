"""What every solver takes and gives, and the check that stands between an answer and the model.

A model that Pyomo's `core.scale_model` has transformed, whose values are no longer in bar, kg/s and kW.
"""

import math
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import pyomo.environ as pyo

from gaspyomo.bounds.propagation import Infeasible
from gaspyomo.core.errors import InputError
from gaspyomo.core.progress import logger
from gaspyomo.model import build_model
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
    """Return `Settings.gap` for a user's arguments. To name a gap is to ask for a bound."""
    if bound not in (True, False, None):
        raise InputError(f"bound should be True or False (found {bound!r}); the tolerance is called gap")
    return GAP if bound and gap is None else gap


Hint = Mapping[str, Mapping[str, tuple[str, float]]]
"""The mode and the flow of each link, by table and id."""


class MissingSolver(InputError):
    """The solver is not installed."""


@dataclass(frozen=True)
class SolveOptions:
    """`started` is the time.perf_counter from which `time_limit` (s) counts."""

    started: float
    time_limit: float | None = None
    seed: int = 0
    options: Mapping[str, Any] = field(default_factory=dict)
    start: Any = None  # see `start_values`; None for the model's own values
    reserve: float = 0.0  # the share of the time limit that a search without a point leaves over
    share: float = 1.0  # of the time limit, that a search with a point may take
    gap: float | None = None  # at which a point counts as optimal, if a bound is wanted
    hints: Sequence[Hint] = ()  # of other nominations, to try first where programs propose the modes

    def __post_init__(self) -> None:
        limit = self.time_limit
        if limit is not None and (isinstance(limit, bool) or not isinstance(limit, numbers.Real) or not limit > 0):
            raise InputError(f"the time limit should be a positive number of seconds (found {limit!r})")
        if isinstance(self.seed, bool) or not isinstance(self.seed, numbers.Integral) or self.seed < 0:
            raise InputError(f"the seed should be a whole number, 0 or more (found {self.seed!r})")
        gap = self.gap
        if gap is not None and (isinstance(gap, bool) or not isinstance(gap, numbers.Real) or not 0 <= float(gap) < 1):
            raise InputError(f"the gap should be a fraction from 0 to below 1, such as 0.01 for 1 % (found {gap!r})")
        if not isinstance(self.options, Mapping):
            raise InputError(f"the options should be a dict (found {self.options!r})")

    @property
    def deadline(self) -> float:
        return self.started + (self.time_limit or math.inf)

    @property
    def enough(self) -> float:
        return self.started + self.share * (self.time_limit or math.inf)

    @property
    def give_up(self) -> float:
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
    slopes: DualSolution | None = None
    iterations: int | None = None
    history: Sequence[Mapping[str, Any]] = ()
    remark: str = ""
    doubt: str = ""  # why a verified point may be dearer than it need be; the user is warned
    proof: Infeasible | None = None


Method = Callable[[pyo.Block, SolveOptions], SolverAnswer]


def verified(model: pyo.Block, answer: SolverAnswer) -> SolverAnswer:
    """Return the answer with its objective if Pyomo finds it feasible, or else without values."""
    if answer.values is None:
        return answer
    pairs = zip(answer.variables, answer.values, strict=True)
    answer = replace(answer, values=[_tidy(variable, value) for variable, value in pairs])
    with trying(answer.variables, answer.values or ()), refusing():
        cost = value_of(next(model.component_data_objects(pyo.Objective, active=True), 0.0))
        if (faults := violations(model)) or cost is None or not math.isfinite(cost):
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
    if (own := verified(model, answer).objective) is not None and sense * own < sense * known.objective:
        return answer
    answer = replace(answer, ending="gave up", bound=None) if answer.ending == "proven infeasible" else answer
    return replace(answer, variables=known.variables, values=known.values, remark="it did not beat its start")


def load(variables: Sequence[Any], values: Sequence[float | None]) -> None:
    """Put values on those of the variables that are free."""
    for variable, value in zip(variables, values, strict=True):
        if not variable.fixed:
            variable.set_value(value, skip_validation=True)


def _tidy(variable: Any, value: float) -> float:
    whole = variable.is_integer() and math.isfinite(value) and abs(value - round(value)) < 1e-6
    return round(value) if whole else value + 0.0  # the sum turns −0 into 0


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


def is_scaled(model: pyo.Block) -> bool:
    """Say if a model, or the one that it is part of, was transformed."""
    return _transformed(model) is not None


def require_unscaled(model: pyo.Block) -> None:
    """Refuse such a model, for work that reads or sets its values in our units."""
    if is_scaled(model):
        raise InputError("this needs values in bar and kg/s; give the model as it was before core.scale_model")


def objective_factor(model: pyo.Block) -> float:
    """Return what the transformation multiplied the active objective by; 1 for any other model."""
    objective = next(model.component_data_objects(pyo.Objective, active=True), None)
    scaled = _transformed(model)
    return 1.0 if scaled is None or objective is None else scaled.component_scaling_factor_map.get(objective, 1.0)


def unscaled(block: pyo.Block) -> pyo.Block:
    """Return a block of `build_model` that holds this one's point and bounds in our units."""
    if (scaled := _transformed(block)) is None:
        return block
    plain = build_model(block.network)
    for family in block.component_objects(pyo.Var, descend_into=False):
        name = scaled.scaled_component_to_original_name_map.get(family, family.name).rpartition(".")[2]
        for key, twin in getattr(plain, name, {}).items():
            factor, variable = scaled.component_scaling_factor_map.get(family[key], 1.0), family[key]
            twin.set_value(_over(variable.value, factor), skip_validation=True)
            twin.bounds = [_over(side, factor) for side in variable.bounds][:: 1 if factor > 0 else -1]
    return plain


def _over(value: float | None, factor: float) -> float | None:
    return None if value is None else value / factor


def _transformed(block: Any) -> Any:
    while block is not None and "component_scaling_factor_map" not in vars(block):
        block = block.parent_block()
    return block
