"""`gaspyomo.expand`: the cheapest reinforcement of a network.

- `scenarios.py` reads what a design has to serve.
- `rounds.py` searches with a few of the scenarios, and adds those that a design fails.
- `search.py` is one search, with the MILPs of `master.py` and the NLPs of `trials.py`.
- `as_built.py` verifies a design on the plain model of the network as built.
- `answer.py` adds the next best designs, and what each piece is needed for.
- `bound.py` proves a bound, or that no design serves.
"""

import sys
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from gaspyomo.bounds.propagation import Infeasible
from gaspyomo.core import progress
from gaspyomo.core.display import ASSUMED
from gaspyomo.core.errors import InputError
from gaspyomo.core.progress import logger
from gaspyomo.io.results.design import Design
from gaspyomo.io.results.result import gap_between
from gaspyomo.kernels.library import start_clock
from gaspyomo.model.expansion import build_design_model, has_own_objective
from gaspyomo.nbh.arrays.points import OutOfTime
from gaspyomo.network.data import money_unit
from gaspyomo.network.network import Network
from gaspyomo.solvers.adapter.columns import is_model
from gaspyomo.solvers.answer import SolveOptions, SolverAnswer, load, refusing, verified, wanted_gap
from gaspyomo.solvers.bounding import BOUND_SECONDS
from gaspyomo.studies.expansion.answer import Shortlist
from gaspyomo.studies.expansion.bound import DesignBound
from gaspyomo.studies.expansion.rounds import Rounds
from gaspyomo.studies.expansion.scenarios import Brief, brief_of
from gaspyomo.studies.expansion.settings import ROUNDS


def build_expansion_model(
    network: Network | Mapping[str, Network],
    scenarios: Any = None,
    *,
    demand: Iterable[float] | None = None,
    outages: str | Iterable[str] | None = None,
    hours: Mapping[str, float] | Iterable[float] | None = None,
    costs: Any = None,
) -> pyo.ConcreteModel:
    """Return the MINLP that `expand` solves, to edit or to give to another solver. The arguments are as for `expand`.

    By a candidate's id, it has the binary `build`, the `length` (km) of a loop whose length is free, and the mutable
    `build_cost`. `scenario[name]` is a block with the variables of `build_model`. The objective `cost` is the
    `investment` or, with prices, its `annuity` plus the `running_cost` by the scenarios' `hours`.
    """
    brief = brief_of(network, scenarios, demand, outages, hours, costs)
    model = build_design_model(brief.scenarios)
    model.brief = [brief]  # in a list, so that Pyomo leaves it alone
    return model


def expand(
    model: Network | Mapping[str, Network] | pyo.Block,
    scenarios: Any = None,
    *,
    demand: Iterable[float] | None = None,
    outages: str | Iterable[str] | None = None,
    hours: Mapping[str, float] | Iterable[float] | None = None,
    costs: Any = None,
    time_limit: float | None = None,
    seed: int = 0,
    bound: bool = False,
    gap: float | None = None,
    tee: bool = False,
) -> Design:
    """Find the cheapest candidates to build, so that the network serves every scenario. Each is verified as built.

    The objective is the investment. With prices, it is a year's cost: the investment's annuity, and the scenarios'
    running costs by their hours.

    Args:
        model: A network with candidates or unit costs, or a dict of such networks. Or a model from
            `build_expansion_model` with any changes, which is left holding the design.
        scenarios: A table with a row for each, as for `scenarios`. It may have a column "hours".
        demand: Factors on the demand, such as `[1, 1.15]`.
        outages: What is out of service in turn: "stations", "units", "pipes", "regulators", "valves", or ids. A whole
            table includes what is built.
        hours: Of each year, by a nomination's name or in their order. By default they share a year, and outages last
            no time.
        costs: Unit costs, from which it makes a loop for each pipe and a unit for each station: a table as a file or
            a DataFrame, or a dict such as `{"per_km": {600: 1.2e6}, "unit": 2e7, "interest": 0.06, "lifetime": 30}`.
        time_limit: In seconds, for all. Without one, a search that has a design stops after 25 s at the latest.
        seed: The same seed gives the same design, unless a limit on the time cuts in.
        bound: Go on to prove a lower bound, within the same time limit or else for at most 15 s.
        gap: At this gap, as a fraction of the objective, a design is "optimal"; by default 0.0001. It implies `bound`.
        tee: Print a log of the search.

    Raises:
        InputError: The model or an argument cannot be used.
    """
    settings = SolveOptions(start_clock(), time_limit, seed, gap=wanted_gap(bound, gap))
    edited = model if is_model(model) else None
    with progress.watching("expand", [sys.stdout] if tee else []):
        if edited is None:
            brief = brief_of(model, scenarios, demand, outages, hours, costs)
        elif "brief" not in vars(edited):
            raise InputError("expected a model from build_expansion_model; this one has no candidates to build")
        elif any(argument is not None for argument in (scenarios, demand, outages, hours, costs)):
            raise InputError("a model has its scenarios and costs already; give those to build_expansion_model")
        else:
            (brief,) = vars(edited)["brief"]
        for note in brief.notes:
            logger.warning("%s", note, extra=ASSUMED)
        return design_for(brief, settings, edited)


def design_for(brief: Brief, settings: SolveOptions, edited: Any = None, *, is_explained: bool = True) -> Design:
    """Return the best design that is found. Unless it `is_explained`, it has no alternatives, needs or cheap points."""
    design = Design(status="unknown", network=brief.network, unit=money_unit(brief.network), _notes=brief.notes)
    with refusing():
        rounds = Rounds(brief.scenarios, settings, edited)
        can_bound = not rounds.is_grouped and has_own_objective(rounds.search.decisions.model)
        try:
            first = rounds.best_design()
            if first is None and is_explained and not rounds.search.has_point:
                design = replace(design, bound=_seek_proof(rounds, settings, can_bound=can_bound))
                first = rounds.best_design() if rounds.search.has_point else None
        except Infeasible as proof:
            first = None
            design = replace(design, status="infeasible", reason=str(proof), _places=proof.places)
        if first is not None:
            shortlist = Shortlist(rounds, first, settings, is_edited=edited is not None)
            proven = None
            if is_explained and not rounds.was_interrupted:
                proven = _explain(shortlist, rounds, settings, can_bound=can_bound)
            design = _with_best(design, shortlist, rounds, proven, settings.gap or 0.0)
            design = design if edited is None else _left_on(edited, design, shortlist, rounds)
    return replace(design, seconds=time.perf_counter() - settings.started)


def _seek_proof(rounds: Rounds, settings: SolveOptions, *, can_bound: bool) -> float | None:
    """Raise Infeasible if no design serves. Otherwise return any bound; the search may have got a design too."""
    progress.say("looking for a proof")
    search = rounds.search
    now = time.perf_counter()
    deadline = settings.deadline if settings.time_limit else now + ROUNDS.proof_seconds
    search.deadline_without_point = search.soft_deadline = deadline
    with suppress(OutOfTime):
        search.refute(1.0, (now + deadline) / 2)
    bound = DesignBound(search, settings.gap or 0.0).run(deadline)
    return bound if can_bound and settings.gap is not None else None


def _explain(shortlist: Shortlist, rounds: Rounds, settings: SolveOptions, *, can_bound: bool) -> float | None:
    """Take the steps that follow the first verified design, until Ctrl-C. Returns the bound, if there is one."""
    bound = None
    try:
        shortlist.add_alternatives()
        if settings.gap is not None and can_bound:
            now = time.perf_counter()
            seconds = ROUNDS.bound_share * (settings.deadline - now) if settings.time_limit else BOUND_SECONDS
            rounds.search.soft_deadline = now + seconds
            bound = DesignBound(rounds.search, settings.gap).run(now + seconds)
            shortlist.take_best_of_search()
        shortlist.run_cheaply()
        shortlist.find_needs()
    except KeyboardInterrupt as interrupt:
        progress.warn_of(interrupt)
        return bound
    if settings.gap is not None and bound is None:
        cause = "none was proven in time" if can_bound else "it is for the model's own objective and few scenarios"
        logger.warning("there is no bound: %s", cause)
    return bound


def _with_best(design: Design, shortlist: Shortlist, rounds: Rounds, bound: float | None, gap: float) -> Design:
    best = shortlist.designs[0]
    objective = shortlist.objective(best)
    bound = None if bound is None else min(bound, objective)
    is_proven = bound is not None and (gap_between(objective, bound) or 0.0) <= gap
    return replace(
        design,
        status="optimal" if is_proven else "feasible",
        objective=objective,
        investment=shortlist.investment(best),
        running_cost=shortlist.running_cost(best),
        bound=bound,
        scenarios=dict(best.results),
        _pieces=tuple(shortlist.pieces()),
        _hours={name: shortlist.hours(name) for name in best.results if shortlist.hours(name)},
        _outages={name: rounds.scenarios[name].outage for name in best.results if rounds.scenarios[name].outage},
        _alternatives=tuple(shortlist.alternatives()),
    )


def _left_on(model: pyo.Block, design: Design, shortlist: Shortlist, rounds: Rounds) -> Design:
    """Put the design on the user's model, once Pyomo finds that it meets every row there."""
    x = shortlist.designs[0].trial.x
    answer = verified(model, SolverAnswer("finished", rounds.search.decisions.variables, x.tolist()))
    if answer.values is None:
        return Design(status="unknown", network=design.network, unit=design.unit, _notes=design._notes)
    load(answer.variables, answer.values)
    return replace(design, objective=answer.objective)
