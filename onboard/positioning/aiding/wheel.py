"""Two axles: the distance that each rolls is the train's, by the motion rules, plus its slip."""

import math

from drivers.common.jit import subkernel
from onboard.positioning import modes
from onboard.positioning import state as s
from onboard.positioning.kalman import (
    GATE,
    assign,
    discard,
    fade,
    log_density,
    markov,
    sigma,
    spread,
    term,
    update,
)
from onboard.positioning.modes import CHANGING, EASING, GRIP, HELD, LOCKED
from onboard.positioning.state import Filter, Shared

# Before it is learned: the wear, and by how much two axles' creep differs for each m/s².
WEAR_SIGMA, CREEP_B_SIGMA = 0.035, 0.015
# The rolling radius wanders with the rail's profile and the weather, and drifts for good.
SIZE_SIGMA, SIZE_M, WEAR_NOISE_PER_M = 2e-4, 6000.0, 3e-12
# Creep changes with the state of the rail.
CREEP_NOISE_PER_M = 2e-9
# An error in the effort is one in the creep, by about this share of the speed for each m/s².
# Creep grows as the grip falls with speed, and is that large from the second on.
CREEP_PER_MPS2, CREEP_MPS = 0.028, 60.0
# A gripping wheel's own error in speed lasts about this long, and is gone once the wheel stands,
# until a jolt of this size shows that the train moves off.
NOISE_S, JOLT_MPS2 = 3.0, 0.1
# A reading's time is good to this.
TIMING_S = 0.002
# A changing slip keeps to one rate for this long. A held one wanders by this share in √s.
SLIP_RATE_S, HELD_WANDER = 2.0, 1e-4
# A slide is held less evenly, as the brake's force changes: by this share of itself in √s. Were it
# steady, its fall with the speed would seem to measure that speed.
SLIDE_WANDER = 0.05
# A changing slip's roughness follows its innovations by this share in a step, up to this.
ROUGHNESS_SHARE, ROUGHEST = 0.3, 100.0
# A held slip's swings follow them by this share. Their mean wanders by this much of them, in 1/s³.
CYCLING_SHARE, CYCLING_WANDER = 0.1, 0.1
# A slip under this share is no more than creep. Slide protection holds no more than the second.
LEAST_HELD, DEEPEST_SLIDE = 0.015, 0.35
# A slip may have gone on for about this long before it is noticed.
PULL_S = 3.0
# In weighing filters, a count's variance is at least this many times its noise: for a count that
# stands, and for a second axle that no accelerometer checks.
STILL_NOISE, STEADY_NOISE = 6.0, 2.0
# The train stands below this speed.
STANDING_MPS = 0.3
# A mode whose own states show that it is no fault, or no possible one, fades at this rate.
REFUTED_RATE, AGAINST_RATE = 0.5, 1.0
# So does a slip of both axles that goes on with no load to cause it, at this one.
UNLOADED_RATE = 0.3
# Locked wheels cannot be told from a halt within this speed, and twice the second.
HALTED_MPS, HALTED_SIGMA_MPS = 0.5, 1.5


@subkernel
def predict(f: Filter, shared: Shared, axle: int, dt: float) -> None:
    """Before the motion itself is advanced."""
    rolled, slip, rate, mode = s.ROLLED + axle, s.SLIP + axle, s.SLIP_RATE + axle, f.modes[axle]
    speed = f.mean[s.SPEED] + f.mean[s.ACCEL] * dt / 2
    f.covariance[s.WEAR + axle, s.WEAR + axle] += WEAR_NOISE_PER_M * abs(speed) * dt
    if axle == 0:
        f.slipped_s = (f.slipped_s + dt) * (mode != GRIP)
        kept = math.exp(-dt / PULL_S)
        for i in range(s.N):
            f.pull[i] *= kept
        markov(f, s.SIZE_WANDER, abs(speed) * dt / SIZE_M, SIZE_SIGMA**2)
        for state in range(s.CREEP, s.CREEP + s.CREEP_STATES):
            f.covariance[state, state] += CREEP_NOISE_PER_M * abs(speed) * dt
        if not shared.accelerometer_in_use:
            _follow_creep(f, shared)
    # A slip that is held or eased is a share of the speed.
    grown = 1 + f.mean[s.ACCEL] * dt * speed / (speed * speed + 1) if mode != CHANGING else 1.0
    if mode == CHANGING:
        fade(f, rate, math.exp(-dt / SLIP_RATE_S), f.roughness[axle] * dt)
    elif mode == EASING:
        fade(f, rate, grown * math.exp(-dt / (2 * modes.ONSET_S)), 0.0)
    step_m = _wheel_speed(f, shared, axle, dt, dt / 2)
    assign(f, rolled, term(f, rolled, 1.0) + step_m, 0.0)
    creep = CREEP_PER_MPS2 * min(abs(speed) / CREEP_MPS, 1.0)
    own = max(shared.wheel_noise, (creep * shared.effort_noise * speed) ** 2)
    if mode == GRIP:
        turning = shared.time - shared.signals[axle].moved_at < NOISE_S / 2
        markov(f, slip, dt / NOISE_S, own * (turning or shared.jolt > JOLT_MPS2))
        return
    noise = ((HELD_WANDER * speed) ** 2 + CYCLING_WANDER * f.cycling[axle]) * dt
    if mode == HELD:
        noise = max(noise, (SLIDE_WANDER * f.mean[rate]) ** 2 * dt * (f.mean[rate] * speed < 0))
        # About its level it is as quiet as a wheel that grips, or it would lose to one in time.
        kept = math.exp(-dt / NOISE_S)
        assign(f, rate, term(f, rate, grown), noise)
        about = term(f, slip, kept * grown) + term(f, rate, 1 - kept)
        assign(f, slip, about, noise + own * (1 - kept * kept))
    elif mode != LOCKED:
        noise += 2 * own / NOISE_S * dt
        assign(f, slip, term(f, slip, grown) + term(f, rate, dt), noise)


@subkernel
def _follow_creep(f: Filter, shared: Shared) -> None:
    """Where the effort is known only from the wheels, they cannot also show the creep that goes
    with it. So a change of creep moves the train's speed, and leaves theirs as it is.
    """
    speed = term(f, s.SPEED, 1.0)
    for rule in range(s.CREEP_STATES):
        change = shared.rule_weights[rule] - shared.last_weights[rule]
        if change:
            speed += term(f, s.CREEP + rule, change * f.mean[s.SPEED])
    assign(f, s.SPEED, speed, 0.0)


@subkernel
def _wheel_speed(f: Filter, shared: Shared, axle: int, for_s: float, ahead_s: float) -> float:
    """Add the wheel's speed at `ahead_s` from now, times `for_s`, to the row."""
    if f.modes[axle] == LOCKED:
        return 0.0
    speed = f.mean[s.SPEED] + f.mean[s.ACCEL] * ahead_s
    effort = axle * shared.effort * math.copysign(1.0, speed)
    gain = shared.rule_gain + f.mean[s.WEAR + axle] + f.mean[s.SIZE_WANDER]
    gain += effort * f.mean[s.CREEP_B]
    for rule in range(s.CREEP_STATES):
        gain += shared.rule_weights[rule] * f.mean[s.CREEP + rule]
    gain = max(gain, 0.1)
    for_s = for_s if f.modes[s.COUNTING] == modes.FORWARDS else -for_s
    # At rest the speed is all noise, which must not teach the wheel's size.
    by_gain = -for_s * speed / (gain * gain) if abs(speed) > 3 * sigma(f, s.SPEED) else 0.0
    term(f, s.WEAR + axle, by_gain)
    term(f, s.SIZE_WANDER, by_gain)
    term(f, s.CREEP_B, by_gain * effort)
    for rule in range(s.CREEP_STATES):
        term(f, s.CREEP + rule, by_gain * shared.rule_weights[rule])
    rolling = term(f, s.SPEED, for_s / gain) + term(f, s.ACCEL, for_s * ahead_s / gain)
    slipping = term(f, s.SLIP + axle, for_s)
    slipping += term(f, s.SLIP_RATE + axle, for_s * ahead_s * (f.modes[axle] != HELD))
    return rolling + slipping


@subkernel
def _innovation(f: Filter, shared: Shared, axle: int) -> tuple[float, float]:
    """With its row in place, and the noise of the count."""
    signal = shared.signals[axle]
    ahead_s = signal.time - shared.time
    predicted = term(f, s.ROLLED + axle, 1.0)
    if ahead_s:
        predicted += _wheel_speed(f, shared, axle, ahead_s, ahead_s / 2)
    # A speed is the difference of two counts, and its noise is measured by that of two speeds.
    noise = max(signal.variance * signal.period_s**2 / 3, shared.pulse_m**2 / 12)
    noise += (TIMING_S * signal.value) ** 2 + (ahead_s * ahead_s / 2) ** 2
    return signal.change - predicted, noise + f.cycling[axle] * (f.modes[axle] >= EASING)


@subkernel
def cues(f: Filter, shared: Shared, axle: int) -> int:
    """Which transitions the count opens. What a radar saw of a slip counts too."""
    innovation, noise = _innovation(f, shared, axle)
    nis = innovation * innovation / (spread(f) + noise)
    discard(f)
    # Two axles that part show it only in the second one's update.
    nis = max(nis, GATE * f.test_ratios[s.BY_WHEEL])
    if shared.time - shared.heard_at[s.BY_RADAR] < 1:
        nis = max(nis, GATE * f.test_ratios[s.BY_RADAR])
    found = modes.MISFIT * (nis > modes.MISFIT_NIS) | modes.STILL * is_still(shared, axle)
    return found | modes.SEEN * modes.slips(f, axle)


@subkernel
def tilt_cues(f: Filter, shared: Shared) -> int:
    """At a crawl, gripping wheels that keep parting from the accelerometer may refute it."""
    parted = f.mean[s.SLIP] ** 2 > modes.SEEN_SIGMAS**2 * shared.wheel_noise
    crawling = abs(f.mean[s.SPEED]) < modes.CRAWL_MPS and f.modes[s.AXLE_A] == GRIP
    return (modes.REFUTED | modes.CRAWLING) * (parted and crawling and shared.accelerometer_in_use)


@subkernel
def _update(f: Filter, shared: Shared, axle: int, innovation: float, variance: float) -> None:
    moved = f.gain[s.SPEED] * innovation / variance, f.gain[s.ACCEL] * innovation / variance
    for i in range(s.N if f.modes[axle] == GRIP else 0):
        f.pull[i] += f.gain[i] * innovation / variance
    update(f, innovation, variance)
    if not shared.accelerometer_in_use and f.modes[axle] == GRIP:
        # A change of speed that only the wheel has seen is as uncertain as the wheel's size.
        for state in (s.SPEED, s.ACCEL):
            term(f, s.WEAR + axle, moved[state - s.SPEED] / shared.rule_gain)
            assign(f, state, term(f, state, 1.0), 0.0)


@subkernel
def measure(f: Filter, shared: Shared, axle: int, dt: float) -> None:
    signal, rolled, mode = shared.signals[axle], s.ROLLED + axle, f.modes[axle]
    innovation, noise = _innovation(f, shared, axle)
    variance = spread(f) + noise
    nis = innovation * innovation / variance
    f.test_ratios[s.BY_WHEEL] = max(nis / GATE, f.test_ratios[s.BY_WHEEL])
    if mode == CHANGING:
        rougher = 1 + ROUGHNESS_SHARE * (min(nis, GATE) - 1)
        f.roughness[axle] = min(max(f.roughness[axle] * rougher, modes.SMOOTHEST), ROUGHEST)
    elif mode >= EASING:
        f.cycling[axle] *= 1 + CYCLING_SHARE * (min(nis, GATE) - 1)
    if is_still(shared, axle):
        # A halt and a lock give the same counts, so the sharper prediction earns nothing.
        f.log_weight += log_density(innovation, max(variance, STILL_NOISE * noise))
    elif mode == CHANGING and nis > GATE:
        f.log_weight += log_density(math.sqrt(GATE * variance), variance) - math.log(nis / GATE)
    elif axle and not shared.accelerometer_in_use and variance < STEADY_NOISE * noise:
        # That two axles keep in step says nothing against a slip of both that nothing else checks.
        f.log_weight += log_density(innovation, STEADY_NOISE * noise)
    else:
        f.log_weight += log_density(innovation, variance)
    if mode == CHANGING and nis > GATE:
        # A slip can set in at once, and a counter can leap.
        f.covariance[s.SLIP + axle, s.SLIP + axle] += 4 * (innovation / dt) ** 2
        discard(f)
        assign(f, rolled, signal.change, noise)
    else:
        _update(f, shared, axle, innovation, variance)
    f.mean[rolled] -= signal.change


@subkernel
def rebase(f: Filter, shared: Shared, axle: int) -> None:
    """Count on from the last reading, after a restart or from another sensor."""
    since_s = shared.time - shared.signals[axle].time
    assign(f, s.ROLLED + axle, _wheel_speed(f, shared, axle, since_s, -since_s / 2), shared.pulse_m)


@subkernel
def is_still(shared: Shared, axle: int) -> bool:
    return shared.signals[axle].change == 0


@subkernel
def weigh_modes(f: Filter, shared: Shared, dt: float, first: bool, second: bool) -> None:
    """What the states of a fault say against it, for the axles that are heard."""
    speed, real, impossible = abs(f.mean[s.SPEED]), False, False
    sign = shared.effort_sign * (shared.load > 0)
    most = shared.held_slip if sign * f.mean[s.SPEED] > 0 else DEEPEST_SLIDE
    for axle in range(2):
        if not (first, second)[axle]:
            continue
        if f.modes[axle] >= EASING:
            # A held slip has the sign of the effort, and a size that a control system would hold.
            slip, doubt = f.mean[s.SLIP + axle], sigma(f, s.SLIP + axle)
            slip = slip * sign if sign else abs(slip)
            least = LEAST_HELD * max(speed, 1.0) if f.modes[axle] == HELD else -doubt
            real = real or slip + doubt >= least
            impossible = impossible or slip - 2 * doubt > (most if shared.load else 0.5) * speed
        elif f.modes[axle] == CHANGING:
            # No slip grows against the effort.
            slip, rate = f.mean[s.SLIP + axle], f.mean[s.SLIP_RATE + axle]
            against = sign * slip < -sigma(f, s.SLIP + axle) and slip * rate > 0
            f.log_weight -= against * shared.load * AGAINST_RATE * dt
        elif f.modes[axle] == LOCKED:
            impossible = speed < HALTED_MPS + 2 * min(sigma(f, s.SPEED), HALTED_SIGMA_MPS)
    if f.modes[0] == f.modes[1] and f.modes[0] in (CHANGING, EASING) and modes.slips(f, 0):
        f.log_weight -= UNLOADED_RATE * (1 - shared.load) * dt
    if impossible or (f.modes[0] >= EASING and not real):
        f.log_weight -= REFUTED_RATE * dt
