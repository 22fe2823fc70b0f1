import subprocess
import sys
from dataclasses import replace

import pytest

from drivers.common.tables import (
    Column,
    Layout,
    layout_of,
    parse_coordinate,
    read_table,
    read_tables,
    reader,
    stream_rows,
)
from drivers.common.tables.grid import MAX_BYTES
from drivers.errors import InputError
from tests.drivers.common.tables.support import FIXES, GRADIENTS, LIMITS, POSTS, SPAN, saved, values
from tests.support import environment

CLEAN = [(204700.0, 50.5, 30.25, 2.5), (204800.0, 50.5009, 30.25, None)]
HEAD = "coordinate_m,lat,lon,gradient_permille\n"
BODY = "204700,50.5,30.25,2.5\n204800,50.5009,30.25,\n"
GERMAN = (HEAD + BODY).replace(",", ";").replace(".", ",")

SPELLINGS = {
    "clean": HEAD + BODY,
    "semicolons and decimal commas": GERMAN,
    "tabs": (HEAD + BODY).replace(",", "\t"),
    "windows": (HEAD + BODY).replace("\n", "\r\n"),
    "old mac": (HEAD + BODY).replace("\n", "\r"),
    "aligned with spaces": (HEAD + BODY).replace(",", "   "),
    "markdown": (HEAD + "---,---,---,---\n" + BODY).replace(",", " | "),
    "excel's hint": "sep=;\n" + GERMAN,
    "titles": f'Posts, "line 7\n\n,,,\n{HEAD}\n{BODY},,,\n# checked\n',
    "header repeated": HEAD + BODY.replace("\n", "\n" + HEAD, 1),
    "two files joined": HEAD + BODY.replace("\n", "\n\ufeff" + HEAD, 1) + "\x1a",
    "synonyms": " Chainage (m) , LATITUDE,lng,Slope [‰]\n" + BODY,
    "camel case": "coordinateM,Lat,Lon,gradientPermille\n" + BODY,
    "column order": "lon,x,grade,lat,coordinate_m\n30.25,,2.5,50.5,204700\n30.25,,,50.5009,204800",
    "kilometres": "km,lat,lon,gradient %\n204.7,50.5,30.25,0.25\n204.8,50.5009,30.25,n/a\n",
    "ukrainian": "Координата, км;Широта;Довгота;Ухил, ‰\n"
    "204,700;50,5;30,25;2,5\n204,800;50,5009;30,25",
    "german": "km;Breite;Länge;Neigung\n204,7;50,5;30,25;2,5\n204,8;50,5009;30,25;-\n",
    "plus": "km,lat,lon,grade\n204+700,50.5,30.25,2.5\nkm 204 + 800,50.5009,30.25\n",
    "plus in the heading": "km+m,lat,lon,grade\n" + BODY.replace("204", "204+"),
    "a second latitude": "gps_lat," + HEAD + "".join(f"0,{row}\n" for row in BODY.split()),
    "units row": "position,lat,lon,grade\nkm,deg,°,‰\n" + BODY.replace("204", "204."),
    "units in cells": "position,lat,lon,grade\n204.7 km,50.5,30.25,0.25%\n204800 m,50.5009,30.25",
    "no unit, metres": "chainage,lat,lon,grade\n" + BODY,
    "no unit, kilometres": "chainage,lat,lon,grade\n" + BODY.replace("204", "204."),
    "thousands by points": GERMAN.replace("204", "204."),
    "thousands by spaces": GERMAN.replace("204", "204\xa0"),
    "thousands by commas": HEAD + '"204,700",50.5,30.25,2.5\n"204,800",50.5009,30.25,\n',
    "hemispheres": HEAD + "204700,50°30' N,E 30 15 0,2.5\n204800,50.5009N,30.25°,\n",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_posts_read_the_same_however_they_are_saved(tmp_path, spelling):
    path = saved(tmp_path, SPELLINGS[spelling])
    assert values(read_table(path, POSTS)) == CLEAN
    assert [row for _, row in stream_rows(path, POSTS)] == CLEAN


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *((each, "Міст через Дніпро") for each in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *((each, "Мост через Оку") for each in ("utf-16-le", "cp1251", "koi8-u", "cp866")),
        ("cp1251", "Київ-Волинський"),
        ("cp1251", "А Б Б Б Д"),
        ("cp1251", "ОРЕХОВО-ЗУЕВО"),
        ("cp1252", "Brücke Großenhain"),
    ],
)
def test_names_survive_each_encoding(tmp_path, encoding, name):
    path = saved(tmp_path, f"from_m;to_m;limit_kmh;name\n1;2;40;{name}\n", encoding)
    assert read_table(path, LIMITS)["name"] == [name]


@pytest.mark.parametrize(
    ("encoding", "header", "name"),
    [
        ("cp1251", "от, м;до, м;км/ч;name", "7"),
        ("cp1251", "from_m;to_m;limit;name", "Б"),
        ("cp1251", "from_m;to_m;limit;name", "Канаш"),
        ("cp1252", "from_m;to_m;limit;name", "Málaga"),
        ("koi8-u", "from_m;to_m;limit;name", "Полтава"),
        ("cp866", "from_m;to_m;limit;name", "Заречная"),
        ("utf-8", "from_m;to_m;limit;name", "Б"),
    ],
)
@pytest.mark.parametrize("rows", [0, 700])
def test_a_few_letters_among_figures_show_the_encoding(tmp_path, encoding, header, name, rows):
    text = "\n".join([header, *["100;200;40;1"] * rows, f"1;2;40;{name}", *["1;2;40;1"] * 99])
    assert read_table(saved(tmp_path, text, encoding), LIMITS)["name"][rows] == name


def test_text_keeps_leading_zeros_and_line_breaks(tmp_path):
    path = saved(tmp_path, 'from_m,to_m,limit,name\n1,2,3,"a\nb"\n1,2,3,007\n1,2,3,"=""01"""\n')
    table = read_table(path, LIMITS)
    assert table["name"] == ["a\nb", "007", "01"]
    assert table.lines == [2, 4, 5]


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ("from,to,limit\n12,14,40\n", 2, "metres or kilometres"),
        ("from,to,limit\n5000,5001,0\n", 2, "metres or kilometres"),
        ("from,to,limit\n0,120.5,80\n", 2, "metres or kilometres"),
        ('from_km,to_km,limit\n"1,250",2,40\n', 2, "may mean 1250 or 1.250"),
        ("from_km;to_km;limit\n1,5;2;40\n1.250;2;40\n", 3, "may mean 1250 or 1.250"),
        ("from_m,to_m,limit\n12+34,1300,40\n", 2, "three digits"),
        ("from_m,to_m,limit\n-1+200,1300,40\n", 2, "negative kilometre"),
        ("from (chains),to_m,limit\n1,2,40\n", 1, "'chains' is not a unit"),
        ("from_m,to_m,limit\n1,2,40 m\n", 2, "is not a speed"),
        ("from_m,to_m,limit_kmh,limit_kmh\n1,2,40,60\n", 1, "name the same thing"),
        ("from_m,to_m,limit\n1,5,2,5,40\n", 2, "5 cells and the header has 3"),
        ("Title\n\nfrom_m,to_m,limit\n1,2,40\n\n1,,40\n", 6, "to_m is empty"),
        ("from_m,to_m,limit\n1,2,4O\nx,2,40\n", 2, "'4O' is not a number"),
        ("from_m,to_m,limit\n1,2,nan\n", 2, "not a number"),
        ("from_m,to_m,limit\n1,2,1_0\n", 2, "not a number"),
        ("from_m,to_m,limit\n1,1e999,10\n", 2, "too large"),
        ("from_m,to_m,limit\n1,2,-40\n", 2, "negative"),
        ("from_m,to_m,limit\n#####,2,40\n", 2, "not a number"),
        ("from_m,to_m,limit\n#REF!,2,40\n", 2, "not a number"),
        ('from_m,to_m,limit,name\n1,2,40,"Bridge\n3,4,25,Yard\n', 2, "not closed"),
        ("from_m,limit\n1,40\n", 1, "no column for to_m"),
        ("from_m,to_m,limit\n", 1, "no limits under"),
        ("1,2,40\n", None, "no row names the columns"),
        ("\n \n", None, "is empty"),
        ("\x7fELF\0\0\0\0" + "abc" * 50, None, "neither a text table"),
        ("from_m,to_m,limit" + ",x" * 2000 + "\n1,2,3", 1, "over 2,000 columns"),
        ("from_m,to_m,limit\n1,2," + "1" * 90_000 + "x", 2, "not a number"),
        ("x" * 200_000, 1, "over 100,000 characters"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_is_wrong_or_ambiguous_is_refused_with_its_line(tmp_path, text, line, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read_table(saved(tmp_path, text), LIMITS)
    assert refusal.value.line == line


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("from,to,limit\n0,2050,80\n2050,2400,40\n", "metres"),
        ("from,to,limit\n0,2.05,80\n2.05,2.4,40\n", "kilometres"),
        ("from_km,to,limit\n0,2.05,80\n2.05,2.4,40\n", None),
        ("from,to,limit\n0+0,2+50,80\nK2+50,2+400,40\n", None),
    ],
)
def test_limits_with_no_unit_are_read_where_only_one_makes_sense(tmp_path, caplog, text, unit):
    table = read_table(saved(tmp_path, text), LIMITS)
    assert values(table) == [(0, 2050, 80, None), (2050, 2400, 40, None)]
    assert f"taken as {unit}" in caplog.text if unit else not caplog.text


def test_a_long_route_with_no_unit_is_not_taken_for_metres(tmp_path):
    with pytest.raises(InputError, match="metres or kilometres"):
        read_table(saved(tmp_path, "from,to\n0,650\n"), Layout("route", SPAN))


def test_degrees_show_which_mark_is_decimal(tmp_path):
    path = saved(tmp_path, "coordinate_m\tlat\tlon\n700,000\t50,100\t30,200\n")
    assert values(read_table(path, POSTS)) == [(700, 50.1, 30.2, None)]


@pytest.mark.parametrize("header", ["lat,lon (°W)", "Latitude (deg south),lon"])
def test_degrees_counted_south_or_west_are_not_taken_for_north_or_east(tmp_path, header):
    with pytest.raises(InputError, match="is not a unit"):
        read_table(saved(tmp_path, f"coordinate_m,{header}\n0,33.5,70.6\n"), POSTS)


def test_pickets_are_not_taken_for_metres_or_kilometres(tmp_path):
    path = saved(tmp_path, "pk,lat,lon\n2047,50.5,30.25\n2048,50.5009,30.25\n")
    with pytest.raises(InputError, match="metres or kilometres"):
        read_table(path, POSTS)


def test_a_picket_column_is_not_dropped_from_whole_kilometres(tmp_path):
    path = saved(tmp_path, "км;пк;широта;долгота\n204;7;50,5;30,25\n204;8;50,5009;30,25\n")
    with pytest.raises(InputError, match="split between 'км' and 'пк'"):
        read_table(path, POSTS)


def test_names_that_look_the_same_are_the_same(tmp_path):
    text = "from_m,to_m,limit,name\n1,2,3,Кривии\u0306 Ріг\n1,2,3,Кривий\xa0Ріг\n"
    assert read_table(saved(tmp_path, text), LIMITS)["name"] == ["Кривий Ріг"] * 2


def test_a_column_may_be_named_by_a_word_that_is_skipped_in_longer_headings(tmp_path):
    layout = Layout("truth", (Column("t"), Column("gnss", "text")))
    assert values(read_table(saved(tmp_path, "t,GNSS\n1,ok\n"), layout)) == [(1, "ok")]


def test_grid_metres_are_not_taken_for_degrees(tmp_path):
    with pytest.raises(InputError, match="not a latitude"):
        read_table(saved(tmp_path, HEAD + "0,181541.0,157893.4,\n"), POSTS)


def test_a_damaged_byte_in_utf8_is_not_taken_for_another_encoding(tmp_path):
    path = tmp_path / "limits.csv"
    path.write_bytes("from_m,to_m,limit,name\n1,2,3,Дарниця\n".encode() + b"1,2,3,\xff\n")
    with pytest.raises(InputError, match=r"limits\.csv:3: this line is not utf-8"):
        read_table(path, LIMITS)


def test_a_misspelt_optional_column_is_pointed_out(tmp_path, caplog):
    table = read_table(saved(tmp_path, HEAD.replace("gradient", "gradeint") + BODY), POSTS)
    assert not table.has("gradient_permille")
    assert "'gradeint_permille' (did you mean gradient_permille?) is not used" in caplog.text


def test_every_unused_column_is_named_once(tmp_path, caplog):
    text = "date,t,lat,lon,gps_lat,Wheel speed,note,,\n2024-01-31,09:00:00,1,2,3,4,,x,\n"
    path = saved(tmp_path, text)
    read_table(path, FIXES)
    list(stream_rows(path, FIXES))
    assert caplog.messages == [
        f"{path}:1: the columns 'gps_lat' (lat is read from 'lat'), 'Wheel speed' (did you mean "
        "speed_mps?), 'note', 8 (no heading) are not used. Known columns: time, lat, lon, "
        "speed_mps."
    ]


def test_an_unused_column_is_likened_to_the_nearest_though_that_is_read(tmp_path, caplog):
    layout = Layout("fixes", (*FIXES.columns, Column("altitude_m", required=False)))
    text = "time,latitude,lon,geom_latitude\n2024-01-31 09:00:00,1,2,3\n"
    read_table(saved(tmp_path, text), layout)
    assert "'geom_latitude' (lat is read from 'latitude')" in caplog.text


def test_a_column_that_something_reads_or_copies_is_not_called_unused(tmp_path, caplog):
    path = saved(tmp_path, "from_m,to_m,gradient,vmax\n0,100,2,80\n")
    read_tables(path, [GRADIENTS, LIMITS])
    read_table(path, Layout("spans", SPAN, copies_other_columns=True))
    assert not caplog.text


def test_a_configured_heading_is_the_only_name_of_its_column(tmp_path):
    wheel = Column("wheel_mps", heading="Speed")
    layout = Layout("log", (*FIXES.columns, wheel, Column("pulses", heading="ODO 1")))
    path = saved(tmp_path, "t,lat,lon,speed (km/h),pulses,odo_1\n0,1,2,36,5,7\n")
    assert values(read_table(path, layout)) == [(0, 1, 2, None, 10, 7)]
    with pytest.raises(InputError, match="no column for ODO 1"):
        read_table(saved(tmp_path, "t,lat,lon,speed_kmh,pulses\n0,1,2,3,4\n"), layout)


def test_speed_is_converted_and_never_guessed(tmp_path, caplog):
    assert read_table(saved(tmp_path, "t,lat,lon,Speed (km/h)\n0,1,2,36"), FIXES)["speed_mps"] == [
        10
    ]
    assert read_table(saved(tmp_path, "t,lat,lon,speed\n0,1,2,36"), FIXES)["speed_mps"] == [None]
    assert "km/h or m/s" in caplog.text


def test_yes_and_no_are_read_in_four_languages(tmp_path):
    layout = Layout("sections", (Column("freight", "yes_no"), Column("paths", "integer")))
    table = read_table(saved(tmp_path, "freight,paths\nYes,1\nні,2.0\nДА,3\nnein,4\n0,5"), layout)
    assert values(table) == [(True, 1), (False, 2), (True, 3), (False, 4), (False, 5)]


def test_a_table_is_known_by_its_columns(tmp_path):
    path = saved(tmp_path, "from_m,to_m,gradient,vmax\n0,100,2,80\n")
    tables = read_tables(path, [POSTS, GRADIENTS, LIMITS])
    assert [table.layout for table in tables] == [GRADIENTS, LIMITS]
    assert layout_of(path, [POSTS, LIMITS]) is LIMITS
    assert layout_of(path, [POSTS]) is None


def test_a_long_stream_names_its_first_bad_row(tmp_path):
    rows = [f"{second},50,30" for second in range(10_000)]
    rows[5000], rows[5001] = "5000,50,x", "5001,x,30"
    with pytest.raises(InputError, match=":5002: "):
        list(stream_rows(saved(tmp_path, "\n".join(["t,lat,lon", *rows])), FIXES))


def test_oversized_tables_are_refused(tmp_path, monkeypatch):
    path = saved(tmp_path, HEAD + BODY)
    with pytest.raises(InputError, match="over 1 posts"):
        read_table(path, replace(POSTS, max_rows=1))
    monkeypatch.setattr(reader, "MAX_CELLS", 7)
    with pytest.raises(InputError, match="over 7 cells"):
        read_table(path, POSTS)
    with path.open("ab") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match="larger than 100 MB"):
        read_table(path, POSTS)


@pytest.mark.parametrize("text", ["204+750", "204.75 km", "204,750km", "204750", "204750 m"])
def test_a_typed_coordinate_is_metres(text):
    assert parse_coordinate(text) == 204_750


def test_the_reader_loads_no_heavy_library():
    code = "import sys, drivers.common.tables; sys.exit(bool({'numba', 'numpy'} & {*sys.modules}))"
    assert subprocess.run([sys.executable, "-c", code], env=environment()).returncode == 0
