"""Following a simulated train through switches."""

import itertools
from functools import cache

import numpy as np
import pytest

from drivers.readings import Fix
from maps.build.builder import build_survey
from maps.route import RouteRow
from onboard.config import Config
from onboard.core import Core
from onboard.offline.scoring import score
from onboard.offline.simulation.network import SWITCH_M, THREE_LINES, three_lines
from onboard.offline.simulation.scenario import vary
from onboard.positioning import placing
from tests.onboard.positioning.trips import ONE_WHEEL, Trip, alarms, play, values

ROUTE = [RouteRow("A", 100_000, 106_000), RouteRow("B", 0, 5800), RouteRow("C", 55_000, 50_000)]


@cache
def network(seed):
    return build_survey(three_lines(seed).survey)


def run(seed=0, route=None, railmap=None, **changes):
    journey = three_lines(seed, vary(THREE_LINES, **changes))
    core = Core(Config(), railmap or network(seed))
    core.set_route(route)
    frames = play(core, journey.readings)
    way_m = journey.world.motion.at(np.array([frame["t"] for frame in frames]))[0]

    def between(from_m, to_m):
        return list(itertools.compress(frames, (way_m > from_m) & (way_m < to_m)))

    return between, score(frames, journey.truth)


@pytest.mark.parametrize("seed", [0, 1])
def test_gyro_tells_the_branch_of_a_switch_in_a_tunnel(seed):
    between, result = run(seed)
    assert (list(result.outside), list(result.unplaced)) == ([], [])
    assert "track_ambiguous" in alarms(between(SWITCH_M, SWITCH_M + 50))
    assert values(between(SWITCH_M + 200, 11_950), "line") == {"B"}
    assert "track_ambiguous" not in alarms(between(SWITCH_M + 300, 11_900))
    on_c = between(12_100, 16_000)
    assert (values(on_c, "line"), values(on_c, "direction")) == ({"C"}, {-1})


def test_distances_stay_true_across_an_overlapping_jump():
    between, _ = run()
    frames = between(9000, 11_000)
    assert frames[-1]["along_m"] - frames[0]["along_m"] == pytest.approx(2000, abs=5)
    assert frames[-1]["coordinate_m"] - frames[0]["coordinate_m"] == pytest.approx(1800, abs=5)
    assert max(np.diff([frame["along_m"] for frame in frames])) < 3


def test_without_a_gyro_both_branches_are_covered_until_a_fix_comes():
    between, result = run(odometers=ONE_WHEEL)
    assert list(result.outside) == []
    for frame in between(SWITCH_M + 20, SWITCH_M + 1450):
        assert "track_ambiguous" in frame["alarms"]
        assert {frame["line"], *(other["line"] for other in frame["alternatives"])} == {"A", "B"}
    assert values(between(SWITCH_M + 1900, 11_900), "line") == {"B"}


def test_route_settles_a_switch_that_nothing_else_can():
    between, result = run(route=ROUTE, odometers=ONE_WHEEL)
    assert (list(result.outside), result.max_m < 6) == ([], True)
    assert values(between(SWITCH_M + 50, 11_900), "line") == {"B"}
    assert not alarms(between(0, 17_000)) & {"track_ambiguous", "off_route"}


def test_train_that_leaves_its_route_is_followed_and_alarms():
    between, _ = run(route=[RouteRow("A", 100_000, 109_000)])
    frames = between(SWITCH_M + 400, 11_900)
    assert values(frames, "line") == {"B"}
    assert all("off_route" in frame["alarms"] for frame in frames)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"tunnels_m": []},
        {"tunnels_m": [], "odometers": ONE_WHEEL},
        {"tunnels_m": [], "odometers": []},
    ],
    ids=["tunnel", "open", "one-wheel", "gnss-alone"],
)
def test_train_on_a_branch_that_the_map_lacks_is_off_the_map_until_it_joins_again(changes):
    survey = three_lines(0).survey
    without_b = type(survey)(posts=[post for post in survey.posts if post.line != "B"])
    between, _ = run(railmap=build_survey(without_b), **changes)
    frames = between(SWITCH_M + 400, 11_500)
    assert values(frames, "coordinate_m") == {None}
    assert all("off_map" in frame["alarms"] and frame["lat"] for frame in frames)
    assert values(between(12_300, 16_000), "line") == {"C"}


def test_rival_off_the_map_is_not_hidden():
    trip = Trip()
    core = Core(trip.config, trip.map)
    play(core, trip.readings, 100)
    bank, fix = core._locator.bank, next(r for r in trip.readings if type(r) is Fix)
    rival = placing.off_map(bank, bank.leader, fix.lat, fix.lon, 10.0)
    rival["log_weight"] = -1
    core._locator._handle(bank.replace([*bank.live, rival]))
    assert "track_ambiguous" in core.step(100.01, [])["alarms"]
