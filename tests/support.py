"""What tests and benchmarks of every part share."""

import os
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
SHARED = Path(os.environ.get("CHAINAGE_SHARED", ROOT.parent / "shared"))

# The real command as a process: `subprocess.run([*COMMAND, "demo"], env=environment())`.
COMMAND = [sys.executable, "-m", "onboard.cli"]


def environment(**more):
    return {**os.environ, "PYTHONPATH": str(ROOT), **more}


def shared(name):
    """A path in the reference data beside the checkout. The test is skipped without it."""
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"the reference data {name} is not in {SHARED}")
    return path
