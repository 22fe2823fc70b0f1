"""Position frames, each with its supervision, from a journey, a recording or a file of frames."""

import mmap
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from drivers.common.tables import Column, Layout, layout_of
from drivers.errors import InputError
from drivers.recording.layout import numbered_files
from drivers.recording.reader import CutBeforeStartError, DamageError, Recording, is_recording
from maps.file import load_map, map_from_bytes
from maps.limits import read_limits
from maps.railmap import RailMap
from maps.route import RouteRow, read_route
from onboard.config import Config, load_config
from onboard.frames.codec import Frame, FrameError, checked
from onboard.frames.files import read_frames
from onboard.offline.events.spans import RECORD_DAMAGED
from onboard.offline.follower import Follower
from onboard.train.description import read_train

if TYPE_CHECKING:
    from onboard.daemon.engine import Engine

# The kinds of frame that go together, of which a `Pair` has two. None: one was due, and is missing.
KINDS = ("position", "supervision", "advice")
Pair = tuple[Frame, Frame | None]
Advised = tuple[Frame, Frame | None, Frame | None]

FRAME_SUFFIXES = (".msgpack", ".jsonl")
# What `replay` writes as CSV. With its times and degrees, it fits a CSV journey too.
FRAMES_TABLE = Layout("frames", (Column("seq"), Column("mode", "text"), Column("along_min_m")))


def unsupervised(reason: str) -> Frame:
    """Stands in where no frame of the braking module can be had, for another cause than silence."""
    return {"status": "unknown", "reason": reason}


@dataclass
class FrameSource:
    """What it says of the frames is complete only once `pairs` has been read."""

    railmap: RailMap | None = None
    config: Config | None = None
    pairs: Iterator[Pair] = field(default_factory=lambda: iter(()))
    # By kind: how its frames came to be, in words.
    origins: dict[str, str] = field(default_factory=dict)
    # Each file that is used, after its role.
    inputs: list[tuple[str, Path]] = field(default_factory=list)
    # Whether the journey holds the receiver's own words, and can be read again.
    has_fixes: bool = False
    # Whether the supervision is worked out here, and is not what the braking module sent.
    is_supervised_afresh: bool = False
    recordings: list[Recording] = field(default_factory=list)
    # What ended the position frames before their time, if anything did.
    stop: InputError | None = None
    # What works the position frames out, if they are replayed.
    engine: "Engine | None" = None

    @property
    def flaws(self) -> list[InputError]:
        return [flaw for recording in self.recordings for flaw in recording.flaws]

    @property
    def is_damaged(self) -> bool:
        return self.stop is not None or any(each.damage_met for each in self.recordings)

    def uses(self, role: str, *paths: Path | None) -> None:
        self.inputs += [(role, path) for path in paths if path is not None]


def open_frames(
    path: Path,
    *,
    map_path: Path | None = None,
    train_path: Path | None = None,
    limits_path: Path | None = None,
    route_path: Path | None = None,
    config_path: Path | None = None,
    supervision_path: Path | None = None,
    files: dict[str, list[Path]] | None = None,
) -> FrameSource:
    """A recording gives the frames that were sent, unless something is given to replay it with.

    `files` are, by kind, those of a folder of recordings that are read in place of all.
    """
    config = load_config(config_path) if config_path else None
    maps_by_config = map_path is None and config is not None and config.map is not None
    map_path = map_path or (Path(config.map) if config and config.map else None)
    recording = _recording(path, "position", files) if is_recording(path) else None
    own_map = _recorded_map(recording) if recording else None
    railmap = load_map(map_path) if map_path else own_map
    route = read_route(route_path, railmap) if route_path else None
    source = FrameSource(railmap, config)
    source.uses("Journey", *(recording.files if recording else [path]))
    source.uses("Map", map_path)
    frames_alone = recording is None and path.suffix.lower() in FRAME_SUFFIXES
    as_sent = recording is not None and not (config or route) and _id(railmap) == _id(own_map)
    if frames_alone:
        frames, source.origins["position"] = _in_file(path, "position"), "read from the file"
    elif recording and as_sent:
        frames = filter(None, _sent(recording, "position"))
        source.origins["position"] = "as they were sent and recorded"
        source.recordings.append(recording)
    else:
        frames = _replayed(source, recording or path, config, route)
    source.has_fixes = not frames_alone and (recording is not None or path.is_file())
    source.uses("Config", config_path if maps_by_config or not frames_alone else None)
    frames = _begun(source, frames, path)

    is_afresh = train_path is not None or limits_path is not None
    if limits_path and not train_path and not (recording or frames_alone):
        raise InputError("--limits needs --train.")
    if supervision_path is not None and not is_afresh:
        source.pairs = _matched(source, frames, supervision_path, None, must_match=True)
    elif not is_afresh and (frames_alone or as_sent) and _holds(path, "supervision", files):
        source.pairs = _matched(source, frames, path, files, must_match=False)
    else:
        is_afresh = True
        source.pairs = _supervised(source, frames, train_path, limits_path, route)
    source.uses("Route", route_path if is_afresh or not frames_alone else None)
    return source


def with_advice(
    source: FrameSource, path: Path, advice_path: Path | None = None
) -> Iterator[Advised]:
    """Each pair and its advice: that of `advice_path`, or what lies with the journey at `path`."""
    if advice_path is None and not _holds(path, "advice", None):
        return ((*pair, None) for pair in source.pairs)
    if advice_path and not is_recording(advice_path) and not _holds(advice_path, "advice", None):
        raise InputError("holds no advice frames. Make them with advise live.", advice_path)
    follower = _follower(source, advice_path or path, "advice", None)
    return ((*pair, follower.at(pair[0])) for pair in source.pairs)


def _recording(path: Path, kind: str, files: dict[str, list[Path]] | None) -> Recording:
    return Recording(path, kind, files=files[kind] if files else None, salvage=True)


def _recorded_map(recording: Recording) -> RailMap | None:
    part = next(recording.parts())
    content = part.attachments.get("map")
    return None if content is None else map_from_bytes(content, part.path)


def _id(railmap: RailMap | None) -> str | None:
    return None if railmap is None else railmap.id


def _holds(path: Path, kind: str, files: dict[str, list[Path]] | None) -> bool:
    if path.is_dir():
        return bool(files[kind] if files else numbered_files(path, kind))
    if path.suffix.lower() not in FRAME_SUFFIXES or not path.is_file():
        return False
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        words = (encoding.encode(kind) for encoding in (msgspec.msgpack, msgspec.json))
        is_named = any(content.find(word) >= 0 for word in words)
    return is_named and next(_in_file(path, kind), None) is not None


def _begun(source: FrameSource, frames: Iterator[Frame], path: Path) -> Iterator[Frame]:
    """What is unfit from its start is refused at once. Later, it only ends the frames."""
    if (first := next(frames, None)) is None:
        raise InputError("gives no position frame.", path)
    if source.railmap is not None and first["map"] not in (None, source.railmap.id):
        cause = f"was made with the map {first['map']}, and the map given is {source.railmap.id}."
        raise InputError(cause, path)

    def rest() -> Iterator[Frame]:
        try:
            yield from frames
        except InputError as error:
            source.stop = error

    return chain([first], rest())


def _in_file(path: Path, kind: str) -> Iterator[Frame]:
    return (frame for frame in read_frames(path) if frame["kind"] == kind)


def _sent(recording: Recording, kind: str) -> Iterator[Frame | None]:
    """None marks each place where the recording is damaged."""
    wanted, damage_met = f"/{kind}", recording.damage_met
    for part in recording.parts():
        for topic, _, data in part.entries:
            if topic == wanted:
                if damage_met != recording.damage_met:
                    damage_met = recording.damage_met
                    yield None
                try:
                    yield checked(msgspec.json.decode(data))
                except (FrameError, msgspec.DecodeError, RecursionError) as error:
                    raise DamageError("holds a frame that is not one.", part.path) from error
    if damage_met != recording.damage_met:
        yield None


def _replayed(
    source: FrameSource,
    journey: Recording | Path,
    config: Config | None,
    route: tuple[RouteRow, ...] | None,
) -> Iterator[Frame]:
    if isinstance(journey, Path) and journey.is_file() and layout_of(journey, [FRAMES_TABLE]):
        cause = "is a table of frames, whose estimates would pass for satellite fixes."
        raise InputError(f"{cause} Give the journey, or frames as .msgpack or .jsonl.", journey)
    # Imported here, so that frames can be read without compiling the core.
    from onboard.daemon.replay import Given, journey_frames, rerun
    from onboard.daemon.settings import Settings, open_journeys

    source.origins["position"] = "replayed from the sensors"
    settings = None if config is None else Settings.read(config)
    given = Given(source.railmap, settings, route or None, partial(setattr, source, "engine"))
    if isinstance(journey, Path):
        return journey_frames(open_journeys([journey], config), given, None)
    source.recordings.append(journey)
    return (frame for frame, _ in rerun(journey, given))


def _matched(
    source: FrameSource,
    frames: Iterator[Frame],
    path: Path,
    files: dict[str, list[Path]] | None,
    must_match: bool,
) -> Iterator[Pair]:
    """Only frames that the user named must match at all."""
    follower = _follower(source, path, "supervision", files)
    damaged = unsupervised(RECORD_DAMAGED)

    def pairs() -> Iterator[Pair]:
        for frame in frames:
            yield frame, follower.at(frame) or (damaged if follower.is_in_damage else None)
        if must_match and not (follower.has_matched or source.is_damaged):
            cause = "has no supervision frame of the same run and time as the journey."
            raise InputError(cause, path)

    return pairs()


def _follower(
    source: FrameSource, path: Path, kind: str, files: dict[str, list[Path]] | None
) -> Follower:
    if not is_recording(path):
        source.origins[kind] = "read from the file"
        source.uses(kind.capitalize(), path)
        return Follower(partial(_in_file, path, kind))
    recording = _recording(path, kind, files)
    source.origins[kind] = "as they were sent and recorded"
    source.uses(kind.capitalize(), *recording.files)
    source.recordings.append(recording)

    def read() -> Iterator[Frame | None]:
        try:
            yield from _sent(recording, kind)
        except (DamageError, CutBeforeStartError) as error:
            recording.note(error)
            yield None

    return Follower(read)


def _supervised(
    source: FrameSource,
    frames: Iterator[Frame],
    train_path: Path | None,
    limits_path: Path | None,
    route: tuple[RouteRow, ...] | None,
) -> Iterator[Pair]:
    """For the train that is given, or else for one that was set, from the frame that brings it."""
    if (railmap := source.railmap) is None:
        if train_path or limits_path:
            raise InputError("--train needs --map: speed is supervised against the map.")
        no_map = unsupervised("no_map")
        return ((frame, no_map) for frame in frames)
    train = read_train(train_path) if train_path else None
    limits = read_limits(limits_path, railmap) if limits_path else ()
    source.uses("Train", train_path)
    source.uses("Limits", limits_path)
    # What is given here stands in for what was given with `chainage set`.
    overruled = {part: None for part, given in (("train", train), ("route", route)) if given}

    def pairs() -> Iterator[Pair]:
        no_train = unsupervised("no_train")
        for first in frames:
            if train is not None or _brings_a_train(first):
                break
            yield first, no_train
        else:
            if limits_path is not None:
                raise InputError("--limits needs --train.")
            return
        from onboard.braking.supervisor import Supervisor

        whose = "the train that was set" if train_path is None else train_path.name
        source.origins["supervision"] = f"worked out afresh for {whose}"
        source.is_supervised_afresh = True
        step = Supervisor(railmap, train, limits, route).step
        for frame in chain([first], frames):
            trip = frame.get("trip")
            changed = frame | {"trip": trip | overruled} if isinstance(trip, dict) else frame
            yield frame, step(changed)

    return pairs()


def _brings_a_train(frame: Frame) -> bool:
    return isinstance(trip := frame.get("trip"), dict) and trip.get("train") is not None
