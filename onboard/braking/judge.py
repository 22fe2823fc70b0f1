"""One train, at one instant, against its ceiling and every target (Subset-026, 3.13.9 and 10).

`targets` has a row a target, and `profile` rows of (from, to, limit). The verdict goes into `out`.
"""

import math

from drivers.common.arrays import Floats
from drivers.common.jit import kernel, subkernel
from drivers.common.units import KMH_PER_MPS
from onboard.braking.buildup import Motion, by_etcs, over_the_hills
from onboard.braking.curves import SQUARE, TABLE, X, place_of, row_before, speed_by

T_WARNING_S = 2.0
T_DRIVER_S = 4.0
# A limit in km/h that has been to m/s and rounded is not thereby exceeded.
SAME_SPEED_MPS = 0.005

NORMAL, INDICATION, OVERSPEED, WARNING, SERVICE, EMERGENCY = range(6)

# Columns of `targets`. A target that is not in force ends at −∞.
AT, ENDS, SPEED, RELEASE = range(4)
T_TRACTION, T_BEREM, T_BS = range(4, 7)
EBD_FIRST, EBD_LAST, SBD_FIRST, SBD_LAST = range(7, 11)
# Where a signal trips the train. The last two are worked out at each frame: the release speed as
# the ceiling caps it, and the speed up to which the target gives no more than Indication.
TRIPS_AT, CAPPED, FLOOR = range(11, 14)
TARGET_WIDTH = 14

# Slots of `out`. A latched status ends at ALLOWED: the permitted speed, or a release speed.
LEVEL, CEILING, ALLOWED, PERMITTED, WARNING_AT, SERVICE_AT, EMERGENCY_AT = range(7)
# SHOWN and CAUSE are rows of `targets`, or −1 for none and for the ceiling.
SHOWN, MONITORING, TO_INDICATION, RELEASE_AT, CAUSE = range(7, 12)
OUT_SIZE = 12

CEILING_MONITORING, TARGET_MONITORING, RELEASE_MONITORING = range(3)

Fronts = tuple[float, float]  # max safe, estimated


@subkernel
def _margin(limit_mps: float, low_kmh: float, high_kmh: float, high_at_kmh: float) -> float:
    share = min(1.0, max(0.0, (limit_mps * KMH_PER_MPS - 110) / (high_at_kmh - 110)))
    return (low_kmh + share * (high_kmh - low_kmh)) / KMH_PER_MPS


@subkernel
def _thresholds(limit_mps: float) -> tuple[float, float, float]:
    """A limit plus dV_warning, dV_sbi and dV_ebi."""
    return (
        limit_mps + _margin(limit_mps, 4.0, 5.0, 140.0),
        limit_mps + _margin(limit_mps, 5.5, 10.0, 210.0),
        limit_mps + _margin(limit_mps, 7.5, 15.0, 210.0),
    )


@kernel("float64(float64)")
def foot_speed(target_mps: float) -> float:
    """The speed at which the emergency curve passes a target."""
    return _thresholds(target_mps)[2] if target_mps > 0 else 0.0


@kernel("float64(float64)")
def indication_s(service_buildup_s: float) -> float:
    return max(0.8 * service_buildup_s, 5.0) + T_DRIVER_S


@subkernel
def _before_braking(target: Floats, motion: Motion) -> tuple[float, float, float]:
    return by_etcs(motion, target[SPEED], target[T_TRACTION], target[T_BEREM])


@subkernel
def _room(target: Floats, curves: Floats, fronts: Fronts, motion: Motion) -> tuple[float, float]:
    """Metres left to the emergency and to the service intervention.

    A signal has a service curve too, which is judged by the estimated front.
    """
    front_m, estimate_m = fronts
    v_bec, d_bec, _ = _before_braking(target, motion)
    first, last = int(target[EBD_FIRST]), int(target[EBD_LAST])
    to_emergency_m = to_service_m = place_of(curves, first, last, front_m, v_bec) - d_bec - front_m
    first, last = int(target[SBD_FIRST]), int(target[SBD_LAST])
    if last > first:
        to_curve_m = place_of(curves, first, last, estimate_m, motion[0]) - estimate_m
        to_service_m = min(to_service_m, to_curve_m)
    return to_emergency_m, to_service_m - motion[0] * target[T_BS]


@subkernel
def _limit_speed(
    target: Floats, curves: Floats, fronts: Fronts, motion: Motion, lead_s: float, service: bool
) -> float:
    """The speed of the limit that lies `lead_s` before the emergency intervention."""
    front_m, estimate_m = fronts
    _, d_bec, deltas = _before_braking(target, motion)
    lead_m = motion[0] * lead_s
    first, last = int(target[EBD_FIRST]), int(target[EBD_LAST])
    speed = speed_by(curves, first, last, front_m, front_m + d_bec + lead_m) - deltas
    first, last = int(target[SBD_FIRST]), int(target[SBD_LAST])
    if service and last > first:
        speed = min(speed, speed_by(curves, first, last, estimate_m, estimate_m + lead_m))
    return speed


@subkernel
def _least_to_indication(
    target: Floats, curves: Floats, front_m: float, motion: Motion, highest_mps: float
) -> float:
    """A quick bound from the curve's top line alone, if that is above every speed that matters."""
    v_bec, d_bec, deltas = _before_braking(target, motion)
    top = int(target[EBD_LAST]) - 1
    square = min(curves[top, SQUARE], curves[top - 1, SQUARE])
    if target[SBD_LAST] > 0 or square <= max(v_bec, highest_mps + deltas) ** 2:
        return -math.inf
    lead_s = target[T_BS] + T_DRIVER_S + indication_s(target[T_BS])
    return curves[top - 1, X] - d_bec - motion[0] * lead_s - front_m


@subkernel
def _floors(target: Floats) -> tuple[float, float, float, float]:
    """The speeds up to which a target gives no overspeed, warning, service or emergency brake."""
    if target[SPEED] > 0:
        warning, service, emergency = _thresholds(target[SPEED])
        return target[SPEED], warning, service, emergency
    return target[FLOOR], target[FLOOR], target[FLOOR], target[FLOOR]


@subkernel
def _target_level(target: Floats, speed: float, to_emergency_m: float, to_service_m: float) -> int:
    overspeed, warning, service, emergency = _floors(target)
    exceeded = speed - SAME_SPEED_MPS
    if to_emergency_m <= 0 and exceeded > emergency:
        return EMERGENCY
    if to_service_m <= 0 and exceeded > service:
        return SERVICE
    if to_service_m <= speed * T_WARNING_S and exceeded > warning:
        return WARNING
    if to_service_m <= speed * T_DRIVER_S and exceeded > overspeed:
        return OVERSPEED
    return INDICATION


@subkernel
def _lower_limits(
    out: Floats, target: Floats, curves: Floats, fronts: Fronts, motion: Motion
) -> float:
    """Bring each speed in `out` down to this target's. Returns the target's permitted speed."""
    overspeed, warning, service, emergency = _floors(target)
    t_bs = target[T_BS]
    permitted = _limit_speed(target, curves, fronts, motion, t_bs + T_DRIVER_S, True)
    out[ALLOWED] = min(out[ALLOWED], max(permitted, overspeed))
    out[PERMITTED] = min(out[PERMITTED], max(permitted, target[SPEED]))
    # The other three limits lie above the permitted speed.
    if permitted < out[EMERGENCY_AT]:
        speed = _limit_speed(target, curves, fronts, motion, t_bs + T_WARNING_S, True)
        out[WARNING_AT] = min(out[WARNING_AT], max(speed, warning))
        speed = _limit_speed(target, curves, fronts, motion, t_bs, True)
        out[SERVICE_AT] = min(out[SERVICE_AT], max(speed, service))
        speed = _limit_speed(target, curves, fronts, motion, 0.0, False)
        out[EMERGENCY_AT] = min(out[EMERGENCY_AT], max(speed, emergency))
    return max(permitted, target[SPEED])


@subkernel
def _judge_crest(
    out: Floats,
    target: Floats,
    curves: Floats,
    hills: Floats,
    ends: tuple[float, float],
    motion: Motion,
) -> int:
    """The emergency limit once more, for a train that meets a descent while its brakes build up."""
    front_m, length_m = ends
    speed, run_m = over_the_hills(
        hills, front_m, length_m, motion, target[T_TRACTION], target[T_BEREM]
    )
    first, last = int(target[EBD_FIRST]), int(target[EBD_LAST])
    spare = speed_by(curves, first, last, front_m, front_m + run_m) - speed
    highest = max(motion[0] + spare, _floors(target)[3])
    for slot in range(ALLOWED, EMERGENCY_AT + 1):
        out[slot] = min(out[slot], highest)
    return EMERGENCY if motion[0] - SAME_SPEED_MPS > highest else NORMAL


@subkernel
def _judge_ceiling(out: Floats, ceiling: float, speed: float) -> None:
    out[CEILING] = out[ALLOWED] = out[PERMITTED] = ceiling
    out[WARNING_AT], out[SERVICE_AT], out[EMERGENCY_AT] = _thresholds(ceiling)
    out[LEVEL] = NORMAL
    for step in range(4):
        if speed - SAME_SPEED_MPS > out[PERMITTED + step]:
            out[LEVEL] = OVERSPEED + step


@subkernel
def _lowest_limit(profile: Floats, from_m: float, to_m: float) -> float:
    lowest = math.inf
    for row in range(row_before(profile, from_m), len(profile)):
        if profile[row, 0] > to_m:
            break
        if profile[row, 1] > from_m:
            lowest = min(lowest, profile[row, 2])
    return lowest


@subkernel
def _set_release(
    target: Floats,
    profile: Floats,
    curves: Floats,
    fronts: Fronts,
    rear_m: float,
    ceiling: float,
    under_reading: float,
) -> bool:
    """Whether a signal's release speed has replaced its curves.

    It is capped by the lowest ceiling from where it would begin to the signal (3.13.9.4.9). Until
    it begins, one that is not below the ceiling counts as 0 (3.13.10.4.13).
    """
    if target[RELEASE] == 0:
        return False
    to_start_m = max(0.0, _room(target, curves, fronts, (target[RELEASE], under_reading, 0.0))[1])
    release = min(target[RELEASE], _lowest_limit(profile, rear_m + to_start_m, target[AT] - 0.01))
    target[CAPPED] = release = min(release, ceiling)
    released = release > 0 and _room(target, curves, fronts, (release, under_reading, 0.0))[1] <= 0
    target[FLOOR] = release if released or release < ceiling else 0.0
    return released


@subkernel
def _judge_release(out: Floats, target: Floats, estimate_m: float, speed: float) -> int:
    """Passing the signal is a trip."""
    highest = 0.0 if estimate_m >= target[TRIPS_AT] else target[CAPPED]
    for slot in (ALLOWED, WARNING_AT, SERVICE_AT, EMERGENCY_AT):
        out[slot] = min(out[slot], highest)
    return EMERGENCY if speed - SAME_SPEED_MPS > highest else NORMAL


@subkernel
def _masked_stop(
    targets: Floats, curves: Floats, drop: int, fronts: Fronts, under_reading: float
) -> int:
    """The stop whose Indication a train meets before it has reached this drop, at the drop's own
    speed (3.13.10.4.2). With none, the drop itself.
    """
    at_m, speed = targets[drop, AT], targets[drop, SPEED]
    for row in range(len(targets)):
        stop = targets[row]
        if stop[SPEED] == 0 and stop[AT] >= at_m and stop[ENDS] >= at_m:
            there = (at_m, at_m - fronts[0] + fronts[1])
            to_service_m = _room(stop, curves, there, (speed, under_reading, 0.0))[1]
            return row if to_service_m <= speed * (T_DRIVER_S + indication_s(stop[T_BS])) else drop
    return drop


@kernel(f"void(float64[::1], {', '.join([TABLE] * 4 + ['float64'] * 9)}, int64)")
def judge(
    out: Floats,
    profile: Floats,
    targets: Floats,
    curves: Floats,
    hills: Floats,
    length_m: float,
    front_m: float,
    estimate_m: float,
    least_front_m: float,
    rear_m: float,
    speed: float,
    under_reading: float,
    accel: float,
    top_mps: float,
    monitored: int,
) -> None:
    """`monitored` is the row of a target whose monitoring has begun, or −1.

    The target shown is the monitored one with the lowest permitted speed. With none monitored, it
    is the one whose Indication comes first. A drop gives way to a stop that it would mask.
    """
    ceiling = min(top_mps, _lowest_limit(profile, rear_m, front_m))
    _judge_ceiling(out, ceiling, speed)
    out[SHOWN], out[MONITORING], out[TO_INDICATION] = -1, CEILING_MONITORING, math.inf
    out[RELEASE_AT], out[CAUSE] = 0.0, -1
    fronts, motion = (front_m, estimate_m), (speed, under_reading, accel)
    best = (2.0, math.inf, 0.0)
    for row in range(len(targets)):
        target = targets[row]
        if target[SPEED] > 0 and (target[AT] <= front_m or target[SPEED] >= ceiling):
            continue
        if target[ENDS] < least_front_m:
            continue
        is_fast = speed + SAME_SPEED_MPS >= target[SPEED]
        to_beat_m = 0.0 if best[0] == 0 else out[TO_INDICATION] if is_fast else best[1]
        least_m = _least_to_indication(target, curves, front_m, motion, out[EMERGENCY_AT])
        if row != monitored and least_m > max(0.0, to_beat_m):
            continue
        to_emergency_m, to_service_m = _room(target, curves, fronts, motion)
        to_indication_m = to_service_m - speed * (T_DRIVER_S + indication_s(target[T_BS]))
        released = _set_release(target, profile, curves, fronts, rear_m, ceiling, under_reading)
        permitted = _lower_limits(out, target, curves, fronts, motion)
        if row == monitored or released or (is_fast and to_indication_m <= 0):
            level = _target_level(target, speed, to_emergency_m, to_service_m)
            crest = _judge_crest(out, target, curves, hills, (front_m, length_m), motion)
            trip = _judge_release(out, target, estimate_m, speed) if released else NORMAL
            level = max(level, crest, trip)
            if level > out[LEVEL] or (level == out[LEVEL] and ceiling == 0 and out[CAUSE] < 0):
                out[LEVEL], out[CAUSE] = level, row
            rank = (0.0, permitted, to_indication_m)
            monitoring = RELEASE_MONITORING if released else TARGET_MONITORING
        else:
            rank, monitoring = (1.0, to_indication_m, 0.0), CEILING_MONITORING
            if is_fast:
                out[TO_INDICATION] = min(out[TO_INDICATION], to_indication_m)
        if rank < best:
            best, out[SHOWN], out[MONITORING] = rank, row, monitoring
    shown = int(out[SHOWN])
    if shown >= 0 and targets[shown, SPEED] > 0:
        out[SHOWN] = _masked_stop(targets, curves, shown, fronts, under_reading)
    if shown >= 0:
        out[RELEASE_AT] = targets[int(out[SHOWN]), CAPPED]
