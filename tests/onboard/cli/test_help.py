import json
import re
import subprocess
import sys

import pytest

from onboard.cli import COMMANDS
from tests.support import environment

# A process of its own, since this one has long since loaded numba.
ASK_ALL = """
import argparse, contextlib, io, json, sys
from onboard import cli

def ask(words, parser):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        try:
            cli.main([*words, "--help"])
        except SystemExit as stop:
            answers[" ".join(words)] = stop.code, out.getvalue(), "numba" in sys.modules
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name in action.choices:
                own = action if words else cli._parser(name)._subparsers._group_actions[0]
                ask([*words, name], own.choices[name])

answers = {}
ask([], cli._parser(None))
print(json.dumps(answers))
"""


@pytest.fixture(scope="module")
def answers():
    found = json.loads(subprocess.check_output([sys.executable, "-c", ASK_ALL], env=environment()))
    assert {"", *COMMANDS, "map build", "advise plan", "loops train"} <= set(found)
    return found


def test_help_answers_without_loading_numba(answers):
    assert [words for words, (status, _, loaded) in answers.items() if status or loaded] == []


def test_every_help_shows_an_example_of_its_own_command(answers):
    def has_example(words, text):
        return re.search(rf"Examples?:.* chainage {words}", " ".join(text.split()))

    assert [words for words, (_, text, _) in answers.items() if not has_example(words, text)] == []
