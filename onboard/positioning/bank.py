"""The filter bank is a Gaussian sum. Here it branches; `reduction` keeps it small."""

import math

from drivers.common.jit import subkernel
from onboard.positioning import modes
from onboard.positioning.state import Filter, Filters, Shared

# A branch that is less likely than this is not worth a filter.
BORN = math.log(5e-8)


@subkernel
def branch(
    filters: Filters,
    shared: Shared,
    parent: int,
    chain: int,
    twin: int,
    elapsed_s: float,
    cues: int,
) -> None:
    """Add a filter for each open transition of a chain, or of two that are in the same mode."""
    f, stays = filters[parent], 1.0
    for row in range(modes.ROWS):
        if modes.BEFORE[row] != f.modes[chain]:
            continue
        share = min(modes.chance(f, shared, chain, row, elapsed_s, cues), stays / 2)
        if share and twin != chain:
            share = min(modes.chance(f, shared, twin, row, elapsed_s, cues), share)
        if share > 0 and f.log_weight + math.log(share) > BORN and shared.count < len(filters) - 1:
            child = copy(filters, shared, parent)
            child.log_weight += math.log(share)
            modes.enter(child, shared, chain, row)
            if twin != chain:
                modes.enter(child, shared, twin, row)
                modes.tie_axles(child)
        stays -= share
    f.log_weight += math.log(stays)


@subkernel
def copy(filters: Filters, shared: Shared, parent: int) -> Filter:
    filters[shared.count] = filters[parent]
    shared.count += 1
    return filters[shared.count - 1]


@subkernel
def likeliest(filters: Filters, shared: Shared) -> int:
    best = 0
    for i in range(shared.count):
        if not math.isfinite(filters[i].log_weight):
            filters[i].log_weight = -1e9
        if filters[i].log_weight > filters[best].log_weight:
            best = i
    return best
