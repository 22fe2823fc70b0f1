"""Which new filters a fix calls for, so that the bank cannot lock itself out by its own error."""

import math

from drivers.readings import Fix
from onboard.positioning import mixture, modes, placing
from onboard.positioning import state as s
from onboard.positioning.mixture import Mixture
from onboard.positioning.placing import Hint
from onboard.positioning.state import Filter
from onboard.positioning.switches import Switches

# Log weights beside the leader's. That the place is wrong altogether; that it is a little off, or
# on the track beside by a link that the map lacks; and that a train off the map has joined a track.
MISPLACED, NEARBY, JOINED, NEAR_M = -21.0, -16.0, -2.0, 30.0
# They count in full against a place that fixes have confirmed for this long.
SURE_S = 15.0
# Fixes this far aside may be of the track beside.
BESIDE_M = 3.0
# Fixes this far from every track may be of a track that the map lacks. Bare positions, which
# nothing can check, must lie further off. A train off the map joins a track within the third.
UNMAPPED_M, BARE_UNMAPPED_M, JOINING_M = 40.0, 500.0, 8.0
# A train is not long beside a mapped track without being on it: log weight a fix.
BESIDE_SCORE = 4.0


def first_filters(
    bank: Mixture, switches: Switches | None, fix: Fix, hint: Hint | None, checked: bool
) -> list[Filter]:
    """For a train that has no place. Empty, if the fix is too far from a track to be believed."""
    bank.leader["agreed_s"] = 0
    f = placing.template(bank, afresh=bank.leader["track"] != s.NOWHERE)
    if switches is not None and (places := placing.places_near(switches, fix)):
        return placing.on_map(f, switches, places, placing.unplaced_m(fix), hint=hint)
    if _is_unmapped(switches, fix, checked):
        return [placing.off_map(bank, f, fix.lat, fix.lon, placing.unplaced_m(fix))]
    return []


def rivals(
    bank: Mixture, switches: Switches | None, fix: Fix, aside_m: float, checked: bool
) -> list[Filter]:
    """For a train that has a place. `aside_m` is the fix's offset from the leader's track."""
    leader = bank.leader
    sound = bank.modes.item(s.FIXES) == modes.SOUND and bank.modes.item(s.SKY) == modes.DIRECT
    if leader["track"] == s.OFF_MAP:
        joined = [] if switches is None else _joining(bank, switches, fix)
        if joined or sound:
            return joined
    if sound and abs(aside_m) < JOINING_M and bank.shared["count"] > 1:
        _mark_down_off_map(bank)
    if sound and abs(aside_m) < BESIDE_M and mixture.sigma(leader, s.ALONG) < BESIDE_M:
        return []
    places = placing.places_near(switches, fix)
    if switches is not None:
        placing.spread_within_reach(bank, switches, places)
    live = bank.live
    taken = {
        track
        for track, chains in zip(live["track"].tolist(), live["modes"].tolist(), strict=True)
        if chains[s.FIXES] == modes.SOUND and chains[s.SKY] == modes.DIRECT
    }
    if switches is not None and places:
        if not (places := [place for place in places if place[0] not in taken]):
            return []
        f = placing.template(bank, afresh=not sound)
        seeds = placing.on_map(f, switches, places, placing.unplaced_m(fix))
    elif sound or s.OFF_MAP in taken or _follows_track(bank):
        return []
    elif _is_unmapped(switches, fix, checked):
        f = placing.template(bank, afresh=True)
        seeds = [placing.off_map(bank, f, fix.lat, fix.lon, placing.unplaced_m(fix))]
    else:
        return []
    off_m = math.hypot(*bank.mean[[s.SHIFT, s.OFFSET_EAST, s.OFFSET_NORTH]])
    near = sound or (bank.modes[s.FIXES] != modes.SOUND and off_m < NEAR_M)
    score = NEARBY if near else MISPLACED
    for seed in seeds:
        seed["log_weight"] += score if sound else score * min(leader["agreed_s"] / SURE_S, 1)
    return seeds


def _follows_track(bank: Mixture) -> bool:
    """The gyro turns as the leader's track does, so it is the fixes that have left it."""
    f = bank.leader
    return bool(bank.shared["gyro_in_use"] and f["track"] >= 0 and not f["misfits"])


def _mark_down_off_map(bank: Mixture) -> None:
    live = bank.live
    if s.OFF_MAP in live["track"].tolist():
        live["log_weight"][live["track"] == s.OFF_MAP] -= BESIDE_SCORE


def _joining(bank: Mixture, switches: Switches, fix: Fix) -> list[Filter]:
    near = placing.places_near(switches, fix, JOINING_M)
    if not (places := [place for place in near if placing.joins(bank.leader, switches, place)]):
        return []
    _mark_down_off_map(bank)
    live = bank.live
    f = placing.template(bank, afresh=False)
    f["log_weight"], f["agreed_s"] = JOINED, bank.leader["agreed_s"]
    return placing.on_map(f, switches, [place for place in places if place[0] not in live["track"]])


def _is_unmapped(switches: Switches | None, fix: Fix, checked: bool) -> bool:
    """`checked`: the fix has a speed, or there are wheels."""
    if switches is None:
        return True
    reach_m = UNMAPPED_M if checked else BARE_UNMAPPED_M
    railmap = switches.railmap
    return not any(
        math.hypot(aside_m, max(-along_m, along_m - railmap.tracks[track].length_m, 0)) < reach_m
        for track, along_m, aside_m in railmap.nearby(fix.lat, fix.lon, reach_m)
    )
