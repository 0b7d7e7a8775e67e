"""One plan in a process of its own, for `plans`. It uses only names that release 0.1 has too."""

import json
import logging
import resource
import sys
import time

import gaspyomo as gp


def main() -> None:
    """Take the arguments of `read` and of `plan` as JSON, and print the figures likewise."""
    reading, planning = map(json.loads, sys.argv[1:])
    logging.disable(logging.WARNING)
    network = gp.read(**reading)
    gp.solve(gp.example("A"))
    began = time.perf_counter()
    plan = gp.plan(network, **planning)
    seconds = time.perf_counter() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps([plan.status, plan.objective, len(plan.times), seconds, peak]))


if __name__ == "__main__":
    main()
