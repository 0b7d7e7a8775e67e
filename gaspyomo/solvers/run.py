"""One solve from start to end: set the start, run the solver, verify its answer, and put that on the model."""

import logging
from dataclasses import replace
from itertools import islice

import pyomo.environ as pyo

from gaspyomo.base import progress
from gaspyomo.nlp import suffixes
from gaspyomo.nlp.program import require_model
from gaspyomo.peers.ipopt import slopes_here
from gaspyomo.view.answer import Answer, Method, Settings, load, refusing, trying, verified
from gaspyomo.view.conflicts import conflicts
from gaspyomo.view.objective import cost_unit
from gaspyomo.view.start import start_values

logger = logging.getLogger(__name__)

MOST_CONFLICTS = 5


def run(method: Method, model: pyo.Block, settings: Settings) -> Answer:
    """Run a solver and verify its answer. The model is unchanged."""
    with refusing():
        require_model(model)
    progress.set_unit(cost_unit(model))
    answer = verified(model, claim(method, model, settings))
    logger.info("%s, with %s", answer.ending, "no point" if answer.values is None else "a verified point")
    if answer.values is not None and answer.doubt:
        logger.warning("%s", answer.doubt)
    if answer.values is None:
        for conflict in islice(conflicts(model), MOST_CONFLICTS):
            logger.warning("%s", conflict)
    elif answer.slopes is None and suffixes.wanted(model):
        with trying(answer.variables, answer.values):
            answer = replace(answer, slopes=slopes_here(model))
    return answer


def claim(method: Method, model: pyo.Block, settings: Settings) -> Answer:
    """Run a solver from the settings' start. The model is unchanged."""
    with refusing():
        start = ((), ()) if settings.start is None else start_values(model, settings.start)
        with trying(*start):
            return method(model, settings)


def adopt(model: pyo.Block, answer: Answer) -> None:
    """Put a verified answer on the model: its values, and its multipliers where suffixes are declared."""
    load(answer.variables, answer.values or ())
    suffixes.fill(model, answer.slopes)
