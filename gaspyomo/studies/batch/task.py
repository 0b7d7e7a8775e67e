"""One scenario, in a process that keeps the study's model."""

import gc
import logging
import pickle
import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import pyomo.environ as pyo

from gaspyomo._version import __version__
from gaspyomo.base.errors import InputError
from gaspyomo.io.scenarios.outcomes import Label, Outcome
from gaspyomo.io.scenarios.recipes import Base, Recipe, prepared
from gaspyomo.model import build_scaled
from gaspyomo.model.refit import form_of, refit
from gaspyomo.model.scales import Scales
from gaspyomo.network.network import Network
from gaspyomo.nlp.cache import forget_notes
from gaspyomo.results import violations
from gaspyomo.results.data import rows
from gaspyomo.results.diagnosis import Diagnosis, findings
from gaspyomo.results.result import Result
from gaspyomo.results.words import notes
from gaspyomo.studies.batch.questions import Question
from gaspyomo.studies.solve import solve_and_explain
from gaspyomo.view.answer import Hint, Settings


@dataclass(frozen=True)
class Shared:
    """What all scenarios of a study share. `typical` gives the model's scales, so that no worker's history does."""

    base: Base
    typical: Network | None
    solver: str
    settings: Settings
    question: Question | None = None

    def packed(self) -> bytes:
        """Return what goes with each job. A worker unpacks it once."""
        return zlib.compress(pickle.dumps(self))


class Workbench:
    """Keeps the last model for as long as only its data change."""

    def __init__(self, shared: Shared) -> None:
        self.shared, self._scales = shared, shared.typical and Scales.of(shared.typical)
        self._model: pyo.Block = None
        self._key: Any = None

    def model_of(self, network: Network) -> pyo.Block:
        own = Scales.of(network)
        scales = self._scales if self._scales and self._scales.serves(own) else own
        if (key := (scales, form_of(network))) == self._key:
            refit(self._model, network)
            forget_notes(self._model)
        else:
            self._model, self._key = build_scaled(network, scales), key
        return self._model


def solve_scenario(version: str, shared: bytes, label: Label, recipe: Recipe, hints: Sequence[Hint] = ()) -> Outcome:
    """Return a scenario's row and the text of its file."""
    if version != __version__:
        raise RuntimeError(f"this worker has gaspyomo {__version__}, and the study {version}")
    bench = _workbench(shared)
    question, proof = bench.shared.question, None
    with _warnings() as said:
        try:
            network = prepared(bench.shared.base, recipe)
            settings = replace(bench.shared.settings, started=time.perf_counter(), hints=hints)
            model, result = (None, question.answer(network, settings)) if question else (bench.model_of(network), None)
        except InputError as error:
            return Outcome.failed(label, "unreadable", str(error), question.columns(None) if question else {})
        if result is None:
            result, proof = solve_and_explain(model, bench.shared.solver, settings)
    if proof and not result.diagnosis:
        reason = Diagnosis(status="infeasible", reason=str(proof), finished=False, _places=proof.places)
        result = replace(result, diagnosis=reason)
    if diagnosis := result.diagnosis:
        said[:0] = (
            [text for _, text in findings(diagnosis)]
            if settings.reserve
            else [diagnosis.reason or "no point was found"]
        )
    said[:0] = [text for _, text in violations.facts(result._violations)]
    facts = _facts(network, result) | (question.columns(result) if question else {})
    return Outcome.of(label, result, facts | {"note": "; ".join(dict.fromkeys(notes(result) + said))})


def _facts(network: Network, result: Result) -> dict[str, Any]:
    if result.objective is None:
        return {"demand": sum(max(-node.supply_range[1], 0.0) for node in network.nodes)}
    units = [row["units"] for row in rows(result, "stations").values() if row["mode"] == "active"]
    demand = sum(max(-row["supply"], 0.0) for row in rows(result, "nodes").values())
    return {"demand": demand, "stations": len(units), "units": sum(units)}


@lru_cache(maxsize=1)
def _workbench(shared: bytes) -> Workbench:
    if not gc.get_freeze_count():
        gc.freeze()  # the libraries' objects, which each full collection would walk again
    return Workbench(pickle.loads(zlib.decompress(shared)))


@contextmanager
def _warnings() -> Iterator[list[str]]:
    said: list[str] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            said.append(record.getMessage())

    logging.getLogger("gaspyomo").addHandler(handler := Collector(logging.WARNING))
    try:
        yield said
    finally:
        logging.getLogger("gaspyomo").removeHandler(handler)
