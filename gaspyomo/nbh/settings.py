"""The tuning of the search. `python -m benchmarks.ablation` measures what a move or a setting is worth.

Work is counted in DP solves of about 3 ms. Margins are in costs of an average station, gains are shares of the whole
cost, and a lift is a ratio less 1. The settings of the MILPs were found on GasLib-582's nominations and on GasLib-4197.
A MILP's *error* is its linearisation error on a pipe's curve or a station's map, as a share.
"""

from dataclasses import dataclass
from typing import NamedTuple

from gaspyomo.nbh.dp.pressures import CHARTED, EXACT, Round

Rounds = tuple[Round, ...]
ON_GRID = 1e-4  # a violation that the DP's last grid explains


def stiffened(rounds: Rounds, factor: float) -> Rounds:
    """Return the rounds with the price of distance multiplied."""
    return tuple(step._replace(stiffness=factor * step.stiffness) for step in rounds)


@dataclass(frozen=True)
class Work:
    """How much each step may do at effort 1; a unit is about 3 ms."""

    descent: float = 250  # small networks end sooner by themselves; this caps the time of large ones
    short_descent: float = 250 / 3  # after a perturbation, where most of the network is as it was
    modes: float = 4200  # most of the gain comes from kicks; 48 stations then take under 10 s on two cores
    exchange: float = 600  # without a gain; on meshes, it makes the seeds agree
    edits: float = 600  # for the moves that polishes judge, each of which takes several solves
    links: int = 50  # beyond this, `modes` and `edits` grow with the network
    max_growth: float = 4  # of `descent`, from twice as many links on, since each move then takes longer
    first_point: float = 120  # with no point after this much, a proof or a MILP is the better bet
    again: float = 0.25  # of a full search's work, after a small change
    again_without_modes: float = 0.6  # likewise; a full search has no kicks there, so less of it can be left out


@dataclass(frozen=True)
class GainSettings:
    """What counts as progress."""

    worthwhile: float = 2e-5  # a fifth of the default gap; no polish is spent on less
    settled: float = 5e-5  # below this, another turn of DP and polish only finds the same point again
    again: float = 5e-4  # what a short search after a small change may leave
    clear: float = 1e-3  # a new valley and not a better spot in the old one, so patience starts anew
    large: float = 1e-2  # the flows have changed enough for a switch that failed to be tried again


@dataclass(frozen=True)
class Grids:
    """The DP's passes for each use. A grid's error of a few tenths of a per cent is left to the polish."""

    # These two only rank trials. With a rising stiffness, the first round would pick a basin that does not fit.
    coarse: Rounds = Round(9, 4.0, CHARTED), Round(7, 4.0, CHARTED), Round(5, 4.0, CHARTED, 1.0)  # steps round a cycle
    middling: Rounds = Round(13, 4.0, CHARTED), Round(7, 4.0, CHARTED), Round(5, 4.0, CHARTED, 1.0)  # larger regions
    fine: Rounds = Round(21, 4.0, CHARTED), Round(7, 8.0, EXACT), Round(5, 8.0, EXACT, 1.0)  # flips differ by little
    settle: Rounds = Round(19, 4.0, CHARTED), Round(9, 8.0, CHARTED), Round(5, 8.0, EXACT, 1.0)  # one trial, so finer
    new_modes: Rounds = Round(17, 4.0, EXACT), Round(7, 8.0, EXACT)  # their counts get one polish, so no charts
    fixed_flows: Rounds = Round(41, 4.0, EXACT), Round(11, 8.0, EXACT, 2.5), Round(9, 16.0, EXACT, 2.0)  # none adapt
    trial_flows: Rounds = (
        Round(25, 4.0, CHARTED),
        Round(9, 16.0, EXACT, 2.0),
        Round(7, 64.0),
        Round(7, 256.0),
        Round(5, 1e3),
    )


@dataclass(frozen=True)
class Reach:
    """How far one move reaches."""

    region: int = 24  # supernodes that it frees, so that its time does not grow with the network
    region_links: int = 64  # that it varies; each is a trial or two, and the trials share the DP's memory
    local: float = 0.5  # of the nodes; a polish of fewer is confined to them, and one of more would save nothing
    first_step: float = 0.85  # of λ̄, as in the paper
    last_step: float = 0.075  # of the first; a polish takes any smaller one by itself
    steps: int = 4  # each way at least, and as many more as fill a vector of trials
    rim: int = 4  # supernodes round a cycle that a move frees too
    idled: int = 3  # links of a cycle that one step may try to bypass


@dataclass(frozen=True)
class Descent:
    """Which of the DP's proposals get a polish, which is the most expensive part of a move."""

    polishes: int = 3  # for one cycle, or one region's flips; the DP's first choice is not always the best
    cycle_margin: float = 0.3  # a step round a cycle only guesses at the flows, so it may seem costly and still win
    flip_margin: float = 0.05  # a flip keeps the flows, so only the grid's error can hide a gain
    stiffening: int = 4  # what the price of distance is multiplied by when a polish cannot mend the DP's answer
    max_stiffening: int = 4**3  # by then, distance outweighs any cost


@dataclass(frozen=True)
class Perturbation:
    """Kicks, and the walks down from them."""

    kicks_per_link: int = 3  # in a row without a gain, for each link on a cycle: one for each mode
    max_kicks: int = 60  # likewise, on any network
    kicks_per_depth: int = 12  # likewise, without modes; see `Search.depth`
    small: int = 16  # links that one sweep all but exhausts, so that kicks would only cost time
    effort_per_depth: int = 20  # so even a small network is kicked, given 200 s
    jumps: int = 15  # trials that a kick chooses from; one DP call solves them all
    walk: int = 5  # cycles tried on the way down: those that share a link with the kick's
    softest: float = 0.25  # of the usual stiffness, for a jump: a soft DP shows modes that fit once the flows adapt
    forbidding: float = 0.4  # of the jumps, those that must also change one link's mode
    judged: int = 2  # sets of new modes from one DP call, whose counts are relaxed
    judged_margin: float = 1.0  # how much more those may seem to cost; the coarse grids err by about a third of that
    solves: float = 3  # of branch and bound for each: some 20 nodes
    turns: int = 2  # of that and the DP
    in_a_row: int = 4  # some valleys lie behind several ridges
    highest: float = 1.5  # how far up kicks in a row may lead
    margin: float = 0.4  # how much more the end of a walk may seem to cost and still be polished
    freedom_near: float = 0.1  # of the tries beyond the DP, those that relax the modes; each costs about four others


@dataclass(frozen=True)
class Population:
    """Generations of workers."""

    fresh: int = 1  # workers that set out from new flows
    onward: int = 3  # workers that kick the best point; the two add up to the most cores that help
    work: float = 2.5  # of a worker, for each link on a cycle that can be switched
    links_per_generation: int = 3  # of those, for each generation in a row that may gain nothing
    gain: float = 2e-4  # that makes patience start anew
    from_root: float = 0.5  # of the fresh workers, those that begin at the relaxation and not at the best point
    sweeps: int = 2  # over all cycles, on a fresh worker's way down
    own_core: float = 15  # work of a worker, from which another process pays


@dataclass(frozen=True)
class Sweeps:
    """Sweeps over a large network without modes."""

    region: int = 40  # supernodes of one branch and bound; smaller ones miss gains of 0.01 to 0.1 %
    solves: float = 40  # for each, at effort 1
    changed: float = 0.01  # of a link's flow, from which the next sweep comes back to it
    links_per_worker: int = 60  # at least; fewer would not pay for starting the worker and joining its gain
    max_workers: int = 8


@dataclass(frozen=True)
class NlpMoves:
    """Moves that polishes alone judge."""

    one_tree: int = 300  # variables, or about 30 stations; beyond that, one tree takes longer than the moves
    solves_per_region: int = 60  # of branch and bound, at effort 1
    market_links: int = 150  # up to this, one tree over a market takes about as long as the sweeps before it
    solves_per_switch: int = 8  # a dive for one set of modes, since there are many sets
    near_borders: int = 4  # of `Expr_if`, beyond which counts are tried even if the relaxation there is no cheaper
    few_combinations: int = 3**6  # of modes, that are all tried; most of them strand demand, and take no solve
    few_nodes: int = 30  # up to this, those solves go unnoticed


@dataclass(frozen=True)
class Rounding:
    """From the relaxation of the modes to modes."""

    lifts: tuple[float, ...] = 0.05, 0.015, 0.002  # at which a station is started; no one value suits all networks
    holds: float = 0.03  # a link that holds back less is as good as bypassed
    trickle: float = 0.15  # of a twin's flow, or of the mean flow; a link with less is as good as closed
    turning: float = 0.25  # the chance that a perturbation turns a link with little flow, which could go either way


@dataclass(frozen=True)
class Closing:
    """Closing links so that no station has to run. A squeeze is how far pressure limits are missed, as a share."""

    hopeless: float = 0.1  # a squeeze that closing links will not mend
    promising: float = 0.02  # one that is worth annealing
    steps: int = 5000  # of the annealing, which gives up sooner the further off it is
    temperature: float = 0.002  # a tenth of a promising squeeze


@dataclass(frozen=True)
class BlockSettings:
    """A model with several networks."""

    rounds: int = 3  # of searching each network and branching on the whole; later ones gain next to nothing
    again: float = 0.4  # the effort of such a search with modes, which starts from a full one's answer
    leaders: int = 4  # networks whose own modes are tried on the others, where those are tied
    gain: float = 2e-3  # of the whole, that makes another round worthwhile
    solves: int = 20  # of a branch and bound on the whole at effort 1; a third as many near the relaxation
    few_counts: int = 40  # up to this, that tree is cheap, and gets three times as many
    agreed: float = 0.45  # units; a count this near to the relaxation's is held, which keeps that tree small
    user_solves: int = 6  # for the user's own integers, in a polish of the whole
    gap: float = 1e-4  # the trees of several networks multiply, so the last digit is left to their own searches


@dataclass(frozen=True)
class FewChanges:
    """The best point within a few changes of today's."""

    work: float = 2500  # some 2,000 polishes of 20 stations, which try all that a beam asks for up to four changes
    undoing: float = 300  # of changes that gain nothing; each takes one polish
    width: int = 4  # points that are kept for each number of changes
    min_moves: int = 3  # moves that are tried from a point once the work is up, so that a walk comes to its end
    counts: int = 6  # of a station's units, the nearest to today's
    nothing: float = 1e-3  # kW
    any_cost: float = 1e30  # as a cutoff, it lets a polish give up once it is stuck


WORK = Work()
GAIN = GainSettings()
GRIDS = Grids()
REACH = Reach()
DESCENT = Descent()
PERTURBATION = Perturbation()
NLP_MOVES = NlpMoves()
ROUNDING = Rounding()
CLOSING = Closing()
BLOCKS = BlockSettings()
POPULATION = Population()
SWEEPS = Sweeps()
FEW_CHANGES = FewChanges()


class PenaltyWeights(NamedTuple):
    """The weights on linearisation error. Low ones let a MILP look far, and high ones make it exact."""

    pipes: float
    stations: float


@dataclass(frozen=True)
class Proposals:
    """Which networks get MILPs, and how many."""

    many_routes: int = 12  # valves and regulators that can be switched; with fewer, flips and kicks still get there
    few_combinations: int = 6  # of the decisions; each of so few gets a search of its own
    few_nodes: int = 300  # up to this, all moves follow the MILPs; beyond, their many polishes take too long
    large: int = 1500  # nodes; beyond this, a polish costs much more than the MILPs that prepare it
    first_routings: int = 3  # that are tried for a first point, before the prover has its turn
    routings: int = 6  # that are tried after that, at effort 1
    work_per_routing: float = 400  # while there is no point; GasLib-582's first takes about 150
    nodes_per_share: int = 600  # that work grows with the network beyond so many nodes
    patience: int = 3  # routings in a row without a gain, at effort 1
    relaxed: int = 3  # MILPs without binaries, which bring the first reference near the right flows
    building: float = 3.0  # the work of putting a MILP together
    lps: int = 1000  # of one search of a tree, at effort 1; it takes 50 to 300 where decisions rule the yards
    lps_for_a_cheaper_routing: int = 150  # once there is one; a cheaper one that is missed comes next
    routing_gap: float = 0.1  # a routing's cost is known only roughly, and the next ones get their turn anyway
    least_gain: float = 0.02  # likewise, in typical stations' costs, for a cost near 0
    other_routing: float = 0.01  # what it may seem to cost above the best; its MILP mostly understates
    other_modes: float = 0.04  # likewise for a routing's other modes, whose penalties overstate a little
    least_cutoff: float = 0.2  # in typical stations' costs: the penalties alone can cost this much
    window: float = 0.08  # above a round's cheapest solution, in which others get a polish too
    polishes: int = 24  # in a round, at most
    above_best: float = 0.15  # of the best cost; a routing that is further above it gets no more rounds
    mending: int = 2  # rounds in vain for a routing without a point
    false_promise: float = 0.04  # a round that promised this gain in vain has erred, and its penalties rise
    erring_round: float = 0.5  # what such a round counts as
    switches: int = 40  # polishes with one valve or regulator switched, after the MILPs, at effort 1
    refinements: int = 6  # LPs that make one solution exact
    nearly_feasible: float = 0.5  # a polish's violation that other units may mend
    stiffening: int = 16  # of the DP that looks for those


@dataclass(frozen=True)
class Linearisation:
    """The penalty weights of the MILPs, and the errors that are put up with."""

    first: PenaltyWeights = PenaltyWeights(0.3, 1.0)  # high enough for a first answer that a polish can mend
    other_modes: tuple[PenaltyWeights, ...] = (
        PenaltyWeights(0.1, 0.3),
        PenaltyWeights(0.4, 0.6),
        PenaltyWeights(0.03, 0.1),
        PenaltyWeights(1.0, 1.5),
    )  # in turn
    rise: PenaltyWeights = PenaltyWeights(4.0, 2.0)  # of a price where a solution errs, so that a few MILPs stop it
    negligible: float = 1e-3  # a pipe with less keeps its price
    small_error: float = 5e-3  # a polish is likely to mend such an answer, so a large network waits for one


PROPOSALS = Proposals()
LINEARISATION = Linearisation()
