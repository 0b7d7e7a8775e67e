"""`gaspyomo plan`: a day or a week with line pack."""

from argparse import Namespace

import gaspyomo as gp
from gaspyomo.base.errors import InputError
from gaspyomo.cli.arguments import read_case
from gaspyomo.cli.outputs import deliver, require_outputs
from gaspyomo.io.profiles import read_profile


def run(options: Namespace) -> int:
    if options.profile is None and not options.trip:
        raise InputError("give --profile TABLE, with the first column 'time [h]' or timestamps; or --trip ID")
    network = read_case(options)
    require_outputs(options)
    profile = None if options.profile is None else read_profile(options.profile, network, options.encoding)
    given = {key: getattr(options, key) for key in ("step", "end", "start", "trip", "time_limit", "seed", "tee")}
    return deliver(options, gp.plan(network, profile, **given))
