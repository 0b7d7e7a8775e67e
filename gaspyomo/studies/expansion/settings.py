"""The tuning of the search for a design. Work is counted as in `nbh`: in units of about 3 ms."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Milps:
    """The MILPs that propose designs. Prices are in usual costs of a candidate."""

    pipe_price: float = 0.1  # low, since it only keeps flows from jumping about in their box
    station_price: float = 0.03  # at least; without one, a mixture of samples would do what no station can
    least_weight: float = 1e-4  # on a station's cost where that does not count, so that none lifts for nothing
    share_of_all: float = 0.05  # of all candidates' costs: a usual one is at least this, for designs of many pieces
    negligible: float = 3e-4  # a pipe with less error keeps its price
    exact: float = 1e-7  # a solution with less is not refined further
    hopeless: float = 0.02  # and a large network's with more gets no search for its points
    diverging: float = 1.5  # a rise of the cost in one refinement that comes from its penalties
    rise: float = 4.0  # of a price where a solution errs
    small_error: float = 1e-3  # a polish is likely to mend such a solution
    first_boxes: tuple[float, ...] = 2.0, 1.0, 0.5  # of the LPs that bring the flows near the right ones
    routing_boxes: tuple[float, ...] = 1.0, 0.7, 0.5, 0.35  # of those that choose modes, with loops of any length
    design_boxes: tuple[float, ...] = 0.2, 0.5, 0.1, 1.0  # in turn, of those that choose whole candidates
    refinements: int = 8  # MILPs with held modes, each in half the box, that make one solution exact
    routing_gap: float = 0.01  # their cost is that of a relaxation anyway
    design_gap: float = 5e-4  # half of what a design may be above the best
    nodes: int = 600  # of a tree; later ones seldom bring a better solution
    overstated: float = 0.03  # what a cheaper design may seem to cost above the best, by its penalties
    patience: int = 3  # MILPs in a row that bring no better design
    tries: int = 8  # for a first design


@dataclass(frozen=True)
class Trials:
    """How designs are tried on the model."""

    tree: float = 40  # NLP solves for the whole candidates and the unit counts, with the modes held
    first_point: float = 60  # work for a scenario's point where a polish finds none
    nodes_per_share: int = 40  # so many nodes get that much
    cheapest_point: float = 300  # and for its cheapest one, where that counts
    neighbours: float = 700  # work for all designs near the best one
    switches: float = 2500  # work for other modes of single stations
    shorter: tuple[float, ...] = 0.4, 0.8  # shares of the best design's loops, for which NBH looks for other modes
    lighter: tuple[float, ...] = 1.0, 0.85, 0.7, 0.5, 0.3  # shares of a nomination, for modes to begin with
    max_neighbours: int = 256  # with up to 8 candidates, these are all designs
    few_nodes: int = 100  # in a scenario; beyond this, a neighbour gets only a polish
    frozen_rounds: int = 2  # of sizing and mixing in turn, where gases differ
    longer_for_gas: tuple[float, ...] = 0.0, 0.003, 0.02  # of their full length, for loops that the settled gas needs
    no_length: float = 1e-5  # of a loop's full length: what an NLP leaves of one that it does not want
    steps: int = 1000  # a length is rounded up to a power of ten that gives at least so many, and to at most:
    longest_step: float = 0.01  # km


@dataclass(frozen=True)
class Rounds:
    """The scenarios that the search sees, and the shares of a time limit."""

    max_priced: int = 8  # scenarios whose running costs the search counts; more are grouped by their demand
    few_nodes: int = 120  # in all scenarios together; up to this, the search sees them all from the start
    first_failures: int = 2  # scenarios that are added after the first round; then as many as there are already
    search_share: float = 0.6  # of the time that is left; the rest is for verifying
    first_design_share: float = 0.85  # likewise, while it has no design
    search_seconds: float = 25.0  # without a limit, a search that has a design stops after this
    give_up_seconds: float = 40.0  # and one that has none
    # Shares of their full length, for loops that are too short as built.
    longer: tuple[float, ...] = 0.0003, 0.001, 0.003, 0.01, 0.05
    alternatives: int = 3
    step_share: float = 0.3  # of the time that is left, for each step that follows the first verified design
    step_seconds: float = 6.0  # or this, without a limit
    solve_share: float = 0.6  # of the time that is left, for the scenarios' cheapest points
    bound_share: float = 0.6  # likewise for a bound
    proof_seconds: float = 20.0  # without a limit, where no design was found


@dataclass(frozen=True)
class Branching:
    """The bound's tuning. None of it bears on validity."""

    running_share: float = 0.5  # of its time, for the running cost
    of_gap: float = 0.9  # of the wanted gap: a design that could save less is of no interest
    narrow: float = 2e-5  # a range of sizes that is not split further
    idle_weight: float = 0.02  # of a project's range, where the relaxation has it at one end
    effort: float = 0.25  # of a proof for one design


MILPS = Milps()
TRIALS = Trials()
ROUNDS = Rounds()
BRANCHING = Branching()
