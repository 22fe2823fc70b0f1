"""What a lane expects a fix to say.

A fix describes the moment it was taken: the filter's state `age + delay` seconds ago.
"""

import math

from maps.jit import subkernel
from onboard.fuzzy.rules import Floats
from onboard.positioning.filter import kalman as k
from onboard.positioning.filter import state as s

# Arrival times scatter by this much about the receiver's own clock.
TIMING_SIGMA_S = 0.005
# A fix may be newer than the last odometry, and the acceleration may have changed since.
UNSEEN_ACCEL_SIGMA_MPS2 = 0.3


@subkernel
def lag_s(shared: Floats, lane: Floats) -> float:
    return shared[s.FIX_AGE_S] + lane[s.DELAY]


@subkernel
def along_way(row: Floats) -> tuple[float, float]:
    if row[s.TRACK] >= 0:
        return 1.0, 0.0
    return math.cos(row[s.FIX_HEADING]), math.sin(row[s.FIX_HEADING])


@subkernel
def along_miss(shared: Floats, row: Floats, lane: Floats, with_sky: bool) -> tuple[float, float]:
    """fix = along − speed·lag + ½·accel·lag² + the sky's error. Returns miss and variance."""
    (ahead, left), lag = along_way(row), lag_s(shared, lane)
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
def aside_miss(shared: Floats, row: Floats, lane: Floats, with_sky: bool) -> tuple[float, float]:
    k.begin(lane)
    miss, noise = row[s.FIX_ASIDE], shared[s.WHITE_NOISE]
    if row[s.TRACK] < 0:
        ahead, left = along_way(row)
        k.senses(lane, s.ALONG, -left)
        k.senses(lane, s.ASIDE, ahead)
        miss -= ahead * lane[s.ASIDE] - left * lane[s.ALONG]
        if row[s.HEADING_KNOWN]:
            back_m = lane[s.SPEED] * lag_s(shared, lane)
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
def speed_miss(shared: Floats, row: Floats, lane: Floats) -> tuple[float, float]:
    lag = lag_s(shared, lane) + shared[s.SPEED_LAG_S]
    k.begin(lane)
    k.senses(lane, s.SPEED, 1.0)
    k.senses(lane, s.ACCEL, -lag)
    own = shared[s.MODE] != s.ROLLING or math.isnan(shared[s.STEADY_ACCEL])
    k.senses(lane, s.DELAY, -(lane[s.ACCEL] if own else shared[s.STEADY_ACCEL]))
    miss = row[s.FIX_SPEED] - lane[s.SPEED] + lane[s.ACCEL] * lag
    unseen = (UNSEEN_ACCEL_SIGMA_MPS2 * (max(-lag, 0.0) + shared[s.SPEED_LAG_S] / 4)) ** 2
    return miss, k.foresee(lane) + unseen + shared[s.DOPPLER_NOISE]
