"""`gaspyomo check`: a saved result against its case."""

from argparse import Namespace
from pathlib import Path

from gaspyomo.base.display import printable
from gaspyomo.base.errors import within
from gaspyomo.cli.arguments import (
    read_case,
)
from gaspyomo.io.results import read_unchecked
from gaspyomo.view.check import check

MOST_FAULTS = 20


def run(options: Namespace) -> int:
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
