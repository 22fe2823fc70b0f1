"""A simulated journey through the real core, with no files and no text in between.

Tests and benchmarks use it so:

    scenario = vary(KINDS["tunnel"], receivers={"rate_hz": 5}, faults=[Fault("slip", at_m=20_000)])
    journey = simulate(scenario, seed=3)
    result = score(frames_of(journey, build_survey(journey.survey)), journey.truth)
"""

import math
from collections.abc import Iterator

from maps.railmap import RailMap
from onboard.config import Config
from onboard.core import Core
from onboard.frames.codec import Frame
from onboard.offline.simulation.journey import Journey


def frames_of(
    journey: Journey, railmap: RailMap | None, config: Config | None = None
) -> Iterator[Frame]:
    """A frame each tick, from the readings that had arrived by then."""
    config = config or Config()
    core = Core(config, railmap, run="simulated")
    readings, arrivals = journey.readings, [each.t for each in journey.readings] + [math.inf]
    taken = 0
    for tick in range(math.ceil(journey.world.motion.duration_s * config.rate_hz) + 1):
        now, first = tick / config.rate_hz, taken
        while arrivals[taken] <= now:
            taken += 1
        yield core.step(now, readings[first:taken])
