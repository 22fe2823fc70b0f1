"""A way along a user's map. The map's centreline is then the truth, and is surveyed afresh."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d

from drivers.errors import InputError
from maps.labels import unbroken_runs
from maps.railmap import RailMap
from maps.route import Leg
from onboard.offline.scoring import Floats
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


def way_on_map(railmap: RailMap, legs: Sequence[Leg] | None = None) -> Way:
    if legs is None:
        longest = max(range(len(railmap.tracks)), key=lambda n: railmap.tracks[n].length_m)
        legs = [Leg(longest, 0, min(railmap.tracks[longest].length_m, DEFAULT_RUN_M))]
    starts_m = np.cumsum([0, *(abs(leg.to_m - leg.from_m) for leg in legs)])
    if not SHORTEST_M <= starts_m[-1] <= LONGEST_M:
        raise InputError(
            f"the way is {starts_m[-1]:.0f} m long. A journey needs 100 m to 3,000 km of it."
        )
    mapped_m = np.linspace(0, starts_m[-1], round(starts_m[-1] / STEP_M) + 1)
    lat, lon, gradient = np.array(list(_samples(railmap, legs, starts_m, mapped_m))).T
    rail = Rail.through(_smooth(lat, SMOOTHING_M), _smooth(np.unwrap(lon, period=360), SMOOTHING_M))
    if (sharpest := np.abs(rail.curvature)).max() > REVERSAL_CURVATURE:
        raise InputError(
            f"the route turns back after {mapped_m[sharpest.argmax()]:.0f} m. Give it one way "
            "only, and reverse with --set drive.stops_m=[…]."
        )
    sections, limits, tunnels = [], [], []
    for leg, start_m in zip(legs, starts_m, strict=False):

        def placed(
            along_m: Floats | Sequence[float], leg: Leg = leg, at: float = start_m
        ) -> Floats:
            within = np.clip(along_m, min(leg.from_m, leg.to_m), max(leg.from_m, leg.to_m))
            return np.interp(at + np.abs(within - leg.from_m), mapped_m, rail.way_m)

        track = railmap.tracks[leg.track]
        sections += [
            Section(track.line, placed(along), labels) for along, labels in _runs(railmap, leg)
        ]
        for limit in track.limits:
            low, high = sorted(placed([limit.from_m, limit.to_m]))
            if high > low and limit.limit_kmh > 0 and limit.direction in (0, leg.direction):
                limits.append((low, high, limit.limit_kmh))
        portals = placed([each.along_m for each in track.objects if each.kind == "tunnel_portal"])
        if len(portals) % 2 == 0:
            tunnels += [(one, other) for one, other in portals.reshape(-1, 2) if one != other]
    gradient = _smooth(gradient, GRADIENT_SMOOTHING_M)
    return Way(rail, gradient, tuple(sections), tuple(limits), tuple(tunnels))


def _samples(
    railmap: RailMap, legs: Sequence[Leg], starts_m: Floats, mapped_m: Floats
) -> Iterator[tuple[float, float, float]]:
    numbers = np.searchsorted(starts_m[1:-1], mapped_m, side="right")
    for number, run_m in zip(
        numbers.tolist(), (mapped_m - starts_m[numbers]).tolist(), strict=True
    ):
        leg = legs[number]
        along_m = leg.from_m + leg.direction * run_m
        gradient = leg.direction * railmap.survey(leg.track, along_m)[0]
        yield *railmap.point(leg.track, along_m), gradient


def _runs(railmap: RailMap, leg: Leg) -> list[tuple[Floats, Floats]]:
    """Metres along and labels between the leg's jumps, in running order."""
    low, high = sorted((leg.from_m, leg.to_m))
    order, runs = leg.direction, []
    for along, labels in unbroken_runs(railmap.labels(leg.track)):
        knots = np.unique(np.clip(along, low, high))
        if len(knots) > 1:
            runs.append((knots[::order], np.interp(knots, along, labels)[::order]))
    return runs[::order]


def _smooth(values: Floats, sigma_m: float) -> Floats:
    """Mirrored through each end, so that the ends stay where they are."""
    margin = int(5 * sigma_m / STEP_M)
    padded = np.pad(values, margin, mode="reflect", reflect_type="odd")
    return gaussian_filter1d(padded, sigma_m / STEP_M)[margin:-margin]
