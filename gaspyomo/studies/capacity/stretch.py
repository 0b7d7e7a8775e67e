"""A model of a case in which the delivery is a variable, and the search for its largest value."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from gaspyomo.model.scales import Scales
from gaspyomo.nbh import descent
from gaspyomo.nbh.milp import proposals
from gaspyomo.nbh.search import nbh
from gaspyomo.nbh.state import Search
from gaspyomo.network.balance import growing_sources
from gaspyomo.network.loading import Loading
from gaspyomo.network.network import Network
from gaspyomo.nlp.suffixes import Slopes
from gaspyomo.reduced.points import ROUGHLY_FEASIBLE, Freedom
from gaspyomo.results.result import Result
from gaspyomo.solvers.job import Job, effort_of
from gaspyomo.studies.capacity.settings import TUNING
from gaspyomo.studies.diagnosis.case import Case
from gaspyomo.view.answer import Answer, Settings, load, trying, verified
from gaspyomo.view.layout import Layout
from gaspyomo.view.result import tables
from gaspyomo.view.start import start_values


class Stretch:
    """`model` holds the point with the largest `delivery` so far, if there is one, and `slopes` are its multipliers.

    `usual` is a delivery of about the right size, and `demand` the whole demand there. The model reaches to `most`.
    """

    def __init__(self, case: Case, loading: Loading[Network], usual: float, settings: Settings) -> None:
        like, self._settings = loading.carrying(usual), settings
        self.demand = sum(max(-node.supply_range[1], 0.0) for node in like.nodes)
        self.most, burnt = TUNING.reach * self.demand, growing_sources(like)
        network = replace(loading.between(0.0, self.most, room=2.0 if burnt else 1.0), objective="energy")
        self._copy = replace(case, network=network).build(Scales.of(like))
        self.model = model = self._copy.model
        model.delivery = pyo.Var(bounds=(0.0, self.most), initialize=usual)
        supplies = {name: loading.supply(name, model.delivery) for name in loading.lines}
        for names, stations in burnt.values():  # the fixed sources are flexible here, and cover the fuel all the same
            shares = {name: loading.supply(name, usual) for name in names if name in supplies}
            fuel = sum(model.fuel_gas[name] for name in stations) / (sum(shares.values()) or 1.0)
            supplies |= {name: supplies[name] + share * fuel for name, share in shares.items()}
        rows = {name: model.supply[name] == supply for name, supply in supplies.items()}
        model.following = pyo.Constraint(list(rows), rule=rows)
        load([model.supply[name] for name in rows], [loading.supply(name, usual) for name in rows])
        model.cost.deactivate()
        model.throughput = pyo.Objective(expr=model.delivery, sense=pyo.maximize)
        factors, per_flow = model.scaling_factor, model.scaling_factor[model.supply]
        factors.set_value(model.following, per_flow, expand=False)
        factors[model.delivery], factors[model.throughput] = min(1 / usual, per_flow), TUNING.steepness * per_flow
        self.delivery: float | None = None
        self.slopes: Slopes | None = None

    @property
    def is_routed(self) -> bool:
        """Say if programs have to propose the modes. They need a known nomination."""
        return proposals.are_needed(Layout(self.model).problem)

    @property
    def is_at_end(self) -> bool:
        """Say if only the model's own reach holds the delivery back."""
        return (self.delivery or 0.0) >= 0.999 * self.most

    @property
    def names(self) -> dict[str, str]:
        """What the user calls their own rows and variables, by the names of this model's."""
        return self._copy.names | {copy.name: variable.name for variable, copy in self._copy.own}

    @property
    def point(self) -> Result:
        """The model's point, to start another model from."""
        return Result(status="feasible", objective=0.0, _tables=tables(self.model))

    def afresh(self) -> Answer:
        """Search from nothing. The answer has any proof that no delivery has a point."""
        return self._run(lambda search: nbh(search, TUNING.effort * effort_of(self._settings), self._settings.give_up))

    def beyond(self, point: Result, delivery: float) -> None:
        """Go as far as the modes of a point with this delivery allow."""

        def method(search: Search) -> None:
            with search.deciding(start := search.polisher.start, with_modes=True):
                search.best = start if start.feasible else search.best
                search.attempt(start, "start")
                best = search.best if search.best.feasible else start
                root = search.nlp(best, Freedom(units=best.running))
                if root.violation <= ROUGHLY_FEASIBLE and root.cost < search.cutoff - TUNING.tight * abs(root.cost):
                    search.branch(root, TUNING.solves)

        variables, values = start_values(self.model, point)
        self._run(method, [*variables, self.model.delivery], [*values, delivery])

    def _run(
        self, method: Callable[[Search], None], variables: Sequence[Any] = (), values: Sequence[Any] = ()
    ) -> Answer:
        def finishing(search: Search) -> None:
            method(search)
            descent.finish(search)

        with trying(variables, values):
            job = Job(self.model, self._settings, quiet=True)
            job.polisher.least_cost = -0.999 * self.most
            answer = verified(self.model, job.run(job.problem, finishing))
        if answer.objective is not None and (self.delivery is None or answer.objective > self.delivery):
            load(answer.variables, answer.values or ())
            self.delivery, self.slopes = max(answer.objective, 0.0), answer.slopes
        return answer
