"""The gyro: its heading must be the track's, which in a curve tells how far along the train is."""

import math

from drivers.common.arrays import Floats
from drivers.common.jit import subkernel
from maps.kernels import frame_at, survey_at
from onboard.positioning import state as s
from onboard.positioning.kalman import assign, fuse, log_density, markov, sigma, term, wrapped
from onboard.positioning.state import Filter, Shared

# Before they are learned, in rad/s and as a share. The bias drifts by this variance a second.
BIAS_SIGMA, SCALE_SIGMA, BIAS_NOISE = 0.003, 0.01, 2e-10
# The body yaws on its bogies by about this much.
SWAY_RAD = 0.001
# The heading meets the map this often. A survey's error lasts for this share of its spacing.
EVERY_M, SPACING_SHARE = 20.0, 0.5
# Posts miss the shape of a transition curve: the variance in heading for each radian by which the
# turn from post to post changes.
TRANSITION_RAD = 3e-4
# The variance of a heading that is not known.
UNKNOWN = 10.0
# With no gyro, off the map: the variance that the heading gains in a metre of line.
WINDING = 1e-4
# Fixes that are believed overrule this many misfits in a row.
OVERRULED = 3


@subkernel
def has_heading(f: Filter) -> bool:
    """Whether it knows cab A's heading to within a radian."""
    return f.covariance[s.HEADING, s.HEADING] < 1


@subkernel
def predict(f: Filter, shared: Shared, dt: float) -> None:
    signal = shared.signals[s.YAW]
    if shared.gyro_in_use:
        f.covariance[s.GYRO_BIAS, s.GYRO_BIAS] += BIAS_NOISE * dt
        turned = signal.gain * signal.change
        heading = term(f, s.HEADING, 1.0) + term(f, s.GYRO_BIAS, -dt) + turned
        heading += term(f, s.GYRO_SCALE, turned)
        noise = signal.gain**2 * (signal.variance * signal.period_s * dt + signal.burst)
        assign(f, s.HEADING, wrapped(heading), noise)
    elif f.track == s.OFF_MAP:
        f.covariance[s.HEADING, s.HEADING] += WINDING * abs(f.mean[s.SPEED]) * dt
    elif f.covariance[s.HEADING, s.HEADING] < UNKNOWN:
        assign(f, s.HEADING, 0.0, UNKNOWN)


@subkernel
def track_heading(f: Filter, data: Floats, along: float) -> float:
    """Of cab A, were it at this value of `ALONG`."""
    _, forward, left, _ = frame_at(data, f.track, f.facing * along)
    return math.atan2(f.facing * forward[2], f.facing * left[2])


@subkernel
def map_variance(f: Filter, data: Floats) -> tuple[float, float]:
    """Of the map's heading as its survey suggests, and the metres for which that error lasts."""
    along = f.facing * f.mean[s.ALONG]
    _, _, lateral_m, _, spacing_m = survey_at(data, f.track, along)
    spacing_m, change = max(spacing_m, EVERY_M), 0.0
    here = frame_at(data, f.track, along)[3]
    for side in (-1, 1):
        change += abs(frame_at(data, f.track, along + side * spacing_m * 0.7)[3] - here)
    variance = (lateral_m / spacing_m) ** 2 + TRANSITION_RAD * change * spacing_m + SWAY_RAD**2
    return variance, SPACING_SHARE * spacing_m


@subkernel
def measure(f: Filter, shared: Shared, data: Floats, fixes_believed: bool) -> None:
    variance, lasts_m = map_variance(f, data)
    variance *= shared.heading_noise
    markov(f, s.MAP_HEADING, shared.since_heading_m / lasts_m, variance)
    # The map is linearised over the spread of the place, and what is left over counts as noise.
    along = f.mean[s.ALONG] + f.mean[s.LEAD]
    reach_m = math.sqrt(3.0) * math.hypot(sigma(f, s.ALONG), sigma(f, s.LEAD)) + 1
    middle = track_heading(f, data, along)
    ahead = wrapped(track_heading(f, data, along + reach_m) - middle)
    behind = wrapped(track_heading(f, data, along - reach_m) - middle)
    curvature, bend = (ahead - behind) / (2 * reach_m), (ahead + behind) / 6
    noise = SWAY_RAD**2 + 2 * bend * bend * max(reach_m / EVERY_M, 1.0)
    if f.misfits >= OVERRULED and fixes_believed:
        f.misfits = 0
        assign(f, s.HEADING, 0.0, UNKNOWN)
    known = has_heading(f)
    term(f, s.ALONG, curvature)
    term(f, s.LEAD, curvature)
    predicted = middle + bend + term(f, s.MAP_HEADING, 1.0) + term(f, s.HEADING, -1.0)
    likelihood = fuse(f, s.BY_GYRO, wrapped(-predicted), noise)
    # Against a plain fit, so that a filter that has no heading to test neither gains nor loses.
    usual = variance + SWAY_RAD**2
    f.log_weight += known * (likelihood - log_density(math.sqrt(usual), usual))
    if f.test_ratios[s.BY_GYRO] > 1:
        f.misfits += 1
        f.strayed_m += math.sin(-predicted) * math.copysign(shared.since_heading_m, f.mean[s.SPEED])
    else:
        f.misfits, f.strayed_m = 0, 0.0
