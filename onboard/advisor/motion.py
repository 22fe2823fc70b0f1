"""The train's motion over one step of a course, and the guard that keeps it within its limits.

Acceleration is constant over a step, and every force is taken at the step's mean speed. So forces
and energy follow from the positions and speeds alone.
"""

import math

from drivers.common.arrays import Floats
from drivers.common.jit import kernel, subkernel
from onboard.advisor.layout import (
    BRAKE_FORCE,
    CEILING,
    COAST,
    COASTING_RESISTANCE,
    CONTROL,
    DEPARTURE,
    DISTANCE,
    DRAW,
    DWELL,
    ENERGY,
    FLOOR,
    FORCE,
    GRADE_FORCE,
    GUARD,
    HEAT_GUARD,
    HEAT_TIME,
    INERTIA,
    MAX_DECELERATION,
    MAX_RISE,
    MODEL,
    POWERING_RESISTANCE,
    RETURNED_SHARE,
    RISE,
    SPEED,
    SPEED_GUARD,
    STALL_GUARD,
    STEADY_RISE,
    TABLE_STEP_MPS,
    TIME,
    UNGUARDED,
    USABLE,
    WHEEL_FORCE,
    Integers,
)

STALLED = -1.0
# Newton's method settles to a micrometre a second in three rounds, except at a table's corner.
EXACT_ROUNDS = 6
# No run is planned slower than this between its stops.
CRAWL_MPS = 0.5
# A notch that would overheat the motors is taken up only if it can be held this long.
HEAT_HOLD_S = 40.0


@subkernel
def look_up(controls: Floats, control: int, speed: float, column: int) -> float:
    place = min(speed * (1 / TABLE_STEP_MPS), controls.shape[1] - 2.0)
    row = int(place)
    low = controls[control, row, column]
    return low + (place - row) * (controls[control, row + 1, column] - low)


@subkernel
def usable(controls: Floats, control: int, speed: float) -> bool:
    return look_up(controls, control, speed, USABLE) > 0.5


@subkernel
def strongest(controls: Floats, speed: float) -> int:
    """The notch that pulls hardest; of equals the highest, which goes on doing so."""
    best, most = COAST, 0.0
    for control in range(COAST + 1, controls.shape[0]):
        force = look_up(controls, control, speed, FORCE)
        if force >= most and usable(controls, control, speed):
            best, most = control, force
    return best


@subkernel
def resistance(train: Floats, powering: bool, speed: float) -> float:
    slot = POWERING_RESISTANCE if powering else COASTING_RESISTANCE
    return train[slot] + speed * (train[slot + 1] + speed * train[slot + 2])


@subkernel
def free_speed(
    train: Floats,
    controls: Floats,
    step_m: float,
    grade_n: float,
    speed: float,
    control: int,
    rounds: int,
) -> float:
    """The v₁ of m (v₁² − v₀²) / 2s = F(v̄) − R(v̄) − G, or STALLED.

    Each round takes the net force as a line about the last v̄, and solves the quadratic. That is
    stable on the steep curves of series motors, where plain iteration is not.
    """
    reach = step_m / train[INERTIA]
    slot = POWERING_RESISTANCE if control > COAST else COASTING_RESISTANCE
    # Read before the loop: an array that is used after it would have its references counted.
    gentlest = speed * speed - 2 * step_m * train[MAX_DECELERATION]
    mean, after = speed, speed
    for _ in range(rounds):
        place = min(mean * (1 / TABLE_STEP_MPS), controls.shape[1] - 2.0)
        row = int(place)
        rise = controls[control, row + 1, FORCE] - controls[control, row, FORCE]
        net = controls[control, row, FORCE] + (place - row) * rise - grade_n
        net -= resistance(train, control > COAST, mean)
        slope = min(rise * (1 / TABLE_STEP_MPS), 0.0) if control > COAST else 0.0
        slope -= train[slot + 1] + 2 * mean * train[slot + 2]
        half = 0.5 * reach * slope
        square = speed * speed + 2 * reach * (net + slope * (0.5 * speed - mean))
        after = half + math.sqrt(half * half + square) if square >= 0 else STALLED
        mean = 0.5 * (speed + max(after, 0.0))
    if control < COAST and gentlest > 0:
        after = max(after, math.sqrt(gentlest))
    return after


@subkernel
def account(
    train: Floats,
    controls: Floats,
    step_m: float,
    grade_n: float,
    speed: float,
    after: float,
    control: int,
) -> tuple[float, float, float]:
    """The time, the force at the wheels and the energy from the line, for a step's two speeds."""
    mean = 0.5 * (speed + after)
    seconds = step_m / mean
    needed = train[INERTIA] * mean * (after - speed) / step_m + grade_n
    if control > COAST:
        force = needed + resistance(train, True, mean)
        if force > 0:
            return seconds, force, force * look_up(controls, control, mean, DRAW) * seconds
    force = min(needed + resistance(train, False, mean), 0.0)
    regenerative = max(force, look_up(controls, 0, mean, FORCE))
    return seconds, force, regenerative * step_m * train[RETURNED_SHARE]


@subkernel
def steady_rise(controls: Floats, control: int, speed: float, force: float) -> float:
    """Less than the notch's force means that the notch is on for that share of the time."""
    share = min(max(force, 0.0) / max(look_up(controls, control, speed, FORCE), 1.0), 1.0)
    return share * look_up(controls, control, speed, STEADY_RISE)


@subkernel
def warmed(train: Floats, rise: float, steady: float, seconds: float) -> float:
    return steady + (rise - steady) * math.exp(-seconds / train[HEAT_TIME])


@kernel(f"void({MODEL}, f8[:, ::1], i8, f8, i8)")
def record_step(
    train: Floats,
    controls: Floats,
    course: Floats,
    run: Floats,
    node: int,
    after: float,
    control: int,
) -> None:
    """Fill in the step from `node`, which ends at the speed `after`."""
    speed = run[node, SPEED]
    step_m = course[node + 1, DISTANCE] - course[node, DISTANCE]
    seconds, force, energy = account(
        train, controls, step_m, course[node, GRADE_FORCE], speed, after, control
    )
    leaves = max(run[node, TIME] + course[node, DWELL], course[node, DEPARTURE])
    rise = warmed(train, run[node, RISE], 0.0, leaves - run[node, TIME])
    steady = steady_rise(controls, control, 0.5 * (speed + after), force)
    run[node, CONTROL], run[node, WHEEL_FORCE] = control, force
    run[node + 1, SPEED], run[node + 1, TIME] = after, leaves + seconds
    run[node + 1, ENERGY] = run[node, ENERGY] + energy
    run[node + 1, RISE] = warmed(train, rise, steady, seconds)


@subkernel
def try_step(
    train: Floats, controls: Floats, course: Floats, run: Floats, node: int, control: int
) -> float:
    """Record the step, cut back to the ceiling, and return the speed that it would have reached."""
    speed = run[node, SPEED]
    step_m = course[node + 1, DISTANCE] - course[node, DISTANCE]
    free = free_speed(
        train, controls, step_m, course[node, GRADE_FORCE], speed, control, EXACT_ROUNDS
    )
    after = min(free, course[node + 1, CEILING])
    if free == STALLED or speed + after <= 0:
        return STALLED
    record_step(train, controls, course, run, node, after, control)
    run[node, GUARD] = SPEED_GUARD if free > after else UNGUARDED
    return free


@subkernel
def overheats(train: Floats, controls: Floats, run: Floats, node: int, max_rise: float) -> bool:
    """Whether the recorded step passes `max_rise`, or takes up a notch that soon would."""
    if run[node + 1, RISE] > max(max_rise, run[node, RISE]):
        return True
    control = int(run[node, CONTROL])
    if node > 0 and control == run[node - 1, CONTROL]:
        return False
    steady = steady_rise(controls, control, run[node, SPEED], run[node, WHEEL_FORCE])
    return steady > max_rise and warmed(train, run[node, RISE], steady, HEAT_HOLD_S) > max_rise


@subkernel
def _next_cooler(controls: Floats, control: int, speed: float) -> int:
    """The strongest notch that heats the motors less than `control`."""
    too_hot = look_up(controls, control, speed, STEADY_RISE)
    best, most = COAST, 0.0
    for other in range(COAST + 1, controls.shape[0]):
        force = look_up(controls, other, speed, FORCE)
        cooler = look_up(controls, other, speed, STEADY_RISE) < too_hot
        if cooler and force > most and usable(controls, other, speed):
            best, most = other, force
    return best


@kernel(f"b1({MODEL}, f8[:, ::1], i8, i8, b1)")
def take_step(
    train: Floats,
    controls: Floats,
    course: Floats,
    run: Floats,
    node: int,
    control: int,
    keep_moving: bool,
) -> bool:
    """Drive a step under the guard. False if the train comes to a stand.

    The guard takes power off and brakes, for the ceiling and for the motors' heat. It adds power
    only with `keep_moving`, when the train would fall below the floor.
    """
    speed = run[node, SPEED]
    free = try_step(train, controls, course, run, node, control)
    if keep_moving and free < course[node + 1, FLOOR]:
        control = strongest(controls, speed)
        free = try_step(train, controls, course, run, node, control)
        run[node, GUARD] = STALL_GUARD
    while free != STALLED and overheats(train, controls, run, node, train[MAX_RISE]):
        control = _next_cooler(controls, control, speed)
        free = try_step(train, controls, course, run, node, control)
        run[node, GUARD] = HEAT_GUARD
        if control == COAST:
            break
    return free != STALLED


@kernel(f"i8({MODEL}, f8[:, ::1], i8[::1], f8[::1])")
def drive(
    train: Floats, controls: Floats, course: Floats, run: Floats, chosen: Integers, helped: Floats
) -> int:
    """Drive the `chosen` controls from the state in `run[0]`, and return the last node reached.

    A negative control is the strongest notch. Where `helped` is 1 the guard keeps the train moving.
    """
    for node in range(len(course) - 1):
        control = chosen[node] if chosen[node] >= 0 else strongest(controls, run[node, SPEED])
        if not take_step(train, controls, course, run, node, control, helped[node] > 0):
            return node
    return len(course) - 1


@subkernel
def braking_rate(train: Floats, grade_n: float, speed: float) -> float:
    force = train[BRAKE_FORCE] + resistance(train, False, speed) + grade_n
    return min(force / train[INERTIA], train[MAX_DECELERATION])


@kernel(f"i8({MODEL})")
def lower_ceiling(train: Floats, controls: Floats, course: Floats) -> int:
    """Lower CEILING to the braking curves. Returns −1, or a node where even rest is too fast."""
    for node in range(len(course) - 2, -1, -1):
        step_m = course[node + 1, DISTANCE] - course[node, DISTANCE]
        after = speed = course[node + 1, CEILING]
        for _ in range(EXACT_ROUNDS):
            rate = braking_rate(train, course[node, GRADE_FORCE], 0.5 * (speed + after))
            square = after * after + 2 * step_m * rate
            speed = math.sqrt(max(square, 0.0))
        if square <= 0:
            return node
        course[node, CEILING] = min(course[node, CEILING], speed)
    return -1


@kernel(f"void({MODEL})")
def raise_floor(train: Floats, controls: Floats, course: Floats) -> None:
    """Fill FLOOR with the least speeds from which full power reaches the end at its speed."""
    course[-1, FLOOR] = course[-1, CEILING]
    for node in range(len(course) - 2, -1, -1):
        step_m = course[node + 1, DISTANCE] - course[node, DISTANCE]
        high = course[node, CEILING]
        low = speed = min(CRAWL_MPS, high)
        while high - low > 1e-6:
            control = strongest(controls, speed)
            after = free_speed(
                train, controls, step_m, course[node, GRADE_FORCE], speed, control, EXACT_ROUNDS
            )
            if after >= course[node + 1, FLOOR]:
                high = speed
            else:
                low = speed
            speed = 0.5 * (low + high)
        course[node, FLOOR] = high
