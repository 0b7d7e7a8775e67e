"""`gaspyomo saving`: today's set points beside the best operation."""

from argparse import Namespace

import gaspyomo as gp
from gaspyomo.base.errors import within
from gaspyomo.cli.outputs import deliver, require_outputs
from gaspyomo.cli.simulate import read_with_set_points


def run(options: Namespace) -> int:
    network = read_with_set_points(options)
    require_outputs(options)
    with within(options.set_points or options.case):
        result = gp.saving(network, changes=options.changes, time_limit=options.time_limit, seed=options.seed)
    return deliver(options, result)
