"""Spans of state as the events of a timeline, in words and with a weight."""

from collections import Counter
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from maps.railmap import RailMap
from onboard.offline.report.digest import FLICKER_S, Span, State
from onboard.offline.report.story import Story

# More rows than this make a browser crawl. The gravest and longest are kept.
MAX_EVENTS = 2000
# Fixes that fail for no longer than this are an everyday matter, such as a reflection.
BRIEF_S = 10.0
FIRST_LOOK = 6
# An estimate that moves further than this between two rows was corrected, and passed nothing.
LEAP_M = 100.0


class Weight(IntEnum):
    ROUTINE = 0
    NOTABLE = 1
    GRAVE = 2


class Event(NamedTuple):
    span: Span
    weight: Weight
    text: str


ROUTINE, NOTABLE, GRAVE = Weight

WORDS = {
    ("mode", "init"): (ROUTINE, "No position yet"),
    ("mode", "blind"): (ROUTINE, "Dead reckoning"),
    ("mode", "lost"): (GRAVE, "Position lost: no bound can be given"),
    ("gnss", "none"): (NOTABLE, "No satellite fix"),
    ("gnss", "rejected"): (GRAVE, "Satellite fixes rejected"),
    ("direction", "0"): (ROUTINE, "At rest"),
    ("direction", "1"): (ROUTINE, "Running towards rising kilometres"),
    ("direction", "-1"): (ROUTINE, "Running towards falling kilometres"),
    ("cab", "a"): (ROUTINE, "Cab A in use"),
    ("cab", "b"): (ROUTINE, "Cab B in use"),
    ("aspect", "caution"): (ROUTINE, "Next signal at caution"),
    ("aspect", "stop"): (ROUTINE, "Next signal at danger"),
    ("loop", "occupied"): (ROUTINE, "Loop {name} occupied"),
    ("loop", "fault"): (NOTABLE, "Loop {name} faulty or silent"),
    ("alarm", "wheel_slip"): (NOTABLE, "Wheel slip or slide"),
    ("alarm", "track_ambiguous"): (NOTABLE, "The track is in doubt"),
    ("supervision", "indication"): (ROUTINE, "Braking indication"),
    ("supervision", "overspeed"): (NOTABLE, "Above the permitted speed"),
    ("supervision", "warning"): (GRAVE, "Overspeed warning"),
    ("supervision", "service_brake"): (GRAVE, "Service brake called for"),
    ("supervision", "emergency_brake"): (GRAVE, "Emergency brake called for"),
    ("supervision", "unknown"): (NOTABLE, "Speed not supervised"),
    ("braking", "stop_passed"): (GRAVE, "Stop passed"),
    ("braking", "roll_away"): (GRAVE, "The train rolls away"),
    ("braking", "brakes_too_weak"): (GRAVE, "A descent is too steep for the brakes"),
    ("braking", "signal_not_mapped"): (GRAVE, "A signal at danger is not on the map"),
    ("braking", "gradient_assumed"): (ROUTINE, "Braking assumes a gradient"),
    ("braking", "limit_unknown"): (ROUTINE, "The map has no speed limit"),
    ("braking", "branches_ahead"): (ROUTINE, "The target lies beyond a switch"),
    ("braking", "direction_unknown"): (ROUTINE, "Both ways are supervised"),
    ("frames", "gap"): (GRAVE, "No frames"),
    ("frames", "restart"): (GRAVE, "The daemon restarted"),
    ("truth", "position"): (GRAVE, "The true position is outside the interval"),
    ("truth", "speed"): (GRAVE, "The true speed is outside the interval"),
    ("truth", "spoofed"): (NOTABLE, "By the truth file, fixes are spoofed"),
}
ANY_VALUE = {
    "alarm": (GRAVE, "Alarm: {value}"),
    "braking": (NOTABLE, "Braking alarm: {value}"),
    "passed": (ROUTINE, "The antenna passes {value} {name}"),
    "line": (ROUTINE, "On line {value}"),
}
# These alarms repeat a state that has its own event.
ECHOES = ("gnss_rejected", "position_lost", "loop_fault")


def events(story: Story) -> list[Event]:
    """The gravest and longest first."""
    found = [event for span in story.spans if (event := _event(span)) is not None]
    return sorted(found, key=lambda event: (-event.weight, event.span.from_s - event.span.to_s))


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
            spans += [Span(State("truth", value), run[0], run[-1])] if len(run) else []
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
                    spans.append(Span(State("passed", place.kind, place.name or ""), at_s, at_s))
                latest_s[track.id, number] = at_s
    return spans


def first_look(found: list[Event]) -> list[Event]:
    """In order of time. Each kind of trouble gets a place before any gets a second."""
    seen: Counter[State] = Counter()
    ranked: list[tuple[bool, int, Event]] = []
    for event in found:
        if event.weight > ROUTINE:
            ranked.append((seen[event.span.state] > 0, len(ranked), event))
            seen[event.span.state] += 1
    chosen = [event for *_, event in sorted(ranked)[:FIRST_LOOK]]
    return sorted(chosen, key=lambda event: event.span.from_s)


def _event(span: Span) -> Event | None:
    lane, value, name = span.state
    words = WORDS.get((lane, value)) or ANY_VALUE.get(lane)
    if words is None or (lane == "alarm" and value in ECHOES):
        return None
    weight, text = words
    if lane in ("gnss", "loop", "supervision") and span.to_s - span.from_s <= BRIEF_S:
        starting = span.from_s == 0 and value in ("none", "fault", "unknown")
        weight = ROUTINE if starting else Weight(weight - (lane == "gnss"))
    text = text.format(
        name=name, value=value if lane == "line" else value.replace("_", " ")
    ).strip()
    if span.details:
        text += f" ({', '.join(span.details)})"
    return Event(span, weight, text if span.times == 1 else f"{text}, {span.times} times")
