"""What kernels may ask of a map. Each call allocates nothing and costs the same on any map.

`data` is `RailMap.data`, and `track` must be the number of one of its tracks. Beyond its ends a
track goes straight on.
"""

import math

from drivers.common.arrays import Floats
from drivers.common.jit import subkernel
from maps import layout
from maps.earth import Vector, cartesian, cross, dot, geographic, minus, unit, up_at

# The walk from a hint towards a fix: no stride may skip a curve, and 64 of them make 19 km.
STRIDE_M = 300.0
STRIDES = 64
# The walk only has to choose a network; outside the networks' corridor it gives the answer.
ROUGH_M = 4.0
EXACT_M = 1e-4


@subkernel
def track_length(data: Floats, track: int) -> float:
    return _slot(data, track, layout.LENGTH)


@subkernel
def rail_at(data: Floats, track: int, along: float) -> tuple[float, float, float, float]:
    """Latitude, longitude, heading (counter-clockwise from east) and curvature (left positive)."""
    point, forward, left, curvature = frame_at(data, track, along)
    lat, lon = geographic(point)
    # The polar axis has no east part, so its parts along these two are as sine to cosine.
    return lat, lon, math.atan2(forward[2], left[2]), curvature


@subkernel
def survey_at(data: Floats, track: int, along: float) -> tuple[float, float, float, float, float]:
    """Gradient, its sigma (NaN if it is unknown), lateral sigma, coordinate sigma and spacing."""
    slope = _row(data, track, layout.GRADIENTS, layout.GRADIENT_WIDTH, along)
    survey = _row(data, track, layout.SURVEY, layout.SURVEY_WIDTH, along)
    return (
        _between(data, slope, layout.GRADIENT_WIDTH, 1, along),
        _between(data, slope, layout.GRADIENT_WIDTH, 2, along),
        _between(data, survey, layout.SURVEY_WIDTH, 1, along),
        _between(data, survey, layout.SURVEY_WIDTH, 2, along),
        _between(data, survey, layout.SURVEY_WIDTH, 3, along),
    )


@subkernel
def coordinate_at(data: Floats, track: int, along: float) -> float:
    row = _row(data, track, layout.LABELS, layout.LABEL_WIDTH, along)
    return _between(data, row, layout.LABEL_WIDTH, 1, along)


@subkernel
def coordinate_range(
    data: Floats, track: int, along_from: float, along_to: float
) -> tuple[float, float]:
    """The least and greatest coordinate on a stretch, with both sides of each jump in it."""
    width = layout.LABEL_WIDTH
    start, end = min(along_from, along_to), max(along_from, along_to)
    first = _row(data, track, layout.LABELS, width, start)
    last = _row(data, track, layout.LABELS, width, end)
    at_start, at_end = _between(data, first, width, 1, start), _between(data, last, width, 1, end)
    low, high = min(at_start, at_end), max(at_start, at_end)
    for row in range(first + width, last + 1, width):
        low, high = min(low, data[row + 1]), max(high, data[row + 1])
    return low, high


@subkernel
def locate_on(
    data: Floats, track: int, hint_along: float, lat: float, lon: float
) -> tuple[float, float]:
    """Metres along and offset (left positive) of a fix, on the pass of the track near the hint."""
    return locate_point(data, track, hint_along, cartesian(lat, lon))


@subkernel
def locate_point(data: Floats, track: int, hint_along: float, fix: Vector) -> tuple[float, float]:
    """The RBF networks' answer, which fades into plain projection where they were not trained."""
    rough, aside = _walk(data, track, hint_along, fix, ROUGH_M)
    row = _row(data, track, layout.NETWORKS, layout.NETWORK_WIDTH, rough)
    corridor = data[int(data[row + 1]) + layout.CORRIDOR_M]
    beyond = max(-rough, rough - track_length(data, track))
    if not (abs(aside) < 2 * corridor and beyond < 2 * layout.BLEND_M):
        return _walk(data, track, rough, fix, EXACT_M)
    along, offset = _blended_networks(data, track, row, fix)
    trusted = layout.TRUSTED_SHARE * corridor
    if max(abs(offset), abs(aside)) <= trusted and beyond < -ROUGH_M:
        return along, offset
    foot, aside = _walk(data, track, rough, fix, EXACT_M)
    beyond = max(-foot, foot - track_length(data, track))
    fade = max((abs(aside) - trusted) / (corridor - trusted), beyond / layout.BLEND_M)
    fade = min(max(fade, 0.0), 1.0)
    return along + fade * (foot - along), offset + fade * (aside - offset)


@subkernel
def frame_at(data: Floats, track: int, along: float) -> tuple[Vector, Vector, Vector, float]:
    """The centreline's point, its unit vectors forward and to the left, and its curvature."""
    length, step = track_length(data, track), _slot(data, track, layout.STEP)
    inside = min(along, length) if along > 0 else 0.0
    span = min(int(inside / step), int(length / step + 0.5) - 1)
    first = int(_slot(data, track, layout.SPLINE)) + 3 * span
    t = inside / step - span
    x, dx, ddx = _cubic(data, first, t)
    y, dy, ddy = _cubic(data, first + 1, t)
    z, dz, ddz = _cubic(data, first + 2, t)
    forward = unit((dx, dy, dz))
    left = cross(up_at((x, y, z)), forward)
    beyond = along - inside
    point = x + beyond * forward[0], y + beyond * forward[1], z + beyond * forward[2]
    curvature = dot((ddx, ddy, ddz), left) / (dx * dx + dy * dy + dz * dz)
    return point, forward, left, curvature if beyond == 0 else 0.0


@subkernel
def _cubic(data: Floats, first: int, t: float) -> Vector:
    """One axis of a uniform cubic B-spline, with its first and second derivative by t."""
    middle = data[first + 3]
    before, after, last = data[first] - middle, data[first + 6] - middle, data[first + 9] - middle
    slope, bend, twist = (after - before) / 2, after + before, last - 3 * after - before
    return (
        middle + bend / 6 + t * (slope + t * (bend / 2 + t * twist / 6)),
        slope + t * (bend + t * twist / 2),
        bend + t * twist,
    )


@subkernel
def _walk(
    data: Floats, track: int, along: float, fix: Vector, within_m: float
) -> tuple[float, float]:
    """Newton's steps towards the foot of the fix, until one is shorter than `within_m`."""
    aside = math.nan
    for _ in range(STRIDES):
        point, forward, left, curvature = frame_at(data, track, along)
        reach = minus(fix, point)
        aside = dot(reach, left)
        stride = dot(reach, forward) / max(1 - curvature * aside, 0.5)
        along += min(max(stride, -STRIDE_M), STRIDE_M)
        if not abs(stride) > within_m:
            break
    return along, aside


@subkernel
def _blended_networks(data: Floats, track: int, row: int, fix: Vector) -> tuple[float, float]:
    """The answer of this row's network, shared with its neighbour's near their border."""
    width = layout.NETWORK_WIDTH
    along, offset = _network(data, int(data[row + 1]), fix)
    if along < data[row] + layout.BLEND_M and data[row] > 0:
        other, border, side = row - width, data[row], -1.0
    elif along > data[row + width] - layout.BLEND_M and data[row + width] < track_length(
        data, track
    ):
        other, border, side = row + width, data[row + width], 1.0
    else:
        return along, offset
    other_along, other_offset = _network(data, int(data[other + 1]), fix)
    past = side * ((along + other_along) / 2 - border)
    share = min(max(0.5 + past / (2 * layout.BLEND_M), 0.0), 1.0)
    return along + share * (other_along - along), offset + share * (other_offset - offset)


@subkernel
def _network(data: Floats, place: int, fix: Vector) -> tuple[float, float]:
    """Each output is a + b·x + c·y + Σ wᵢ·√(|p − centreᵢ|² + shape²), p = (x, y) in metres."""
    local = minus(fix, _vector(data, place + layout.ORIGIN))
    x = dot(local, _vector(data, place + layout.X_AXIS))
    y = dot(local, _vector(data, place + layout.Y_AXIS))
    along = dot((1.0, x, y), _vector(data, place + layout.ALONG_PLANE))
    offset = dot((1.0, x, y), _vector(data, place + layout.OFFSET_PLANE))
    shape = data[place + layout.SHAPE_M2]
    centre = place + layout.NETWORK_HEAD
    for _ in range(int(data[place + layout.CENTRE_COUNT])):
        activation = math.sqrt((x - data[centre]) ** 2 + (y - data[centre + 1]) ** 2 + shape)
        along += data[centre + 2] * activation
        offset += data[centre + 3] * activation
        centre += layout.CENTRE_WIDTH
    return along, offset


@subkernel
def _vector(data: Floats, place: int) -> Vector:
    return data[place], data[place + 1], data[place + 2]


@subkernel
def _slot(data: Floats, track: int, slot: int) -> float:
    return data[layout.FIRST_TRACK + track * layout.TRACK_SLOTS + slot]


@subkernel
def _row(data: Floats, track: int, slot: int, width: int, along: float) -> int:
    """The place of the profile's last row at or before `along`. It is never the final row."""
    place = int(_slot(data, track, slot))
    buckets = data[place + layout.BUCKET_COUNT]
    first = place + layout.FIRST_BUCKET + int(buckets)
    if not along >= 0:
        return first
    bucket = int(min(along / layout.BUCKET_M, buckets - 1))
    row = first + width * int(data[place + layout.FIRST_BUCKET + bucket])
    last = first + width * (int(data[place + layout.ROW_COUNT]) - 2)
    while row < last and data[row + width] <= along:
        row += width
    return row


@subkernel
def _between(data: Floats, row: int, width: int, column: int, along: float) -> float:
    share = (along - data[row]) / (data[row + width] - data[row])
    return data[row + column] + share * (data[row + width + column] - data[row + column])
