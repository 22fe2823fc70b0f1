"""A tag at a mapped place. It may have been laid, or mapped, somewhere else."""

import math

from drivers.common.arrays import Floats
from drivers.common.jit import kernel
from maps.kernels import locate_on, survey_at
from onboard.positioning import bank
from onboard.positioning import state as s
from onboard.positioning.kalman import GATE, discard, log_density, spread, term, update
from onboard.positioning.state import BANK, Filters, Shared

# Where in its field the reader sees a tag, and how well the reading is timed.
PLACE_M, TIMING_S = 1.0, 0.02
# This share of tags is misplaced, by about this much.
MISPLACED, MISPLACED_M = 1e-4, 100.0
# A tag that lies further aside is on another track.
ASIDE_M = 2.0


@kernel(f"void({BANK}, float64, float64, float64)", names=s.TYPES)
def take_tag(
    filters: Filters, all_shared: Shared, data: Floats, _: Floats, t: float, lat: float, lon: float
) -> None:
    shared = all_shared[0]
    shared.heard_at[s.BY_TAG] = t
    for i in range(shared.count):
        f, ahead_s = filters[i], t - shared.time
        f.test_ratios[s.BY_TAG] = math.inf
        if f.track >= 0 and shared.count < len(filters) - 1:
            along, aside = locate_on(data, f.track, f.facing * f.mean[s.ALONG], lat, lon)
            g = bank.copy(filters, shared, i)
            innovation = f.facing * along - term(g, s.ALONG, 1.0) - term(g, s.SPEED, ahead_s)
            label_m = survey_at(data, f.track, along)[3]
            variance = spread(g) + PLACE_M**2 + label_m**2 + (TIMING_S * f.mean[s.SPEED]) ** 2
            if abs(aside) < ASIDE_M:
                g.test_ratios[s.BY_TAG] = f.test_ratios[s.BY_TAG] = innovation**2 / variance / GATE
                g.log_weight += log_density(innovation, variance)
                update(g, innovation, variance)
            else:
                g.log_weight = -math.inf
                discard(g)
        # Its copy takes the tag as mapped, and the filter itself takes it as misplaced.
        f.log_weight += math.log(MISPLACED) + log_density(0.0, MISPLACED_M**2)
