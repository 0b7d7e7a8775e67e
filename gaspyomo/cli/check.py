"""`gaspyomo check`: how a case is understood, or a saved result, plan or design against its case."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import gaspyomo as gp
from gaspyomo.cli.arguments import (
    case_path,
    conventions_of,
    design_source,
    mapping_of,
    outages_of,
    read_case,
    shown_units,
)
from gaspyomo.core.display import counted, printable
from gaspyomo.core.errors import InputError, within
from gaspyomo.core.files import suffix_of
from gaspyomo.io.formats import ReadOptions, read_into
from gaspyomo.io.notes import ReadReport, unreported
from gaspyomo.io.profiles import read_profile
from gaspyomo.io.results.design import DESIGN_FORMAT
from gaspyomo.io.results.pieces import money_text
from gaspyomo.io.results.plan import PLAN_FORMAT, integral_unit, plan_objective_unit
from gaspyomo.io.results.reading import calls_itself, read_design, read_plan, read_unchecked
from gaspyomo.io.results.result import VERIFIED
from gaspyomo.io.results.tables import Table
from gaspyomo.network.data import READING_COLUMNS, objective_unit
from gaspyomo.network.loading import Loading
from gaspyomo.network.network import network_facts
from gaspyomo.network.outages import out_of_service, places_named
from gaspyomo.solvers.ampl import RejectedPoint
from gaspyomo.solvers.check import check
from gaspyomo.studies.expansion.check import check_design
from gaspyomo.studies.expansion.scenarios import brief_of
from gaspyomo.studies.planning.check import check_plan

MAX_FAULTS = 20


def check_command(options: Namespace) -> int:
    """Check the case, or the result, plan or design that is named beside it. Return the exit status."""
    if options.result is None:
        if options.profile is not None:
            raise InputError("--profile is for a plan; name its file too")
        return _check_case(options)
    is_sol = suffix_of(options.result) == ".sol"
    if not is_sol and calls_itself(Path(options.result), PLAN_FORMAT):
        return _check_plan(options)
    if options.profile is not None:
        raise InputError(f"{options.result}: --profile is for a plan, and this is none")
    if not is_sol and calls_itself(Path(options.result), DESIGN_FORMAT):
        return _check_design(options)
    if any(getattr(options, key) is not None for key in ("scenarios", "demand", "outages")):
        raise InputError(f"{options.result}: --scenarios, --demand and --outages are for a design, and this is none")
    network = read_case(options)
    try:
        result = (
            gp.read_sol(gp.build_model(network), options.result) if is_sol else read_unchecked(Path(options.result))
        )
    except RejectedPoint as rejection:
        print(printable(f"rejected: {rejection}"))
        return 1
    if result.status not in VERIFIED:
        print(f"no point to check: the result's status is {result.status}")
        return 1
    with within(options.result):
        if result.unit == "kW" and network.objective == "curtailment":
            network = replace(network, objective="energy")
        if result.capacity is not None:
            network = Loading.of(network, result.capacity.at).carrying(result.capacity.delivery)
            network = out_of_service(network, places_named(network, result.capacity.worst or ()))
        faults, cost = check(network, result, shown_units(options, network))
    for fault in faults[:MAX_FAULTS]:
        print(printable(fault))
    unit = objective_unit(network)
    if faults and result.unit not in ("", unit):
        print(printable(f"the result's objective is in {result.unit}, and the case's in {unit}; see --objective"))
    measure = shown_units(options, network).of("cost", unit)
    ours = f" ({cost:z,.2f} {unit})" if measure.size != 1 else ""
    verdict = f"verified: the point is feasible and {_verb(unit)} {measure.text(cost, 'z,.2f')}{ours}"
    print(f"rejected: {len(faults)} violated" if faults else printable(verdict))
    return int(bool(faults))


def _check_plan(options: Namespace) -> int:
    network = read_case(options)
    plan = read_plan(options.result, network)
    if not plan.times:
        print(f"no plan to check: its status is {plan.status}")
        return 1
    profile = None if options.profile is None else read_profile(options.profile, network, options.encoding)
    network = network if profile is None else profile.with_objective(network)
    with within(options.result):
        faults, cost = check_plan(network, plan, profile, shown_units(options, network))
    for fault in faults[:MAX_FAULTS]:
        print(printable(fault))
    if profile is None:
        print("without --profile, the supplies are the plan's own, and the limits and prices the case's")
    measure = plan_objective_unit(integral_unit(network), shown_units(options, network))
    amount = f"{_verb(objective_unit(network))} {measure.text(cost, 'z,.2f')}"
    verdict = f"verified: the plan is feasible, agrees with its replay, and {amount}"
    print(f"rejected: {len(faults)} violated" if faults else printable(verdict))
    return int(bool(faults))


def _check_design(options: Namespace) -> int:
    source = design_source(options)
    case = source if isinstance(source, gp.Network) else next(iter(source.values()))
    design = read_design(options.result, case)
    if design.objective is None or design.network is None:
        print(f"no design to check: its status is {design.status}")
        return 1
    brief = brief_of(source, None, None, outages_of(options), None, design.network.build_costs)
    with within(options.result):
        faults = check_design(brief, design, shown_units(options, case))
    for fault in faults[:MAX_FAULTS]:
        print(printable(fault))
    cost = money_text(design.investment or 0.0, design.unit)
    verdict = f"verified: the design costs {cost} to build, and serves {counted(len(design.scenarios), 'scenario')}"
    print(f"rejected: {len(faults)} violated" if faults else printable(verdict))
    return int(bool(faults))


def _verb(unit: str) -> str:
    return {"kW": "takes", "kg/s": "cuts"}.get(unit, "costs")


def _check_case(options: Namespace) -> int:
    """Print how each column was understood, also where problems then stop the reading."""
    choices = ReadOptions(options.scenario, conventions_of(options), options.encoding, mapping_of(options))
    with unreported() as report:
        try:
            network = read_into(report, Path(case_path(options)), choices, options.cost)
        except InputError as error:
            if not report.columns and not report.notes:
                raise
            print(*_understood(report), error, sep="\n")
            raise InputError(f"{options.case}: it cannot be used as it is; its problems are listed above") from None
    lines = [("case", network.name), *network_facts(network, shown_units(options, network))]
    print(*_understood(report), *(printable(f"{name}: {text}") for name, text in lines), "no problems", sep="\n")
    return 0


def _understood(report: ReadReport) -> list[str]:
    columns = [*Table(READING_COLUMNS, report.columns).text(), ""] if report.columns else []
    return columns + [printable(f"note: {text}") for text in report.texts]
