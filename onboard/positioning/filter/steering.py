"""The heading. On the map, the path that the gyro draws must lie on the track.

Where it does not, the train is further along or less far than was thought, if the track curves
there; or it is on another branch of a switch; or it has left the map.
"""

import math

from maps.jit import subkernel
from onboard.fuzzy.rules import Floats
from onboard.positioning.filter import kalman as k
from onboard.positioning.filter import learning
from onboard.positioning.filter import state as s
from onboard.positioning.odometry import slots as u

# Often enough to tell the branches of a switch within its length.
MATCH_EVERY_M = 20.0
# In sigmas. A path further aside is not on this track, and corrects nothing.
MATCH_GATE = 4.0
# The survey's errors are alike from one match to the next, so together they count as one a post.
SURVEY_MARGIN, SURVEY_FLOOR_M = 2.5, 0.15
# Beyond this, a curve is no longer straight across the position's interval.
MAX_MATCH_SIGMA_M = 60.0
# Misfits that fixes on the track overrule, and how the map's roughness is learned from them.
OVERRULED_MISFITS, PARALLEL_MISFITS = 5, 30
# A gyro that is overruled this often is not used, until that has faded over this distance.
UNFIT_OVERRULED, OVERRULED_M = 1.5, 100_000.0
# A fix on the track speaks for it this long.
VOUCHED_FOR_S = 3.0
ROUGHNESS_SHARE, MAX_ROUGHNESS = 0.02, 400.0
# The train is off the track once the gyro puts it this far aside, beyond the survey's error.
LEFT_RAILS_M = 40.0
# The gyro's bias drifts by this share of its noise in a second, and no less than the floor.
DRIFT_SHARE, DRIFT_FLOOR_RADPS = 0.01, 5e-6
# Without a gyro and without a map: curves of this radius come and go, at this length.
FREE_RADIUS_M, FREE_CURVE_M = 300.0, 200.0
# Headings worse than this say nothing.
MAX_HEADING_SIGMA = 0.7
# A vehicle whose wheels have been still for this long is not turning.
STILL_S = 2.0


@subkernel
def align(
    lane: Floats, heading: float, curvature: float, lateral_m: float, spacing_m: float
) -> None:
    """Start the gyro's path from the track."""
    lateral_m = max(lateral_m, SURVEY_FLOOR_M)
    k.reset(lane, s.ASIDE, 0.0, (2 * lateral_m) ** 2)
    k.reset(lane, s.HEADING, heading, (4 * lateral_m / max(spacing_m, MATCH_EVERY_M)) ** 2 + 4e-4)
    k.couple(lane, s.HEADING, (s.ALONG,), (curvature,))


@subkernel
def steer_on_track(
    lane: Floats, unit: Floats, step_m: float, heading: float, curvature: float, lead_m: float
) -> None:
    """aside += Δx · (ψ − the track's heading) + Δy, with `heading` at the main lane's new place."""
    track_heading = heading + curvature * (lead_m + lane[s.GYRO_LEAD] - step_m / 2)
    lane[s.ASIDE] += step_m * k.wrapped(lane[s.HEADING] - track_heading) + _drift_m(unit)
    bend = -step_m * curvature
    k.couple(lane, s.ASIDE, (s.HEADING, s.ALONG, s.GYRO_LEAD), (step_m, bend, bend))


@subkernel
def steer_off_map(lane: Floats, unit: Floats, step_m: float, has_gyro: bool) -> None:
    """Δx has gone along the heading. Add Δy across it, and the heading's part in the error."""
    cos, sin = math.cos(lane[s.HEADING]), math.sin(lane[s.HEADING])
    k.couple(lane, s.ALONG, (s.HEADING,), (-step_m * sin,))
    k.couple(lane, s.ASIDE, (s.HEADING,), (step_m * cos,))
    if has_gyro:
        lane[s.ALONG] -= _drift_m(unit) * sin
        lane[s.ASIDE] += _drift_m(unit) * cos
    else:
        k.add_noise(lane, s.HEADING, abs(step_m) * FREE_CURVE_M / FREE_RADIUS_M**2)


@subkernel
def turn(lane: Floats, unit: Floats, rolling: bool) -> None:
    """ψ += ((1 + scale) · yaw − bias) · dt. At rest, the gyro reads its own bias."""
    dt, yaw, noise = unit[u.STEP_S], unit[u.YAW], unit[u.YAW + u.VARIANCE] + DRIFT_FLOOR_RADPS**2
    k.add_noise(lane, s.GYRO_BIAS, (DRIFT_SHARE**2 * noise + DRIFT_FLOOR_RADPS**2) * dt)
    if rolling and unit[u.TIME] - unit[u.MOVED_AT] > STILL_S:
        k.begin(lane)
        k.senses(lane, s.GYRO_BIAS, 1.0)
        miss, total = yaw - lane[s.GYRO_BIAS], k.foresee(lane) + 2 * noise
        # A turntable, or a ferry.
        if miss * miss < MATCH_GATE**2 * total:
            k.correct(lane, miss, total)
        return
    lane[s.HEADING] += ((1 + lane[s.GYRO_SCALE]) * yaw - lane[s.GYRO_BIAS]) * dt
    k.couple(lane, s.HEADING, (s.GYRO_BIAS, s.GYRO_SCALE), (-dt, yaw * dt))
    k.add_noise(lane, s.HEADING, 2 * noise * dt * dt)


@subkernel
def match(
    shared: Floats, row: Floats, model: Floats, lanes: int, lateral_m: float, spacing_m: float
) -> float:
    """Measure each lane's path as lying on the track. Returns the main lane's miss², in sigmas."""
    lateral_m = max(lateral_m, SURVEY_FLOOR_M)
    noise = SURVEY_MARGIN * lateral_m**2 * max(spacing_m / MATCH_EVERY_M, 1.0) * shared[s.ROUGHNESS]
    misfit = 0.0
    for number in range(lanes):
        lane = k.lane_of(row, number)
        k.begin(lane)
        k.senses(lane, s.ASIDE, 1.0)
        miss, total = -lane[s.ASIDE], k.foresee(lane) + noise
        if number == s.MAIN:
            misfit = miss * miss / total
            row[s.SCORE] += k.log_likelihood(misfit)
            row[s.MISFITS] = row[s.MISFITS] + 1 if misfit > MATCH_GATE**2 else 0.0
        if miss * miss <= MATCH_GATE**2 * total:
            k.correct(lane, miss, total)
            learning.keep_in_bounds(lane, model)
    return misfit


@subkernel
def weigh_misfit(shared: Floats, row: Floats, misfit: float, lateral_m: float) -> int:
    """For the best hypothesis: learn the map's roughness, or find that the train has left it."""
    aside_m = k.lane_of(row, s.MAIN)[s.ASIDE]
    # Fixes that go aside with the gyro vouch only for a track that runs beside the mapped one.
    both_aside = row[s.MISFITS] and abs(row[s.ASIDE_MISS] - aside_m) < abs(row[s.ASIDE_MISS])
    vouched = not both_aside or row[s.MISFITS] >= PARALLEL_MISFITS
    if vouched and shared[s.TIME] - shared[s.FUSED_AT] < VOUCHED_FOR_S:
        # Matches overlap, so a map as good as its survey misses by about a third of a sigma.
        growth = min(SURVEY_MARGIN * misfit, MATCH_GATE**2) - 1
        roughness = shared[s.ROUGHNESS] * (1 + ROUGHNESS_SHARE * growth)
        shared[s.ROUGHNESS] = min(max(roughness, 1.0), MAX_ROUGHNESS)
        if row[s.MISFITS] >= OVERRULED_MISFITS:
            row[s.HEADING_KNOWN] = 0.0
            shared[s.OVERRULED] += not both_aside
        return 0
    far_m = LEFT_RAILS_M + 2 * MATCH_GATE * lateral_m * math.sqrt(shared[s.ROUGHNESS])
    return s.LEFT_RAILS if row[s.MISFITS] and abs(aside_m) > far_m else 0


@subkernel
def _drift_m(unit: Floats) -> float:
    return unit[u.DRIFT_M] * unit[u.STEP_S] ** 2
