from pathlib import Path

import pytest

from drivers.errors import InputError
from maps.limits import LimitRow
from maps.route import RouteRow
from onboard.config import Config
from onboard.daemon.engine import Engine, State
from onboard.daemon.settings import Settings
from onboard.daemon.state import read_state
from onboard.daemon.trip import Trip
from onboard.train.description import parse_train

HERE = Path(__file__).parent


def test_a_version_1_trip_opens_whole():
    trip = read_state(HERE / "trip-1.json", Trip)
    assert trip.limits == (LimitRow(3000, 3500, 40, "Міст"),)
    assert (trip.route, trip.cab) == ((RouteRow(None, 0, 7000),), "b")
    assert parse_train(trip.train, "the train").length_m == 300


def test_what_version_1_learned_is_taken_up():
    engine = Engine(State("run", Settings(Config())), None)
    assert engine.resume(read_state(HERE / "learned-1.json"))
    assert not engine.resume({"wear": "much"})


def test_newer_state_is_refused(tmp_path):
    (tmp_path / "trip.json").write_text('{"version": 2, "parts": []}')
    with pytest.raises(InputError, match="version 2, from a newer Chainage"):
        read_state(tmp_path / "trip.json", Trip)
