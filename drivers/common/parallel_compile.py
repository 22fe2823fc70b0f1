"""Kernels compiled on several cores. numba itself compiles one function at a time."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from numba.core import event

from drivers.common.jit import SOURCE_ROOT, cache_root

IMPORT = "import sys; sys.path.insert(0, sys.argv[1]); __import__(sys.argv[2])"


class _Workers(event.Listener):
    def __init__(self, modules: tuple[str, ...]) -> None:
        self.waiting = list(modules)
        self.started: list[subprocess.Popen[bytes]] = []

    def on_start(self, _: object) -> None:
        while self.waiting and os.access(cache_root(), os.W_OK):
            command = [sys.executable, "-P", "-c", IMPORT, str(SOURCE_ROOT), self.waiting.pop()]
            with suppress(OSError):
                self.started.append(subprocess.Popen(command, stderr=subprocess.DEVNULL))

    def on_end(self, _: object) -> None:
        pass


@contextmanager
def in_parallel(*modules: str) -> Iterator[None]:
    """For a block that imports these modules: once it has to compile, so does a worker for each.

    They fill the same cache under the same locks. What a worker fails at, the block compiles.
    """
    workers = _Workers(modules if len(os.sched_getaffinity(0)) > 1 else ())
    try:
        with event.install_listener("numba:compile", workers):
            yield
    finally:
        for worker in workers.started:
            worker.kill()
            worker.wait()
