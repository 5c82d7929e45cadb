"""Every number that steers the search, with its unit and its reason.

A "share" is a fraction of a plan's total delta-v or of its cost, so no number here depends on a problem's size.
An angle is the chief's true anomaly; in a window shorter than a radian, it shrinks with the window.
"""

from dataclasses import dataclass
from typing import NamedTuple


class Heat(NamedTuple):
    """One stage of a race between runs of the convex loop."""

    steps: int  # That each run takes
    survivors: int  # The most runs that go on
    lag: float  # The share by which a run may trail the leader and go on


class HeldWork(NamedTuple):
    """The any-count optima that choose some held variables. Each number is for each variable."""

    samples: int  # Spread over the ranges
    heats: tuple[tuple[int, int], ...]  # How many of the best descend, and with how many optima each


@dataclass(frozen=True)
class Tuning:
    """The search's settings. Tolerances of the requirements themselves are not among them."""

    # The outer loop
    rounds: int = 4  # Models to plan on: Gauss's, and up to three that flights have improved
    model_error: float = 0.005  # Share. A flight that differs from the model by more could favour other burns.
    cost_error: float = 0.003  # Share by which refinement may move the cost. J2's periodic terms alone give 0.001.
    explained_miss: float = 10.0  # A miss of more than so many times the model's error is not the model's fault.
    coasting_doubt: float = 0.05  # Of the speed of the relative motion. A bound above this rules coasting out.
    most_finished: int = 4  # Candidates of one round that may go through IPOPT and a flight
    tie: float = 1e-3  # Share. An estimate is only this good, so a rival must promise more to be finished.

    # The relaxation
    grid_gap: float = 2e-4  # By how much the primer may pass one on the tables. The bound is looser by as much.
    route_grid_gap: float = 3e-3  # The same along paths, where every step has new rows anyway
    route_precision: float = 7e-4  # Share at which a run on the grid is steady
    linear_error: float = 0.03  # Share. The tables hold if their optimum misses by less on the model.
    most_alternatives: int = 64  # Combinations of the guesses of searched variables
    most_ends: int = 96  # Moments that are tried for a target at the last burn
    surveyed_routes: int = 3  # Valleys of the survey that are followed
    survey_price: float = 3.0  # In m/s for each m/s of shortfall, where a cost other than fuel picks the valley
    route_heats: tuple[Heat, ...] = (Heat(1, 7, 2.0), Heat(1, 4, 0.3), Heat(1, 3, 0.1), Heat(2, 2, 0.03))
    route_gain: float = 0.005  # Share. Other ways round an obstacle are tried for as long as they save this.

    # Variables that set a moment, or are the cost
    held_work: HeldWork = HeldWork(70, ((12, 8), (4, 14), (2, 20)))  # An optimum on the tables takes 3 ms.
    held_work_on_paths: HeldWork = HeldWork(6, ((1, 16),))  # One along paths takes thirty times as long.
    held_grid_gap: float = 0.05  # For those. Along an arc the primer is flat, so the cost errs by far less.
    held_precision: float = 3e-3  # Share at which one is steady
    one_unordered_in: int = 5  # Samples. The others keep the order of the guesses.
    budget_spare: float = 0.005  # Share of a budget that is left for burns to cost more than the any-count optimum
    broken_path: float = 0.5  # Share. The penalty on a choice whose any-count optimum breaks a path
    rival_choice: float = 0.02  # Share. The coarse grid errs by half of this, so a dearer valley is not planned.

    # The convex loop
    most_steps: int = 40
    patient_steps: int = 14  # After these, damping grows until the burns come to rest.
    settling_steps: int = 5  # A run that is still far from feasible is not judged before it has taken these.
    most_stalls: int = 3  # Steps in a row that may bring the requirements no nearer to reach
    overshoot: float = 0.3  # Share. A step that leaves the equalities short by more went too far.
    least_damping: float = 0.02  # The curvature that is added to every variable when steps first go wrong
    highest_price: float = 30.0  # In m/s for each m/s. A higher multiplier comes of a row that could not be met.
    longest_move: float = 0.4  # Radians, for a firing point in one step. The tables curve over about one.
    held_stiffness: float = 1e3  # It holds firing points to a thousandth of that move.

    # The ladder of counts
    near_bound: float = 0.002  # Share above the any-count optimum at which the search ends
    near_bound_on_arcs: float = 0.004  # The same with no count along paths, where the optimum takes endless burns
    precision: float = 2e-4  # Share at which a descent is steady enough to be ranked
    final_precision: float = 2e-5  # The same for a plan along paths, and for sensitivities
    heats: tuple[Heat, ...] = (Heat(2, 6, 0.5), Heat(2, 4, 0.15), Heat(3, 2, 0.02))
    gathering_rad: float = 0.15  # Impulses of the grid that lie this near each other stand for one burn.
    lost_route: float = 0.03  # Share. Burns whose cost is this far from a route's lie in another valley.
    most_screened: int = 5  # Burns. With more, the any-count optimum is a better seed than any screened set.
    most_searched_orbits: float = 250.0  # A longer window gets coarser proof cells, and no more screened sets.
    most_climbed: int = 10  # Burns. Up to this count, each rung starts from the one below.
    screened_seeds: int = 6  # Sets of firing points that are descended
    lambert_seeds: int = 4  # Arcs that are descended in a large transfer
    scattered_seeds: int = 24  # Sets of firing points, where the tables cannot see what binds
    long_train: int = 100  # Burns. More are thinned, not merged one by one, and are too many for IPOPT's dense program.
    few_burns: int = 6  # One for each terminal condition is enough where nothing else binds.
    worth_a_burn: float = 7e-4  # Share that a burn beyond the few must save, if no count is given
    most_given_up: float = 0.003  # Share that dropping such burns may cost in all
    same_cost: float = 1e-4  # Share. A burn that saves less is spare at any count.
    small_burn: float = 0.01  # Share. Merging that moves less delta-v, times radians, is worth a try.

    # Branch and bound
    proved_gap: float = 1.2e-3  # Share by which the bound may stay under the best plan. The model errs by as much.
    proved_gap_on_paths: float = 4e-3  # There each box takes several programs.
    proved_gap_of_ends: float = 2.5e-3  # For a target at the last burn, whose bound closes only in step with the width
    already_proved: float = 2.5e-3  # Share. A plan this near the bound for any count needs no search.
    false_proof: float = 1.5e-3  # Share. A bound further above a plan that holds shows that the linear model fails.
    proof_work: float = 1800.0  # Cone programs, which take about a second
    most_proved: int = 6  # Burns. More come near the bound for any count, unless weights or paths keep them from it.
    proof_cells: int = 128  # For each orbit. The tables are parabolas across one to a part in 1e5.
    proof_cells_on_paths: int = 512  # A path has a corner at each burn, so nodes miss it in step with their spacing.
    most_proof_cells: int = 4096  # Long windows with paths get fewer for each orbit.
    proof_cells_of_ends: int = 64  # For a target at the last burn, which is linearised twice in every cell
    most_orbits_of_ends: float = 10.0  # That takes half a second.

    # IPOPT and refinement
    pull: float = 3e-3  # Curvature that holds IPOPT near its seed, so that a flat optimum does not wander
    pull_on_paths: float = 0.3  # Nodes stand for a path only near where they were taken.
    empty_burn: float = 3e-4  # Share. IPOPT leaves a spare burn about this large, since it smooths the norm.
    same_moment_rad: float = 1e-3  # Burns this near each other are tried as one.
    most_corrections: int = 25  # Flights. Each usually gains two or three digits.
    correction_patience: int = 4  # Flights in a row that may gain nothing


TUNING = Tuning()
