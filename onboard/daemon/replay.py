"""A journey through the core, a frame a tick, as fast as it will go and in constant memory."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from msgspec import UNSET, structs

from drivers.errors import InputError, located
from drivers.intake import ATTACHMENT, Intake
from drivers.journey import Journey
from drivers.readings import Reading
from drivers.recording.reader import Part, Recording
from drivers.recording.ticks import ticks
from maps.railmap import RailMap
from maps.route import RouteRow
from onboard.config import Config
from onboard.daemon import recorded
from onboard.daemon.engine import Engine, Event, Rules, State
from onboard.daemon.settings import Settings, open_journeys, signal_map_of
from onboard.daemon.trip import Change, Trip
from onboard.frames.codec import Frame

log = logging.getLogger(__name__)

# The same for every replay, so that two replays of one journey are equal byte for byte.
RUN = "replay"
# The longest tunnel takes less. A longer silence is a logger that was switched off, and would
# fill the disk with frames that say nothing: only its beginning gets ticks.
LONGEST_SILENCE_S = 3600.0
SILENCE_SHOWN_S = 60.0


@dataclass(frozen=True)
class Given:
    """What the user gives beside the journey. A recording brings its own where this is None."""

    railmap: RailMap | None = None
    settings: Settings | None = None
    route: tuple[RouteRow, ...] | None = None
    # Told of each engine that is started, for a caller who wants more of it than frames.
    on_engine: Callable[[Engine], object] = lambda _: None


def replay_frames(
    journey_path: Path,
    railmap: RailMap | None = None,
    config: Config | None = None,
    route: Sequence[RouteRow] | None = None,
    rate_hz: float | None = None,
) -> Iterator[Frame]:
    """The position frames of any journey. Bad input raises `InputError`, maybe part way."""
    journey = open_journeys([journey_path], config)
    settings = None if config is None else Settings.read(config)
    given = Given(railmap, settings, tuple(route) if route else None)
    if journey.recording:
        return thinned((frame for frame, _ in rerun(journey.recording, given)), rate_hz)
    return journey_frames(journey, given, rate_hz)


def journey_frames(journey: Journey, given: Given, rate_hz: float | None) -> Iterator[Frame]:
    """Ticks fall on whole multiples of the period, from the first arrival to the last."""
    settings = given.settings or Settings(Config())
    rate_hz = rate_hz or settings.config.rate_hz
    settings = structs.replace(settings, config=structs.replace(settings.config, rate_hz=rate_hz))
    trip = Trip(route=given.route)
    trip.check(given.railmap)
    given.on_engine(engine := Engine(State(RUN, settings, trip), given.railmap))
    step = engine.step
    tick, now = 0, -math.inf
    readings: list[Reading] = []
    for t, reading in journey.arrivals(unfinished=False):
        if t > now:
            if t - now > LONGEST_SILENCE_S:
                if now > -math.inf:
                    _warn_of_silence(journey, now, t)
                    for shown in range(tick, tick + math.ceil(SILENCE_SHOWN_S * rate_hz)):
                        yield step(shown / rate_hz, readings)
                        readings = []
                tick = _first_tick_from(t, rate_hz)
                now = tick / rate_hz
            while t > now:
                yield step(now, readings)
                readings = []
                tick += 1
                now = tick / rate_hz
        if reading is not None:
            readings.append(reading)
    if now == -math.inf:
        log.warning(located("has no fix and no sensor reading, so one empty frame.", journey.path))
        now = 0.0
    yield step(now, readings)


def _first_tick_from(t: float, rate_hz: float) -> int:
    below = math.floor(t * rate_hz)
    return below if below / rate_hz >= t else below + 1


def _warn_of_silence(journey: Journey, from_t: float, to_t: float) -> None:
    cause = (
        f"is silent from t = {from_t:.0f} to {to_t:.0f} s. "
        f"Only the first {SILENCE_SHOWN_S:.0f} s of that have frames."
    )
    log.warning(located(cause, journey.path))


def rerun(
    recording: Recording, given: Given, from_t: float = -math.inf
) -> Iterator[tuple[Frame, Frame]]:
    """Each frame as worked out again, with the frame that was sent at that tick.

    Files that end before `from_t` are passed over, unless what is given differs from theirs.
    """
    engine, trying, own_map = None, False, None
    signal_map = signal_map_of(given.settings.config) if given.settings else None
    for part in recording.parts():
        header = recorded.header_of(part)
        if header.map_id != (own_map and own_map.id):
            own_map = recorded.map_of(part)
        if not (trying and engine and engine.state.run == header.state.run):
            trying = _differs(given, header)
            if trying:
                engine = _trial_engine(given, header, own_map)
            elif part.start_t < from_t and recording.ends_by(part, from_t):
                continue
            else:
                engine = recorded.engine_of(part, header, own_map)
            given.on_engine(engine)
        intake = Intake.restored(part.attachments.get(ATTACHMENT, b""), signal_map)
        for tick in ticks(part):
            for text in tick.events:
                event = recorded.event_of(part, text)
                _apply(engine, tick.t, _overruled(event, given) if trying else event, part)
            yield engine.step(tick.t, intake.readings(tick.chunks, tick.t)), tick.sent


def sent_frames(recording: Recording) -> Iterator[Frame]:
    return (tick.sent for part in recording.parts() for tick in ticks(part))


def _differs(given: Given, header: recorded.Header) -> bool:
    state = header.state
    return bool(
        (given.railmap and given.railmap.id != header.map_id)
        or (given.settings and not given.settings.gives_the_frames_of(state.settings))
        or (given.route and given.route != state.trip.route)
    )


def _trial_engine(given: Given, header: recorded.Header, own_map: RailMap | None) -> Engine:
    """The recorded state belongs to the recorded map and wheel, so a trial starts afresh."""
    railmap, state = given.railmap or own_map, header.state
    Trip(route=given.route).check(railmap)
    trip = structs.replace(state.trip, route=given.route or state.trip.route)
    settings = given.settings or state.settings
    return Engine(structs.replace(state, settings=settings, trip=trip), railmap)


def _overruled(event: Event, given: Given) -> Event | None:
    if isinstance(event, Change) and given.route:
        return structs.replace(event, route=UNSET)
    if isinstance(event, Rules) and given.settings and given.settings.rules:
        return None
    return event


def _apply(engine: Engine, t: float, event: Event | None, part: Part) -> None:
    try:
        if event is not None:
            engine.apply(event)
    except InputError as error:
        log.warning(located(f"what was set at t = {t:.3f} s is left out: {error}", part.path))


def thinned(frames: Iterator[Frame], rate_hz: float | None) -> Iterator[Frame]:
    """A recording has its own ticks. At a lower rate, the first frame of each period is kept."""
    latest = None
    for frame in frames:
        period = rate_hz and math.floor(frame["t"] * rate_hz)
        if period is None or period != latest:
            latest = period
            yield frame
