"""`gaspyomo capacity`: the most that a case can deliver."""

from argparse import Namespace

import gaspyomo as gp
from gaspyomo.cli.arguments import outages_of, read_case
from gaspyomo.cli.outputs import deliver, require_outputs

REPORT_CURVE = 8  # points


def run(options: Namespace) -> int:
    network = read_case(options)
    require_outputs(options)
    curve = REPORT_CURVE * (options.report is not None) if options.curve is None else options.curve
    result = gp.capacity(
        network, options.at, outages=outages_of(options), curve=curve, time_limit=options.time_limit, seed=options.seed
    )
    return deliver(options, result)
