"""How the train moves in a step, and how well the map describes the rail that it moves on."""

import math

from drivers.common.arrays import Floats
from drivers.common.jit import subkernel
from drivers.common.units import GRAVITY_MPS2
from maps.kernels import frame_at, survey_at
from onboard.positioning import state as s
from onboard.positioning.aiding.gyro import has_heading
from onboard.positioning.kalman import assign, markov, term
from onboard.positioning.state import Filter, Shared

# A train's acceleration, and how long it keeps to one. With an accelerometer it is left free.
ACCEL_MPS2, ACCEL_S, FREE_JERK = 0.6, 5.0, 2.0
# A stated gradient stays wrong for this far. With none stated, this is the gradient itself.
GRADE_M, UNKNOWN_GRADE_MPS2, UNKNOWN_GRADE_M = 500.0, 0.1, 1000.0
# Until its error is learned.
FIRST_GRADE_MPS2 = 0.03
# A gradient is least sure where it changes: variance a metre, for a change of 1 m/s² a metre.
RAMP_NOISE = 4.0
# However good the survey, its error across the track is at least this.
LEAST_ASIDE_M = 0.1
# A survey that states this many times the error of another is really the worse one.
MOST_MARGIN = 3.0


@subkernel
def loosen(f: Filter, dt: float, measured: bool) -> None:
    """`ACCEL` becomes the mean acceleration of the step that is about to be taken."""
    if measured:
        f.covariance[s.ACCEL, s.ACCEL] += FREE_JERK * dt
    else:
        markov(f, s.ACCEL, dt / ACCEL_S, ACCEL_MPS2**2)


@subkernel
def slope(f: Filter, data: Floats, ahead_m: float) -> float:
    """Gravity's pull against cab A, by the map. NaN where it has no gradient."""
    if f.track < 0:
        return math.nan
    gradient, error, _, _, _ = survey_at(data, f.track, f.facing * (f.mean[s.ALONG] + ahead_m))
    return math.nan if math.isnan(error) else f.facing * GRAVITY_MPS2 * gradient


@subkernel
def find_worst_survey(shared: Shared, data: Floats) -> None:
    """Among the tracks in doubt, if there are several.

    Surveys state their error with a margin. If each track kept its own, the one with the least
    would predict the fixes most sharply, and win wherever they lie.
    """
    worst_m, closest_m = 0.0, math.inf
    for rank in range(shared.report_count if shared.report_count > 1 else 0):
        r = shared.reports[rank]
        if r.track >= 0:
            _, _, lateral_m, _, spacing_m = survey_at(data, r.track, r.along)
            worst_m, closest_m = max(worst_m, lateral_m), min(closest_m, spacing_m)
    shared.worst_survey[0], shared.worst_survey[1] = worst_m, closest_m


@subkernel
def advance(f: Filter, shared: Shared, data: Floats, dt: float) -> None:
    run_m = (f.mean[s.SPEED] + f.mean[s.ACCEL] * dt / 2) * dt
    _follow_slope(f, shared, data, run_m)
    if f.track >= 0:
        _, _, lateral_m, _, spacing_m = survey_at(data, f.track, f.facing * f.mean[s.ALONG])
        curvature = frame_at(data, f.track, f.facing * f.mean[s.ALONG])[3]
        lateral_m = max(lateral_m, LEAST_ASIDE_M)
        aside_m = min(max(shared.worst_survey[0], lateral_m), MOST_MARGIN * lateral_m)
        markov(f, s.MAP_ASIDE, abs(run_m) / min(spacing_m, shared.worst_survey[1]), aside_m**2)
        # A line that lies aside in a curve, or that winds about the rail, has another length.
        stretch = (lateral_m * curvature) ** 2 + (lateral_m / spacing_m) ** 4
        _move(f, s.ALONG, 1.0, dt)
        f.covariance[s.ALONG, s.ALONG] += stretch * spacing_m * abs(run_m)
    elif f.track == s.OFF_MAP:
        _move_in_plane(f, shared, run_m, dt)
    assign(f, s.SPEED, term(f, s.SPEED, 1.0) + term(f, s.ACCEL, dt), 0.0)


@subkernel
def _move(f: Filter, state: int, share: float, dt: float) -> None:
    moved = term(f, s.SPEED, share * dt) + term(f, s.ACCEL, share * dt * dt / 2)
    assign(f, state, term(f, state, 1.0) + moved, 0.0)


@subkernel
def _move_in_plane(f: Filter, shared: Shared, run_m: float, dt: float) -> None:
    """Δx along the heading, and the motion rules' Δy across it."""
    cos, sin = math.cos(f.mean[s.HEADING]), math.sin(f.mean[s.HEADING])
    aside_m = shared.aside_mps2 * dt * dt
    for state, forwards, left in ((s.ALONG, cos, -sin), (s.NORTH, sin, cos)):
        if has_heading(f):
            term(f, s.HEADING, left * run_m)
            _move(f, state, forwards, dt)
            f.mean[state] += left * aside_m
        else:
            # In any direction, at any speed that is in doubt, for as long as between two fixes.
            square = f.mean[s.SPEED] ** 2 + f.covariance[s.SPEED, s.SPEED]
            f.covariance[state, state] += 2 * square * dt


@subkernel
def _follow_slope(f: Filter, shared: Shared, data: Floats, run_m: float) -> None:
    before, after = slope(f, data, 0.0), slope(f, data, run_m)
    if math.isnan(after):
        markov(f, s.GRADE_ERROR, abs(run_m) / UNKNOWN_GRADE_M, UNKNOWN_GRADE_MPS2**2)
    else:
        markov(f, s.GRADE_ERROR, abs(run_m) / GRADE_M, shared.grade_noise)
    if math.isnan(before) != math.isnan(after):
        f.covariance[s.GRADE_ERROR, s.GRADE_ERROR] += UNKNOWN_GRADE_MPS2**2
    elif not math.isnan(after):
        ramp = RAMP_NOISE * (after - before) ** 2 / max(abs(run_m), 1.0)
        f.covariance[s.GRADE_ERROR, s.GRADE_ERROR] += ramp
