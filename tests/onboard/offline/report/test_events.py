"""The story that a page tells, as an investigator would check it."""

import hashlib
import re
from functools import cache

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from maps.build.builder import build_survey
from maps.build.survey import ObjectRow, Post, Survey
from onboard.offline.demo import TRAIN
from onboard.offline.report.compose import tell
from onboard.offline.report.page import page
from tests.onboard.offline.report.made_up import (
    frame,
    frames,
    north,
    record,
    spoil,
    supervision,
    write,
)
from tests.onboard.offline.report.reading import figures, first_look, not_known, rows, timeline

SPOOF = {"gnss": "rejected", "gnss_reason": "jump", "mode": "blind"}
NO_FIX = {"gnss": "none", "mode": "blind"}
PLACE = ("line", "coordinate_m", "min_m", "max_m", "along_m", "along_min_m", "along_max_m")
UNPLACED = dict.fromkeys((*PLACE, "lat", "lon"))
NO_SPEED = dict.fromkeys(("speed_mps", "speed_min_mps", "speed_max_mps", "direction"))
LOST = {"mode": "lost", "gnss": "none"} | UNPLACED | NO_SPEED
SILENT = "Speed not supervised (no frame from the braking module)"


def judged(duration_s, *changes, rate_hz=10):
    """As `frames`. Keys of None leave the frames out."""
    for tick in range(duration_s * rate_hz + 1):
        t = tick / rate_hz
        chosen = [keys for from_s, to_s, keys in changes if from_s <= t < to_s]
        if None not in chosen:
            yield supervision(t, **{key: value for keys in chosen for key, value in keys.items()})


def test_a_stop_passed_is_a_grave_event_with_its_name(report):
    passed = {"alarms": ["stop_passed"], "target_name": "Worksite", "target_distance_m": 0.0}
    html = report([*frames(30), *judged(30, (10, 16, passed))])
    assert first_look(html) == {"Stop passed (Worksite)": "grave"}
    assert timeline(html)["Stop passed (Worksite)"][1:5] == ["10.00", "204.200", "72", "6.0 s"]


@cache
def eventful():
    changes = [
        (0, 1, {"mode": "init", "gnss": "none", "utc": None} | UNPLACED),
        (10, 53, SPOOF),
        *((t, t + 0.4, {"slip": True}) for t in (20, 21, 22, 40, 58)),
        (60, 999, {"line": "South"}),
        (70, 85, LOST),
        (110, 999, {"run": "b"}),
    ]
    braked = (30, 66, {"status": "emergency_brake"})
    pairs = zip(frames(120, *changes, rate_hz=5), judged(120, braked, rate_hz=5), strict=True)
    story = tell(
        (at, None if 88 < at["t"] < 100 else verdict)
        for at, verdict in pairs
        if not 103 < at["t"] < 106
    )
    html = page(story, "whole", [], None)
    ends = [tuple(map(float, each)) for each in re.findall(r'<tr .*?from="(.*?)".*?"(.*?)"', html)]
    return story, list(zip(rows(html), ends, strict=True))


@settings(max_examples=40)
@given(st.floats(-5, 119), st.floats(0.3, 60))
def test_any_cut_shows_each_event_with_the_start_place_and_length_of_the_whole(from_s, length_s):
    story, whole = eventful()
    assert len(whole) > 12
    if (part := story.cut(from_s, from_s + length_s)) is None:
        assert from_s + length_s < 0.001 or 103 < from_s < from_s + length_s < 106.001
        return
    shown = rows(page(part, "cut", [], None))
    assert all(row in [row for row, _ in whole] for row in shown)
    for row, (start_s, end_s) in whole:
        overlap_s = min(end_s, from_s + length_s) - max(start_s, from_s)
        # The cut may fall between the times of one that recurs.
        if overlap_s > 0.01 and "times" not in row[4]:
            assert row in shown
        if overlap_s < -0.01:
            assert row not in shown


def test_a_cut_says_that_it_is_one_and_its_figures_are_its_own(report):
    stream = list(frames(300, (130, 190, SPOOF)))
    html = report(stream, "--from", 150, "--to", 170)
    assert "This page is a cut</b> of a journey from 2026-03-14 23:58:00 to" in html
    spoof = timeline(html)["Satellite fixes rejected (jump)"]
    assert spoof[1:] == ["130.00", "206.600", "72", "1 min 00 s", "207.800"]
    assert "began before this cut, ends after this cut" in html
    shown = figures(html)
    assert (shown["Fixes rejected"], shown["Distance run"]) == ("20.0 s", "0.40 km")
    assert "is a cut" not in report(stream, "--to", 400)


def test_a_braking_module_that_stops_is_among_the_first_things_to_look_at(report, tmp_path):
    record(tmp_path, frames(90))
    record(tmp_path, judged(20))
    record(tmp_path, judged(90, (0, 50, None)))
    html = report(tmp_path)
    assert first_look(html) == {SILENT: "grave"}
    assert timeline(html)[SILENT][1::3] == ["20.60", "29.4 s"]
    for path in tmp_path.glob("*.mcap"):
        assert f"{path.name}, SHA-256 {hashlib.sha256(path.read_bytes()).hexdigest()}" in html


def test_supervision_that_is_worked_out_does_not_pass_for_what_was_sent(report, tmp_path):
    record(tmp_path, frames(30), map=north().content)
    sent, _ = record(tmp_path, judged(30))
    (train := tmp_path / "slow.toml").write_text(TRAIN.replace("kmh = 120", "kmh = 60"))
    html = report(tmp_path, "--train", train)
    assert "Emergency brake called for (above the limit)" in first_look(html)
    assert "worked out afresh for slow.toml" in not_known(html)
    assert ("slow.toml, SHA-256" in html, sent.name in html) == (True, False)


def test_with_no_train_the_page_says_that_supervision_is_not_known(report):
    html = report(frames(30))
    assert "Whether the train kept to its limits" in not_known(html)
    assert (first_look(html), "not supervised (" in html) == ({}, False)


@pytest.mark.parametrize("flags", [(), ("--to", 15)])
def test_bad_bytes_in_brakes_recording_cost_their_own_seconds_and_are_named(
    report, tmp_path, flags
):
    record(tmp_path, frames(60))
    braked = [(t, t + 2, {"status": "service_brake"}) for t in (5, 55)]
    path, ends = record(tmp_path, judged(60, *braked))
    spoil(path, ends[3] + 99)
    html = report(tmp_path, *flags)
    assert f"{path.name}: is damaged, as found after byte" in not_known(html)
    events = [(row[4], row[1]) for row in rows(html) if "brake" in row[4] or "uper" in row[4]]
    expected = [
        ("Service brake called for", "5.00"),
        ("Supervision is not known: its recording is damaged", "40.50"),
        ("Service brake called for", "55.00"),
    ]
    assert events == expected[: 1 if flags else 3]


def test_brakes_only_file_with_a_bad_start_blocks_nothing(report, tmp_path):
    record(tmp_path, frames(30))
    spoil(record(tmp_path, judged(30))[0], 200)
    html = report(tmp_path)
    assert list(first_look(html)) == ["Supervision is not known: its recording is damaged"]


def test_a_damaged_and_a_torn_recording_are_named_and_the_rest_is_shown(report, tmp_path):
    path, ends = record(tmp_path, frames(60), closed=False)
    spoil(path, ends[1] + 99)
    path.write_bytes(path.read_bytes()[: ends[4] + 99])
    html = report(tmp_path)
    assert "is damaged" in not_known(html) and "is cut off or torn" in not_known(html)
    assert timeline(html)["No frames"][1::3] == ["19.90", "10.1 s"]
    assert figures(html)["Distance run"] == "1.00 km or more"


def test_an_unfit_frame_spoils_only_a_page_that_reaches_it(report, chainage, tmp_path):
    path = write(tmp_path / "a.jsonl", frames(30, (20, 21, {"mode": "fine"})))
    assert "The rest of the journey. a.jsonl:201:" in not_known(report(path, "--to", 15))
    outcome = chainage("report", path, "-o", tmp_path / "whole.html")
    assert (outcome.status, "a.jsonl:201:" in outcome.err) == (2, True)


def test_a_lost_position_is_pinned_where_it_was_last_known_and_no_figure_hides_it(report):
    html = report(frames(400, (100, 280, LOST), (280, 999, {"line": "South"})))
    lost = timeline(html)["Position lost: no bound can be given"]
    assert lost[2:] == [
        "205.998 on North (last known)",
        "unknown",
        "3 min 00 s",
        "209.600 on South",
    ]
    shown = figures(html)
    assert shown["Distance run"] == "8.00 km or more"
    assert shown["Widest interval"] == "no bound for 3 min 00 s, else ±4.0 m"
    assert "km 204.000 on North to 212.000 on South" in html
    # The plan is 316 high from 358 up, and a quarter of the run lies before the loss.
    pins = re.findall(r'class="pin"><path d="M[\d.]+ ([\d.]+)L', html)
    assert list(map(float, pins)) == pytest.approx([358 - 316 / 4] * 2, abs=0.5)


def test_a_speed_with_no_useful_bound_is_not_the_top_speed_and_adds_no_distance(report):
    wild = {"speed_mps": 110.5, "speed_min_mps": 0.0, "speed_max_mps": 220.0}
    html = report(frames(100, (50, 53, wild)))
    assert [figures(html)[key] for key in ("Top speed", "Distance run")] == ["72.0 km/h", "2.00 km"]
    assert "398 km/h is not taken as the top speed" in not_known(html)
    for chart in re.findall(r'class="line speed" d="(.*?)"', html):
        assert chart.count("M") == 2
    assert "397.8" not in html


def test_a_test_on_the_bench_is_called_one_and_its_probe_is_no_faulty_loop(report):
    probe = [(n, n + 1, {"occupancy": {"bench": ("fault", "occupied")[n % 2]}}) for n in range(61)]
    html = report(frames(60, *probe, (20, 30, {"alarms": ["ticks_late"]})))
    assert [(text[:22], weight) for text, weight in first_look(html).items()] == [
        ("The bench is connected", "notable"),
        ("Alarm: ticks late", "notable"),
    ]
    assert "Loop bench" not in html


def test_the_page_names_the_vehicle_and_what_was_set(report):
    trip = {"trip_id": "1", "trip": {"train": None, "limits": [[0, 9, 40]] * 2, "route": None}}
    html = report(frames(9, (0, 99, {"vehicle": "<VL10>"}), (5, 99, trip)))
    assert "<p>&lt;VL10&gt; · 2026-03-14 23:58:00 to" in html
    assert timeline(html)["The trip's data is set (2 temporary limits)"][1] == "5.00"


def test_a_line_is_not_named_again_after_each_loss_of_the_position(report):
    html = report(frames(90, (20, 30, LOST), (50, 60, LOST)))
    assert [row[4] for row in rows(html) if "line" in row[4]] == ["On line North"]


def test_a_signal_that_is_passed_on_the_drivers_authority_has_both_events():
    posts = [Post(204_000 + m, 30 + m / 110_852, 23, 0, line="North") for m in range(0, 701, 100)]
    railmap = build_survey(Survey(posts=posts, objects=[ObjectRow(204_255, "signal", "S1")]))
    on_track = frames(30, (0, 99, {"track": railmap.tracks[0].id}))
    verdicts = judged(30, (10, 20, {"override": {"name": "S1"}}))
    shown = timeline(page(tell(zip(on_track, verdicts, strict=True), None, railmap), "", [], None))
    assert shown["The antenna passes signal S1"][1:3] == ["12.75", "204.255"]
    assert shown["On the driver's authority to pass a stop (S1)"][1::3] == ["10.00", "10.0 s"]


def test_fixes_without_any_speed_still_give_a_distance():
    story = tell((frame(t, **NO_SPEED), None) for t in range(100))
    assert story.rows["run_m"][-1] == pytest.approx(1980, abs=50)


def test_moments_that_recur_take_a_row_for_each_kind(report):
    blips = [(t, t + 0.4, NO_FIX | {"line": f"Siding {t % 3}"}) for t in range(10, 260, 5)]
    html = report(frames(300, *blips))
    assert [row[4] for row in rows(html)] == [
        "Running towards rising kilometres",
        "On line North",
        "No satellite fix, 50 times and 20.0 s in all",
        "For moments on other lines (Siding 1, Siding 0, Siding 2), 50 times and 20.0 s in all",
    ]


def test_a_spoof_is_looked_at_first_and_a_start_up_is_not(report):
    start_up = (0, 0.8, {"mode": "init", "gnss": "rejected", "alarms": ["off_map"]} | UNPLACED)
    tunnels = [(t, t + 60, NO_FIX) for t in range(200, 900, 70)]
    steps = ("overspeed", "warning", "service_brake", "emergency_brake")
    chain = [(20 + 3 * n, 100, {"status": status}) for n, status in enumerate(steps)]
    stream = frames(900, start_up, (110, 153, SPOOF), *tunnels, rate_hz=5)
    html = report([*stream, *judged(900, *chain, rate_hz=5)])
    assert list(first_look(html)) == [
        "Emergency brake called for",
        "Satellite fixes rejected (jump)",
        "No satellite fix",
    ]
    assert timeline(html)["Alarm: off map at start-up"][4] == "0.8 s"


@pytest.mark.parametrize(
    ("duration_s", "flags", "outcome"),
    [
        (780, "--from 00:04 --to 00:01", "is not before"),
        (780, "--from 00:04 --to 23:59", "is not before"),
        (780, "--from 00:04 --to 00:04", "is not before"),
        (780, "--from 200 --to 100", "is not before"),
        (780, "--from 200 --to 23:59", "is not before"),
        (780, "--to 23:50", "no frame lies between"),
        (780, "--from 00:20", "no frame lies between"),
        (780, "--from 23:50", "14 23:58:00 to 2026-03-15 00:11:00 UTC"),
        (780, "--to 00:20", "14 23:58:00 to 2026-03-15 00:11:00 UTC"),
        (780, "--from 00:05 --to 11:00", "15 00:05:00 to 2026-03-15 00:11:00 UTC"),
        (46_800, "--from 12:30 --to 00:10", "is not before"),
        (46_800, "--from 11:58 --to 23:00", "15 11:58:00 to 2026-03-15 12:58:00 UTC"),
        (187_200, "--from 09:58 --to 09:00", "15 09:58:00 to 2026-03-16 08:58"),
    ],
)
def test_a_time_of_day_is_the_one_nearest_to_the_journey(
    chainage, tmp_path, duration_s, flags, outcome
):
    stream = (frame(duration_s * n / 156, lat=30.0) for n in range(157))
    path, output = write(tmp_path / "a.msgpack", stream), tmp_path / "report.html"
    status, _, said = chainage("report", path, *flags.split(), "-o", output)
    assert outcome in (said if status == 2 else output.read_text())


def test_a_time_of_day_is_refused_without_utc(chainage, tmp_path):
    path = write(tmp_path / "a.msgpack", frames(9, (0, 99, {"utc": None})))
    page = tmp_path / "report.html"
    assert "no frame has a UTC" in chainage("report", path, "--to", "9:00", "-o", page).err
