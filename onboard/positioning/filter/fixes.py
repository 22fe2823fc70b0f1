"""A fix against each hypothesis: first measured, and then, if Python believes it, fused.

A fix describes the moment it was taken: the filter's state `age + delay` seconds ago.
"""

import math

from maps.jit import READ_ONLY, kernel, subkernel
from maps.kernels import locate_on, rail_at, survey_at
from onboard.fuzzy.rules import Floats
from onboard.positioning.filter import kalman as k
from onboard.positioning.filter import learning, plane
from onboard.positioning.filter import state as s
from onboard.positioning.filter.drive import catch_up

WANDER_TIME_S = 60.0
# A fix further than this many sigmas from a hypothesis is not of that place.
GATE = 4.5
# A step in the receiver's error of more sigmas than this is no wandering.
JUMP_GATE = 5.0
# What a hypothesis loses for a fix that is of another: enough to put it out of doubt.
MISMATCH_SCORE = 14.0
# Arrival times scatter by this much about the receiver's own clock.
TIMING_SIGMA_S = 0.005
# Below this speed a receiver's course is noise, and so is its speed's sign.
COURSE_MPS = 1.0
# What a receiver at rest reports as its speed, in sigmas of its noise.
REST_SIGMAS = 2.0
# A speed with this much room has never been measured.
UNKNOWN_MPS = 60.0
# With nothing else to go by, a fix may differ by what this acceleration would do.
MANOEUVRE_MPS2 = 3.0
# A fix may be newer than the last odometry, and the acceleration may have changed since.
UNSEEN_ACCEL_SIGMA_MPS2 = 0.3
MAP_ERROR_LENGTH_M = 50.0
# An offset from the track is news once in this time. Reflections stand still when the train does.
OFFSET_MOVING_S, OFFSET_STANDING_S = 12.0, 60.0
# Without wheels, what is shown glides to a correction larger than this.
GLIDE_M = 5.0


@kernel(f"int64({s.ARRAYS}, float64[::1], float64)")
def reach(shared: Floats, bank: Floats, data: Floats, model: Floats, unit: Floats, t: float) -> int:
    """Bring the filter near to a fix's time, if no odometry has."""
    return catch_up(shared, bank, data, model, unit, t)


@subkernel
def _lag_s(shared: Floats, lane: Floats) -> float:
    return shared[s.FIX_AGE_S] + lane[s.DELAY]


@subkernel
def _way(row: Floats) -> tuple[float, float]:
    if row[s.TRACK] >= 0:
        return 1.0, 0.0
    return math.cos(row[s.FIX_HEADING]), math.sin(row[s.FIX_HEADING])


@subkernel
def _along_miss(shared: Floats, row: Floats, lane: Floats, with_sky: bool) -> tuple[float, float]:
    """fix = along − speed·lag + ½·accel·lag² + the sky's error. Returns miss and variance."""
    (ahead, left), lag = _way(row), _lag_s(shared, lane)
    moving = 1.0 if row[s.TRACK] >= 0 or row[s.HEADING_KNOWN] else 0.0
    speed, accel = moving * lane[s.SPEED], moving * lane[s.ACCEL]
    k.begin(lane)
    k.senses(lane, s.ALONG, ahead)
    k.senses(lane, s.ASIDE, left)
    k.senses(lane, s.SPEED, -moving * lag)
    k.senses(lane, s.ACCEL, moving * lag * lag / 2)
    k.senses(lane, s.DELAY, accel * lag - speed)
    miss = row[s.FIX_ALONG] - ahead * lane[s.ALONG] - left * lane[s.ASIDE]
    miss += (speed - accel * lag / 2) * lag
    noise = shared[s.WHITE_NOISE] + (TIMING_SIGMA_S * speed) ** 2
    if not with_sky:
        return miss, k.foresee(lane) + noise + shared[s.WANDER_NOISE]
    miss -= _senses_sky(lane, row[s.FIX_HEADING])
    return miss, k.foresee(lane) + noise


@subkernel
def _aside_miss(shared: Floats, row: Floats, lane: Floats, with_sky: bool) -> tuple[float, float]:
    k.begin(lane)
    miss, noise = row[s.FIX_ASIDE], shared[s.WHITE_NOISE]
    if row[s.TRACK] < 0:
        ahead, left = _way(row)
        k.senses(lane, s.ALONG, -left)
        k.senses(lane, s.ASIDE, ahead)
        miss -= ahead * lane[s.ASIDE] - left * lane[s.ALONG]
        if row[s.HEADING_KNOWN]:
            back_m = lane[s.SPEED] * _lag_s(shared, lane)
            k.senses(lane, s.HEADING, -back_m)
            miss += back_m * k.wrapped(lane[s.HEADING] - row[s.FIX_HEADING])
    if not with_sky:
        return miss, k.foresee(lane) + noise + shared[s.WANDER_NOISE] + row[s.MAP_SIGMA] ** 2
    if row[s.TRACK] >= 0:
        k.senses(lane, s.MAP_ASIDE, 1.0)
        miss -= lane[s.MAP_ASIDE]
    miss -= _senses_sky(lane, row[s.FIX_HEADING] + math.pi / 2)
    return miss, k.foresee(lane) + noise


@subkernel
def _senses_sky(lane: Floats, heading: float) -> float:
    east, north = math.cos(heading), math.sin(heading)
    k.senses(lane, s.SKY_EAST, east)
    k.senses(lane, s.SKY_NORTH, north)
    return east * lane[s.SKY_EAST] + north * lane[s.SKY_NORTH]


@subkernel
def _speed_miss(shared: Floats, row: Floats, lane: Floats) -> tuple[float, float]:
    lag = _lag_s(shared, lane) + shared[s.SPEED_LAG_S]
    k.begin(lane)
    k.senses(lane, s.SPEED, 1.0)
    k.senses(lane, s.ACCEL, -lag)
    own = shared[s.MODE] != s.ROLLING or math.isnan(shared[s.STEADY_ACCEL])
    k.senses(lane, s.DELAY, -(lane[s.ACCEL] if own else shared[s.STEADY_ACCEL]))
    miss = row[s.FIX_SPEED] - lane[s.SPEED] + lane[s.ACCEL] * lag
    unseen = (UNSEEN_ACCEL_SIGMA_MPS2 * (max(-lag, 0.0) + shared[s.SPEED_LAG_S] / 4)) ** 2
    return miss, k.foresee(lane) + unseen + shared[s.DOPPLER_NOISE]


@subkernel
def _signed_speed(shared: Floats, row: Floats, main: Floats, speed: float) -> float:
    """The fix's speed towards cab A, by its course or else by the filter's own speed."""
    course = shared[s.FIX_COURSE]
    if (
        speed >= COURSE_MPS
        and not math.isnan(course)
        and (row[s.TRACK] >= 0 or row[s.HEADING_KNOWN])
    ):
        return math.copysign(speed, math.cos(course - row[s.FIX_HEADING]))
    # A speed is a length, so noise at rest reads as motion.
    rest = REST_SIGMAS * math.sqrt(shared[s.DOPPLER_NOISE])
    if speed < 2 * rest and abs(main[s.SPEED]) < rest:
        speed = max(2 * (speed - rest), 0.0)
    # A guess at the sign would bear itself out. At the very start, there is a twin for each sign.
    sigma = math.sqrt(k.variance(main, s.SPEED))
    guess = shared[s.MODE] == s.COASTING and abs(main[s.SPEED]) < 2 * sigma < UNKNOWN_MPS
    if guess and speed > 0 and (row[s.TRACK] >= 0 or row[s.HEADING_KNOWN]):
        return math.nan
    return speed if main[s.SPEED] >= 0 else -speed


@subkernel
def _place_fix(shared: Floats, row: Floats, data: Floats, lat: float, lon: float) -> float:
    """Note the fix in the hypothesis's axes. Returns the length over which the map errs alike."""
    main = k.lane_of(row, s.MAIN)
    if row[s.TRACK] < 0:
        east, north = plane.to_metres(row[s.ANCHOR_LAT], row[s.ANCHOR_LON], lat, lon)
        row[s.FIX_HEADING], row[s.MAP_SIGMA] = main[s.HEADING], 0.0
        ahead, left = _way(row)
        row[s.FIX_ALONG], row[s.FIX_ASIDE] = (
            ahead * east + left * north,
            ahead * north - left * east,
        )
        return MAP_ERROR_LENGTH_M
    track, facing = int(row[s.TRACK]), row[s.FACING]
    hint = facing * (main[s.ALONG] - main[s.SPEED] * _lag_s(shared, main))
    along, offset = locate_on(data, track, hint, lat, lon)
    _, _, lateral_m, _, spacing_m = survey_at(data, track, along)
    row[s.FIX_ALONG], row[s.FIX_ASIDE], row[s.MAP_SIGMA] = (
        facing * along,
        facing * offset,
        lateral_m,
    )
    row[s.FIX_HEADING] = rail_at(data, track, along)[2] + (0.0 if facing > 0 else math.pi)
    return max(spacing_m, MAP_ERROR_LENGTH_M)


@subkernel
def _hear_witnesses(shared: Floats, row: Floats) -> None:
    main = k.lane_of(row, s.MAIN)
    main_miss, main_total = _along_miss(shared, row, main, False)
    for number in range(1, s.LANES):
        lane, at = k.lane_of(row, number), s.TESTIMONY + number * s.TESTIMONY_SIZE
        miss, total = _along_miss(shared, row, lane, False)
        row[at + s.LEAD_M] = main_miss - miss
        row[at + s.LEAD_SIGMA] = math.sqrt(max(total - main_total, 0.0))
        miss, total = _along_miss(shared, row, lane, True)
        row[at + s.JUMP] = miss / math.sqrt(total)


@subkernel
def _manoeuvre_s(shared: Floats) -> float:
    """For how long a sudden change of acceleration may have gone unseen, up to a second."""
    if shared[s.MODE] != s.COASTING:
        return 0.0
    return min(max(shared[s.TIME] - shared[s.FUSED_AT], 0.0), 1.0)


@subkernel
def _forget_sky(shared: Floats, row: Floats, lane: Floats) -> None:
    k.reset(lane, s.SKY_EAST, 0.0, shared[s.WANDER_NOISE])
    k.reset(lane, s.SKY_NORTH, 0.0, shared[s.WANDER_NOISE])
    k.reset(lane, s.MAP_ASIDE, 0.0, row[s.MAP_SIGMA] ** 2)


@subkernel
def _take(shared: Floats, row: Floats, lane: Floats, measured: tuple[float, float]) -> None:
    miss, total = measured
    row[s.SCORE] += k.log_likelihood(miss * miss / total)
    total = max(total, (miss / JUMP_GATE) ** 2)
    k.correct(lane, miss, total)
    if shared[s.MODE] == s.COASTING:
        # With no wheels to compare them with, fixes say nothing of how late they are.
        k.spare(lane, s.DELAY, s.DELAY, miss, total)


@subkernel
def _take_course(shared: Floats, row: Floats, main: Floats) -> None:
    speed = row[s.FIX_SPEED]
    if abs(speed) >= COURSE_MPS and not math.isnan(shared[s.FIX_COURSE]):
        k.begin(main)
        k.senses(main, s.HEADING, 1.0)
        heading = shared[s.FIX_COURSE] + (0.0 if speed > 0 else math.pi)
        # The course is as old as the fix, and the train may be in a curve.
        noise = 4 * shared[s.DOPPLER_NOISE] / speed**2 + 0.02**2
        _take(shared, row, main, (k.wrapped(heading - main[s.HEADING]), k.foresee(main) + noise))


@subkernel
def _fits(row: Floats) -> bool:
    along = abs(row[s.ALONG_MISS]) <= GATE * row[s.ALONG_SIGMA]
    aside = abs(row[s.ASIDE_MISS]) <= GATE * row[s.ASIDE_SIGMA]
    return along and aside and not abs(row[s.SPEED_MISS]) > JUMP_GATE * row[s.SPEED_SIGMA]


@subkernel
def _weigh_offset(row: Floats, step_s: float) -> None:
    """The filter heeds changes in the offset. Its size, now and then, tells the track as well."""
    moving = abs(k.lane_of(row, s.MAIN)[s.SPEED]) > COURSE_MPS
    share = step_s / (OFFSET_MOVING_S if moving else OFFSET_STANDING_S)
    row[s.SCORE] -= share * (row[s.ASIDE_MISS] / row[s.ASIDE_SIGMA]) ** 2 / 2


@subkernel
def _fuse_one(shared: Floats, row: Floats, model: Floats, afresh: bool) -> None:
    main = k.lane_of(row, s.MAIN)
    before_m = main[s.ALONG]
    if afresh:
        _forget_sky(shared, row, main)
    if not math.isnan(row[s.FIX_SPEED]):
        miss, total = _speed_miss(shared, row, main)
        if shared[s.MODE] == s.COASTING and miss * miss > 9 * total:
            k.add_noise(main, s.SPEED, miss * miss)
            k.add_noise(main, s.ACCEL, miss * miss)
        _take(shared, row, main, _speed_miss(shared, row, main))
    _take(shared, row, main, _along_miss(shared, row, main, True))
    _take(shared, row, main, _aside_miss(shared, row, main, True))
    if row[s.TRACK] < 0 and row[s.HEADING_KNOWN]:
        _take_course(shared, row, main)
    learning.keep_in_bounds(main, model)
    if shared[s.MODE] == s.COASTING and abs(main[s.ALONG] - before_m) > GLIDE_M:
        row[s.LAG_M] += main[s.ALONG] - before_m


@kernel(f"void(float64[::1], float64[:, ::1], {READ_ONLY}, {', '.join(['float64'] * 4)})")
def measure(
    shared: Floats,
    bank: Floats,
    data: Floats,
    lat: float,
    lon: float,
    speed: float,
    since_s: float,
) -> None:
    """Fill each head's misses. The receiver's error has wandered on for `since_s`."""
    lanes = 1 if shared[s.MODE] == s.COASTING else s.LANES
    sky_kept = math.exp(-since_s / WANDER_TIME_S)
    for rank in range(int(shared[s.COUNT])):
        row = bank[rank]
        main = k.lane_of(row, s.MAIN)
        map_kept = math.exp(-abs(main[s.SPEED]) * since_s / _place_fix(shared, row, data, lat, lon))
        for number in range(lanes):
            lane = k.lane_of(row, number)
            k.decay(lane, s.SKY_EAST, sky_kept, shared[s.WANDER_NOISE])
            k.decay(lane, s.SKY_NORTH, sky_kept, shared[s.WANDER_NOISE])
            k.decay(lane, s.MAP_ASIDE, map_kept, row[s.MAP_SIGMA] ** 2)
        slack = _manoeuvre_s(shared) * MANOEUVRE_MPS2 / GATE
        miss, total = _along_miss(shared, row, main, False)
        row[s.ALONG_MISS], row[s.ALONG_SIGMA] = miss, math.sqrt(total + (slack / 2) ** 2)
        miss, total = _aside_miss(shared, row, main, False)
        row[s.ASIDE_MISS], row[s.ASIDE_SIGMA] = miss, math.sqrt(total)
        miss, total = _along_miss(shared, row, main, True)
        row[s.ALONG_JUMP] = miss / math.sqrt(total)
        miss, total = _aside_miss(shared, row, main, True)
        row[s.ASIDE_JUMP] = miss / math.sqrt(total)
        row[s.FIX_SPEED] = speed if math.isnan(speed) else _signed_speed(shared, row, main, speed)
        miss, total = _speed_miss(shared, row, main)
        row[s.SPEED_MISS], row[s.SPEED_SIGMA] = miss, math.sqrt(total + slack**2)
        row[s.SPEED_DOUBT] = math.sqrt(total - shared[s.DOPPLER_NOISE])
        if lanes > 1:
            _hear_witnesses(shared, row)


@kernel("void(float64[::1], float64[:, ::1], float64[::1], boolean, float64)")
def fuse(shared: Floats, bank: Floats, model: Floats, afresh: bool, step_s: float) -> None:
    """Correct each hypothesis that the measured fix may be of, and mark the others down.

    With `afresh`, what was known of the receiver's error no longer holds.
    """
    count, worst = int(shared[s.COUNT]), math.inf
    for rank in range(count):
        row = bank[rank]
        if _fits(row):
            before = row[s.SCORE]
            _fuse_one(shared, row, model, afresh)
            _weigh_offset(row, step_s)
            worst = min(worst, row[s.SCORE] - before)
    for rank in range(count):
        if not _fits(bank[rank]) and worst < math.inf:
            bank[rank, s.SCORE] += worst - MISMATCH_SCORE
    shared[s.FUSED_AT], shared[s.BLIND_M] = shared[s.TIME], 0.0
