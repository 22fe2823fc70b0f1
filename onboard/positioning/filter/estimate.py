"""What a hypothesis says of the train at a tick's time, with its intervals."""

import math

from maps.jit import kernel, subkernel
from maps.kernels import coordinate_at, coordinate_range, rail_at, survey_at, track_length
from onboard.fuzzy.rules import Floats
from onboard.positioning.filter import kalman as k
from onboard.positioning.filter import plane, predict
from onboard.positioning.filter import state as s
from onboard.positioning.filter.drive import catch_up
from onboard.positioning.filter.travel import WHEEL_LAG_S
from onboard.positioning.odometry import slots as u
from onboard.positioning.odometry.slip import is_locked

# Intervals are this many sigmas to each side.
SIGMAS = 4.4
# The most that a spoof pulls the position before it is caught. Where a recent witness lies further
# to one side than is usual, the interval reaches that much further.
MAX_PULL_M = 2.0
# An interval wider than this to a side is no bound. Nor is there one after this long without
# wheels or fixes, whatever the accelerometer says.
LOST_M, LOST_S = 1000.0, 45.0
# The same for the whole width, with the room for what cannot be ruled out.
LOST_WIDTH_M = 3000.0
# An estimate this far beyond the end of a track is off the map.
OVERHANG_M = 5.0
# A speed less certain than this is unknown.
MAX_SPEED_SIGMA_MPS = 12.0
# Between readings the acceleration may have changed by this, and a crawl hides between pulses.
UNSEEN_ACCEL_MPS2, CRAWL_PULSES_PER_S = 1.5, 1.5
# A slip that builds up slowly can reach this without being seen.
UNSEEN_SLIP_MPS = 0.4
# A slide that one fix has seen begin can be this many times as deep by the next.
SLIDE_GROWTH = 3.0
# At rest: slower than the first speed, or than the second with no pulse for this long or no wheels.
REST_MPS, STILL_MPS, REST_S = 0.05, 0.3, 1.0

# What holds, beside the events of `state` in the lowest bits.
PLACED, ON_MAP, HAS_SPEED, LOST, SLIPPING, SILENT, UNFIT, RESTARTED = (8 << n for n in range(8))
EVENTS = PLACED - 1
# A short fault stays on show for this long.
SHOWN_S = 2.0

Estimate = tuple[
    int, float, float, float, float, float, float, float, float, float, float, int, float, float
]
SIGNATURE = f"Tuple((int64, {'float64, ' * 10}int64, float64, float64))"


@subkernel
def _wheel_flags(shared: Floats, unit: Floats, now: float) -> int:
    if unit[u.TIME] == -math.inf:
        return 0
    flags = RESTARTED if now - unit[u.RESTARTED_AT] < SHOWN_S else 0
    if shared[s.TIME] > unit[u.TIME] and shared[s.MODE] == s.COASTING:
        return flags | SILENT
    if now - unit[u.SLIPPED_AT] < SHOWN_S / 2:
        flags |= SLIPPING
    resting = unit[u.SLIPPED_AT] > shared[s.ROLLED_AT]
    if shared[s.MODE] == s.COASTING and (unit[u.GRIP] != u.WARMING or resting):
        flags |= UNFIT
    if shared[s.MODE] == s.BRIDGING and is_locked(unit):
        flags |= UNFIT
    return flags


@subkernel
def _speed(shared: Floats, main: Floats, unit: Floats, lag: float) -> tuple[float, float]:
    """The speed towards cab A, which is 0 at rest, and its interval's half-width."""
    speed = main[s.SPEED] + main[s.ACCEL] * lag
    room = SIGMAS * math.sqrt(k.variance(main, s.SPEED)) + UNSEEN_ACCEL_MPS2 * abs(lag)
    room += CRAWL_PULSES_PER_S * unit[u.PULSE_M] + shared[s.ROOM_MPS]
    if shared[s.MODE] == s.BRIDGING:
        room += abs(shared[s.WHEELS_LEAD_MPS])
    if shared[s.MODE] == s.ROLLING:
        # A speed against the last pulse is the filter's swing at the end of a stop.
        still = unit[u.TIME] - unit[u.MOVED_AT] > REST_S or speed * unit[u.SENSE] <= 0
        at_rest = abs(speed) < (STILL_MPS if still else REST_MPS)
        if math.isnan(unit[u.FORCE]):
            room += UNSEEN_ACCEL_MPS2 * WHEEL_LAG_S
            room += 1.5 * predict.UNCHECKED_SLIP * abs(speed) * predict.may_slip(unit)
        else:
            # A slip may have begun that is not yet large enough to be called one.
            room += abs(unit[u.LIVE + u.SPEED] - unit[u.OLDER + u.SPEED])
            room += UNSEEN_SLIP_MPS * predict.works(unit)
    else:
        at_rest = abs(speed) < STILL_MPS and shared[s.TIME] - shared[s.FUSED_AT] < SHOWN_S
    return (0.0, room + abs(speed)) if at_rest else (speed, room)


@subkernel
def _bounds(shared: Floats, row: Floats, place_m: float, sigma_m: float) -> tuple[float, float]:
    """The interval in metres along, about an estimate at `place_m` towards cab A."""
    main = k.lane_of(row, s.MAIN)
    behind = ahead = 0.0
    if shared[s.MODE] != s.COASTING:
        for number in s.RECENT_WITNESSES:
            lane = k.lane_of(row, number)
            usual_m = math.sqrt(max(k.variance(lane, s.ALONG) - k.variance(main, s.ALONG), 0.0))
            behind = max(behind, min(main[s.ALONG] - lane[s.ALONG] - usual_m, MAX_PULL_M))
            ahead = max(ahead, min(lane[s.ALONG] - main[s.ALONG] - usual_m, MAX_PULL_M))
    room = SIGMAS * sigma_m + (abs(main[s.ASIDE]) if row[s.MISFITS] > 1 else 0.0)
    if shared[s.MODE] == s.BRIDGING:
        behind, ahead = (
            behind + max(-shared[s.WHEELS_LEAD_M], 0),
            ahead + max(shared[s.WHEELS_LEAD_M], 0),
        )
    rear = place_m - max(room + behind + shared[s.ROOM_BEHIND_M], row[s.LAG_M])
    front = place_m + max(room + ahead + shared[s.ROOM_AHEAD_M], -row[s.LAG_M])
    return (rear, front) if row[s.FACING] > 0 else (-front, -rear)


@subkernel
def _on_track(
    shared: Floats, row: Floats, data: Floats, step_m: float, sigma_m: float
) -> tuple[int, float, float, float, float, float, float, float, float]:
    """The flag, metres along and the coordinate with their bounds, latitude and longitude."""
    track, place_m = int(row[s.TRACK]), k.lane_of(row, s.MAIN)[s.ALONG] + step_m
    along, length_m = row[s.FACING] * place_m, track_length(data, track)
    label_m = survey_at(data, track, along)[3]
    low, high = _bounds(shared, row, place_m, math.sqrt(sigma_m**2 + label_m**2))
    least, most = coordinate_range(data, track, low, high)
    within = max(-along, along - length_m) <= OVERHANG_M + abs(step_m)
    flag = ON_MAP if within and low <= length_m and high >= 0 else 0
    along -= row[s.FACING] * row[s.LAG_M]
    lat, lon, _, _ = rail_at(data, track, along)
    along = min(max(along, 0.0), length_m)
    return flag, along, low, high, coordinate_at(data, track, along), least, most, lat, lon


@subkernel
def _off_map(row: Floats, main: Floats, step_m: float) -> tuple[float, float]:
    step_m *= row[s.HEADING_KNOWN]
    east = main[s.ALONG] + step_m * math.cos(main[s.HEADING])
    north = main[s.ASIDE] + step_m * math.sin(main[s.HEADING])
    return plane.to_degrees(row[s.ANCHOR_LAT], row[s.ANCHOR_LON], east, north)


@kernel(f"{SIGNATURE}({s.ARRAYS}, float64[::1], int64, float64)")
def estimate(
    shared: Floats, bank: Floats, data: Floats, model: Floats, unit: Floats, rank: int, now: float
) -> Estimate:
    """Flags; metres along, the coordinate and the speed, each with its bounds; acceleration,
    direction, latitude and longitude. Only what the flags vouch for has a meaning."""
    flags = catch_up(shared, bank, data, model, unit, now) | _wheel_flags(shared, unit, now)
    row = bank[rank]
    main, lag = k.lane_of(row, s.MAIN), now - shared[s.TIME]
    velocity, room_mps = _speed(shared, main, unit, lag)
    speed, sense = abs(velocity), (velocity > 0) - (velocity < 0)
    accel = sense * (unit[u.ACCEL] if shared[s.MODE] == s.BRIDGING else main[s.ACCEL])
    unaided_s = now - max(shared[s.FUSED_AT], shared[s.ROLLED_AT])
    if k.variance(main, s.SPEED) < MAX_SPEED_SIGMA_MPS**2 and unaided_s < LOST_S:
        flags |= HAS_SPEED
    step_m = (main[s.SPEED] + main[s.ACCEL] * lag / 2) * lag
    sigma_m = math.sqrt(k.variance(main, s.ALONG)) + math.sqrt(k.variance(main, s.SPEED)) * abs(lag)
    sigma_m += UNSEEN_ACCEL_MPS2 * lag * lag / 2 / SIGMAS
    along = low = high = coordinate = least = most = lat = lon = math.nan
    if row[s.TRACK] == s.OFF_MAP:
        sigma_m = max(sigma_m, math.sqrt(k.variance(main, s.ASIDE)))
        lat, lon = _off_map(row, main, step_m)
    elif row[s.TRACK] >= 0:
        found = _on_track(shared, row, data, step_m, sigma_m)
        flag, along, low, high, coordinate, least, most, lat, lon = found
        flags |= flag
    if row[s.TRACK] != s.NOWHERE:
        bounded = SIGMAS * sigma_m <= LOST_M and unaided_s < LOST_S
        bounded &= not high - low > LOST_WIDTH_M
        flags = flags | PLACED if bounded else flags & ~ON_MAP | LOST
    slowest, direction = max(speed - room_mps, 0.0), sense * int(row[s.FACING])
    fastest = speed + room_mps
    if shared[s.MODE] == s.ROLLING and math.isnan(unit[u.FORCE]) and predict.works(unit):
        # Nothing would show a first slip. As much room for a first slide would cost too much
        # braking, so it gets what the last fix has seen of it.
        slowest /= 1 + predict.UNCHECKED_SLIP
        if now - shared[s.FUSED_AT] < SHOWN_S and sense * row[s.SPEED_MISS] > 0:
            fastest += min(SLIDE_GROWTH * abs(row[s.SPEED_MISS]), predict.UNCHECKED_SLIP * speed)
    return (
        flags, along, low, high, coordinate, least, most,
        speed, slowest, fastest, accel, direction, lat, lon,
    )  # fmt: skip
