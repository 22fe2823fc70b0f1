"""Calibration's plain regressions, on a made-up run with curves and changes of speed."""

import math

import numpy as np
import pytest

from drivers.common.units import DEGREE_M
from drivers.readings import Fix, InertialReading, RadarReading, WheelSpeedReading
from drivers.rig import Signal
from maps.build.builder import build_survey
from maps.build.survey import Post, Survey
from onboard.config import Config
from onboard.offline.calibration import coarse
from onboard.offline.calibration.calibrate import calibrate


def run(radar_scale=1.0, turning_dps=1.0):
    """Its fixes have no speed and no course. The unit's -y is forward, and its z points down."""
    place, heading = 0j, math.pi / 2
    for t in np.arange(0, 120, 0.2).round(1).tolist():
        speed, accel = 15 + 5 * math.sin(t / 10), 0.5 * math.cos(t / 10)
        left_dps = turning_dps * math.sin(t / 7)
        if t.is_integer():
            yield Fix(t, 0, t, place.imag / DEGREE_M, 30 + place.real / DEGREE_M)
        yield InertialReading(t, 0, None, None, (0.0, -accel, -9.8), (0.0, 0.0, -left_dps))
        yield RadarReading(t, 0, None, None, radar_scale * speed)
        yield WheelSpeedReading(t, 0, 1.04 * speed)
        heading += math.radians(0.2 * left_dps)
        place += 0.2 * speed * complex(math.cos(heading), math.sin(heading))


class Run(list):
    def arrivals(self, **_):
        return ((reading.t, reading) for reading in self)


def test_fixes_with_no_speed_or_course_still_show_the_wheel_and_the_mounting():
    spans = coarse.spans_of(run(), pulse_m=0.1)
    assert coarse.speed_ratio(spans, spans.wheel_mps) == pytest.approx(1 / 1.04, rel=0.005)
    assert coarse.forward_fit(spans) == pytest.approx((1, -1), abs=0.1)
    assert coarse.best_fit(spans.turn_dps, spans.rate) == pytest.approx((2, -1), abs=0.1)


@pytest.mark.parametrize(("reads", "scale"), [(3.6, 1 / 3.6), (1.05, 1)])
def test_a_radar_is_rescaled_only_if_its_unit_is_wrong(reads, scale):
    posts = [Post(m, m / 110_574, 30, 0) for m in range(-100, 2101, 100)]
    config = Config(signal=(Signal("Radar", "radar_speed", "m/s"),))
    journey = Run(run(reads, turning_dps=0))
    found, figures = calibrate(lambda _: journey, config, build_survey(Survey(posts=posts)))
    assert found.signal[0].scale == pytest.approx(scale, rel=0.01)
    said = next(figure.text for figure in figures if figure.key == "radar")
    assert said.startswith(f"reads {reads:g} of the truth")
