"""The supervision frame, from the judge's verdict."""

import math
from typing import Any

from onboard.braking import judge
from onboard.braking.planning import shown
from onboard.braking.targets import Target
from onboard.braking.trip import Trip
from onboard.braking.view import Sight
from onboard.frames.codec import VERSION, Frame

# A limit that begins at a switch is never placed exactly there.
AT_SWITCH_M = 2.0

MONITORING = {
    float(judge.CEILING_MONITORING): "ceiling",
    float(judge.TARGET_MONITORING): "target",
    float(judge.RELEASE_MONITORING): "release",
}

_KEYS = (
    *("v", "kind", "run", "seq", "t", "map", "status", "reason", "monitoring", "speed_mps"),
    *("max_speed_mps", "ceiling_mps", "permitted_mps", "warning_mps", "intervention_mps"),
    *("emergency_mps", "release_mps", "target_mps", "target_distance_m", "target_name"),
    *("target_kind", "indication_distance_m", "alarms", "ahead"),
    *("cause", "cause_name", "stops", "next_stop", "override"),
)


def blank_frame(map_id: str) -> Frame:
    """Every key, with nothing known."""
    nothing: dict[str, Any] = dict.fromkeys(_KEYS)
    return nothing | {"v": VERSION, "kind": "supervision", "map": map_id}


def fill_in(
    frame: Frame, trip: Trip, sight: Sight, at_danger: list[int], out: list[float], speed_mps: float
) -> Target | None:
    """Write the speeds, the target and what lies ahead. Returns the target."""
    view, front_m = sight.view, sight.body.front_m
    (
        _,
        frame["ceiling_mps"],
        _,
        frame["permitted_mps"],
        frame["warning_mps"],
        frame["intervention_mps"],
        frame["emergency_mps"],
        row,
        monitoring,
        to_indication_m,
        release_mps,
        _,
    ) = out
    frame["speed_mps"], frame["max_speed_mps"] = speed_mps, trip.train.max_speed_mps
    frame["monitoring"] = MONITORING[monitoring]
    if not monitoring and to_indication_m < math.inf:
        frame["indication_distance_m"] = to_indication_m
    frame["ahead"] = view.planning.ahead(front_m)
    frame["stops"] = view.stops_m(at_danger)
    frame["alarms"] = alarms = []
    target, to_m = None, front_m
    if row >= 0:
        target = view.targets[int(row)]
        x_m, _, frame["target_mps"], kind, name, _, doubt_m = target
        frame["target_kind"], frame["target_name"] = kind, shown(name)
        to_m = x_m if x_m > front_m else front_m
        frame["target_distance_m"] = to_m - front_m
        frame["release_mps"] = release_mps or None
        if view.fork_m <= x_m + doubt_m + AT_SWITCH_M:
            alarms.append("branches_ahead")
    if view.unknown_limits.meet(sight.body.rear_m, front_m):
        alarms.append("limit_unknown")
    if trip.holds_unclear_limits:
        alarms.append("limit_time_unknown")
    for alarm, zones in view.doubts:
        if zones.meet(front_m, to_m):
            alarms.append(alarm)
    if view.leg is None and trip.ways.legs:
        alarms.append("off_route")
    left_m = view.map_end_m - front_m
    if left_m < trip.longest_reach_m and left_m < trip.braking_reach_m(speed_mps):
        alarms.append("map_ends")
    if out[judge.CEILING] == 0 or (target is not None and x_m < front_m):
        alarms.append("stop_passed")
    return target
