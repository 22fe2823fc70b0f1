from dataclasses import replace

import numpy as np
import pytest

from maps.build.builder import build_map
from tests.maps.lines import Line, straight
from tests.maps.surveys import built, line_feature, pickets, posts_at, write_features

LINE = Line(straight(8000))
ALONG = pickets(LINE)
HEIGHTS = np.interp(ALONG, [0, 3000, 5500, 8000], [200, 236, 216, 216])
STEADY = {1500: 12, 4250: -8, 6800: 0}


def gradients(railmap, places=STEADY):
    return 1000 * np.array([railmap.survey(0, float(at))[:2] for at in places]).T


def with_heights(heights):
    posts = posts_at(LINE, ALONG)
    return built([replace(post, height_m=at) for post, at in zip(posts, heights, strict=True)])


@pytest.mark.parametrize(("noise_m", "within"), [(0.02, 0.2), (1.0, 1.5)])
def test_noise_in_heights_is_not_read_as_slope(noise_m, within):
    railmap = with_heights(HEIGHTS + np.random.default_rng(1).normal(0, noise_m, len(ALONG)))
    places = np.concatenate([np.arange(at - 600, at + 600, 50) for at in STEADY])
    found, sigma = gradients(railmap, places)
    error = found - np.repeat(list(STEADY.values()), 24)
    assert np.sqrt(np.mean(error**2)) < within
    assert np.all(np.abs(error) < 3 * sigma)


def test_a_valley_under_a_bridge_is_no_dip_in_the_line():
    railmap = with_heights(HEIGHTS - 25 * (ALONG == 1500))
    assert gradients(railmap, [1400, 1600])[0] == pytest.approx([12, 12], abs=0.3)


def test_a_column_of_heights_and_a_third_coordinate_give_the_same_gradients(tmp_path):
    lat, lon, _ = LINE.at(ALONG)
    rows = (",".join(map(str, row)) for row in zip(ALONG, lat, lon, HEIGHTS, strict=True))
    (tmp_path / "posts.csv").write_text("\n".join(["coordinate_m,lat,lon,height_m", *rows]))
    feature = line_feature(LINE, ALONG)
    for position, height in zip(feature["geometry"]["coordinates"], HEIGHTS, strict=True):
        position.append(height)
    for path in (tmp_path / "posts.csv", write_features(tmp_path / "line.geojson", feature)):
        assert gradients(build_map([path]))[0] == pytest.approx(list(STEADY.values()), abs=0.1)


def test_heights_of_zero_are_no_level_line():
    assert with_heights(0 * HEIGHTS).tracks[0].gradients == ()
