"""Deceleration curves. Between steps of speed and of gradient, Δ(v²) = 2·A·Δx.

A curve is rows of (x, v²) that run backwards from its end, with straight lines between them.
`slopes` is rows of (from x, what the gradient adds to A), and `steps` is rows of (from v², A).
"""

import math

from drivers.common.arrays import Floats
from drivers.common.jit import kernel, subkernel

TABLE = "float64[:, ::1]"
X, SQUARE = 0, 1
FROM, DECELERATION = 0, 1


@subkernel
def row_before(table: Floats, value: float) -> int:
    """The last row that starts below `value`, or else the first."""
    low, high = 0, len(table)
    while high - low > 1:
        middle = (low + high) // 2
        if table[middle, FROM] < value:
            low = middle
        else:
            high = middle
    return low


@kernel(f"UniTuple(float64, 2)({TABLE}, {TABLE}, float64, float64, float64)")
def run_on(
    slopes: Floats, steps: Floats, foot_m: float, foot_square: float, end_square: float
) -> tuple[float, float]:
    """Where the curve through the foot has come down to `end_square`, as (x, v²).

    If a descent keeps it from coming down, the curve ends at its foot.
    """
    x, square = foot_m, foot_square
    slope, step = row_before(slopes, x), row_before(steps, square)
    while square > end_square:
        room = slopes[slope + 1, FROM] - x if slope + 1 < len(slopes) else math.inf
        rate = 2 * (steps[step, DECELERATION] + slopes[slope, DECELERATION])
        if rate <= 0:
            return foot_m, foot_square
        floor = max(end_square, steps[step, FROM])
        if square - floor <= rate * room:
            x, square, step = x + (square - floor) / rate, floor, step - 1
        else:
            x, square, slope = x + room, square - rate * room, slope + 1
    return x, square


@subkernel
def _least(table: Floats, rows: int) -> float:
    least = math.inf
    for row in range(rows):
        least = min(least, table[row, DECELERATION])
    return least


@subkernel
def _step_taken(steps: Floats, step: int, square: float, gradient_mps2: float) -> tuple[int, float]:
    """The step of speed that the curve runs in next, and the rate at which v² rises backwards."""
    while step + 1 < len(steps) and square >= steps[step + 1, FROM]:
        step += 1
    rate = 2 * (steps[step, DECELERATION] + gradient_mps2)
    if rate < 0 and square <= steps[step, FROM]:
        below = 2 * (steps[step - 1, DECELERATION] + gradient_mps2) if step else 0.0
        # The brakes may hold just below this step and not above it. Then the curve stays on it.
        return (step - 1, below) if below < 0 else (step, 0.0)
    return step, rate


@kernel(f"int64({TABLE}, {TABLE}, {TABLE}, float64, float64, float64)")
def trace(
    curves: Floats, slopes: Floats, steps: Floats, x: float, square: float, top_square: float
) -> int:
    """Write the curve that ends at (x, v²), and return its number of rows.

    It needs at most (len(slopes) + 1) · (len(steps) + 1) rows. Where A ≤ 0 the curve falls
    backwards, as far as 0: no speed is low enough there. If that happens nowhere, the part above
    `top_square` is one line, at the least deceleration that there is.
    """
    least_rate = 2 * (_least(steps, len(steps)) + _least(slopes, row_before(slopes, x) + 1))
    slope, step = row_before(slopes, x), row_before(steps, square)
    row = 0
    while True:
        curves[row, X], curves[row, SQUARE] = x, square
        row += 1
        if slope < 0:
            return row
        if square > top_square and least_rate > 0:
            x, square, slope = slopes[0, FROM], square + least_rate * (x - slopes[0, FROM]), -1
            continue
        room = max(0.0, x - slopes[slope, FROM])
        step, rate = _step_taken(steps, step, square, slopes[slope, DECELERATION])
        if rate > 0:
            bound = steps[step + 1, FROM] if step + 1 < len(steps) else math.inf
        else:
            bound = steps[step, FROM]
        if rate != 0 and (bound - square) / rate < room:
            x, square = x - (bound - square) / rate, bound
        else:
            x, square, slope = x - room, max(0.0, square + rate * room), slope - 1


@subkernel
def _square_at(curves: Floats, row: int, x: float) -> float:
    """On the line from `row` forwards to the row before it."""
    width = curves[row - 1, X] - curves[row, X]
    share = (x - curves[row, X]) / width if width > 0 else 1.0
    return curves[row, SQUARE] + share * (curves[row - 1, SQUARE] - curves[row, SQUARE])


@subkernel
def place_of(curves: Floats, first: int, last: int, front_m: float, speed_mps: float) -> float:
    """The first place, from the front on, at which the curve is down to this speed."""
    square = speed_mps * speed_mps
    for row in range(last - 1, first, -1):
        if curves[row - 1, X] <= front_m:
            continue
        x = max(front_m, curves[row, X])
        here = _square_at(curves, row, x) if x > curves[row, X] else curves[row, SQUARE]
        there = curves[row - 1, SQUARE]
        if here <= square:
            return x
        if there <= square:
            return x + (curves[row - 1, X] - x) * (here - square) / (here - there)
    return max(front_m, curves[first, X])


@subkernel
def speed_by(curves: Floats, first: int, last: int, front_m: float, x: float) -> float:
    """The curve's lowest speed from the front up to x. Beyond its end that is 0."""
    if x >= curves[first, X]:
        return 0.0
    least = math.inf
    for row in range(last - 1, first, -1):
        if curves[row, X] > x:
            break
        if curves[row - 1, X] > front_m:
            near = _square_at(curves, row, max(front_m, curves[row, X]))
            least = min(least, near, _square_at(curves, row, min(x, curves[row - 1, X])))
    return math.sqrt(max(0.0, least))
