"""One function for each command; each returns the exit status."""

import os
import time
from argparse import Namespace
from pathlib import Path

import gaspyomo as gp
from gaspyomo.base.display import printable
from gaspyomo.base.errors import InputError, within
from gaspyomo.base.files import require_writable, suffix_of
from gaspyomo.base.sheets import require_folder, write_csv
from gaspyomo.cli import INTERRUPTED
from gaspyomo.cli.arguments import (
    case_path,
    conventions_of,
    factors,
    read_case,
    require_other_than_input,
    require_output,
    solver_option,
)
from gaspyomo.cli.summary import comparison, study, summary
from gaspyomo.io.results import read_unchecked
from gaspyomo.io.scenarios import TABLE_FILES
from gaspyomo.io.scenarios.output import require_apart
from gaspyomo.io.writing import WRITERS

MOST_FAULTS = 20


def solve(options: Namespace) -> int:
    network = read_case(options)
    if options.output is not None:
        require_output(options)
    if options.nl is not None:
        from gaspyomo.solvers.warm_start import nl_paths

        nl_paths(options.nl)
    if options.report is not None:
        if Path(options.report).suffix.lower() not in (".html", ".htm"):
            raise InputError(f"{options.report}: the report should be an .html file")
        require_writable(Path(options.report))
    workbook = options.export is not None and Path(options.export).suffix.lower() == ".xlsx"
    if options.export is not None:
        (require_writable if workbook else require_folder)(Path(options.export))
        require_other_than_input(options, options.export)
    own = dict(map(solver_option, options.option))
    result = gp.solve(
        network,
        options.solver,
        time_limit=options.time_limit,
        seed=options.seed,
        start=options.start,
        options=own,
        tee=options.tee,
        diagnose=not options.no_diagnosis,
        bound=options.bound,
        gap=options.gap,
    )
    if options.output is not None:
        result.save(options.output)
    if options.nl is not None:
        gp.warm_start(model := gp.build_model(network), None if result.objective is None else result)
        gp.write_nl(model, options.nl)
    if options.export is not None:
        (result.to_excel if workbook else result.to_csv)(options.export)
    if options.report is not None:
        gp.write_report(result, options.report)
    print(summary(network, result))
    return int(result.objective is None)


def compare(options: Namespace) -> int:
    network = read_case(options)
    if options.output is not None:
        if Path(options.output).suffix.lower() != ".csv":
            raise InputError(f"{options.output}: the output should be a .csv file")
        require_output(options)
    table = gp.compare(
        network,
        options.solvers,
        time_limit=options.time_limit,
        seed=options.seed,
        start=options.start,
        warmstart=options.warm_start,
    )
    if options.output is not None:
        write_csv(Path(options.output), table)
    print(comparison(table))
    return int(table.objective.isna().all())


def batch(options: Namespace) -> int:
    started, case, conventions = time.perf_counter(), case_path(options), conventions_of(options)
    is_table = suffix_of(options.scenarios or "") in TABLE_FILES
    if options.scenario is not None and options.scenarios is not None and not is_table:
        raise InputError(
            "--scenario gives the nomination that a table, a sweep or outages change; not other .scn files"
        )
    for source in (case, options.scenarios):
        require_apart(source, Path(options.output))
    scenarios = gp.scenarios(
        case if options.scenario is None else read_case(options),
        options.scenarios,
        demand=None if options.demand is None else factors(options.demand),
        outages=None if options.outages is None else [name.strip() for name in options.outages.split(",")],
        cost=options.cost,
        conventions=conventions,
        encoding=options.encoding,
    )
    table = gp.solve_many(
        scenarios,
        output=options.output,
        workers=options.workers,
        executor=options.scheduler,
        solver=options.solver,
        time_limit=options.time_limit,
        seed=options.seed,
        diagnose=options.diagnose,
        bound=options.bound,
        gap=options.gap,
    )
    print(study(table, time.perf_counter() - started, options.output))
    return INTERRUPTED if table.attrs["interrupted"] else int(table.objective.isna().any())


def convert(options: Namespace) -> int:
    network = read_case(options)
    if suffix_of(output := options.output) in WRITERS:
        require_output(options)
    elif suffix_of(output) and not os.path.isdir(output):
        raise InputError(f"{output}: the output should be a .json, .m or .xlsx file, or a folder for CSV tables")
    else:
        require_other_than_input(options, output := os.path.join(output, ""))
    gp.write(network, output)
    counts = ", ".join(f"{len(getattr(network, table))} {table}" for table in ("nodes", "pipes", "stations"))
    print(f"wrote {options.output}: {counts}")
    return 0


def check(options: Namespace) -> int:
    from gaspyomo.view.check import check

    network, result = read_case(options), read_unchecked(Path(options.result))
    if result.status not in ("feasible", "optimal"):
        print(f"no point to check: the result's status is {result.status}")
        return 1
    with within(options.result):
        faults, cost = check(network, result)
    for fault in faults[:MOST_FAULTS]:
        print(printable(fault))
    print(
        f"rejected: {len(faults)} violated" if faults else f"verified: the point is feasible and costs {cost:,.2f} kW"
    )
    return int(bool(faults))
