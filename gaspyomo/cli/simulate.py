"""`gaspyomo simulate`: the state that set points give."""

from argparse import Namespace

import gaspyomo as gp
from gaspyomo.base.errors import within
from gaspyomo.cli.arguments import read_case
from gaspyomo.cli.outputs import deliver, require_outputs
from gaspyomo.network.network import Network
from gaspyomo.studies.simulation import with_set_points


def run(options: Namespace) -> int:
    network = read_with_set_points(options)
    require_outputs(options)
    with within(options.set_points or options.case):
        result = gp.simulate(network)
    return deliver(options, result)


def read_with_set_points(options: Namespace) -> Network:
    return with_set_points(read_case(options), options.set_points, options.encoding)
