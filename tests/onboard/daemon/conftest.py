from contextlib import ExitStack

import pytest

from tests.onboard.daemon.rig import Rig, write_map


@pytest.fixture(scope="session")
def line_map(tmp_path_factory):
    return write_map(tmp_path_factory.mktemp("line"), 8000)


@pytest.fixture
def rigged(tmp_path, line_map):
    with ExitStack() as stack:
        yield lambda **settings: stack.enter_context(Rig(tmp_path, line_map, **settings))


@pytest.fixture
def rig(rigged):
    return rigged()
