"""`gaspyomo solve`: solve a case, and write what was asked for."""

from argparse import Namespace
from pathlib import Path

import gaspyomo as gp
from gaspyomo import solvers
from gaspyomo.base.errors import InputError
from gaspyomo.base.files import require_writable
from gaspyomo.base.sheets import require_folder
from gaspyomo.cli.arguments import (
    read_case,
    require_other_than_input,
    require_output,
    solver_option,
)
from gaspyomo.cli.summary import summary


def run(options: Namespace) -> int:
    network = read_case(options)
    if options.output is not None:
        require_output(options)
    if options.nl is not None:
        solvers.warm_start.nl_paths(options.nl)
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
