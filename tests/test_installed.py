"""The product as a stranger gets it: outside the checkout, with no extras, and with no network."""

import hashlib
import json
import os
import shutil
import subprocess
import sys
import tomllib
import venv
import zipfile
from importlib.metadata import distribution

import pytest
from numba.core.caching import UserProvidedCacheLocator
from packaging.requirements import Requirement

from drivers.common.jit import cache_root
from onboard.offline.doctor.kernels import check_kernels
from tests.onboard.offline.bench.device import write_journey, write_posts
from tests.support import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
PACKAGES = ("drivers", "maps", "onboard")


def plain_install_brings(needs):
    """These distributions, and all that they depend on."""
    for need in map(Requirement, needs):
        if need.marker is None or need.marker.evaluate({"extra": ""}):
            yield (found := distribution(need.name))
            yield from plain_install_brings(found.requires or [])


def link_dependencies(site):
    """Links to the copies that these tests run on, and to nothing that only an extra brings."""
    for found in plain_install_brings(PROJECT["dependencies"]):
        for top in {file.parts[0] for file in found.files} - {"..", "__pycache__"}:
            if not (site / top).exists():
                (site / top).symlink_to(found.locate_file(top))


def lend_kernels(site, cache):
    """Caches are named after the sources' folder. Renamed copies save most of a minute.

    This only saves time: with caches named any other way, the installed program compiles its own.
    """
    list(check_kernels())
    ours, theirs = (hashlib.sha256(bytes(root)).hexdigest()[:12] for root in (ROOT, site))
    if (cache_root() / ours).is_dir():
        shutil.copytree(cache_root() / ours, cache / theirs)
    for folder in list((cache / theirs).glob("*/*/")):
        source = site.joinpath(*folder.parent.name.split(".")[:-1])
        name = UserProvidedCacheLocator.get_suitable_cache_subpath(source)
        folder.rename(folder.with_name(name))


def build_wheel(source, folder):
    pip = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "--no-build-isolation"]
    subprocess.run(
        [*pip, "--no-index", "--no-cache-dir", "--wheel-dir", folder, source], check=True
    )
    with zipfile.ZipFile(next(folder.glob("chainage-*.whl"))) as wheel:
        return {name: wheel.read(name) for name in wheel.namelist()}


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_a_git_url_gives_the_same_wheel_and_it_holds_every_file_of_the_packages(tmp_path):
    clone = tmp_path / "clone"
    for package in PACKAGES:
        shutil.copytree(
            ROOT / package, clone / package, ignore=shutil.ignore_patterns("__pycache__")
        )
    wanted = {str(path.relative_to(clone)) for path in clone.rglob("*") if path.is_file()}
    for file in ROOT.iterdir():
        if file.is_file() and file.name != ".git":
            shutil.copy(file, clone)
    git = ["git", "-C", clone, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    alone = {"PATH": os.environ["PATH"], "HOME": str(tmp_path)}
    for words in (["init", "-q"], ["add", "."], ["commit", "-qm", "All"]):
        subprocess.run([*git, *words], check=True, env=alone)
    from_git = build_wheel(f"git+{clone.as_uri()}", tmp_path / "from git")
    assert from_git == build_wheel(ROOT, tmp_path / "from the checkout")
    assert {name for name in from_git if name.startswith(PACKAGES)} == wanted


def test_installed_from_a_wheel_it_runs_demo_map_build_and_replay(tmp_path):
    home, desk, cache = (tmp_path.resolve() / name for name in ("venv", "desk", "kernels"))
    build_wheel(ROOT, tmp_path)
    venv.create(home, symlinks=True)
    site = next(home.glob("lib/python*/site-packages"))
    link_dependencies(site)
    desk.mkdir()
    settings = {"PATH": os.environ["PATH"], "HOME": str(desk), "NUMBA_CACHE_DIR": str(cache)}
    pip = [sys.executable, "-m", "pip", "--python", home / "bin/python", "install", "--quiet"]
    subprocess.run([*pip, "--no-index", *tmp_path.glob("*.whl")], check=True, env=settings)
    lend_kernels(site, cache)

    def chainage(*words, status=0):
        command = [home / "bin/chainage", *words]
        done = subprocess.run(command, cwd=desk, env=settings, capture_output=True, text=True)
        assert done.returncode == status, done.stderr
        return done.stdout + done.stderr

    chainage("map", "build", write_posts(desk), "-o", "line.map")
    chainage("replay", write_journey(desk, 20)[0], "--map", "line.map", "-o", "frames.jsonl")
    last = json.loads((desk / "frames.jsonl").read_text().splitlines()[-1])
    assert last["coordinate_m"] == pytest.approx(400, abs=5)
    assert last["occupancy"] == {"L1": "occupied"}
    assert "tunnel" in chainage("demo")
    assert ".[plots]" in chainage("loops", "surface", "-o", "surface.png", status=2)
