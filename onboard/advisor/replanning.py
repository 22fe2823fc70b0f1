"""A new reference for the trip as it now is, and rules that steer towards it."""

from dataclasses import replace

import numpy as np

from drivers.common.arrays import Floats
from onboard.advisor import layout as at
from onboard.advisor.course import Trip, build_course, place_nodes
from onboard.advisor.dynamics import Dynamics
from onboard.advisor.learning import as_reference, line_digest, rules_from
from onboard.advisor.leg import Leg
from onboard.advisor.planner import drive_legs, flat_out_run
from onboard.advisor.rules import ReferenceCurves, RuleBase
from onboard.advisor.runs import Run, bound_speeds, first_state, passable_course
from onboard.advisor.trials import Trial, TrialDriver
from onboard.advisor.wang_mendel import make_terms, position_peaks

# A reference that is this much too fast for a place was made for other limits.
TOO_FAST_MPS = 0.2
# No driver would brake to lose so few seconds.
EARLY_S = 6.0
# Half the plan's table of speeds, and these of the trial driver's prices, serve nearly as well.
SPEEDS, RUNGS = 40, (0, 2, 4, 6, 9)


def replan(
    trip: Trip, dynamics: Dynamics, arrival_s: float, start_s: float
) -> tuple[Run, RuleBase]:
    """A time that cannot be kept is missed by as little as can be.

    The steps are coarse, and the rules are for this train alone, so that it takes no longer than
    a plan. Raises `InfeasibleError` if no driving gets over the line.
    """
    nodes_m = place_nodes(trip, dynamics, coarse=True)
    trip = _within_limits(trip, dynamics, nodes_m)
    course = passable_course(trip, dynamics, nodes_m)
    peaks_m = position_peaks(trip.stops_m(), nodes_m)
    trials: list[Trial] = []

    def drive_leg(leg: Leg, due_s: float) -> Run:
        run = leg.on_time(due_s, flat_out_run(trip, leg), EARLY_S)
        curves = ReferenceCurves(as_reference(run, dynamics))
        trials.append(TrialDriver(leg, run.time_s, peaks_m, RUNGS).around(curves))
        return run

    start = first_state(trip, dynamics, start_s)
    run = drive_legs(trip, dynamics, course, start, arrival_s, drive_leg, speeds=SPEEDS)
    terms = make_terms(peaks_m, mass_span_t=None)
    reference = as_reference(run, dynamics)
    return run, rules_from([trials], trip, dynamics, reference, terms, "simulated")


def _within_limits(trip: Trip, dynamics: Dynamics, nodes_m: Floats) -> Trip:
    """A train that is too fast for what lies ahead is planned for as if it had slowed down."""
    course = build_course(trip, dynamics, nodes_m)
    bound_speeds(dynamics, course)
    return replace(trip, start_speed_mps=min(trip.start_speed_mps, course[0, at.CEILING]))


def is_for(base: RuleBase, trip: Trip, dynamics: Dynamics) -> bool:
    """Whether these rules were made for the trip's limits and gradients."""
    if line_digest(trip.line) != base.section.digest:
        return False
    # The digest samples the line, and can miss a short limit. A real driver kept to his own.
    course = build_course(trip, dynamics)
    speeds_mps = ReferenceCurves(base.reference).at(course[:, at.DISTANCE])[1]
    too_fast = speeds_mps > course[:, at.CEILING] + TOO_FAST_MPS
    return base.reference.source == "recorded" or not bool(np.any(too_fast))
