"""A study over time: each scenario is planned or simulated for each day, and for each trip."""

import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from gaspyomo.core.errors import InputError
from gaspyomo.core.files import suffix_of
from gaspyomo.io.profiles import read_profile, read_set_points_over_time
from gaspyomo.io.results.plan import Plan, total
from gaspyomo.io.results.result import Result
from gaspyomo.io.scenarios import TABLE_FILES, in_counting_order
from gaspyomo.io.scenarios.recipes import Recipe, Unreadable, fingerprint
from gaspyomo.network.horizon import weights
from gaspyomo.network.network import Network
from gaspyomo.network.outages import place_name, places_named
from gaspyomo.network.profile import Profile
from gaspyomo.solvers.answer import SolveOptions
from gaspyomo.studies.planning import planned
from gaspyomo.studies.planning.horizons import AFTER_A_TRIP, Request, lost_places, read_start
from gaspyomo.studies.transient import simulate_over_time
from gaspyomo.studies.transient.saving import saving_over_time
from gaspyomo.studies.transient.schedule import is_plan

SUPPLIES = "supplies"
EACH = "stations", "units", "regulators", "valves"
NamedSteps = list[tuple[str, Recipe]]


@dataclass(frozen=True)
class Day:
    """A step of a recipe that leaves the network as it is. The `content` stands for the profile in a fingerprint."""

    content: str
    profile: Profile = field(metadata={"hashed": False})

    @classmethod
    def of(cls, profile: Profile) -> "Day":
        """Return the step for a profile."""
        columns = [
            [(key, series.hours.tolist(), list(series.values)) for key, series in part.items()]
            for part in (profile.ramps, profile.steps, profile.set_points)
        ]
        return cls(fingerprint(profile.first, profile.last, profile.clock, columns), profile)

    def apply(self, base: Network) -> Network:
        return base


@dataclass(frozen=True)
class Trip:
    """Likewise, what is lost at the first time."""

    name: str

    def apply(self, base: Network) -> Network:
        return base


@dataclass(frozen=True)
class QuestionOverTime:
    """What a study asks of each day. Its fields are part of each fingerprint, with the `start` by its `content`."""

    task: str
    step: float | None
    end: str | None
    content: str | None
    start: Result | Plan | None = field(metadata={"hashed": False})

    @classmethod
    def of(cls, task: str, step: Any, end: Any, start: Any, network: Network) -> "QuestionOverTime":
        """Return the question, with its start read."""
        if start is None:
            return cls(task, step, end, None, None)
        state = read_start(start, network)
        return cls(task, step, end, fingerprint(state.to_data() | {"seconds": None}), state)

    def answer(self, network: Network, recipe: Recipe, settings: SolveOptions) -> Plan:
        """Return the plan, the simulation or the saving of one scenario."""
        profile = next((step.profile for step in recipe if isinstance(step, Day)), None)
        trip = next((step.name for step in recipe if isinstance(step, Trip)), None)
        request = Request(profile, self.step, self.end, self.start, None, trip)
        if self.task == "plan":
            return planned(network, request, settings)
        if self.task == "simulate":
            return simulate_over_time(network, None, request)
        return saving_over_time(network, None, request, settings)

    def columns(self, plan: Plan | None) -> dict[str, Any]:
        """Return the columns of its row. `lasts` is the whole horizon where no delivery falls short."""
        plan = plan or Plan(status="unknown")
        today = plan.today or plan
        span = plan.times[-1] - plan.times[0] if plan.times else 0.0
        columns: dict[str, Any] = {"lasts": None if plan.lasts is None else min(plan.lasts, span)}
        if plan.times:
            columns["demand"] = float(weights(np.array(plan.times)) @ -total(plan, "nodes", "supply", high=0.0) / span)
            columns["stations"] = int(total(plan, "stations", "units", high=1).max())
            columns["units"] = int(total(plan, "stations", "units").max())
        if self.task != "simulate":
            columns["switches"] = len(plan.switches) if plan.times else None
        if self.task != "plan":
            columns["violations"] = len(today._violations) if today.times else None
        if self.task == "saving":
            columns |= {"today": today.objective, "saving": plan.saving}
        return columns


def days_of(profiles: Any, set_points: Any, network: Network) -> tuple[NamedSteps, Any]:
    """Return the step for each profile, and the set points unless they change over time and went into those."""
    if is_plan(set_points):
        raise InputError("a study takes a plan's set points as the table that it exports")
    schedule = read_set_points_over_time(set_points, network)
    named = list(_named_profiles(AFTER_A_TRIP if profiles is None else profiles))
    days: NamedSteps = []
    for name, source in named:
        step: Day | Unreadable
        try:
            profile = read_profile(source, network)
            step = Day.of(profile if schedule is None else profile.with_set_points(schedule.set_points, schedule.clock))
        except InputError as error:
            if len(named) == 1:
                raise
            step = Unreadable(str(error))
        days.append((name, (step,)))
    return days, set_points if schedule is None else None


def _named_profiles(profiles: Any) -> Iterator[tuple[str, Any]]:
    """A dict is one profile unless its values are tables or their files."""
    if isinstance(profiles, str | os.PathLike) and os.path.isdir(profiles):
        names = [name for name in os.listdir(profiles) if suffix_of(name) in TABLE_FILES and name[0] not in ".~"]
        if not names:
            raise InputError(f"{profiles}: this folder holds no .csv or .xlsx table")
        profiles = [Path(profiles, name) for name in sorted(names, key=in_counting_order)]
    if isinstance(profiles, list | tuple):
        for number, source in enumerate(profiles, start=1):
            yield Path(source).stem if isinstance(source, str | os.PathLike) else f"day {number}", source
    elif isinstance(profiles, Mapping) and profiles and all(map(_is_table, profiles.values())):
        yield from ((str(name), source) for name, source in profiles.items())
    else:
        yield "", profiles


def _is_table(source: Any) -> bool:
    return isinstance(source, str | os.PathLike | Mapping) or hasattr(source, "columns")


def trips_of(trips: str | Iterable[str] | None, network: Network) -> NamedSteps:
    """Return the step for each trip. The name of a table, or "supplies", stands for each of its members."""
    if trips is None:
        return [("", ())]
    names: list[str] = []
    for name in map(str, [trips] if isinstance(trips, str) else trips):
        if name == SUPPLIES:
            names += [f"node {node.id}" for node in network.nodes if node.supply_range[1] > 0]
        else:
            names += map(place_name, places_named(network, name) if name in EACH else lost_places(network, name))
    if not names:
        raise InputError("the network has nothing of that kind to trip")
    return [(f"trip of {name}", (Trip(name),)) for name in dict.fromkeys(names)]
