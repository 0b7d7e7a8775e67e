"""GasLib's networks as they are solved with no option, beside the plain physics of their references."""

import argparse
import logging
import os
import statistics
from collections.abc import Iterator
from pathlib import Path

import gaspyomo as gp
from benchmarks.cases import PLAIN_PHYSICS, best_known, find
from benchmarks.markdown import markdown
from benchmarks.measure import measure
from benchmarks.national import outcome

HEADINGS = "case", "plain kW", "seconds", "default kW", "seconds", "times as long"
PATIENCE = 600.0  # seconds
EVERY = 30  # of GasLib-582's further days, in the order of their archive


def _cases(folder: Path, laws: dict[str, str] | None) -> Iterator[tuple[str, gp.Network]]:
    archive, known = find(folder, "GasLib-582.zip"), best_known()
    tuned_on = gp.scenarios(archive, find(folder, "GasLib-582-nominations"), conventions=laws)
    yield from ((f"GasLib-582 {name}", tuned_on[name]) for name in tuned_on if name in known)
    days = gp.scenarios(archive, find(folder, "GasLib-582-days.zip"), conventions=laws)
    yield from ((f"GasLib-582 {name.removeprefix('nomination_')}", days[name]) for name in list(days)[::EVERY])
    yield "GasLib-4197", gp.read(find(folder, "GasLib-4197.zip"), conventions=laws)
    for size in (135, 40):
        archive, stress = find(folder, f"GasLib-{size}.zip"), find(folder, f"gaslib-{size}-stress1.scn")
        yield f"GasLib-{size} stress1", gp.read(archive, scenario=stress, conventions=laws)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.defaults", description=__doc__)
    parser.add_argument("folder", type=Path, help="with GasLib's archives, such as GasLib-582.zip, at any depth")
    parser.add_argument("--only", default="", help="a part of the names of the cases to run")
    options = parser.parse_args()
    os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # these would only wait for each other
    logging.getLogger("gaspyomo").setLevel(logging.ERROR)
    rows, ratios = [], []
    pairs = zip(_cases(options.folder, PLAIN_PHYSICS), _cases(options.folder, None), strict=True)
    for (name, stated), (_, unsaid) in pairs:
        if options.only not in name:
            continue
        plain, usual = (measure(name, network, "nbh", None, PATIENCE) for network in (stated, unsaid))
        before, after = plain.seconds or PATIENCE, usual.seconds or PATIENCE
        ratios.append(after / before)
        rows.append([name, outcome(plain), f"{before:.1f}", outcome(usual), f"{after:.1f}", f"{after / before:.2f}"])
        print(*rows[-1], sep=" | ", flush=True)
    print(markdown(HEADINGS, rows, 1))
    print(f"As a geometric mean, the defaults take {statistics.geometric_mean(ratios):.2f} times as long.")


if __name__ == "__main__":
    main()
