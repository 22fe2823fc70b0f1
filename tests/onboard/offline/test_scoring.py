import numpy as np
import pytest

from drivers.errors import InputError
from onboard.offline.scoring import Truth, score
from onboard.offline.truth_file import read_truth
from tests.support import shared

T = np.arange(100) + 0.37
SKY = 60 * ["ok"] + 20 * ["none"] + 20 * ["ok"]
TRUTH = Truth(T, 5000 - 20 * T, np.full(100, 20.0), SKY)


def frames(error=lambda t: 0, half_m=5, rate_hz=50, **keys):
    for t in np.arange(101 * rate_hz) / rate_hz:
        at_m = 5000 - 20 * t + error(t)
        yield {
            "t": t,
            "coordinate_m": at_m,
            "min_m": at_m - half_m,
            "max_m": at_m + half_m,
            "speed_mps": 20.1,
            "speed_min_mps": 19.9,
            "speed_max_mps": 20.3,
            "direction": -1,
        } | keys


@pytest.mark.parametrize("rate_hz", [1, 50])
def test_a_frame_is_carried_to_the_time_of_the_truth(rate_hz):
    result = score(frames(rate_hz=rate_hz), TRUTH)
    assert result.max_m < 0.04
    assert (result.widest_m, result.speed_p95_mps) == pytest.approx((5, 0.1))
    assert len(result.outside) == len(result.speed_outside) == len(result.unplaced) == 0


def test_a_tunnel_is_judged_by_its_worst_blind_row_and_open_sky_by_its_p95():
    result = score(frames(lambda t: {70: 3, 90: 4}.get(int(t), 1)), TRUTH)
    assert result.error_m("tunnel") == pytest.approx(3, abs=0.01)
    assert result.error_m("shunting") == pytest.approx(1, abs=0.01)
    assert result.max_m == pytest.approx(4, abs=0.01)


@pytest.mark.parametrize("off_m", [-9, 9])
def test_the_first_30_s_excuse_an_error_and_never_a_false_interval(off_m):
    result = score(frames(lambda t: off_m * (t < 10)), TRUTH)
    assert result.max_m < 0.01
    assert result.outside == pytest.approx(T[:10])


def test_a_false_speed_interval_is_counted():
    assert len(score(frames(speed_min_mps=20.05), TRUTH).speed_outside) == 100


def test_an_interval_from_zero_holds_a_train_at_rest_whatever_acceleration_is_shown():
    resting = Truth(T + 0.004, 0 * T, 0 * T, SKY)
    assert len(score(frames(speed_min_mps=0, accel_mps2=-0.5), resting).speed_outside) == 0
    assert len(score(frames(speed_min_mps=0, accel_mps2=0.5), resting).speed_outside) == 0


def test_silence_does_not_pass_for_accuracy():
    assert len(score(frames(min_m=None, max_m=None), TRUTH).unplaced) == 70
    assert len(score((f for f in frames() if f["t"] < 89.5), TRUTH).unplaced) == 10
    nothing = score([], TRUTH)
    assert (nothing.error_m(), len(nothing.unplaced)) == (None, 70)


def northbound(labels, lines=None):
    return Truth(T, labels, np.full(100, 20.0), SKY, 20 * T / 110_574, 0 * T, lines)


def northbound_frames(label, line, behind_m):
    for t in T:
        along_m = 20 * t - behind_m
        place = {"coordinate_m": label(along_m), "along_m": along_m, "lat": along_m / 110_574}
        ends = {"min_m": label(along_m) - 5, "along_min_m": along_m - 5}
        ends |= {"max_m": label(along_m) + 5, "along_max_m": along_m + 5}
        yield {"t": t, "lon": 0, "line": line} | place | ends


def test_two_metres_short_of_a_jump_is_two_metres_out_and_not_the_jump():
    def label(along_m):
        return along_m - 200 * (along_m > 1006.4)

    result = score(northbound_frames(label, "A", 2), northbound(label(20 * T)))
    assert result.max_m == pytest.approx(2, abs=0.01)
    assert len(result.outside) == 0


def test_the_right_kilometre_on_the_wrong_line_is_no_hit():
    truth = northbound(20 * T, 50 * ["A"] + 50 * ["B"])
    beside = ({**f, "lon": 1e-3 * (f["t"] > 50)} for f in northbound_frames(float, "A", 0))
    result = score(beside, truth)
    assert result.max_m == pytest.approx(111.3, abs=0.1)
    assert len(result.outside) == 50


def test_a_truth_file_is_read_in_any_order_and_a_strange_sky_is_named(tmp_path):
    path = tmp_path / "truth.csv"
    path.write_text("t;coordinate_m;speed_mps;gnss\n2,5;204+770;20;None\n1,5;204+750;20;ok\n")
    truth = read_truth(path)
    assert (truth.t[0], truth.coordinate_m[0], truth.gnss) == (1.5, 204_750, ["ok", "none"])
    path.write_text("t,coordinate_m,speed_mps,gnss\n1,5,0,ok\n2,5,0,cloudy\n")
    with pytest.raises(InputError, match=r"truth.csv:3: gnss is 'cloudy'"):
        read_truth(path)


def test_the_sample_tunnel_is_10_km_long():
    truth = read_truth(shared("data/journeys/tunnel/truth.csv"))
    blind_m = truth.coordinate_m[np.array(truth.gnss) == "none"]
    assert np.ptp(blind_m) == pytest.approx(10_000, abs=50)
