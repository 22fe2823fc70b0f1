"""Where the fixes lay while they were rejected. Frames hold no fixes, so they are read afresh."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from pyproj import Geod

from drivers.common.arrays import Floats
from drivers.errors import InputError, without_warnings
from drivers.intake import ATTACHMENT, Intake
from drivers.readings import Fix
from drivers.recording.reader import Recording, is_recording
from drivers.recording.ticks import ticks
from onboard.config import Config
from onboard.daemon.settings import open_journeys
from onboard.offline.events.spans import Span
from onboard.offline.report.story import RejectedFixes, Story

# A fix is judged in the first tick after it is whole, so one that is good again comes this much
# before the frame that says so. It is a tick at 10 Hz, and the time to send an epoch.
JUDGED_WITHIN_S = 0.25

# The fixes of each run, up to that run's time.
Read = Callable[[Mapping[str, float]], Iterator[tuple[str, Fix]]]


def with_rejected_fixes(story: Story, path: Path, config: Config | None = None) -> Story:
    """`config` is the one that the journey was replayed with: it may name a table's columns."""
    rejections = story.spans_in("gnss", "rejected")
    if not rejections:
        return story
    elapsed_s, lat, lon = _fixes_by_elapsed(story, rejections, partial(_read, path, config))
    apart_m = _from_the_estimate(story, elapsed_s, lat, lon)
    kept, spans = np.zeros(len(lat), dtype=bool), []
    for span in story.spans:
        if span.state[:2] == ("gnss", "rejected"):
            ends_s = span.from_s - JUDGED_WITHIN_S, span.to_s - JUDGED_WITHIN_S
            within = slice(*np.searchsorted(elapsed_s, ends_s))
            kept[within] = True
            if np.isfinite(apart_m[within]).any():
                spans.append(replace(span, apart_m=float(np.nanmax(apart_m[within]))))
                continue
        spans.append(span)
    fixes = RejectedFixes(elapsed_s[kept], lat[kept], lon[kept], apart_m[kept])
    return replace(story, spans=spans, rejected=fixes)


def _fixes_by_elapsed(story: Story, rejections: list[Span], read: Read) -> Floats:
    """Elapsed time, latitude and longitude. Runs are kept apart: `t` starts again at each boot."""
    from_t: dict[str, float] = {}
    shifts_s, until_t = {}, {}
    for run in story.spans_in("run"):
        if ends_s := [span.to_s for span in rejections if run.from_s <= span.from_s < run.to_s]:
            name = run.state.value
            # A gap in the frames parts a run into several spans.
            if name not in from_t:
                from_t[name] = story.value("t", run.from_s)
                shifts_s[name] = run.from_s - from_t[name]
            until_t[name] = min(max(ends_s), run.to_s) - shifts_s[name]
    rows: list[tuple[float, float, float]] = []
    # What is wrong with the journey was said when its frames were made.
    with without_warnings(), suppress(InputError):
        for name, fix in read(until_t):
            if fix.t >= from_t[name]:
                rows.append((fix.t + shifts_s[name], fix.lat, fix.lon))
    return np.array(sorted(rows), dtype=float).reshape(-1, 3).T


def _from_the_estimate(story: Story, elapsed_s: Floats, lat: Floats, lon: Floats) -> Floats:
    rows = story.rows
    # Across the 180° meridian, the mean of two longitudes is the far side of the Earth.
    known, eastings = ~np.isnan(rows["lon"]), rows["lon"].copy()
    eastings[known] = np.unwrap(eastings[known], period=360)
    east, north = (np.interp(elapsed_s, rows["elapsed_s"], v) for v in (eastings, rows["lat"]))
    return np.asarray(Geod(ellps="WGS84").inv(lon, lat, east, north)[2])


def _read(
    path: Path, config: Config | None, until_t: Mapping[str, float]
) -> Iterator[tuple[str, Fix]]:
    if is_recording(path):
        yield from _recorded(Recording(path, salvage=True), until_t)
        return
    journey = open_journeys([path], config)
    # A replay is one run.
    for run, last_t in until_t.items():
        for fix in journey.fixes():
            if fix.t > last_t:
                break
            yield run, fix


def _recorded(recording: Recording, until_t: Mapping[str, float]) -> Iterator[tuple[str, Fix]]:
    for part in recording.parts():
        intake = Intake.restored(part.attachments.get(ATTACHMENT, b""))
        for tick in ticks(part):
            run = str(tick.sent.get("run"))
            if run not in until_t or tick.t > until_t[run]:
                break
            readings = intake.readings(tick.chunks, tick.t)
            yield from ((run, reading) for reading in readings if isinstance(reading, Fix))
