import csv
import json

import pytest

from drivers.intake import Intake
from drivers.recording.folder import Folder
from drivers.sentences import nmea_sentence
from maps.file import load_map
from onboard.config import Config
from onboard.daemon.engine import Engine, State
from onboard.daemon.recorded import start_of
from onboard.daemon.replay import replay_frames
from onboard.daemon.settings import Settings
from onboard.frames.files import read_frames
from tests.onboard.daemon.rig import SPEED_MPS, START_M, sentences


def write_log(path, steps, shift_s=0.003):
    with path.open("ab") as file:
        for step in steps:
            for _, data in sentences(step):
                for line in data.splitlines(keepends=True):
                    file.write(b"%.3f %b" % (step / 20 + shift_s, line))
    return path


@pytest.fixture
def log(tmp_path):
    return write_log(tmp_path / "journey.log", range(201))


def record(folder, railmap, run="first", seconds=6, tamper=lambda frame: frame):
    """What the daemon would record, without the wait: a file for every two seconds."""
    engine, intake = Engine(State(run, Settings(Config())), railmap), Intake(["serial"] * 2)
    files, sent = Folder(folder, 10**8, "position", {}), []
    for first in range(0, seconds * 20, 40):
        start, entries = start_of(engine, intake), []
        for step in range(first, first + 40):
            t_ns = step * 50_000_000
            chunks = [(port, t_ns, data) for port, data in sentences(step)]
            sent.append(engine.step(t_ns / 1e9, intake.readings(chunks, t_ns / 1e9)))
            entries += [(f"/port/{port}", t_ns, data) for port, _, data in chunks]
            entries.append(("/position", t_ns, json.dumps(tamper(sent[-1])).encode()))
        files.begin(start, None, entries)
    files.finish()
    return json.loads(json.dumps(sent))


def test_a_log_gives_a_frame_at_every_multiple_of_the_period(log, line_map):
    frames = list(replay_frames(log, load_map(line_map)))
    assert [frame["t"] for frame in frames] == [tick / 50 for tick in range(1, 502)]
    assert frames[-1]["coordinate_m"] == pytest.approx(START_M + 10.02 * SPEED_MPS, abs=5)


def test_a_frame_uses_only_what_had_arrived_by_its_time(log, tmp_path, line_map):
    railmap = load_map(line_map)
    *early, _ = replay_frames(write_log(tmp_path / "cut.log", range(120)), railmap)
    assert early == list(replay_frames(log, railmap))[: len(early)]


def test_a_day_of_silence_does_not_become_a_day_of_frames(log, caplog):
    times = [frame["t"] for frame in replay_frames(write_log(log, range(5), 86400), rate_hz=1)]
    assert times == [*range(1, 71), 86400, 86401]
    assert "is silent from t = 11 to 86400 s" in caplog.text


def test_the_three_forms_of_output_hold_the_same_frames(chainage, log, line_map, tmp_path):
    for form in ("msgpack", "jsonl", "csv"):
        words = ["--map", line_map, "--rate", 10, "--from", 2, "--to", 9]
        assert chainage("replay", log, *words, "-o", tmp_path / f"out.{form}").status == 0
    frames = list(read_frames(tmp_path / "out.msgpack"))
    assert frames == list(read_frames(tmp_path / "out.jsonl"))
    assert (len(frames), frames[0]["t"]) == (71, 2)
    with (tmp_path / "out.csv").open() as file:
        column = [float(row["coordinate_m"]) for row in csv.DictReader(file)]
    assert column == [frame["coordinate_m"] for frame in frames]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--verify", "journey.log: is not a recording"),
        ("--as-sent", "journey.log: is not a recording"),
        ("--rate nan", "must be from 0.1 to 1000"),
        ("--from 50", "no frame between --from and --to"),
        ("--from 5 --to 4", "--from is later than --to"),
        ("--map journey.log", "is not a Chainage map"),
        ("--route route.csv", "no map to place a route on"),
    ],
)
def test_a_bad_request_is_named_and_writes_nothing(chainage, log, monkeypatch, words, message):
    monkeypatch.chdir(log.parent)
    log.with_name("route.csv").write_text("from_m,to_m\n0,5000\n")
    outcome = chainage("replay", log.name, *words.split(), "-o", "out.csv")
    assert (outcome.status, message in outcome.err) == (2, True), outcome.err
    assert {path.name for path in log.parent.iterdir()} == {"journey.log", "route.csv"}


def test_replay_takes_map_and_rate_from_the_configuration_and_leaves_its_state_alone(
    chainage, log, line_map, tmp_path
):
    (tmp_path / "c.toml").write_text(f'map = "{line_map}"\nrate_hz = 2\n[record]\n')
    lines = chainage("replay", log, "--config", tmp_path / "c.toml").out.splitlines()
    assert (len(lines), json.loads(lines[-1])["map"]) == (21, load_map(line_map).id)
    assert {path.name for path in tmp_path.iterdir()} == {"journey.log", "c.toml"}


def test_each_file_of_a_recording_stands_alone(tmp_path, line_map):
    sent = record(tmp_path, load_map(line_map))
    assert list(replay_frames(tmp_path)) == sent
    assert list(replay_frames(tmp_path / "position-00000003.mcap")) == sent[80:]
    assert list(replay_frames(tmp_path, rate_hz=1)) == sent[::20]


@pytest.mark.parametrize(
    ("shift_m", "status", "verdict"),
    [
        (0, 0, "all 120 frames are equal"),
        (4e-4, 0, "within a mil"),
        (2e-3, 1, "seq 99 at t = 4.95"),
    ],
)
def test_verify_passes_a_millimetre_and_no_more(
    chainage, tmp_path, line_map, shift_m, status, verdict
):
    def tamper(frame):
        return {**frame, "max_m": frame["max_m"] + shift_m} if frame["seq"] == 99 else frame

    record(tmp_path, load_map(line_map), tamper=tamper)
    outcome = chainage("replay", tmp_path, "--verify", "--map", line_map)
    assert (outcome.status, verdict in outcome.err, outcome.out) == (status, True, "")


def test_a_window_keeps_clear_of_damage_on_either_side(chainage, tmp_path, line_map):
    sent = record(tmp_path, load_map(line_map), seconds=8)
    for file in (min(tmp_path.iterdir()), max(tmp_path.iterdir())):
        content = bytearray(file.read_bytes())
        content[-30] ^= 1
        file.write_bytes(content)
    damaged = chainage("replay", tmp_path, "-o", tmp_path / "out.jsonl")
    assert (damaged.status, "00000001.mcap: is damaged" in damaged.err) == (2, True)
    assert not (tmp_path / "out.jsonl").exists()
    window = chainage("replay", tmp_path, "--from", 3, "--to", 5)
    assert list(map(json.loads, window.out.splitlines())) == sent[60:101]


def test_a_window_may_be_given_in_utc(chainage, tmp_path, line_map):
    record(tmp_path, load_map(line_map))
    words = ["--as-sent", "--from", "2026-06-01T15:00:03+03:00", "--to", "2026-06-01 12:00:04"]
    times = [
        json.loads(line)["t"] for line in chainage("replay", tmp_path, *words).out.splitlines()
    ]
    assert (times[0], times[-1]) == pytest.approx((3, 4), abs=0.3)


def test_a_recording_can_be_tried_with_a_map_that_it_did_not_have(tmp_path, line_map):
    assert record(tmp_path, None)[-1]["coordinate_m"] is None
    last = list(replay_frames(tmp_path, load_map(line_map)))[-1]
    assert last["coordinate_m"] == pytest.approx(START_M + SPEED_MPS * last["t"], abs=5)


@pytest.mark.parametrize(
    ("text", "differs"),
    [
        ("[gnss]\ndelay_s = 0.6", True),
        ('km_numbering = "current"', True),
        ('state_dir = "other"\nrate_hz = 5\n[[port]]\ndevice = "other"\n[record]', False),
    ],
)
def test_a_recording_is_tried_with_each_key_that_shapes_a_frame(
    chainage, tmp_path, line_map, text, differs
):
    record(tmp_path, load_map(line_map))
    (tmp_path / "c.toml").write_text(text)
    last_file = tmp_path / "position-00000003.mcap"
    outcome = chainage("replay", last_file, "--verify", "--config", tmp_path / "c.toml")
    assert outcome.status == differs


def test_a_receiver_that_never_had_a_fix_replays_to_no_position(chainage, tmp_path):
    (tmp_path / "cold.nmea").write_bytes(nmea_sentence("GPGGA,081200,,,,,0,01,,,M,,M,,"))
    outcome = chainage("replay", tmp_path / "cold.nmea")
    frame = json.loads(outcome.out)
    assert (outcome.status, frame["t"], frame["mode"], frame["lat"]) == (0, 0, "init", None)
    assert "cold.nmea: has no fix" in outcome.err


def test_a_folder_holds_several_boots_whose_clocks_start_again(chainage, tmp_path):
    sent = record(tmp_path, None, seconds=2) + record(tmp_path, None, "second", seconds=2)
    assert list(replay_frames(tmp_path)) == sent
    rows = csv.DictReader(chainage("fixes", tmp_path).out.splitlines())
    times = [float(row["journey_s"]) for row in rows]
    assert (len(times), times) == (20, sorted(times))
