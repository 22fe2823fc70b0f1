"""The protection level: from the mixture to an estimate, and to intervals at a stated risk."""

import math

from drivers.common.jit import subkernel
from onboard.positioning import state as s
from onboard.positioning.kalman import discard, log_density, sigma, spread, term
from onboard.positioning.modes import believes, slips
from onboard.positioning.state import Filter, Filters, Shared

# The integrity risk: the chance, by the model, that the truth lies outside an interval. Each
# filter may put half of it beyond each end, so one that is less likely has no say.
RISK = 1e-5
IN_DOUBT = math.log(RISK)
# Most installations are as configured: the lead, delay and lag lie within these sigmas. The
# filters allow for the rest, which are within the second.
AS_CONFIGURED, NOMINAL_SIGMAS, FREE_SIGMAS = 0.9, (0.5, 0.05, 0.03), (5.0, 0.15, 0.3)
# Filters within this many sigmas of the leader are averaged for the estimate.
NEAR = 3.0


@subkernel
def sigmas(log_weight: float) -> float:
    """How far a filter of this weight reaches: the normal quantile of RISK / 2 / weight.

    By Abramowitz and Stegun's 26.2.23, which is good to 0.0005.
    """
    if log_weight <= IN_DOUBT:
        return 0.0
    t = math.sqrt(2 * (log_weight - IN_DOUBT + math.log(2)))
    above = 2.515517 + t * (0.802853 + t * 0.010328)
    return t - above / (1 + t * (1.432788 + t * (0.189269 + t * 0.001308)))


@subkernel
def bound_held_slip(leader: Filter, shared: Shared, dt: float) -> None:
    """Wheels that nothing checks may have held their deepest slip for as long as they pulled.

    The bank cannot carry this: with no evidence, one long slip is lost among many short ones.
    """
    fixed = shared.time <= shared.fresh_until and shared.belief > 0.5
    tagged = shared.time - shared.heard_at[s.BY_TAG] < 1 and leader.test_ratios[s.BY_TAG] <= 1
    checked = shared.accelerometer_in_use or shared.gyro_in_use
    run_m = leader.mean[s.SPEED] * dt
    if fixed or tagged:
        shared.unchecked_m[0] = shared.unchecked_m[1] = 0.0
    elif not (checked or shared.time - shared.heard_at[s.BY_RADAR] < 1):
        pulling = shared.effort_sign * run_m >= 0 and shared.heard_at[s.BY_WHEEL] > shared.time - 1
        shared.unchecked_m[int(run_m < 0)] += pulling * shared.load * shared.held_slip * abs(run_m)


@subkernel
def protect(filters: Filters, shared: Shared) -> None:
    """Write a report for each track that is in doubt, the leader's first."""
    shared.report_count, shared.belief, shared.slipping = 0, 0.0, 0.0
    for mode in range(s.MAX_MODES):
        shared.probabilities[mode] = 0.0
    for i in range(shared.count):
        f = filters[i]
        shared.belief += math.exp(f.log_weight) * believes(f)
        shared.slipping += math.exp(f.log_weight) * (slips(f, s.AXLE_A) or slips(f, s.AXLE_B))
        for chain in range(s.CHAINS):
            if chain != s.AXLE_B or f.modes[chain] != f.modes[s.AXLE_A]:
                shared.probabilities[f.modes[chain]] += math.exp(f.log_weight)
        listed = shared.report_count == s.MAX_TRACKS or f.log_weight <= IN_DOUBT
        for rank in range(shared.report_count):
            listed = listed or shared.reports[rank].track == f.track
        if not listed:
            _report(filters, shared, f)
            shared.report_count += 1


@subkernel
def _report(filters: Filters, shared: Shared, best: Filter) -> None:
    for i in range(shared.count):
        if filters[i].track == best.track and filters[i].log_weight > best.log_weight:
            best = filters[i]
    r = shared.reports[shared.report_count]
    r.track, r.facing, r.heading = best.track, best.facing, best.mean[s.HEADING]
    r.direction = 1 if best.facing * best.mean[s.SPEED] > 0 else -1
    r.low = r.slowest = math.inf
    r.high = r.fastest = -math.inf
    r.north, r.along, r.speed, r.accel, total = best.mean[s.NORTH], 0.0, 0.0, 0.0, 0.0
    for i in range(shared.count):
        f = filters[i]
        if f.track != best.track or f.log_weight <= IN_DOUBT:
            continue
        along, low, high = _place(f, shared)
        if f.log_weight == best.log_weight:
            low -= shared.unchecked_m[int(f.facing < 0)]
            high += shared.unchecked_m[int(f.facing > 0)]
        r.low, r.high = min(r.low, low), max(r.high, high)
        speed = f.facing * f.mean[s.SPEED]
        reach = sigmas(f.log_weight) * sigma(f, s.SPEED)
        r.slowest, r.fastest = min(r.slowest, speed - reach), max(r.fastest, speed + reach)
        r.facing = r.facing if f.facing == best.facing else 0
        r.direction = r.direction if speed * r.direction > -reach / 2 else 0
        apart = f.facing * f.mean[s.ALONG] - best.facing * best.mean[s.ALONG]
        near = apart * apart <= NEAR**2 * best.covariance[s.ALONG, s.ALONG]
        if near and f.facing == best.facing:
            weight = math.exp(f.log_weight)
            total += weight
            r.along += weight * along
            r.speed += weight * speed
            r.accel += weight * f.facing * f.mean[s.ACCEL]
    r.along, r.speed, r.accel = r.along / total, r.speed / total, r.accel / total


@subkernel
def _place(f: Filter, shared: Shared) -> tuple[float, float, float]:
    """A filter's estimate and interval in metres along its track.

    A filter with narrow priors for the installation would be this one, given a measurement of
    each that says "as configured". So both are had from one, and are weighed by the ratio of that
    measurement's likelihood now to its likelihood at the start (Savage and Dickey). The three are
    taken as independent, and each is weighed by itself.
    """
    mean, variance = f.mean[s.ALONG], max(f.covariance[s.ALONG, s.ALONG], 0.0)
    estimate = nominal = mean
    narrow, log_odds = variance, math.log(AS_CONFIGURED / (1 - AS_CONFIGURED))
    # Lead, delay and lag in turn, each given that the earlier ones are as configured.
    for part in range(3):
        state, noise = s.LEAD + part, NOMINAL_SIGMAS[part] ** 2
        innovation = shared.nominal[part] - f.mean[state]
        term(f, state, 1.0)
        for earlier in range(part):
            known = s.LEAD + earlier
            share = f.gain[known] / (f.covariance[known, known] + NOMINAL_SIGMAS[earlier] ** 2)
            innovation -= share * (shared.nominal[earlier] - f.mean[known])
            noise += (share * NOMINAL_SIGMAS[earlier]) ** 2
            term(f, known, -share)
        own = spread(f) + noise
        slope = f.gain[s.ALONG] / own
        discard(f)
        nominal += slope * innovation
        narrow -= slope * slope * own
        log_odds += log_density(innovation, own) - log_density(0.0, FREE_SIGMAS[part] ** 2)
    log_free = -math.log1p(math.exp(min(log_odds, 50.0)))
    estimate += math.exp(log_odds + log_free) * (nominal - mean)
    reach = sigmas(f.log_weight + log_free) * math.sqrt(variance)
    low, high = mean - reach, mean + reach
    if f.log_weight + log_odds + log_free > IN_DOUBT:
        reach = sigmas(f.log_weight + log_odds + log_free) * math.sqrt(max(narrow, 0.0))
        low, high = min(low, nominal - reach), max(high, nominal + reach)
    return (estimate, low, high) if f.facing > 0 else (-estimate, -high, -low)
