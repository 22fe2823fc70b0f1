"""A way along a user's map. The map's centreline is then the truth, and is surveyed afresh."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d

from drivers.common.arrays import Floats
from drivers.common.units import KMH_PER_MPS
from drivers.errors import InputError
from maps.ahead.itinerary import Itinerary
from maps.ahead.pieces import Heading
from maps.model import ObjectKind
from maps.railmap import RailMap
from maps.route import Leg, network_of
from onboard.offline.simulation.scenario import Scenario, vary
from onboard.offline.simulation.way import STEP_M, Rail, Section, Way

Stretch = tuple[float, float, float]  # from, to, km/h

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
OBJECTS: tuple[ObjectKind, ...] = ("signal", "tag", "station")
# From the antenna to a red signal: room for the locomotive's nose and the interval round it.
SHORT_OF_SIGNAL_M = 100.0
# This driver stays under a freight train's permitted curve.
OBEDIENT = {"braking_mps2": (0.35, 0.4), "cautious": True}
DWELL_S = 40.0
END_MARGIN_M, HALTS_APART_M = 30.0, 600.0
# Where the map has no limit, a driver takes curves and turnouts with no more sideways pull.
LATERAL_MPS2, CURVE_CELL_M = 1.3, 50.0
SLOWEST_KMH, FASTEST_KMH = 25.0, 80.0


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

    limits = [
        (placed(from_m), placed(to_m), round(KMH_PER_MPS * mps, 6))
        for from_m, to_m, mps, _ in route.limits()
    ]
    return Way(
        rail,
        _smooth(gradient, GRADIENT_SMOOTHING_M),
        tuple(
            Section(line, np.interp(x_m, mapped_m, rail.way_m), labels)
            for line, x_m, labels in route.labels()
        ),
        (*limits, *_curve_limits(rail, limits)),
        tuple((placed(from_m), placed(to_m)) for from_m, to_m in _tunnels(railmap, legs)),
        tuple(
            (placed(at.x_m), kind, at.thing.name or "")
            for kind in OBJECTS
            for at in route.objects(kind)
        ),
    )


def as_service(scenario: Scenario, way: Way) -> Scenario:
    """A stopping train from end to end. It calls at each station, and is held at one red signal."""
    start_m = min(END_MARGIN_M, way.rail.length_m / 20)
    closed_m = [from_m - SHORT_OF_SIGNAL_M for from_m, _, kmh in way.limits if kmh == 0]
    last_m = _clear_of_signals(way, min([way.rail.length_m - start_m, *closed_m]))
    if last_m <= start_m:
        raise InputError("the way begins at a stop or a signal that leaves no room to run.")
    halts_m = [start_m, last_m]

    def room_m(place_m: float) -> float:
        return min(abs(place_m - halt_m) for halt_m in halts_m) * (start_m < place_m < last_m)

    for place_m in _halts_at(way, "station"):
        halts_m += [place_m] * (room_m(place_m) > HALTS_APART_M)
    held_m = max(_halts_at(way, "signal"), key=room_m, default=start_m)
    halts_m += [held_m] * (room_m(held_m) > SHORT_OF_SIGNAL_M)
    drive = {"start_m": start_m, "stops_m": sorted(halts_m)[1:], "stop_s": DWELL_S}
    return vary(scenario, drive=drive | OBEDIENT)


def with_red_signal(scenario: Scenario, way: Way) -> Scenario:
    """Each of a kind's halts moves to just short of the nearest signal, which is then at danger."""
    drive = scenario.drive
    *halts_m, last_m = (stop if stop >= 0 else way.rail.length_m + stop for stop in drive.stops_m)
    first_m = drive.start_m + SHORT_OF_SIGNAL_M
    held_m = [place_m for place_m in _halts_at(way, "signal") if first_m < place_m < last_m]
    if not held_m or halts_m != sorted(halts_m):
        return scenario
    moved_m = {min(held_m, key=lambda place_m: abs(place_m - halt_m)) for halt_m in halts_m}
    stops_m = [*sorted(moved_m), _clear_of_signals(way, last_m)]
    return vary(scenario, drive={"stops_m": stops_m} | OBEDIENT)


def _halts_at(way: Way, kind: ObjectKind) -> list[float]:
    return [_clear_of_signals(way, place_m) for place_m, other, _ in way.objects if other == kind]


def _clear_of_signals(way: Way, place_m: float) -> float:
    """Of signals that stand close together, a train is held at the first."""
    for signal_m, kind, _ in sorted(way.objects, reverse=True):
        if kind == "signal" and abs(signal_m - place_m) < SHORT_OF_SIGNAL_M:
            place_m = signal_m - SHORT_OF_SIGNAL_M
    return place_m


def _curve_limits(rail: Rail, limits: list[Stretch]) -> list[Stretch]:
    borders_m = np.arange(0, rail.length_m, CURVE_CELL_M)
    turn = np.radians(np.abs(np.diff(rail.at(rail.heading_deg, borders_m))))
    kmh = np.maximum(
        KMH_PER_MPS * np.sqrt(LATERAL_MPS2 * CURVE_CELL_M / (turn + 1e-9)), SLOWEST_KMH
    )
    for from_m, to_m, _ in limits:
        kmh[slice(*np.searchsorted(borders_m, [from_m, to_m]))] = np.inf
    return [(borders_m[n], borders_m[n + 1], kmh[n]) for n in np.flatnonzero(kmh < FASTEST_KMH)]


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
