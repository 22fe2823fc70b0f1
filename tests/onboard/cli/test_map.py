import csv
import io
from xml.etree import ElementTree

import msgspec
import pytest

from maps import layout
from maps.file import load_map, new_map, save_map
from maps.model import Link
from tests.maps.lines import Line
from tests.maps.surveys import pickets, posts_at, write_posts

LINE = Line()


@pytest.fixture
def posts(tmp_path):
    """Line `=$1$`, with a typo on the file's line 9."""
    values = pickets(LINE) + 204_000 - 3000 * (pickets(LINE) == 700)
    return write_posts(tmp_path / "posts.csv", posts_at(LINE, pickets(LINE), values), "=$1$")


@pytest.fixture
def built(chainage, posts):
    path = posts.with_name("line.map")
    assert chainage("map", "build", posts, "--attribution", "© Depot", "-o", path).status == 0
    return path


def test_building_names_the_row_that_it_distrusts(chainage, posts, tmp_path):
    status, out, err = chainage("map", "build", posts, "-o", tmp_path / "line.map")
    assert (status, out) == (0, "")
    assert f"{posts}:9: post 201700" in err
    assert load_map(tmp_path / "line.map").id in err


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (None, "cannot be read"),
        ("", "bad.csv"),
        ("coordinate_m,lat,lon\n0,49.8,24\n100,95,24\n", "bad.csv:3"),
        ("from_m,to_m,limit_kmh\n0,100,40\n", "no track"),
        ("CHAINMAP", "is a finished map"),
    ],
)
def test_bad_input_leaves_the_old_map_as_it_was(chainage, built, text, cause):
    before, bad = built.read_bytes(), built.with_name("bad.csv")
    if text is not None:
        bad.write_text(text)
    status, _, err = chainage("map", "build", bad, "-o", built)
    assert (status, built.read_bytes()) == (2, before)
    assert cause in err


def test_an_input_is_never_overwritten(chainage, posts, built):
    assert chainage("map", "build", posts, "-o", posts).status == 2
    assert chainage("locate", posts, "--map", built, "-o", built).status == 2


def test_locate_copies_each_row_and_adds_its_place(chainage, built):
    (lat, lon, _), points = LINE.at(1234, -7), built.with_name("points.csv")
    points.write_text(f"Name;Latitude;lng;line\n=HYPERLINK();{lat};{lon};x\nfar;-33.9;18.4;y\n")
    status, out, err = chainage("locate", points, "--map", built)
    near, far = csv.DictReader(io.StringIO(out))
    assert float(near["coordinate_m"]) == pytest.approx(205_234, abs=0.2)
    assert float(near["offset_m"]) == pytest.approx(-7, abs=0.2)
    assert (near["Name"], near["input_line"], near["line"]) == ("'=HYPERLINK()", "x", "'=$1$")
    assert (status, far["Latitude"], far["coordinate_m"]) == (0, "-33.9", "")
    assert "points.csv:3: this point is not on the map" in err


def test_locate_does_not_run_on_beyond_the_map(chainage, built):
    (lat, lon, _), points = LINE.at(-60), built.with_name("points.csv")
    points.write_text(f"lat,lon\n{lat},{lon}\n")
    assert chainage("locate", points, "--map", built).out.splitlines()[1].endswith(",,,,,")
    assert chainage("locate", points, "--map", built, "--line", "nowhere").status == 2


def test_check_reports_what_the_map_holds_and_what_was_distrusted(chainage, built):
    status, out, _ = chainage("map", "check", built)
    assert status == 0
    assert "© Depot" in out and "posts.csv:9" in out
    row = next(line for line in out.splitlines() if line.startswith("=$1$"))
    assert row.split()[1:5] == ["1", "3.0", "204000", "207000"]
    assert chainage("map", "check", built, "--strict").status == 1


def test_check_fails_a_wrong_network_and_a_link_that_leaps(chainage, built):
    railmap = load_map(built)
    data = railmap.data.copy()
    data[int(layout.profile_rows(data, 0, layout.NETWORKS, 2)[1, 1]) + layout.ALONG_PLANE] += 0.6
    track = msgspec.structs.replace(railmap.tracks[0], links=(Link(3000.0, 1, 0, 2900.0, 1),))
    save_map(new_map((track,), data, [], []), built)
    status, out, _ = chainage("map", "check", built)
    assert status == 1
    assert "its networks err by 0.6" in out and "across a gap of 100 m" in out


def test_show_draws_names_as_they_are_written(chainage, built):
    matplotlib = pytest.importorskip("matplotlib")
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        assert chainage("map", "show", built, "-o", built.with_suffix(".svg")).status == 0
    texts = set(ElementTree.parse(built.with_suffix(".svg")).getroot().itertext())
    assert {"line =$1$", "km 205", "© Depot"} <= texts
    assert chainage("map", "show", built, "-o", built.with_suffix(".doc")).status == 2
