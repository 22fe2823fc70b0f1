"""Position frames as a trace for QGIS and the like: a point a second, where there is a place."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from typing import BinaryIO

import msgspec

from onboard.frames.codec import Frame

STEP_S = 1.0
KEYS = (
    *("t", "mode", "gnss", "line", "track", "coordinate_m", "min_m", "max_m", "speed_mps"),
    *("direction", "slip"),
)
GPX_HEAD = (
    b'<?xml version="1.0" encoding="UTF-8"?>\n'
    b'<gpx version="1.1" creator="Chainage" xmlns="http://www.topografix.com/GPX/1/1">\n'
    b"<trk><trkseg>\n"
)

Write = Callable[[Frame], None]


def _points(write: Callable[[Frame, bool], None]) -> Write:
    """`write` is also told whether the place was unknown since the last point."""
    last_t, was_unknown = -math.inf, False

    def take(frame: Frame) -> None:
        nonlocal last_t, was_unknown
        if frame.get("lat") is None:
            was_unknown = last_t > -math.inf
        elif not 0 <= frame["t"] - last_t < STEP_S - 1e-6:
            write(frame, was_unknown)
            last_t, was_unknown = frame["t"], False

    return take


def _time(frame: Frame) -> str | None:
    with suppress(TypeError, ValueError, OverflowError, OSError):
        moment = datetime.fromtimestamp(frame["utc"], UTC)
        return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
    return None


@contextmanager
def geojson_writer(file: BinaryIO) -> Iterator[Write]:
    before = b"\n"

    def write(frame: Frame, _: bool) -> None:
        nonlocal before
        point = {"type": "Point", "coordinates": [round(frame[key], 7) for key in ("lon", "lat")]}
        keys = {key: frame.get(key) for key in KEYS}
        keys |= {"time": _time(frame), "alarms": " ".join(frame["alarms"])}
        feature = {"type": "Feature", "geometry": point, "properties": keys}
        file.write(before + msgspec.json.encode(feature))
        before = b",\n"

    file.write(b'{"type":"FeatureCollection","features":[')
    yield _points(write)
    file.write(b"\n]}\n")


@contextmanager
def gpx_writer(file: BinaryIO) -> Iterator[Write]:
    def write(frame: Frame, after_gap: bool) -> None:
        time = f"<time>{text}</time>" if (text := _time(frame)) else ""
        place = f'lat="{frame["lat"]:.7f}" lon="{frame["lon"]:.7f}"'
        point = f"<trkpt {place}>{time}<type>{frame['mode']}</type></trkpt>\n"
        file.write(b"</trkseg><trkseg>\n" * after_gap + point.encode())

    file.write(GPX_HEAD)
    yield _points(write)
    file.write(b"</trkseg></trk>\n</gpx>\n")


TRACES = {".geojson": geojson_writer, ".gpx": gpx_writer}
