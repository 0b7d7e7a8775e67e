"""Why a case has no point, and the smallest changes that give it one.

Where flows are decided, it also has the range in which each station can run: the paper's section 4.
"""

import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import pyomo.environ as pyo

from gaspyomo.bounds.propagation import Infeasible, Ranges
from gaspyomo.core import progress
from gaspyomo.core.errors import InputError
from gaspyomo.core.progress import logger
from gaspyomo.io.results.diagnosis import Diagnosis, Remedy
from gaspyomo.io.results.result import Result
from gaspyomo.kernels.library import start_clock
from gaspyomo.model import build_model
from gaspyomo.nbh.arrays.points import OutOfTime, check_deadline, deadline_at
from gaspyomo.nbh.arrays.problem import ACTIVE
from gaspyomo.network.candidates import has_candidates
from gaspyomo.network.elements import TABLES
from gaspyomo.network.network import Network
from gaspyomo.solvers.adapter.columns import gas_block, gas_blocks
from gaspyomo.solvers.answer import SolveOptions, refusing, verified
from gaspyomo.solvers.heuristics import first_point
from gaspyomo.solvers.job import Job
from gaspyomo.solvers.run import claim
from gaspyomo.solvers.warm_start import station_flows
from gaspyomo.studies.case import Case
from gaspyomo.studies.diagnosis import limits, remedies
from gaspyomo.studies.diagnosis.overload import least_too_much


def station_ranges(fresh: Callable[[], Ranges]) -> dict[str, dict[str, Any]]:
    """Return the rows of `Diagnosis.stations`. Each station is taken alone, between the pressures that pipes allow."""
    ranges = fresh()
    arcs = ranges.arcs
    problem = ranges.arcs.problem
    stations = range(arcs.pipes, arcs.pipes + problem.stations)
    try:
        ranges.narrow_flows()
    except Infeasible:
        return {}
    flows = [ranges.flow[arc][:] for arc in stations]
    try:
        ranges.narrow(without=stations)
    except Infeasible:  # the pipes allow none, so the nodes' own limits count
        ranges = fresh()
    rows = {}
    for arc, (low, high) in zip(stations, flows, strict=True):
        if high - low > 1e-3 * (abs(high) + 1) or not problem.allowed[arc - arcs.pipes, ACTIVE]:
            continue
        check_deadline()
        flow = round((low + high) / 2, 4) + 0.0
        windows = arcs.flow_windows(arc, ranges.box(arc))
        flow_min, flow_max = min(windows, key=lambda ends: max(ends[0] - flow, flow - ends[1]), default=(None, None))
        change = None if flow_min is None or flow_max is None else min(max(flow, flow_min), flow_max) - flow
        limits = {"flow_min": flow_min, "flow_max": flow_max if flow_max is None or math.isfinite(flow_max) else None}
        rows[arcs.elements[arc].id] = {"flow": flow} | limits | {"change": change}
        rows[arcs.elements[arc].id]["must_run"] = not problem.switchable[arc - arcs.pipes]
    return rows


RESERVE = 0.5  # of a time limit, for the remedies
SECONDS_PER_ELEMENT = 2e-4  # kept back, since building and compiling a model cannot be stopped
PROOF_SHARE = 0.3  # of the remedies' time, for the least load that is too much
REMEDY_SECONDS = 30.0  # for the remedies, without a time limit


def diagnose(
    model: Network | pyo.Block, *, flows: Mapping[str, float] | None = None, time_limit: float | None = None
) -> Diagnosis[Result]:
    """Say why a case has no feasible point, and rank the smallest changes that give it one. A model is not changed.

    Args:
        model: A network, or a model from `build_model` with any edits.
        flows: Station flows to hold, in kg/s by id. Flows that are fixed on a model are held too.
        time_limit: In seconds. Without one, the search for remedies gets at most 30 s.

    Raises:
        InputError: The model or an argument cannot be used.
    """
    settings = SolveOptions(start_clock(), time_limit, reserve=RESERVE)
    with progress.watching("diagnosis"):
        if isinstance(model, Network):
            model = build_model(model)
        elif flows is not None:
            model = Case.of(model).build().model
        if flows is not None:
            for name, flow in station_flows(model, flows).items():
                model.station_flow[name].fix(flow, skip_validation=True)
        return examine(model, settings)[0]


def examine(
    model: pyo.Block,
    settings: SolveOptions,
    proof: Infeasible | None = None,
    *,
    searched: bool = False,
    only_how_near: bool = False,
) -> tuple[Diagnosis, Result | None]:
    """Return the diagnosis, and a point of the case itself if the search for remedies came across one.

    Args:
        model: It is only read.
        settings: For the time limit.
        proof: One that is already known.
        searched: `nbh` has already looked for a point.
        only_how_near: Seek no remedy but another nomination.
    """
    blocks = gas_blocks(model)
    if len(blocks) > 1:
        return _of_several(model, blocks, settings, proof, searched), None
    diagnosis = _with_proof(Diagnosis(status="unknown", finished=False, network=gas_block(model).network), proof)
    upkeep = SECONDS_PER_ELEMENT * sum(len(getattr(gas_block(model), table)) for table in TABLES)
    try:
        if not searched and time.perf_counter() + upkeep < settings.deadline:
            answer = verified(model, claim(first_point, model, replace(settings, options={}, start=None)))
            works = replace(diagnosis, status="feasible", reason=None, _places=())
            diagnosis = _with_proof(diagnosis, answer.proof) if answer.values is None else works
        deadline = (settings.deadline if settings.time_limit else time.perf_counter() + REMEDY_SECONDS) - upkeep
        with refusing(), deadline_at(deadline):
            check_deadline()
            case = Case.of(model)
            diagnosis = replace(diagnosis, network=case.network)
            diagnosis = replace(diagnosis, _stations=station_ranges(Job(model, settings).prover.fresh))
        if diagnosis.status == "feasible":
            return replace(diagnosis, finished=True), None
        if diagnosis.status == "unknown":
            now = time.perf_counter()
            with refusing():
                diagnosis = replace(diagnosis, too_much=least_too_much(case, now + PROOF_SHARE * (deadline - now)))
        finished = True
        for remedy, in_time in islice(_remedies(case, deadline), 1 if only_how_near else None):
            if remedy is not None and not remedy.size:
                return replace(diagnosis, status="feasible", reason=None, remedies=(), finished=True), remedy.result
            ranked = sorted([*diagnosis.remedies, *([remedy] if remedy else [])], key=lambda other: other.size)
            diagnosis = replace(diagnosis, remedies=tuple(ranked))
            finished = finished and in_time
        return replace(diagnosis, finished=finished, _seeks_remedies=not only_how_near), None
    except OutOfTime:
        return diagnosis, None
    except KeyboardInterrupt:
        logger.warning("interrupted; returning the diagnosis so far")
        return diagnosis, None


def _of_several(
    model: pyo.Block, blocks: list[pyo.Block], settings: SolveOptions, proof: Infeasible | None, searched: bool
) -> Diagnosis:
    """Return the diagnosis of the first network that has no point by itself. The rows between them get no remedies."""
    if not searched:
        answer = verified(model, claim(first_point, model, replace(settings, options={}, start=None)))
        if answer.values is not None:
            return Diagnosis(status="feasible")
        proof = proof or answer.proof
    for block in blocks:
        if time.perf_counter() >= settings.deadline:
            return _with_proof(Diagnosis(status="unknown", finished=False), proof)
        diagnosis = examine(block, settings)[0]
        if diagnosis.status != "feasible":
            diagnosis = replace(
                diagnosis, reason=f"{block.name}: {diagnosis.reason or 'no feasible point was found for it alone'}"
            )
            return diagnosis if diagnosis.status == "infeasible" else _with_proof(diagnosis, proof)
    reason = "each network has a feasible point by itself, so look at the rows outside them"
    return _with_proof(Diagnosis(status="unknown", reason=reason), proof)


def _with_proof(diagnosis: Diagnosis, proof: Infeasible | None) -> Diagnosis:
    return replace(diagnosis, status="infeasible", reason=str(proof), _places=proof.places) if proof else diagnosis


def _remedies(case: Case, deadline: float) -> Iterator[tuple[Remedy | None, bool]]:
    """Yield what each kind of change gives, another nomination first, and whether it had the time that it needed."""
    kinds = {kind: list(limits.movable_limits(case, kind)) for kind in limits.KINDS}
    kinds = {kind: movable for kind, movable in kinds.items() if movable}
    known: list[Result] = []
    tries: dict[str, Callable[[float, float], Remedy | None]] = {"nomination": partial(remedies.by_nomination, case)}
    if has_candidates(case.network):
        tries["expansion"] = partial(remedies.by_expansion, case)
    if case.network.decision_groups:
        tries |= {"decisions": partial(remedies.by_decisions, case)}
    tries |= {kind: partial(remedies.by_limits, case, kind, movable, known) for kind, movable in kinds.items()}
    together = [limit for kind, movable in kinds.items() if kind != "supplies" for limit in movable]
    tries["several"] = partial(remedies.by_limits, case, "several", together, known)
    has_single_remedy = False
    for number, (kind, attempt) in enumerate(tries.items()):
        if kind == "several" and has_single_remedy:
            return
        now = time.perf_counter()
        if now >= deadline:
            yield None, False
            return
        progress.say(f"remedies: {kind}")
        pause = now + (deadline - now) * (1 if number == len(tries) - 1 else 0.5)
        try:
            with refusing():
                remedy = attempt(pause, deadline)
        except InputError as error:  # such as a map that cannot be stretched that far
            logger.debug("%s: %s", kind, error)
            remedy = None
        logger.debug("%s, %.2f s: %s", kind, time.perf_counter() - now, remedy)
        if remedy and remedy.result:
            known.append(remedy.result)
        has_single_remedy |= remedy is not None and kind not in ("nomination", "expansion", "supplies", "decisions")
        yield remedy, time.perf_counter() < pause
