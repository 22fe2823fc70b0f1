"""Journeys as real equipment logs them, from `simulate` through `replay` and `calibrate`."""

import re

import numpy as np
import pytest

from drivers.errors import InputError
from drivers.journey import Journey, open_journey
from drivers.rig import Signal, SignalMap
from onboard.cli import main
from onboard.config import load_config
from onboard.frames.files import read_frames
from onboard.offline.scoring import score
from onboard.offline.truth_file import read_truth
from tests.support import shared


def chainage(*words):
    assert main([str(word) for word in words]) == 0


def simulated(folder, kind, *flags):
    chainage("simulate", kind, "--seed", 3, "-o", folder, *flags)
    chainage("map", "build", folder / "posts.csv", "-o", folder / "line.map")
    return folder


def replayed(folder, *names):
    config = ["--config", folder / "chainage.toml"] * (folder / "chainage.toml").exists()
    flags = ["--map", folder / "line.map", "--rate", 10, "-o", folder / "out.msgpack", *config]
    chainage("replay", *(folder / name for name in names), *flags)
    truth = read_truth(folder / "truth.csv")
    first = next(open_journey(folder / "journey.log").fixes())
    # A table counts from the row of its first fix, and a receiver's log from when that was taken.
    zero_s = np.ceil(10 * first.t) / 10 if names[0] == "logger.csv" else truth.t[0]
    frames = (frame | {"t": frame["t"] + zero_s} for frame in read_frames(folder / "out.msgpack"))
    result = score(frames, truth)
    assert [*result.outside, *result.unplaced[:-1]] == []
    return result


def test_shunting_from_one_table_with_an_unsigned_speed_and_a_unit_upside_down(tmp_path):
    odd = ("--set", "odometers.signed=false", "--set", 'odometers.imu_axes=["x","-z"]')
    result = replayed(simulated(tmp_path, "shunting", "--form", "table", *odd), "logger.csv")
    assert result.max_m < 8
    assert result.widest_m < 25


def test_a_tunnel_of_10_km_from_nmea_and_a_candump(tmp_path):
    folder = simulated(tmp_path, "tunnel", "--form", "candump")
    result = replayed(folder, "receiver.nmea", "candump.log")
    assert result.max_m < 15
    assert result.widest_m < 30


@pytest.mark.parametrize(("form", "name"), [("ubx", "receiver.ubx"), ("gpsd", "gpsd.json")])
def test_a_receivers_own_log_is_a_journey(tmp_path, form, name):
    folder = simulated(tmp_path, "open-sky", "--form", form, "--set", "line.length_m=4000")
    assert replayed(folder, name).max_m < 6


def test_calibration_finds_the_wheel_the_delays_the_offset_and_the_mounting(tmp_path, capsys):
    truth = {
        "odometers.wear": 0.04,
        "odometers.lead_m": 6,
        "odometers.imu_axes": '["-y","-z"]',
        "receivers.delay_s": 0.45,
        "receivers.speed_lag_s": 0.4,
    }
    flags = [word for key, value in truth.items() for word in ("--set", f"{key}={value}")]
    folder = simulated(tmp_path, "open-sky", *flags)
    chainage(
        "calibrate", folder / "journey.log", "--map", folder / "line.map", "-o", folder / "o.toml"
    )
    found = load_config(folder / "o.toml")
    assert found.wheel.diameter_mm == pytest.approx(1250 / 1.04, rel=0.004)
    assert found.gnss.delay_s == pytest.approx(0.45, abs=0.1)
    assert found.gnss.speed_lag_s == pytest.approx(0.4, abs=0.15)
    assert found.gyro.lead_m == pytest.approx(6, abs=2)
    assert (found.imu.forward, found.imu.up) == ("-y", "-z")
    assert "wheel.signed: not shown by this run" in capsys.readouterr().out


def test_calibration_says_what_a_run_with_no_wheels_cannot_show(tmp_path, capsys):
    folder = simulated(tmp_path, "open-sky", "--form", "ubx", "--set", "line.length_m=3000")
    chainage(
        "calibrate", folder / "receiver.ubx", "--map", folder / "line.map", "-o", folder / "o.toml"
    )
    said = capsys.readouterr().out
    assert all(f"{key}: not shown" in said for key in ("diameter_mm", "delay_s", "lead_m"))
    assert load_config(folder / "o.toml").wheel.diameter_mm == 1250


@pytest.mark.parametrize(
    "name", ["stray-dates.gpx", "cut-short.gpx", "no-leading-zeros.nmea", "prefix-milliseconds.log"]
)
def test_an_untidy_journey_gives_the_clean_ones_fixes(name, caplog):
    clean, untidy = (
        list(open_journey(shared(f"cases/inputs/journeys/{each}")).fixes())
        for each in ("clean.gpx", name)
    )
    by_time = {round(fix.t - untidy[0].t): (fix.lat, fix.lon) for fix in untidy}
    assert len(clean) - 2 <= len(untidy) <= len(clean)
    assert all(
        place == pytest.approx((clean[t].lat, clean[t].lon), abs=2e-6)
        for t, place in by_time.items()
    )
    assert bool(caplog.text) == name.endswith(".gpx")


def test_a_logger_that_lost_power_and_once_lost_the_date(tmp_path, caplog):
    times = ["1999-08-22T00:00:00", "2026-05-06T10:00:00", "2026-05-06T10:00:01"]
    points = "".join(f'<trkpt lat="50" lon="24"><time>{time}Z</time></trkpt>\n' for time in times)
    (path := tmp_path / "run.gpx").write_text(f'<gpx><trk>\n{points}<trkpt lat="5\0\0\0')
    assert [fix.t for fix in open_journey(path)] == [0, 1]
    assert "run.gpx:2: has a stray date" in caplog.text
    assert "is cut short" in caplog.text


def test_a_journey_with_no_valid_sentence_shows_its_first_line(tmp_path):
    (path := tmp_path / "run.nmea").write_text("$GPRMC,100000.00,A,junk*00\n$GPRMC,cut")
    with pytest.raises(InputError, match=r"no valid sentence. It begins: \$GPRMC,100000.00,A,junk"):
        list(open_journey(path))
    path.write_text("$GPRMC,,V,,,,,,,,,,N*53\n")
    assert list(open_journey(path)) == []


def test_a_loggers_clock_that_is_seconds_out_is_put_right(tmp_path, caplog):
    folder = simulated(tmp_path, "tunnel", "--form", "candump", "--set", "line.length_m=8000")
    log = folder / "candump.log"
    parts = re.split(r"(?m)(?<=^\()(\d+)", log.read_text())
    for off_s, way in ((4, "ahead of"), (-18, "behind")):
        log.write_text("".join(str(int(p) + off_s) if p.isdecimal() else p for p in parts))
        assert replayed(folder, "receiver.nmea", "candump.log").max_m < 6
        assert f"s {way} the fixes'" in caplog.text


def logger(tmp_path, rows, unit="s"):
    (path := tmp_path / "logger.csv").write_text("Zeit,lat,lon,v,n\ns,,,km/h,-\n" + "".join(rows))
    signals = Signal("Zeit", "time", unit), Signal("v", "wheel_speed", "km/h"), Signal("n", "notch")
    return list(Journey(path, SignalMap(signals)))


def test_a_logger_with_a_row_of_units_a_stray_time_and_an_empty_column(tmp_path, caplog):
    readings = logger(tmp_path, (f"{t},50,24.{t:04},36,\n" for t in (1, 2, 3600, 3, 4)))
    assert [r.t for r in readings if hasattr(r, "axle")] == [0, 1, 2, 3]
    assert "logger.csv:5: has a stray date" in caplog.text
    assert "no value of the signals 'n'" in caplog.text


def test_a_loggers_time_in_the_wrong_unit_is_refused(tmp_path):
    with pytest.raises(InputError, match="Is the time's unit right"):
        logger(tmp_path, (f"{t / 10},50,24,36,1\n" for t in range(2000)), "ms")
