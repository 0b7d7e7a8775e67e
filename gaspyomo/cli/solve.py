"""`gaspyomo solve`: solve a case, and write what was asked for."""

from argparse import Namespace

import gaspyomo as gp
from gaspyomo import solvers
from gaspyomo.cli.arguments import read_case, solver_option
from gaspyomo.cli.outputs import deliver, require_outputs


def run(options: Namespace) -> int:
    network = read_case(options)
    require_outputs(options)
    if options.nl is not None:
        solvers.warm_start.nl_paths(options.nl)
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
    status = deliver(options, result)
    if options.nl is not None:
        gp.warm_start(model := gp.build_model(network), None if result.objective is None else result)
        gp.write_nl(model, options.nl)
    return status
