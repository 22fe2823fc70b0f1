import json
import re
import shutil
import subprocess

import numpy as np
import pytest

from drivers.errors import InputError
from onboard.offline.report.compose import tell
from onboard.offline.report.page import page
from tests.onboard.offline.report.made_up import frame, frames, supervision, write
from tests.onboard.offline.report.reading import figures, rows, timeline

SPOOFED = (130, 190, {"gnss": "rejected", "gnss_reason": "jump", "mode": "blind"})
HOSTILE = '</script><img src=x onerror="document.title=1">'


def test_an_event_has_its_utc_its_kilometre_and_its_length_across_midnight(report):
    html = report(frames(300, SPOOFED))
    assert timeline(html)["Satellite fixes rejected (jump)"] == [
        "2026-03-15 00:00:10.0",
        "130.00",
        "206.600",
        "72",
        "1 min 00 s",
        "207.800",
    ]
    shown = figures(html)
    assert (shown["Distance run"], shown["Fixes rejected"]) == ("6.00 km", "1 min 00 s")


def test_an_alarm_of_one_frame_is_listed_and_a_flicker_is_one_row(report):
    slips = [(50 + n, 50.5 + n, {"slip": True}) for n in range(8)]
    events = timeline(report(frames(99, (9.06, 9.07, {"alarms": ["off_map"]}), *slips, rate_hz=50)))
    assert events["Alarm: off map"][1] == "9.06"
    assert events["Wheel slip or slide, 8 times"][4] == "7.5 s"


def test_a_loop_that_drops_out_under_a_train_shows_as_two_occupations(report):
    covered = [(t, t + 4.8, {"occupancy": {"L1": "occupied"}}) for t in (10, 15)]
    html = report(frames(30, (0, 99, {"occupancy": {"L1": "free"}}), *covered))
    assert html.count("<td>Loop L1 occupied<td>4.8 s") == 2


def test_on_several_lines_each_kilometre_names_its_line(report):
    events = timeline(report(frames(300, SPOOFED, (150, 999, {"line": "South"}))))
    assert events["Satellite fixes rejected (jump)"][2::3] == [
        "206.600 on North",
        "207.800 on South",
    ]


def test_utc_is_counted_back_to_before_it_was_trusted_and_t_stands_in_without_it(report):
    assert timeline(report(frames(60, (0, 30, {"utc": None}))))["On line North"][0].endswith(
        "58:00.0"
    )
    assert timeline(report(frames(60, (0, 99, {"utc": None}))))["On line North"][0] == "t = 0.0 s"


def test_a_gap_and_a_restart_are_events_and_no_line_is_drawn_across_them(report):
    before = [each for each in frames(100) if not 40 < each["t"] < 50]
    after = [each | {"run": "b", "t": each["t"] - 155} for each in frames(200) if each["t"] >= 160]
    html = report(before + after)
    events = timeline(html)
    assert events["No frames"][2::2] == ["204.800", "10.0 s"]
    assert events["The daemon restarted"][4] == "1 min 00 s"
    assert re.search(r'<path class="line speed" d="(.*?)"', html)[1].count("M") == 3
    assert figures(html)["Duration"] == "3 min 20 s"
    assert np.isnan(tell((each, None) for each in before).value("coordinate_m", 41))


def test_the_truth_shows_the_error_and_where_the_interval_was_false(report, tmp_path):
    truth = tmp_path / "truth.csv"
    rows = [f"{t},{204_000 + 20 * t + (7 if 60 <= t < 63 else 1)},20\n" for t in range(101)]
    truth.write_text("t,coordinate_m,speed_mps\n" + "".join(rows))
    html = report(frames(100), "--truth", truth)
    assert figures(html)["Truth outside interval"] == "3 of 101 rows"
    assert figures(html)["Error, worst"] == "7.0 m"
    assert timeline(html)["The true position is outside the interval"][2] == "205.200"
    assert figures(report(frames(100), "--truth", truth, "--from", 70))["Error, worst"] == "1.0 m"


def test_frames_with_no_coordinate_do_not_pass_for_a_true_interval(report, tmp_path, caplog):
    truth = tmp_path / "truth.csv"
    truth.write_text("t,coordinate_m,speed_mps\n1,204020,20\n")
    unmapped = (0, 9, dict.fromkeys(("coordinate_m", "min_m", "max_m")))
    html = report(frames(2, unmapped), "--truth", truth)
    assert figures(html)["Truth outside interval"] == "unknown"
    assert "--map" in caplog.text


@pytest.mark.parametrize("same_file", [False, True])
def test_supervision_frames_give_the_braking_curves_and_the_intervention(
    report, tmp_path, same_file
):
    braked = [supervision(t / 10, "service_brake" if t >= 400 else "normal") for t in range(500)]
    if same_file:
        html = report(sorted([*frames(60), *braked], key=lambda each: each["t"]))
    else:
        html = report(frames(60), "--supervision", write(tmp_path / "brake.jsonl", braked))
    assert 'class="line intervention" d=' in html
    start, t, *_, until_km = timeline(html)["Service brake called for"]
    assert (start, t) == ("2026-03-14 23:58:40.0", "40.00")
    assert float(until_km) == pytest.approx(205.005, abs=0.01)


@pytest.mark.parametrize(
    ("start", "end"),
    [("110", "140"), ("23:59:50 UTC", "0:00:20"), ("2026-03-15T01:59:50+02:00", "140")],
)
def test_from_and_to_take_seconds_or_utc(report, start, end):
    html = report(frames(300), "--from", start, "--to", end)
    assert "2026-03-14 23:59:50 to 2026-03-15 00:00:19 UTC" in html


def test_a_journey_that_begins_between_from_and_to_is_shown_from_its_start(report):
    html = report(frames(300), "--from", "23:30", "--to", "00:01")
    assert "2026-03-14 23:58:00 to 2026-03-15 00:00:59 UTC" in html


@pytest.mark.parametrize(
    "stream",
    [
        [frame(0)],
        [
            {"v": 1, "kind": "position", "run": 1, "seq": t, "t": t, "mode": "init"}
            for t in range(9)
        ],
        [frame(t, coordinate_m=None, along_m=None, line=None) for t in range(9)],
        [frame(t, lon=179.999 + t / 1000 - 360 * (t > 1), utc=1e300) for t in range(9)],
    ],
)
def test_frames_that_say_little_still_make_a_page(report, stream):
    assert not re.search(r"\b(nan|inf)\b", report(stream).partition("<script>")[0], re.IGNORECASE)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--from", "noon"], "--from noon"),
        (["--from", "500"], "no frame lies between"),
        (["--supervision", "frames.msgpack"], "no supervision frame"),
        (["--train", "train.toml"], "--train needs --map"),
        (["--truth", "late.csv"], "no row of the truth"),
        (["-o", "frames.msgpack"], "must end in .html"),
    ],
)
def test_a_bad_request_is_named_and_writes_nothing(chainage, tmp_path, monkeypatch, flags, cause):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "frames.msgpack", frames(9))
    (tmp_path / "late.csv").write_text("t,coordinate_m,speed_mps\n900,204000,0\n")
    outcome = chainage("report", "frames.msgpack", "-o", "report.html", *flags)
    assert (outcome.status, cause in outcome.err) == (2, True), outcome.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["frames.msgpack", "late.csv"]


def test_a_wild_time_is_refused():
    with pytest.raises(InputError, match="over ten years"):
        tell([(frame(0) | {"t": -1e300}, None), (frame(1), None)])


def test_a_day_makes_a_small_page_that_keeps_a_peak_of_one_second():
    def day():
        for t in range(86_400):
            speed_mps = 50 if t == 40_001 else 20 + 5 * np.sin(t / 50)
            loop = {"L1": "occupied" if t % 20 < 10 else "free"}
            keys = {
                "alarms": ["backlog"] * (t == 80_000),
                "modes": {"locked": t % 2 / 9 + 0.8 * (t == 7)},
            }
            yield frame(t, speed_mps=speed_mps, occupancy=loop, **keys), supervision(t)

    html = page(tell(day()), "day", [], None)
    assert len(html) < 3_000_000
    data = json.loads(re.search(r'application/json">(.*?)</script>', html)[1])
    assert 180 in data["kmh"]
    ((_, times_s, chances),) = data["reasons"]
    assert 0.91 in chances
    assert {79_990, 79_991, 80_020} <= set(times_s) and len(times_s) < 99
    assert timeline(html)["Alarm: backlog"][1] == "80000.00"
    assert 'class="state bad"' in html.partition("each fault")[2]
    assert "lighter and shorter events are left out" in html


def test_in_a_browser_it_zooms_loads_nothing_and_keeps_names_as_text(report, tmp_path, tab):
    named = {"line": HOSTILE, "occupancy": {HOSTILE: "occupied"}, "alarms": [HOSTILE]}
    named |= {"modes": {HOSTILE: 0.9, f"{HOSTILE}.": 0}, "gnss": "rejected", "gnss_reason": HOSTILE}
    unfit = (130, 190, {"aiding": {"gnss_position": {"used": False, "test_ratio": 37.5}}})
    report(frames(300, SPOOFED, unfit, (0, 20, named)), "--from", 10)
    requests = []
    tab.on("request", lambda request: requests.append(request.url))
    tab.goto((tmp_path / "report.html").as_uri())
    assert tab.locator("img").count() == 0
    assert HOSTILE in tab.inner_text("header")
    tab.click("tr:has-text('(jump)')")
    labels = tab.locator("[data-axis=elapsed_s] .x").first.locator("span").all_inner_texts()
    assert labels[::6] == ["23:59:50\nkm 206.200\non North", "00:01:30\nkm 208.200\non North"]
    assert "km 206.600 on North" in tab.inner_text("#readout")
    assert "GNSS position test ratio 37.5" in tab.inner_text("#readout")
    tab.click("#whole")
    assert tab.get_attribute("[data-axis=elapsed_s] svg", "viewBox") == "10 0 290 1000"
    assert len(requests) == 1


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="no pdftotext: install poppler-utils")
def test_printed_on_a4_the_timeline_has_every_column_and_every_row(
    report, tmp_path, tab, monkeypatch
):
    monkeypatch.setattr("onboard.offline.report.page.TABLE_ROWS", 20)
    lines = [(0, 150, {"line": "88_L_5916_north"}), (150, 999, {"line": "88_L_11886_south"})]
    slips = [(t, t + 3, {"slip": True}) for t in range(5, 300, 7)]
    html = report(frames(300, SPOOFED, *lines, *slips), "--from", 1)
    tab.goto((tmp_path / "report.html").as_uri())
    tab.uncheck("#routine")
    tab.pdf(path=tmp_path / "report.pdf", format="A4")
    text = subprocess.check_output(["pdftotext", "-raw", tmp_path / "report.pdf", "-"], text=True)
    printed = "".join(text.split())
    assert "UTCt,skmkm/hEventLastedUntilkm" in printed
    assert len(rows(html)) > 45
    for row in rows(html):
        for cells in (row[:5], row[5:]):
            assert "".join("".join(cells).split()) in printed
    assert "beganbeforethiscut" in printed


def test_each_source_and_each_likely_fault_has_a_strip_that_is_red_where_it_decided(report):
    def why(ratio, chance):
        sources = {"wheel": 0.1, "gnss_position": ratio, "tag": None}
        aiding = {name: {"used": True, "test_ratio": value} for name, value in sources.items()}
        return {"aiding": aiding, "modes": {"fix_shifted": chance, "locked": 1e-4}}

    html = report(frames(300, (0, 999, why(0.3, 0)), (130, 190, why(40, 0.99))))
    ratios, modes = html.split("<h3>Why the estimator decided")[1:]
    for figure, names in ((ratios, ["wheel", "GNSS position"]), (modes, ["fix shifted"])):
        figure = figure.partition("</figure>")[0]
        assert re.findall(r'%">(.*?)</span>', figure) == names
        (red,) = re.findall(r'class="state bad" d="M([\d.]+) .* ([\d.]+) \d+V\d+z"', figure)
        assert red == ("130.00", "190")
    assert "Faults that stay below 0.02: locked." in html
    assert "hold no test ratios" in report(frames(9))
