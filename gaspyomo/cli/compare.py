"""`gaspyomo compare`: several solvers on one case."""

from argparse import Namespace
from pathlib import Path

import gaspyomo as gp
from gaspyomo.base.errors import InputError
from gaspyomo.base.sheets import write_csv
from gaspyomo.cli.arguments import (
    read_case,
    require_output,
)
from gaspyomo.cli.summary import comparison


def run(options: Namespace) -> int:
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
