"""The tuning of the search for a capacity."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    reach: float = 5.0  # of the whole demand, that one model holds; its limits on flows leave room for twice that
    models: int = 8  # each with that reach beyond the last, before we say that nothing limits the delivery
    steepness: float = 5.0  # of the scaled objective, as for any other
    effort: float = 0.4  # only the bottleneck's units count, so most of a full search would be wasted
    solves: float = 20  # of branch and bound, for one set of modes
    lighter: tuple[float, ...] = 1.0, 0.9, 0.6, 0.3, 0.0  # shares of the nomination, to find any point at
    steps: tuple[float, ...] = 0.005, 0.03, 0.001, 0.012  # of the delivery: how far beyond to ask for other modes
    small: float = 0.03  # of the whole demand; a smaller delivery takes the steps of this one
    least_work: float = 120  # that the first point counts as, since a lucky one would leave the rest too little
    probe: float = 1.5  # the work of asking once, as a multiple of the first point's
    probes: float = 8.0  # and of all such questions together; the first point is about half a solve
    back_off: float = 1e-6  # of the delivery; at the very edge, a polish would have no interior
    share: float = 0.65  # of a time limit; the rest is for the cheapest way to carry that much
    felt: float = 1e-5  # kg/s: a smaller gain is noise
    tight: float = 1e-4  # of a quantity's size: a limit this near binds


TUNING = Tuning()
