"""The reference journeys: some simulated by another generator, two real cars and real trains."""

import json
from functools import cache

import numpy as np
import pytest

from drivers.journey import open_journey
from maps.build.builder import build_map
from onboard.config import Config
from onboard.core import Core
from onboard.offline.scoring import score
from onboard.offline.simulation.presets import HARD_KINDS
from onboard.offline.truth_file import read_truth
from tests.onboard.positioning.trips import NO_HELD_SLIP, RATE_HZ, alarms, play
from tests.support import shared

KINDS = [
    "open-sky",
    "shunting",
    "tunnel",
    "tunnel-one-wheel",
    "slippery",
    "spoof-jump",
    "spoof-drag",
]
CLEAN_LOGS, HARD_LOGS = [28876, 32870], [29083, 28554, 31259, 31176, 28573]


MISLEADING = {
    "speed-in-kmh.gpx": "gnss_speed_implausible",
    "speed-in-knots.gpx": "gnss_speed_implausible",
    "times-cut-to-seconds.gpx": "gnss_time_implausible",
    "held-20s.gpx": "gnss_rejected",
    "held-100s.gpx": "position_lost",
    "accelerometer-inverted.log.gz": "accelerometer_inverted",
    "gyro-in-radians.log.gz": "gyro_wrong_unit",
    "counts-rise-in-reverse.log.gz": "counts_unsigned",
    "one-wrong-course.log.gz": "gnss_rejected",
}


def scored(folder, *surveys):
    config = NO_HELD_SLIP if folder.name == "tunnel-one-wheel" else Config()
    core = Core(config, build_map([folder / name for name in ("posts.csv", *surveys)]))
    frames = play(core, list(open_journey(next(folder.glob("journey.log*")))))
    return score(frames, read_truth(folder / "truth.csv"))


@pytest.mark.parametrize("kind", KINDS)
def test_sample_journey_meets_the_targets(kind):
    result = scored(shared(f"data/journeys/{kind}"))
    worst_m, widest_m = (12, 20) if kind == "tunnel-one-wheel" else (6, 10)
    assert [*result.outside, *result.speed_outside, *result.unplaced] == []
    assert result.error_m(kind) <= worst_m
    assert result.widest_m <= widest_m
    assert result.speed_p95_mps <= 1 / 3.6


@pytest.mark.parametrize("kind", HARD_KINDS)
def test_sample_of_a_real_railways_physics_stays_inside_its_intervals(kind):
    result = scored(shared(f"data/hard/{kind}"))
    assert [*result.outside, *result.speed_outside, *result.unplaced] == []


@pytest.mark.parametrize("name", MISLEADING)
def test_misleading_journey_names_its_cause_and_keeps_a_place(name):
    folder = shared("cases/inputs/journeys")
    own = folder / f"{name.split('.')[0]}.truth.csv"
    core = Core(Config(), build_map([folder / "posts.csv"]))
    frames = play(core, list(open_journey(folder / name)))
    result = score(frames, read_truth(own if own.exists() else folder / "tracks.truth.csv"))
    assert [*result.outside, *result.speed_outside] == []
    assert MISLEADING[name] in alarms(frames)
    assert len(result.unplaced) < 0.2 * len(result.truth.t)


def test_real_drive_through_a_town_is_within_five_metres():
    result = scored(shared("data/kingston"), "line.geojson")
    assert [*result.outside, *result.speed_outside, *result.unplaced] == []
    assert result.p95_m <= 5
    assert result.max_m <= 25


def test_real_car_is_within_two_metres_on_every_row():
    result = scored(shared("data/car"))
    assert np.nanmax(np.abs(result.errors_m)) <= 2
    assert np.nanmax(result.below_m) <= 0 <= np.nanmin(result.above_m)
    assert np.nanmax(result.above_m - result.below_m) <= 20


@cache
def infrabel_map(name):
    return build_map([shared(f"data/infrabel/{name}.geojson")])


def train(log, map_name):
    fixes = list(open_journey(shared(f"data/infrabel/log_{log}.csv")))
    return fixes, play(Core(Config(), infrabel_map(map_name)), fixes)


def on_route(log, lat, lon):
    """Metres along the log's route, and from it."""
    _, along_m, offset_m = infrabel_map(f"route_{log}").nearby(lat, lon, 1000)[0]
    return along_m, abs(offset_m)


# The last two pass a switch underground, on the receiver's own dead reckoning.
@pytest.mark.parametrize("log", [*CLEAN_LOGS, 28554, 31259])
def test_real_train_is_followed_through_the_network_with_no_route(log):
    route = json.loads(shared(f"data/infrabel/route_{log}.geojson").read_text())
    elements = route.get("features", [route])[0]["properties"]["elements"]
    _, frames = train(log, "network")
    assert np.mean([frame["coordinate_m"] is not None for frame in frames]) >= 0.98
    assert np.mean([frame["line"] in elements for frame in frames]) >= 0.95


@pytest.mark.parametrize("log", HARD_LOGS)
@pytest.mark.parametrize("whole_network", [False, True])
def test_real_jumps_and_drifts_are_not_believed(log, whole_network):
    fixes, frames = train(log, "network" if whole_network else f"route_{log}")
    for fix in fixes:
        if on_route(log, fix.lat, fix.lon)[1] > 30:
            assert frames[min(round(fix.t * RATE_HZ) + 1, len(frames) - 1)]["gnss"] != "ok"
    places = np.array(
        [on_route(log, f["lat"], f["lon"]) if f["lat"] else (np.nan,) * 2 for f in frames]
    )
    assert np.nanmax(places[:, 1]) < 30
    assert np.nanmax(np.abs(np.diff(places[:, 0]))) < 15
    # Only one log has minutes with no usable fix.
    assert np.mean(np.isnan(places[:, 0])) < (0.65 if log == 28573 else 0.02)
    assert frames[-1]["coordinate_m"] is not None
