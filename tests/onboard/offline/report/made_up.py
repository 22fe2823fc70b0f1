"""Frames of a train that runs north from km 204 at 20 m/s, from 23:58:00 UTC."""

import json
from functools import cache
from itertools import groupby

from drivers.recording.folder import Folder
from drivers.recording.layout import Start
from maps.build.builder import build_survey
from maps.build.survey import LimitRow, Post, Survey
from onboard.frames.files import frame_writer

MIDNIGHT = 1_773_532_800
START_UTC = MIDNIGHT - 120


def frame(t, **keys):
    along_m = 20 * t
    half_m = keys.pop("half_m", 4)
    return {
        "v": 1,
        "kind": "position",
        "run": "a",
        "seq": round(50 * t),
        "t": t,
        "map": None,
        "utc": START_UTC + t,
        "mode": "gnss",
        "gnss": "ok",
        "gnss_reason": None,
        "line": "North",
        "coordinate_m": 204_000 + along_m,
        "min_m": 204_000 + along_m - half_m,
        "max_m": 204_000 + along_m + half_m,
        "along_m": along_m,
        "along_min_m": along_m - half_m,
        "along_max_m": along_m + half_m,
        "speed_mps": 20.0,
        "speed_min_mps": 19.8,
        "speed_max_mps": 20.2,
        "direction": 1,
        "lat": 30 + along_m / 111_000,
        "lon": 23.0,
        "occupancy": {},
        "alarms": [],
    } | keys


def frames(duration_s, *changes, rate_hz=10):
    """Each change is `(from_s, to_s, keys)`."""
    for tick in range(duration_s * rate_hz + 1):
        t, keys = tick / rate_hz, {}
        for from_s, to_s, changed in changes:
            if from_s <= t < to_s:
                keys |= changed
        yield frame(t, **keys)


def supervision(t, status="normal", **keys):
    head = {"v": 1, "kind": "supervision", "run": "a", "seq": round(50 * t), "t": t}
    return head | {"status": status, "permitted_mps": 25.0, "intervention_mps": 27.0} | keys


def write(path, stream):
    with frame_writer(path) as add:
        for each in stream:
            add(each)
    return path


@cache
def north():
    """The first 3 km of the line, with a limit of 90 km/h."""
    posts = [Post(204_000 + m, 30 + m / 110_852, 23, 0, line="North") for m in range(0, 3001, 100)]
    return build_survey(Survey(posts=posts, limits=[LimitRow(204_000, 207_000, 90, line="North")]))


def record(folder, stream, chunk_s=10, closed=True, **attachments):
    """One more file in the folder, as the recorder writes it. Also where each chunk ends."""
    stream, ends = list(stream), []
    kind = stream[0]["kind"]
    files = Folder(folder, 10**9, kind, {})
    for _, chunk in groupby(stream, lambda each: each["t"] // chunk_s):
        entries = [(f"/{kind}", int(each["t"] * 1e9), json.dumps(each).encode()) for each in chunk]
        if ends:
            files.append(entries)
        else:
            files.begin(Start({"run": stream[0]["run"]}, attachments), None, entries)
        ends.append(files.path.stat().st_size)
    path = files.path
    files.finish() if closed else files.give_up(OSError())
    return path, ends


def spoil(path, at):
    """Four bad bytes."""
    content = bytearray(path.read_bytes())
    content[at : at + 4] = bytes(byte ^ 0xFF for byte in content[at : at + 4])
    path.write_bytes(content)
