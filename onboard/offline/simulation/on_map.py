"""A way along a user's map. The map's centreline is then the truth, and is surveyed afresh."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter1d

from drivers.errors import InputError
from maps.ahead.itinerary import Itinerary
from maps.ahead.pieces import Heading
from maps.model import ObjectKind
from maps.railmap import RailMap
from maps.route import Leg, network_of
from onboard.offline.scoring import Floats
from onboard.offline.simulation.scenario import Scenario, vary
from onboard.offline.simulation.way import STEP_M, Rail, Section, Way

# With no route, at most this much of the longest track is run.
DEFAULT_RUN_M = 100_000.0
SHORTEST_M, LONGEST_M = 100.0, 3e6
# Where two tracks meet, a map has a small kink or step that no train could follow. Smoothing over
# this length rounds it off, and moves a 300 m curve by 6 cm.
SMOOTHING_M = 6.0
# Gradients in a map change in steps; real ones are eased.
GRADIENT_SMOOTHING_M = 20.0
# No railway is this sharp, so the route must double back.
REVERSAL_CURVATURE = 1 / 10
OBJECTS: tuple[ObjectKind, ...] = ("signal", "tag")
# From the antenna to a red signal: room for the locomotive's nose and the interval round it.
SHORT_OF_SIGNAL_M = 100.0


def way_on_map(railmap: RailMap, legs: Sequence[Leg] | None = None) -> Way:
    if legs is None:
        longest = max(range(len(railmap.tracks)), key=lambda n: railmap.tracks[n].length_m)
        legs = [Leg(longest, 0, min(railmap.tracks[longest].length_m, DEFAULT_RUN_M))]
    route = Itinerary(railmap, legs)
    if not SHORTEST_M <= route.length_m <= LONGEST_M:
        raise InputError(
            f"the way is {route.length_m:.0f} m long. A journey needs 100 m to 3,000 km of it."
        )
    mapped_m = np.linspace(0, route.length_m, round(route.length_m / STEP_M) + 1)
    lat, lon, _, gradient = route.rail(mapped_m).T
    rail = Rail.through(_smooth(lat, SMOOTHING_M), _smooth(np.unwrap(lon, period=360), SMOOTHING_M))
    if (sharpest := np.abs(rail.curvature)).max() > REVERSAL_CURVATURE:
        raise InputError(
            f"the route turns back after {mapped_m[sharpest.argmax()]:.0f} m. Give it one way "
            "only, and reverse with --set drive.stops_m=[…]."
        )

    def placed(x_m: float) -> float:
        return float(np.interp(x_m, mapped_m, rail.way_m))

    return Way(
        rail,
        _smooth(gradient, GRADIENT_SMOOTHING_M),
        tuple(
            Section(line, np.interp(x_m, mapped_m, rail.way_m), labels)
            for line, x_m, labels in route.labels()
        ),
        tuple(
            (placed(from_m), placed(to_m), round(3.6 * mps, 6))
            for from_m, to_m, mps, _ in route.limits()
            if mps > 0
        ),
        tuple((placed(from_m), placed(to_m)) for from_m, to_m in _tunnels(railmap, legs)),
        tuple(
            (placed(at.x_m), kind, at.thing.name or "")
            for kind in OBJECTS
            for at in route.objects(kind)
        ),
    )


def with_red_signal(scenario: Scenario, way: Way) -> Scenario:
    """Each halt on the way moves to just short of the nearest signal, which is then at danger."""
    drive = scenario.drive
    *halts_m, last_m = (stop if stop >= 0 else way.rail.length_m + stop for stop in drive.stops_m)
    signals_m = [place_m for place_m, kind, _ in way.objects if kind == "signal"]
    # Of signals that stand close together, a train is held at the first.
    held_m = [
        signal_m - SHORT_OF_SIGNAL_M
        for before_m, signal_m in pairwise([drive.start_m, *signals_m])
        if max(before_m, drive.start_m) + 2 * SHORT_OF_SIGNAL_M < signal_m < last_m
    ]
    if not held_m or halts_m != sorted(halts_m) or drive.start_m > last_m:
        return scenario
    moved_m = {min(held_m, key=lambda place_m: abs(place_m - halt_m)) for halt_m in halts_m}
    return vary(scenario, drive={"stops_m": [*sorted(moved_m), drive.stops_m[-1]]})


def _tunnels(railmap: RailMap, legs: Sequence[Leg]) -> list[tuple[float, float]]:
    """A portal does not say which side is covered, so portals are paired from the track's end."""
    first, last = legs[0], legs[-1]
    network = network_of(railmap)
    from_m = network.end_m(Heading(first.track, 0, -first.direction))
    whole = [first._replace(from_m=from_m), *legs[1:]]
    whole[-1] = whole[-1]._replace(to_m=network.end_m(Heading(last.track, 0, last.direction)))
    waiting = Itinerary(railmap, whole).objects("tunnel_portal")
    all_paired, before_m, tunnels = len(waiting) % 2 == 0, abs(first.from_m - from_m), []
    while len(waiting) > 1:
        entry = waiting.pop(0)
        if all_paired or entry.thing.name == waiting[0].thing.name:
            tunnels.append((entry.x_m - before_m, waiting.pop(0).x_m - before_m))
    length_m = sum(abs(leg.to_m - leg.from_m) for leg in legs)
    return [(start, end) for start, end in tunnels if end > 0 and start < length_m]


def _smooth(values: Floats, sigma_m: float) -> Floats:
    """Mirrored through each end, so that the ends stay where they are."""
    margin = int(5 * sigma_m / STEP_M)
    padded = np.pad(values, margin, mode="reflect", reflect_type="odd")
    return gaussian_filter1d(padded, sigma_m / STEP_M)[margin:-margin]
