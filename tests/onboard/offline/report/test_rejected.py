import pytest

from drivers.readings import Fix
from drivers.recording.layout import Start
from drivers.recording.recorder import Recorder
from drivers.rig import Signal
from drivers.sentences import encode
from onboard.config import Config
from onboard.offline.frame_source import open_frames
from onboard.offline.report.compose import tell
from onboard.offline.report.page import page
from onboard.offline.report.rejected import with_rejected_fixes
from tests.onboard.offline.report.made_up import frame, frames

REJECTED = (10, 25, {"gnss": "rejected", "gnss_reason": "off_track"})
# A degree of longitude at 30° north, on WGS 84.
DEGREE_M = 96_486


def sentences(t, east_m, lon=23.0):
    lon = (lon + east_m / DEGREE_M + 180) % 360 - 180
    return encode(Fix(t, 0, 3600 + t, frame(t)["lat"], lon, speed_mps=20.0))


def log(folder, east_m, lon=23.0):
    path = folder / "journey.log"
    lines = (b"%d %b" % (t, text) for t in range(31) for text in sentences(t, east_m(t), lon))
    path.write_bytes(b"".join(lines) + b"31 $GPRMC,torn\n")
    return path


def test_a_drag_shows_as_a_ramp_and_the_timeline_says_how_far(tmp_path, caplog):
    story = tell((each, None) for each in frames(30, REJECTED))
    story = with_rejected_fixes(story, log(tmp_path, lambda t: 10 * t))
    assert story.rejected.elapsed_s.tolist() == list(range(10, 25))
    assert story.rejected.apart_m == pytest.approx(range(100, 250, 10), abs=0.3)
    html = page(story, "drag", [], None)
    assert "<td>Satellite fixes rejected (off track, up to 240 m from the estimate)" in html
    assert html.split('class="strays"')[1].split("</g>")[0].count("h0") == 15
    assert html.split("Rejected fixes, metres")[-1].split("</svg>")[0].count("h0") == 15
    assert not caplog.text


def test_a_loggers_fixes_are_found_by_the_configuration_and_those_with_no_estimate_counted(
    tmp_path,
):
    lines = "".join(f"{t},{frame(t)['lat']},{23 + 80 / DEGREE_M}\n" for t in range(31))
    (path := tmp_path / "logger.csv").write_text(f"Uhr,Nord_1,Ost_1\n{lines}")
    signals = Signal("Uhr", "time"), Signal("Nord_1", "lat"), Signal("Ost_1", "lon")
    story = tell((each, None) for each in frames(30, REJECTED, (19.5, 25, {"lat": None})))
    story = with_rejected_fixes(story, path, Config(signal=signals))
    assert story.rejected.apart_m[:10] == pytest.approx(80, abs=0.3)
    assert "How far 5 of the rejected fixes lay" in page(story, "logger", [], None)


def test_the_distance_is_right_across_the_180th_meridian(tmp_path):
    sides = (each | {"lon": (-1) ** n * 179.9999999} for n, each in enumerate(frames(30, REJECTED)))
    late = (each | {"t": each["t"] + 0.05} for each in list(sides)[::3])
    story = with_rejected_fixes(tell((f, None) for f in late), log(tmp_path, lambda _: 80, 180))
    assert story.rejected.apart_m == pytest.approx(80, abs=0.5)


@pytest.mark.parametrize(("kept", "apart_m"), [("ab", [50, 300]), ("b", [300])])
def test_each_boot_of_a_recording_has_its_own_fixes(tmp_path, kept, apart_m):
    for run, east_m in (("a", 50), ("b", 300)):
        recorder = Recorder(tmp_path, 50, "position", lambda: Start({}, {}))
        for sent in frames(30, REJECTED, (0, 99, {"run": run})):
            if sent["t"].is_integer():
                recorder.add_bytes(0, int(sent["t"] * 1e9), b"".join(sentences(sent["t"], east_m)))
            recorder.add_frame(sent["t"], sent)
        recorder.close()
    pairs = (pair for pair in open_frames(tmp_path).pairs if pair[0]["run"] in kept)
    found = with_rejected_fixes(tell(pairs), tmp_path).rejected
    assert found.apart_m == pytest.approx([m for m in apart_m for _ in range(15)], abs=0.3)
