"""Merging and pruning the bank.

An interacting multiple model filter mixes all filters of a mode into one, which can average away
an explanation that lies far off. Here two are merged only if the interval loses nothing by it.
"""

import math

from drivers.common.jit import kernel, subkernel
from onboard.positioning import modes
from onboard.positioning import state as s
from onboard.positioning.bank import BORN, likeliest
from onboard.positioning.kalman import sigma, widen, wrapped
from onboard.positioning.protection import protect, sigmas
from onboard.positioning.state import Filter, Filters, N, Shared

# A filter that lies far from the leader is kept down to this weight, so that it can come back.
FORGOTTEN = math.log(1e-14)
# While there are no fixes, a mode of theirs is dropped from this weight down. It is tried anew
# when they are back.
IDLE = math.log(0.05)
# The most filters that are carried from one step to the next.
KEPT = 48
# Filters that are each wider than the interval of the likelier are merged within this ratio.
SIMILAR = 2.0
# Where no fixes check it, a slip that has lasted this many times as long as another is kept apart.
# New onsets would otherwise dilute it, faster than a slow one can be told from a wrong gradient.
OLDER = 2.5
# Filters this close pass a link together.
TOGETHER_M = 60.0
# The train has left the mapped track once the gyro puts it this far aside.
STRAYED_M = 40.0


@subkernel
def _reduce(filters: Filters, shared: Shared, no_fixes: bool) -> None:
    """Normalise the weights, put the likeliest first, and drop or merge what adds nothing."""
    best, total = likeliest(filters, shared), 0.0
    for i in range(shared.count):
        total += math.exp(filters[i].log_weight - filters[best].log_weight)
    shift = filters[best].log_weight + math.log(total)
    for i in range(shared.count):
        filters[i].log_weight -= shift
    if best:
        filters[-1] = filters[0]
        filters[0] = filters[best]
        filters[best] = filters[-1]
    for i in range(shared.count - 1, 0, -1):
        if _is_spent(filters, i, no_fixes):
            _remove(filters, shared, i)
    while shared.count > KEPT:
        worst = 1
        for i in range(2, shared.count):
            if filters[i].log_weight < filters[worst].log_weight:
                worst = i
        _remove(filters, shared, worst)


@subkernel
def _remove(filters: Filters, shared: Shared, index: int) -> None:
    shared.count -= 1
    if index < shared.count:
        filters[index] = filters[shared.count]


@subkernel
def _is_spent(filters: Filters, index: int, no_fixes: bool) -> bool:
    """Whether a filter is too unlikely to keep, or has been merged into an earlier one."""
    f = filters[index]
    idle = no_fixes and f.modes[s.FIXES] != filters[0].modes[s.FIXES]
    slight = f.log_weight < (IDLE if idle else BORN)
    if f.log_weight < FORGOTTEN or (slight and _covers(filters[0], f)):
        return True
    for other in range(index):
        g = filters[other]
        alike = modes.in_spell(f) == modes.in_spell(g)
        for chain in range(s.CHAINS):
            alike = alike and f.modes[chain] == g.modes[chain]
        if alike and no_fixes and f.modes[s.AXLE_A] >= modes.EASING:
            alike = max(f.slipped_s, g.slipped_s) < OLDER * (min(f.slipped_s, g.slipped_s) + 1)
        if alike and (_covers(g, f) if g.log_weight > f.log_weight else _covers(f, g)):
            _merge(g, f)
            return True
    return False


@subkernel
def _covers(major: Filter, minor: Filter) -> bool:
    if major.track != minor.track or major.facing != minor.facing:
        return False
    if major.clear_from != minor.clear_from:
        return False
    reach, minor_reach = sigmas(major.log_weight), sigmas(minor.log_weight)
    for state in (s.ALONG, s.SPEED, s.NORTH):
        apart = abs(major.mean[state] - minor.mean[state])
        wide, other = sigma(major, state), sigma(minor, state)
        similar = apart <= min(wide, other) and max(wide, other) <= SIMILAR * min(wide, other)
        if not similar and apart + minor_reach * other > max(reach, 1.0) * wide:
            return False
    return True


@subkernel
def _span(first: Filter, second: Filter, state: int) -> float:
    """The length of the interval that the two give for a state."""
    low, high = math.inf, -math.inf
    for f in (first, second):
        reach = sigmas(f.log_weight) * sigma(f, state)
        if reach:
            low, high = min(low, f.mean[state] - reach), max(high, f.mean[state] + reach)
    return max(high - low, 0.0)


@subkernel
def _merge(into: Filter, f: Filter) -> None:
    """The Gaussian with the mean and the covariance of both, and no shorter a reach."""
    along_m, speed_mps = _span(into, f, s.ALONG), _span(into, f, s.SPEED)
    share = 1 / (1 + math.exp(into.log_weight - f.log_weight))
    for i in range(N):
        f.form[i] = f.mean[i] - into.mean[i]
    f.form[s.HEADING] = wrapped(f.form[s.HEADING])
    for i in range(N):
        into.mean[i] += share * f.form[i]
        into.pull[i] += share * (f.pull[i] - into.pull[i])
        apart = (1 - share) * f.form[i]
        for j in range(N):
            moved = f.covariance[i, j] - into.covariance[i, j] + apart * f.form[j]
            into.covariance[i, j] += share * moved
    into.log_weight = max(into.log_weight, f.log_weight) - math.log(max(share, 1 - share))
    reach = sigmas(into.log_weight)
    if reach:
        # A speed that may be further off takes its causes and its effects with it.
        variance, least = into.covariance[s.SPEED, s.SPEED], (speed_mps / 2 / reach) ** 2
        if 0 < variance < least and modes.lasts(into):
            for i in range(N):
                into.form[i] = into.covariance[s.SPEED, i] * math.sqrt(least - variance) / variance
            widen(into)
        least = (along_m / 2 / reach) ** 2
        into.covariance[s.ALONG, s.ALONG] = max(into.covariance[s.ALONG, s.ALONG], least)
    into.agreed_s += share * (f.agreed_s - into.agreed_s)
    into.slipped_s += share * (f.slipped_s - into.slipped_s)
    into.offset_noise += share * (f.offset_noise - into.offset_noise)
    into.slack_m += share * (f.slack_m - into.slack_m)
    for axle in range(2):
        into.cycling[axle] += share * (f.cycling[axle] - into.cycling[axle])
        into.roughness[axle] += share * (f.roughness[axle] - into.roughness[axle])
    if share > 0.5:
        into.strayed_m, into.misfits = f.strayed_m, f.misfits
        for source in range(len(f.test_ratios)):
            into.test_ratios[source] = f.test_ratios[source]


@subkernel
def _has_crossed(filters: Filters, shared: Shared, f: Filter) -> bool:
    """A filter passes a link with the likeliest that is near it, so that both keep to one track."""
    guide = f
    for i in range(shared.count):
        g = filters[i]
        near = abs(g.mean[s.ALONG] - f.mean[s.ALONG]) < TOGETHER_M
        if near and g.track == f.track and g.facing == f.facing and g.log_weight > guide.log_weight:
            guide = g
    f.guide_m = guide.mean[s.ALONG] - f.mean[s.ALONG]
    return not f.clear_from <= f.facing * guide.mean[s.ALONG] <= f.clear_to


@kernel("int64(Filters, Shared)", names=s.TYPES)
def conclude(filters: Filters, all_shared: Shared) -> int:
    """After any change to the bank: reduce it and write its reports. Returns its events."""
    shared = all_shared[0]
    restarted = shared.restarted_at > shared.reported_at
    silent = shared.time > shared.fresh_until
    for i in range(shared.count if silent else 0):
        filters[i].modes[s.SKY] = modes.DIRECT
    _reduce(filters, shared, silent)
    protect(filters, shared)
    shared.reported_at, leader = shared.time, filters[0]
    for axle in range(2):
        if leader.modes[axle] != modes.LOCKED:
            shared.aided_at = max(shared.aided_at, shared.signals[axle].used_at)
    if not silent and leader.modes[s.SKY] == modes.DIRECT:
        shared.aided_at = max(shared.aided_at, shared.heard_at[s.BY_POSITION])
    summary = int(shared.heard_at[s.BY_WHEEL] == shared.time) + 2 * restarted
    summary += 4 * (shared.slipping > 0.5)
    for chain in range(s.CHAINS):
        summary = summary * s.MAX_MODES + leader.modes[chain]
    for rank in range(shared.report_count):
        summary = summary * 1_000_003 + 3 * shared.reports[rank].track + shared.reports[rank].facing
    events = s.CHANGED * (summary != shared.summary)
    events |= s.STRAYED * (abs(leader.strayed_m) > STRAYED_M)
    shared.summary = summary
    for i in range(shared.count):
        f = filters[i]
        if f.track >= 0 and _has_crossed(filters, shared, f):
            events |= s.CROSSED
    return events
