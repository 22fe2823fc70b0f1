"""The table of modes: every fault that is modelled, how it begins, and how it ends."""

import math
from typing import NamedTuple

import numpy as np

from drivers.common.jit import subkernel
from onboard.positioning import state as s
from onboard.positioning.kalman import assign, sigma, spread, term, update, widen
from onboard.positioning.state import Filter, Shared

# The first mode of each chain is the sound one. Frames give the others' probabilities by name.
NAMES = (
    *("grip", "slip_changing", "locked", "slip_easing", "slip_held"),
    *("counts_forwards", "counts_backwards"),
    *("calibrated", "accelerometer_shifted", "wheel_resized"),
    *("fix_sound", "fix_offset", "fix_shifted", "fix_dragged", "fix_adrift"),
    *("fix_direct", "fix_reflected"),
)
(
    GRIP, CHANGING, LOCKED, EASING, HELD,
    FORWARDS, BACKWARDS,
    STEADY, REMOUNTED, RESIZED,
    SOUND, OFFSET, SHIFTED, DRAGGED, ADRIFT,
    DIRECT, REFLECTED,
) = range(len(NAMES))  # fmt: skip
FIRST_MODES = (GRIP, GRIP, FORWARDS, STEADY, SOUND, DIRECT)

# What a transition needs, as bits; `cues` are those that hold at present.
# A sudden fault is tried only once the sound mode has failed its test (MISFIT): it has more
# freedom, and would otherwise soak up every small error of the model.
# STILL: the counts stand. SEEN: the slip so far is beyond doubt.
ALWAYS, MISFIT, STILL, SEEN = 0, 1, 2, 4
# A control system acts on both axles. A slip of one alone needs no holding, for the other grips.
BOTH = 8
# The rate goes with the load on the wheels, or against it.
LOADED, UNLOADED = 16, 32
# There are fixes, and they have not yet confirmed the wheels' size to this share.
UNSIZED, SIZED = 64, 0.002
# REFUTED: another sensor refutes the speed. CRAWLING: the speed is under the third, so that a
# short dip tilts the vehicle for seconds.
REFUTED, CRAWLING, CRAWL_MPS = 128, 256, 1.5
# No accelerometer would have seen a slip set in: there is none, or the gradient is in doubt. Nor
# would the fixes, below this speed.
UNCHECKED, UNCHECKED_GRADE_MPS2, MOVING_OFF_MPS = 512, 0.035, 5.0
# The fixes have an offset by multipath.
IN_SPELL = 1024
# A test is failed from this NIS on, which sound sensors pass 99 times in 100.
MISFIT_NIS = 6.6


class Transition(NamedTuple):
    before: int
    after: int
    rate: float  # a second
    needs: int = ALWAYS
    size: float = 0.0  # one sigma of the fault as it starts


# fmt: off
TABLE = (
    # An axle loses its grip every few minutes under full load, and hardly ever without. The size
    # is the rate in m/s² at which the slip grows: a wheel that slides under the brake goes fast.
    Transition(GRIP, CHANGING, 5e-3, LOADED | BOTH, 0.5),
    Transition(GRIP, CHANGING, 5e-3, LOADED | MISFIT, 0.5),
    Transition(GRIP, CHANGING, 2e-3, LOADED | MISFIT | BOTH, 4.0),
    Transition(GRIP, CHANGING, 1e-4, MISFIT, 0.5),
    # One that sets in smoothly may be seen only by the fixes.
    Transition(GRIP, CHANGING, 5e-3, LOADED | REFUTED | BOTH, 0.5),
    Transition(GRIP, CHANGING, 1e-4, REFUTED | BOTH, 0.5),
    # A sensor dies, or a wheel is held by its brake as the train moves off.
    Transition(GRIP, LOCKED, 1e-6, STILL),
    # A slip is over in seconds, or is caught and held, or ends in a lock.
    Transition(CHANGING, GRIP, 0.4),
    Transition(CHANGING, HELD, 0.1, LOADED | SEEN | BOTH),
    Transition(CHANGING, LOCKED, 1.0, STILL | SEEN),
    # Traction control eases into a slip and out of it. The size is a share of `[wheel] held_slip`.
    Transition(GRIP, EASING, 1e-3, LOADED | BOTH, 0.5),
    Transition(EASING, HELD, 0.1, LOADED | BOTH),
    Transition(EASING, GRIP, 0.05, LOADED | BOTH),
    Transition(EASING, CHANGING, 0.02, BOTH, 0.5),
    # Where nothing checks the wheels, a slip may be there already. The size is as for easing.
    Transition(GRIP, HELD, 2e-4, LOADED | UNCHECKED | BOTH, 0.35),
    # A slip is held for a climb of some minutes, and no longer than the load.
    Transition(HELD, EASING, 0.005, BOTH, 0.5),
    Transition(HELD, EASING, 0.1, UNLOADED | BOTH, 0.5),
    Transition(HELD, CHANGING, 0.005, BOTH, 0.5),
    Transition(HELD, CHANGING, 0.1, UNLOADED | BOTH, 0.5),
    Transition(EASING, GRIP, 0.15, UNLOADED | BOTH),
    # A slip that outlasts the load may have been the size of the wheels all along.
    Transition(HELD, GRIP, 0.1, UNLOADED | UNSIZED | BOTH),
    # Wheels stay locked for the length of a stop.
    Transition(LOCKED, GRIP, 0.02),
    Transition(LOCKED, CHANGING, 0.1, MISFIT, 0.5),
    # A counter with no direction may change its meaning at any halt. See `vehicle_rates`.
    Transition(FORWARDS, BACKWARDS, 1e-6, STILL),
    Transition(BACKWARDS, FORWARDS, 0.5, STILL),
    # An accelerometer slips on its mount, or the wheels are not of the size that was configured or
    # learned. These modes only keep the filter apart for some seconds.
    Transition(STEADY, REMOUNTED, 1e-6, MISFIT, 0.5),
    # It also tilts in a dip that is too short for the map, which at a crawl lasts for seconds.
    Transition(STEADY, REMOUNTED, 1e-4, REFUTED | CRAWLING, 0.2),
    Transition(REMOUNTED, STEADY, 0.2),
    Transition(STEADY, RESIZED, 1e-3, REFUTED | UNSIZED, 0.15),
    Transition(RESIZED, STEADY, 0.2),
    # Reflections come for a few fixes, at every portal and bridge, on top of any other fault.
    Transition(DIRECT, REFLECTED, 0.02, MISFIT),
    Transition(REFLECTED, DIRECT, 0.3),
    # Among buildings, a spell of multipath lasts half a minute. A wrong solution lies further off.
    Transition(SOUND, OFFSET, 2e-3, MISFIT, 15.0),
    Transition(SOUND, OFFSET, 1e-5, MISFIT, 200.0),
    Transition(OFFSET, OFFSET, 0.01, MISFIT, 30.0),
    Transition(OFFSET, SOUND, 0.03),
    # A spoofer moves the fixes along the track, at once or by and by, for some minutes.
    Transition(SOUND, SHIFTED, 1e-4, MISFIT, 200.0),
    Transition(SOUND, DRAGGED, 1e-4, ALWAYS, 0.3),
    Transition(SOUND, DRAGGED, 1e-5, MISFIT, 3.0),
    Transition(OFFSET, SHIFTED, 0.005, ALWAYS, 200.0),
    Transition(SHIFTED, SOUND, 0.005),
    Transition(DRAGGED, SHIFTED, 0.005),
    Transition(DRAGGED, SOUND, 0.005),
    # Spells of multipath begin and end during a spoof, as they do without one.
    Transition(SHIFTED, SHIFTED, 2e-3, MISFIT, 15.0),
    Transition(DRAGGED, DRAGGED, 2e-3, MISFIT, 15.0),
    Transition(SHIFTED, SHIFTED, 0.03, IN_SPELL),
    Transition(DRAGGED, DRAGGED, 0.03, IN_SPELL),
    Transition(OFFSET, DRAGGED, 1e-4, ALWAYS, 0.3),
    # A receiver that has lost the sky carries on by its own dead reckoning, and drifts away.
    Transition(SOUND, ADRIFT, 1e-5, MISFIT, 3.0),
    Transition(OFFSET, ADRIFT, 1e-3, MISFIT),
    Transition(ADRIFT, ADRIFT, 0.01, MISFIT, 200.0),
    Transition(ADRIFT, SOUND, 0.02),
)
# fmt: on
BEFORE, AFTER, RATE, NEEDS, SIZE = (np.array(column) for column in zip(*TABLE, strict=True))
ROWS = len(TABLE)

# A slip that traction control eases into has built up in about this time.
ONSET_S = 15.0
# The rate of a changing slip wanders with at least this density.
SMOOTHEST = 0.1
# What a slip that swings adds to the variance of a count, for each unit of that density.
CYCLING = 4e-4
# This share of the wheels' last corrections is undone when they start to slip.
TAKEN_BACK = 0.5
# A slip is beyond doubt from this many sigmas on.
SEEN_SIGMAS = 2.0
# A slip, or an accelerometer's fault, is noticed after about this time.
UNSEEN_S = 2.0
# A slip ends from about this speed within one step.
ENDED_MPS = 0.1
# A new offset is taken to wander this many times as fast as the least, in variance.
FIRST_OFFSET_NOISE = 9.0
# Two axles that slip together do so much alike.
ALIKE = 0.95


def vehicle_rates(held_slip: float, signed: bool) -> np.ndarray:
    rates = np.zeros(s.MAX_TRANSITIONS)
    rates[:ROWS] = RATE
    if not held_slip:
        rates[:ROWS][(AFTER == EASING) | (NEEDS & UNCHECKED > 0)] = 0
    if not signed:
        rates[:ROWS][AFTER == BACKWARDS] = RATE[AFTER == FORWARDS]
    return rates


@subkernel
def size_cue(f: Filter, shared: Shared) -> int:
    unsized = f.learns and f.covariance[s.WEAR, s.WEAR] > SIZED**2
    return UNSIZED * (unsized and shared.time <= shared.fresh_until)


@subkernel
def unchecked_cue(f: Filter, shared: Shared) -> int:
    checked = shared.accelerometer_in_use and sigma(f, s.GRADE_ERROR) < UNCHECKED_GRADE_MPS2
    if shared.time > shared.fresh_until:
        return UNCHECKED * (not checked)
    return UNCHECKED * (MOVING_OFF_MPS / 2 < abs(f.mean[s.SPEED]) < MOVING_OFF_MPS)


@subkernel
def _presume_slip(f: Filter, shared: Shared, size: float) -> None:
    """Move a part of the speed into both axles' slip, as if it had built up a while ago."""
    slip = math.copysign(size * shared.held_slip * f.mean[s.SPEED], shared.effort)
    if shared.accelerometer_in_use:
        slip = math.copysign(min(abs(slip), sigma(f, s.GRADE_ERROR) * ONSET_S / 2), slip)
    f.form[s.SLIP] = f.form[s.SLIP_B] = slip
    f.form[s.SPEED], f.form[s.ALONG] = -slip, -slip * UNSEEN_S
    for i in range(s.N):
        f.mean[i] += f.form[i]
    widen(f)


@subkernel
def _take_back(f: Filter) -> None:
    """A slip is noticed only after it has begun, so the wheels' last corrections are in doubt."""
    for i in range(s.N):
        f.form[i], f.pull[i] = TAKEN_BACK * f.pull[i], 0.0
    for axle in range(2):
        f.form[s.ROLLED + axle] = f.form[s.SLIP_RATE + axle] = 0.0
        f.form[s.SLIP + axle] = -f.form[s.SPEED]
    for i in range(s.N):
        f.mean[i] -= f.form[i]
    widen(f)


@subkernel
def _was_size(f: Filter, shared: Shared, row: int) -> bool:
    return NEEDS[row] & UNLOADED != 0 and size_cue(f, shared) != 0


@subkernel
def _take_slip_for_size(f: Filter, shared: Shared, axle: int) -> None:
    """Give the wheel the size at which it turns as fast with no slip."""
    speed, gain = f.mean[s.SPEED], shared.rule_gain + f.mean[s.WEAR + axle]
    per_speed = speed / (speed * speed + 1)
    ratio = 1 / max(1 + gain * f.mean[s.SLIP + axle] * per_speed, 0.5)
    term(f, s.WEAR + axle, ratio * ratio)
    term(f, s.SLIP + axle, -((gain * ratio) ** 2) * per_speed)
    assign(f, s.WEAR + axle, gain * ratio - shared.rule_gain, 0.0)


@subkernel
def enter(f: Filter, shared: Shared, chain: int, row: int) -> None:
    """Put a filter into a transition's mode, and start the states of that fault."""
    before, mode, size = f.modes[chain], AFTER[row], SIZE[row]
    f.modes[chain] = mode
    if before in (GRIP, CHANGING):
        f.cycling[chain] = CYCLING * (f.roughness[chain] - SMOOTHEST) if before == CHANGING else 0.0
    if chain == s.FIXES:
        _enter_fix_mode(f, before, mode, size * size)
    elif mode == REMOUNTED:
        # It began some seconds ago, and a gripping wheel's noise has hidden it so far.
        f.form[s.FORCE_BIAS], f.form[s.SPEED] = size, -size * UNSEEN_S
        f.form[s.SLIP] = f.form[s.SLIP_B] = size * UNSEEN_S
        widen(f)
    elif mode == RESIZED:
        # As if each wheel's size had been this uncertain from the start.
        for own in (s.WEAR, s.WEAR_B):
            for i in range(s.N):
                f.form[i] = size * f.covariance[own, i] / f.covariance[own, own]
            widen(f)
        f.covariance[s.WEAR_B, s.WEAR_B] += (size / 3) ** 2
    elif mode == CHANGING:
        assign(f, s.SLIP_RATE + chain, 0.0, size * size)
        f.roughness[chain] = max(size * size / 4, SMOOTHEST)
        noticed = shared.accelerometer_in_use or NEEDS[row] & REFUTED
        if noticed and before == GRIP and f.modes[s.AXLE_A] == f.modes[s.AXLE_B]:
            _take_back(f)
    elif mode == HELD:
        if size and chain == s.AXLE_A:
            _presume_slip(f, shared, size)
        assign(f, s.SLIP_RATE + chain, term(f, s.SLIP + chain, 1.0), shared.wheel_noise)
    elif mode == EASING:
        rate = size * shared.held_slip * f.mean[s.SPEED] / ONSET_S
        assign(f, s.SLIP_RATE + chain, 0.0, rate * rate)
    elif mode in (GRIP, LOCKED):
        if _was_size(f, shared, row):
            _take_slip_for_size(f, shared, chain)
        elif mode == GRIP:
            # The wheel's speed does not leap: its slip has come down to nothing.
            slip = term(f, s.SLIP + chain, 1.0)
            update(f, -slip, spread(f) + shared.wheel_noise + ENDED_MPS**2)
        assign(f, s.SLIP_RATE + chain, 0.0, 0.0)
        assign(f, s.SLIP + chain, 0.0, 0.0)


@subkernel
def tie_axles(f: Filter) -> None:
    """For a mode that both axles have just entered."""
    if f.modes[s.AXLE_A] == HELD:
        return
    common = ALIKE * sigma(f, s.SLIP_RATE) * sigma(f, s.SLIP_RATE_B)
    f.covariance[s.SLIP_RATE, s.SLIP_RATE_B] = f.covariance[s.SLIP_RATE_B, s.SLIP_RATE] = common


@subkernel
def _enter_fix_mode(f: Filter, before: int, mode: int, variance: float) -> None:
    begins = mode in (OFFSET, ADRIFT) or (mode == before and variance > 0)
    # A drag may set in during a spell, and may come to rest during one.
    goes_on = (before == OFFSET and mode == DRAGGED) or (before == DRAGGED and mode == SHIFTED)
    for state in (s.OFFSET_EAST, s.OFFSET_NORTH):
        if begins:
            f.covariance[state, state] += variance
        elif not goes_on:
            assign(f, state, 0.0, 0.0)
    if not goes_on:
        f.offset_noise = max(f.offset_noise * (mode == before), FIRST_OFFSET_NOISE) * begins
    if before == mode:
        return
    if before != DRAGGED or mode != SHIFTED:
        assign(f, s.SHIFT, 0.0, variance if mode == SHIFTED else 0.0)
    assign(f, s.DRAG, 0.0, variance if mode == DRAGGED else 0.0)


@subkernel
def chance(f: Filter, shared: Shared, chain: int, row: int, elapsed_s: float, cues: int) -> float:
    """That the transition has happened within this time."""
    needs, rate = NEEDS[row], shared.rates[row]
    if needs & ~(cues | LOADED | UNLOADED):
        return 0.0
    rate *= shared.load if needs & LOADED else 1 - shared.load if needs & UNLOADED else 1.0
    if AFTER[row] == GRIP and not _was_size(f, shared, row):
        variance = f.covariance[s.SLIP + chain, s.SLIP + chain] + shared.wheel_noise + ENDED_MPS**2
        rate *= math.exp(-(f.mean[s.SLIP + chain] ** 2) / variance / 2)
    return -math.expm1(-rate * elapsed_s)


@subkernel
def slips(f: Filter, axle: int) -> bool:
    """Whether the axle is locked, or has a slip that is beyond doubt."""
    seen = abs(f.mean[s.SLIP + axle]) > SEEN_SIGMAS * sigma(f, s.SLIP + axle)
    return f.modes[axle] == LOCKED or (f.modes[axle] != GRIP and seen)


@subkernel
def lasts(f: Filter) -> bool:
    """Whether an error in its speed can last, and so builds up in its place."""
    return f.modes[s.AXLE_A] >= LOCKED


@subkernel
def in_spell(f: Filter) -> bool:
    """Of multipath. A spoof must explain one no better than true fixes do, or it wins in a town."""
    return f.modes[s.FIXES] not in (SOUND, ADRIFT) and f.offset_noise > 0


@subkernel
def believes(f: Filter) -> bool:
    """Whether it takes the fixes as they are."""
    return f.modes[s.FIXES] == SOUND and f.modes[s.SKY] == DIRECT
