from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from msgspec import structs

from drivers.errors import InputError
from maps.build.builder import build_survey
from maps.build.survey import GradientRow, JumpRow, LimitRow, ObjectRow, Survey
from maps.check import check
from maps.file import load_map, save_map
from maps.locate import locate
from onboard.offline.simulation.files import write_journey
from onboard.offline.simulation.scenario import Fault
from onboard.offline.surveying.survey import survey
from tests.maps.railways import plain
from tests.onboard.offline.surveying.railway import Railway

RAILWAY = Railway(seed=3, length_m=4000, tunnel_m=1200)


@pytest.fixture(scope="module")
def runs():
    return [RAILWAY.run(number) for number in range(4)]


@pytest.fixture(scope="module")
def rough():
    return RAILWAY.rough("wander", 5)


def assert_good(railmap):
    errors = RAILWAY.errors(railmap)
    most = {"open_m": 1.2, "tunnel_m": 3, "permille": 1.5, "coordinate_m": 1.5, "sigmas": 2}
    assert all(errors[key] < value for key, value in most.items()), errors


def test_runs_find_the_line_and_its_gradients_in_the_open_and_under_cover(runs):
    rough = RAILWAY.rough("random")
    railmap, _, findings = survey(rough, runs)
    assert RAILWAY.errors(rough)["tunnel_m"] > 4
    assert_good(railmap)
    assert (findings, check(railmap).faults) == ([], [])
    later = RAILWAY.seventh(railmap)
    assert (later["outside"], later["error_m"] < 3, later["interval_m"] < 15) == (0, True, True)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (lambda: RAILWAY.run(0, faults=[Fault("jump", at_m=400, for_m=800)]), "fixes are false"),
        (lambda: RAILWAY.run(0, aside=lambda way_m: 15), "lie apart from the other runs"),
        (lambda: RAILWAY.run(0, faults=[Fault("gyro-unit", at_s=0)]), "its gyro"),
    ],
    ids=["spoofed", "aside", "gyro in radians"],
)
def test_a_bad_run_is_named_and_bends_nothing(rough, runs, bad, cause):
    railmap, _, findings = survey(rough, [bad(), *runs[1:]])
    assert_good(railmap)
    assert all(finding.startswith("run0: ") for finding in findings)
    assert cause in " ".join(findings)


def test_an_accelerometer_in_another_unit_is_left_out(rough, runs):
    in_g = runs[0]._replace(force=runs[0].force * [1, 1 / 9.8])
    railmap, _, (finding,) = survey(rough, [in_g, *runs[1:]])
    assert_good(railmap)
    assert finding.startswith("run0: its accelerometer reads 0.1")


def test_a_gyro_that_fails_under_cover_is_outvoted(rough, runs):
    t, turn = runs[0].turn.T
    failing = np.column_stack([t, turn + 0.02 * (np.abs(t - t.mean()) < 15)])
    railmap, _, (finding,) = survey(rough, [runs[0]._replace(turn=failing), *runs[1:]])
    assert_good(railmap)
    assert finding.startswith("run0: its gyro disagrees")


def test_a_lone_run_that_is_reflected_does_not_bend_a_good_map():
    good = RAILWAY.rough("one side", 1, -5)
    run = RAILWAY.run(0, lambda way_m: np.interp(way_m, [500, 700, 900], [0, 7, 0]), odometers=[])
    railmap = survey(good, [run]).railmap
    assert abs(locate(railmap, *good.point(0, 700)).offset_m) < 2


def test_a_lone_run_that_contradicts_the_map_leaves_it_in_doubt(rough):
    railmap = survey(rough, [RAILWAY.run(0, aside=lambda way_m: 15)]).railmap
    assert RAILWAY.errors(railmap)["sigmas"] < 4


def test_both_tracks_of_a_double_line_are_found_though_the_map_is_a_track_off(runs):
    posts = [
        replace(post, line="1", track=track)
        for track, left_m in (("up", 0), ("down", 4.5))
        for post in RAILWAY.posts("one side", 3, left_m - 1)
    ]
    down = [RAILWAY.run(number, aside=lambda way_m: 4.5) for number in (1, 3)]
    railmap = survey(build_survey(Survey(posts=posts)), [*runs[::2], *down]).railmap
    for way_m in (600, 3400):
        near = railmap.nearby(*map(float, RAILWAY.way.rail.point(np.array(way_m))), 20)
        offsets = {railmap.tracks[track].id: offset for track, _, offset in near}
        assert offsets == pytest.approx({"1/up": 0, "1/down": -4.5}, abs=1.8)
    (_, _, _), (_, _, beside_m) = railmap.nearby(*railmap.point(0, 2000), 20)
    assert abs(beside_m) > 3.4


def test_a_branch_stays_joined_and_a_jump_and_a_right_gradient_are_kept(runs):
    main = RAILWAY.posts("one side", 5)
    first_m, way_m = main[0].coordinate_m, 100.0 * np.arange(len(main))
    branch = RAILWAY.posts("one side", 5, np.maximum(way_m - 500, 0) ** 2 / 4000)[5:11]
    posts = [
        replace(post, line="main", coordinate_m=post.coordinate_m + 700 * (at_m > 3050))
        for post, at_m in zip(main, way_m, strict=True)
    ] + [replace(post, line="branch") for post in branch]
    true = [1000 * RAILWAY.way.rail.at(RAILWAY.way.gradient, at_m) for at_m in (850, 2000)]
    gradients = [
        GradientRow(first_m + 750, first_m + 950, true[0] + 0.33, line="main"),
        GradientRow(first_m + 1500, first_m + 2500, true[1] + 12, line="main"),
    ]
    jumps = [JumpRow(first_m + 3050, first_m + 3750, line="main")]
    rough = build_survey(Survey(posts=posts, jumps=jumps, gradients=gradients))
    railmap = survey(rough, runs).railmap
    (link,), (jump,) = railmap.tracks[1].links, railmap.tracks[1].jumps
    switch = railmap.point(1, link.along_m)
    assert abs(rough.locate(1, link.along_m, *switch)[1]) > 3.5
    assert railmap.locate(0, 0, *switch) == pytest.approx((0, 0), abs=1)
    assert (jump.along_m, jump.after_m) == pytest.approx((3050, first_m + 3750), abs=5)
    assert 1000 * railmap.survey(1, 850)[0] == pytest.approx(true[0] + 0.33)
    assert 1000 * railmap.survey(1, 2000)[0] == pytest.approx(true[1], abs=1.5)


def test_runs_beyond_those_that_are_needed_are_named(rough, runs, monkeypatch):
    monkeypatch.setattr("onboard.offline.surveying.survey.MOST_PASSES", 2)
    (finding,) = survey(rough, runs[:3]).findings
    assert finding == "run2: 2 runs before it cover its way. It is not needed."


def test_a_journey_counts_once_however_it_is_saved_or_surveyed_again(rough, runs):
    def saved(fix):
        place = {"lat": round(fix.lat, 6), "lon": round(fix.lon, 6)}
        return structs.replace(fix, time_of_day_s=fix.time_of_day_s + 7200, **place)

    part = runs[0]._replace(path=Path("part"), fixes=list(map(saved, runs[0].fixes[40:120])))
    once, twice = survey(rough, runs[:2]), survey(rough, [part, *runs[:2]])
    assert twice.railmap.id == once.railmap.id
    assert twice.findings == ["part: it repeats the fixes of run0. It is left out."]
    assert survey(once.railmap, runs[1:3]).findings == [
        "run1: the map has been surveyed with it already. It is left out."
    ]
    with pytest.raises(InputError, match="surveyed with these journeys already"):
        survey(once.railmap, runs[:2])


def test_the_command_keeps_the_coordinates_and_says_what_no_run_covered(chainage, tmp_path):
    posts = RAILWAY.posts("one side", 5)
    first_m = posts[0].coordinate_m
    rough = build_survey(
        Survey(
            posts=posts,
            limits=[LimitRow(first_m + 300, first_m + 900, 60)],
            objects=[ObjectRow(first_m + 750, "signal", "N1")],
        )
    )
    save_map(rough, tmp_path / "rough.map")
    write_journey(RAILWAY.journey(0, drive={"stops_m": [1300]}), tmp_path / "trip", [], None)
    words = ("map", "survey", tmp_path / "trip/journey.log", "--map", tmp_path / "rough.map", "-o")
    status, out, _ = chainage(*words, tmp_path / "line.map")
    railmap = load_map(tmp_path / "line.map")
    (track,) = railmap.tracks
    places = (track.limits[0].from_m, track.objects[0].along_m, track.limits[0].to_m)
    assert [railmap.coordinate(0, at) - first_m for at in places] == pytest.approx(
        [300, 750, 900], abs=0.01
    )
    assert (status, "no run" in out, "Surveyed 1.2 of 4.0 km" in out) == (0, True, True), out
    assert railmap.survey(0, 700)[2] < 2 < railmap.survey(0, 3000)[2]
    assert np.isnan(railmap.survey(0, 3000)[1])

    assert chainage(*words, tmp_path / "rough.map").status == 2
    assert (tmp_path / "rough.map").read_bytes() == rough.content
    save_map(plain(), tmp_path / "rough.map")
    status, _, err = chainage(*words, tmp_path / "other.map")
    assert (status, "follows no track of the map. It starts at t = " in err) == (2, True)
