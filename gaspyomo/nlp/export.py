"""Hand an NLP's point to other solvers: its multipliers as Pyomo's suffixes, and the model as an `.nl` file.

The suffixes have the signs of Ipopt's own interface. Each is the slope of the optimal objective by a right-hand side
(`dual`), a lower bound (`ipopt_zL_*`), an upper bound (`ipopt_zU_*`) or whichever bound binds (`rc`).
"""

import io
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.repn.plugins.nl_writer import NLWriter

from gaspyomo.nlp.local import Multipliers
from gaspyomo.nlp.program import Nlp
from gaspyomo.nlp.scaling import needs_guesses

DIRECTIONS = {
    "dual": pyo.Suffix.IMPORT_EXPORT,
    "ipopt_zL_out": pyo.Suffix.IMPORT,
    "ipopt_zU_out": pyo.Suffix.IMPORT,
    "ipopt_zL_in": pyo.Suffix.EXPORT,
    "ipopt_zU_in": pyo.Suffix.EXPORT,
}
_INPUTS = "ipopt_zL_in", "ipopt_zU_in"


class DualSolution(NamedTuple):
    """The multipliers of a local optimum, with the program that they belong to."""

    program: Nlp
    multipliers: Multipliers

    def values(self, suffix: str) -> ComponentMap:
        """Return the content of a suffix. Fixed and integer variables have no multiplier."""
        program, (duals, costs) = self
        if suffix == "dual":
            pairs = zip(program.constraints, (program.sense * duals).tolist(), strict=False)
            return ComponentMap([*pairs, *((constraint, 0.0) for constraint in program.implied)])
        is_lower = "_zL_" in suffix
        is_upper = "_zU_" in suffix
        costs = program.sense * costs.clip(0 if is_lower else -np.inf, 0 if is_upper else np.inf) + 0.0
        content = ComponentMap()
        for variable, cost in zip(program.variables, costs.tolist(), strict=True):
            lacks_bound = (is_lower and not variable.has_lb()) or (is_upper and not variable.has_ub())
            if not (lacks_bound or variable.fixed or variable.is_integer() or variable.parent_block() is None):
                content[variable] = cost
        return content

    def by_name(self) -> dict[str, float]:
        """Return the duals and the reduced costs, by the names of their constraints and variables."""
        return {component.name: value for suffix in ("dual", "rc") for component, value in self.values(suffix).items()}

    @classmethod
    def from_names(cls, program: Nlp, given: Mapping[str, float]) -> "DualSolution":
        """Return the reverse. What is not given is 0."""
        duals = np.zeros(len(program.row_lower))
        duals[: len(program.constraints)] = [given.get(constraint.name, 0.0) for constraint in program.constraints]
        costs = np.array([given.get(variable.name, 0.0) for variable in program.variables])
        return cls(program, Multipliers(program.sense * duals, program.sense * costs))


class NlSuffix(pyo.Suffix):
    """A suffix that goes out in `.nl` files alone.

    Pyomo's `.nl` writer asks `export_enabled`. BARON's reads the `direction`, and refuses exports that it lacks.
    """

    def export_enabled(self) -> bool:
        return True


def declare_suffixes(model: pyo.Block) -> None:
    """Give a model the suffixes that hand multipliers to Ipopt and take them back."""
    for name, direction in DIRECTIONS.items():
        old = model.component(name)
        imports = int(direction & pyo.Suffix.IMPORT)
        if direction & pyo.Suffix.EXPORT and (old is None or not old.export_enabled()):
            model.del_component(name)
            model.add_component(name, NlSuffix(direction=imports))
        elif old is None:
            model.add_component(name, pyo.Suffix(direction=imports))
        else:
            old.direction = int(old.direction) | imports


def wanted_suffixes(model: pyo.Block) -> list[pyo.Suffix]:
    """Return the suffixes on the model that a solve fills."""
    return [
        suffix
        for suffix in model.component_objects(pyo.Suffix, active=True)
        if suffix.local_name in _INPUTS or (suffix.local_name in (*DIRECTIONS, "rc") and suffix.import_enabled())
    ]


def fill_suffixes(model: pyo.Block, slopes: DualSolution | None) -> None:
    """Fill the declared suffixes, or empty them: those of an earlier point must not pass for the new one's."""
    for suffix in wanted_suffixes(model):
        suffix.clear()
        if slopes is not None:
            inside = suffix.parent_block()
            pairs = slopes.values(suffix.local_name).items()
            suffix.update(pairs if inside is model else [pair for pair in pairs if _holds(inside, pair[0])])


def read_suffixes(model: pyo.Block, program: Nlp) -> Multipliers | None:
    """Return the multipliers that the model exports, or None if it has none for bounds or rows."""
    given = ComponentMap()
    for suffix in model.component_objects(pyo.Suffix, active=True):
        if suffix.local_name in ("dual", *_INPUTS) and suffix.export_enabled():
            for component, value in suffix.items():
                given[component] = given.get(component, 0.0) + (value or 0.0)
    if not given:
        return None
    parts = [
        np.array([given.get(component, 0.0) for component in components], dtype=float)
        for components in (program.constraints, program.variables)
    ]
    parts[0] = np.pad(parts[0], (0, len(program.row_lower) - len(program.constraints)))
    return Multipliers(*(program.sense * np.nan_to_num(part) for part in parts))


def _holds(block: pyo.Block, component: Any) -> bool:
    while component is not None and component is not block:
        component = component.parent_block()
    return component is block


def nl_text(model: pyo.Block, *, scaled: bool, guessed: Nlp | None = None) -> tuple[str, Any]:
    """Return the file's text, and Pyomo's account of its rows, columns and scaling.

    `scaled` applies the scaling factors; otherwise they go into the file as a suffix. The program `guessed` has those
    that the model lacks.
    """
    text = io.StringIO()
    with _adding_factors(model, guessed), _exporting_factors(model):
        info = NLWriter().write(model, text, scale_model=scaled, linear_presolve=False)
    return text.getvalue(), info


@contextmanager
def _adding_factors(model: pyo.Block, program: Nlp | None) -> Iterator[None]:
    if program is None or not needs_guesses(program):
        yield
        return
    variables = zip(program.variables, 1 / program.size, program.guess_size, strict=True)
    rows = zip(program.constraints, program.row_scale, program.guess_scale, strict=False)
    objectives = model.component_data_objects(pyo.Objective, active=True)
    factors = [
        *variables,
        *rows,
        *((objective, abs(program.row_scale[-1]), program.guess_scale[-1]) for objective in objectives),
    ]
    if is_new := model.component("scaling_factor") is None:
        model.scaling_factor = pyo.Suffix()
    stated = ComponentMap(model.scaling_factor)
    try:
        model.scaling_factor.update(
            (component, float(factor))
            for component, factor, is_guess in factors
            if is_guess and component.parent_block() is not None
        )
        yield
    finally:
        model.scaling_factor.clear()
        if is_new:
            model.del_component("scaling_factor")
        else:
            model.scaling_factor.update(stated)


@contextmanager
def _exporting_factors(model: pyo.Block) -> Iterator[None]:
    """The scaling factors are local, so that other solvers get the model as written."""
    suffixes = [
        suffix for suffix in model.component_objects(pyo.Suffix, active=True) if suffix.local_name == "scaling_factor"
    ]
    directions = [suffix.direction for suffix in suffixes]
    writer = logging.getLogger(NLWriter.__module__)
    writer.addFilter(_is_news)
    try:
        for suffix in suffixes:
            suffix.direction = pyo.Suffix.EXPORT
        yield
    finally:
        writer.removeFilter(_is_news)
        for suffix, direction in zip(suffixes, directions, strict=True):
            suffix.direction = direction


def _is_news(record: logging.LogRecord) -> bool:
    """Fixed variables have factors too, and the writer warns that it leaves those out."""
    return "are not exported" not in record.getMessage()
