"""Compile every kernel that runs on the train, so that no start has to."""

import platform
import sys
import tempfile
import time
from collections.abc import Iterator
from importlib import import_module

from onboard import __version__
from onboard.offline.doctor.finding import Finding

AT_A_DESK = ("onboard.offline.", "maps.build.")


def check_kernels() -> Iterator[Finding]:
    system = f"Chainage {__version__}, Python {platform.python_version()}, {platform.machine()}"
    started = time.monotonic()
    try:
        from drivers.common import jit
    except ImportError as error:
        hint = "" if sys.maxsize > 2**32 else " It needs a 64-bit system."
        yield Finding("FAIL", "system", f"{system}: numba does not load ({error}).{hint}")
        return
    yield Finding("ok", "system", system)
    for package in ("maps", "onboard"):
        for source in sorted((jit.SOURCE_ROOT / package).rglob("*.py")):
            name = ".".join(source.relative_to(jit.SOURCE_ROOT).with_suffix("").parts)
            if not name.startswith(AT_A_DESK) and b"\n@kernel(" in source.read_bytes():
                import_module(name)
    cache, took_s = jit.cache_root(), time.monotonic() - started
    try:
        tempfile.TemporaryFile(dir=cache).close()
    except OSError as error:
        cause = f"{cache} cannot be written ({error.strerror}), so every start compiles again."
        yield Finding("FAIL", "kernels", f"{cause} Set NUMBA_CACHE_DIR.")
        return
    if jit.damaged_caches:
        yield Finding("warn", "kernels", f"{cache} was damaged, and has been made again")
    yield Finding("ok", "kernels", f"ready in {took_s:.1f} s, and kept in {cache}")
