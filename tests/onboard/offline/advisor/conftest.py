import json

import pytest

from onboard.cli import main
from tests.onboard.offline.advisor.support import HILLY, INTERCITY, Simple, Track


@pytest.fixture
def advise(chainage, tmp_path):
    """Run an action. Its JSON comes back with the exit status and the messages added."""

    def run(action, track, train, *words):
        if isinstance(track, Track):
            track = track.write(tmp_path / "track.json")
        if isinstance(train, Simple):
            train = train.write(tmp_path / "train.toml")
        out = tmp_path / f"{action}.json"
        out.unlink(missing_ok=True)
        outcome = chainage("advise", action, *words, "--track", track, "--train", train, "-o", out)
        document = json.loads(out.read_text()) if out.exists() else {}
        return {**document, "status": outcome.status, "said": outcome.err}

    return run


@pytest.fixture
def roughly(monkeypatch):
    """Steps of 50 m on any line, and three terms of mass, for tests that need no finer."""
    monkeypatch.setattr("onboard.advisor.course.FEWEST_STEPS", 1)
    monkeypatch.setattr("onboard.advisor.wang_mendel.MASS_PEAKS_T", (-300, 0, 300))


@pytest.fixture(scope="session")
def hilly_rules(tmp_path_factory):
    """For the intercity train on the hilly track in 500 s."""
    folder = tmp_path_factory.mktemp("rules")
    track, train = HILLY.write(folder / "track.json"), INTERCITY.write(folder / "train.toml")
    words = ["--track", track, "--train", train, "--time", 500, "-o", folder / "rules.json"]
    assert main(["advise", "learn", *map(str, words)]) == 0
    return folder / "rules.json"
