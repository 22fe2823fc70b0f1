"""Speed against the curves ahead."""

import math

from drivers.common.arrays import Floats
from drivers.common.jit import READ_ONLY, kernel, subkernel
from maps.kernels import rail_at, survey_at
from onboard.positioning.kalman import wrapped
from onboard.positioning.switches import Switches

# The alarm comes while a driver can still react, and then brake gently.
REACTION_S, GENTLE_BRAKE_MPS2 = 4.0, 0.6
# Curvature is the turn over three strides, so that a kink in the survey is no curve.
STRIDE_M = 20.0
# A drawn line has corners. A real curve lasts for at least this long at the speed it is built for.
CURVE_S = 3.0
# No track has a sharper curve than this, so a slower train need not look.
SHARPEST_RADIUS_M = 25.0
# The look ahead follows no more tracks than this, so that a yard costs no more than a line.
MAX_TRACKS = 8


@subkernel
def _lasts(data: Floats, track: int, along: float, square: float, limit: float) -> bool:
    """Whether a curve is too sharp over some seconds of running, beyond the survey's error."""
    length_m = max(3 * STRIDE_M, CURVE_S * math.sqrt(square))
    turn = rail_at(data, track, along + length_m / 2)[2]
    turn -= rail_at(data, track, along - length_m / 2)[2]
    _, _, lateral_m, _, spacing_m = survey_at(data, track, along)
    noise = 2 * lateral_m / max(spacing_m, 3 * STRIDE_M)
    return square * (abs(wrapped(turn)) - noise) / length_m > limit


@kernel(f"boolean({READ_ONLY}, int64, {', '.join(['float64'] * 5)})")
def _too_fast_on(
    data: Floats, track: int, from_m: float, to_m: float, gone_m: float, speed: float, limit: float
) -> bool:
    """v² − 2·brake·(distance − v·reaction) > limit / |curvature|, anywhere on a stretch."""
    stride = math.copysign(STRIDE_M, to_m - from_m)
    third = rail_at(data, track, from_m - 1.5 * stride)[2]
    second = rail_at(data, track, from_m - 0.5 * stride)[2]
    first = rail_at(data, track, from_m + 0.5 * stride)[2]
    for step in range(int((to_m - from_m) / stride) + 1):
        along = from_m + step * stride
        heading = rail_at(data, track, along + 1.5 * stride)[2]
        braked_m = max(gone_m + step * STRIDE_M - speed * REACTION_S, 0.0)
        square = speed * speed - 2 * GENTLE_BRAKE_MPS2 * braked_m
        curvature = abs(wrapped(heading - third)) / (3 * STRIDE_M)
        if square * curvature > limit and _lasts(data, track, along, square, limit):
            return True
        third, second, first = second, first, heading
    return False


def too_fast_ahead(
    switches: Switches, track: int, along_m: float, direction: int, speed: float, limit_mps2: float
) -> bool:
    """Looks as far as the way is certain: along the route, or up to a track's end that forks."""
    if speed * speed < limit_mps2 * SHARPEST_RADIUS_M:
        return False
    railmap, gone_m = switches.railmap, 0.0
    reach_m = speed * REACTION_S + speed * speed / (2 * GENTLE_BRAKE_MPS2)
    for _ in range(MAX_TRACKS):
        end_m, onward = switches.way_on(track, along_m, direction, reach_m - gone_m)
        if _too_fast_on(railmap.data, track, along_m, end_m, gone_m, speed, limit_mps2):
            return True
        if onward is None:
            break
        gone_m += abs(end_m - along_m)
        track, along_m, direction = onward
    return False
