"""Position frames, each with its supervision, from a journey, a recording or a file of frames."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from drivers.errors import InputError
from drivers.recording.layout import numbered_files
from drivers.recording.reader import Recording, is_recording
from drivers.tables import Column, Layout, layout_of
from maps.file import load_map
from maps.limits import read_limits
from maps.railmap import RailMap
from maps.route import RouteRow, read_route
from onboard.config import load_config
from onboard.frames.codec import Frame, FrameError, checked
from onboard.frames.files import read_frames
from onboard.train.description import read_train

Pair = tuple[Frame, Frame | None]

FRAME_SUFFIXES = (".msgpack", ".jsonl")
# What `replay` writes as CSV. With its times and degrees, it fits a CSV journey too.
FRAMES_TABLE = Layout("frames", (Column("seq"), Column("mode", "text"), Column("along_min_m")))
# A file that mixes both kinds, or carries a train, shows it within this many frames.
PROBE_FRAMES = 200
# As in the cab, a supervision frame older than this says nothing.
STALE_S = 0.5
# Of supervision frames kept in a file, only changes of status and one in this time are held.
HELD_EVERY_S = 0.2


@dataclass(frozen=True)
class FrameSource:
    pairs: Iterator[Pair]
    railmap: RailMap | None
    origin: str  # how the position frames came to be, in words
    files: list[Path]  # what they were read from
    has_fixes: bool  # whether those hold the receiver's own words, and can be read again


def open_frames(
    path: Path,
    *,
    map_path: Path | None = None,
    train_path: Path | None = None,
    limits_path: Path | None = None,
    route_path: Path | None = None,
    config_path: Path | None = None,
    supervision_path: Path | None = None,
) -> FrameSource:
    """A recording gives the frames that were sent, unless something is given to replay it with."""
    config = load_config(config_path) if config_path else None
    map_path = map_path or (Path(config.map) if config and config.map else None)
    recording = Recording(path) if is_recording(path) else None
    own_map = _recorded_map(recording) if recording else None
    railmap = load_map(map_path) if map_path else own_map
    route = read_route(route_path, railmap) if route_path else None
    frames_alone = recording is None and path.suffix.lower() in FRAME_SUFFIXES
    asked_for = supervision_path
    if frames_alone:
        frames, origin = _of_kind(path, "position"), "read from the file"
        if any(frame["kind"] == "supervision" for frame in islice(read_frames(path), PROBE_FRAMES)):
            supervision_path = supervision_path or path
    elif recording and not (config or route) and _id(railmap) == _id(own_map):
        frames, origin = _of_kind(path, "position"), "as they were sent and recorded"
        if path.is_dir() and numbered_files(path, "supervision"):
            supervision_path = supervision_path or path
    elif path.is_file() and layout_of(path, [FRAMES_TABLE]):
        cause = "is a table of frames, whose estimates would pass for satellite fixes."
        raise InputError(f"{cause} Give the journey, or frames as .msgpack or .jsonl.", path)
    else:
        # Imported here, so that frames can be read without compiling the core.
        from onboard.daemon.replay import replay_frames

        frames, origin = replay_frames(path, railmap, config, route), "replayed from the sensors"
    head = _head(frames, path, railmap)
    frames = chain(head, frames)
    if supervision_path is not None and train_path is None and limits_path is None:
        pairs = _matched(frames, _of_kind(supervision_path, "supervision"), asked_for)
    elif train_path is not None or (railmap is not None and any(map(_brings_a_train, head))):
        pairs = _supervised(frames, railmap, train_path, limits_path, route)
        origin += "; supervision worked out afresh"
    elif limits_path is not None:
        raise InputError("--limits needs --train.")
    else:
        pairs = ((frame, None) for frame in frames)
    files = recording.files if recording else [path]
    return FrameSource(pairs, railmap, origin, files, not frames_alone and files[0].is_file())


def _recorded_map(recording: Recording) -> RailMap | None:
    from onboard.daemon.recorded import map_of

    return map_of(next(recording.parts()))


def _id(railmap: RailMap | None) -> str | None:
    return None if railmap is None else railmap.id


def _brings_a_train(frame: Frame) -> bool:
    """One that was given to the daemon with `chainage set`."""
    return isinstance(trip := frame.get("trip"), dict) and trip.get("train") is not None


def _head(frames: Iterator[Frame], path: Path, railmap: RailMap | None) -> list[Frame]:
    head = list(islice(frames, PROBE_FRAMES))
    if not head:
        raise InputError("gives no position frame.", path)
    if railmap is not None and head[0]["map"] not in (None, railmap.id):
        cause = f"was made with the map {head[0]['map']}, and the map given is {railmap.id}."
        raise InputError(cause, path)
    return head


def _of_kind(path: Path, kind: str) -> Iterator[Frame]:
    if not is_recording(path):
        yield from (frame for frame in read_frames(path) if frame["kind"] == kind)
        return
    for part in Recording(path, kind).parts():
        for topic, _, data in part.entries:
            if topic == f"/{kind}":
                try:
                    yield checked(msgspec.json.decode(data))
                except (FrameError, msgspec.DecodeError, RecursionError) as error:
                    raise InputError("holds a frame that is not one.", part.path) from error


def _supervised(
    frames: Iterator[Frame],
    railmap: RailMap | None,
    train_path: Path | None,
    limits_path: Path | None,
    route: tuple[RouteRow, ...] | None,
) -> Iterator[Pair]:
    if railmap is None:
        raise InputError("--train needs --map: speed is supervised against the map.")
    from onboard.braking.supervisor import Supervisor

    limits = read_limits(limits_path, railmap) if limits_path else ()
    supervisor = Supervisor(railmap, read_train(train_path) if train_path else None, limits, route)
    return ((frame, supervisor.step(frame)) for frame in frames)


def _matched(
    frames: Iterator[Frame], supervision: Iterable[Frame], path: Path | None
) -> Iterator[Pair]:
    """By run and time: either file may start late, or lack a run that the other has.

    Only a file that the user named, at `path`, must match at all.
    """
    waiting = _by_run(supervision)
    latest, any_matched = None, False
    for frame in frames:
        queue = waiting.get(frame["run"])
        while queue and queue[0].t <= frame["t"]:
            latest, any_matched = queue.popleft().frame(), True
        fresh = latest and latest["run"] == frame["run"] and frame["t"] - latest["t"] <= STALE_S
        yield frame, latest if fresh else None
    if path is not None and not any_matched:
        raise InputError("has no supervision frame of the same run and time as the journey.", path)


class _Held(NamedTuple):
    """A supervision frame, packed so that a day of them fits in memory."""

    t: float
    packed: bytes
    # The rows of `ahead` stand still, so many frames share this one dict.
    ahead: dict[str, Any] | None

    def frame(self) -> Frame:
        frame = msgspec.msgpack.decode(self.packed)
        return frame | {"ahead": self.ahead and self.ahead | frame["ahead"]}


def _by_run(supervision: Iterable[Frame]) -> dict[str | int, deque[_Held]]:
    runs: dict[str | int, deque[_Held]] = {}
    status, rows = None, None
    for frame in supervision:
        if frame["run"] is None or frame["t"] is None:
            continue
        queue = runs.setdefault(frame["run"], deque())
        if not queue or frame["status"] != status or frame["t"] - queue[-1].t >= HELD_EVERY_S:
            ahead = frame["ahead"] if isinstance(frame.get("ahead"), dict) else {}
            lists = {key: value for key, value in ahead.items() if isinstance(value, list)}
            rows = rows if lists == rows else lists or None
            moving = {key: ahead[key] for key in ahead.keys() - lists.keys()}
            queue.append(_Held(frame["t"], msgspec.msgpack.encode(frame | {"ahead": moving}), rows))
        status = frame["status"]
    return runs
