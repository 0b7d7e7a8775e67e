"""The commands with one answer, from solve to expand, and convert. Each returns its exit status."""

import os
from argparse import Namespace
from pathlib import Path

import gaspyomo as gp
from gaspyomo import solvers
from gaspyomo.cli.arguments import design_source, numbers, outages_of, read_case, solver_option
from gaspyomo.core.errors import InputError, within
from gaspyomo.core.files import require_writable, suffix_of
from gaspyomo.core.spreadsheets import require_export_folder, require_folder
from gaspyomo.io.formats import WRITERS
from gaspyomo.io.profiles import read_profile
from gaspyomo.io.results.result import VERIFIED, Result
from gaspyomo.network.network import Network
from gaspyomo.studies.planning.horizons import Request
from gaspyomo.studies.simulation.set_points import with_set_points
from gaspyomo.studies.transient import simulate_over_time
from gaspyomo.studies.transient.schedule import is_plan


def require_outputs(options: Namespace) -> None:
    """Refuse, before any work is done, what could not be written."""
    if options.output is not None:
        require_writable(Path(options.output))
    if options.report is not None:
        if Path(options.report).suffix.lower() not in (".html", ".htm"):
            raise InputError(f"{options.report}: the report should be an .html file")
        require_writable(Path(options.report))
    if options.export is not None and _is_workbook(options.export):
        require_writable(Path(options.export))
    elif options.export is not None:
        require_export_folder(Path(options.export))


def deliver(options: Namespace, result: "Result | gp.Plan | gp.Design") -> int:
    """Write what was asked for, print the summary, and return the exit status."""
    if options.output is not None:
        result.save(options.output)
    if options.export is not None and _is_workbook(options.export):
        result.to_excel(options.export, options.units or "input")
    elif options.export is not None:
        result.to_csv(options.export, options.units)
    if options.report is not None:
        gp.write_report(result, options.report, units=options.units or "input")
    print(result.summary(options.units or "input"))
    return int(result.status not in VERIFIED)


def _is_workbook(path: str) -> bool:
    return Path(path).suffix.lower() == ".xlsx"


def solve_command(options: Namespace) -> int:
    """Solve the case, and write its model too if `--nl` asks for it."""
    network = read_case(options)
    require_outputs(options)
    if options.nl is not None:
        solvers.ampl.nl_paths(options.nl)
    solver_options = dict(map(solver_option, options.option))
    result = gp.solve(
        network,
        options.solver,
        time_limit=options.time_limit,
        seed=options.seed,
        start=options.start,
        options=solver_options,
        tee=options.tee,
        diagnose=not options.no_diagnosis,
        bound=options.bound,
        gap=options.gap,
    )
    status = deliver(options, result)
    if options.nl is not None:
        model = gp.build_model(network)
        gp.warm_start(model, None if result.objective is None else result)
        gp.write_nl(model, options.nl)
    return status


def simulate_command(options: Namespace) -> int:
    """Simulate the set points. Broken limits give the exit status 1."""
    network = read_case(options)
    require_outputs(options)
    request = _request(options, network)
    if request.is_over_time or is_plan(options.set_points):
        return deliver(options, simulate_over_time(network, options.set_points, request, options.encoding))
    network = with_set_points(network, options.set_points, options.encoding)
    with within(options.set_points or options.case):
        result = gp.simulate(network)
    return deliver(options, result)


def saving_command(options: Namespace) -> int:
    """Compare today's set points with the best operation."""
    network = read_case(options)
    require_outputs(options)
    request = _request(options, network)
    search = {key: getattr(options, key) for key in ("changes", "time_limit", "seed")}
    if request.is_over_time or is_plan(options.set_points):
        times = {key: value for key, value in request._asdict().items() if key != "end"}
        return deliver(options, gp.saving(network, options.set_points, **times, **search))
    network = with_set_points(network, options.set_points, options.encoding)
    with within(options.set_points or options.case):
        result = gp.saving(network, **search)
    return deliver(options, result)


def _request(options: Namespace, network: Network) -> Request:
    profile = None if options.profile is None else read_profile(options.profile, network, options.encoding)
    return Request(profile, options.step, getattr(options, "end", None), options.start, options.start_at, options.trip)


REPORT_CURVE = 8  # points


def capacity_command(options: Namespace) -> int:
    """Find the capacity. A report gets a curve of costs by default."""
    network = read_case(options)
    require_outputs(options)
    curve = options.curve
    if curve is None:
        curve = 0 if options.report is None else REPORT_CURVE
    result = gp.capacity(
        network, options.at, outages=outages_of(options), curve=curve, time_limit=options.time_limit, seed=options.seed
    )
    return deliver(options, result)


def plan_command(options: Namespace) -> int:
    """Plan the profile, or say how long the network lasts after a trip."""
    if options.profile is None and not options.trip:
        raise InputError("give --profile TABLE, with the first column 'time [h]' or timestamps; or --trip ID")
    network = read_case(options)
    require_outputs(options)
    search = {key: getattr(options, key) for key in ("time_limit", "seed", "tee")}
    return deliver(options, gp.plan(network, **_request(options, network)._asdict(), **search))


def expand_command(options: Namespace) -> int:
    """Find the cheapest reinforcement, and write the network as built if `--built` asks for it."""
    source = design_source(options)
    require_outputs(options)
    built = None if options.built is None else _case_output(options.built)
    design = gp.expand(
        source,
        outages=outages_of(options),
        hours=numbers("--hours", options.hours),
        costs=options.costs,
        **{key: getattr(options, key) for key in ("time_limit", "seed", "bound", "gap", "tee")},
    )
    status = deliver(options, design)
    if built is not None and design.objective is not None:
        _write_case(design.as_built, built, options.units or "input")
    return status


def convert_command(options: Namespace) -> int:
    """Write the case in the format that the output's name tells."""
    network = read_case(options)
    _write_case(network, _case_output(options.output), options.units)
    counts = ", ".join(f"{len(getattr(network, table))} {table}" for table in ("nodes", "pipes", "stations"))
    print(f"wrote {options.output}: {counts}")
    return 0


def _case_output(output: str) -> str:
    """Return the path for `gaspyomo.write`, or refuse one that a case could not be written to."""
    if suffix_of(output) in WRITERS:
        require_writable(Path(output))
        return output
    if suffix_of(output) and not os.path.isdir(output):
        raise InputError(f"{output}: the output should be a .json, .m or .xlsx file, or a folder for CSV tables")
    require_folder(Path(output))
    return os.path.join(output, "")


def _write_case(network: Network, output: str, units: str | None) -> None:
    gp.write(network, output, units=units if suffix_of(output) not in (".json", ".m") else None)
