from pathlib import Path

import pytest

from drivers.errors import InputError
from onboard.occupancy.scoring import safe_scorer

SAMPLE = Path(__file__).with_name("loop-model-1.toml").read_text()


def test_a_version_1_model_opens_whole():
    scorer = safe_scorer(SAMPLE, "sample")
    # Each rule alone, and then the points halfway between two terms.
    expected = {(0, 0): 0, (0, 1): 1, (1, 0): 1, (1, 1): 1.25, (0.2, 0): 0.5, (0, 0.12): 0.5}
    assert {at: scorer.score(*at) for at in expected} == pytest.approx(expected, abs=1e-6)


def test_a_newer_model_is_refused_by_its_version_and_not_by_its_new_keys():
    with pytest.raises(InputError, match=r"version 2, .* Upgrade Chainage"):
        safe_scorer(SAMPLE.replace("version = 1", "version = 2\nnew_key = 1"), "sample")
