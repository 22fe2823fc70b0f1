import json

import numpy as np
import pytest
from msgspec.structs import astuple

from drivers.errors import InputError
from maps.build.builder import build_map, build_survey
from maps.build.survey import GradientRow, JumpRow, LimitRow, ObjectRow, Survey, UseRow
from maps.file import save_map
from maps.model import TRAIN_CLASSES
from tests.maps.lines import Line, arc, straight
from tests.maps.surveys import branch_of, pickets, posts_at, write_posts

MAIN = Line(straight(800) + arc(600, 500) + straight(600))
BRANCH = branch_of(MAIN, 400, arc(300, -400) + straight(300))


@pytest.fixture(scope="module")
def railmap():
    """Main jumps from 1,050 to 5,050, under a limit. Its posts are good to 2 m."""
    along = pickets(MAIN)
    survey = Survey(
        posts=posts_at(MAIN, along, along + 4000 * (along > 1050), line="main", accuracy_m=2)
        + posts_at(BRANCH, pickets(BRANCH, 50), line="=branch"),
        jumps=[JumpRow(1050, 5050, line="main")],
        gradients=[GradientRow(0, 700, 8, line="main")],
        limits=[LimitRow(900, 5300, 60, "bridge", 1, line="main")],
        objects=[ObjectRow(250, "signal", "N1", -1, line="main")],
        attribution=["© Depot"],
    )
    return build_survey(survey)


@pytest.fixture
def export(chainage, railmap, tmp_path):
    def run(name, *words):
        save_map(railmap, tmp_path / "line.map")
        return chainage("map", "export", tmp_path / "line.map", *words, "-o", tmp_path / name)

    return run


def test_posts_build_the_same_map_again(export, railmap, tmp_path):
    assert export("out.csv").status == 0
    again = build_map(sorted(tmp_path.glob("out*.csv")))
    assert again.findings == ()
    for number, (old, new) in enumerate(zip(railmap.tracks, again.tracks, strict=True)):
        assert (new.id, len(old.links)) == (old.id, 1)
        for kind in ("links", "jumps", "objects"):
            assert [astuple(row) for row in getattr(new, kind)] == [
                pytest.approx(astuple(row), abs=0.1) for row in getattr(old, kind)
            ]
        for along in np.arange(10, old.length_m, 110):
            there, offset = again.locate(number, along, *railmap.point(number, along))
            assert (again.coordinate(number, there), offset) == pytest.approx(
                (railmap.coordinate(number, along), 0), abs=0.1
            )
            was, now = railmap.survey(number, along), again.survey(number, there)
            assert (now[0], np.isnan(now[1])) == (pytest.approx(was[0]), np.isnan(was[1]))
            assert now[2:4] == pytest.approx(was[2:4], rel=0.3)
    assert [astuple(limit) for limit in again.tracks[1].limits] == [
        pytest.approx((*ends, 60, "bridge", 1), abs=0.5) for ends in ((900, 1050), (1050, 1300))
    ]


def test_classes_uses_and_the_passes_of_an_overlap_come_back(chainage, tmp_path):
    along = pickets(MAIN)
    survey = Survey(
        posts=posts_at(MAIN, along, along - 500 * (along > 1050)),
        jumps=[JumpRow(1050, 550)],
        limits=[
            LimitRow(0, 300, 120),
            LimitRow(600, 900, 60, train_class="freight", overlap_pass=2),
        ],
        uses=[UseRow(100, 700, -1, True, overlap_pass=1)],
        objects=[ObjectRow(800, "signal", "A", overlap_pass=2), ObjectRow(900, "crossing")],
    )
    save_map(build_survey(survey), tmp_path / "line.map")
    assert chainage("map", "export", tmp_path / "line.map", "-o", tmp_path / "out.csv").status == 0
    (track,) = build_map(sorted(tmp_path.glob("out*.csv"))).tracks
    assert [
        [(round(limit.from_m), limit.limit_kmh) for limit in track.limits_for(name)]
        for name in (None, *TRAIN_CLASSES)
    ] == [[(0, 120), (1100, 60)]] * 2 + [[(0, 120)]] * 2
    assert [astuple(use) for use in track.uses] == [pytest.approx((100, 700, -1, True), abs=0.5)]
    assert [round(thing.along_m) for thing in track.objects] == [900, 1300, 1400]


@pytest.mark.parametrize(
    "text", ["limit_kmh,train_class\n0,90,60,slow", "track_use\n0,90,slow"], ids=["class", "use"]
)
def test_an_unknown_class_or_use_is_refused_by_its_line(tmp_path, text):
    (table := tmp_path / "table.csv").write_text(f"from_m,to_m,{text}\n")
    with pytest.raises(InputError, match=r"table.csv:2: \w+ is 'slow'. Write"):
        build_map([table])


def test_a_table_of_another_map_and_the_credit_are_pointed_out(export, tmp_path):
    (tmp_path / "out.uses.csv").write_text("from_m,to_m,track_use\n")
    _, _, err = export("out.csv")
    assert "out.uses.csv: is not of this map" in err
    assert "--attribution '© Depot'" in err


def test_geojson_has_tracks_and_objects_where_they_lie(export, tmp_path):
    assert export("out.geojson", "--line", "main").status == 0
    document = json.loads((tmp_path / "out.geojson").read_text())
    by_kind = {feature["properties"]["kind"]: feature for feature in document["features"]}
    assert (document["attribution"], by_kind["track"]["properties"]["id"]) == ("© Depot", "main")
    for kind, along in (("signal", 250), ("limit", 900), ("post", 2000)):
        lat, lon, _ = MAIN.at(along)
        assert by_kind[kind]["geometry"]["coordinates"] == pytest.approx([lon, lat], abs=2e-5)
    (track,) = build_map([tmp_path / "out.geojson"]).tracks
    assert (track.id, track.objects[0].name, track.limits[0].limit_kmh) == ("main", "N1", 60)


@pytest.mark.parametrize(
    ("words", "cause"),
    [(["out.shp"], "must end in .geojson or .csv"), (["out.csv", "--line", "9"], "names line '9'")],
)
def test_a_refused_export_writes_nothing(export, tmp_path, words, cause):
    status, _, err = export(*words)
    assert (status, cause in err, list(tmp_path.glob("out*"))) == (2, True, [])


def test_a_table_of_links_replaces_the_guess_and_is_checked(tmp_path):
    spur = branch_of(MAIN, 100, arc(300, 400))
    files = [
        write_posts(tmp_path / f"{name}.csv", posts_at(line, pickets(line, 50)), name)
        for name, line in (("main", MAIN), ("branch", BRANCH), ("spur", spur))
    ]
    (links := tmp_path / "links.csv").write_text(
        "line,coordinate_m,direction,onto_line,onto_m\nmain,400,1,branch,0\nmain,900,1,branch,0\n"
    )
    railmap = build_map([*files, links])
    branch, main, spur = railmap.tracks
    assert (branch.links + spur.links, *map(astuple, main.links)) == (
        (),
        pytest.approx((400, 1, 0, 0, 1), abs=0.1),
    )
    assert railmap.findings[0].endswith(":3: 900 and 0 are not at one place. They are not joined.")
