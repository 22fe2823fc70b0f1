"""The product as a stranger gets it: outside the checkout, and with no extras."""

import hashlib
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
import venv
import zipfile
from importlib.metadata import distribution
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest
from numba.core.caching import UserProvidedCacheLocator
from packaging.requirements import Requirement

from drivers.common.jit import cache_root
from onboard.cab.server import PAGE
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
    return next(folder.glob("chainage-*.whl"))


def contents(wheel):
    with zipfile.ZipFile(wheel) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def package_files(folder):
    found = (path for package in PACKAGES for path in (folder / package).rglob("*"))
    files = (path for path in found if path.is_file() and "__pycache__" not in path.parts)
    return {str(path.relative_to(folder)) for path in files}


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    return build_wheel(ROOT, tmp_path_factory.mktemp("wheel"))


@pytest.fixture
def git_url(tmp_path):
    """Of a repository that holds the checkout as it is now, committed or not."""
    if not shutil.which("git"):
        pytest.skip("needs git")
    clone, caches = tmp_path / "clone", shutil.ignore_patterns("__pycache__")
    for package in PACKAGES:
        shutil.copytree(ROOT / package, clone / package, ignore=caches)
    for file in ROOT.iterdir():
        if file.is_file() and file.name != ".git":
            shutil.copy(file, clone)
    git = ["git", "-C", clone, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    alone = {"PATH": os.environ["PATH"], "HOME": str(tmp_path)}
    for words in (["init", "-q"], ["add", "."], ["commit", "-qm", "All"]):
        subprocess.run([*git, *words], check=True, env=alone)
    return f"git+{clone.as_uri()}"


def test_a_git_url_gives_the_same_wheel_and_it_holds_every_file_of_the_packages(
    wheel, git_url, tmp_path
):
    from_git = contents(build_wheel(git_url, tmp_path))
    assert from_git == contents(wheel)
    assert {name for name in from_git if name.startswith(PACKAGES)} == package_files(ROOT)


def test_installed_from_a_wheel_it_runs_demo_map_build_and_replay(wheel, tmp_path):
    home, desk, cache = (tmp_path.resolve() / name for name in ("venv", "desk", "kernels"))
    venv.create(home, symlinks=True)
    site = next(home.glob("lib/python*/site-packages"))
    link_dependencies(site)
    desk.mkdir()
    settings = {"PATH": os.environ["PATH"], "HOME": str(desk), "NUMBA_CACHE_DIR": str(cache)}
    pip = [sys.executable, "-m", "pip", "--python", home / "bin/python", "install", "--quiet"]
    subprocess.run([*pip, "--no-index", "--no-compile", wheel], check=True, env=settings)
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


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git_url"])
def test_a_fresh_venv_runs_the_demo_and_has_the_pages_and_examples(source, request, tmp_path):
    """Here nothing is borrowed: pip fetches the dependencies, and the kernels are compiled."""
    home, desk = tmp_path / "venv", tmp_path / "desk"
    desk.mkdir()
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    env["NUMBA_CACHE_DIR"] = str(tmp_path / "kernels")
    outside = {"cwd": desk, "env": env, "text": True}

    def run(program, words):
        return subprocess.check_output([home / "bin" / program, *shlex.split(words)], **outside)

    venv.create(home, with_pip=True)
    run("pip", f"install --quiet --no-compile {shlex.quote(str(request.getfixturevalue(source)))}")
    assert package_files(next(home.glob("lib/python*/site-packages"))) == package_files(ROOT)
    assert re.search(r"inside the interval at (\d+) of \1 checks", run("chainage", "demo -o trip"))

    journey = "trip/journey.log --map trip/line.map --train trip/train.toml"
    run("chainage", f"report {journey} -o report.html")
    assert "Ridge Tunnel" in (desk / "report.html").read_text()
    run("chainage", "advise example vl10")
    run("chainage", "fund --example -o fund.json")
    assert (desk / "vl10/vl10.toml").stat().st_size and json.loads((desk / "fund.json").read_text())

    command = [home / "bin/chainage", "cab", "--listen", "0", "--http", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, **outside) as cab:
        try:
            url = next(line for line in cab.stdout if "display is at" in line).split()[-1]
            direct = build_opener(ProxyHandler({}))
            for file in filter(Path.is_file, PAGE.rglob("*")):
                assert direct.open(f"{url}{file.relative_to(PAGE)}").read() == file.read_bytes()
        finally:
            cab.terminate()
