import json
from typing import Any

import pytest

from drivers import documents
from drivers.documents import parse_json, parse_yaml, read_json
from drivers.errors import InputError
from drivers.limits import MAX_DEPTH
from drivers.toml_file import parse_toml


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
