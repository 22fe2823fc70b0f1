"""Which tracks pass near a point: a search of the map's hashed grid of cubes."""

import math

from drivers.common.arrays import Floats
from drivers.common.jit import READ_ONLY, kernel, subkernel
from maps import layout
from maps.earth import EQUATOR_RADIUS_M, Vector, cartesian, dot, minus, up_at
from maps.kernels import frame_at, locate_point, track_length
from maps.layout import CELL_M, CELL_PRIMES, PIECE_M

HIT_WIDTH = 4  # distance, track, along, offset
HALF_DIAGONAL_M = CELL_M * math.sqrt(3) / 2


@subkernel
def _try_piece(
    data: Floats, piece: int, fix: Vector, radius_m: float, hits: Floats, count: int
) -> int:
    """Add a hit if the track comes nearest to the fix within this piece, or ends in it."""
    track, number = divmod(int(data[piece]), layout.PIECES_PER_TRACK)
    start = number * PIECE_M
    length = track_length(data, track)
    end = min(start + PIECE_M, length)
    point, forward, _, _ = frame_at(data, track, start)
    reach = minus(fix, point)
    before = dot(reach, forward) < 0
    if dot(reach, reach) > (radius_m + PIECE_M) ** 2 or (before and start > 0):
        return count
    point, forward, _, _ = frame_at(data, track, end)
    if not before and dot(minus(fix, point), forward) >= 0 and end < length:
        return count
    along, offset = locate_point(data, track, start if before else (start + end) / 2, fix)
    distance = math.hypot(offset, max(-along, along - length, 0.0))
    if not distance <= radius_m:
        return count
    at = HIT_WIDTH * count
    if at < len(hits):
        hits[at], hits[at + 1], hits[at + 2], hits[at + 3] = distance, track, along, offset
    return count + 1


@subkernel
def _cells(centre: float, reach_m: float) -> tuple[int, int]:
    return math.floor((centre - reach_m) / CELL_M), math.floor((centre + reach_m) / CELL_M) + 1


@kernel(f"int64({READ_ONLY}, float64, float64, float64, float64[::1])")
def search(data: Floats, lat: float, lon: float, radius_m: float, hits: Floats) -> int:
    """Fill `hits` and return their count, which may exceed the room. A hit may be repeated."""
    if not (math.isfinite(lat) and math.isfinite(lon) and radius_m >= 0):
        return 0
    fix = cartesian(lat, lon)
    place = int(data[layout.INDEX])
    buckets = int(data[place])
    pieces = place + buckets + 2
    reach_m, count = radius_m + PIECE_M / 2, 0
    if (2 * reach_m / CELL_M) ** 3 > 8 * buckets:
        # There are more cubes to look into than pieces to try.
        for piece in range(pieces, len(data)):
            count = _try_piece(data, piece, fix, radius_m, hits, count)
        return count
    up, depth_m = up_at(fix), HALF_DIAGONAL_M + reach_m**2 / EQUATOR_RADIUS_M
    for i in range(*_cells(fix[0], reach_m)):
        for j in range(*_cells(fix[1], reach_m)):
            for k in range(*_cells(fix[2], reach_m)):
                middle = (i + 0.5) * CELL_M, (j + 0.5) * CELL_M, (k + 0.5) * CELL_M
                if abs(dot(minus(middle, fix), up)) > depth_m:
                    continue
                key = i * CELL_PRIMES[0] + j * CELL_PRIMES[1] + k * CELL_PRIMES[2]
                bucket = place + 1 + key % buckets
                for number in range(int(data[bucket]), int(data[bucket + 1])):
                    count = _try_piece(data, pieces + number, fix, radius_m, hits, count)
    return count
