import gzip
import json
from functools import partial
from typing import Any

import pytest

from drivers.common import documents
from drivers.common.documents import parse_json, parse_yaml, read_json
from drivers.common.limits import MAX_DEPTH
from drivers.common.tables import Column, Layout, read_table, unpack_workbook
from drivers.common.toml_file import parse_toml
from drivers.errors import InputError
from drivers.journey import open_journey
from maps.build.builder import build_map
from onboard.advisor.rules import read_rules
from onboard.advisor.track_files import read_track_file
from tests.drivers import costly


def toml(text):
    return parse_toml(text, dict[str, Any], "a.toml")


@pytest.mark.parametrize(
    "text",
    [
        "a." * 20_000 + "a = 1",
        "[" + "a." * 1500 + "a]",
        "[[" + "'a' . " * 1500 + "a]]",
        "x = {" + '"a".' * 1500 + "a = 1}",
        "x = " + "[" * 2000,
        "x = " + "{a=" * 40 + "1" + "}" * 40,
        # Each of these levels is within the limit, and together they are not.
        "x = " + ("{" + "a." * 30 + "a=") * 30 + "1" + "}" * 30,
    ],
    ids=lambda text: text[:12],
)
def test_deep_toml_is_refused(text):
    with pytest.raises(InputError, match=r"a\.toml.*nested over 32"):
        toml(text)


def test_dots_and_brackets_in_toml_text_are_not_nesting():
    noise = ".[" * 50
    text = f"# {noise}\na = \"\\\"{noise}\"\nb = '''\n'{noise}''''\nc = [{'1.5, ' * 50}]"
    assert toml(text) == {"a": f'"{noise}', "b": f"'{noise}'", "c": [1.5] * 50}


@pytest.mark.parametrize("text", ["a = " + "9" * 5000, "a = [" + "1," * 400_000 + "]"], ids=len)
def test_huge_toml_values_are_refused(text):
    with pytest.raises(InputError, match=r"a\.toml"):
        toml(text)


@pytest.mark.parametrize("parse", [parse_json, parse_yaml])
def test_documents_are_read_up_to_the_limit_of_nesting(parse):
    text = "[" * MAX_DEPTH + json.dumps('\\"[{' * 50 + "\\") + "]" * MAX_DEPTH
    assert parse(text, "a") == json.loads(text)
    for deeper in (f"[{text}]", "[" * 100_000, '{"a":' * 100_000):
        with pytest.raises(InputError, match="nest"):
            parse(deeper, "a")


def test_large_json_is_refused(tmp_path, monkeypatch):
    path = tmp_path / "a.json"
    path.write_text(json.dumps([[]] * 1000), "utf-16")
    assert read_json(path) == [[]] * 1000
    with pytest.raises(InputError, match=r"larger than 0\.001 MB"):
        read_json(path, 1000)
    monkeypatch.setattr(documents, "MAX_JSON_VALUES", 900)
    with pytest.raises(InputError, match="over 900 keys and values"):
        read_json(path)


def test_yaml_aliases_count_as_what_they_stand_for():
    levels = ["a0: &a0 [1, 2]"] + [f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]" for n in range(25)]
    assert parse_yaml("\n".join(levels[:2]), "a")["a1"] == [[1, 2], [1, 2]]
    for text in ("\n".join(levels), "&a [*a]", "1" + ":1" * 100_000):
        with pytest.raises(InputError, match="keys and values"):
            parse_yaml(text, "a")


@pytest.mark.parametrize("text", ["a: !!bool maybe", "a: !!timestamp x", "a: [", "a: !!int ''"])
def test_bad_yaml_is_refused(text):
    with pytest.raises(InputError, match="not valid YAML"):
        parse_yaml(text, "a")


SECTIONS = Layout("sections", (Column("from", "text"), Column("to", "text"), Column("km")))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (costly.one_string_in_many_cells, "memory"),
        (partial(costly.many_shared_strings, millions=10), "memory"),
        (partial(costly.one_string_in_many_cells, rows=101), "over 100,000,000 letters"),
        (costly.far_cell, "cells|memory"),
        (costly.repeated_ods_cells, "memory"),
    ],
)
def test_a_small_workbook_cannot_exhaust_the_machine(tmp_path, monkeypatch, make, cause):
    monkeypatch.setattr(unpack_workbook, "MAX_MEMORY_BYTES", 300_000_000)
    with pytest.raises(InputError, match=rf"a\.book: .*({cause})"):
        read_table(make(tmp_path / "a.book"), SECTIONS)


def test_shared_strings_within_the_limits_are_read(tmp_path):
    for make in (costly.one_string_in_many_cells, costly.many_shared_strings):
        assert read_table(make(tmp_path / "a.xlsx", 1), SECTIONS)["km"] == [10]


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ({"attribute": f' note="{"a" * 3 * 10**6}"'}, "tag or comment of over 1 MB"),
        ({"inside": f"<!--{'a' * 3 * 10**6}-->"}, "tag or comment of over 1 MB"),
        ({"inside": "<a>" * 40 + "</a>" * 40}, "nested over 32"),
        ({"prologue": '<!DOCTYPE gpx [<!ATTLIST trkpt a CDATA "b">]>'}, "declares"),
    ],
    ids=["attribute", "comment", "nesting", "default"],
)
def test_gpx_past_its_limits_is_refused(tmp_path, parts, cause):
    (path := tmp_path / "a.gpx").write_text(costly.gpx(**parts))
    with pytest.raises(InputError, match=cause):
        list(open_journey(path))


def test_a_long_text_in_gpx_is_no_long_tag(tmp_path):
    (path := tmp_path / "a.gpx").write_text(costly.gpx(f"<desc>{'a' * 3 * 10**6}</desc>"))
    assert len(list(open_journey(path))) == 2


def test_a_journey_that_unpacks_to_a_thousand_times_its_size_is_refused(tmp_path):
    (path := tmp_path / "a.gz").write_bytes(gzip.compress(costly.gpx(" " * 2 * 10**7).encode()))
    with pytest.raises(InputError, match="over 200 times its size"):
        list(open_journey(path))


@pytest.mark.parametrize("read", [read_rules, read_track_file, lambda path: build_map([path])])
def test_each_reader_of_json_keeps_the_limit_of_nesting(tmp_path, read):
    (path := tmp_path / "a.json").write_text('{"a":' * 40 + "1" + "}" * 40)
    with pytest.raises(InputError, match="nested over 32"):
        read(path)
