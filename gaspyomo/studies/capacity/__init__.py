"""`gaspyomo.capacity`: the most that a network can deliver."""

import contextlib
import logging
import math
import numbers
import time
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from gaspyomo.base import progress
from gaspyomo.base.display import printable
from gaspyomo.base.errors import InputError, within
from gaspyomo.base.fields import brief
from gaspyomo.native.library import start_clock
from gaspyomo.nbh.search import nbh
from gaspyomo.nbh.state import OutOfWork, Search
from gaspyomo.network.loading import Loading
from gaspyomo.network.network import Network
from gaspyomo.network.outages import Place, out_of_service, place_name, places_named
from gaspyomo.results.capacity import CURVE, OUTAGES, Capacity
from gaspyomo.results.data import rows
from gaspyomo.results.diagnosis import Diagnosis
from gaspyomo.results.result import Result
from gaspyomo.results.tables import Row
from gaspyomo.results.words import notes
from gaspyomo.solvers.job import Job, effort_of
from gaspyomo.studies.capacity.gains import binding_limits
from gaspyomo.studies.capacity.settings import TUNING
from gaspyomo.studies.capacity.stretch import Stretch
from gaspyomo.studies.diagnosis.case import Case
from gaspyomo.studies.markets import solve_market
from gaspyomo.view.answer import Settings, load, refusing, verified
from gaspyomo.view.result import result_of, tables
from gaspyomo.view.start import start_values

logger = logging.getLogger(__name__)

MOST_POINTS = 1000
NO_OUTAGE = "none"


def capacity(
    model: Network | pyo.Block,
    at: str | None = None,
    *,
    outages: str | Iterable[str] | None = None,
    curve: int = 0,
    time_limit: float | None = None,
    seed: int = 0,
) -> Result:
    """Find the largest delivery, and the cheapest way to carry it.

    Fixed sources keep their nominations where a flexible one balances, and otherwise their shares.

    Args:
        model: A network, or a model from `build_model` with any further limits. It is not changed.
        at: A node to deliver at, with the other demands held. By default all demands grow by one factor.
        outages: What is out of service in turn: "stations", "units", "pipes", "regulators", "valves", or ids. The
            answer is then the firm (N−1) capacity, with the point of the worst outage.
        curve: At how many deliveries to find the cost too, from half the capacity up. Each takes a solve.
        time_limit: In seconds, for the capacity and again for each outage and each point of the curve.
        seed: The same seed gives the same answer, unless the time limit cuts in.

    Returns:
        A verified point at that delivery, whose `network` has that nomination. Its `capacity` has the delivery, the
        limits that bind with what easing each would gain, and the curve.

    Raises:
        InputError: The model or an argument cannot be used, or nothing limits the delivery.
    """
    require_points(curve)
    settings = Settings(start_clock(), time_limit, seed)
    with progress.watching("capacity"), refusing():
        case = Case.given(model)
        result = largest(case, at, curve, settings) if outages is None else _firm(case, at, outages, curve, settings)
    for text in notes(result):
        logger.warning("%s", printable(text))
    return result


def require_points(curve: object) -> None:
    """Refuse what is no number of points for a curve."""
    if isinstance(curve, bool) or not isinstance(curve, numbers.Integral) or not 0 <= int(curve) <= MOST_POINTS:
        raise InputError(
            f"the curve should have a whole number of points, up to {MOST_POINTS:,} (found {brief(curve)})"
        )


class _Reach(NamedTuple):
    """How far a search took the delivery, with any proof that none has a point."""

    case: Case
    loading: Loading[Network]
    stretch: Stretch
    proof: Exception | None
    is_interrupted: bool


def largest(case: Case, at: str | None, curve: int, settings: Settings) -> Result:
    """Return the result of `capacity` with no outages."""
    return _result(_reach(case, at, (), settings), curve, settings)


def _firm(case: Case, at: str | None, outages: str | Iterable[str], curve: int, settings: Settings) -> Result:
    """An interruption gives no answer, since the worst outage may be among the rest."""
    with within("outages"):
        if not (places := places_named(case.network, outages)):
            raise InputError("the network has none of these")
    deliveries, worst = dict[str, float | None](), None
    for number, place in enumerate([None, *places]):
        name = NO_OUTAGE if place is None else place_name(place)
        progress.say(f"{name}, {number} of {len(places)}")
        reach = _reach(case, at, [place] if place else (), replace(settings, started=time.perf_counter()))
        if reach.is_interrupted:
            raise KeyboardInterrupt
        deliveries[name] = reach.stretch.delivery
        if place and (worst is None or _rank(deliveries[name]) < _rank(deliveries[worst[0]])):
            worst = name, reach
    assert worst is not None
    (name, reach), nominated = worst, worst[1].loading.nominated
    # What the network carries with an outage, it carries without.
    deliveries[NO_OUTAGE] = max(deliveries.values(), key=_rank)
    result = _result(reach, curve, replace(settings, started=time.perf_counter()), outage=name)
    found = result.capacity or Capacity(at=reach.loading.at, delivery=0.0, nominated=nominated)
    deliveries[name] = found.delivery if result.capacity else None
    ranked = sorted(deliveries.items(), key=lambda pair: (_rank(pair[1]), pair[0] != name))
    table = []
    for outage, delivery in ranked:
        factor = delivery / nominated if nominated and delivery is not None else None
        table.append(dict(zip(OUTAGES, (outage, delivery, factor), strict=True)))
    found = replace(found, worst=name, _outages=tuple(table))
    return replace(result, capacity=found, seconds=time.perf_counter() - settings.started)


def _rank(delivery: float | None) -> float:
    return -math.inf if delivery is None else delivery


def _reach(case: Case, at: str | None, out: Sequence[Place], settings: Settings) -> _Reach:
    network = replace(case.network, objective="energy") if case.network.objective == "curtailment" else case.network
    loading = Loading.of(network, at)
    if out:
        loading = replace(loading, network=out_of_service(network, out))
    case = replace(case, network=loading.network)
    first = replace(settings, time_limit=settings.time_limit and TUNING.share * settings.time_limit)
    demand = sum(max(-node.supply_range[0], 0.0) for node in case.network.nodes if node.is_sink)
    stretch = Stretch(case, loading, loading.nominated or 0.1 * demand or 10.0, first)
    try:
        proof = _search(case, loading, stretch, first)
        for _ in range(TUNING.models):
            if not stretch.is_at_end:
                break
            further = Stretch(case, loading, stretch.most, first)
            further.beyond(stretch.point, stretch.delivery or 0.0)
            _search(case, loading, stretch := further if further.delivery else stretch, first)
    except KeyboardInterrupt:
        if stretch.delivery is None:
            raise
        return _Reach(case, loading, stretch, None, is_interrupted=True)
    if stretch.is_at_end and time.perf_counter() < first.deadline:
        cause = f"nothing limits the delivery; it can be {stretch.most:.3g} kg/s and more"
        raise InputError(f"{case.network.name}: {cause}")
    return _Reach(case, loading, stretch, proof, is_interrupted=False)


def _result(reach: _Reach, curve: int, settings: Settings, outage: str | None = None) -> Result:
    case, loading, stretch, proof, is_interrupted = reach
    if (delivery := stretch.delivery) is None:
        reason = f"no delivery has a point: {proof}" if proof else "no point was found at any delivery"
        reason = f"with {outage} out, {reason}" if outage else reason
        diagnosis = Diagnosis(status="unknown", reason=reason, network=case.network, _seeks_remedies=False)
        return Result(
            status="unknown", seconds=time.perf_counter() - settings.started, network=case.network, diagnosis=diagnosis
        )
    deadline = settings.deadline
    if is_interrupted:
        logger.warning("interrupted; returning the largest delivery so far")
        curve, deadline = 0, -math.inf
    limits = binding_limits(stretch)
    result, delivery = _cheapest(case, loading, stretch.point, delivery, settings, deadline)
    points = _curve(case, loading, result, delivery, curve, settings)
    found = Capacity(at=loading.at, delivery=delivery, nominated=loading.nominated, _limits=limits, _curve=points)
    return replace(result, capacity=found, seconds=time.perf_counter() - settings.started, _history=[], _gains=())


def _search(case: Case, loading: Loading[Network], stretch: Stretch, settings: Settings) -> Exception | None:
    """Where programs propose the modes, they are asked for a point a little beyond the best, again and again."""
    if not (is_routed := stretch.is_routed) and (proof := stretch.afresh().proof):
        return proof
    work, shares = 0.0, TUNING.lighter if loading.nominated else TUNING.lighter[-1:]
    for delivery in (share * loading.nominated for share in shares):
        if stretch.delivery is None:
            progress.say(f"any point at {delivery:,.1f} kg/s")
            work = _ask(case, loading, stretch, delivery, math.inf, settings)
    work, failures = max(work, TUNING.least_work), 0
    left, patience = TUNING.probes * work * effort_of(settings), len(TUNING.steps) * effort_of(settings)
    while is_routed and stretch.delivery is not None and left > 0 and failures < patience and not stretch.is_at_end:
        if time.perf_counter() >= settings.deadline:
            break
        progress.say(f"{(before := stretch.delivery):,.1f} kg/s so far")
        step, asked = TUNING.steps[failures % len(TUNING.steps)], replace(settings, seed=settings.seed + failures)
        further = before + step * max(before, TUNING.small * stretch.demand)
        left -= _ask(case, loading, stretch, further, min(TUNING.probe * work, left), asked)
        failures = 0 if stretch.delivery > before else failures + 1
    return None


def _ask(
    case: Case, loading: Loading[Network], stretch: Stretch, delivery: float, work: float, settings: Settings
) -> float:
    """Look for any point at a delivery, and stretch it. Returns the work that the looking took."""
    model = replace(case, network=replace(loading.carrying(delivery), objective="energy")).build().model
    job, spent = Job(model, settings, quiet=True), [1.0]
    job.polisher.least_cost = math.inf

    def method(search: Search) -> None:
        search.first_work = work
        try:
            with contextlib.suppress(OutOfWork):
                nbh(search)
        finally:
            spent.append(search.work)

    if (answer := verified(model, job.run(job.problem, method))).values is not None:
        load(answer.variables, answer.values)
        stretch.beyond(Result(status="feasible", objective=0.0, _tables=tables(model)), delivery)
    return sum(spent)


def _cheapest(
    case: Case, loading: Loading[Network], point: Result, most: float, settings: Settings, deadline: float
) -> tuple[Result, float]:
    """Return a point of the case at the largest delivery, and that delivery. Past the deadline, it is the given one."""
    for delivery in (most * (1 - TUNING.back_off), most):
        model = replace(case, network=loading.carrying(delivery)).build().model
        load(*start_values(model, point))
        if time.perf_counter() < deadline and (result := solve_market(model, "nbh", settings)[0]).objective is not None:
            return result, delivery
    return result_of(model), most


def _curve(
    case: Case, loading: Loading[Network], result: Result, most: float, count: int, settings: Settings
) -> tuple[Row, ...]:
    deliveries = np.linspace(min(most, loading.nominated or most) / 2, most, count)[:-1].tolist()
    if len(deliveries) > 1 and 0 < loading.nominated < most:  # it takes the place of the nearest
        deliveries[int(np.abs(np.array(deliveries) - loading.nominated).argmin())] = loading.nominated
    results = {}
    try:
        for number, delivery in enumerate(deliveries, start=1):
            progress.say(f"the curve, point {number} of {count}")
            model = replace(case, network=loading.carrying(delivery)).build().model
            results[delivery] = solve_market(model, "nbh", replace(settings, started=time.perf_counter()))[0]
    except KeyboardInterrupt:
        logger.warning("interrupted; returning the curve so far")
    return tuple(
        _point(each, delivery, loading.nominated) for delivery, each in (results | {most: result}).items() if count
    )


def _point(result: Result, delivery: float, nominated: float) -> Row:
    running = [row for row in rows(result, "stations").values() if row["mode"] == "active"]
    own = sum(row["cost"] for row in running) + 0.0, len(running), sum(row["units"] for row in running)
    values = (
        delivery,
        delivery / nominated if nominated else None,
        *(own if result.objective is not None else [None] * 3),
    )
    return dict(zip(CURVE, values, strict=True))
