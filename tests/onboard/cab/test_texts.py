import json
import re

import pytest

from onboard.cab.server import PAGE
from onboard.cli.cab import LANGUAGES
from tests.support import ROOT

TEXTS = {path.stem: json.loads(path.read_text("utf-8")) for path in (PAGE / "texts").glob("*.json")}


def test_the_command_offers_the_languages_that_the_page_has():
    assert set(TEXTS) == set(LANGUAGES)


@pytest.mark.parametrize("language", ["uk", "ru"])
def test_every_text_is_translated_and_keeps_its_blanks(language):
    assert TEXTS[language].keys() == TEXTS["en"].keys()
    for key, text in TEXTS[language].items():
        assert re.findall(r"{\w+}", text) == re.findall(r"{\w+}", TEXTS["en"][key])
        assert not re.search("[A-Za-z]", re.sub(r"{\w+}", "", text)), key


def test_every_alarm_and_reason_that_the_processes_name_has_plain_words():
    raised = re.compile(r'(?:alarms"?]?\.(?:append|hold)\(|self\.unknown\(.*, )"(\w+)"')
    sources = (path.read_text("utf-8") for path in (ROOT / "onboard").rglob("*.py"))
    names = {name for source in sources for name in raised.findall(source)}
    assert {"off_map", "stop_passed", "recording_gap", "other_map"} < names
    assert names <= {key.partition(".")[2] for key in TEXTS["en"]}
