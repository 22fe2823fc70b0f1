"""The position estimator as one object: readings in, and an estimate at any time."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import msgspec
import numpy as np

from drivers.common.arrays import Floats
from drivers.errors import InputError
from drivers.readings import Fix, TagReading
from maps.railmap import RailMap
from maps.route import RouteRow, resolve_route
from onboard.config import Config
from onboard.positioning import counters, memory, mixture, modes, placing
from onboard.positioning import state as s
from onboard.positioning.aiding.tag import take_tag
from onboard.positioning.estimate import DUE, HAS_SPEED, LOST_M, Estimate, estimate
from onboard.positioning.mixture import Mixture
from onboard.positioning.satellites import Satellites, Sky
from onboard.positioning.sensors import Sensors
from onboard.positioning.step import step
from onboard.positioning.switches import Switches
from onboard.positioning.watch import Watch

# After a pause, as when the computer has slept, the filters catch up on this much, in such steps.
LONGEST_PAUSE_S, LONGEST_STEP_S = 120.0, 1.0
# A longer time between two steps is a pause. A silent sensor is not waited for this long.
PAUSE_S = 4.0


class _Snapshot(msgspec.Struct):
    shared: bytes
    filters: bytes
    units: dict[int, bytes]
    sky: Sky
    watch: Watch


class Locator:
    def __init__(self, config: Config, railmap: RailMap | None, model: Floats) -> None:
        self.config, self.railmap = config, railmap
        self.bank = Mixture(config, railmap, model)
        self.switches = None if railmap is None else Switches(railmap)
        self.sensors = Sensors(self.bank, config.imu)
        self.satellites = Satellites(self.bank, self.switches)
        self.watch = Watch()
        self.reports: list[tuple[int, int]] = []  # each track in doubt, and the facing on it
        self._tags = {} if railmap is None else _tags(railmap)
        self._list_reports()

    def step(self, t: float) -> None:
        """Step the filters to a time that a sensor has said is due."""
        bank, events = self.bank, 0
        if (at := float(bank.shared["time"])) == -math.inf:
            bank.shared["time"] = bank.shared["reported_at"] = at = t
        elif at < t - LONGEST_PAUSE_S:
            bank.shared["time"] = at = t - LONGEST_PAUSE_S
        if t - at > PAUSE_S:
            at, events = self._bridge_pause(at, t)
        while t - at >= s.STEP_S:
            at = t if t - at < 2 * LONGEST_STEP_S else at + LONGEST_STEP_S
            step(bank.filters, bank.all_shared, bank.data, bank.model, at)
            events |= bank.conclude()
        self._handle(events)

    def take_fix(self, fix: Fix, now: float) -> None:
        if (receiver := self.satellites.hear(fix, now)) is None:
            return
        if (events := self.satellites.fuse(fix, receiver, self._is_placed(now))) is not None:
            self._handle(events)
            self.watch.after_fix(self.satellites)

    def take_tag(self, tag: TagReading) -> None:
        if tag.seq is not None and self.watch.last_tags.get(tag.port) == (tag.seq, tag.tag_id):
            return
        self.watch.last_tags[tag.port] = tag.seq, tag.tag_id
        places, t = self._tags.get(tag.tag_id, []), tag.t - tag.age_s
        if self.switches is None or len(places) != 1:
            self.watch.note_tag("tag_unknown", tag.t)
            return
        if not self._is_placed(tag.t):
            self._place(places, placing.UNPLACED_M, (1, -1))
        self.aid(take_tag, t, *self.switches.railmap.point(*places[0]))
        if self.bank.test_ratios[s.BY_TAG] > 1:
            self.watch.note_tag("tag_misplaced", tag.t)

    def aid(self, source: Callable[..., None], *values: float) -> None:
        """Run an aiding source's kernel on the bank."""
        source(*self.bank.arguments, *values)
        self._handle(self.bank.conclude())

    def set_reverser(self, reverser: int | None) -> None:
        self.bank.shared["reverser"], self.watch.reverser_age_s = reverser or 0, 0.0

    def estimate(self, now: float, rank: int = 0) -> Estimate:
        """What the bank says of the track at `rank`. Ask for the best one first."""
        if now < self.watch.due:
            found = estimate(self.bank.all_shared, self.bank.data, rank, now)
            if found[0] != DUE:
                return found
            self.step(now)
        if now >= self.watch.due:
            self.watch.make_round(self.satellites, self.config, now)
            # Off the map, a round may conclude the bank anew.
            self._list_reports()
        return self._estimate(now, rank)

    def set_model(self, model: Floats) -> None:
        """What was learned was added to the old rules, so other rules start it afresh."""
        before = memory.basis(self.bank)
        self.bank.model = model
        if memory.basis(self.bank) != before:
            self.watch.learned, self.watch.waiting = [], None
            for f in self.bank.live:
                mixture.forget_wheels(f, model)

    def set_route(self, route: Sequence[RouteRow] | None) -> None:
        if self.switches is None:
            if route:
                raise InputError("a route needs a map.")
            return
        self.switches.set_route(resolve_route(self.switches.railmap, route) if route else [])

    def set_position(
        self, line: str | None, coordinate_m: float, facing: int | None, accuracy_m: float
    ) -> None:
        if self.switches is None:
            raise InputError("a position needs a map.")
        railmap = self.switches.railmap
        places = railmap.find(line, coordinate_m) or railmap.find(None, coordinate_m, line)
        if not places:
            where = "the map" if line is None else f"line {line}"
            raise InputError(f"{where} has no coordinate {coordinate_m:g} m.")
        label_m = railmap.survey(*places[0])[3]
        sigma_m = math.hypot(accuracy_m / placing.SIGMAS, label_m)
        self._place(places, sigma_m, (1, -1) if facing is None else (facing,))
        self.satellites.state.fresh_until = -math.inf

    def saved_position(self) -> dict[str, Any] | None:
        sky = self.satellites.state
        if sky.hint is None or sky.was_placed or self.railmap is None:
            return None
        track, along_m, facing = sky.hint
        coordinate_m, line = self.railmap.coordinate(track, along_m), self.railmap.tracks[track].id
        return {"line": line, "coordinate_m": coordinate_m, "facing": facing or None}

    def learned(self) -> Any:
        """The wheels as they were a while ago, before any spoof that has only just begun."""
        watch = self.watch
        saved = watch.waiting or (watch.learned[0] if watch.learned else memory.remember(self.bank))
        track, facing = self.reports[0]
        along_m, sky = mixture.along_m(self.bank.leader), self.satellites.state
        if sky.hint is not None and not sky.was_placed:
            track, along_m, facing = sky.hint
        if self.railmap is not None and track >= 0:
            place = memory.LastPlace(self.railmap.tracks[track].id, along_m, facing)
            saved = msgspec.structs.replace(saved, place=place)
        elif sky.was_placed:
            saved = msgspec.structs.replace(saved, place=None)
        return msgspec.to_builtins(saved)

    def resume(self, data: Any) -> None:
        saved = memory.parse(data)
        if saved.basis == memory.basis(self.bank) and saved.port is not None:
            self.watch.waiting, self.watch.due = saved, -math.inf
        if saved.place is not None and self.railmap is not None:
            for track in self.railmap.tracks_of(None, saved.place.track):
                self.satellites.state.hint = track, saved.place.along_m, saved.place.facing

    def snapshot(self) -> bytes:
        bank, sky = self.bank, self.satellites.state
        units = {key: unit.tobytes() for key, unit in self.sensors.units.items()}
        saved = _Snapshot(bank.all_shared.tobytes(), bank.live.tobytes(), units, sky, self.watch)
        return msgspec.msgpack.encode(saved)

    def restore(self, data: bytes) -> None:
        """Raises `ValueError` if the snapshot is not of this layout, or not of this map."""
        saved, bank = msgspec.msgpack.decode(data, type=_Snapshot), self.bank
        filters = np.frombuffer(saved.filters, s.FILTER)
        shared = np.frombuffer(saved.shared, s.SHARED).reshape(1)
        tracks = range(s.NOWHERE, 0 if self.railmap is None else len(self.railmap.tracks))
        count, reports = shared["count"][0], shared["report_count"][0]
        if not (0 < count == len(filters) < s.MAX_FILTERS and 0 < reports <= s.MAX_TRACKS):
            raise ValueError("the snapshot is damaged")
        if not np.isin(filters["modes"], range(len(modes.NAMES))).all():
            raise ValueError("the snapshot names an unknown mode")
        named = [
            *filters["track"],
            *shared["reports"][0]["track"][:reports],
            *shared["shown_track"],
        ]
        if not np.isin(named, tracks).all():
            raise ValueError("the snapshot names a track that the map lacks")
        self.sensors.units = {
            key: np.frombuffer(unit, counters.UNIT).reshape(1).copy()
            for key, unit in saved.units.items()
        }
        bank.all_shared[:], bank.filters[: len(filters)] = shared, filters
        self.satellites.state, self.watch = saved.sky, saved.watch
        self._list_reports()

    def _bridge_pause(self, at: float, t: float) -> tuple[float, int]:
        """Take all but the last step with no sensor: a sample from after a pause says nothing of
        the motion within it. Returns the time reached, and the events.
        """
        bank, events = self.bank, 0
        absent = bank.shared["signals"]["absent"]
        before, absent[:] = absent.copy(), True
        while t - at >= 2 * LONGEST_STEP_S:
            at += LONGEST_STEP_S
            step(*bank.arguments, at)
            events |= bank.conclude()
        absent[:] = before
        return at, events

    def _estimate(self, now: float, rank: int) -> Estimate:
        bank = self.bank
        if (found := estimate(bank.all_shared, bank.data, rank, now))[0] != DUE:
            return found
        self.step(now)
        return estimate(bank.all_shared, bank.data, rank, now)

    def _is_placed(self, now: float) -> bool:
        """Whether the leader has a place, however far off its rivals may be."""
        f, aided = self.bank.leader, self._estimate(now, 0)[0] & HAS_SPEED
        bounded = placing.SIGMAS * mixture.sigma(f, s.ALONG) < LOST_M
        return bool(aided and bounded and f["track"] != s.NOWHERE)

    def _place(self, places: list[placing.Place], sigma_m: float, facings: Sequence[int]) -> None:
        assert self.switches is not None
        f = placing.template(self.bank, afresh=False)
        self.bank.shared["unchecked_m"] = 0
        self._handle(self.bank.replace(placing.on_map(f, self.switches, places, sigma_m, facings)))
        self.satellites.state.was_placed = self.watch.just_placed = True
        self.watch.due, self.bank.shared["shown_track"] = -math.inf, s.NOWHERE

    def _handle(self, events: int) -> None:
        bank, switches = self.bank, self.switches
        if not events:
            return
        self.watch.due = -math.inf
        if events > s.CHANGED and switches is not None:
            left = events & s.CROSSED and switches.follow(bank)
            if (left or events & s.STRAYED) and bank.leader["track"] >= 0:
                placing.leave_map(bank, switches)
        self._list_reports()

    def _list_reports(self) -> None:
        bank = self.bank
        self.reports = bank.track_facings[: bank.shared["report_count"]].tolist()


def _tags(railmap: RailMap) -> dict[str, list[placing.Place]]:
    tags: dict[str, list[placing.Place]] = {}
    for number, track in enumerate(railmap.tracks):
        for each in track.objects:
            if each.kind == "tag" and each.name:
                tags.setdefault(each.name, []).append((number, each.along_m))
    return tags
