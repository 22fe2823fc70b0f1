"""The one way to compile a kernel: fixed signatures, and a cache that cannot go bad.

numba's own cache misses a change in another file, fails where nothing is writable, and raises
for ever once a power cut has damaged it. Here each kernel has its own folder, sealed with a digest
of the folder's files and of every source that the kernel's module imports. A folder whose seal
does not match is emptied, and the kernel is compiled again.
"""

import fcntl
import gc
import hashlib
import os
import re
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

SOURCE_ROOT = Path(__file__).resolve().parents[2]
OWN_IMPORT = re.compile(
    rb"^from ((?:drivers|maps|onboard)[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE
)

# For signatures: an array that the kernel only reads, such as a map. A writable one fits too.
READ_ONLY = "Array(float64, 1, 'C', readonly=True)"

OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
# New objects between garbage collections. At Python's 700, they take a tenth of a compilation.
COLLECT_AFTER = 50_000

# Names of the kernels whose cache was found damaged at this start, for the daemon's alarm.
damaged_caches: list[str] = []


def kernel(
    signature: str, *, names: Mapping[str, Any] | None = None
) -> Callable[[Function], Function]:
    """Compile now, for this signature alone, so that nothing compiles in the middle of a run.

    `names` are further types that the signature may name, such as records.
    """
    typed = eval(signature, dict(names or {}), vars(numba.types))

    def compile_now(function: Function) -> Function:
        def build(cached: bool) -> Function:
            with _rare_collections():
                return numba.njit(typed, cache=cached, **OPTIONS)(function)

        try:
            return _through_cache(function, build)
        except (OSError, RuntimeError):
            return build(False)

    return compile_now


def subkernel(function: Function) -> Function:
    """A step that only kernels call. It is compiled and cached as a part of them."""
    return register_jitable(**OPTIONS)(function)


def cache_root() -> Path:
    """`NUMBA_CACHE_DIR` if set, or else the user's cache folder."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "chainage"


@contextmanager
def _rare_collections() -> Iterator[None]:
    usual = gc.get_threshold()
    gc.set_threshold(COLLECT_AFTER)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _through_cache(function: Function, build: Callable[[bool], Function]) -> Function:
    name = f"{function.__module__}.{function.__name__}"
    installation = hashlib.sha256(bytes(SOURCE_ROOT)).hexdigest()[:12]
    folder = cache_root() / installation / name
    folder.parent.mkdir(parents=True, exist_ok=True)
    sources = _sources_digest(Path(function.__code__.co_filename))
    with folder.with_name(f"{name}.seal").open("a+b") as seal:
        # Processes that start together compile each kernel once.
        fcntl.flock(seal, fcntl.LOCK_EX)
        seal.seek(0)
        sealed = seal.read()
        if sealed != sources + _files_digest(folder):
            if sealed.startswith(sources):
                damaged_caches.append(name)
            shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(exist_ok=True)
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            compiled = build(True)
        finally:
            numba.config.CACHE_DIR = usual
        if (fresh := sources + _files_digest(folder)) != sealed:
            seal.truncate(0)
            seal.write(fresh)
    return compiled


def _files_digest(folder: Path) -> bytes:
    digest = hashlib.sha256()
    for file in sorted(folder.rglob("*.nb[ic]")):
        digest.update(file.read_bytes())
    return digest.digest()


@cache
def _sources_digest(source: Path) -> bytes:
    texts: dict[Path, bytes] = {}
    waiting = [source, Path(__file__)]
    while waiting:
        file = waiting.pop()
        if file in texts or not file.is_file():
            continue
        texts[file] = file.read_bytes()
        for module, names in OWN_IMPORT.findall(texts[file]):
            base = SOURCE_ROOT.joinpath(*module.decode().split("."))
            waiting += [base.with_suffix(".py"), base / "__init__.py"]
            waiting += [base / f"{name.decode()}.py" for name in re.findall(rb"\w+", names)]
    return hashlib.sha256(b"".join(texts[file] for file in sorted(texts))).digest()
