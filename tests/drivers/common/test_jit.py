"""The compile cache, in a small installation of its own, started anew each time."""

import json
import os
import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT, environment

CALLEE = """
from drivers.common.jit import subkernel

@subkernel
def length_m(pickets):
    return pickets * {}
"""
CALLER = """
from maps.callee import length_m
from drivers.common.jit import kernel

@kernel("float64(float64)")
def beyond_m(pickets):
    return length_m(pickets) + length_m(1)
"""
START = """
import json
from drivers.common import jit
{}
from maps.caller import beyond_m
print(json.dumps([beyond_m(2.0), bool(beyond_m.stats.cache_misses), jit.damaged_caches]))
"""
BUSY = """
import pathlib, time
from drivers.common.parallel_compile import in_parallel
with in_parallel("maps.caller"):
    import maps.first
    for _ in range(600):
        if not list(pathlib.Path("cache").glob("*/maps.caller.*.seal")):
            time.sleep(0.1)
    import maps.caller
"""
COMPILED, LOADED = [300, True, []], [300, False, []]


def start(folder, first=""):
    """The kernel's answer, whether it had to be compiled, and the caches found damaged."""
    env = environment(PYTHONPATH=str(folder), NUMBA_CACHE_DIR=str(folder / "cache"))
    command = [sys.executable, "-B", "-c", START.format(first)]
    return json.loads(subprocess.check_output(command, cwd=folder, env=env))


@pytest.fixture
def installed(tmp_path):
    package = tmp_path / "maps"
    package.mkdir()
    (package / "__init__.py").touch()
    shutil.copytree(ROOT / "drivers", tmp_path / "drivers")
    (package / "callee.py").write_text(CALLEE.format(100.0))
    (package / "caller.py").write_text(CALLER)
    return tmp_path


def test_a_kernel_is_kept_until_its_callee_in_another_file_changes(installed):
    assert [start(installed), start(installed)] == [COMPILED, LOADED]
    (installed / "maps" / "callee.py").write_text(CALLEE.format(200.0))
    assert start(installed) == [600, True, []]


def test_a_cache_damaged_by_a_power_cut_is_mended_and_reported(installed):
    mended = [300, True, ["maps.caller.beyond_m"]]
    start(installed)
    [index] = installed.rglob("*.nbi")
    index.write_bytes(b"")
    assert start(installed) == mended
    [code] = installed.rglob("*.nbc")
    flipped = bytearray(code.read_bytes())
    flipped[len(flipped) // 2] ^= 1
    code.write_bytes(flipped)
    assert [start(installed), start(installed)] == [mended, LOADED]


def test_kernels_work_where_no_cache_can_be_written(installed):
    # Unlike a folder without permissions, a file in its place stops root too.
    (installed / "cache").write_text("")
    assert start(installed) == COMPILED
    assert not list(installed.rglob("*.nb?"))


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="needs two cores")
def test_a_worker_compiles_a_module_while_the_importer_is_busy_with_another(installed):
    (installed / "maps" / "first.py").write_text(CALLER)
    assert start(installed, BUSY) == LOADED
