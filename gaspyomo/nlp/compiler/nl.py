"""Write a model as an AMPL `.nl` file, with its values as the start."""

import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.repn.plugins.nl_writer import NLWriter

from gaspyomo.nlp.program import Program
from gaspyomo.nlp.scaling import needs_guesses


def nl_text(model: pyo.Block, *, scaled: bool, guessed: Program | None = None) -> tuple[str, Any]:
    """Return the file's text, and Pyomo's account of its rows, columns and scaling.

    `scaled` applies the scaling factors; otherwise they go into the file as a suffix. The program `guessed` has those
    that the model lacks.
    """
    text = io.StringIO()
    with _adding_factors(model, guessed), _exporting_factors(model):
        info = NLWriter().write(model, text, scale_model=scaled, linear_presolve=False)
    return text.getvalue(), info


@contextmanager
def _adding_factors(model: pyo.Block, program: Program | None) -> Iterator[None]:
    if program is None or not needs_guesses(program):
        yield
        return
    variables = zip(program.variables, 1 / program.size, program.guess_size, strict=True)
    rows = zip(program.constraints, program.row_scale, program.guess_scale, strict=False)
    objectives = model.component_data_objects(pyo.Objective, active=True)
    found = [*variables, *rows, *((each, abs(program.row_scale[-1]), program.guess_scale[-1]) for each in objectives)]
    if is_new := model.component("scaling_factor") is None:
        model.scaling_factor = pyo.Suffix()
    own = ComponentMap(model.scaling_factor)
    try:
        model.scaling_factor.update(
            (each, float(factor)) for each, factor, is_guess in found if is_guess and each.parent_block() is not None
        )
        yield
    finally:
        model.scaling_factor.clear()
        model.del_component("scaling_factor") if is_new else model.scaling_factor.update(own)


@contextmanager
def _exporting_factors(model: pyo.Block) -> Iterator[None]:
    """The scaling factors are local, so that other solvers get the model as written."""
    suffixes = [s for s in model.component_objects(pyo.Suffix, active=True) if s.local_name == "scaling_factor"]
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
