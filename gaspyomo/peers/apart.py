"""Run a peer in a process of its own. Bonmin and SCIP can crash inside C++, and would take the user's Python along."""

import logging
import math
from dataclasses import replace
from functools import partial
from typing import Any

import pyomo.environ as pyo

from gaspyomo.base.isolation import Crashed, is_inside, isolated
from gaspyomo.nlp.cache import compiled
from gaspyomo.view.answer import Answer, Method, Settings, incumbent

logger = logging.getLogger(__name__)


def solve_apart(name: str, method: Method, model: pyo.Block, settings: Settings) -> Answer:
    """After a crash, the answer has any feasible point that the model held."""
    if is_inside():
        return method(model, settings)
    variables = compiled(model).nlp.program.variables  # once, and not in each process
    try:
        return received(model, isolated(partial(_sent, method, model, settings), math.inf, is_attended=True))
    except Crashed as crash:
        if crash.error is not None:
            raise crash.error from None
        logger.warning("%s crashed: %s", name, crash)
        return replace(incumbent(model, variables) or Answer("failed"), ending="failed", remark=f"it crashed: {crash}")


def sendable(model: pyo.Block, answer: Answer) -> Answer:
    """Return an answer with positions in place of its variables, for another process."""
    positions = {id(variable): position for position, variable in enumerate(_variables(model))}
    pairs = zip(answer.variables, answer.values or (), strict=False)
    known = {positions[id(variable)]: value for variable, value in pairs if id(variable) in positions}
    values = None if answer.values is None else list(known.values())
    return replace(answer, variables=list(known), values=values, slopes=None)


def received(model: pyo.Block, answer: Answer) -> Answer:
    """Return such an answer with this process's variables."""
    variables = _variables(model)
    return replace(answer, variables=[variables[position] for position in answer.variables])


def _sent(method: Method, model: pyo.Block, settings: Settings) -> Answer:
    return sendable(model, method(model, settings))


def _variables(model: pyo.Block) -> list[Any]:
    """A block's rows may use variables from anywhere in its model."""
    return list((model.model() or model).component_data_objects(pyo.Var))
