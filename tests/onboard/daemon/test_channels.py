"""What Foxglove and PlotJuggler ask of a recording's channels, by their sources."""

import json

import jsonschema
import pytest
from mcap.reader import make_reader

from drivers.recording.layout import Start
from drivers.recording.recorder import Recorder
from drivers.recording.schemas import plain_schema
from maps.limits import LimitRow
from onboard.daemon.engine import Alarms, Event
from onboard.daemon.trip import Change
from onboard.frames.codec import SHAPES
from onboard.frames.schema import frame_schema
from tests.onboard.cab.frames import supervision
from tests.onboard.offline.report.made_up import frames
from tests.support import ROOT

PUBLISHED = json.loads((ROOT / "docs" / "frames.schema.json").read_text())["$defs"]


def assert_foxglove_takes(schema):
    assert schema["type"] == "object"
    for field in schema["properties"].values():
        inner = field["items"] if field.get("type") == "array" else field
        assert inner["type"] in ("boolean", "string", "number", "integer", "object")
        if inner["type"] == "object":
            assert_foxglove_takes(inner)


def keys(schema):
    """At every depth."""
    tables = {key.strip("^$"): {} for key in schema.get("patternProperties", ())}
    fields = schema.get("properties", {}) | tables
    return {key: keys(field.get("items") or field) for key, field in fields.items()}


def without_nulls(value):
    if not isinstance(value, dict):
        return value
    return {key: without_nulls(each) for key, each in value.items() if each is not None}


@pytest.mark.parametrize("kind", SHAPES)
def test_the_recorded_schema_has_every_key_of_the_published_one(kind):
    assert keys(frame_schema(kind)) == keys(PUBLISHED[kind])
    assert_foxglove_takes(frame_schema(kind))


def test_a_supervision_frame_fits_its_schema():
    jsonschema.validate(without_nulls(supervision()), frame_schema("supervision"))


def test_every_channel_has_a_schema_that_its_messages_fit_and_the_run_is_on_a_map(tmp_path):
    schemas = frame_schema("position", aiding=["wheel"]), plain_schema(Event)
    recorder = Recorder(tmp_path, 9, "position", lambda: Start({"run": "a"}, {}), *schemas)
    recorder.add_bytes(0, 0, b"\xb5\x62")
    recorder.add_event(0, Alarms(("port_lost",)))
    recorder.add_event(0, Change(limits=(LimitRow(0, 9, 40),), cab="a"))
    sent = list(frames(3, (0, 0.5, {"lat": None, "lon": None})))
    for frame in sent:
        recorder.add_frame(frame["t"], frame)
    recorder.close()
    with next(tmp_path.iterdir()).open("rb") as file:
        messages = list(make_reader(file).iter_messages())
    found = {}
    for schema, channel, message in messages:
        # PlotJuggler looks each channel's schema up before it asks which channels are wanted.
        found.setdefault((channel.topic, schema.name), []).append(message.data)
        if channel.message_encoding == "json":
            assert_foxglove_takes(shape := json.loads(schema.data))
            content = without_nulls(json.loads(message.data))
            jsonschema.Draft202012Validator(shape).validate(content)
            assert content.keys() <= keys(shape).keys()
    assert found["/port/0", "chainage.bytes"] == [b"\xb5\x62"]
    fixes = list(map(json.loads, found["/location", "foxglove.LocationFix"]))
    assert [fix["timestamp"] for fix in fixes] == [{"sec": s, "nsec": 5 * 10**8} for s in range(3)]
    assert [fix["latitude"] for fix in fixes] == [round(f["lat"], 7) for f in sent[5::10]]
    assert "test_ratio" in keys(schemas[0])["aiding"]["wheel"]
