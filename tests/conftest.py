from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from onboard.cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def chainage(capsys, caplog):
    """Run the command in this process: `chainage("locate", points, "-o", out).status`."""

    def run(*words):
        caplog.clear()
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        captured = capsys.readouterr()
        logged = "".join(f"{message}\n" for message in caplog.messages)
        return Outcome(status, captured.out, captured.err + logged)

    return run
