import csv
import io
import shutil
from collections import Counter

import pytest

from maps.file import save_map
from onboard.offline.simulation.journey import simulate
from onboard.offline.summary.fleet import Fleet
from onboard.offline.summary.page import clusters
from tests.onboard.offline.report.made_up import frames, north, record, spoil, supervision, write
from tests.onboard.offline.report.reading import figures, not_known
from tests.onboard.offline.summary.recorded import SHUNTING, record_journey

HOSTILE = '=1+1<img src=x onerror="document.title=1">'


@pytest.fixture
def summary(chainage):
    """The table's rows, and what was said."""

    def make(*words):
        outcome = chainage("summary", *words)
        assert outcome.status == 0, outcome.err
        return list(csv.DictReader(io.StringIO(outcome.out))), outcome.err

    return make


def column(rows, name):
    return [row[name] for row in rows]


def test_shunting_counts_every_move_and_the_wheel_is_as_worn(summary, tmp_path):
    journey = simulate(SHUNTING, seed=3)
    record_journey(tmp_path, journey, "a", vehicle="ChME3-17")
    # A recording keeps its own map.
    save_map(north(), tmp_path / "other.map")
    (row,), _ = summary(tmp_path, "--map", tmp_path / "other.map")
    assert float(row["distance_m"]) == pytest.approx(journey.world.motion.run_m[-1], rel=0.01)
    assert abs(float(row["to_m"]) - float(row["from_m"])) == pytest.approx(300, abs=10)
    worn_mm = 1250 / (1 + journey.drawn["odometer 0"]["wear_a"])
    assert float(row["wheel_diameter_mm"]) == pytest.approx(worn_mm, abs=6)
    assert (row["vehicle"], row["supervision"], row["overspeeds"]) == ("ChME3-17", "none", "")


def test_a_row_counts_each_incident_once(summary, tmp_path):
    lost = dict.fromkeys(("coordinate_m", "lat", "lon")) | {"mode": "lost"}
    changes = [
        (0, 999, {"vehicle": HOSTILE}),
        (0, 1, {"alarms": ["odometry_silent"], "utc": None}),
        (20, 50, {"mode": "blind", "gnss": "none"}),
        (50, 52, {"gnss": "rejected", "gnss_reason": "settling"}),
        (60, 64, {"slip": True}),
        (70, 80, {"alarms": ["gyro_inverted", "off_route"]}),
        (90, 95, lost),
    ]
    steps = {10: "overspeed", 11: "warning", 12: "service_brake", 13: "emergency_brake"}
    verdicts = {t: {"status": status} for t, status in (steps | {30: "overspeed"}).items()}
    verdicts[14] = {"status": "emergency_brake", "alarms": ["stop_passed"]}
    verdicts[40] = {"status": "emergency_brake", "cause": "roll_away"}
    record(tmp_path, frames(150, *changes))
    record(tmp_path, (supervision(t / 10, **verdicts.get(t // 10, {})) for t in range(1200)))
    (row,), _ = summary(tmp_path)
    expected = {
        "vehicle": f"'{HOSTILE}",
        "date": "2026-03-14",
        "start_utc": "2026-03-14T23:58:00Z",
        "end_utc": "2026-03-15T00:00:30Z",
        "from_m": "204000",
        "to_m": "207000",
        "distance_m": "3000",
        "top_speed_kmh": "72",
        "supervision": "recorded",
        "overspeeds": "2",
        "interventions": "2",
        "stops_passed": "1",
        "unsupervised_s": "29.5",
        "blind_s": "30",
        "lost_s": "5",
        "slips": "1",
        "rejections": "0",
        "sensor_faults": "1",
        "sensor_alarms": "gyro_inverted",
        "wheel_diameter_mm": "",
        "damage": "",
    }
    assert {key: row[key].removesuffix(".0") for key in expected} == expected


def test_a_journey_is_a_run_whatever_its_files_are_called_and_wherever_brakes_lie(
    summary, tmp_path
):
    first = list(frames(20))
    record(tmp_path / "loco", first[:100])
    record(tmp_path / "loco", first[100:])
    second, _ = record(tmp_path / "loco", frames(30, (0, 99, {"run": "b"})))
    record(tmp_path / "brake", (supervision(t / 10, "warning", run="b") for t in range(301)))
    stray, _ = record(tmp_path / "brake", [supervision(0, run="last week")])
    for name in ("Monday.MCAP", "Monday again.mcap"):
        shutil.copy(second, tmp_path / name)
    rows, said = summary(tmp_path, tmp_path / "loco", "--jobs", 2)
    found = sorted(zip(column(rows, "distance_m"), column(rows, "overspeeds"), strict=True))
    assert found == [("400.0", ""), *[("600.0", "1")] * 3]
    assert f"{stray}: goes with none of the journeys" in said
    assert "4 of 4: " in said
    assert said.count("and both are counted") == 2


def test_damaged_files_are_named_and_all_that_is_sound_is_used(summary, tmp_path):
    record(tmp_path / "sound", frames(40))
    damaged, ends = record(tmp_path / "spoilt", frames(40))
    spoil(damaged, ends[1] + 99)
    (junk := tmp_path / "junk.mcap").write_bytes(b"not a recording at all")
    torn = write(tmp_path / "torn.msgpack", frames(40))
    torn.write_bytes(torn.read_bytes()[:-9])
    rows, said = summary(tmp_path)
    assert [(row["distance_m"], row["unmeasured_s"], bool(row["damage"])) for row in rows] == [
        ("800.0", "0", False),
        ("800.0", "10.1", True),
        ("798.0", "0", True),
    ]
    assert all(f"{path}: " in said for path in (damaged, torn))
    assert f"{junk}: is not an MCAP file" in said
    assert "Damaged or cut off: 2. Files left out: 1." in said


def test_the_page_shows_where_troubles_cluster_and_keeps_names_as_text(chainage, tmp_path, tab):
    for number in range(4):
        slips = [(51, 55, {"slip": True})] * (number < 3) + [(126, 128, {"slip": True})] * (
            number < 1
        )
        rejected = (76, 99, {"gnss": "rejected", "gnss_reason": "jump"})
        named = (0, 999, {"vehicle": HOSTILE, "line": HOSTILE})
        record(tmp_path / f"{number}", frames(140, named, *slips, rejected, rate_hz=2))
    (tmp_path / "<b>.mcap").touch()
    page, table = tmp_path / "fleet.html", tmp_path / "fleet.csv"
    assert chainage("summary", tmp_path, "-o", page, "-o", table).status == 0
    assert len(table.read_text().splitlines()) == 5
    html = page.read_text()
    assert (figures(html)["Distance run"], figures(html)["Overspeeds"]) == ("11.2 km", "unknown")
    assert "<b>.mcap" in not_known(html) and "So do 2 more files" in not_known(html)
    tab.goto(page.as_uri())
    assert tab.locator("img, b").count() == 0
    found = [row.split("\t") for row in tab.locator(".overview tbody tr").all_inner_texts()]
    assert found == [
        [HOSTILE, "205.00 to 205.25", "3 of 4"],
        [HOSTILE, "206.50 to 206.75", "1 of 4"],
        [HOSTILE, "205.50 to 206.00", "4 of 4"],
    ]
    plot, bars = (tab.locator(each).bounding_box() for each in ("figure svg", "figure path.bad"))
    assert (bars["x"] - plot["x"]) / plot["width"] == pytest.approx(1.5 / 3, abs=0.01)


def test_a_folders_tables_are_journeys_only_where_it_holds_no_other(summary, tmp_path):
    fixes = "".join(f"2026-03-14T10:00:{t:02},{30 + t / 11_085:.7f},23,10\n" for t in range(31))
    (tmp_path / "log.csv").write_text(f"time,lat,lon,speed_mps\n{fixes}")
    (row,), _ = summary(tmp_path)
    assert float(row["distance_m"]) == pytest.approx(300, rel=0.04)
    record(tmp_path, frames(9))
    rows, said = summary(tmp_path)
    assert (len(rows), "tables passed over: 1" in said) == (1, True)


def test_trouble_that_is_everywhere_once_does_not_swallow_a_cluster():
    slips = Counter({("A", n): 1 for n in range(20)} | {("A", 7): 9, ("A", 8): 6})
    fleet = Fleet(sections={"slips": slips, "passed": Counter(dict.fromkeys(slips, 10))})
    assert clusters(fleet, "slips")[0] == (9, 10, "A", 7, 8)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("nowhere", "nowhere: No such file"),
        ("empty", "has no .mcap"),
        ("junk.mcap -o out.csv", "No journey could be read"),
        ("junk.mcap -o out.xlsx", "must end in .csv or .html"),
        ("junk.mcap --jobs 0", "--jobs"),
        ("junk.mcap --map junk.mcap", "junk.mcap: "),
    ],
)
def test_a_bad_request_is_named_and_writes_nothing(chainage, tmp_path, monkeypatch, words, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty").mkdir()
    (tmp_path / "junk.mcap").write_text("junk")
    outcome = chainage("summary", *words.split())
    assert (outcome.status, cause in outcome.err, outcome.out) == (2, True, ""), outcome.err
    assert len(list(tmp_path.iterdir())) == 2
