"""What moves the position on: the wheels, the accelerometer or neither, and the changes between."""

import math

from maps.jit import kernel, subkernel
from onboard.fuzzy.rules import Floats
from onboard.positioning.filter import kalman as k
from onboard.positioning.filter import learning, predict, travel
from onboard.positioning.filter import state as s
from onboard.positioning.odometry import counters, grip
from onboard.positioning.odometry import slots as u
from onboard.positioning.odometry.slip import EFFORT_MPS2, is_locked, with_effort
from onboard.positioning.odometry.unit import read_unit

# Coasting goes in steps no longer than this. After the longest, the position is lost anyway.
COAST_STEP_S, LONGEST_COAST_S = 0.25, 120.0
# Wheels are taken again when they agree with the filter's speed within this many sigmas.
GRIP_GATE = 4.5
# Wheels that were still while the train was thought to move may be locked, and are not believed
# until they turn: an impossible stop is never a standstill.
STILL_WHEELS_MPS, NEARLY_STOPPED_MPS = 0.3, 1.5
# Wheels that nobody watched may have slipped by this share of the distance.
UNWATCHED_SLIP = 0.02
# The last readings of a unit that fails, and the first after it, are this uncertain.
REBASE_M, REBASE_S = 1.0, 0.05
# Few slips last longer. After this it may be the accelerometer that is wrong.
LONG_BRIDGE_S, CLEAR_EFFORT_MPS2 = 12.0, 0.25
# What a hypothesis loses for a speed that it cannot explain.
MISMATCH_SCORE = 20.0


@subkernel
def catch_up(
    shared: Floats, bank: Floats, data: Floats, model: Floats, unit: Floats, now: float
) -> int:
    """If the driving unit is silent, go on to `now` without it."""
    if now - unit[u.TIME] <= counters.patience_s(unit) or now <= shared[s.TIME]:
        return 0
    _start_coasting(shared, bank)
    return _coast(shared, bank, data, model, unit, now, False)


@subkernel
def _choose_step(shared: Floats, bank: Floats, unit: Floats) -> int:
    mode, state = shared[s.MODE], unit[u.GRIP]
    if mode == s.COASTING:
        return predict.COAST
    if state == u.WARMING or unit[u.TIME] < shared[s.BARRED_UNTIL]:
        if mode == s.ROLLING and unit[u.SLIPPED_AT] == unit[u.TIME]:
            _distrust_last_steps(shared, bank, unit)
        _start_coasting(shared, bank)
        return predict.COAST
    if mode == s.BRIDGING:
        return predict.BRIDGE
    if state == u.BRIDGING:
        shared[s.MODE], shared[s.TRAVEL_FROM] = s.BRIDGING, math.nan
        shared[s.WHEELS_LEAD_M] = shared[s.WHEELS_LEAD_MPS] = 0.0
        return predict.LET_GO
    return predict.ROLL


@subkernel
def _rebase(shared: Floats, bank: Floats, unit: Floats) -> None:
    """The counts start anew, and only the time of arrival joins them to the old ones."""
    shared[s.TRAVEL_FROM] = math.nan
    if (
        unit[u.RESTARTED_AT] == unit[u.TIME]
        and shared[s.ROLLED_AT] > unit[u.TIME] - counters.BOOT_S
    ):
        for number in range(int(shared[s.COUNT])):
            main = k.lane_of(bank[number], s.MAIN)
            k.add_noise(main, s.ALONG, (REBASE_M + REBASE_S * abs(main[s.SPEED])) ** 2)


@subkernel
def _heed_turning_wheels(shared: Floats, bank: Floats, unit: Floats) -> None:
    """Wheels lead under traction and lag under braking. The other way round, or for very long, it
    may be the accelerometer that is wrong."""
    lead, span_s = (
        unit[u.AXLE_A + u.AXLE_SPEED] - unit[u.LIVE + u.SPEED],
        unit[u.TIME] - unit[u.OLDER + u.BORN],
    )
    contrary = with_effort(unit, lead) < 0 and abs(unit[u.EFFORT]) > CLEAR_EFFORT_MPS2
    # A wheel that spins does not stop spinning at the moment that the driver brakes.
    began_as_slip = math.copysign(1.0, lead) * unit[u.OLDER + u.BORN_EFFORT] > EFFORT_MPS2
    shared[s.ROLLED_AT] = unit[u.TIME]
    # The room for them comes gradually: a step in it would be a step in the braking curves.
    gradual = min(max(span_s / LONG_BRIDGE_S - 1, 0.0), 1.0)
    heeded = 1.0 if contrary and not began_as_slip else gradual
    shared[s.WHEELS_LEAD_MPS] += (heeded * lead - shared[s.WHEELS_LEAD_MPS]) * min(
        unit[u.STEP_S], 1.0
    )
    shared[s.WHEELS_LEAD_M] = shared[s.WHEELS_LEAD_MPS] * (span_s + 2)
    if not (contrary and span_s > LONG_BRIDGE_S):
        return
    for number in range(int(shared[s.COUNT])):
        main = k.lane_of(bank[number], s.MAIN)
        main[s.ALONG] += lead * span_s / 2 * (bank[number, s.TRACK] >= 0)
        k.add_noise(main, s.ALONG, (lead * span_s / 4) ** 2)
        k.reset(main, s.SPEED, main[s.SPEED] + lead, 1.0)
        k.reset(main, s.ACCEL, 0.0, travel.ACCEL_SIGMA_MPS2**2)
    unit[u.BIAS_AGE_S] = 0.0
    grip.start_afresh(unit, grip.WARM_UP_S)


@subkernel
def _distrust_last_steps(shared: Floats, bank: Floats, unit: Floats) -> None:
    """Wheels with no accelerometer have done the impossible, and may have begun a while ago."""
    shared[s.TRAVEL_FROM] = math.nan
    for number in range(int(shared[s.COUNT])):
        main = k.lane_of(bank[number], s.MAIN)
        travel.take_speed(main, unit, u.OLDER)
        k.reset(main, s.ACCEL, 0.0, 4 * travel.ACCEL_SIGMA_MPS2**2)
        k.add_noise(main, s.ALONG, unit[u.OLDER + u.P_GG] + unit[u.OLDER + u.GAP_M] ** 2)


@subkernel
def _start_coasting(shared: Floats, bank: Floats) -> None:
    if shared[s.MODE] == s.COASTING:
        return
    shared[s.MODE] = s.COASTING
    for number in range(int(shared[s.COUNT])):
        main = k.lane_of(bank[number], s.MAIN)
        k.reset(main, s.TRAVEL, 0.0, 0.0)
        # What has silenced the wheels may be an emergency stop.
        k.add_noise(main, s.ACCEL, travel.ACCEL_SIGMA_MPS2**2 / 2)


@subkernel
def _coast(
    shared: Floats,
    bank: Floats,
    data: Floats,
    model: Floats,
    unit: Floats,
    until: float,
    has_gyro: bool,
) -> int:
    span_s = 0.0 if shared[s.TIME] == -math.inf else min(until - shared[s.TIME], LONGEST_COAST_S)
    steps, events = math.ceil(span_s / COAST_STEP_S), 0
    for _ in range(steps):
        dt = span_s / steps
        steers = has_gyro and steps == 1
        events |= predict.step_all(shared, bank, data, model, unit, predict.COAST, dt, steers)
    shared[s.TIME] = until
    return events


@subkernel
def _take_wheels(shared: Floats, bank: Floats, unit: Floats) -> int:
    """The wheels grip. If the filter can believe their speed, correct it and let them drive."""
    count, believed = int(shared[s.COUNT]), False
    for number in range(count):
        main = k.lane_of(bank[number], s.MAIN)
        miss, total = _wheel_speed_miss(main, unit)
        believed |= miss * miss <= GRIP_GATE**2 * total
    moving = abs(k.lane_of(bank[0], s.MAIN)[s.SPEED]) > NEARLY_STOPPED_MPS
    if moving and abs(unit[u.LIVE + u.SPEED]) < STILL_WHEELS_MPS:
        unit[u.LOCKED_AT] = unit[u.TIME]
    locked = unit[u.LOCKED_AT] >= unit[u.MOVED_AT] and unit[u.LOCKED_AT] > -math.inf
    if locked or not believed or unit[u.TIME] < shared[s.BARRED_UNTIL]:
        _start_coasting(shared, bank)
        return 0
    coasted = shared[s.MODE] == s.COASTING
    for number in range(count):
        row = bank[number]
        for lane_number in range(1 if coasted else s.LANES):
            score = _correct_by_wheels(shared, k.lane_of(row, lane_number), unit)
            row[s.SCORE] += score if lane_number == s.MAIN else 0.0
        if coasted:
            for slot in range(s.LANE_SIZE, s.LANES * s.LANE_SIZE):
                row[s.HEAD_SIZE + slot] = row[s.HEAD_SIZE + slot - s.LANE_SIZE]
    shared[s.MODE] = s.ROLLING
    return s.RESCORED


@subkernel
def _wheel_speed_miss(lane: Floats, unit: Floats) -> tuple[float, float]:
    wheel_mps = unit[u.LIVE + u.SPEED] / unit[u.TRUE_GAIN]
    k.begin(lane)
    k.senses(lane, s.SPEED, 1.0)
    learning.senses_gain(lane, unit, -wheel_mps)
    noise = unit[u.LIVE + u.P_SS] + unit[u.PULSE_M] ** 2 / 2
    return learning.gain(lane, unit) * wheel_mps - lane[s.SPEED], k.foresee(lane) + noise


@subkernel
def _correct_by_wheels(shared: Floats, lane: Floats, unit: Floats) -> float:
    """Their speed, and their distance if the counts ran on, also mend the position since."""
    miss, total = _wheel_speed_miss(lane, unit)
    if miss * miss > GRIP_GATE**2 * total:
        return -MISMATCH_SCORE
    score = k.log_likelihood(miss * miss / total)
    if shared[s.MODE] == s.BRIDGING:
        # Wheels that lead in the way of the effort may still slip by about that much.
        total += max(with_effort(unit, miss), 0.0) ** 2
    # The wheels must not teach their own size: the smaller it is, the smoother they seem.
    k.correct(lane, miss, total)
    k.spare(lane, s.WEAR, s.BRAKING, miss, total)
    distance_m = unit[u.TRAVEL_M] - shared[s.TRAVEL_FROM]
    if not math.isnan(distance_m):
        k.begin(lane)
        k.senses(lane, s.TRAVEL, 1.0)
        k.senses(lane, s.WEAR, -distance_m)
        miss = (1 + lane[s.WEAR]) * distance_m - lane[s.TRAVEL]
        total = k.foresee(lane) + (UNWATCHED_SLIP * distance_m) ** 2 + unit[u.PULSE_M] ** 2
        if miss * miss <= GRIP_GATE**2 * total:
            k.correct(lane, miss, total)
            k.spare(lane, s.WEAR, s.BRAKING, miss, total)
    return score


@kernel(f"int64({s.ARRAYS}, float64[::1], boolean, {', '.join(['float64'] * 7)})")
def take_odometry(
    shared: Floats,
    bank: Floats,
    data: Floats,
    model: Floats,
    unit: Floats,
    drives: bool,
    t: float,
    seq: float,
    clock_ms: float,
    count_a: float,
    count_b: float,
    force: float,
    yaw_dps: float,
) -> int:
    """One `$ODO` reading, with NaN for what is absent. Returns the events for Python."""
    hints = shared[0 if drives else s.SPARE_HINTS :]
    reading = (t, seq, clock_ms, count_a, count_b)
    order = read_unit(unit, model, hints, reading, force, math.radians(yaw_dps))
    if order == counters.REPEATED or not drives:
        return 0
    if order == counters.BROKEN:
        _rebase(shared, bank, unit)
    kind = _choose_step(shared, bank, unit)
    has_gyro = order == counters.CONTINUOUS and not math.isnan(unit[u.YAW])
    if kind != predict.COAST:
        dt = unit[u.STEP_S]
        events = predict.step_all(shared, bank, data, model, unit, kind, dt, has_gyro)
        shared[s.TIME] = unit[u.TIME]
    elif unit[u.TIME] < shared[s.TIME]:
        # A backlog. Its distance is kept in the unit, and counts once it has caught up.
        return 0
    else:
        has_gyro &= abs(unit[u.TIME] - shared[s.TIME] - unit[u.STEP_S]) < unit[u.STEP_S] / 4
        events = _coast(shared, bank, data, model, unit, unit[u.TIME], has_gyro)
    if unit[u.GRIP] == u.ROLLING and shared[s.MODE] != s.ROLLING:
        events |= _take_wheels(shared, bank, unit)
    if shared[s.MODE] == s.ROLLING:
        shared[s.TRAVEL_FROM], shared[s.ROLLED_AT] = unit[u.TRAVEL_M], unit[u.TIME]
    elif shared[s.MODE] == s.BRIDGING and not is_locked(unit):
        _heed_turning_wheels(shared, bank, unit)
    shared[s.LAST_ACCEL] = unit[u.RAW_ACCEL]
    steady = unit[u.OLDER + u.BORN_EFFORT] - unit[u.GRAVITY]
    shared[s.STEADY_ACCEL] = steady if math.isnan(unit[u.FORCE]) else math.nan
    return events
