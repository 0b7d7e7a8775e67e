"""What users can write a program against, a line for each promise. `python -m tests.released.surface` prints it."""

import argparse
import contextlib
import dataclasses
import inspect
import re
import tempfile
from pathlib import Path
from unittest import mock

import pyomo.environ as pyo
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.factory import SolverFactory

import gaspyomo as gp
from gaspyomo.cli import main

HERE = Path(__file__).parent
SAVED = HERE.parent / "io/saved"
TABLES = "nodes", "pipes", "stations", "valves", "regulators"


def surface():
    """Return the lines in order. Each stays true when something is added, such as a last argument with a default."""
    networks = [gp.read(SAVED / name) for name in ("case-1.json", "case-1-configurations.json")]
    diagnosis = gp.read_result(SAVED / "result-1-diagnosis.json").diagnosis
    networks.append(gp.read(HERE / "yard.json"))
    records = [
        each
        for network in networks
        for table in (*TABLES, "compressor_types", "decision_groups")
        for each in getattr(network, table, ())
    ]
    saving, capacity = (getattr(_saved(name), name) for name in ("saving", "capacity"))
    kinds = {type(each) for each in (diagnosis.remedies[0], gp.topology(networks[0]))}
    lines = [*_names("gp", gp), *_names("gp.plot", gp.plot), *_commands(), *_solvers(networks[0])]
    lines += [line for kind in kinds for line in _members(kind.__name__, kind)]
    lines += [
        f"{type(each).__name__}.{name}" for each in (saving, capacity) for name in dir(each) if not name.startswith("_")
    ]
    lines += [
        f"{type(each).__name__}.{field.name}"
        for each in (*records, networks[0].gas, networks[0].prices)
        for field in dataclasses.fields(each)
        if not field.metadata
    ]
    models = map(gp.build_model, [*networks, *map(_with_all_physics, networks[:2])])
    lines += [line for model in models for line in _components(model)]
    return sorted({*lines, *_columns(networks, diagnosis), *_plans()})


def _plans():
    network = gp.read(SAVED / "case-1-storage.json")
    model, plan = gp.build_plan_model(network, 2, step=60), gp.read_plan(SAVED / "plan-1.json", network)
    yield from (
        f"plan model.{each.name} is a {each.ctype.__name__}" for each in model.component_objects(descend_into=False)
    )
    for name in "packing", "line_pack", "flow_in", "flow_out", "hourly_cost", "stock", "starts", "stops":
        yield f"plan model.at[t].{name} is a {model.at[1].component(name).ctype.__name__}"
    yield from (f"plan.failure.{name}" for name in gp.read_plan(SAVED / "plan-1-trip.json").failure._fields)
    for name in "overview", "switches", "nodes", "pipes", "stations":
        yield from (f"plan.{name} has {key!r}" for key in getattr(plan, name).columns.get_level_values(0))


def _saved(name):
    return gp.read_result(SAVED / f"result-1-{name}.json")


def _names(place, module):
    for name in module.__all__:
        yield f"{place}.{name}"
        if inspect.isclass(value := getattr(module, name)):
            yield from _members(f"{place}.{name}", value)
        elif callable(value):
            yield from _arguments(f"{place}.{name}", value)


def _members(place, kind):
    if issubclass(kind, Exception):
        yield from (f"{place} is a {base.__name__}" for base in kind.__mro__[1:-2])
        return
    yield from _arguments(place, kind)
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for name in (name for name in (*dir(kind), *fields) if not name.startswith("_")):
        yield f"{place}.{name}"
        if inspect.isroutine(member := getattr(kind, name, None)):
            yield from _arguments(f"{place}.{name}", member)


def _arguments(place, function):
    found = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    found = [each for each in found if not each.name.startswith("_")]
    needed = [each.name for each in found if each.default is each.empty and "VAR" not in each.kind.name]
    yield f"{place} needs ({', '.join(needed)})"
    for position, each in enumerate(found, start=1):
        default = "" if each.default is each.empty else f"={each.default!r}"
        default = f"={type(each.default).__name__}()" if dataclasses.is_dataclass(each.default) else default
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD):
            yield f"{place} takes {each.name}{default} as argument {position}"
        elif each.kind is each.KEYWORD_ONLY:
            yield f"{place} takes {each.name}{default} by keyword"
        else:
            yield f"{place} takes any further {'keywords' if each.kind is each.VAR_KEYWORD else 'arguments'}"


def _commands():
    stop = mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True, side_effect=SystemExit)
    with stop as parse_args, contextlib.suppress(SystemExit):
        main([])
    parser = parse_args.call_args.args[0]
    yield from (f"gaspyomo {flag}" for action in parser._actions for flag in action.option_strings)
    for name, command in parser._subparsers._group_actions[0].choices.items():
        needed = [" ".join(action.option_strings) or action.dest for action in command._actions if action.required]
        optional = [action.dest for action in command._actions if action.nargs == "?" and not action.option_strings]
        yield from {f"gaspyomo {name} needs ({', '.join(needed + more)})" for more in ([], optional)}
        for action in command._actions:
            value = "" if action.nargs == 0 else f" {getattr(action.type, '__name__', 'text')}={action.default!r}"
            yield from (f"gaspyomo {name} {flag}{value}" for flag in action.option_strings)


def _solvers(network):
    try:
        gp.solve(network, "?")
    except gp.InputError as error:
        yield from (f"solver {name}" for name in re.split(", ", str(error).partition("expected one of ")[2]))
    for name in SolverFactory:
        if SolverFactory.get_class(name).__module__.startswith("gaspyomo") and name in pyo.SolverFactory:
            yield f"SolverFactory {name}"
            own = [each for each in SolverFactory(name).config.items() if each[0] not in SolverConfig()]
            yield from (f"SolverFactory {name} takes {key}={default!r}" for key, default in own)


def _with_all_physics(network):
    pipe = {"length_km": 10, "diameter_mm": 500, "roughness_mm": 0.01, "velocity_max": 20}
    network = network.with_gas(z_law="cnga", heating_value=45).with_changes(network.pipes[0].id, table="pipes", **pipe)
    network = network.with_changes(
        {unit.id: {"fuel": [0, 3]} for unit in network.compressor_types}, table="compressor_types"
    )
    stations = {each.id: {"fuel_from": each.from_node, "temperature_max": 330} for each in network.stations}
    return network.with_changes(stations, table="stations")


def _components(model):
    yield from (f"model.{name}" for name in vars(model) if name == "network")
    for component in model.component_objects():
        yield f"model.{component.name} is a {component.ctype.__name__}"
        if component.is_indexed() and len(component):
            yield f"model.{component.name} has {component.dim()} indices"


def _columns(networks, diagnosis):
    network = gp.example("A")
    result, frames = gp.solve(model := gp.build_model(network), "nbh-paper"), {}
    results = [result, *(gp.solve(each) for each in networks[1:])]
    for name in (name for name in (*TABLES, "machines", "history", "decisions") if hasattr(result, name)):
        frames[f"result.{name}"] = [getattr(each, name) for each in results]
        frames[f"result.table({name!r})"] = [each.table(name) for each in results]
    gp.solve(model)
    with tempfile.TemporaryDirectory() as folder:
        frames["solve_many"] = [gp.solve_many(network, demand=[1], output=folder, workers=1)]
    frames |= {"compare": [gp.compare(network, ["nbh"])], "marginal_costs": [gp.marginal_costs(model)]}
    frames |= {"diagnosis.stations": [diagnosis.stations], "remedy.changes": [diagnosis.remedies[0].changes]}
    saving, capacity = _saved("saving").saving, _saved("capacity").capacity
    frames |= {"saving.totals": [saving.totals], "result.violations": [_saved("violated").violations]}
    frames |= {"capacity.limits": [capacity.limits], "capacity.curve": [capacity.curve]}
    yield from (f"saving.changes has {name!r}" for name in saving.changes)
    for place, frame in ((place, frame) for place, listed in frames.items() for frame in listed):
        yield f"{place} is indexed by {frame.index.name}"
        yield from (f"{place} has {name!r} as column {number}" for number, name in enumerate(frame.columns, start=1))


if __name__ == "__main__":
    print(*surface(), sep="\n")
