"""A disk image with its kernels may be copied to a board that has another processor.

numba keys each cached kernel by the target's triple, the processor's name and its features
(`Cache._index_key` and `magic_tuple`). Here LLVM is made to report another name, or fewer features.
"""

import subprocess
import sys

from tests.support import environment

START = """
from llvmlite import binding
{}
from kernels import picket_m
print(picket_m(2.0), "compiled" if picket_m.stats.cache_misses else "loaded")
"""
KERNEL = """
from drivers.common.jit import kernel

@kernel("float64(float64)")
def picket_m(pickets):
    return 100 * pickets
"""
OTHER_NAME = "binding.get_host_cpu_name = lambda: 'generic'"
FEWER_FEATURES = """
features = binding.get_host_cpu_features()
features[max(name for name in features if features[name])] = False
binding.get_host_cpu_features = lambda: features
"""


def test_kernels_that_were_compiled_for_another_processor_are_never_loaded(tmp_path):
    (tmp_path / "kernels.py").write_text(KERNEL)
    env = environment(NUMBA_CACHE_DIR=str(tmp_path / "cache"))

    def start(board):
        command = [sys.executable, "-c", START.format(board)]
        return subprocess.check_output(command, cwd=tmp_path, env=env, text=True).strip()

    outcomes = [start(board) for board in ("", OTHER_NAME, FEWER_FEATURES, "")]
    assert outcomes == ["200.0 compiled"] * 3 + ["200.0 loaded"]
