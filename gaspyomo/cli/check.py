"""`gaspyomo check`: a saved result against its case."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from gaspyomo.base.display import printable
from gaspyomo.base.errors import within
from gaspyomo.cli.arguments import (
    read_case,
)
from gaspyomo.io.results import read_unchecked
from gaspyomo.network.data import objective_unit
from gaspyomo.network.loading import Loading
from gaspyomo.results.result import VERIFIED
from gaspyomo.view.check import check

MOST_FAULTS = 20


def run(options: Namespace) -> int:
    network, result = read_case(options), read_unchecked(Path(options.result))
    if result.status not in VERIFIED:
        print(f"no point to check: the result's status is {result.status}")
        return 1
    with within(options.result):
        if result.unit == "kW" and network.objective == "curtailment":
            network = replace(network, objective="energy")
        if result.capacity is not None:
            network = Loading.of(network, result.capacity.at).carrying(result.capacity.delivery)
        faults, cost = check(network, result)
    for fault in faults[:MOST_FAULTS]:
        print(printable(fault))
    if faults and result.unit not in ("", unit := objective_unit(network)):
        print(printable(f"the result's objective is in {result.unit}, and the case's in {unit}; see --objective"))
    verdict = f"verified: the point is feasible and costs {cost:z,.2f} {objective_unit(network)}"
    print(f"rejected: {len(faults)} violated" if faults else printable(verdict))
    return int(bool(faults))
