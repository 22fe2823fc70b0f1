"""Spans of state as events, in words and with a weight."""

from collections import Counter
from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from enum import IntEnum
from itertools import pairwise
from typing import NamedTuple

from onboard.offline.events.spans import (
    BRAKING,
    FLICKER_S,
    Span,
    State,
    episodes,
    spans_in,
    was_supervised,
)

# Fixes that fail for no longer than this are an everyday matter, such as a reflection.
BRIEF_S = 10.0
# States of no more than a moment, each within the second time of the last, are one event.
MOMENT_S, RECURS_WITHIN_S = 2.0, 60.0
# Less than this is a train that stands.
MOVED_M = 5.0
FIRST_LOOK = 8


class Weight(IntEnum):
    ROUTINE = 0
    NOTABLE = 1
    GRAVE = 2


class Event(NamedTuple):
    span: Span
    weight: Weight
    text: str


ROUTINE, NOTABLE, GRAVE = Weight

# The daemon's alarms that spoil no frame. A pause that blanks the display is an event of its own.
HOUSEKEEPING = ("ticks_late", "clock_stepped", "log_blocked", "state_unsaved", "cache_damaged")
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
    **{("alarm", name): (NOTABLE, "Alarm: {value}") for name in HOUSEKEEPING},
    ("bench", "probe"): (NOTABLE, "The bench is connected: the sensors' data is played, not real"),
    ("supervision", "indication"): (ROUTINE, "Braking indication"),
    ("supervision", "overspeed"): (NOTABLE, "Above the permitted speed"),
    ("supervision", "warning"): (GRAVE, "Overspeed warning"),
    ("supervision", "service_brake"): (GRAVE, "Service brake called for"),
    ("supervision", "emergency_brake"): (GRAVE, "Emergency brake called for"),
    ("supervision", "unknown"): (GRAVE, "Speed not supervised"),
    ("supervision", "unrecorded"): (GRAVE, "Supervision is not known: its recording is damaged"),
    ("override", "granted"): (NOTABLE, "On the driver's authority to pass a stop"),
    ("braking", "stop_passed"): (GRAVE, "Stop passed"),
    ("braking", "roll_away"): (GRAVE, "The train rolls away"),
    ("braking", "brakes_too_weak"): (GRAVE, "A descent is too steep for the brakes"),
    ("braking", "signal_not_mapped"): (GRAVE, "A signal at danger is not on the map"),
    ("braking", "gradient_assumed"): (ROUTINE, "Braking assumes a gradient"),
    ("braking", "limit_unknown"): (ROUTINE, "The map has no speed limit"),
    ("braking", "branches_ahead"): (ROUTINE, "The target lies beyond a switch"),
    ("braking", "direction_unknown"): (ROUTINE, "Both ways are supervised"),
    ("line", ""): (ROUTINE, "For moments on other lines"),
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
    "trip_id": (ROUTINE, "The trip's data is set"),
}
# These alarms repeat a state that has its own event.
ECHOES = ("gnss_rejected", "position_lost", "loop_fault")
# Every start has some of these, until the sensors and the braking module have been heard.
START_UP = {
    *(State("gnss", value) for value in ("none", "rejected")),
    *(State("alarm", name) for name in ("off_map", "track_ambiguous", "odometry_silent")),
    State("alarm", "port_lost"),
    State("supervision", "unknown"),
    *(State("loop", value) for value in ("fault", "occupied")),
}
# One overspeed goes through these in turn.
ESCALATION = ("overspeed", "warning", *BRAKING)
# Each of these counts by itself, however short it is.
NEVER_GATHERED = {*ESCALATION, "stop_passed", "roll_away", "restart"}
# What the train did comes before what the equipment did.
FOREMOST = ("stop_passed", "roll_away", *BRAKING, "unknown", "unrecorded", "lost", "rejected")


def events(spans: list[Span]) -> list[Event]:
    """Of a whole journey's spans. The gravest and longest come first."""
    found = [_event(span) for span in _gathered(list(_told(spans)))]
    return sorted(found, key=lambda event: (-event.weight, -event.span.held_s()))


def first_look(found: list[Event]) -> list[Event]:
    """In order of time. Each kind of grave event, then more of those, then each notable kind."""
    spans = sorted((event.span for event in found), key=lambda span: span.from_s)
    lesser = set()
    for episode in episodes(spans_in(spans, "supervision", *ESCALATION)):
        worst = max(episode, key=lambda span: ESCALATION.index(span.state.value))
        lesser |= {id(span) for span in episode if span is not worst}
    seen: Counter[State] = Counter()
    ranked = []
    for number, event in enumerate(found):
        span, is_grave = event.span, event.weight == GRAVE
        is_first = not seen[span.state]
        lasts = span.held_s() > MOMENT_S or span.state.value in NEVER_GATHERED
        counts = (is_first or lasts) if is_grave else (is_first and lasts)
        if event.weight > ROUTINE and counts and id(span) not in lesser:
            rank = (not is_grave, not is_first, span.state.value not in FOREMOST, number)
            ranked.append((rank, event))
            seen[span.state] += 1
    chosen = [event for _, event in sorted(ranked)[:FIRST_LOOK]]
    return sorted(chosen, key=lambda event: event.span.from_s)


def _wording(state: State) -> tuple[Weight, str] | None:
    return WORDS.get((state.lane, state.value)) or ANY_VALUE.get(state.lane)


def _told(spans: list[Span]) -> Iterator[Span]:
    """Those that have words, and say something that no other does."""
    supervised = was_supervised(spans)
    unaided_from = {span.from_s for span in spans_in(spans, "gnss", "none", "rejected")}
    stays = spans_in(spans, "line")
    same_line = {id(now) for before, now in pairwise(stays) if now.state == before.state}
    for span in sorted(spans, key=lambda span: span.from_s):
        lane, value, _ = span.state
        if id(span) in same_line:
            continue
        is_echo = (lane == "alarm" and value in ECHOES) or (
            (lane, value) == ("mode", "blind")
            and span.from_s in unaided_from
            and span.held_s() <= BRIEF_S
        )
        if _wording(span.state) and not is_echo and (supervised or lane != "supervision"):
            yield span


def _gathered(spans: list[Span]) -> list[Span]:
    """With recurring moments as one span, so that they cannot bury the rest."""
    kept: list[Span] = []
    latest: dict[tuple[State, bool, bool], int] = {}
    own: set[int] = set()
    for span in spans:
        lane, value, _ = span.state
        is_moment = span.to_s - span.from_s <= MOMENT_S
        state = State(lane, "") if is_moment and lane == "line" else span.state
        key = (state, is_moment, _is_start_up(span))
        # A line that is left for a moment is one stay.
        within_s = RECURS_WITHIN_S if is_moment else FLICKER_S if lane == "line" else None
        place = latest.get(key)
        if (
            place is None
            or within_s is None
            or span.from_s - kept[place].to_s > within_s
            or value in NEVER_GATHERED
            or lane == "passed"
        ):
            latest[key] = len(kept)
            kept.append(span)
            continue
        first = kept[place]
        if place not in own:
            own.add(place)
            details = [first.state.value] if first.state != state else [*first.details]
            first = replace(first, state=state, details=details, breaks=copy(first.breaks))
            kept[place] = first
        first.breaks.extend((first.to_s, span.from_s, *span.breaks))
        first.end = span.end
        if span.apart_m is not None:
            first.apart_m = max(first.apart_m or 0, span.apart_m)
        for detail in [value] if span.state != state else span.details:
            first.note(detail)
    return kept


def _is_start_up(span: Span) -> bool:
    return span.at_start_up and span.state._replace(name="") in START_UP


def _event(span: Span) -> Event:
    lane, value, name = span.state
    wording = _wording(span.state)
    assert wording is not None
    (weight, text), held_s = wording, span.held_s()
    text = text.format(name=name, value=value if lane == "line" else value.replace("_", " "))
    text = text.strip()
    if _is_start_up(span) and held_s <= BRIEF_S:
        weight, text = ROUTINE, f"{text} at start-up"
    elif _is_start_up(span) and span.end.run_m - span.start.run_m < MOVED_M:
        weight = min(weight, NOTABLE)
    elif held_s <= BRIEF_S and (lane == "gnss" or value in ("unknown", "unrecorded")):
        weight = Weight(weight - 1)
    apart = [] if span.apart_m is None else [f"up to {span.apart_m:,.0f} m from the estimate"]
    if details := span.details + apart:
        text += f" ({', '.join(details)})"
    if span.times > 1 and not (lane == "line" and value):
        text += f", {span.times} times"
        if span.to_s - span.from_s - held_s > BRIEF_S:
            text += f" and {duration_text(held_s)} in all"
    return Event(span, weight, text)


def duration_text(seconds: float) -> str:
    if seconds < 59.95:
        return f"{seconds:.1f} s"
    minutes, rest = divmod(round(seconds), 60)
    return (
        f"{minutes} min {rest:02d} s"
        if minutes < 60
        else f"{minutes // 60} h {minutes % 60:02d} min"
    )
