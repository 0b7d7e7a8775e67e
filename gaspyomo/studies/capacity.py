"""`gaspyomo.capacity`: the most that a network can deliver, and the limits that hold it back.

The delivery becomes a variable of the model, and the search maximises it.
"""

import contextlib
import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from gaspyomo.core import progress
from gaspyomo.core.errors import InputError, brief, within
from gaspyomo.core.fields import is_whole_number
from gaspyomo.core.progress import logger
from gaspyomo.io.results.capacity import CURVE_COLUMNS, LIMIT_COLUMNS, OUTAGE_COLUMNS, Capacity
from gaspyomo.io.results.diagnosis import Diagnosis
from gaspyomo.io.results.result import Result, rows, warn_of_point
from gaspyomo.io.results.tables import Row
from gaspyomo.kernels.library import start_clock
from gaspyomo.model.scales import Scales
from gaspyomo.nbh import descent
from gaspyomo.nbh.anytime import OutOfWork
from gaspyomo.nbh.arrays.points import ROUGHLY_FEASIBLE, Freedom
from gaspyomo.nbh.arrays.reduction import Reduction, is_meshed
from gaspyomo.nbh.milp import proposals
from gaspyomo.nbh.search import nbh
from gaspyomo.nbh.state import Search
from gaspyomo.network.checks import growing_sources
from gaspyomo.network.loading import Loading
from gaspyomo.network.network import Network
from gaspyomo.network.outages import Place, out_of_service, place_name, places_named
from gaspyomo.nlp.export import DualSolution
from gaspyomo.solvers.adapter.columns import ColumnMap
from gaspyomo.solvers.answer import SolveOptions, SolverAnswer, load, refusing, trying, verified
from gaspyomo.solvers.ipopt import slopes_here
from gaspyomo.solvers.job import Job, effort_of
from gaspyomo.solvers.limits import ModelLimit, model_limits
from gaspyomo.solvers.result import as_start, result_of, tables
from gaspyomo.solvers.warm_start import start_values
from gaspyomo.studies.case import Case
from gaspyomo.studies.markets import solve_market


@dataclass(frozen=True)
class CapacitySettings:
    """The tuning of the search for a capacity."""

    reach: float = 5.0  # of the whole demand, that one model holds; its limits on flows leave room for twice that
    models: int = 8  # each with that reach beyond the last, before we say that nothing limits the delivery
    steepness: float = 5.0  # of the scaled objective, as for any other
    effort: float = 0.4  # only the bottleneck's units count, so most of a full search would be wasted
    solves: float = 20  # of branch and bound, for one set of modes
    lighter: tuple[float, ...] = 1.0, 0.9, 0.6, 0.3, 0.0  # shares of the nomination, to find any point at
    steps: tuple[float, ...] = 0.005, 0.03, 0.001, 0.012  # of the delivery: how far beyond to ask for other modes
    small: float = 0.03  # of the whole demand; a smaller delivery takes the steps of this one
    min_work: float = 120  # that the first point counts as, since a lucky one would leave the rest too little
    asking: float = 2500  # the work for a point at the nomination, which may lie just beyond the edge
    probe: float = 1.5  # the work of asking once, as a multiple of the first point's
    probes: float = 8.0  # and of all such questions together; the first point is about half a solve
    back_off: float = 1e-6  # of the delivery; at the very edge, a polish would have no interior
    share: float = 0.65  # of a time limit; the rest is for the cheapest way to carry that much
    felt: float = 1e-5  # kg/s: a smaller gain is noise
    tight: float = 1e-4  # of a quantity's size: a limit this near binds


TUNING = CapacitySettings()


class DeliveryModel:
    """A model of a case in which the delivery is a variable. All deliveries are in kg/s.

    Args:
        usual: A delivery of about the right size.

    Attributes:
        model: Holds the point with the largest delivery so far, if there is one.
        delivery: That delivery, or None.
        slopes: That point's multipliers.
        demand: The whole demand at the usual delivery.
        max_delivery: How far the model reaches.
    """

    def __init__(self, case: Case, loading: Loading[Network], usual: float, settings: SolveOptions) -> None:
        like = loading.carrying(usual)
        self._settings = settings
        self.demand = sum(max(-node.supply_range[1], 0.0) for node in like.nodes)
        self.max_delivery = TUNING.reach * self.demand
        burnt = growing_sources(like)
        network = replace(loading.between(0.0, self.max_delivery, room=2.0 if burnt else 1.0), objective="energy")
        self._copy = replace(case, network=network).build(Scales.of(like))
        self.model = model = self._copy.model
        model.delivery = pyo.Var(bounds=(0.0, self.max_delivery), initialize=usual)
        supplies = {name: loading.supply(name, model.delivery) for name in loading.lines}
        following = {first: growth for first, growth in burnt.items() if first in supplies}
        model.top_up = pyo.Var([first for first, growth in following.items() if growth.is_free], initialize=0.0)
        for first, growth in following.items():  # the fixed sources are flexible here, and grow all the same
            shares = {name: loading.supply(name, usual) for name in growth.sources}
            more = model.top_up[first] if growth.is_free else sum(model.fuel_gas[name] for name in growth.stations)
            supplies |= {name: supplies[name] + share / sum(shares.values()) * more for name, share in shares.items()}
        rows = {name: model.supply[name] == supply for name, supply in supplies.items()}
        model.following = pyo.Constraint(list(rows), rule=rows)
        load([model.supply[name] for name in rows], [loading.supply(name, usual) for name in rows])
        model.cost.deactivate()
        model.throughput = pyo.Objective(expr=model.delivery, sense=pyo.maximize)
        factors = model.scaling_factor
        per_flow = model.scaling_factor[model.supply]
        factors.set_value(model.following, per_flow, expand=False)
        factors.set_value(model.top_up, per_flow, expand=False)
        factors[model.delivery] = min(1 / usual, per_flow)
        factors[model.throughput] = TUNING.steepness * per_flow
        self.delivery: float | None = None
        self.slopes: DualSolution | None = None

    @property
    def is_routed(self) -> bool:
        """Say if MILPs have to propose the modes. They need a known nomination."""
        return proposals.are_needed(ColumnMap(self.model).problem)

    @property
    def is_at_end(self) -> bool:
        """Say if only the model's own reach holds the delivery back."""
        return (self.delivery or 0.0) >= 0.999 * self.max_delivery

    @property
    def names(self) -> dict[str, str]:
        """What the user calls their own rows and variables, by the names of this model's."""
        return self._copy.names | {copy.name: variable.name for variable, copy in self._copy.user_variables}

    @property
    def point(self) -> Result:
        """The model's point, to start another model from."""
        return as_start(self.model)

    def may_have_missed(self, delivery: float) -> bool:
        """Say if the best point carries less, in a mesh. A search at a known delivery finds more modes there."""
        if self.delivery is None or self.delivery >= delivery:
            return False
        problem = ColumnMap(self.model).problem
        return bool(problem.switchable.any()) and is_meshed(Reduction(problem, np.zeros_like(problem.switchable)))

    def afresh(self) -> SolverAnswer:
        """Search from nothing. The answer has any proof that no delivery has a point."""
        return self._run(lambda search: nbh(search, TUNING.effort * effort_of(self._settings), self._settings.give_up))

    def beyond(self, point: Result, delivery: float) -> None:
        """Go as far as the modes of a point with this delivery allow."""

        def method(search: Search) -> None:
            start = search.polisher.start
            with search.holding_decisions(start, with_modes=True):
                search.best = start if start.feasible else search.best
                search.try_point(start, "start")
                best = search.best if search.best.feasible else start
                root = search.nlp(best, Freedom(units=best.running))
                if root.violation <= ROUGHLY_FEASIBLE and root.cost < search.cutoff - TUNING.tight * abs(root.cost):
                    search.branch(root, TUNING.solves)

        variables, values = start_values(self.model, point)
        self._run(method, [*variables, self.model.delivery], [*values, delivery])

    def _run(
        self, method: Callable[[Search], None], variables: Sequence[Any] = (), values: Sequence[Any] = ()
    ) -> SolverAnswer:
        def finishing(search: Search) -> None:
            method(search)
            descent.finish(search)

        with trying(variables, values):
            job = Job(self.model, self._settings, quiet=True)
            job.polisher.least_cost = -0.999 * self.max_delivery
            answer = verified(self.model, job.run(job.problem, finishing))
        if answer.objective is not None and (self.delivery is None or answer.objective > self.delivery):
            load(answer.variables, answer.values or ())
            self.delivery = max(answer.objective, 0.0)
            self.slopes = answer.slopes
        return answer


EASED_BY_ONE = "bar", "kg/s", "K", "m/s"  # a limit in these is eased by 1, and any other by 1 % of its value


def binding_limits(delivery_model: DeliveryModel) -> tuple[Row, ...]:
    """Return a row for each, the largest gain first. Limits that say the same of one variable share their gain."""
    model = delivery_model.model
    slopes = delivery_model.slopes or slopes_here(model)
    if slopes is None:
        return ()
    program, (duals, costs) = slopes
    components = *program.variables, *program.constraints
    falls = ComponentMap(zip(components, [*costs.tolist(), *duals.tolist()], strict=False))
    alike: dict[Any, list[ModelLimit]] = defaultdict(list)
    for limit in model_limits(model, tables(model)):
        is_tied = limit.name.startswith("supply") and limit.element in model.following
        if limit.excess > -TUNING.tight and not is_tied and not _is_nature(limit):
            alike[len(alike) if limit.on is None else (id(limit.on), limit.side)].append(limit)

    gains = list(_of_users(delivery_model, falls))
    for group in alike.values():
        holders = ComponentMap((holder, factor) for limit in group for holder, factor in limit.holders)
        slope = sum(_slope(falls.get(holder, 0.0), group[0]) * factor for holder, factor in holders.items())
        slope /= len(group)
        for limit in group:
            step = 1.0 if limit.unit in EASED_BY_ONE or limit.name == "units" else _one_percent(limit.allowed)
            gains.append((limit.element, limit.kind, limit.name, limit.allowed, step, limit.unit, slope * step))
    least_gain = TUNING.felt * (1 + (delivery_model.delivery or 0) / 100)
    ranked = sorted((row for row in gains if row[-1] > least_gain), key=lambda row: -row[-1])
    return tuple(dict(zip(LIMIT_COLUMNS, row, strict=True)) for row in ranked)


def _one_percent(value: float) -> float:
    return float(f"{0.01 * abs(value) or 0.01:.3g}")


def _is_nature(limit: ModelLimit) -> bool:
    """Nobody can let a regulator raise the pressure, a station lower it, or either of them run backwards."""
    laws = {"regulator": {"dp_min": 0, "ratio_max": 1, "flow_min": 0}, "station": {"ratio_min": 1, "flow_min": 0}}
    return laws.get(limit.kind, {}).get(limit.name.partition(" ")[0]) == limit.allowed


def _slope(multiplier: float, limit: ModelLimit) -> float:
    """A closed valve's difference may have either sign."""
    return abs(multiplier) if limit.kind == "valve" and limit.name == "dp_max" else max(-limit.side * multiplier, 0.0)


def _of_users(delivery_model: DeliveryModel, falls: ComponentMap) -> Iterator[tuple[Any, ...]]:
    for copy_name, name in delivery_model.names.items():
        component = delivery_model.model.find_component(copy_name)
        multiplier = falls.get(component, 0.0)
        allowed = component.ub if multiplier < 0 else component.lb
        if allowed is not None and not (component.ctype is pyo.Var and component.is_integer()):
            step = _one_percent(allowed)
            yield name, "model", "upper" if multiplier < 0 else "lower", allowed, step, "", abs(multiplier) * step


MAX_CURVE_POINTS = 1000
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
        at: A node to deliver at, with the other demands held. By default all demands grow by one factor. At an entry,
            the answer is how much of its gas can be injected, such as hydrogen, while the other sources give way.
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
    settings = SolveOptions(start_clock(), time_limit, seed)
    with progress.watching("capacity"), refusing():
        case = Case.given(model)
        result = largest(case, at, curve, settings) if outages is None else _firm(case, at, outages, curve, settings)
    warn_of_point(result)
    return result


def require_points(curve: object) -> None:
    """Refuse what is no number of points for a curve."""
    if not is_whole_number(curve, 0, MAX_CURVE_POINTS):
        raise InputError(
            f"the curve should have a whole number of points, up to {MAX_CURVE_POINTS:,} (found {brief(curve)})"
        )


class _Reached(NamedTuple):
    """How far a search took the delivery, with any proof that none has a point."""

    case: Case
    loading: Loading[Network]
    delivery_model: DeliveryModel
    proof: Exception | None
    is_interrupted: bool


def largest(case: Case, at: str | None, curve: int, settings: SolveOptions) -> Result:
    """Return the result of `capacity` with no outages."""
    return _result(_reach(case, at, (), settings), curve, settings)


def _firm(case: Case, at: str | None, outages: str | Iterable[str], curve: int, settings: SolveOptions) -> Result:
    """An interruption gives no answer, since the worst outage may be among the rest."""
    with within("outages"):
        places = places_named(case.network, outages)
        if not places:
            raise InputError("the network has none of these")
    deliveries: dict[str, float | None] = {}
    worst = None
    for number, place in enumerate([None, *places]):
        name = NO_OUTAGE if place is None else place_name(place)
        progress.say(f"{name}, {number} of {len(places)}")
        reach = _reach(case, at, [place] if place else (), replace(settings, started=time.perf_counter()))
        if reach.is_interrupted:
            raise KeyboardInterrupt
        deliveries[name] = reach.delivery_model.delivery
        if place and (worst is None or _rank(deliveries[name]) < _rank(deliveries[worst[0]])):
            worst = name, reach
    assert worst is not None
    name, reach = worst
    nominated = worst[1].loading.nominated
    # What the network carries with an outage, it carries without.
    deliveries[NO_OUTAGE] = max(deliveries.values(), key=_rank)
    result = _result(reach, curve, replace(settings, started=time.perf_counter()), outage=name)
    firm = result.capacity or Capacity(
        at=reach.loading.at, delivery=0.0, nominated=nominated, is_injection=reach.loading.is_injection
    )
    deliveries[name] = firm.delivery if result.capacity else None
    ranked = sorted(deliveries.items(), key=lambda pair: (_rank(pair[1]), pair[0] != name))
    table = []
    for outage, delivery in ranked:
        factor = delivery / nominated if nominated and delivery is not None else None
        table.append(dict(zip(OUTAGE_COLUMNS, (outage, delivery, factor), strict=True)))
    firm = replace(firm, worst=name, _outages=tuple(table))
    return replace(result, capacity=firm, seconds=time.perf_counter() - settings.started)


def _rank(delivery: float | None) -> float:
    return -math.inf if delivery is None else delivery


def _reach(case: Case, at: str | None, out: Sequence[Place], settings: SolveOptions) -> _Reached:
    network = replace(case.network, objective="energy") if case.network.objective == "curtailment" else case.network
    loading = Loading.of(network, at)
    if out:
        loading = replace(loading, network=out_of_service(network, out))
    case = replace(case, network=loading.network)
    first = replace(settings, time_limit=settings.time_limit and TUNING.share * settings.time_limit)
    delivery_model = DeliveryModel(case, loading, loading.usual, first)
    try:
        proof = _search(case, loading, delivery_model, first)
        for _ in range(TUNING.models):
            if not delivery_model.is_at_end:
                break
            further = DeliveryModel(case, loading, delivery_model.max_delivery, first)
            further.beyond(delivery_model.point, delivery_model.delivery or 0.0)
            if further.delivery:
                delivery_model = further
            _search(case, loading, delivery_model, first)
    except KeyboardInterrupt:
        if delivery_model.delivery is None:
            raise
        return _Reached(case, loading, delivery_model, None, is_interrupted=True)
    if delivery_model.is_at_end and time.perf_counter() < first.deadline:
        cause = f"nothing limits the delivery; it can be {delivery_model.max_delivery:.3g} kg/s and more"
        raise InputError(f"{case.network.name}: {cause}")
    return _Reached(case, loading, delivery_model, proof, is_interrupted=False)


def _result(reach: _Reached, curve: int, settings: SolveOptions, outage: str | None = None) -> Result:
    case, loading, delivery_model, proof, is_interrupted = reach
    delivery = delivery_model.delivery
    if delivery is None:
        reason = f"no delivery has a point: {proof}" if proof else "no point was found at any delivery"
        reason = f"with {outage} out, {reason}" if outage else reason
        diagnosis = Diagnosis(status="unknown", reason=reason, network=case.network, _seeks_remedies=False)
        return Result(
            status="unknown", seconds=time.perf_counter() - settings.started, network=case.network, diagnosis=diagnosis
        )
    deadline = settings.deadline
    if is_interrupted:
        logger.warning("interrupted; returning the largest delivery so far")
        curve = 0
        deadline = -math.inf
    limits = binding_limits(delivery_model)
    result, delivery = _cheapest(case, loading, delivery_model.point, delivery, settings, deadline)
    points = _curve(case, loading, result, delivery, curve, settings)
    largest_found = Capacity(
        at=loading.at,
        delivery=delivery,
        nominated=loading.nominated,
        is_injection=loading.is_injection,
        _limits=limits,
        _curve=points,
    )
    return replace(
        result, capacity=largest_found, seconds=time.perf_counter() - settings.started, _history=[], _gains=()
    )


def _search(
    case: Case, loading: Loading[Network], delivery_model: DeliveryModel, settings: SolveOptions
) -> Exception | None:
    """Where MILPs propose the modes, they are asked for a point a little beyond the best, again and again."""
    is_routed = delivery_model.is_routed
    if not is_routed and (proof := delivery_model.afresh().proof):
        return proof
    work = 0.0
    shares = TUNING.lighter if loading.nominated else TUNING.lighter[-1:]
    for delivery in (share * loading.nominated for share in shares):
        if delivery_model.delivery is None and time.perf_counter() < settings.deadline:
            progress.say(f"any point at {delivery:,.1f} kg/s")
            is_lighter = delivery < loading.nominated or not delivery
            work = _ask(case, loading, delivery_model, delivery, math.inf if is_lighter else TUNING.asking, settings)
    if not is_routed and delivery_model.may_have_missed(loading.nominated) and time.perf_counter() < settings.deadline:
        _ask(case, loading, delivery_model, loading.nominated, TUNING.asking, settings)
    work = max(work, TUNING.min_work)
    failures = 0
    work_left = TUNING.probes * work * effort_of(settings)
    patience = len(TUNING.steps) * effort_of(settings)
    while is_routed and work_left > 0 and failures < patience:
        if delivery_model.delivery is None or delivery_model.is_at_end or time.perf_counter() >= settings.deadline:
            break
        before = delivery_model.delivery
        progress.say(f"{before:,.1f} kg/s so far")
        step = TUNING.steps[failures % len(TUNING.steps)]
        asked = replace(settings, seed=settings.seed + failures)
        further = before + step * max(before, TUNING.small * delivery_model.demand)
        work_left -= _ask(case, loading, delivery_model, further, min(TUNING.probe * work, work_left), asked)
        failures = 0 if delivery_model.delivery > before else failures + 1
    return None


def _ask(
    case: Case,
    loading: Loading[Network],
    delivery_model: DeliveryModel,
    delivery: float,
    work: float,
    settings: SolveOptions,
) -> float:
    """Look for any point at a delivery, and go on from there. Returns the work that the looking took."""
    model = replace(case, network=replace(loading.carrying(delivery), objective="energy")).build().model
    job = Job(model, settings, quiet=True)
    spent = [1.0]
    job.polisher.least_cost = math.inf

    def method(search: Search) -> None:
        search.work_without_point = work
        try:
            with contextlib.suppress(OutOfWork):
                nbh(search)
        finally:
            spent.append(search.work)

    answer = verified(model, job.run(job.problem, method))
    if answer.values is not None:
        load(answer.variables, answer.values)
        delivery_model.beyond(as_start(model), delivery)
    return sum(spent)


def _cheapest(
    case: Case, loading: Loading[Network], point: Result, delivery_max: float, settings: SolveOptions, deadline: float
) -> tuple[Result, float]:
    """Return a point of the case at the largest delivery, and that delivery. Past the deadline, it is the given one."""
    for delivery in (delivery_max * (1 - TUNING.back_off), delivery_max):
        model = replace(case, network=loading.carrying(delivery)).build().model
        load(*start_values(model, point))
        if time.perf_counter() < deadline and (result := solve_market(model, "nbh", settings)[0]).objective is not None:
            return result, delivery
    return result_of(model), delivery_max


def _curve(
    case: Case, loading: Loading[Network], result: Result, delivery_max: float, count: int, settings: SolveOptions
) -> tuple[Row, ...]:
    lowest = min(delivery_max, loading.nominated or delivery_max) / 2
    deliveries = np.linspace(lowest, delivery_max, count)[:-1].tolist()
    if len(deliveries) > 1 and 0 < loading.nominated < delivery_max:  # it takes the place of the nearest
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
        _curve_row(cheapest, delivery, loading.nominated)
        for delivery, cheapest in (results | {delivery_max: result}).items()
        if count
    )


def _curve_row(result: Result, delivery: float, nominated: float) -> Row:
    row = dict.fromkeys(CURVE_COLUMNS) | {"delivery": delivery, "factor": delivery / nominated if nominated else None}
    if result.objective is None:
        return row
    running = [station for station in rows(result, "stations").values() if station["mode"] == "active"]
    cost, units = (sum(station[key] for station in running) for key in ("cost", "units"))
    return row | {"cost": float(cost), "stations": len(running), "units": units}
