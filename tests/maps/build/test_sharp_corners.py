"""Posts that no railway would have: the fit follows them or refuses, and never runs away."""

import numpy as np
import pytest

from drivers.errors import InputError
from maps.build import alignment
from maps.build.builder import build_map
from tests.support import shared

DEGREE_M = 111_200


def built(path, length_m):
    try:
        railmap = build_map([path])
    except InputError as error:
        assert path.name in str(error)
        return None
    assert sum(track.length_m for track in railmap.tracks) < 1.6 * length_m
    assert railmap.findings
    return railmap


@pytest.mark.parametrize("name", ["posts-long.csv", "posts-memory.csv"])
def test_posts_round_a_square_give_no_endless_track(name):
    built(shared(f"cases/desk/{name}"), 1000)


def test_random_right_angles_give_a_track_as_long_as_its_posts_say(tmp_path):
    draw, maps = np.random.default_rng(5), []
    for _ in range(10):
        turns = draw.choice([0, 0, 1, -1], draw.integers(6, 16))
        turns[2] = 1
        steps = 100 * 1j ** np.cumsum(turns) + draw.normal(0, 2, len(turns))
        places = np.cumsum(steps) / DEGREE_M
        rows = (f"{100 * n},{p.imag:.7f},{30 + p.real:.7f}\n" for n, p in enumerate(places))
        (path := tmp_path / "posts.csv").write_text("coordinate_m,lat,lon\n" + "".join(rows))
        maps.append(built(path, 100 * len(turns)))
    assert sum(map(bool, maps)) > 5


def test_posts_that_no_line_can_be_fitted_to_are_refused_by_their_row(tmp_path, monkeypatch):
    def singular(*_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(alignment, "Solution", singular)
    rows = "".join(f"{100 * n},{50 + n / 1112},30\n" for n in range(20))
    (path := tmp_path / "posts.csv").write_text(f"coordinate_m,lat,lon\n{rows}")
    with pytest.raises(InputError, match=r"posts.csv:\d+: no line fits the posts"):
        build_map([path])
