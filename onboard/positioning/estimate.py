"""A report carried on from the last step to the present tick, in the map's terms."""

import math

from drivers.common.arrays import Floats
from drivers.common.jit import READ_ONLY, kernel, subkernel
from maps.kernels import (
    coordinate_at,
    coordinate_range,
    locate_on,
    rail_at,
    survey_at,
    track_length,
)
from onboard.positioning import plane, signals
from onboard.positioning import state as s
from onboard.positioning.aiding.wheel import STANDING_MPS
from onboard.positioning.protection import sigmas
from onboard.positioning.state import STEP_S, Shared

HAS_SPEED, PLACED, ON_MAP, DUE = 1, 2, 4, 8
# A direction that is in doubt.
EITHER = 2

# Between steps, the acceleration may have changed by this much.
SURPRISE_MPS2 = 1.0
# Beyond this reach no bound is given. Nor is one after this long with nothing that shows the
# motion, or with an accelerometer alone.
LOST_M, UNAIDED_S, INERTIAL_S = 1000.0, 45.0, 90.0
# With no wheels to tell, the train is at rest below this speed.
REST_MPS = 0.05
# Without wheels, the place that is shown takes up a correction at this speed, also from a track
# that lies within this distance.
GLIDE_MPS, GLIDE_ASIDE_M = 60.0, 30.0

Estimate = tuple[
    int, float, float, float, float, float, float, float, float, float, float, int, float, float
]


@subkernel
def _is_due(shared: Shared, now: float) -> bool:
    """With no live sensor to pace the steps, the ticks do."""
    for index in range(s.SIGNALS):
        if signals.is_live(shared.signals[index], now):
            return False
    return now - shared.time >= STEP_S


@subkernel
def _glide(shared: Shared, data: Floats, along: float, now: float, wheeled: bool) -> float:
    """The place to show, which without wheels lags behind a large correction."""
    r, dt, was_m = shared.reports[0], now - shared.shown_at, shared.shown_m
    if shared.shown_track >= 0 and not wheeled:
        if shared.shown_track != r.track:
            lat, lon, _, _ = rail_at(data, shared.shown_track, was_m)
            was_m, aside_m = locate_on(data, r.track, along, lat, lon)
            was_m = was_m if abs(aside_m) < GLIDE_ASIDE_M else along
        lag_m = was_m + r.speed * dt - along
        along += math.copysign(max(abs(lag_m) - GLIDE_MPS * max(dt, 0.0), 0.0), lag_m)
    shared.shown_track, shared.shown_m, shared.shown_at = r.track, along, now
    return along


@kernel(
    f"Tuple((int64, {'float64, ' * 10}int64, float64, float64))"
    f"(Shared, {READ_ONLY}, int64, float64)",
    names=s.TYPES,
)
def estimate(all_shared: Shared, data: Floats, rank: int, now: float) -> Estimate:
    """Flags; along and its bounds; the coordinate and its bounds; the speed and its bounds; the
    acceleration; the direction; latitude and longitude.
    """
    shared, nan = all_shared[0], math.nan
    if _is_due(shared, now):
        return DUE, nan, nan, nan, nan, nan, nan, nan, nan, nan, nan, 0, nan, nan
    r, age = shared.reports[rank], max(now - shared.time, 0.0)
    inertial = now - shared.heard_at[s.BY_FORCE] < INERTIAL_S - UNAIDED_S
    aided = now - shared.aided_at < (INERTIAL_S if inertial else UNAIDED_S)
    surprise, gained = SURPRISE_MPS2 * (age + STEP_S / 2), r.accel * age
    speed, slowest, fastest = r.speed + gained, r.slowest + gained, r.fastest + gained
    slowest, fastest = slowest - surprise, fastest + surprise
    moved = (r.speed + gained / 2) * age
    along = r.along + moved
    low = r.low + slowest * age - gained * age / 2 - shared.room[0]
    high = r.high + fastest * age - gained * age / 2 + shared.room[1]
    wheeled = now - shared.heard_at[s.BY_WHEEL] < 1
    turned_at = max(shared.signals[0].moved_at, shared.signals[1].moved_at)
    crawling = abs(speed) < STANDING_MPS
    resting = crawling and now - turned_at > 1 if wheeled else abs(speed) < REST_MPS
    direction = 0 if resting else r.direction or EITHER
    if direction and crawling and wheeled:
        # The counts tell the way better than a speed that is within its noise.
        direction = r.facing * shared.last_way if r.facing else EITHER
    # Braking curves take it to last for seconds, so a step's noise in it would brake the train.
    accel = r.facing * shared.steady_accel if r.facing else r.accel
    accel *= 0.0 if resting else direction if abs(direction) == 1 else math.copysign(1.0, speed)
    slowest, fastest = max(slowest, -fastest, 0.0), max(fastest, -slowest)
    speed, slowest = (0.0, 0.0) if resting else (abs(speed), slowest)
    flags = HAS_SPEED if aided else 0
    coordinate = least = most = lat = lon = nan
    if aided and r.track != s.NOWHERE and high - low <= 2 * LOST_M:
        flags |= PLACED
        if r.track == s.OFF_MAP:
            east, north = r.along + moved * math.cos(r.heading), r.north
            north += moved * math.sin(r.heading)
            lat, lon = plane.to_degrees(shared.anchor[0], shared.anchor[1], east, north)
        else:
            flags |= ON_MAP
            if rank == 0:
                along = _glide(shared, data, along, now, wheeled)
            along = min(max(along, 0.0), track_length(data, r.track))
            low, high = min(low, along), max(high, along)
            lat, lon, _, _ = rail_at(data, r.track, along)
            coordinate = coordinate_at(data, r.track, along)
            # The labels' own doubt counts for the coordinate, and not for metres of rail.
            label_m = sigmas(0.0) * survey_at(data, r.track, along)[3]
            behind, ahead = math.hypot(along - low, label_m), math.hypot(high - along, label_m)
            least, most = coordinate_range(data, r.track, along - behind, along + ahead)
    if rank == 0 and not flags & ON_MAP:
        shared.shown_track = s.NOWHERE
    return (
        flags, along, low, high, coordinate, least, most,
        speed, slowest, fastest, accel, direction, lat, lon,
    )  # fmt: skip
