"""Spans that no frame states: from the truth, and from the map's objects."""

import numpy as np

from maps.railmap import RailMap
from onboard.offline.events.spans import FLICKER_S, Span, State
from onboard.offline.events.wording import BRIEF_S
from onboard.offline.report.story import Story

# An estimate that moves further than this between two rows was corrected, and passed nothing.
LEAP_M = 100.0


def truth_spans(story: Story) -> list[Span]:
    if story.score is None:
        return []
    truth = story.score.truth
    spans = []
    for value, times in (
        ("position", story.score.outside),
        ("speed", story.score.speed_outside),
        ("spoofed", truth.t[np.array(truth.gnss) == "spoofed"]),
    ):
        elapsed_s = story.elapsed(times)
        for run in np.split(elapsed_s, np.flatnonzero(np.diff(elapsed_s) > FLICKER_S) + 1):
            if len(run):
                spans.append(Span(State("truth", value), story.point(run[0]), story.point(run[-1])))
    return spans


def passing_spans(story: Story, railmap: RailMap) -> list[Span]:
    """When the estimate crossed each of the map's signals, stations and other objects."""
    tracks = {track.id: track for track in railmap.tracks if track.objects}
    spans: list[Span] = []
    latest_s: dict[tuple[str, int], float] = {}
    for stay in story.spans:
        if stay.state.lane != "track" or (track := tracks.get(stay.state.value)) is None:
            continue
        rows = slice(*np.searchsorted(story.rows["elapsed_s"], (stay.from_s, stay.to_s)))
        along_m, elapsed_s = story.rows["along_m"][rows], story.rows["elapsed_s"][rows]
        behind = np.searchsorted([each.along_m for each in track.objects], along_m)
        for row in np.flatnonzero((np.diff(behind) != 0) & (np.abs(np.diff(along_m)) < LEAP_M)):
            for number in range(*sorted(behind[row : row + 2])):
                place = track.objects[number]
                share = (place.along_m - along_m[row]) / (along_m[row + 1] - along_m[row])
                at_s = elapsed_s[row] + share * (elapsed_s[row + 1] - elapsed_s[row])
                if at_s - latest_s.get((track.id, number), -np.inf) > BRIEF_S:
                    point = story.point(at_s)
                    spans.append(Span(State("passed", place.kind, place.name or ""), point, point))
                latest_s[track.id, number] = at_s
    return spans
