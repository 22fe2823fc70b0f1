from pathlib import Path

import pytest

from onboard.frames.files import read_frames


def test_version_1_frames_open_whole():
    first, later = read_frames(Path(__file__).with_name("frames-1.msgpack"))
    assert (first["seq"], first["mode"], first["coordinate_m"]) == (0, "init", None)
    assert later["min_m"] < later["coordinate_m"] < later["max_m"]
    assert later["speed_mps"] == pytest.approx(20, abs=1)
    assert later["trip"]["limits"] == [[3000, 3500, 40, "Міст", 0, None, None]]
