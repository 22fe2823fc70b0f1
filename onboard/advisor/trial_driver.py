"""The driver of the trial runs, who knows the optimiser's tables for a ladder of prices.

At each position term he takes the price of a second that brings him in on time from where he is,
and the notch that is cheapest at that price if it is held to the next term.
"""

import math

from drivers.common.arrays import Floats
from drivers.common.jit import kernel, subkernel
from onboard.advisor.layout import (
    COAST,
    DISTANCE,
    FLOOR,
    FORCE,
    GRADE_FORCE,
    INERTIA,
    MODEL,
    SPEED,
    TIME,
    Integers,
)
from onboard.advisor.motion import account, free_speed, look_up, strongest, take_step, usable
from onboard.advisor.optimiser import (
    COST,
    PER_CHANGE,
    PER_SECOND,
    TIME_TO_GO,
    between,
    cut_back,
    place_on_grid,
    step_cost,
    worth_trying,
)

ATTENTIVE = -1
# A train that is early even at the lowest price is braked, by at most this share of its speed.
MOST_SHED = 0.15
# Slots of a rung of the ladder, after its two prices: the arrival that justifies them at the
# start of the leg, and the one that does at its end.
FIRST_DUE, LAST_DUE = 2, 3


@subkernel
def _rung_on_time(
    tables: Floats, ladder: Floats, node: int, progress: float, speed: float, time: float
) -> tuple[int, float, float]:
    """The last rung that is late from here, the share of the way to the next, and the seconds
    that even the first rung has to spare."""
    row, share = place_on_grid(tables[0], node, tables.shape[2] // 2, speed)
    before = 0.0
    for rung in range(len(ladder)):
        due = ladder[rung, FIRST_DUE] * (1 - progress) + ladder[rung, LAST_DUE] * progress
        late = time + between(tables[rung], node, row, share, TIME_TO_GO) - due
        if late <= 0:
            return (rung - 1, before / (before - late), 0.0) if rung else (0, 0.0, -late)
        before = late
    return len(ladder) - 2, 1.0, 0.0


@subkernel
def _held_cost(
    train: Floats,
    controls: Floats,
    course: Floats,
    prices: Floats,
    first: int,
    last: int,
    speed: float,
    control: int,
) -> tuple[float, float]:
    """The cost of holding a control between two nodes, and the speed at the second."""
    total = 0.0
    for node in range(first, last):
        step_m = course[node + 1, DISTANCE] - course[node, DISTANCE]
        grade_n = course[node, GRADE_FORCE]
        free = free_speed(train, controls, step_m, grade_n, speed, control, 1)
        if free < course[node + 1, FLOOR]:
            return math.inf, speed
        after = cut_back(course, node, speed, free)
        spent = account(train, controls, step_m, grade_n, speed, after, control)
        total += step_cost(train, controls, course, prices, node, speed, free, control, spent)
        speed = after
    return total, speed


@subkernel
def _shed_time(
    train: Floats,
    controls: Floats,
    course: Floats,
    first: int,
    last: int,
    speed: float,
    share: float,
) -> int:
    """The strongest step of the brake that takes off no more than this share of the speed."""
    way_m = course[last, DISTANCE] - course[first, DISTANCE]
    wanted_n = train[INERTIA] * min(share, MOST_SHED) * speed * speed / way_m
    for control in range(COAST):
        if (
            usable(controls, control, speed)
            and -look_up(controls, control, speed, FORCE) <= wanted_n
        ):
            return control
    return COAST


# The types of `train, controls, course, tables, ladder, prices`. `prices` is scratch space.
KNOWLEDGE = f"{MODEL}, f8[:, :, :, ::1], f8[:, ::1], f8[::1]"


@subkernel
def _best_control(
    train: Floats,
    controls: Floats,
    course: Floats,
    tables: Floats,
    ladder: Floats,
    prices: Floats,
    decisions: Integers,
    decision: int,
    speed: float,
    time: float,
) -> tuple[int, int]:
    """The control to hold from one of the nodes in `decisions`, and the node where that ends."""
    first = decisions[decision]
    last = decisions[decision + 1] if decision + 1 < len(decisions) else len(course) - 1
    length_m = course[-1, DISTANCE] - course[0, DISTANCE]
    progress = (course[first, DISTANCE] - course[0, DISTANCE]) / length_m
    rung, up, spare_s = _rung_on_time(tables, ladder, first, progress, speed, time)
    for slot in (PER_SECOND, PER_CHANGE):
        prices[slot] = ladder[rung, slot] + up * (ladder[rung + 1, slot] - ladder[rung, slot])
    best, least, row = strongest(controls, speed), math.inf, tables.shape[2] // 2
    for control in range(len(controls)):
        if not worth_trying(train, controls, control, speed):
            continue
        cost, after = _held_cost(train, controls, course, prices, first, last, speed, control)
        row, share = place_on_grid(tables[0], last, row, after)
        cost += (1 - up) * between(tables[rung], last, row, share, COST)
        cost += up * between(tables[rung + 1], last, row, share, COST)
        # With the brakes already on, a step of the regenerative brake costs what coasting does.
        if cost < least or (control == COAST and cost <= least + 1.0 < math.inf):
            best, least = control, cost
    if best == COAST and spare_s > 0:
        to_go_s = ladder[0, LAST_DUE] - spare_s - time
        best = _shed_time(train, controls, course, first, last, speed, spare_s / to_go_s)
    return best, last


@kernel(f"void({KNOWLEDGE}, i8[::1], f8[:, ::1], f8[:, ::1], i8[:, ::1])")
def trial_choices(
    train: Floats,
    controls: Floats,
    course: Floats,
    tables: Floats,
    ladder: Floats,
    prices: Floats,
    decisions: Integers,
    speeds: Floats,
    times: Floats,
    chosen: Integers,
) -> None:
    """Fill `chosen[decision, trial]` for a driver who is put there at each speed and time."""
    for decision in range(len(chosen)):
        for trial in range(speeds.shape[1]):
            speed, time = speeds[decision, trial], times[decision, trial]
            chosen[decision, trial], _ = _best_control(
                train, controls, course, tables, ladder, prices, decisions, decision, speed, time
            )


@kernel(f"i8({KNOWLEDGE}, f8[:, :, ::1], f8[:, ::1], f8[:, ::1], i8[::1], i8[::1], i8[::1])")
def trial_run(
    train: Floats,
    controls: Floats,
    course: Floats,
    tables: Floats,
    ladder: Floats,
    prices: Floats,
    true_controls: Floats,
    true_course: Floats,
    run: Floats,
    decisions: Integers,
    lapses: Integers,
    chosen: Integers,
) -> int:
    """Fill `chosen` for each of the nodes in `decisions`, and return how many were reached.

    The train moves by `true_controls` and `true_course`, which hold a voltage and limits that the
    driver did not expect. Where `lapses` names a control, it is applied in place of his choice.
    """
    for decision in range(len(decisions)):
        first = decisions[decision]
        speed, time = run[first, SPEED], run[first, TIME]
        chosen[decision], last = _best_control(
            train, controls, course, tables, ladder, prices, decisions, decision, speed, time
        )
        applied = chosen[decision] if lapses[decision] == ATTENTIVE else lapses[decision]
        for node in range(first, last):
            if not take_step(train, true_controls, true_course, run, node, applied, True):
                return decision + 1
    return len(decisions)
