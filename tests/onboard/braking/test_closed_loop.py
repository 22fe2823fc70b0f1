"""A few of the benchmark's approaches: sensors, the core, the braking module, and back."""

import pytest

from tests.onboard.braking.approach import Approach, careful, heedless

# Between them: tunnels, slip, both directions.
SEEDS = (0, 2, 3, 18)


def test_the_seeds_cover_tunnels_slip_and_both_directions():
    kinds = [(run.tunnel, run.slip, run.way) for run in map(Approach, SEEDS)]
    assert [len(set(values)) for values in zip(*kinds, strict=True)] == [2, 2, 2]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_train_braked_only_at_the_emergency_intervention_stops_short(seed):
    outcome = heedless(seed)
    assert outcome.interventions > 0
    assert 0 <= outcome.short_m < 200


@pytest.mark.parametrize("seed", SEEDS)
def test_a_driver_who_keeps_to_the_permitted_speed_meets_no_intervention(seed):
    outcome = careful(seed)
    assert (outcome.interventions, outcome.unknown) == (0, 0)
    assert 0 < outcome.short_m < 150
