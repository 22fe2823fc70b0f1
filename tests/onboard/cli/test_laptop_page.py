"""docs/laptop.md works when followed."""

import csv
import re
import shlex

import pytest

from tests.onboard.offline.bench.device import write_journey, write_posts
from tests.support import ROOT


def test_the_commands_lead_from_a_log_and_posts_to_positions(chainage, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_posts(tmp_path).rename("posts.csv")
    write_journey(tmp_path, 20)[0].rename("journey.log")
    for command in re.findall(r"(?m)^chainage (.*)", (ROOT / "docs/laptop.md").read_text()):
        words = shlex.split(command)
        assert chainage(*words).status == 0, command
        assert (tmp_path / words[-1]).stat().st_size
    *_, last = csv.DictReader((tmp_path / "frames.csv").read_text().splitlines())
    assert float(last["coordinate_m"]) == pytest.approx(400, abs=5)
