"""Write a model as an AMPL `.nl` file, with its values as the start."""

import io
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo
from pyomo.repn.plugins.nl_writer import NLWriter


def nl_text(model: pyo.Block, *, scaled: bool) -> tuple[str, Any]:
    """Return the file's text, and Pyomo's account of its rows, columns and scaling.

    `scaled` applies the scaling factors; otherwise they go into the file as a suffix.
    """
    text = io.StringIO()
    with _exporting_factors(model):
        info = NLWriter().write(model, text, scale_model=scaled, linear_presolve=False)
    return text.getvalue(), info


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
