"""What is old, repeated or damaged must not count as new. All is simulated."""

import math

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace

from drivers.readings import CabReading, Fix, TagReading
from onboard.config import Config, Wheel
from onboard.core import Core
from onboard.positioning import state as s
from onboard.positioning.rule_file import shipped_rules
from tests.onboard.positioning.trips import Trip, alarms, play, values, width


@pytest.fixture(scope="module")
def trip():
    return Trip()


def started(trip, until_s):
    core = Core(trip.config, trip.map)
    play(core, trip.readings, until_s, rate_hz=1)
    return core


def test_first_sample_after_a_pause_is_not_taken_for_the_whole_pause():
    trip = Trip(tunnels_m=[(1500, 7000)], drive={"stops_m": [3000, 7500]})
    later = [reading for reading in trip.readings if reading.t > 180]
    frames = play(started(trip, 120), later, 200, from_s=180.5)
    assert "off_map" not in alarms(frames)
    truth_m = np.interp(200, trip.truth.t, trip.truth.coordinate_m)
    assert frames[-1]["min_m"] < truth_m < frames[-1]["max_m"]


def test_reader_that_repeats_its_last_tag_does_not_put_a_lost_train_back_there():
    trip = Trip(tunnel=True, odometers=[], tag_reader={}, line={"objects": ((3600, "tag", "T"),)})
    tag = next(reading for reading in trip.readings if type(reading) is TagReading)
    trip.readings += [replace(tag, t=tag.t + after_s) for after_s in range(1, 100)]
    trip.readings.sort(key=lambda reading: reading.t)
    trip.run().assert_honest()


def test_reverser_counts_no_longer_once_the_cab_is_silent():
    trip = Trip(drive={"stops_m": [800, 500], "facing": 1}, odometers={"signed": False})
    halt_s = trip.time_at(799.9) + 12

    def backwards(*cab):
        core = Core(Config(wheel=Wheel(signed=False)), trip.map)
        return play(core, [*cab, *trip.readings], halt_s)[-1]["modes"]["counts_backwards"]

    assert backwards(CabReading(0.0, 9, 0, 0, reverser=1)) == pytest.approx(backwards(), abs=0.02)


def test_radar_is_not_judged_by_the_last_fix_while_the_receiver_guesses():
    trip = Trip(radar={})
    readings = [
        replace(r, estimated=True) if type(r) is Fix and r.t > 32 else r for r in trip.readings
    ]
    assert "radar_implausible" not in alarms(play(Core(Config(), trip.map), readings, 90))


def test_train_with_no_wheels_is_shown_at_once_where_it_is_placed_by_hand(trip):
    core = Core(Config(), trip.map)
    play(core, [reading for reading in trip.readings if type(reading) is Fix], 5)
    core.set_position(None, 7000)
    assert core.step(5.1, [])["coordinate_m"] == pytest.approx(7000, abs=1)


def test_saved_place_follows_the_train_though_the_odometry_unit_never_speaks(trip):
    core = Core(Config(), trip.map)
    core.resume(saved := started(trip, 70).learned())
    frames = play(core, [reading for reading in trip.readings if type(reading) is Fix], 150)
    assert core.learned()["place"]["along_m"] == pytest.approx(frames[-1]["along_m"], abs=10)
    assert core.learned()["wear"] == saved["wear"]


def test_learned_state_that_waits_for_its_unit_is_dropped_when_the_rules_change(trip):
    core = Core(Config(), trip.map)
    core.resume(saved := started(trip, 70).learned())
    core.set_rules(shipped_rules().replace('creep = "braking"', 'creep = "traction"'), "rules")
    assert core.learned()["basis"] != saved["basis"]


def test_fix_that_is_not_a_number_is_left_out(trip):
    readings = [
        replace(r, lat=math.nan) if type(r) is Fix and 30 < r.t < 31 else r for r in trip.readings
    ]
    frames = play(Core(Config(), trip.map), readings, 40)
    assert values(frames[-50:], "mode") == {"gnss"}
    assert width(frames[-1]) < 20


@pytest.mark.parametrize("field", ["report_count", "shown_track", "reports", "modes"])
def test_snapshot_that_would_index_out_of_bounds_is_refused(trip, field):
    outer = msgspec.msgpack.decode(started(trip, 3).snapshot())
    inner = msgspec.msgpack.decode(outer["locator"])
    part, layout = ("filters", s.FILTER) if field == "modes" else ("shared", s.SHARED)
    records = np.frombuffer(inner[part], layout).copy()
    records[field] = 99
    outer["locator"] = msgspec.msgpack.encode(inner | {part: records.tobytes()})
    with pytest.raises(ValueError, match="the snapshot"):
        Core(Config(), trip.map).restore(msgspec.msgpack.encode(outer))
