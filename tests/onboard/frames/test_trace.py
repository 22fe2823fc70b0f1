import json

from drivers.journey import open_journey
from onboard.frames.files import frame_writer

NOON_UTC = 1_780_315_200


def written(path):
    """Six seconds at 10 Hz, with no place in the third and the fourth."""
    with frame_writer(path, placed=True) as write:
        for tick in range(60):
            lat = None if 20 <= tick < 40 else 50 + tick / 1e5
            times = {"t": tick / 10, "utc": NOON_UTC + tick / 10}
            write(times | {"lat": lat, "lon": 24.0, "mode": "gnss", "line": "<1>", "alarms": []})
    return path


def test_geojson_has_a_point_a_second_with_longitude_first(tmp_path):
    features = json.loads(written(tmp_path / "run.geojson").read_text())["features"]
    assert [feature["properties"]["t"] for feature in features] == [0, 1, 4, 5]
    assert features[1]["geometry"]["coordinates"] == [24, 50.0001]
    assert features[1]["properties"]["time"] == "2026-06-01T12:00:01.000Z"


def test_gpx_is_a_journey_and_draws_no_line_across_a_gap(tmp_path):
    path = written(tmp_path / "run.gpx")
    assert [fix.utc - NOON_UTC for fix in open_journey(path)] == [0, 1, 4, 5]
    assert path.read_text().count("<trkseg>") == 2
