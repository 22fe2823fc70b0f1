from xml.sax.saxutils import quoteattr

import numpy as np
import pytest

from drivers.errors import InputError
from maps.build.builder import build_map
from maps.build.osm_tags import object_kind, position_m, speed_kmh
from maps.check import check
from maps.locate import locate
from tests.maps.lines import Line, arc, straight
from tests.maps.surveys import branch_of, read_along
from tests.support import shared

pytest.importorskip("osmium")

LINE = Line(straight(4000))
BRANCH = branch_of(LINE, 3000, arc(600, -500))
UP, DOWN = 0.0, 4.5  # metres left of LINE


class Extract:
    """An editor's file: ids are negative, and ways come before their nodes."""

    def __init__(self):
        self.nodes, self.ways = {}, []

    def node(self, along, left_m=UP, line=LINE, **tags):
        place = tuple(round(float(degrees), 7) for degrees in line.at(along, left_m)[:2])
        number, known = self.nodes.setdefault(place, (-len(self.nodes) - 1, {}))
        known.update(tags)
        return number

    def way(self, start, end, left_m=UP, line=LINE, **tags):
        places = np.linspace(start, end, abs(end - start) // 50 + 1)
        self.ways.append(
            ([self.node(at, left_m, line) for at in places], {"railway": "rail", **tags})
        )

    def write(self, path):
        def tagged(tags):
            return "".join(
                f'<tag k="{key.replace("__", ":")}" v={quoteattr(value)}/>'
                for key, value in tags.items()
            )

        ways = [
            f'<way id="{number}">'
            + "".join(map('<nd ref="{}"/>'.format, nodes))
            + f"{tagged(tags)}</way>"
            for number, (nodes, tags) in enumerate(self.ways, 1)
        ]
        nodes = [
            f'<node id="{number}" lat="{lat}" lon="{lon}">{tagged(tags)}</node>'
            for (lat, lon), (number, tags) in self.nodes.items()
        ]
        path.write_text(f'<osm version="0.6">{"".join(ways + nodes)}</osm>')
        return path


@pytest.fixture(scope="module")
def extract(tmp_path_factory):
    """Line 10 is double, with a crossover, a tunnel and a bridge with no ref. 20 leaves it."""
    osm = Extract()
    osm.way(0, 1000, ref="10", maxspeed="120")
    osm.way(2000, 1000, ref="10", maxspeed="120", maxspeed__forward="60", tunnel="yes", name="Hill")
    osm.way(2000, 2100)
    osm.way(2100, 4000, ref="10;11", maxspeed="50 mph")
    osm.way(4000, 0, DOWN, ref="10", maxspeed="signals")
    osm.way(0, 600, line=BRANCH, ref="20")
    osm.way(0, 1000, 20, railway="tram")
    osm.ways.append(
        ([osm.node(500), osm.node(550, DOWN)], {"railway": "rail", "service": "crossover"})
    )
    osm.ways[0][0].insert(0, 999)  # beyond the extract's border
    for along in range(200, 4000, 200):
        for left_m in (UP, DOWN):
            osm.node(
                along, left_m, railway="milestone", railway__position=f"{12 + along / 1e3:.1f}"
            )
    osm.node(1400, railway__position__exact="10,400")
    osm.node(2600, railway__position="14.6??")
    for along in (200, 400, 600):
        osm.node(along, 5, BRANCH, railway="milestone", railway__position=f"0,{along // 100}")
    osm.node(
        1550,
        railway="signal",
        ref="N1",
        railway__signal__main="ks",
        railway__signal__direction="forward",
    )
    osm.node(1650, railway="signal", railway__signal__speed_limit="zs3")
    osm.node(2450, railway="level_crossing")
    osm.node(3000, railway="switch", ref="7", railway__position="15.0")
    osm.node(3525, 40, railway="station", name="Halle & Co")
    return osm.write(tmp_path_factory.mktemp("osm") / "area.osm")


@pytest.fixture(scope="module")
def railmap(extract):
    return build_map([extract], line="10")


def track_at(railmap, along, left_m=UP, line=LINE):
    return railmap.tracks[locate(railmap, *line.at(along, left_m)[:2]).track]


def test_ways_drawn_either_way_become_tracks_that_rise_with_the_posts(railmap):
    assert sorted(round(track.length_m) for track in railmap.tracks) == [50, 4000, 4000]
    assert railmap.lines == ("10",)
    along = np.arange(10, 4000, 90.0)
    for left_m in (UP, DOWN):
        assert read_along(railmap, LINE, along, left_m)[0] == pytest.approx(along + 12_000, abs=0.5)
    assert read_along(railmap, LINE, [525], 2.25)[0] == pytest.approx([12_525], abs=0.5)
    assert "OpenStreetMap contributors" in railmap.attribution[0]
    assert not check(railmap).faults


def test_what_cannot_be_believed_is_named(railmap):
    causes = sorted(finding.split(": ", 2)[2] for finding in railmap.findings)
    assert [cause[:32] for cause in causes] == [
        "maxspeed 'signals' is no speed. ",
        "post 10400 (km 10.400) disagrees",
        "railway:position '14.6??' is not",
    ]


def test_limits_and_signals_turn_with_their_way(railmap):
    track = track_at(railmap, 100)
    assert [
        (round(at.from_m), round(at.to_m), round(at.limit_kmh), at.direction) for at in track.limits
    ] == [(0, 1000, 120, 0), (1000, 2000, 120, 1), (1000, 2000, 60, -1), (2100, 4000, 80, 0)]
    assert [(round(at.along_m), at.kind, at.name, at.direction) for at in track.objects] == [
        (1000, "tunnel_portal", "Hill", 0),
        (1550, "signal", "N1", -1),
        (2000, "tunnel_portal", "Hill", 0),
        (2450, "crossing", None, 0),
        (3000, "switch", "7", 0),
        (pytest.approx(3525, abs=6), "station", "Halle & Co", 0),
    ]


def test_a_crossover_is_passed_only_the_way_that_it_lies(railmap):
    found = [
        [(round(link.along_m), link.direction) for link in track_at(railmap, 100, left_m).links]
        for left_m in (UP, DOWN)
    ]
    assert found == [[(500, 1)], [(550, -1)]]


def test_with_no_line_chosen_every_main_line_is_built_and_joined(extract):
    railmap = build_map([extract])
    assert sorted(railmap.lines) == ["10", "20"]
    branch = track_at(railmap, 300, line=BRANCH)
    assert read_along(railmap, BRANCH, [300])[0] == pytest.approx([300], abs=0.5)
    ((link),) = branch.links
    assert (railmap.tracks[link.to_track].line, link.direction, link.to_direction) == ("10", -1, -1)
    assert railmap.coordinate(link.to_track, link.to_along_m) == pytest.approx(15_000, abs=0.5)


def test_a_table_adds_to_the_extract(extract, tmp_path):
    (tmp_path / "g.csv").write_text("from_m,to_m,gradient_permille\n13000,14000,8\n")
    railmap = build_map([extract, tmp_path / "g.csv"], line="10")
    assert [len(track_at(railmap, 100, left_m).gradients) for left_m in (UP, DOWN)] == [1, 1]


def test_tracks_do_not_join_at_a_diamond(tmp_path):
    osm = Extract()
    osm.way(0, 1000, ref="1")
    crossing = [osm.node(300, -20), osm.node(500, railway="railway_crossing"), osm.node(700, 20)]
    osm.ways.append((crossing, {"railway": "rail", "ref": "2"}))
    assert [track.links for track in build_map([osm.write(tmp_path / "x.osm")]).tracks] == [(), ()]


def test_an_unknown_line_and_a_broken_file_are_refused(extract, tmp_path):
    with pytest.raises(InputError, match=r"no line with ref '99'\. Its commonest are: 10, "):
        build_map([extract], line="99")
    for name in ("cut.osm", "wrong.osm.pbf"):
        (tmp_path / name).write_bytes(extract.read_bytes()[:2000])
        with pytest.raises(InputError, match=f"{name}: cannot be read as OpenStreetMap"):
            build_map([tmp_path / name])


@pytest.mark.parametrize(
    ("text", "metres"),
    [("7,8", 7800), ("-1.0", -1000), ("mi:2", 3218.688), ("204+750", 204_750), ("0.7 -1.3", None)],
)
def test_milestone_values(text, metres):
    assert position_m(text) == metres


def test_of_several_speeds_the_lowest_holds_and_zero_is_none():
    assert [speed_kmh(text) for text in ("80;60", "0", "fast")] == [60, None, None]


def limits_of(track, train_class=None):
    return [
        (round(at.from_m), round(at.to_m), round(at.limit_kmh))
        for at in track.limits_for(train_class)
    ]


def test_each_class_of_train_has_its_limits_and_one_with_none_the_lowest(tmp_path):
    osm = Extract()
    osm.way(0, 1000, ref="1", maxspeed="20/50 mph")
    osm.way(1000, 2000, ref="1", maxspeed="140", maxspeed__freight="90", maxspeed__tilting="160")
    (track,) = build_map([osm.write(tmp_path / "a.osm")]).tracks
    assert [
        [kmh for *_, kmh in limits_of(track, name)]
        for name in (None, "freight", "passenger", "tilting")
    ] == [[32, 90], [32, 90], [80, 140], [80, 160]]


def test_a_switch_limits_each_branch_and_a_buffer_stop_is_a_stop(tmp_path):
    osm = Extract()
    osm.way(2000, 4000, ref="1")
    osm.way(0, 600, line=BRANCH, ref="2")
    osm.node(
        3000,
        railway="switch",
        railway__turnout_side="right",
        railway__maxspeed__diverging="40",
        railway__maxspeed__straight="120",
    )
    osm.node(600, line=BRANCH, railway="buffer_stop")
    railmap = build_map([osm.write(tmp_path / "a.osm")])
    main, branch = track_at(railmap, 2100), track_at(railmap, 300, line=BRANCH)
    assert limits_of(main) == [(1000, 1030, 120)]
    assert limits_of(branch) == [(0, 30, 40), (600, 600, 0)]
    assert branch.limits[1].direction == 1


@pytest.mark.parametrize(
    ("tags", "kind"),
    [
        ({"main": "DE-ESO:hp", "main:deactivated": "no"}, "signal"),
        ({"main": "DE-ESO:hp", "main:deactivated": "yes"}, None),
        ({"combined": "DE-ESO:ks", "speed_limit:deactivated": "yes"}, "signal"),
        ({"train_protection": "DE-ESO:blockkennzeichen"}, None),
        ({"train_protection": "DE-ESO:lzb-bereichskennzeichen"}, None),
        ({"train_protection": "DE-ESO:ne14"}, "signal"),
        ({"train_protection": "XX:cab", "train_protection:type": "start"}, None),
        (
            {"train_protection": "ETCS:marker", "train_protection:main": "ETCS:stop_marker"},
            "signal",
        ),
        (
            {"train_protection": "ETCS:marker", "train_protection:main": "ETCS:location_marker"},
            None,
        ),
        ({"train_protection:system_change": "ETCS:level_transition"}, None),
    ],
)
def test_only_a_signal_that_can_stop_a_train_is_one(tags, kind):
    tags = {f"railway:signal:{key}": value for key, value in tags.items()}
    assert object_kind({"railway": "signal", **tags}) == kind


@pytest.mark.parametrize(
    ("railway", "names"), [("rail", "AC"), ("preserved", "AC"), ("subway", "ABC")]
)
def test_a_metro_station_is_not_one_of_the_railway_beside_it(tmp_path, railway, names):
    osm = Extract()
    osm.way(0, 2000, ref="1", railway=railway)
    osm.node(200, 40, railway="station", name="A")
    osm.node(900, 40, railway="station", name="B", station="subway")
    osm.node(1600, 40, railway="station", name="C", subway="yes", train="yes")
    (track,) = build_map([osm.write(tmp_path / "a.osm")]).tracks
    assert "".join(thing.name for thing in track.objects) == names


def test_lines_that_share_a_track_each_have_their_own_kilometres(tmp_path):
    osm = Extract()
    osm.way(0, 2000, ref="3;4")
    for km in range(3):
        values = {"": 10 + km, "__3": 10 + km, "__4": 70 + km}
        tags = {f"railway__position__exact{key}": f"{value}.000" for key, value in values.items()}
        osm.node(1000 * km, railway="milestone", **tags)
    path = osm.write(tmp_path / "a.osm")
    found = [build_map([path], line).coordinate(0, 500) for line in "34"]
    assert found == pytest.approx([10_500, 70_500], abs=0.5)


def test_files_that_meet_make_one_track_without_what_an_editor_has_deleted(tmp_path):
    osm = Extract()
    for start, left_m in ((0, UP), (1000, UP), (0, 50)):
        osm.way(start, start + 1000, left_m, ref="1")
    first, second, deleted = osm.ways
    osm.ways = [first, deleted]
    text = osm.write(tmp_path / "a.osm").read_text()
    (tmp_path / "a.osm").write_text(text.replace('<way id="2"', '<way id="2" action="delete"'))
    osm.ways = [second]
    railmap = build_map([tmp_path / "a.osm", osm.write(tmp_path / "b.osm")])
    assert [round(track.length_m) for track in railmap.tracks] == [2000]


def test_a_box_cuts_the_extract(extract):
    (south, north), (west, east), _ = LINE.at(np.array([975.0, 2025.0]))
    railmap = build_map([extract], bbox=(west, south - 0.01, east, north + 0.01))
    assert [round(track.length_m) for track in railmap.tracks] == [1000, 1000]
    with pytest.raises(InputError, match="no railway within --bbox"):
        build_map([extract], bbox=(0, 0, 1, 1))


def test_the_reported_files_come_out_right():
    def built(*names, line=None):
        return build_map([shared(f"cases/inputs/osm/{name}.osm") for name in names], line)

    for line, first_m in (("12", 130_000), ("7", 30_000)):
        railmap = built("two-lines-one-track", line=line)
        assert railmap.coordinate(0, 0) == pytest.approx(first_m, abs=1)
    assert len(built("first-half", "second-half").tracks) == 1
    assert len(built("deleted-in-editor").tracks) == 1
    limits = limits_of(built("differential-limits").tracks[0])
    assert [kmh for *_, kmh in limits] == [120, 48, 40, 70, 120]
