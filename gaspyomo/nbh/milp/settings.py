"""The tuning of the MILPs that propose modes. It was found on GasLib-582's nominations and GasLib-4197.

An answer's *error* is how far it cheats on a pipe's curve or a station's map, as a share.
"""

from dataclasses import dataclass
from typing import NamedTuple


class Spread(NamedTuple):
    """The prices of a `Reference`. Low ones let a program look far; high ones make it honest."""

    pipes: float
    stations: float


@dataclass(frozen=True)
class Proposals:
    """Which networks get programs, and how many."""

    many_routes: int = 12  # valves and regulators that can be switched; with fewer, flips and kicks still get there
    few_combinations: int = 6  # of the decisions; each of so few gets a search of its own
    few_nodes: int = 300  # up to this, all moves follow the programs; beyond, their many polishes take too long
    large: int = 1500  # nodes; beyond this, a polish costs much more than the programs that prepare it
    first_layouts: int = 3  # that are tried for a first point, before the prover has its turn
    rounds: int = 4  # of choosing all modes anew when none of those has a point, at effort 1
    patience: int = 3  # layouts in a row without a gain, at effort 1
    relaxed: int = 3  # programs without binaries, which bring the first reference near the right flows
    mending: int = 3  # further programs for a layout's first point, before it is given up
    settling: int = 6  # linear programs that make one answer honest
    hard_ones: int = 2  # programs with all of HiGHS's heuristics, which are slow
    above_best: tuple[float, ...] = 0.3, 0.12, 0.03, 0.0  # a layout gets a try in vain for each that it is within
    near: float = 1.12  # of the best cost: what another layout may seem to cost, since programs overstate
    margin: float = 0.2  # likewise, in typical stations' costs, for a best cost near 0


@dataclass(frozen=True)
class Honesty:
    """The prices on cheating, and the errors that are put up with."""

    first: Spread = Spread(0.3, 1.0)  # high enough for a first answer that a polish can mend
    other_layout: Spread = Spread(0.1, 0.5)  # lower, since another layout needs other flows
    other_modes: tuple[Spread, ...] = Spread(0.1, 0.3), Spread(1.0, 1.5), Spread(0.03, 0.1), Spread(0.4, 0.6)  # in turn
    rise: float = 4.0  # a price grows by this where an answer cheats, so that a few programs stop it
    honest: float = 1e-3  # a pipe with less keeps its price
    nearly_honest: float = 5e-3  # a polish is likely to mend such an answer, so a large network waits for one
    worth_a_polish: float = 0.1  # beyond this, it seldom does


PROPOSALS, HONESTY = Proposals(), Honesty()
