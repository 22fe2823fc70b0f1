"""Putting hypotheses on the map, beside it, and off it."""

import math
from collections.abc import Sequence

from drivers.readings import Fix
from onboard.fuzzy.rules import Floats
from onboard.positioning import bank as rows
from onboard.positioning.bank import DOUBT, Bank
from onboard.positioning.filter import fixes, plane
from onboard.positioning.filter import state as s
from onboard.positioning.filter.estimate import OVERHANG_M, SIGMAS
from onboard.positioning.switches import OFF_ROUTE_SCORE, Switches, moved

Place = tuple[int, float]

# A fix may be this far from its track, beyond the survey's error, before its receiver is known.
FIRST_OFFSET_M = 20.0
# No survey is so poor that its track would be further from a fix than this.
SEARCH_M = 300.0
# The first fix is fused into a place that is this uncertain.
UNPLACED_M = 1000.0
# Where the train was when it was switched off counts this much, if a fix finds it there.
HINT_SCORE, HINT_M = 3.0, 15.0
# A track that was not come to by any link must earn its place.
NEIGHBOUR_SCORE = DOUBT + 2
# A train joins a track at no more than this angle.
JOINING_COS = math.cos(math.radians(30))
# The plane is flat enough within this distance of its anchor.
ANCHOR_M = 500.0
# Off the map, the first heading comes from a course, or from fixes this far apart.
COURSE_SIGMA, CHORD_M, CHORD_S = 0.15, 6.0, 4.0


def places_near(switches: Switches | None, fix: Fix, offset_m: float) -> list[Place]:
    """The places on the map that a fix may be of, if it errs by up to `offset_m`."""
    if switches is None:
        return []
    railmap, places = switches.railmap, []
    for track, along_m, aside_m in railmap.nearby(fix.lat, fix.lon, SEARCH_M):
        within = -OVERHANG_M <= along_m <= railmap.tracks[track].length_m + OVERHANG_M
        lateral_m = railmap.survey(track, along_m)[2]
        if within and abs(aside_m) <= math.hypot(offset_m, fixes.GATE * lateral_m):
            places.append((track, along_m))
    return places


def put_on_map(
    bank: Bank,
    switches: Switches,
    places: Sequence[Place],
    sigma_m: float = UNPLACED_M,
    facings: Sequence[int] = (1, -1),
    hint: tuple[int, float, int] | None = None,
) -> None:
    """Start afresh with a hypothesis for each place and facing."""
    template = _template(bank)
    rows.reset(template, s.ALONG, 0.0, sigma_m)
    first_heading = switches.railmap.rail(*places[0])[2]
    seeds = []
    for track, along_m in places:
        opposed = math.cos(switches.railmap.rail(track, along_m)[2] - first_heading) < 0
        for facing in facings:
            seed = moved(template, track, along_m, facing)
            seed[s.TURNED] = opposed != (facing < 0)
            if switches.route and not switches.on_route(track, along_m):
                seed[s.SCORE] -= OFF_ROUTE_SCORE
            if hint and hint[0] == track and abs(hint[1] - along_m) < HINT_M:
                seed[s.SCORE] += HINT_SCORE * (2 if hint[2] == facing else 1)
            switches.settle(seed, along_m)
            seeds.append(seed)
    bank.place(seeds)


def put_off_map(bank: Bank, lat: float, lon: float) -> None:
    seed = _template(bank)
    seed[[s.TRACK, s.FACING, s.ANCHOR_LAT, s.ANCHOR_LON]] = s.OFF_MAP, 1, lat, lon
    for state in (s.ALONG, s.ASIDE):
        rows.reset(seed, state, 0.0, UNPLACED_M)
    bank.place([seed])


def _template(bank: Bank) -> Floats:
    """The best hypothesis, with all that it knows of the vehicle and nothing of the place."""
    seed = bank.leader.copy()
    seed[: s.HEAD_SIZE] = 0
    rows.lanes(seed)[1:] = rows.lanes(seed)[s.MAIN]
    if bank.coasting:
        bank.oriented = False
        bank.forget_speed(seed)
    for state in (s.ASIDE, s.HEADING):
        rows.reset(seed, state, 0.0, 0.0)
    return seed


def leave_map(bank: Bank, switches: Switches) -> None:
    """Carry the best hypothesis on in the plane, from where it and the gyro put the train."""
    row = bank.leader
    lat, lon, heading, _ = switches.railmap.rail(bank.track, rows.along_m(row))
    heading += 0 if row[s.FACING] > 0 else math.pi
    aside_m = rows.mean(row, s.ASIDE) if row[s.HEADING_KNOWN] else 0.0
    sigma_m = math.hypot(rows.sigma(row, s.ALONG), aside_m / 4, OVERHANG_M)
    rows.lanes(row)[1:] = rows.lanes(row)[s.MAIN]
    rows.reset(row, s.ALONG, -aside_m * math.sin(heading), sigma_m)
    rows.reset(row, s.ASIDE, aside_m * math.cos(heading), sigma_m)
    if not row[s.HEADING_KNOWN]:
        rows.reset(row, s.HEADING, heading, COURSE_SIGMA)
    elif row[s.MISFITS]:
        rows.reset(row, s.HEADING, rows.mean(row, s.HEADING), COURSE_SIGMA / 4)
    row[[s.TRACK, s.FACING, s.ANCHOR_LAT, s.ANCHOR_LON]] = s.OFF_MAP, 1, lat, lon
    row[[s.HEADING_KNOWN, s.MISFITS]] = True, 0
    bank.replace([row])


def joins(bank: Bank, switches: Switches, place: Place) -> bool:
    """Whether a train off the map runs along the track at this place, and not across it."""
    if not 0 <= place[1] <= switches.railmap.tracks[place[0]].length_m:
        return False
    angle = switches.railmap.rail(*place)[2] - rows.mean(bank.leader, s.HEADING)
    return not bank.leader[s.HEADING_KNOWN] or abs(math.cos(angle)) > JOINING_COS


def move_anchors(bank: Bank) -> None:
    for row in bank.rows:
        east_m, north_m = rows.mean(row, s.ALONG), rows.mean(row, s.ASIDE)
        if math.hypot(east_m, north_m) > ANCHOR_M:
            anchor = plane.to_degrees(row[s.ANCHOR_LAT], row[s.ANCHOR_LON], east_m, north_m)
            row[[s.ANCHOR_LAT, s.ANCHOR_LON]] = anchor
            rows.means(row)[:, [s.ALONG, s.ASIDE]] -= east_m, north_m


def find_heading(bank: Bank, fix: Fix, earlier: Fix) -> bool:
    """Off the map, take the heading from a course or a chord. True if `earlier` is used up."""
    east_m, north_m = plane.to_metres(earlier.lat, earlier.lon, fix.lat, fix.lon)
    chord_m, span_s = math.hypot(east_m, north_m), fix.t - earlier.t
    if fix.course_deg is not None and (fix.speed_mps or 0) >= fixes.COURSE_MPS:
        heading, sigma = math.radians(90 - fix.course_deg), COURSE_SIGMA
    elif chord_m >= CHORD_M:
        heading, sigma = math.atan2(north_m, east_m), COURSE_SIGMA + CHORD_M / chord_m / 3
    else:
        heading, sigma = None, 0.0
    if bank.coasting and fix.speed_mps is None and span_s > 0:
        speed = 0.0 if heading is None and chord_m < CHORD_M / 2 else chord_m / span_s
        bank.reset(s.SPEED, speed, CHORD_M / 3 / span_s)
    if heading is None:
        return span_s > CHORD_S
    for row in bank.rows:
        backwards = rows.mean(row, s.SPEED) < 0
        rows.reset(row, s.HEADING, heading + backwards * math.pi, sigma)
        row[s.HEADING_KNOWN] = True
        # The place so far was that of the last fix, which is a little old.
        rows.covariances(row)[:, [s.ALONG, s.ASIDE], [s.ALONG, s.ASIDE]] += (
            rows.mean(row, s.SPEED) * (abs(bank.shared[s.FIX_AGE_S]) + rows.mean(row, s.DELAY))
        ) ** 2
    return True


def add_within_reach(bank: Bank, switches: Switches, places: Sequence[Place]) -> None:
    """After a long time blind, the train may be on any track that its interval reaches."""
    wanted, added = dict(places), []
    for row in bank.rows:
        reach_m = SIGMAS * rows.sigma(row, s.ALONG)
        for track, along_m, facing in switches.around(row, reach_m):
            if track in wanted and abs(wanted[track] - along_m) <= reach_m:
                added.append(moved(row, track, along_m, facing))
    kept = [*bank.rows, *added]
    for row in kept:
        if (track := int(row[s.TRACK])) in wanted:
            switches.settle(row, wanted[track])
    # What the fix is not near is about to be marked down, so it gives way first.
    bank.place(sorted(kept, key=lambda row: row[s.TRACK] not in wanted))


def add_neighbours(bank: Bank, switches: Switches, fix: Fix, within_m: float) -> None:
    """Try the tracks near a fix, in case the map lacks a link or the filter has been misled."""
    railmap, row, added = switches.railmap, bank.leader, []
    followed = {int(other[s.TRACK]) for other in bank.rows}
    lat, lon, heading, _ = railmap.rail(bank.track, rows.along_m(row))
    for track, hint_m, _ in railmap.nearby(fix.lat, fix.lon, within_m):
        along_m, _ = railmap.locate(track, hint_m, lat, lon)
        cos = math.cos(railmap.rail(track, along_m)[2] - heading)
        inside = 0 < along_m < railmap.tracks[track].length_m
        if track not in followed and inside and abs(cos) > JOINING_COS:
            twin = moved(row, track, along_m, int(math.copysign(1, cos * row[s.FACING])))
            twin[[s.SCORE, s.HEADING_KNOWN, s.DEAD_END]] = row[s.SCORE] - NEIGHBOUR_SCORE, 0, 0
            # What the receiver's error seemed to be was the distance between the tracks.
            for state in (s.SKY_EAST, s.SKY_NORTH):
                rows.reset(twin, state, 0.0, math.sqrt(bank.shared[s.WANDER_NOISE]))
            rows.means(twin)[:, s.MAP_ASIDE] = 0
            switches.settle(twin, along_m)
            added.append(twin)
    if added:
        bank.place([*bank.rows, *added])
