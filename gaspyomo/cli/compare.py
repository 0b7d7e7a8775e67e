"""`gaspyomo compare`: several solvers on one case."""

from argparse import Namespace
from pathlib import Path

import gaspyomo as gp
from gaspyomo.base.errors import InputError
from gaspyomo.base.files import require_writable
from gaspyomo.base.sheets import write_csv
from gaspyomo.cli.arguments import (
    read_case,
    shown_units,
)
from gaspyomo.cli.studies import comparison
from gaspyomo.network.data import units_of


def run(options: Namespace) -> int:
    network = read_case(options)
    if options.output is not None:
        if Path(options.output).suffix.lower() != ".csv":
            raise InputError(f"{options.output}: the output should be a .csv file")
        require_writable(Path(options.output))
    table = gp.compare(
        network,
        options.solvers,
        time_limit=options.time_limit,
        seed=options.seed,
        start=options.start,
        warmstart=options.warm_start,
    )
    if options.output is not None:
        measure = units_of(network, options.units).of("objective", table.attrs["units"].get("objective", ""))
        own = {key: measure(table[key]) for key in ("objective", "bound")} | {"unit": measure.name}
        write_csv(Path(options.output), table if measure.size == 1 else table.assign(**own))
    print(comparison(table, shown_units(options, network)))
    return int(table.objective.isna().all())
