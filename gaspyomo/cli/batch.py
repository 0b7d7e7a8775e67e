"""`gaspyomo batch`: many scenarios of one case."""

import time
from argparse import Namespace

import gaspyomo as gp
from gaspyomo.base.errors import InputError
from gaspyomo.base.files import suffix_of
from gaspyomo.cli.arguments import (
    case_path,
    conventions_of,
    factors,
    mapping_of,
    outages_of,
    read_case,
    shown_units,
)
from gaspyomo.cli.statuses import INTERRUPTED
from gaspyomo.cli.studies import study
from gaspyomo.io.gaslib.instance import Instance
from gaspyomo.io.scenarios import TABLE_FILES, parts_of
from gaspyomo.network.data import origin_of
from gaspyomo.network.origin import LEFT_OUT
from gaspyomo.results.data import VERIFIED


def run(options: Namespace) -> int:
    started, case, conventions = time.perf_counter(), case_path(options), conventions_of(options)
    is_table = suffix_of(options.scenarios or "") in TABLE_FILES
    if options.scenario is not None and options.scenarios is not None and not is_table:
        raise InputError(
            "--scenario gives the nomination that a table, a sweep or outages change; not other .scn files"
        )
    scenarios = gp.scenarios(
        case if options.scenario is None and not mapping_of(options) else read_case(options),
        options.scenarios,
        demand=None if options.demand is None else factors(options.demand),
        outages=outages_of(options),
        cost=options.cost,
        conventions=conventions,
        encoding=options.encoding,
    )
    base = parts_of(scenarios)[0]
    network = base.idle if isinstance(base, Instance) else base
    units, notes = shown_units(options, network), origin_of(network).notes if network else ()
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
        task=options.task,
        set_points=options.set_points,
        changes=options.changes,
        at=options.at,
    )
    left_out = [text.removeprefix(LEFT_OUT) for text in notes if text.startswith(LEFT_OUT)]
    print(study(table, time.perf_counter() - started, options.output, units, left_out))
    return INTERRUPTED if table.attrs["interrupted"] else int(not table.status.isin(VERIFIED).all())
