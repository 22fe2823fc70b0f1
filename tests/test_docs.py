"""What the README and the manual say holds."""

import inspect
import json
import pkgutil
import re
import runpy
import shlex
from itertools import pairwise

import jsonschema
import msgspec
import pytest

from onboard.config import Config, Record, load_config
from onboard.offline.demo import prepare
from tests.support import ROOT

README = (ROOT / "README.md").read_text()
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
RUN, TEST, TOUR = re.findall(r"```sh\n(.*?)\n```", README, re.DOTALL)
PYTHON = r"(?s)```python\n(.*?)```"
API = (ROOT / "docs" / "api.md").read_text()


def test_the_tour_and_the_api_example_run(chainage, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    commands = list(filter(None, (shlex.split(line, comments=True) for line in TOUR.splitlines())))
    assert RUN.endswith(" ".join(commands[0][:2]))
    for _, *words in commands:
        assert chainage(*words).status == 0, words
        for flag, name in pairwise(words):
            assert flag not in ("-o", "--card") or (tmp_path / name).stat().st_size > 0
    exec(re.search(PYTHON, API)[1], {})
    assert {"gnss", "blind"} <= set(capsys.readouterr().out.split())


def test_the_added_sensor_narrows_the_interval_and_keeps_the_truth_inside(tmp_path):
    page = (ROOT / "docs" / "adding-a-sensor.md").read_text()
    (file := tmp_path / "optical.py").write_text("".join(re.findall(PYTHON, page)))
    names = runpy.run_path(file)
    assert names["after"].widest_m < names["before"].widest_m / 2
    assert list(names["after"].outside) == []


def test_ci_runs_the_readmes_test_command():
    assert (ROOT / ".ci" / "run").read_text().splitlines()[-1] == "tests/run"
    assert TEST == "tests/run"


@pytest.mark.parametrize(("name", "arguments"), re.findall(r"^\| `([\w.]+)\((.*?)\)`", API, re.M))
def test_public_api_takes_the_arguments_that_are_promised(name, arguments):
    promised = arguments.split(", ")
    parameters = list(inspect.signature(pkgutil.resolve_name(name)).parameters.values())
    assert [parameter.name for parameter in parameters[: len(promised)]] == promised
    assert all(added.default is not added.empty for added in parameters[len(promised) :])


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_each_hazard_names_a_test_that_exists():
    cited = re.findall(r"`([\w/]+\.py)::(\w+)`", (ROOT / "docs" / "hazards.md").read_text())
    assert len(cited) > 100
    assert [c for c in cited if f"def {c[1]}(" not in (ROOT / "tests" / c[0]).read_text()] == []


RIGS = re.findall(r"```toml\n(.*?)```", (ROOT / "docs" / "vehicle.md").read_text(), re.DOTALL)


@pytest.mark.parametrize("rig", RIGS, ids=["gateway", "bus", "logger"])
def test_each_worked_rig_is_a_valid_configuration(rig, tmp_path):
    (path := tmp_path / "rig.toml").write_text(rig)
    config = load_config(path)
    assert config.port or config.signal


def test_the_configuration_in_the_manual_shows_the_defaults():
    text = re.search(r"```toml\n(.*?)```", (ROOT / "docs" / "daemon.md").read_text(), re.DOTALL)[1]
    shown = msgspec.toml.decode(text, type=Config)
    assert shown == Config(map=shown.map, port=shown.port, record=Record())


def test_the_schema_holds_for_real_frames_and_knows_each_of_their_keys(chainage, tmp_path):
    schema = json.loads((ROOT / "docs" / "frames.schema.json").read_text())
    trip, files = tmp_path / "trip", [tmp_path / "position.jsonl", tmp_path / "supervision.jsonl"]
    on_map = ("--map", trip / "line.map")
    prepare(trip, seed=1)
    chainage("replay", trip / "journey.log", *on_map, "--rate", 0.5, "-o", files[0])
    chainage("brake", files[0], *on_map, "--train", trip / "train.toml", "-o", files[1])
    validator = jsonschema.Draft202012Validator(schema)
    for frame in (json.loads(line) for file in files for line in file.read_text().splitlines()):
        validator.validate(frame)
        assert frame.keys() <= schema["$defs"][frame["kind"]]["properties"].keys()
    assert not validator.is_valid(frame | {"status": "fine"})
