"""A fix, measured against each hypothesis and its witnesses, for Python to judge."""

import math

from maps.jit import READ_ONLY, kernel, subkernel
from maps.kernels import locate_on, rail_at, survey_at
from onboard.fuzzy.rules import Floats
from onboard.positioning.filter import kalman as k
from onboard.positioning.filter import plane
from onboard.positioning.filter import state as s
from onboard.positioning.filter.drive import catch_up
from onboard.positioning.filter.misses import along_miss, along_way, aside_miss, lag_s, speed_miss

# A receiver's error changes with the satellites' places and the air, over about this time.
WANDER_TIME_S = 60.0
# A fix further than this many sigmas from a hypothesis is not of that place.
GATE = 4.5
# A step in the receiver's error of more sigmas than this is no wandering.
JUMP_GATE = 5.0
# Below this speed a receiver's course is noise, and so is its speed's sign.
COURSE_MPS = 1.0
# What a receiver at rest reports as its speed, in sigmas of its noise.
REST_SIGMAS = 2.0
# A speed with this much room has never been measured.
UNKNOWN_MPS = 60.0
# With nothing else to go by, a fix may differ by what this acceleration would do.
MANOEUVRE_MPS2 = 3.0
# However densely a line is drawn, its error is alike over at least this length.
MAP_ERROR_LENGTH_M = 50.0


@kernel(f"int64({s.ARRAYS}, float64[::1], float64)")
def reach(shared: Floats, bank: Floats, data: Floats, model: Floats, unit: Floats, t: float) -> int:
    """Bring the filter near to a fix's time, if no odometry has."""
    return catch_up(shared, bank, data, model, unit, t)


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
        ahead, left = along_way(row)
        row[s.FIX_ALONG], row[s.FIX_ASIDE] = (
            ahead * east + left * north,
            ahead * north - left * east,
        )
        return MAP_ERROR_LENGTH_M
    track, facing = int(row[s.TRACK]), row[s.FACING]
    hint = facing * (main[s.ALONG] - main[s.SPEED] * lag_s(shared, main))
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
    main_miss, main_total = along_miss(shared, row, main, False)
    for number in range(1, s.LANES):
        lane, at = k.lane_of(row, number), s.TESTIMONY + number * s.TESTIMONY_SIZE
        miss, total = along_miss(shared, row, lane, False)
        row[at + s.LEAD_M] = main_miss - miss
        row[at + s.LEAD_SIGMA] = math.sqrt(max(total - main_total, 0.0))
        miss, total = along_miss(shared, row, lane, True)
        row[at + s.JUMP] = miss / math.sqrt(total)


@subkernel
def _manoeuvre_s(shared: Floats) -> float:
    """For how long a sudden change of acceleration may have gone unseen, up to a second."""
    if shared[s.MODE] != s.COASTING:
        return 0.0
    return min(max(shared[s.TIME] - shared[s.FUSED_AT], 0.0), 1.0)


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
        miss, total = along_miss(shared, row, main, False)
        row[s.ALONG_MISS], row[s.ALONG_SIGMA] = miss, math.sqrt(total + (slack / 2) ** 2)
        miss, total = aside_miss(shared, row, main, False)
        row[s.ASIDE_MISS], row[s.ASIDE_SIGMA] = miss, math.sqrt(total)
        miss, total = along_miss(shared, row, main, True)
        row[s.ALONG_JUMP] = miss / math.sqrt(total)
        miss, total = aside_miss(shared, row, main, True)
        row[s.ASIDE_JUMP] = miss / math.sqrt(total)
        row[s.FIX_SPEED] = speed if math.isnan(speed) else _signed_speed(shared, row, main, speed)
        miss, total = speed_miss(shared, row, main)
        row[s.SPEED_MISS], row[s.SPEED_SIGMA] = miss, math.sqrt(total + slack**2)
        row[s.SPEED_DOUBT] = math.sqrt(total - shared[s.DOPPLER_NOISE])
        if lanes > 1:
            _hear_witnesses(shared, row)
