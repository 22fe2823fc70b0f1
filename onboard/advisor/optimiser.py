"""Dynamic programming over position, speed and the notch in use.

The cost is the energy, plus a price for each second. Changes of notch and the motors' heat are
priced in seconds too. A backward pass tabulates the cost to the end; a forward pass then drives
the exact motion, taking the cheapest control at each node. So the table's coarseness can cost a
little energy, but can never break a limit.
"""

import math

from drivers.common.arrays import Floats
from drivers.common.jit import kernel, subkernel
from onboard.advisor.layout import (
    CEILING,
    COAST,
    DISTANCE,
    DWELL,
    FLOOR,
    FOCUS,
    FOCUS_WIDTH,
    GRADE_FORCE,
    HEAT_LEVEL,
    HEAT_PRICE,
    HEAT_TIME,
    MAX_RISE,
    MODEL,
    RETURNED_SHARE,
    SPEED,
    STEPPED,
)
from onboard.advisor.motion import (
    CRAWL_MPS,
    EXACT_ROUNDS,
    STALLED,
    account,
    free_speed,
    overheats,
    steady_rise,
    strongest,
    take_step,
    try_step,
    usable,
)

# Slots of `prices`, in joules: for a second, and for a change of notch.
PER_SECOND, PER_CHANGE = range(2)
# Slots of `best[node, speed]`: the speed, the least cost to the end, and the time that it takes.
GRID_SPEED, COST, TIME_TO_GO, BEST_COLUMNS = range(4)

# With a notch table, less than a notch's force means switching it off and on within the step.
CHANGES_IN_A_CUT_STEP = 2.0
# Of notches that are all cut back to the same force, this much (J per m/s) favours the lowest.
OVERSHOOT_PRICE = 10.0
# Left below the heating limit, so that the last adjustment of the time does not run into it.
HEAT_MARGIN_C = 0.5


@subkernel
def worth_trying(train: Floats, controls: Floats, control: int, speed: float) -> bool:
    """A brake that returns nothing is left to the guard, which applies it as late as it can."""
    # Both arrays are read before any branch, so that their references are not counted.
    regenerates, is_usable = train[RETURNED_SHARE] > 0, usable(controls, control, speed)
    return is_usable and (control >= COAST or regenerates)


@subkernel
def _squeezed(course: Floats, node: int, speed: float) -> float:
    offset = speed - course[node, FOCUS]
    return offset / (course[node, FOCUS_WIDTH] + abs(offset))


@kernel("void(f8[:, ::1], f8[:, :, ::1], i8)")
def lay_grid(course: Floats, best: Floats, node: int) -> None:
    """Speeds from floor to ceiling, evenly spaced once squeezed, and so closest at the focus."""
    low = _squeezed(course, node, course[node, FLOOR])
    high = _squeezed(course, node, course[node, CEILING])
    for row in range(best.shape[1]):
        squeezed = low + (high - low) * row / (best.shape[1] - 1)
        offset = course[node, FOCUS_WIDTH] * squeezed / (1 - abs(squeezed))
        best[node, row, GRID_SPEED] = max(course[node, FOCUS] + offset, 0.0)


@subkernel
def place_on_grid(best: Floats, node: int, near: int, speed: float) -> tuple[int, float]:
    """The row below `speed`, sought from the row `near`, and the share of the way to the next.

    The share is one of kinetic energy, in which the cost is nearly linear.
    """
    row = min(near, best.shape[1] - 2)
    while row > 0 and best[node, row, GRID_SPEED] > speed:
        row -= 1
    while row < best.shape[1] - 2 and best[node, row + 1, GRID_SPEED] < speed:
        row += 1
    low, high = best[node, row, GRID_SPEED], best[node, row + 1, GRID_SPEED]
    if speed <= low or high <= low:
        return row, 0.0
    return row, min((speed - low) * (speed + low) / ((high - low) * (high + low)), 1.0)


@subkernel
def cut_back(course: Floats, node: int, speed: float, free: float) -> float:
    """The end speed of a step that would reach `free`."""
    after = min(max(free, 0.0), course[node + 1, CEILING])
    return after if speed + after > 0 else 0.01 * CRAWL_MPS


@subkernel
def step_cost(
    train: Floats,
    controls: Floats,
    course: Floats,
    prices: Floats,
    node: int,
    speed: float,
    free: float,
    control: int,
    spent: tuple[float, float, float],
) -> float:
    """`spent` is the step's `account`.

    That is not called from here, and no array is used in a branch. Either would make numba count
    the references to the arrays, which doubles the time of a plan.
    """
    (seconds, force, energy), after = spent, cut_back(course, node, speed, free)
    excess = steady_rise(controls, control, 0.5 * (speed + after), force) - course[node, HEAT_LEVEL]
    heat_s = course[node, HEAT_PRICE] * excess * seconds / train[HEAT_TIME]
    cost = energy + prices[PER_SECOND] * (seconds + heat_s)
    switching = train[STEPPED] * CHANGES_IN_A_CUT_STEP * prices[PER_CHANGE]
    if free > after and control > COAST:
        cost += OVERSHOOT_PRICE * (free - after) + switching
    return cost


@subkernel
def between(table: Floats, node: int, below: int, share: float, column: int) -> float:
    low = table[node, below, column]
    return low + share * (table[node, below + 1, column] - low)


@kernel(f"void({MODEL}, f8[::1], f8[:, :, ::1], f8[:, :, ::1])")
def tabulate(
    train: Floats, controls: Floats, course: Floats, prices: Floats, costs: Floats, best: Floats
) -> None:
    """Fill `costs[node, speed, control in use]` and `best` backwards from their last rows."""
    for node in range(len(course) - 2, -1, -1):
        step_m = course[node + 1, DISTANCE] - course[node, DISTANCE]
        grade_n = course[node, GRADE_FORCE]
        lay_grid(course, best, node)
        for row in range(best.shape[1]):
            speed, below = best[node, row, GRID_SPEED], row
            # Full power is always allowed, so that every speed has a finite cost.
            last_resort = strongest(controls, speed)
            least, time_to_go = math.inf, 0.0
            for control in range(len(controls)):
                costs[node, row, control] = math.inf
                if not worth_trying(train, controls, control, speed):
                    continue
                free = free_speed(train, controls, step_m, grade_n, speed, control, 1)
                if free < course[node + 1, FLOOR] and control != last_resort:
                    continue
                after = cut_back(course, node, speed, free)
                spent = account(train, controls, step_m, grade_n, speed, after, control)
                cost = step_cost(train, controls, course, prices, node, speed, free, control, spent)
                below, share = place_on_grid(best, node + 1, below, after)
                cost += between(costs, node + 1, below, share, control)
                costs[node, row, control] = cost
                if cost < least:
                    least = cost
                    time_to_go = spent[0] + between(best, node + 1, below, share, TIME_TO_GO)
            best[node, row, COST] = least
            best[node, row, TIME_TO_GO] = time_to_go + course[node, DWELL]
            changed = least + prices[PER_CHANGE]
            for control in range(len(controls)):
                costs[node, row, control] = min(costs[node, row, control], changed)


@subkernel
def _stays_cool(
    train: Floats, controls: Floats, course: Floats, run: Floats, node: int, control: int
) -> bool:
    if train[MAX_RISE] == math.inf:
        return True
    if try_step(train, controls, course, run, node, control) == STALLED:
        return False
    return not overheats(train, controls, run, node, train[MAX_RISE] - HEAT_MARGIN_C)


@kernel(f"i8({MODEL}, f8[:, ::1], f8[::1], f8[:, :, ::1], f8[:, :, ::1])")
def steer(
    train: Floats,
    controls: Floats,
    course: Floats,
    run: Floats,
    prices: Floats,
    costs: Floats,
    best: Floats,
) -> int:
    """Drive the cheapest controls from the state in `run[0]`. Returns the last node reached."""
    in_use, below = -1, 0
    for node in range(len(course) - 1):
        speed, grade_n = run[node, SPEED], course[node, GRADE_FORCE]
        step_m = course[node + 1, DISTANCE] - course[node, DISTANCE]
        chosen, least = strongest(controls, speed), math.inf
        for control in range(len(controls)):
            if not worth_trying(train, controls, control, speed):
                continue
            free = free_speed(train, controls, step_m, grade_n, speed, control, EXACT_ROUNDS)
            if free < course[node + 1, FLOOR]:
                continue
            after = cut_back(course, node, speed, free)
            spent = account(train, controls, step_m, grade_n, speed, after, control)
            cost = step_cost(train, controls, course, prices, node, speed, free, control, spent)
            below, share = place_on_grid(best, node + 1, below, after)
            cost += between(costs, node + 1, below, share, control)
            if control != in_use:
                cost += prices[PER_CHANGE]
            if cost < least and _stays_cool(train, controls, course, run, node, control):
                chosen, least = control, cost
        if not take_step(train, controls, course, run, node, chosen, False):
            return node
        in_use = chosen
    return len(course) - 1
