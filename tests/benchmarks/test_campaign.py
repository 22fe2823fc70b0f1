"""The campaign must be able to fail, and its baselines must be fair."""

import pytest

from onboard.offline.scoring import score
from onboard.offline.simulation.presets import HARDSHIPS, KINDS
from tests.benchmarks import campaign
from tests.benchmarks.baselines import kilometre_chords, textbook_kalman
from tests.onboard.offline.simulation.short import short


def test_a_worn_wheel_costs_the_chords_its_wear_and_the_kalman_filter_learns_it():
    journey = short(
        line={"straight": True},
        odometers={"wear": 0.03},
        tunnels_m=[(2500, 4000)],
        receivers={"delay_s": 0, "reflection_m": 0},
    )
    given = journey.readings, journey.survey.posts, 1
    assert score(kilometre_chords(*given), journey.truth).error_m() == pytest.approx(30, abs=1)
    assert score(textbook_kalman(*given), journey.truth).error_m() < 1


@pytest.mark.parametrize(
    ("keys", "miss"),
    [
        ({}, "0 misses"),
        ({"coordinate_m": 3}, "median error is above 2 m"),
        ({"coordinate_m": 7}, "error 7.0 m > 6"),
        ({"min_m": 1}, "rows outside the interval"),
        ({"max_m": 30}, "interval ± 17.5 m > 10"),
        ({"max_m": float("nan")}, "rows with no position"),
        ({"speed_mps": 0.5}, "speed p95 1.8 km/h > 1"),
        ({"speed_min_mps": 0.1}, "rows outside the speed interval"),
    ],
)
def test_each_target_can_be_missed(monkeypatch, capsys, keys, miss):
    offsets = {"coordinate_m": 0, "min_m": -5, "max_m": 5} | keys
    offsets = {"speed_mps": 0, "speed_min_mps": -1, "speed_max_mps": 1} | offsets

    def nearly_true(journey, *_):
        truth = journey.truth
        for t, at_m, speed_mps in zip(truth.t, truth.coordinate_m, truth.speed_mps, strict=True):
            yield {"t": t} | {
                key: offset + (speed_mps if key.endswith("_mps") else at_m)
                for key, offset in offsets.items()
            }

    monkeypatch.setattr(campaign, "simulate", lambda *_: short(odometers=[]))
    monkeypatch.setattr(campaign, "frames_of", nearly_true)
    status = campaign.main(["--count", "1", "--worlds", "standard"])
    assert (status, miss in capsys.readouterr().out) == (int(bool(keys)), True)


def test_the_default_campaign_meets_every_hardship():
    kinds = list(KINDS)
    met = {name for seed in range(210) for name in campaign.hardships_for(kinds[seed % 7], seed)}
    assert met == set(HARDSHIPS)
