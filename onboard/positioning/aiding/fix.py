"""A satellite fix: its place and its speed, at the moment that it was taken."""

import math
from typing import NamedTuple

import numba

from drivers.common.arrays import Floats
from drivers.common.jit import kernel, subkernel
from maps.kernels import locate_on
from onboard.positioning import bank, modes, plane
from onboard.positioning import state as s
from onboard.positioning.aiding.gyro import UNKNOWN, has_heading, track_heading
from onboard.positioning.kalman import (
    GATE,
    assign,
    discard,
    fade,
    fuse,
    log_density,
    markov,
    sigma,
    spread,
    term,
    update,
    wrapped,
)
from onboard.positioning.modes import ADRIFT, DRAGGED, OFFSET, REFLECTED, SHIFTED, SOUND, believes
from onboard.positioning.state import BANK, Filter, Filters, Shared


class Observed(NamedTuple):
    """A fix as the filters take it. What it lacks is NaN. Errors are one sigma."""

    t: float  # when it was taken, but for the receiver's delay
    elapsed_s: float  # since the last one
    after_outage: float
    delayed: float  # 1, or 0 for a fix that has its own time
    estimated: float
    learning: float  # 1 while the receiver's noise is first being measured
    lat: float
    lon: float
    speed_mps: float
    course: float  # counter-clockwise from east
    wander_m: float
    wander_s: float
    white_m: float
    timing_s: float
    doppler_mps: float


# A reflection lies about this far off, and several in a row may lie alike. One in a hundred of
# such fixes is wild, and lies anywhere within a kilometre.
REFLECTION_M, REFLECTIONS_ALIKE, WILD = 15.0, 3.0, math.log(0.01 / 1000)
# Random walks, in a second: of a drag's speed, of multipath, and of a receiver's dead reckoning.
DRAG_MPS, OFFSET_M, ADRIFT_M = 0.02, 0.5, 3.0
# Multipath's walk follows its innovations by this share, between these multiples of the usual. For
# each multiple beyond the first, it disturbs the speed by this much.
OFFSET_SHARE, STEADIEST, ROUGHEST, OFFSET_MPS = 0.15, 0.2, (ADRIFT_M / OFFSET_M) ** 2, 0.07
# Dead reckoning also errs in speed by this much, for this long.
ADRIFT_MPS, ADRIFT_S = 1.2, 60.0
# Below this speed a receiver's course is noise. Above it, this share of courses is wrong.
COURSE_MPS, WRONG_COURSE = 0.5, 0.02
# A course is good to this, and to the speed's noise across the track.
COURSE_RAD = 0.03
# A fault of the fixes within this many sigmas of nothing is no fault, and fades at this rate.
SIGNIFICANT, REFUTED_RATE = 3.0, 0.5
# The train is in a town if this share of the fixes has had an offset, over this time.
TOWN, TOWN_S = 0.05, 600.0
# A filter that rejects the fixes loses the first in log weight over as long a time as it had
# believed them. Once the bank believes them with the third probability, it loses only the second
# each second, and so stays in the interval for some ten minutes.
OUTLASTED, DOUBTED_RATE, GIVEN_WAY = 14.0, 0.015, 0.9
# Beyond all that is modelled, wheels may err by this share of a run with no fixes, or by the
# second with an accelerometer. Fixes that lie steadily within that soon outlast the filter.
SLACK, CHECKED_SLACK = 0.025, 0.005
# A small shift may be the end of a drag that was too slow to see, so it is resisted for less long.
PATIENCE_S_PER_M2 = 0.8
# A place that fixes have confirmed for less than the first may be their error. Confirmation
# beyond the second counts no further.
BRIEF_S, LONGEST_S = 10.0, 900.0


@subkernel
def _age(f: Filter, shared: Shared, fix: Observed) -> float:
    """How far the fix's moment lies ahead of the filter."""
    return fix.t - shared.time - fix.delayed * f.mean[s.DELAY]


@subkernel
def _evolve(f: Filter, shared: Shared, fix: Observed) -> None:
    """The fixes' errors, from the last fix to this one."""
    dt, variance = fix.elapsed_s, fix.wander_m**2
    kept = math.exp(-dt / fix.wander_s) * min(variance / shared.wander, 1.0)
    for state in (s.WANDER_EAST, s.WANDER_NORTH):
        fade(f, state, kept, variance - kept * kept * shared.wander)
    if f.agreed_s < 2 * BRIEF_S and f.track >= 0:
        # A receiver that is found to be noisy was so when it placed the train.
        f.covariance[s.ALONG, s.ALONG] += max(variance - shared.wander, 0.0) * fix.learning
    if f.modes[s.FIXES] in (DRAGGED, ADRIFT):
        if f.modes[s.FIXES] == ADRIFT:
            markov(f, s.DRAG, dt / ADRIFT_S, ADRIFT_MPS**2)
        else:
            f.covariance[s.DRAG, s.DRAG] += DRAG_MPS**2 * dt
        assign(f, s.SHIFT, term(f, s.SHIFT, 1.0) + term(f, s.DRAG, dt), 0.0)


@subkernel
def _place_innovation(
    f: Filter, shared: Shared, fix: Observed, seen: tuple[float, float, float], across: bool
) -> tuple[float, float]:
    """One axis of the place, with its row in place, and its noise.

    `seen` is the fix along and across the track and the heading there, or east, north and 0.
    """
    ahead_s = _age(f, shared, fix)
    cos, sin = math.cos(seen[2]), math.sin(seen[2])
    east, north = (-sin, cos) if across else (cos, sin)
    predicted = term(f, s.WANDER_EAST, east) + term(f, s.WANDER_NORTH, north)
    if f.modes[s.FIXES] != SOUND:
        term(f, s.OFFSET_EAST, east)
        term(f, s.OFFSET_NORTH, north)
    share = 0.0 if across else 1.0
    if f.track == s.OFF_MAP:
        heading = f.mean[s.HEADING]
        share = has_heading(f) * (math.sin(heading) if across else math.cos(heading))
        predicted += term(f, s.NORTH if across else s.ALONG, 1.0)
    else:
        predicted += term(f, s.MAP_ASIDE if across else s.ALONG, 1.0)
    noise, speed = fix.white_m**2, f.mean[s.SPEED] + f.mean[s.ACCEL] * ahead_s
    if share:
        predicted += term(f, s.SHIFT, share) + term(f, s.SPEED, share * ahead_s)
        predicted += term(f, s.ACCEL, share * ahead_s * ahead_s / 2)
        term(f, s.DELAY, -share * fix.delayed * speed)
        noise += (share * speed * fix.timing_s) ** 2 + (shared.jolt * ahead_s * ahead_s / 2) ** 2
    return seen[1 if across else 0] - predicted, noise


@subkernel
def _see(f: Filter, shared: Shared, data: Floats, fix: Observed) -> tuple[float, float, float]:
    """The fix less its offset, which is taken off first: far aside, a curve has another length."""
    lat, lon = fix.lat, fix.lon
    if f.modes[s.FIXES] != SOUND:
        lat, lon = plane.to_degrees(lat, lon, -f.mean[s.OFFSET_EAST], -f.mean[s.OFFSET_NORTH])
    if f.track == s.OFF_MAP:
        east, north = plane.to_metres(shared.anchor[0], shared.anchor[1], lat, lon)
        return east, north, 0.0
    hint = f.facing * (f.mean[s.ALONG] + f.mean[s.SHIFT])
    along, aside = locate_on(data, f.track, hint, lat, lon)
    return f.facing * along, f.facing * aside, track_heading(f, data, f.facing * along)


@subkernel
def _speed_innovation(
    f: Filter, shared: Shared, fix: Observed, heading: float
) -> tuple[float, float, float]:
    """With its row in place, its noise, and the log likelihood of the course's side."""
    ahead_s = _age(f, shared, fix) - f.mean[s.LAG]
    predicted = term(f, s.SPEED, 1.0) + term(f, s.ACCEL, ahead_s) + term(f, s.DRAG, 1.0)
    # With fixes alone, a filter that faces the other way is the leader's mirror image.
    accel = shared.steady_accel
    accel = accel if f.learns_delay else math.copysign(accel, f.mean[s.ACCEL])
    term(f, s.DELAY, -fix.delayed * accel)
    term(f, s.LAG, -accel)
    noise = fix.doppler_mps**2 + (shared.jolt * (abs(ahead_s) + 0.1)) ** 2
    noise += (ADRIFT_MPS / 4) ** 2 * (f.modes[s.FIXES] == ADRIFT)
    noise += OFFSET_MPS**2 * max(f.offset_noise - 1, 0.0) * modes.in_spell(f)
    side = math.cos(fix.course - heading) if fix.speed_mps >= COURSE_MPS else math.nan
    if predicted * predicted > SIGNIFICANT**2 * spread(f):
        wrong = math.log(WRONG_COURSE) if side * predicted < 0 else 0.0
        return math.copysign(fix.speed_mps, predicted) - predicted, noise, wrong
    if not math.isnan(side):
        return math.copysign(fix.speed_mps, side) - predicted, noise, 0.0
    # Nothing tells which way it goes.
    return -predicted, noise + fix.speed_mps**2, 0.0


@subkernel
def _branch(filters: Filters, shared: Shared, data: Floats, fix: Observed, parent: int) -> None:
    """Try what may explain a misfit: a fault of the fixes, or of the wheels."""
    f, place, speed = filters[parent], 0.0, 0.0
    seen = _see(f, shared, data, fix)
    for across in (True, False):
        innovation, noise = _place_innovation(f, shared, fix, seen, across)
        place = max(place, innovation * innovation / (spread(f) + noise))
        discard(f)
        if not across and math.isnan(fix.speed_mps):
            speed = place
    if not math.isnan(fix.speed_mps):
        innovation, noise, _ = _speed_innovation(f, shared, fix, seen[2])
        speed = innovation * innovation / (spread(f) + noise)
        discard(f)
    cues = modes.MISFIT * (fix.after_outage > 0 or max(place, speed) > modes.MISFIT_NIS)
    cues |= modes.IN_SPELL * modes.in_spell(f)
    # Reflections may hide the start or the end of any other fault, so both chains may move at once.
    first = shared.count
    bank.branch(filters, shared, parent, s.SKY, s.SKY, fix.elapsed_s, cues)
    forked = shared.count > first
    bank.branch(filters, shared, parent, s.FIXES, s.FIXES, fix.elapsed_s, cues)
    if forked:
        bank.branch(filters, shared, first, s.FIXES, s.FIXES, fix.elapsed_s, cues)
    if speed > modes.MISFIT_NIS and shared.heard_at[s.BY_WHEEL] > shared.time - 1:
        dt, cues = min(fix.elapsed_s, 1.0), modes.REFUTED | modes.BOTH
        gripping = f.modes[s.AXLE_A] == f.modes[s.AXLE_B] == modes.GRIP
        cues |= modes.CRAWLING * (fix.speed_mps < modes.CRAWL_MPS)
        cues |= modes.size_cue(f, shared) * (gripping and f.agreed_s < 3 * BRIEF_S)
        for chain, twin in ((s.AXLE_A, s.AXLE_B), (s.CALIBRATION, s.CALIBRATION)):
            if f.modes[chain] == f.modes[twin] == modes.FIRST_MODES[chain]:
                bank.branch(filters, shared, parent, chain, twin, dt, cues)


@subkernel
def _share_delay(
    f: Filter, shared: Shared, fix: Observed, seen: tuple[float, float, float]
) -> None:
    """Where the delay is not learned, let the place share its error in full.

    A filter whose place shared less of it would predict each fix less sharply, and in time would
    lose to any that a fix has newly placed, such as a spoofed one.
    """
    _place_innovation(f, shared, fix, seen, False)
    unshared_mps = f.gain[s.DELAY] / f.covariance[s.DELAY, s.DELAY]
    discard(f)
    term(f, s.DELAY, -unshared_mps)
    # What it has not shared so far may show in this fix, and is allowed for once.
    unshared_m2 = spread(f)
    assign(f, s.ALONG, term(f, s.ALONG, 1.0), unshared_m2)


@subkernel
def _measure(f: Filter, shared: Shared, fix: Observed, seen: tuple[float, float, float]) -> None:
    mode, heading = f.modes[s.FIXES], seen[2]
    offset = f.mean[s.OFFSET_EAST], f.mean[s.OFFSET_NORTH]
    if mode == ADRIFT or modes.in_spell(f):
        walk_m2 = ADRIFT_M**2 if mode == ADRIFT else OFFSET_M**2 * f.offset_noise
        for state in (s.OFFSET_EAST, s.OFFSET_NORTH):
            f.covariance[state, state] += walk_m2 * fix.elapsed_s
    if f.track == s.OFF_MAP:
        heading = _steer(f, shared, fix)
    if not math.isnan(fix.speed_mps):
        innovation, noise, side = _speed_innovation(f, shared, fix, heading)
        f.log_weight += fuse(f, s.BY_DOPPLER, innovation, noise) + side
    if not f.learns_delay and f.track >= 0:
        _share_delay(f, shared, fix, seen)
    f.test_ratios[s.BY_POSITION] = 0.0
    for across in (True, False):
        innovation, noise = _place_innovation(f, shared, fix, seen, across)
        for state, was in ((s.OFFSET_EAST, offset[0]), (s.OFFSET_NORTH, offset[1])):
            innovation -= f.form[state] * (f.mean[state] - was)
        variance = spread(f) + noise
        ratio = innovation * innovation / variance / GATE
        f.test_ratios[s.BY_POSITION] = max(f.test_ratios[s.BY_POSITION], ratio)
        if f.modes[s.SKY] == REFLECTED:
            likelihood = log_density(innovation, variance + REFLECTION_M**2)
            f.log_weight += max(likelihood, WILD)
            variance += REFLECTIONS_ALIKE * REFLECTION_M**2 if likelihood > WILD else math.inf
        else:
            f.log_weight += log_density(innovation, variance)
            if modes.in_spell(f):
                rougher = 1 + OFFSET_SHARE * (GATE * min(ratio, 1.0) - 1)
                f.offset_noise = min(max(f.offset_noise * rougher, STEADIEST), ROUGHEST)
        update(f, innovation, variance)


@subkernel
def _steer(f: Filter, shared: Shared, fix: Observed) -> float:
    """Off the map, the course gives the heading. Returns the heading, or NaN if there is none."""
    known = has_heading(f)
    if not math.isnan(fix.course) and believes(f):
        backwards = f.mean[s.SPEED] < -SIGNIFICANT * sigma(f, s.SPEED)
        speed = max(abs(f.mean[s.SPEED]), COURSE_MPS)
        noise = COURSE_RAD**2 + (fix.doppler_mps / speed) ** 2
        course = fix.course + backwards * math.pi - shared.turn * _age(f, shared, fix)
        if not known:
            assign(f, s.HEADING, course, min(noise, 0.5))
            return course
        fuse(f, s.BY_GYRO, wrapped(course - term(f, s.HEADING, 1.0)), noise)
        f.misfits = f.misfits + 1 if f.test_ratios[s.BY_GYRO] > 1 else 0
        if f.misfits > 1:
            assign(f, s.HEADING, 0.0, UNKNOWN)
    return f.mean[s.HEADING] if known else math.nan


@subkernel
def _weigh_mode(f: Filter, shared: Shared, fix: Observed) -> None:
    """What the states of a fault, and its length, say against it."""
    mode, dt = f.modes[s.FIXES], min(fix.elapsed_s, BRIEF_S)
    if mode in (SHIFTED, OFFSET):
        off_m = math.hypot(f.mean[s.OFFSET_EAST], f.mean[s.OFFSET_NORTH]) + abs(f.mean[s.SHIFT])
        patience_s = 1.5 * BRIEF_S if off_m < f.slack_m else PATIENCE_S_PER_M2 * off_m * off_m
        if (mode == SHIFTED and off_m > SIGNIFICANT * sigma(f, s.SHIFT)) or off_m < f.slack_m:
            f.agreed_s = min(f.agreed_s, patience_s)
    else:
        share = CHECKED_SLACK if shared.accelerometer_in_use else SLACK
        f.slack_m *= not believes(f)
        f.slack_m += share * abs(f.mean[s.SPEED]) * fix.elapsed_s
    if believes(f):
        moving = abs(f.mean[s.SPEED]) > COURSE_MPS or f.agreed_s < 2 * BRIEF_S
        f.agreed_s = min(f.agreed_s + moving * dt, LONGEST_S)
        return
    if fix.estimated or (mode == SOUND and sigma(f, s.ALONG) > REFLECTION_M):
        # It has no place of its own to hold against them.
        return
    largest = 0.0
    for state in (s.OFFSET_EAST, s.OFFSET_NORTH) if mode == OFFSET else (s.SHIFT, s.DRAG):
        largest = max(largest, abs(f.mean[state]) / (sigma(f, state) + 1e-9))
    # In a town, a spell of multipath may be what places a train that comes out of a tunnel.
    unresolved = mode == OFFSET and shared.multipath > TOWN and sigma(f, s.ALONG) > 2 * fix.wander_m
    if mode in (OFFSET, SHIFTED, DRAGGED) and largest < SIGNIFICANT and not unresolved:
        f.log_weight -= REFUTED_RATE * dt
    gives_way = shared.belief < GIVEN_WAY or f.agreed_s < BRIEF_S
    f.log_weight -= dt * (OUTLASTED / max(f.agreed_s, 1.0) if gives_way else DOUBTED_RATE)


_OBSERVED = numba.typeof(Observed(*[0.0] * len(Observed._fields)))


@kernel(f"void({BANK}, Observed, int64)", names=s.TYPES | {"Observed": _OBSERVED})
def take_fix(
    filters: Filters, all_shared: Shared, data: Floats, _: Floats, fix: Observed, seeds: int
) -> None:
    """The last `seeds` filters are new at this fix, and keep the weights that they were given."""
    shared = all_shared[0]
    first_seed, parents = shared.count - seeds, shared.count
    # Seeds that are the whole bank are taken as any other filters.
    for i in range(first_seed or parents):
        _evolve(filters[i], shared, fix)
        _weigh_mode(filters[i], shared, fix)
        _branch(filters, shared, data, fix, i)
    best = -math.inf
    for i in range(shared.count):
        f, given = filters[i], filters[i].log_weight
        f.learns_delay = max(shared.heard_at[s.BY_WHEEL], shared.heard_at[s.BY_RADAR]) > fix.t - 2
        if fix.estimated:
            f.modes[s.FIXES] = ADRIFT
        _measure(f, shared, fix, _see(f, shared, data, fix))
        if first_seed and first_seed <= i < parents:
            # Its wide first doubt is no mark against it, and a poor fit is.
            f.log_weight = given - GATE * f.test_ratios[s.BY_POSITION] / 2
        else:
            best = max(best, f.log_weight)
    for i in range(first_seed, parents if first_seed else 0):
        filters[i].log_weight += best
    share = min(fix.elapsed_s, BRIEF_S) / TOWN_S
    shared.multipath += (shared.probabilities[OFFSET] - shared.multipath) * share
    shared.wander = fix.wander_m**2
    shared.heard_at[s.BY_POSITION] = fix.t
    if not math.isnan(fix.speed_mps):
        shared.heard_at[s.BY_DOPPLER] = fix.t
