"""New filters: on the map, beside it, and off it."""

import math
from collections.abc import Sequence

from drivers.readings import Fix
from onboard.positioning import mixture, modes, plane, predict
from onboard.positioning import state as s
from onboard.positioning.aiding import gyro
from onboard.positioning.aiding.fix import BRIEF_S
from onboard.positioning.kalman import GATE
from onboard.positioning.mixture import Mixture
from onboard.positioning.state import Filter
from onboard.positioning.switches import OFF_ROUTE_SCORE, OVERHANG_M, Switches, moved

Place = tuple[int, float]
Hint = tuple[int, float, int]

SIGMAS = math.sqrt(GATE)
# A fix may be this far from its track, beyond the errors of the survey and of the fix.
NEAR_M = 20.0
# No survey is so poor that its track would be further from a fix than this.
SEARCH_M = 300.0
# A fix is fused into a place that is this uncertain.
UNPLACED_M = 300.0
# Where the train was when it was switched off counts this much, if a fix finds it there.
HINT_SCORE, HINT_M = 3.0, 15.0
# A train joins a track at no more than this angle.
JOINING_COS = math.cos(math.radians(30))
# The plane is flat enough within this distance of its anchor.
ANCHOR_M = 500.0
# A train that has left its track still heads within this of it.
LEAVING_RAD = 0.1


def places_near(switches: Switches | None, fix: Fix, offset_m: float = NEAR_M) -> list[Place]:
    """The places on the map that a fix may be of, the nearest first."""
    if switches is None:
        return []
    railmap, places = switches.railmap, []
    offset_m = math.hypot(offset_m, SIGMAS * (fix.sigma_m or 0))
    for track, along_m, aside_m in railmap.nearby(fix.lat, fix.lon, SEARCH_M):
        within = -OVERHANG_M <= along_m <= railmap.tracks[track].length_m + OVERHANG_M
        lateral_m = railmap.survey(track, along_m)[2]
        if within and abs(aside_m) <= math.hypot(offset_m, SIGMAS * lateral_m):
            places.append((track, along_m))
    return places[: s.MAX_TRACKS]


def unplaced_m(fix: Fix) -> float:
    """The doubt of a filter that starts at a fix: so wide that the fix does not count twice."""
    return max(UNPLACED_M, 10 * (fix.sigma_m or 0))


def template(bank: Mixture, afresh: bool) -> Filter:
    """The leader, with what it knows of the vehicle and nothing of the place or the fixes.

    `afresh` also doubts the motion, unless the leader has had it confirmed.
    """
    f = bank.leader.copy()
    for key in ("log_weight", "dead_end", "agreed_s", "slack_m", "strayed_m", "misfits"):
        f[key] = 0
    mixture.forget_fixes(f, bank.shared)
    for state in (s.NORTH, s.MAP_HEADING):
        mixture.reset(f, state, 0.0, 0.0)
    mixture.reset(f, s.HEADING, 0.0, math.sqrt(gyro.UNKNOWN))
    # What was put down to the slope is now the bias's to explain, or the other way round.
    f["covariance"][s.FORCE_BIAS, s.FORCE_BIAS] += predict.UNKNOWN_GRADE_MPS2**2
    # A leader that holds both the wheels and the fixes' speed to be wrong has only its own word.
    alone = bank.modes[s.FIXES] == modes.DRAGGED and modes.GRIP not in f["modes"][:2]
    if afresh and alone:
        f["modes"][:2] = modes.GRIP
        for state in (s.SLIP, s.SLIP_B, s.SLIP_RATE, s.SLIP_RATE_B):
            mixture.reset(f, state, 0.0, 0.0)
    if afresh and (alone or (not bank.wheeled and bank.leader["agreed_s"] < BRIEF_S)):
        mixture.reset(f, s.SPEED, 0.0, mixture.SPEED_SIGMA)
        mixture.reset(f, s.ACCEL, 0.0, predict.ACCEL_MPS2)
    return f


def on_map(
    f: Filter,
    switches: Switches,
    places: Sequence[Place],
    sigma_m: float = UNPLACED_M,
    facings: Sequence[int] = (1, -1),
    hint: Hint | None = None,
) -> list[Filter]:
    """A copy of a filter for each place and facing."""
    seeds = []
    for track, along_m in places:
        _, grade_error, lateral_m, _, _ = switches.railmap.survey(track, along_m)
        for facing in facings:
            seed = moved(f, track, along_m, facing)
            mixture.reset(seed, s.ALONG, facing * along_m, sigma_m)
            mixture.reset(seed, s.MAP_ASIDE, 0.0, lateral_m)
            if not math.isnan(grade_error):
                mixture.reset(seed, s.GRADE_ERROR, 0.0, predict.FIRST_GRADE_MPS2)
            if switches.route and not switches.on_route(track, along_m):
                seed["log_weight"] -= OFF_ROUTE_SCORE
            if hint and hint[0] == track and abs(hint[1] - along_m) < HINT_M:
                seed["log_weight"] += HINT_SCORE * (2 if hint[2] == facing else 1)
            switches.settle(seed, along_m)
            seeds.append(seed)
    return seeds


def off_map(bank: Mixture, f: Filter, lat: float, lon: float, sigma_m: float) -> Filter:
    if s.OFF_MAP not in bank.live["track"]:
        bank.shared["anchor"] = lat, lon
    east_m, north_m = bank.in_plane(lat, lon)
    seed = moved(f, s.OFF_MAP, east_m, 1)
    seed["clear_from"] = seed["strayed_m"] = seed["misfits"] = 0
    mixture.reset(seed, s.ALONG, east_m, sigma_m)
    mixture.reset(seed, s.NORTH, north_m, sigma_m)
    return seed


def leave_map(bank: Mixture, switches: Switches) -> None:
    """Carry the leader on in the plane, from where it and the gyro put the train."""
    f = bank.leader
    lat, lon, heading, _ = switches.railmap.rail(int(f["track"]), mixture.along_m(f))
    heading += 0 if f["facing"] > 0 else math.pi
    aside_m = float(f["strayed_m"])
    lat, lon = plane.to_degrees(lat, lon, -aside_m * math.sin(heading), aside_m * math.cos(heading))
    seed = off_map(
        bank, f, lat, lon, math.hypot(mixture.sigma(f, s.ALONG), aside_m / 4, OVERHANG_M)
    )
    if mixture.sigma(f, s.HEADING) > 1:
        mixture.reset(seed, s.HEADING, heading, LEAVING_RAD)
    elif aside_m:
        mixture.reset(seed, s.HEADING, f["mean"][s.HEADING], LEAVING_RAD / 4)
    bank.replace([seed])


def joins(f: Filter, switches: Switches, place: Place) -> bool:
    """Whether a train off the map runs along the track at this place, and not across it."""
    if not 0 <= place[1] <= switches.railmap.tracks[place[0]].length_m:
        return False
    angle = switches.railmap.rail(*place)[2] - f["mean"][s.HEADING]
    return mixture.sigma(f, s.HEADING) > 1 or abs(math.cos(angle)) > JOINING_COS


def move_anchor(bank: Mixture) -> None:
    """For a leader that is off the map."""
    east_m, north_m = bank.mean.item(s.ALONG), bank.mean.item(s.NORTH)
    if math.hypot(east_m, north_m) > ANCHOR_M:
        lat, lon = bank.shared["anchor"]
        bank.shared["anchor"] = plane.to_degrees(lat, lon, east_m, north_m)
        for f in bank.live:
            if f["track"] == s.OFF_MAP:
                f["mean"][[s.ALONG, s.NORTH]] -= east_m, north_m
        bank.replace(list(bank.live))


def spread_within_reach(bank: Mixture, switches: Switches, places: Sequence[Place]) -> None:
    """After a long time blind, the train may be on any track that its interval reaches."""
    wanted, added = dict(places), []
    for f in bank.live:
        reach_m = SIGMAS * mixture.sigma(f, s.ALONG)
        if f["track"] < 0 or reach_m < NEAR_M:
            continue
        if (track := int(f["track"])) in wanted:
            switches.settle(f, wanted[track])
        for track, along_m, facing in switches.around(f, reach_m):
            if track in wanted and abs(wanted[track] - along_m) <= reach_m:
                added.append(moved(f, track, along_m, facing))
                switches.settle(added[-1], wanted[track])
    bank.append(sorted(added, key=lambda f: -f["log_weight"]))
