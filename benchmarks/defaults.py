"""GasLib's networks as they are solved with no option, beside the plain physics of their references."""

import argparse
import logging
import statistics
from collections.abc import Iterator
from pathlib import Path

import gaspyomo as gp
from benchmarks.cases import PLAIN_PHYSICS, best_known, find
from benchmarks.markdown import markdown
from benchmarks.tables import outcome

HEADINGS = "case", "plain kW", "seconds", "default kW", "seconds", "times as long"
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
    logging.getLogger("gaspyomo").setLevel(logging.ERROR)
    tables = []
    for laws in (PLAIN_PHYSICS, None):
        cases = {name: network for name, network in _cases(options.folder, laws) if options.only in name}
        tables.append(gp.compare(cases, ["nbh"], time_limit=None).droplevel(["solver", "seed"]))
    plain, usual = tables
    ratios = (usual.seconds / plain.seconds).dropna()
    rows = []
    for name, ratio in ratios.items():
        cells = (cell for run in (plain.loc[name], usual.loc[name]) for cell in (outcome(run), f"{run.seconds:.1f}"))
        rows.append([name, *cells, f"{ratio:.2f}"])
    print(markdown(HEADINGS, rows, 1))
    print(f"As a geometric mean, the defaults take {statistics.geometric_mean(ratios):.2f} times as long.")


if __name__ == "__main__":
    main()
