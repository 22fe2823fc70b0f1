import csv
import gzip
import io
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.errors import InputError
from drivers.journey import open_journey
from drivers.readings import Fix, OdometryReading
from drivers.sentences import encode, nmea_sentence
from tests.support import shared

NOON = 1_780_315_200  # 2026-06-01 12:00 UTC
FIXES = [Fix(0.0, 0, 43200.0 + n, 50 + n / 1000, 30.5, 20.0, utc=NOON + n) for n in (0, 1, 3)]


def stamp(fix):
    return f"2026-06-01T12:00:{fix.utc - NOON:02.0f}Z"


NMEA = b"".join(sentence for fix in FIXES for sentence in encode(fix))
LOG = b"".join(b"%.1f %b" % (fix.utc - NOON, line) for fix in FIXES for line in encode(fix))
TABLE = "time,lat,lon,speed_mps\n" + "".join(f"{stamp(f)},{f.lat},{f.lon},20\n" for f in FIXES)
GPX = (
    '<?xml version="1.0" encoding="UTF-8"?>\n<gpx xmlns="http://www.topografix.com/GPX/1/1">\n'
    '<metadata><time>2020-01-01T00:00:00Z</time></metadata><wpt lat="1" lon="1"/>\n'
    "<trk><name>Київ</name><trkseg>\n"
    + "".join(
        f'<trkpt lat="{fix.lat}" lon="{fix.lon}"><time>{stamp(fix)}</time>'
        "<extensions><x:speed>20</x:speed></extensions></trkpt>\n"
        for fix in FIXES
    )
    + "</trkseg></trk></gpx>"
)


@pytest.fixture
def journey(tmp_path):
    def saved(content):
        path = tmp_path / "journey"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return open_journey(path)

    return saved


def wheels(*times):
    return b"".join(
        b"%b %b" % (str(t).encode(), encode(OdometryReading(0, 0, n, n, n))[0])
        for n, t in enumerate(times)
    )


@pytest.mark.parametrize(
    ("form", "content"),
    [
        ("nmea", NMEA),
        ("nmea", gzip.compress(NMEA)),
        ("nmea", NMEA.decode().encode("utf-16")),
        ("log", LOG),
        ("log", b"\xef\xbb\xbf# by hand\r\r" + LOG.replace(b" ", b"\t").replace(b"\n", b"")),
        ("table", TABLE),
        ("table", TABLE.replace(",", ";").replace(".", ",")),
        ("gpx", GPX),
        ("gpx", GPX.encode("utf-16")),
    ],
    ids=range(9),
)
def test_every_form_of_one_journey_gives_the_same_fixes(journey, form, content):
    opened = journey(content)
    found = [(fix.t, fix.utc, fix.lat, fix.lon, fix.speed_mps) for fix in opened.fixes()]
    assert opened.form == form
    assert found == [pytest.approx((f.utc - NOON, f.utc, f.lat, 30.5, 20), abs=1e-3) for f in FIXES]
    assert b"".join(line for _, line in opened.sentences()).count(b"RMC") == 3


def test_one_wild_time_in_a_log_is_left_out_and_named(journey, caplog):
    assert [r.t for r in journey(wheels(1, 2, 9e6, 3, -50, 4, "nan", 5, 6))] == [1, 2, 3, 4, 5, 6]
    assert "journey:3: no usable arrival time" in caplog.text


def test_wheels_with_no_arrival_times_are_not_dropped_in_silence(journey, caplog):
    assert len(list(journey(NMEA + encode(OdometryReading(0, 0, 1, 1, 1))[0]))) == 3
    assert "1 sensor sentences are not used" in caplog.text


def test_a_real_pause_in_a_log_is_kept(journey):
    assert [reading.t for reading in journey(wheels(1, 2, 900, 901))] == [1, 2, 900, 901]


def test_rows_without_a_fix_or_a_new_time_are_left_out(journey):
    rows = "t,lat,lon\n0,50,30\n0,50.1,30\n1,,\n2,0,0\n3,50.2,30\n"
    assert [(fix.t, fix.lat) for fix in journey(rows)] == [(0, 50), (3, 50.2)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b" \n", "is empty"),
        (b"Dear colleague", "is not a journey"),
        (wheels(50, 51, 52, 53, 1, 2, 3, 4), "journey:5: the time falls"),
        (gzip.compress(NMEA)[:-9], "damaged gzip"),
        ("lat,lon\n50,30\n", "time"),
        ("t,lat,lon\n0,50,30\n1,95,30\n", "journey:3: "),
        ("t,lat,lon\n3,50,30\n2,50,30\n1,50,30\n", "journey:4: the time keeps falling"),
        (GPX.replace("</name>", "</nome>"), "journey:4: is not valid XML"),
        (GPX.replace('lat="50.001"', 'lat="nan"'), "journey:6: nan"),
        (GPX.replace("time>", "when>"), "no track point"),
        ('<!DOCTYPE gpx [<!ENTITY a "aa">]><gpx>&a;</gpx>', "XML entity"),
    ],
    ids=range(11),
)
def test_a_bad_journey_is_named_with_its_line(journey, content, message):
    with pytest.raises(InputError, match=message):
        list(journey(content))


@given(
    st.sampled_from([NMEA, LOG, TABLE.encode(), GPX.encode(), gzip.compress(LOG)]),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), st.binary(max_size=9)), max_size=4),
)
def test_no_damage_to_a_file_crashes_its_reader(tmp_path_factory, content, damages):
    for share, cut, put in damages:
        at = int(share * len(content))
        content = content[:at] + put + content[at + cut :]
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.write_bytes(content)
    try:
        times = [t for t, _ in open_journey(path).arrivals()]
    except InputError as error:
        assert "damaged" in str(error)
    else:
        assert times == sorted(times)


@pytest.mark.parametrize("head", [NMEA, LOG, GPX.encode()[:-21]], ids=["nmea", "log", "gpx"])
def test_a_file_with_no_line_end_is_not_held_in_memory(tmp_path, head):
    (tmp_path / "journey").write_bytes(head + b"x" * 20_000_000 + b"</trkseg></trk></gpx>")
    tracemalloc.start()
    try:
        assert len(list(open_journey(tmp_path / "journey").fixes())) == 3
        assert tracemalloc.get_traced_memory()[1] < 6_000_000
    finally:
        tracemalloc.stop()


def test_logs_of_real_trains_give_every_row():
    fixes = list(open_journey(shared("data/infrabel/log_28573.csv")))
    assert (len(fixes), round(fixes[-1].t)) == (1453, 616)
    assert sum(fix.quality == 6 for fix in fixes) / len(fixes) == pytest.approx(0.582, abs=1e-3)


def test_dead_reckoning_reaches_the_core_from_a_table_and_from_sentences(journey, chainage):
    table = journey("t,lat,lon,position_type\n0,50,30,SINGLE\n1,50.5,30,PROPAGATED\n")
    rows = [(fix.t, fix.lat, fix.estimated) for fix in table]
    sentences = journey(b"".join(line for _, line in table.sentences()))
    assert (
        [(f.t, f.lat, f.estimated) for f in sentences] == rows == [(0, 50, False), (1, 50.5, True)]
    )
    assert len(chainage("fixes", sentences.path).out.splitlines()) == 2


def test_the_fixes_command_writes_a_row_an_epoch_which_is_a_journey_again(chainage, tmp_path):
    (tmp_path / "in.nmea").write_bytes(NMEA)
    assert chainage("fixes", tmp_path / "in.nmea", "-o", tmp_path / "out.csv").status == 0
    text = (tmp_path / "out.csv").read_text()
    assert text.startswith("time_of_day_s,lat,lon,speed_mps,")
    assert [row["lat"] for row in csv.DictReader(io.StringIO(text))] == ["50.0", "50.001", "50.003"]
    assert [fix.t for fix in open_journey(tmp_path / "out.csv")] == [0, 1, 3]
    assert chainage("fixes", tmp_path / "in.nmea", "-o", tmp_path / "in.nmea").status == 2


def moving_fix(second):
    return nmea_sentence(f"GPRMC,0800{second:02d},A,5000.{second:02d},N,03030.00,E,36,0,020126,,,A")


def test_a_line_feed_in_a_binary_frame_does_not_cost_a_log_the_sentence_behind_it(tmp_path):
    frame = b"\xb5\x62\x02\x0a\x00$\x0a\x91"
    lines = [b"5 " + moving_fix(0), b"6 " + frame + moving_fix(1), b"7x " + moving_fix(2)]
    (tmp_path / "log").write_bytes(b"".join([*lines, b"8 " + moving_fix(3), b"9 " + moving_fix(4)]))
    assert [fix.t for fix in open_journey(tmp_path / "log").fixes()] == [5, 6, 8, 9]


@pytest.mark.parametrize(("stamp", "t"), [(b"", 0), (b"\n900 ", 900)])
def test_a_capture_may_begin_with_any_amount_of_noise(tmp_path, stamp, t):
    (tmp_path / "log").write_bytes(b"\xf0\x9c\x00\xfe" * 600_000 + stamp + moving_fix(0))
    assert [(fix.t, fix.lat) for fix in open_journey(tmp_path / "log").fixes()] == [(t, 50)]


def test_a_date_that_comes_too_late_for_its_own_fix_dates_the_next(tmp_path):
    first, second = (f"GPGGA,0800{s:02d},5000.{s:02d},N,03030.00,E,1,08,1,,,,,," for s in (0, 1))
    lines = [b"5 " + nmea_sentence(first), b"5.5 " + moving_fix(0), b"6 " + nmea_sentence(second)]
    (tmp_path / "log").write_bytes(b"".join(lines))
    # 2 January 2026 is day 20,455 of Unix time.
    expected = [None, 20_455 * 86400 + 8 * 3600 + 1]
    assert [fix.utc for fix in open_journey(tmp_path / "log").fixes()] == expected
