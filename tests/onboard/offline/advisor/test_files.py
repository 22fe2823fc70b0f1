import json
import re

import pytest

from onboard.offline.advisor.card_words import Words
from onboard.offline.advisor.cues import cues
from tests.onboard.offline.advisor.support import HILLY, INTERCITY, SECTION, VL10, Simple, Track

LEVEL = Track(10_000, [(0, 72)])
PATH = """
paths:
  - characteristic_sections:
      - [0, 72, 0]
      - {position: 4000, resistance: 0}
      - [1e4, 10, 0]
"""
STOCK = """
trains: [{formation: [engine, wagon, wagon]}]
vehicles:
  - {id: engine, vehicle_type: traction unit, length: 20, mass: 100, speed_limit: 100,
     rotation_mass: 1, a_braking: -0.25, tractive_effort: [[0, 100000], [100, 100000]]}
  - {id: wagon, vehicle_type: freight, length: 15, mass: 20, load_limit: 30, rotation_mass: 1}
"""


def test_a_railtoolkit_train_runs_fully_loaded_and_brakes_at_its_rate(advise, tmp_path):
    (tmp_path / "path.yaml").write_text(PATH)
    (tmp_path / "stock.yaml").write_text(STOCK)
    plan = advise("plan", tmp_path / "path.yaml", tmp_path / "stock.yaml", "--time", "fastest")
    assert plan["time_s"] == pytest.approx(500 + 10 / 0.5 + 10 / 0.25, abs=0.1)


def test_a_tracks_units_are_its_own(advise, tmp_path):
    blocks = {
        "stops": {"unit": "km", "values": [0, 10]},
        "speed limits": {"units": {"position": "km", "velocity": "M/S "}, "values": [[0, 20]]},
    }
    plan = advise("plan", LEVEL.write(tmp_path / "t.json", **blocks), Simple(), "--time", "fastest")
    assert plan["time_s"] == pytest.approx(540, abs=0.1)


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ({"gradient": {"values": []}}, "unknown field `gradient`"),
        ({"gradients": {"values": [[0, 1], [500, 2], [400, 3]]}}, "400 follows 500 in row 3"),
        ({"gradients": {"values": [[0, float("nan")]]}}, "nan in row 1"),
        ({"gradients": {"units": {"slope": "degree"}, "values": [[0, 1]]}}, "unit 'degree'"),
        ({"speed limits": {"values": [[100, 80]]}}, "no speed limit at the first stop"),
        ({"speed limits": {"values": [[0, -5]]}}, "-5 in row 1"),
        ({"stops": {"values": [0]}}, "length >= 2"),
    ],
)
def test_a_faulty_track_is_refused_with_its_cause(advise, tmp_path, blocks, message):
    plan = advise("plan", LEVEL.write(tmp_path / "t.json", **blocks), Simple(), "--time", 600)
    assert (plan["status"], message in plan["said"], "feasible" in plan) == (2, True, False)


@pytest.mark.parametrize(
    "key", ["mass_t", "length_m", "max_speed_kmh", "efficiency", "max_power_kw"]
)
def test_no_figure_of_a_train_has_a_default(advise, tmp_path, key):
    train = INTERCITY.write(tmp_path / "t.toml")
    train.write_text(re.sub(f"{key} = .*", "", train.read_text()))
    plan = advise("plan", LEVEL, train, "--time", 600)
    assert (plan["status"], key in plan["said"]) == (2, True)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,,0\n6000,300,320\n4000,500,520\n9000,900,", "csv:4: this stop is not beyond"),
        ("0,,0\n4000,300,280\n9000,900,", "csv:3: the departure is before the arrival"),
        ("0,,0\n4000,300,400\n9000,350,", "csv:4: the train arrives before"),
        ("0,,0\n12000,300,320\n9000,900,", "csv:3: the stop at 12000 m is not on"),
        ("0,,0\n9000,,", "give --time"),
    ],
)
def test_a_faulty_timetable_is_refused_by_its_line(advise, tmp_path, rows, message):
    (tmp_path / "t.csv").write_text(f"position_m,arrival,departure\n{rows}\n")
    plan = advise("plan", LEVEL, Simple(), "--timetable", tmp_path / "t.csv")
    assert (plan["status"], message in plan["said"]) == (2, True)


@pytest.mark.parametrize("time", ["0", "-5", "nan", "inf", "soon"])
def test_a_time_that_is_none_is_refused(advise, time):
    assert advise("plan", LEVEL, Simple(), "--time", time)["status"] == 2


def test_an_input_is_never_overwritten(chainage, tmp_path):
    track, train = LEVEL.write(tmp_path / "t.json"), Simple().write(tmp_path / "t.toml")
    before = track.read_text()
    words = "--track", track, "--train", train, "--time", 450, "-o", track
    assert (chainage("advise", "plan", *words).status, track.read_text()) == (2, before)


def test_the_example_is_written_but_never_over_a_changed_copy(chainage, tmp_path):
    assert chainage("advise", "example", tmp_path).status == 0
    assert (tmp_path / SECTION.name).read_bytes() == SECTION.read_bytes()
    (tmp_path / VL10.name).write_text("mine")
    assert chainage("advise", "example", tmp_path).status == 2
    assert (tmp_path / VL10.name).read_text() == "mine"


def test_the_cues_of_a_flat_out_run_lie_where_the_arithmetic_puts_them(advise):
    track = Track(10_000, [(0, 72), (6000, 36)])
    found = cues(advise("plan", track, Simple(), "--time", "fastest")["profile"], {}, Words("en"))
    texts = ["Notch 15", "Coast", "Brake to 36 km/h", "Coast", "Brake to stop", "Stop"]
    assert [cue.text for cue in found] == texts
    places = [cue.row["position_m"] for cue in found]
    assert places == pytest.approx([0, 400, 5700, 6000, 9900, 10_000], abs=26)


def test_the_card_gives_kilometres_and_pickets_and_keeps_names_as_text(advise, tmp_path):
    pytest.importorskip("matplotlib")
    track = HILLY.write(tmp_path / "t.json", metadata={"id": r"$\bad{ <script>$"})
    words = "--time", 500, "--from", "0+750", "--card", tmp_path / "card.svg"
    assert advise("plan", track, INTERCITY, *words, "--numbering", "current")["status"] == 0
    card = (tmp_path / "card.svg").read_text()
    assert r"$\bad{ &lt;script&gt;$: km 1 pk 8 to km 10 pk 1" in card
    assert all(text in card for text in ("Coast", "Brake to stop", "not certified"))


def test_a_run_that_cannot_be_made_leaves_no_card(advise, tmp_path):
    pytest.importorskip("matplotlib")
    assert (
        advise("plan", LEVEL, Simple(), "--time", 100, "--card", tmp_path / "c.pdf")["status"] == 1
    )
    assert not list(tmp_path.glob("*.pdf"))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda base: base.update(version=2), "version 2"),
        (lambda base: base.pop("format"), "is not a rule base"),
        (lambda base: base["rules"][4].__setitem__(2, 99), "rule 5 names a term"),
        (lambda base: base["terms"]["time_s"].reverse(), "must rise"),
        (lambda base: base["reference"]["notch"].pop(), "columns of one length"),
        (lambda base: base["section"].update(halts=[{"distance_m": 1e6}]), "halts"),
    ],
)
def test_a_damaged_rule_base_is_refused(advise, hilly_rules, tmp_path, damage, message):
    base = json.loads(hilly_rules.read_text())
    damage(base)
    (tmp_path / "rules.json").write_text(json.dumps(base))
    run = advise("follow", HILLY, INTERCITY, "--rules", tmp_path / "rules.json")
    assert (run["status"], message in run["said"]) == (2, True)


def test_the_card_says_how_to_leave_a_stop_and_tells_holding_from_slowing():
    keys = "time_s", "speed_mps", "regime", "notch"
    steps = [
        (0, 20, "brake", 0),
        (40, 0, "stand", 0),
        (70, 0, "power", 14),
        (72, 1, "power", 15),
        (110, 20, "brake", 0),
        (170, 20, "coast", 0),
        (200, 19, "coast", 0),
    ]
    profile = [dict(zip(keys, step, strict=True), distance_m=0, limit_kmh=80) for step in steps]
    assert [cue.text for cue in cues(profile, {}, Words("en"))] == [
        "Brake to stop",
        "Stop 30 s",
        "Notch 14",
        "Notch 15",
        "Hold 72 km/h on the brake",
        "Coast",
    ]
