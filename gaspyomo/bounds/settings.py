"""The bound's tuning. None of it bears on validity; the margins that do stand beside their arithmetic."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Refining:
    """The rounds of cutting cells and moving costs."""

    max_boxes: float = 8e6  # in all branches; at some 50 bytes each, this caps the memory
    few_boxes: float = 1.5e5  # a round may always price this many, which takes next to no time
    growth: float = 6.0  # or so many times what is left, so that dropping boxes keeps up with cutting them
    max_sweeps: int = 16  # in a round; finer cells then gain more than further sweeps
    worth_a_sweep: float = 0.003  # of the gap: the least that a sweep has to gain for another
    slack: float = (
        0.3  # of the gap over the root of the number of stations: the scale on which cells count as expensive
    )
    stalled: float = 0.55  # of the gap two rounds before: a narrow gap that shrinks less needs a branch
    stuck: float = 0.98  # likewise for a wide one, where finer cells may yet begin to tell
    narrow: float = 0.2  # of the cost
    ahead: float = 0.6  # of the other branches' largest gap; one with less waits, since the worst sets the bound


@dataclass(frozen=True)
class Cuts:
    """Which cells are cut."""

    pressure_weight: float = 1.5  # of a relative change in squared pressure, which moves the cost more
    flow_weight: float = 0.75  # than one in flow
    shares: tuple[float, ...] = 1.0, 0.7, 0.5, 0.35, 0.25, 0.15, 0.1, 0.05, 0.02  # of the cells; the first that fits
    least_urgent: float = 0.35  # of the urgency that a tenth of the cells have; a cut below that only adds boxes
    tied: float = 0.25  # of the gap: cells with less slack are as good as the best
    split_pressure: float = 0.3  # a pressure's weight in choosing where to branch; cycles disagree mostly on flows


@dataclass(frozen=True)
class Targets:
    """The costs that linear relaxations try to rule out. Steps are shares of the gap."""

    many: int = 12  # links that route the gas or have a twin; with so many, cells say nothing
    first: float = 0.03  # small, so that there is soon some bound
    step: float = 0.3  # once one is proven
    longest: float = 0.6  # after quick successes
    patience: float = 0.45  # of the time that is left, for one target, so that a lower one still fits in
    quick: float = 0.1  # of that time; on a national network, even the lowest target takes seconds
    max_failures: int = 12  # each cuts the step to a third, so that nothing is left to gain by then


REFINING = Refining()
CUTS = Cuts()
TARGETS = Targets()
