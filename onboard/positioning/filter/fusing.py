"""A measured fix that is believed, taken into each hypothesis that it may be of."""

import math

from maps.jit import kernel, subkernel
from onboard.fuzzy.rules import Floats
from onboard.positioning.filter import kalman as k
from onboard.positioning.filter import learning
from onboard.positioning.filter import state as s
from onboard.positioning.filter.fixes import COURSE_MPS, GATE, JUMP_GATE
from onboard.positioning.filter.misses import along_miss, aside_miss, speed_miss

# What a hypothesis loses for a fix that is of another: enough to put it out of doubt.
MISMATCH_SCORE = 14.0
# An offset from the track is news once in this time. Reflections stand still when the train does.
OFFSET_MOVING_S, OFFSET_STANDING_S = 12.0, 60.0
# Without wheels, what is shown glides to a correction larger than this.
GLIDE_M = 5.0


@subkernel
def _forget_sky(shared: Floats, row: Floats, lane: Floats) -> None:
    k.reset(lane, s.SKY_EAST, 0.0, shared[s.WANDER_NOISE])
    k.reset(lane, s.SKY_NORTH, 0.0, shared[s.WANDER_NOISE])
    k.reset(lane, s.MAP_ASIDE, 0.0, row[s.MAP_SIGMA] ** 2)


@subkernel
def _take(shared: Floats, row: Floats, lane: Floats, measured: tuple[float, float]) -> None:
    miss, total = measured
    row[s.SCORE] += k.log_likelihood(miss * miss / total)
    total = max(total, (miss / JUMP_GATE) ** 2)
    k.correct(lane, miss, total)
    if shared[s.MODE] == s.COASTING:
        # With no wheels to compare them with, fixes say nothing of how late they are.
        k.spare(lane, s.DELAY, s.DELAY, miss, total)


@subkernel
def _take_course(shared: Floats, row: Floats, main: Floats) -> None:
    speed = row[s.FIX_SPEED]
    if abs(speed) >= COURSE_MPS and not math.isnan(shared[s.FIX_COURSE]):
        k.begin(main)
        k.senses(main, s.HEADING, 1.0)
        heading = shared[s.FIX_COURSE] + (0.0 if speed > 0 else math.pi)
        # The course is as old as the fix, and the train may be in a curve.
        noise = 4 * shared[s.DOPPLER_NOISE] / speed**2 + 0.02**2
        _take(shared, row, main, (k.wrapped(heading - main[s.HEADING]), k.foresee(main) + noise))


@subkernel
def _fits(row: Floats) -> bool:
    along = abs(row[s.ALONG_MISS]) <= GATE * row[s.ALONG_SIGMA]
    aside = abs(row[s.ASIDE_MISS]) <= GATE * row[s.ASIDE_SIGMA]
    return along and aside and not abs(row[s.SPEED_MISS]) > JUMP_GATE * row[s.SPEED_SIGMA]


@subkernel
def _weigh_offset(row: Floats, step_s: float) -> None:
    """The filter heeds changes in the offset. Its size, now and then, tells the track as well."""
    moving = abs(k.lane_of(row, s.MAIN)[s.SPEED]) > COURSE_MPS
    share = step_s / (OFFSET_MOVING_S if moving else OFFSET_STANDING_S)
    row[s.SCORE] -= share * (row[s.ASIDE_MISS] / row[s.ASIDE_SIGMA]) ** 2 / 2


@subkernel
def _fuse_one(shared: Floats, row: Floats, model: Floats, afresh: bool) -> None:
    main = k.lane_of(row, s.MAIN)
    before_m = main[s.ALONG]
    if afresh:
        _forget_sky(shared, row, main)
    if not math.isnan(row[s.FIX_SPEED]):
        miss, total = speed_miss(shared, row, main)
        if shared[s.MODE] == s.COASTING and miss * miss > 9 * total:
            k.add_noise(main, s.SPEED, miss * miss)
            k.add_noise(main, s.ACCEL, miss * miss)
        _take(shared, row, main, speed_miss(shared, row, main))
    _take(shared, row, main, along_miss(shared, row, main, True))
    _take(shared, row, main, aside_miss(shared, row, main, True))
    if row[s.TRACK] < 0 and row[s.HEADING_KNOWN]:
        _take_course(shared, row, main)
    learning.keep_in_bounds(main, model)
    if shared[s.MODE] == s.COASTING and abs(main[s.ALONG] - before_m) > GLIDE_M:
        row[s.LAG_M] += main[s.ALONG] - before_m


@kernel("void(float64[::1], float64[:, ::1], float64[::1], boolean, float64)")
def fuse(shared: Floats, bank: Floats, model: Floats, afresh: bool, step_s: float) -> None:
    """Correct each hypothesis that the measured fix may be of, and mark the others down.

    With `afresh`, what was known of the receiver's error no longer holds.
    """
    count, worst = int(shared[s.COUNT]), math.inf
    for rank in range(count):
        row = bank[rank]
        if _fits(row):
            before = row[s.SCORE]
            _fuse_one(shared, row, model, afresh)
            _weigh_offset(row, step_s)
            worst = min(worst, row[s.SCORE] - before)
    for rank in range(count):
        if not _fits(bank[rank]) and worst < math.inf:
            bank[rank, s.SCORE] += worst - MISMATCH_SCORE
    shared[s.FUSED_AT], shared[s.BLIND_M] = shared[s.TIME], 0.0
