"""One journey's row, from the report's own events. No frame is kept, however long it is."""

import logging
import time
from collections import Counter, deque
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from msgspec import Struct

from drivers.common.units import KMH_PER_MPS
from drivers.errors import InputError, without_warnings
from drivers.recording.layout import POSITION
from drivers.recording.reader import Recording
from maps.railmap import RailMap
from onboard.daemon.engine import Engine
from onboard.daemon.replay import Given, rerun
from onboard.frames.codec import Frame
from onboard.offline.events.spans import (
    BRAKING,
    LAST_UTC,
    WORDED,
    Span,
    State,
    Tracker,
    episodes,
    spans_in,
    was_supervised,
)
from onboard.offline.events.wording import ROUTINE, events
from onboard.offline.frame_source import FrameSource, open_frames
from onboard.offline.summary.journeys import Journey

log = logging.getLogger(__name__)

# The line is counted in sections of this length.
SECTION_M = 250
# A train stands with its antenna about its own length from the station's point.
AT_STATION_M = 500
# A wheel's size counts as learned once its sigma is below this share: 6 mm of 1,250.
LEARNED_SIGMA = 0.005
TROUBLES = {"slips": State("alarm", "wheel_slip"), "rejections": State("gnss", "rejected")}
# How the alarms begin that blame a sensor or its wiring, and not the rail, the sky or the board.
SENSOR_ALARMS = (
    *("accelerometer_", "gyro_", "radar_", "odometry_", "wheels_", "counts_", "port_"),
    *("receivers_", "gnss_speed_", "gnss_time_"),
)

Section = tuple[str, int]  # a line, and the number of a section from its kilometre 0


class Row(Struct, kw_only=True):
    """The columns, in their order. None is not known, and 0 is none."""

    journey: str
    vehicle: str | None
    date: str | None
    start_utc: str | None
    end_utc: str | None
    duration_s: float
    from_station: str | None
    from_line: str | None
    from_m: float | None
    to_station: str | None
    to_line: str | None
    to_m: float | None
    distance_m: float
    unmeasured_s: float
    top_speed_kmh: float | None
    supervision: str = "none"
    overspeeds: int | None = None
    interventions: int | None = None
    stops_passed: int | None = None
    unsupervised_s: float | None = None
    blind_s: float
    lost_s: float
    slips: int
    rejections: int
    sensor_faults: int
    sensor_alarms: str
    wheel_diameter_mm: float | None = None
    wheel_sigma_mm: float | None = None
    damage: str


class Summary(NamedTuple):
    row: Row
    # The sections that were "passed", and those that had each of the troubles.
    sections: dict[str, set[Section]]
    map_id: str | None


class _Tally:
    """What the row needs of the frames beside their spans."""

    def __init__(self) -> None:
        self.tracker = Tracker()
        self.sections: dict[str, set[Section]] = {name: set() for name in ("passed", *TROUBLES)}
        self.first_placed: Frame = {}
        self.last_placed: Frame = {}
        # UTC less the tracker's clock, when it was first and last known.
        self.first_offset_s: float | None = None
        self.last_offset_s: float | None = None
        self._section: Section | None = None

    def add(self, frame: Frame, supervision: Frame | None) -> None:
        tracker = self.tracker
        changed = tracker.add(frame, supervision)
        if frame["utc"] is not None and 0 <= frame["utc"] <= LAST_UTC:
            self.last_offset_s = frame["utc"] - tracker.now_s
            if self.first_offset_s is None:
                self.first_offset_s = self.last_offset_s
        if frame["coordinate_m"] is None:
            return
        self.first_placed, self.last_placed = self.first_placed or frame, frame
        section = frame["line"] or "", int(frame["coordinate_m"] // SECTION_M)
        if changed or section != self._section:
            self._section = section
            self.sections["passed"].add(section)
            for name, state in TROUBLES.items():
                if (span := tracker.holding(state)) and _is_trouble(span):
                    self.sections[name].add(section)


def _is_trouble(span: Span) -> bool:
    """Fixes are doubted for a moment after each start and each tunnel."""
    is_settling = span.details == [WORDED["settling"]]
    return not (is_settling or (span.at_start_up and span.state.lane == "gnss"))


def summarise(journey: Journey, map_path: Path | None, config_path: Path | None) -> Summary:
    """A recording is taken as it was sent. Only one with no map of its own is given `map_path`."""
    if journey.files is None:
        source = open_frames(journey.first, map_path=map_path, config_path=config_path)
    else:
        map_path = None if journey.has_map else map_path
        source = open_frames(journey.first.parent, map_path=map_path, files=journey.files)
    tally = _Tally()
    for frame, supervision in source.pairs:
        tally.add(frame, supervision)
    if source.stop:
        log.warning("%s What comes before it is used.", source.stop)
    row = _row(journey, source, tally)
    engine = source.engine or (journey.files and _last_engine(journey.files[POSITION][-1]))
    if engine and (size := engine.installation()["size"])[1] < LEARNED_SIGMA:
        nominal_mm = engine.state.settings.config.wheel.diameter_mm
        row.wheel_diameter_mm, row.wheel_sigma_mm = (round(nominal_mm * n, 1) for n in size)
    return Summary(row, tally.sections, tally.last_placed.get("map"))


def _row(journey: Journey, source: FrameSource, tally: _Tally) -> Row:
    tracker, first, last = tally.tracker, tally.first_placed, tally.last_placed
    spans = tracker.spans()

    def seconds(lane: str, *values: str) -> float:
        return round(sum(span.held_s() for span in spans_in(spans, lane, *values)), 1)

    def count(lane: str, *values: str) -> int:
        return len(episodes(list(filter(_is_trouble, spans_in(spans, lane, *values)))))

    faults = Counter(
        "loop_fault" if span.state.lane == "loop" else span.state.value
        for span, weight, _ in events(spans)
        if weight > ROUTINE
        and (span.state[:2] == ("loop", "fault") or span.state.value.startswith(SENSOR_ALARMS))
    )
    start = _utc(tally.first_offset_s, 0)
    flaws = [*source.flaws, *filter(None, [source.stop])]
    row = Row(
        journey=str(journey.first),
        vehicle=next((span.state.value for span in spans_in(spans, "vehicle")), None),
        date=start and start[:10],
        start_utc=start,
        end_utc=_utc(tally.last_offset_s, tracker.now_s),
        duration_s=round(tracker.now_s, 1),
        from_station=_station(source.railmap, first),
        from_line=first.get("line"),
        from_m=round(first["coordinate_m"], 1) if first else None,
        to_station=_station(source.railmap, last),
        to_line=last.get("line"),
        to_m=round(last["coordinate_m"], 1) if last else None,
        distance_m=round(tracker.distance.run_m, 1),
        unmeasured_s=round(seconds("speed", "unknown") + seconds("frames"), 1),
        top_speed_kmh=tracker.top_mps and round(KMH_PER_MPS * tracker.top_mps, 1),
        blind_s=seconds("mode", "blind"),
        lost_s=seconds("mode", "lost"),
        slips=count(*TROUBLES["slips"][:2]),
        rejections=count(*TROUBLES["rejections"][:2]),
        sensor_faults=faults.total(),
        sensor_alarms=" ".join(sorted(faults)),
        damage=" ".join(flaw.by_name() for flaw in flaws),
    )
    if was_supervised(spans):
        row.supervision = "worked out" if source.is_supervised_afresh else "recorded"
        row.overspeeds = count("speed", "too_high")
        row.interventions = count("supervision", *BRAKING)
        row.stops_passed = count("braking", "stop_passed")
        row.unsupervised_s = seconds("supervision", "unknown", "unrecorded")
    return row


def _utc(offset_s: float | None, elapsed_s: float) -> str | None:
    if offset_s is None or not 0 <= offset_s + elapsed_s <= LAST_UTC:
        return None
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(offset_s + elapsed_s))


def _station(railmap: RailMap | None, frame: Frame) -> str | None:
    if railmap is None or frame.get("along_m") is None:
        return None
    near = [
        (abs(place.along_m - frame["along_m"]), place.name)
        for track in railmap.tracks
        if track.id == frame.get("track")
        for place in track.objects
        if place.kind == "station" and place.name
    ]
    return min(near)[1] if near and min(near)[0] <= AT_STATION_M else None


def _last_engine(path: Path) -> Engine | None:
    """Frames do not hold the wheel's size, so the run's last file is replayed."""
    engines: list[Engine] = []
    with without_warnings(), suppress(InputError):
        deque(rerun(Recording(path), Given(on_engine=engines.append)), maxlen=0)
    return engines[-1] if engines else None
