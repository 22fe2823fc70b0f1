import numpy as np
import pytest

from maps.build.builder import build_survey
from onboard.offline.scoring import score
from onboard.offline.simulation.network import three_lines
from onboard.offline.simulation.trial import frames_of


def test_a_trip_over_three_lines_keeps_true_distances_through_a_blind_switch_and_an_overlap():
    journey = three_lines(1)
    frames = [f for f in frames_of(journey, build_survey(journey.survey)) if f["seq"] % 10 == 0]
    result = score(frames, journey.truth)
    assert (len(result.outside), len(result.unplaced)) == (0, 0)
    assert result.max_m < 6
    on_b = [frame for frame in frames if frame["line"] == "B" and not frame["alternatives"]]
    true_m = journey.world.motion.at(np.array([frame["t"] for frame in on_b]))[0]
    assert [frame["along_m"] for frame in on_b] == pytest.approx(true_m - 6000, abs=6)
    assert np.ptp(true_m) > 5000
    assert np.diff([frame["coordinate_m"] for frame in on_b]).min() == pytest.approx(-196, abs=2)
