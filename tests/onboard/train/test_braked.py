import pytest
from pytest import approx

from drivers.errors import InputError
from onboard.train.braked import braked_train
from onboard.train.percentage import buildup_s, emergency_deceleration
from tests.onboard.braking.driving import BRAKE, BY_PERCENTAGE, TRAIN, train

FREIGHT = BY_PERCENTAGE | {"percentage": 65, "position": "freight_g"}
NOMINAL = {
    "safe_deceleration_mps2": None,
    "emergency_deceleration_mps2": [[0, 1.2], [100, 1.0]],
    "k_dry": [[0, 0.9], [160, 0.8]],
    "k_wet": 0.8,
}


@pytest.mark.parametrize("key", [*TRAIN, *BRAKE])
def test_no_figure_of_the_train_has_a_default(key):
    with pytest.raises(InputError, match=rf"^t\.toml: .*{key}"):
        braked_train(train({key: None}) if key in BRAKE else train(**{key: None}), "t.toml")


@pytest.mark.parametrize(
    ("brake", "keys", "named"),
    [
        ({"safe_deceleration_mps2": 0}, {}, "safe_deceleration_mps2"),
        ({"safe_deceleration_mps2": 7}, {}, "safe_deceleration_mps2"),
        ({"safe_deceleration_mps2": [[20, 0.7]]}, {}, "safe_deceleration_mps2"),
        ({"service_deceleration_mps2": [[0, 0.7], [0, 0.6]]}, {}, "service_deceleration_mps2"),
        ({"emergency_buildup_s": -1}, {}, "emergency_buildup_s"),
        ({}, {"length_m": 0.6, "antenna_to_end_m": [4, 14]}, "length_m .* antenna_to_end_m"),
        ({"percentage": 100}, {}, "percentage"),
        ({"k_dry": 0.8}, {}, "k_dry"),
        (NOMINAL | {"k_wet": None}, {}, "k_wet"),
        (FREIGHT | {"position": None}, {}, "position"),
        (FREIGHT | {"percentage": 20}, {}, "percentage"),
        (FREIGHT | {"emergency_buildup_s": 3}, {}, "emergency_buildup_s"),
        (FREIGHT, {"length_m": 1501}, "length_m"),
        (FREIGHT | {"position": "passenger_p"}, {"length_m": 901}, "length_m"),
        (FREIGHT, {"max_speed_kmh": 201}, "max_speed_kmh"),
    ],
)
def test_a_figure_that_is_impossible_or_would_be_ignored_is_refused_by_name(brake, keys, named):
    with pytest.raises(InputError, match=named):
        braked_train(train(brake, **keys))


@pytest.mark.parametrize(("weight", "wet"), [(None, 0.8), (0.5, 0.9)])
def test_the_safe_deceleration_is_the_nominal_one_times_the_factors(weight, wet):
    speeds, figures = zip(
        *braked_train(train(NOMINAL | {"adhesion_weight": weight})).safe_mps2, strict=True
    )
    assert speeds == (0, 100, 160)
    assert figures == approx([1.08 * wet, 0.9 * wet, 0.8 * wet])


def test_each_national_value_that_is_used_is_named():
    assert braked_train(train(FREIGHT | {"k_r": 1, "release_speed_kmh": 15})).assumed == {
        "k_v": 0.7,
        "k_t": 1.1,
        "unknown_descent_permille": 25,
        "unknown_limit_kmh": 200,
    }


@pytest.mark.parametrize(
    ("position", "length_m", "to_stop_s", "factor"),
    [
        ("passenger_p", 200, (5.02, 6.4), 1.2),
        ("passenger_p", 600, (8.42, 15.6), 1.2),
        ("freight_p", 300, (5.02, 11.31), 1.2),
        ("freight_g", 300, (12.45, 14.08), 1.16),
        ("freight_g", 900, (16.05, 27.93), 1.16),
        ("freight_p", 1000, (18.6, 31.7), 1.2),
    ],
)
def test_a_longer_train_takes_longer_to_brake(position, length_m, to_stop_s, factor):
    assert buildup_s(position, length_m, True) == approx(to_stop_s)
    assert buildup_s(position, length_m, False) == approx([factor * s for s in to_stop_s])


def test_a_low_percentage_has_a_step_in_every_band_of_speed():
    speeds, figures = zip(*emergency_deceleration(50), strict=True)
    assert speeds == approx((0, 89.9, 100, 120, 150, 180), abs=0.05)
    assert figures == approx((0.451, 0.37605, 0.409775, 0.328475, 0.318125, 0.31345375))
