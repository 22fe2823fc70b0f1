"""Move every hypothesis on by one step."""

import math

from maps.jit import subkernel
from maps.kernels import rail_at, survey_at
from onboard.fuzzy.rules import Floats
from onboard.positioning.filter import kalman as k
from onboard.positioning.filter import learning, steering, travel
from onboard.positioning.filter import state as s
from onboard.positioning.odometry import slots as u
from onboard.positioning.odometry import unit as odometry

# The kinds of step.
ROLL, LET_GO, BRIDGE, COAST = range(4)

GRAVITY_MPS2 = 9.81
# Variance that the slope's error gains in a metre: with no gradients in the map, and at best.
UNKNOWN_SLOPE_NOISE, GRADIENT_FLOOR, GRADIENT_LENGTH_M = 4e-5, 0.0015, 50.0
# Rules give creep in full at about this effort.
FULL_EFFORT_MPS2 = 1.5
# Variance that the position gains in a metre on good rail, and with each slip that is taken back.
ROLLING_NOISE, REWIND_NOISE = 2e-5, 0.15**2
# Rail on which a wheel has slipped stays suspect for this long. Slips too slight to be seen then
# add this variance in a second; without an accelerometer, this share of the speed may be slip.
SLIPPERY_S, UNSEEN_SLIP_NOISE = 300.0, 0.004
UNCHECKED_SLIPPERY_S, UNCHECKED_SLIP = 1800.0, 0.3
# A slip that began under effort may outlast it by this long.
WORKING_S = 8.0
# At low speed, even a deep slip is slight.
SLOW_MPS, SLOW_SLIP_NOISE = 8.0, 0.02
# Survey errors are alike over at least this length.
SURVEY_LENGTH_M = 100.0
# How fast what is shown closes a correction: soon, and with no leap between two ticks.
CATCH_UP_MPS, FALL_BACK_MPS = 20.0, 5.0


@subkernel
def step_all(
    shared: Floats,
    bank: Floats,
    data: Floats,
    model: Floats,
    unit: Floats,
    kind: int,
    dt: float,
    has_gyro: bool,
) -> int:
    """Returns the events for Python. While the filter coasts, its witnesses are not kept."""
    events = 0
    for number in range(int(shared[s.COUNT])):
        row = bank[number]
        lanes = 1 if kind == COAST or row[s.TRACK] == s.NOWHERE else s.LANES
        if row[s.TRACK] >= 0:
            step = (kind, lanes, number)
            events |= _step_on_track(shared, row, data, model, unit, step, dt, has_gyro)
        else:
            _step_off_map(shared, row, unit, kind, lanes, dt, has_gyro)
    main = k.lane_of(bank[0], s.MAIN)
    shared[s.BLIND_M] += abs(main[s.SPEED]) * dt
    shared[s.OVERRULED] *= 1 - abs(main[s.SPEED]) * dt / steering.OVERRULED_M
    if bank[0, s.TRACK] < 0:
        _hint_slope(shared, 0.0, math.nan, 0.0)
    _hint_wheels(shared, main)
    return events


@subkernel
def works(unit: Floats) -> bool:
    """Whether the wheels pull or brake, or have just done."""
    return unit[u.TIME] - max(unit[u.WORKED_AT], unit[u.SLIPPED_AT]) < WORKING_S


@subkernel
def may_slip(unit: Floats) -> bool:
    """Whether the wheels work on rail that is known to be slippery."""
    memory_s = UNCHECKED_SLIPPERY_S if math.isnan(unit[u.FORCE]) else SLIPPERY_S
    return works(unit) and unit[u.TIME] - unit[u.SLIPPERY_AT] < memory_s


@subkernel
def _travel(
    shared: Floats, lane: Floats, unit: Floats, kind: int, way: travel.Way, dt: float
) -> float:
    if kind == COAST:
        return travel.coast(lane, way, dt)
    pace = abs(lane[s.SPEED])
    if kind == BRIDGE:
        return travel.bridge(lane, unit, way, unit[u.RAW_ACCEL] - shared[s.LAST_ACCEL])
    if unit[u.REVERSED]:
        learning.reverse(lane, unit[u.BIAS_AGE_S] > 0 or math.isnan(unit[u.FORCE]))
    step_m = travel.roll(lane, unit, way) if kind == ROLL else travel.let_go(lane, unit, way)
    noise = ROLLING_NOISE * abs(step_m)
    if unit[u.REWIND_M]:
        noise += REWIND_NOISE + unit[u.REWIND_NOISE]
    if may_slip(unit) and unit[u.WHEEL_STEP_M]:
        unseen = SLOW_SLIP_NOISE if pace < SLOW_MPS else UNSEEN_SLIP_NOISE
        noise += ((UNCHECKED_SLIP * pace) ** 2 if math.isnan(unit[u.FORCE]) else unseen) * dt
    k.add_noise(lane, s.ALONG, noise * way[0] ** 2)
    k.add_noise(lane, s.ASIDE, noise * way[1] ** 2)
    return step_m


@subkernel
def _step_on_track(
    shared: Floats,
    row: Floats,
    data: Floats,
    model: Floats,
    unit: Floats,
    step: tuple[int, int, int],
    dt: float,
    has_gyro: bool,
) -> int:
    kind, lanes, rank = step
    track, facing, main = int(row[s.TRACK]), row[s.FACING], k.lane_of(row, s.MAIN)
    main_step_m = _travel(shared, main, unit, kind, (1.0, 0.0), dt)
    _glide(row, main[s.SPEED], dt)
    along = facing * main[s.ALONG]
    _, _, heading, curvature = rail_at(data, track, along)
    heading, curvature = heading + (0.0 if facing > 0 else math.pi), facing * curvature
    gradient, gradient_sigma, lateral_m, _, spacing_m = survey_at(data, track, along)
    if rank == 0:
        sigma = gradient_sigma if shared[s.FACING_KNOWN] else math.nan
        _hint_slope(shared, facing * gradient, sigma, curvature)
    steers = has_gyro and shared[s.OVERRULED] < steering.UNFIT_OVERRULED
    steers &= not shared[s.IN_DEBT]
    steers &= k.variance(main, s.ALONG) < steering.MAX_MATCH_SIGMA_M**2
    stretch_noise = _stretch_noise(lateral_m, spacing_m, curvature) * abs(main_step_m)
    for number in range(lanes):
        lane = k.lane_of(row, number)
        step_m = _travel(shared, lane, unit, kind, (1.0, 0.0), dt) if number else main_step_m
        k.add_noise(lane, s.ALONG, stretch_noise)
        lead_m = lane[s.ALONG] - main[s.ALONG]
        if steers and row[s.HEADING_KNOWN]:
            steering.steer_on_track(lane, unit, step_m, heading, curvature, lead_m)
            steering.turn(lane, unit, kind == ROLL)
        elif steers:
            steering.align(lane, heading + curvature * lead_m, curvature, lateral_m, spacing_m)
    if not (steers and row[s.HEADING_KNOWN]):
        row[s.UNMATCHED_M] = row[s.MISFITS] = 0.0
    row[s.HEADING_KNOWN] = steers
    row[s.UNMATCHED_M] += abs(main_step_m)
    events = 0
    if row[s.UNMATCHED_M] >= steering.MATCH_EVERY_M:
        row[s.UNMATCHED_M] = 0.0
        misfit = steering.match(shared, row, model, lanes, lateral_m, spacing_m)
        events = steering.weigh_misfit(shared, row, misfit, lateral_m) if rank == 0 else s.RESCORED
    clear = row[s.CLEAR_FROM] <= facing * main[s.ALONG] <= row[s.CLEAR_TO]
    return events if clear else events | s.CROSSED


@subkernel
def _glide(row: Floats, speed: float, dt: float) -> None:
    """What is shown hurries after the estimate, or waits for it, and does not run backwards."""
    lag_m = row[s.LAG_M]
    closing = CATCH_UP_MPS if lag_m * speed > 0 else max(abs(speed), FALL_BACK_MPS)
    row[s.LAG_M] = math.copysign(max(abs(lag_m) - closing * dt, 0.0), lag_m)


@subkernel
def _stretch_noise(lateral_m: float, spacing_m: float, curvature: float) -> float:
    """A line that is drawn aside is too long or too short: variance for each metre of it."""
    length_m = max(spacing_m, SURVEY_LENGTH_M)
    return (4 * (lateral_m / length_m) ** 2 + lateral_m * abs(curvature)) ** 2 * length_m


@subkernel
def _step_off_map(
    shared: Floats, row: Floats, unit: Floats, kind: int, lanes: int, dt: float, has_gyro: bool
) -> None:
    for number in range(lanes):
        lane = k.lane_of(row, number)
        if row[s.HEADING_KNOWN]:
            way = math.cos(lane[s.HEADING]), math.sin(lane[s.HEADING])
            steering.steer_off_map(lane, unit, _travel(shared, lane, unit, kind, way, dt), has_gyro)
        else:
            _travel(shared, lane, unit, kind, (0.0, 0.0), dt)
            # The train may have gone any way: each sigma grows by the step.
            step_m = (abs(lane[s.SPEED]) + math.sqrt(k.variance(lane, s.SPEED)) / 2) * dt
            for state in (s.ALONG, s.ASIDE):
                k.add_noise(lane, state, step_m * (step_m + 2 * math.sqrt(k.variance(lane, state))))
        if has_gyro:
            steering.turn(lane, unit, kind == ROLL)
    if k.variance(k.lane_of(row, s.MAIN), s.HEADING) > steering.MAX_HEADING_SIGMA**2:
        row[s.HEADING_KNOWN] = 0.0


@subkernel
def _hint_slope(shared: Floats, gradient: float, sigma: float, curvature: float) -> None:
    slope, noise = math.nan, UNKNOWN_SLOPE_NOISE
    if not math.isnan(sigma):
        slope = GRAVITY_MPS2 * gradient
        noise = (GRAVITY_MPS2 * max(sigma, GRADIENT_FLOOR)) ** 2 / GRADIENT_LENGTH_M
    for hints in (0, s.SPARE_HINTS):
        shared[hints + odometry.SLOPE], shared[hints + odometry.SLOPE_NOISE] = slope, noise
        shared[hints + odometry.CURVATURE] = curvature


@subkernel
def _hint_wheels(shared: Floats, main: Floats) -> None:
    shared[odometry.WEAR] = main[s.WEAR] + main[s.WANDER]
    shared[odometry.TRACTION], shared[odometry.BRAKING] = main[s.TRACTION], main[s.BRAKING]
    shared[odometry.WEAR_DOUBT] = math.sqrt(k.variance(main, s.WEAR))
    creep_variance = max(k.variance(main, s.TRACTION), k.variance(main, s.BRAKING))
    shared[odometry.CREEP_DOUBT] = math.sqrt(creep_variance) / FULL_EFFORT_MPS2
    # Nothing is learned of a spare unit's wheels.
    shared[s.SPARE_HINTS + odometry.WEAR_DOUBT] = learning.WEAR_SIGMA
    shared[s.SPARE_HINTS + odometry.CREEP_DOUBT] = learning.CREEP_SIGMA / FULL_EFFORT_MPS2
